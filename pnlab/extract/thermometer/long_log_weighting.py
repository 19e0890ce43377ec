"""Long logs: the order in time, bad rows, the noise of each stretch, and weighted points."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from pnlab.core.arrays import Array, Mask
from pnlab.extract.thermometer.binning import medians, pool, resolution
from pnlab.extract.thermometer.curve import Spline
from pnlab.fitting import noise
from pnlab.fitting.problem import Index

_BLOCK = 48  # consecutive readings that share a noise level; it is then known to 10%
_BURST = 9  # readings in the running median, which outvotes four bad rows in succession
_POINTS = 200
_COLD_OFFSET = 10.0  # K. Points are even in ln(T + this): 0.5 K apart at the knee, 5 K at 300 K
_GROSS = 0.05  # of the temperature. No noise or lag is this large
_GROSS_SIGMAS = 30.0


@dataclass(frozen=True, eq=False)
class ReadingNoise:
    residual: Array
    """Of each reading from the curve [K]."""
    slope: Array
    variance: Array
    """Of the noise alone [K²]."""
    outlier: Mask


def time_order(time: Array) -> tuple[Index, Array]:
    """The readings in the order taken, and a time for each that always rises.

    A clock that is set back or restarted goes on from where it was. Equal stamps are spread out.
    """
    order, known = np.arange(len(time)), np.flatnonzero(np.isfinite(time))
    time = np.interp(order, known, time[known])
    if np.sum(np.diff(time) < 0) > 0.1 * np.count_nonzero(np.diff(time)):
        order = np.argsort(time, kind="stable")
    steps = np.diff(time[order])
    clock = np.append(0.0, np.cumsum(np.where(steps < 0, np.median(steps[steps > 0]), steps)))
    ticks = np.flatnonzero(np.diff(clock, prepend=-1.0))
    beyond = clock[-1] + (len(clock) - ticks[-1]) * clock[-1] / ticks[-1]
    rising, places = np.empty(len(time)), np.arange(len(time))
    rising[order] = np.interp(places, [*ticks, len(clock)], np.append(clock[ticks], beyond))
    return order, rising


def jumps(values: Array) -> Mask:
    """Readings of one sensor that leave its course by many times the usual step, and return."""
    departure = values - median_filter(values, _BURST, mode="mirror")
    steps = np.abs(np.diff(values, prepend=values[1]))
    usual = np.maximum(median_filter(steps, 3 * _BURST, mode="mirror"), np.median(steps))
    variance = (2 * usual) ** 2 + (1e-3 * np.median(np.abs(values))) ** 2
    return np.asarray(_outliers(departure, variance) | (departure**2 > _GROSS_SIGMAS**2 * variance))


def pool_log(temperature: Array, voltage: Array) -> Index:
    """For each reading its point. The reading's own noise has little part in the choice.

    Otherwise the reference's noise would spread a dwell over several points of one voltage.
    """
    course = median_filter(temperature, max(len(voltage) // 2000 * 2 + 1, 5), mode="mirror")
    point = pool(course + _COLD_OFFSET, _POINTS)
    level = medians(voltage, point)
    spread = medians(np.abs(voltage - level[point]), point)
    merged, first = np.zeros(len(level), dtype=np.intp), 0
    for at in range(1, len(level)):
        apart = abs(level[at] - level[first]) > 2 * min(spread[at], spread[first])
        merged[at], first = merged[at - 1] + apart, at if apart else first
    return merged[point]


def extended(spline: Spline, voltage: Array) -> tuple[Array, Array]:
    """The spline's temperature and slope, along its tangent from two knots beyond its ends."""
    knots = np.unique(spline.knots)
    inside = np.clip(voltage, 2 * knots[0] - knots[:3][-1], 2 * knots[-1] - knots[-3:][0])
    slope = spline.slope(np.clip(voltage, knots[0], knots[-1]))
    return spline.temperature(inside) + slope * (voltage - inside), slope


def reading_noise(
    temperature: Array,
    voltage: Array,
    shift: Array,
    shift_error: Array,
    spline: Spline,
    step: float,
) -> ReadingNoise:
    """The noise and the outliers of readings in the order taken, about a first curve."""
    fitted, slope = extended(spline, voltage)
    raw = temperature - fitted  # with the lag, whose filter smooths the noise and the bad rows
    floor = (
        (step * slope) ** 2 / 12 + resolution(temperature, 1) ** 2 / 12 + (1e-7 * temperature) ** 2
    )
    rough = raw - noise.running_median(raw)
    variance = local_variance(rough, slope, floor)
    residual = raw - shift
    usual = np.maximum(np.median(np.abs(residual)), np.median(variance) ** 0.5)
    gross = np.abs(residual) > np.maximum(_GROSS * temperature, _GROSS_SIGMAS * usual)
    lone = _outliers(raw - median_filter(shift, _BURST, mode="nearest"), variance)
    rough[[0, -1]] = residual[[0, -1]]
    lone &= (np.abs(residual) > shift_error / 2) & (rough**2 > variance)
    return ReadingNoise(residual, slope, variance, lone | gross)


def local_variance(residual: Array, slope: Array, floor: Array) -> Array:
    """Each reading's variance [K²]: noise in volts and in kelvin, learnt for each block."""
    count = len(residual)
    size = min(_BLOCK, count)
    starts = np.minimum(np.arange(0, count, size), count - size)
    members = starts[:, None] + np.arange(size)
    shapes = np.stack([slope**2, np.ones(count)])
    start = np.median(residual**2 / shapes, axis=1) + 1e-30
    sources, shapes = np.tile(start, (len(starts), 1)), shapes[:, members].transpose(1, 0, 2)
    known, freedom = floor[members], np.ones(members.shape)
    sources = noise.learn(sources, 1e-30, shapes, known, residual[members], freedom, steps=6)
    variance = np.empty(count)
    variance[members] = noise.variance(sources, shapes, known)
    return variance


def _outliers(residual: Array, variance: Array) -> Mask:
    count, freedom = np.array([len(residual)]), np.array([float(_BLOCK)])
    return noise.outliers(residual[None], variance[None], np.zeros(1), count, freedom).ravel()
