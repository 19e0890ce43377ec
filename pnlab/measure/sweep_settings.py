"""A procedure's I-V and C-V sweeps: their keys and levels, and what each needs of the bench."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    ValidationInfo,
    model_validator,
)

from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.tomlfile import Hertz, Seconds, Table, Volts, in_unit
from pnlab.core.units import parse_quantity
from pnlab.drivers.model_specs import OTHER, UNITS, LCRModel, SMUModel
from pnlab.drivers.roles import Integration, LCRSettings, Quantity, SourceSettings
from pnlab.measure.bench_file import BenchFile
from pnlab.measure.limits import BenchLimits

Models = Mapping[str, Any]
"""The models that are known, by the instruments' keys."""

_LARGEST_SIGNAL = 1.0  # [V rms]; more is probably millivolts without their unit
_NEGLIGIBLE_SIGNAL = 0.05  # [V rms]; so little may be added to a bias that is at a limit
_DEFAULT_VOLTAGE_COMPLIANCE = 2.0  # enough for silicon at 4 K
_DEFAULT_REVERSE_POWER = 0.02  # [W] in breakdown, which a small diode survives
_HIGHEST_PULSE = 20.0  # [V]; a pulse is not ramped
_FEWEST_ADAPTIVE_POINTS = 30  # the first survey takes about 22


def _not_boolean(typed: Any) -> Any:
    if isinstance(typed, bool):
        raise ValueError("a number is needed, not true or false.")
    return typed


def as_list(typed: Any) -> Any:
    if isinstance(typed, np.ndarray | range):
        typed = np.asarray(typed).tolist()
    if typed in ([], ()):
        raise ValueError("the list is empty.")
    return typed if isinstance(typed, list | tuple) else [typed]


def _sourced(typed: Any, info: ValidationInfo) -> float:
    return parse_quantity(typed, UNITS[info.data.get("source", "voltage")])


def _limited(typed: Any, info: ValidationInfo) -> float:
    return parse_quantity(typed, UNITS[OTHER[info.data.get("source", "voltage")]])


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
Frequencies = Annotated[tuple[Annotated[Hertz, Field(gt=0)], ...], BeforeValidator(as_list)]


