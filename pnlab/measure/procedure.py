"""The procedure files: what to measure."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    ValidationInfo,
    model_validator,
)

from pnlab.core.disk import PathLike, read_text
from pnlab.core.errors import InputError, suggest
from pnlab.core.tomlfile import (
    Amperes,
    Hertz,
    Kelvin,
    Seconds,
    Table,
    Volts,
    in_unit,
    parse_toml,
    validate,
)
from pnlab.core.units import parse_quantity
from pnlab.drivers.model_specs import OTHER, UNITS
from pnlab.drivers.roles import Integration, Quantity

_MOST_TEMPERATURES = 10_000
_LARGEST_SIGNAL = 1.0


def _not_boolean(typed: Any) -> Any:
    if isinstance(typed, bool):
        raise ValueError("a number is needed, not true or false.")
    return typed


def _listed(typed: Any) -> Any:
    if isinstance(typed, np.ndarray | range):
        typed = np.asarray(typed).tolist()
    if typed in ([], ()):
        raise ValueError("the list is empty.")
    return typed if isinstance(typed, list | tuple) else [typed]


def _sourced(typed: Any, info: ValidationInfo) -> float:
    return parse_quantity(typed, UNITS[info.data.get("source", "voltage")])


def _limited(typed: Any, info: ValidationInfo) -> float:
    return parse_quantity(typed, UNITS[OTHER[info.data.get("source", "voltage")]])


def _difference(typed: Any) -> float:
    """A difference of "5 C" is 5 K."""
    return parse_quantity(
        re.sub("(°|deg)?C$", "K", typed.strip()) if isinstance(typed, str) else typed, "K"
    )


def _above_zero_kelvin(temperature: float) -> float:
    if temperature <= 0:
        raise ValueError(f'{temperature:g} K is not above 0 K. For Celsius, write "-20 C".')
    return temperature


def _small_signal(amplitude: float) -> float:
    if amplitude > _LARGEST_SIGNAL:
        raise ValueError(
            f"{amplitude:g} V rms would drive the diode hard, and the most is "
            f'{_LARGEST_SIGNAL:g} V. For millivolts, write "20 mV".'
        )
    return amplitude


Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1, le=10**9)]
Level = Annotated[float, BeforeValidator(_sourced)]
Compliance = Annotated[float, BeforeValidator(_limited), Field(gt=0)]
Wait = Annotated[Seconds, Field(ge=0)]
Cycles = Annotated[float, in_unit(""), Field(gt=0)]
Fraction = Annotated[float, in_unit(""), Field(gt=0, lt=1)]
Setpoint = Annotated[Kelvin, AfterValidator(_above_zero_kelvin)]
Difference = Annotated[float, BeforeValidator(_difference)]
Rate = Annotated[float, in_unit("K/min"), Field(gt=0)]


class Span(Table):
    """The levels of a sweep: `values`, or else `points` of them from `start` to `stop`."""

    source: Quantity = "voltage"
    start: Level = -1.0
    stop: Level = 1.0
    points: Count = 101
    spacing: Literal["linear", "log"] = "linear"
    values: Annotated[tuple[Level, ...], BeforeValidator(_listed)] | None = None
    up_and_down: StrictBool = False
    repeats: Count = 1
    delay: Wait = 0.0

    @property
    def count(self) -> int:
        """The readings of one sweep. The turning point of `up_and_down` is measured once."""
        return 2 * self._one_way - 1 if self.up_and_down else self._one_way

    @property
    def extremes(self) -> tuple[float, float]:
        ends = self.values or (self.level(0), self.level(self.points - 1))
        return min(ends), max(ends)

    def level(self, point: int) -> float:
        """Computed when asked for, so that a long sweep takes no memory."""
        last = self._one_way - 1
        index = min(point, 2 * last - point)
        if self.values:
            return self.values[index]
        if index in (0, last):
            return self.stop if index else self.start
        if self.spacing == "log":
            level = self.start * math.pow(self.stop / self.start, index / last)
        else:
            level = (self.start * (last - index) + self.stop * index) / last
            level = 0.0 if abs(level) < 1e-13 * abs(self.start) else level
        return float(f"{level:.12g}")

    @property
    def _one_way(self) -> int:
        return len(self.values) if self.values else self.points

    @model_validator(mode="before")
    @classmethod
    def _has_no_step(cls, typed: Any) -> Any:
        # The nearest known key is "stop", which would be bad advice.
        if isinstance(typed, Mapping) and "step" in typed:
            raise ValueError("step: unknown key. Give the number of points from start to stop.")
        return typed

    @model_validator(mode="after")
    def _describes_levels(self) -> Self:
        if self.values and self.model_fields_set & {"start", "stop", "points", "spacing"}:
            raise ValueError("give either values, or start, stop, points and spacing.")
        if self.spacing == "log" and self.start * self.stop <= 0:
            raise ValueError('spacing = "log" needs a start and a stop of one sign, and not 0.')
        return self


class Precision(Table):
    """The relative standard errors at which an adaptive sweep ends."""

    Is: Fraction = 0.01
    n: Fraction = 0.01
    Is1: Fraction = 0.01
    Rs: Fraction = 0.01


def _for_each_parameter(typed: Any) -> Any:
    if isinstance(typed, Mapping | Precision):
        return typed
    if not 0 < (fraction := parse_quantity(typed, "")) < 1:
        raise ValueError(f'{typed!r} is not between 0 and 1. For a percentage, write "1%".')
    return dict.fromkeys(Precision.model_fields, fraction)


class IVSweep(Span):
    """`compliance` limits the quantity that is not sourced."""

    compliance: Compliance = 0.01
    reverse_compliance: Compliance | None = None
    stop_at_compliance: StrictBool = False
    nplc: Cycles = 1.0
    pulsed: StrictBool = False
    rest: Wait = 0.1
    adaptive: StrictBool = False
    precision: Annotated[Precision, BeforeValidator(_for_each_parameter)] = Precision()

    def compliance_at(self, level: float) -> float:
        return (self.reverse_compliance or self.compliance) if level < 0 else self.compliance

    @model_validator(mode="after")
    def _states_its_currents(self) -> Self:
        if self.source == "current" and not (
            self.values or self.model_fields_set >= {"start", "stop"}
        ):
            raise ValueError('source = "current" needs its start and stop, or values, in amperes.')
        return self

    @model_validator(mode="after")
    def _can_adapt(self) -> Self:
        if self.adaptive and (self.values or self.up_and_down):
            raise ValueError("an adaptive sweep chooses its own levels: no values or up_and_down.")
        if self.adaptive and (self.points < 30 or self.start == self.stop):
            raise ValueError("an adaptive sweep needs a range, and at least 30 points to spend.")
        return self


class CVSweep(Span):
    """`compliance` applies to bias from the SMU; a meter's own bias has none."""

    source: Literal["voltage"] = "voltage"
    start: Level = 0.0
    stop: Level = -5.0
    points: Count = 51
    delay: Wait = 0.05
    frequency: Annotated[tuple[Annotated[Hertz, Field(gt=0)], ...], BeforeValidator(_listed)] = (
        1e5,
    )
    amplitude: Annotated[Volts, Field(gt=0), AfterValidator(_small_signal)] = 0.02
    integration: Integration = "medium"
    averages: Count = 1
    bias: Literal["lcr", "smu"] = "lcr"
    compliance: Compliance = 1e-4
    correction: Literal["none", "open", "open-short"] = "none"
    stored_correction: StrictBool = False

    @model_validator(mode="after")
    def _can_limit(self) -> Self:
        if self.bias == "lcr" and "compliance" in self.model_fields_set:
            raise ValueError('a meter\'s own bias has no compliance: that needs bias = "smu".')
        return self


