"""The residuals of a series: those of the I-V fit, with an error in each sweep's temperature.

Such errors are what usually limits a real series. They are random effects, taken out of each
sweep's residuals by a linear map (quasi-demeaning), so the cost grows only with the readings.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.iv import terms
from pnlab.extract.iv.residual_function import ModelRows, PaddedSweeps
from pnlab.extract.ivt import laws
from pnlab.extract.ivt.laws import INDEX, IV_TERMS, LEAST, MOST, NAMES, STRIDES, SeriesCurve
from pnlab.fitting.problem import Evaluation, Fit, Index, Limits, Model, take

_KELVIN_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class SeriesReadings:
    """The readings to fit as one row, sweep after sweep and by rising voltage."""

    row: PaddedSweeps
    temperature: Array
    counts: Index
    """Of each sweep's readings."""
    reference: float
    """T0 [K]."""
    precision: Array
    """The weights with which a sweep's temperature error is estimated."""
    scatter: float
    """The standard deviation [K] of those errors."""

    def curve(self, model: Model, coefficients: Array) -> SeriesCurve:
        return SeriesCurve(model, coefficients, self.reference)

    def sums(self, values: Array) -> Array:
        """Over each sweep, along the last axis."""
        return np.add.reduceat(values, self.counts.cumsum() - self.counts, axis=-1)

    @cached_property
    def nominal(self) -> Array:
        """Each sweep's mean temperature [K]."""
        return self.sums(self.temperature) / self.counts

    @cached_property
    def wander(self) -> Array:
        """Each reading's temperature, less its sweep's."""
        wander = self.temperature - self.nominal.repeat(self.counts)
        return np.where(np.abs(wander) < 1e-9, 0.0, wander)

    def junction_temperature(self, curve: SeriesCurve) -> Array:
        return self.temperature - curve["unfollowed"] * self.wander

    def evaluate(self, curve: SeriesCurve, near: Array) -> tuple[Evaluation, Array]:
        """As if the temperatures were exact, with a row of the Jacobian for every coefficient;
        and the derivative of the fitted values by temperature."""
        kelvin, names = self.junction_temperature(curve), curve.varying
        places = np.array([terms.INDEX[name] for name in names])
        columns, derivatives = curve.columns(kelvin)
        rows = ModelRows.of(self.row, [curve.model & IV_TERMS], places)
        at, _ = rows.operate(columns, near[None])
        by_name = dict(zip(names, at.jacobian[0], strict=True))
        warmer, _ = curve.columns(kelvin + _KELVIN_STEP)
        slope = sum(by_name[name] * (warmer[name] - columns[name]) for name in names) / _KELVIN_STEP
        jacobian = np.zeros((len(NAMES), len(kelvin)))
        jacobian[INDEX["unfollowed"]] = -slope * self.wander
        for key, derivative in derivatives.items():
            jacobian[INDEX[key]] = by_name[key.partition(".")[0]] * derivative
        return Evaluation(at.residual[0], jacobian, at.shapes[0]), np.asarray(slope)

    def derivative(self, curve: SeriesCurve, near: Array, name: str) -> Array:
        """Of the fitted values by one coefficient, even one that is held."""
        at, slope = self.evaluate(curve, near)
        return self.decorrelated(at.jacobian[INDEX[name]], slope)

    def apparent_errors(self, fit: Fit) -> tuple[Array, Array]:
        """For each sweep, the error [K] that best explains its residuals, and its variance."""
        at, slope = self.evaluate(self.curve(fit.model, fit.coefficients), fit.residual)
        return self._errors(at.residual, slope)

    def _errors(self, values: Array, slope: Array) -> tuple[Array, Array]:
        variance = 1 / (self.sums(self.precision * slope * slope) + 1e-300)
        return self.sums(self.precision * slope * values) * variance, variance

    def decorrelated(self, values: Array, slope: Array) -> Array:
        """Residuals or derivatives, with what the sweep's temperature error adds scaled down to
        the size of the noise."""
        if not self.scatter:
            return values
        errors, variance = self._errors(values, slope)
        errors *= 1 - np.sqrt(variance / (variance + self.scatter**2))
        return values - slope * errors.repeat(self.counts, axis=-1)


@dataclass(frozen=True, eq=False)
class SeriesRows(ModelRows):
    """Models of one series. Their noise and misfit are those of an I-V fit, and a reading's
    position is along its own sweep: what the equation misses at one temperature, it misses at all.
    """

    readings: SeriesReadings

    @classmethod
    def bound(
        cls, readings: SeriesReadings, models: Sequence[Model], columns: Index | None = None
    ) -> "SeriesRows":
        free = np.array([laws.coefficient_mask(model) for model in models])
        columns = np.flatnonzero(free.any(axis=0)) if columns is None else columns
        free, sweeps = free[:, columns], take(readings.row, np.zeros(len(models), np.intp))
        limits = Limits(free, LEAST[columns], MOST[columns], STRIDES[columns], np.zeros_like(free))
        return cls(sweeps, models, columns, {}, limits, {}, readings)

    def subset(self, rows: Index) -> "SeriesRows":
        return self.bound(self.readings, [self.models[row] for row in rows], self.columns)

    def evaluate(self, coefficients: Array, near: Array) -> Evaluation:
        readings, found = self.readings, []
        for row, model in enumerate(self.models):
            at, slope = readings.evaluate(readings.curve(model, coefficients[row]), near[row])
            jacobian = at.jacobian[self.columns] * self.limits.free[row, :, None]
            both = readings.decorrelated(np.vstack([at.residual, jacobian]), slope)
            found.append((both[0], both[1:], at.shapes))
        return Evaluation(*map(np.array, zip(*found, strict=True)))
