"""Bringing a column to SI units, and refusing where its unit is anyone's guess."""

from dataclasses import dataclass, replace

import numpy as np

from pnlab.core.arrays import Array, without_overflow
from pnlab.core.errors import InputError
from pnlab.files.reading.cells import DOUBTFUL
from pnlab.files.reading.header_conditions import units_mentioned
from pnlab.files.reading.heading_words import DENSITY
from pnlab.files.reading.read_options import KINDS, Request
from pnlab.files.reading.table import Column, Table
from pnlab.files.reading.unit_spellings import IN_UNITS_OF, SI, Unit, bare_prefix, parse_unit

_LOW_VOLTAGE = 30.0
_LIKELY = {"voltage": "mV", "current": "mA", "capacitance": "pF", "temperature": "C"}


@dataclass(frozen=True, eq=False)
class Scaled:
    """A column in SI units, with NaN for every cell that holds no reading."""

    values: Array
    unit: Unit
    warnings: tuple[str, ...] = ()
    assumed: bool = False
    """Nothing gives the unit, so the values are as written and have yet to be judged."""


def scale(table: Table, column: Column, quantity: str, request: Request) -> Scaled:
    values = without_overflow(column.values)
    suffixes = None if column.words is None else np.where(np.isnan(values), "", column.words)
    warnings = []
    if suffixes is not None:
        warnings += _settle_thousands(table, column, values, suffixes)
    unit, remark = _column_unit(table, column, quantity, request)
    if suffixes is not None and any(suffixes[~np.isnan(values)]):
        scaled = _scale_cells(table, column, quantity, values, suffixes, unit)
        return Scaled(*scaled, tuple(warnings))
    _refuse_change_of_unit(table, column, quantity, unit or Unit(""))
    if unit is None:
        return Scaled(values, Unit(SI.get(quantity, "")), tuple(warnings), assumed=True)
    return Scaled(unit.to_si(values), unit, (*warnings, *remark))


def judge(
    table: Table, kind: str, columns: dict[str, Column], scaled: dict[str, Scaled]
) -> dict[str, Scaled]:
    """Take the plain unit for columns with none, if their values leave little doubt."""
    needed = [quantity for quantity in KINDS[kind] if quantity in scaled]
    judged = dict(scaled)
    doubts = {}
    for quantity in needed:
        if scaled[quantity].assumed:
            unit = _evident_unit(kind, quantity, scaled)
            if unit and not columns[quantity].label.strange_unit:
                judged[quantity] = _assume(unit, columns[quantity], quantity, scaled[quantity])
            else:
                doubts[quantity] = _doubt(columns[quantity], quantity, scaled[quantity].values)
    if doubts:
        example = [
            _likely(q, columns[q]) if q in doubts else _typed(judged[q].unit) for q in needed
        ]
        raise InputError(
            f"{table.place}: {'; '.join(doubts.values())}. Give the units, like "
            f"--units {','.join(example)}."
        )
    return judged


def evident_temperature_unit(values: Array) -> Unit | None:
    """Kelvin or Celsius, where temperatures with no unit can hardly be the other."""
    values = values[~np.isnan(values)]
    if not len(values):
        return None
    if values.min() <= 0:
        return parse_unit("°C", "temperature")
    starts_at_room_celsius = 15 <= values.min() <= 30
    is_kelvin = values.min() > 200 or (values.max() >= 273 and not starts_at_room_celsius)
    return Unit("K") if is_kelvin else None


def _assume(unit: Unit, column: Column, quantity: str, entry: Scaled) -> Scaled:
    warnings = entry.warnings
    # A few volts, or a capacitance of 1e-11, can be in no other unit.
    is_low = quantity == "voltage" and np.nanmax(abs(entry.values), initial=0) <= _LOW_VOLTAGE
    if not (is_low or quantity == "capacitance"):
        warnings += (
            f"The {quantity} in {column} has no unit and was taken to be in {unit.written}. "
            "If it is not, add --units.",
        )
    return Scaled(unit.to_si(entry.values), replace(unit, assumed=True), warnings)


def _likely(quantity: str, column: Column) -> str:
    return _LIKELY[quantity] + "/cm2" * bool(DENSITY.search(column.label.name))


def _typed(unit: Unit) -> str:
    return unit.written.replace(" ", "") if unit.written.isascii() and unit.written else ""


def _doubt(column: Column, quantity: str, values: Array) -> str:
    if column.label.strange_unit.lower() == column.label.name and DENSITY.search(column.label.name):
        return f"{column} is a density with no unit"
    if column.label.strange_unit:
        return f'the unit of {column} is not understood ("{column.label.strange_unit}")'
    if quantity == "temperature":
        return f"{column} has no unit, and may be in kelvin or in °C"
    largest = np.nanmax(abs(values), initial=0)
    return f"{column} has no unit, and {largest:g} {SI[quantity]} is doubtful"


def _evident_unit(kind: str, quantity: str, scaled: dict[str, Scaled]) -> Unit | None:
    values = scaled[quantity].values
    if quantity == "temperature":
        return evident_temperature_unit(values)
    sizes = abs(values[~np.isnan(values) & (values != 0)])
    largest, smallest = sizes.max(initial=0), sizes.min(initial=np.inf)
    if quantity == "capacitance":
        is_plain = largest < 1e-4
    elif quantity == "current":
        # A meter that shows mA has few decimals; a source that logs A resolves far less than 1 mA.
        is_plain = (largest <= 0.11 and smallest < 1e-3) or (largest <= 1.1 and smallest < 1e-6)
    elif kind == "thermometer":
        is_plain = largest < 10
    else:
        is_plain = largest <= _LOW_VOLTAGE or (
            largest <= 1500 and not _is_forward_in_millivolts(kind, scaled)
        )
    return Unit(SI[quantity]) if is_plain or not len(sizes) else None