class Settle(Table):
    """A temperature is reached once it keeps within `tolerance` and `drift` for `hold`."""

    tolerance: Annotated[Difference, Field(gt=0)] = 0.1
    drift: Rate = 0.02
    hold: Wait = 60.0
    timeout: Annotated[Seconds, Field(gt=0)] = 7200.0

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.hold >= self.timeout:
            raise ValueError("hold must be shorter than timeout.")
        return self


class TemperatureRange(Table):
    start: Setpoint
    stop: Setpoint
    step: Difference

    def values(self) -> list[float]:
        distance = self.stop - self.start
        if not self.step or abs(distance / self.step) > _MOST_TEMPERATURES:
            raise ValueError(f"the step gives more than {_MOST_TEMPERATURES} temperatures.")
        step = math.copysign(self.step, distance)
        before_stop = math.ceil(distance / step - 1e-9)
        return [round(self.start + index * step, 9) for index in range(before_stop)] + [self.stop]


def _expanded(typed: Any) -> Any:
    if isinstance(typed, Mapping):
        return validate(typed, TemperatureRange, "in {start, stop, step}").values()
    return _listed(typed)


class Series(Table):
    temperatures: Annotated[tuple[Setpoint, ...], BeforeValidator(_expanded)] = (
        300.0,
        310.0,
        320.0,
        330.0,
        340.0,
    )
    ramp: Rate | None = None
    settle: Settle = Settle()
    check: StrictBool = True


class IVProcedure(IVSweep):
    kind: Literal["iv"]
    check: StrictBool = True


class CVProcedure(CVSweep):
    kind: Literal["cv"]
    check: StrictBool = True


class TemperatureProcedure(Series):
    kind: Literal["temperature"]
    iv: IVSweep | None = None
    cv: CVSweep | None = None


class ThermometerProcedure(Series):
    kind: Literal["thermometer"]
    current: Annotated[Amperes, Field(gt=0)] = 1e-5
    compliance: Annotated[Volts, Field(gt=0)] = 2.0
    nplc: Cycles = 5.0
    delay: Wait = 0.1
    readings: Annotated[Count, Field(le=10_000)] = 1

    def as_sweep(self) -> IVSweep:
        return IVSweep(
            source="current",
            values=(self.current,) * self.readings,
            compliance=self.compliance,
            nplc=self.nplc,
            delay=self.delay,
        )


Procedure = IVProcedure | CVProcedure | TemperatureProcedure | ThermometerProcedure

_KINDS: dict[str, type[Procedure]] = {
    "iv": IVProcedure,
    "cv": CVProcedure,
    "temperature": TemperatureProcedure,
    "thermometer": ThermometerProcedure,
}


def load_procedure(path: PathLike) -> Procedure:
    text = read_text(path)
    return to_procedure(parse_toml(text, str(path)), str(path), text)


def to_procedure(entries: Mapping[str, Any], origin: str, text: str = "") -> Procedure:
    kind = entries.get("kind")
    if kind is None:
        raise InputError(
            f'{origin}: a procedure needs a kind, as kind = "iv". {suggest("", _KINDS)}'
        )
    if str(kind) not in _KINDS:
        raise InputError(f'{origin}: kind: "{kind}" is not known. {suggest(str(kind), _KINDS)}')
    return validate(entries, _KINDS[kind], origin, text)
