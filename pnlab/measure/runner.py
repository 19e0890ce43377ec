"""A run from start to end. However it ends, the bench is made safe and the folder says how."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from pnlab.core.errors import InstrumentError, PnlabError
from pnlab.drivers.roles import Role, TemperatureController
from pnlab.files.runfolder import Reading
from pnlab.files.runfolder.writer import RunWriter
from pnlab.measure import windows
from pnlab.measure.bias_output import MeterOutput, SMUOutput
from pnlab.measure.instrument_startup import has_twins, identify, take_over
from pnlab.measure.interrupts import Interrupts
from pnlab.measure.next_point import Planner, at_limit, course_of
from pnlab.measure.open_bench import Bench
from pnlab.measure.plan import Plan, Step
from pnlab.measure.procedure import CVSweep, ThermometerProcedure
from pnlab.measure.resuming import (
    Position,
    differences,
    find_position,
    require_same_bench,
    require_same_run,
)
from pnlab.measure.session import Operator, Supervisor
from pnlab.measure.sweeping import Sweeper
from pnlab.measure.temperature_control import RegulationError, Stage
from pnlab.measure.wiring import Wiring


def execute(
    plan: Plan,
    bench: Bench,
    folder: Path,
    *,
    device: Mapping[str, Any] | None,
    resume: bool,
    operator: Operator,
    planner: Planner,
    on_reading: Callable[[Reading], object] | None,
) -> None:
    """Returns only if the run is complete and every output is off."""
    with (
        Interrupts() as interrupts,
        windows.guarded(),
        bench.one_run(),
        RunWriter(folder, plan.fields, resume=resume) as writer,
    ):
        runner = _Runner(plan, bench, writer, interrupts, operator, planner, on_reading)
        description = _describe(plan, bench, device or writer.record.get("device"))
        if writer.record:
            require_same_run(folder, writer.record, description)
        position = find_position(plan, writer, planner)
        if writer.record.get("status") == "complete" and position.step == plan.step_count:
            operator.tell(f"{folder} is complete already: nothing is measured.")
            return
        if resume and not writer.record:
            operator.tell(f"{folder} holds no run to resume, so a new one begins.")
        runner.run(description, position)


def _describe(plan: Plan, bench: Bench, device: Mapping[str, Any] | None) -> dict[str, Any]:
    diode = bench.simulation.device.model_dump(mode="json") if bench.simulation else None
    return {
        "procedure": plan.resolved_procedure(),
        "bench": bench.file.model_dump(mode="json", exclude_none=True),
        "device": device or diode,
        "simulated_device": diode,
    }


class _Runner:
    def __init__(
        self,
        plan: Plan,
        bench: Bench,
        writer: RunWriter,
        interrupts: Interrupts,
        operator: Operator,
        planner: Planner,
        on_reading: Callable[[Reading], object] | None,
    ) -> None:
        self._plan = plan
        self._bench = bench
        self._writer = writer
        self._operator = operator
        self._planner = planner
        self._on_reading = on_reading
        self._supervisor = Supervisor(bench.clock, interrupts, operator, self._note)
        self._early_notes: list[str] = []
        self._time_origin = 0.0

    def run(self, description: dict[str, Any], position: Position) -> None:
        ramp = self._plan.series.ramp if self._plan.series else None
        try:
            instruments = take_over(self._plan, self._bench, self._supervisor)
            self._begin(description, position, instruments)
            self._measure(position, instruments.get("temperature"))
        except BaseException as error:
            unregulated = isinstance(error, RegulationError)
            self._stop(error, self._bench.make_safe(ramp=ramp, heater_off=unregulated))
            raise
        if dangers := self._bench.make_safe(ramp=ramp):
            failure = InstrumentError("all is measured, but the bench could not be made safe.")
            self._stop(failure, dangers)
            raise failure
        self._writer.finish("complete")
        self._operator.advance(1.0, self._writer.readings, "complete")

    def _stop(self, error: BaseException, dangers: list[str]) -> None:
        writer = self._writer
        for danger in dangers:
            self._note(danger)
        if writer.begun:
            interrupted = not isinstance(error, Exception)
            with suppress(PnlabError):
                writer.finish("interrupted" if interrupted else "failed", str(error) or None)
            error.add_note(
                f"{'' if dangers else 'All outputs are off. '}{writer.folder} holds the "
                f"{writer.readings} readings so far. To go on: the same command, with --resume."
            )
        for danger in dangers:
            error.add_note(danger)

    def _note(self, text: str) -> None:
        if self._writer.begun:
            self._writer.note(text)
        else:
            self._early_notes.append(text)
        self._operator.tell(text)

    def _begin(
        self, description: dict[str, Any], position: Position, drivers: Mapping[Role, Any]
    ) -> None:
        writer, earlier = self._writer, self._writer.record
        instruments = identify(self._plan, drivers)
        simulated = self._bench.simulated or has_twins(drivers)
        if earlier:
            require_same_bench(writer.folder, earlier, simulated=simulated)
        writer.begin({"simulated": simulated, **description, "instruments": instruments})
        if earlier:
            self._early_notes.append(f"Resumed after {writer.readings} readings.")
        for text in self._early_notes:
            writer.note(text)
        if writer.readings:
            for text in differences(earlier, writer.record, writer.readings, position.missing):
                self._note(text)

        since = position.time
        if earlier and not self._bench.simulated:
            with suppress(TypeError, ValueError):
                started = datetime.fromisoformat(writer.record["started"])
                since = max(since, (datetime.now().astimezone() - started).total_seconds())
        self._time_origin = self._bench.clock.now() - since
        bench = "the simulated bench" if simulated else "the bench"
        self._operator.begin(writer.folder, f"{self._plan.procedure.kind} on {bench}")

    def _measure(self, position: Position, controller: TemperatureController | None) -> None:
        plan, bench, supervisor = self._plan, self._bench, self._supervisor
        stage = Stage(controller, bench, plan.series, supervisor) if controller else None
        if plan.series and controller and not controller.model.manual:
            bench.live.add("temperature")
        wiring = Wiring(plan, bench, supervisor, corrected=position.has_capacitance)
        setting = None
        for number in range(position.step, plan.step_count):
            step = plan.step(number)
            course = (number == position.step and position.course) or course_of(
                step.sweep, self._planner
            )
            output = (
                MeterOutput(bench, supervisor, step.sweep)
                if isinstance(step.sweep, CVSweep)
                else SMUOutput(bench, supervisor)
            )
            wiring.ready(step, output)
            if stage and step.temperature and step.setting != setting:
                stage.reach(step.temperature, partial(self._show_waiting, step, course.next_point))
                setting = step.setting
            Sweeper(
                plan,
                step,
                output,
                supervisor,
                temperature=stage.temperature if stage else lambda: None,
                elapsed=lambda: bench.clock.now() - self._time_origin,
                keep=partial(self._keep, step),
            ).run(course)

    def _keep(self, step: Step, readings: list[Reading]) -> None:
        self._writer.append(readings)
        doing = f"measuring at {step.temperature:g} K" if step.temperature else "measuring"
        # Either may block: a callback that hangs, or a pipe that nobody reads.
        with self._supervisor.interrupts.allowed(patient=True):
            self._show(step, readings[-1].point + 1, doing)
            if self._on_reading:
                for reading in readings:
                    self._on_reading(reading)
        if isinstance(self._plan.procedure, ThermometerProcedure) and at_limit(readings[0].flags):
            self._thermometer_at_limit(step, self._plan.procedure.compliance)

    def _thermometer_at_limit(self, step: Step, compliance: float) -> None:
        finding = f"{step.temperature:g} K, the diode needs more than {compliance:g} V"
        # Later in a series, the other temperatures are still worth having.
        if step.number == 0:
            raise PnlabError(
                f"at {finding} for its current. Raise compliance or lower current in the "
                "procedure, and start a new run."
            )
        self._note(f"At {finding}, the compliance, so that reading is flagged.")

    def _show_waiting(self, step: Step, points: int, temperature: float) -> None:
        self._show(step, points, f"at {temperature:.2f} K, going to {step.temperature:g} K")

    def _show(self, step: Step, points: int, doing: str) -> None:
        done = (step.number + points / step.sweep.count) / self._plan.step_count
        self._operator.advance(done, self._writer.readings, doing)
