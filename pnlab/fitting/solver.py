"""Levenberg-Marquardt within bounds, for many small problems at once."""

from functools import cache

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.fitting.problem import Evaluation, Limits, Rows, take

LEAST_DAMPING = 1e-12
SMALL_STEP = 0.02  # of a coefficient's stride: the equation is linear over so little
_IDLE_READINGS = 500  # fewer cost less to carry along than to take out
_VANISHED = 1e-4  # what is kept of an amplitude that a step takes to zero


@cache
def identity(size: int) -> Array:
    return np.eye(size)


def inverse(
    normal: Array,
    free: Mask | bool = True,
    ridge: Array | float = 0.0,
    damping: float = LEAST_DAMPING,
) -> Array:
    """The inverse of each normal matrix, with `ridge` added to its diagonal.

    It is found at unit diagonal, since the coefficients' scales differ by many decades. A row
    of zeros stays zero.
    """
    eye, diagonal = identity(normal.shape[-1]), normal.diagonal(0, -2, -1)
    unit = free / np.sqrt(diagonal + ridge + 1e-300)
    outer = unit[..., :, None] * unit[..., None, :]
    scaled = np.where(eye > 0, 1.0 + damping, normal * outer)
    inverted: Array = np.linalg.inv(scaled) * outer
    return inverted


def least_squares(
    rows: Rows,
    coefficients: Array,
    at: Evaluation,
    weight: Array,
    tolerance: Array,
    steps: int,
    damping: Array | None = None,
) -> tuple[Array, Evaluation, Mask]:
    """Lower each row's sum of (weight·residual)², from `coefficients`, where it is `at`.

    A row stops when a step promises less than `tolerance` times its sum. Returns the
    coefficients, their evaluation, and which rows stopped within `steps`.
    """
    count, columns, limits = len(coefficients), rows.columns, rows.limits
    damping = np.full(count, 1e-9) if damping is None else damping
    for left in range(steps, -1, -1):
        jacobian, residual = at.jacobian * weight[:, None], at.residual * weight
        total, now = np.vecdot(residual, residual), coefficients[:, columns]
        gradient = np.vecdot(jacobian, residual[:, None])
        step, gain = _step(jacobian @ jacobian.mT, gradient, damping, now, limits)
        going = gain > tolerance * total
        moving = np.count_nonzero(going)
        if (
            not moving
            or not left
            or (count - moving) * weight.shape[1] > max(_IDLE_READINGS, weight.size / 2)
        ):
            break
        trial = coefficients.copy()
        trial[:, columns] = _moved(now, step, limits)
        there = rows.evaluate(trial, at.residual)
        residual = there.residual * weight
        better = going & (np.vecdot(residual, residual) < total)
        if np.count_nonzero(better) < count:
            same = np.flatnonzero(~better)
            for new, old in zip((trial, *there), (coefficients, *at), strict=True):
                new[same] = old[same]
            raised = np.where(going, np.maximum(damping * 10, 1e-4), damping)
            damping = np.where(better, damping / 10, raised)
        else:
            damping = damping / 10
        coefficients, at = trial, there
    # The last step needs no evaluation if it is small.
    step *= ((np.abs(step) <= SMALL_STEP * limits.stride).all(axis=1) & ~going)[:, None]
    coefficients = coefficients.copy()
    coefficients[:, columns] = np.where(going[:, None], now, _moved(now, step, limits))
    at = Evaluation(at.residual - (step[:, None] @ at.jacobian)[:, 0], *at[1:])
    converged = ~going
    if moving and left:  # the rest go on by themselves, so that the finished cost nothing more
        rest = np.flatnonzero(going)
        state = coefficients[rest], take(at, rest), weight[rest]
        found = least_squares(rows.subset(rest), *state, tolerance[rest], left, damping[rest])
        for whole, part in zip(
            (coefficients, *at, converged), (found[0], *found[1], found[2]), strict=True
        ):
            whole[rest] = part
    return coefficients, at, converged


def _step(
    normal: Array, gradient: Array, damping: Array, now: Array, limits: Limits
) -> tuple[Array, Array]:
    """The damped step within the limits, and the fall in the sum of squares that it promises."""
    eye, diagonal = identity(normal.shape[1]), normal.diagonal(0, 1, 2)
    unit = limits.free / np.sqrt(diagonal + 1e-300)
    # The stride is a weak prior on the step, which holds back a coefficient that does nothing.
    extra = (damping + LEAST_DAMPING)[:, None] + (unit / limits.stride) ** 2 * 1e-2
    scaled = normal * unit[:, :, None] * unit[:, None] + extra[:, None] * eye
    scaled_gradient = gradient * unit
    step = np.linalg.solve(scaled, scaled_gradient[..., None])[..., 0] * unit
    low, high = np.where(limits.amplitude, -1.0, limits.least - now), limits.most - now
    held = np.zeros(step.shape, bool)
    for _ in range(3):
        beyond = ((step < low) | (step > high)) & limits.free & ~held
        if not np.count_nonzero(beyond):
            break
        held |= beyond
        edge = np.minimum(np.maximum(step, low), high) * held
        system = np.where(held[:, :, None], eye, scaled)
        wanted = np.where(held, edge / (unit + 1e-300), scaled_gradient)
        step = np.where(held, edge, np.linalg.solve(system, wanted[..., None])[..., 0] * unit)
    length = np.abs(step) / limits.stride * ~limits.amplitude
    step /= length.max(axis=1, keepdims=True, initial=1.0)
    return step, np.vecdot(step, 2 * gradient - np.vecdot(normal, step[:, None]))


def _moved(now: Array, step: Array, limits: Limits) -> Array:
    change = np.where(limits.amplitude, np.log(np.maximum(1.0 + step, _VANISHED)), step)
    return np.where(
        limits.free, np.minimum(np.maximum(now + change, limits.least), limits.most), now
    )
