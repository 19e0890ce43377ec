"""The commands that the Keithley 2400 and 2450 and the Keysight B2900 have in common."""

from pnlab.drivers import replies, scpi
from pnlab.drivers.base import SMUDriver
from pnlab.drivers.replies import digits
from pnlab.drivers.roles import IVReading, Quantity, SourceSettings, SourceState
from pnlab.drivers.scpi import FUNCTIONS


class ScpiSMU(SMUDriver):
    """`_compliance_bits` are those of a reading's status word."""

    abort = ":ABOR"
    checks_output = _resets = True
    _source, _output, _function = ":SOUR", ":OUTP", ":SOUR:FUNC"
    _compliance_bits: int
    _terminals = ""  # as they were first found

    def state(self) -> SourceState:
        def parse(on: str, function: str, volts: str, amperes: str, side: str = "") -> SourceState:
            # A 2400 that was left in a memory sweep has no level to ramp down from.
            if function.startswith("MEM"):
                function, volts = "VOLT", "0"
            if side:
                self._terminals = replies.word(side, ("FRON", "FRONT", "REAR")).lower()
            return replies.source_state(on, function, volts, amperes)

        names = [self._output, self._function, f"{self._source}:VOLT", f"{self._source}:CURR"]
        if self.model.rear_terminals and not self._terminals:
            names.append(":ROUT:TERM")
        return scpi.ask(self.link, [f"{name}?" for name in names], parse)

    def write_output(self, on: bool) -> bool:
        return scpi.switch_output(self.link, self._output, on)

    def write_level(self, source: Quantity, level: float) -> None:
        scpi.tell(self.link, self._hold(source, level))

    def zero_and_switch_off(self) -> None:
        zero = self._hold(self.settings.source, 0.0)
        self.require_off(scpi.switch_output(self.link, self._output, False, first=zero))

    def _hold(self, source: Quantity, level: float) -> list[str]:
        """The commands for a fixed level, which also end the list mode."""
        name = f"{self._source}:{FUNCTIONS[source]}"
        return [f"{name} {digits(level)}", f"{name}:MODE FIX"]

    def _reset(self, settings: SourceSettings) -> list[str]:
        # *RST selects the front terminals, and the diode may be on the rear.
        if not self._terminals:
            self.state()
        terminals = settings.terminals or self._terminals
        return ["*RST", f":ROUT:TERM {'REAR' if terminals == 'rear' else 'FRON'}"]

    def _measure(
        self,
        commands: list[str],
        settings: SourceSettings,
        count: int,
        *,
        swapped: bool = False,
        may_stop: bool = False,
    ) -> list[IVReading]:
        """The last query among `commands` gives `count` readings, or fewer if the list stopped."""

        def parse(*answers: str) -> list[IVReading]:
            text, on = answers[-2:]
            bits = self._compliance_bits
            readings = replies.iv_readings(text, count, bits, swapped=swapped, or_fewer=may_stop)
            self.require_on(replies.flag(on), readings)
            if len(readings) < count and "compliance" not in readings[-1].flags:
                raise ValueError(text)
            return readings

        seconds = self.longest(settings, count)
        return scpi.ask(self.link, [*commands, f"{self._output}?"], parse, seconds=seconds)
