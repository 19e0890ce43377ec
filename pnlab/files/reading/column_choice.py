"""Which columns of a table make a sweep."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from pnlab.core.errors import InputError, suggest
from pnlab.core.notice import Notice
from pnlab.files.reading import heading_words as words
from pnlab.files.reading.column_guessing import Candidates, guess_columns, guess_kind
from pnlab.files.reading.column_ranking import best_of, pair_up
from pnlab.files.reading.impedance import PARTS, circuit_of, pair_among
from pnlab.files.reading.read_options import COLUMNS, ReadOptions, axes
from pnlab.files.reading.table import Column, DataTable
from pnlab.files.reading.unit_spellings import quantity_of

_HELD = 0.02  # a thermometer's current varies by less than this fraction


@dataclass(frozen=True)
class ColumnChoice:
    """The columns of one sweep, by quantity."""

    kind: str
    columns: dict[str, Column]
    warnings: list[Notice] = field(default_factory=list)

    @property
    def axes(self) -> tuple[str, str]:
        """The quantities swept and read. An impedance may stand in for a capacitance."""
        return _axes_among(self.kind, self.columns)

    @property
    def held(self) -> tuple[str, ...]:
        """The quantities that are held during a sweep, and may step between sweeps."""
        return ("current",) if self.kind == "thermometer" else ("temperature", "frequency")


def candidates(table: DataTable) -> Candidates:
    """The columns that hold readings, by quantity; those of no known quantity under ""."""
    found: Candidates = {}
    for column in table.columns:
        if column.label.reading and len(column.readings):
            quantity = _quantity_in_cells(column) if column.heading in ("t", "T") else ""
            quantity = quantity or column.label.quantity or _quantity_in_cells(column)
            found.setdefault(quantity, []).append(column)
    return found


def is_recognised(table: DataTable, options: ReadOptions) -> bool:
    """Whether the headings name both quantities of a sweep."""
    found = candidates(table)
    kinds = [options.kind] if options.kind else COLUMNS
    return any(set(_axes_among(kind, found)) <= set(found) for kind in kinds)


def _axes_among(kind: str, found: Collection[str]) -> tuple[str, str]:
    pair = pair_among(found) if kind == "cv" and "capacitance" not in found else None
    return ("voltage", pair[0]) if pair else axes(kind)


def choose(table: DataTable, options: ReadOptions) -> list[ColumnChoice]:
    """The columns of each sweep in the table: as asked, by their headings, or by their values."""
    found = candidates(table)
    if options.columns:
        return [_as_asked(table, options, found)]
    if table.mismatch:
        raise InputError(f"{table.origin}: {table.mismatch} Or give --columns and --units.")
    kind = options.kind or _kind(found, options) or guess_kind(table, found)
    swept, read = _axes_among(kind, found)
    if kind == "thermometer" and swept not in found:
        found[swept] = [c for c in found.pop("time", []) if c.heading == "t"]
    if found.get(swept) and found.get(read):
        pairs, warnings = pair_up(table, kind, found[swept], found[read]), list[Notice]()
    else:
        found, (swept, read) = _without_initials(found), axes(kind)
        pairs, warnings = guess_columns(table, kind, found, options)
    return [
        ColumnChoice(kind, _with_companions(kind, {swept: x, read: y}, found, len(pairs)), warnings)
        for x, y in pairs
    ]


def _quantity_in_cells(column: Column) -> str:
    if column.words is None:
        return ""
    suffixes = set(column.words[np.isfinite(column.values)])
    quantities = {quantity_of(word) for word in suffixes if word not in ("", "f", "k", "a")}
    quantities.discard(None)
    return str(quantities.pop()) if len(quantities) == 1 else ""


def _without_initials(found: Candidates) -> Candidates:
    """Where a quantity is missing, headings like "x" or "D2" are more likely names than symbols."""
    kept: Candidates = {}
    for quantity, columns in found.items():
        for column in columns:
            is_initial = len(column.label.name) == 1 and not column.label.unit
            is_minor = quantity in PARTS and quantity != "resistance" and is_initial
            kept.setdefault("" if is_minor else quantity, []).append(column)
    kept[""] = sorted(kept.get("", []), key=lambda column: column.number)
    return kept


def _kind(found: Candidates, options: ReadOptions) -> str | None:
    known = {*found, *options.units}
    pair = pair_among(known)
    if "capacitance" in known or (pair and ("phase" in pair or "current" not in known)):
        return "cv"
    is_held = not any(column.varies(_HELD) for column in found.get("current", []))
    if "temperature" in known and is_held and not ("current" in options.units and "" in found):
        return "thermometer" if all(map(Column.varies, found.get("temperature", []))) else "iv"
    is_biased = not any(map(Column.varies, found.get("voltage", [])))
    if {"time", "current"} <= known and is_biased and "" not in found:
        return "it"
    return "iv" if "current" in known else None


def _as_asked(table: DataTable, options: ReadOptions, found: Candidates) -> ColumnChoice:
    named = [find_column(table, name) for name in options.columns]
    if len({column.number for column in named}) < len(named):
        raise InputError(f"{table.origin}: --columns names one column twice.")
    others = {q: [c for c in columns if c not in named] for q, columns in found.items()}
    if options.kind in (None, "cv") and (choice := _impedance_as_asked(named, options, others)):
        return choice
    kind = options.kind
    if kind is None:
        own = {q: kept for q, all_ in found.items() if (kept := [c for c in all_ if c in named])}
        kind = "ivt" if len(named) == 3 else _kind(own, options) or guess_kind(table, {"": named})
    quantities = COLUMNS[kind]
    if len(named) == 2:
        quantities = axes(kind)
    elif len(named) == 3 and kind in ("iv", "cv"):
        quantities = ("temperature", *quantities)
    if len(named) != len(quantities):
        raise InputError(
            f"{table.origin}: --columns needs {len(quantities)} columns here, in this order: "
            f"{', '.join(quantities)}."
        )
    by_label = {column.label.quantity: column for column in named}
    if set(by_label) == set(quantities) and not options.units:
        named = [by_label[quantity] for quantity in quantities]
    chosen = dict(zip(quantities, named, strict=True))
    sweeps = len(found.get(quantities[-1], []))
    warnings = [
        Notice("computed-column", f"The {q} was taken from {c}, which is computed.")
        for q, c in chosen.items()
        if c.label.computed
    ]
    return ColumnChoice(kind, _with_companions(kind, chosen, others, sweeps), warnings)


def _impedance_as_asked(
    named: list[Column], options: ReadOptions, others: Candidates
) -> ColumnChoice | None:
    """The choice of --columns V,Z,θ, or of a voltage and another pair that holds a capacitance."""
    parts = {column.label.quantity or "": column for column in named[1:]}
    if len(named) == 3 and "phase" in options.units:
        parts = {"admittance" if "conductance" in options.units else "impedance": named[1]}
        parts["phase"] = named[2]
    if not parts or not parts.keys() <= set(PARTS) or "capacitance" in options.units:
        return None
    chosen = _with_companions("cv", {"voltage": named[0], **parts}, others, 1)
    return ColumnChoice("cv", chosen) if pair_among(chosen) else None


def find_column(table: DataTable, name: str) -> Column:
    """The column that --columns calls `name`."""
    folded = words.fold(name)
    for describe in (
        lambda column: str(column.number).zfill(len(name)),
        lambda column: column.heading,
        lambda column: words.fold(column.heading),
        lambda column: words.fold(re.split(r"[(\[/,]", column.heading)[0].strip()),
        lambda column: column.label.name,
        lambda column: words.fold(column.caption),
    ):
        matches = [c for c in table.columns if name and describe(c) in (name, folded)]
        if len(matches) > 1:
            numbers = " and ".join(str(column.number) for column in matches[:5])
            raise InputError(
                f'{table.place}: columns {numbers} are all called "{name}". '
                "Give --columns by number."
            )
        if matches:
            return matches[0]
    headings = [column.heading for column in table.columns if column.heading]
    hint = suggest(name, headings) if headings and not name.isdecimal() else ""
    raise InputError(
        f'{table.place}: --columns: there is no column "{name}". {hint}'.strip()
        + f" The columns are numbered 1 to {len(table.columns)}."
    )


def _with_companions(
    kind: str, chosen: dict[str, Column], found: Candidates, sweeps: int
) -> dict[str, Column]:
    """Adds the temperature, frequency, time and loss that were logged beside the readings."""
    read = list(chosen.values())[-1]
    companions = {}
    of_a_capacitance = ("frequency", *PARTS) if kind == "cv" else ()
    for quantity in ("temperature", "time", "current", "voltage", *of_a_capacitance):
        columns = found.get(quantity, [])
        if quantity in chosen or not columns:
            continue
        if quantity == "resistance":
            columns = [c for c in columns if circuit_of(c) == circuit_of(read)] or columns
        peers = found.get(list(chosen)[-1], [])
        if len(columns) == sweeps == len(peers) > 1 and read in peers:
            companions[quantity] = columns[peers.index(read)]
        elif len(columns) < sweeps or sweeps <= 1 or quantity == "temperature":
            companions[quantity] = best_of(columns)[0]
        else:
            companions[quantity] = min(columns, key=lambda c: abs(c.number - read.number - 0.1))
    return chosen | companions
