"""Telling the rows of readings from the titles, comments and footers around them."""

from itertools import zip_longest

import numpy as np

from pnlab.files.reading.bulk_rows import MOST_TEXTS, Run, parse_lines
from pnlab.files.reading.cells import Cell
from pnlab.files.reading.column_labels import parse_label
from pnlab.files.reading.dialect import Dialect, sniff, straighten, unwrap
from pnlab.files.reading.header_rows import find_headings, looks_like_headings
from pnlab.files.reading.middle import IrregularError, Middle, parts_of
from pnlab.files.reading.skipped_rows import is_cut_short, is_summary
from pnlab.files.reading.table import Note, Section, Table
from pnlab.files.reading.table_builder import Draft, Shape

_CONFIRMING_ROWS = 2
_LOOKAHEAD_LINES = 12
_SMALLEST_CHUNK, _FIRST_CHUNK, _LARGEST_CHUNK = 16, 2048, 65_536
_MOST_SETTING_ROWS = 40
_FEWEST_IN_A_ROW = 4


def find_tables(lines: list[str], origin: str, sheet: str, middle: Middle | None) -> list[Table]:
    written, lines = lines, unwrap(lines)
    lines, dialect = _upright(*straighten(lines, sniff(lines)))
    if middle and lines is not written:
        middle = middle._replace(only_rows=True)
    whole = len(lines) - is_cut_short(lines, dialect)
    for confirming in (_CONFIRMING_ROWS, 0):
        scan = _Scan(dialect, confirming)
        if middle:
            scan.read(lines[: middle.before])
            scan.read_middle(middle)
        scan.read(lines[middle.before if middle else 0 : whole])
        if scan.drafts:
            break
    footer = scan.notes + [Note(scan.line, text) for text in lines[whole:]]
    return [
        draft.to_table(origin, sheet, footer if draft is scan.drafts[-1] else [], dialect)
        for draft in scan.drafts
    ]


def _upright(lines: list[str], dialect: Dialect) -> tuple[list[str], Dialect]:
    """A table that has a row for each quantity, turned to have a column for each."""
    if len(lines) > _MOST_SETTING_ROWS:
        return lines, dialect
    rows = {
        i: dialect.split(line) for i, line in enumerate(lines) if line[:1].strip("+-0123456789")
    }
    rows = {i: cells for i, cells in rows.items() if sum(map(bool, cells)) > _FEWEST_IN_A_ROW}
    if len(rows) < 2 or not all(parse_label(cells[0]).named for cells in rows.values()):
        return lines, dialect
    if any(cell.is_text for i in rows for cell in dialect.parse(lines[i])[1:]):
        return lines, dialect
    turned = ["\t".join(cells) for cells in zip_longest(*rows.values(), fillvalue="")]
    return [*lines[: min(rows)], *turned], Dialect("\t", dialect.decimal)


