"""A run from start to end. However it ends, the bench is made safe and the folder says how."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from pnlab.core.errors import InputError, InstrumentError, PnlabError
from pnlab.files.runfolder import Reading
from pnlab.files.runfolder.writer import RunWriter
from pnlab.measure import resuming
from pnlab.measure.guardian_watchdog import Guardian
from pnlab.measure.heater_range import RegulationError
from pnlab.measure.instrument_startup import describe_instruments, has_twins, start_instruments
from pnlab.measure.interrupts import Interrupts, windows_precautions
from pnlab.measure.next_point import Planner
from pnlab.measure.open_bench import Bench
from pnlab.measure.plan import RunPlan
from pnlab.measure.run_context import Operator, RunSession
from pnlab.measure.sweeping import SweepSequence
from pnlab.measure.thermometer_log import ThermometerLog


def execute(
    plan: RunPlan,
    bench: Bench,
    folder: Path,
    *,
    device: Mapping[str, Any] | None,
    labels: Mapping[str, str],
    resume: bool,
    operator: Operator,
    planner: Planner,
    on_reading: Callable[[Reading], object] | None,
) -> None:
    """Returns only if the run is complete and every output is off."""
    with (
        Interrupts() as interrupts,
        windows_precautions(),
        bench.one_run(),
        RunWriter(folder, plan.fields, resume=resume, tell=operator.tell) as writer,
    ):
        session = RunSession(plan, bench, writer, interrupts, operator, on_reading)
        diode = bench.simulation.device.model_dump(mode="json") if bench.simulation else None
        measured = None if plan.thermometers else diode  # those are other diodes
        description = {
            **_labels(folder, writer.record, labels),
            "bench": bench.file.model_dump(mode="json", exclude_none=True),
            "device": device or writer.record.get("device") or measured,
            "simulated_device": diode,
        }
        if writer.record:
            resuming.require_same_procedure(folder, writer.record, plan, is_fitted=False)
            resuming.require_same_diode(folder, writer.record, diode)
        acquisition = (
            ThermometerLog(session)
            if plan.log or plan.thermometers
            else SweepSequence(session, planner)
        )
        latest = 0.0
        for reading in writer.earlier_readings():
            acquisition.restore(reading)
            latest = reading.time
        if writer.record.get("status") == "complete" and acquisition.is_finished():
            operator.tell(f"{folder} is complete already: nothing is measured.")
            return
        if resume and not writer.record:
            operator.tell(f"{folder} holds no run to resume, so a new one begins.")

        guardian, failure = Guardian(), None
        try:
            start_instruments(session)
            _begin(session, description, latest)
            guardian.start(session)
            acquisition.run()
        except BaseException as error:
            failure = error
        dangers = bench.make_safe(ramp=plan.ramp, heater_off=isinstance(failure, RegulationError))
        guardian.dismiss()
        if dangers and failure is None:
            failure = InstrumentError("all is measured, but the bench could not be made safe.")
        if failure is not None:
            _record_failure(session, failure, list(dangers.values()))
            raise failure
        writer.finish("complete")
        operator.advance(1.0, writer.readings, "complete")


def _labels(folder: Path, earlier: Mapping[str, Any], given: Mapping[str, str]) -> dict[str, Any]:
    """The sample and the note. A resumed run keeps those that are not given again."""
    sample = earlier.get("sample")
    if sample and given.get("sample", sample) != sample:
        raise InputError(
            f'{folder} is a run of "{sample}", and cannot go on as one of "{given["sample"]}".'
        )
    return {key: given.get(key, earlier.get(key)) for key in ("sample", "note")}


def _begin(session: RunSession, description: dict[str, Any], elapsed: float) -> None:
    """Write run.json, and set the run's time to go on from `elapsed` [s] or later."""
    bench, writer, earlier = session.bench, session.writer, session.writer.record
    simulated = bench.simulated or has_twins(session)
    if earlier:
        resuming.require_same_bench(writer.folder, earlier, simulated=simulated)
        resuming.require_same_procedure(writer.folder, earlier, session.plan, is_fitted=True)
        writer.note(f"Resumed after {writer.readings} readings.")
    description["procedure"] = session.plan.resolved_procedure()
    description["instruments"] = describe_instruments(session)
    writer.begin({"simulated": simulated, **description})
    if writer.readings:
        for text in resuming.differences(earlier, writer.record, writer.readings):
            session.note(text)
    if earlier and not bench.simulated:
        with suppress(TypeError, ValueError):
            started = datetime.fromisoformat(writer.record["started"])
            elapsed = max(elapsed, (datetime.now().astimezone() - started).total_seconds())
    session.origin = bench.clock.now() - elapsed
    place = "the simulated bench" if simulated else "the bench"
    session.operator.begin(writer.folder, f"{session.plan.procedure.kind} on {place}")


def _record_failure(session: RunSession, error: BaseException, dangers: list[str]) -> None:
    writer = session.writer
    for danger in dangers:
        session.note(danger)
    if writer.begun:
        status = "failed" if isinstance(error, Exception) else "interrupted"
        with suppress(PnlabError):
            writer.finish(status, str(error) or None)
        again = "--resume" if writer.folder == writer.first_folder else "that --out and --resume"
        error.add_note(
            f"{'' if dangers else 'All outputs are off. '}{writer.folder} holds the "
            f"{writer.readings} readings so far. To go on: the same command, with {again}."
        )
    for danger in dangers:
        error.add_note(danger)
