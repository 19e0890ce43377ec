"""A plan's sweeps in turn, in chunks that are each on disk before the next is asked for."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from pnlab.core.errors import InputError, PnlabError
from pnlab.core.formatting import quantity_text
from pnlab.drivers.roles import OutputOffError
from pnlab.drivers.spec_schema import UNITS
from pnlab.files.runfolder.layout import DATA, MOST_ROWS_AT_ONCE, OUTPUT_OFF, Reading
from pnlab.measure.bias_output import BiasOutput
from pnlab.measure.instrument_switching import Wiring
from pnlab.measure.next_point import AdaptiveCursor, Planner, SweepCursor, SweepPoint, at_limit
from pnlab.measure.plan import PlanStep
from pnlab.measure.run_context import RunSession
from pnlab.measure.sweep_settings import CVSweep, IVSweep, TimedSweep
from pnlab.measure.temperature_control import StageControl

_CHUNK_SECONDS = 2.0  # what a kill can lose, and how long a first Ctrl-C waits
_OVERRUN_POINTS = 10  # at a compliance that ends the sweep, if a list cannot end there


class SweepSequence:
    """All the sweeps of a plan. A resumed run's position follows from data.csv alone."""

    def __init__(self, session: RunSession, planner: Planner) -> None:
        self._session, self._plan, self._planner = session, session.plan, planner
        self._first, self._cursor = 0, self._cursor_for(0)
        self._deleted_rows = 0
        self._has_capacitance = False

    def restore(self, reading: Reading) -> None:
        due = (self._first, self._cursor.next_point)
        if (reading.sweep, reading.point) < due or reading.sweep >= self._plan.step_count:
            raise InputError(
                f"{self._session.writer.folder / DATA}: its rows are not in the order of the "
                f"procedure, at sweep {reading.sweep}, point {reading.point}. "
                "Mend that to go on with the run."
            )
        if reading.sweep != self._first:
            self._first, self._cursor = reading.sweep, self._cursor_for(reading.sweep)
        if math.isinf(self._cursor.floor) and math.isinf(self._cursor.ceiling):
            self._deleted_rows += reading.point - self._cursor.next_point
        self._cursor.advance(reading)
        self._has_capacitance |= reading.capacitance is not None

    def is_finished(self) -> bool:
        return self._first == self._plan.step_count - 1 and not any(self._cursor.upcoming())

    def run(self) -> None:
        session, setting = self._session, None
        if (count := self._deleted_rows) and not isinstance(self._plan.iv, TimedSweep):
            session.note(f"Rows were deleted from {DATA} ({count}), and are not measured again.")
        stage, wiring = StageControl(session), Wiring(session, corrected=self._has_capacitance)
        for number in range(self._first, self._plan.step_count):
            cursor = self._cursor if number == self._first else self._cursor_for(number)
            if not any(cursor.upcoming()):
                continue
            step = self._plan.step(number)
            sweeper = _Sweeper(session, step, cursor, stage)
            wiring.prepare(step.sweep, sweeper.output, stay_on=not step.temperature)
            if step.temperature and step.setting != setting:
                stage.reach(step.temperature, sweeper.fraction(cursor.next_point))
                setting = step.setting
            sweeper.run()

    def _cursor_for(self, number: int) -> SweepCursor:
        sweep = self._plan.step(number).sweep
        if isinstance(sweep, IVSweep) and sweep.adaptive:
            return AdaptiveCursor(sweep, self._next_levels)
        return SweepCursor(sweep)

    def _next_levels(self, readings: Sequence[Reading]) -> Sequence[float]:
        assert self._plan.iv  # looked up now, since the SMU may have lowered its compliance
        return self._planner(self._plan.iv, readings)


