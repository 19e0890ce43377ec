"""The same fit again, on other readings."""

from pnlab.core.arrays import Array
from pnlab.core.kinds import KINDS, load
from pnlab.core.result import Result


def refit(result: Result, **readings: Array) -> Result:
    """`result`'s terms, points and weights, fitted to `readings` in place of its own curves."""
    again: Result = load(str(KINDS[result.kind].refit))(result, **readings)
    return again
