"""The source memory of a Keithley 2400: stored setups, which a sweep recalls in turn."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from pnlab.sim.twins.keithley2400_calculate import Calculations
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import OneOf, whole
from pnlab.sim.twins.smu_channel import SmuChannel
from pnlab.sim.twins.smu_scpi_commands import NODES, ChannelCommands

_LOCATIONS = 100
# A setup is the settings whose patterns start so, and these attributes of the channel.
_SETTINGS = (
    "[:SENSe", ":SOURce[1]:DELay", ":CALCulate[1]", ":CALCulate2:FEED", ":CALCulate2:NULL",
    ":CALCulate2:LIMit", ":CALCulate2:CLIMits:PASS", ":CALCulate2:CLIMits:FAIL", ":ROUTe",
    ":TRIGger[:SEQuence[1]]:DELay", ":SYSTem:AZERo[",
)  # fmt: skip
_ATTRIBUTES = ("sides", "function", "nplc", "four_wire")

_Setup = tuple[dict[str, Any], dict[str, Any], set[str]]


class _Branch:
    def parse(self, text: str) -> float | str:
        return "NEXT" if text.upper() == "NEXT" else whole(1, _LOCATIONS).parse(text)


class SourceMemory:
    """It outlasts a reset. A location that was never saved holds the settings of a reset."""

    def __init__(self, twin: ScpiTwin, channel: SmuChannel, shared: ChannelCommands) -> None:
        self._twin, self._channel, self._shared = twin, channel, shared
        self._setups: dict[int, _Setup] = {}
        location, functions = whole(1, _LOCATIONS), OneOf(*NODES.values(), "MEMory")
        for outcome in ("PASS", "FAIL"):
            twin.setting(f":CALCulate2:CLIMits:{outcome}:SMLocation", _Branch(), "NEXT")
        twin.on(":SOURce[1]:MEMory:SAVE", self._save, location)
        twin.on(":SOURce[1]:MEMory:RECall", self.recall, location)
        twin.on(":SYSTem:MEMory:INITialize", self._setups.clear)
        twin.bind(
            ":SOURce[1]:FUNCtion[:MODE]",
            functions,
            lambda: "MEM" if self.selected else channel.function,
            self._select,
        )

    def reset(self) -> None:
        self.selected, self._unsaved = False, self._setup()

    def recall(self, location: int) -> None:
        settings, attributes, functions = deepcopy(self._setups.get(location, self._unsaved))
        self._twin.settings.patterns.update(settings)
        vars(self._channel).update(attributes)
        self._shared.functions = functions
        self._channel.rest()

    def locations(self, calculations: Calculations) -> Iterator[int]:
        """Those of a sweep, without end. After a limit test, a setup can name the next."""
        settings = self._twin.settings
        while True:
            location = settings[":SOUR:MEM:STAR"]
            for _ in range(settings[":SOUR:MEM:POIN"]):
                yield location
                branch = settings[f":CALC2:CLIM:{'PASS' if calculations.passed else 'FAIL'}:SML"]
                branches = branch != "NEXT" and calculations.tests()
                location = branch if branches else location % _LOCATIONS + 1

    def _select(self, function: str) -> None:
        self.selected = function == "MEM"
        if not self.selected:
            self._channel.set_function(function)

    def _save(self, location: int) -> None:
        self._setups[location] = self._setup()

    def _setup(self) -> _Setup:
        settings = {
            p: v for p, v in self._twin.settings.patterns.items() if p.startswith(_SETTINGS)
        }
        attributes = {name: deepcopy(getattr(self._channel, name)) for name in _ATTRIBUTES}
        return settings, attributes, set(self._shared.functions)
