"""Keithley 2400, 2401, 2410 and 2420."""

import re
from collections.abc import Sequence
from contextlib import suppress

from pnlab.core.errors import InstrumentError
from pnlab.drivers import replies, scpi
from pnlab.drivers.link import Link, is_serial
from pnlab.drivers.replies import digits
from pnlab.drivers.roles import IVReading, RefusedError, SourceSettings, TransientError
from pnlab.drivers.scpi import FUNCTIONS
from pnlab.drivers.scpi_smu import ScpiSMU
from pnlab.drivers.smu_model import SMUModel
from pnlab.drivers.spec_schema import OTHER

# RS-232 has no handshake by default, so a whole message must fit the input buffer.
_SERIAL_LIST_POINTS = 6
_KNOWN_FIRMWARE_YEAR = 2006  # from this year on, it is known to have :SOUR:SWE:CAB
_PROTOCOL_SECONDS = 0.2  # it takes no command just after a change of protocol


class Keithley2400(ScpiSMU):
    _compliance_bits = 1 << 3 | 1 << 16  # at the limit, or at the top of a fixed range

    def __init__(self, link: Link, model: SMUModel) -> None:
        if is_serial(link.resource):
            model = model.model_copy(update={"list_points": _SERIAL_LIST_POINTS})
        super().__init__(link)
        self.model, self._was_488_1 = model, False
        try:
            scpi.tell(link, [self.abort, "*CLS"])
        except (TransientError, RefusedError):
            if not _leave_488_1(link):
                raise
            self._was_488_1 = True
            scpi.tell(link, [self.abort, "*CLS"])
        year = re.search(r" ((?:19|20)\d\d) ", link.identity)
        if year and int(year[1]) < _KNOWN_FIRMWARE_YEAR and not _can_stop_a_sweep(link):
            self.model = model.model_copy(update={"stops_at_compliance": False})

    def close(self) -> None:
        if self._was_488_1:
            # The lab's other programs may depend on it.
            with suppress(InstrumentError):
                self.link.write(":SYST:MEP:STAT 0")
        super().close()

    def apply(self, settings: SourceSettings) -> float:
        source, sense = FUNCTIONS[settings.source], FUNCTIONS[OTHER[settings.source]]
        commands = [
            *self._reset(settings),
            f":SOUR:FUNC {source}",
            ":SENS:FUNC:CONC ON",
            ':SENS:FUNC:ON "VOLT","CURR"',
            ":FORM:ELEM VOLT,CURR,STAT",
            f":SYST:RSEN {scpi.switch(settings.four_wire)}",
            f":SENS:{sense}:PROT {digits(settings.compliance)}",
            *scpi.ranging(f":SOUR:{source}", settings.source_range),
            *scpi.ranging(f":SENS:{sense}", settings.measure_range),
            f":SOUR:SWE:RANG {'AUTO' if settings.source_range is None else 'FIX'}",
        ]
        return scpi.set_up(self.link, commands, [f":SENS:{sense}:PROT?"], replies.number)

    def read(self) -> IVReading:
        settings = self.settings
        commands = [f":SOUR:{FUNCTIONS[settings.source]}:MODE FIX", *_timing(settings, 1), ":READ?"]
        return self._measure(commands, settings, 1)[0]

    def run_list(
        self, levels: Sequence[float], settings: SourceSettings, stop_at_compliance: bool
    ) -> list[IVReading]:
        source, can_stop = FUNCTIONS[settings.source], self.model.stops_at_compliance
        stop_at_compliance = stop_at_compliance and can_stop and len(levels) > 1
        commands = [
            f":SOUR:LIST:{source} {','.join(map(digits, levels))}",
            f":SOUR:{source}:MODE LIST",
            *([f":SOUR:SWE:CAB {'LATE' if stop_at_compliance else 'NEV'}"] if can_stop else []),
            *_timing(settings, len(levels)),
            ":READ?",
            *([] if stop_at_compliance else self._hold(settings.source, levels[-1])),
        ]
        readings = self._measure(commands, settings, len(levels), may_stop=stop_at_compliance)
        if stop_at_compliance:
            # Only the readings tell where it ended. They must reach the caller even if this fails.
            with suppress(InstrumentError):
                self.write_level(settings.source, levels[len(readings) - 1])
        return readings


def _leave_488_1(link: Link) -> bool:
    """Whether it was in 488.1 mode, where a query must stand alone, and is now in SCPI mode."""
    with suppress(TransientError):
        if not is_serial(link.resource) and not link.query(":SYST:MEP:STAT?", replies.flag):
            link.write(":SYST:MEP:STAT 1")
            link.clock.sleep(_PROTOCOL_SECONDS)
            return True
    return False


def _can_stop_a_sweep(link: Link) -> bool:
    link.write(":SOUR:SWE:CAB NEV")
    try:
        scpi.tell(link, [])
    except RefusedError:
        return False
    return True


def _timing(settings: SourceSettings, count: int) -> list[str]:
    delay = f":SOUR:DEL {digits(settings.delay)}" if settings.delay else ":SOUR:DEL:AUTO ON"
    # One integration time serves both functions.
    return [delay, f":SENS:CURR:NPLC {digits(settings.nplc)}", f":TRIG:COUN {count}"]
