"""Parsing many rows of one shape at once, with NumPy or, in a long file, pandas."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pnlab.core.arrays import Array
from pnlab.files.reading.cells import Cell, is_summary
from pnlab.files.reading.dialect import COMMENT_MARKS, SPACES, Dialect
from pnlab.files.reading.table import Rows
from pnlab.files.reading.text_encoding import Lines, PackedLines

_SMALLEST_CHUNK, _FIRST_CHUNK, _LARGEST_CHUNK = 16, 2048, 131_072
# A column with more different texts than this, among so many rows, holds time stamps.
_MOST_LABELS, _SAMPLED_ROWS = 200, 250
# By the first byte of a line.
_IS_BLANK, _IS_COMMENT = (np.isin(range(256), [*map(ord, x)]) for x in ("\r\n", COMMENT_MARKS))
_MAY_GROUP = re.compile(r"\.\d{3}(?!\d)")
_NAN = re.compile(rb"(?:nan|NaN|NAN)\b")


class RowRun(NamedTuple):
    """Some rows, by column, and the index of each one's line."""

    lines: Rows
    columns: Sequence[Array]
    words: Mapping[int, Sequence[str] | np.ndarray]

    def part(self, rows: Any) -> "RowRun":
        words = {index: np.asarray(texts)[rows] for index, texts in self.words.items()}
        return RowRun(self.lines[rows], [column[rows] for column in self.columns], words)


