"""Reading sweeps from the files that people, instruments and other programs save.

A file becomes lines (`workbook`, `exports`), the lines become tables (`dialect`, `layout`,
`headings`), and a table's columns (`choosing`) in SI units (`scaling`) become sweeps (`assembly`).
"""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pnlab.core.disk import PathLike, read_bytes
from pnlab.core.errors import InputError
from pnlab.core.sweep import Sweep
from pnlab.files.reading import lakeshore_curves
from pnlab.files.reading.blocks import Conditions
from pnlab.files.reading.column_choice import choose, is_recognised
from pnlab.files.reading.instrument_exports import as_plain_table
from pnlab.files.reading.middle import IrregularError, Middle, cut_middle
from pnlab.files.reading.read_options import Names, Request, make_request
from pnlab.files.reading.sweep_builder import assemble
from pnlab.files.reading.table import Table
from pnlab.files.reading.table_finder import find_tables
from pnlab.files.reading.text_encoding import text_of
from pnlab.files.reading.workbook import is_workbook, read_sheets

__all__ = ["read", "read_all"]

_POINTS_PER_FIT_RANGE = 40


def read(
    path: PathLike, *, kind: str | None = None, columns: Names = None, units: Names = None
) -> Sweep:
    """The first sweep of a file or run folder. See `read_all` for the options."""
    first, *others = read_all(path, kind=kind, columns=columns, units=units)
    if not others:
        return first
    warning = f"This is the first of {len(others) + 1} sweeps in the file; read_all gives them all."
    return replace(first, warnings=(*first.warnings, warning))


def read_all(
    path: PathLike, *, kind: str | None = None, columns: Names = None, units: Names = None
) -> list[Sweep]:
    """Every sweep of a file or run folder, in SI units and in the file's order and signs.

    `kind` is "iv", "cv", "ivt" or "thermometer"; without it the columns decide. `columns` are
    names or numbers from 1, in the order V,I or V,C or T,V,I or T,V. `units` are like "V,mA".
    Raises InputError, naming the option that settles it, where the file is ambiguous.
    """
    request = make_request(kind, columns, units)
    origin = os.fspath(path)
    if folder := run_folder(origin):
        from pnlab.files.runfolder import read_run

        return read_run(folder)
    content = read_bytes(origin)
    # Cells may hold anything, infinities included.
    with np.errstate(all="ignore"):
        if is_workbook(content):
            return _sweeps(_tables(read_sheets(content, origin), origin), request, origin)
        if cut := cut_middle(content):
            with suppress(IrregularError):
                lines = text_of(cut[0], origin).split("\n")
                return _sweeps(_tables({"": lines}, origin, cut[1]), request, origin)
        text = text_of(content, origin)
        if lakeshore_curves.is_340(text) or lakeshore_curves.is_cof(text):
            return [_lakeshore_curve(text, origin, request)]
        return _sweeps(_tables({"": text.split("\n")}, origin), request, origin)


def run_folder(path: str) -> str | None:
    """The run folder that `path` is, or whose readings it holds."""
    parent, name = os.path.split(path)
    folder = (parent or os.curdir) if name in ("data.csv", "run.json") else path
    # os.path, since pathlib would take a tenth of the time that a small file needs.
    return folder if os.path.isfile(os.path.join(folder, "run.json")) else None  # noqa: PTH113, PTH118


def _tables(sheets: dict[str, list[str]], origin: str, middle: Middle | None = None) -> list[Table]:
    tables = []
    for sheet, lines in sheets.items():
        place = f'{origin}, sheet "{sheet}"' if len(sheets) > 1 else origin
        plain, in_si = as_plain_table(lines, place)
        if middle and plain is not lines:
            middle = middle._replace(only_rows=True)
        found = find_tables(plain, place, sheet, middle)
        tables += [replace(table, in_si=True) for table in found] if in_si else found
    if not tables:
        raise InputError(
            f"{origin}: no table of readings was found. It needs rows with at least two numbers, "
            "separated by commas, semicolons, tabs or spaces."
        )
    return tables


def _sweeps(tables: list[Table], request: Request, origin: str) -> list[Sweep]:
    """The sweeps of the tables whose headings are known, or else of those like the longest."""
    longest = max(tables, key=lambda table: len(table.lines))
    wanted = [t for t in tables if len(tables) == 1 or is_recognised(t, request)]
    if not wanted or (request.columns and longest not in wanted):
        wanted = [table for table in tables if _headings(table) == _headings(longest)]
    found: list[tuple[Table, Sweep]] = []
    failures: list[InputError] = []
    inherited: dict[str, Conditions] = {}
    for table in wanted:
        try:
            choices = choose(table, request)
            sweeps = assemble(
                table, choices, request, origin, inherited.setdefault(table.sheet, {})
            )
            found += [(table, sweep) for sweep in sweeps]
        except InputError as error:
            if table is longest:
                raise
            failures.append(error)
    if not found:
        raise next(iter(failures), InputError(f"{longest.place}: no row has both readings."))
    skipped = [f"A table was left out. {error}" for error in failures] + [
        f"A table of {len(table.lines)} rows was left out ({table.place}): its headings name no "
        "such sweep. --columns can choose it."
        for table in tables
        if table not in wanted
        and table.columns[0].words is None
        and 2 * len(table.lines) > len(found[0][0].lines)
    ]
    sweeps = _named(found)
    return [replace(s, warnings=(*s.warnings, *skipped)) for s in sweeps] if skipped else sweeps


def _headings(table: Table) -> list[tuple[str, bool]]:
    return [(column.heading, column.words is None) for column in table.columns]


def _named(found: list[tuple[Table, Sweep]]) -> list[Sweep]:
    """The sweeps, each with a name of its own if there are several."""
    if len(found) == 1:
        return [found[0][1]]
    has_sheets = len({table.sheet for table, _ in found}) > 1
    names = [", ".join(filter(None, [t.sheet * has_sheets, sweep.name])) for t, sweep in found]
    counts = Counter(names)
    return [
        replace(sweep, name=name if name and counts[name] == 1 else f"{name} sweep {n}".strip())
        for n, (name, (_, sweep)) in enumerate(zip(names, found, strict=True), 1)
    ]


def _lakeshore_curve(text: str, origin: str, request: Request) -> Sweep:
    if request.kind not in (None, "thermometer"):
        raise InputError(
            f'{origin}: this is a thermometer\'s curve, not of the kind "{request.kind}".'
        )
    if lakeshore_curves.is_340(text):
        curve = lakeshore_curves.parse_340(text, origin)
        unit = {1: "mV", 2: "V"}.get(curve.data_format)
        if unit is None:
            raise InputError(
                f"{origin}: data format {curve.data_format} is not a voltage, so this is no diode."
            )
        return Sweep(
            temperature=curve.temperature,
            voltage=curve.units / (1000 if unit == "mV" else 1),
            path=origin,
            columns={"temperature": "breakpoints, in K", "voltage": f"breakpoints, in {unit}"},
        )
    ranges = lakeshore_curves.parse_cof(text, origin)
    grids = [np.linspace(r.upper, r.lower, _POINTS_PER_FIT_RANGE, endpoint=False) for r in ranges]
    grids[-1] = np.append(grids[-1], ranges[-1].lower)
    return Sweep(
        temperature=np.concatenate([r.temperature(v) for r, v in zip(ranges, grids, strict=True)]),
        voltage=np.concatenate(grids),
        path=origin,
        columns={"temperature": "Chebyshev fit, in K", "voltage": "Chebyshev fit, in V"},
        warnings=("The file holds a fit and no readings: these points were computed from it.",),
    )
