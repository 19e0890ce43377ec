"""Fits of given models: least squares and the estimation of the weights, in turn."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.fitting import noise
from pnlab.fitting.problem import Candidate, Evaluation, Family, Fit, Rows, take
from pnlab.fitting.solver import inverse, least_squares

_SETTLED = 0.3  # the rms change in the logarithm of the readings' variances
_FIRST_MISFIT, _LEAST_MISFIT = 1e-4, 1e-14
_MOST_MISFIT = 0.2**2  # so that no part of a curve is ignored
_NO_SHAPES = np.empty((0, 0))
_READINGS_AT_ONCE = 12_000  # with more, the working arrays fall out of the processor's cache


class _Weights(NamedTuple):
    """`Fit` describes each."""

    noise: Array
    misfit: Array
    inlier: Mask
    smoothness: Array
    noise_variance: Array
    misfit_variance: Array
    precision: Array


def fit_all(
    problem: Family, candidates: Sequence[Candidate], passes: int = 4, steps: int = 7
) -> list[Fit]:
    """The fit of each candidate, in no set order. One that overflows is left out.

    A pass is up to so many `steps` of least squares, and then new weights.
    """
    # Like models side by side, so that few terms are evaluated for rows that lack them.
    ordered = sorted(candidates, key=lambda candidate: sorted(candidate.model))
    size = max(1, _READINGS_AT_ONCE // len(ordered[0].inlier)) if ordered else 1
    chunks = (ordered[first : first + size] for first in range(0, len(ordered), size))
    return [fit for chunk in chunks for fit in _fit(problem, chunk, passes, steps)]


def fit_weighted(
    rows: Rows, coefficients: Array, weight: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Plain least squares with given weights: the coefficients, residuals and variances.

    It stops where a step promises less than `tolerance` times the sum of squares.
    """
    at = rows.evaluate(coefficients, np.zeros_like(weight))
    limits = np.full(len(weight), tolerance)
    coefficients, at, _ = least_squares(rows, coefficients, at, weight, limits, steps=150)
    freedom = np.count_nonzero(weight, axis=1) - rows.limits.free.sum(axis=1)
    scatter = np.vecdot(at.residual * weight, at.residual * weight) / np.maximum(freedom, 1)
    precision = weight * weight / (scatter[:, None] + 1e-300)
    return coefficients, at.residual, _inverse(rows, at, precision).diagonal(0, 1, 2)


def deviance(residual: Array, variance: Array, inlier: Mask, random: Mask | bool = False) -> Array:
    """Each reading's part of -2 ln(likelihood). An outlier costs no more than five sigmas.

    Residuals that are `random` have heavy tails: past `noise.LARGEST_SIGMAS` the cost grows as a
    logarithm. Misfit has none, so that no fit gains by ignoring a part of the curve.
    """
    square, largest = residual * residual / variance, noise.LARGEST_SIGMAS**2
    if np.count_nonzero(tail := (square > largest) & random):
        square[tail] = largest * (1 + np.log(square[tail] / largest))
    parts: Array = np.where(inlier, square, np.minimum(square, 25.0)) + np.log(variance)
    return parts


def _fit(
    problem: Family, candidates: Sequence[Candidate], passes: int, steps: int
) -> Iterator[Fit]:
    curves, models, *arrays = zip(*candidates, strict=True)
    coefficients, sources, misfit, inlier, near, precision = map(np.array, arrays)
    rows, left = problem.bind(curves, models), list(candidates)
    at = rows.evaluate(coefficients, near)
    if not (given := precision.any(axis=1, keepdims=True)).all():
        known, shapes = rows.noise_shapes(at)
        precision = np.where(given, precision, inlier / noise.variance(sources, shapes, known))
    blank = np.zeros_like(near)
    weights = _Weights(sources, misfit, inlier, blank[:, 0], blank, blank, precision)
    for passes_left in reversed(range(passes)):
        # Misfit makes the errors wide, so such a fit need not be as near its minimum.
        count = rows.usable.sum(axis=1)
        tolerance = np.where(weights.misfit.any(axis=1), 0.005, 0.2 / count)
        coefficients, at, converged = least_squares(
            rows, coefficients, at, np.sqrt(weights.precision), tolerance, steps
        )
        before, weights = weights, _reweighed(rows, at, weights, count)
        change = np.log((weights.precision + 1e-300) / (before.precision + 1e-300))
        converged &= ~(np.vecdot(change, change) > _SETTLED**2 * count)
        if (done := converged | (not passes_left)).any():
            yield from _finished(left, rows, coefficients, at, weights, converged, done)
            if not len(going := np.flatnonzero(~done)):
                return
            rows, left = rows.subset(going), [left[row] for row in going]
            coefficients, at, weights = coefficients[going], take(at, going), take(weights, going)


