"""The input of a DMM or a picoammeter: its functions, its ranges, and its place in the circuit."""

import math
from collections.abc import Callable, Mapping

from pnlab.core.units import ZERO_CELSIUS
from pnlab.sim.sample_circuit import Drive
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, Switch, neighbour
from pnlab.sim.twins.smu_channel import CURR, LINE_FREQUENCY, VOLT
from pnlab.sim.virtual_clock import Steps

_DOWN_RANGE = 0.1  # the part of a range below which automatic ranging leaves it
_RANGE_MARGIN = 1.05  # a picoammeter gives its 2 nA range as 2.1 nA, and takes that back
_RANGING_TIME = 0.01  # [s]
# A DMM's input [ohm]. Without its divider, which the ranges above 10 V need, it is "over 10 Gohm".
_DIVIDER, _UNDIVIDED, _HIGHEST_UNDIVIDED_RANGE = 1e7, 1e11, 10
# Each resistance range [ohm] and its test current [A], as on a 34401A.
_TEST_CURRENTS = {1e2: 1e-3, 1e3: 1e-3, 1e4: 1e-4, 1e5: 1e-5, 1e6: 5e-6, 1e7: 5e-7}
_DIODE_CURRENT, _OPEN_VOLTAGE = 1e-3, 7.0  # [A], [V]


