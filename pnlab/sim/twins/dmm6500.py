"""The Keithley DMM6500: a graphical instrument with a DMM's input and a scanner card."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from pnlab.sim.twins.base import Rig, TwinModel, outcome
from pnlab.sim.twins.dmm6500_scanner import ScannerCard
from pnlab.sim.twins.graphical import SENSE, SHARED_SETTINGS, GraphicalTwin
from pnlab.sim.twins.graphical_buffers import BufferEntry
from pnlab.sim.twins.graphical_tsp import GraphicalTsp
from pnlab.sim.twins.meter_input import MeterInput
from pnlab.sim.twins.scpi_grammar import Number, OneOf, Quoted
from pnlab.sim.twins.smu_channel import LINE_FREQUENCY
from pnlab.sim.twins.smu_scpi_commands import NODES
from pnlab.sim.virtual_clock import Steps

_FUNCTIONS = {
    "VOLT": "VOLTage[:DC]", "CURR": "CURRent[:DC]", "VOLT:AC": "VOLTage:AC",
    "CURR:AC": "CURRent:AC", "RES": "RESistance", "FRES": "FRESistance", "DIOD": "DIODe",
    "TEMP": "TEMPerature", "CAP": "CAPacitance", "CONT": "CONTinuity",
    "FREQ": "FREQuency[:VOLTage]", "PER": "PERiod[:VOLTage]", "VOLT:RAT": "VOLTage[:DC]:RATio",
    "DIG:VOLT": "DIGitize:VOLTage", "DIG:CURR": "DIGitize:CURRent",
}  # fmt: skip
_INTEGRATING = ("VOLT", "CURR", "RES", "FRES", "DIOD", "TEMP", "VOLT:RAT")
_SUFFIXES = {"VOLT": ":DC", "CURR": ":DC", "FREQ": ":VOLT", "PER": ":VOLT"}


class Dmm6500Twin(GraphicalTwin):
    """It has its own SCPI, and not that of the 2000 or the 34401A, which it can imitate."""

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig, _FUNCTIONS)
        self.load("dmm6500", functions=",".join(_FUNCTIONS.values()))
        self._input = MeterInput(self, {name: f":{word}" for name, word in _FUNCTIONS.items()})
        self.on(f"{SENSE}:FUNCtion[:ON]?", lambda: self.function + _SUFFIXES.get(self.function, ""))
        least, most = definition.numbers("nplc")
        seconds = Number(least / LINE_FREQUENCY, most / LINE_FREQUENCY)
        for function in _INTEGRATING:
            get, put = partial(self._aperture, function), partial(self._set_aperture, function)
            self.bind(f"{SENSE}:{_FUNCTIONS[function]}:APERture", seconds, get, put)
        self._declare_digitiser()
        self.share("NPLCycles", *SHARED_SETTINGS)
        self._card = ScannerCard(self)
        self.reset()

    @cached_property
    def tsp(self) -> GraphicalTsp:  # type: ignore[override]
        def set_channels(channels: str, *pairs: Any) -> Steps[None]:
            for name, value in zip(pairs[::2], pairs[1::2], strict=True):
                yield from on_channels(channels, partial(shell.put, shell.words[name], value))

        def get_channels(channels: str, name: str) -> Steps[dict[int, Any]]:
            values = yield from on_channels(channels, partial(shell.get, shell.words[name]))
            return dict(enumerate(values, 1))

        shell, card = GraphicalTsp(self, "dmm", "measure", "digitize"), self._card
        on_channels = card.on_channels
        shell.names.update({"setdmm": set_channels, "getdmm": get_channels}, "channel.")
        shell.names.define("channel.getclose", lambda *_: (card.closed or None,))
        shell.names.define("scan.state", lambda: (f"scan.{card.state()[0]}", *card.state()[1:]))
        return shell

    def find(self, header: str) -> Callable[[list[str]], Any]:
        """A setting that ends in a channel list is for those channels."""

        def carry_out(texts: list[str]) -> Steps[Any]:
            if header.startswith(":ROUT") or not (texts and texts[-1].startswith("(@")):
                return (yield from outcome(command(texts)))
            return (
                yield from self._card.on_channels(texts[-1], partial(command, texts[:-1]))
            ) or None

        command = super().find(header)
        return carry_out

    def reset(self) -> None:
        super().reset()
        self._input.reset()
        self._card.reset()

    def select(self, function: str) -> None:
        self.function = function
        self._input.connect(function.removeprefix("DIG:"))

    def integrate(self, function: str) -> Steps[BufferEntry]:
        quantity = function.removeprefix("DIG:")
        if quantity == function:
            value = yield from self._input.read(function)
        else:
            yield (seconds := 1 / self.settings[f":{function}:SRAT"])
            value = self._input.digitised(quantity, seconds * LINE_FREQUENCY)
        if (unit := self.settings.get(f":{function}:UNIT")) in ("DB", "DBM"):
            reference = self.settings[f":{function}:{unit}:REF"]
            # dBm is the power into a resistance, over 1 mW.
            squared = value**2 / (reference**2 if unit == "DB" else reference * 1e-3)
            value = 10 * math.log10(max(squared, 1e-18))
        return BufferEntry(value, quantity, self.rig.clock.now(), channel=self._card.closed)

    def count(self) -> int:
        return int(self.settings[":DIG:COUN"]) if self._digitises() else super().count()

    def _digitises(self) -> bool:
        return self.function.startswith("DIG:")

    def _declare_digitiser(self) -> None:
        """It shares its ranges with the DC functions."""

        def name() -> str:
            return self.function.removeprefix("DIG:") if self._digitises() else "NONE"

        node, choice = f"{SENSE}:DIGitize", Quoted(OneOf(*NODES.values()))
        self.on(f"{node}:FUNCtion[:ON]", lambda quantity: self.select(f"DIG:{quantity}"), choice)
        self.on(f"{node}:FUNCtion[:ON]?", name)
        for quantity, word in NODES.items():
            self.alias(f"{node}:{word}:RANGe[:UPPer]", f":{quantity}:RANG")
        for pattern, same in {
            ":READ:DIGitize?": ":READ?",
            ":MEASure:DIGitize?": ":READ?",
            ":TRACe:TRIGger:DIGitize": ":TRAC:TRIG",
        }.items():
            self.commands.patterns[pattern] = self.commands[same]

    def _aperture(self, function: str) -> float:
        return float(self.settings[f":{function}:NPLC"] / LINE_FREQUENCY)

    def _set_aperture(self, function: str, seconds: float) -> None:
        self.settings[f":{function}:NPLC"] = seconds * LINE_FREQUENCY
