"""From files to results: read, extract, and compare with theory."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pnlab
from pnlab import theory
from pnlab.core.disk import PathLike, write_text
from pnlab.core.errors import InputError, suggest
from pnlab.core.kinds import FEWEST_SERIES_TEMPERATURES, KINDS, MEASURED, Kind, load
from pnlab.core.result import Result, as_json
from pnlab.core.sweep import Sweep
from pnlab.extract.comparison import compare
from pnlab.files.reading import run_folder
from pnlab.workflow.analysis_settings import AnalysisSettings, SpecSource, Temperatures, Typed
from pnlab.workflow.sweep_conditions import SweepConditions, joined, typical
from pnlab.workflow.systematic_uncertainty import with_systematic


def analyse(
    kind: str,
    *paths: PathLike,
    temperature: Temperatures = None,
    area: Typed | None = None,
    device: theory.Device | PathLike | None = None,
    columns: str | Sequence[str] | None = None,
    units: str | Sequence[str] | None = None,
    shunt: Typed | None = None,
    curves: PathLike | None = None,
    sample: str | None = None,
    note: str | None = None,
    spec: SpecSource = None,
    **options: Any,
) -> list[Result]:
    """What `pnlab extract` does: a result for each sweep of each file or run folder.

    Parameters
    ----------
    kind : "iv", "cv", "ivt" (all the sweeps give one result), "thermometer", "it", or "auto",
        which goes by what each file holds
    paths : files or run folders
    temperature : [K]; one value, or one for each sweep
    area : [cm²]
    device : a device, or its file, to compare with
    columns, units, shunt : as for `read_all`
    curves : a CSV file to write, with each reading, its fit, the terms and the residual
    sample, note : the diode's name, and a remark, in place of any that a run has
    spec : a spec file, or its keys. Each result that it has limits for gets `passed`
    options : for I-V, `model`, `fixed`, `window`, `at`, `cells`, `irradiance`, `junction` and
        `material`, as for `extract_iv`. For C-V, `material`, `permittivity`, `junction`, `stray`
        (also the file of an open sweep), `series_resistance` and `window`. For a series or a
        thermometer, `current` [A]

    Examples
    --------
    >>> rows = [f"{v:.2f},{1e-12 * np.exp(v / 0.04):.5g}" for v in np.arange(0.3, 0.7, 0.01)]
    >>> _ = Path("d1.csv").write_text("\\n".join(["V (V),I (A)", *rows]))
    >>> (result,) = analyse("iv", "d1.csv", temperature="25 C")
    >>> print(result.model, round(result["n"].value, 2))
    single-diode 1.56
    """
    if kind != "auto" and kind not in MEASURED:
        raise InputError(f'unknown kind "{kind}". {suggest(kind, [*MEASURED, "auto"])}')
    if not paths:
        raise InputError("no file was given.")
    if curves:
        from pnlab.files.curves_csv import check_curves_path, write_curves

        check_curves_path(curves, _with_runs_inside(paths))
    settings = AnalysisSettings(
        temperature, area, device, columns, units, shunt, sample, note, spec, **options
    )

    by_kind: dict[str, list[Sweep]] = {}
    for path in _with_runs_inside(paths) if kind == "auto" else paths:
        if os.path.isdir(path) and not run_folder(os.fspath(path)):  # noqa: PTH112
            raise InputError(
                f"{path}: this is a folder that holds no run.json. Name its files, or use "
                "`pnlab batch` for all of them."
            )
        sweeps = settings.read(path, None if kind == "auto" else kind)
        kinds = _sorted_by_kind(sweeps) if kind == "auto" else {kind: sweeps}
        for found, members in kinds.items():
            by_kind.setdefault(found, []).extend(members)

    settings.prepare_for(by_kind)
    results = [one for found in by_kind for one in analyse_sweeps(found, by_kind[found], settings)]
    if settings.spec:
        results = [settings.spec.judged(result, by_kind) for result in results]
    if curves:
        from pnlab.report.result_text import labels

        write_curves(curves, results, labels(results))
    return results


def analyse_sweeps(kind: str, sweeps: Sequence[Sweep], settings: AnalysisSettings) -> list[Result]:
    """A result for each sweep, or one for all if the kind joins them, compared with theory."""
    all_conditions = settings.conditions_of(sweeps)
    if KINDS[kind].joins_sweeps:
        all_conditions = [joined(all_conditions)]
    fits, results = _extracted(KINDS[kind], all_conditions, settings.options_for(kind)), []
    for conditions, fit in zip(all_conditions, fits, strict=True):
        if conditions.sweep.run:
            fit = with_systematic(fit, conditions.sweep.run)
        with conditions.named_in_errors():
            results.append(conditions.describe(compare(fit, conditions.device), **settings.labels))
    return results


def analyse_run(folder: PathLike, spec: SpecSource = None) -> list[Result]:
    """A run's results, which are also written into its folder as result.json and report.html."""
    results = analyse("auto", folder, spec=spec)
    write_text(Path(folder, "result.json"), as_json(results) + "\n")
    pnlab.write_report(Path(folder, "report.html"), results)
    return results


def _extracted(
    kind: Kind, all_conditions: Sequence[SweepConditions], options: dict[str, Any]
) -> list[Result]:
    """Several sweeps are fitted together, if the kind has a function for that."""
    together = kind.extraction_of_many if len(all_conditions) != 1 else None
    curves, results = [], []
    for one in all_conditions:
        with one.named_in_errors():
            curves.append(one.readings(*kind.columns))
            if not together:
                inputs = {name: one.input(name) for name in kind.inputs}
                results.append(load(str(kind.extraction))(*curves[-1], **inputs | options))
    if together:
        inputs = {name: [one.input(name) for one in all_conditions] for name in kind.inputs}
        results = load(together)(curves, **inputs | options)
    return results


def _with_runs_inside(paths: Sequence[PathLike]) -> Iterator[PathLike]:
    """The paths, with a folder of run folders replaced by those."""
    for path in paths:
        inside = sorted(record.parent for record in Path(path).glob("*/run.json"))
        yield from [path] if not inside or Path(path, "run.json").exists() else inside


def _sorted_by_kind(sweeps: Sequence[Sweep]) -> dict[str, list[Sweep]]:
    """One file's sweeps by the extraction that suits them."""
    kinds: dict[str, list[Sweep]] = {}
    for sweep in sweeps:
        kinds.setdefault(sweep.kind, []).append(sweep)
    kelvin = [typical(sweep.temperature) for sweep in kinds.get("iv", [])]
    if all(kelvin) and len({round(one or 0) for one in kelvin}) >= FEWEST_SERIES_TEMPERATURES:
        kinds["ivt"] = kinds.pop("iv")
    return kinds
