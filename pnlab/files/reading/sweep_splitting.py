"""Dividing a table's rows among the sweeps that it holds."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pnlab.core.arrays import Array
from pnlab.files.reading.table import Column, Rows, Table

_FEWEST_POINTS = 3


class Span(NamedTuple):
    """The ground that some rows of a sweep cover."""

    points: int
    first: float
    last: float
    low: float
    high: float
    longest_step: float

    def then(self, after: "Span") -> "Span":
        if not (self.points and after.points):
            return self if self.points else after
        step = max(self.longest_step, abs(after.first - self.last), after.longest_step)
        low, high = min(self.low, after.low), max(self.high, after.high)
        return Span(self.points + after.points, self.first, after.last, low, high, step)

    def starts_again(self, before: "Span", *, titled: bool) -> bool:
        """Whether these rows are a new sweep, and not more of the one `before` the gap."""
        if min(before.points, self.points) < _FEWEST_POINTS:
            return False
        shared = min(before.high, self.high) - max(before.low, self.low)
        if shared < 0.5 * min(before.high - before.low, self.high - self.low) or not shared > 0:
            return False
        return titled or abs(self.first - before.last) > 1.5 * before.longest_step


def spans_of(swept: Array, starts: list[int]) -> list[Span]:
    """The span of each section, given the rows on which they start."""
    gaps = np.flatnonzero(np.isnan(swept))
    edges = np.array([*starts, len(swept)])
    edges -= gaps.searchsorted(edges)
    values = np.delete(swept, gaps) if len(gaps) else swept
    points = np.diff(edges)
    first, last = edges[:-1][points > 0], edges[1:][points > 0] - 1
    steps = np.zeros(len(values))
    np.abs(np.subtract(values[1:], values[:-1], out=steps[1:]), out=steps[1:])
    steps[first] = 0
    figures = np.zeros((5, len(starts)))
    figures[:, points > 0] = [
        values[first],
        values[last],
        np.minimum.reduceat(values, first),
        np.maximum.reduceat(values, first),
        np.maximum.reduceat(steps, first),
    ]
    return list(map(Span, points.tolist(), *figures.tolist()))


def by_level(rows: Rows, level: Array, swept: Array, gap: float) -> list[Rows]:
    """Rows grouped by a temperature or frequency, in order of first appearance.

    Levels closer than the fraction `gap` are one. Nothing is split if the level only drifts
    during one sweep.
    """
    values = level[rows]
    known = ~np.isnan(values)
    if not known.any() or np.ptp(values[known]) <= gap * abs(values[known]).min():
        return [rows]
    # A level that is written once holds until the next.
    values = values[np.maximum.accumulate(np.where(known, np.arange(len(rows)), known.argmax()))]
    distinct = np.unique(values)
    edges = distinct[1:][np.diff(distinct) > gap * abs(distinct[1:])]
    groups = _grouped(rows, np.searchsorted(edges, values, side="right"))
    return groups if _are_sweeps(groups, swept) else [rows]


def by_pass(rows: Rows, swept: Array, table: Table, taken: list[Column]) -> list[tuple[Rows, str]]:
    """Rows cut where the sweep starts again and another column, such as a device's name, steps."""
    others = [column for column in table.columns if column not in taken]
    if not (others or table.in_si):
        return [(rows, "")]
    steps = np.diff(swept[rows])
    if (steps >= 0).all() or (steps <= 0).all():
        return [(rows, "")]
    span = np.nanmax(swept[rows], initial=-np.inf) - np.nanmin(swept[rows], initial=np.inf)
    for column in others:
        keys = column.values[rows] if column.words is None else column.words[rows]
        if column.words is None and np.isnan(keys).any():
            continue
        cuts = np.flatnonzero(keys[1:] != keys[:-1]) + 1
        if not 0 < len(cuts) < len(rows) / _FEWEST_POINTS:
            continue
        is_back_at_start = abs(swept[rows[cuts]] - swept[rows[0]]) < span / 1000
        if ((abs(steps[cuts - 1]) > span / 3) | is_back_at_start).all():
            groups = np.split(rows, cuts)
            if _are_sweeps(groups, swept):
                names = [f"{key:g}" if column.words is None else key for key in keys[[0, *cuts]]]
                named = [f"{column.heading} {name.strip()}".strip() for name in names]
                return list(zip(groups, named, strict=True))
    groups = np.split(rows, np.flatnonzero(abs(steps) > 0.9 * span) + 1)
    if table.in_si and _are_sweeps(groups, swept):
        return [(group, "") for group in groups]
    return [(rows, "")]


def _grouped(rows: Rows, keys: Rows) -> list[Rows]:
    order = np.argsort(keys, kind="stable")
    groups = np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1)
    return sorted(groups, key=lambda group: group[0])


def _are_sweeps(groups: list[Rows], swept: Array) -> bool:
    """Whether most groups have several points and go over the same ground."""
    if len(groups) < 2 or 2 * sum(len(g) >= _FEWEST_POINTS for g in groups) <= len(groups):
        return False
    ranges = [(np.fmin.reduce(swept[group]), np.fmax.reduce(swept[group])) for group in groups]
    overlaps = sum(min(a[1], b[1]) > max(a[0], b[0]) for a, b in pairwise(ranges))
    return bool(2 * overlaps >= len(groups) - 1)
