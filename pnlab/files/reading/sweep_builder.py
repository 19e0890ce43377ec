"""From a file's tables to its sweeps."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from pnlab.core.arrays import Array, Mask, without_overflow
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.sweep import Sweep
from pnlab.core.units import ZERO_CELSIUS
from pnlab.files.reading import heading_words as words
from pnlab.files.reading.column_choice import ColumnChoice, choose, is_recognised
from pnlab.files.reading.column_units import evident_temperature_unit, scale_columns
from pnlab.files.reading.derived_columns import with_derived_columns
from pnlab.files.reading.header_conditions import (
    HOT_IN_PASSING,
    Conditions,
    conditions_in,
    temperature_in_name,
)
from pnlab.files.reading.impedance import capacitance_and_loss
from pnlab.files.reading.read_options import ReadOptions
from pnlab.files.reading.skipped_rows import left_out, text_cells
from pnlab.files.reading.sweep_splitting import by_block, by_level, by_pass
from pnlab.files.reading.table import DataTable, Rows, SweepDraft
from pnlab.files.reading.unit_spellings import SI, Unit

# Levels further apart than this fraction belong to different sweeps.
LEVEL_GAPS = {"temperature": 0.002, "frequency": 0.01, "current": 0.2}
_FLICKER = {"temperature": 0.01}  # a room's thermometer wanders by a few kelvin
_TRUE = ("t", "true", "yes", "y", "1")


def build_sweeps(tables: list[DataTable], options: ReadOptions, path: str) -> list[Sweep]:
    """The sweeps of the tables whose headings are known, or else of those like the longest."""
    tables = [_derived(table, options, alone=len(tables) == 1) for table in tables]
    longest = max(tables, key=lambda table: len(table.lines))
    wanted = [t for t in tables if len(tables) == 1 or is_recognised(t, options)]
    if not wanted or (options.columns and longest not in wanted):
        layouts = {t: [(c.heading, c.words is None) for c in t.columns] for t in tables}
        wanted = [table for table in tables if layouts[table] == layouts[longest]]
    found: list[tuple[DataTable, Sweep]] = []
    failures: dict[DataTable, InputError] = {}
    inherited: dict[str, Conditions] = {table.sheet: {} for table in wanted}
    for table in wanted:
        try:
            if not (sweeps := list(_sweeps(table, options, path, inherited[table.sheet]))):
                raise InputError(f"{table.place}: no row has both readings.")
            found += [(table, sweep) for sweep in sweeps]
        except InputError as error:
            if table is longest:
                raise
            failures[table] = error
    if not found:
        raise next(iter(failures.values()))
    reasons = [f"A table of {len(t.lines)} rows was left out. {e}" for t, e in failures.items()]
    reasons += [
        f"A table of {len(table.lines)} rows was left out ({table.place} to {table.lines[-1]}): "
        "its headings name no such sweep. --columns can choose it."
        for table in tables
        if table not in wanted and not _is_settings(table, wanted)
    ]
    skipped = tuple(Notice("table-skipped", reason) for reason in reasons)
    return [
        replace(sweep, name=name, warnings=sweep.warnings + skipped)
        for (_, sweep), name in zip(found, _unique_names(found), strict=True)
    ]


def _derived(table: DataTable, options: ReadOptions, *, alone: bool) -> DataTable:
    try:
        return with_derived_columns(table, options)
    except InputError:
        if alone:
            raise
        return table


def _is_settings(table: DataTable, read: list[DataTable]) -> bool:
    """Whether its rows are named values, above some readings or on a sheet of their own."""
    names = table.columns[0].words
    starts = [other.lines[0] for other in read if other.sheet == table.sheet]
    is_above = table.lines[0] < max(starts, default=np.inf)
    return is_above and names is not None and names[0][:1].isalpha() and names[0] != names[-1]


def _unique_names(found: list[tuple[DataTable, Sweep]]) -> list[str]:
    has_sheets = len({table.sheet for table, _ in found}) > 1
    names = [", ".join(filter(None, [t.sheet * has_sheets, sweep.name])) for t, sweep in found]
    counts = Counter([*names, ""] if len(names) > 1 else names)
    return [x if counts[x] == 1 else f"{x} sweep {n}".strip() for n, x in enumerate(names, 1)]


def _sweeps(
    table: DataTable, options: ReadOptions, path: str, inherited: Conditions
) -> Iterator[Sweep]:
    """One table's sweeps. `inherited` holds what the file said further up, and is updated."""
    choices, above, parts = choose(table, options), dict(inherited), []
    unread = np.ones(len(table.lines), bool)
    for choice in choices:
        whole = scale_columns(table, choice, options)
        x, y = (choice.columns[quantity] for quantity in choice.axes)
        texts = [text for c in (x, y) for text in (c.caption * (len(choices) > 1), c.heading)]
        own = {q: found for t in texts for q, found in conditions_in([t], choice.kind).items()}
        # A failed reading counts as present.
        present = ~(np.isnan(x.values) | np.isnan(y.values))
        unread &= ~present
        blocks = by_block(table, whole.arrays[choice.axes[0]], choice.kind, above)
        for block in blocks:
            inherited.update(block.conditions)
            rows = np.flatnonzero(present[block.rows]) + block.rows.start
            for part, name in _split(table, choice, whole, rows) if len(rows) else ():
                names = [block.title if len(blocks) > 1 else "", _group_name(choice, choices), name]
                parts.append(
                    (choice, whole, part, ", ".join(filter(None, names)), block.conditions | own)
                )
    warnings = table.warnings + _unread_rows(table, choices, unread)
    headers = [c["temperature"][0] for *_, c in parts if c.get("temperature")]
    units = {"frequency": Unit("Hz", assumed=True), **options.units}
    if evident := evident_temperature_unit(np.array([e.value for e in headers if not e.unit])):
        units.setdefault("temperature", evident)
    is_series = options.kind == "ivt" or len({entry.value for entry in headers}) > 1
    for choice, whole, rows, name, stated in parts:
        draft = _without_gaps(whole.part(rows), choice)
        conditions = stated if is_series or above else _without_process_heat(stated, draft)
        area, circuit = _add_conditions(draft, choice.kind, conditions, units, path), "parallel"
        if choice.kind == "cv":
            circuit = capacitance_and_loss(draft, choice.columns, table.header)
        flagged = flagged_rows(table, rows)
        yield draft.sweep(
            warnings, path=path, name=name, area=area, circuit=circuit, flagged=flagged
        )


