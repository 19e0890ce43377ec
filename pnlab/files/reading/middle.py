"""The middle of a long file: its rows by pandas, and the few other lines as text."""

import io
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pnlab.core.arrays import Mask
from pnlab.files.reading.bulk_rows import MOST_TEXTS, Run, has_units, stays_text
from pnlab.files.reading.cells import Cell
from pnlab.files.reading.dialect import SPACES, Dialect
from pnlab.files.reading.table import Rows

if TYPE_CHECKING:
    from pandas import DataFrame

# From here on, pandas repays the time that it takes to import.
LONG_FILE_BYTES = 4_000_000
_END_BYTES = 40_000
# A cell that pandas cannot read costs one piece, and not the whole file.
_PIECE_BYTES = 8_000_000
_FAILED, _EMPTY = ["nan", "NaN", "+NAN"], [""]


class Middle(NamedTuple):
    """The undecoded middle of a long file, which belongs before the line of this index."""

    before: int
    content: memoryview
    only_rows: bool = False
    """The ends were rewritten, so the middle's other lines cannot be read as they stand."""


class IrregularError(Exception):
    """The middle of a long file is not more of one table, so it must be read line by line."""


def cut_middle(content: bytes) -> tuple[bytes, Middle] | None:
    """A long file's two ends, joined, and what lies between them."""
    if len(content) < LONG_FILE_BYTES or b"\0" in content[:_END_BYTES]:
        return None
    start = content.find(b"\n", _END_BYTES) + 1
    stop = content.rfind(b"\n", 0, -_END_BYTES) + 1
    if not 0 < start < stop:
        return None
    index = len(content[:start].replace(b"\r\r\n", b"\n").splitlines())
    return content[:start] + content[stop:], Middle(index, memoryview(content)[start:stop])


def parts_of(middle: Middle, rows: list[list[Cell]], dialect: Dialect) -> Iterator[Run | list[str]]:
    """The middle in order, as runs of rows like the sample `rows` and as other lines."""
    parser = _Parser(rows, dialect)
    rest = middle.content
    while rest:
        ends = np.flatnonzero(np.frombuffer(rest[:_PIECE_BYTES], np.uint8) == ord("\n")) + 1
        if not len(ends):
            raise IrregularError
        for part in _parts_of_piece(rest[: ends[-1]], np.append(0, ends), parser):
            if middle.only_rows and not isinstance(part, Run) and any(part):
                raise IrregularError
            yield part
        rest = rest[ends[-1] :]


def _parts_of_piece(piece: memoryview, edges: Rows, parser: "_Parser") -> Iterator[Run | list[str]]:
    first = np.frombuffer(piece, np.uint8)[edges[:-1]]
    is_row = parser.starts_a_row(first, edges)
    is_blank = (first == ord("\n")) | (first == ord("\r"))
    # pandas skips blank lines itself.
    cuts = np.flatnonzero(~(is_row | is_blank))
    kept = zip(edges[np.append(0, cuts + 1)], edges[np.append(cuts, -1)], strict=True)
    lines = np.flatnonzero(is_row)
    run = parser.parse(b"".join(piece[start:stop] for start, stop in kept), len(lines))
    if run is None:
        yield _text(piece)
        return
    is_other = ~is_row
    # A blank line after each row is no gap.
    is_other[1:-2] &= ~(is_row[:-3] & is_blank[1:-2] & is_row[2:-1] & is_blank[3:])
    others = np.flatnonzero(is_other).tolist()
    row = line = 0
    for other, stop in zip([*others, None], [*lines.searchsorted(others), len(lines)], strict=True):
        if stop > row:
            yield run.part(row, stop, lines[row:stop] - line)
            row, line = stop, lines[stop - 1] + 1
        if other is not None:
            yield _text(piece[edges[line] : edges[other + 1]])
            line = other + 1


def _text(content: memoryview) -> list[str]:
    try:
        return [line.decode() for line in bytes(content).replace(b"\r\r\n", b"\n").splitlines()]
    except UnicodeDecodeError:
        raise IrregularError from None


class _Parser:
    """Reads rows that are like those of a sample."""

    def __init__(self, rows: list[list[Cell]], dialect: Dialect) -> None:
        if not rows or any(map(has_units, rows)) or dialect.separator[0] == dialect.decimal:
            raise IrregularError
        self._dialect, self._separator = dialect, dialect.separator[0].encode()
        self._types: dict[int, str] = {}
        usual, gapped = {}, {}
        for index, cells in enumerate(zip(*rows, strict=True)):
            texts = {cell.word for cell in cells} - {""}
            if texts and not any(cell.is_number for cell in cells):
                # Of a time stamp, one byte is kept.
                self._types[index] = "S1" if len(texts) > MOST_TEXTS / 2 else "category"
                continue
            self._types[index] = "float64"
            usual[index] = _FAILED if all(cell.is_number for cell in cells) else _EMPTY
            gapped[index] = _FAILED if any(math.isinf(cell.value) for cell in cells) else _EMPTY
        # pandas gives NaN for an empty cell and for "nan", so a column may have one or the other.
        self._missing = [usual] if dialect.separator == SPACES else [usual, gapped]

    def starts_a_row(self, first: np.ndarray, edges: Rows) -> Mask:
        """From the first byte of each line, and where the lines start and end."""
        allowed = np.full(256, self._types[0] != "float64")
        allowed[list(b"#%!/*\r\n")] = False
        allowed[list(b'0123456789+-." nN' + self._separator)] = True
        is_row: Mask = allowed[first]
        if self._dialect.separator != SPACES:
            hollow = np.flatnonzero(first == self._separator[0])
            is_row[hollow] = edges[hollow + 1] - edges[hollow] > len(self._types) + 1
        return is_row

    def parse(self, content: bytes, count: int) -> Run | None:
        import pandas as pd

        for missing in self._missing:
            try:
                frame = pd.read_csv(
                    io.BytesIO(content),
                    sep=r"\s+" if self._dialect.separator == SPACES else self._separator.decode(),
                    decimal=self._dialect.decimal,
                    header=None,
                    dtype=self._types,
                    keep_default_na=False,
                    na_values=missing,  # type: ignore[arg-type]
                    low_memory=False,
                    encoding="utf-8",
                )
            except (ValueError, IndexError):
                continue
            self._missing.sort(key=lambda other: other is not missing)
            if frame.shape != (count, len(self._types)):
                return None
            # pandas fills a short row with empty cells.
            marks = np.frombuffer(content, np.uint8) == self._separator[0]
            is_whole = np.count_nonzero(marks) >= count * (len(self._types) - 1)
            return self._run(frame, missing) if is_whole or self._separator == b" " else None
        return None

    def _run(self, frame: "DataFrame", missing: dict[int, list[str]]) -> Run | None:
        columns, words = [], {}
        for index, kind in self._types.items():
            values = np.broadcast_to(math.nan, len(frame))
            if kind == "category":
                # Far quicker than having pandas make a string for each row.
                distinct = np.array(frame[index].cat.categories, dtype=object)
                codes = frame[index].cat.codes.to_numpy()
                if codes.min() < 0 or not stays_text(list(filter(None, distinct))):
                    return None
                words[index] = distinct[codes]
            elif kind == "float64":
                values = frame[index].to_numpy()
                if missing[index] is _FAILED and (failed := np.isnan(values)).any():
                    values = np.where(failed, math.inf, values)
            columns.append(values)
        return Run(columns, words)
