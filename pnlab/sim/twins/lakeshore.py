"""The Lake Shore 331, 335 and 336. Output 1 heats the stage; input A is on the plate."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pnlab.core.units import ZERO_CELSIUS
from pnlab.sim.temperature_stage import ROOM
from pnlab.sim.twins.base import Definition, RefusalError, Rig, Say, Twin
from pnlab.sim.twins.lakeshore_curves import SENSOR, STANDARD, Curves
from pnlab.sim.twins.scpi_grammar import split
from pnlab.sim.virtual_clock import Steps

_REPLY_TIME = 0.01
_SENSOR_NOISE = 2e-6
# The digits of a longer number are lost, and its exponent with them.
_LONGEST_NUMBER = 15
_INVALID, _TOO_COLD, _TOO_HOT, _SENSOR_OVER = 1, 16, 32, 128
_CLOSED_LOOP = (1, 2)
_KELVIN, _CELSIUS = 1, 2

# Settings of each input, of each output, and of the whole, as the query answers at power-up.
_INPUT_SETTINGS = {
    "FILTER": "0,08,10",
    "TLIMIT": "+0000.0",
    "ALARM": "0,+0.000,+0.000,+0.000,0,1,1",
}
_OUTPUT_SETTINGS = {"PID": "+0050.0,+0020.0,+000.0", "MOUT": "+000.00"}
_PLAIN_SETTINGS = {"MODE": "1", "LOCK": "0,123", "BRIGT": "2", "IEEE": "12", "LEDS": "1"}


@dataclass
class _Loop:
    """The setpoint [K] left `start` at the time `since`, on its way to `target`."""

    start: float = ROOM
    target: float = ROOM
    since: float = 0.0
    ramping: bool = False
    rate: float = 10.0
    heater: int = 0

    @property
    def slope(self) -> float:
        return self.rate / 60 if self.ramping else 0.0

    def setpoint(self, now: float) -> float:
        way, gone = self.target - self.start, self.slope * (now - self.since)
        return (
            self.start + math.copysign(gone, way) if self.slope and gone < abs(way) else self.target
        )


class LakeShore(Twin):
    def __init__(self, definition: Definition, rig: Rig) -> None:
        super().__init__(definition, rig)
        self._is_331 = "one_heater" in definition.facts
        self._inputs: list[str] = list(definition.facts["inputs"])
        self._outputs = [str(n + 1) for n in range(int(definition.number("outputs")))]
        self._curves = Curves(int(definition.number("last_curve")), not self._is_331)
        self._assigned = dict.fromkeys(self._inputs, STANDARD)
        self._loops = {output: _Loop() for output in self._outputs}
        self._stored: dict[tuple[str, str], list[str]] = {}
        # Each command's action, and its parameters: input, output, number or text.
        self._commands: dict[str, tuple[Callable[..., Any], str]] = {}
        self._declare_common()
        self._declare_control()
        self._declare_stored()

    def reset(self) -> None:
        for output in self._outputs:
            self._change(output, heater=0, ramping=False)

    def summary(self) -> int:
        return 0

    def execute(self, message: str, say: Say) -> Steps[None]:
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
            say(replies[-1] if self._is_331 else ";".join(replies))

    def _carry_out(self, command: str) -> Any:
        match = re.fullmatch(r":?(\*?[A-Za-z]+\??)\s*(.*)", command, re.DOTALL)
        if not match or match[1].upper() not in self._commands:
            raise RefusalError(-113)
        action, kinds = self._commands[match[1].upper()]
        fields = split(match[2], ",") if match[2] else []
        # A capital marks a parameter that is needed. Further ones are passed over in silence.
        if len(fields) < sum(map(str.isupper, kinds)):
            raise RefusalError(-109)
        return action(*map(self._parse, kinds.lower(), fields))

    def _parse(self, kind: str, text: str) -> Any:
        if kind == "t":
            return text.strip('"')
        if kind in "io":
            if text.upper() not in (self._inputs if kind == "i" else self._outputs):
                raise RefusalError(-222)
            return text.upper()
        text = text[:_LONGEST_NUMBER]
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", text):
            raise RefusalError(-104)
        return float(text)

    def _declare_common(self) -> None:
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
            "*OPC?": (lambda: 1, ""),
            "*TST?": (lambda: 0, ""),
            "*WAI": (lambda: None, ""),
            "KRDG?": (partial(self._show, lambda name: f"{self._kelvin(name):+08.3f}"), "T"),
            "CRDG?": (partial(self._show, self._celsius), "T"),
            "SRDG?": (partial(self._show, lambda name: f"{self._volts(name):+.5f}"), "T"),
            "RDGST?": (lambda name: f"{self._sense(name)[1]:03}", "I"),
            "INCRV": (self._assign, "IN"),
            "INCRV?": (lambda name: f"{self._curve_number(name):02}", "I"),
            "CRVDEL": (curves.delete, "N"),
            "CRVHDR": (curves.write_header, "NTTNNN"),
            "CRVHDR?": (curves.header, "N"),
            "CRVPT": (curves.write_point, "NNNN"),
            "CRVPT?": (curves.point, "NN"),
        }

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
            "RANGE?": (lambda out: loops[out].heater, ""),
            "HTR?": (self._heater_percent, ""),
            "HTRST?": (lambda out: 0, ""),
        }
        for name, (action, kinds) in heater.items():
            # The 331 names no output here, so that `RANGE 1,0` selects range 1.
            self._commands[name] = (
                (partial(action, "1"), kinds) if self._is_331 else (action, f"O{kinds}")
            )

    def _declare_stored(self) -> None:
        facts = self.definition.facts
        groups = (
            ("I", self._inputs, _INPUT_SETTINGS | facts["input_settings"]),
            ("O", self._outputs, _OUTPUT_SETTINGS | facts["output_settings"]),
            ("", [""], _PLAIN_SETTINGS),
        )
        for kind, owners, settings in groups:
            for name, default in settings.items():
                self._stored |= {(name, owner): default.split(",") for owner in owners}
                owner = () if kind else ("",)
                fields = "T" + "t" * default.count(",")
                self._commands[name] = (partial(self._store, name, *owner), kind + fields)
                self._commands[f"{name}?"] = (partial(self._recall, name, *owner), kind)

    def _store(self, name: str, owner: str, *fields: str) -> None:
        """A field that is left empty keeps its value."""
        stored = self._stored[name, owner]
        for index, text in enumerate(fields):
            if text and name != "INNAME" and not stored[index].isalpha():
                self._parse("n", text)
        stored[: len(fields)] = [new or old for new, old in zip(fields, stored, strict=False)]
        self._control()

    def _recall(self, name: str, owner: str) -> str:
        return ",".join(self._stored[name, owner])

    def _field(self, name: str, owner: str, index: int) -> int:
        return int(self._parse("n", self._stored[name, owner][index]))

    def _control_input(self, output: str) -> str | None:
        """The input that the output follows, if it is in closed loop."""
        if self._is_331:
            name = self._stored["CSET", output][0].upper()
            closed = self._field("CMODE", output, 0) != 3
            return name if closed and name in self._inputs else None
        mode, number = self._field("OUTMODE", output, 0), self._field("OUTMODE", output, 1)
        known = 1 <= number <= len(self._inputs)
        return self._inputs[number - 1] if mode in _CLOSED_LOOP and known else None

    def _units(self, output: str) -> int:
        if self._is_331:
            return self._field("CSET", output, 1)
        name = self._control_input(output)
        return self._field("INTYPE", name, 4) if name else _KELVIN

    def _curve_number(self, name: str) -> int:
        number = self._assigned[name]
        return number if number and self._curves.get(number).suits_a_diode() else 0

    def _assign(self, name: str, number: float) -> None:
        suits = number != 0 and self._curves.get(number).suits_a_diode()
        self._assigned[name] = int(number) if suits else 0
        self._control()

    def _volts(self, name: str) -> float:
        if "sensor" in self.rig.faults:
            return 0.0
        stage = self.rig.stage
        volts = SENSOR.volts(stage.plate if name == "A" else stage.temperature)
        return self.noise.gauss(volts, _SENSOR_NOISE)

    def _sense(self, name: str) -> tuple[float, int]:
        """Kelvin, and the status. A reading that is not good is 0 K."""
        if "sensor" in self.rig.faults:
            return 0.0, _SENSOR_OVER
        if not (number := self._curve_number(name)):
            return 0.0, _INVALID
        kelvin = self._curves.get(number).temperature(self._volts(name))
        if math.isinf(kelvin):
            return 0.0, _TOO_HOT if kelvin > 0 else _TOO_COLD
        return kelvin, 0

    def _kelvin(self, name: str) -> float:
        return self._sense(name)[0]

    def _celsius(self, name: str) -> str:
        return f"{self._kelvin(name) - ZERO_CELSIUS:+08.3f}"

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
        kelvin = {_KELVIN: value, _CELSIUS: value + ZERO_CELSIUS}.get(
            units, SENSOR.temperature(value)
        )
        number = self._curve_number(name) if name else 0
        if not 0 <= kelvin <= self._curves.get(number or STANDARD).limit:
            raise RefusalError(-222)
        self._change(output, target=kelvin)

    def _set_ramp(self, output: str, on: float, rate: float | None = None) -> None:
        rate = self._loops[output].rate if rate is None else rate
        if on not in (0, 1) or not (rate == 0 or 0.1 <= rate <= 100):
            raise RefusalError(-222)
        self._change(output, ramping=bool(on), rate=rate)

    def _set_heater(self, output: str, heater: float) -> None:
        if heater not in range(4 if output in "12" else 2):
            raise RefusalError(-222)
        self._change(output, heater=int(heater))

    def _heater_percent(self, output: str) -> str:
        loop = self._loops[output]
        need = 40 * self._setpoint(output) / ROOM + 5 * (
            self._setpoint(output) - self.rig.stage.plate
        )
        return f"{min(max(need, 0), 100) if loop.heater and output == '1' else 0:+06.1f}"

    def _change(self, output: str, **changes: Any) -> None:
        loop = self._loops[output]
        loop.start, loop.since = self._setpoint(output), self.rig.clock.now()
        vars(loop).update(changes)
        self._control()

    def _control(self) -> None:
        """The loop holds the reading at the setpoint, so a wrong curve gives a wrong stage."""
        loop, name = self._loops["1"], self._control_input("1")
        number = self._curve_number(name) if name else 0
        curve = self._curves.get(number or STANDARD)
        start, target = (
            SENSOR.temperature(curve.volts(t)) for t in (self._setpoint("1"), loop.target)
        )
        start, target = (min(max(t, 0.0), SENSOR.limit) for t in (start, target))
        self.rig.stage.control(loop.heater if number else 0, start, target, loop.slope)
