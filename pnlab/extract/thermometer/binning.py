"""Readings pooled into points, one for each temperature, and the scatter of those points.

Repeats at one set point share that set point's error, so they count as one point.
"""

from bisect import bisect_left

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pnlab.core.arrays import MAD_TO_SIGMA, Array, Mask
from pnlab.fitting.problem import Index

_MAX_POINTS = 300
_REPEATS = 6  # the most readings at one set point that are told from a slow ramp
_WINDOW = 5  # points in a fourth difference
_SPIKE_RATIO = 10  # times the roughness nearby
NOISE_SIGMAS = 8  # by which the voltage may turn back


def pool(temperature: Array, most: int = _MAX_POINTS) -> Index:
    """For each reading, the number of its point, from 0 at the cold end."""
    position = np.log(temperature)
    ordered = np.sort(position)
    starts = _pool_starts(ordered, np.ptp(ordered) / 1000)
    if len(starts) > most:
        starts = _pool_starts(ordered, np.ptp(ordered) / most)
    starts = starts[~_same_set_point(np.exp(starts))]
    return np.searchsorted(starts, position, side="right") - 1


def means(values: Array, point: Index, weight: Array | None = None) -> Array:
    sums = np.bincount(point, values if weight is None else values * weight)
    return np.asarray(sums / np.bincount(point, weight))


def medians(values: Array, point: Index) -> Array:
    order = np.argsort(values)
    order = order[np.argsort(point[order].astype(np.int16), kind="stable")]  # a radix sort
    ordered, counts = values[order], np.bincount(point)
    starts = np.cumsum(counts) - counts
    return np.asarray((ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2)


def resolution(values: Array, coarsest: int = 3) -> float:
    """The last decimal place that the readings use, or 0 if they were not rounded."""
    for step in 10.0 ** -np.arange(coarsest, 9):
        if np.all(np.abs(values / step - np.round(values / step)) < 1e-3):
            return float(step)
    return 0.0


def scatter(temperature: Array, voltage: Array) -> Array:
    """How far [V] each run of five points is from a cubic, scaled so that noise keeps its size."""
    runs = sliding_window_view(temperature, _WINDOW)
    weights = 1 / np.prod(runs[:, :, None] - runs[:, None, :] + np.eye(_WINDOW), axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    readings = sliding_window_view(voltage, _WINDOW)
    return np.asarray(np.abs(np.sum(weights * readings, axis=1)))


def local_noise(temperature: Array, voltage: Array) -> Array:
    """A cautious estimate [V] of each point's noise: the larger of overall and nearby scatter."""
    runs = scatter(temperature, voltage)
    nearby = [np.median(runs[max(at - 12, 0) : at + 9]) for at in range(len(voltage))]
    floor = max(resolution(voltage) / 2, 1e-6 * np.ptp(voltage))
    return np.asarray(np.maximum(MAD_TO_SIGMA * np.maximum(nearby, np.median(runs)), floor))


def spikes(temperature: Array, voltage: Array) -> list[int]:
    """Inner points without which the curve nearby is smooth. The knee stays sharp without any."""
    found: list[int] = []
    if len(voltage) < 2 * _WINDOW:
        return found
    noise, kept = local_noise(temperature, voltage), np.arange(len(voltage))
    while len(found) < len(voltage) // 10:
        t, v = temperature[kept], voltage[kept]
        runs, ratios = scatter(t, v), np.zeros(len(kept))
        for at in range(1, len(kept) - 1):
            first = max(at - _WINDOW + 1, 0)
            before = runs[first : at + 1].max()
            if before > _SPIKE_RATIO * noise[kept[at]]:
                others = np.r_[first:at, at + 1 : min(at + _WINDOW, len(kept))]
                ratios[at] = before / max(scatter(t[others], v[others]).max(), noise[kept[at]])
        if ratios.max() < _SPIKE_RATIO:
            break
        found.append(int(kept[ratios.argmax()]))
        kept = np.delete(kept, ratios.argmax())
    return found


def reversals(temperature: Array, voltage: Array) -> Mask:
    """Points that are far from the longest falling sequence of them."""
    tails: list[float] = []
    lengths = np.zeros(len(voltage), dtype=int)
    for at, value in enumerate((-voltage).tolist()):
        lengths[at] = bisect_left(tails, value)
        tails[lengths[at] : lengths[at] + 1] = [value]
    chain = [len(voltage)]
    for length in reversed(range(len(tails))):
        chain.insert(0, int(np.flatnonzero(lengths[: chain[0]] == length)[-1]))
    falling = np.interp(temperature, temperature[chain[:-1]], voltage[chain[:-1]])
    return np.abs(voltage - falling) > NOISE_SIGMAS * local_noise(temperature, voltage)


def _same_set_point(kelvin: Array) -> Mask:
    """Points that differ from the one before by noise only, judged by the steps around them."""
    gaps = np.diff(kelvin)
    padded = np.pad(gaps, _REPEATS, constant_values=np.inf)
    around = sliding_window_view(padded, _REPEATS).max(axis=1)
    before, after = around[: len(gaps)], around[_REPEATS + 1 :]
    small = gaps < np.minimum(0.05, 0.01 * kelvin[1:])
    isolated = (5 * gaps < np.minimum(before, after)) & (5 * gaps < gaps.max(initial=0.0))
    return np.concatenate([[False], small & isolated])


def _pool_starts(ordered: Array, width: float) -> Array:
    starts, at = [], 0
    while at < len(ordered):
        starts.append(ordered[at])
        at = int(np.searchsorted(ordered, ordered[at] + width, side="right"))
    return np.array(starts)
