"""One sweep, in chunks that are each on disk before the next is asked for."""

import math
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

from pnlab.core.formatting import quantity_text
from pnlab.drivers.model_specs import UNITS
from pnlab.drivers.roles import CVReading, IVReading
from pnlab.files.runfolder.layout import MOST_ROWS_AT_ONCE, Reading
from pnlab.measure.bias_output import MeterOutput, SMUOutput
from pnlab.measure.next_point import AdaptiveCourse, Course, Point, at_limit
from pnlab.measure.plan import Plan, Step
from pnlab.measure.procedure import CVSweep, IVSweep
from pnlab.measure.ramps import steps_between
from pnlab.measure.session import Supervisor

# What a kill can lose, and how long a first Ctrl-C waits.
_CHUNK_SECONDS = 2.0
# Past a reading in compliance, on an instrument that cannot end its list there.
_OVERRUN_POINTS = 10

Taken = Sequence[IVReading | CVReading]


class Sweeper:
    """`temperature` and `elapsed` date each reading, and `keep` puts readings on disk."""

    def __init__(
        self,
        plan: Plan,
        step: Step,
        output: SMUOutput | MeterOutput,
        supervisor: Supervisor,
        *,
        temperature: Callable[[], float | None],
        elapsed: Callable[[], float],
        keep: Callable[[list[Reading]], None],
    ) -> None:
        self._plan = plan
        self._step = step
        self._sweep = step.sweep
        self._output = output
        self._supervisor = supervisor
        self._temperature = temperature
        self._elapsed = elapsed
        self._keep = keep
        self._pulsed = isinstance(step.sweep, IVSweep) and step.sweep.pulsed
        self._in_steps = step.sweep.source == "voltage" and not self._pulsed
        model = output.instrument.model
        seconds = plan.seconds_per_point(step.sweep, step.frequency, {step.role: model})
        self._brief = seconds <= _CHUNK_SECONDS
        fitting = min(int(_CHUNK_SECONDS / seconds), model.list_points, MOST_ROWS_AT_ONCE)
        self._chunk_size = 1 if self._pulsed else max(fitting, 1)

    def run(self, course: Course) -> None:
        while chunk := self._next_chunk(course):
            self._prepare(chunk[0].level)
            readings = self._approach(chunk[0]) or self._measure(chunk, course)
            self._keep(readings)
            self._advance(course, readings)
            if isinstance(course, AdaptiveCourse) and course.must_plan:
                self._rest()
        self._output.switch_off()
        if isinstance(course, AdaptiveCourse) and course.falls_short():
            self._supervisor.note(
                f"Sweep {self._step.number} used all its points before reaching its precision."
            )

    def _rest(self) -> None:
        """A fit takes seconds, in which the round's last and highest level would warm the diode."""
        output = self._output
        if self._in_steps:
            for level in steps_between(output.level, 0.0, self._plan.bench.limits.step):
                output.step_to(level)
        if output.level:
            output.set_level(0.0)

    def _next_chunk(self, course: Course) -> list[Point]:
        """Points of one sign, all within a step of each other and of the present level.

        A list that is cut short drops the bias back to where it was, in one jump.
        """
        chunk: list[Point] = []
        low = high = self._output.level
        for point in islice(course.upcoming(), self._chunk_size):
            low, high = min(low, point.level), max(high, point.level)
            too_wide = self._in_steps and high - low > self._plan.bench.limits.step
            if chunk and (too_wide or not self._may_follow(chunk, point)):
                break
            chunk.append(point)
        return chunk

    def _may_follow(self, chunk: list[Point], point: Point) -> bool:
        last, shallow = chunk[-1].level, -self._plan.bench.limits.step if self._in_steps else 0
        if (point.level < 0) != (last < 0):
            return False
        deeper = point.level < min(last, shallow)
        return not deeper or self._output.stops_itself or len(chunk) < _OVERRUN_POINTS

    def _prepare(self, level: float) -> None:
        sweep, output = self._sweep, self._output
        if isinstance(sweep, IVSweep) and isinstance(output, SMUOutput):
            output.use(self._plan.source_settings(sweep, level))
        elif isinstance(sweep, CVSweep) and isinstance(output, MeterOutput):
            output.use(self._plan.meter_settings(sweep, self._step.frequency))

    def _approach(self, point: Point) -> list[Reading]:
        """Steps up to `point`. Breakdown on the way ends that, and is recorded in its place."""
        if not self._in_steps:
            return []
        for level in steps_between(self._output.level, point.level, self._plan.bench.limits.step):
            if level >= min(self._output.level, 0):
                self._output.step_to(level)
                continue
            taken = self._output.step_and_read(level)
            if at_limit(taken.flags):
                temperature, now = self._temperature(), self._elapsed()
                return [self._dated(taken, point._replace(level=level), temperature, now)]
        return []

    def _measure(self, chunk: list[Point], course: Course) -> list[Reading]:
        # Read first, so that no fault of the controller comes between a reading and the disk.
        temperature = self._temperature()
        began = self._elapsed()
        self._supervisor.interrupts.check()
        with self._supervisor.interrupts.allowed(patient=self._brief):
            taken = self._take(chunk, course)
        # The instrument spaces a list evenly; each reading is dated to the middle of its share.
        share = (self._elapsed() - began) / len(taken)
        return [
            self._dated(one, point, temperature, began + share * (index + 0.5))
            for index, (one, point) in enumerate(zip(taken, chunk, strict=False))
        ]

    def _take(self, chunk: list[Point], course: Course) -> Taken:
        levels = [point.level for point in chunk]
        if isinstance(self._output, MeterOutput):
            return self._output.sweep(levels)
        if isinstance(self._sweep, IVSweep) and self._sweep.pulsed:
            return [self._output.pulse(levels[0], self._sweep.rest)]
        present = self._output.level
        outward = [level for level in levels if not min(present, 0) <= level <= max(present, 0)]
        stop = any(map(course.stops_at_compliance, outward))
        return self._output.sweep(levels, stop=stop)

    def _dated(
        self, taken: IVReading | CVReading, point: Point, temperature: float | None, time: float
    ) -> Reading:
        level: dict[str, Any] = {f"set_{self._sweep.source}": point.level}
        return Reading(
            **vars(taken),
            **level,
            frequency=self._step.frequency,
            temperature=temperature,
            time=round(time, 4),
            sweep=self._step.number,
            point=point.number,
        )

    def _advance(self, course: Course, readings: list[Reading]) -> None:
        floor = course.floor
        for reading in readings:
            course.advance(reading)
        if math.isinf(floor) and math.isfinite(course.floor):
            level = quantity_text(course.floor, UNITS[self._sweep.source])
            self._supervisor.note(
                f"Sweep {self._step.number} met the compliance at {level}, "
                "and goes no further in reverse."
            )
