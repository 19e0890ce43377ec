"""The columns of a thermometer log: the reference, and each diode's voltage."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.files.log_table import LogTable
from pnlab.files.reading import heading_words
from pnlab.files.reading.column_choice import candidates, find_column
from pnlab.files.reading.column_guessing import (
    LEAST_SENSOR_VOLTS,
    MOST_SENSOR_VOLTS,
    is_thermometer,
)
from pnlab.files.reading.table import Column
from pnlab.files.time_stamps import clock_of_numbers

_FEWEST_ROWS = 60  # of a log whose columns are guessed
_NAMES = re.compile(r"^(?:thermometer|sensor|diode|channel|input|name|sample)(?: name| id)?$")
_MOST_DIODES = 64
_REFERENCE = re.compile(r"\b[tvu]?(?:ref\w*|standard|cernox|cx|pt|rtd|rox|ruox|calibrated)\b")
_INPUT = re.compile(r"input|chan|\bch\b|[ks]rdg|\bref")
_QUANTITY = re.compile(
    r"\b(?:temp\w*|volt\w*|kelvin|celsius|sensor|units?|reading|raw|[ks]rdg|deg ?c|m?[vk]|[tu])\b"
    r"|^[tvu](?=[a-h]\b|ref)"
)
_UNIT = re.compile(r" ?(?:[(\[] ?[mµμu]?V(?:olts?)? ?[)\]]|(?:/ ?| in |_)[mµμu]?V$)", re.IGNORECASE)


def with_guessed_headings(log: LogTable) -> LogTable:
    """A log with no headings, as a time, a temperature, and voltages that fall as that rises."""
    table, columns = log.table, log.table.columns
    if any(column.heading for column in columns) or len(table.lines) < _FEWEST_ROWS:
        return log
    is_timed = len(columns) > 2 and bool(np.all(np.diff(columns[0].readings) > 0))
    sensors = columns[1:] if is_timed else columns if log.clock else []
    for reference in sensors:
        if diodes := [column for column in sensors if _falls_with(reference, column)]:
            break
    else:
        return log
    names = {reference: "temperature", **{one: f"voltage {one.number}" for one in diodes}}
    sentence = (
        f"The file has no headings: {reference} was taken as the temperature, and "
        f"{' and '.join(map(str, diodes))} as voltage. If not, add --columns."
    )
    table = replace(
        table,
        columns=[replace(column, heading=names.get(column, "")) for column in columns],
        warnings=[*table.warnings, Notice("columns-guessed", sentence)],
    )
    return replace(log, table=table, clock=log.clock or clock_of_numbers(columns[0].values, None))


def _falls_with(temperature: Column, voltage: Column) -> bool:
    both = np.isfinite(temperature.values) & np.isfinite(voltage.values)
    return is_thermometer(temperature.values[both], voltage.values[both])


def reference_among(temperatures: Sequence[Column], voltages: Sequence[Column]) -> Column:
    """The one named as a reference; or else one with no voltage of its own; or else the first."""
    with_voltage = {sensor_of(column) for column in voltages}
    return max(
        temperatures,
        key=lambda c: (bool(_REFERENCE.search(c.label.name)), sensor_of(c) not in with_voltage),
    )


def voltage_columns(log: LogTable, reference: Column | None) -> list[Column]:
    """The diodes' columns: those named as voltages, or else those with a diode's values."""
    found = log.columns_of("voltage") or [
        column
        for column in candidates(log.table).get("", [])
        if LEAST_SENSOR_VOLTS < np.median(abs(column.readings)) < MOST_SENSOR_VOLTS
        and np.any(column.readings % 1)
    ]

    def is_reference(column: Column) -> bool:
        if _REFERENCE.search(column.label.name):
            return True
        name = sensor_of(column)
        if not (reference and name and name == sensor_of(reference)):
            return False
        # Alone, "Diode (K)" and "Diode (V)" are a table to calibrate from.
        return len(found) > 1 or bool(_INPUT.search(column.label.name))

    diodes = [column for column in found if not is_reference(column)]
    if found and not diodes:
        raise InputError(
            f"{log.table.place}: {found[0]} is the reference's own voltage, and the file has no "
            "other. To make a curve from it all the same, name both columns with --columns."
        )
    return diodes


def are_pairs(temperatures: Sequence[Column], voltages: Sequence[Column]) -> bool:
    """Whether these are several tables side by side, and not the inputs of one instrument."""
    names = [[sensor_of(column) for column in group] for group in (temperatures, voltages)]
    labels = " ".join(column.label.name for column in temperatures)
    lettered = all(len(name) == 1 and name.isalpha() for name in names[0])
    return names[0] == names[1] and not (
        lettered or _INPUT.search(labels) or _REFERENCE.search(labels)
    )


def sensor_of(column: Column) -> str:
    """What is left of a heading without its quantity and unit: "input a" of "Input A (K)"."""
    text = re.sub(r"[(\[] ?°? ?[CF] ?[)\]]|(?<=[a-z])(?=[A-Z])", " ", column.heading)
    words = re.findall(r"[^\W\d_]+|\d+", heading_words.fold(text))
    return " ".join(_QUANTITY.sub("", " ".join(words)).split())


def name_of(column: Column) -> str:
    """What to call the diode of this column."""
    return column.heading or column.caption or f"column {column.number}"


def without_unit(name: str) -> str:
    """ "Input B" of "Input B (V)"."""
    return _UNIT.sub("", name).strip() or name


def names_in(column: Column) -> NDArray[np.str_]:
    """The cells of a column of names or numbers, as text."""
    return np.char.strip(
        np.char.mod("%g", column.values) if column.words is None else column.words.astype(str)
    )


def log_column(log: LogTable, name: str) -> Column:
    """The column that an option calls `name`."""
    return find_column(replace(log.table, columns=log.all_columns), name)


def name_column(log: LogTable) -> Column | None:
    """The column that says which diode each row is of."""
    for column in log.table.columns:
        most = min(_MOST_DIODES, len(column.values) / 4)
        if _NAMES.search(column.label.name) and 1 < len(set(names_in(column))) <= most:
            return column
    return None
