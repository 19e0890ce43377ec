"""Which readings follow one junction law, and where the capacitance levels off."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.cv.laws import STRAY, V0, CvCurve, CvLaw, LawFit, M, fit_law
from pnlab.extract.cv.readings import WIDEST_GAP
from pnlab.extract.cv.scatter import is_random

_EXACT = 3e-4
"""A relative rms misfit that counts as none."""
_CLOSE = 6e-3
"""One that a real junction, never quite uniform, may leave."""
_ROUGH = 0.05
_FEWEST = 6
_GROWTH_STEPS = 6

Extent = Literal["whole", "part", "straight stretch", "roughly"]
"""A law holds throughout; or until something else sets in; or 1/C² is nearly straight for a
while; or a power law only sketches the curve."""


@dataclass(frozen=True, eq=False)
class Region:
    """The readings `start:stop` of a curve, and the fit that showed them to follow a law."""

    start: int
    stop: int
    fit: LawFit
    extent: Extent = "whole"

    @property
    def readings(self) -> slice:
        return slice(self.start, self.stop)


@dataclass(frozen=True)
class Knee:
    """The readings whose two lines in 1/C² cross at full depletion."""

    rise: slice
    plateau: slice
    first_depleted: int


def reverse_start(voltage: Array) -> int:
    """The index of the first reading that is safe from forward conduction."""
    forward = int(np.sum(voltage > 0.01))
    return forward if len(voltage) - forward >= _FEWEST else max(len(voltage) - 2 * _FEWEST, 0)


def smooth_residual(curve: CvCurve) -> Array:
    """The residuals of a law flexible enough to leave mostly noise."""
    return fit_law(CvLaw(None, stray=len(curve) >= _FEWEST), curve).residual


def find_region(curve: CvCurve, noise: float, thermal: float) -> tuple[Region | None, Knee | None]:
    """Reverse bias first, whole if it can be, then as far beyond as the readings agree."""
    start = reverse_start(curve.voltage)
    whole = Region(start, len(curve), _best_fit(curve[start:], thermal, any_grading=True))
    if _is_exact(whole.fit, noise):
        return _grown(whole, curve, thermal), None
    knee = _find_knee(curve, start)
    if knee is not None:
        curve = curve[: knee.first_depleted]
        if len(curve) - start < 4:
            return None, knee
        whole = Region(start, len(curve), _best_fit(curve[start:], thermal, any_grading=True))
    region = _choose(whole, curve, thermal, noise)
    return region and _grown(region, curve, thermal), knee


def _choose(whole: Region, curve: CvCurve, thermal: float, noise: float) -> Region | None:
    if _is_exact(whole.fit, noise):
        return whole
    windows = _windows(curve, whole.start)
    for start, stop in windows:
        if not 0.5 <= (stop - start) / len(whole.fit.residual) < 1:
            continue
        part = Region(start, stop, _best_fit(curve[start:stop], thermal, any_grading=False), "part")
        fits = _is_exact(part.fit, noise) and is_physical(part.fit, curve[start:stop])
        if fits and _starts_at_junction(part.fit, curve) and _is_cut_off(part, whole, curve, noise):
            return part
    tolerance = max(_CLOSE, 1.5 * noise)
    if whole.fit.rms < tolerance:
        return whole
    for start, stop in windows:
        if curve.capacitance[start] > 1.25 * curve.capacitance[stop - 1]:
            line = fit_law(CvLaw(0.5), curve[start:stop])
            if line.rms < max(_CLOSE / 3, 1.2 * noise) and _starts_at_junction(line, curve):
                return Region(start, stop, line, "straight stretch")
    tunes = curve.capacitance[whole.start] > 2 * curve.capacitance[-1]
    if tunes and whole.fit.parameters[M] > 0.6 and whole.fit.rms < _ROUGH:
        return replace(whole, extent="roughly")
    return None


def _best_fit(curve: CvCurve, thermal: float, any_grading: bool) -> LawFit:
    stray = len(curve) >= _FEWEST
    laws = [
        CvLaw(0.5, stray),
        CvLaw(0.5, stray, 1e3, thermal=thermal),
        CvLaw(1 / 3, stray),
    ]
    laws += [CvLaw(None), CvLaw(None, stray)] if any_grading else []
    fits = [fit_law(law, curve) for law in laws]
    return min(fits, key=lambda fit: (not is_physical(fit, curve), fit.rms))


def is_physical(fit: LawFit, curve: CvCurve) -> bool:
    """Whether the stray could be a fixture's, or an open correction's error, and m a doping's."""
    stray, stderr = fit.parameters[STRAY], fit.rms * np.sqrt(fit.spread[STRAY, STRAY])
    # With m free, a negative stray would stand in for any shape of doping.
    least = -2 * stderr if fit.law.m is None else -0.2 * curve.capacitance.min()
    return bool(least <= stray < curve.least and 0.05 < fit.parameters[M] < 6)


