"""One fit to the readings at every temperature, and the estimates that it gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.ivt.joint_residual_function import SeriesReadings, SeriesRows
from pnlab.extract.ivt.laws import INDEX, SeriesCurve
from pnlab.fitting.averaging import Component, Estimate, average, response
from pnlab.fitting.intervals import errors, model_weights, student_95
from pnlab.fitting.problem import Fit
from pnlab.fitting.reweighting import fit_weighted
from pnlab.fitting.score_tests import Trial
from pnlab.fitting.selection import Selection
from pnlab.fitting.solver import inverse

_COMMON_MISFIT = 6.0
"""Misfit is mostly the same at every temperature, and then moves no slope. Its variance is divided
by this for the laws' errors, which gives 95% coverage on series from the full theory."""


@dataclass(frozen=True, eq=False)
class JointFit:
    """The best model of a series, and what its errors need."""

    readings: SeriesReadings
    fit: Fit
    components: list[Component[SeriesCurve]]
    """That fit and those nearly as good, for what changes with temperature."""
    stderr: dict[int, float]
    """Of each free coefficient by its place, for the values at one temperature."""
    trials: dict[str, Trial]

    @classmethod
    def of(cls, selection: Selection, readings: SeriesReadings, freedom: float) -> "JointFit":
        """`freedom` is that of the temperature scatter, which may be less than the readings'."""
        best = selection.best
        weighted = [(1.0, best), *model_weights(selection)]
        components = [_component(weight, fit, readings, freedom) for weight, fit in weighted]
        trials = selection.trials.get(best, {})
        return cls(readings, best, components, errors(selection).stderr, trials)

    @property
    def curve(self) -> SeriesCurve:
        return self.components[0].curve

    def estimate(self, quantity: Callable[[SeriesCurve], float], extra: float = 0.0) -> Estimate:
        """With few temperatures the scatter is itself unsure, and the standard error says so."""
        found = average(self.components, quantity, extra)
        return found._replace(stderr=(found.high - found.low) / 2 / student_95(np.inf))

    def temperature_errors(self) -> Array:
        """The likeliest error [K] in each sweep's temperature, given the readings' `scatter`."""
        found, variance = self.readings.apparent_errors(self.fit)
        return found * self.readings.scatter**2 / (self.readings.scatter**2 + variance)

    def doubting(self, name: str, error: float) -> "JointFit":
        """With a standard `error` in a held coefficient, and what that does to the free ones."""
        along = response(self.fit, self.readings.derivative(self.curve, self.fit.residual, name))
        along[INDEX[name]] = 1.0
        return replace(self, components=[each.allowing(error * along) for each in self.components])

    def refitted(self, readings: SeriesReadings) -> "JointFit":
        """With the same terms, weights and errors. The other models move with the best."""
        fit, old = self.fit, self.readings
        readings = replace(readings, precision=old.precision, scatter=old.scatter)
        rows, weight = SeriesRows.bound(readings, [fit.model]), np.sqrt(fit.precision)
        (new,), (residual,), _ = fit_weighted(rows, fit.coefficients[None], weight[None], 1e-9)
        components = [each.moved(new - fit.coefficients) for each in self.components]
        fit = replace(fit, coefficients=new, residual=residual)
        return replace(self, readings=readings, fit=fit, components=components)


def _component(
    weight: float, fit: Fit, readings: SeriesReadings, freedom: float
) -> Component[SeriesCurve]:
    found = Component.of(weight, readings.curve(fit.model, fit.coefficients), fit)
    if not fit.random:
        misfit = 1 / (fit.precision + 1e-300) - fit.noise_variance
        precision = fit.inlier / (fit.noise_variance + misfit / _COMMON_MISFIT)
        rows = SeriesRows.bound(replace(readings, precision=precision), [fit.model])
        jacobian = rows.evaluate(fit.coefficients[None], fit.residual[None]).jacobian[0]
        own = inverse((jacobian * precision) @ jacobian.T, True, rows.limits.stride**-2.0)
        found.covariance[np.ix_(fit.free, fit.free)] = own
    return replace(found, freedom=min(found.freedom, freedom))
