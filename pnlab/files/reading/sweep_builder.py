"""From a table's chosen columns to sweeps."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.core.errors import InputError
from pnlab.core.sweep import Sweep
from pnlab.files.reading import heading_words as words
from pnlab.files.reading.blocks import Conditions, conditions_in, find_blocks
from pnlab.files.reading.column_choice import Choice
from pnlab.files.reading.column_units import Scaled, evident_temperature_unit, judge, scale
from pnlab.files.reading.findings import Findings
from pnlab.files.reading.header_conditions import HOT_IN_PASSING, temperature_in_name
from pnlab.files.reading.impedance import settle_capacitance
from pnlab.files.reading.read_options import Request
from pnlab.files.reading.sweep_splitting import by_level, by_pass
from pnlab.files.reading.table import Column, Rows, Table
from pnlab.files.reading.unit_spellings import SI, Unit

# Levels further apart than this fraction belong to different sweeps.
_LEVEL_GAPS = {"temperature": 0.002, "frequency": 0.01, "current": 0.2}
_TRUE = ("t", "true", "yes", "y", "1")


def assemble(
    table: Table, choices: list[Choice], request: Request, path: str, inherited: Conditions
) -> list[Sweep]:
    """The table's sweeps. `inherited` holds what the file said further up, and is updated."""
    above = dict(inherited)
    drafts = []
    for choice in choices:
        scaled = _scale_all(table, choice, request)
        swept = scaled[choice.axes[0]].values
        own = _own_conditions(choice, with_captions=len(choices) > 1)
        present = _present(choice)
        blocks = find_blocks(table, swept, choice.kind, above)
        for block in blocks:
            inherited.update(block.conditions)
            rows = present[block.start : block.stop].nonzero()[0]
            rows += block.start
            for part, name in _parts(table, choice, scaled, rows):
                names = [block.title if len(blocks) > 1 else "", _group_name(choice, choices), name]
                drafts.append((choice, scaled, part, names, block.conditions | own))
    headers = [c["temperature"][0] for *_, c in drafts if c.get("temperature")]
    units = {"frequency": Unit("Hz", assumed=True), **request.units}
    bare = [entry.value for entry in headers if not entry.unit]
    if bare and (evident := evident_temperature_unit(np.array(bare))):
        units.setdefault("temperature", evident)
    is_series = request.kind == "ivt" or len({entry.value for entry in headers}) > 1
    sweeps = []
    for choice, scaled, rows, names, stated in drafts:
        found = _from_columns(table, choice, scaled, rows)
        conditions = stated if is_series or above else _without_process_heat(stated, found)
        fields: dict[str, Any] = {"path": path, "name": ", ".join(filter(None, names))}
        fields["area"] = _add_conditions(found, choice.kind, conditions, units, path)
        if choice.kind == "cv":
            notes = [note.text for note in table.sections[0].notes]
            fields["circuit"] = settle_capacitance(found, choice.columns, notes)
        fields |= found.arrays
        sweeps.append(
            Sweep(
                **fields,
                flagged=_flags(table, rows),
                per_area=scaled[choice.axes[1]].unit.per_area,
                columns=found.origins,
                warnings=tuple(found.warnings),
            )
        )
    return sweeps


def _scale_all(table: Table, choice: Choice, request: Request) -> dict[str, Scaled]:
    scaled = {}
    needed = (*choice.axes, "temperature")
    for quantity, column in choice.columns.items():
        try:
            scaled[quantity] = scale(table, column, quantity, request)
        except InputError:
            if quantity in needed:
                raise
    return judge(table, choice.kind, choice.columns, scaled)


def _present(choice: Choice) -> Mask:
    """The rows with something in both columns: a reading, or the mark of a failed one."""
    swept, read = (choice.columns[quantity].values for quantity in choice.axes)
    return ~(np.isnan(swept) | np.isnan(read))


def _own_conditions(choice: Choice, *, with_captions: bool) -> Conditions:
    found: Conditions = {}
    for quantity in choice.axes:
        column = choice.columns[quantity]
        for text in [column.caption, column.heading] if with_captions else [column.heading]:
            found |= conditions_in([text], choice.kind)
    return found


def _parts(
    table: Table, choice: Choice, scaled: dict[str, Scaled], rows: Rows
) -> list[tuple[Rows, str]]:
    if not len(rows):
        return []
    swept = scaled[choice.axes[0]].values
    levels = [quantity for quantity in _levels(choice.kind) if quantity in scaled]
    taken = [choice.columns[quantity] for quantity in (*choice.axes, *levels)]
    parts = by_pass(rows, swept, table, taken)
    for quantity in levels:
        level, divided = scaled[quantity], []
        unit = "" if level.assumed else SI[quantity]
        for part, name in parts:
            groups = by_level(part, level.values, swept, _LEVEL_GAPS[quantity])
            for group in groups:
                value = f"{_typical(level.values[group]):.6g} {unit}".strip()
                divided.append((group, f"{name} {value}".strip() if len(groups) > 1 else name))
        parts = divided
    return parts


def _levels(kind: str) -> tuple[str, ...]:
    """What is held during a sweep of this kind, and may step between sweeps."""
    return ("current",) if kind == "thermometer" else ("temperature", "frequency")


