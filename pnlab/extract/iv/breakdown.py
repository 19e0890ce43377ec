"""Finding reverse breakdown in the readings, and starting values for it."""

import math
from dataclasses import dataclass

import numpy as np

from pnlab.extract.iv.readings import LeftOut, Readings
from pnlab.fitting.noise import median

_FEWEST_TO_FIT = 4
_LOWEST = 1.2  # V. What conducts sooner is leakage, or a junction's forward side


@dataclass(frozen=True)
class Breakdown:
    count: int
    """How many of the first kept readings are in breakdown."""
    between: tuple[float, float]
    """The reverse voltages [V] of the last reading before it and the first in it."""
    start: dict[str, float]
    """BV, Rz and Vknee; empty if too few readings show them."""


def find_breakdown(readings: Readings) -> Breakdown | None:
    """The end of the reverse branch, if its current rises far faster than any leakage's does."""
    count = int(readings.voltage.searchsorted(-0.3))  # where the exponentials have saturated
    if count < 3 or readings.voltage[0] > -_LOWEST:
        return None
    bias, smooth = -readings.voltage[count - 1 :: -1], -readings.rise[count - 1 :: -1]
    current = readings.centre - readings.current[count - 1 :: -1]
    chord = (np.abs(smooth) + 3 * readings.floor) / bias
    lowest = np.minimum.accumulate(chord)
    limited = _first_limited(readings, float(bias[-1]), float(smooth[-2]))
    leap = Breakdown(0, (float(bias[-1]), limited), {}) if limited else None
    # I/V must quadruple. One reading alone may be an outlier, unless the limit follows it.
    if chord[-2] < 4 * lowest[-2] and not (chord[-1] > 4 * lowest[-1] and limited):
        return leap
    top = max(float(smooth[-1]), readings.floor)
    # A step at low bias, as where a gain layer depletes, may hide the onset from the first search.
    for first in (0, count // 2):
        level = chord[first:] <= 2 * np.minimum.accumulate(chord[first:])
        onset = first + int(np.flatnonzero(level)[-1])
        before = abs(float(smooth[onset])) + 3 * readings.floor
        # No leakage outgrows the cube of the bias.
        if top / before >= (bias[-1] / bias[onset]) ** 3 and (not first or top > 30 * before):
            break
    else:
        return leap
    rough = median(readings.roughness[count // 2 : count + 1]) if onset > count / 2 else 0.0
    if top < 15 * max(readings.floor, rough):
        return leap  # a meter may be noisier at high bias
    inside = count - 1 - onset
    between = (float(bias[onset]), float(bias[onset + 1]))
    if inside < _FEWEST_TO_FIT:
        return Breakdown(inside, between, {})
    lower = max(min(int(np.maximum.accumulate(smooth).searchsorted(top / 2)), count - 3), onset + 1)
    peak = max(top, min(float(current[-1]), 2 * top))
    resistance = max(bias[-1] - bias[lower], 1e-6) / max(peak - smooth[lower], 0.05 * top)
    voltage = max(float(bias[-1] - resistance * peak), between[0] + 1e-3)
    width = (voltage - between[0]) / (math.log(top / before) + 3 * (between[1] > voltage))
    return Breakdown(inside, between, {"BV": voltage, "Rz": resistance, "Vknee": max(width, 2e-4)})


def _first_limited(readings: Readings, last_bias: float, last_current: float) -> float:
    """The reverse voltage at which the current leapt to the source's limit, or zero."""
    limited = (readings.reason == LeftOut.COMPLIANCE) | (readings.reason == LeftOut.FLAGGED)
    limited &= readings.all_voltage < -last_bias
    size = np.abs(readings.all_current[limited] - readings.centre)
    if not len(size) or -median(-size) < 4 * abs(last_current) + 20 * readings.floor:
        return 0.0  # a leakage that grew up to the limit
    return -float(readings.all_voltage[limited].max())
