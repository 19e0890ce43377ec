"""The variance of the readings, estimated from the residuals of a fit, and the outliers.

A reading's variance is a known part plus a sum of sources, each a learnt variance times a shape.
Residuals that are random are all noise. Of others, the rough part is noise and the smooth part
is misfit, which has sources of its own.
"""

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.fitting.solver import identity

LARGEST_SIGMAS = 3.5  # a residual counts as no more than this while the variance is learnt
NOT_RANDOM = 3.0
"""The `smoothness` that noise passes in about one sweep of 500."""
PIECES = 30
"""The misfit along one curve counts as this many independent readings."""
_ABSORBED = 3.0
_BLOCKS = 16
_REVIVED = 0.1
_MOST_STEPS, _CONVERGED = 8, 0.4
_FEWEST_FOR_OUTLIERS = 10


def variance(sources: Array, shapes: Array, known: Array | float = 0.0) -> Array:
    total: Array = (sources[:, None] @ shapes)[:, 0]
    total += known
    return total


def learn(
    sources: Array,
    least: Array | float,
    shapes: Array,
    known: Array,
    residual: Array,
    freedom: Array,
) -> Array:
    """The variances of the sources by restricted maximum likelihood, starting from `sources`.

    `freedom` is the part of a reading's variance that the fit leaves in its residual: one less
    its leverage, and zero if it is left out.
    """
    count, square = sources.shape[1], residual * residual
    rows = np.empty((len(shapes), count + 2, shapes.shape[2]))
    rows[:, -1], largest = freedom, LARGEST_SIGMAS**2 * freedom
    # The steps multiply, so a source near zero needs a small value to start from.
    reach = (shapes * ((freedom > 0) / variance(sources, shapes, known))[:, None]).max(axis=2)
    sources = np.maximum(sources, np.where(reach > 0, _REVIVED / reach, 0.0))
    going = np.ones((len(sources), 1), bool)
    for _ in range(_MOST_STEPS):
        precision = 1.0 / variance(sources, shapes, known)
        shares = np.multiply(shapes, precision[:, None], out=rows[:, :count])
        shares *= sources[:, :, None]
        np.minimum(square * precision, largest, out=rows[:, count])
        sums = shares @ rows.mT + 1e-100
        seen, expected = sums[:, :, count], sums[:, :, -1]
        # Newton's method on ln(seen/expected): exact for a source that has its readings to
        # itself, and Fisher's scoring near the answer, where sources that look alike are traded.
        damping = 0.3 + 0.03 * expected
        information = sums[:, :, :count] + damping[:, None] * identity(count)
        score = (expected + damping) * np.log(seen / expected)
        growth = np.linalg.solve(information, score[..., None])[..., 0]
        before, sources = sources, np.fmax(sources * np.exp(going * np.minimum(growth, 3.0)), least)
        # About twice the fall in deviance.
        going &= np.vecdot(np.log(sources / before), seen - expected)[:, None] > _CONVERGED
        if not np.count_nonzero(going):
            break
    return sources


def repeats(position: Array) -> Array:
    """For each reading, how many share its misfit. `position` runs from 0 to 1, or is infinite."""
    usable = position <= 1
    place = (
        np.where(usable, position, 0.0) * (PIECES - 1.001)
        + PIECES * np.arange(len(position))[:, None]
    )
    below = place.astype(np.intp)
    upper = place - below
    counts = np.bincount(below.ravel(), ((1 - upper) * usable).ravel(), PIECES * len(position))
    counts[1:] += np.bincount(below.ravel(), (upper * usable).ravel(), len(counts))[:-1]
    shared: Array = np.maximum(counts[below] * (1 - upper) + counts[below + 1] * upper, 1.0)
    return shared


def allowance(misfit: Array, shapes: Array, tolerance: Array) -> Array:
    """The least variance to allow each source of misfit, up to its `tolerance`.

    A fit's terms absorb most of what the equation misses, so there is more than the residuals show.
    """
    seen = ((misfit * (tolerance > 0))[..., None, :] @ shapes).max(axis=-1)
    least: Array = np.minimum(_ABSORBED**2 * seen, tolerance)
    return least


def rough_part(standardised: Array) -> Array:
    """Each residual less the mean of its neighbours, scaled so that noise keeps its variance."""
    rough = np.empty_like(standardised)
    rough[:, 1:-1] = standardised[:, 1:-1] - (standardised[:, :-2] + standardised[:, 2:]) / 2
    rough[:, 0], rough[:, -1] = rough[:, 1], rough[:, -2]
    rough /= 1.5**0.5
    return rough


