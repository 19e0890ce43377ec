"""Many rows of one shape at once, by NumPy."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pnlab.core.arrays import Array
from pnlab.files.reading.cells import Cell
from pnlab.files.reading.dialect import SPACES, Dialect
from pnlab.files.reading.skipped_rows import is_summary
from pnlab.files.reading.table import Rows

# More different texts than this in one column are time stamps or the like.
MOST_TEXTS = 200
_NO_SEPARATOR = "\x1f"  # in no cell; the csv module refuses a line end for one
_MAY_GROUP = re.compile(r"\.\d{3}(?!\d)")


class Run(NamedTuple):
    """Rows with no gap between them."""

    columns: Sequence[Array]
    words: Mapping[int, Sequence[str] | np.ndarray]
    offsets: Rows | None = None
    """Each row's line, counted from the run's start, where that is not 0, 1, 2..."""

    def part(self, start: int, stop: int, offsets: Rows) -> "Run":
        words = {index: texts[start:stop] for index, texts in self.words.items()}
        return Run([column[start:stop] for column in self.columns], words, offsets)


def parse_lines(lines: list[str], first: list[Cell], dialect: Dialect) -> Run | None:
    """The lines up to the first gap, if each is just like the row `first`."""
    is_double_spaced = len(lines) > 4 and not (lines[1] or lines[3]) and bool(lines[2] and lines[4])
    if is_double_spaced:
        filled = next((index for index, line in enumerate(lines[1::2]) if line), len(lines))
        lines = lines[: 2 * filled + 1 : 2]
    if "" in lines:
        lines = lines[: lines.index("")]
    if len(lines) < 2 or has_units(first):
        return None
    if dialect.decimal == ",":
        joined = "\n".join(lines)
        if dialect.separator.startswith(",") or _MAY_GROUP.search(joined):
            return None
        lines = joined.replace(",", ".").split("\n")
    columns = _load(lines, first, dialect)
    if columns is None:
        return None
    words: dict[int, np.ndarray] = {}
    for index, cell in enumerate(first):
        if not cell.is_number:
            texts = set(columns[index])
            if not (stays_text(texts) if cell.word else not "".join(texts).strip()):
                return None
            words |= {index: columns[index]} if cell.word else {}
            columns[index] = np.broadcast_to(math.nan, len(lines))
        else:
            # "nan" marks a failed reading.
            np.fmin(columns[index], math.inf, out=columns[index])
    return Run(columns, words, np.arange(0, 2 * len(lines), 2) if is_double_spaced else None)


def has_units(cells: list[Cell]) -> bool:
    return any(cell.is_number and cell.word for cell in cells)


def stays_text(texts: Collection[str]) -> bool:
    """Whether none of a text column's cells is a number, a comment or a word like "Total"."""
    if len(texts) > MOST_TEXTS:
        return not any(text.startswith("#") for text in texts)
    rows = [Dialect(_NO_SEPARATOR).parse(text) for text in texts]
    return all(cells and not cells[0].is_number and not is_summary(cells) for cells in rows)


def _load(lines: list[str], first: list[Cell], dialect: Dialect) -> list[np.ndarray] | None:
    fields = [(str(i), float if cell.is_number else object) for i, cell in enumerate(first)]
    separator = dialect.separator[0].strip(SPACES) or None
    try:
        table = np.loadtxt(
            lines, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1
        )
    except ValueError:
        return None
    return [table[name] for name, _ in fields] if len(table) == len(lines) else None
