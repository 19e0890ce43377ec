"""The kind of junction, and the laws that are weighed for each kind."""

from dataclasses import dataclass, replace

import numpy as np

from pnlab.extract.cv.averaging import WeightedFit, fit_each, weigh
from pnlab.extract.cv.laws import LOG_K, CvCurve, CvLaw, LawFit, M
from pnlab.extract.cv.regions import Extent
from pnlab.extract.cv.sample import CvSample

_ASYMMETRIES = np.geomspace(2.0, 1e9, 220)
"""The heavier doping over the lighter, when the heavier is unknown. A detector's reaches 1e8."""
_USUAL_DOPING = 1e15
"""The lightest that is allowed for when, with no area, the doping is unknown too."""
_RATIOS_TRIED = 15
_SPILLING = 0.65
"""The prior probability that the ratio is one of these, and the line not quite straight."""
_HEAVIEST_DOPING = 2e20
_NAMED = {0.5: "abrupt", 1 / 3: "graded"}
_NEAR = 0.045
"""A grading coefficient this close to 1/2 or 1/3 takes that name."""
_RULED_OUT = 0.99
"""The probability of a free m at which exactly 1/2 or 1/3 is given up."""


@dataclass(frozen=True, eq=False)
class Grading:
    name: str
    candidates: list[WeightedFit]
    """The laws of the named kind, or the free power law if the curve rules those out."""
    free: list[WeightedFit]
    """The likeliest of them with m set free."""
    extent: Extent
    doubt: str | None
    """Another kind that the curve does not rule out."""

    @property
    def m_is_free(self) -> bool:
        return self.candidates[0].fit.law.m is None


def grade(curve: CvCurve, sample: CvSample, extent: Extent) -> Grading:
    """Part of a curve is offered only the laws for which it was chosen."""
    if extent == "roughly":
        candidates = weigh(fit_each({CvLaw(None): 1.0}, curve), curve)
        return Grading(_name(candidates[0].fit), candidates, candidates, extent, None)
    abrupt = _abrupt_fits(curve, sample)
    if extent == "straight stretch":
        candidates = weigh([pair for pair in abrupt if not pair[0].law.stray], curve)
        return Grading("abrupt", candidates, [], extent, None)
    cored = CvLaw(1 / 3, graded_core=True, thermal=sample.thermal)
    graded = fit_each({cored: 0.2, CvLaw(1 / 3): 0.05}, curve)
    power = fit_each({CvLaw(None): 0.25}, curve) if extent == "whole" else []
    everything = weigh(abrupt + graded + power, curve)
    odds: dict[str, float] = {}
    for each in everything:
        odds[_name(each.fit)] = odds.get(_name(each.fit), 0.0) + each.probability
    name, *others = sorted(odds, key=lambda kind: -odds[kind])
    doubt = others[0] if others and odds[others[0]] > 0.15 else None

    free = [each for each in everything if each.fit.law.m is None]
    share = sum(each.probability for each in free)
    if name not in _NAMED.values() or share > _RULED_OUT:
        candidates = weigh(power, curve)
        return Grading(name, candidates, candidates, extent, doubt)
    if doubt is None and share > 0.5:
        doubt = f"a doping that drifts with depth (m = {free[0].fit.parameters[M]:.2f})"
    candidates = weigh(abrupt if name == "abrupt" else graded, curve)
    return Grading(name, candidates, _freed(candidates, curve), extent, doubt)


def _freed(candidates: list[WeightedFit], curve: CvCurve) -> list[WeightedFit]:
    best = candidates[0].fit
    fits = fit_each({replace(best.law, m=None, stray=False): 1.0}, curve, best.parameters)
    if sum(each.probability for each in candidates if each.fit.law.stray) > 0.95:
        fits = [pair for pair in fits if pair[0].law.stray]
    return weigh(fits, curve) if fits else []


def _name(fit: LawFit) -> str:
    m = fit.parameters[M]
    for named, name in _NAMED.items():
        if abs(m - named) < _NEAR:
            return name
    return "hyperabrupt" if m > 0.5 else "non-uniform"


def _abrupt_fits(curve: CvCurve, sample: CvSample) -> list[tuple[LawFit, float]]:
    """The straight line of the depletion approximation, and the spill-over that could bend it."""
    line = fit_each({CvLaw(0.5): 1 - _SPILLING}, curve)
    if sample.schottky:
        return line
    best = weigh(line, curve)[0]
    most = _HEAVIEST_DOPING / _USUAL_DOPING
    if sample.area is not None:
        doping = _doping(best, sample)
        if sample.NA is not None and doping < sample.NA / 2:
            # The line stays in, against long odds, for a junction that is not as it was told.
            return _known_spill(best, curve, sample) + [(fit, 0.001) for fit, _ in line]
        most = _HEAVIEST_DOPING / doping
        # With the p side the lighter, the doping only limits how heavy the n side can be.
        highest = doping * (1.03 + 6 * best.stderr(LOG_K))
        if sample.NA is not None and highest < sample.NA:
            most = highest / (sample.NA - highest)
    ratios = _ASYMMETRIES[max(most, _ASYMMETRIES[0]) >= _ASYMMETRIES]

    def spilling(first: int, stop: int) -> list[tuple[LawFit, float]]:
        stride = -(-(stop - first) // _RATIOS_TRIED)
        step = stride * float(np.log(_ASYMMETRIES[1] / _ASYMMETRIES[0]))
        laws = [
            CvLaw(0.5, asymmetry=ratio, step=step, thermal=sample.thermal)
            for ratio in ratios[first + stride // 2 : stop : stride].tolist()
        ]
        prior = _SPILLING * stride / len(ratios)
        return fit_each(dict.fromkeys(laws, prior), curve, best.fit.parameters)

    fits = spilling(0, len(ratios))
    likely = [each.fit.law.asymmetry or 0.0 for each in weigh(line + fits, curve)]
    margin = len(ratios) // _RATIOS_TRIED + 1
    first, stop = np.searchsorted(ratios, [min(likely), max(likely)]) + np.array([-margin, margin])
    first, stop = max(int(first), 0), min(int(stop), len(ratios))
    # Clean readings place the ratio more finely than the first steps do.
    return line + (spilling(first, stop) if stop - first < len(ratios) / 2 else fits)


def _known_spill(best: WeightedFit, curve: CvCurve, sample: CvSample) -> list[tuple[LawFit, float]]:
    assert sample.NA is not None
    # Twice, because the ratio needs the doping, which the line has a few percent wrong.
    for _ in range(2):
        ratio = max(sample.NA / _doping(best, sample) - 1, 1.0)
        law = CvLaw(0.5, asymmetry=ratio, thermal=sample.thermal)
        fits = fit_each({law: 1.0}, curve, best.fit.parameters)
        best = weigh(fits, curve)[0]
    return fits


def _doping(candidate: WeightedFit, sample: CvSample) -> float:
    return sample.doping_factor * float(np.exp(2 * candidate.fit.parameters[LOG_K]))
