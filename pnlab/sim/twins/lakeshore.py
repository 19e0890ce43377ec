"""Lake Shore controllers and monitors. Output 1 heats the stage.

The first input has a standard sensor on the plate. Each other one has its own diode on the sample.
"""

import math
import re
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

from pnlab.core.units import ZERO_CELSIUS
from pnlab.sim.temperature_stage import ROOM
from pnlab.sim.thermometer_diodes import ThermometerDiode
from pnlab.sim.twins.base import RefusalError, Respond, Rig, Twin, TwinModel
from pnlab.sim.twins.lakeshore_curves import SENSOR, STANDARD, CurveMemory
from pnlab.sim.twins.scpi_grammar import split
from pnlab.sim.twins.settings_loader import rows
from pnlab.sim.virtual_clock import ClockTask, Steps

_REPLY_TIME = 0.01
_SENSOR_NOISE = 2e-6
_SAVE_TIME = 3.0
# The digits of a longer number are lost, and its exponent with them.
_LONGEST_NUMBER = 15
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?"
_INVALID, _TOO_COLD, _TOO_HOT, _SENSOR_OVER = 1, 16, 32, 128
_CLOSED_LOOP = (1, 2)
_KELVIN, _CELSIUS = 1, 2
# How far above the room each heater range takes the stage at full output [K].
_FULL_OUTPUT_RISE = (0.0, 30.0, 100.0, 200.0)


@dataclass
class _ControlLoop:
    """The setpoint [K] left `start` at the time `since`, on its way to `target`."""

    start: float = ROOM
    target: float = ROOM
    since: float = 0.0
    ramping: bool = False
    rate: float = 10.0
    heater: int = 0
    heater_range: int = 0

    @property
    def slope(self) -> float:
        return self.rate / 60 if self.ramping else 0.0

    def setpoint(self, now: float) -> float:
        way, gone = self.target - self.start, self.slope * (now - self.since)
        on_the_way = self.slope and gone < abs(way)
        return self.start + math.copysign(gone, way) if on_the_way else self.target


