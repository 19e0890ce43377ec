"""The doping against depth, from the local slope of 1/C², and the full-depletion voltage."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from pnlab.core.arrays import Array
from pnlab.core.result import Parameter
from pnlab.extract.cv.laws import CvCurve, LawFit
from pnlab.extract.cv.regions import Knee
from pnlab.extract.cv.sample import CvSample
from pnlab.theory.depletion import debye_length

_MOST_POINTS = 200
_HALF_WIDTHS = (1, 2, 3, 5, 8, 12, 18, 27, 40)
_GOOD_ENOUGH = 0.02
"""The relative error of a slope at which its window stops widening."""
_DEBYE_LENGTHS = 3
"""A layer thinner than this many has no sharp edge, so its depth and doping are blurred."""


def doping_profile(curve: CvCurve, noise: float, stray: float, sample: CvSample) -> dict[str, Any]:
    """Arrays of one length in V, cm and cm^-3. With no area, they are those of 1 cm²."""
    voltage, height, sigma = _heights(curve, noise, stray)
    slope, stderr = _local_slopes(-voltage, height, sigma)
    keep = slope > 2 * stderr
    doping = sample.doping_factor / slope[keep]
    depth = sample.permittivity * (sample.area or 1.0) * np.sqrt(height[keep])
    debye = debye_length(doping, sample.temperature, sample.permittivity)
    return {
        "depth": depth,
        "N": doping,
        "stderr": doping * stderr[keep] / slope[keep],
        "debye_length": debye,
        "resolved": depth > _DEBYE_LENGTHS * debye,
        "voltage": voltage[keep],
    }


def falls_steeply(profile: dict[str, Any]) -> bool:
    """Whether the doping is four times lower somewhere that is at least twice as deep."""
    # The slope at the first point is extrapolated, and too unsure to name a junction by.
    depth, doping, stderr = (profile[name][1:] for name in ("depth", "N", "stderr"))
    thinner = (doping - 2 * stderr)[:, None] > 4 * (doping + 2 * stderr)
    return bool(np.any(thinner & (2 * depth[:, None] < depth)))


def _heights(curve: CvCurve, noise: float, stray: float) -> tuple[Array, Array, Array]:
    """V, 1/C² and its noise, with repeats averaged and a long sweep gathered into bins."""
    curve = curve[curve.capacitance > stray]
    _, place = np.unique(-curve.voltage, return_inverse=True)
    bins = place // (place.max(initial=0) // _MOST_POINTS + 1)
    counts = np.bincount(bins)
    junction = curve.capacitance - stray
    voltage, height, sigma = (
        np.bincount(bins, values) / counts
        for values in (curve.voltage, junction**-2, 2 * noise * curve.scale / junction**3)
    )
    return voltage, height, sigma / np.sqrt(counts)


def _local_slopes(bias: Array, height: Array, sigma: Array) -> tuple[Array, Array]:
    """Each from a parabola over a window that widens until the slope is precise, or until it
    disagrees with a narrower window's, as it does at a step in the doping."""
    count = len(bias)
    slope, stderr = np.zeros(count), np.full(count, np.inf)
    low, high, widening = -stderr, stderr.copy(), np.ones(count, dtype=bool)
    for half in _HALF_WIDTHS:
        if 2 * half + 1 > count or not widening.any():
            break
        first = np.clip(np.arange(count) - half, 0, count - 2 * half - 1)
        window = first[:, None] + np.arange(2 * half + 1)
        offset = bias[window] - bias[:, None]
        reach = np.abs(offset).max(axis=1)
        design = (offset / reach[:, None])[..., None] ** np.arange(3) / sigma[window][..., None]
        weights = np.linalg.pinv(design)[:, 1] / reach[:, None]
        wider = np.sum(weights * height[window] / sigma[window], axis=1)
        error = np.linalg.norm(weights, axis=1)
        low, high = np.maximum(low, wider - 2.5 * error), np.minimum(high, wider + 2.5 * error)
        widening &= low <= high
        slope[widening], stderr[widening] = wider[widening], error[widening]
        widening &= error > _GOOD_ENOUGH * np.abs(wider)
    return slope, stderr


def full_depletion(curve: CvCurve, knee: Knee, noise: float, law: LawFit | None) -> Parameter:
    """Where the plateau of 1/C² meets the rise: `law` if one holds up to there, else a line."""
    size = curve.capacitance[-1]
    height = (size / curve.capacitance) ** 2
    sigma = 2 * noise * height * curve.scale / curve.capacitance
    flat, flat_covariance = _line(curve.voltage, height, sigma, knee.plateau)
    steep, steep_covariance = _line(curve.voltage, height, sigma, knee.rise)
    crossing = float((flat[1] - steep[1]) / (steep[0] - flat[0]))
    if law is not None:

        def gap(voltage: float) -> float:
            fitted = law.capacitance(np.array([voltage]))[0]
            return float((size / fitted) ** 2 - np.polyval(flat, voltage))

        ends = curve.voltage[-1], curve.voltage[knee.rise.start]
        if gap(ends[0]) * gap(ends[1]) < 0:
            crossing = float(brentq(gap, *ends))
    at = np.array([crossing, 1.0])
    stderr = float(np.sqrt(at @ (flat_covariance + steep_covariance) @ at) / (flat[0] - steep[0]))
    if law is None:
        # Two lines only stand in for a rounded knee, which the readings place within a step.
        step = curve.voltage[knee.first_depleted - 1] - curve.voltage[knee.first_depleted]
        stderr = float(np.hypot(stderr, step / np.sqrt(12)))
    interval = (-crossing - 1.96 * stderr, -crossing + 1.96 * stderr)
    return Parameter(-crossing, abs(stderr), "V", interval, note="the reverse bias, as a magnitude")


def _line(voltage: Array, height: Array, sigma: Array, part: slice) -> tuple[Array, Array]:
    """The slope and the intercept, and their covariance."""
    design = np.vander(voltage[part], 2) / sigma[part, None]
    inverse = np.linalg.pinv(design)
    line = inverse @ (height[part] / sigma[part])
    misfit = np.sum((design @ line - height[part] / sigma[part]) ** 2) / max(len(design) - 2, 1)
    return line, inverse @ inverse.T * max(misfit, 1.0)
