"""Array types, and the checks on arrays that a caller passes."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnlab.core.errors import InputError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

MAD_TO_SIGMA = 1.4826  # the standard deviation of normal scatter, in median absolute deviations
OVERFLOW = 1e20  # instruments write 9.9e37, 7e22 or 1.99e101 for a reading that failed


def without_overflow(values: Array) -> Array:
    """A copy with NaN in place of each infinity and each mark of a failed reading."""
    return np.where(np.abs(values) < OVERFLOW, values, np.nan)


def is_constant(values: Array | None, tolerance: float, floor: float = 0.0) -> bool:
    """Whether all the finite values, if there are any, are near their median, as `np.allclose`."""
    finite = np.empty(0) if values is None else values[np.isfinite(values)]
    return not finite.size or bool(np.allclose(finite, np.median(finite), tolerance, floor))


def labelled(masks: Mapping[str, Mask], count: int) -> NDArray[np.str_]:
    """For each of `count` readings, the name of the last mask that marks it, or ""."""
    names = np.full(count, "", dtype=object)
    for name, which in masks.items():
        names[which] = name
    return names.astype(str)


def as_columns(**columns: ArrayLike | None) -> list[Array]:
    """The arguments as one-dimensional float arrays of one length, in the order given."""
    arrays = {}
    for name, values in columns.items():
        if values is None:
            raise InputError(f"the data has no {name} readings.")
        try:
            arrays[name] = np.array(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must hold numbers only.") from None
        if len(shape := arrays[name].shape) != 1:
            raise InputError(f"{name} must be a list of readings, but has the shape {shape}.")
    if len({len(array) for array in arrays.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise InputError(f"the readings differ in number: {lengths}.")
    return list(arrays.values())
