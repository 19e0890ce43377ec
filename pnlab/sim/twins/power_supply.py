"""Triple-output power supplies: Keysight E3631A and E36312A, and Rigol DP832."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from pnlab.sim.twins.base import RefusalError, Rig, TwinModel
from pnlab.sim.twins.power_supply_output import SimulatedOutput
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, ChannelList, OneOf, whole
from pnlab.sim.twins.smu_channel import CURR, VOLT

_SETS_A_LEVEL = re.compile(r"(:SOUR\w*)?:(VOLT|CURR)|:APPL")
_NUMBERED_SOURCE = re.compile(r":SOUR(?:CE)?([123])(:.*)")


class PowerSupplyTwin(ScpiTwin):
    """A command acts on the outputs that it names, or else on the one that is selected.

    With one switch for all, only the output that was last set reaches the diode.
    """

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        facts = definition.facts
        self._rigol, self._one_switch = "rigol" in facts, "one_switch" in facts
        self.number_format = ".3f" if self._rigol else "+.8E"
        self._names = list(facts["output_names"])
        self._outputs = [SimulatedOutput(self, number + 1) for number in range(len(self._names))]
        # An output is also known by its rating.
        self._indices = {
            name: index
            for key in ("output_names", "output_ratings")
            for index, name in enumerate(facts.get(key, ()))
        }
        self.load("power_supply")
        self.declare_setups(10)
        self.setups.include(vars(self), "_selected")
        self.register("QUEStionable", 8)
        for index, output in enumerate(self._outputs):
            self._declare_output(index, output)
        get, put = lambda: self._selected + 1, lambda number: self._select(number - 1)
        self.bind(":INSTrument:NSELect", whole(1, len(self._outputs)), get, put)
        self.on(":INSTrument[:SELect]?", lambda: self._title(self._selected))
        self.on("*TRG", self._trigger)
        rig.on_interlock(self._apply)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._selected, self._armed = 0, set[int]()
        for index, output in enumerate(self._outputs):
            output.reset()
            output.wired = index == 0 or not self._one_switch

    def find(self, header: str) -> Callable[[list[str]], Any]:
        if self._rigol and (numbered := _NUMBERED_SOURCE.fullmatch(header)):
            return partial(self._on_outputs, numbered[2], int(numbered[1]) - 1)
        if header in self.commands:
            return self.commands[header]
        return partial(self._on_outputs, header, self._selected)

    def show(self, value: Any) -> str:
        is_word = self._rigol and isinstance(value, bool)
        return ("OFF", "ON")[value] if is_word else super().show(value)

    def _on_outputs(self, header: str, unnamed: int, texts: list[str]) -> Any:
        self._outputs[0].commands.pattern(header)
        indices, values, replies = list[int](), list[str](), []
        for text in texts:
            if text.startswith("(@") and "channel_lists" in self.definition.facts:
                indices += [n - 1 for n in ChannelList(len(self._outputs)).parse(text)]
            elif text.upper() in self._indices:
                indices.append(self._indices[text.upper()])
            else:
                values.append(text)
        for index in indices or [unnamed]:
            output = self._outputs[index]
            if (reply := output.commands[header](values)) is not None:
                replies.append(reply)
                continue
            if self._one_switch and _SETS_A_LEVEL.match(header):
                for each in self._outputs:
                    each.wired = each is output
                self._apply()
            output.apply()
        return replies or None

    def _declare_output(self, index: int, output: SimulatedOutput) -> None:
        def switch(on: bool) -> None:
            together = self._one_switch or (self._rigol and self.settings[":SYST:ONOFFS"])
            for each in self._outputs if together else [output]:
                each.is_on = on
                each.apply()

        def set_levels(*levels: float) -> None:
            self._select(index)
            for quantity, level in zip((VOLT, CURR), levels, strict=False):
                output.settings[f":{quantity}"] = level

        def levels(which: str = "") -> Any:
            volts, amperes = output.settings[":VOLT"], output.settings[":CURR"]
            if not self._rigol:
                return f'"{volts:.6f},{amperes:.6f}"'
            return output.settings[f":{which}"] if which else (self._title(index), volts, amperes)

        def initiate() -> None:
            self._armed.add(index)
            if output.settings[":TRIG:SOUR"] == "IMM":
                self._trigger()

        output.bind(":OUTPut[:STATe]", SWITCH, lambda: output.is_on, switch)
        output.on(":APPLy", set_levels, *output.spans.values(), optional=2)
        output.on(":APPLy?", levels, OneOf("VOLTage", "CURRent"), optional=1)
        output.on(":INSTrument[:SELect]", partial(self._select, index))
        output.on(":INSTrument:SELEct", partial(self._select, index))
        output.on(":INITiate[:IMMediate]", initiate)
        node = f":STATus:QUEStionable:INSTrument:ISUMmary{index + 1 if index else '[1]'}"
        self.on(f"{node}:CONDition?", output.regulation)

    def _title(self, index: int) -> str:
        """A Rigol adds the rating to an output's name."""
        volts, amperes = (span.high for span in self._outputs[index].spans.values())
        return str(self._names[index]) + f":{volts // 5 * 5:.0f}V/{int(amperes)}A" * self._rigol

    def _select(self, index: int) -> None:
        self._selected = index

    def _trigger(self) -> None:
        if not self._armed:
            raise RefusalError(-211)
        coupled = self.settings[":INST:COUP"]
        for index, output in enumerate(self._outputs):
            if index in self._armed or "ALL" in coupled or self._names[index] in coupled:
                output.trigger()
        self._armed.clear()
        self._apply()

    def _apply(self) -> None:
        for output in self._outputs:
            output.apply()
