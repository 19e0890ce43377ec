"""Lines and rows that look like readings and are not."""

import re

import numpy as np

from pnlab.core.arrays import Array
from pnlab.files.reading.cells import Cell
from pnlab.files.reading.column_labels import parse_label
from pnlab.files.reading.dialect import Dialect
from pnlab.files.reading.header_conditions import stated
from pnlab.files.reading.heading_words import SUMMARY, fold
from pnlab.files.reading.table import Note, Section

_MOST_STATISTICS = 6
_EXPONENT_AT_END = re.compile(r"\d[eE][+-]?\d+\s*$")


def is_summary(cells: list[Cell]) -> bool:
    return any(cell.is_text and SUMMARY.fullmatch(fold(cell.word)) for cell in cells)


def are_statistics(last: Array, above: Array) -> bool:
    """Whether the `last` rows are means, sums or spreads of those above. Both go by column."""
    if last.shape[1] > min(_MOST_STATISTICS, above.shape[1] - 3):
        return False
    above, last = (part[np.isfinite(above).all(axis=1)] for part in (above, last))
    if len(above) < 2:
        return False
    ways = [above.mean(1), above.sum(1), above.std(1), above.std(1, ddof=1)]
    return any(np.allclose(row, way, rtol=1e-3, atol=0) for row in last.T for way in ways)


def is_cut_short(lines: list[str], dialect: Dialect) -> bool:
    """Whether the file stops in the middle of a number, so that 4.5e-03 reads as 4.5."""
    if len(lines) < 4 or not lines[-1] or not all(map(_EXPONENT_AT_END.search, lines[-4:-1])):
        return False
    before, last = (dialect.parse(line)[-1:] for line in lines[-2:])
    if not (before and last and last[0].is_number):
        return False
    is_shorter = len("".join(_EXPONENT_AT_END.findall(lines[-1]))) < len(
        _EXPONENT_AT_END.findall(lines[-2])[0]
    )
    return is_shorter and abs(last[0].value) > 50 * abs(before[0].value)


def broken_rows(
    sections: list[Section], footer: list[Note], headings_line: int, dialect: Dialect
) -> list[str]:
    """A warning about lines among the readings that have numbers and are no proper row."""
    first, *later = (section.notes for section in sections)
    first = [note for note in first if note.line > headings_line] if headings_line else first[-1:]
    broken = [
        note
        for notes in (first, *later, footer)
        for note in notes
        if _is_broken(note.text, dialect, alone=len(notes) == 1 and notes is not footer)
    ]
    if not broken:
        return []
    more = f" and {len(broken) - 1} more like it" if len(broken) > 1 else ""
    shown = " ".join(broken[0].text.split())[:60]
    return [f'Left out as not a row of the table: line {broken[0].line} ("{shown}"){more}.']


def _is_broken(text: str, dialect: Dialect, *, alone: bool) -> bool:
    if ":" in text or "=" in text:
        return False
    cells = [cell for cell in dialect.parse(text) if cell.is_number or cell.word]
    if not cells or stated("temperature", [text]):
        return False
    if cells[0].is_text and not re.match(r"[+-]?[.,]?\d", cells[0].word):
        is_setting = parse_label(cells[0].word).quantity or is_summary(cells)
        return alone and not is_setting and any(cell.is_number for cell in cells)
    return sum(map(str.isdigit, text)) > sum(map(str.isalpha, text))
