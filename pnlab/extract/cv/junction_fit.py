"""The laws that are fitted to a sweep, the readings that they cover, and the kind of junction.

A stray capacitance and a doping that rises with depth bend 1/C² alike. So a stray is fitted only
where an ideal junction beside it follows the readings within their noise, and a linear rise does
not follow them better. Elsewhere a power law describes the curve, and the stray is undetermined.
"""

import logging
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pnlab.extract.cv.laws import EXPONENTS, LOG_K, STRAY, V0, CvLaw, M, kind_of
from pnlab.extract.cv.problem import CvProblem
from pnlab.extract.cv.readings import FEWEST_FOR_STRAY, CvCurve
from pnlab.extract.cv.sample import CvSample
from pnlab.fitting.averaging import Component, average, error, mixture
from pnlab.fitting.problem import Fit, Model
from pnlab.fitting.reweighting import fit_all, fit_weighted
from pnlab.fitting.selection import Selection, ranked

_NEAR = 0.045  # an exponent this close to 1/2 or 1/3 takes that name
_USUAL, _CONFIRMED = (-0.05, 0.25), 0.025
"""A stray outside these parts of the smallest capacitance is accepted only if m, fitted beside
it, is surely this close to the ideal: the steep doping of an implanted junction imitates one."""
_HEAVIEST_DOPING, _USUAL_DOPING = 2e20, 1e15  # cm^-3; the second stands in when there is no area
_RATIO_PARTS = 7
"""Spill-over is fitted in this many ranges of the doping ratio, as its likelihood is not normal."""
_SUDDEN = 0.03
"""A departure in ln C this large, a quarter further along the sweep, is a step and not a drift."""
_INJECTION = 10.0  # kT/q below V0: injected carriers add a capacitance of their own
_USUAL_FIXTURE = 1e-12  # F

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class JunctionFit:
    """The fits that describe the problem's curve, which is a stretch of the sweep."""

    problem: CvProblem
    name: str
    fits: list[tuple[float, Fit]]
    """With their weights, the best first."""
    freed: Fit | None
    """The best, with m free."""
    holds: bool
    """Whether the law follows the readings within their noise."""
    stray_limit: float | None = None
    """Where the stray is undetermined: the largest [F] that is allowed for, at 95%."""

    @property
    def best(self) -> Fit:
        return self.fits[0][1]

    @property
    def is_ideal(self) -> bool:
        return "power" not in self.best.model


def fit_junction(curve: CvCurve, sample: CvSample, smallest: float) -> JunctionFit | None:
    """Reverse bias first, up to any step in it; then the forward readings that agree."""
    first, stop = len(curve) - len(curve.reverse), len(curve)
    with np.errstate(all="ignore"):
        found = _fit(CvProblem(curve[first:], sample, smallest))
        if found and not found.holds and (count := _before_step(found.problem)):
            stop = first + count
            found = _fit(CvProblem(curve[first:stop], sample, smallest))
        if found and found.holds and (more := _agreeing(found, curve[:first][::-1])):
            found = _fit(CvProblem(curve[first - more : stop], sample, smallest))
    return found


def refit_junction(junction: JunctionFit, curve: CvCurve, sample: CvSample) -> JunctionFit:
    """The same laws and weights, fitted to another `curve` of as many readings."""
    old = junction.problem
    growth = float(np.median(curve.capacitance / old.curve.capacitance))
    problem = replace(old, curve=curve, sample=sample, smallest=old.smallest * growth)
    fits = [fit for _, fit in junction.fits] + ([junction.freed] if junction.freed else [])
    starts = np.array([fit.coefficients for fit in fits])
    starts[:, LOG_K] += np.log(growth)
    starts[:, STRAY] *= growth if sample.stray is None else 1.0
    starts[:, V0] += curve.voltage[0] - old.curve.voltage[0]
    rows = problem.bind([len(curve)] * len(fits), [fit.model for fit in fits])
    with np.errstate(all="ignore"):
        found = fit_weighted(rows, starts, np.sqrt([fit.precision for fit in fits]), 1e-9)
    fits = [
        replace(fit, coefficients=row, residual=residual)
        for fit, row, residual in zip(fits, *found[:2], strict=True)
    ]
    weighted = [(weight, fit) for (weight, _), fit in zip(junction.fits, fits, strict=False)]
    return replace(junction, problem=problem, fits=weighted, freed=junction.freed and fits[-1])


def _models(problem: CvProblem, *bases: set[str]) -> list[Model]:
    """Each without and with a stray, where one is to be fitted."""
    fitted = problem.sample.stray is None and len(problem.curve) >= FEWEST_FOR_STRAY
    return [frozenset(base | more) for base in bases for more in (set(), {"stray"})[: 1 + fitted]]


