"""The procedure files: a class for each kind, which says what sweeps it runs."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from pnlab.core.disk import PathLike, read_text
from pnlab.core.errors import InputError, suggest
from pnlab.core.tomlfile import (
    Amperes,
    Kelvin,
    Seconds,
    Table,
    Volts,
    in_unit,
    parse_toml,
    validate,
)
from pnlab.measure.bench_file import Difference
from pnlab.measure.limits import BenchLimits
from pnlab.measure.sweep_settings import (
    Count,
    CVSweep,
    Cycles,
    IVSweep,
    SweepTable,
    TimedSweep,
    Wait,
    as_list,
)

_MOST_TEMPERATURES = 10_000  # more is a mistaken step
_MOST_READINGS = 100_000_000  # and more a mistaken interval


def _above_zero_kelvin(temperature: float) -> float:
    if temperature <= 0:
        raise ValueError(f'{temperature:g} K is not above 0 K. For Celsius, write "-20 C".')
    return temperature


Setpoint = Annotated[Kelvin, AfterValidator(_above_zero_kelvin)]
Rate = Annotated[float, in_unit("K/min"), Field(gt=0)]


class Procedure(Table):
    """`check` asks for the contact check."""

    kind: str
    check: StrictBool = Field(default=True, description="Test the contacts first")

    @property
    def unused_keys(self) -> set[str]:
        """Those that others have taken the place of, and that run.json leaves out."""
        return set()

    @abstractmethod
    def sweeps(self) -> list[SweepTable]:
        """What is measured: once, or at each temperature of a series."""

    @abstractmethod
    def clipped(self, limits: BenchLimits) -> Self:
        """A copy whose defaults are clipped to `limits`."""


class IVProcedure(IVSweep, Procedure):
    def sweeps(self) -> list[SweepTable]:
        return [self]


class CVProcedure(CVSweep, Procedure):
    def sweeps(self) -> list[SweepTable]:
        return [self]


class CurrentLogProcedure(Procedure):
    """Holds `voltage` for `duration`, and reads the current every `interval`."""

    voltage: Volts
    duration: Annotated[Seconds, Field(gt=0)] = 60.0
    interval: Annotated[Seconds, Field(gt=0)] = 1.0
    compliance: Annotated[Amperes, Field(gt=0)] | None = Field(
        default=None, description="The limit of what is not sourced"
    )
    nplc: Cycles = Field(default=1.0, description="Integration time, in mains cycles")

    def sweeps(self) -> list[SweepTable]:
        keys = self.model_dump(include={"interval", "compliance", "nplc"}, exclude_none=True)
        points = math.floor(self.duration / self.interval + 1e-9) + 1
        return [TimedSweep(start=self.voltage, stop=self.voltage, points=points, **keys)]

    def clipped(self, limits: BenchLimits) -> Self:
        compliance = self.sweeps()[0].clipped(limits).compliance_at(self.voltage)
        return self.model_copy(update={"compliance": compliance})

    @model_validator(mode="after")
    def _has_readings(self) -> Self:
        if not 1 <= self.duration / self.interval < _MOST_READINGS:
            raise ValueError(f"duration must be from 1 to {_MOST_READINGS:,} times the interval.")
        return self


class Settle(Table):
    """A temperature is reached once it keeps within `tolerance` and `drift` for `hold`."""

    tolerance: Annotated[Difference, Field(gt=0)] = Field(
        default=0.1, description="From the setpoint"
    )
    drift: Rate = Field(default=0.02, description="The most allowed [K/min]")
    hold: Wait = Field(default=60.0, description="Within tolerance and drift for this long")
    timeout: Annotated[Seconds, Field(gt=0)] = Field(
        default=7200.0, description="For each temperature [s]"
    )

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.hold >= self.timeout:
            raise ValueError("hold must be shorter than timeout.")
        return self


class TemperatureRange(Table):
    start: Setpoint
    stop: Setpoint
    step: Difference


def _expanded(typed: Any) -> Any:
    if not isinstance(typed, Mapping):
        return as_list(typed)
    span = validate(typed, TemperatureRange, "in {start, stop, step}")
    distance = span.stop - span.start
    if not span.step or abs(distance / span.step) > _MOST_TEMPERATURES:
        raise ValueError(f"the step gives more than {_MOST_TEMPERATURES} temperatures.")
    step = math.copysign(span.step, distance)
    before_stop = math.ceil(distance / step - 1e-9)
    return [round(span.start + index * step, 9) for index in range(before_stop)] + [span.stop]


Setpoints = Annotated[tuple[Setpoint, ...], BeforeValidator(_expanded)]


class SeriesProcedure(Procedure):
    """A procedure that brings the stage to each of `temperatures`, at `ramp` [K/min]."""

    temperatures: Setpoints = (300.0, 310.0, 320.0, 330.0, 340.0)
    ramp: Rate | None = Field(default=None, description="[K/min]")
    settle: Settle = Settle()


class TemperatureProcedure(SeriesProcedure):
    iv: IVSweep | None = None
    cv: CVSweep | None = None

    def sweeps(self) -> list[SweepTable]:
        return [sweep for sweep in (self.iv, self.cv) if sweep]

    def clipped(self, limits: BenchLimits) -> Self:
        sweeps = {"iv": self.iv or (None if self.cv else IVSweep()), "cv": self.cv}
        return self.model_copy(update={k: one and one.clipped(limits) for k, one in sweeps.items()})


class TemperatureLog(Table):
    """Readings each `interval` [s], until the stage is at `stop` [K] or `duration` [s] is over.

    With a `ramp` [K/min] the run drives the stage, from `start` or from where it is. Without one
    it only watches.
    """

    start: Setpoint | None = None
    stop: Setpoint | None = None
    ramp: Rate | None = Field(default=None, description="[K/min]")
    up_and_down: StrictBool = Field(default=False, description="Sweep there and back")
    interval: Annotated[Seconds, Field(gt=0)] = 5.0
    duration: Annotated[Seconds, Field(gt=0)] | None = None

    @property
    def targets(self) -> tuple[float | None, ...]:
        return (self.stop, self.start) if self.up_and_down else (self.stop,)

    @property
    def seconds(self) -> float | None:
        """How long it takes, if that is known."""
        times = [self.duration] if self.duration else []
        if self.start and self.stop and self.ramp:
            times.append(60 * abs(self.stop - self.start) / self.ramp * len(self.targets))
        return min(times, default=None)

    def describe(self) -> Iterator[str]:
        yield f"every {self.interval:g} s"
        if self.ramp:
            start = f"{self.start:g} K" if self.start else "where the stage is"
            back = " and back" * self.up_and_down
            yield f"from {start} to {self.stop:g} K{back} at {self.ramp:g} K/min"
        else:
            yield f"only watching, until {f'{self.stop:g} K or ' if self.stop else ''}Ctrl-C"
        if self.duration:
            yield f"for {self.duration / 60:g} min at most"

    @model_validator(mode="after")
    def _ramps_or_watches(self) -> Self:
        if (self.start or self.ramp) and not (self.ramp and self.stop):
            raise ValueError("a ramp needs both ramp and stop. To only watch, leave out start too.")
        if self.up_and_down and not self.start:
            raise ValueError("up_and_down needs a start to go back to.")
        return self


Excitation = Annotated[Amperes, Field(gt=0)]


class ThermometerProcedure(SeriesProcedure):
    """`currents` are two or three that the SMU takes in turn, in place of `current`."""

    current: Excitation = 1e-5
    currents: Annotated[tuple[Excitation, ...], BeforeValidator(as_list)] | None = None
    compliance: Annotated[Volts, Field(gt=0)] = Field(
        default=2.0, description="The limit of what is not sourced"
    )
    nplc: Cycles = Field(default=5.0, description="Integration time, in mains cycles")
    delay: Wait = Field(default=0.1, description="From each step to its reading [s]")
    readings: Annotated[Count, Field(le=10_000)] = Field(
        default=1, description="At each temperature"
    )
    log: TemperatureLog | None = None

    @property
    def levels(self) -> tuple[float, ...]:
        return self.currents or (self.current,)

    @property
    def unused_keys(self) -> set[str]:
        unused = {"temperatures", "readings"} if self.log else set()
        return unused | ({"current"} if self.currents else set())

    def sweeps(self) -> list[SweepTable]:
        keys = self.model_dump(include={"compliance", "nplc", "delay"})
        return [IVSweep(source="current", values=self.levels * self.readings, **keys)]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.currents and not 2 <= len(set(self.currents)) == len(self.currents) <= 3:
            raise ValueError("currents: give two or three different ones.")
        for key in sorted(self.unused_keys & self.model_fields_set):
            raise ValueError(f"give either {key} or {'currents' if key == 'current' else 'log'}.")
        return self

    def clipped(self, limits: BenchLimits) -> Self:
        if "compliance" in self.model_fields_set:
            return self
        compliance = min(self.compliance, limits.voltage_span[1]) or self.compliance
        return self.model_copy(update={"compliance": compliance})


KINDS: dict[str, type[Procedure]] = {
    "iv": IVProcedure,
    "cv": CVProcedure,
    "it": CurrentLogProcedure,
    "temperature": TemperatureProcedure,
    "thermometer": ThermometerProcedure,
}


def load_procedure(path: PathLike) -> Procedure:
    text = read_text(path)
    return to_procedure(parse_toml(text, str(path)), str(path), text)


def to_procedure(entries: Mapping[str, Any], origin: str, text: str = "") -> Procedure:
    """An error names `origin`, and the line in `text` if the entries were read from that."""
    if (kind := str(entries.get("kind", ""))) not in KINDS:
        cause = f'kind: "{kind}" is not known' if kind else 'a procedure needs a kind: kind = "iv"'
        raise InputError(f"{origin}: {cause}. {suggest(kind, KINDS)}")
    return validate(entries, KINDS[kind], origin, text)
