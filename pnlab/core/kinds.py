"""The table of kinds: what each kind of result is read from, and what extracts and plots it.

To add a kind, add a row here, and its parameters in `parameters.py`. Code is named
as "module:attribute" and loaded on use, so that `pnlab --help` can read this table.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name

load = resolve_name

FEWEST_SERIES_TEMPERATURES = 3  # two would leave nothing to check Eg against
QUANTITIES = {
    "voltage": ("V", "V"),
    "current": ("I", "A"),
    "capacitance": ("C", "F"),
    "temperature": ("T", "K"),
    "time": ("time", "s"),
}
"""The symbol and the unit, as in data.csv, of each quantity that can be a kind's column."""


@dataclass(frozen=True, kw_only=True)
class Kind:
    """A row of `KINDS`."""

    title: str
    plots: str = "pnlab.report.plots.readings:PLOTS"
    """A sequence of `Plot`, the main one first."""
    columns: tuple[str, ...] = ()
    """The readings needed, in the order of --columns. The last is a function of the others."""
    conditions: tuple[str, ...] = ()
    """What a file's header may state."""
    extraction: str | None = None
    """A function of the columns that gives a Result. Its keywords are `inputs` and `options`."""
    inputs: tuple[str, ...] = ()
    """What it is told about the sweep: see `SweepConditions.input`."""
    options: tuple[str, ...] = ()
    """What the user may set, as keywords of `analyse`."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """The extraction's keyword for an option, where the two differ."""
    extraction_of_many: str | None = None
    """A faster function for a list of sweeps, which takes a list for each of `inputs`."""
    joins_sweeps: bool = False
    """All the sweeps give one result."""
    refit: str | None = None
    """Repeats a result's fit on other readings, for the comparison and the systematic error."""
    comparison: str | None = None
    """A `KindComparison`. Without one, the result is not compared with theory."""
    instruments: tuple[str, ...] = ("smu", "temperature")
    """The roles whose data sheets give the systematic error. A later one overrides an earlier."""
    headline: tuple[str, ...] = ()
    """The main parameters. Where two kinds give the same one, the later measured one is shown."""
    batch_columns: tuple[str, ...] = ()
    """The parameters that come first in a batch's table. With none, there is no batch."""
    files_per_task: int = 20
    """In a batch: few enough to share out and show progress, or many if the fit is vectorised."""


KINDS = {
    "iv": Kind(
        title="I-V",
        columns=("voltage", "current"),
        conditions=("temperature", "area"),
        extraction="pnlab.extract.iv:extract_iv",
        extraction_of_many="pnlab.extract.iv:extract_iv_many",
        inputs=("temperature", "area", "flagged", "device"),
        options=("model", "fixed", "window", "at", "cells", "irradiance", "junction", "material"),
        refit="pnlab.extract.iv:refit_iv",
        comparison="pnlab.extract.comparison.without_device:IV",
        plots="pnlab.report.plots.iv:PLOTS",
        headline=("Is", "n", "Is1", "Rs"),
        batch_columns=("Is", "n", "Is1", "n1", "Rs", "Rsh", "Ikf", "BV", "Rz", "Iph"),
        files_per_task=500,
    ),
    "cv": Kind(
        title="C-V",
        columns=("voltage", "capacitance"),
        conditions=("temperature", "frequency", "area"),
        extraction="pnlab.extract.cv:extract_cv",
        inputs=(
            *("temperature", "area", "flagged", "device", "frequency"),
            *("conductance", "dissipation", "resistance", "circuit"),
        ),
        options=("material", "permittivity", "junction", "stray", "series_resistance", "window"),
        refit="pnlab.extract.cv:refit_cv",
        comparison="pnlab.extract.comparison.without_device:CV",
        plots="pnlab.report.plots.cv:PLOTS",
        instruments=("lcr", "smu", "temperature"),
        headline=("ND", "Vbi", "Neff"),
        batch_columns=("ND", "Vbi", "Vintercept", "Cj0", "m", "Cstray", "gradient", "Vdep"),
    ),
    "ivt": Kind(
        title="I-V against temperature",
        columns=("temperature", "voltage", "current"),
        conditions=("temperature", "area"),
        extraction="pnlab.extract.ivt:extract_ivt",
        inputs=("area", "flagged", "device"),
        options=("current", "junction", "material"),
        renamed={"current": "at_current"},
        joins_sweeps=True,
        refit="pnlab.extract.ivt:refit_ivt",
        comparison="pnlab.extract.comparison.without_device:IVT",
        plots="pnlab.report.plots.ivt:PLOTS",
        headline=("Eg", "dVdT"),
    ),
    "thermometer": Kind(
        title="Thermometer",
        columns=("temperature", "voltage"),
        conditions=("current", "area"),
        extraction="pnlab.extract.thermometer:extract_thermometer",
        inputs=("currents", "flagged", "time"),
        options=("current",),
        refit="pnlab.extract.thermometer:refit_thermometer",
        comparison="pnlab.extract.comparison.without_device:THERMOMETER",
        plots="pnlab.report.plots.thermometer:PLOTS",
        headline=("dVdT",),
    ),
    "it": Kind(
        title="Current against time",
        columns=("time", "current"),
        conditions=("temperature", "area"),
        extraction="pnlab.extract.current_vs_time:extract_it",
        inputs=("bias", "temperature", "flagged"),
        refit="pnlab.extract.current_vs_time:refit_it",
        plots="pnlab.report.plots.current_vs_time:PLOTS",
        headline=("I", "drift", "noise", "tau"),
        batch_columns=("I", "drift", "noise", "tau"),
    ),
    "calibration": Kind(
        title="Thermometer calibration",
        columns=("temperature", "voltage"),
        plots="pnlab.report.plots.thermometer:PLOTS",
        headline=("Tmin", "Tmax", "uncertainty", "dVdT"),
    ),
    "predict": Kind(
        title="Prediction",
        plots="pnlab.report.plots.prediction:PLOTS",
        headline=("Vbi", "W", "Cj0", "Is", "Is1", "BV", "dVdT"),
    ),
}
MEASURED = {name: kind for name, kind in KINDS.items() if kind.extraction}
BATCHED = {name: kind for name, kind in KINDS.items() if kind.batch_columns}
