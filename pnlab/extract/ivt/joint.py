"""One least-squares fit to the readings at every temperature.

Residuals are differences of asinh(I/scale), and the noise is learnt from them.
Beside the laws' parameters, each sweep may have an error in its temperature, which is
what usually limits a real series.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from pnlab.core.arrays import Array, Mask
from pnlab.extract.ivt import joint_noise
from pnlab.extract.ivt.joint_noise import Weights
from pnlab.extract.ivt.laws import Laws
from pnlab.fitting import noise
from pnlab.fitting.solver import inverse

LOOSE_KELVIN = 1.0
"""The prior on each sweep's temperature error while its size is being found."""
_LOOSE = {"y": 2.0, "x": 6.0}
"""Priors that only keep a term that barely shows from running away."""


@dataclass(frozen=True, eq=False)
class Points:
    """The readings to fit, sweep by sweep and by rising voltage."""

    voltage: Array
    current: Array
    nominal: Array
    """The mean temperature of each reading's sweep."""
    wander: Array
    """The reading's own temperature, less that mean."""
    sweep: np.ndarray
    rounding: Array

    @property
    def sweeps(self) -> int:
        return int(self.sweep.max()) + 1


@dataclass(frozen=True, eq=False)
class Joint:
    laws: Laws
    values: Array
    errors: Array
    """Of each sweep's temperature [K]."""
    sources: Array
    inlier: Mask
    priors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The centre and the standard deviation, for the parameters that have one."""
    scatter: float = 0.0
    """The standard deviation [K] that the temperature errors are allowed."""
    follows: float = 1.0
    """The part of the logged wander that the junction shows. The rest is the sensor's noise."""
    weights: Weights | None = None
    residual: Array = field(default_factory=lambda: np.empty(0))
    covariance: Array = field(default_factory=lambda: np.empty((0, 0)))
    """Of the values, and then of the temperature errors."""
    leverage: Array = field(default_factory=lambda: np.zeros(1))
    repeats: float = 1.0
    """How many neighbouring readings share one error: 1 if the residuals are random."""
    deviance: float = np.inf

    def temperature(self, points: Points) -> Array:
        return np.asarray(points.nominal + self.follows * points.wander + self.errors[points.sweep])

    def value(self, name: str) -> float:
        return float(self.values[self.laws.names.index(name)])

    def stderr(self, name: str) -> float:
        place = self.laws.names.index(name)
        return float(np.sqrt(self.covariance[place, place]))


def fit_and_learn(joint: Joint, points: Points) -> Joint:
    """From `joint` as a start: the values, the noise, the outliers and `follows`."""
    joint = replace(joint, repeats=1.0, errors=joint.errors * (joint.scatter > 0))
    for lap in range(25):
        before = joint.sources
        joint = _learn(joint, points, updates=4 if lap else 0, seek_outliers=lap > 1)
        joint = descend(joint, points, steps=12)
        if lap > 2 and _alike(before, joint, points):
            break
    pulled = joint.residual * np.sqrt(joint_noise.robust_weight(joint.residual)) * joint.inlier
    return descend(replace(joint, repeats=_repeats(pulled, points)), points, steps=5)


def _shapes(joint: Joint, points: Points) -> tuple[Array, Array]:
    at = joint.laws.at(joint.values, points.voltage, joint.temperature(points))
    return joint_noise.shapes(joint.sources.shape[1], points.voltage, at), at.current


def _alike(sources: Array, joint: Joint, points: Points) -> bool:
    stack, _ = _shapes(joint, points)
    before, after = (noise.variance(s, stack, points.rounding) for s in (sources, joint.sources))
    return bool(np.abs(after / before - 1).max() < 0.1)


def _learn(joint: Joint, points: Points, updates: int, seek_outliers: bool) -> Joint:
    stack, fitted = _shapes(joint, points)
    sources, inlier, rounding = joint.sources, joint.inlier, points.rounding[None]
    least, most = (limit[: sources.shape[1]] for limit in (joint_noise.LEAST, joint_noise.MOST))
    # The fit is drawn to a reading, by its leverage, and leaves that much less of its noise.
    freedom = (np.maximum(1 - joint.leverage, 0.02) * inlier)[None]

    def weights() -> Weights:
        unit = Weights(joint_noise.log_scale(sources, stack, rounding)[0], np.ones(1))
        return unit._replace(
            factor=unit.span(fitted) / np.sqrt(noise.variance(sources, stack, rounding)[0])
        )

    for _ in range(updates):
        now = weights()
        error = (now.stretch(points.current) - now.stretch(fitted)) * now.span(fitted)
        sources = np.minimum(
            noise.learn(sources, least, stack, rounding, error[None], freedom), most
        )
    now = weights()
    residual = (now.stretch(points.current) - now.stretch(fitted)) * now.factor
    if seek_outliers:
        count, unit = np.array([len(fitted)]), np.ones((1, len(fitted)))
        inlier = ~noise.outliers(residual[None], unit, 0 * unit, count, count)[0]
    now = now._replace(factor=now.factor * np.sqrt(joint_noise.robust_weight(residual)) * inlier)
    cost = np.where(inlier, joint_noise.loss(residual), 25.0)
    deviance = float(np.sum(cost - 2 * np.log(weights().factor / now.span(points.current))))
    joint = replace(joint, sources=sources, inlier=inlier, weights=now, deviance=deviance)
    return _with_follows(joint, points, fitted) if updates and points.wander.any() else joint


