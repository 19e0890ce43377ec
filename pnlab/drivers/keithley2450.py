"""Keithley 2450, 2460 and 2470, in their own SCPI command set."""

from collections.abc import Sequence

from pnlab.drivers import replies, scpi
from pnlab.drivers.link import Link
from pnlab.drivers.replies import digits
from pnlab.drivers.roles import IVReading, Quantity, SourceSettings
from pnlab.drivers.scpi import FUNCTIONS
from pnlab.drivers.scpi_smu import ScpiSMU
from pnlab.drivers.smu_model import SMUModel
from pnlab.drivers.spec_schema import OTHER

_LIMITS = {"voltage": "ILIM", "current": "VLIM"}
_LISTS = {"voltage": '"VoltCustomSweepList"', "current": '"CurrCustomSweepList"'}
_FIELDS = '"defbuffer1",SOUR,READ,SOURSTAT'


class Keithley2450(ScpiSMU):
    _compliance_bits = 1 << 5

    def __init__(self, link: Link, model: SMUModel) -> None:
        scpi.require_command_set(link)
        super().__init__(link)
        self.model = model
        link.write(f"{self.abort};*CLS")

    def apply(self, settings: SourceSettings) -> float:
        source, sense = FUNCTIONS[settings.source], FUNCTIONS[OTHER[settings.source]]
        limit = f":SOUR:{source}:{_LIMITS[settings.source]}"
        commands = [
            *self._reset(settings),
            # No reset reaches it. Off, breakdown can pass the limit; on, it adds 500 ohm in series.
            *([":SYST:BRE:PROT AUTO"] if self.model.breakdown_protection else []),
            f':SENS:FUNC "{sense}"',
            f":SOUR:FUNC {source}",
            f":SOUR:{source}:READ:BACK ON",
            f":SENS:{sense}:RSEN {scpi.switch(settings.four_wire)}",
            *scpi.ranging(f":SOUR:{source}", settings.source_range),
            *scpi.ranging(f":SENS:{sense}", settings.measure_range),
            *([f":SOUR:{source}:DEL {digits(settings.delay)}"] if settings.delay else []),
            # Last, because a change of range can alter the limit.
            f"{limit} {digits(settings.compliance)}",
        ]
        return scpi.set_up(self.link, commands, [f"{limit}?"], replies.number)

    def read(self) -> IVReading:
        return self._read([f":READ? {_FIELDS}"], self.settings, 1)[0]

    def run_list(
        self, levels: Sequence[float], settings: SourceSettings, stop_at_compliance: bool
    ) -> list[IVReading]:
        source, name = FUNCTIONS[settings.source], _LISTS[settings.source]
        # The built-in sweeps end by switching the output off: a step to zero after every chunk.
        commands = [
            f":SOUR:LIST:{source} {','.join(map(digits, levels))}",
            ':TRIG:LOAD "Empty"',
            ":TRIG:BLOC:BUFF:CLE 1",
            f":TRIG:BLOC:CONF:REC 2,{name},1",
            ":TRIG:BLOC:BRAN:ALW 3,5",
            f":TRIG:BLOC:CONF:NEXT 4,{name}",
            ":TRIG:BLOC:MEAS 5",
            f":TRIG:BLOC:BRAN:COUN 6,{len(levels)},4",
            ":INIT",
            "*WAI",
            f":TRAC:DATA? 1,{len(levels)},{_FIELDS}",
        ]
        return self._read(commands, settings, len(levels))

    def _hold(self, source: Quantity, level: float) -> list[str]:
        return [f":SOUR:{FUNCTIONS[source]} {digits(level)}"]

    def _read(self, commands: list[str], settings: SourceSettings, count: int) -> list[IVReading]:
        nplc = f":SENS:{FUNCTIONS[OTHER[settings.source]]}:NPLC {digits(settings.nplc)}"
        swapped = settings.source == "current"
        return self._measure([nplc, *commands], settings, count, swapped=swapped)
