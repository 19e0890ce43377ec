"""Bringing columns to SI units, and refusing those whose unit cannot be told."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnlab.core.arrays import Array, without_overflow
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.units import ZERO_CELSIUS
from pnlab.files.reading.cells import DOUBTFUL
from pnlab.files.reading.column_choice import ColumnChoice
from pnlab.files.reading.column_labels import mentions_quantity
from pnlab.files.reading.header_conditions import units_mentioned
from pnlab.files.reading.heading_words import DENSITY
from pnlab.files.reading.read_options import COLUMNS, ReadOptions
from pnlab.files.reading.table import Column, DataTable, SweepDraft
from pnlab.files.reading.unit_spellings import IN_UNITS_OF, SI, Unit, bare_prefix, parse_unit

# With no unit, a few volts cannot be millivolts, and only a detector takes hundreds.
_LOW_VOLTS, _DETECTOR_VOLTS, THERMOMETER_VOLTS = 30.0, 1500.0, 10.0
# (largest, smallest) amperes. A meter that shows mA has few decimals; a source resolves far less.
_PLAIN_AMPERES = ((0.11, 1e-3), (1.1, 1e-6))
# Beyond these, a value with no unit has a prefix.
_MOST_FARADS, _MOST_SIEMENS, _FEWEST_HERTZ = 1e-4, 0.5, 20.0
# A detector is biased one way, and its current is small and grows by little in the upper half.
_OTHER_WAY_VOLTS, _DETECTOR_AMPERES, _DETECTOR_GROWTH = 50.0, 1e-3, 8.0
# No diode stays above this in °C. A series that starts in this range may start at a room's °C.
_HOTTEST_CELSIUS, _ROOM_CELSIUS = 200.0, (15.0, 30.0)
_LEAST_MEASURED = 1e-17  # A or F. A remark's unit that would give less is another quantity's
_LIKELY = {"voltage": "mV", "current": "mA", "capacitance": "pF", "temperature": "C"}


class Scaled(NamedTuple):
    """A column in SI units, with NaN for every cell that holds no reading."""

    values: Array
    unit: Unit | None  # None if it cannot be told. The values are then as written
    warnings: list[Notice]


def scale_columns(table: DataTable, choice: ColumnChoice, options: ReadOptions) -> SweepDraft:
    """The chosen columns. One with no unit gets the plain one, if its values leave little doubt.

    Any other is refused if the kind needs it, and is left out if not.
    """
    written = {}
    for quantity, column in choice.columns.items():
        try:
            written[quantity] = scale_column(table, column, quantity, options)
        except InputError:
            if quantity in (*choice.axes, "temperature"):
                raise
    scaled = {q: one if one.unit else _assume(choice, q, written) for q, one in written.items()}
    needed = {q: choice.columns[q] for q in COLUMNS[choice.kind] if q in scaled}
    if doubts := [_doubt(column, q) for q, column in needed.items() if not scaled[q].unit]:
        example = ",".join(_example(q, column, scaled[q].unit) for q, column in needed.items())
        raise InputError(
            f"{table.place}: {'; '.join(doubts)}. Give the units, like --units {example}."
        )
    per_area = any(
        one.unit.per_area for q, one in scaled.items() if q == choice.axes[1] and one.unit
    )
    draft = SweepDraft(table.place, [*choice.warnings], per_area)
    for quantity, (values, unit, warnings) in scaled.items():
        column = choice.columns[quantity]
        if unit and quantity not in needed and _is_unplugged(values, unit):
            unused = f"The temperature in {column} is below absolute zero, as with no sensor,"
            draft.warn("column-unused", f"{unused} and was not used.")
        elif unit and SI.get(quantity) in ("S", "ohm", "F") and unit.per_area != per_area:
            cause = "of it and the capacitance, only one is per area"
            draft.warn("column-unused", f"The loss in {column} was not used: {cause}.")
        else:
            draft.warnings.extend(warnings)
            if unit:
                draft.put(quantity, values, f"{column}, in {unit}".removesuffix(", in "))
    return draft


def _is_unplugged(values: Array, unit: Unit) -> bool:
    """Whether it has only marks like -327.67 °C. Negative kelvin are more likely Celsius."""
    return bool(unit.offset and (values < 0).any() and not (values > 0).any())


def evident_temperature_unit(values: Array) -> Unit | None:
    """Kelvin or Celsius, where temperatures with no unit can hardly be the other."""
    if not len(values := values[~np.isnan(values)]):
        return None
    if values.min() <= 0:
        return parse_unit("°C", "temperature")
    starts_at_room_celsius = _ROOM_CELSIUS[0] <= values.min() <= _ROOM_CELSIUS[1]
    reaches_room_kelvin = values.max() >= int(ZERO_CELSIUS) and not starts_at_room_celsius
    is_kelvin = values.min() > _HOTTEST_CELSIUS or reaches_room_kelvin
    return Unit("K") if is_kelvin else None


def _assume(choice: ColumnChoice, quantity: str, written: dict[str, Scaled]) -> Scaled:
    column, entry = choice.columns[quantity], written[quantity]
    is_needed = quantity in COLUMNS[choice.kind]
    unit = _evident_unit(choice.kind, quantity, written)
    no_unit = f"The {quantity} in {column} has no unit"
    if not unit or column.label.strange_unit or (quantity == "current" and not is_needed):
        remedy = "Add --units C or --units K."
        unused = Notice("column-unused", f"{no_unit}, so it was not used. {remedy}")
        return entry._replace(warnings=[unused] if quantity == "temperature" else [])
    is_high = quantity == "voltage" and abs(column.readings).max(initial=0) > _LOW_VOLTS
    if is_high or quantity in ("current", "temperature"):
        taken = f"{no_unit} and was taken to be in {unit.written}. If it is not, add --units."
        entry.warnings.append(Notice("unit-assumed", taken))
    return Scaled(unit.to_si(entry.values), replace(unit, assumed=True), entry.warnings)


def _example(quantity: str, column: Column, unit: Unit | None) -> str:
    if not unit:
        per_area = "/cm2" if DENSITY.search(column.label.name) else ""
        return _LIKELY.get(quantity, SI[quantity]) + per_area
    written = unit.written.split(" and ")[0]
    return written.replace(" ", "") if written.isascii() else ""


def _doubt(column: Column, quantity: str) -> str:
    if column.label.strange_unit.lower() == column.label.name and DENSITY.search(column.label.name):
        return f"{column} is a density with no unit"
    if quantity == "current" and parse_unit(column.label.strange_unit, "voltage"):
        return f"{column} is in volts; if it was read across a resistor, add --shunt"
    if column.label.strange_unit:
        return f'the unit of {column} is not understood ("{column.label.strange_unit}")'
    if quantity == "temperature":
        return f"{column} has no unit, and may be in kelvin or in °C"
    largest = abs(column.readings).max(initial=0)
    return f"{column} has no unit, and {largest:g} {SI[quantity]} is doubtful"


def _evident_unit(kind: str, quantity: str, scaled: dict[str, Scaled]) -> Unit | None:
    values = scaled[quantity].values
    if quantity == "temperature":
        return evident_temperature_unit(values)
    sizes = abs(values[~np.isnan(values) & (values != 0)])
    largest, smallest = sizes.max(initial=0), sizes.min(initial=np.inf)
    is_plain = {
        "capacitance": largest < _MOST_FARADS,
        "conductance": largest <= _MOST_SIEMENS,
        "frequency": largest >= _FEWEST_HERTZ,
        "current": not largest or any(largest <= a and smallest < b for a, b in _PLAIN_AMPERES),
        "voltage": largest <= (THERMOMETER_VOLTS if kind == "thermometer" else _LOW_VOLTS),
    }.get(quantity, True)
    if quantity == "voltage" and kind != "thermometer" and _LOW_VOLTS < largest <= _DETECTOR_VOLTS:
        current = None if kind == "cv" else scaled.get("current")
        is_plain = not _is_forward_in_millivolts(values, current)
    return Unit(SI[quantity]) if is_plain else None


def _is_forward_in_millivolts(voltage: Array, current: Scaled | None) -> bool:
    """Hundreds of "volts" may be a detector's reverse bias: of one sign, with little current."""
    if current is None:
        return bool(min(-np.nanmin(voltage), np.nanmax(voltage)) > _OTHER_WAY_VOLTS)
    voltage, size = abs(voltage), abs(current.values)
    lower_half = size[voltage <= (np.nanmax(voltage) + np.nanmin(voltage)) / 2]
    most = min(_DETECTOR_AMPERES, _DETECTOR_GROWTH * np.nanmax(lower_half, initial=0))
    return bool(np.nanmax(size, initial=0) > most)


