"""From files to results: read, extract, and compare with theory."""

from collections.abc import Iterator, Sequence
from os import PathLike as OsPathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pnlab.core.disk import PathLike, write_text
from pnlab.core.errors import InputError, suggest
from pnlab.core.result import Result, as_json
from pnlab.core.sweep import Sweep
from pnlab.extract.comparison import compare
from pnlab.files.reading import read_all
from pnlab.workflow.extraction import EXTRACTIONS
from pnlab.workflow.setting import Setting, Temperatures, Typed, settings_of, typical
from pnlab.workflow.systematic import with_systematic

if TYPE_CHECKING:
    from pnlab.theory import Device

_FEWEST_SERIES_TEMPERATURES = 3


def analyse(
    kind: str,
    *paths: PathLike,
    temperature: Temperatures = None,
    area: Typed | None = None,
    device: "Device | PathLike | None" = None,
    columns: str | Sequence[str] | None = None,
    units: str | Sequence[str] | None = None,
    curves: PathLike | None = None,
    **options: Any,
) -> list[Result]:
    """What `pnlab extract` does: a result for each sweep of each file or run folder.

    Parameters
    ----------
    kind : "iv", "cv", "ivt" (all the sweeps give one result), "thermometer", or "auto", which
        goes by what each file holds
    temperature : [K]; one value, or one for each sweep
    area : [cm²]
    device : a device, or its file, to compare with
    columns, units : as for `read`
    curves : a CSV file to write, with each reading, its fit, the terms and the residual
    options : for I-V, `model`, `fixed`, `window`, `at`, `cells` and `irradiance`, as for
        `extract_iv`. For C-V, `material`, `series_resistance` and `window`. For a series or a
        thermometer, `current` [A]
    """
    if kind != "auto" and kind not in EXTRACTIONS:
        raise InputError(f'unknown kind "{kind}". {suggest(kind, [*EXTRACTIONS, "auto"])}')
    if not paths:
        raise InputError("no file was given.")
    if curves:
        from pnlab.files.curves_csv import check_curves_path, write_curves

        check_curves_path(curves, _with_runs_inside(paths))
    if isinstance(device, str | OsPathLike):
        from pnlab.theory import load_device

        device = load_device(device)

    by_kind: dict[str, list[Sweep]] = {}
    for path in _with_runs_inside(paths) if kind == "auto" else paths:
        sweeps = read_all(path, kind=None if kind == "auto" else kind, columns=columns, units=units)
        kinds = _sorted_by_kind(sweeps) if kind == "auto" else {kind: sweeps}
        for found, members in kinds.items():
            by_kind.setdefault(found, []).extend(members)

    options = {name: value for name, value in options.items() if value is not None}
    for name in options:
        if not any(name in EXTRACTIONS[found].options for found in by_kind):
            raise InputError(f'"{name}" is not an option for {" or ".join(by_kind)} data.')
    results = []
    for found, sweeps in by_kind.items():
        own = {name: options[name] for name in EXTRACTIONS[found].options if name in options}
        results += analyse_sweeps(found, sweeps, temperature, area, device, **own)
    if curves:
        from pnlab.report.summary import labels

        write_curves(curves, results, labels(results))
    return results


def analyse_sweeps(
    kind: str,
    sweeps: Sequence[Sweep],
    temperature: Temperatures = None,
    area: Typed | None = None,
    device: "Device | None" = None,
    **options: Any,
) -> list[Result]:
    settings = settings_of(sweeps, temperature, area, device)
    extracted = EXTRACTIONS[kind].extract(settings, **options)
    return [_completed(setting, result) for setting, result in extracted]


def analyse_run(folder: PathLike) -> list[Result]:
    """A run's results, which are also written into its folder as result.json and report.html."""
    from pnlab.report.page import write_report

    results = analyse("auto", folder)
    write_text(Path(folder, "result.json"), as_json(results) + "\n")
    write_report(Path(folder, "report.html"), results)
    return results


def _completed(setting: Setting, result: Result) -> Result:
    if setting.sweep.run:
        result = with_systematic(result, setting.sweep.run)
    with setting.named_in_errors():
        return setting.describe(compare(result, setting.device))


def _with_runs_inside(paths: Sequence[PathLike]) -> Iterator[PathLike]:
    """The paths, with a folder of run folders replaced by those."""
    for path in paths:
        inside = sorted(record.parent for record in Path(path).glob("*/run.json"))
        yield from [path] if not inside or Path(path, "run.json").exists() else inside


def _sorted_by_kind(sweeps: Sequence[Sweep]) -> dict[str, list[Sweep]]:
    """One file's sweeps by the extraction that suits them."""
    kinds: dict[str, list[Sweep]] = {}
    for sweep in sweeps:
        kinds.setdefault(_kind_of(sweep), []).append(sweep)
    kelvin = [typical(sweep.temperature) for sweep in kinds.get("iv", [])]
    if all(kelvin) and len({round(one or 0) for one in kelvin}) >= _FEWEST_SERIES_TEMPERATURES:
        kinds["ivt"] = kinds.pop("iv")
    return kinds


def _kind_of(sweep: Sweep) -> str:
    if sweep.capacitance is not None:
        return "cv"
    if sweep.current is None:
        return "thermometer"
    if sweep.run:
        return "thermometer" if sweep.run["procedure"]["kind"] == "thermometer" else "iv"
    held = np.allclose(sweep.current, typical(sweep.current) or 0.0, rtol=0.05, atol=0)
    return "thermometer" if held and sweep.temperature is not None else "iv"
