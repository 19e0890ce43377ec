"""Meters with SCPI's trigger layers: all the picoammeters, and the DMMs but the DMM6500."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from pnlab.sim.twins.base import Rig, Row, TwinModel
from pnlab.sim.twins.meter_input import MeterInput
from pnlab.sim.twins.scpi_grammar import Number, OneOf, ParameterType, Quoted, Verbatim, short_form
from pnlab.sim.twins.smu_channel import CURR
from pnlab.sim.twins.trigger_layers import MOST_READINGS, TriggeredTwin
from pnlab.sim.virtual_clock import Steps

# :CONFigure resets the settings whose patterns start so.
_TRIGGER_SETTINGS = (
    ":TRIGger[:SEQuence[1]]:COUNt", ":TRIGger[:SEQuence[1]]:SOURce", ":SAMPle", ":ARM", ":INITiate",
)  # fmt: skip
_AUTOMATIC = ("DEF", "DEFAULT", "AUTO")
_SECOND_TERMINAL = 10.0  # the range of a 34461A's other current terminal [A]


class DcMeterTwin(TriggeredTwin):
    """`words` are its functions as the manual writes them. A reset selects the first.

    A reading has its value ("READ"), function ("FUNC"), time, number ("RNUM"), and whether it is
    relative ("REL").
    """

    # Whether :MEASure? without a function keeps the present one, or selects the first.
    measures_present_function = False

    def __init__(self, definition: TwinModel, rig: Rig, table: str, words: Sequence[str]) -> None:
        super().__init__(definition, rig)
        self.functions = {short_form(word): word for word in words}
        self.count = 0
        self.load("dc_meter")
        self.load(table)
        self.input = MeterInput(self, self.nodes(), self.signal)
        self._declare_functions()
        self.declare_setups(9)
        self.setups.include(vars(self), "function")

    def nodes(self) -> Mapping[str, str]:
        """The header of each function's settings, after :SENSe."""
        return {name: f":{word}" for name, word in self.functions.items()}

    def signal(self, function: str) -> float:
        """What reaches its converter."""
        return self.input.at_terminals(function)

    def formatted(self, readings: Sequence[Row]) -> str:
        return self.data(map(shown_value, readings))

    def offset(self, value: float) -> float | None:
        """What is to be subtracted from `value`, where a relative reading is on."""
        return None

    def measure(self) -> Steps[float]:
        return self.input.read(self.function, self.settings[":TRIG:DEL"])

    def take(self) -> Steps[Row]:
        self.raw = yield from self.measure()
        offset = self.offset(self.raw)
        reading = {"READ": self.raw - (offset or 0.0), "REL": offset is not None}
        self.count += 1
        return reading | {"FUNC": self.function, "TIME": self.elapsed(), "RNUM": self.count - 1}

    def cycle(self) -> Steps[bool]:
        for _ in range(min(self.settings.get(":SAMP:COUN", 1), MOST_READINGS - len(self.readings))):
            self.keep((yield from self.take()))
        return True

    def reset(self) -> None:
        super().reset()
        # The last reading, before any offset.
        self.raw = math.nan
        self.function = next(iter(self.functions))
        self.input.reset()

    def select(self, function: str) -> None:
        self.function = function
        self.input.connect(function)

    def configure(self, function: str, top: float | str = "DEF", *_: float | str) -> None:
        """:CONFigure: one reading for each trigger, at once, on the range that holds `top`."""
        self.run.abort()
        for prefix in _TRIGGER_SETTINGS:
            self.restore(prefix)
        if f":{function}:RANG:AUTO" in self.settings:
            self.settings[f":{function}:RANG:AUTO"] = True
            if not isinstance(top, str):
                most = self.call(f":{function}:RANG?", "MAX")
                self.call(f":{function}:RANG", repr(min(top, most)))
        self.select(function)

    def _declare_functions(self) -> None:
        def measure(function: str, *values: float | str) -> Steps[str]:
            self.configure(function, *values)
            return self.read()

        def name() -> str:
            suffix = self.definition.facts.get("dc_suffix", "")
            return self.function + str(suffix) * (self.function in self.input.ranges)

        choice = Quoted(OneOf(*self.functions.values()))
        self.bind("[:SENSe[1]]:FUNCtion[:ON]", choice, name, self.select)
        self.on(":CONFigure?", lambda: f'"{name()}"')
        if self.measures_present_function:
            self.on(":MEASure?", lambda: measure(self.function))
        for place, (function, word) in enumerate(self.functions.items()):
            # The first function may be left out, in whole or in part.
            node = "[:{}]{}{}".format(*word.partition("[")) if place == 0 else f":{word}"
            kinds, action = self._configuration_kinds(function), partial(self.configure, function)
            self.on(f":CONFigure[:SCALar]{node}", action, *kinds, optional=len(kinds))
            query = partial(measure, function)
            self.on(f":MEASure[:SCALar]{node}?", query, *kinds, optional=len(kinds))

    def _configuration_kinds(self, function: str) -> list[ParameterType]:
        """A range and a resolution; or a probe, which does not change the stage's temperature."""
        if function == "TEMP":
            return [Verbatim()] * 4
        highest = self.input.ranges.get(function, (1e20,))[-1]
        if function == CURR and "truevolt" in self.definition.facts:
            highest = _SECOND_TERMINAL
        return [Number(0, 1.2 * top, words=_AUTOMATIC) for top in (highest, 1e20)]


def shown_value(reading: Row) -> float:
    """Its result if it has been through :CALCulate, or else its own value."""
    return float(reading["CALC" if "CALC" in reading else "READ"])
