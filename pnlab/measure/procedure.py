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
    Volts,
    in_unit,
    parse_toml,
    validate,
)
from pnlab.drivers.smu_model import SMUModel
from pnlab.measure.bench_file import BenchFile, Difference
from pnlab.measure.sweep_common_settings import (
    Count,
    Cycles,
    ProcedureTable,
    SweepTable,
    Wait,
    as_list,
)
from pnlab.measure.sweep_settings import CVSweep, IVSweep, TimedSweep

_MOST_TEMPERATURES = 10_000  # more is a mistaken step
_MOST_READINGS = 100_000_000  # and more a mistaken interval


def _above_zero_kelvin(temperature: float) -> float:
    if temperature <= 0:
        raise ValueError(f'{temperature:g} K is not above 0 K. For Celsius, write "-20 C".')
    return temperature


Setpoint = Annotated[Kelvin, AfterValidator(_above_zero_kelvin)]
Rate = Annotated[float, in_unit("K/min"), Field(gt=0)]


class Procedure(ProcedureTable):
    kind: str
    """The kind of procedure."""
    check: StrictBool = True
    """Whether to test first for an open contact, a short circuit and reversed leads."""

    @property
    def unused_keys(self) -> set[str]:
        """Those that others have taken the place of, and that run.json leaves out."""
        return set()

    @abstractmethod
    def sweeps(self) -> list[SweepTable]:
        """What is measured: once, or at each temperature of a series."""

    @abstractmethod
    def clipped(self, bench: BenchFile, smu: SMUModel | None) -> Self:
        """A copy whose defaults are clipped to the bench's limits, and to its SMU's if known."""


class IVProcedure(IVSweep, Procedure):
    def sweeps(self) -> list[SweepTable]:
        return [self]


class CVProcedure(CVSweep, Procedure):
    def sweeps(self) -> list[SweepTable]:
        return [self]


class CurrentLogProcedure(Procedure):
    """Holds `voltage` for `duration`, and reads the current every `interval`."""

    voltage: Volts
    """The bias that is held [V]."""
    duration: Annotated[Seconds, Field(gt=0)] = 60.0
    """The length of the log [s]."""
    interval: Annotated[Seconds, Field(gt=0)] = 1.0
    """The time between readings [s]. Overdue ones are skipped, so that the bias ends on time."""
    compliance: Annotated[Amperes, Field(gt=0)] | None = None
    """The limit of the current [A]. It is 10 mA, and in reverse bias at most 20 mW."""
    nplc: Cycles = 1.0
    """The integration time [power-line cycles]."""

    def sweeps(self) -> list[SweepTable]:
        keys = self.model_dump(include={"interval", "compliance", "nplc"}, exclude_none=True)
        points = math.floor(self.duration / self.interval + 1e-9) + 1
        return [TimedSweep(start=self.voltage, stop=self.voltage, points=points, **keys)]

    def clipped(self, bench: BenchFile, smu: SMUModel | None) -> Self:
        compliance = self.sweeps()[0].clipped(bench, smu).compliance_at(self.voltage)
        return self.model_copy(update={"compliance": compliance})

    @model_validator(mode="after")
    def _has_readings(self) -> Self:
        if not 1 <= self.duration / self.interval < _MOST_READINGS:
            raise ValueError(f"duration must be from 1 to {_MOST_READINGS:,} times the interval.")
        return self


class Settle(ProcedureTable):
    """A temperature is reached once it keeps within `tolerance` and `drift` for `hold`."""

    tolerance: Annotated[Difference, Field(gt=0)] = 0.1
    """The largest distance from the setpoint [K]."""
    drift: Rate = 0.02
    """The largest drift [K/min]."""
    hold: Wait = 60.0
    """How long the stage must keep within tolerance and drift [s]."""
    timeout: Annotated[Seconds, Field(gt=0)] = 7200.0
    """The longest wait for each temperature, after its ramp [s]. The run then fails."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.hold >= self.timeout:
            raise ValueError("hold must be shorter than timeout.")
        return self


class TemperatureRange(ProcedureTable):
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
    temperatures: Setpoints = (300.0, 310.0, 320.0, 330.0, 340.0)
    """The setpoints [K]: a list, or { start = 80, stop = 320, step = 10 }."""
    ramp: Rate | None = None
    """The rate at which the setpoint moves [K/min]. Without it, it moves at once."""
    settle: Settle = Settle()
    """When a temperature counts as reached."""


class TemperatureProcedure(SeriesProcedure):
    iv: IVSweep | None = None
    """The I-V sweep at each temperature. It is run with its defaults if neither is given."""
    cv: CVSweep | None = None
    """The C-V sweep at each temperature."""

    def sweeps(self) -> list[SweepTable]:
        return [sweep for sweep in (self.iv, self.cv) if sweep] or [IVSweep()]

    def clipped(self, bench: BenchFile, smu: SMUModel | None) -> Self:
        sweeps = {sweep.meter: sweep.clipped(bench, smu) for sweep in self.sweeps()}
        return self.model_copy(update={"iv": sweeps.get("smu"), "cv": sweeps.get("lcr")})


class TemperatureLog(ProcedureTable):
    start: Setpoint | None = None
    """Where the stage settles before the ramp [K]. Without it, the ramp starts where that is."""
    stop: Setpoint | None = None
    """The temperature that ends the log [K]. Without it, duration or Ctrl-C does."""
    ramp: Rate | None = None
    """The rate of the ramp [K/min]. Without it the run only watches, and leaves the heater."""
    up_and_down: StrictBool = False
    """Whether to ramp back to start, which lets a calibration find the sensor's lag."""
    interval: Annotated[Seconds, Field(gt=0)] = 5.0
    """The time from one reading of all the diodes to the next [s]."""
    duration: Annotated[Seconds, Field(gt=0)] | None = None
    """The longest time of the log [s]."""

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
    current: Excitation = 1e-5
    """The SMU's current through the diode [A]."""
    currents: Annotated[tuple[Excitation, ...], BeforeValidator(as_list)] | None = None
    """Two or three currents that the SMU takes in turn [A], in place of current."""
    compliance: Annotated[Volts, Field(gt=0)] = 2.0
    """The limit of the voltage [V]."""
    nplc: Cycles = 5.0
    """The integration time [power-line cycles]."""
    delay: Wait = 0.1
    """The time from each step of the current to its reading [s]."""
    readings: Annotated[Count, Field(le=10_000)] = 1
    """The number of readings at each temperature."""
    log: TemperatureLog | None = None
    """Readings along a ramp or while only watching, in place of temperatures."""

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

    def clipped(self, bench: BenchFile, smu: SMUModel | None) -> Self:
        if "compliance" in self.model_fields_set:
            return self
        compliance = min(self.compliance, bench.limits.voltage_span[1]) or self.compliance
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
