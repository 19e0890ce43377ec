"""The role `thermometer`: one diode on an instrument that may read several."""

import math
from dataclasses import replace

from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.drivers.dc_meter import DCMeter
from pnlab.drivers.lakeshore_inputs import LakeShoreMonitor
from pnlab.drivers.roles import RefusedError, Thermometer, ThermometerReading
from pnlab.drivers.spec_schema import Model

_DMM_NPLC = 10.0  # a diode's 2 mV/K needs microvolts


class _SharedInstrument(Thermometer):
    """`host` is the instrument, and `input` the diode's input on it."""

    input: str | None = None

    def __init__(self, host: LakeShoreMonitor | DCMeter, current: float | None) -> None:
        self.host, self._current = host, current
        self.model: Model = host.model
        self.identity, self.resource = host.identity, host.resource

    def recover(self) -> None:
        self.host.recover()

    def close(self) -> None:
        self.host.close()


class LakeShoreInput(_SharedInstrument):
    """It only asks, and so changes nothing on an input that controls the cryostat."""

    host: LakeShoreMonitor
    input: str

    def __init__(self, host: LakeShoreMonitor, name: str, current: float | None = None) -> None:
        super().__init__(host, current)
        self.input = host.model.sensor_named(name)
        accuracy = {"voltage": host.model.voltage_accuracy}
        self.model = host.model.model_copy(update={"accuracy": accuracy})
        self._has_curve: bool | None = None

    def check(self) -> None:
        place = f"{self.resource}: input {self.input} of the {self.model.label}"
        if not (current := self.host.diode_current(self.input)):
            raise RefusedError(
                f"{place} is off, or is not set up for a diode. Choose that sensor type on its "
                "panel."
            )
        if self._current and not math.isclose(current, self._current):
            given, wanted = (quantity_text(value, "A") for value in (current, self._current))
            raise RefusedError(f"{place} gives {given}, and not {wanted}. Set that on its panel.")
        self._current, self._has_curve = current, bool(self.host.curve_of(self.input))

    def read(self) -> ThermometerReading:
        if self._has_curve is None:
            self.check()
        reading = self.host.read_voltage(self.input, has_curve=bool(self._has_curve))
        return replace(reading, current=self._current)


class DMMThermometer(_SharedInstrument):
    """`current` [A] comes from a separate source, if it is given."""

    host: DCMeter
    _is_set_up = False

    def check(self) -> None:
        self.host.configure()
        self._is_set_up = True

    def read(self) -> ThermometerReading:
        if not self._is_set_up:
            self.check()
        volts = self.host.read(_DMM_NPLC).value
        return ThermometerReading(volts, self._current, ("overflow",) * math.isnan(volts))


def thermometer_on(
    host: object, name: str | None, current: float | None
) -> LakeShoreInput | DMMThermometer:
    """The diode on the input `name` of a connected instrument, or on a DMM if there is no name."""
    if name and isinstance(host, LakeShoreMonitor):
        return LakeShoreInput(host, name, current)
    if not name and isinstance(host, DCMeter) and host.quantity == "voltage":
        return DMMThermometer(host, current)
    raise InputError(
        f"{getattr(host, 'resource', host)}: a thermometer needs a Lake Shore and its `input`, "
        "or a DMM and no `input`."
    )
