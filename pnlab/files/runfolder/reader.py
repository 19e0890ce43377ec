"""Reading a run folder, finished or not."""

import json
import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pnlab.core.disk import PathLike, parse_json, read_text
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.sweep import Sweep
from pnlab.files.runfolder.layout import (
    ALWAYS,
    DATA,
    FORMAT,
    HEADINGS,
    MOST_ROWS_AT_ONCE,
    RECORD,
    Reading,
    parse_row,
)

_QUANTITIES = ("voltage", "current", "capacitance", "conductance", "frequency", "temperature")


def read_record(path: PathLike) -> dict[str, Any]:
    """The content of run.json."""
    file = _folder(path) / RECORD
    try:
        record = parse_json(read_text(file))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file}, line {error.lineno}: not valid JSON ({error.msg}). "
            f"A copy of {DATA} outside this folder can still be read."
        ) from None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        raise InputError(f'{file}: this is not the record of a pnlab run: it has no "format".')
    if record["format"] > FORMAT:
        raise InputError(
            f"{file}: the run has format {record['format']}, and this pnlab reads up to {FORMAT}. "
            "Upgrade pnlab."
        )
    procedure = record.get("procedure")
    if not isinstance(procedure, dict) or "kind" not in procedure or "status" not in record:
        raise InputError(f'{file}: the record is damaged: it lacks its "procedure" or "status".')
    if key := _malformed_key(record):
        raise InputError(f'{file}: the record is damaged at "{key}". Mend or delete that entry.')
    return record


def read_run(path: PathLike) -> list[Sweep]:
    """A sweep for each temperature, frequency and repeat; in a thermometer run, for each diode."""
    folder = _folder(path)
    record = read_record(folder)
    rows = DataRows(folder / DATA, finished=record["status"] == "complete")
    as_one = record["procedure"]["kind"] == "thermometer"
    tables: dict[int | str, _SweepColumns] = defaultdict(_SweepColumns)
    for reading in rows:
        tables[reading.thermometer or (0 if as_one else reading.sweep)].add(reading)
    if not tables:
        raise InputError(f"{folder}: the run holds no readings (its status is {record['status']}).")
    warnings = tuple(_warnings(record, rows))
    return [
        table.to_sweep(
            folder, number if len(tables) > 1 or isinstance(number, str) else None, warnings, record
        )
        for number, table in tables.items()
    ]


class DataRows:
    """The whole rows of a data.csv, one at a time. What a crash left at its end is passed over."""

    def __init__(self, file: Path, *, finished: bool = False) -> None:
        self._file = file
        self._finished = finished
        self.fields: list[str | None] = []
        self.row_start = self.whole_bytes = 0
        """Where the last whole row that was read begins, and ends."""
        self.count = 0
        self.torn = False

    def __iter__(self) -> Iterator[Reading]:
        try:
            with self._file.open("rb") as stream:
                yield from self._parse(stream)
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"{self._file}: cannot be read ({error.strerror}).") from None

    def _parse(self, lines: Iterator[bytes]) -> Iterator[Reading]:
        for number, line in enumerate(lines, start=1):
            if number == 1 and b"\r" in line.strip():
                raise InputError(
                    f"{self._file}: another program has saved it with CR alone as the line end. "
                    "Save it with LF or CRLF."
                )
            if self._is_torn(line):
                if sum(1 for _ in lines) > MOST_ROWS_AT_ONCE:
                    raise self._damaged(number, "it holds zero bytes")
                self.torn = True
                return
            self.row_start, self.whole_bytes = self.whole_bytes, self.whole_bytes + len(line)
            text = line.decode("utf-8", errors="replace").strip("\ufeff\r\n")
            if number == 1:
                self.fields = self._fields(text)
            elif text:
                try:
                    yield parse_row(text.split(","), self.fields)
                except ValueError as error:
                    raise self._damaged(number, str(error)) from None
                self.count += 1

    def _damaged(self, number: int, cause: str) -> InputError:
        return InputError(
            f"{self._file}, line {number}: the row is damaged: {cause}. Mend or delete it."
        )

    def _is_torn(self, line: bytes) -> bool:
        if line.endswith(b"\n"):
            # After a power cut, blocks that never reached the disk read as zeros.
            return b"\0" in line and bool(self.fields) and not self._finished
        # An editor may have dropped the last line end of a finished run.
        return not self._finished or line.count(b",") != len(self.fields) - 1

    def _fields(self, header: str) -> list[str | None]:
        names = {heading: name for name, heading in HEADINGS.items()}
        fields = [names.get(heading.strip('"')) for heading in header.split(",")]
        for name in ALWAYS:
            if name not in fields:
                raise InputError(
                    f'{self._file}, line 1: the column "{HEADINGS[name]}" is missing. If another '
                    "program saved this file, read a copy of it outside the run folder."
                )
        return fields


class _SweepColumns:
    """The columns of one sweep, as they are read."""

    def __init__(self) -> None:
        self._columns = {name: array("d") for name in (*_QUANTITIES, "time")}
        self._measured: set[str] = set()
        self._flagged = bytearray()

    def add(self, reading: Reading) -> None:
        for name, column in self._columns.items():
            value = getattr(reading, name)
            column.append(math.nan if value is None else value)
            if value is not None:
                self._measured.add(name)
        self._flagged.append(bool(reading.flags))

    def to_sweep(
        self,
        folder: Path,
        number: int | str | None,
        warnings: tuple[str, ...],
        record: dict[str, Any],
    ) -> Sweep:
        arrays: dict[str, Any] = {
            name: np.array(column)
            for name, column in self._columns.items()
            if name in self._measured
        }
        return Sweep(
            **arrays,
            flagged=np.array(self._flagged, dtype=bool),
            path=str(folder),
            name="" if number is None else _name(number, arrays, record["procedure"]),
            columns={name: f'column "{HEADINGS[name]}"' for name in _QUANTITIES if name in arrays},
            warnings=warnings,
            run=record,
        )


def _name(number: int | str, arrays: dict[str, Any], procedure: dict[str, Any]) -> str:
    if isinstance(number, str):
        return number
    parts = [f"sweep {number}"]
    if procedure["kind"] == "temperature" and "temperature" in arrays:
        parts.append(f"{np.nanmean(arrays['temperature']):.1f} K")
    if "frequency" in arrays:
        parts.append(f"{arrays['frequency'][0] / 1e3:g} kHz")
    return ", ".join(parts)


def _warnings(record: dict[str, Any], rows: DataRows) -> Iterator[Notice]:
    if (status := record["status"]) != "complete":
        yield Notice(
            "run-unfinished",
            f"The run is not finished (its status is {status}), so these are the readings so far.",
        )
    elif isinstance(written := record.get("readings"), int) and written != rows.count:
        yield Notice(
            "run-edited",
            f"The run wrote {written} readings, and {DATA} holds {rows.count}: it was changed.",
        )
    if rows.torn:
        yield Notice("run-row-cut", f"The last row of {DATA} is half written, and was left out.")


def _malformed_key(record: dict[str, Any]) -> str | None:
    """The first optional entry that has the wrong type."""
    for key, shape in (("bench", dict), ("instruments", dict), ("notes", list)):
        if not isinstance(record.get(key, shape()), shape):
            return key
    instruments = record.get("instruments", {}).values()
    return None if all(isinstance(one, dict) for one in instruments) else "instruments"


def _folder(path: PathLike) -> Path:
    given = Path(path)
    return given.parent if given.name in (RECORD, DATA) and not given.is_dir() else given