class _Sweeper:
    """One sweep."""

    def __init__(
        self, session: RunSession, step: PlanStep, cursor: SweepCursor, stage: StageControl
    ) -> None:
        self.output = BiasOutput(session, step.sweep)
        self._session, self._step, self._cursor, self._stage = session, step, cursor, stage
        self._sweep = sweep = step.sweep
        self._pulsed = isinstance(sweep, IVSweep) and sweep.pulsed
        model = self.output.driver.model
        seconds = sweep.seconds_per_point(session.plan.bench, {sweep.meter: model})
        self._brief = seconds <= _CHUNK_SECONDS
        fitting = min(int(_CHUNK_SECONDS / seconds), model.list_points, MOST_ROWS_AT_ONCE)
        self._chunk_size = 1 if self._pulsed or isinstance(sweep, TimedSweep) else max(fitting, 1)
        self._time_of_first: float | None = None

    def fraction(self, points: int) -> float:
        """How much of the run is done after so many points of this sweep."""
        return (self._step.number + points / self._sweep.count) / self._session.plan.step_count

    def run(self) -> None:
        cursor, output = self._cursor, self.output
        while point := next(cursor.upcoming(), None):
            output.switch_on(self._sweep.settings(self._session.plan.bench, point.level))
            if self._sweep.in_steps and (taken := output.approach(point.level, watching=True)):
                # Breakdown on the way is recorded in the point's place.
                temperature, now = self._stage.temperature(), self._session.elapsed()
                reached = point._replace(level=output.level)
                self._keep([self._reading(taken, reached, temperature, now)])
            else:
                self._measure(self._when_due(self._next_chunk()))
            if isinstance(cursor, AdaptiveCursor) and cursor.needs_fit:
                # A fit takes seconds, in which the last and highest level would warm the diode.
                if self._sweep.in_steps:
                    output.approach(0.0)
                if output.level:
                    output.set_level(0.0)
        output.switch_off()
        if isinstance(cursor, AdaptiveCursor) and cursor.missed_precision():
            self._session.note(
                f"Sweep {self._step.number} used all its points before reaching its precision."
            )

    def _next_chunk(self) -> list[SweepPoint]:
        """Points of one compliance, all within a step of each other and of the present level.

        A list that is cut short or repeated takes the bias back to its start, in one jump.
        """
        step, limit = self._session.plan.bench.limits.step, self._sweep.compliance_at
        can_stop = getattr(self.output.driver.model, "stops_at_compliance", False)
        chunk: list[SweepPoint] = []
        low = high = self.output.level
        for point in islice(self._cursor.upcoming(), self._chunk_size):
            low, high = min(low, point.level), max(high, point.level)
            if chunk:
                last = chunk[-1].level
                too_wide = self._sweep.in_steps and high - low > step
                changes_limit = limit(point.level) != limit(last)
                outward = not min(last, 0) <= point.level <= max(last, 0)
                may_end = outward and self._cursor.stops_at_compliance(point.level)
                overruns = may_end and not can_stop and len(chunk) >= _OVERRUN_POINTS
                if too_wide or changes_limit or overruns:
                    break
            chunk.append(point)
        return chunk

    def _when_due(self, chunk: list[SweepPoint]) -> list[SweepPoint]:
        """Wait for a timed point. Those that are overdue are skipped, so that it ends on time."""
        sweep, session, point = self._sweep, self._session, chunk[0]
        if not isinstance(sweep, TimedSweep):
            return chunk
        if self._time_of_first is None:
            self._time_of_first = session.elapsed() - point.number * sweep.interval
            if point.number:
                session.note("The bias was off, so the current settles again from here.")
        elapsed = session.elapsed() - self._time_of_first
        number = min(max(point.number, int(elapsed / sweep.interval)), sweep.count - 1)
        session.wait(number * sweep.interval - elapsed)
        return [point._replace(number=number)]

    def _measure(self, chunk: list[SweepPoint]) -> None:
        session = self._session
        # Read first, so that no fault of the controller comes between a reading and the disk.
        temperature, began = self._stage.temperature(), session.elapsed()
        session.interrupts.check()

        def dated(taken: Sequence[Any]) -> list[Reading]:
            """The instrument spaces a list evenly: each gets the middle of its share."""
            share = (session.elapsed() - began) / len(taken)
            return [
                self._reading(one, point, temperature, began + share * (index + 0.5))
                for index, (one, point) in enumerate(zip(taken, chunk, strict=False))
            ]

        try:
            with session.interrupts.allowed(deferred=self._brief):
                taken = self._take([point.level for point in chunk])
        except OutputOffError as error:
            if error.readings:
                # When it dropped is not known, so the whole chunk is in doubt.
                doubtful = [replace(r, flags=(*r.flags, OUTPUT_OFF)) for r in dated(error.readings)]
                session.writer.append(doubtful)
                error.add_note(f"The last {len(doubtful)} readings are flagged {OUTPUT_OFF}.")
            raise
        self._keep(dated(taken))

    def _take(self, levels: list[float]) -> list[Any]:
        if not isinstance(self._sweep, IVSweep):
            return self.output.sweep(levels)
        if self._pulsed:
            return [self.output.driver.pulse(levels[0], rest=self._sweep.rest)]
        low, high = sorted((levels[0], 0))
        outward = [level for level in levels[1:] if not low < level < high]
        stop = any(map(self._cursor.stops_at_compliance, outward))
        return self.output.sweep(levels, stop_at_compliance=stop)

    def _reading(self, taken: Any, point: SweepPoint, kelvin: float | None, time: float) -> Reading:
        return Reading(
            **vars(taken) | {f"set_{self._sweep.source}": point.level},
            frequency=self._sweep.frequency[0] if isinstance(self._sweep, CVSweep) else None,
            temperature=kelvin,
            time=round(time, 4),
            sweep=self._step.number,
            point=point.number,
        )

    def _keep(self, readings: list[Reading]) -> None:
        session, step, cursor, floor = self._session, self._step, self._cursor, self._cursor.floor
        doing = f"measuring at {step.temperature:g} K" if step.temperature else "measuring"
        session.keep(readings, self.fraction(readings[-1].point + 1), doing)
        for reading in readings:
            cursor.advance(reading)
        if math.isinf(floor) and math.isfinite(cursor.floor):
            level = quantity_text(cursor.floor, UNITS[self._sweep.source])
            session.note(
                f"Sweep {step.number} met the compliance at {level}, "
                "and goes no further in reverse."
            )
        if session.plan.procedure.kind == "thermometer" and any(
            at_limit(one.flags) for one in readings
        ):
            found = f"{step.temperature:g} K, the diode needs more than {step.sweep.compliance:g} V"
            # Later in a series, the other temperatures are still worth having.
            if step.number == 0:
                raise PnlabError(
                    f"at {found} for its current. Raise compliance or lower current in the "
                    "procedure, and start a new run."
                )
            session.note(f"At {found}, the compliance, so that reading is flagged.")
