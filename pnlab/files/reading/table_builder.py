"""Collecting a table's rows into columns with headings."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pnlab.core.arrays import Array
from pnlab.files.reading.bulk_rows import RowRun
from pnlab.files.reading.cells import Cell, is_summary
from pnlab.files.reading.dialect import SPACES, Dialect
from pnlab.files.reading.header_rows import Headings
from pnlab.files.reading.skipped_rows import SUMMARY, are_statistics, left_out, skipped_notes
from pnlab.files.reading.table import Column, DataTable, Note, Rows, Section
from pnlab.files.reading.unit_spellings import quantity_of


class RowShape:
    """Which cells of a table's rows hold numbers."""

    def __init__(self, cells: list[Cell], dialect: Dialect) -> None:
        self.width, self.labelled, self.dialect = len(cells), cells[0].is_text, dialect
        self.numeric = [index for index, cell in enumerate(cells) if cell.is_number]

    def fits(self, cells: list[Cell]) -> bool:
        numbers = [cell for cell in cells if cell.is_number]
        if len(numbers) == len(cells) == self.width:
            return True
        if len(cells) < 2 or not numbers or (len(numbers) == 1 and numbers[0].word):
            return False
        if any(cell.is_text for cell in cells[self.numeric[0] :][:1]) or is_summary(cells):
            return False
        if cells[0].is_text and not self.labelled and len(numbers) < len(self.numeric):
            return False
        # Between spaces, a missing cell moves the others to the wrong columns.
        return self.dialect.separator != SPACES or (
            len(cells) > self.numeric[-1] and not any(c.is_number for c in cells[self.width :])
        )


class TableBuilder:
    """Takes runs of rows, and gives a `DataTable`."""

    def __init__(self, shape: RowShape, headings: Headings) -> None:
        self.shape, self.headings, self.count = shape, headings, 0
        self.sections: list[Section] = []
        self._runs: list[tuple[slice, RowRun]] = []

    def add(self, run: RowRun) -> None:
        self._runs.append((slice(self.count, self.count + len(run.lines)), run))
        self.count += len(run.lines)

    def build(self, origin: str, footer: list[Note], first: int) -> DataTable:
        width = max(len(run.columns) for _, run in self._runs)
        values = np.full((width, self.count), np.nan)
        lines = np.concatenate([run.lines + first for _, run in self._runs])
        worded = {index for _, run in self._runs for index in run.words}
        words = {index: np.array([""], dtype=object).repeat(self.count) for index in worded}
        for rows, run in self._runs:
            for index, column in enumerate(run.columns):
                values[index, rows] = column
            for index, texts in run.words.items():
                words[index][rows] = texts
        notes = [note for section in self.sections for note in section.notes] + footer
        top = self.headings.line or (self.sections[0].notes or [Note(0, "")])[-1].line
        notes = [note for note in notes if note.line != self.headings.line]
        warnings = skipped_notes(notes, top, len(self.shape.numeric), self.shape.dialect)
        last = self.sections[-1].start
        if last and are_statistics(values[:, last:], values[:, :last]):
            values[:, last:] = np.nan
            warnings.append(left_out(SUMMARY, lines[last:]))
        names, mismatch = self._names(values, lines)
        captions = (*self.headings.captions, *[""] * width)
        plain = [
            Column(i + 1, names[i], captions[i], values[i], words.get(i)) for i in range(width)
        ]
        columns = [*(_with_units(*pair) for pair in pairwise(plain)), plain[-1]]
        return DataTable(origin, columns, lines, self.sections, footer, warnings, mismatch)

    def _names(self, values: Array, lines: Rows) -> tuple[list[str], str]:
        """A name for each column, and what is wrong if the two do not match."""
        names, width = list(self.headings.names), len(values)
        surplus = ~np.isnan(values[len(names)]) if 0 < len(names) < width else np.zeros(1, bool)
        has_commas = self.shape.dialect.separator == "," and surplus.any()
        if self.headings.fits and not (has_commas and self.headings.recognised):
            return names + [""] * width, ""
        if len(names) == width - 1 and (np.diff(values[0]) == 1).all() and surplus.all():
            return ["", *names], ""  # R gives the row numbers no heading.
        row = int(surplus.argmax())
        advice = " If the numbers have decimal commas, save the file with semicolons between cells."
        return [""] * width, (
            f"line {lines[row]} has {np.count_nonzero(~np.isnan(values[:, row]))} numbers, and "
            f"line {self.headings.line} has {len(names)} headings.{advice if has_commas else ''}"
        )


def _with_units(column: Column, beside: Column) -> Column:
    """The column, with each reading's unit if the column to its right holds units."""
    if column.words is not None or beside.words is None or len(beside.readings):
        return column
    if not quantity_of(beside.words[0].strip() or "V"):
        return column
    texts = {text.strip() for text in set(beside.words)} - {""}
    # Flags and directions are written F, S or C too.
    is_flag = texts <= {"F", "S", "C"} and not beside.label.name.startswith("unit")
    if is_flag or not all(map(quantity_of, texts)):
        return column
    # A unit that is written once holds until the next.
    latest = np.maximum.accumulate(np.where(beside.words != "", np.arange(len(beside.words)), 0))
    return replace(column, words=np.where(np.isnan(column.values), "", beside.words[latest]))
