"""Any quantity of a fitted curve, averaged over the models that are nearly as good as the best.

Each model gives the quantity a Student's t distribution, and the estimate is that of their mixture.
Unlike `intervals.errors`, this does not need a coefficient to mean the same in every model.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.result import Parameter
from pnlab.fitting import intervals
from pnlab.fitting.problem import Fit
from pnlab.fitting.selection import PENALTY

_NEGLIGIBLE = 0.003  # of the best model's probability
_STEP = 1e-4  # of a standard error, for the derivatives

Curve = TypeVar("Curve", bound=Any)
"""A dataclass with the field `coefficients`."""


@dataclass(frozen=True, eq=False)
class Component(Generic[Curve]):
    """One model's share of a mixture."""

    weight: float
    curve: Curve
    covariance: Array
    """Of all the coefficients, with zeros for those that are held."""
    freedom: float

    @classmethod
    def of(cls, weight: float, curve: Curve, fit: Fit) -> Self:
        """With the covariance and the degrees of freedom that the fit's residuals allow."""
        covariance = np.zeros((len(fit.coefficients),) * 2)
        covariance[np.ix_(fit.free, fit.free)] = fit.inverse * intervals.inflation(fit)
        return cls(weight, curve, covariance, intervals.freedom(fit))

    def allowing(self, shift: Array) -> Self:
        """With one more source of error, of which one standard deviation causes this `shift`."""
        return replace(self, covariance=self.covariance + np.outer(shift, shift))

    def moved(self, step: Array) -> Self:
        return replace(self, curve=replace(self.curve, coefficients=self.curve.coefficients + step))

    def given(self, quantity: Callable[[Curve], float], value: float, error: float) -> Self:
        """After one more observation, of a quantity that is linear in the coefficients."""
        expected, gradient = self.linearised(quantity)
        along, miss = self.covariance @ gradient, value - expected
        variance = float(gradient @ along) + error**2
        evidence = (1 + miss**2 / variance / self.freedom) ** -((self.freedom + 1) / 2)
        return replace(
            self.moved(along * miss / variance),
            weight=self.weight * evidence / math.sqrt(variance) + 1e-300,
            covariance=self.covariance - np.outer(along, along) / variance,
        )

    def linearised(self, quantity: Callable[[Curve], float]) -> tuple[float, Array]:
        """The quantity, and its derivative by each coefficient that has an error."""
        errors, value = np.sqrt(np.abs(self.covariance.diagonal())), float(quantity(self.curve))
        steps, gradient = np.diag(_STEP * np.clip(errors, 1e-4, 1.0)), np.zeros(len(errors))
        for place in np.flatnonzero(errors):
            gradient[place] = quantity(self.moved(steps[place]).curve) - value
        return value, gradient / steps.diagonal()


class Estimate(NamedTuple):
    """The median of a mixture, the rms distance from it, and its central 95%."""

    value: float
    stderr: float
    low: float
    high: float

    def parameter(self, unit: str, note: str | None = None) -> Parameter:
        """Undetermined if it is NaN."""
        if math.isnan(self.value):
            return Parameter(None, None, unit)
        return Parameter(self.value, self.stderr, unit, (self.low, self.high), note=note)

    def exponential(self, factor: float) -> "Estimate":
        """That of factor·exp(this)."""
        value, low, high = factor * np.exp(np.clip([self.value, self.low, self.high], -300, 300))
        return Estimate(float(value), float(value * self.stderr), float(low), float(high))


def average(
    components: Sequence[Component[Curve]], quantity: Callable[[Curve], float], extra: float = 0.0
) -> Estimate:
    """The estimate of `quantity`, over the models in which it is a number.

    It is NaN if the first model is not among those. `extra` is a further standard uncertainty, in
    the quantity's own unit.
    """
    rows = []
    for each in components:
        centre, gradient = each.linearised(quantity)
        width = math.hypot(math.sqrt(abs(gradient @ each.covariance @ gradient)), extra)
        if math.isfinite(centre + width):
            rows.append((centre, max(width, 1e-9 * abs(centre) + 1e-40), each.weight, each.freedom))
        elif not rows:
            return Estimate(math.nan, math.nan, math.nan, math.nan)
    if len(rows) == 1:  # as for most fits, which then need not wait for SciPy to load
        centre, width, _, freedom = rows[0]
        half = intervals.student_95(freedom) * width
        return Estimate(centre, width, centre - half, centre + half)
    return _of_mixture(*np.array(rows).T)


def _of_mixture(centres: Array, widths: Array, weights: Array, freedom: Array) -> Estimate:
    from scipy.optimize import brentq
    from scipy.special import stdtr

    weights = weights / weights.sum()
    ends = (centres - 20 * widths).min(), (centres + 20 * widths).max()

    def excess(value: float, share: float) -> float:
        return float(weights @ stdtr(freedom, (value - centres) / widths)) - share

    median, low, high = (
        float(brentq(excess, *ends, args=(share,), xtol=1e-7 * widths.min(), maxiter=200))
        for share in (0.5, 0.025, 0.975)
    )
    stderr = np.sqrt(intervals.pooled(weights, widths**2, centres - median))
    return Estimate(median, float(stderr), low, high)


def mixture(ranking: Sequence[tuple[float, Fit]]) -> list[tuple[float, Fit]]:
    """The fits that matter, each with its odds, where the criterion is -2 ln(evidence)."""
    weighted = [(math.exp((ranking[0][0] - criterion) / 2), fit) for criterion, fit in ranking]
    return [(weight, fit) for weight, fit in weighted if weight > _NEGLIGIBLE]


def occam(fit: Fit, place: int, density: float, given: int | None = None) -> float:
    """The prior to give a coefficient whose prior `density` at its fitted value is known.

    It replaces the flat penalty by Occam's factor, so that the criterion is -2 ln(evidence) in
    Laplace's approximation. Where a second coefficient has a factor too, one of the two must be
    taken `given` the other, or their correlation counts in the model's favour.
    """
    width = error(fit, place)
    if given is not None:
        one, other = map(fit.free.tolist().index, (place, given))
        shared = fit.inverse.item(one, other) / error(fit, given)
        width = math.sqrt(max(width**2 - shared**2, (1e-6 * width) ** 2))
    return -2 * math.log(min(math.sqrt(2 * math.pi) * width * density, 1.0)) - PENALTY


def error(fit: Fit, place: int) -> float:
    """The standard error of a free coefficient, from the fit's weights alone."""
    column = fit.free.tolist().index(place)
    return math.sqrt(abs(fit.inverse.item(column, column))) + 1e-100


def response(fit: Fit, change: Array) -> Array:
    """How all the coefficients move, to first order, if `change` is added to the fitted values."""
    shift = np.zeros(len(fit.coefficients))
    shift[fit.free] = -fit.inverse @ (fit.jacobian @ (fit.precision * change))
    return shift
