"""An instrument's limits of error, as its data sheet gives them and run.json keeps them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pnlab.core.arrays import Array

DataSheet = Sequence[Mapping[str, float]]
"""{"range", "gain", "offset"} for each range, ascending."""

WITHIN_LIMITS = 1 / math.sqrt(3)
"""The standard deviation of an error that may lie anywhere within ±1."""


def gain_and_offset(sheet: DataSheet, readings: Array, overrange: float) -> tuple[Array, Array]:
    """The limits for each reading, on the lowest range that holds it within `overrange`."""
    rows = [[row["range"], row["gain"], row["offset"]] for row in sheet]
    top, gain, offset = np.array(rows, dtype=np.float64).T
    used = np.minimum(np.searchsorted(top * overrange, np.abs(readings)), len(top) - 1)
    return gain[used], offset[used]