def smoothness(standardised: Array, judged: Mask, fitted: Array) -> Array:
    """By how many standard deviations the `judged` residuals are smoother than noise would be.

    Neighbours show misfit that exceeds the noise, and sums over blocks show what hides under it.
    The residuals are in order along the curve, and of a fit of `fitted` coefficients.
    """
    clipped = np.minimum(np.maximum(standardised, -LARGEST_SIGMAS), LARGEST_SIGMAS) * judged
    rank = judged.cumsum(axis=1)
    count = np.maximum(rank[:, -1], 1)
    total = np.maximum(np.vecdot(clipped, clipped), 0.01 * count)
    # Each coefficient takes one smooth shape out of the residuals.
    correlation = np.vecdot(clipped[:, 1:], clipped[:, :-1]) / total + np.minimum(
        fitted / count, 0.4
    )
    block = (rank - 1).clip(0) * _BLOCKS // count[:, None] + _BLOCKS * np.arange(len(rank))[:, None]
    sums = np.bincount(block.ravel(), clipped.ravel(), _BLOCKS * len(rank)).reshape(-1, _BLOCKS)
    by_blocks = np.vecdot(sums, sums) / total
    # The cube root of a mean of squares is nearly normal (Wilson and Hilferty).
    by_blocks = (np.cbrt(by_blocks * 1.2) - 1) / (2 / (9 * _BLOCKS)) ** 0.5 + 0.1
    sigmas: Array = np.maximum(correlation * np.sqrt(count), by_blocks)
    return sigmas


def outlier_limit(count: Array, freedom: Array) -> Array:
    """The squared residual, in variances, that one of `count` readings passes once in a thousand.

    It is higher where the variance is learnt from few degrees of `freedom`.
    """
    freedom = np.maximum(freedom, 4.0)
    limit: Array = freedom * np.expm1((2 * np.log(count) + 10.5) / freedom)
    return limit


def outliers(residual: Array, noise: Array, misfit: Array, count: Array, freedom: Array) -> Mask:
    """The readings that stray far from the fit, and as far from their neighbours' residuals.

    `noise` and `misfit` are variances, and each row has `count` readings and so much `freedom`.
    """
    limit = outlier_limit(count, freedom)
    limit = np.where(count < _FEWEST_FOR_OUTLIERS, np.inf, limit)[:, None] * noise
    square = residual * residual
    far: Mask = (square > limit) & (square > 2 * misfit)
    for row in np.flatnonzero(far.any(axis=1)).tolist():
        own, marks = residual[row, : count[row]], far[row, : count[row]]
        smooth = running_median(own)
        for way in (1, -1):
            _judge_end(own[::way], smooth[::way], marks[::way])
        marks &= 2 * (own - smooth) ** 2 > np.maximum(limit[row, : len(own)], own * own)
    return far


def _judge_end(residual: Array, smooth: Array, far: Mask) -> None:
    """Set `smooth` at its start, where a reading has neighbours on one side only.

    A misfit may grow quickly there, but not by many times the steps before it.
    """
    reach = 4 * np.abs(np.diff(smooth[2:6])).max()
    second = abs(residual[1] - smooth[2])
    if far[0] and far[1] and second > 4 * reach:
        smooth[:2] = smooth[2]
    elif abs(residual[0] - residual[1]) > reach + 4 * second:
        smooth[0] = residual[1]


def median(values: Array) -> float:
    """The median, or the value just above it, at a tenth of NumPy's cost."""
    ordered = values.copy()
    ordered.sort()
    return float(ordered.item(len(values) // 2))


def running_median(values: Array) -> Array:
    """The median of five, of three next to the ends, and the ends as they are."""
    smooth, before, after = values.copy(), values[:-1], values[1:]
    low, high = np.minimum(before, after), np.maximum(before, after)
    a, b = np.maximum(low[:-3], low[3:]), np.minimum(high[:-3], high[3:])
    np.minimum(np.maximum(values[2:-2], np.minimum(a, b)), np.maximum(a, b), out=smooth[2:-2])
    smooth[1], smooth[-2] = sorted(values[:3].tolist())[1], sorted(values[-3:].tolist())[1]
    return smooth
