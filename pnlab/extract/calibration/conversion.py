"""A finished calibration: volts in, kelvin out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.extract.calibration.breakpoints import Breakpoints
from pnlab.extract.calibration.chebyshev import Chebyshev
from pnlab.extract.thermometer.curve_interface import Spline, voltage_at

Outside = Literal["raise", "nan"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration:
    """A monotonic curve between a diode's voltage and its temperature.

    Each method takes a number or an array of any shape, and gives the same back. A value outside
    the calibrated range raises InputError, or with `outside="nan"` gives NaN.

    Attributes
    ----------
    voltage_range, temperature_range : where it holds [V, K]
    current : the only current at which it holds [A]
    budget : standard uncertainties [K] by cause, and their `total`, at each `temperature`
    ideality : n, if the diode was also read at other currents
    result : how it was made, for a report. Not restored from a file
    """

    curve: Spline | Chebyshev | Breakpoints
    voltage_range: tuple[float, float]
    sensor: str = ""
    serial: str = ""
    current: float | None = None
    budget: Mapping[str, Array] = field(default_factory=dict)
    ideality: float | None = None
    result: Result | None = None

    @property
    def temperature_range(self) -> tuple[float, float]:
        hot, cold = self.curve.temperature(np.array(self.voltage_range))
        return float(cold), float(hot)

    def temperature(self, volts: ArrayLike, *, outside: Outside = "raise") -> Any:
        """The temperature [K] at a forward voltage [V]."""
        voltage = self._within(volts, self.voltage_range, "V", outside)
        return _like(voltage, self.curve.temperature(voltage.ravel()))

    def voltage(self, kelvin: ArrayLike, *, outside: Outside = "raise") -> Any:
        """The forward voltage [V] at a temperature [K]."""
        temperature = self._within(kelvin, self.temperature_range, "K", outside)
        return _like(temperature, voltage_at(self.curve, temperature.ravel(), self.voltage_range))

    def sensitivity(self, kelvin: ArrayLike, *, outside: Outside = "raise") -> Any:
        """dV/dT [V/K] at a temperature [K]."""
        voltage = np.asarray(self.voltage(kelvin, outside=outside))
        return _like(voltage, 1 / self.curve.slope(voltage.ravel()))

    def uncertainty(self, kelvin: ArrayLike, *, outside: Outside = "raise") -> Any:
        """The budget's total [K] at a temperature [K]; NaN if the calibration has none."""
        temperature = self._within(kelvin, self.temperature_range, "K", outside)
        if "total" not in self.budget:
            return _like(temperature, np.full(temperature.size, np.nan))
        grid, total = self.budget["temperature"], self.budget["total"]
        return _like(temperature, np.interp(temperature.ravel(), grid, total))

    def __repr__(self) -> str:
        cold, hot = self.temperature_range
        return f"<Calibration {cold:.5g} to {hot:.5g} K: {describe(self.curve)}>"

    def _within(
        self, given: ArrayLike, limits: tuple[float, float], unit: str, outside: Outside
    ) -> Array:
        if outside not in ("raise", "nan"):
            raise InputError(f'outside must be "raise" or "nan", but is {outside!r}.')
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"a calibration takes plain numbers in {unit}.") from None
        rounding = 1e-9 * limits[1]
        beyond = (values < limits[0] - rounding) | (values > limits[1] + rounding)
        if outside == "raise" and beyond.any():
            (low, high), (cold, hot) = self.voltage_range, self.temperature_range
            others = f" (and {beyond.sum() - 1} more)" if beyond.sum() > 1 else ""
            raise InputError(
                f"{values[beyond][0]:.6g} {unit}{others} is outside the calibrated range, "
                f"{cold:.5g} to {hot:.5g} K or {high:.6g} to {low:.6g} V, and a calibration does "
                'not extrapolate. Pass outside="nan" to get NaN for such values.'
            )
        return np.where(beyond, np.nan, values)


def describe(curve: Spline | Chebyshev | Breakpoints) -> str:
    """The form of the curve, in words."""
    if isinstance(curve, Spline):
        return f"smoothing spline of order {curve.degree}"
    if isinstance(curve, Breakpoints):
        return f"{len(curve.volts)} breakpoints"
    orders = [str(len(series.coefficients) - 1) for series in reversed(curve.ranges)]
    ranges = f" in {len(orders)} ranges," if len(orders) > 1 else ""
    return f"Chebyshev series{ranges} of order {', '.join(orders)}"


def _like(given: Array, answers: Array) -> Any:
    shaped = np.where(np.isnan(given), np.nan, answers.reshape(given.shape))
    return shaped if shaped.ndim else float(shaped)
