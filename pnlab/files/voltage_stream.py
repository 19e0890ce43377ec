"""A log's rows and one diode's voltage, read in blocks. The first lines decide the layout."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

import numpy as np

from pnlab.core.arrays import Array, without_overflow
from pnlab.core.disk import PathLike, decode, read_bytes, spreadsheet_text
from pnlab.core.errors import InputError
from pnlab.files import thermometer_columns as headings
from pnlab.files.log_table import LogTable, log_table
from pnlab.files.reading import run_folder
from pnlab.files.reading.cells import is_summary, parse_cell
from pnlab.files.reading.column_units import THERMOMETER_VOLTS, column_unit
from pnlab.files.reading.dialect import LONGEST_LINE, sniff
from pnlab.files.reading.file_to_lines import sheets_of
from pnlab.files.reading.read_options import read_options
from pnlab.files.reading.table import Column
from pnlab.files.reading.unit_spellings import Unit, bare_prefix, parse_unit
from pnlab.files.reading.workbook import WORKBOOK_MARKS
from pnlab.files.thermometer_columns import log_column, name_column, voltage_columns
from pnlab.files.time_stamps import without_stamp

_HEAD_LINES, _BLOCK_LINES = 2000, 10_000


@contextmanager
def open_lines(path: PathLike) -> Iterator[Iterator[str]]:
    """The lines of a text file or a run's data.csv as they are read, or those of a workbook."""
    file = Path(folder, "data.csv") if (folder := run_folder(str(path))) else Path(path)
    try:
        raw = file.open("rb")
    except OSError as error:
        cause = "it is a folder, and no run" if file.is_dir() else error.strerror
        raise InputError(f"{path}: cannot be read ({cause}).") from None
    with raw:
        start = raw.peek()
        if start.startswith(WORKBOOK_MARKS):
            yield iter(sheets_of(read_bytes(file), str(path)).by_length()[0])
            return
        # Bytes that are not UTF-8 pass through, and are then read as a whole file's would be.
        wide = {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}.get(start[:2])
        wide = wide or ("utf-16-le" if start[1::2].count(0) > len(start) / 4 else None)
        text = io.TextIOWrapper(raw, wide or "utf-8-sig", "replace" if wide else "surrogateescape")
        lines = (line.strip("\n\0\x1a") for line in iter(lambda: text.readline(LONGEST_LINE), ""))
        yield (x if x.isascii() else decode(x.encode(errors="surrogateescape")) for x in lines)