def _fit(problem: CvProblem) -> JunctionFit | None:
    models = _models(problem, {"abrupt"}, {"graded"}, {"graded", "graded core"}, {"power"})
    fits = fit_all(problem, [problem.start(model, len(problem.curve)) for model in models])
    if len(fits) < len(models):
        return None
    if not problem.sample.schottky:
        problem, spills = _with_spill_over(problem, [fit for fit in fits if "abrupt" in fit.model])
        fits += spills
    selection = ranked(problem, fits)
    if {"abrupt", "stray"} <= selection.best.model:
        sloped = [problem.extended(f, "slope") for f in fits if {"abrupt", "stray"} <= f.model]
        selection = ranked(problem, fits + fit_all(problem, sloped))
    best = selection.best
    if best.model & {"power", "slope"} or not problem.holds(best):
        return _non_uniform(problem, selection)
    name, freed = kind_of(best.model), None
    if len(problem.curve) > len(best.free) + 1:
        freed = next(iter(fit_all(problem, [problem.extended(best, "exponent")])), None)
    share = best.coefficients[STRAY] / problem.smallest if "stray" in best.model else 0.0
    if not (_USUAL[0] < share < _USUAL[1] or (freed and _confirms(problem, freed))):
        return _non_uniform(problem, selection)
    ranking = [each for each in selection.ranking if name in each[1].model]
    weighted = mixture(ranking)
    if not any("stray" in fit.model for _, fit in weighted):  # one is kept, for its bound
        weighted += [(1e-9, fit) for _, fit in ranking if "stray" in fit.model][:1]
    return JunctionFit(problem, name, weighted, freed, holds=True)


def _confirms(problem: CvProblem, freed: Fit) -> bool:
    m = average([Component.of(1.0, problem.law(freed), freed)], lambda law: law.coefficients[M])
    ideal = EXPONENTS[kind_of(freed.model)]
    return ideal - _CONFIRMED < m.low and m.high < ideal + _CONFIRMED


def _with_spill_over(problem: CvProblem, lines: list[Fit]) -> tuple[CvProblem, list[Fit]]:
    """The `lines` again, at the doping ratios that NA, or else the heaviest doping, allows."""
    sample, doping = problem.sample, _USUAL_DOPING
    if sample.area is not None:
        doping = sample.doping_factor * np.exp(2 * ranked(problem, lines).best.coefficients[LOG_K])
    if sample.area is not None and doping < 0.9 * (sample.NA or 0.0):
        problem = replace(problem, knows_ratio=True)
        return problem, fit_all(problem, [problem.extended(f, "known spill-over") for f in lines])
    ends = np.log(np.geomspace(2, np.clip(_HEAVIEST_DOPING / doping, 4, 1e9), _RATIO_PARTS + 1))
    ratios = {f"ratio {part}": pair for part, pair in enumerate(pairwise(ends))}
    problem = replace(problem, ratios=ratios)
    starts = [problem.extended(fit, "spill-over", term) for term in ratios for fit in lines]
    return problem, fit_all(problem, starts)


def _non_uniform(problem: CvProblem, selection: Selection) -> JunctionFit:
    power, fits = selection.fits[frozenset({"power"})], selection.fits
    holds = selection.best is power and problem.holds(power)
    m = power.coefficients.item(M)
    name = "hyperabrupt" if m > 0.5 else "non-uniform"
    if abs(m - EXPONENTS["abrupt"]) < _NEAR:
        name = "abrupt"
    elif abs(m - EXPONENTS["graded"]) < _NEAR and holds:
        name = "graded"
    limit = None
    if problem.sample.stray is None:
        limit = min(_USUAL_FIXTURE, 0.2 * problem.smallest)
        if holds and (beside := fits.get(frozenset({"power", "stray"}))):
            limit = abs(beside.coefficients.item(STRAY)) + 2 * error(beside, STRAY)
        elif line := fits.get(frozenset({"abrupt", "stray"})):
            # The stray that would account for all the bend of 1/C².
            limit = max(limit, line.coefficients.item(STRAY))
        limit = min(limit, problem.smallest)
    _log.info("no ideal junction fits: a power law with m = %.3f describes the curve", m)
    return JunctionFit(problem, name, [(1.0, power)], power, holds, limit)


def _before_step(problem: CvProblem) -> int | None:
    """How many readings follow an abrupt junction, if the rest then depart from it suddenly."""
    curve = problem.curve
    model = _models(problem, {"abrupt"})[-1]
    counts = {int(share * len(curve)) for share in np.arange(0.3, 0.99, 0.05)}
    starts = [problem.start(model, count) for count in counts if count > FEWEST_FOR_STRAY + 1]
    for fit in sorted(fit_all(problem, starts), key=lambda fit: -fit.curve):
        end = curve.voltage[fit.curve - 1]
        beyond = (curve.voltage < end) & (curve.voltage >= end - (curve.voltage[0] - end) / 4)
        usual = "stray" not in model or abs(fit.coefficients[STRAY]) < 0.15 * problem.smallest
        if usual and problem.holds(fit):
            sudden = np.sum(np.abs(fit.residual[beyond]) > _SUDDEN) > 1
            # A tenth is left out, as a margin for the onset of what ended it.
            return int(0.9 * fit.curve) if sudden else None
    return None


def _agreeing(junction: JunctionFit, forward: CvCurve) -> int:
    """How many of the `forward` readings, counted from zero bias, the fit predicts."""
    fit, sample = junction.best, junction.problem.sample
    law = CvLaw(fit.model, fit.coefficients[None], sample)
    fitted, jacobian = law.linearised(forward.voltage)
    own = jacobian[0, fit.free]
    variance = np.sum(own * (fit.inverse @ own), axis=0) + fit.noise_variance[0]
    agrees = (np.log(forward.capacitance) - fitted[0]) ** 2 < 3.5**2 * variance
    safe = forward.voltage < fit.coefficients[V0] - _INJECTION * sample.thermal
    # Short of the end, half are left out, as a margin for the onset of conduction.
    return len(forward) if (agrees & safe).all() else int(np.argmin(agrees & safe)) // 2