def scale_column(table: DataTable, column: Column, quantity: str, options: ReadOptions) -> Scaled:
    """One column, in the unit that the file or the options give."""
    is_plain = column.words is None and column.readings is column.values  # so it needs no copy
    values = column.values if is_plain else without_overflow(column.values)
    unit, remarks = column_unit(table, column, quantity, options)
    if column.words is not None:
        suffixes = np.where(np.isnan(values), "", column.words)
        grouping = _resolve_thousands(table, column, values, suffixes)
        if any(suffixes):
            return Scaled(*_scale_cells(table, column, quantity, values, suffixes, unit), grouping)
        remarks = grouping + remarks
    # A remark like "mA from here" among the rows would make the heading wrong for the rest.
    for line, text in (note for section in table.sections[1:] for note in section.notes):
        if (column.heading and column.heading in text) or not mentions_quantity(text):
            continue
        mentioned = units_mentioned(quantity, [text])
        if mentioned and all(other.factor != (unit.factor if unit else 1) for other in mentioned):
            raise InputError(
                f"{table.origin}, line {line}: the unit of {column} seems to change to "
                f"{mentioned[0].written}. Write whole headings there, like V (V),I (mA)."
            )
    return Scaled(unit.to_si(values) if unit else values, unit, remarks)


def column_unit(
    table: DataTable, column: Column, quantity: str, options: ReadOptions
) -> tuple[Unit | None, list[Notice]]:
    """The unit that the options, the heading or a remark gives, and any warning about it."""
    label = column.label
    if column.meaning and label.unit:
        return label.unit, []
    written = label.unit and parse_unit(label.unit.written, quantity)
    if asked := options.units.get(IN_UNITS_OF.get(quantity, quantity)):
        differs = written and (written.factor, written.offset) != (asked.factor, asked.offset)
        given = f"--units gives {asked.written} for {column}, against its heading."
        return asked, [Notice("unit-overridden", given)] if differs else []
    if written or label.strange_unit or quantity not in SI:
        return written or (None if quantity in SI else Unit("")), []
    if label.unit:
        raise InputError(
            f"{table.place}: {column} is in {label.unit.written}, which is no unit of {quantity}. "
            "Check the order of --columns, or set the unit with --units."
        )
    if table.in_si:
        return Unit(SI[quantity]), []
    notes = [text for text in table.header if not column.heading or column.heading not in text]
    mentioned = units_mentioned(quantity, [*notes, column.caption, *(n.text for n in table.footer)])
    largest = abs(column.readings).max(initial=0)
    mentioned = [unit for unit in mentioned if not 0 < largest * unit.factor < _LEAST_MEASURED]
    if len(mentioned) != 1:
        return None, []
    taken = f"The unit of {column} was taken from the file's remarks: {mentioned[0].written}."
    return mentioned[0], [Notice("unit-assumed", taken)]


