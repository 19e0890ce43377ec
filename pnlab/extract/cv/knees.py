"""The knees of 1/C²: where a gain layer is depleted (Vgl), and where the bulk is (Vdep).

Each is the crossing of two straight lines, as detector labs read it. Where too few readings lie
on the rise between the knees, the readings on either side bracket them.
"""

from dataclasses import dataclass, replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.result import Parameter
from pnlab.extract.cv.readings import CvCurve
from pnlab.fitting.noise import running_median

CLEAR_OF_KNEE = 0.85
"""A real knee is rounded, so a law is fitted only up to this part of its bias."""
_FOOT, _MIDDLE, _SHOULDER = 0.05, 0.45, 0.87
"""Parts of the highest 1/C². Between them the rise is clear of both knees."""
_LEVEL = 0.15  # a plateau is at most this steep, as a part of the rise's slope
_GAIN_LAYER = 0.02  # the same of a gain layer, which is doped at least 50 times as heavily
_FEWEST = 3  # voltages on a plateau, or in a gain layer
_MAGNITUDE = "the reverse bias, as a magnitude"


@dataclass(frozen=True)
class Knee:
    """A reverse bias [V], as a magnitude, and its 95% interval."""

    bias: float
    low: float
    high: float
    bracketed: bool = False

    def parameter(self) -> Parameter:
        width = self.high - self.low
        if not self.bracketed:
            return Parameter(self.bias, width / 3.92, "V", (self.low, self.high), note=_MAGNITUDE)
        note = f"{_MAGNITUDE}; the readings only place it from {self.low:.4g} to {self.high:.4g} V"
        return Parameter(self.bias, width / 12**0.5, "V", (self.low, self.high), note=note)


def find_knees(curve: CvCurve) -> dict[str, Knee]:
    """Those of "Vgl" and "Vdep" that the curve has."""
    bias, place = np.unique(0.0 - curve.voltage, return_inverse=True)
    if len(bias) < 2 * _FEWEST:
        return {}
    total = np.bincount(place, (curve.capacitance.min() / curve.capacitance) ** 2)
    height = running_median(total / np.bincount(place))
    top = np.median(height[bias >= min(bias[-1] - 0.05 * np.ptp(bias), bias[-_FEWEST])])
    height /= np.median(height[np.argmax(height > 0.7 * top) :])
    found = {"Vgl": _gain_layer(bias, height), "Vdep": _full_depletion(bias, height)}
    knees = {name: knee for name, knee in found.items() if knee and knee.bias > 0}
    if len(knees) == 2 and knees["Vgl"].low == knees["Vdep"].low:
        # Two knees that lie anywhere in one bracket, in order, lie on average at its thirds.
        for third, (name, knee) in enumerate(knees.items(), 1):
            knees[name] = replace(knee, bias=knee.low + third * (knee.high - knee.low) / 3)
    return knees


def _first_above(height: Array, level: float) -> int:
    return int(np.sum(np.maximum.accumulate(height) < level))


def _full_depletion(bias: Array, height: Array) -> Knee | None:
    stop = _first_above(height, _SHOULDER)
    if not stop or len(bias) - stop < _FEWEST:
        return None
    # After irradiation 1/C² may fall back on the way, and the rise is then what follows.
    fallen = np.flatnonzero(height[:stop] < np.maximum.accumulate(height[:stop]) - _FOOT)
    start = min(fallen.max(initial=_first_above(height, _MIDDLE)), stop - 2)
    # The rise needs two readings of its own, and one in a gain layer is not on it.
    slopes = np.diff(height, prepend=height[0]) / np.diff(bias, prepend=bias[0] - 1)
    jumps = height[stop - 1] < _MIDDLE and slopes[stop - 1] < _LEVEL * slopes[stop]
    if stop == 1 and not jumps:
        return None
    sparse = jumps or height[stop - 1] < _FOOT or (start > 1 and height[start] < _FOOT)
    rise = slice(stop - 1, stop + 1) if sparse else slice(start, stop)
    steep, flat = np.polyfit(bias[rise], height[rise], 1), np.array([0.0, 1.0])
    for _ in range(3):
        first = max(int(np.sum(np.polyval(steep - flat, bias) < 0)), stop)
        plateau = slice(min(first + (len(bias) - first) // 3, len(bias) - _FEWEST), None)
        flat = np.polyfit(bias[plateau], height[plateau], 1)
    if not abs(flat[0]) < _LEVEL * steep[0]:
        return None
    if sparse:
        # The line through the two readings has the least slope that the rise can have.
        latest = (flat[1] - steep[1]) / (steep[0] - flat[0])
        return _bracket(bias[stop - 1], np.clip(latest, bias[stop], bias[stop + 1]))
    return _crossing(bias, height, rise, plateau)


def _gain_layer(bias: Array, height: Array) -> Knee | None:
    start = _first_above(height, _FOOT)
    if not _FEWEST <= start < len(bias) or bias[start - 1] <= 0:
        return None
    stop = min(max(_first_above(height, _MIDDLE), start + 2), len(bias))
    sparse = stop - start < 2 or height[stop - 1] > _SHOULDER
    rise = slice(start - 1, start + 1) if sparse else slice(start, stop)
    steep = np.polyfit(bias[rise], height[rise], 1)
    count = start - 1 if sparse else int(np.sum(np.polyval(steep, bias[:start]) < 0))
    if count < _FEWEST or bias[count - 1] < 1:
        return None
    layer = slice(count // 2, count) if count > 2 * _FEWEST else slice(0, count)
    # Over half the layer, since noise hides the slope between close readings.
    x, y, apart = bias[layer], height[layer], len(bias[layer]) // 2
    slope = np.median((y[apart:] - y[:-apart]) / (x[apart:] - x[:-apart]))
    if not 0 < slope < _GAIN_LAYER * steep[0]:
        return None
    if sparse:
        return _bracket(bias[start - 1], bias[start])
    return _crossing(bias, height, rise, layer)


def _bracket(low: float, high: float) -> Knee:
    return Knee(float(low + high) / 2, float(low), float(high), bracketed=True)


def _crossing(bias: Array, height: Array, rise: slice, level: slice) -> Knee:
    """Its uncertainty is that of the two lines, and the width over which the knee is rounded."""
    steep, flat = (np.polyfit(bias[part], height[part], 1) for part in (rise, level))
    crossing = float((flat[1] - steep[1]) / (steep[0] - flat[0]))
    variance = (np.interp(crossing, bias, height) - np.polyval(flat, crossing)) ** 2
    for part, line in ((rise, steep), (level, flat)):
        x, misfit = bias[part], height[part] - np.polyval(line, bias[part])
        leverage = (1 + (crossing - x.mean()) ** 2 / x.var()) / len(x)
        variance += leverage * misfit @ misfit / max(len(x) - 2, 1)
    reach = 1.96 * float(np.sqrt(variance) / (steep[0] - flat[0]))
    return Knee(crossing, crossing - reach, crossing + reach)