def _finished(
    candidates: Sequence[Candidate],
    rows: Rows,
    coefficients: Array,
    at: Evaluation,
    weights: _Weights,
    converged: Mask,
    done: Mask,
) -> Iterator[Fit]:
    covariance = _inverse(rows, at, weights.precision)
    promise = np.zeros(len(done))
    if not converged[done].all():
        promise = _promise(rows, coefficients, at, weights) * ~converged
    has_misfit = weights.misfit.max(axis=1) > 0
    variance = weights.noise_variance + weights.misfit_variance
    parts = deviance(at.residual, variance, weights.inlier, ~has_misfit[:, None])
    deviances = np.vecdot(parts, rows.usable)
    shapes = rows.misfit_shapes(at) if has_misfit.any() else _NO_SHAPES
    for row in np.flatnonzero(done & np.isfinite(deviances)).tolist():
        own = np.flatnonzero(rows.limits.free[row])
        yield Fit(
            curve=candidates[row].curve,
            model=candidates[row].model,
            coefficients=coefficients[row],
            free=rows.columns[own],
            residual=at.residual[row],
            jacobian=at.jacobian[row, own],
            inverse=covariance[row, own[:, None], own],
            misfit_shapes=shapes[row] if has_misfit[row] else _NO_SHAPES,
            usable=rows.usable[row],
            deviance=deviances.item(row),
            promise=promise.item(row),
            **{name: array[row] for name, array in weights._asdict().items()},
        )


def _promise(rows: Rows, coefficients: Array, at: Evaluation, weights: _Weights) -> Array:
    """The fall in deviance from one Gauss-Newton step, were the model linear."""
    now, limits = coefficients[:, rows.columns], rows.limits
    weighted = at.residual * weights.precision
    gradient = np.vecdot(at.jacobian, weighted[:, None])
    movable = np.where(gradient < 0, now > limits.least, now < limits.most)
    step = np.vecdot(_inverse(rows, at, weights.precision, movable), gradient[:, None])
    share = np.vecdot(gradient, step) / (np.vecdot(weighted, at.residual) + 1e-300)
    fall: Array = -weights.inlier.sum(axis=1) * np.log1p(-np.clip(share, 1e-9, 0.999))
    return fall


def _inverse(rows: Rows, at: Evaluation, precision: Array, movable: Mask | bool = True) -> Array:
    normal = (at.jacobian * precision[:, None]) @ at.jacobian.mT
    return inverse(normal, rows.limits.free & movable, rows.limits.stride**-2.0)


def _reweighed(rows: Rows, at: Evaluation, weights: _Weights, count: Array) -> _Weights:
    """The weights estimated from the residuals."""
    (known, shapes), least = rows.noise_shapes(at), rows.least_noise
    residual, inlier, fitted = at.residual, weights.inlier, rows.limits.free.sum(axis=1)
    doubt = ((_inverse(rows, at, weights.precision) @ at.jacobian) * at.jacobian).sum(axis=1)
    freedom = np.maximum(1.0 - doubt * weights.precision, 0.02) * inlier

    sources = noise.learn(weights.noise, least, shapes, known, residual, freedom)
    noise_variance = effective = noise.variance(sources, shapes, known)
    standardised = residual * inlier / np.sqrt(noise_variance)
    smoothness = noise.smoothness(standardised, rows.signal & inlier, fitted)
    misfit, misfit_variance = np.zeros_like(weights.misfit), np.zeros_like(residual)
    if len(some := np.flatnonzero(smoothness >= noise.NOT_RANDOM)):
        rough = noise.rough_part(standardised[some]) * np.sqrt(noise_variance[some])
        sources[some] = noise.learn(
            sources[some], least[some], shapes[some], known[some], rough, inlier[some].astype(float)
        )
        noise_variance = noise.variance(sources, shapes, known)
        shapes, repeats = rows.misfit_shapes(at)[some], noise.repeats(rows.position[some])
        start = np.where(weights.misfit[some] > 0, weights.misfit[some], _FIRST_MISFIT)
        learnt = noise.learn(
            start, _LEAST_MISFIT, shapes, noise_variance[some], residual[some], freedom[some]
        )
        misfit[some] = np.minimum(learnt, _MOST_MISFIT)
        misfit_variance[some] = noise.variance(misfit[some], shapes)
        allowed = np.maximum(
            misfit[some], noise.allowance(misfit[some], shapes, rows.tolerance[some])
        )
        effective = noise_variance.copy()
        effective[some] += repeats * noise.variance(allowed, shapes)

    # The fit is drawn to a reading that is in it, and is itself unsure at one that is not.
    spread = np.where(inlier, noise_variance * freedom, noise_variance + doubt)
    far = noise.outliers(residual * rows.usable, spread, misfit_variance, count, count - fitted)
    inlier = rows.usable & ~far
    tails = np.maximum(residual * residual / (noise.LARGEST_SIGMAS**2 * noise_variance), 1.0)
    effective = effective * np.where(misfit_variance > 0, 1.0, tails)  # as in `deviance`
    return _Weights(
        sources, misfit, inlier, smoothness, noise_variance, misfit_variance, inlier / effective
    )


def straight_line(x: Array, y: Array) -> tuple[float, float, float, float]:
    """The least-squares intercept and slope, and their standard errors."""
    mean = x.sum() / len(x)
    spread = x - mean
    square = spread @ spread + 1e-300
    slope = float(spread @ y / square)
    intercept = float(y.sum() / len(y) - slope * mean)
    left = y - intercept - slope * x
    slope_error = float(np.sqrt(left @ left / max(len(x) - 2, 1) / square))
    return intercept, slope, slope_error * float(np.sqrt(x @ x / len(x))), slope_error