def _resolve_thousands(
    table: DataTable, column: Column, values: Array, suffixes: np.ndarray
) -> list[Notice]:
    """Decides whether 1,250 is 1250 or 1.25 from its nearest neighbour, in place."""
    if not (marked := [word for word in set(suffixes) if word.startswith(DOUBTFUL)]):
        return []
    doubtful = np.isin(suffixes, marked)
    suffixes[doubtful] = [word.removeprefix(DOUBTFUL) for word in suffixes[doubtful]]
    row = int(doubtful.argmax())
    plain = np.flatnonzero(~doubtful & (abs(values) > 0))
    nearest = values[plain[abs(plain - row).argmin()]] if len(plain) else 0.0
    if groups := abs(nearest) > np.sqrt(1000) * abs(values[row]):
        values[doubtful] = np.round(values[doubtful] * 1000)
    mark = f"In {column}, the mark in numbers like that on line {table.lines[row]}"
    taken = "to group thousands" if groups else "as a decimal mark"
    return [Notice("decimal-mark", f"{mark} was taken {taken}, which gives {values[row]:g}.")]


def _scale_cells(
    table: DataTable,
    column: Column,
    quantity: str,
    values: Array,
    suffixes: np.ndarray,
    heading: Unit | None,
) -> tuple[Array, Unit]:
    units: dict[str, Unit] = {}
    filled = ~np.isnan(values)
    written = sorted(set(suffixes[filled]), reverse=True)
    has_only_prefixes = not any(parse_unit(suffix, quantity) for suffix in written)
    is_plain, per_area = not heading or heading.factor == 1, bool(heading and heading.per_area)
    for suffix in written:
        rows = filled & (suffixes == suffix)
        unit = parse_unit(suffix, quantity) if suffix else heading
        factor = bare_prefix(suffix) if suffix else 1.0
        if unit is None and factor and is_plain and (suffix or has_only_prefixes):
            unit = Unit(suffix + SI.get(quantity, ""), factor, per_area=per_area)
        if unit:
            units[unit.written.strip()], values[rows] = unit, unit.to_si(values[rows])
        elif suffix or values[rows].any():
            fault = f'the unit "{suffix}"' if suffix else "no unit, where others have one"
            remedy = "Correct the cell" if suffix else "Give that unit with --units"
            raise InputError(
                f"{table.origin}, line {table.lines[rows.argmax()]}: the {quantity} in {column} "
                f"has {fault}. {remedy}."
            )
    return values, Unit(" and ".join(units), per_area=any(one.per_area for one in units.values()))
