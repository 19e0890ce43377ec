"""The columns of a batch's table, and writing it as CSV."""

import csv
from collections.abc import Iterable
from functools import cache
from typing import Any, TextIO

from pnlab.core.disk import PathLike, spreadsheet_text
from pnlab.core.kinds import KINDS
from pnlab.core.operating_point import OperatingPoint
from pnlab.core.parameters import parameters_of
from pnlab.workflow.analysis_settings import AnalysisSettings

Row = dict[str, Any]
"""A sweep's or a bad file's cells by their headings, and a few entries for the summary alone."""

_LEADING = ("file", "sweep", "status", "model", "temperature", "points", "used", "rms_relative")
_TRAILING = ("per_area", "outlier", "differs", "columns", "assumptions", "warnings", "error")


def headings(kind: str, settings: AnalysisSettings) -> list[str]:
    """Newer columns follow the text, so that a script that counts columns still works."""
    names = [*_LEADING, *_with_errors(KINDS[kind].batch_columns), *_TRAILING, "recognised"]
    names += [*_with_errors(parameters_of(kind)), "warning_codes", "sample", "note"]
    for found, slope in map(point_headings, settings.points_for(kind)):
        names += [*_with_errors([found]), slope]
    if settings.spec:
        limits = [limit.name for limit in settings.spec.limits if limit.applies_to(kind)]
        names += ["spec", *map(spec_heading, limits)]
    return list(dict.fromkeys(names))


def figure_units(kind: str, settings: AnalysisSettings) -> dict[str, str]:
    """The unit of each column that holds a parameter, or a figure at an operating point."""
    units = {name: row.unit for name, row in parameters_of(kind).items()}
    for point in settings.points_for(kind):
        found, slope = point_headings(point)
        units |= {found: point.unit, slope: "ohm"}
    return units


@cache
def point_headings(point: OperatingPoint) -> tuple[str, str]:
    """Like ("V_at_10mA", "rd_at_10mA")."""
    found = _as_heading(point.name)
    return found, "rd_at_" + found.partition("_at_")[2]


def spec_heading(limit: str) -> str:
    return "spec_" + _as_heading(limit)


def write_table(stream: TextIO, names: list[str], rows: Iterable[Row]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(names)
    for row in rows:
        cells = map(row.get, names)
        writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)


def is_table(path: PathLike) -> bool:
    """Whether the file is the table of an earlier batch."""
    start = ",".join(_LEADING).encode()
    try:
        with open(path, "rb", buffering=0) as stream:  # noqa: PTH123
            return stream.read(len(start)) == start
    except OSError:
        return False


def _with_errors(names: Iterable[str]) -> list[str]:
    return [heading for name in names for heading in (name, f"{name}_stderr")]


def _as_heading(name: str) -> str:
    return name.replace(" at ", "_at_").replace(" ", "").replace("µ", "u")
