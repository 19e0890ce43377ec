"""An LCR meter whose bias comes from an SMU, through a bias tee."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Literal

from pnlab.drivers.model_specs import LCRModel
from pnlab.drivers.roles import (
    SMU,
    CVReading,
    LCRMeter,
    LCRSettings,
    RefusedError,
    SourceSettings,
    SourceState,
)


class SMUBiasedMeter:
    """Fills the `LCRMeter` role with the SMU's voltage range. `compliance` is in A.

    The voltage of a reading is the one that the SMU measures.
    """

    def __init__(self, lcr: LCRMeter, smu: SMU, compliance: float) -> None:
        self._lcr, self._smu = lcr, smu
        self._source = SourceSettings(compliance=compliance)
        smu.model.check(self._source)
        self.identity = lcr.identity
        self.resource = lcr.resource
        accuracy = {**lcr.model.accuracy, "voltage": smu.model.accuracy.get("voltage", ())}
        self.model: LCRModel = lcr.model.model_copy(
            update={
                "title": f"{lcr.model.label} biased by the {smu.model.label}",
                "bias": max(
                    volts for volts, amperes in smu.model.envelope if compliance <= amperes
                ),
                "fixed_biases": (),
                "list_points": 1,
                "accuracy": accuracy,
            }
        )

    def configure(self, settings: LCRSettings) -> None:
        self._lcr.switch_off()
        self._lcr.configure(settings)
        if not self._smu.state().on:
            self._smu.configure(self._source)

    def silence(self) -> None:
        self._lcr.silence()

    def state(self) -> SourceState:
        return self._smu.state()

    def set_level(self, level: float) -> None:
        self._smu.set_level(level)

    def switch_on(self) -> None:
        self._smu.switch_on()

    def switch_off(self) -> None:
        self._smu.switch_off()

    def read(self) -> CVReading:
        # The meter goes first: its delay is what lets the tee charge.
        reading, bias = self._lcr.read(), self._smu.read()
        return replace(reading, voltage=bias.voltage, flags=reading.flags + bias.flags)

    def sweep(self, levels: Sequence[float]) -> list[CVReading]:
        readings = []
        for level in levels:
            self.set_level(level)
            readings.append(self.read())
        return readings

    def measure_correction(self, kind: Literal["open", "short"]) -> None:
        if self.state().on:
            raise RefusedError(f"{self._smu.resource}: switch the bias off before a correction.")
        self._lcr.measure_correction(kind)

    def recover(self) -> None:
        with ExitStack() as both:
            both.callback(self._lcr.recover)
            self._smu.recover()

    def close(self) -> None:
        self._lcr.close()
        self._smu.close()
