"""The work of one task: from a few files to their rows of the table."""

import numpy as np

from pnlab.core.errors import InputError, PnlabError
from pnlab.core.kinds import KINDS
from pnlab.core.result import Result
from pnlab.core.sweep import Sweep
from pnlab.workflow.analysis import analyse_sweeps
from pnlab.workflow.analysis_settings import AnalysisSettings
from pnlab.workflow.batching.csv_table import Row, is_table, point_headings, spec_heading

_MOST_READINGS_AT_ONCE = 200_000  # bounds a worker's memory


def rows_of(kind: str, settings: AnalysisSettings, files: list[str]) -> list[Row]:
    """A row for each sweep of the files, and for each file that cannot be read."""
    rows: list[Row] = []
    waiting: list[tuple[Row, Sweep]] = []
    readings = 0
    # What could not be read or fitted has not passed.
    blank = {**settings.labels, "spec": "fail"} if settings.spec else settings.labels
    for file in files:
        try:
            if is_table(file):
                raise InputError("this is the table of an earlier batch.")
            sweeps = settings.read(file, kind)
        except Exception as error:  # Not even a fault in pnlab may cost the other files.
            rows.append({**blank, "file": file, **_failure(error, file)})
            continue
        for sweep in sweeps:
            rows.append({**blank, "file": file, "sweep": sweep.name})
            waiting.append((rows[-1], sweep))
            readings += np.size(getattr(sweep, KINDS[kind].columns[0]))
        if readings > _MOST_READINGS_AT_ONCE:
            _fill(kind, settings, waiting)
            waiting, readings = [], 0
    _fill(kind, settings, waiting)
    return rows


def _fill(kind: str, settings: AnalysisSettings, waiting: list[tuple[Row, Sweep]]) -> None:
    """Complete the rows, fitting their sweeps together; if that fails, half by half."""
    if not waiting:
        return
    rows, sweeps = zip(*waiting, strict=True)
    try:
        results = analyse_sweeps(kind, sweeps, settings)
    except Exception as error:
        if len(waiting) == 1:
            rows[0].update(_failure(error, sweeps[0].path))
        else:
            _fill(kind, settings, waiting[: len(waiting) // 2])
            _fill(kind, settings, waiting[len(waiting) // 2 :])
        return
    for row, result in zip(rows, results, strict=True):
        row.update(_entries(result, settings))


def _failure(error: Exception, file: str) -> Row:
    reason = str(error) if isinstance(error, PnlabError) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "error": reason.removeprefix(file).lstrip(":, ")}


def _entries(result: Result, settings: AnalysisSettings) -> Row:
    if result.model == "unusable":
        return {"status": "failed", "error": result.warnings[-1]}
    columns = result.source.get("columns", {})
    row: Row = {
        "status": "ok",
        "model": result.model,
        "recognised": result.details.get("recognised"),
        "temperature": result.details.get("temperature"),
        **{key: result.fit.get(key) for key in ("points", "used", "rms_relative")},
        "per_area": "yes" if result.source.get("per_area") else "",
        "differs": " ".join(name for name, c in result.theory.items() if c.verdict == "differs"),
        "columns": "; ".join(f"{quantity}: {where}" for quantity, where in columns.items()),
        "assumptions": " ".join(result.assumptions),
        **{key: result.source[key] for key in ("sample", "note") if key in result.source},
        "warnings": " ".join(result.warnings),
        "warning_codes": " ".join(result.warning_codes),
        "remarks": (*result.assumptions, *result.warnings),
    }
    figures = dict(result.parameters)
    for point in settings.points_for(result.kind):
        figures.update(zip(point_headings(point), point.figures(result), strict=True))
    for name, figure in figures.items():
        if figure.value is not None:
            row[name] = float(figure.value)
            row[f"{name}_stderr"] = None if figure.stderr is None else float(figure.stderr)
    if settings.spec:
        limits = settings.spec.judged(result, [result.kind]).details["spec"]["limits"]
        failed = [limit["name"] for limit in limits if limit["verdict"] == "fail"]
        row |= {spec_heading(limit["name"]): "pass" for limit in limits}
        row |= dict.fromkeys(map(spec_heading, failed), "fail")
        row |= {"spec": "fail" if failed else "pass", "failed_limits": failed}
    return row
