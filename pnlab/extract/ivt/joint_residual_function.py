"""The residuals of a series: those of the I-V fit, with an error in each sweep's temperature.

Such errors are what usually limits a real series. They are random effects, taken out of each
sweep's residuals by a linear map (quasi-demeaning), so the cost grows only with the readings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.extract.iv import terms
from pnlab.extract.iv.fit_problem import FitTask, curves_of
from pnlab.extract.iv.residual_function import ModelRows, PaddedSweeps
from pnlab.extract.ivt.laws import (
    INDEX,
    IV_TERMS,
    LEAST,
    MOST,
    NAMES,
    STRIDES,
    SeriesCurve,
    coefficient_mask,
)
from pnlab.fitting.problem import Evaluation, Index, Limits, Model, take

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

    @classmethod
    def of(
        cls,
        tasks: Sequence[FitTask],
        temperature: Array,
        reference: float,
        sigma: Array,
        rounding: Array,
    ) -> "SeriesReadings":
        """With each reading's error [A], and the variance [A²] from its digits as logged."""
        counts = np.array([len(task.readings) for task in tasks])
        rows = [curves_of([task], len(task.readings))._asdict() for task in tasks]
        # The limits are the series' own, and the noise is learnt for all the sweeps at once.
        shared = {name: rows[0][name] for name in ("least", "most", "held", "lit")}
        shared["least_noise"] = np.min([row["least_noise"] for row in rows], axis=0)
        joined = {}
        for name in rows[0].keys() - shared.keys():
            whole = np.concatenate([row[name] for row in rows], axis=-1)
            joined[name] = whole.repeat(counts, axis=-1) if whole.size == len(counts) else whole
        joined["rounding"] = rounding / joined["span"] ** 2
        row = PaddedSweeps(**shared, **joined)
        return cls(row, temperature, counts, reference, (row.span[0] / sigma) ** 2, 0.0)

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
        at, _ = ModelRows.of(self.row, [curve.model & IV_TERMS], places).operate(columns, near)
        by_name = dict(zip(names, at.jacobian[0], strict=True))
        warmer, _ = curve.columns(kelvin + _KELVIN_STEP)
        slope = sum(by_name[name] * (warmer[name] - columns[name]) for name in names) / _KELVIN_STEP
        jacobian = np.zeros((len(NAMES), len(kelvin)))
        jacobian[INDEX["unfollowed"]] = -slope * self.wander
        for key, derivative in derivatives.items():
            jacobian[INDEX[key]] = by_name[key.partition(".")[0]] * derivative
        return Evaluation(at.residual[0], jacobian, at.shapes[0]), np.asarray(slope)

    def temperature_errors(self, values: Array, slope: Array) -> tuple[Array, Array]:
        """For each sweep, the error [K] that best explains `values`, and its variance."""
        variance = 1 / (self.sums(self.precision * slope * slope) + 1e-300)
        return self.sums(self.precision * slope * values) * variance, variance

    def decorrelated(self, values: Array, slope: Array) -> Array:
        """Residuals or derivatives, with what the sweep's temperature error adds scaled down to
        the size of the noise."""
        if not self.scatter:
            return values
        errors, variance = self.temperature_errors(values, slope)
        errors *= 1 - np.sqrt(variance / (variance + self.scatter**2))
        return values - slope * errors.repeat(self.counts, axis=-1)


@dataclass(frozen=True, eq=False)
class SeriesRows:
    """Models of one series. See `fitting.problem.Rows`."""

    readings: SeriesReadings
    models: Sequence[Model]
    columns: Index

    @classmethod
    def of(cls, readings: SeriesReadings, models: Sequence[Model]) -> "SeriesRows":
        free = np.any([coefficient_mask(model) for model in models], axis=0)
        return cls(readings, models, np.flatnonzero(free))

    @cached_property
    def limits(self) -> Limits:
        free = np.array([coefficient_mask(model)[self.columns] for model in self.models])
        least, most, stride = (each[self.columns] for each in (LEAST, MOST, STRIDES))
        return Limits(free, least, most, stride, np.zeros_like(free))

    @cached_property
    def _rows(self) -> ModelRows:
        """The same readings for each model, which give the shapes of noise and misfit."""
        count = len(self.models)
        return ModelRows.of(take(self.readings.row, np.zeros(count, np.intp)), [IV_TERMS] * count)

    @property
    def usable(self) -> Mask:
        return self._rows.usable

    @property
    def signal(self) -> Mask:
        return self._rows.signal

    @property
    def position(self) -> Array:
        # Along its own sweep: what the equation misses at one temperature, it misses at all.
        return self._rows.position

    @property
    def tolerance(self) -> Array:
        return self._rows.tolerance

    @property
    def least_noise(self) -> Array:
        return self._rows.least_noise

    def noise_shapes(self, at: Evaluation) -> tuple[Array, Array]:
        return self._rows.noise_shapes(at)

    def misfit_shapes(self, at: Evaluation) -> Array:
        return self._rows.misfit_shapes(at)

    def subset(self, rows: Index) -> "SeriesRows":
        return replace(self, models=[self.models[row] for row in rows.tolist()])

    def evaluate(self, coefficients: Array, near: Array) -> Evaluation:
        readings, found = self.readings, []
        for row, model in enumerate(self.models):
            curve = SeriesCurve(model, coefficients[row], readings.reference)
            at, slope = readings.evaluate(curve, near[row, None])
            jacobian = at.jacobian[self.columns] * self.limits.free[row, :, None]
            both = readings.decorrelated(np.vstack([at.residual, jacobian]), slope)
            found.append((both[0], both[1:], at.shapes))
        return Evaluation(*map(np.array, zip(*found, strict=True)))
