"""Telling the rows of readings from the titles, comments and footers around them."""

from dataclasses import replace
from itertools import zip_longest

from pnlab.files.reading.bulk_rows import BulkParser
from pnlab.files.reading.cells import Cell, is_summary
from pnlab.files.reading.column_labels import mentions_quantity, parse_label
from pnlab.files.reading.dialect import SPACES, Dialect, quote_stamps, sniff, straighten, unwrap
from pnlab.files.reading.header_rows import find_headings, looks_like_headings
from pnlab.files.reading.instrument_exports import as_plain_table
from pnlab.files.reading.skipped_rows import is_cut_short
from pnlab.files.reading.table import DataTable, Note, Section
from pnlab.files.reading.table_builder import RowShape, TableBuilder
from pnlab.files.reading.text_encoding import Lines

_CONFIRMING_ROWS = 2  # one or two lines of numbers are as often settings
_LOOKAHEAD_LINES = 12
_MOST_SETTING_ROWS = 40
_FEWEST_IN_A_ROW = 4  # "Voltage, 0, 1, 0.1" is a setting: start, stop and step


def find_tables(lines: Lines, origin: str, *, in_cells: bool) -> list[DataTable]:
    """The tables among the lines. `in_cells` says that these are cells, joined by tabs."""
    plain, in_si = as_plain_table(lines, origin)
    # A serial log gains a line of headings, which must not change the others' numbers.
    tables = _in_any_dialect(plain, origin, in_cells, first=1 + len(lines) - len(plain))
    return [replace(table, in_si=in_si) for table in tables]


def _in_any_dialect(lines: Lines, origin: str, in_cells: bool, first: int) -> list[DataTable]:
    if in_cells and (tables := _tables(lines, sniff(lines, ("\t",)), origin, first)):
        return tables
    # A workbook may also hold whole lines, pasted into its first column.
    lines = unwrap(lines)
    lines, dialect = straighten(lines, sniff(lines))
    tables = _tables(lines, dialect, origin, first)
    if dialect.separator == SPACES and any(table.mismatch for table in tables):
        return _tables(quote_stamps(lines), dialect, origin, first)
    return tables


def _tables(lines: Lines, dialect: Dialect, origin: str, first: int) -> list[DataTable]:
    lines, dialect = _transposed(lines, dialect)
    cut = [Note(len(lines) - 1 + first, lines[-1])] if is_cut_short(lines, dialect) else []
    for confirming in (_CONFIRMING_ROWS, 0):
        scan = _Scan(lines[:-1] if cut else lines, dialect, confirming, first)
        if scan.tables:
            break
    return [
        table.build(origin, scan.notes + cut if table is scan.tables[-1] else [], first)
        for table in scan.tables
    ]


def _transposed(lines: Lines, dialect: Dialect) -> tuple[Lines, Dialect]:
    """A table that has a row for each quantity, turned to have a column for each."""
    if len(lines) > _MOST_SETTING_ROWS:
        return lines, dialect
    rows = {
        i: dialect.split(text) for i, text in enumerate(lines) if text[:1] not in "+-0123456789"
    }
    rows = {i: cells for i, cells in rows.items() if sum(map(bool, cells)) > _FEWEST_IN_A_ROW}
    if len(rows) < 2 or not all(parse_label(cells[0]).named for cells in rows.values()):
        return lines, dialect
    if any(cell.is_text for i in rows for cell in dialect.parse(lines[i])[1:]):
        return lines, dialect
    turned = ["\t".join(cells) for cells in zip_longest(*rows.values(), fillvalue="")]
    others = [line for i, line in enumerate(lines) if i > min(rows) and i not in rows]
    remarks = [f"# {line}" for line in others]
    return [*lines[: min(rows)], *turned, *remarks], Dialect("\t", dialect.decimal)


def _are_conditions(cells: list[Cell], ahead: list[list[Cell]]) -> bool:
    """Whether a line like ",300 K,320 K" describes the columns of plain numbers below it."""
    if cells[0].is_number or not ahead or any(cell.word for cell in ahead[0]):
        return False
    return all(cell.word for cell in cells if cell.is_number)


class _Scan:
    """One pass down the lines. A table begins where `confirming` more rows follow its first."""

    def __init__(self, lines: Lines, dialect: Dialect, confirming: int, first: int) -> None:
        self._lines, self._dialect, self._confirming = lines, dialect, confirming
        self._first = first
        self.tables: list[TableBuilder] = []
        self.notes: list[Note] = []  # the lines since the last row
        bulk, index, after_gap = BulkParser(lines, dialect), 0, True
        while index < len(lines):
            cells = dialect.parse(line) if (line := lines[index]) else []
            if table := self._table_of(cells, index) if cells else None:
                if after_gap or not table.count:
                    table.sections.append(Section(table.count, self.notes))
                    self.notes = []
                table.add(run := bulk.rows_from(index, cells))
                index = int(run.lines[-1])
            elif line.strip(' \t\f,;"'):
                self.notes.append(Note(index + first, line))
            index, after_gap = index + 1, not table

    def _table_of(self, cells: list[Cell], index: int) -> TableBuilder | None:
        """The table that this row belongs to, which may be a new one."""
        last, dialect = self.tables[-1] if self.tables else None, self._dialect
        is_settings = last is not None and last.shape.labelled and not last.headings.recognised
        fits = last is not None and last.shape.fits(cells) and (cells[0].is_text or not is_settings)
        if last and fits and not self._may_hold_headings(last):
            return last
        if sum(cell.is_number for cell in cells) < 2 or is_summary(cells):
            return last if fits and not looks_like_headings(self.notes[-1].text, dialect) else None
        shape = RowShape(cells, dialect)
        ahead = self._rows_ahead(shape, index)
        if not fits and (len(ahead) < self._confirming or _are_conditions(cells, ahead)):
            return None
        filled = {i for row in (cells, *ahead) for i, c in enumerate(row) if c.is_number or c.word}
        if dialect.separator == SPACES:
            filled = set(range(min(map(len, (cells, *ahead)))))
        width = max(shape.width, max(filled) + 1)
        headings = find_headings(self.notes, tuple(sorted(filled)), width, dialect)
        if last and fits:
            is_first = len(ahead) == _CONFIRMING_ROWS and headings.names and not last.headings.names
            if not (headings.recognised or is_first) or headings.names == last.headings.names:
                return last
        if last and is_settings and last.count <= _MOST_SETTING_ROWS:
            # Settings with several values each look like a table, and describe the next one.
            start = max(index - _MOST_SETTING_ROWS, 0)
            above = map(Note._make, enumerate(self._lines[start:index], start + self._first))
            self.notes = sorted({*last.sections[0].notes, *above, *self.notes})
        self.tables.append(TableBuilder(shape, headings))
        return self.tables[-1]

    def _may_hold_headings(self, last: TableBuilder) -> bool:
        """Whether the lines since the last row could begin another table."""
        return any(not last.headings.names or mentions_quantity(note.text) for note in self.notes)

    def _rows_ahead(self, shape: RowShape, index: int) -> list[list[Cell]]:
        """The next rows, as far as they show that a table of this shape has begun."""
        rows: list[list[Cell]] = []
        for line in self._lines[index + 1 : index + 1 + _LOOKAHEAD_LINES]:
            cells = self._dialect.parse(line)
            fits = shape.fits(cells)
            if fits and cells[0].is_text == shape.labelled:
                rows.append(cells)
            elif (fits and shape.labelled) or looks_like_headings(line, self._dialect):
                break
            if len(rows) == _CONFIRMING_ROWS:
                break
        return rows
