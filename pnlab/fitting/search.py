"""The search for the best model, in a family with too many to fit them all."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.fitting.problem import Candidate, Fit, Model, Problem
from pnlab.fitting.reweighting import deviance, fit_all
from pnlab.fitting.score_tests import Reduction, Trial, score_tests, wald_tests
from pnlab.fitting.selection import PENALTY, SUGGESTIVE, Selection
from pnlab.fitting.solver import nonlinearity

_FEW_READINGS = 60
"""With fewer, a wrong model may well leave residuals that look random."""
_BEYOND_DOUBT = 100.0  # in deviance
_LINEAR = 0.7  # standard deviations
_SLIGHT_MISFIT = 300.0  # times the variance of the noise
_EXACT_MODELS, _EXACT_STEPS = 3, 30
_VISIBLE = 5.0  # standard errors
_MOST_ROUNDS, _MOST_RESUMPTIONS = 16, 4

_log = logging.getLogger(__name__)


def select(problem: Problem, curves: int, thorough: bool = True) -> list[Selection]:
    """Fit each curve's first models, and then the neighbours of the best until none is better.

    Where the first models leave doubt, all the problem's alternatives are fitted too, unless the
    search is not to be `thorough`. A selection has no fits if every one overflowed.
    """
    selections = [Selection(problem, curve) for curve in range(curves)]
    with np.errstate(all="ignore"):  # a trial that overflows is judged a bad one
        starts = [start for curve in range(curves) for start in problem.starts(curve)]
        _follow(problem, selections, fit_all(problem, starts, passes=2), thorough)
        starts = [start for each in selections if thorough and each.fits for start in _exact(each)]
        _follow(problem, selections, fit_all(problem, starts, 1, _EXACT_STEPS), thorough)
    if _log.isEnabledFor(logging.INFO):
        for excess, fit in (ranked for each in selections for ranked in each.ranking[:5]):
            residuals = "random" if fit.random else "not random"
            _log.info("criterion +%.1f, %s: %s", excess, residuals, ", ".join(sorted(fit.model)))
    return selections


def _follow(problem: Problem, selections: list[Selection], fits: list[Fit], thorough: bool) -> None:
    """Take in new fits, and those that they suggest in turn."""
    for left in reversed(range(_MOST_ROUNDS)):
        for fit in fits:
            selections[fit.curve].include(fit)
        live = [selections[curve] for curve in sorted({fit.curve for fit in fits})]
        if not (candidates := _next(problem, live, thorough)) or not left:
            return
        # Most candidates are plainly poor after one pass. `_resumed` continues the others.
        fits = fit_all(problem, candidates, passes=1)


def _next(problem: Problem, selections: Sequence[Selection], thorough: bool) -> list[Candidate]:
    candidates: list[Candidate] = []
    parents: list[tuple[Selection, Fit]] = []
    for selection in selections:
        selection.rank()
        smaller = _smaller(selection) if thorough or selection.best.random else []
        candidates += _resumed(selection)
        best = selection.best
        implausible = selection.priors[best.model] > PENALTY and not smaller
        doubtful = implausible or not best.random or best.inlier.sum() < _FEW_READINGS
        candidates += smaller + (_alternatives(selection, best) if thorough and doubtful else [])
        if selection.widened or not smaller:
            near = dict.fromkeys([best, selection.closest])
            parents += [(selection, fit) for fit in near if fit not in selection.trials]
    tests = score_tests(problem, [fit for _, fit in parents])
    for (selection, fit), trials in zip(parents, tests, strict=True):
        selection.trials[fit] = trials
        if thorough and any(trial.gain > PENALTY for trial in trials.values()):
            candidates += _alternatives(selection, fit)
        if thorough or fit.random:
            candidates += _larger(selection, fit)
    return candidates


def _resumed(selection: Selection) -> Iterator[Candidate]:
    """The fits that have not converged, and may yet be among the best."""
    for excess, fit in selection.ranking:
        if not fit.promise or excess - fit.promise > PENALTY or fit in selection.resumed:
            continue
        if sum(each.model == fit.model for each in selection.resumed) < _MOST_RESUMPTIONS:
            selection.resumed.append(fit)
            yield fit.restart(fit.model, fit.coefficients)


def _alternatives(selection: Selection, fit: Fit) -> list[Candidate]:
    if selection.widened:
        return []
    selection.widened = True
    return selection.problem.alternatives(fit)


def _exact(selection: Selection) -> Iterator[Candidate]:
    """The best fits and their neighbours, weighted by the noise alone, if the misfit is slight.

    The weights that allow for misfit flatten the valleys, and may hide an exact minimum.
    """
    best = selection.best
    if best.random or best.inlier.sum() < _FEW_READINGS:
        return
    if np.mean(best.misfit_variance / best.noise_variance) > _SLIGHT_MISFIT:
        return
    closest = sorted(selection.fits, key=selection.cost)[:_EXACT_MODELS]
    for fit in dict.fromkeys([best, *map(selection.fits.__getitem__, closest)]):
        starts = [fit.restart(fit.model, fit.coefficients)]
        starts += [start for gain, start in selection.problem.exchanges(fit) if gain >= 0]
        # A term that the others mimic has a minimum of its own at zero size.
        for term, trial in selection.trials.get(fit, {}).items():
            size = max(trial.size, _VISIBLE * trial.error)
            starts.append(_adding(selection.problem, fit, term, trial._replace(size=size)))
        for start in starts:
            yield start._replace(misfit=0 * fit.misfit, precision=fit.inlier / fit.noise_variance)


def _is_new(selection: Selection, model: Model, deviance: float) -> bool:
    """Whether the model is untried, or is so far above this deviance that it is worth a refit."""
    return model not in selection.fits or selection.fits[model].deviance > deviance + PENALTY


def _smaller(selection: Selection) -> list[Candidate]:
    """The good fits, without the terms that seem not to gain their penalty."""
    problem = selection.problem
    found: dict[Model, tuple[float, Candidate]] = {}
    while True:
        best, closest = selection.best, selection.closest
        good = [
            fit
            for _, fit in selection.ranking
            if fit is best or fit.deviance < closest.deviance + PENALTY
        ]
        if not (fresh := [fit for fit in good if fit not in selection.pruned]):
            return [each for loss, each in found.values() if _is_new(selection, each.model, loss)]
        selection.pruned.update(fresh)
        for fit in fresh:
            reduction = wald_tests(fit, problem.optional(fit), 1.5 * PENALTY if fit.random else 1.0)
            choices: list[tuple[list[str], float, Array | float]] = []
            if reduction.terms:
                if reduced := _reduced(problem, fit, reduction):
                    selection.include(reduced)
                    selection.rank()
                    continue
                choices = [(reduction.terms, reduction.loss, reduction.shift)]
            elif fit in (best, closest):
                # The test is exact only where the equation is linear.
                others = reduction.others.items()
                choices = [([term], loss, 0.0) for term, loss in others if loss < _BEYOND_DOUBT]
            for terms, loss, shift in choices:
                model, start = problem.without(fit, terms, shift)
                if model:
                    found.setdefault(model, (fit.deviance + loss, fit.restart(model, start)))


def _reduced(problem: Problem, fit: Fit, reduction: Reduction) -> Fit | None:
    """The fit without those terms, if that moves the others so little that no new fit is needed."""
    if not problem.linear.issuperset(reduction.terms) or fit.model.issubset(reduction.terms):
        return None
    model, coefficients = problem.without(fit, reduction.terms, reduction.shift)
    kept = np.flatnonzero(problem.has(model)[fit.free])
    free, shift = fit.free[kept], reduction.shift[kept]
    jacobian, within = fit.jacobian[kept], coefficients[free] == fit.coefficients[free] + shift
    error = nonlinearity(shift, (jacobian * jacobian) @ fit.precision, problem.strides[free])
    if not (within.all() and error < _LINEAR):
        return None
    residual = fit.residual - reduction.shift @ fit.jacobian
    variance = fit.noise_variance + fit.misfit_variance
    return replace(
        fit,
        model=model,
        coefficients=coefficients,
        free=free,
        residual=residual,
        jacobian=jacobian,
        inverse=reduction.covariance[kept[:, None], kept],
        deviance=float(deviance(residual, variance, fit.inlier, fit.random) @ fit.usable),
    )


def _larger(selection: Selection, fit: Fit) -> Iterator[Candidate]:
    """The fit with each term that promises a gain, and with a term exchanged for another."""
    problem, least = selection.problem, SUGGESTIVE / (2 if selection.widened else 1)
    for term, trial in selection.trials[fit].items():
        if trial.gain > least and _is_new(selection, fit.model | {term}, fit.deviance - 5):
            yield _adding(problem, fit, term, trial)
    for gain, candidate in problem.exchanges(fit) if selection.widened else ():
        if gain > -2 * PENALTY and _is_new(selection, candidate.model, fit.deviance - gain):
            yield candidate


def _adding(problem: Problem, fit: Fit, term: str, trial: Trial) -> Candidate:
    coefficients = fit.coefficients.copy()
    coefficients[list(trial.coefficients)] = list(trial.coefficients.values())
    # The trial is linear, so it is followed only as far as the others stay near.
    reach = np.abs(trial.shift * trial.size) / problem.strides[fit.free]
    size = trial.size / max(4 * float(reach.max(initial=0.0)), 1.0)
    coefficients[fit.free] += trial.shift * size
    return fit.restart(*problem.adding(fit, term, coefficients, size))
