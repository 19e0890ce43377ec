"""The Keithley DMM6500: a graphical instrument with a DMM's input and a scanner card."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from pnlab.sim.twins.base import Rig, TwinModel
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
        for function in _INTEGRATING:
            self._declare_aperture(function)
        self._declare_digitiser()
        self.share("NPLCycles", *SHARED_SETTINGS)
        self._card = ScannerCard(self)
        self.reset()

    @cached_property
    def tsp(self) -> GraphicalTsp:  # type: ignore[override]
        shell = GraphicalTsp(self, "dmm", "measure", "digitize")
        self._card.declare_tsp(shell)
        return shell

    def find(self, header: str) -> Callable[[list[str]], Any]:
        """A setting that ends in a channel list is for those channels."""
        command = super().find(header)
        return command if header.startswith(":ROUT") else partial(self._card.carry_out, command)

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
        return int(self.settings[":DIG:COUN" if self.function.startswith("DIG:") else ":COUN"])

    def _declare_digitiser(self) -> None:
        """It shares its ranges with the DC functions."""
        node, choice = f"{SENSE}:DIGitize", Quoted(OneOf(*NODES.values()))
        self.on(f"{node}:FUNCtion[:ON]", lambda quantity: self.select(f"DIG:{quantity}"), choice)
        self.on(f"{node}:FUNCtion[:ON]?", lambda: self.function.partition("DIG:")[2] or "NONE")
        for quantity, word in NODES.items():
            self.alias(f"{node}:{word}:RANGe[:UPPer]", f":{quantity}:RANG")
        for header in (":READ:DIGitize?", ":MEASure:DIGitize?"):
            self.commands.patterns[header] = self.commands[":READ?"]
        self.commands.patterns[":TRACe:TRIGger:DIGitize"] = self.commands[":TRAC:TRIG"]

    def _declare_aperture(self, function: str) -> None:
        def put(seconds: float) -> None:
            self.settings[cycles] = seconds * LINE_FREQUENCY

        cycles, node = f":{function}:NPLC", f"{SENSE}:{_FUNCTIONS[function]}:APERture"
        least, most = (end / LINE_FREQUENCY for end in self.definition.numbers("nplc"))
        self.bind(node, Number(least, most), lambda: self.settings[cycles] / LINE_FREQUENCY, put)
