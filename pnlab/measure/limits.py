"""The bench file's [limits], and the checks of a level against them."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.tomlfile import Amperes, Kelvin, Seconds, Table, Volts, Watts

_METER_RESISTANCE = 100.0  # in series with the bias of an LCR meter [ohm]
_ROUNDING = 1 + 1e-9


def _pair(typed: Any) -> Any:
    if not isinstance(typed, list | tuple) or len(typed) != 2:
        raise ValueError("give the lowest and the highest value, as [lowest, highest].")
    return typed


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("the lowest value must come first, as [lowest, highest].")
    return span


_SPAN = (BeforeValidator(_pair), AfterValidator(_ascending))


class BenchLimits(Table):
    """A limit that is left out is the instrument's own. `step` [V] is the largest jump of bias.

    Each `check_` method raises `InputError`; its `what` begins the message.
    """

    voltage: Annotated[tuple[Volts, Volts], *_SPAN] | None = None
    current: Annotated[Amperes, Field(gt=0)] | None = None
    power: Annotated[Watts, Field(gt=0)] | None = None
    temperature: Annotated[tuple[Kelvin, Kelvin], *_SPAN] | None = None
    step: Annotated[Volts, Field(ge=0.01)] = 2.0
    step_time: Annotated[Seconds, Field(ge=0)] = 0.1

    @property
    def voltage_span(self) -> tuple[float, float]:
        return self.voltage or (-math.inf, math.inf)

    def check_voltage(self, volts: float, what: str) -> None:
        low, high = self.voltage_span
        if not low <= volts <= high:
            raise InputError(
                f"{what} {volts:g} V, past the bench's voltage limits of {low:g} to {high:g} V."
            )

    def check_current(self, volts: float, amps: float, what: str) -> None:
        current, power = quantity_text(amps, "A"), abs(volts) * amps
        if self.current and amps > self.current:
            most = quantity_text(self.current, "A")
            raise InputError(f"{what} {current}, past the bench's current limit of {most}.")
        if self.power and power > self.power * _ROUNDING:
            raise InputError(
                f"{volts:g} V at {current} would be {quantity_text(power, 'W')}, past the bench's "
                f"power limit of {quantity_text(self.power, 'W')}. "
                "Lower the compliance or the level."
            )

    def check_meter_bias(self, volts: float) -> None:
        """Only the meter's series resistance limits the forward current, and the power."""
        amps = max(volts, 0) / _METER_RESISTANCE
        for name, unit, worst in (("current", "A", amps), ("power", "W", volts * amps / 4)):
            if (limit := getattr(self, name)) and worst > limit:
                raise InputError(
                    f"the meter's bias has no compliance, and {volts:g} V forward could pass the "
                    f"bench's {name} limit of {quantity_text(limit, unit)}. "
                    'Lower it, or use bias = "smu".'
                )

    def check_temperature(self, kelvin: float, what: str) -> None:
        low, high = self.temperature or (0, math.inf)
        if not low <= kelvin <= high:
            raise InputError(
                f"{what} {kelvin:g} K is past the bench's temperature limits "
                f"of {low:g} to {high:g} K."
            )

    @model_validator(mode="after")
    def _includes_zero(self) -> Self:
        if self.voltage and not self.voltage[0] <= 0 <= self.voltage[1]:
            raise ValueError("voltage must include 0 V, where every sweep begins and ends.")
        return self


def steps_between(start: float, end: float, step: float) -> list[float]:
    """The levels to pass through, without the two ends, so that no jump exceeds `step`."""
    jumps = math.ceil(abs(end - start) / step - 1e-9)
    return [round(start + (end - start) * jump / jumps, 12) for jump in range(1, jumps)]