class VoltageStream:
    """`sensor` picks a diode where the log has several and `columns` does not."""

    def __init__(
        self, lines: Iterator[str], origin: str, columns: str | None, units: str | None, sensor: str
    ) -> None:
        options = read_options("thermometer", columns, units)
        head = list(islice(lines, _HEAD_LINES))
        self._log, self._suffix = log, _ = _layout(head, origin)
        table = log.table
        rows = (self._plain(head[line - 1])[0] + self._suffix for line in table.lines)
        self._dialect = sniff(list(rows))
        self._voltage = _voltage_column(log, options.columns, sensor)
        self.column, label = str(self._voltage), self._voltage.label
        self._unit = column_unit(table, self._voltage, "voltage", options)[0]
        usual = np.median(self._voltage.readings)
        if not self._unit and (label.strange_unit or abs(usual) > THERMOMETER_VOLTS):
            raise InputError(f"{table.place}: the unit of {self.column} is not clear. Add --units.")
        self._sign = -1 if usual < 0 else 1
        currents = [column for column in log.diode_currents if column.label.unit]
        self._current = currents[0] if len(currents) == 1 else None
        self._time = next(iter(log.columns_of("time")), None)
        self._names, self._sensor = name_column(log), sensor
        if self._names and sensor not in (known := headings.names_in(self._names).tolist()):
            raise InputError(
                f"{table.place}: the log holds {', '.join(dict.fromkeys(known))}, and the "
                f'calibration is of "{sensor}". Give it that name with `pnlab calibrate --sensor`.'
            )
        shown = log.all_columns[: -1 if self._suffix else None]
        self.headings = [column.heading or f"column {column.number}" for column in shown]
        # Rows with no reading yet are above the table as it was found.
        first = table.lines[0] - 1
        while first and (above := self._dialect.parse(self._plain(head[first - 1])[0])):
            if not above[0].is_number or len(above) != len(self.headings):
                break
            first -= 1
        self._lines = chain(head[first:], lines)

    def blocks(self) -> Iterator[tuple[list[list[str]], Array, Array, Array]]:
        """Each row's cells, with a decimal point, its voltage [V], current [A] and time, or NaN."""
        while lines := list(islice(self._lines, _BLOCK_LINES)):
            if rows := [row for line in lines if (row := self._row(line))]:
                volts, amperes, times = np.array([row[1:] for row in rows]).T
                unit = (self._current and self._current.label.unit) or Unit("A")
                volts = self._sign * without_overflow(volts)
                yield [row[0] for row in rows], volts, unit.to_si(amperes), times

    def _plain(self, line: str) -> tuple[str, list[str]]:
        """The line with a number for its stamp, and the stamp's cells."""
        if not (count := len(self._log.stamp_columns)):
            return line, []
        plain, match = without_stamp(line, "0", self._log.stamp_cells)
        if match and count > 1 and match["gap"]:
            day = line[match.start() : match.end("date")]
            return plain, [day, line[match.end("gap") : match.end()]]
        return plain, [match[0]] if match else []

    def _row(self, line: str) -> tuple[list[str], float, float, float] | None:
        """None for a line that is no row: a comment, headings, or another diode's row."""
        plain, stamp = self._plain(line)
        width, cells = len(self.headings), self._dialect.parse(plain + self._suffix)
        if sum(cell.is_number for cell in cells) < 1 + bool(self._suffix) or is_summary(cells):
            return None
        texts = [text.strip() for text in self._dialect.split(plain + self._suffix)]
        texts, cells = (texts + [""] * width)[:width], cells + [parse_cell("")] * width
        if self._names and texts[self._names.number - 1] != self._sensor:
            return None
        for at, text in enumerate(texts):
            if not cells[at].is_number:
                texts[at] = spreadsheet_text(text) if cells[at].word else text
            elif "," in text and not cells[at].word and math.isfinite(cells[at].value):
                texts[at] = repr(cells[at].value)
        for at, text in zip(self._log.stamp_columns, stamp, strict=False):
            texts[at] = text
        value, word = cells[self._voltage.number - 1]
        unit = parse_unit(word, "voltage") or self._unit or Unit("V")
        factor = (word and unit.factor == 1 and bare_prefix(word)) or unit.factor
        current, time = (
            cells[column.number - 1].value if column else math.nan
            for column in (self._current, self._time)
        )
        return texts, value * factor, current, time


def _layout(head: list[str], origin: str) -> tuple[LogTable, str]:
    """The table of the first lines, and what must be added to each line to make it a row."""
    log = log_table(head, origin)
    if log and (log.stamp_columns or not _is_one_column(head)):
        return log, ""
    # A table has two numbers in a row, so a lone column gets a second while it is read.
    widened = [
        f"{x}\t{0 if parse_cell(x).is_number else 'index'}" if x.strip() else x for x in head
    ]
    if not (log := log_table(widened, origin)):
        raise InputError(f"{origin}: no column of voltages was found.")
    return log, "\t0"


def _is_one_column(lines: list[str]) -> bool:
    """Whether the lines are single numbers, which a decimal comma makes look like two."""
    first = next((line for line in lines if line.strip()), "")
    rows = [parse_cell(line, ",") for line in lines[1:] if line.strip()]
    lone_heading = "," not in first and not parse_cell(first).is_number
    return lone_heading and all(cell.is_number for cell in rows)


def _voltage_column(log: LogTable, names: tuple[str, ...], sensor: str) -> Column:
    if len(names) > 1:
        raise InputError("--columns takes one column here: that of the voltage.")
    temperatures = log.columns_of("temperature")
    found = [log_column(log, name) for name in names]
    if not found and len(found := log.columns_of("voltage")) != 1:
        reference = headings.reference_among(temperatures, found) if temperatures else None
        found = voltage_columns(log, reference)
    found = [column for column in found if headings.without_unit(column.heading) == sensor] or found
    if len(found) != 1:
        choice = " or ".join(map(str, (found or log.table.columns)[:8]))
        raise InputError(f"{log.table.place}: the voltage may be {choice}. Choose with --columns.")
    if not len(found[0].readings):
        raise InputError(f"{log.table.place}: {found[0]} holds no readings.")
    return found[0]
