"""Deciding among several columns of one quantity."""

import re
from collections.abc import Sequence

import numpy as np

from pnlab.core.arrays import without_overflow
from pnlab.core.errors import InputError
from pnlab.files.reading import heading_words as words
from pnlab.files.reading.column_guessing import readings, varies
from pnlab.files.reading.header_conditions import stated
from pnlab.files.reading.read_options import axes
from pnlab.files.reading.table import Column, Table

_HIGH_VOLTAGE = 50.0


def pair_up(
    table: Table, kind: str, swept: list[Column], read: list[Column]
) -> list[tuple[Column, Column]]:
    """The swept and the read column of each sweep. Refuses where rivals are equal."""
    if len(swept) == len(read) == 1:
        return [(swept[0], read[0])]
    moving = [column for column in swept if varies(column)] or swept
    is_biased = any(abs(readings(c)).max() > 1e-3 for c in swept if c not in moving)
    answering = [column for column in read if varies(column)] or read
    xs, ys = best_of(moving), best_of(answering)
    if len(moving) == len(answering) and min(c.label.rank for c in moving + answering) >= 0:
        xs, ys = (moving, answering) if _alternate(moving, answering) else (xs, ys)
    if len(xs) == len(ys) > 1 and _alternate(xs, ys):
        pairs = list(zip(xs, ys, strict=True))
        return pairs[:1] if _mirrored(*ys[:2]) and _mirrored(*xs[:2]) else pairs
    if len(xs) > 1 and all(_agree(xs[0], other, 0.002) for other in xs[1:]):
        xs = xs[:1]
    if len(xs) == 1:
        x = _steadiest(xs[0], moving) if kind != "thermometer" else xs[0]
        if len(ys) == 1:
            return [(x, ys[0])]
        if all(_mirrored(ys[0], y) or _is_copy(ys[0], y) for y in ys[1:]):
            return [(x, next((y for y in ys if _terminal(y) == _terminal(x)), ys[0]))]
        are_terminals = table.in_si or words.ANALYSER_NAME.fullmatch(ys[0].heading.lower())
        has_rival = any(c.label.rank >= 0 and not _agree(x, c, 0.002) for c in moving)
        if not (is_biased or are_terminals or has_rival):
            return [(x, y) for y in ys]
    elif len(ys) == 1 and all(stated("temperature", [x.heading, x.caption]) for x in xs):
        return [(x, ys[0]) for x in xs]
    x_name, y_name = axes(kind)
    raise InputError(
        f"{table.place}: it is not clear which columns to take. The {x_name} may be "
        f"{_either(moving)}, and the {y_name} {_either(ys)}. Choose with --columns, "
        f"like --columns {_option(xs[0], table)},{_option(ys[0], table)}."
    )


def best_of(columns: list[Column]) -> list[Column]:
    if len(columns) == 1:
        return columns
    # "i" and "ID" are as often an index or a device's number.
    columns = [c for c in columns if not _is_numbering(c)] or columns
    top = max(column.label.rank for column in columns)
    return [column for column in columns if column.label.rank == top]


def _is_numbering(column: Column) -> bool:
    is_bare = column.label.name in ("i", "j", "id", "t") and not column.label.unit
    return is_bare and not (readings(column) % 1).any()


def _steadiest(best: Column, voltages: list[Column]) -> Column:
    """A high-voltage supply holds its set point better than it reads it back."""
    for column in voltages:
        is_set = words.SET_POINT.search(column.label.name)
        if is_set and abs(readings(best)).max() > _HIGH_VOLTAGE and _agree(best, column, 0.01):
            return column
    return best


def _alternate(xs: list[Column], ys: list[Column]) -> bool:
    """Whether the columns come in pairs, side by side or with matching names."""
    spans = [sorted((x.number, y.number)) for x, y in zip(xs, ys, strict=True)]
    if all(spans[i][1] < spans[i + 1][0] for i in range(len(spans) - 1)):
        return True
    return all(_terminal(x) == _terminal(y) for x, y in zip(xs, ys, strict=True))


def _terminal(column: Column) -> str:
    """What is left of "VN", "IN" or "AnodeI" without the quantity."""
    name = re.split(r"[(\[](?!\d)", words.fold(column.heading))[0].strip()
    return re.sub(r"voltage|current|^[viu]|[vi]$", "", name).strip("_ ")


def _scaled(column: Column) -> np.ndarray:
    unit = column.label.unit
    values = without_overflow(column.values)
    return unit.to_si(values) if unit else values


def _gap(first: np.ndarray, second: np.ndarray) -> float:
    """The largest difference, as a fraction of the largest value."""
    both = ~np.isnan(first + second)
    size = abs(first[both]).max(initial=0)
    return float(abs(first - second)[both].max() / size) if size else np.inf


def _agree(first: Column, second: Column, tolerance: float) -> bool:
    return _gap(_scaled(first), _scaled(second)) <= tolerance


def _mirrored(first: Column, second: Column) -> bool:
    """The same current, flowing in at one terminal and out at the other."""
    return _gap(_scaled(first), -_scaled(second)) < 0.05


def _is_copy(first: Column, second: Column) -> bool:
    """The same readings in another unit."""
    return first.label.unit != second.label.unit and _agree(first, second, 0.002)


def _either(columns: Sequence[Column]) -> str:
    return " or ".join(map(str, columns[:6]))


def _option(column: Column, table: Table) -> str:
    is_unique = sum(other.heading == column.heading for other in table.columns) == 1
    return column.heading if is_unique and column.heading.isidentifier() else str(column.number)
