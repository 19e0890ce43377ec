"""Weighs the laws that could have given a curve, and averages what they say.

A stray capacitance, spill-over and a grading of the doping all bend 1/C² alike. Choosing one
law and quoting its error alone would hide the others, so each keeps its probability (Bayesian
model averaging, with Laplace's approximation for the evidence).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr

from pnlab.core.arrays import Array
from pnlab.core.result import Parameter
from pnlab.extract.cv.laws import STRAY, CvCurve, CvLaw, LawFit, M, fit_law
from pnlab.extract.cv.regions import is_physical
from pnlab.extract.cv.scatter import FINEST_NOISE, redundancy

_NEGLIGIBLE = 0.003
_LAW_ERROR = 5e-5
"""Relative. A misfit this small says nothing against a law."""


@dataclass(frozen=True, eq=False)
class WeightedFit:
    fit: LawFit
    probability: float
    noise: float
    """The standard deviation of the residuals, widened if they are not independent."""

    def stderr(self, place: int) -> float:
        return self.noise * float(np.sqrt(self.fit.spread[place, place]))


@dataclass(frozen=True)
class Estimate:
    """The median over the candidates, the rms distance from it, and the central 95%."""

    value: float
    stderr: float
    low: float
    high: float

    def parameter(self, unit: str, note: str | None = None) -> Parameter:
        return Parameter(self.value, self.stderr, unit, (self.low, self.high), note=note)

    def widened(self, reach: float) -> "Estimate":
        """With an interval that goes at least `reach` to each side."""
        low, high = min(self.low, self.value - reach), max(self.high, self.value + reach)
        return Estimate(self.value, max(self.stderr, reach / 2), low, high)

    def exponential(self, factor: float) -> "Estimate":
        """Of factor·exp(this)."""
        value, low, high = factor * np.exp(np.clip([self.value, self.low, self.high], -300, 300))
        return Estimate(float(value), float(value * self.stderr), float(low), float(high))


def fit_each(
    priors: Mapping[CvLaw, float], curve: CvCurve, start: Array | None = None
) -> list[tuple[LawFit, float]]:
    """Each law without and with a stray, where the curve can hold it, and its prior."""
    fits = []
    for law, prior in priors.items():
        for variant in (law, replace(law, stray=True)):
            if len(curve) >= len(variant.free) + (3 if variant.stray else 1):
                fits.append((fit_law(variant, curve, start), prior))
    return fits


def weigh(fits: Sequence[tuple[LawFit, float]], curve: CvCurve) -> list[WeightedFit]:
    """The candidates that matter, the most probable first."""
    physical = [(fit, prior) for fit, prior in fits if is_physical(fit, curve)]
    fits = physical or [(fit, prior) for fit, prior in fits if not fit.law.stray] or fits
    closest = min((fit for fit, _ in fits), key=lambda fit: fit.rms)
    repeats = redundancy(closest.residual)
    candidates = [
        WeightedFit(fit, prior, max(fit.rms, FINEST_NOISE) * np.sqrt(repeats))
        for fit, prior in fits
    ]
    candidates = [each for each in candidates if _is_separable(each, curve)] or candidates[:1]
    independent = max(len(curve) / repeats - 2, 1)
    if closest.rms < _LAW_ERROR:
        # More readings do not average the laws' own error away.
        independent = min(independent, 20)
    evidence = np.array([_log_evidence(each, curve, independent) for each in candidates])
    weights = np.exp(evidence - evidence.max())
    weights[weights < _NEGLIGIBLE] = 0.0
    weights /= weights.sum()
    return [
        replace(candidates[i], probability=float(weights[i]))
        for i in np.argsort(-weights)
        if weights[i]
    ]


def _is_separable(candidate: WeightedFit, curve: CvCurve) -> bool:
    return candidate.stderr(STRAY) < 0.25 * curve.capacitance.min() and (
        candidate.stderr(M) < 0.07 * candidate.fit.parameters[M] or not candidate.fit.law.stray
    )


def _log_evidence(candidate: WeightedFit, curve: CvCurve, independent: float) -> float:
    fit = candidate.fit
    evidence = np.log(candidate.probability)
    evidence -= independent / 2 * np.log(fit.squares / len(curve) + _LAW_ERROR**2)
    smallest = curve.capacitance.min()
    # The centre and the half-width of a Cauchy prior on each optional parameter.
    priors = {STRAY: (0.08 * smallest, 0.12 * smallest), M: (0.5, 0.3)}
    optional = [place for place in priors if place in fit.law.free]
    for place in optional:
        centre, width = priors[place]
        width = np.hypot(width, candidate.stderr(place))
        evidence += np.log(width / np.pi / (width**2 + (fit.parameters[place] - centre) ** 2))
    covariance = candidate.noise**2 * fit.spread[np.ix_(optional, optional)]
    return float(evidence + np.linalg.slogdet(2 * np.pi * covariance)[1] / 2)


def refit_each(candidates: Sequence[WeightedFit], curve: CvCurve) -> list[WeightedFit]:
    def again(fit: LawFit) -> LawFit:
        # From one start alone, the fit can stall in the valley between m and the stray.
        tries = (fit_law(fit.law, curve, start) for start in (None, fit.parameters))
        return min(tries, key=lambda tried: tried.squares)

    return [replace(each, fit=again(each.fit)) for each in candidates]


def average(
    candidates: Sequence[WeightedFit],
    quantity: Callable[[CvLaw, Array], float],
    blur: Callable[[CvLaw], float] = lambda law: 0.0,
) -> Estimate:
    """Of `quantity`(law, parameters). `blur` is its standard uncertainty within one law."""
    centres, widths = np.array([_propagate(each, quantity) for each in candidates]).T
    widths = np.hypot(widths, [blur(each.fit.law) for each in candidates])
    widths = np.maximum(widths, 1e-9 * np.abs(centres).max() + 1e-40)
    weights = np.array([each.probability for each in candidates])
    weights /= weights.sum()
    freedom = np.array([max(each.fit.freedom, 1) for each in candidates])
    ends = (centres - 20 * widths).min(), (centres + 20 * widths).max()

    def quantile(share: float) -> float:
        def excess(value: float) -> float:
            return float(weights @ stdtr(freedom, (value - centres) / widths)) - share

        return float(brentq(excess, *ends, xtol=1e-7 * widths.min(), maxiter=200))

    median = quantile(0.5)
    stderr = float(np.sqrt(weights @ (widths**2 + (centres - median) ** 2)))
    return Estimate(median, stderr, quantile(0.025), quantile(0.975))


def _propagate(
    candidate: WeightedFit, quantity: Callable[[CvLaw, Array], float]
) -> tuple[float, float]:
    fit = candidate.fit
    value, gradient = quantity(fit.law, fit.parameters), np.zeros(4)
    for place in fit.law.free:
        moved = fit.parameters.copy()
        step = min(1e-6 * float(np.sqrt(fit.spread[place, place])), 1e-4)
        moved[place] += step
        gradient[place] = (quantity(fit.law, moved) - value) / step
    return value, candidate.noise * float(np.sqrt(abs(gradient @ fit.spread @ gradient)))
