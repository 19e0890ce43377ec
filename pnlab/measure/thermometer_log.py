"""Thermometer diodes read in turn beside the reference: at setpoints, along a ramp, or watching."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from pnlab.core.errors import InputError, PnlabError
from pnlab.files.runfolder.layout import DATA, Reading
from pnlab.measure.bias_output import BiasOutput
from pnlab.measure.heater_range import RegulationError
from pnlab.measure.instrument_switching import Wiring
from pnlab.measure.procedure import TemperatureLog, ThermometerProcedure
from pnlab.measure.run_context import RunSession
from pnlab.measure.temperature_control import POLL, StageControl

_CYCLES_AT_STOP = 2  # so that one wrong reading of the reference does not end the log
_NO_REFERENCE = "no-reference"


class ThermometerLog:
    """A cycle reads each diode once, between two readings of the reference.

    A leg, which is `sweep` in data.csv, is one setpoint or one direction of a ramp. The position
    follows from the rows alone, and none of them is held in memory.
    """

    def __init__(self, session: RunSession) -> None:
        plan = session.plan
        assert isinstance(plan.procedure, ThermometerProcedure)
        self._session, self._procedure, self._log = session, plan.procedure, plan.procedure.log
        self._targets = self._log.targets if self._log else plan.temperatures
        self._per_cycle = len(plan.thermometers or plan.procedure.levels)
        self._began: float | None = None
        self._latest: Reading | None = None
        self._kelvin: float | None = None
        self._reported: set[tuple[str | None, str]] = set()
        self._start_leg(0)

    def restore(self, reading: Reading) -> None:
        in_order = (reading.sweep, reading.point) >= (self._leg, self._point)
        if not in_order or reading.sweep >= len(self._targets):
            raise InputError(
                f"{self._session.writer.folder / DATA}: its rows are not in order, at sweep "
                f"{reading.sweep}, point {reading.point}. Mend that to go on with the run."
            )
        self._advance(reading)

    def is_finished(self) -> bool:
        return self._is_out_of_time() or (
            self._leg == len(self._targets) - 1 and self._leg_is_done()
        )

    def run(self) -> None:
        if self.is_finished():
            return
        session = self._session
        self._stage = StageControl(session)
        self._output = None
        if session.plan.iv:
            self._output = BiasOutput(session, session.plan.iv)
            Wiring(session, corrected=True).prepare(session.plan.iv, self._output)
        if self._log:
            self._go_to_start(self._log)
        while not self.is_finished():
            if self._leg_is_done():
                self._start_leg(self._leg + 1)
            if self._log:
                self._follow(self._log, self._targets[self._leg])
                continue
            self._stage.reach(self._procedure.temperatures[self._leg], self._fraction())
            while not self._leg_is_done():
                self._cycle(first=self._point % self._per_cycle)
        if self._output:
            self._output.switch_off()

    def _go_to_start(self, log: TemperatureLog) -> None:
        """A resumed ramp goes on from the last temperature that was logged."""
        session, stage = self._session, self._stage
        present = stage.measure()[1]
        low, high = session.plan.bench.limits.temperature or (0, math.inf)
        start = self._kelvin or log.start
        if not log.ramp:
            return
        if start:
            stage.reach(min(max(round(start, 2), low), high), self._fraction())
        else:
            # A ramp starts from the controller's setpoint, which may be far from the stage.
            stage.head_for(present, None)

    def _follow(self, log: TemperatureLog, target: float | None) -> None:
        session, stage, timeout = self._session, self._stage, self._procedure.settle.timeout
        if log.ramp and target:
            stage.head_for(target, log.ramp)
        elif target and (simulation := session.bench.simulation):
            # On a real bench, someone starts or stops the cooler.
            simulation.run_cooler(target < stage.measure()[1])
        due = session.elapsed()
        while True:
            self._cycle()
            if self._leg_is_done() or self._is_out_of_time():
                return
            if log.ramp and session.elapsed() > max(stage.ramp_ends, self._gained_at) + timeout:
                raise PnlabError(
                    f"the stage has come no nearer to {target:g} K in {timeout / 60:g} min: it is "
                    f"at {self._kelvin:.2f} K. Check the cooling, or raise settle.timeout."
                )
            # On a fixed grid, less the ticks that a slow cycle has missed.
            due += log.interval * max(math.ceil((session.elapsed() - due) / log.interval), 1)
            while log.ramp and due - session.elapsed() > 2 * POLL:
                session.wait(POLL)
                stage.measure(may_lower=True)
            session.wait(due - session.elapsed())

    def _cycle(self, first: int = 0) -> None:
        session = self._session
        session.interrupts.check()
        readers = self._readers()[first:]
        before, after = self._reference(), None
        taken: list[Reading] = []
        try:
            for name, level, read in readers:
                began = session.elapsed()
                one, time = read(), (began + session.elapsed()) / 2
                taken.append(
                    Reading(
                        **vars(one),
                        time=round(time, 4),
                        sweep=self._leg,
                        point=self._point + len(taken),
                        set_current=level,
                        thermometer=name,
                    )
                )
            after = self._reference()
        except BaseException:
            session.writer.append([_with_temperature(one, before, after) for one in taken])
            raise
        rows = [_with_temperature(one, before, after) for one in taken]
        for row in rows:
            self._advance(row)
        doing = f"logging at {self._kelvin:.2f} K" if after else "logging, with no reference"
        session.keep(rows, self._fraction(), doing)
        self._report_flags(rows)
        # The largest of several currents would warm the diode until the next cycle.
        if self._output and self._output.level > min(self._procedure.levels):
            self._output.set_level(min(self._procedure.levels))

    def _readers(self) -> list[tuple[str | None, float | None, Callable[[], Any]]]:
        """Each reading of a cycle: its thermometer, its set current, and the call that takes it."""
        session, output = self._session, self._output
        if output and session.plan.iv:
            output.switch_on(session.plan.iv.settings(session.plan.bench))
            return [(None, one, partial(output.read_at, one)) for one in self._procedure.levels]
        drivers = {key.partition(".")[2]: session.drivers[key] for key in session.plan.thermometers}
        return [(name, None, session.retrying(one).read) for name, one in drivers.items()]

    def _reference(self) -> tuple[float, float] | None:
        """A run that only watches outlasts a fault of the sensor, as below its curve's range."""
        try:
            return self._stage.measure(may_lower=bool(self._log))
        except RegulationError:
            if self._session.plan.series:
                raise
            return None

    def _report_flags(self, rows: list[Reading]) -> None:
        for row in rows:
            for flag in row.flags:
                subject = None if flag == _NO_REFERENCE else row.thermometer
                if (subject, flag) not in self._reported:
                    self._reported.add((subject, flag))
                    self._session.note(
                        f"A reading{f' of {subject}' if subject else ''} at {row.time:.0f} s is "
                        f"flagged {flag}. The run goes on, and does not note further ones."
                    )

    def _start_leg(self, leg: int) -> None:
        self._leg, self._point, self._rows_at_stop = leg, 0, 0
        self._origin: float | None = None
        self._left, self._gained_at = math.inf, 0.0

    def _advance(self, reading: Reading) -> None:
        if reading.sweep != self._leg:
            self._start_leg(reading.sweep)
        self._point, self._latest = reading.point + 1, reading
        self._began = reading.time if self._began is None else self._began
        if reading.temperature is None or not math.isfinite(reading.temperature):
            return
        self._kelvin, self._origin = reading.temperature, self._origin or reading.temperature
        if target := self._targets[self._leg]:
            left = (target - self._kelvin) * math.copysign(1, target - self._origin)
            tolerance = self._procedure.settle.tolerance
            self._rows_at_stop = self._rows_at_stop + 1 if left <= tolerance else 0
            if left < self._left - tolerance:
                self._left, self._gained_at = left, reading.time

    def _leg_is_done(self) -> bool:
        if self._log:
            return self._rows_at_stop >= _CYCLES_AT_STOP * self._per_cycle
        return self._point >= self._procedure.readings * self._per_cycle

    def _is_out_of_time(self) -> bool:
        return self._time_used() >= 1

    def _time_used(self) -> float:
        """The share of `duration` that has passed, to the nearest cycle."""
        if not (self._log and self._log.duration and self._latest) or self._began is None:
            return 0.0
        return (self._latest.time - self._began + self._log.interval / 2) / self._log.duration

    def _fraction(self) -> float:
        target, within = self._targets[self._leg], 0.0
        if not self._log:
            within = self._point / (self._procedure.readings * self._per_cycle)
        elif target and self._origin and self._origin != target:
            within = 1 - max(self._left, 0) / abs(target - self._origin)
        return min(max((self._leg + within) / len(self._targets), self._time_used()), 1.0)


def _with_temperature(
    reading: Reading, before: tuple[float, float] | None, after: tuple[float, float] | None
) -> Reading:
    """The reference, linear between its two (time, kelvin), at the reading's own time."""
    if not (before and after):
        return replace(reading, flags=(*reading.flags, _NO_REFERENCE))
    along = (reading.time - before[0]) / (after[0] - before[0]) if after[0] > before[0] else 0.0
    return replace(reading, temperature=round(before[1] + along * (after[1] - before[1]), 5))