class SweepTable(Table):
    """The levels of a sweep: `values`, or else `points` of them from `start` to `stop`.

    `meter` is the key of the instrument that measures. `measured` are the fields that it adds to
    a reading. `compliance` limits the quantity that is not sourced.
    """

    title: ClassVar[str]
    meter: ClassVar[str]
    measured: ClassVar[tuple[str, ...]]

    source: Quantity = "voltage"
    start: Level = -1.0
    stop: Level = 1.0
    points: Count = 101
    spacing: Literal["linear", "log"] = "linear"
    values: Annotated[tuple[Level, ...], BeforeValidator(as_list)] | None = Field(
        default=None, description="A list, in place of start, stop and points"
    )
    up_and_down: StrictBool = Field(default=False, description="Sweep there and back")
    repeats: Count = Field(default=1, description="The number of whole sweeps")
    delay: Wait = Field(default=0.0, description="From each step to its reading [s]")
    compliance: Compliance = Field(default=0.01, description="The limit of what is not sourced")

    @property
    def count(self) -> int:
        """The readings of one sweep. The turning point of `up_and_down` is measured once."""
        one_way = len(self.values) if self.values else self.points
        return 2 * one_way - 1 if self.up_and_down else one_way

    @property
    def extremes(self) -> tuple[float, float]:
        ends = self.values or (self.level(0), self.level(self.points - 1))
        return min(ends), max(ends)

    @property
    def biased_by(self) -> str:
        """The key of the instrument that the bias comes from."""
        return self.meter

    def level(self, point: int) -> float:
        """Computed when asked for, so that a long sweep takes no memory."""
        last = (len(self.values) if self.values else self.points) - 1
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

    def compliance_at(self, level: float) -> float:
        return self.compliance

    def split(self) -> list[Self]:
        """The sweeps that are run one after the other for this table."""
        return [self]

    def worst_cases(self) -> list[tuple[float, float]]:
        """The voltage and current at each end of the sweep, if it is in compliance there."""
        if self.source == "voltage":
            return [(end, self.compliance_at(end)) for end in self.extremes]
        return [(math.copysign(self.compliance_at(end), end), abs(end)) for end in self.extremes]

    def clipped(self, limits: BenchLimits) -> Self:
        """A copy whose defaults are clipped to `limits`. What the user wrote is kept."""
        written, (low, high) = self.model_fields_set, limits.voltage_span
        ends = {"start", "stop"} - written if self.source == "voltage" else set()
        sweep = self.model_copy(update={e: min(max(getattr(self, e), low), high) for e in ends})
        if "compliance" in written:
            return sweep
        if self.source == "voltage":
            forward = reverse = min(self.compliance, limits.current or math.inf)
        else:
            forward, reverse = (
                min(_DEFAULT_VOLTAGE_COMPLIANCE, end or math.inf) for end in (high, -low)
            )
        (lowest, highest), power = sweep.extremes, limits.power or math.inf
        if highest > 0:
            forward = min(forward, power / highest)
        if lowest < 0:
            reverse = min(reverse, min(power, _DEFAULT_REVERSE_POWER) / -lowest)
        return sweep.model_copy(update=sweep._compliance_keys(forward, reverse))

    def check_bench(self, bench: BenchFile) -> None:
        """Raises `InputError` if the bench's limits or wiring forbid this sweep."""
        words = ("the sweep goes to", "the compliance is")
        if self.source == "current":
            words = ("the compliance allows", "the current goes to")
        for volts, amps in self.worst_cases():
            bench.limits.check_voltage(volts, words[0])
            if self.biased_by == "lcr":
                bench.limits.check_meter_bias(volts)
            else:
                bench.limits.check_current(volts, amps, words[1])

    def describe(self) -> Iterator[str]:
        """Phrases for `--dry-run`."""
        ends = self.extremes if self.values else (self.start, self.stop)
        levels = dict.fromkeys(quantity_text(end, UNITS[self.source]) for end in ends)
        yield " to ".join(levels) + " and back" * self.up_and_down
        yield f"{self.count} point{'s' * (self.count > 1)}"
        if self.spacing == "log":
            yield "logarithmic"

    @abstractmethod
    def settings(self, bench: BenchFile, level: float = 0.0) -> Any:
        """What the meter's driver is configured with, to measure at `level`."""

    @abstractmethod
    def check_models(self, bench: BenchFile, models: Models) -> None:
        """Raises `InputError` if one of these instruments cannot do its part."""

    @abstractmethod
    def seconds_per_point(self, bench: BenchFile, models: Models) -> float: ...

    def _compliance_keys(self, forward: float, reverse: float) -> dict[str, float]:
        return {"compliance": min(forward, reverse)}

    @model_validator(mode="before")
    @classmethod
    def _has_no_step(cls, typed: Any) -> Any:
        # The nearest known key is "stop", which would be bad advice.
        if isinstance(typed, Mapping) and "step" in typed:
            raise ValueError("step: unknown key. Give the number of points from start to stop.")
        return typed

    @model_validator(mode="after")
    def _describes_levels(self) -> Self:
        written = self.model_fields_set
        if self.values and written & {"start", "stop", "points", "spacing"}:
            raise ValueError("give either values, or start, stop, points and spacing.")
        if self.spacing == "log" and self.start * self.stop <= 0:
            raise ValueError('spacing = "log" needs a start and a stop of one sign, and not 0.')
        if self.source == "current" and not (self.values or written >= {"start", "stop"}):
            raise ValueError('source = "current" needs its start and stop, or values, in amperes.')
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


