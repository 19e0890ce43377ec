"""The chosen fit of a sweep, in amperes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.extract.iv.fit_problem import FitTask
from pnlab.extract.iv.fitted_curve import FittedCurve
from pnlab.extract.iv.terms import COEFFICIENTS, NAMES
from pnlab.fitting.intervals import Errors, errors
from pnlab.fitting.selection import Selection


@dataclass(frozen=True, eq=False)
class FittedSweep:
    """Arrays have an entry for each kept reading, by rising voltage."""

    task: FitTask
    curve: FittedCurve
    errors: Errors
    random: bool
    """Whether the residuals are."""
    noise: Array
    """The standard deviation of each source."""
    inlier: Mask
    fitted: Array
    """With the offset."""
    sigma: Array
    """Of noise and misfit together."""
    noise_sigma: Array

    @classmethod
    def of(cls, task: FitTask, selection: Selection) -> "FittedSweep":
        fit, readings, own = selection.best, task.readings, slice(len(task.readings))
        level = np.arcsinh((readings.current - readings.centre) / task.scale) - fit.residual[own]
        level = np.minimum(np.maximum(level, -200.0), 200.0)
        span = task.scale * np.cosh(level)
        found = errors(selection)
        variances = zip(fit.free.tolist(), found.covariance.diagonal().tolist(), strict=True)
        row, relative = fit.coefficients.tolist(), {}
        for place, variance in variances:
            name = NAMES[place]
            unit = 1.0 if COEFFICIENTS[name].scale == "log" else abs(row[place]) + 1e-300
            relative[name] = math.sqrt(abs(variance)) / unit
        return cls(
            task=task,
            curve=FittedCurve(fit.model, fit.coefficients.copy(), task.thermal, relative),
            errors=found,
            random=fit.random,
            noise=np.sqrt(fit.noise),
            inlier=fit.inlier[own].copy(),
            fitted=readings.centre + task.scale * np.sinh(level),
            sigma=span * np.sqrt(fit.noise_variance + fit.misfit_variance)[own],
            noise_sigma=span * np.sqrt(fit.noise_variance[own]),
        )

    @cached_property
    def error(self) -> Array:
        """Measured less fitted."""
        return self.task.readings.current - self.fitted

    @cached_property
    def size(self) -> Array:
        """What an error is a share of: the current, or near a lit cell's Voc its dark current."""
        device = self.fitted - self.curve.offset
        return np.maximum(np.abs(device), np.abs(self.fitted - self.task.readings.centre))

    @cached_property
    def clear(self) -> Mask:
        """The used readings that are twenty times the noise floor or more."""
        floor = max(self.noise[0], self.noise_sigma.min())
        clear: Mask = self.inlier & (self.size > 20 * floor)
        return clear

    def rms_relative(self, error: Array) -> float | None:
        relative = error[self.clear] / self.size[self.clear]
        return math.sqrt(relative @ relative / len(relative)) if len(relative) else None
