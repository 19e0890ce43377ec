"""A thermometer's voltage at any temperature: what `Result.evaluate` calls."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.extract.thermometer.curve import Spline, voltage_at
from pnlab.extract.thermometer.screening import Readings, prepare


@dataclass(frozen=True, eq=False)
class FittedVoltage:
    spline: Spline
    span: tuple[float, float]
    """The voltages [V] between which the spline holds."""

    @classmethod
    def of(cls, readings: Readings) -> "FittedVoltage":
        return cls(readings.smoothed.spline, readings.span(readings.smoothed.spline))

    def __call__(self, temperature: Array) -> Array:
        """The voltage [V] at `temperature` [K]. Past the readings it follows the end's tangent."""
        hot, cold = self.spline.temperature(np.array(self.span))
        inside = np.clip(temperature, cold, hot)
        voltage = voltage_at(self.spline, inside, self.span)
        return np.asarray(voltage + (temperature - inside) / self.spline.slope(voltage))


@dataclass(frozen=True, eq=False)
class RefittedVoltage:
    """The same through other readings. It is smoothed on first use, since few refits need it."""

    temperature: Array
    voltage: Array
    used: Mask

    @cached_property
    def _fitted(self) -> FittedVoltage:
        return FittedVoltage.of(prepare(self.temperature, self.voltage, ~self.used))

    def __call__(self, temperature: Array) -> Array:
        return self._fitted(temperature)
