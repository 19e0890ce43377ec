"""The doping against depth, from the local slope of 1/C², with its error band."""

from typing import Any

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.cv.readings import CvCurve
from pnlab.extract.cv.sample import CvSample
from pnlab.theory.depletion import debye_length

_MOST_POINTS = 200
_HALF_WIDTHS = (1, 2, 3, 5, 8, 12, 18, 27, 40)
_GOOD_ENOUGH = 0.02
"""The relative error of a slope at which its window stops widening."""
_DEBYE_LENGTHS = 3
"""A layer thinner than this many has no sharp edge, so its depth and doping are blurred."""


def doping_profile(
    curve: CvCurve, noise: Array, stray: tuple[float, float, float], sample: CvSample
) -> dict[str, Any]:
    """Arrays of one length in V, cm and cm^-3. With no area, they are those of 1 cm².

    `noise` is each reading's, as a part of it. `stray` is the one [F] to take off, and the ends
    of its 95% interval. `stderr` is from the noise; the band from `low` to `high` holds both.
    """
    clear = curve.capacitance > stray[0]
    voltage, height, sigma = _heights(curve[clear], noise[clear], stray[0])
    slope, stderr = _local_slopes(-voltage, height, sigma)
    keep = slope > 2 * stderr
    doping, error = sample.doping_factor / slope[keep], stderr[keep] / slope[keep]
    depth = sample.permittivity * (sample.area or 1.0) * np.sqrt(height[keep])
    debye = debye_length(doping, sample.temperature, sample.permittivity)
    # N goes as C³ over dC/dV, and a stray changes only C.
    more, less = (
        3 * np.log(np.maximum(1 - (end - stray[0]) * np.sqrt(height[keep]), 0.01))
        for end in stray[1:]
    )
    return {
        "depth": depth,
        "N": doping,
        "stderr": doping * error,
        "low": doping * np.exp(-np.hypot(1.96 * error, less)),
        "high": doping * np.exp(np.hypot(1.96 * error, more)),
        "debye_length": debye,
        "resolved": depth > _DEBYE_LENGTHS * debye,
        "voltage": voltage[keep],
    }


def variation(profile: dict[str, Any]) -> float:
    """The standard deviation of ln N over depth, less what the noise accounts for."""
    if len(profile["N"]) < 3 or not (weights := np.abs(np.gradient(profile["depth"]))).any():
        return 0.0
    total = np.cov(np.log(profile["N"]), aweights=weights, ddof=0)
    noise = np.average((profile["stderr"] / profile["N"]) ** 2, weights=weights)
    return float(np.sqrt(max(total - noise, 0.0)))


def falls_steeply(profile: dict[str, Any]) -> bool:
    """Whether the doping is four times lower somewhere that is at least twice as deep."""
    # The slope at the first point is extrapolated, and too unsure to name a junction by.
    depth, doping, stderr = (profile[name][1:] for name in ("depth", "N", "stderr"))
    thinner = (doping - 2 * stderr)[:, None] > 4 * (doping + 2 * stderr)
    return bool(np.any(thinner & (2 * depth[:, None] < depth)))


def _heights(curve: CvCurve, noise: Array, stray: float) -> tuple[Array, Array, Array]:
    """V, 1/C² and its noise, with repeats averaged and a long sweep gathered into bins."""
    _, place = np.unique(-curve.voltage, return_inverse=True)
    bins = place // (place.max(initial=0) // _MOST_POINTS + 1)
    counts = np.bincount(bins)
    junction = curve.capacitance - stray
    voltage, height, sigma = (
        np.bincount(bins, values) / counts
        for values in (curve.voltage, junction**-2, 2 * noise * curve.capacitance / junction**3)
    )
    return voltage, height, sigma / np.sqrt(counts)


def _local_slopes(bias: Array, height: Array, sigma: Array) -> tuple[Array, Array]:
    """Each from a parabola over a window that widens until the slope is precise, or until it
    disagrees with a narrower window's, as it does at a step in the doping."""
    count = len(bias)
    slope, stderr = np.zeros(count), np.full(count, np.inf)
    if count == 2:
        return slope + np.diff(height) / np.diff(bias), slope + np.hypot(*sigma) / np.diff(bias)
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
