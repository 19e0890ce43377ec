"""A procedure expanded for a bench as numbered sweeps, and checked before anything is on."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple

from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.drivers.smu_model import SMUModel
from pnlab.measure.bench_file import BenchFile
from pnlab.measure.procedure import Procedure, SeriesProcedure, TemperatureLog, ThermometerProcedure
from pnlab.measure.sweep_common_settings import Models, SweepTable
from pnlab.measure.sweep_settings import CVSweep, IVSweep

# Guesses at a stage, for the expected duration only: K/min, and s for the last kelvin.
_STAGE_RATE, _STAGE_APPROACH = 5.0, 180.0
_LISTED_TEMPERATURES = 8


class PlanStep(NamedTuple):
    """One sweep of the run. `setting` counts the temperatures."""

    number: int
    sweep: SweepTable
    setting: int
    temperature: float | None


class RunPlan:
    """Raises `InputError` if the bench lacks an instrument, or its limits forbid the procedure."""

    def __init__(self, procedure: Procedure, bench: BenchFile, origin: str) -> None:
        self.bench, self.origin, self._as_written = bench, origin, procedure
        self.has_default_compliance = any(
            "compliance" not in sweep.model_fields_set for sweep in procedure.sweeps()
        )
        self._expand(None)

    def _expand(self, smu: SMUModel | None) -> None:
        self.procedure = self._as_written.clipped(self.bench, smu)
        self.series = self.procedure if isinstance(self.procedure, SeriesProcedure) else None
        self.temperatures = self.setpoints = self.series.temperatures if self.series else ()
        self.ramp = self.series.ramp if self.series else None
        self.log: TemperatureLog | None = None
        self.thermometers: list[str] = []
        if isinstance(self.procedure, ThermometerProcedure):
            self._plan_thermometers(self.procedure)
        self.sweeps = [] if self.thermometers else self.procedure.sweeps()
        self.iv = next((sweep for sweep in self.sweeps if isinstance(sweep, IVSweep)), None)
        self.cv = next((sweep for sweep in self.sweeps if isinstance(sweep, CVSweep)), None)
        self._parts = [part for sweep in self.sweeps for part in sweep.split()]
        self._settings = max(len(self.temperatures), 1)
        self.step_count = self._settings * sum(part.repeats for part in self._parts)
        self.readings = self._settings * sum(part.count * part.repeats for part in self._parts)
        with self._named():
            self._check_bench()

    @property
    def instruments(self) -> list[str]:
        """The keys of those that the run uses. A controller is read even if it is not driven."""
        used = {key for sweep in self.sweeps for key in (sweep.meter, sweep.biased_by)}
        if "smu" in used:
            used.update(self.bench.meters)
        if (
            self.series
            or self.log
            or (self.bench.temperature and not self.bench.temperature.manual)
        ):
            used.add("temperature")
        return [key for key in BenchFile.model_fields if key in used] + self.thermometers

    @property
    def outputs(self) -> list[str]:
        """The keys of the instruments that the run may leave on: biases, and a driven heater."""
        kinds = ("output", "heater") if self.heats else ("output",)
        return [key for key in self.instruments if self.bench.instruments[key].output in kinds]

    @property
    def heats(self) -> bool:
        """Whether the run drives a controller's heater."""
        return bool(self.series and self.bench.temperature and not self.bench.temperature.manual)

    @property
    def fields(self) -> set[str]:
        """What a reading of this run holds, beyond what every reading does."""
        if self.thermometers:
            return {"current", "thermometer"}
        return {name for one in self.sweeps for name in (*one.measured, f"set_{one.source}")}

    def step(self, number: int) -> PlanStep:
        setting, index = divmod(number, self.step_count // self._settings)
        temperature = self.temperatures[setting] if self.temperatures else None
        # Every other temperature begins with C-V, which halves the changes of instrument.
        for sweep in self._parts[::-1] if setting % 2 and self.iv else self._parts:
            if (index := index - sweep.repeats) < 0:
                break
        return PlanStep(number, sweep, setting, temperature)

    def fit_to(self, models: Models) -> None:
        """Clip the defaults to these instruments. Raises `InputError` if one cannot do its part."""
        self._expand(models.get("smu"))
        with self._named():
            for sweep in self.sweeps:
                sweep.check_models(self.bench, models)
            if self.series and "temperature" in models:
                stage = models["temperature"]
                if not stage.loops:
                    raise InputError(f"the {stage.label} has no heater. Use a log with no ramp.")
                for ramp in (self.series.ramp, self.log and self.log.ramp):
                    stage.check(ramp=ramp)

    def measuring_seconds(self, models: Models) -> float:
        """The expected time of all sweeps, with the ramps to and from them."""
        if self.log:
            return self.log.seconds or math.inf
        seconds = (one.repeats * one.seconds(self.bench, models) for one in self._parts)
        return sum(seconds) * self._settings

    def settling_seconds(self) -> float:
        """A guess at the wait for all temperatures, once the stage is near the first."""
        if not self.series:
            return 0.0
        distance = sum(abs(after - before) for before, after in pairwise(self.temperatures))
        waits = len(self.temperatures) * (_STAGE_APPROACH + self.series.settle.hold)
        return 60 * distance / (self.series.ramp or _STAGE_RATE) + waits

    def resolved_procedure(self) -> dict[str, Any]:
        """The procedure with every default filled in, for run.json."""
        entries = self.procedure.model_dump(
            mode="json", exclude_none=True, exclude=self.procedure.unused_keys
        )
        for table in (entries, entries.get("iv", {}), entries.get("cv", {})):
            if "values" in table:
                for key in ("start", "stop", "points", "spacing"):
                    del table[key]
            if table.get("bias") == "lcr":
                del table["compliance"]
        return entries

    def describe(self) -> Iterator[tuple[str, str]]:
        """Headings for `--dry-run`, each with its text."""
        yield "Procedure", f"{self.origin} ({self.procedure.kind})"
        if listed := [f"{temperature:g}" for temperature in self.temperatures]:
            if len(listed) > _LISTED_TEMPERATURES:
                listed[3:-1] = ["..."]
            yield "Temperatures", f"{', '.join(listed)} K ({len(self.temperatures)} in all)"
        for sweep in self.sweeps:
            repeats = f", {sweep.repeats} times" * (sweep.repeats > 1)
            yield sweep.title, ", ".join(sweep.describe()) + repeats
        if self.thermometers:
            yield "Thermometers", ", ".join(key.partition(".")[2] for key in self.thermometers)
        if self.log:
            yield "Log", ", ".join(self.log.describe())
        elif self.sweeps:
            yield "Readings", f"up to {self.readings}"
        if tasks := ", and ".join(self._operator_tasks()):
            yield "Needs you", tasks
        if self.sweeps:
            yield "Worst-case power", "; ".join(map(_worst_power, self.sweeps))

    def _plan_thermometers(self, procedure: ThermometerProcedure) -> None:
        """The bench's thermometers are read in place of the SMU, which alone can vary a current."""
        if not procedure.currents:
            tables = self.bench.instruments
            self.thermometers = [key for key in tables if tables[key].role == "thermometer"]
        if log := procedure.log:
            self.log, self.temperatures, self.ramp = log, (), self.ramp or log.ramp
            self.setpoints = tuple(end for end in (log.start, log.stop) if end and log.ramp)
            self.series = procedure if log.ramp else None

    def _operator_tasks(self) -> Iterator[str]:
        if self.series and self.bench.temperature and self.bench.temperature.manual:
            yield "to set each temperature"
        if self.iv and self.cv and not (self.bench.bias_tee or self.bench.switch):
            yield "to move the cables at each temperature"
        if self.cv and self.cv.correction != "none" and not self.cv.stored_correction:
            yield f"for the {self.cv.correction} correction"

    def _check_bench(self) -> None:
        for key in self.instruments:
            if key not in self.bench.instruments:
                remedy = "a resource or manual = true" if key == "temperature" else "a resource"
                raise InputError(f"the bench file needs a [{key}] table for this, with {remedy}.")
        for sweep in self.sweeps:
            sweep.check_bench(self.bench)
        for temperature in self.setpoints:
            self.bench.limits.check_temperature(
                temperature, "log:" if self.log else "temperatures:"
            )
        if self.log and self.bench.temperature and self.bench.temperature.manual:
            raise InputError("a log needs a reference that can be read: [temperature] is manual.")

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from None


def _worst_power(sweep: SweepTable) -> str:
    if sweep.biased_by == "lcr":
        return "set by the meter alone, whose bias has no compliance"
    return quantity_text(max(abs(volts) * amps for volts, amps in sweep.worst_cases()), "W")
