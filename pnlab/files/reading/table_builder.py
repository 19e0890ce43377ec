"""A table while its rows are being gathered."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pnlab.core.arrays import Array
from pnlab.files.reading.bulk_rows import Run
from pnlab.files.reading.cells import Cell
from pnlab.files.reading.dialect import SPACES, Dialect
from pnlab.files.reading.header_rows import Headings
from pnlab.files.reading.skipped_rows import are_statistics, broken_rows, is_summary
from pnlab.files.reading.table import Column, Note, Rows, Section, Table
from pnlab.files.reading.unit_spellings import quantity_of


class Shape:
    """Which cells of a table's rows hold numbers."""

    def __init__(self, cells: list[Cell], dialect: Dialect) -> None:
        self.width = len(cells)
        self.numeric = [index for index, cell in enumerate(cells) if cell.is_number]
        self.labelled = cells[0].is_text
        self.by_spaces = dialect.separator == SPACES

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
        return not self.by_spaces or (
            len(cells) > self.numeric[-1] and not any(c.is_number for c in cells[self.width :])
        )


class Draft:
    def __init__(self, shape: Shape, headings: Headings) -> None:
        self.shape, self.headings = shape, headings
        self.sections: list[Section] = []
        self.count = 0
        self._runs: list[tuple[slice, int, Run]] = []

    def add(self, line: int, run: Run) -> int:
        """Add the rows that start on this line. Returns how many lines they take."""
        count = len(run.columns[0])
        self._runs.append((slice(self.count, self.count + count), line, run))
        self.count += count
        return count if run.offsets is None else int(run.offsets[-1]) + 1

    def to_table(self, origin: str, sheet: str, footer: list[Note], dialect: Dialect) -> Table:
        width = max(len(run.columns) for *_, run in self._runs)
        values, lines = np.full((width, self.count), np.nan), np.arange(self.count)
        worded = {index for *_, run in self._runs for index in run.words}
        words = {index: np.array([""], dtype=object).repeat(self.count) for index in worded}
        for rows, line, run in self._runs:
            if run.offsets is None:
                lines[rows] += line - rows.start
            else:
                lines[rows] = line + run.offsets
            for index, column in enumerate(run.columns):
                values[index, rows] = column
            for index, texts in run.words.items():
                words[index][rows] = texts
        last = self.sections[-1].start
        if last and are_statistics(values[:, last:], values[:, :last]):
            values[:, last:] = np.nan
        names, misfit = _match_names(self.headings, values, lines, dialect)
        captions = (*self.headings.captions, *[""] * width)
        columns = [
            Column(i + 1, names[i], captions[i], values[i], words.get(i)) for i in range(width)
        ]
        return Table(
            origin=origin,
            sheet=sheet,
            columns=[*(_with_units(*pair) for pair in pairwise(columns)), columns[-1]],
            lines=lines,
            sections=self.sections,
            footer=footer,
            warnings=broken_rows(self.sections, footer, self.headings.line, dialect),
            misfit=misfit,
        )


def _match_names(
    headings: Headings, values: Array, lines: Rows, dialect: Dialect
) -> tuple[list[str], str]:
    """A name for each column, and what is wrong if the two do not match."""
    names, width = list(headings.names), len(values)
    surplus = ~np.isnan(values[len(names)]) if 0 < len(names) < width else np.zeros(1, bool)
    has_commas = dialect.separator == "," and surplus.any()
    if headings.fits and not (has_commas and headings.recognised):
        return names + [""] * width, ""
    if len(names) == width - 1 and (np.diff(values[0]) == 1).all() and surplus.all():
        return ["", *names], ""  # R gives the row numbers no heading.
    row = int(surplus.argmax())
    cause = (
        f"line {lines[row]} has {np.count_nonzero(~np.isnan(values[:, row]))} numbers, and line "
        f"{headings.line} has {len(names)} headings."
    )
    if has_commas:
        cause += " If the numbers have decimal commas, save the file with semicolons between cells."
    return [""] * width, cause


def _with_units(column: Column, beside: Column) -> Column:
    """The column, with each reading's unit if the column to its right holds units."""
    if column.words is not None or beside.words is None or not np.isnan(beside.values).all():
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
