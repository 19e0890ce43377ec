"""Standard errors and intervals that allow for misfit, and for the choice of model.

A standard error is the rms distance of the models' mixture from the value that is reported:
`pooled`. Here that value is the best fit's, so that the parameters stay one consistent set.
`averaging` reports the mixture's median.
"""

import math
from typing import NamedTuple

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.result import Parameter
from pnlab.fitting.problem import Coefficient, Fit
from pnlab.fitting.selection import PENALTY, SUGGESTIVE, Selection
from pnlab.fitting.solver import inverse

_TEMPERATURE = 2.5
"""Divides the criterion in a model's weight, since none of the models is quite true."""
_NEGLIGIBLE = 0.01
_MISFIT_FACTOR = 2.5
"""On the errors of a fit with misfit, most of which is smoother than its weights assume."""
_MISFIT_FREEDOM = 12
_MOST_OTHER, _MOST_UNSEEN = 4.0, 50.0
"""Times the best fit's variance. Past that, a linear estimate of another model's means nothing."""


class Errors(NamedTuple):
    stderr: dict[int, float]
    """Of each free coefficient of the best fit, by its place."""
    covariance: Array
    """Of the best fit alone."""
    widening: float
    """How many times wider misfit makes the errors."""
    reach: float
    """Half the 95% interval, in standard errors."""


def student_95(freedom: float) -> float:
    """The 97.5% point of Student's t, within 1%. Every fit needs it, and SciPy's loads slowly."""
    return 1.95996 + 2.3724 / freedom + 2.53 / freedom**2 + 5.85 / math.pow(freedom, 3.45)


def errors(selection: Selection) -> Errors:
    best = selection.best
    covariance = best.inverse * inflation(best)
    own = np.abs(covariance.diagonal())
    variance = _averaged(selection, own) + _unseen(selection, own)
    stderr = dict(zip(best.free.tolist(), np.sqrt(variance).tolist(), strict=True))
    if best.random or not stderr:
        return Errors(stderr, covariance, 1.0, student_95(freedom(best)))
    precision = best.inlier / (best.noise_variance + best.misfit_variance)
    independent = inverse((best.jacobian * precision) @ best.jacobian.T).diagonal()
    widening = max(math.sqrt(np.median(own / (np.abs(independent) + 1e-300))), 1.0)
    return Errors(stderr, covariance, widening, student_95(freedom(best)))


def parameter(kind: Coefficient, coefficient: float, error: float, reach: float) -> Parameter:
    """The parameter whose coefficient has this value and standard error."""
    value = kind.value(coefficient)
    if kind.scale == "linear":
        ends = max(value - reach * error, kind.least), min(value + reach * error, kind.most)
        return Parameter(value, error, kind.unit, ends)
    relative = error if kind.scale == "log" else error * value
    factor, note = math.exp(min(reach * relative, 99.0)), None
    if relative > 0.7:
        note = f"known to a factor of {math.exp(min(relative, 99)):.2g} only"
    return Parameter(
        value, value * relative, kind.unit, (value / factor, value * factor), note=note
    )


def competing_value(selection: Selection, place: int) -> float | None:
    """That coefficient in the other model whose disagreement adds most to its error."""
    own, others = selection.best.coefficients.item(place), {}
    for excess, fit in selection.ranking[1:]:
        if place in fit.free:
            value = fit.coefficients.item(place)
            others[value] = _weight(selection, excess, fit) * (value - own) ** 2
    return max(others, key=others.__getitem__, default=None)


def freedom(fit: Fit) -> int:
    """The degrees of freedom of the fit's errors."""
    left = max(int(fit.inlier.sum()) - len(fit.free), 1)
    left = max(left - 2, min(left, 3))  # learning the noise uses up readings too
    return left if fit.random else min(left, _MISFIT_FREEDOM)


def inflation(fit: Fit) -> float:
    """Residuals that are somewhat smooth may hide a misfit that falls short of the test."""
    return max(fit.smoothness, 1.0) if fit.random else _MISFIT_FACTOR**2


def _weight(selection: Selection, excess: float, fit: Fit) -> float:
    best = selection.best
    added = len(fit.model - best.model)
    penalty = PENALTY * (len(fit.free) - len(best.free))
    # Such a fit cannot be true, but shows how the best may be wrong.
    if selection.problem.is_unphysical(fit):
        penalty += min(selection.priors[fit.model], 5 * PENALTY)
    if added and penalty - excess > SUGGESTIVE * added:
        return 1.0
    return math.exp(-excess / (2 * _TEMPERATURE))


def model_weights(selection: Selection) -> list[tuple[float, Fit]]:
    """The other models that count in an interval, each with its weight beside the best's one."""
    weights = [(_weight(selection, excess, fit), fit) for excess, fit in selection.ranking[1:]]
    return [(weight, fit) for weight, fit in weights if weight >= _NEGLIGIBLE]


def pooled(weights: Array, variances: Array, distances: Array) -> Array:
    """The variance of a mixture about a value, from which its models lie at these `distances`.

    The models run along the first axis.
    """
    variance: Array = (weights * (variances + distances**2)).sum(axis=0) / weights.sum(axis=0)
    return variance


def _averaged(selection: Selection, own: Array) -> Array:
    best, rows = selection.best, [(np.ones(len(own)), own, 0 * own)]
    values = best.coefficients[best.free]
    for weight, fit in model_weights(selection):
        variance = np.full(len(fit.coefficients), np.nan)
        variance[fit.free] = np.abs(fit.inverse.diagonal()) * inflation(fit)
        shared, others = np.isfinite(variance[best.free]), fit.coefficients[best.free]
        # The error of an inverse stands for a ratio, as that of a logarithm does.
        ratio = values * np.log(np.clip(others / (values + 1e-300), 1 / 3, 3))
        gap = np.where(selection.problem.inverted[best.free], ratio, others - values)
        rows.append((weight * shared, np.fmin(variance[best.free], _MOST_OTHER * own), gap))
    return pooled(*np.array(rows).swapaxes(0, 1))


def _unseen(selection: Selection, own: Array) -> Array:
    """The variance from the term that matters most, of those that may be there unseen."""
    best, most = selection.best, np.zeros(len(own))
    for term, probability in selection.problem.unseen(best).items():
        if trial := selection.trials.get(best, {}).get(term):
            square = min((trial.size / trial.error) ** 2, PENALTY)
            variance = np.fmin((trial.shift * trial.error) ** 2 * (1 + square), _MOST_UNSEEN * own)
            most = np.fmax(most, min(probability * math.exp(square / 2), 1.0) * variance)
    return most