class LakeShoreTwin(Twin):
    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self._one_heater = "one_heater" in definition.facts
        self._one_query = "one_query" in definition.facts
        self._inputs: list[str] = list(definition.facts["inputs"])
        self._outputs = [str(n + 1) for n in range(int(definition.number("outputs")))]
        self._curves = CurveMemory(int(definition.number("last_curve")), not self._one_query)
        self._diodes = {
            name: ThermometerDiode(f"{definition.name} {name}") for name in self._inputs[1:]
        }
        self._saved_curves, self._busy_until = deepcopy(self._curves), 0.0
        self._assigned = dict.fromkeys(self._inputs, STANDARD)
        self._loops = {output: _ControlLoop() for output in self._outputs}
        self._stored: dict[tuple[Any, ...], list[str]] = {}
        self._defaults: dict[str, str] = {}
        # Each command's action, and its parameters: input, output, number or text.
        self._commands: dict[str, tuple[Callable[..., Any], str]] = {}
        # The lowest and the highest reading of each input that a program has asked for [K].
        self._seen: dict[str, tuple[float, float]] = {}
        self._declare_common()
        self._declare_stored()
        for name in definition.facts.get("resistor_inputs", ()):
            self._fields("INTYPE", name)[0] = "3"
        if self._outputs:
            self._declare_control()
        self._limit_watch = ClockTask(rig.clock)
        rig.on_fault.append(self._react_to_fault)

    def reset(self) -> None:
        for output in self._outputs:
            self._change(output, heater=0, heater_range=0, ramping=False)
        if "volatile_curves" in self.definition.facts:
            vars(self._curves).update(vars(deepcopy(self._saved_curves)))

    def summary(self) -> int:
        return 0

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        if len(message) > self.definition.number("longest_message"):
            self.refuse(RefusalError(-102))
            return
        replies = []
        for command in filter(None, split(message, ";")):
            try:
                reply = self._carry_out(command)
            except RefusalError as error:
                self.refuse(error)
            else:
                replies += [] if reply is None else [str(reply)]
        if replies:
            yield _REPLY_TIME
            respond(replies[-1] if self._one_query else ";".join(replies))

    def _carry_out(self, command: str) -> Any:
        match = re.fullmatch(r":?(\*?[A-Za-z]+\??)\s*(.*)", command, re.DOTALL)
        if not match or match[1].upper() not in self._commands:
            raise RefusalError(-113)
        action, kinds = self._commands[match[1].upper()]
        fields = split(match[2], ",") if match[2] else []
        # A capital marks a parameter that is needed. Further ones are ignored.
        if len(fields) < sum(map(str.isupper, kinds)):
            raise RefusalError(-109)
        return action(*map(self._parse, kinds.lower(), fields))

    def _parse(self, kind: str, text: str) -> Any:
        if kind == "t":
            return text.strip('"')
        if names := {"i": self._inputs, "o": self._outputs, "g": ["A", "B"]}.get(kind):
            # With a scanner card, D is its first input.
            if not (found := [n for n in names if n in (text.upper(), f"{text.upper()}1")]):
                raise RefusalError(-222)
            return found[0]
        text = text[:_LONGEST_NUMBER]
        if not re.fullmatch(_NUMBER, text):
            raise RefusalError(-104)
        return float(text)

    def _declare_common(self) -> None:
        def temperature(zero: float, name: str) -> str:
            return f"{self._sense(name)[0] - zero:+08.3f}"

        curves = self._curves
        self._commands |= {
            query: (partial(str, reply), "") for query, reply in self.definition.dialogues.items()
        }
        self._commands |= {
            "*RST": (self.reset, ""),
            "*CLS": (self.clear_status, ""),
            "*ESR?": (lambda: f"{self.take_events():03}", ""),
            "*ESE": (lambda mask: setattr(self, "event_mask", int(mask)), "N"),
            "*ESE?": (lambda: f"{self.event_mask:03}", ""),
            "*SRE": (lambda mask: setattr(self, "service_mask", int(mask)), "N"),
            "*SRE?": (lambda: f"{self.service_mask:03}", ""),
            "*STB?": (lambda: f"{self.status_byte():03}", ""),
            "*OPC": (self.flag_finish, ""),
            "KRDG?": (partial(self._show, partial(temperature, 0.0)), "T"),
            "CRDG?": (partial(self._show, partial(temperature, ZERO_CELSIUS)), "T"),
            "SRDG?": (partial(self._show, self._sensor_units), "T"),
            "RDGST?": (lambda name: f"{self._sense(name)[1]:03}", "I"),
            "MDAT?": (self._extremes, "I"),
            "MNMXRST": (self._seen.clear, ""),
            "ALARMST?": (lambda name: ",".join(f"{each:d}" for each in self._alarms(name)), "I"),
            "RELAYST?": (self._relay, "N"),
            "SCAL": (curves.soft_calibrate, "NNTNNnnnn"),
            "INCRV": (self._assign, "IN"),
            "INCRV?": (lambda name: f"{self._curve_number(name):02}", "I"),
            "CRVDEL": (curves.delete, "N"),
            "CRVHDR": (curves.write_header, "NTTNNN"),
            "CRVHDR?": (curves.header, "N"),
            "CRVPT": (curves.write_point, "NNNN"),
            "CRVPT?": (curves.point, "NN"),
        }
        if "volatile_curves" in self.definition.facts:
            self._commands["CRVSAV"] = self._save_curves, ""
            self._commands["BUSY?"] = lambda: int(self.rig.clock.now() < self._busy_until), ""

    def _react_to_fault(self) -> None:
        if any(loop.heater for loop in self._loops.values()):
            self._control()

    def _save_curves(self) -> None:
        self._saved_curves = deepcopy(self._curves)
        self._busy_until = self.rig.clock.now() + _SAVE_TIME

    def _declare_control(self) -> None:
        loops = self._loops
        self._commands |= {
            "SETP": (self._set_target, "ON"),
            "SETP?": (self._show_setpoint, "O"),
            "RAMP": (self._set_ramp, "ONn"),
            "RAMP?": (lambda out: f"{loops[out].ramping:d},{loops[out].rate:+06.1f}", "O"),
            "RAMPST?": (lambda out: int(self._setpoint(out) != loops[out].target), "O"),
        }
        heater: dict[str, tuple[Callable[..., Any], str]] = {
            "RANGE": (self._set_heater, "N"),
            "RANGE?": (lambda out: loops[out].heater_range, ""),
            "HTR?": (self._heater_percent, ""),
        }
        for name, (action, kinds) in heater.items():
            # The 331 names no output here, so that `RANGE 1,0` selects range 1.
            self._commands[name] = (
                (partial(action, "1"), kinds) if self._one_heater else (action, f"O{kinds}")
            )

    def _declare_stored(self) -> None:
        for name, parameters, default in rows("lakeshore", self.definition):
            kinds = "".join(word.strip()[:1].upper() for word in parameters.split(","))
            if default is None or name.endswith("?"):
                self._commands[name] = (partial(lambda reply, *_: reply, default), kinds)
                continue
            self._defaults[name], fields = default, "T" + "t" * default.count(",")
            self._commands[name] = (partial(self._store, name, len(kinds)), kinds + fields)
            self._commands[f"{name}?"] = (partial(self._recall, name), kinds)

    def _fields(self, name: str, *owner: Any) -> list[str]:
        return self._stored.setdefault((name, *owner), self._defaults[name].split(","))

    def _store(self, name: str, owners: int, *parameters: Any) -> None:
        """A field that is left empty keeps its value."""
        stored, fields = self._fields(name, *parameters[:owners]), parameters[owners:]
        for text, default in zip(fields, self._defaults[name].split(","), strict=False):
            if text and re.fullmatch(_NUMBER, default):
                self._parse("n", text)
        stored[: len(fields)] = [new or old for new, old in zip(fields, stored, strict=False)]
        self._control()

    def _recall(self, name: str, *owner: Any) -> str:
        return ",".join(self._fields(name, *owner))

    def _field(self, name: str, owner: str, index: int) -> int:
        return int(self._parse("n", self._fields(name, owner)[index]))

    def _control_input(self, output: str) -> str | None:
        """The input that the output follows, if it is in closed loop."""
        if self._one_heater:
            name = self._fields("CSET", output)[0].upper()
            is_on = "INSET" not in self._defaults or self._field("CSET", output, 2)
            closed = is_on and self._field("CMODE", output, 0) != 3
            return name if closed and name in self._inputs else None
        mode, number = self._field("OUTMODE", output, 0), self._field("OUTMODE", output, 1)
        known = 1 <= number <= len(self._inputs)
        return self._inputs[number - 1] if mode in _CLOSED_LOOP and known else None

    def _units(self, output: str) -> int:
        if self._one_heater:
            return self._field("CSET", output, 1)
        name = self._control_input(output)
        return self._field("INTYPE", name, 4) if name else _KELVIN

    def _curve_number(self, name: str) -> int:
        number = self._assigned[name]
        return number if number and self._curves.get(number).is_diode_curve() else 0

    def _assign(self, name: str, number: float) -> None:
        suits = number != 0 and self._curves.get(number).is_diode_curve()
        if "input_groups" in self.definition.facts and number > 20:
            suits = suits and number == 20 + int(name)
        self._assigned[name] = int(number) if suits else 0
        self._control()

    def _volts(self, name: str) -> float:
        if "sensor" in self.rig.faults:
            return 0.0
        stage = self.rig.stage
        if name in self._diodes:
            volts = self._diodes[name].volts(stage.temperature)
        else:
            volts = SENSOR.volts(ROOM if self._is_detached(name) else stage.plate)
        return self.noise.gauss(volts, _SENSOR_NOISE)

    def _sensor_units(self, name: str) -> str:
        """Volts, or the ohms that an input for a resistor makes of them."""
        owner = "AB"[int(name) > 4] if "input_groups" in self.definition.facts else name
        is_diode = self._field("INTYPE", owner, 0) in self.definition.numbers("diode_types")
        return f"{self._volts(name):+.5f}" if is_diode else f"{1e3 * self._volts(name):+.2f}"

    def _is_detached(self, name: str | None) -> bool:
        return name == self._inputs[0] and "detached-sensor" in self.rig.faults

    def _sense(self, name: str) -> tuple[float, int]:
        """Kelvin, and the status. A reading that is not good is 0 K."""
        if "sensor" in self.rig.faults:
            return 0.0, _SENSOR_OVER
        if not (number := self._curve_number(name)):
            return 0.0, _INVALID
        kelvin = self._curves.get(number).temperature(self._volts(name))
        if math.isinf(kelvin):
            return 0.0, _TOO_HOT if kelvin > 0 else _TOO_COLD
        low, high = self._seen.get(name, (kelvin, kelvin))
        self._seen[name] = min(low, kelvin), max(high, kelvin)
        return kelvin, 0

    def _extremes(self, name: str) -> str:
        self._sense(name)
        return ",".join(f"{kelvin:+08.3f}" for kelvin in self._seen.get(name, (0, 0)))

    def _alarms(self, name: str) -> tuple[bool, bool]:
        """High and low. They do not latch."""
        on, high, low = map(float, self._fields("ALARM", name)[:3])
        kelvin = self._sense(name)[0]
        return bool(on) and kelvin > high, bool(on) and kelvin < low

    def _relay(self, number: float) -> int:
        mode, name, kind = self._fields("RELAY", number)
        if float(mode) != 2:
            return int(float(mode))
        high, low = self._alarms(self._parse("i", name))
        return int({0: low, 1: high}.get(int(float(kind)), high or low))

    def _show(self, read: Callable[[str], str], name: str) -> str:
        every = name == "0" and len(self._inputs) > 2
        return ",".join(map(read, self._inputs if every else [self._parse("i", name)]))

    def _setpoint(self, output: str) -> float:
        return self._loops[output].setpoint(self.rig.clock.now())

    def _show_setpoint(self, output: str) -> str:
        kelvin, units = self._setpoint(output), self._units(output)
        if units in (_KELVIN, _CELSIUS):
            return f"{kelvin - ZERO_CELSIUS * (units == _CELSIUS):+08.3f}"
        return f"{SENSOR.volts(kelvin):+.5f}"

    def _set_target(self, output: str, value: float) -> None:
        units, name = self._units(output), self._control_input(output)
        kelvin = value + ZERO_CELSIUS * (units == _CELSIUS)
        kelvin = kelvin if units in (_KELVIN, _CELSIUS) else SENSOR.temperature(value)
        number = self._curve_number(name) if name else 0
        limit = self._curves.get(number or STANDARD).limit
        if "CLIMIT" in self._defaults:
            limit = min(limit, float(self._fields("CLIMIT", output)[0]))
        if not 0 <= kelvin <= limit:
            raise RefusalError(-222)
        self._change(output, target=kelvin)

    def _set_ramp(self, output: str, on: float, rate: float | None = None) -> None:
        rate = self._loops[output].rate if rate is None else rate
        if on not in (0, 1) or not (rate == 0 or 0.1 <= rate <= 100):
            raise RefusalError(-222)
        self._change(output, ramping=bool(on), rate=rate)

    def _set_heater(self, output: str, heater: float) -> None:
        """Of five ranges, the top three are like the three of other models."""
        top = int(self.definition.facts.get("heater_ranges", 3))
        if heater not in range(top + 1 if output in "12" else 2):
            raise RefusalError(-222)
        self._change(
            output, heater=int(heater and max(heater + 3 - top, 1)), heater_range=int(heater)
        )

    def _heater_percent(self, output: str) -> str:
        """Each range has ten times the power of the last. A lasting error winds the loop up."""
        setpoint, heater = self._setpoint(output), self._loops[output].heater
        need = 400 * setpoint / ROOM / 10**heater + 5 * (setpoint - self.rig.stage.plate)
        if self._is_detached(self._control_input(output)):
            need = 100 * (setpoint > ROOM)
        return f"{min(max(need, 0), 100) if heater and output == '1' else 0:+06.1f}"

    def _change(self, output: str, **changes: Any) -> None:
        loop = self._loops[output]
        loop.start, loop.since = self._setpoint(output), self.rig.clock.now()
        vars(loop).update(changes)
        self._control()

    def _control(self) -> None:
        """The loop holds the reading at the setpoint, so a wrong curve gives a wrong stage."""
        if not self._outputs:
            return
        loop, name = self._loops["1"], self._control_input("1")
        number = self._curve_number(name) if name else 0
        curve = self._curves.get(number or STANDARD)
        actual = (SENSOR.temperature(curve.volts(t)) for t in (self._setpoint("1"), loop.target))
        start, target = (min(max(t, 0.0), SENSOR.limit) for t in actual)
        if self._is_detached(name) and loop.target != ROOM:
            start = target = ROOM + _FULL_OUTPUT_RISE[loop.heater] if loop.target > ROOM else 0.0
        self.rig.stage.control(loop.heater if number else 0, start, target, loop.slope)
        if loop.heater and not self._limit_watch.running:
            self._limit_watch = self.rig.clock.start(self._watch_limits())

    def _limits(self) -> dict[str, float]:
        """The temperature of each input at which the outputs go off [K]; 0 for none."""
        if "CLIMIT" in self._defaults and (name := self._control_input("1")):
            return {name: float(self._fields("CLIMIT", "1")[0])}
        limited = self._inputs if "TLIMIT" in self._defaults else []
        return {name: float(self._fields("TLIMIT", name)[0]) for name in limited}

    def _watch_limits(self) -> Steps[None]:
        """Past the limit of any input, every output goes off. It ends once the stage is still."""
        before, stage = math.inf, self.rig.stage
        while abs(stage.temperature - before) > 1e-4:
            limits = self._limits()
            if not (self._loops["1"].heater and any(limits.values())):
                return
            before = stage.temperature
            yield 1.0
            if any(limit and self._sense(name)[0] > limit for name, limit in limits.items()):
                for output in self._outputs:
                    self._change(output, heater=0, heater_range=0)