def _is_forward_in_millivolts(kind: str, scaled: dict[str, Scaled]) -> bool:
    """Hundreds of "volts" may be a detector's reverse bias, where little current flows."""
    if kind == "cv":
        voltage = scaled["voltage"].values
        return bool(np.nanmin(voltage) < -50 and np.nanmax(voltage) > 50)
    voltage, current = abs(scaled["voltage"].values), abs(scaled["current"].values)
    lower_half = current[voltage <= (np.nanmax(voltage) + np.nanmin(voltage)) / 2]
    peak = np.nanmax(current, initial=0)
    return bool(peak > 1e-3 or peak > 8 * np.nanmax(lower_half, initial=0))


def _column_unit(
    table: Table, column: Column, quantity: str, request: Request
) -> tuple[Unit | None, list[str]]:
    label = column.label
    written = label.unit and parse_unit(label.unit.written, quantity)
    if asked := request.units.get(IN_UNITS_OF.get(quantity, quantity)):
        if written and (written.factor, written.offset) != (asked.factor, asked.offset):
            return asked, [f"--units gives {asked.written} for {column}, against its heading."]
        return asked, []
    if written or label.strange_unit or quantity not in SI:
        return written or (None if quantity in SI else Unit("")), []
    if label.unit:
        raise InputError(
            f"{table.place}: {column} is in {label.unit.written}, which is no unit of {quantity}. "
            "Check the order of --columns, or set the unit with --units."
        )
    if table.in_si:
        return Unit(SI[quantity]), []
    notes = [note.text for note in table.sections[0].notes if column.heading not in note.text]
    if not column.heading:
        notes = [note.text for note in table.sections[0].notes]
    mentioned = units_mentioned(quantity, [*notes, column.caption, *(n.text for n in table.footer)])
    if len(mentioned) == 1:
        unit = mentioned[0]
        return unit, [f"The unit of {column} was taken from the file's remarks: {unit.written}."]
    return None, []


def _refuse_change_of_unit(table: Table, column: Column, quantity: str, unit: Unit) -> None:
    """A remark like "mA from here" among the rows would make the heading wrong for the rest."""
    for section in table.sections[1:]:
        for line, text in section.notes:
            if column.heading and column.heading in text:
                continue
            mentioned = units_mentioned(quantity, [text])
            if mentioned and not any(other.factor == unit.factor for other in mentioned):
                raise InputError(
                    f"{table.origin}, line {line}: the unit of {column} seems to change to "
                    f"{mentioned[0].written}. Write whole headings there, like V (V),I (mA)."
                )


def _settle_thousands(
    table: Table, column: Column, values: Array, suffixes: np.ndarray
) -> list[str]:
    """Decide whether 1,250 is 1250 or 1.25 from its nearest neighbour, in place."""
    marked = [word for word in set(suffixes) if word.startswith(DOUBTFUL)]
    if not marked:
        return []
    doubtful = np.isin(suffixes, marked)
    suffixes[doubtful] = [word.removeprefix(DOUBTFUL) for word in suffixes[doubtful]]
    row = int(doubtful.argmax())
    plain = np.flatnonzero(~doubtful & (abs(values) > 0))
    nearest = values[plain[abs(plain - row).argmin()]] if len(plain) else 0.0
    if abs(nearest) > np.sqrt(1000) * abs(values[row]):
        values[doubtful] = np.round(values[doubtful] * 1000)
        mark = "to group thousands"
    else:
        mark = "as a decimal mark"
    return [
        f"In {column}, the mark in numbers like that on line {table.lines[row]} was taken {mark}, "
        f"which gives {values[row]:g}."
    ]


def _scale_cells(
    table: Table,
    column: Column,
    quantity: str,
    values: Array,
    suffixes: np.ndarray,
    heading: Unit | None,
) -> tuple[Array, Unit]:
    units: dict[str, Unit] = {}
    scaled = values.copy()
    filled = ~np.isnan(values)
    written = sorted(set(suffixes[filled]), reverse=True)
    for suffix in written:
        rows = filled & (suffixes == suffix)
        unit = parse_unit(suffix, quantity) if suffix else heading
        factor = bare_prefix(suffix) if suffix else 1.0
        has_prefixes = not any(parse_unit(other, quantity) for other in written)
        is_plain = heading is None or heading.factor == 1
        if unit is None and factor and is_plain and (suffix or has_prefixes):
            unit = Unit(suffix + SI.get(quantity, ""), factor, per_area=_is_density(heading))
        if unit is None and not suffix and not values[rows].any():
            continue
        if unit is None:
            fault = f'the unit "{suffix}"' if suffix else "no unit, where others have one"
            remedy = "Correct the cell" if suffix else "Give that unit with --units"
            raise InputError(
                f"{table.origin}, line {table.lines[rows.argmax()]}: the {quantity} in {column} "
                f"has {fault}. {remedy}."
            )
        units[unit.written.strip()] = unit
        scaled[rows] = unit.to_si(values[rows])
    per_area = any(unit.per_area for unit in units.values())
    return scaled, Unit(" and ".join(units), per_area=per_area)


def _is_density(unit: Unit | None) -> bool:
    return bool(unit and unit.per_area)
