"""DMMs: Keysight 34401A and 34461A, and Keithley 2000."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, RefusalError, Rig, Row, TwinModel
from pnlab.sim.twins.dc_meter import DcMeterTwin, shown_value
from pnlab.sim.twins.keithley_meter import KeithleyMeterTwin
from pnlab.sim.twins.scpi_grammar import Number, OneOf, whole
from pnlab.sim.twins.trace_buffer import statistic
from pnlab.sim.twins.trigger_layers import MOST_READINGS
from pnlab.sim.virtual_clock import Steps

_FUNCTIONS = (
    "VOLTage[:DC]", "CURRent[:DC]", "VOLTage:AC", "CURRent:AC", "RESistance", "FRESistance",
    "FREQuency", "PERiod", "CONTinuity", "DIODe",
)  # fmt: skip
_UNITS = {
    "VOLT": "VDC", "CURR": "ADC", "VOLT:AC": "VAC", "CURR:AC": "AAC", "RES": "OHM", "FRES": "OHM",
    "FREQ": "HZ", "PER": "SEC", "CONT": "OHM", "DIOD": "VDC", "TEMP": "C", "CAP": "F",
}  # fmt: skip
# A Keysight's resolution, as a part of the range, at each number of power-line cycles.
_RESOLUTIONS = {0.02: 1e-4, 0.2: 1e-5, 1: 3e-6, 10: 1e-6, 100: 3e-7}
_STATISTICS = {
    "AVERage": "MEAN", "SDEViation": "SDEV", "MINimum": "MIN", "MAXimum": "MAX", "PTPeak": "PKPK",
}  # fmt: skip


class Keithley2000Twin(KeithleyMeterTwin):
    number_format = "+.8E"

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig, "keithley2000", (*_FUNCTIONS, "TEMPerature"))
        self.power_up()

    def find(self, header: str) -> Callable[[list[str]], Any]:
        """The example in PyVISA's manual names :TRACe twice on a line, with no colon before it."""
        return super().find(header.replace(":TRACE:TRACE:", ":TRACE:"))

    def formatted(self, readings: Sequence[Row]) -> str:
        chosen = self.settings[":FORM:ELEM"]
        if self.settings[":FORM"] != "ASC":
            return super().formatted(readings)
        channel = ",0" + "INTCHAN" * ("UNIT" in chosen) if "CHAN" in chosen else ""
        return ",".join(
            self.show(shown_value(each)) + _UNITS[each["FUNC"]] * ("UNIT" in chosen) + channel
            for each in readings
        )


class KeysightDmmTwin(DcMeterTwin):
    """Its resolution and its integration time are one setting."""

    number_format = "+.8E"
    counted_blocks = True
    idle_bits, running_bits = 0, 16

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        further = ("TEMPerature", "CAPacitance") if "truevolt" in definition.facts else ()
        super().__init__(definition, rig, "keysight_dmm", (*_FUNCTIONS, *further))
        self.alias(":INPut:IMPedance:AUTO", ":VOLT:IMP:AUTO")
        for function in ("VOLT", "CURR", "RES", "FRES"):
            get, put = partial(self._resolution, function), partial(self._set_resolution, function)
            self.bind(f"[:SENSe[1]]{self.nodes()[function]}:RESolution", Number(0, 1e9), get, put)
        for word, name in _STATISTICS.items():
            self.on(f":CALCulate:AVERage:{word}?", partial(self._statistic, name))
        self.on(
            ":CALCulate:AVERage:ALL?", lambda: map(self._statistic, ("MEAN", "SDEV", "MIN", "MAX"))
        )
        self.on(":CALCulate:AVERage:COUNt?", lambda: len(self.readings))
        self.on(":CONFigure?", self._configuration)
        self.on(":DATA:POINts?", lambda: len(self.readings))
        if further:
            count = whole(1, MOST_READINGS)
            self.on(":DATA:REMove?", self._remove, count, OneOf("WAIT"), optional=1)
            self.on(":R?", self._remove_as_block, count, optional=1)
            self.on(":DATA:LAST?", self._last)
            self.on(":SYSTem:PRESet", self.reset)
        self.reset()

    def configure(self, function: str, top: float | str = "DEF", *step: float | str) -> None:
        self.settings[":VOLT:IMP:AUTO"] = False
        self.restore(f"[:SENSe[1]]{self.nodes()[function]}:N")
        super().configure(function, top)
        if step and not isinstance(step[0], str) and f":{function}:NPLC" in self.settings:
            self._set_resolution(function, step[0])

    def offset(self, value: float) -> float | None:
        """A 34401A has one null value. A 34461A has one for each function, or finds it itself."""
        settings, node = self.settings, f":{self.function}:NULL"
        if settings.get(f"{node}:STAT"):
            if settings[f"{node}:VAL:AUTO"] and math.isfinite(value):
                settings[f"{node}:VAL"], settings[f"{node}:VAL:AUTO"] = value, False
            return float(settings[f"{node}:VAL"])
        is_null = settings[":CALC:STAT"] and settings[":CALC:FUNC"] == "NULL"
        return settings[":CALC:NULL:OFFS"] if is_null else None

    def _resolution(self, function: str) -> float:
        nplc = self.settings.get(f":{function}:NPLC", 10)
        part = next(part for cycles, part in _RESOLUTIONS.items() if cycles >= nplc)
        return float(part * self.settings.get(f":{function}:RANG", 1))

    def _set_resolution(self, function: str, step: float) -> None:
        top = self.settings[f":{function}:RANG"]
        enough = (cycles for cycles, part in _RESOLUTIONS.items() if part * top <= step * 1.001)
        self.settings[f":{function}:NPLC"] = float(next(enough, max(_RESOLUTIONS)))

    def _configuration(self) -> str:
        if (top := self.settings.get(f":{self.function}:RANG")) is None:
            return f'"{self.function}"'
        return f'"{self.function} {self.show((float(top), self._resolution(self.function)))}"'

    def _statistic(self, name: str) -> float:
        return statistic(name, [reading["READ"] for reading in self.readings])

    def _last(self) -> str:
        value = self.readings[-1]["READ"] if self.readings else NOT_A_NUMBER
        return f"{self.show(value)} {_UNITS[self.function]}"

    def _remove(self, count: int, wait: str = "") -> Steps[str]:
        yield from self.run.until(lambda: not wait or len(self.readings) >= count)
        if len(self.readings) < count:
            raise RefusalError(-222)
        removed, self.readings = self.readings[:count], self.readings[count:]
        return self.formatted(removed)

    def _remove_as_block(self, count: int = MOST_READINGS) -> str:
        removed, self.readings = self.readings[:count], self.readings[count:]
        text = self.formatted(removed)
        return text if text.startswith("#") else self.block(text)
