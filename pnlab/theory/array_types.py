"""The types that the equations take and give."""

from typing import Any, TypeAlias

from pnlab.core.arrays import Array

Values: TypeAlias = Array | float
"""A number or an array of them. Arguments broadcast against each other, as in NumPy."""


def floats(values: Any) -> Array:
    """The result of NumPy arithmetic, which is an array, or a NumPy float for scalar arguments."""
    result: Array = values
    return result
