"""An LCR meter whose bias comes from an SMU, through a bias tee."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from pnlab.drivers.roles import (
    SMU,
    CVReading,
    LCRMeter,
    LCRSettings,
    OutputOffError,
    RefusedError,
    SourceSettings,
)


class SMUBiasedMeter:
    """Fills the `LCRMeter` role, with the SMU's voltages and its `compliance` [A]."""

    def __init__(self, lcr: LCRMeter, smu: SMU, compliance: float) -> None:
        self._lcr, self._smu = lcr, smu
        self._source = SourceSettings(compliance=compliance)
        smu.model.check(self._source)
        self.identity, self.resource, self.silence = lcr.identity, lcr.resource, lcr.silence
        self.state, self.set_level = smu.state, smu.set_level
        self.switch_on, self.switch_off = smu.switch_on, smu.switch_off
        changes = {
            "title": f"{lcr.model.label} biased by the {smu.model.label}",
            "bias": max(volts for volts, amperes in smu.model.envelope if compliance <= amperes),
            "fixed_biases": (),
            "list_points": 1,
            "accuracy": {**lcr.model.accuracy, "voltage": smu.model.accuracy.get("voltage", ())},
        }
        self.model = lcr.model.model_copy(update=changes)

    def configure(self, settings: LCRSettings) -> None:
        self._lcr.switch_off()
        self._lcr.configure(settings)
        if not self._smu.state().on:
            self._smu.configure(self._source)

    def read(self) -> CVReading:
        # The meter goes first: the tee charges during its delay.
        reading, bias = self._lcr.read(), self._smu.read()
        return replace(reading, voltage=bias.voltage, flags=reading.flags + bias.flags)

    def sweep(self, levels: Sequence[float]) -> list[CVReading]:
        readings = []
        for level in levels:
            self.set_level(level)
            try:
                readings.append(self.read())
            except OutputOffError as error:
                error.readings = readings  # in place of the SMU's own
                raise
        if not self.state().on:
            cause = f"{self._smu.resource}: the output is off, so the diode has no bias."
            raise OutputOffError(cause, readings)
        return readings

    def measure_correction(self, kind: Literal["open", "short"]) -> None:
        if self.state().on:
            raise RefusedError(f"{self._smu.resource}: switch the bias off before a correction.")
        self._lcr.measure_correction(kind)

    def recover(self) -> None:
        try:
            self._smu.recover()
        finally:
            self._lcr.recover()

    def close(self) -> None:
        self._lcr.close()
        self._smu.close()
