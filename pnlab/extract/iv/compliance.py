"""Readings at which the source had reached its limit."""

from itertools import pairwise

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.iv.readings import FEWEST, LeftOut, Readings
from pnlab.fitting.noise import median

_EXACT, _NOISY, _SHOULDER = 1e-4, 0.03, 0.3  # fractions below a plateau's level
_ONE_VOLTAGE = 1e-3  # the share by which read-back voltages differ at a limit


def without_plateaus(readings: Readings, flags_known: bool) -> Readings:
    """Leave out the flat run, if there is one, at each end of the sweep.

    Readings at one voltage may be repeats, so the instrument's flags, if known, decide on those.
    """
    for side in (1, -1):
        voltage = side * readings.voltage[::side]
        count = 0 if flags_known else _at_one_voltage(voltage)
        if not count and _may_be_level(readings, side):
            rise, raw = np.abs(readings.rise), np.abs(readings.current - readings.centre)
            count = _current_limited(voltage, rise[::side], raw[::side], readings.roughness[::side])
        if not count and side > 0 and not flags_known:
            count = _just_limited(readings)
        if count and len(voltage) - count >= FEWEST:
            limited = np.arange(len(voltage)) >= len(voltage) - count
            readings = readings.leaving_out(limited[::side], LeftOut.COMPLIANCE)
    return readings


def _at_one_voltage(voltage: Array) -> int:
    """How many readings share the last voltage, if far more do than share the one before it.

    A current source stops there at its voltage limit. So does the read-back of a voltage source
    at its current limit.
    """

    def run(last: int) -> int:
        lowest = voltage.item(last) - _ONE_VOLTAGE * abs(voltage.item(last))
        return last + 1 - int(voltage.searchsorted(lowest))

    count = run(len(voltage) - 1)
    is_crowded = count < len(voltage) and count > 2 * run(len(voltage) - 1 - count)
    return count if is_crowded and voltage[-1] > 0 else 0


def _just_limited(readings: Readings) -> int:
    """One or two last readings, too few for a plateau, at which a steady slope collapses."""
    if len(readings) < 3 * FEWEST or readings.voltage[-8] <= 0:
        return 0
    slopes = (np.diff(readings.current[-8:]) / np.diff(readings.voltage[-8:])).tolist()
    for count in (2, 1):
        steady, last = slopes[2 - count : -count], slopes[-count:]
        # The slope holds within noise, and then at least halves. An outlier's would turn negative.
        rising = all(0 < 0.8 * low < high for low, high in pairwise(steady))
        if rising and abs(last[0]) < 0.7 * steady[-1] and abs(last[-1]) < 0.5 * steady[-1]:
            return count
    return 0


def stuck_at_limit(voltage: Array, current: Array) -> str | None:
    """ "short" or "open" if the source sat at its limit throughout, as only those make it."""
    size = np.abs(voltage)
    if size.min() > 0.998 * size.max() > 1.0 and np.ptp(current) > 0.5 * np.abs(current).max():
        return "open"  # a current ramp, at one voltage beyond most junctions' turn-on
    if size.max() < 5e-3 and np.abs(current).max() > max(size.max(), 1e-5):
        return "short"  # under an ohm, with more current than a meter's noise
    biased = size > 0.02  # V, enough to drive a short to any usual limit
    both_ways = biased[0] and biased[-1] and voltage[0] < 0 < voltage[-1]
    if not biased.any() or (size[biased].min() > 0.25 and not both_ways):
        return None  # a diode too is at the limit, once it conducts
    along = current[biased] * np.sign(voltage[biased])
    # One current throughout, of 100 µA or more, is a limit. A smaller one may be a leakage.
    return "short" if np.ptp(along) < 0.01 * abs(along[0]) and abs(along[0]) > 9e-5 else None


def _may_be_level(readings: Readings, side: int) -> bool:
    """A quick look at one end, which clears most sweeps."""
    third, level, last = map(abs, readings.rise[::side][-3:].tolist())
    end = readings.voltage[::side].item(-1)
    if side * end <= 0 or level < 100 * readings.floor:
        return False  # near the noise, any current looks level
    return bool(third > (1 - _NOISY) * level or abs(last - level) < _NOISY * level / 2)


def _current_limited(voltage: Array, rise: Array, raw: Array, roughness: Array) -> int:
    """How many readings at the end are level. A diode's curve only ever steepens.

    `rise` is the size of the current, smoothed, and `raw` the same as it was read.
    """
    third, level = rise[-3:-1].tolist()
    end = voltage[-1]
    noise = max(median(roughness[-max(15, len(rise) // 20) :]), roughness.item(-1))
    band = min(max(4 * noise / level, _EXACT), _NOISY)
    if third < (1 - band) * level and not abs(raw[-1] - raw[-2]) < band * level / 4:
        return 0  # neither the last three agree within the noise, nor the last two closely
    forward = int(voltage.searchsorted(0.0))
    # Sorted, a burst of outliers moves the plateau's start by no more than its own length.
    climb = np.sort(rise[forward:])
    heights = (level * (1 - _SHOULDER), level * (1 - band))
    shoulder, edge = np.interp(heights, climb, voltage[forward:]).tolist()
    if end - edge < max(3.6 * (edge - shoulder) * band / (_SHOULDER - band), _ONE_VOLTAGE * end):
        return 0  # the slope before it would cross the band in about as long, or they are repeats
    if np.interp(edge / 2, voltage, rise) > 0.6 * level:
        return 0  # a current that levels off gently is saturating
    if climb[len(climb) * 9 // 10] > (1 + _SHOULDER) * level:
        return 0  # the level is a tunnel diode's valley
    first = min(int(voltage.searchsorted(edge)), len(voltage) - 1)
    return len(voltage) - first if median(raw[first:]) > (1 - band) * level else 0
