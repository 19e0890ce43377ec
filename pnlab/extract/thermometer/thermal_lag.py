"""The lag of the diode behind the reference, from a run that both heats and cools."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pnlab.core.arrays import MAD_TO_SIGMA, Array
from pnlab.extract.thermometer.binning import medians, pool
from pnlab.extract.thermometer.smoothing_spline import smooth

_MAX_STRETCHES = 8
_FEWEST_POINTS = 4


@dataclass(frozen=True, eq=False)
class ThermalLag:
    """Half the gap [K] between the heating and the cooling curve, at a few temperatures."""

    temperature: Array
    half_gap: Array
    significant: bool

    def at(self, temperature: Array) -> Array:
        return np.interp(temperature, self.temperature, self.half_gap)


def directions(temperature: Array) -> Array:
    """+1 for a reading taken while heating and -1 while cooling; 0 if the order is no sweep."""
    turns, extreme, heading = [0], 0, 0.0
    values, enough = temperature.tolist(), 0.1 * np.ptp(temperature)
    direction = np.zeros(len(values))
    for at, value in enumerate(values):
        step = value - values[extreme]
        if step * heading > 0:
            extreme = at
        elif abs(step) > enough:
            if heading:
                direction[turns[-1] : extreme + 1] = heading
                turns.append(extreme + 1)
            heading, extreme = float(np.sign(step)), at
    direction[turns[-1] :] = heading
    shuffled = len(values) < _FEWEST_POINTS * len(turns)
    return np.zeros(len(values)) if shuffled else direction


def find_lag(
    temperature: Array, voltage: Array, direction: Array, resolution: float
) -> ThermalLag | None:
    """The lag, or None unless heating and cooling overlap in temperature."""
    branches = []
    for chosen in (direction > 0, direction < 0):
        if not chosen.any():
            return None
        point = pool(temperature[chosen])
        branches.append((medians(temperature[chosen], point), medians(voltage[chosen], point)))
    if any(len(np.unique(v)) < 3 for _, v in branches):
        return None

    # Each branch's points are compared with the other branch's curve.
    places, gaps = [], []
    for sign, (t, v), other in zip((1, -1), branches, branches[::-1], strict=True):
        shared = (v >= other[1].min()) & (v <= other[1].max())
        places.append(t[shared])
        gaps.append(sign * (t - smooth(*other, resolution).spline.temperature(v))[shared] / 2)
    order = np.argsort(np.concatenate(places))
    place, gap = np.concatenate(places)[order], np.concatenate(gaps)[order]
    if len(gap) < _FEWEST_POINTS:
        return None

    edges = np.linspace(0, len(gap), min(max(len(gap) // 8, 1), _MAX_STRETCHES) + 1).astype(int)
    stretches = [slice(*ends) for ends in pairwise(edges)]
    centres = np.array([np.median(place[stretch]) for stretch in stretches])
    half_gap = np.array([np.median(gap[stretch]) for stretch in stretches])
    # In kelvin the noise follows the sensitivity, so each stretch is judged against its own.
    scatter = np.abs(gap - np.interp(place, centres, half_gap))
    floor = max(np.median(scatter), (resolution / np.ptp(voltage) / 4 + 1e-7) * np.ptp(temperature))
    noise = MAD_TO_SIGMA * np.maximum([np.median(scatter[part]) for part in stretches], floor)
    # The two branches' gaps are one set of differences seen twice, and a median costs π/2.
    sigmas = np.abs(half_gap) / (noise * np.sqrt(np.pi / np.diff(edges)))
    return ThermalLag(
        centres, half_gap, bool(np.linalg.norm(sigmas) > 4 + np.sqrt(len(sigmas)) + 40 / len(gap))
    )
