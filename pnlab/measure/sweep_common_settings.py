"""The keys and levels that every sweep of a procedure has, and the clipping of its defaults."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationInfo,
    model_validator,
)

from pnlab.core.formatting import quantity_text
from pnlab.core.tomlfile import Seconds, Table, in_unit
from pnlab.core.units import parse_quantity
from pnlab.drivers.roles import Quantity
from pnlab.drivers.smu_model import SMUModel
from pnlab.drivers.spec_schema import OTHER, UNITS
from pnlab.measure.bench_file import BenchFile
from pnlab.measure.limits import steps_between

Models = Mapping[str, Any]
"""The models that are known, by the instruments' keys."""

_DEFAULT_VOLTAGE_COMPLIANCE = 2.0  # enough for silicon at 4 K
_DEFAULT_REVERSE_POWER = 0.02  # [W] in breakdown, which a small diode survives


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


Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1, le=10**9)]
Level = Annotated[float, BeforeValidator(_sourced)]
Compliance = Annotated[float, BeforeValidator(_limited), Field(gt=0)]
Wait = Annotated[Seconds, Field(ge=0)]
Cycles = Annotated[float, in_unit(""), Field(gt=0)]


class ProcedureTable(Table):
    """A table of a procedure file. The text under each key is shown in forms and in the manual."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class SweepTable(ProcedureTable):
    """`meter` is the key of the instrument that measures, `measured` what it adds to a reading."""

    title: ClassVar[str]
    meter: ClassVar[str]
    measured: ClassVar[tuple[str, ...]]

    source: Quantity = "voltage"
    """What is set. With "current", the levels are in A and the compliance is in V."""
    start: Level = -1.0
    """The first level [V or A]. Positive is forward bias."""
    stop: Level = 1.0
    """The last level [V or A]."""
    points: Count = 101
    """The number of levels from start to stop."""
    spacing: Literal["linear", "log"] = "linear"
    """How the levels are spread from start to stop."""
    values: Annotated[tuple[Level, ...], BeforeValidator(as_list)] | None = None
    """A list of levels [V or A], in place of start, stop, points and spacing."""
    up_and_down: StrictBool = False
    """Whether to sweep there and back."""
    repeats: Count = 1
    """The number of whole sweeps."""
    delay: Wait = 0.0
    """The time from each step to its reading [s]. With 0, the SMU chooses it."""
    compliance: Compliance = 0.01
    """The limit of the current [A], or with a sourced current of the voltage (then 2 V)."""

    @property
    def count(self) -> int:
        """The readings of one sweep. The turning point of `up_and_down` is measured once."""
        one_way = len(self.values) if self.values else self.points
        return 2 * one_way - 1 if self.up_and_down else one_way

    @property
    def in_steps(self) -> bool:
        """Whether the bias moves by at most the bench's `limits.step` at a time."""
        return self.source == "voltage"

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

    def clipped(self, bench: BenchFile, smu: SMUModel | None) -> Self:
        """A copy whose defaults are clipped to the bench's limits, and to its SMU's if known."""
        by_smu = self.biased_by == "smu"
        limits = bench.source_limits if by_smu else bench.limits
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
        if smu and by_smu and self.source == "voltage":
            # Never raised: an SMU whose lowest limit is higher refuses the sweep.
            forward = min(forward, smu.usable_compliance(forward, max(highest, 0)))
            reverse = min(reverse, smu.usable_compliance(reverse, min(lowest, 0)))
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

    def seconds(self, bench: BenchFile, models: Models) -> float:
        """The expected time [s] of one sweep, with the ramps to and from it."""
        limits, points = bench.limits, self.count * self.seconds_per_point(bench, models)
        if not self.in_steps:
            return points
        first, last = self.level(0), self.level(self.count - 1)
        # On the way into reverse bias, each step is read.
        outward = max(limits.step_time, self.reading_seconds(bench, models) * (first < 0))
        there, back = (len(steps_between(0.0, end, limits.step)) for end in (first, last))
        return points + there * outward + back * limits.step_time

    def seconds_per_point(self, bench: BenchFile, models: Models) -> float:
        return self.reading_seconds(bench, models)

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
    def reading_seconds(self, bench: BenchFile, models: Models) -> float: ...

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