class BulkParser:
    """Parses chunks of lines ahead. A chunk that has an unusual cell is tried again, smaller."""

    def __init__(self, lines: Lines, dialect: Dialect) -> None:
        self._lines, self._dialect = lines, dialect
        self._size, self._end = _FIRST_CHUNK, 0
        self._runs: dict[int, RowRun] = {}

    def rows_from(self, index: int, cells: list[Cell]) -> RowRun:
        """The row `cells` on the line `index`, with the plain rows that directly follow it."""
        while index >= self._end:
            self._parse_chunk(index, cells)
        if run := self._runs.pop(index, None):
            return run
        words = {i: [cell.word] for i, cell in enumerate(cells) if cell.word}
        return RowRun(np.array([index]), list(np.array([[cell.value] for cell in cells])), words)

    def _parse_chunk(self, start: int, first: list[Cell]) -> None:
        run, stop = None, min(start + self._size, len(self._lines))
        with suppress(ValueError):  # a cell is no plain number
            if isinstance(self._lines, PackedLines) and stop - start >= _FIRST_CHUNK:
                run = _by_pandas(self._lines, start, stop, first, self._dialect)
            else:
                run = _by_numpy(self._lines[start:stop], start, first, self._dialect)
        run = run and _plain_rows(run, first, self._dialect)
        if run or stop - start <= _SMALLEST_CHUNK:
            self._end = stop
        if not run:
            self._size = max((stop - start) // 4, _SMALLEST_CHUNK)
            return
        self._size = min(self._size * 2, _LARGEST_CHUNK)
        # A blank line after each row is no gap.
        steps = np.diff(run.lines)
        is_spaced = steps.min(initial=2) > 1 and _are_blank(self._lines, run.lines[:-1] + 1)
        edges = [0, *(np.flatnonzero(steps > 1 + is_spaced) + 1).tolist(), len(run.lines)]
        parts = (run.part(rows) for rows in map(slice, edges, edges[1:]))
        self._runs = {int(part.lines[0]): part for part in parts if len(part.lines)}


def _are_blank(lines: Lines, indices: Rows) -> bool:
    if isinstance(lines, PackedLines):
        return bool(_IS_BLANK.take(lines.bytes[lines.edges[indices]]).all())
    return not any(lines[index] for index in indices.tolist())


def _plain_rows(run: RowRun, first: list[Cell], dialect: Dialect) -> RowRun | None:
    """The rows that have enough numbers, with text columns as words. None if these hold numbers."""
    if len(run.columns) != len(first) or len(run.columns[0]) != len(run.lines):
        return None
    columns = list(run.columns)
    words = {index: column for index, column in enumerate(columns) if column.dtype == object}
    for index, texts in list(words.items()):
        columns[index] = np.broadcast_to(math.nan, len(texts))
        if not _stays_text(texts) or (not first[index].word and "".join(words.pop(index)).strip()):
            return None
    # Between spaces, a missing cell moves the others to the wrong columns.
    fewest = len(first) - len(words) if dialect.separator == SPACES else 2
    is_row = sum((~np.isnan(column) for column in columns), np.uint16(0)) >= fewest
    return RowRun(run.lines, columns, words).part(slice(None) if np.all(is_row) else is_row)


def _stays_text(texts: np.ndarray) -> bool:
    """Whether none of a text column's cells is a number, a comment or a word like "Total"."""
    distinct = set(texts.tolist() if texts.strides[0] else texts[:1])  # one text may stand for all
    if len(distinct) > _MOST_LABELS:
        return True
    rows = [Dialect("\x1f").parse(text) for text in distinct]  # a separator that is in no cell
    return all(cells and not cells[0].is_number and not is_summary(cells) for cells in rows)


def _by_numpy(lines: Lines, start: int, first: list[Cell], dialect: Dialect) -> RowRun | None:
    kept = [i for i, line in enumerate(lines) if line and line[0] not in COMMENT_MARKS]
    if not (rows := [lines[index] for index in kept]):
        return None
    if dialect.decimal == ",":
        if dialect.separator[0] == "," or _MAY_GROUP.search(text := "\n".join(rows)):
            return None
        rows = text.replace(",", ".").split("\n")
    fields = [(str(i), float if cell.is_number else object) for i, cell in enumerate(first)]
    separator = dialect.separator[0].strip(SPACES) or None
    table = np.loadtxt(rows, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1)
    # "nan" marks a failed reading.
    columns = [np.fmin(table[i], math.inf) if kind is float else table[i] for i, kind in fields]
    return RowRun(np.add(kept, start), columns, {})


def _stamp_columns(lines: Lines, start: int, first: list[Cell], dialect: Dialect) -> list[int]:
    sample = map(dialect.split, lines[start : start + _SAMPLED_ROWS])
    columns = enumerate(zip(*(row for row in sample if len(row) == len(first)), strict=True))
    return [i for i, texts in columns if first[i].is_text and len(set(texts)) > _MOST_LABELS]


def _by_pandas(
    lines: PackedLines, start: int, stop: int, first: list[Cell], dialect: Dialect
) -> RowRun:
    import pandas as pd

    edges = lines.edges[start : stop + 1]
    leading = lines.bytes.take(edges[:-1], mode="clip")
    is_note = _IS_COMMENT.take(leading) | ((leading >= ord("A")) & (not first[0].is_text))
    cuts = np.flatnonzero(is_note)
    spans = map(slice, edges[np.append(0, cuts + 1)], edges[np.append(cuts, -1)])
    content = b"".join(lines.bytes[span].data for span in spans)
    types: dict[int, Any] = {i: object if cell.is_text else float for i, cell in enumerate(first)}
    # A string for each time stamp would double the time, so the first stands for them all.
    stamps = _stamp_columns(lines, start, first, dialect) if object in types.values() else []
    frame = pd.read_csv(
        io.BytesIO(_NAN.sub(b"inf", content) if b"a" in content or b"N" in content else content),
        sep=r"\s+" if dialect.separator == SPACES else dialect.separator[0],
        decimal=dialect.decimal,
        header=None,
        dtype=types | dict.fromkeys(stamps, "S1"),
        low_memory=False,
        keep_default_na=False,
        na_values={i: [""] for i, cell in enumerate(first) if not cell.is_text},  # type: ignore[misc]
    )
    columns = [frame[index].to_numpy() for index in frame]
    for index in stamps:
        columns[index] = np.broadcast_to(np.array(first[index].word, object), len(frame))
    return RowRun(np.flatnonzero(~is_note & ~_IS_BLANK.take(leading)) + start, columns, {})
