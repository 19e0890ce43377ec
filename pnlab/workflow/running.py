"""Opening a bench, real or simulated, and running a procedure on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pnlab import sim
from pnlab.core.clock import Clock, WallClock
from pnlab.core.disk import PathLike
from pnlab.core.errors import InputError, PnlabError
from pnlab.core.kinds import FEWEST_SERIES_TEMPERATURES, MEASURED
from pnlab.core.result import Result
from pnlab.drivers.connecting import open_resource_manager
from pnlab.drivers.recording import RecordingManager, ReplayManager
from pnlab.files.runfolder import RECORD, Reading, read_record
from pnlab.files.runfolder.writer import new_folder
from pnlab.measure.bench_file import load_bench, simulated_bench_file
from pnlab.measure.next_point import level_of
from pnlab.measure.open_bench import Bench
from pnlab.measure.plan import RunPlan
from pnlab.measure.procedure import load_procedure, to_procedure
from pnlab.measure.run_context import Operator
from pnlab.measure.runner import execute
from pnlab.measure.sweep_settings import IVSweep
from pnlab.report.live_plot import live_plot
from pnlab.report.run_progress import RunProgress, duration_text
from pnlab.theory import Device
from pnlab.workflow.analysis_settings import SpecSource, as_device, as_spec
from pnlab.workflow.run_list import stored_procedure
from pnlab.workflow.sweep_conditions import labels_of

_RUNS = Path("runs")


@dataclass(frozen=True)
class Run:
    """A finished run. In a notebook it shows its main figures and its main plot.

    Attributes
    ----------
    path : its folder
    results : empty if the analysis was not asked for, or failed
    passed : whether it kept every limit of its spec, if it had one
    """

    path: Path
    status: str
    simulated: bool
    results: list[Result]
    sample: str | None = None
    note: str | None = None
    passed: bool | None = None

    def _repr_html_(self) -> str:
        from pnlab.report.notebook import run_html

        status = self.status + ", on the simulated bench" * self.simulated
        facts = {"Sample": self.sample, "Note": self.note, "Run": f"{self.path} ({status})"}
        facts["Spec"] = None if self.passed is None else "pass" if self.passed else "fail"
        return run_html({name: text for name, text in facts.items() if text}, self.results)


def open_bench(
    path: PathLike | None = None,
    *,
    device: Device | PathLike | None = None,
    seed: int = 0,
    simulation: sim.SimulatedBench | None = None,
    record: PathLike | None = None,
    replay: PathLike | None = None,
) -> Bench:
    """The bench that the file at `path` describes, or the simulated one, for a `with` block.

    Parameters
    ----------
    device : the diode, or its file. Runs are compared with it, and a simulated bench simulates it
    seed : of the simulated noise
    simulation : a simulated bench of your own, used whatever the file's `visa_library`
    record, replay : a file for all bus traffic; such a file, to stand in for the instruments
    """
    origin = Path(path) if path is not None else simulated_bench_file()
    file = load_bench(origin)
    if path is None:
        # The file leaves these out, since on a real bench that lacks them they are dangerous.
        smu = file.smu and file.smu.model_copy(update={"four_wire": True})
        file = file.model_copy(update={"bias_tee": True, "smu": smu})
    diode = as_device(device)

    clock: Clock = WallClock()
    open_manager: Callable[[], Any] = partial(open_resource_manager, file.visa_library)
    if file.simulated and not simulation:
        simulation = sim.SimulatedBench(device=diode, seed=seed)
    if simulation:
        clock, open_manager = simulation.clock, simulation.resource_manager
    if replay is not None:
        recording = ReplayManager(replay)
        clock, open_manager = recording.clock, lambda: recording

    def recorded() -> Any:
        manager = open_manager()
        return manager if record is None else RecordingManager(manager, record, clock)

    return Bench(
        file,
        recorded,
        clock,
        folder=origin.parent,
        private=bool(simulation) or replay is not None,
        simulation=simulation,
        device=diode,
    )


def run(
    procedure: PathLike | Mapping[str, Any],
    bench: Bench,
    out: PathLike | None = None,
    *,
    device: Device | PathLike | None = None,
    resume: bool = False,
    on_reading: Callable[[Reading], object] | None = None,
    progress: bool = True,
    live: bool = False,
    ask: Callable[[str], str] | None = None,
    analyse: bool = True,
    sample: str | None = None,
    note: str | None = None,
    spec: SpecSource = None,
    operator: Operator | None = None,
) -> Run:
    """Measure as `procedure` says, and analyse the readings.

    An error or an interrupt is raised once the bench is safe and the readings are on disk.

    Parameters
    ----------
    procedure : a procedure file, its keys, or the folder of a run to repeat or resume
    bench : from `open_bench`
    out : the run's folder. By default runs/KIND-DATE-TIME
    device : what the results are compared with, if not the bench's device
    resume : go on with the unfinished run in `out`, or the latest in runs/
    on_reading : called with each reading once it is on disk
    progress, live : show progress on standard error; plot the readings as they come, in a
        window or in the notebook's cell
    ask : answers prompts in place of the keyboard
    analyse : whether to fit the readings, and write result.json and report.html
    sample, note : the diode's name, and a remark. They go into run.json, the results and the report
    spec : a spec file, or its keys, to hold the results against. It is checked before the run
    operator : takes the progress, notes and prompts in place of the terminal and the live plot

    Examples
    --------
    >>> sweep = {"kind": "iv", "start": 0, "stop": 0.7, "points": 71, "compliance": "10 mA"}
    >>> with open_bench() as bench:
    ...     done = run(sweep, bench, "d1", progress=False)
    >>> done.status, round(done.results[0]["n"].value, 1)
    ('complete', 1.0)
    """
    plan = _plan(procedure, bench)
    diode = as_device(device) or bench.device
    _check_spec(spec, plan)
    if spec is not None and not analyse:
        raise InputError("a spec needs the analysis: leave out analyse=False.")
    if resume and out is None:
        out = _run_folder(procedure)
    folder = _folder(out, plan, resume)
    plot = live_plot(_panels(plan))
    on_begin = plot.start if live else None
    with RunProgress(
        progress=progress, ask=ask, simulated=bench.simulated, on_begin=on_begin
    ) as terminal:
        display = operator or terminal
        try:
            execute(
                plan,
                bench,
                folder,
                device=diode.model_dump(mode="json") if diode else None,
                labels=labels_of(sample, note),
                resume=resume,
                operator=display,
                planner=_next_levels,
                on_reading=on_reading,
            )
        finally:
            if remark := plot.finish():
                display.tell(remark)
            if out is None and folder.is_dir() and not any(folder.iterdir()):
                folder.rmdir()
    record = read_record(folder)
    results = _analysed(folder, spec, display.tell) if analyse else []
    verdicts = [result.passed for result in results if result.passed is not None]
    passed = None if spec is None else bool(verdicts) and all(verdicts)
    labels = labels_of(record.get("sample"), record.get("note"))
    return Run(folder, record["status"], record["simulated"], results, **labels, passed=passed)


def describe_plan(
    procedure: PathLike | Mapping[str, Any], bench: Bench, spec: SpecSource = None
) -> str:
    """What a run would do, after every check that needs no instrument."""
    plan = _plan(procedure, bench)
    lines = [f"{heading + ':':<19}{text}" for heading, text in plan_rows(procedure, bench, spec)]
    lines.append("The plan is within the bench's limits. Nothing was switched on.")
    if set(plan.instruments) - {"temperature", *bench.planning_models()}:
        lines.append("Name each model in the bench file to have its own limits checked too.")
    return "\n".join(lines)


def plan_rows(
    procedure: PathLike | Mapping[str, Any], bench: Bench, spec: SpecSource = None
) -> list[tuple[str, str]]:
    """The headings and texts of `describe_plan`."""
    plan, models = _plan(procedure, bench), bench.planning_models()
    _check_spec(spec, plan)
    plan.fit_to(models)
    measuring, settling = plan.measuring_seconds(models), plan.settling_seconds()
    duration = duration_text(measuring + settling) if np.isfinite(measuring) else "not known"
    if settling:
        duration += f": {duration_text(measuring)} to measure, and a guess for the stage"
    return [
        ("Bench", "simulated" if bench.simulated else "real"),
        *plan.describe(),
        ("Expected duration", duration),
    ]


def _plan(procedure: PathLike | Mapping[str, Any], bench: Bench) -> RunPlan:
    if not isinstance(bench, Bench):
        raise InputError("bench must be what pnlab.open_bench gives.")
    if isinstance(procedure, Mapping):
        return RunPlan(to_procedure(procedure, "the procedure"), bench.file, "the procedure")
    folder, origin = _run_folder(procedure), str(procedure)
    loaded = to_procedure(stored_procedure(folder), origin) if folder else load_procedure(procedure)
    return RunPlan(loaded, bench.file, origin)


def _run_folder(procedure: PathLike | Mapping[str, Any]) -> Path | None:
    if isinstance(procedure, Mapping) or not Path(procedure, RECORD).is_file():
        return None
    return Path(procedure)


def _folder(out: PathLike | None, plan: RunPlan, resume: bool) -> Path:
    kind = plan.procedure.kind
    if out is not None:
        return Path(out)
    if not resume:
        return new_folder(_RUNS, kind)
    # Only the latest: one that was given up before it may be of another diode.
    records = _RUNS.glob(f"{kind}-*/{RECORD}")
    latest = max(records, key=lambda file: file.stat().st_mtime, default=None)
    if latest is None or read_record(latest)["status"] == "complete":
        raise InputError(
            f"{_RUNS} holds no unfinished {kind} run as its latest. Name a folder with --out."
        )
    return latest.parent


def _panels(plan: RunPlan) -> list[str]:
    if plan.procedure.kind in MEASURED:
        return [plan.procedure.kind]
    return [name for name, sweep in (("iv", plan.iv), ("cv", plan.cv)) if sweep]


def _check_spec(spec: SpecSource, plan: RunPlan) -> None:
    """A mistake in it is found now, and not after a night's measuring."""
    if limits := as_spec(spec):
        kinds = _panels(plan)
        if len(set(plan.temperatures)) >= FEWEST_SERIES_TEMPERATURES:
            kinds = ["ivt" if kind == "iv" else kind for kind in kinds]
        limits.require_any_for(kinds)


def _next_levels(sweep: IVSweep, readings: Sequence[Reading]) -> list[float]:
    from pnlab.extract.adaptive_sweep import next_levels

    return next_levels(
        np.array([level_of(reading) for reading in readings]),
        np.array([reading.voltage for reading in readings], dtype=float),
        np.array([reading.current for reading in readings], dtype=float),
        np.array([bool(reading.flags) for reading in readings]),
        sources_current=sweep.source == "current",
        compliance=sweep.compliance,
        precision=dict(sweep.precision),
    )


def _analysed(folder: Path, spec: SpecSource, tell: Callable[[str], None]) -> list[Result]:
    try:
        from pnlab.workflow.analysis import analyse_run

        return analyse_run(folder, spec)
    except Exception as error:
        # Whatever the fault, it is the analysis's: the measurement has succeeded.
        cause = str(error) if isinstance(error, PnlabError) else repr(error)
        tell(f"The run is complete and saved in {folder}, but was not analysed: {cause}")
        return []
