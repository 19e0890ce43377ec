"""Reading sweeps from the files that people, instruments and other programs save.

A file becomes lines (`text_encoding`, `workbook`, `instrument_exports`), the lines become tables
(`table_finder`), and a table's columns (`column_choice`) in SI units (`column_units`) become
sweeps (`sweep_builder`).
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pnlab.core.disk import PathLike, read_bytes
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.sweep import Sweep
from pnlab.files.reading.instrument_exports import as_plain_table
from pnlab.files.reading.lakeshore_curves import curve_as_sweep
from pnlab.files.reading.read_options import Names, read_options
from pnlab.files.reading.sweep_builder import build_sweeps
from pnlab.files.reading.table import DataTable
from pnlab.files.reading.table_finder import find_tables
from pnlab.files.reading.text_encoding import Lines, lines_of, text_of
from pnlab.files.reading.workbook import read_sheets


def read(
    path: PathLike, *, kind: str | None = None, columns: Names = None, units: Names = None
) -> Sweep:
    """The first sweep of a file or run folder, with a warning if it holds more.

    Parameters
    ----------
    path, kind, columns, units : as for `read_all`
    """
    first, *others = read_all(path, kind=kind, columns=columns, units=units)
    more = f"This is the first of {len(others) + 1} sweeps in the file; read_all gives them all."
    warnings = (*first.warnings, Notice("more-sweeps", more))
    return replace(first, warnings=warnings) if others else first


def read_all(
    path: PathLike, *, kind: str | None = None, columns: Names = None, units: Names = None
) -> list[Sweep]:
    r"""Every sweep of a file or run folder, in SI units and in the file's order and signs.

    Parameters
    ----------
    path : a text table, a workbook, an instrument's export, or a run folder
    kind : "iv", "cv", "ivt" or "thermometer". Without it, the columns decide
    columns : names, or numbers from 1, in the order V,I or V,C or T,V,I or T,V
    units : like "V,mA". They override the headings

    Raises
    ------
    InputError : if the file is ambiguous. The message names the option that settles it.

    Examples
    --------
    >>> import pathlib, pnlab, tempfile
    >>> file = pathlib.Path(tempfile.mkdtemp(), "d1.csv")
    >>> _ = file.write_text("U/V;I/mA\n0,5;0,25\n0,6;2\n0,7;11\n")
    >>> pnlab.read_all(file)[0].current.tolist()
    [0.00025, 0.002, 0.011]
    """
    options = read_options(kind, columns, units)
    origin = os.fspath(path)
    if folder := run_folder(origin):
        from pnlab.files.runfolder import read_run

        return read_run(folder)
    content = read_bytes(origin)
    with np.errstate(all="ignore"):  # cells may hold anything, infinities included
        sheets: Mapping[str, Lines] | None = read_sheets(content, origin)
        if sheets is None:
            text = text_of(content, origin)
            if curve := curve_as_sweep(text, origin, kind):
                return [curve]
            sheets = {"": lines_of(text, content)}
        return build_sweeps(_tables(sheets, origin), options, origin)


def run_folder(path: str) -> str | None:
    """The run folder that `path` is, or whose readings it holds."""
    parent, name = os.path.split(path)
    folder = (parent or os.curdir) if name in ("data.csv", "run.json") else path
    # os.path, since pathlib would take a tenth of the time that a small file needs.
    return folder if os.path.isfile(os.path.join(folder, "run.json")) else None  # noqa: PTH113, PTH118


def _tables(sheets: Mapping[str, Lines], origin: str) -> list[DataTable]:
    tables = []
    for sheet, lines in sheets.items():
        place = f'{origin}, sheet "{sheet}"' if len(sheets) > 1 else origin
        plain, in_si = as_plain_table(lines, place)
        tables += [replace(t, sheet=sheet, in_si=in_si) for t in find_tables(plain, place)]
    if not tables:
        raise InputError(
            f"{origin}: no table of readings was found. It needs rows with at least two numbers, "
            "separated by commas, semicolons, tabs or spaces."
        )
    return tables
