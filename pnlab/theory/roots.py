"""Many one-dimensional roots at once, for the inner loop of every curve and simulated reading."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pnlab.core.arrays import Array

Indices = NDArray[np.intp]

# A secant step this small (of the scale) is not checked: its own error is far smaller.
_LAST_STEP = 3e-5
_EXACT = 1e-9


def solve_rising(
    residual: Callable[[Array, Indices], tuple[Array, Array]],
    start: Array,
    scale: Array,
    low: Array,
    high: Array,
) -> tuple[Array, Array]:
    """Where each of many rising functions crosses zero, or else the nearer of its bounds.

    `residual(x, which)` gives the functions `which`, and a by-product that is returned for the
    roots too. A step of `scale` should change a function by no more than about 1. Secant steps
    are taken inside a shrinking bracket, and solved functions drop out.
    """
    x = np.clip(start, low, high)
    which: Indices = np.arange(len(x))
    value, product = residual(x, which)
    roots, products = x.copy(), product.copy()
    step = -scale * value / (scale + np.abs(value))
    unsolved = np.abs(value) > _EXACT * np.minimum(np.abs(x), 1)
    for count in range(200):
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        unsolved &= high - low > 1e-13 * np.abs(x)
        if not unsolved.any():
            break
        trusted = (low < x + step) & (x + step < high) & (count < 10 or count % 2 == 0)
        following = np.where(trusted, x + step, (low + high) / 2)
        which = which[unsolved]
        low, high, before, value_before, product_before, x = (
            array[unsolved] for array in (low, high, x, value, product, following)
        )
        value, product = residual(x, which)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            fraction = np.where(value == 0, 0, value / (value_before - value))
            step = fraction * (x - before)
        small = np.abs(step) <= _LAST_STEP * np.minimum(scale[which], np.abs(x))
        solved = small & (np.abs(x - before) < 0.1 * scale[which]) & (np.abs(value) < 1e-3)
        fraction = np.where(solved, fraction, 0)
        roots[which] = x + fraction * (x - before)
        products[which] = product + fraction * (product - product_before)
        unsolved = ~solved
    return roots, products
