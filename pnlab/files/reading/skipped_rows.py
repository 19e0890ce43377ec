"""Lines and rows that look like readings and are not."""

import re

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.notice import Notice
from pnlab.files.reading.cells import is_summary
from pnlab.files.reading.column_labels import parse_label
from pnlab.files.reading.dialect import Dialect
from pnlab.files.reading.header_conditions import stated
from pnlab.files.reading.table import Note, Section
from pnlab.files.reading.text_encoding import Lines

_MOST_STATISTICS = 6  # rows of a footer: mean, sum, spread, minimum, maximum, count
_LOST_EXPONENT_RATIO = 50  # no reading is this many times the one before
_EXPONENT_AT_END = re.compile(r"\d[eE][+-]?\d+\s*$")


def are_statistics(last: Array, above: Array) -> bool:
    """Whether the `last` rows are means, sums or spreads of those above. Both go by column."""
    if last.shape[1] > min(_MOST_STATISTICS, above.shape[1] - 3):
        return False
    above, last = (part[np.isfinite(above).all(axis=1)] for part in (above, last))
    if len(above) < 2:
        return False
    ways = [above.mean(1), above.sum(1), above.std(1), above.std(1, ddof=1)]
    return any(np.allclose(row, way, rtol=1e-3, atol=0) for row in last.T for way in ways)


def is_cut_short(lines: Lines, dialect: Dialect) -> bool:
    """Whether the file stops in the middle of a number, so that 4.5e-03 reads as 4.5."""
    if len(lines) < 4 or not lines[-1] or not all(map(_EXPONENT_AT_END.search, lines[-4:-1])):
        return False
    before, last = (dialect.parse(line)[-1:] for line in lines[-2:])
    if not (before and last and last[0].is_number):
        return False
    whole, rest = (len("".join(_EXPONENT_AT_END.findall(line))) for line in lines[-2:])
    return rest < whole and abs(last[0].value) > _LOST_EXPONENT_RATIO * abs(before[0].value)


def broken_rows(
    sections: list[Section], footer: list[Note], headings_line: int, dialect: Dialect
) -> list[Notice]:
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
    line = f'line {broken[0].line} ("{" ".join(broken[0].text.split())[:60]}")'
    return [Notice("rows-skipped", f"Left out as not a row of the table: {line}{more}.")]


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
