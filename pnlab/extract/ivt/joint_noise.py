"""The residuals and the noise of the joint fit.

A reading's variance is its rounding plus a sum of sources, each a learnt number times a shape:

    floor       1
    relative    I**2
    voltage     (dI/dV)**2
    reverse     I**2, in reverse bias only
    series      (dI/dV times the drop across Rs)**2

The last two stand for what the equation misses, and are zero while the residuals are random.
They keep a leakage that is not ohmic, or a resistance that is not constant, from bending n.
"""

from typing import NamedTuple

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.iv.equation import Solution
from pnlab.fitting.noise import variance

# The least gives noise-free input weights too. The most keeps any part of a curve from being
# written off as noise.
LEAST, MOST = np.array([[1e-20, 1e-6, 1e-9, 1e-6, 1e-6], [1e30, 1e3, 1e3, 0.3, 0.1]]) ** 2

_FULL_WEIGHT = 3.5
"""Residuals up to this many sigmas count in full, and larger ones ever less."""
_LOG_SCALE = np.array([30.0, 0.0, 3.0, 0.0, 0.0]) ** 2  # sigmas of each source
_BLOCKS = 16


class Weights(NamedTuple):
    """A residual, in sigmas, is `factor` times the difference of asinh(I/scale)."""

    scale: Array
    factor: Array

    def stretch(self, current: Array) -> Array:
        stretched: Array = np.arcsinh(current / self.scale)
        return stretched

    def span(self, current: Array) -> Array:
        """The current [A] that one unit of `stretch` stands for."""
        return np.hypot(current, self.scale)


def shapes(count: int, voltage: Array, at: Solution) -> Array:
    """The first `count` sources' shapes, as (1, sources, readings)."""
    drop = voltage - at.junction_voltage
    sizes = [np.ones_like(drop), at.current, at.slope, at.current * (voltage < 0), at.slope * drop]
    return np.square([sizes[:count]])


def log_scale(sources: Array, stack: Array, rounding: Array) -> Array:
    """The current [A] above which a residual is a ratio, and below which a difference."""
    return np.sqrt(variance(sources * _LOG_SCALE[: sources.shape[1]], stack, 900.0 * rounding))


def robust_weight(residual: Array) -> Array:
    return _FULL_WEIGHT**2 / np.maximum(residual * residual, _FULL_WEIGHT**2)


def loss(residual: Array) -> Array:
    """The square of a small residual, and the logarithm of a large one."""
    square = residual * residual
    capped: Array = np.minimum(square, _FULL_WEIGHT**2 * (1 - np.log(robust_weight(residual))))
    return capped


def correlation_length(residual: Array) -> float:
    """How many neighbouring readings share one error: 1 where the residuals are random.

    `residual` is zero where a reading is left out. The second neighbour counts too, because the
    two directions of a sweep alternate.
    """
    count, residual = np.count_nonzero(residual), np.pad(residual, (0, -len(residual) % 32))
    total = max(float(residual @ residual), 0.01 * count)
    near = max(float(residual[lag:] @ residual[:-lag]) for lag in (1, 2)) / total
    by_neighbours = (1 + near) / (1 - near) if near * (count + 9) ** 0.5 > 3.2 else 1.0
    by_blocks = np.sum(residual.reshape(_BLOCKS, -1).sum(axis=1) ** 2) / total
    length = max(by_neighbours, 1.5 * by_blocks if by_blocks > 2.5 else 1.0)
    return float(min(length, max(count / 2, 1.0)))