class MeterInput:
    """It is outside the circuit until a function is selected or read, and again after a reset.

    Measuring voltage, it is across the diode; measuring current, in series with it. `nodes` gives
    each function's header after :SENSe. `signal` stands for `at_terminals`, where it is given.
    """

    def __init__(
        self, twin: ScpiTwin, nodes: Mapping[str, str], signal: Callable[[str], float] | None = None
    ) -> None:
        self._twin, self._rig, self._settings = twin, twin.rig, twin.settings
        self._definition, self._signal = twin.definition, signal or self.at_terminals
        self.ranges = {
            name: twin.definition.numbers(key)
            for name, key in ((VOLT, "voltage_ranges"), (CURR, "current_ranges"))
            if key in twin.definition.facts
        }
        for name in self.ranges:
            self._declare(name, f"[:SENSe[1]]{nodes[name]}")

    def reset(self) -> None:
        self.connect("")

    def connect(self, function: str) -> None:
        ohms = self._resistance(function) if function in self.ranges else math.nan
        circuit, name = self._rig.circuit, self._definition.name
        circuit.connect_in_series(name, ohms if function == CURR else 0.0)
        circuit.connect_in_parallel(name, ohms if function == VOLT else math.inf)

    def at_terminals(self, function: str) -> float:
        """The voltage [V] or the current [A]."""
        if function == VOLT and (diode := self._rig.thermometers.get(self._definition.name)):
            return diode.volts(self._rig.stage.temperature)
        return self._rig.circuit.current if function == CURR else self._rig.circuit.terminal_voltage

    def read(self, function: str, delay: float = 0.0) -> Steps[float]:
        """One reading, after `delay` [s]. Past its range, it is infinite."""
        settings, definition = self._settings, self._definition
        self.connect(function)
        if settings.get(f":{function}:RANG:AUTO") and function in self.ranges:
            yield from self._find_range(function)
        cycles = settings.get(f":{function}:NPLC", 1.0)
        if settings.get(f":{function}:AVER:STAT"):
            cycles *= settings[f":{function}:AVER:COUN"]
        duration = delay + cycles / LINE_FREQUENCY
        yield duration + definition.number("overhead")
        self._rig.measuring_time += duration
        if function not in self.ranges:
            return self._other_reading(function)
        return self.digitised(function, cycles)

    def digitised(self, function: str, cycles: float) -> float:
        """The present voltage or current, with the noise of `cycles` power-line cycles."""
        definition, value = self._definition, self._signal(function)
        top = self._settings[f":{function}:RANG"]
        if abs(value) > top * definition.number("over_range"):
            return math.inf
        part, floor = definition.numbers("voltage_noise" if function == VOLT else "current_noise")
        return self._twin.noise.gauss(value, math.hypot(part * top, floor) / math.sqrt(cycles))

    def _declare(self, function: str, node: str) -> None:
        def step(direction: int) -> float:
            return neighbour(tops, self._settings[f":{function}:RANG"], direction)

        def range_for(value: float) -> float:
            return next((top for top in tops if abs(value) <= top * _RANGE_MARGIN), tops[-1])

        def round_up(nplc: float) -> float:
            return next(each for each in times if each >= nplc) if times[2:] else nplc

        twin, definition = self._twin, self._definition
        tops, times = self.ranges[function], definition.numbers("nplc")
        reach = tops[-1] * definition.number("over_range")
        # A DMM's MINimum is its lowest range. A picoammeter's is the most negative reading.
        least = 0.0 if "shunts" in definition.facts else None
        span = Number(-reach, reach, step=step, rounding=range_for, least=least)
        twin.setting(f"{node}:RANGe[:UPPer]", span, tops[-1])
        ranges_once = {"truevolt", "electrometer"} & definition.facts.keys()
        twin.setting(f"{node}:RANGe:AUTO", Switch("ONCE") if ranges_once else SWITCH, True)
        cycles = Number(times[0], times[-1], rounding=round_up)
        twin.setting(f"{node}:NPLCycles", cycles, definition.number("default_nplc"))

    def _resistance(self, function: str) -> float:
        """Of the input, as it is set [ohm]."""
        definition, settings = self._definition, self._settings
        top = settings[f":{function}:RANG"]
        if "input_resistances" in definition.facts:
            return definition.numbers("input_resistances")[function == CURR]
        if function == CURR:
            return definition.numbers("shunts")[self.ranges[CURR].index(top)]
        divided = not settings.get(":VOLT:IMP:AUTO", True) or settings.get(":VOLT:INP") == "MOHM10"
        return _DIVIDER if divided or top > _HIGHEST_UNDIVIDED_RANGE else _UNDIVIDED

    def _find_range(self, function: str) -> Steps[None]:
        """A change of range changes the shunt, and so the current."""
        tops, header = self.ranges[function], f":{function}:RANG"
        for _ in tops:
            size, top = abs(self._signal(function)), self._settings[header]
            too_large = size > top * self._definition.number("over_range")
            if (new := neighbour(tops, top, too_large - (size < top * _DOWN_RANGE))) == top:
                return
            self._settings[header] = new
            self.connect(function)
            yield _RANGING_TIME

    def _other_reading(self, function: str) -> float:
        """A temperature is the stage's. The bench has no AC signal."""
        settings = self._settings
        if function == "DIOD":
            return self._test_voltage(settings.get(":DIOD:BIAS:LEV", _DIODE_CURRENT))
        if function in ("RES", "FRES", "CONT"):
            return self._ohms(function)
        if function == "TEMP":
            celsius = self._rig.stage.temperature - ZERO_CELSIUS
            unit = settings.get(":UNIT:TEMP") or settings[":TEMP:UNIT"]
            return {"K": celsius + ZERO_CELSIUS, "F": 1.8 * celsius + 32}.get(unit[0], celsius)
        return 0.0 if function.startswith((VOLT, CURR, "FREQ", "PER")) else math.inf

    def _ohms(self, function: str) -> float:
        automatic = self._settings.get(f":{function}:RANG:AUTO", False)
        least = 0 if automatic else self._settings.get(f":{function}:RANG", 1e3)
        for top, amperes in _TEST_CURRENTS.items():
            if top < min(least, max(_TEST_CURRENTS)):
                continue
            ohms = self._test_voltage(amperes) / amperes
            if ohms <= max(top, least) * self._definition.number("over_range"):
                return ohms
            if not automatic:
                break
        return math.inf

    def _test_voltage(self, amperes: float) -> float:
        """Across the diode [V], while the meter drives a test current through it."""
        circuit, name = self._rig.circuit, self._definition.name
        point = circuit.drive(name, Drive(False, amperes, _OPEN_VOLTAGE))
        circuit.release(name)
        return math.inf if point.limited else point.voltage
