"""Triple-output power supplies: Keysight E3631A and E36312A, and Rigol DP832."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pnlab.sim.sample_circuit import Drive, SourcePoint
from pnlab.sim.twins.base import RefusalError, Rig, TwinModel
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, whole

_LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
# The rms noise of the supply's own meters [V], [A].
_READBACK_NOISE = {"voltage": 5e-4, "current": 3e-4}
_CONSTANT_CURRENT, _CONSTANT_VOLTAGE = 1, 2
# The highest protection level, as a multiple of an output's top: 33 V and 3.3 A on a DP832.
_PROTECTION_REACH = 33 / 32


@dataclass
class _OutputProtection:
    """Against too much voltage or current. A trip switches the output off."""

    level: float
    on: bool = False
    tripped: bool = False


@dataclass
class _SupplyOutput:
    """A `top_voltage` below zero is that of a negative output. `step` [V] is its resolution."""

    name: str
    top_voltage: float
    top_current: float
    step: float
    voltage: float = 0.0
    current: float = 0.0
    on: bool = False
    protections: dict[str, _OutputProtection] = field(default_factory=dict)

    def highest_protection(self, name: str) -> float:
        top = self.top_voltage if name == "voltage" else self.top_current
        return round(top * _PROTECTION_REACH, 1)


class _Verbatim:
    """A parameter whose meaning depends on the others."""

    def parse(self, text: str) -> str:
        return text.upper()


class PowerSupplyTwin(ScpiTwin):
    """A command acts on the output that it names, or else on the one that is selected."""

    number_format = "+.8E"

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        facts = definition.facts
        self._rigol = "rigol" in facts
        if self._rigol:
            self.number_format = ".3f"
        else:
            self.error_format, self.no_error = '{code:+d},"{text}"', '+0,"No error"'
        self._outputs = [
            _SupplyOutput(definition.name + f":{n}" * (n > 1), float(v), float(i), float(step))
            for n, (v, i, step) in enumerate(facts["outputs"], start=1)
        ]
        self._names = list(facts["output_names"])
        self.load("power_supply")
        self.register("QUEStionable", 8)
        self._declare_outputs()
        rig.on_fault.append(
            lambda: "interlock" in rig.faults and [*map(self._apply, self._outputs)]
        )
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._selected, self._wired = 0, 0
        for output in self._outputs:
            output.voltage, output.current, output.on = 0.0, output.top_current, False
            for name in _READBACK_NOISE:
                output.protections[name] = _OutputProtection(output.highest_protection(name))
            self._apply(output)

    def _declare_outputs(self) -> None:
        def declare(pattern: str, action: Callable[..., Any], number: int | None = None) -> None:
            def on_output(*texts: str) -> Any:
                named = [n for n in map(self._number, texts) if n is not None]
                index = named[0] if named else self._selected if number is None else number
                values = [text for text in texts if self._number(text) is None]
                if len(values) > 2:
                    raise RefusalError(-108)
                return action(index, *values)

            self.on(pattern, on_output, rest=_Verbatim())

        sources: dict[str, int | None] = {"[:SOURce]": None}
        sources |= {f":SOURce{n + 1}": n for n in range(len(self._outputs)) if self._rigol}
        for name, word in (("voltage", "VOLTage"), ("current", "CURRent")):
            for source, number in sources.items():
                declare(f"{source}:{word}{_LEVEL}", partial(self._set, name), number)
                declare(f"{source}:{word}{_LEVEL}?", partial(self._get, name), number)
                if "one_switch" not in self.definition.facts:
                    nodes = ("[:LEVel]", ":STATe", ":TRIPped?")
                    for tail, action in self._protection_commands(name, *nodes).items():
                        declare(f"{source}:{word}:PROTection{tail}", action, number)
            for query in (":QUES?", ":ALAR?") if self._rigol else ():
                for tail, action in self._protection_commands(
                    name, ":VALue", "[:STATe]", query
                ).items():
                    declare(f":OUTPut:O{word[0]}P{tail}", action)
            node = f"[:{word}]" if name == "voltage" else f":{word}"
            declare(f":MEASure[:SCALar]{node}[:DC]?", partial(self._measure, name))
        declare(":APPLy", self._set_both)
        declare(":APPLy?", self._get_both)
        declare(":OUTPut[:STATe]", self._switch)
        declare(":OUTPut[:STATe]?", lambda index, *_: self._state(self._outputs[index].on))
        declare(":INSTrument[:SELect]", lambda index, *_: self._select(index + 1))
        self.on(":INSTrument[:SELect]?", lambda: self._names[self._selected])
        count = whole(1, len(self._outputs))
        self.bind(":INSTrument:NSELect", count, lambda: self._selected + 1, self._select)
        for n in range(len(self._outputs)):
            node = f":STATus:QUEStionable:INSTrument:ISUMmary{n + 1}:CONDition?"
            self.on(node, partial(self._regulation, n))
        if self._rigol:
            declare(":MEASure:ALL[:DC]?", self._measure_all)
            declare(":MEASure:POWEr[:DC]?", lambda index, *_: self._measure_all(index)[2])
            for word in ("MODE", "CVCC"):
                declare(f":OUTPut:{word}?", lambda n, *_: ("CV", "CC")[self._regulation(n) & 1])

    def _protection_commands(
        self, name: str, level: str, state: str, tripped: str
    ) -> dict[str, Callable[..., Any]]:
        """The actions on the protection for `name`, by the ends of their headers."""

        def of(index: int) -> _OutputProtection:
            return self._outputs[index].protections[name]

        def put(attribute: str, index: int, *texts: str) -> None:
            if len(texts) != 1:
                raise RefusalError(-108 if texts else -109)
            span = Number(0, self._outputs[index].highest_protection(name))
            setattr(of(index), attribute, (SWITCH if attribute == "on" else span).parse(texts[0]))
            if self._outputs[index].on:
                self._apply(self._outputs[index])

        answers = ("NO", "YES") if self._rigol else ("0", "1")
        return {
            level: partial(put, "level"),
            f"{level}?": lambda index, *_: of(index).level,
            state: partial(put, "on"),
            f"{state}?": lambda index, *_: self._state(of(index).on),
            tripped: lambda index, *_: answers[of(index).tripped],
            ":CLEar": lambda index, *_: setattr(of(index), "tripped", False),
        }

    def _number(self, text: str) -> int | None:
        """The index of the output that a parameter names, if it names one."""
        if match := re.fullmatch(r"\(@\s*(\d)\s*\)", text):
            if "channel_lists" not in self.definition.facts:
                raise RefusalError(-108)
            return int(whole(1, len(self._outputs)).parse(match[1])) - 1
        return self._names.index(text) if text in self._names else None

    def _select(self, number: int) -> None:
        self._selected = number - 1

    def _span(self, name: str, index: int) -> Number:
        output = self._outputs[index]
        if name == "current":
            return Number(0, output.top_current, output.top_current)
        return Number(min(output.top_voltage, 0), max(output.top_voltage, 0), 0.0)

    def _set(self, name: str, index: int, *texts: str) -> None:
        if len(texts) != 1:
            raise RefusalError(-108 if texts else -109)
        setattr(self._outputs[index], name, self._span(name, index).parse(texts[0]))
        self._wired = index
        self._apply(self._outputs[index])

    def _get(self, name: str, index: int, bound: str = "", *_: str) -> float:
        setting: float = getattr(self._outputs[index], name)
        return self._span(name, index).parse(bound) if bound else setting

    def _set_both(self, index: int, *texts: str) -> None:
        self._selected = index
        for name, text in zip(("voltage", "current"), texts, strict=False):
            self._set(name, index, text)

    def _get_both(self, index: int, *_: str) -> str:
        output = self._outputs[index]
        if not self._rigol:
            return f'"{output.voltage:.6f},{output.current:.6f}"'
        rating = (
            f"{self._names[index]}:{output.top_voltage // 5 * 5:.0f}V/{int(output.top_current)}A"
        )
        return f"{rating},{output.voltage:.3f},{output.current:.3f}"

    def _switch(self, index: int, *texts: str) -> None:
        if len(texts) != 1:
            raise RefusalError(-108 if texts else -109)
        together = "one_switch" in self.definition.facts
        for output in self._outputs if together else [self._outputs[index]]:
            output.on = SWITCH.parse(texts[0])
        self._wired = self._wired if together else index
        for output in self._outputs:
            self._apply(output)

    def _state(self, on: bool) -> str | bool:
        return ("ON" if on else "OFF") if self._rigol else on

    def _apply(self, output: _SupplyOutput) -> SourcePoint:
        """With one switch for all, only the output that was last set reaches the diode."""
        output.on = output.on and "interlock" not in self.rig.faults
        circuit, wired = self.rig.circuit, self._outputs[self._wired]
        if not output.on or ("one_switch" in self.definition.facts and output is not wired):
            circuit.release(output.name)
            return SourcePoint(output.voltage * output.on)
        volts = round(output.voltage / output.step) * output.step
        point = circuit.drive(output.name, Drive(True, volts, max(output.current, 1e-6)))
        for name, protection in output.protections.items():
            # A Keysight supply's current protection trips at the limit itself.
            at_limit = name == "current" and point.limited and not self._rigol
            if protection.on and (at_limit or abs(getattr(point, name)) > protection.level):
                protection.tripped, output.on = True, False
        return point if output.on else self._apply(output)

    def _measure_all(self, index: int, *_: str) -> tuple[float, float, float]:
        voltage, current = self._measure("voltage", index), self._measure("current", index)
        return voltage, current, voltage * current

    def _measure(self, name: str, index: int, *_: str) -> float:
        value = getattr(self._apply(self._outputs[index]), name)
        return self.noise.gauss(value, _READBACK_NOISE[name])

    def _regulation(self, index: int) -> int:
        output = self._outputs[index]
        return output.on * (_CONSTANT_CURRENT if self._apply(output).limited else _CONSTANT_VOLTAGE)
