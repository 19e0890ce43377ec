"""The theory's diode, tabulated, so that a reading takes microseconds and not milliseconds."""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from pnlab import theory
from pnlab.core.arrays import Array
from pnlab.core.constants import ROOM_TEMPERATURE, thermal_voltage
from pnlab.theory import Device, capacitance, required_keys
from pnlab.theory.breakdown import breakdown_voltage
from pnlab.theory.equivalent_circuit import series_resistance
from pnlab.theory.junction_curves import highest_voltage
from pnlab.theory.neutral_region_parameters import bulk_resistance
from pnlab.theory.terminal_curves import DEFAULT_RZ, LARGEST, at_junction

# A band of temperatures spans this ratio, and is tabulated at these places within it.
_BAND = 1.06
_PLACES = (0.0, 0.25, 0.75, 1.0)
# Keeps the logarithm finite where the current underflows [S].
_LEAKAGE = 1e-17
# Past any instrument's reach [V, A].
_MOST_VOLTAGE, _MOST_CURRENT = 1500.0, 10.0
# Where the breakdown knee needs fine steps [V]: before it, past it, and the step.
_KNEE = (0.9, 0.2, 0.008)

_Cubic = Callable[[float], float]
_Columns = list[list[float]]


def diode_of(device: Device) -> "TabulatedDiode":
    required_keys.require(device, required_keys.current_keys(device))
    return _diode(device.model_dump_json())


@lru_cache(maxsize=4)
def _diode(description: str) -> "TabulatedDiode":
    """Benches with the same device share its tables."""
    return TabulatedDiode(Device.model_validate_json(description))


class TabulatedDiode:
    """Voltages are in V, currents in A, temperatures in K and resistances in ohm."""

    def __init__(self, device: Device) -> None:
        self._device, self._light = device, device.Iph
        # The table holds the logarithm of the capacitance, which a circuit may leave out.
        least = {"Cj0": device.Cj0 or 1e-18} if device.is_circuit else {}
        bare = device.model_copy(update={"Rs": 0.0, "Iph": 0.0, **least})
        # A card's breakdown has a corner, and can jump with temperature, which no table follows.
        self._tabulated_from = -0.8 * device.BV if device.spice and device.BV else -math.inf
        self._band = cache(partial(_TemperatureBand, bare))

    def current(self, voltage: float, temperature: float, series: float) -> float:
        """[A] with `voltage` across the diode and a resistance `series`."""
        if voltage < self._tabulated_from:
            card = self._behind(series, temperature)
            return float(theory.current(card, max(voltage, -LARGEST), temperature))
        cell, junction = self._at_voltage(voltage, temperature, series)
        return cell.dark(junction) - self._light

    def voltage(self, current: float, temperature: float) -> float:
        """[V] across the diode at `current`."""
        dark = current + self._light
        cell, junction = self._curve(temperature).solve(lambda _, value, __: value, dark)
        if junction < self._tabulated_from:
            return float(theory.voltage(self._device, current, temperature))
        return junction + cell.bulk(junction) * dark + current * self._contacts(temperature)

    def admittance(
        self, voltage: float, temperature: float, series: float, omega: float
    ) -> complex:
        """[S] to a small signal, biased by `voltage` through a resistance `series`."""
        cell, junction = self._at_voltage(voltage, temperature, series)
        step = 1e-3 * float(thermal_voltage(temperature))
        conductance = (cell.dark(junction + step) - cell.dark(junction - step)) / (2 * step)
        log_capacitance, bulk = (cell.cubic(table)(junction) for table in cell.curve.band.reactive)
        own = complex(conductance, omega * math.exp(log_capacitance))
        return own / (1 + own * (bulk + self._contacts(temperature)))

    def _contacts(self, temperature: float) -> float:
        return float(series_resistance(self._device, temperature))

    def _behind(self, series: float, temperature: float) -> Device:
        """The card with a further resistance `series`, as it is at `temperature`."""
        assert self._device.spice
        steady = self._device.spice.model_copy(update={"TRS": 0.0, "TRS2": 0.0})
        resistance = self._contacts(temperature) + series
        return self._device.model_copy(update={"Rs": resistance, "spice": steady})

    def _at_voltage(
        self, voltage: float, temperature: float, series: float
    ) -> tuple["_CubicPatch", float]:
        outside, light = series + self._contacts(temperature), self._light

        def total(junction: float, dark: float, bulk: float) -> float:
            return junction + bulk * dark + outside * (dark - light)

        return self._curve(temperature).solve(total, voltage)

    def _curve(self, temperature: float) -> "_Isotherm":
        # Room temperature is in the middle of a band.
        position = math.log(temperature / ROOM_TEMPERATURE) / math.log(_BAND) + 0.5
        return _Isotherm(self._band(math.floor(position)), position % 1)