def _split(
    table: DataTable, choice: ColumnChoice, whole: SweepDraft, rows: Rows
) -> list[tuple[Rows, str]]:
    swept = whole.arrays[choice.axes[0]]
    levels = [quantity for quantity in choice.held if quantity in choice.columns]
    taken = [choice.columns[quantity] for quantity in (*choice.axes, *levels)]
    parts = by_pass(rows, swept, [c for c in table.columns if c not in taken], table.in_si)
    for quantity in levels:
        unit, divided = SI[quantity] if quantity in whole.arrays else "", []
        level = (
            whole.arrays[quantity] if unit else without_overflow(choice.columns[quantity].values)
        )
        # A temperature with no unit may be in °C.
        values = level + ZERO_CELSIUS * (quantity == "temperature" and not unit)
        for part, name in parts:
            groups = by_level(part, values, swept, LEVEL_GAPS[quantity], _FLICKER.get(quantity, 0))
            for group in groups:
                value = f"{_median(level[group]):.6g} {unit}" if len(groups) > 1 else ""
                divided.append((group, f"{name} {value}".strip()))
        parts = divided
    return parts


def _median(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def _group_name(choice: ColumnChoice, choices: list[ColumnChoice]) -> str:
    if len(choices) == 1:
        return ""
    for quantity in reversed(choice.axes):
        for part in ("caption", "heading"):
            if len({getattr(c.columns[quantity], part) for c in choices}) == len(choices):
                return " ".join(getattr(choice.columns[quantity], part).split())
    return "columns " + " and ".join(str(choice.columns[q].number) for q in choice.axes)


def _without_gaps(draft: SweepDraft, choice: ColumnChoice) -> SweepDraft:
    """A quantity that is held gets its median in empty cells. An empty column is left out."""
    for quantity in draft.arrays.keys() - choice.axes:
        if (gaps := np.isnan(values := draft.arrays[quantity])).all():
            del draft.arrays[quantity], draft.origins[quantity]
        elif quantity in choice.held and gaps.any():
            values[gaps] = _median(values)
    return draft


def _unread_rows(table: DataTable, choices: list[ColumnChoice], unread: Mask) -> list[Notice]:
    """Warnings about cells that are no numbers, and about other rows that no sweep took."""
    warnings = []
    for column in dict.fromkeys(c.columns[quantity] for c in choices for quantity in c.axes):
        warnings += text_cells(table, column)
        unread[column.text_rows] = False
    rows = np.flatnonzero(unread)
    if len(rows := rows[~np.isnan([c.values[rows] for c in table.columns]).all(axis=0)]):
        warnings.append(
            left_out(f"for lack of a {' or '.join(choices[0].axes)}", table.lines[rows])
        )
    return warnings


def flagged_rows(table: DataTable, rows: Rows) -> Mask | None:
    """Which of the rows a column of status or compliance marks. None if there is no such column."""
    marks = []
    for column in table.columns:
        if words.STATUS.search(column.label.name) and column.words is not None:
            # A run's data.csv has "ok" or the names of faults.
            is_ours = column.heading == "flags"
            texts = [
                x for x in set(column.words.tolist()) if x.strip(' "').lower() not in ("", "ok")
            ]
            faults = [word for word in texts if is_ours or words.FLAG.search(word.lower())]
            marks += [np.isin(column.words[rows], faults)] if faults or is_ours else []
        if not words.FLAG.search(column.label.name) or column.label.unit:
            continue
        if column.words is not None:
            true = [word for word in set(column.words) if word.strip().lower() in _TRUE]
            marks.append(np.isin(column.words[rows], true))
        elif np.isin(column.values, (0, 1)).all() and not column.values.all():
            marks.append(column.values[rows] == 1)
    return np.any(marks, axis=0) if marks else None


def _without_process_heat(conditions: Conditions, draft: SweepDraft) -> Conditions:
    """A lone, hot temperature that is mentioned in passing is more often a furnace's."""
    entries = conditions.get("temperature")
    if not entries or entries[0].rank != HOT_IN_PASSING or "temperature" in draft.arrays:
        return conditions
    doubt = f'The temperature in "{entries[0].text}" may be a process\'s, and was not used.'
    remedy = "If it is the sample's, add --temperature."
    draft.warn("header-value-unused", f"{doubt} {remedy}")
    return {quantity: one for quantity, one in conditions.items() if quantity != "temperature"}


def _add_conditions(
    draft: SweepDraft, kind: str, conditions: Conditions, units: dict[str, Unit], path: str
) -> float | None:
    """Adds what the header states and no column holds. Returns the area, if it is among that."""
    named = temperature_in_name(Path(path).stem) if kind == "ivt" else None
    if named and all(entry.rank == HOT_IN_PASSING for entry in conditions.get("temperature", [])):
        conditions = conditions | {"temperature": [named]}
    if "temperature" in draft.arrays and (draft.arrays["temperature"] < 0).any():
        raise InputError(
            f"{draft.place}: the temperature ({draft.origins['temperature']}) goes below absolute "
            "zero. If it is in °C, add --units C."
        )
    for quantity, (first, *others) in conditions.items():
        unit = first.unit or units.get(quantity)
        if quantity in draft.arrays:
            continue
        if others:
            texts = ", ".join(dict.fromkeys(f'"{entry.text}"' for entry in (first, others[0])))
            doubt = f"The header can be read as more than one {quantity} ({texts})"
            draft.warn("header-value-unused", f"{doubt}, so none was used.")
        elif unit is None:
            remedy = "Give it with --area" if quantity == "area" else "Add --units C or --units K"
            doubt = f'{quantity} "{first.text}" has no unit'
            if kind == "ivt" and quantity == "temperature":
                raise InputError(f"{draft.place}: the {doubt}, and may be in K or °C. {remedy}.")
            draft.warn("header-value-unused", f"The {doubt} and was not used. {remedy}.")
        elif (value := unit.to_si(first.value)) > 0:
            source = f'{"file name" if first is named else "header"} "{first.text}", in {unit}'
            draft.put(quantity, np.full(len(next(iter(draft.arrays.values()))), value), source)
    return float(draft.arrays.pop("area")[0]) if "area" in draft.arrays else None