class _Scan:
    """One pass down the lines. A table begins where `confirming` more rows follow its first."""

    def __init__(self, dialect: Dialect, confirming: int) -> None:
        self._dialect, self._confirming = dialect, confirming
        self._lines: list[str] = []
        self._index = self._lines_above = self._retry_at = 0
        self._chunk = _FIRST_CHUNK
        self._after_gap = True
        self.drafts: list[Draft] = []
        self.notes: list[Note] = []
        """The lines since the last row."""

    @property
    def line(self) -> int:
        return self._index + self._lines_above + 1

    def read(self, lines: list[str]) -> None:
        """Go on with the next lines."""
        self._lines_above += self._index
        self._lines, self._index, self._retry_at = lines, 0, 0
        while self._index < len(lines):
            text = self._lines[self._index]
            cells = self._dialect.parse(text) if text else []
            draft = self._home(cells) if cells else None
            if draft is None:
                if text.strip(' \t\f,;"'):
                    self.notes.append(Note(self.line, text))
                self._index, self._after_gap = self._index + 1, True
                continue
            self._index += self._add(draft, self._rows_from(cells))

    def read_middle(self, middle: Middle) -> None:
        if not self.drafts:
            raise IrregularError
        draft = self.drafts[-1]
        above = map(self._dialect.parse, self._lines[-MOST_TEXTS:])
        rows = [row for row in above if len(row) == draft.shape.width and draft.shape.fits(row)]
        known = {note.text for note in draft.sections[0].notes}
        for part in parts_of(middle, rows, self._dialect):
            if not isinstance(part, Run):
                self.read(part)
                continue
            new = [note.text for note in self.notes if note.text not in known]
            if draft is not self.drafts[-1] or any(map(self._has_headings, new)):
                raise IrregularError
            self._lines_above += self._add(draft, part)

    def _add(self, draft: Draft, run: Run) -> int:
        if self._after_gap or not draft.count:
            draft.sections.append(Section(draft.count, self.notes))
            self.notes, self._after_gap = [], False
        return draft.add(self.line, run)

    def _has_headings(self, text: str) -> bool:
        return looks_like_headings(text, self._dialect)

    def _rows_from(self, cells: list[Cell]) -> Run:
        """This row, with as many after it as can be had in bulk."""
        while self._index >= self._retry_at:
            lines = self._lines[self._index : self._index + self._chunk]
            if run := parse_lines(lines, cells, self._dialect):
                self._chunk = min(self._chunk * 2, _LARGEST_CHUNK)
                return run
            if len(lines) <= _SMALLEST_CHUNK:
                self._retry_at = self._index + len(lines)
            self._chunk = max(len(lines) // 4, _SMALLEST_CHUNK)
        values = np.array([[cell.value] for cell in cells])
        return Run(list(values), {i: [cell.word] for i, cell in enumerate(cells) if cell.word})

    def _home(self, cells: list[Cell]) -> Draft | None:
        """The table that this row belongs to, which may be a new one."""
        last = self.drafts[-1] if self.drafts else None
        is_settings = last is not None and last.shape.labelled and not last.headings.recognised
        fits = last is not None and last.shape.fits(cells) and (cells[0].is_text or not is_settings)
        if fits and not self.notes:
            return last
        if sum(cell.is_number for cell in cells) < 2 or is_summary(cells):
            continues = fits and not self._has_headings(self.notes[-1].text)
            return last if continues else None
        shape = Shape(cells, self._dialect)
        ahead = self._rows_ahead(shape)
        if not fits and len(ahead) < self._confirming:
            return None
        filled = {i for row in (cells, *ahead) for i, c in enumerate(row) if c.is_number or c.word}
        if shape.by_spaces:
            filled = set(range(min(map(len, (cells, *ahead)))))
        width = max(shape.width, max(filled) + 1)
        headings = find_headings(self.notes, tuple(sorted(filled)), width, self._dialect)
        if last and fits:
            is_first = len(ahead) == _CONFIRMING_ROWS and headings.names and not last.headings.names
            if not (headings.recognised or is_first) or headings.names == last.headings.names:
                return last
        if last and is_settings and last.count <= _MOST_SETTING_ROWS:
            # Settings with several values each look like a table, and describe the next one.
            start = max(self._index - _MOST_SETTING_ROWS, 0)
            above = enumerate(self._lines[start : self._index], self.line - self._index + start)
            self.notes = sorted({*last.sections[0].notes, *map(Note._make, above), *self.notes})
        self.drafts.append(Draft(shape, headings))
        return self.drafts[-1]

    def _rows_ahead(self, shape: Shape) -> list[list[Cell]]:
        """The next rows, as far as they show that a table of this shape has begun."""
        rows: list[list[Cell]] = []
        for line in self._lines[self._index + 1 : self._index + 1 + _LOOKAHEAD_LINES]:
            cells = self._dialect.parse(line)
            fits = shape.fits(cells)
            if fits and cells[0].is_text == shape.labelled:
                rows.append(cells)
            elif (fits and shape.labelled) or self._has_headings(line):
                break
            if len(rows) == _CONFIRMING_ROWS:
                break
        return rows
