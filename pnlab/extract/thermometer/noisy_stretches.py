"""Stretches of points that scatter far more than the rest, wrong end points, and kinks.

The spline could follow them by bending, which a diode's curve does only in known places.
"""

from itertools import product

import numpy as np
from scipy.ndimage import label

from pnlab.core.arrays import Array, Mask
from pnlab.extract.thermometer.binning import resolution, scatter
from pnlab.extract.thermometer.smoothing_spline import (
    FEW_POINTS,
    CurvePoints,
    learn_variances,
    smooth,
)
from pnlab.fitting.noise import outlier_limit
from pnlab.fitting.selection import PENALTY

_BOX = 6  # neighbouring points that share a noise level
_NOISIER = 10.0  # times the usual variance
# A sound diode bends sharply around its knee [K], and as its voltage [V] nears zero.
_KNEE, _LEVELS_OFF = (12.0, 35.0), 0.15
_WIDEST_STEP = 0.25  # in ln T. Between sparser points any bend may be real
# Real curves bend at the cold end: those of makers' sensors by up to 7 standard deviations.
_COLD_END_WIDENING = 6.0
_SMALLEST_WRONG_END = _SMALLEST_KINK = 0.02  # K
_KINK_RATIO = 50  # times the roughness nearby


def noisy_stretches(points: CurvePoints) -> list[Array]:
    """The stretches that are better fitted as noise: each point's variance [K²], or 0 outside."""
    kelvin, volts, _, given = points
    if not (judged := _judged(points)).any():
        return []
    count = len(kelvin)
    number = np.arange(count) * (count // _BOX) // count
    boxes = (number == np.unique(number[judged])[:, None]) & judged

    ignored = _without_ends(points)  # `wrong_ends` judges those

    def fit(*groups: Mask) -> tuple[float, Array, Array]:
        variance, solution, sources = learn_variances(ignored, np.reshape(groups, (-1, count)))
        return solution.cost, sources, variance[:count]

    _, sources, total = fit(*boxes)
    slope = np.gradient(kelvin) / np.minimum(np.gradient(volts), -1e-12)
    typical = np.maximum(np.median(total), np.median(total / slope**2) * slope**2)
    runs, found = label(sources @ boxes > _NOISIER * np.maximum(typical, given))
    if not found:
        return []
    # Backward elimination: each must gain its penalty, given the others.
    groups = [runs == run for run in range(1, found + 1)]
    cost, sources, _ = fit(*groups)
    for group in list(groups):
        others = [other for other in groups if other is not group]
        without, remaining, _ = fit(*others)
        if without - cost < PENALTY:
            groups, cost, sources = others, without, remaining
    # The spline can pass through a few noisy points, so a stretch grows unless that fits worse.
    for at, side in product(range(len(groups)), (-1, 1)):
        while (box := judged & (number == number[groups[at]][::-side][0] + side)).any():
            wider = [*groups[:at], groups[at] | box, *groups[at + 1 :]]
            if np.any(groups, axis=0)[box].any() or (trial := fit(*wider))[0] > cost + PENALTY:
                break
            groups, (cost, sources, _) = wider, trial
    return [own * group for group, own in zip(groups, sources, strict=True)]


def wrong_ends(points: CurvePoints) -> Array:
    """For each end point that the others contradict, by how much [K]. Zero for all other points."""
    miss, ends = np.zeros(count := len(points.voltage)), np.array([0, -1])
    if not (judged := _judged(points)[ends]).any():
        return miss
    fit, volts = smooth(_without_ends(points)), points.voltage[ends]
    residual = points.temperature[ends] - fit.spline.temperature(volts)
    variance = fit.posterior(volts) ** 2 + np.maximum(
        fit.variance[[1, count - 2]], points.known[ends]
    )
    limit = np.sqrt(outlier_limit(np.ones(2), np.full(2, count)) * variance) * [
        _COLD_END_WIDENING,
        1,
    ]
    miss[ends] = residual * (judged & (np.abs(residual) > np.maximum(limit, _SMALLEST_WRONG_END)))
    return miss


def _without_ends(points: CurvePoints) -> CurvePoints:
    """With next to no weight on an end that can be judged."""
    known, ends = points.known.copy(), [0, -1]
    known[ends] += _judged(points)[ends] * points.temperature[ends] ** 2
    return points._replace(known=known)


def _judged(points: CurvePoints) -> Mask:
    """The points at which the curve is known to be smooth on the scale of their spacing."""
    kelvin, volts, *_ = points
    gaps = np.diff(np.log(kelvin))
    dense = np.maximum(np.append(gaps, 0), np.append(0, gaps)) < _WIDEST_STEP
    off_knee = (kelvin < _KNEE[0]) | (kelvin > _KNEE[1])
    return np.asarray(dense & off_knee & (volts > _LEVELS_OFF) & (len(kelvin) >= FEW_POINTS))


def kink(temperature: Array, voltage: Array) -> tuple[float, float] | None:
    """The temperatures between which the points are far rougher than to either side, if any."""
    if len(voltage) < FEW_POINTS - 1:
        return None
    runs, low, high = scatter(temperature, voltage), temperature[:-4], temperature[4:]
    widths, floor = high - low, max(resolution(voltage) / 2, 1e-7)
    large = runs * widths > _SMALLEST_KINK * np.abs(voltage[:-4] - voltage[4:])
    ratios = np.zeros(len(runs))
    off_knee = (high < _KNEE[0]) | (low > _KNEE[1])
    for at in np.flatnonzero(large & off_knee & (voltage[4:] > _LEVELS_OFF)):
        around = slice(max(at - 12, 0), max(at - 4, 0)), slice(at + 5, at + 13)
        if sides := [side for side in around if len(runs[side]) >= 3]:
            usual = max(np.median(runs[side]) for side in sides)
            wider = max(widths[at] / max(widths[side].max() for side in sides), 1)
            # Scatter grows with the spacing: noise not at all, and a curve's as the fourth power.
            ratios[at] = runs[at] / max(usual * wider**2, floor)
    worst = ratios.argmax()
    return (float(low[worst]), float(high[worst])) if ratios[worst] > _KINK_RATIO else None
