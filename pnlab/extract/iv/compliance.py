"""Readings at which the source had reached its limit."""

from itertools import pairwise

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.extract.iv.readings import FEWEST, LeftOut, Readings
from pnlab.fitting.noise import median

_LOWEST_LIMIT = 5e-10  # A
_EXACT, _NOISY, _SHOULDER = 1e-4, 0.03, 0.3  # fractions below a plateau's level


def without_plateaus(readings: Readings, flags_known: bool) -> Readings:
    """Leave out the flat run, if there is one, at each end of the sweep.

    Readings at one voltage may be repeats, so the instrument's flags, if known, decide on those.
    """
    for side in (1, -1):
        if not flags_known and (ramp := _ramp_at_one_voltage(readings, side)) is not None:
            readings = readings.leaving_out(ramp, LeftOut.COMPLIANCE)
            continue
        if not _may_be_level(readings, side):
            continue
        voltage, current = side * readings.voltage[::side], readings.current[::side]
        rise, raw = np.abs(readings.rise[::side]), np.abs(current - readings.centre)
        count = _current_limited(voltage, rise, raw, readings.roughness[::side])
        if not flags_known and voltage[-3] > voltage[-1] * (1 - 10 * _EXACT):
            count = max(count, _repeated_limit(current), _voltage_limited(voltage, current))
        if count and len(voltage) - count >= FEWEST:
            limited = np.arange(len(voltage)) >= len(voltage) - count
            readings = readings.leaving_out(limited[::side], LeftOut.COMPLIANCE)
    if not flags_known and (count := _just_limited(readings)):
        limited = np.arange(len(readings)) >= len(readings) - count
        readings = readings.leaving_out(limited, LeftOut.COMPLIANCE)
    return readings


def _just_limited(readings: Readings) -> int:
    """One or two last readings, too few for a plateau, at which a steady slope collapses."""
    if len(readings) < 3 * FEWEST or readings.voltage[-8] <= 0:
        return 0
    slopes = (np.diff(readings.current[-8:]) / np.diff(readings.voltage[-8:])).tolist()
    for count in (2, 1):
        steady, last = slopes[2 - count : -count], slopes[-count:]
        rising = all(0 < 0.8 * low < high < 2.5 * low for low, high in pairwise(steady))
        if rising and last[0] < 0.7 * steady[-1] and abs(last[-1]) < 0.5 * steady[-1]:
            return count
    return 0


def stuck_at_limit(voltage: Array, current: Array) -> str | None:
    """ "short" or "open" if the source sat at its limit throughout, as only those make it."""
    central, top = len(voltage) // 4, max(-voltage.item(0), voltage.item(-1))
    is_rising = abs(current[central]) < 0.9 * abs(current[-1])
    if is_rising and 0.02 < abs(voltage.item(central)) < 0.9 * top:
        return None  # the usual case, told cheaply
    size = np.abs(voltage)
    if size.min() > 0.998 * size.max() > 1.0 and np.ptp(current) > 0.5 * np.abs(current).max():
        return "open"
    if size.max() < 5e-3 and np.abs(current).max() > max(size.max(), 1e-5):
        return "short"
    biased = size > 0.02
    both_ways = voltage[0] < -0.02 and voltage[-1] > 0.02
    if not biased.any() or (size[biased].min() > 0.25 and not both_ways):
        return None  # a diode too is at the limit, once it conducts
    along = current[biased] * np.sign(voltage[biased])
    return "short" if np.ptp(along) < 0.01 * abs(along[0]) and abs(along[0]) > 9e-5 else None


def _ramp_at_one_voltage(readings: Readings, side: int) -> Mask | None:
    """The readings at one end whose set current ramps on while the voltage stands at its limit."""
    end = readings.voltage.item(-1 if side > 0 else 0)
    if not 0 < side * end * (1 - 10 * _EXACT) < side * readings.voltage.item(-3 if side > 0 else 2):
        return None
    stuck: Mask = np.abs(readings.voltage - end) < 3 * _EXACT * abs(end)
    ramp = side * readings.all_current[np.sort(readings.kept[stuck])]
    steps = np.diff(ramp)
    steady = len(ramp) >= 5 and ((steps > 0).all() or (steps < 0).all())
    wide = ramp.max() > max(1.5 * ramp.min(), 1e-7)
    return stuck if steady and wide and len(readings) - len(ramp) >= FEWEST else None


def _may_be_level(readings: Readings, side: int) -> bool:
    """A quick look at one end, which clears most sweeps."""
    third, level, last = map(abs, readings.rise[::side][-3:].tolist())
    near, end = readings.voltage[::side][-3::2].tolist()
    if side * end <= 0 or level < max(100 * readings.floor, _LOWEST_LIMIT):
        return False
    if side * near > side * end * (1 - 10 * _EXACT):
        return True
    halfway = readings.rise[min(readings.voltage.searchsorted(end / 2), len(readings) - 1)]
    if abs(halfway) > 0.45 * level and last > (1 + 4 * _EXACT) * level > (1 + 8 * _EXACT) * third:
        return False  # a leakage that is still growing
    return bool(third > (1 - _NOISY) * level or abs(last - level) < _NOISY * level / 2)


def _current_limited(voltage: Array, rise: Array, raw: Array, roughness: Array) -> int:
    """How many readings at the end are level. A diode's curve only ever steepens.

    `rise` is the size of the current, smoothed, and `raw` the same as it was read.
    """
    third, level = rise[-3:-1].tolist()
    end = voltage[-1]
    if len(rise) > 1000:  # the level is then a median, which a rising curve reaches before its end
        last = slice(-(len(rise) // 300), None)
        third = level = median(rise[last])
        end = median(voltage[last])
    band = min(max(4 * median(roughness[-max(15, len(rise) // 20) :]) / level, _EXACT), _NOISY)
    if third < (1 - band) * level and not abs(raw[-1] - raw[-2]) < band * level / 4:
        return 0
    forward = int(voltage.searchsorted(0.0))
    # Sorted, a burst of outliers moves the plateau's start by no more than its own length.
    climb = np.sort(rise[forward:])
    heights = (level * (1 - _SHOULDER), level * (1 - band))
    shoulder, edge = np.interp(heights, climb, voltage[forward:]).tolist()
    if end - edge < 3.6 * (edge - shoulder) * band / (_SHOULDER - band):
        return 0
    if np.interp(edge / 2, voltage, rise) > 0.6 * level:
        return 0  # a current that levels off gently is saturating
    first = min(int(voltage.searchsorted(edge)), len(voltage) - 1)
    return len(voltage) - first if median(raw[first:]) > (1 - band) * level else 0


def _repeated_limit(current: Array) -> int:
    """How many readings at the end are one reading, as when the source reads its voltage back."""
    near = _EXACT * abs(current[-1])
    if abs(current[-1] - current[-3]) > near:
        return 0
    count = int((np.abs(current - current[-1]) > near)[::-1].argmax())
    below = current[-count - 1]
    repeats = np.count_nonzero(np.abs(current - below) <= near)
    return count if count > 2 * repeats and abs(below - current[-1]) > 10 * near else 0


def _voltage_limited(voltage: Array, current: Array) -> int:
    """How many readings at the end share one voltage, though the set current went on rising."""
    stuck = current[voltage.searchsorted(voltage[-1] * (1 - _EXACT)) :]
    few, most = np.percentile(np.abs(stuck), [15, 85])
    return len(stuck) if len(stuck) >= 3 and most > 1.3 * few else 0
