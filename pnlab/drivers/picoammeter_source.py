"""Keithley 6487 and 6517B in the role of an SMU: their own voltage source, and their ammeter."""

from collections.abc import Callable
from typing import Any

from pnlab.drivers import replies, scpi
from pnlab.drivers.base import SteppedSMU
from pnlab.drivers.dc_meter import DCMeter
from pnlab.drivers.link import Link
from pnlab.drivers.model_catalogue import known_models
from pnlab.drivers.replies import digits
from pnlab.drivers.roles import IVReading, Quantity, SourceSettings, SourceState
from pnlab.drivers.smu_model import SMUModel

_IN_COMPLIANCE = -999  # what a 6487 gives in place of its source's voltage


class _PicoammeterSource(SteppedSMU):
    """They measure no voltage. A reading holds the level that is set, in the source's steps."""

    abort = ":ABOR"
    checks_output = True
    _output: str

    def __init__(self, link: Link, model: SMUModel) -> None:
        ammeter: Any = known_models("ammeter")[model.name]
        self._ammeter = DCMeter(link, ammeter, "current")
        super().__init__(link)
        self.model = model.model_copy(update={"accuracy": ammeter.accuracy | model.accuracy})
        self._range = 0.0

    def state(self) -> SourceState:
        def parse(on: str, volts: str) -> SourceState:
            return SourceState(replies.flag(on), "voltage", replies.number(volts))

        return scpi.ask(self.link, [f"{self._output}?", ":SOUR:VOLT?"], parse)

    def write_output(self, on: bool) -> bool:
        return scpi.switch_output(self.link, self._output, on)

    def _prepare(self, settings: SourceSettings, top: float) -> list[str]:
        self._ammeter.configure()
        self._range = top
        return [f":SOUR:VOLT:RANG {top:g}", *scpi.ranging(":SENS:CURR", settings.measure_range)]

    def _level(self, volts: float, top: float) -> str:
        """Sent in the steps of the range `top`, so that the setting is what the diode gets."""
        step = self.model.voltage_steps[self.model.voltage_ranges.index(top) if top else 0]
        return f":SOUR:VOLT {digits(round(volts / step) * step)}"

    def _measure(self, queries: list[str], is_limited: Callable[[float], bool]) -> IVReading:
        """The number after the current, an element or the answer to a query, tells compliance."""

        def parse(*answers: str) -> IVReading:
            amperes, mark, volts, on = ",".join(answers).split(",")
            pair = replies.number(volts), replies.reading(amperes)
            reading = replies.marked(*pair, limited=is_limited(replies.number(mark)))
            self.require_on(replies.flag(on), [reading])
            return reading

        seconds = self._ammeter.model.longest(self._nplc) + self.settings.delay
        commands = [*self._ammeter.trigger(self._nplc), *queries, ":SOUR:VOLT?", f"{self._output}?"]
        return scpi.ask(self.link, commands, parse, seconds=seconds)


class Keithley6487(_PicoammeterSource):
    """Its source has no automatic range, so each level is given the lowest that holds it."""

    _output = ":SOUR:VOLT:STAT"

    def apply(self, settings: SourceSettings) -> float:
        top = self.model.range_for("voltage", settings.source_range or 0.0)
        commands = [*self._prepare(settings, top), self._limit(settings), ":FORM:ELEM READ,VSO"]
        return scpi.set_up(self.link, commands, [":SOUR:VOLT:ILIM?"], replies.number)

    def write_level(self, source: Quantity, level: float) -> None:
        settings, top = self._settings, self._range
        if settings is None or settings.source_range is not None:
            scpi.tell(self.link, [self._level(level, top)])
            return
        # The 10 V range reaches 10.1 V, and is the only one with the highest limit.
        needed = self.model.range_for("voltage", level / 1.01)
        commands = [self._level(level, needed)]
        if needed != top:
            # A level must fit its range at all times, and a range can change the limit.
            change = [f":SOUR:VOLT:RANG {needed:g}", self._limit(settings)]
            commands = [*change, *commands] if needed > top else [*commands, *change]
        scpi.tell(self.link, commands)
        self._range = needed

    def read(self) -> IVReading:
        reading = self._measure([], lambda source: source == _IN_COMPLIANCE)
        # On the upper ranges, an open interlock leaves the source floating with no other sign.
        if self._range > self.model.voltage_ranges[0]:
            is_open = scpi.ask(self.link, [":SOUR:VOLT:INT:FAIL?"], replies.flag)
            self.require_on(not is_open, [reading])
        return reading

    def _limit(self, settings: SourceSettings) -> str:
        return f":SOUR:VOLT:ILIM {digits(settings.compliance)}"


class Keithley6517(_PicoammeterSource):
    """Each range of its source has one fixed current limit, so the compliance picks the range."""

    _output = ":OUTP"

    def apply(self, settings: SourceSettings) -> float:
        limits = dict(self.model.envelope)
        top = min(limits, key=lambda volts: abs(limits[volts] - settings.compliance))
        # MCON joins the source's LO to the ammeter's. RLIM would put a resistor in series.
        own = [":SOUR:VOLT:MCON ON", ":SOUR:CURR:RLIM:STAT OFF"]
        commands = [*self._prepare(settings, top), *own]
        kept = scpi.set_up(self.link, commands, [":SOUR:VOLT:RANG?"], replies.number)
        return limits[self.model.range_for("voltage", kept)]

    def write_level(self, source: Quantity, level: float) -> None:
        scpi.tell(self.link, [self._level(level, self._range)])

    def read(self) -> IVReading:
        return self._measure([":SOUR:CURR:LIM?"], bool)
