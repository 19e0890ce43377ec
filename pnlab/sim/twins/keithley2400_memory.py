"""The source memory of a Keithley 2400: stored setups, which a sweep recalls in turn."""

from collections.abc import Iterator

from pnlab.sim.twins.keithley2400_binning import Binning
from pnlab.sim.twins.scpi import ScpiTwin, SetupMemory
from pnlab.sim.twins.scpi_grammar import OneOf, whole
from pnlab.sim.twins.smu_channel import SmuChannel
from pnlab.sim.twins.smu_scpi_commands import NODES, ChannelCommands

_LOCATIONS = 100
# A setup has the settings whose patterns start so.
_SETTINGS = (
    "[:SENSe", ":SOURce[1]:DELay", ":CALCulate[1]", ":CALCulate2:FEED", ":CALCulate2:NULL",
    ":CALCulate2:LIMit", ":CALCulate2:CLIMits:PASS", ":CALCulate2:CLIMits:FAIL", ":ROUTe",
    ":TRIGger[:SEQuence[1]]:DELay", ":SYSTem:AZERo[",
)  # fmt: skip


class SourceMemory:
    """It outlasts a reset. A location that was never saved holds the settings of a reset."""

    def __init__(self, twin: ScpiTwin, channel: SmuChannel, shared: ChannelCommands) -> None:
        self._settings, self._channel, self._setups = twin.settings, channel, SetupMemory()
        patterns = twin.settings.patterns
        self._setups.include(patterns, *(each for each in patterns if each.startswith(_SETTINGS)))
        self._setups.include(vars(channel), "sides", "function", "nplc", "four_wire")
        self._setups.include(vars(shared), "functions")
        twin.on(":SOURce[1]:MEMory:SAVE", self._setups.save, whole(1, _LOCATIONS))
        twin.on(":SOURce[1]:MEMory:RECall", self.recall, whole(1, _LOCATIONS))
        twin.on(":SYSTem:MEMory:INITialize", self._initialise)
        twin.bind(
            ":SOURce[1]:FUNCtion[:MODE]",
            OneOf(*NODES.values(), "MEMory"),
            lambda: "MEM" if self.selected else channel.function,
            self._select,
        )

    def reset(self) -> None:
        self.selected = False
        self._setups.save(0)

    def recall(self, location: int) -> None:
        self._setups.recall(location if location in self._setups.saved else 0)
        self._channel.rest()

    def locations(self, binning: Binning) -> Iterator[int]:
        """Those of a sweep, without end. After a limit test, a setup can name the next."""
        while True:
            location = self._settings[":SOUR:MEM:STAR"]
            for _ in range(self._settings[":SOUR:MEM:POIN"]):
                yield location
                branch = self._settings.get(f":CALC2:CLIM:{binning.verdict}:SML", "NEXT")
                location = location % _LOCATIONS + 1 if branch == "NEXT" else branch

    def _initialise(self) -> None:
        self._setups.saved = {0: self._setups.saved[0]}

    def _select(self, function: str) -> None:
        self.selected = function == "MEM"
        if not self.selected:
            self._channel.set_function(function)