def _with_follows(joint: Joint, points: Points, fitted: Array) -> Joint:
    assert joint.weights is not None
    slope = joint.laws.by_temperature(joint.values, points.voltage, joint.temperature(points))
    effect = slope * points.wander * joint.weights.factor / joint.weights.span(fitted)
    rows = _jacobian(joint, points, fitted)[: len(effect)]
    # Only what no other parameter could mimic tells; with no evidence, the log is believed.
    unit = rows / (np.linalg.norm(rows, axis=0) + 1e-300)
    effect = effect - unit @ np.linalg.lstsq(unit, effect, rcond=1e-8)[0]
    pull = effect @ _residual(joint, points)[0][: len(effect)] + 4 * (1 - joint.follows)
    follows = joint.follows + pull / (effect @ effect + 4)
    return replace(joint, follows=float(np.clip(follows, 0.0, 1.0)))


def _repeats(residual: Array, points: Points) -> float:
    length = joint_noise.correlation_length(residual)
    # What the equation misses at one temperature, it misses at the others too.
    return float(length * (points.sweeps if length > 3 else 1) ** 0.5)


def _prior(joint: Joint) -> tuple[Array, Array]:
    """Centres and inverse widths, of the values and then of any temperature errors."""
    names = joint.laws.names
    pairs = [
        joint.priors.get(name, (0.0, _LOOSE.get(name.partition(".")[2], 300.0))) for name in names
    ]
    pairs += [(0.0, joint.scatter)] * (len(joint.errors) if joint.scatter else 0)
    centres, widths = np.array(pairs).T
    return centres, 1 / widths


def _unknowns(joint: Joint) -> Array:
    return np.concatenate([joint.values, joint.errors]) if joint.scatter else joint.values


def _residual(joint: Joint, points: Points) -> tuple[Array, Array]:
    """Of the readings and then of the priors, in sigmas; and the fitted current."""
    assert joint.weights is not None
    fitted = joint.laws.current(joint.values, points.voltage, joint.temperature(points))
    gap = joint.weights.stretch(points.current) - joint.weights.stretch(fitted)
    centres, tightness = _prior(joint)
    readings = gap * joint.weights.factor / np.sqrt(joint.repeats)
    return np.concatenate([readings, (centres - _unknowns(joint)) * tightness]), fitted


def _jacobian(joint: Joint, points: Points, fitted: Array) -> Array:
    assert joint.weights is not None
    temperature = joint.temperature(points)
    rows = joint.laws.jacobian(joint.values, points.voltage, temperature)
    if joint.scatter:
        slope = joint.laws.by_temperature(joint.values, points.voltage, temperature)
        rows = np.hstack(
            [rows, slope[:, None] * (points.sweep[:, None] == np.arange(points.sweeps))]
        )
    precision = joint.weights.factor / joint.weights.span(fitted) / np.sqrt(joint.repeats)
    return np.vstack([np.nan_to_num(rows * precision[:, None]), np.diag(_prior(joint)[1])])


def descend(joint: Joint, points: Points, steps: int) -> Joint:
    """Levenberg-Marquardt at the weights that `joint` has."""
    damping, count = 1e-10, len(joint.values)
    residual, fitted = _residual(joint, points)
    for _ in range(steps):
        rows = _jacobian(joint, points, fitted)
        gram, gradient = rows.T @ rows, rows.T @ residual
        for attempt in range(12):
            change = inverse(gram, damping=damping) @ gradient
            moved = _unknowns(joint) + change * 0.6**attempt
            errors = moved[count:] if joint.scatter else joint.errors
            trial = replace(joint, values=moved[:count], errors=errors)
            left, there = _residual(trial, points)
            if left @ left <= residual @ residual:
                joint, residual, fitted, damping = trial, left, there, max(damping / 30, 1e-14)
                break
            damping *= 10
        if change @ gradient < 1e-4:
            break
    readings = residual[: len(fitted)] * np.sqrt(joint.repeats)
    covariance = inverse(gram, damping=1e-14)
    leverage = np.vecdot(rows @ covariance, rows)[: len(fitted)]
    return replace(joint, residual=readings, covariance=covariance, leverage=leverage)


def temperature_scatter(joint: Joint, points: Points) -> tuple[float, int]:
    """How far [K] the sweeps lie off the laws beyond their noise, and from how many contrasts.

    `joint` was fitted with a loose scatter. Zero unless chance would do as much once in 200.
    """
    count = len(joint.values)
    kelvin = np.bincount(points.sweep, points.nominal) / np.bincount(points.sweep)
    # An error that is smooth in T cannot be told from a law that is slightly off.
    rough = np.linalg.svd(np.vander(kelvin / kelvin.mean() - 1, 3))[0][:, 3:]
    variances, axes = np.linalg.eigh(rough.T @ joint.covariance[count:, count:] @ rough)
    seen = variances < 0.5 * joint.scatter**2
    if not seen.any():
        return 0.0, 0
    errors, variances = (joint.errors @ rough @ axes)[seen], np.maximum(variances[seen], 1e-14)
    if chdtrc(seen.sum(), np.sum(errors**2 / variances)) > 0.005:
        return 0.0, 0
    trials = np.geomspace(1e-6, 30, 200)[:, None] ** 2 + variances
    best = np.argmin(np.sum(np.log(trials) + errors**2 / trials, axis=1))
    freedom = np.sum(1 - variances / trials[best])
    return float(np.sqrt(trials[best, 0] - variances[0])), max(round(freedom), 1)