class IVSweep(SweepTable):
    title, meter, measured = "I-V sweep", "smu", ("current",)

    reverse_compliance: Compliance | None = Field(default=None, description="In reverse bias")
    stop_at_compliance: StrictBool = Field(
        default=False, description="End the forward branch there"
    )
    nplc: Cycles = Field(default=1.0, description="Integration time, in mains cycles")
    pulsed: StrictBool = Field(default=False, description="Return to zero between readings")
    rest: Wait = Field(default=0.1, description="At zero, between pulses [s]")
    adaptive: StrictBool = Field(
        default=False, description="Choose the levels, and end at precision"
    )
    precision: Annotated[Precision, BeforeValidator(_for_each_parameter)] = Precision()

    def compliance_at(self, level: float) -> float:
        return (self.reverse_compliance or self.compliance) if level < 0 else self.compliance

    def check_bench(self, bench: BenchFile) -> None:
        super().check_bench(bench)
        volts = max((volts for volts, _ in self.worst_cases()), key=abs)
        if self.pulsed and abs(volts) > _HIGHEST_PULSE:
            raise InputError(
                f"a pulse would jump to {volts:g} V, and more than {_HIGHEST_PULSE:g} V "
                "is reached in steps only. Leave out pulsed."
            )

    def describe(self) -> Iterator[str]:
        yield from super().describe()
        unit = UNITS[OTHER[self.source]]
        yield f"compliance {quantity_text(self.compliance, unit)}"
        if self.reverse_compliance:
            yield f"{quantity_text(self.reverse_compliance, unit)} in reverse"
        yield f"{self.nplc:g} NPLC"
        if self.pulsed:
            yield f"pulsed, with {self.rest:g} s between"
        if self.adaptive:
            goals = (f"{name} to {goal * 100:g}%" for name, goal in self.precision)
            yield f"adaptive ({', '.join(goals)})"

    def settings(self, bench: BenchFile, level: float = 0.0) -> SourceSettings:
        return SourceSettings(
            source=self.source,
            compliance=self.compliance_at(level),
            nplc=self.nplc,
            delay=self.delay,
            **(bench.smu.model_dump(include={"four_wire", "terminals"}) if bench.smu else {}),
        )

    def check_models(self, bench: BenchFile, models: Models) -> None:
        for end in self.extremes if "smu" in models else ():
            models["smu"].check(self.settings(bench, end), [end])
            if self.pulsed:
                models["smu"].check_pulses()

    def seconds_per_point(self, bench: BenchFile, models: Models) -> float:
        model: SMUModel = models.get("smu") or SMUModel(name="", envelope=((1, 1),))
        return model.seconds_per_point(self.nplc, self.delay) + self.rest * self.pulsed

    def _compliance_keys(self, forward: float, reverse: float) -> dict[str, float]:
        if self.extremes[0] >= 0 or reverse == forward or self.reverse_compliance:
            return {"compliance": forward}
        return {"compliance": forward, "reverse_compliance": reverse}

    @model_validator(mode="after")
    def _can_adapt(self) -> Self:
        if self.adaptive and (self.values or self.up_and_down):
            raise ValueError("an adaptive sweep chooses its own levels: no values or up_and_down.")
        if self.adaptive and (self.points < _FEWEST_ADAPTIVE_POINTS or self.start == self.stop):
            raise ValueError(
                f"an adaptive sweep needs a range, and at least {_FEWEST_ADAPTIVE_POINTS} points."
            )
        return self


class TimedSweep(IVSweep):
    """`points` readings at one level, `interval` [s] apart."""

    title = "Fixed bias"

    interval: float

    def describe(self) -> Iterator[str]:
        yield from super().describe()
        yield f"a reading every {self.interval:g} s"

    def check_models(self, bench: BenchFile, models: Models) -> None:
        super().check_models(bench, models)
        if (seconds := super().seconds_per_point(bench, models)) > self.interval:
            raise InputError(
                f"a reading takes {quantity_text(seconds, 's', digits=2)}, which is longer than "
                "the interval. Raise interval, or lower nplc."
            )

    def seconds_per_point(self, bench: BenchFile, models: Models) -> float:
        return self.interval


