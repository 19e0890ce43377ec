"""The interface of a curve from voltage to temperature, its inverse, and the spline form."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline

from pnlab.core.arrays import Array

FREEZE_OUT = 30.0
"""K. Below this the dopants of a silicon diode freeze out, and its voltage climbs steeply."""
_INVERSE_GRID = 4096


class ThermometerCurve(Protocol):
    """Temperature [K] as a falling function of voltage [V]."""

    def temperature(self, voltage: Array) -> Array: ...

    def slope(self, voltage: Array) -> Array:
        """dT/dV [K/V]."""


@dataclass(frozen=True, eq=False)
class Spline:
    """T(V) as a B-spline. The knots repeat at each end, as in scipy.interpolate.BSpline."""

    knots: Array
    coefficients: Array
    degree: int

    def temperature(self, voltage: Array) -> Array:
        return np.asarray(BSpline(self.knots, self.coefficients, self.degree)(voltage))

    def slope(self, voltage: Array) -> Array:
        return np.asarray(BSpline(self.knots, self.coefficients, self.degree)(voltage, nu=1))

    def extended(self, voltage: Array) -> tuple[Array, Array]:
        """The temperature [K] and dT/dV [K/V], along a tangent from two knots beyond the ends."""
        knots = np.unique(self.knots)
        inside = np.clip(voltage, 2 * knots[0] - knots[:3][-1], 2 * knots[-1] - knots[-3:][0])
        slope = self.slope(np.clip(voltage, knots[0], knots[-1]))
        return self.temperature(inside) + slope * (voltage - inside), slope


def voltage_at(curve: ThermometerCurve, temperature: Array, span: tuple[float, float]) -> Array:
    """The voltage [V] within `span` at which the curve gives `temperature`."""
    grid = np.linspace(*span, _INVERSE_GRID)
    kelvin = np.minimum.accumulate(curve.temperature(grid))
    voltage = np.interp(-temperature, -kelvin, grid)
    for _ in range(2):  # Newton's steps, kept within a cell in case a maker's series has a step
        error = (curve.temperature(voltage) - temperature) / curve.slope(voltage)
        voltage = np.clip(voltage - np.clip(error, grid[0] - grid[1], grid[1] - grid[0]), *span)
    return np.asarray(voltage)


def sample_voltages(curve: ThermometerCurve, span: tuple[float, float], count: int) -> Array:
    """Voltages from cold to hot, spread evenly in V and T together so as to miss no bend."""
    fine = np.linspace(span[1], span[0], 20 * count)
    temperature = np.maximum.accumulate(curve.temperature(fine))
    progress = np.linspace(0, 1, len(fine)) + (temperature - temperature[0]) / np.ptp(temperature)
    return np.interp(np.linspace(0, 2, count), progress, fine)


def model_curves(curve: ThermometerCurve, span: tuple[float, float]) -> dict[str, Array]:
    """The curve and its dV/dT [V/K], sampled for plots."""
    voltage = sample_voltages(curve, span, 400)
    return {
        "model_temperature": curve.temperature(voltage),
        "model_voltage": voltage,
        "sensitivity": 1 / curve.slope(voltage),
    }
