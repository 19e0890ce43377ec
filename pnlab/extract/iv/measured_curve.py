"""A smooth curve through the readings, for figures that must not depend on the chosen terms.

It is the fit plus a local regression of the fit's residuals. So it bends between the readings as
a diode does, and passes through them even where the equation does not.
"""

from typing import NamedTuple

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.iv.fitted_sweep import FittedSweep

_GRID = np.linspace(0.0, 1.0, 41)
_MOST_READINGS = 2000


class OperatingPoint(NamedTuple):
    voltage: float
    current: float
    """Without the instrument's offset."""
    slope: float
    """dI/dV."""
    error: float
    """The standard error of the current."""


class MeasuredCurve:
    def __init__(self, sweep: FittedSweep) -> None:
        readings, self._fit = sweep.task.readings, sweep.curve
        used = np.flatnonzero(sweep.inlier)
        used = used[:: len(used) // _MOST_READINGS + 1] if len(used) > _MOST_READINGS else used
        self._voltage, self._centre, self._scale = (
            readings.voltage[used],
            readings.centre,
            sweep.task.scale,
        )
        fitted = sweep.curve(self._voltage)
        self._residual = self._level(readings.current[used]) - self._level(fitted)
        self._noise = sweep.noise_sigma[used] / np.hypot(fitted - self._centre, self._scale)
        if not sweep.random:  # between readings, the misfit is known only as well as it is smooth
            self._noise = np.hypot(self._noise, np.gradient(self._residual) / 2)
        # Noise is averaged over many readings, and misfit is followed from one to the next.
        self._width = max(2.0, len(used) / 25) if sweep.random else max(0.7, len(used) / 200)
        whole = readings.voltage[sweep.inlier]
        step = (whole[-1] - whole[0]) / len(whole) / 2
        self.span = float(whole[0] - step), float(whole[-1] + step)
        """The voltages [V] within which it may be read."""

    def _level(self, current: Array) -> Array:
        level: Array = np.arcsinh((current - self._centre) / self._scale)
        return level

    def at(self, voltage: Array) -> tuple[Array, Array, Array]:
        """The current [A], its slope [S] and its standard error [A]."""
        rank = np.arange(len(self._voltage))
        distance = (rank - np.interp(voltage, self._voltage, rank)[:, None]) / self._width
        weight = np.exp(-0.5 * distance * distance) / self._noise**2
        weight /= weight.sum(axis=1, keepdims=True)
        mean = weight @ self._voltage
        spread = self._voltage - mean[:, None]
        tilt = weight * spread / (np.vecdot(weight, spread * spread) + 1e-12)[:, None]
        weight = weight + tilt * (voltage - mean)[:, None]
        fit = self._fit.solve(voltage)
        level = self._level(fit.current) + weight @ self._residual
        span = self._scale * np.cosh(level)
        steepness = (
            fit.slope / np.hypot(fit.current - self._centre, self._scale) + tilt @ self._residual
        )
        current = self._centre + self._scale * np.sinh(level) - self._fit.offset
        return current, steepness * span, np.linalg.norm(weight * self._noise, axis=1) * span

    def at_voltage(self, voltage: float) -> OperatingPoint | None:
        if not self.span[0] <= voltage <= self.span[1]:
            return None
        return OperatingPoint(voltage, *(each.item() for each in self.at(np.array([voltage]))))

    def at_current(self, current: float) -> OperatingPoint | None:
        """Where the current last rises through that value."""
        low, high = self.span
        for _ in range(3):
            voltage = low + (high - low) * _GRID
            gap = self.at(voltage)[0] - current
            if not len(crossings := np.flatnonzero((gap[:-1] <= 0) & (gap[1:] > 0))):
                return None
            pair = slice(crossings[-1], crossings[-1] + 2)
            low, high = voltage[pair].tolist()
        point = self.at_voltage(float(np.interp(0.0, gap[pair], [low, high])))
        return point and point._replace(current=current)

    def extreme(
        self, low: float, high: float, sign: float, power: int = 0
    ) -> OperatingPoint | None:
        """Where sign·I·V^power is greatest, unless that is at `low` or `high`."""
        low, high = ends = max(low, self.span[0]), min(high, self.span[1])
        for _ in range(3):
            voltage = low + (high - low) * _GRID
            best = int(np.argmax(sign * self.at(voltage)[0] * voltage**power))
            low, high = voltage[max(best - 1, 0)], voltage[min(best + 1, len(voltage) - 1)]
        return self.at_voltage(voltage.item(best)) if ends[0] < low < high < ends[1] else None
