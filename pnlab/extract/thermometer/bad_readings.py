"""Readings and points that do not belong to the curve.

The limit for an outlier is that of `fitting.noise.outliers`. The functions here give it residuals
that the diode's knee and the cryostat's ramps do not disturb. A fault that lasts for many readings
is not an outlier, and is found by what a diode's curve cannot do: turn back, or stand still.
"""

from bisect import bisect_left

import numpy as np
from scipy.ndimage import median_filter

from pnlab.core.arrays import Array, Mask
from pnlab.extract.thermometer.binning import (
    WINDOW,
    cubic_weights,
    local_noise,
    resolution,
    scatter,
)
from pnlab.extract.thermometer.reading_noise import BLOCK, ReadingNoise, local_variance
from pnlab.fitting import noise

_BURST = 9  # readings in the running median, which outvotes four bad rows in succession
_SMALLEST_JUMP = 1e-3  # of the usual reading: the least noise, since rounded readings show none
_GROSS = 0.05  # of the temperature. No noise or lag is this large
_GROSS_SIGMAS = 30.0
# Heating and cooling differ by the lag. A gross error is so many times this percentile of that gap.
_GROSS_GAPS, _GAP_PERCENTILE = 3.0, 98
_SPIKE_FREEDOM = 6  # of the scatter among a point's eight neighbours and further off
REVERSAL_SIGMAS = 8  # by which the voltage may turn back
_MOST_REVERSED = 0.2  # of a log's points. More are no accident, and the log is refused
_MOST_NEGATIVE = 0.02  # of the temperatures, unless they are all one or two marks
_OFF_RATIO = 2.0  # no diode changes its voltage so many times within `_GROSS` of its temperature
_LIMIT_NOISE = 2e-5  # of a reading that is held at a limit
# A reading is held if it should have moved by so many times that, and this share of its range.
_HELD_SIGMAS, _HELD_SHARE = 50.0, 0.01


def outliers(residual: Array, variance: Array, freedom: float) -> Mask:
    """The shared rule, for one sequence of residuals."""
    count, freedoms = np.array([len(residual)]), np.array([freedom], float)
    return noise.outliers(residual[None], variance[None], np.zeros(1), count, freedoms).ravel()


def sensor_faults(temperature: Array) -> Mask:
    """Marks of a faulty sensor: a controller logs 0 K, and a logger -1 or -999.

    There are none if so many different values are below zero that they must be in Celsius.
    """
    marked = temperature <= 0
    is_rare = np.sum(temperature < 0) <= _MOST_NEGATIVE * len(marked)
    return marked & (is_rare or (len(marked) > BLOCK and len(np.unique(temperature[marked])) <= 2))


def jumps(values: Array) -> Mask:
    """Readings of one sensor that leave its course in time by many usual steps, and return."""
    departure = values - median_filter(values, _BURST, mode="mirror")
    floor = np.full(len(values), (_SMALLEST_JUMP * np.median(np.abs(values))) ** 2)
    variance = local_variance(np.diff(values, prepend=values[1]), np.ones(len(values)), floor)
    return outliers(departure, variance, BLOCK)


def bursts(temperature: Array, voltage: Array) -> Mask:
    """Readings whose temperature is grossly unlike that of the others at their voltage.

    This needs no curve, and so can come before the lag is fitted, which such rows would spoil.
    """
    order, course = np.argsort(voltage), np.empty(len(voltage))
    course[order] = median_filter(temperature[order], BLOCK + 1, mode="nearest")
    distance = np.abs(temperature - course)
    widest_gap = np.percentile(distance, _GAP_PERCENTILE)
    return np.asarray(distance > np.maximum(_GROSS * temperature, _GROSS_GAPS * widest_gap))


def off_curve(temperature: Array, found: ReadingNoise, shift: Array, shift_error: Array) -> Mask:
    """Readings that are far from a first curve, after a lag of `shift` ± `shift_error` [K]."""
    residual, variance = found.offset - shift, found.variance
    usual = np.maximum(np.median(np.abs(residual)), np.median(variance) ** 0.5)
    gross = np.abs(residual) > np.maximum(_GROSS * temperature, _GROSS_SIGMAS * usual)
    lone = outliers(found.offset - median_filter(shift, _BURST, mode="nearest"), variance, BLOCK)
    rough = found.offset - noise.running_median(found.offset)
    rough[[0, -1]] = residual[[0, -1]]
    lone &= (np.abs(residual) > shift_error / 2) & (rough**2 > variance)
    return np.asarray(lone | gross)


def spikes(temperature: Array, voltage: Array) -> Mask:
    """Inner points that are far from the cubic through their neighbours.

    The noise at a point is the scatter nearby without it, so that the knee, which stays sharp
    without any one point, is no spike.
    """
    if (count := len(voltage)) < 2 * WINDOW:
        return np.zeros(count, dtype=bool)
    residual, spread = np.zeros(count), local_noise(temperature, voltage)
    weights = cubic_weights(temperature)
    for at in range(1, count - 1):
        run = min(max(at - WINDOW // 2, 0), count - WINDOW)
        own = weights[run, at - run]
        residual[at] = weights[run] @ voltage[run : run + WINDOW] / own
        others = np.r_[max(at - WINDOW + 1, 0) : at, at + 1 : min(at + WINDOW, count)]
        spread[at] = max(scatter(temperature[others], voltage[others]).max(), spread[at]) / abs(own)
    return outliers(residual, spread**2, _SPIKE_FREEDOM)


def reversals(temperature: Array, voltage: Array) -> Mask:
    """Points that are far from the longest falling sequence of them, if such points are few."""
    if len(voltage) <= 2 * WINDOW:
        return np.zeros(len(voltage), dtype=bool)
    tails: list[float] = []
    lengths = np.zeros(len(voltage), dtype=int)
    for at, value in enumerate((-voltage).tolist()):
        lengths[at] = bisect_left(tails, value)
        tails[lengths[at] : lengths[at] + 1] = [value]
    chain = [len(voltage)]
    for length in reversed(range(len(tails))):
        chain.insert(0, int(np.flatnonzero(lengths[: chain[0]] == length)[-1]))
    falling = np.interp(temperature, temperature[chain[:-1]], voltage[chain[:-1]])
    far = np.abs(voltage - falling) > REVERSAL_SIGMAS * local_noise(temperature, voltage)
    return np.asarray(far & (far.mean() < _MOST_REVERSED))


def source_off(temperature: Array, voltage: Array) -> Mask:
    """Readings below a gap in voltage that no change of temperature explains."""
    order = np.argsort(voltage)[: len(voltage) // 2 + 1]
    kelvin, volts = temperature[order], voltage[order]
    is_gap = _OFF_RATIO * volts[:-1] < volts[1:]
    is_gap &= np.minimum.accumulate(kelvin)[:-1] < (1 + _GROSS) * kelvin[1:]
    return np.asarray(voltage <= volts[:-1][is_gap].max(initial=-np.inf))


def held_at_limit(values: Array, other: Array) -> Mask:
    """Readings that stay at the highest of `values` while the `other` sensor moves on."""
    margin = _LIMIT_NOISE * abs(values.max())
    top = values >= values.max() - margin
    # Among many, a few rows of the other sensor may be bad.
    low, high = np.percentile(other[top], [0, 100] if top.sum() < 20 else [5, 95])
    expected = (high - low) * np.ptp(values) / np.ptp(other)
    least = max(_HELD_SIGMAS * max(margin, resolution(values)), _HELD_SHARE * np.ptp(values))
    return np.asarray(top & (expected > least and not top.all()))
