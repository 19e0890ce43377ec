"""Reading sweeps from the files that people, instruments and other programs save.

A file becomes lines (`sheets`), the lines become tables (`table_finder`), and a table's columns
(`column_choice`) in SI units (`column_units`) become sweeps (`sweep_builder`).
"""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np

from pnlab.core.disk import PathLike, read_bytes
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.sweep import Sweep
from pnlab.files.reading.file_to_lines import Sheets, sheets_of
from pnlab.files.reading.lakeshore_curves import curve_as_sweep
from pnlab.files.reading.read_options import COLUMNS, Names, read_options
from pnlab.files.reading.sweep_builder import build_sweeps
from pnlab.files.reading.table import DataTable
from pnlab.files.reading.table_finder import find_tables
from pnlab.files.reading.workbook import refuse_unsaved_formulas


def read(
    path: PathLike,
    *,
    kind: str | None = None,
    columns: Names = None,
    units: Names = None,
    shunt: float | str | None = None,
) -> Sweep:
    """The first sweep of a file or run folder, with a warning if it holds more.

    Parameters
    ----------
    path, kind, columns, units, shunt : as for `read_all`
    """
    first, *others = read_all(path, kind=kind, columns=columns, units=units, shunt=shunt)
    more = f"This is the first of {len(others) + 1} sweeps in the file; read_all gives them all."
    warnings = (*first.warnings, Notice("more-sweeps", more))
    return replace(first, warnings=warnings) if others else first


def read_all(
    path: PathLike,
    *,
    kind: str | None = None,
    columns: Names = None,
    units: Names = None,
    shunt: float | str | None = None,
) -> list[Sweep]:
    r"""Every sweep of a file or run folder, in SI units and in the file's order and signs.

    Parameters
    ----------
    path : a text table, a workbook, an instrument's export, or a run folder
    kind : "iv", "cv", "ivt", "it" or "thermometer". Without it, the columns decide
    columns : names, or numbers from 1, in the order V,I or V,C or T,V,I or T,V
    units : like "V,mA". They override the headings
    shunt : the resistor [ohm] across which the file logs a voltage in place of the current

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
    options = read_options(kind, columns, units, shunt)
    origin = os.fspath(path)
    if folder := run_folder(origin):
        from pnlab.files.runfolder import read_run

        if options.shunt:
            raise InputError(f"{origin}: a run holds its currents, so --shunt does not apply.")
        return _of_kind(read_run(folder), kind)
    content = read_bytes(origin)
    with np.errstate(all="ignore"):  # cells may hold anything, infinities included
        if curve := curve_as_sweep(content, origin, kind):
            return [curve]
        sheets = sheets_of(content, origin)
        if kind and "time" in COLUMNS[kind]:
            from pnlab.files.log_table import with_elapsed_time

            if table := with_elapsed_time(sheets.by_length()[0], origin):
                return build_sweeps([table], options, origin)
        try:
            return build_sweeps(_tables(sheets, origin), options, origin)
        except InputError:
            refuse_unsaved_formulas(content, origin)
            raise


def run_folder(path: str) -> str | None:
    """The run folder that `path` is, or whose readings it holds."""
    parent, name = os.path.split(path)
    folder = (parent or os.curdir) if name in ("data.csv", "run.json") else path
    # os.path, since pathlib would take a tenth of the time that a small file needs.
    return folder if os.path.isfile(os.path.join(folder, "run.json")) else None  # noqa: PTH113, PTH118


def _of_kind(sweeps: list[Sweep], kind: str | None) -> list[Sweep]:
    """Of a run that measured both I-V and C-V, the sweeps that the kind needs."""
    wanted = [sweep for sweep in sweeps if (sweep.capacitance is not None) == (kind == "cv")]
    return wanted if kind and wanted else sweeps


def _tables(sheets: Sheets, origin: str) -> list[DataTable]:
    tables = []
    for name, lines in sheets.lines.items():
        place = f'{origin}, sheet "{name}"' if len(sheets.lines) > 1 else origin
        found = find_tables(lines, place, in_cells=sheets.in_cells)
        tables += [replace(table, sheet=name) for table in found]
    if not tables:
        raise InputError(
            f"{origin}: no table of readings was found. It needs rows with at least two numbers, "
            "separated by commas, semicolons, tabs or spaces."
        )
    return tables