def _typical(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def _group_name(choice: Choice, choices: list[Choice]) -> str:
    if len(choices) == 1:
        return ""
    for quantity in reversed(choice.axes):
        for part in ("caption", "heading"):
            if len({getattr(c.columns[quantity], part) for c in choices}) == len(choices):
                return " ".join(getattr(choice.columns[quantity], part).split())
    return "columns " + " and ".join(str(choice.columns[q].number) for q in choice.axes)


def _from_columns(table: Table, choice: Choice, scaled: dict[str, Scaled], rows: Rows) -> Findings:
    found = Findings(table.place, [*table.warnings, *choice.warnings])
    is_density = scaled[choice.axes[1]].unit.per_area
    for quantity, entry in scaled.items():
        column = choice.columns[quantity]
        if entry.assumed and (entry := _companion(quantity, column, entry, found.warnings)).assumed:
            continue
        if SI.get(quantity) in ("S", "ohm", "F") and entry.unit.per_area != is_density:
            found.warnings.append(
                f"The loss in {column} was not used: of it and the capacitance, only one is "
                "per area."
            )
            continue
        values = entry.values if len(rows) == len(entry.values) else entry.values[rows]
        if quantity in _levels(choice.kind) and (gaps := np.isnan(values)).any():
            values[gaps] = _typical(values)
        if quantity in choice.axes or not np.isnan(values).all():
            found.put(quantity, values, f"{column}, in {entry.unit}".removesuffix(", in "))
            found.warnings.extend(entry.warnings)
    for quantity in choice.axes:
        found.warnings.extend(_unreadable(table, choice.columns[quantity]))
    return found


def _companion(quantity: str, column: Column, entry: Scaled, warnings: list[str]) -> Scaled:
    """A column beside the sweep that has no unit. It stays `assumed` if it cannot be used."""
    unit = None
    if quantity == "temperature":
        unit = evident_temperature_unit(entry.values)
        warnings.append(
            f"The temperature in {column} has no unit and was taken to be in {unit.written}."
            if unit
            else f"The temperature in {column} has no unit, so it was not used. "
            "Add --units C or --units K."
        )
    elif quantity != "current" and not column.label.strange_unit:
        # Losses in a prefixed unit would spoil the correction for series resistance.
        largest = np.nanmax(entry.values, initial=0)
        doubtful = {"conductance": largest > 0.5, "frequency": largest < 20}
        unit = None if doubtful.get(quantity) else replace(entry.unit, assumed=True)
    return Scaled(unit.to_si(entry.values), unit) if unit else entry


def _unreadable(table: Table, column: Column) -> list[str]:
    if column.words is None:
        return []
    rows = np.flatnonzero(np.isnan(column.values) & (column.words != ""))
    if not len(rows):
        return []
    more = f", and {len(rows) - 1} more like it" if len(rows) > 1 else ""
    return [
        f'Left out as not a number: "{column.words[rows[0]][:40]}" in {column}, '
        f"line {table.lines[rows[0]]}{more}."
    ]


def _flags(table: Table, rows: Rows) -> Mask | None:
    marks = []
    for column in table.columns:
        if not words.FLAG.search(column.label.name) or column.label.unit:
            continue
        if column.words is not None:
            true = [word for word in set(column.words) if word.strip().lower() in _TRUE]
            marks.append(np.isin(column.words[rows], true))
        elif np.isin(column.values, (0, 1)).all() and not column.values.all():
            marks.append(column.values[rows] == 1)
    return np.any(marks, axis=0) if marks else None


def _without_process_heat(conditions: Conditions, found: Findings) -> Conditions:
    """A lone, hot temperature that is mentioned in passing is more often a furnace's."""
    entries = conditions.get("temperature")
    if not entries or entries[0].rank != HOT_IN_PASSING or "temperature" in found.arrays:
        return conditions
    found.warnings.append(
        f'The temperature in "{entries[0].text}" may be a process\'s, and was not used. '
        "If it is the sample's, add --temperature."
    )
    return {quantity: one for quantity, one in conditions.items() if quantity != "temperature"}


def _add_conditions(
    found: Findings, kind: str, conditions: Conditions, units: dict[str, Unit], path: str
) -> float | None:
    """Adds what the header states and no column holds. Returns the area, if it is among that."""
    named = temperature_in_name(Path(path).stem) if kind == "ivt" else None
    if named and all(entry.rank == HOT_IN_PASSING for entry in conditions.get("temperature", [])):
        conditions = conditions | {"temperature": [named]}
    if "temperature" in found.arrays and (found.arrays["temperature"] < 0).any():
        raise InputError(
            f"{found.place}: the temperature ({found.origins['temperature']}) goes below absolute "
            "zero. If it is in °C, add --units C."
        )
    area = None
    for quantity, entries in conditions.items():
        if quantity in found.arrays:
            continue
        first = entries[0]
        unit = first.unit or units.get(quantity)
        if len(entries) > 1:
            texts = ", ".join(dict.fromkeys(f'"{entry.text}"' for entry in entries[:2]))
            found.warnings.append(
                f"The header can be read as more than one {quantity} ({texts}), so none was used."
            )
        elif unit is None:
            remedy = "Give it with --area" if quantity == "area" else "Add --units C or --units K"
            doubt = f'{quantity} "{first.text}" has no unit'
            if kind == "ivt" and quantity == "temperature":
                raise InputError(
                    f"{found.place}: the {doubt}, and may be in kelvin or in °C. {remedy}."
                )
            found.warnings.append(f"The {doubt} and was not used. {remedy}.")
        elif (value := unit.to_si(first.value)) > 0:
            source = "file name" if first is named else "header"
            found.origins[quantity] = f'{source} "{first.text}", in {unit}'
            if quantity == "area":
                area = value
            else:
                found.arrays[quantity] = np.full(len(found.arrays["voltage"]), value)
    return area
