"""A table as it stands in a file, before any column has a meaning."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnlab.core.arrays import OVERFLOW, Array
from pnlab.core.notice import Notice
from pnlab.core.sweep import Sweep
from pnlab.files.reading.column_labels import Label, parse_label

Rows = NDArray[np.intp]

_VARIES = 0.01  # a quantity that is held reads back within this fraction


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
    """One column's heading and cells, as they are written."""

    number: int  # from 1, as the user counts
    heading: str
    caption: str  # what other header rows say of this column
    values: Array  # NaN for an empty or text cell; infinite for a failed reading
    words: NDArray[np.object_] | None = None  # each cell's text, or the unit after its number
    meaning: Label | None = None  # in place of the heading's, if the values were converted

    @property
    def label(self) -> Label:
        return self.meaning or parse_label(self.heading)

    @cached_property
    def readings(self) -> Array:
        """The values without gaps and failed readings."""
        valid = (self.values > -OVERFLOW) & (self.values < OVERFLOW)
        return self.values if valid.all() else self.values[valid]

    @property
    def text_rows(self) -> Rows:
        """The rows whose cell holds text and no number."""
        if self.words is None:
            return np.empty(0, np.intp)
        return np.flatnonzero(np.isnan(self.values) & (self.words != ""))

    def varies(self, fraction: float = _VARIES) -> bool:
        """Whether the readings spread over more than this fraction of the largest."""
        low, high = (self.readings.min(), self.readings.max()) if len(self.readings) else (0, 0)
        return bool(high - low > fraction * max(high, -low))

    def __str__(self) -> str:
        return f'column {self.number} "{self.heading}"' if self.heading else f"column {self.number}"


@dataclass(frozen=True, eq=False)
class DataTable:
    """Columns, the number of each row's line, and the lines around and between the rows."""

    origin: str  # the file, and the sheet if it has several, for messages
    columns: list[Column]
    lines: Rows
    sections: list[Section]
    footer: list[Note]
    warnings: list[Notice]
    mismatch: str  # why the headings cannot be matched to the columns
    sheet: str = ""
    in_si: bool = False  # its program writes SI units, and puts stepped sweeps end to end

    @property
    def place(self) -> str:
        return f"{self.origin}, line {self.lines[0]}"

    @property
    def header(self) -> list[str]:
        """The lines above the first row."""
        return [note.text for note in self.sections[0].notes]


@dataclass(frozen=True)
class SweepDraft:
    """The arrays of one sweep as they are taken from a table, and where each came from."""

    place: str
    warnings: list[Notice]
    per_area: bool
    arrays: dict[str, Array] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)

    def put(self, quantity: str, values: Array, origin: str) -> None:
        self.arrays[quantity], self.origins[quantity] = values, origin

    def warn(self, code: str, sentence: str) -> None:
        self.warnings.append(Notice(code, sentence))

    def part(self, rows: Rows) -> "SweepDraft":
        """A draft of only these rows. If they are all, it shares the arrays."""
        arrays = {
            q: all_ if len(rows) == len(all_) else all_[rows] for q, all_ in self.arrays.items()
        }
        return replace(self, warnings=[*self.warnings], arrays=arrays, origins={**self.origins})

    def sweep(self, earlier: list[Notice], **fields: Any) -> Sweep:
        """The sweep, with the `earlier` warnings before its own."""
        fields |= self.arrays | {"warnings": (*earlier, *self.warnings)}
        return Sweep(columns=self.origins, per_area=self.per_area, **fields)