class _TemperatureBand:
    """Tables against junction voltage, each with a row for each voltage and four temperatures.

    The current is held as ln(I/V) and the bulk's drop as a resistance: both are nearly straight.
    """

    def __init__(self, device: Device, number: int) -> None:
        self._device = device
        self._kelvin = ROOM_TEMPERATURE * _BAND ** (number - 0.5 + np.array(_PLACES))
        junction = self._grid()
        terminal, dark = at_junction(device, junction, self._kelvin)
        beyond = (junction > 0) & ((terminal > _MOST_VOLTAGE) | (dark > _MOST_CURRENT))
        rows = slice(len(junction) - max(int(beyond.all(axis=1).sum()) - 3, 0))
        self._junction, self._terminal = junction[rows], terminal[rows]
        chord = np.maximum(dark[rows] / self._junction, 0) + _LEAKAGE
        self.junction: _Columns = self._junction.tolist()
        self.log_chord: _Columns = np.log(chord).tolist()
        self.bulk: _Columns = ((self._terminal / self._junction - 1) / chord).tolist()

    @cached_property
    def reactive(self) -> tuple[_Columns, _Columns]:
        """ln(C), and the resistance in series with it."""
        device, kelvin = self._device, np.broadcast_to(self._kelvin, self._junction.shape)
        farads = capacitance(device, np.clip(self._terminal, -1e5, 1e5), kelvin)
        ohms = np.zeros(kelvin.size)
        if not device.is_circuit:
            ohms = bulk_resistance(device, self._junction.ravel(), kelvin.ravel())
        return np.log(farads).tolist(), np.reshape(ohms, (-1, len(_PLACES))).tolist()

    def _grid(self) -> Array:
        """Reverse voltages scale with BV, so that the knee keeps its rows at each temperature."""
        step = float(thermal_voltage(self._kelvin[0])) / 2
        breakdowns = breakdown_voltage(self._device, self._kelvin)
        knee, (before, past, fine) = float(breakdowns.mean()), _KNEE
        end = min(knee + 1 + _MOST_CURRENT * (self._device.Rz or DEFAULT_RZ), _MOST_VOLTAGE)
        reverse = [step / 2]
        while (last := reverse[-1]) < end:
            distance = max(knee - before - last, last - knee - past)
            reverse.append(last + min(max(step, 0.07 * last), max(fine, 0.1 * distance)))
        forward = np.arange(step / 2, highest_voltage(self._device, self._kelvin).min(), step)
        return np.concatenate(
            [-np.outer(reverse[::-1], breakdowns / knee), np.outer(forward, np.ones(len(_PLACES)))]
        )


class _Isotherm:
    """A band's tables at one temperature, which is `place` of the way through it."""

    def __init__(self, band: _TemperatureBand, place: float) -> None:
        self.band = band
        a, b, c, d = (place - each for each in _PLACES)
        # Lagrange's weights for the four places.
        self._weights = [16 / 3 * w for w in (-b * c * d, 2 * a * c * d, -2 * a * b * d, a * b * c)]

    def blend(self, row: Sequence[float]) -> float:
        a, b, c, d = self._weights
        return a * row[0] + b * row[1] + c * row[2] + d * row[3]

    def solve(
        self, rising: Callable[[float, float, float], float], target: float
    ) -> tuple["_CubicPatch", float]:
        """The junction voltage at which `rising(junction, dark current, bulk)` is `target`."""
        band, blend = self.band, self.blend

        def at_row(row: int) -> float:
            junction = blend(band.junction[row])
            dark = junction * math.exp(blend(band.log_chord[row]))
            return rising(junction, dark, blend(band.bulk[row]))

        rows = len(band.junction)
        row = bisect(range(rows), target, 1, rows - 1, key=at_row)
        cell = _CubicPatch(self, min(max(row - 2, 0), rows - 4))
        low, high = blend(band.junction[row - 1]), blend(band.junction[row])
        ends = (low, at_row(row - 1) - target), (high, at_row(row) - target)
        return cell, _root(lambda v: rising(v, cell.dark(v), cell.bulk(v)) - target, *ends)


class _CubicPatch:
    """Cubics through four rows of a curve."""

    def __init__(self, curve: _Isotherm, first: int) -> None:
        self.curve, self._rows = curve, slice(first, first + 4)
        self._voltages = list(map(curve.blend, curve.band.junction[self._rows]))
        self._log_chord = self.cubic(curve.band.log_chord)
        self.bulk = self.cubic(curve.band.bulk)

    def dark(self, junction: float) -> float:
        return junction * math.exp(self._log_chord(junction))

    def cubic(self, table: _Columns) -> _Cubic:
        x0, x1, x2, x3 = self._voltages
        y0, y1, y2, y3 = map(self.curve.blend, table[self._rows])
        s0, s1, s2 = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1), (y3 - y2) / (x3 - x2)
        c0, c1 = (s1 - s0) / (x2 - x0), (s2 - s1) / (x3 - x1)
        d0 = (c1 - c0) / (x3 - x0)
        return lambda x: y0 + (x - x0) * (s0 + (x - x1) * (c0 + (x - x2) * d0))


def _root(residual: _Cubic, low: tuple[float, float], high: tuple[float, float]) -> float:
    """Secant method between two (x, residual) pairs. SciPy's takes longer than a whole reading."""
    (x0, y0), (x1, y1) = low, high
    for _ in range(12):
        if y1 == y0 or abs(x1 - x0) < 1e-9:
            break
        x0, y0, x1 = x1, y1, min(max(x1 - y1 * (x1 - x0) / (y1 - y0), low[0]), high[0])
        y1 = residual(x1)
    return x1
