"""The noise that comes from writing readings down with few digits."""

import numpy as np

from pnlab.core.arrays import Array

_MOST_DIGITS = 6  # an instrument's own noise is above any further digit


def rounding_variance(values: Array, may_be_set: bool = True) -> Array:
    """The variance of each value's rounding: zero for full digits, and for set points.

    A column is written to a number of decimals or of significant digits, and a meter that
    changes range does both. The coarser of the two holds for each reading.
    """
    none = np.zeros(len(values))
    sample = values.item(-1), values.item(len(values) // 2), values.item(0)
    for value in sample:
        if abs(float(f"{value:.5g}") - value) > 1e-9 * abs(value):
            return none
    size = np.abs(values[values != 0])
    if len(size) < 2:
        return none
    decade = 10.0 ** np.floor(np.log10(size) + 1e-9)
    digits = np.full(len(size), 99)
    for count in range(_MOST_DIGITS, 0, -1):
        scaled = size / decade * 10.0 ** (count - 1)
        digits[np.abs(scaled - np.round(scaled)) < 1e-7] = count
    if digits.max() > _MOST_DIGITS:
        return none
    step = float((decade * 10.0 ** (1 - digits)).min())
    if may_be_set and _are_set_points(values, np.round(size / step), int(digits.max())):
        return none
    steps: Array = np.full(len(values), step)
    steps[values != 0] = np.maximum(step, decade * 10.0 ** (1 - digits.max()))
    return steps * steps / 12


def _are_set_points(values: Array, counts: Array, digits: int) -> bool:
    """Round because they were chosen so: even steps, or short and never repeated."""
    distinct = np.unique(values)
    if len(distinct) < 3:
        return False
    gaps = np.diff(distinct)
    regular = np.mean(np.abs(np.diff(gaps)) < 1e-6 * gaps[1:]) > 0.6
    repeated = np.unique(values, return_counts=True)[1].max() > 2
    chosen = digits <= 2 or np.mean(counts % 5 == 0) > 0.75
    return bool(regular or (chosen and not repeated))
