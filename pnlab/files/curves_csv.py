"""The readings beside their fit, as CSV: what `--curves` writes."""

import csv
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnlab.core.arrays import Array
from pnlab.core.disk import (
    PathLike,
    refuse_to_overwrite,
    replacing,
    require_csv_name,
    require_replaceable,
    spreadsheet_text,
)
from pnlab.core.kinds import KINDS, QUANTITIES
from pnlab.core.result import Result
from pnlab.extract.iv.equation import acting
from pnlab.extract.iv.fitted_curve import FittedCurve

Columns = dict[str, NDArray[Any]]

_MARK = rb",used,left out,fit \("  # in the headings of every such file, and of no measurement
_OFFSET_KEPT = ("open", "noise")  # the offset is all that these hold, so `curves` still has it
_DROPS = {"resistance": "Rs"}


def check_curves_path(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise InputError unless `path` is new, empty, or an earlier file of curves and no input."""
    refuse_to_overwrite(inputs, [path])
    require_csv_name(path)
    require_replaceable(path, "a file of curves", _MARK)


def write_curves(path: PathLike, results: Sequence[Result], names: Sequence[str]) -> None:
    """Write a row for each reading, in the order taken, with its fit and its residual.

    Parameters
    ----------
    path : the CSV file. It replaces only an earlier one of its kind
    results : of any kinds. A cell is empty where its column does not apply to the result
    names : one for each result, for the column "sweep". A single result has no such column
    """
    check_curves_path(path)
    tables = [_columns(result) for result in results]
    headings = sorted(dict.fromkeys(name for table in tables for name in table), key=_place)
    several = len(results) > 1
    with replacing(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["sweep"] * several + headings)
        for name, table in zip(names, tables, strict=True):
            count = len(table["used"])
            cells = [_cells(table[each]) if each in table else [""] * count for each in headings]
            lead = [spreadsheet_text(name)] * several
            writer.writerows([*lead, *row] for row in zip(*cells, strict=True))


def _place(heading: str) -> int:
    """Like columns stay together when results have different ones. The terms follow the fit."""
    name = heading.partition(" (")[0]
    order = ["time", "temperature", "voltage", "current", "capacitance", "used", "left out", "fit"]
    order += ["term", "offset", "junction voltage", "drop", "residual"]
    return order.index("drop" if name.endswith(" drop") else name if name in order else "term")


def _cells(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind == "U":
        return [text.replace("_", " ") for text in values.tolist()]
    return [f"{value + 0.0:.12g}" if math.isfinite(value) else "" for value in values.tolist()]


def _columns(result: Result) -> Columns:
    *others, quantity = KINDS[result.kind].columns
    swept = others[-1]
    unit = QUANTITIES[quantity][1]
    if result.source.get("per_area") and unit != "V":
        unit += "/cm^2"
    nothing = np.empty(0)
    curves = result.curves or {swept: nothing, quantity: nothing}
    x, measured = curves[swept], curves[quantity]
    used = curves.get("used", np.zeros(len(x), dtype=bool))
    fitted = curves.get("fitted", np.full(len(x), np.nan))
    table: Columns = {}
    if isinstance(curve := result.function, FittedCurve):
        measured = measured + (0.0 if result.model in _OFFSET_KEPT else curve.offset)
        fitted, table = curve(x), _terms(curve, x, unit)
    elif result.kind == "cv" and result.function:
        fitted = result.evaluate(x)
    if "temperature" in curves:
        table["temperature (K)"] = curves["temperature"]
    reason = np.where(np.isfinite(x + measured), "not in the joint fit", "overflow")
    table |= {
        f"{swept} ({QUANTITIES[swept][1]})": x,
        f"{quantity} ({unit})": measured,
        "used": used,
        "left out": curves.get("left_out", np.where(used, "", reason)),
        f"fit ({unit})": fitted,
        f"residual ({unit})": measured - fitted,
    }
    if "residual_kelvin" in curves:
        table["residual (K)"] = curves["residual_kelvin"]
    return table


def _terms(curve: FittedCurve, voltage: Array, unit: str) -> Columns:
    """Currents that add up to the fit, and voltages that add up to the one applied."""
    table = {f"{name} ({unit})": current for name, current in curve.branches(voltage).items()}
    if "offset" in curve.model:
        table[f"offset ({unit})"] = np.full(len(voltage), curve.offset)
    if in_series := acting(curve.model, "series"):
        table["junction voltage (V)"], parts = (
            curve.solve(voltage).junction_voltage,
            curve.parts(voltage),
        )
        table |= {f"{_DROPS.get(name, name)} drop (V)": parts[name] for name in in_series}
    return table
