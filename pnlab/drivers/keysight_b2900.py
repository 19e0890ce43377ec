"""Keysight B2900 series, on either channel."""

from collections.abc import Sequence

from pnlab.drivers import replies, scpi
from pnlab.drivers.link import Link
from pnlab.drivers.replies import digits
from pnlab.drivers.roles import IVReading, SourceSettings
from pnlab.drivers.scpi import FUNCTIONS
from pnlab.drivers.scpi_smu import ScpiSMU
from pnlab.drivers.smu_model import SMUModel
from pnlab.drivers.spec_schema import OTHER


class KeysightB2900(ScpiSMU):
    _compliance_bits = 1 << 1 | 1 << 2

    def __init__(self, link: Link, model: SMUModel, channel: int = 1) -> None:
        self.abort = f":ABOR (@{channel})"
        super().__init__(link)
        self.model = model
        self._channel = channel
        self._source, self._sense = f":SOUR{channel}", f":SENS{channel}"
        self._output, self._trigger = f":OUTP{channel}", f":TRIG{channel}"
        self._function = f"{self._source}:FUNC:MODE"
        scpi.tell(link, [self.abort, "*CLS"])

    def apply(self, settings: SourceSettings) -> float:
        source = FUNCTIONS[settings.source]
        sense = f"{self._sense}:{FUNCTIONS[OTHER[settings.source]]}"
        # Even after a reset, automatic ranging stops at 1 µA.
        lowest = digits(self.model.range_for(OTHER[settings.source], 0))
        ranges = [f"{sense}:RANG:AUTO:LLIM {lowest}", *scpi.ranging(sense, settings.measure_range)]
        # Each setting by name, since *RST would also drop whatever the other channel biases.
        commands = [
            f"{self._output} OFF",
            f"{self._output}:ON:AUTO OFF",
            f"{self._output}:OFF:AUTO OFF",
            f"{self._output}:PROT OFF",
            f"{self._output}:HCAP OFF",
            f"{self._function} {source}",
            f"{self._source}:FUNC:SHAP DC",
            f"{self._source}:FUNC:TRIG:CONT ON",
            *self._hold(settings.source, 0.0),
            *scpi.ranging(f"{self._source}:{source}", settings.source_range),
            f"{self._source}:SWE:RANG {'AUTO' if settings.source_range is None else 'FIX'}",
            f"{self._source}:SWE:DIR UP",
            f"{self._source}:SWE:STA SING",
            f"{self._sense}:WAIT ON",
            f"{self._sense}:WAIT:AUTO ON",
            f"{self._sense}:WAIT:OFFS 0",
            f"{self._sense}:FUNC:OFF:ALL",
            f'{self._sense}:FUNC:ON "VOLT","CURR"',
            f"{self._sense}:REM {scpi.switch(settings.four_wire)}",
            f"{sense}:PROT {digits(settings.compliance)}",
            *(ranges if self.model.auto_range else []),
            f":ARM{self._channel}:ALL:COUN 1",
            f":ARM{self._channel}:ALL:SOUR AINT",
            f"{self._trigger}:ALL:SOUR AINT",
            f"{self._trigger}:TRAN:DEL 0",
            f"{self._trigger}:ACQ:DEL {digits(settings.delay)}",
        ]
        return scpi.ask(self.link, [*commands, f"{sense}:PROT?"], replies.number)

    def read(self) -> IVReading:
        # :MEAS? would switch the output on by itself.
        return self.run_list([self.state().level], self.settings, False)[0]

    def run_list(
        self, levels: Sequence[float], settings: SourceSettings, stop_at_compliance: bool
    ) -> list[IVReading]:
        source, sense = FUNCTIONS[settings.source], FUNCTIONS[OTHER[settings.source]]
        commands = [
            ":FORM:DATA ASC",
            ":FORM:ELEM:SENS VOLT,CURR,STAT",
            f"{self._sense}:{sense}:NPLC {digits(settings.nplc)}",
            f"{self._source}:LIST:{source} {','.join(map(digits, levels))}",
            f"{self._source}:{source}:MODE LIST",
            f"{self._trigger}:ALL:COUN {len(levels)}",
            f":INIT (@{self._channel})",
            "*OPC?",
            f":FETC:ARR? (@{self._channel})",
            *self._hold(settings.source, levels[-1]),
        ]
        return self._measure(commands, settings, len(levels))
