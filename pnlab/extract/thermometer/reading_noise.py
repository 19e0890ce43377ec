"""The noise of each reading about a first curve, learnt for each stretch of a log."""

from dataclasses import dataclass

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.thermometer.binning import resolution
from pnlab.extract.thermometer.curve_interface import Spline
from pnlab.fitting import noise

BLOCK = 48  # consecutive readings that share a noise level; it is then known to 10%


@dataclass(frozen=True, eq=False)
class ReadingNoise:
    """Of readings in the order taken."""

    offset: Array
    """The reference's temperature less the curve's [K]. It includes the lag."""
    slope: Array
    """Of the curve [K/V]."""
    variance: Array
    """Of the noise alone [K²]."""


def reading_noise(temperature: Array, voltage: Array, spline: Spline, step: float) -> ReadingNoise:
    """The noise of readings whose voltages were rounded to `step` [V]."""
    fitted, slope = spline.extended(voltage)
    # The lag is not taken off here, since its filter would smooth the noise and the bad rows.
    offset = temperature - fitted
    rounding = ((step * slope) ** 2 + resolution(temperature, 1) ** 2) / 12
    floor = rounding + (1e-7 * temperature) ** 2
    # By steps, since offsets that only rise or only fall are their own running median.
    steps = np.diff(offset, prepend=offset[1]) / 2**0.5
    variance = local_variance(steps - noise.running_median(steps), slope, floor)
    return ReadingNoise(offset, slope, variance)


def local_variance(residual: Array, slope: Array, floor: Array) -> Array:
    """Each reading's variance [K²]: noise in volts and in kelvin, learnt for each block."""
    count = len(residual)
    size = min(BLOCK, count)
    starts = np.minimum(np.arange(0, count, size), count - size)
    members = starts[:, None] + np.arange(size)
    shapes = np.stack([slope**2, np.ones(count)])
    start = np.median(residual**2 / shapes, axis=1) + 1e-30
    sources, shapes = np.tile(start, (len(starts), 1)), shapes[:, members].transpose(1, 0, 2)
    known, freedom = floor[members], np.ones(members.shape)
    sources = noise.learn(sources, 1e-30, shapes, known, residual[members], freedom)
    variance = np.empty(count)
    variance[members] = noise.variance(sources, shapes, known)
    return variance
