"""The circuit around the diode, its operating point, and the diode's self-heating.

source --- series elements --- leads --- diode, and parallel elements
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pnlab.sim.tabulated_diode import TabulatedDiode
from pnlab.sim.temperature_stage import SimulatedStage
from pnlab.sim.virtual_clock import VirtualClock
from pnlab.theory import Device

LEAD_RESISTANCE = 0.1  # of both leads together [ohm]
# What stands in the diode's place [ohm]: an open lead, a short, and a destroyed diode.
_INSULATION, _SHORT, _MELTED = 1e14, 0.01, 3.0

# The package of a diode of up to this area [cm^2]. A larger one sheds heat with its diameter.
_SMALL_AREA = 1e-3
_RATED_POWER = 0.5
# W: of a part given by its circuit, which may be a rectifier at 1 A.
_RATED_POWER_OF_A_PART = 2.0
# Thermal resistance [K/W] and time constant [s] of the chip, and of its mount.
_CHIP = (8.0, 0.01)
_MOUNT = (12.0, 3.0)
# The circuit is not solved again for a smaller change [K], which is below any meter's noise.
_SAME_TEMPERATURE = 1e-5


class Drive(NamedTuple):
    """A source of voltage or of current, and its limit on the other."""

    sets_voltage: bool
    level: float
    limit: float
    four_wire: bool = False
    resistance: float = 0.0
    # The highest voltage that the source can give.
    rail: float = math.inf


class SourcePoint(NamedTuple):
    """Voltage and current as the source sees them."""

    voltage: float = 0.0
    current: float = 0.0
    limited: bool = False


_AT_REST = SourcePoint(), 0.0


@dataclass
class Stress:
    """Peak values on the diode, all positive: power [W], current [A], and the rest [V]."""

    power: float = 0.0
    current: float = 0.0
    forward_voltage: float = 0.0
    reverse_voltage: float = 0.0
    step: float = 0.0


class SampleCircuit:
    """An ideal switch gives the diode to the source that was last set or read.

    A source calls `drive` and `release`. An ammeter calls `connect_in_series` and reads `current`;
    a voltmeter calls `connect_in_parallel` and reads `terminal_voltage`.
    """

    def __init__(
        self,
        device: Device,
        diode: TabulatedDiode,
        stage: SimulatedStage,
        clock: VirtualClock,
        faults: set[str],
    ) -> None:
        self.stress = Stress()
        self._diode, self._stage, self._clock, self._faults = diode, stage, clock, faults
        size = max(1.0, math.sqrt((device.area or 0.0) / _SMALL_AREA))
        usual = _RATED_POWER_OF_A_PART if device.is_circuit else _RATED_POWER * size
        self._rating = device.max_power or usual
        # As in SPICE, a circuit does not heat itself.
        self._heating = 0.0 if device.is_circuit else 1 / size
        self._drives: dict[str, Drive] = {}
        self._point = SourcePoint()
        self._series: dict[str, float] = {}
        self._parallel: dict[str, float] = {}
        self._voltage = self._across = self._power = 0.0
        # The power, as it has reached the chip and the mount.
        self._chip_load = self._mount_load = 0.0
        self._time = clock.now()
        self._solved_for: tuple[Drive | None, float] = (None, 0.0)
        self._destroyed, self._sign = False, 1.0

    @property
    def sources(self) -> list[str]:
        return sorted(self._drives)

    @property
    def destroyed(self) -> bool:
        self._warm()
        return self._destroyed

    @property
    def temperature(self) -> float:
        """Of the junction [K], with self-heating."""
        self._warm()
        rise = _CHIP[0] * self._chip_load + _MOUNT[0] * self._mount_load
        return self._stage.temperature + self._heating * rise

    @property
    def voltage(self) -> float:
        """Across the diode itself [V]."""
        self._settle()
        return self._voltage

    @property
    def terminal_voltage(self) -> float:
        """At the far end of the leads [V], with the source's sign however the diode is wired."""
        self._settle()
        return self._across

    @property
    def current(self) -> float:
        """From the source and through the series elements [A]."""
        return self._settle().current

    def connect_in_series(self, name: str, resistance: float) -> None:
        """Add or change a resistor or a shunt [ohm]. Four-wire sense leaves its drop out."""
        self._series[name] = resistance
        self.rewire()

    def connect_in_parallel(self, name: str, resistance: float) -> None:
        """Add or change a load [ohm], such as a voltmeter's input."""
        self._parallel[name] = 1 / resistance
        self.rewire()

    def drive(self, source: str, drive: Drive) -> SourcePoint:
        self._drives.pop(source, None)
        self._drives[source] = drive
        return self._settle()

    def release(self, source: str) -> None:
        if self._drives.pop(source, None):
            self._settle()

    def rewire(self) -> None:
        """Take a change of the faults or the elements into account."""
        self._solved_for, self._sign = (None, 0.0), -1.0 if "reversed" in self._faults else 1.0
        self._settle()

    def admittance(self, omega: float, swing: float, resistance: float) -> complex:
        """[S] at the present bias, to a sine of amplitude `swing` [V] behind `resistance`.

        This is the first harmonic, by three-point Gauss-Chebyshev quadrature over the swing.
        """
        point, temperature = self._settle(), self.temperature
        if fixed := self._fixed_resistance():
            return 1 / fixed
        bias = self._voltage + self._sign * point.current * resistance
        reach = swing / math.sqrt(2)
        return sum(
            weight * self._diode.admittance(bias + offset, temperature, resistance, omega)
            for offset, weight in ((-reach, 0.25), (0.0, 0.5), (reach, 0.25))
        )

    def _warm(self) -> None:
        elapsed, self._time = self._clock.now() - self._time, self._clock.now()
        if not elapsed:
            return
        self._chip_load += (self._chip_load - self._power) * math.expm1(-elapsed / _CHIP[1])
        self._mount_load += (self._mount_load - self._power) * math.expm1(-elapsed / _MOUNT[1])
        if self._chip_load > self._rating and not self._destroyed:
            self._destroyed = True
            self._solved_for = (None, 0.0)

    def _settle(self) -> SourcePoint:
        temperature = self.temperature
        drive = next(reversed(self._drives.values()), None)
        solved_drive, solved_temperature = self._solved_for
        if drive != solved_drive or abs(temperature - solved_temperature) > _SAME_TEMPERATURE:
            self._point, self._across = self._solve(drive, temperature) if drive else _AT_REST
            cut_off = "open-lead" in self._faults or "short" in self._faults
            voltage = 0.0 if cut_off else self._sign * self._across
            self._record(voltage, abs(self._point.current))
            self._solved_for = (drive, temperature)
        return self._point

    def _record(self, voltage: float, current: float) -> None:
        stress = self.stress
        self._power = abs(voltage) * current
        stress.power = max(stress.power, self._power)
        stress.current = max(stress.current, current if voltage else 0.0)
        stress.forward_voltage = max(stress.forward_voltage, voltage)
        stress.reverse_voltage = max(stress.reverse_voltage, -voltage)
        stress.step = max(stress.step, abs(voltage - self._voltage))
        self._voltage = voltage

    def _solve(self, drive: Drive, temperature: float) -> tuple[SourcePoint, float]:
        """What the source sees, and the voltage at the far end of the leads."""
        outside = 0.0 if drive.four_wire else LEAD_RESISTANCE + sum(self._series.values())
        series = drive.resistance + outside
        # With a sense lead open the source sees no voltage, and drives on to its rail.
        unsensed = drive.four_wire and "open-sense" in self._faults
        if drive.sets_voltage:
            runaway = unsensed and drive.level != 0
            voltage = math.copysign(drive.rail, drive.level) if runaway else drive.level
            current = self._current_at(voltage, temperature, series)
            if limited := abs(current) > drive.limit:
                current = math.copysign(drive.limit, current)
                voltage = self._voltage_at(current, temperature) + current * series
        else:
            current, limit = drive.level, drive.rail if unsensed else drive.limit
            voltage = self._voltage_at(current, temperature) + current * series
            if limited := abs(voltage) > limit:
                voltage = math.copysign(limit, voltage)
                current = self._current_at(voltage, temperature, series)
        point = SourcePoint(0.0 if unsensed else voltage, current, limited)
        return point, voltage - current * series

    def _current_at(self, voltage: float, temperature: float, series: float) -> float:
        """By the Thevenin equivalent of the source, `series` and the parallel elements."""
        load = sum(self._parallel.values())
        voltage, series = voltage / (1 + series * load), series / (1 + series * load)
        current = self._diode_current(voltage, temperature, series)
        return current + (voltage - current * series) * load

    def _diode_current(self, voltage: float, temperature: float, series: float) -> float:
        if fixed := self._fixed_resistance():
            return voltage / (fixed + series)
        return self._sign * self._diode.current(self._sign * voltage, temperature, series)

    def _voltage_at(self, current: float, temperature: float) -> float:
        if load := sum(self._parallel.values()):
            current = self._diode_current(current / load, temperature, 1 / load)
        if fixed := self._fixed_resistance():
            return current * fixed
        return self._sign * self._diode.voltage(self._sign * current, temperature)

    def _fixed_resistance(self) -> float | None:
        """What stands in the diode's place, if anything does."""
        if "open-lead" in self._faults:
            return _INSULATION
        if "short" in self._faults:
            return _SHORT
        return _MELTED if self._destroyed else None
