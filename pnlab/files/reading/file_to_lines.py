"""A file's content as lines: those of a text, or of each sheet of a workbook or of JSON."""

from collections.abc import Mapping
from typing import NamedTuple

from pnlab.files.reading.json_tables import json_sheets
from pnlab.files.reading.text_encoding import Lines, lines_of
from pnlab.files.reading.workbook import read_sheets


class Sheets(NamedTuple):
    """The lines of each sheet, by its name."""

    lines: Mapping[str, Lines]
    in_cells: bool  # the lines are cells joined by tabs, and are not split again

    def by_length(self) -> list[Lines]:
        """The longest sheet first. There is always one, which may be empty."""
        return sorted(self.lines.values(), key=len, reverse=True) or [[]]


def sheets_of(content: bytes, origin: str) -> Sheets:
    """The sheets of a file. `origin` names it in messages."""
    if (sheets := read_sheets(content, origin)) is None:
        lines = lines_of(content, origin)
        if (sheets := json_sheets(lines, origin)) is None:
            return Sheets({"": lines}, in_cells=False)
    return Sheets(sheets, in_cells=True)
