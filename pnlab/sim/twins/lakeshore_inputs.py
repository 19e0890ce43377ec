"""The sensor inputs of a Lake Shore controller or monitor: readings, curves, alarms and relays."""

import math
from collections.abc import Callable
from functools import partial

from pnlab.core.units import ZERO_CELSIUS
from pnlab.sim.temperature_stage import ROOM
from pnlab.sim.thermometer_diodes import ThermometerDiode
from pnlab.sim.twins.lakeshore_commands import LakeShoreCommands
from pnlab.sim.twins.lakeshore_curves import SENSOR, STANDARD, CurveMemory, SensorCurve

KELVIN, CELSIUS = 1, 2
_SENSOR_NOISE = 2e-6  # [V rms]
# Bits of a reading's status.
_INVALID, _TOO_COLD, _TOO_HOT, _SENSOR_OVER = 1, 16, 32, 128


class SensorInputs:
    """The first has a standard sensor on the plate. Each other has a diode on the sample."""

    def __init__(self, twin: LakeShoreCommands) -> None:
        definition = twin.definition
        self._twin, self._rig, self._facts = twin, twin.rig, definition.facts
        self._is_older = "one_query" in definition.facts
        self.curves = CurveMemory(int(definition.number("last_curve")), not self._is_older)
        names = twin.inputs
        self._diodes = {name: ThermometerDiode(f"{definition.name} {name}") for name in names[1:]}
        self._assigned = dict.fromkeys(names, STANDARD)
        # The lowest and the highest reading of each input that a program has asked for [K].
        self._seen: dict[str, tuple[float, float]] = {}
        for name in definition.facts.get("resistor_inputs", ()):
            twin.fields("INTYPE", name)[0] = "3"
        curves = self.curves
        twin.table |= {
            "KRDG?": (partial(self._show, partial(self._temperature, KELVIN)), "T"),
            "CRDG?": (partial(self._show, partial(self._temperature, CELSIUS)), "T"),
            "SRDG?": (partial(self._show, self._sensor_units), "T"),
            "RDGST?": (lambda name: f"{self.sense(name)[1]:03}", "I"),
            "MDAT?": (self._extremes, "I"),
            "MNMXRST": (self._seen.clear, ""),
            "ALARMST?": (lambda name: ",".join(f"{each:d}" for each in self._alarms(name)), "I"),
            "RELAYST?": (self._relay, "N"),
            "SCAL": (curves.soft_calibrate, "NNTNNnnnn"),
            "INCRV": (self._assign, "IN"),
            "INCRV?": (lambda name: f"{self._assigned[name] if self.curve(name) else 0:02}", "I"),
            "CRVDEL": (curves.delete, "N"),
            "CRVHDR": (curves.write_header, "NTTNNN"),
            "CRVHDR?": (curves.header, "N"),
            "CRVPT": (curves.write_point, "NNNN"),
            "CRVPT?": (curves.point, "NN"),
        }

    def curve(self, name: str | None) -> SensorCurve | None:
        """That of the input `name`, if it is a diode's."""
        number = self._assigned[name] if name else 0
        return curve if number and (curve := self.curves.get(number)).is_diode_curve() else None

    def _assign(self, name: str, number: float) -> None:
        suits = number != 0 and self.curves.get(number).is_diode_curve()
        if "input_groups" in self._facts and number > 20:
            suits = suits and number == 20 + int(name)
        self._assigned[name] = int(number) if suits else 0
        self._twin.changed()

    def _volts(self, name: str) -> float:
        if "sensor" in self._rig.faults:
            return 0.0
        stage = self._rig.stage
        if name in self._diodes:
            volts = self._diodes[name].volts(stage.temperature)
        else:
            volts = SENSOR.volts(ROOM if self.is_detached(name) else stage.plate)
        return self._twin.noise.gauss(volts, _SENSOR_NOISE)

    def _sensor_units(self, name: str) -> str:
        """Volts, or the ohms that an input for a resistor makes of them."""
        owner = "AB"[int(name) > 4] if "input_groups" in self._facts else name
        is_diode = self._twin.number("INTYPE", owner) in map(float, self._facts["diode_types"])
        return f"{self._volts(name):+.5f}" if is_diode else f"{1e3 * self._volts(name):+.2f}"

    def is_detached(self, name: str | None) -> bool:
        return name == self._twin.inputs[0] and "detached-sensor" in self._rig.faults

    def sense(self, name: str) -> tuple[float, int]:
        """Kelvin, and the status. A reading that is not good is 0 K."""
        if "sensor" in self._rig.faults:
            return 0.0, _SENSOR_OVER
        if not (curve := self.curve(name)):
            return 0.0, _INVALID
        kelvin = curve.temperature(self._volts(name))
        if math.isinf(kelvin):
            return 0.0, _TOO_HOT if kelvin > 0 else _TOO_COLD
        low, high = self._seen.get(name, (kelvin, kelvin))
        self._seen[name] = min(low, kelvin), max(high, kelvin)
        return kelvin, 0

    def _extremes(self, name: str) -> str:
        self.sense(name)
        return ",".join(f"{kelvin:+08.3f}" for kelvin in self._seen.get(name, (0, 0)))

    def _alarms(self, name: str) -> tuple[bool, bool]:
        """High and low. They do not latch."""
        on, *rest = map(float, self._twin.fields("ALARM", name))
        # The older models name the units; the others use the input's preferred ones.
        units = rest.pop(0) if self._is_older else self._twin.number("INTYPE", name, 4)
        value = self._reading(name, units)
        return bool(on) and value > rest[0], bool(on) and value < rest[1]

    def _reading(self, name: str, units: float) -> float:
        if units in (KELVIN, CELSIUS):
            return self.sense(name)[0] - ZERO_CELSIUS * (units == CELSIUS)
        return self._volts(name)

    def _temperature(self, units: int, name: str) -> str:
        return f"{self._reading(name, units):+08.3f}"

    def _relay(self, number: float) -> int:
        mode, *alarm = self._twin.fields("RELAY", number)
        if len(alarm) == 1:
            # A 340's relay is off, follows every alarm, or is set by hand.
            raised = any(self._alarms(name)[number != 1] for name in self._twin.inputs)
            return int({1: raised, 2: float(alarm[0])}.get(int(float(mode)), 0))
        if float(mode) != 2:
            return int(float(mode))
        name, kind = alarm
        high, low = self._alarms(self._twin.parse("i", name))
        return int({0: low, 1: high}.get(int(float(kind)), high or low))

    def _show(self, read: Callable[[str], str], name: str) -> str:
        every = name == "0" and len(self._twin.inputs) > 2
        return ",".join(map(read, self._twin.inputs if every else [self._twin.parse("i", name)]))
