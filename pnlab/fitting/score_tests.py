"""What adding or dropping a term would do to a fit, to second order and without fitting again."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pnlab.core.arrays import Array
from pnlab.fitting.problem import Fit, Problem
from pnlab.fitting.solver import inverse

_READINGS_AT_ONCE = 4000


class Trial(NamedTuple):
    """A term that a fit lacks, in the shape that promises most."""

    gain: float
    """The fall in deviance."""
    size: float
    error: float
    coefficients: dict[int, float]
    """Those of the term at size one, by their place."""
    shift: Array
    """Of the fit's own free coefficients, for each unit of size."""


def score_tests(problem: Problem, fits: Sequence[Fit]) -> list[dict[str, Trial]]:
    """For each fit, a trial of each term that it lacks."""
    found: dict[Fit, dict[str, Trial]] = {}
    groups: dict[object, list[Fit]] = {}
    for fit in fits:
        groups.setdefault((fit.model, fit.free.tobytes()), []).append(fit)
    for group in groups.values():
        size = max(1, _READINGS_AT_ONCE // len(group[0].residual))
        for chunk in (group[first : first + size] for first in range(0, len(group), size)):
            found.update(zip(chunk, _score(problem, chunk), strict=True))
    return [found[fit] for fit in fits]


def _score(problem: Problem, fits: Sequence[Fit]) -> list[dict[str, Trial]]:
    found: list[dict[str, Trial]] = [{} for _ in fits]
    if not (additions := list(problem.additions(fits))):
        return found
    precision = np.array([f.inlier / (f.noise_variance + f.misfit_variance) for f in fits])[:, None]
    jacobian, residual = np.array([f.jacobian for f in fits]), np.array([f.residual for f in fits])
    change = np.concatenate([addition.change for addition in additions], axis=1)
    shift = (
        (change * precision)
        @ jacobian.mT
        @ inverse((jacobian * precision) @ jacobian.mT, True, problem.strides[fits[0].free] ** -2.0)
    )
    own = change - shift @ jacobian  # what no other coefficient can mimic
    weighted = own * precision
    information = np.vecdot(weighted, own) + 1e-300
    size = np.vecdot(weighted, residual[:, None]) / information
    gains = (np.fmax(size, 0.0) ** 2 * np.fmin(information, 1e300)).tolist()
    errors, sizes, first = (information**-0.5).tolist(), size.tolist(), 0
    for addition in additions:
        shapes = range(first, first := first + addition.change.shape[1])
        values = {place: array.tolist() for place, array in addition.coefficients.items()}
        for row in addition.rows:
            best = max(shapes, key=gains[row].__getitem__)
            shape = {place: each[row][best - shapes[0]] for place, each in values.items()}
            figures = gains[row][best], sizes[row][best], errors[row][best]
            found[row][addition.term] = Trial(*figures, shape, -shift[row, best])
    return found


class Reduction(NamedTuple):
    """A fit less its weak terms."""

    terms: list[str]
    loss: float
    """The rise in deviance."""
    shift: Array
    """Of the free coefficients."""
    covariance: Array
    others: dict[str, float]
    """What dropping each further term would add."""


def wald_tests(fit: Fit, terms: Mapping[str, tuple[int, float]], limit: float) -> Reduction:
    """Drop the weakest of `terms`, again and again, while that adds under `limit` to the deviance.

    `terms` has the place of the coefficient that sets each one's size, and its distance from none.
    """
    columns = {place: column for column, place in enumerate(fit.free.tolist())}
    left = {term: (columns[at], size) for term, (at, size) in terms.items() if at in columns}
    covariance, shift = fit.inverse, np.zeros(len(columns))
    dropped, total = list[str](), 0.0
    while True:
        losses = {
            term: (size + shift.item(column)) ** 2 / (abs(covariance.item(column, column)) + 1e-300)
            for term, (column, size) in left.items()
        }
        term = min(losses, key=losses.__getitem__, default=None)
        if term is None or not losses[term] < limit:
            return Reduction(dropped, total, shift, covariance, losses)
        column, size = left.pop(term)
        along = covariance[column] / (abs(covariance[column, column]) + 1e-300)
        shift = shift - along * (size + shift[column])
        covariance = covariance - along[:, None] * covariance[column]
        dropped.append(term)
        total += losses[term]
