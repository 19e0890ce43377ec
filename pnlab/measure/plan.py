"""A procedure laid out on a bench as numbered sweeps, and checked before anything is on."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from pnlab.core.errors import InputError
from pnlab.drivers.model_specs import LCRModel, Model, SMUModel, TemperatureModel
from pnlab.drivers.roles import LCRSettings, Role, SourceSettings
from pnlab.measure.bench_file import ROLES, BenchFile
from pnlab.measure.limits import check_sweep, check_temperatures, resolve
from pnlab.measure.procedure import (
    CVSweep,
    IVSweep,
    Procedure,
    Series,
    TemperatureProcedure,
    ThermometerProcedure,
)

Models = Mapping[Role, Model]

# For the expected duration, where the instrument or the stage is not known.
_SOME_SMU = SMUModel(name="", envelope=((1, 1),))
_SOME_METER = LCRModel(name="", frequency=(1, 1))
_STAGE_RATE = 5.0
_STAGE_APPROACH = 180.0


@dataclass(frozen=True)
class Step:
    """One sweep of the run. `setting` counts the temperatures."""

    number: int
    sweep: IVSweep | CVSweep
    frequency: float | None
    setting: int
    temperature: float | None

    @property
    def role(self) -> Role:
        """The instrument that measures."""
        return "smu" if isinstance(self.sweep, IVSweep) else "lcr"


class Plan:
    """Raises `InputError` if the bench lacks an instrument, or its limits forbid the procedure."""

    def __init__(self, procedure: Procedure, bench: BenchFile, origin: str) -> None:
        self.procedure = resolve(procedure, bench.limits)
        self.bench = bench
        self.origin = origin
        self.series = self.procedure if isinstance(self.procedure, Series) else None
        self.temperatures = self.series.temperatures if self.series else ()
        self.sweeps = _sweeps(self.procedure)
        self._turns = [
            (sweep, frequency)
            for sweep in self.sweeps
            for frequency in (sweep.frequency if isinstance(sweep, CVSweep) else (None,))
        ]
        self._per_setting = sum(sweep.repeats for sweep, _ in self._turns)
        self.step_count = self._per_setting * max(len(self.temperatures), 1)
        with self._named():
            self._check_bench()

    @cached_property
    def cv(self) -> CVSweep | None:
        return next((sweep for sweep in self.sweeps if isinstance(sweep, CVSweep)), None)

    @cached_property
    def iv(self) -> IVSweep | None:
        return next((sweep for sweep in self.sweeps if isinstance(sweep, IVSweep)), None)

    @property
    def roles(self) -> list[Role]:
        """The instruments that the run uses. A controller is read even where it is not driven."""
        stage = self.bench.temperature
        used = {
            "smu": self.iv or (self.cv and self.cv.bias == "smu"),
            "lcr": self.cv,
            "temperature": self.series or (stage and not stage.manual),
        }
        return [role for role in ROLES if used[role]]

    @property
    def fields(self) -> set[str]:
        """What a reading of this run holds, beyond what every reading does."""
        fields = {f"set_{sweep.source}" for sweep in self.sweeps}
        if self.iv:
            fields.add("current")
        if self.cv:
            fields |= {"capacitance", "conductance", "frequency"}
        return fields

    @property
    def readings(self) -> int:
        """At most: a sweep may stop at compliance, or at its precision."""
        per_setting = sum(sweep.count * sweep.repeats for sweep, _ in self._turns)
        return per_setting * max(len(self.temperatures), 1)

    def step(self, number: int) -> Step:
        setting, index = divmod(number, self._per_setting)
        temperature = self.temperatures[setting] if self.temperatures else None
        # Every other temperature begins with C-V, which halves the changes of instrument.
        turns = self._turns[::-1] if setting % 2 and self.iv else self._turns
        for sweep, frequency in turns:
            if index < sweep.repeats:
                return Step(number, sweep, frequency, setting, temperature)
            index -= sweep.repeats
        raise AssertionError(number)

    def source_settings(self, sweep: IVSweep, level: float) -> SourceSettings:
        assert self.bench.smu is not None
        return SourceSettings(
            source=sweep.source,
            compliance=sweep.compliance_at(level),
            nplc=sweep.nplc,
            delay=sweep.delay,
            four_wire=self.bench.smu.four_wire,
            terminals=self.bench.smu.terminals,
        )

    def meter_settings(self, sweep: CVSweep, frequency: float | None) -> LCRSettings:
        assert self.bench.lcr is not None
        return LCRSettings(
            frequency=frequency or sweep.frequency[0],
            amplitude=sweep.amplitude,
            integration=sweep.integration,
            averages=sweep.averages,
            delay=sweep.delay,
            open_correction=sweep.correction != "none",
            short_correction=sweep.correction == "open-short",
            cable_length=self.bench.lcr.cable_length,
        )

    def check_models(self, models: Models) -> None:
        """Raises `InputError` if one of these instruments cannot do its part."""
        smu, meter, stage = (models.get(role) for role in ROLES)
        with self._named():
            if isinstance(smu, SMUModel):
                self._check_smu(smu)
            if isinstance(meter, LCRModel) and (cv := self.cv):
                levels = [*cv.extremes, *map(cv.level, range(min(cv.count, 100)))]
                for frequency in cv.frequency:
                    settings = self.meter_settings(cv, frequency)
                    meter.check(settings, levels if cv.bias == "lcr" else ())
            if isinstance(stage, TemperatureModel) and self.series:
                stage.check(ramp=self.series.ramp)

    def seconds_per_point(
        self,
        sweep: IVSweep | CVSweep,
        frequency: float | None,
        models: Models,
    ) -> float:
        smu, meter = models.get("smu"), models.get("lcr")
        if isinstance(sweep, IVSweep):
            smu = smu if isinstance(smu, SMUModel) else _SOME_SMU
            return smu.seconds_per_point(sweep.nplc, sweep.delay) + sweep.rest * sweep.pulsed
        meter = meter if isinstance(meter, LCRModel) else _SOME_METER
        return meter.seconds_per_point(self.meter_settings(sweep, frequency))

    def measuring_seconds(self, models: Models) -> float:
        """The expected time of all sweeps, with the ramps to and from them."""
        limits, total = self.bench.limits, 0.0
        for sweep, frequency in self._turns:
            ends = abs(sweep.level(0)) + abs(sweep.level(sweep.count - 1))
            ramps = ends // limits.step * limits.step_time if sweep.source == "voltage" else 0
            points = sweep.count * self.seconds_per_point(sweep, frequency, models)
            total += sweep.repeats * (points + ramps)
        return total * max(len(self.temperatures), 1)

    def settling_seconds(self) -> float:
        """A guess at the wait for all temperatures, once the stage is near the first."""
        if not self.series:
            return 0.0
        distance = sum(abs(after - before) for before, after in pairwise(self.temperatures))
        waits = len(self.temperatures) * (_STAGE_APPROACH + self.series.settle.hold)
        return 60 * distance / (self.series.ramp or _STAGE_RATE) + waits

    def resolved_procedure(self) -> dict[str, Any]:
        """The procedure with every default filled in, for run.json."""
        entries = self.procedure.model_dump(mode="json", exclude_none=True)
        for table in (entries, entries.get("iv", {}), entries.get("cv", {})):
            if "values" in table:
                for key in ("start", "stop", "points", "spacing"):
                    del table[key]
            if table.get("bias") == "lcr":
                del table["compliance"]
        return {"kind": entries.pop("kind"), **entries}

    def _check_bench(self) -> None:
        for role in self.roles:
            if not self.bench.table(role):
                remedy = "a resource or manual = true" if role == "temperature" else "a resource"
                raise InputError(f"the bench file needs a [{role}] table for this, with {remedy}.")
        if self.cv and self.cv.bias == "smu" and not self.bench.bias_tee:
            raise InputError(
                'bias = "smu" needs a bias tee between the SMU and the meter. '
                "If there is one, add bias_tee = true at the top of the bench file."
            )
        for sweep in self.sweeps:
            check_sweep(sweep, self.bench.limits)
        check_temperatures(self.temperatures, self.bench.limits)

    def _check_smu(self, smu: SMUModel) -> None:
        if iv := self.iv:
            for end in iv.extremes:
                smu.check(self.source_settings(iv, end), [end])
        if self.cv and self.cv.bias == "smu":
            smu.check(SourceSettings(compliance=self.cv.compliance), self.cv.extremes)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from None


def _sweeps(procedure: Procedure) -> list[IVSweep | CVSweep]:
    if isinstance(procedure, ThermometerProcedure):
        return [procedure.as_sweep()]
    if isinstance(procedure, TemperatureProcedure):
        return [sweep for sweep in (procedure.iv, procedure.cv) if sweep]
    return [procedure]
