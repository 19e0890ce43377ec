"""A procedure's I-V and C-V sweeps: their own keys, and what each needs of the bench."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    model_validator,
)

from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.tomlfile import Hertz, Volts, in_unit
from pnlab.core.units import parse_quantity
from pnlab.drivers.lcr_model import LCRModel
from pnlab.drivers.roles import Integration, LCRSettings, SourceSettings
from pnlab.drivers.smu_model import SMUModel
from pnlab.drivers.spec_schema import OTHER, UNITS
from pnlab.measure.bench_file import BenchFile
from pnlab.measure.sweep_common_settings import (
    Compliance,
    Count,
    Cycles,
    Level,
    Models,
    ProcedureTable,
    SweepTable,
    Wait,
    as_list,
)

_LARGEST_SIGNAL = 1.0  # [V rms]; more is probably millivolts without their unit
_NEGLIGIBLE_SIGNAL = 0.05  # [V rms]; so little may be added to a bias that is at a limit
_HIGHEST_PULSE = 20.0  # [V]; a pulse is not ramped
_FEWEST_ADAPTIVE_POINTS = 30  # the first survey takes about 22

Fraction = Annotated[float, in_unit(""), Field(gt=0, lt=1)]
Frequencies = Annotated[tuple[Annotated[Hertz, Field(gt=0)], ...], BeforeValidator(as_list)]


class Precision(ProcedureTable):
    """The relative standard errors at which an adaptive sweep ends."""

    Is: Fraction = 0.01
    """The goal for the relative standard error of Is."""
    n: Fraction = 0.01
    """The goal for the relative standard error of n."""
    Is1: Fraction = 0.01
    """The goal for the relative standard error of Is1."""
    Rs: Fraction = 0.01
    """The goal for the relative standard error of Rs."""


def _for_each_parameter(typed: Any) -> Any:
    if isinstance(typed, Mapping | Precision):
        return typed
    if not 0 < (fraction := parse_quantity(typed, "")) < 1:
        raise ValueError(f'{typed!r} is not between 0 and 1. For a percentage, write "1%".')
    return dict.fromkeys(Precision.model_fields, fraction)


class IVSweep(SweepTable):
    title, meter, measured = "I-V sweep", "smu", ("current",)

    reverse_compliance: Compliance | None = None
    """The limit in reverse bias [A or V]. It is compliance, or by default at most 20 mW."""
    stop_at_compliance: StrictBool = False
    """Whether the forward branch ends at the compliance, as the reverse one always does."""
    nplc: Cycles = 1.0
    """The integration time [power-line cycles]."""
    pulsed: StrictBool = False
    """Whether the bias returns to zero between readings. A pulse goes up to 20 V."""
    rest: Wait = 0.1
    """The time at zero between pulses [s]."""
    adaptive: StrictBool = False
    """Whether the run chooses up to `points` levels itself, and ends at `precision`."""
    precision: Annotated[Precision, BeforeValidator(_for_each_parameter)] = Precision()
    """The relative standard errors that end an adaptive sweep: one for all, or a table."""

    @property
    def in_steps(self) -> bool:
        return super().in_steps and not self.pulsed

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

    def reading_seconds(self, bench: BenchFile, models: Models) -> float:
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
        if (seconds := self.reading_seconds(bench, models)) > self.interval:
            raise InputError(
                f"a reading takes {quantity_text(seconds, 's', digits=2)}, which is longer than "
                "the interval. Raise interval, or lower nplc."
            )

    def seconds_per_point(self, bench: BenchFile, models: Models) -> float:
        return self.interval


def _small_signal(amplitude: float) -> float:
    if amplitude > _LARGEST_SIGNAL:
        raise ValueError(
            f"{amplitude:g} V rms would drive the diode hard, and the most is "
            f'{_LARGEST_SIGNAL:g} V. For millivolts, write "20 mV".'
        )
    return amplitude


class CVSweep(SweepTable):
    title, meter, measured = "C-V sweep", "lcr", ("capacitance", "conductance", "frequency")

    source: Literal["voltage"] = "voltage"
    """What is set."""
    start: Level = 0.0
    """The first bias [V]. Positive is forward."""
    stop: Level = -5.0
    """The last bias [V]."""
    points: Count = 51
    """The number of levels from start to stop."""
    delay: Wait = 0.05
    """The time from each step to its reading [s]."""
    compliance: Compliance = 1e-4
    """The limit of the current [A], with bias = "smu". A meter's own bias has none."""
    frequency: Frequencies = (1e5,)
    """The frequency of the test signal [Hz], or a list with a sweep for each."""
    amplitude: Annotated[Volts, Field(gt=0), AfterValidator(_small_signal)] = 0.02
    """The test signal [V rms], up to 1 V."""
    integration: Integration = "medium"
    """The meter's measuring time."""
    averages: Count = 1
    """The number of measurements in each reading."""
    bias: Literal["lcr", "smu"] = "lcr"
    """The instrument that sets the bias. The SMU needs a bias tee."""
    correction: Literal["none", "open", "open-short"] = "none"
    """The correction of the fixture. The run asks for each to be set up, and measures it."""
    stored_correction: StrictBool = False
    """Whether to apply the correction that the meter holds, without measuring it."""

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

    def reading_seconds(self, bench: BenchFile, models: Models) -> float:
        model: LCRModel = models.get("lcr") or LCRModel(name="", frequency=(1, 1))
        return model.seconds_per_point(self.settings(bench))

    @model_validator(mode="after")
    def _can_limit(self) -> Self:
        if self.bias == "lcr" and "compliance" in self.model_fields_set:
            raise ValueError('a meter\'s own bias has no compliance: that needs bias = "smu".')
        return self