class CVSweep(SweepTable):
    """`compliance` applies to bias from the SMU; a meter's own bias has none."""

    title, meter, measured = "C-V sweep", "lcr", ("capacitance", "conductance", "frequency")

    source: Literal["voltage"] = "voltage"
    start: Level = 0.0
    stop: Level = -5.0
    points: Count = 51
    delay: Wait = Field(default=0.05, description="From each step to its reading [s]")
    compliance: Compliance = Field(default=1e-4, description="The limit of what is not sourced")
    frequency: Frequencies = (1e5,)
    amplitude: Annotated[Volts, Field(gt=0), AfterValidator(_small_signal)] = Field(
        default=0.02, description="The test signal [V rms]"
    )
    integration: Integration = "medium"
    averages: Count = 1
    bias: Literal["lcr", "smu"] = Field(default="lcr", description="The instrument that sets it")
    correction: Literal["none", "open", "open-short"] = "none"
    stored_correction: StrictBool = Field(
        default=False, description="Use the one that the meter holds"
    )

    @property
    def biased_by(self) -> str:
        return self.bias

    def split(self) -> list[Self]:
        return [self.model_copy(update={"frequency": (one,)}) for one in self.frequency]

    def check_bench(self, bench: BenchFile) -> None:
        if self.bias == "smu" and not bench.bias_tee:
            raise InputError(
                'bias = "smu" needs a bias tee between the SMU and the meter. '
                "If there is one, add bias_tee = true at the top of the bench file."
            )
        super().check_bench(bench)
        if self.amplitude <= _NEGLIGIBLE_SIGNAL:
            return
        # The signal comes from the meter, with no compliance, wherever the bias comes from.
        (lowest, highest), peak = self.extremes, math.sqrt(2) * self.amplitude
        try:
            for volts in (lowest - peak, highest + peak):
                bench.limits.check_voltage(round(volts, 3), "the sweep goes to")
            bench.limits.check_meter_bias(round(peak + highest * (self.bias == "lcr"), 3))
        except InputError as past:
            peaks = f"with the peaks of amplitude = {self.amplitude:g} V"
            raise InputError(f"{peaks}, {past}") from None

    def describe(self) -> Iterator[str]:
        yield from super().describe()
        yield " and ".join(quantity_text(frequency, "Hz") for frequency in self.frequency)
        yield f"{quantity_text(self.amplitude, 'V')} rms"
        if self.bias == "smu":
            yield f"bias from the SMU, compliance {quantity_text(self.compliance, 'A')}"

    def settings(self, bench: BenchFile, level: float = 0.0) -> LCRSettings:
        return LCRSettings(
            frequency=self.frequency[0],
            amplitude=self.amplitude,
            integration=self.integration,
            averages=self.averages,
            delay=self.delay,
            open_correction=self.correction != "none",
            short_correction=self.correction == "open-short",
            cable_length=bench.lcr.cable_length if bench.lcr else None,
        )

    def check_models(self, bench: BenchFile, models: Models) -> None:
        if self.bias == "smu" and "smu" in models:
            models["smu"].check(SourceSettings(compliance=self.compliance), self.extremes)
        levels = [*self.extremes, *map(self.level, range(min(self.count, 100)))]
        for sweep in self.split() if "lcr" in models else ():
            models["lcr"].check(sweep.settings(bench), levels if self.bias == "lcr" else ())

    def seconds_per_point(self, bench: BenchFile, models: Models) -> float:
        model: LCRModel = models.get("lcr") or LCRModel(name="", frequency=(1, 1))
        return model.seconds_per_point(self.settings(bench))

    @model_validator(mode="after")
    def _can_limit(self) -> Self:
        if self.bias == "lcr" and "compliance" in self.model_fields_set:
            raise ValueError('a meter\'s own bias has no compliance: that needs bias = "smu".')
        return self
