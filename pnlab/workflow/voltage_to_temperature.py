"""A log of voltages to temperatures, a block of lines at a time."""

import csv
import os
import re
import sys
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.disk import (
    PathLike,
    refuse_to_overwrite,
    replacing,
    require_csv_name,
    require_replaceable,
    spreadsheet_text,
)
from pnlab.core.notice import Notice
from pnlab.extract.calibration import Calibration
from pnlab.extract.thermometer.current_ratio import current_levels, ratio_temperature
from pnlab.extract.thermometer.multi_current_readings import LOWEST_KELVIN
from pnlab.files.calibration import load_calibration
from pnlab.files.voltage_stream import VoltageStream, open_lines

_ADDED = ("T (K)", "u(T) (K)")
_FROM_CURRENTS = "T from currents (K)"
_STEADY = 0.05  # K from one round to the next. The ratio magnifies a change about tenfold
_OTHER_CURRENT = 0.05  # a current this far from the calibration's moves the voltage by a kelvin


@dataclass(frozen=True)
class Conversion:
    """What `convert` wrote. A row that was not converted has empty cells."""

    rows: int
    converted: int
    out_of_range: int
    no_reading: int
    """The voltage is missing, failed or no number."""
    other_current: int
    column: str
    """The one that was converted."""
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        causes = {
            "outside the calibrated range": self.out_of_range,
            "with no reading": self.no_reading,
            "at another current": self.other_current,
        }
        empty = ", ".join(f"{count} {cause}" for cause, count in causes.items() if count)
        done = f"Converted {self.converted} of {self.rows} rows of {self.column}."
        return f"{done} Left empty: {empty}." if empty else done


def convert(
    calibration: Calibration | PathLike,
    path: PathLike,
    out: PathLike | None = None,
    *,
    columns: str | None = None,
    units: str | None = None,
    ideality: float | None = None,
) -> Conversion:
    """Write a log again as CSV, with the columns "T (K)" and "u(T) (K)". Memory use is flat.

    Parameters
    ----------
    calibration : a Calibration, or any file that `load_calibration` opens
    path : a table with a column of voltages, or a run folder
    out : the CSV file. It replaces only an earlier one of its kind. Default: standard output
    columns : the voltage's column, by name or by number from 1. Default: the only one, or the
        one that is named like the calibration's sensor
    units : that column's unit, like "mV"
    ideality : for a log that steps through two or three currents, which also gets the column
        "T from currents (K)". Default: the calibration's, or else 1

    Returns
    -------
    The number of rows, of those converted, and of those left empty for each cause.
    """
    if not isinstance(calibration, Calibration):
        refuse_to_overwrite([calibration], [out])
        calibration = load_calibration(calibration)
    if out:
        refuse_to_overwrite([path], [out])
        require_csv_name(out)
        require_replaceable(out, "a converted log", re.escape(",".join(_ADDED).encode()))
    counts = Counter(converted=0, out_of_range=0, no_reading=0, other_current=0)
    warnings: list[Notice] = []
    with ExitStack() as stack:
        log = VoltageStream(
            stack.enter_context(open_lines(path)),
            os.fspath(path),
            columns,
            units,
            calibration.sensor,
        )
        stream = stack.enter_context(replacing(out, keep_beside=True)) if out else sys.stdout
        writer, levels = csv.writer(stream, lineterminator="\n"), None
        for cells, volts, amperes, time in log.blocks():
            if levels is None:
                levels = current_levels(amperes)[0]
                added = [*_ADDED, *[_FROM_CURRENTS] * (len(levels) > 1)]
                names = [f"logged {name}" if name in added else name for name in log.headings]
                writer.writerow([*map(spreadsheet_text, names), *added])
            kelvin = _temperatures(calibration, volts, amperes, levels, counts)
            new = [
                _cells(kelvin, ".7g"),
                _cells(calibration.uncertainty(kelvin, outside="nan"), ".3g"),
            ]
            if len(levels) > 1:
                factor = ideality or calibration.ideality or 1.0
                new.append(
                    _cells(_from_currents(volts, amperes, time, levels, kelvin) / factor, ".6g")
                )
            writer.writerows([*row, *extra] for row, *extra in zip(cells, *new, strict=True))
    if "total" not in calibration.budget:
        sentence = "The calibration has no uncertainty budget, so u(T) is empty."
        warnings.append(Notice("no-budget", sentence))
    if counts["out_of_range"] > counts["converted"]:
        low, high = calibration.voltage_range
        sentence = (
            f"Most voltages are outside the calibration's {low:.5g} to {high:.5g} V. "
            "Check the column (--columns), its unit (--units) and the sensor."
        )
        warnings.append(Notice("mostly-out-of-range", sentence))
    return Conversion(counts.total(), **counts, column=log.column, warnings=tuple(warnings))


def _temperatures(
    calibration: Calibration, volts: Array, amperes: Array, levels: Array, counts: Counter[str]
) -> Array:
    current = calibration.current or (levels[0] if len(levels) > 1 else np.nan)
    missing = ~np.isfinite(volts)
    other = (np.abs(np.abs(amperes) / current - 1) > _OTHER_CURRENT) & ~missing
    kelvin = calibration.temperature(np.where(missing | other, np.nan, volts), outside="nan")
    done = np.isfinite(kelvin)
    causes = {"converted": done, "no_reading": missing, "other_current": other}
    causes["out_of_range"] = ~(done | missing | other)
    counts.update({cause: int(rows.sum()) for cause, rows in causes.items()})
    return np.asarray(kelvin)


def _from_currents(
    volts: Array, amperes: Array, time: Array, levels: Array, kelvin: Array
) -> Array:
    """n·T [K] at the converted rows that are warm enough for the junction's law to hold."""
    near = np.abs(np.abs(amperes)[:, None] / levels - 1) < _OTHER_CURRENT
    level = np.where(near.any(axis=1), near.argmax(axis=1), -1)
    valid = kelvin > LOWEST_KELVIN
    if not np.all(np.diff(time) > 0):
        # With no time, a change of temperature between the currents cannot be allowed for.
        time, rows = np.arange(len(volts), dtype=float), np.flatnonzero(valid)
        valid[rows] = np.abs(np.diff(kelvin[rows], prepend=np.nan)) < _STEADY
    return np.where(valid, ratio_temperature(time, volts, levels, level), np.nan)


def _cells(values: Array, style: str) -> list[str]:
    return [format(value, style) if value == value else "" for value in values.tolist()]
