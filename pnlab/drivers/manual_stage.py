"""A stage whose temperature a person sets and reads: a hot plate, an oven or a bath."""

import math
from collections.abc import Callable

from pnlab.core.errors import InputError, InstrumentError
from pnlab.core.units import parse_quantity
from pnlab.drivers.model_specs import TemperatureModel
from pnlab.drivers.roles import HeaterRange, TemperatureReading

# A bare 25 for a target of 298 K is Celsius, and would spoil every fit if taken for kelvin.
_PLAUSIBLE_ERROR = 30.0


class ManualStage:
    """`ask` shows a prompt and returns the line that was typed."""

    model = TemperatureModel(name="manual", title="manual stage", manual=True)
    identity = "manual stage"
    resource = "manual"

    def __init__(self, ask: Callable[[str], str] = input) -> None:
        self._ask = ask
        self._reading = TemperatureReading(math.nan, ("not-entered",))

    def set_target(self, temperature: float, *, ramp: float | None = None) -> None:
        self._reading = TemperatureReading(math.nan, ("not-entered",))
        question = (
            f"Bring the diode to {temperature:g} K. Once it is steady, type the temperature "
            f"reached, like 300 K or 27 C, or press Enter for {temperature:g} K: "
        )
        complaint = ""
        while True:
            try:
                reached = _understood(self._ask(complaint + question).strip(), temperature)
            except InputError as error:
                complaint = f"{error}\n"
            except EOFError:
                raise InstrumentError(
                    f"the manual stage needs someone to confirm {temperature:g} K, "
                    "and there is no input to read. Run it from a terminal."
                ) from None
            else:
                self._reading = TemperatureReading(reached)
                return

    def read(self) -> TemperatureReading:
        return self._reading

    def heater(self) -> HeaterRange:
        return "off"

    def set_heater(self, heater: HeaterRange) -> None:
        """The heater is in the person's hands."""

    def recover(self) -> None:
        """There is no connection."""

    def close(self) -> None:
        """There is no connection."""


def _understood(typed: str, target: float) -> float:
    if not typed:
        return target
    reached = parse_quantity(typed, "K")
    if not typed[-1].isalpha() and abs(reached - target) > _PLAUSIBLE_ERROR:
        raise InputError(f"{typed} K is far from the target. If it is right, add its unit: K or C.")
    if reached <= 0:
        raise InputError(f"{typed} is not above absolute zero.")
    return reached
