"""The conductance that SPICE puts across every junction, and whether it would hide a fit."""

from collections.abc import Iterable

import numpy as np

from pnlab.core.result import Result

DEFAULT_GMIN = 1e-12
RESOLVED = 1e-15
"""A. Smaller currents are lost in a simulator's rounding."""
_HARMLESS = 0.0013
"""The share of a fitted current that gmin may add at each of up to three junctions."""


def negligible_gmin(results: Iterable[Result]) -> float | None:
    """The power of ten [S] that leaves the fitted currents alone; None if the default does."""
    resistance = 0.0
    for curves in (result.curves for result in results if result.kind in ("iv", "ivt")):
        taken = curves["used"] & (np.abs(curves["fitted"]) > RESOLVED)
        ratios = np.abs(curves["voltage"][taken] / curves["fitted"][taken])
        resistance = ratios.max(initial=resistance)
    harmless = DEFAULT_GMIN * resistance < _HARMLESS
    return None if harmless else float(10 ** np.floor(np.log10(_HARMLESS / resistance)))
