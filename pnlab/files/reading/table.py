"""A table as it stands in a file, before any column has a meaning."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnlab.core.arrays import Array
from pnlab.files.reading.column_labels import Label, parse_label

Rows = NDArray[np.intp]


class Note(NamedTuple):
    """A line that holds no readings."""

    line: int
    text: str


class Section(NamedTuple):
    """Rows that follow a gap, with the lines in that gap."""

    start: int
    notes: list[Note]


@dataclass(frozen=True, eq=False)
class Column:
    number: int
    """From 1, as the user counts."""
    heading: str
    caption: str
    """What other header rows say of this column."""
    values: Array
    """NaN for an empty or text cell; infinite for a failed reading."""
    words: NDArray[np.object_] | None = None
    """Each cell's text, or the unit after its number."""

    @property
    def label(self) -> Label:
        return parse_label(self.heading)

    def __str__(self) -> str:
        return f'column {self.number} "{self.heading}"' if self.heading else f"column {self.number}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    origin: str
    """The file, and the sheet if it has any, for messages."""
    sheet: str = ""
    columns: list[Column]
    lines: Rows
    sections: list[Section]
    footer: list[Note] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    misfit: str = ""
    """Why the headings cannot be matched to the columns."""
    in_si: bool = False
    """The program that wrote the table uses SI units, and puts stepped sweeps end to end."""

    @property
    def place(self) -> str:
        return f"{self.origin}, line {self.lines[0]}"