def highest_intercept(curve: CvCurve) -> float:
    """Volts: the widest band gap, or what passes for zero on the scale of a detector's sweep."""
    return max(WIDEST_GAP, 0.02 * float(np.ptp(curve.voltage)))


def _starts_at_junction(fit: LawFit, curve: CvCurve) -> bool:
    intercept, stderr = fit.parameters[V0], fit.rms * np.sqrt(fit.spread[V0, V0])
    # With a stray to bend it, a law can follow any rounded stretch, from an intercept below zero.
    lowest = -3 * stderr if fit.law.stray else -np.inf
    return bool(lowest < intercept < highest_intercept(curve))


def _is_exact(fit: LawFit, noise: float) -> bool:
    return fit.rms < _EXACT or (is_random(fit.residual) and fit.rms < max(2.5 * noise, _CLOSE))


def _is_cut_off(part: Region, whole: Region, curve: CvCurve, noise: float) -> bool:
    """Whether something sets in beyond `part`, where a gentle curve would only drift away."""
    beyond = curve[np.r_[whole.start : part.start, part.stop : whole.stop]]
    departure = np.abs(part.fit.capacitance(beyond.voltage) / beyond.capacitance - 1).max()
    clearly_better = part.fit.rms < whole.fit.rms / 1.5
    return bool(clearly_better and departure > max(6 * noise, 0.01))


def _windows(curve: CvCurve, first: int) -> list[tuple[int, int]]:
    """Stretches of the curve, those that hold the most readings and span the most depth first."""
    count = len(curve) - first
    trims = np.unique(np.r_[0:4, np.linspace(0, count, 13).astype(int)])
    windows = [
        (first + int(near), len(curve) - int(far))
        for near in trims
        for far in trims
        if count - near - far >= _FEWEST
    ]
    depth = -np.log(curve.capacitance)
    return sorted(windows, key=lambda w: (w[0] - w[1]) * (depth[w[1] - 1] - depth[w[0]]))


def _grown(region: Region, curve: CvCurve, thermal: float) -> Region:
    """`region` with the readings on each side that its law foretells, refitted as it grows."""
    fit, start, stop = region.fit, region.start, region.stop
    for _ in range(_GROWTH_STEPS):
        with np.errstate(all="ignore"):
            leverage = fit.leverage(curve)
            excess = (curve.capacitance - fit.capacitance(curve.voltage)) / curve.scale
            agrees = np.abs(excess) < 3.5 * max(fit.rms, _EXACT / 3) * np.sqrt(1 + leverage)
        # Close to flat band, injected carriers add a capacitance of their own.
        agrees &= curve.voltage < fit.parameters[V0] - 10 * thermal
        # Where the law foretells little, agreement proves nothing until it is refitted nearer.
        foretold = agrees & (leverage < 50)
        start, stop = start - _run(foretold[:start][::-1]), stop + _run(foretold[stop:])
        if not (agrees[:start][-1:].any() or agrees[stop:][:1].any()):
            break
        fit = fit_law(fit.law, curve[start:stop], fit.parameters)
    # Short of an end, half of the growth is given back, as a margin for the onset of what ended it.
    return replace(
        region,
        start=start and region.start - (region.start - start) // 2,
        stop=stop if stop == len(curve) else (region.stop + stop) // 2,
    )


def _run(agrees: np.ndarray) -> int:
    """How many agree before the first that does not."""
    return len(agrees) if agrees.all() else int(np.argmin(agrees))


def _find_knee(curve: CvCurve, start: int) -> Knee | None:
    count = len(curve)
    level = np.median(curve.capacitance[-max(3, count // 20) :])
    height = (level / curve.capacitance) ** 2
    below = np.flatnonzero(height < 0.85)
    if len(below) < 2 or below[-1] < start:
        return None
    stop = int(below[-1]) + 1
    lower = np.flatnonzero(height[:stop] < 0.4)
    rise = slice(min(int(lower[-1]) + 1 if len(lower) else start, stop - 2), stop)
    if np.ptp(curve.voltage[rise]) == 0:
        return None
    steep = np.polyfit(curve.voltage[rise], height[rise], 1)
    first = int(np.sum(np.polyval(steep, curve.voltage) < 1))
    plateau = slice(first + (count - first) // 3, count)
    if steep[0] >= 0 or len(np.unique(curve.voltage[plateau])) < 3:
        return None
    flat = np.polyfit(curve.voltage[plateau], height[plateau], 1)
    if abs(flat[0]) > 0.15 * abs(steep[0]):
        return None
    depleted = np.polyval(steep, curve.voltage) >= np.polyval(flat, curve.voltage)
    return Knee(rise, plateau, int(np.sum(~depleted)))
