"""A log of diode thermometers as a sweep for each diode, with the reference joined by time."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.disk import PathLike, read_bytes
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.sweep import Sweep
from pnlab.extract.thermometer.bad_readings import jumps, sensor_faults
from pnlab.extract.thermometer.thermal_lag import time_order
from pnlab.files import thermometer_columns as headings
from pnlab.files.log_table import NOTABLE_TABLE, LogTable, log_table
from pnlab.files.reading import read_all, run_folder
from pnlab.files.reading.column_choice import ColumnChoice, candidates
from pnlab.files.reading.column_units import scale_columns
from pnlab.files.reading.file_to_lines import sheets_of
from pnlab.files.reading.header_conditions import stated
from pnlab.files.reading.read_options import Names, ReadOptions, read_options
from pnlab.files.reading.skipped_rows import text_cells
from pnlab.files.reading.sweep_builder import LEVEL_GAPS, flagged_rows
from pnlab.files.reading.table import Column, SweepDraft
from pnlab.files.thermometer_columns import log_column, name_column, voltage_columns
from pnlab.files.time_stamps import DAY, LogClock

_LONGEST_GAP = 5.0  # of the reference's usual steps. It is not interpolated over more
_ZONES = np.arange(-28, 29) * 1800.0  # s
_RARE = 0.02  # of the rows. So few without a reference need no warning


def _log_in(path: PathLike) -> LogTable | None:
    lines, *others = sheets_of(read_bytes(path), os.fspath(path)).by_length()
    log = log_table(lines, os.fspath(path))
    if log and others and len(others[0]) > NOTABLE_TABLE * len(lines):
        log.table.warnings.append(Notice("table-skipped", "Only the longest sheet was read."))
    return log


def read_log(
    path: PathLike,
    *,
    columns: Names = None,
    units: Names = None,
    reference: PathLike | None = None,
    reference_column: str | None = None,
    clock_offset: float | None = None,
) -> tuple[list[Sweep], str | None]:
    """A sweep for each diode of a log, and the day on which the log began if it says."""
    origin, options = os.fspath(path), read_options("thermometer", columns, units)
    if run_folder(origin):
        sweeps = read_all(path)
        if reference:
            raise InputError(f"{origin}: a run holds its own reference. Leave out --reference.")
        return sweeps, str((sweeps[0].run or {}).get("started", ""))[:10] or None
    log = _log_in(path)
    if not log and reference:
        raise InputError(f"{origin}: no table was found. Each row needs a time and a voltage.")
    if log and not (reference or reference_column or options.columns):
        log = headings.with_guessed_headings(log)
    named = log and [log_column(log, name) for name in options.columns]
    if log and reference:
        sweeps = list(_joined(log, named or [], options, reference, reference_column, clock_offset))
    elif log and (pairs := _pairs(log, named or [], reference_column)):
        sweeps = [one for t, v, notes in pairs for one in _sweeps(log, t, v, options, notes)]
    else:
        return read_all(path, kind="thermometer", columns=columns, units=units), None
    if not log.clock or log.clock.origin not in ("utc", "local") or len(log.clock.readings) > 1:
        return sweeps, None
    # On Windows, `datetime.fromtimestamp` refuses the years before 1970.
    return sweeps, str(np.datetime64(int(np.nanmin(log.clock.readings[0]) // DAY), "D"))


def _pairs(
    log: LogTable, named: list[Column], chosen: str | None
) -> list[tuple[Column, Column, list[Notice]]]:
    """The reference and the voltage of each diode. None for a plain table, which `read` takes."""
    temperatures = [log_column(log, chosen)] if chosen else log.columns_of("temperature")
    if named:
        first = next((c for c in named if c.label.quantity == "temperature"), named[0])
        first = temperatures[0] if chosen else first
        return [(first, column, []) for column in named if column is not first]
    if not temperatures:
        return []
    voltages = log.columns_of("voltage")
    if len(temperatures) > 1 and headings.are_pairs(temperatures, voltages):
        return [(t, v, []) for t, v in zip(temperatures, voltages, strict=True)]
    reference = headings.reference_among(temperatures, voltages)
    diodes, notes = voltage_columns(log, reference), _choice_warning(reference, temperatures)
    stepped = any(column.varies(LEVEL_GAPS["current"]) for column in log.columns_of("current"))
    is_plain = len(temperatures) == len(voltages) == 1 and not (
        log.clock or stepped or name_column(log)
    )
    return [] if is_plain and not chosen else [(reference, column, notes) for column in diodes]


def _choice_warning(reference: Column, temperatures: list[Column]) -> list[Notice]:
    sentence = (
        f"Of {len(temperatures)} columns of temperature, {reference} was taken as the reference. "
        "If it is not, add --reference-column."
    )
    return [Notice("reference-chosen", sentence)] if len(temperatures) > 1 else []


def _scaled(log: LogTable, chosen: dict[str, Column], options: ReadOptions) -> SweepDraft:
    column = chosen.get("temperature")
    if column and not (column.label.unit or "temperature" in options.units):
        # The rows of a faulty sensor must not make kelvin look like Celsius.
        values = np.where(sensor_faults(column.values), np.inf, column.values)
        chosen = chosen | {"temperature": replace(column, values=values)}
    with np.errstate(all="ignore"):
        return scale_columns(log.table, ColumnChoice("thermometer", chosen), options)


def _sweeps(
    log: LogTable,
    reference: Column | None,
    diode: Column,
    options: ReadOptions,
    notes: list[Notice],
) -> Iterator[Sweep]:
    table, chosen = log.table, {"voltage": diode}
    if reference:
        chosen["temperature"] = reference
    currents = log.diode_currents
    if own := [c for c in currents if len(currents) == 1 or abs(c.number - diode.number) == 1]:
        chosen["current"] = own[-1]
    draft = _scaled(log, chosen, options)
    for column in filter(None, (reference, diode)):
        draft.warnings.extend(text_cells(table, column))
    entries = stated("current", [diode.heading]) or stated("current", table.header[:-1])
    if len(entries) == 1:
        draft.arrays.setdefault("current", np.full(len(table.lines), entries[0].in_si))
    if log.clock:
        draft.arrays["time"] = log.clock.readings[0]
    present, groups = ~np.isnan(diode.values), {headings.name_of(diode): np.True_}
    if names := name_column(log):
        keys = headings.names_in(names)
        groups = {key: keys == key for key in dict.fromkeys(keys[present].tolist())}
    for name, members in groups.items():
        rows = np.flatnonzero(present & members)
        fields = {"path": table.origin, "name": name, "flagged": flagged_rows(table, rows)}
        yield draft.part(rows).sweep([*table.warnings, *notes], **fields)


def _joined(
    log: LogTable,
    named: list[Column],
    options: ReadOptions,
    path: PathLike,
    chosen: str | None,
    offset: float | None,
) -> Iterator[Sweep]:
    """The diodes' sweeps, with the temperature that another log had at each row's time."""
    other = _log_in(path)
    for one, origin in ((log, log.table.origin), (other, path)):
        if not (one and one.clock):
            raise InputError(
                f"{origin}: --reference joins two logs by time, and this has none. Each row needs "
                'a stamp like 2025-03-14 09:26:53, or a column like "time (s)".'
            )
    assert log.clock and other and other.clock
    temperatures = [log_column(other, chosen)] if chosen else other.columns_of("temperature")
    unnamed = [column for column in candidates(other.table).get("", []) if not column.label.foreign]
    if not (temperatures := temperatures or unnamed[-1:]):
        raise InputError(f"{path}: no column is a temperature. Name it with --reference-column.")
    column = headings.reference_among(temperatures, [])
    draft = _scaled(other, {"temperature": column}, options)
    own, theirs, doubts = _aligned(log.clock, other.clock, offset, f"{log.table.origin} and {path}")
    notes = [
        *draft.warnings,
        *_choice_warning(column, temperatures),
        *other.table.warnings,
        *doubts,
    ]

    kelvin = draft.arrays["temperature"]
    good = np.isfinite(theirs) & (kelvin > 0)
    if good.sum() < 3:
        raise InputError(f"{path}: {column} holds no temperatures above 0 K.")
    theirs, kelvin = _rising(theirs[good]), kelvin[good]
    order = np.argsort(theirs)
    theirs, kelvin = theirs[order], kelvin[order]
    good = ~jumps(kelvin)
    theirs, kelvin, step = theirs[good], kelvin[good], float(np.median(np.diff(theirs)))

    if not (diodes := named or voltage_columns(log, None)):
        raise InputError(f"{log.table.place}: no column is a voltage. Name it with --columns.")
    log = replace(log, clock=LogClock((_rising(own),), "start"))
    for sweep in (one for diode in diodes for one in _sweeps(log, None, diode, options, notes)):
        assert sweep.time is not None
        after = np.clip(np.searchsorted(theirs, sweep.time), 1, len(theirs) - 1)
        covered = (sweep.time >= theirs[0]) & (sweep.time <= theirs[-1])
        covered &= theirs[after] - theirs[after - 1] <= _LONGEST_GAP * step
        sentence = (
            f"{np.sum(~covered)} rows were taken while {path} has no reading, and were left out."
        )
        yield replace(
            sweep,
            temperature=np.where(covered, np.interp(sweep.time, theirs, kelvin), np.nan),
            columns={**sweep.columns, "temperature": f"{path}, {draft.origins['temperature']}"},
            warnings=sweep.warnings
            + (Notice("reference-gap", sentence),) * bool(np.mean(~covered) > _RARE),
        )


def _rising(time: Array) -> Array:
    """The same times, with equal stamps spread over their second or minute."""
    known = np.flatnonzero(np.isfinite(time))
    steps = np.diff(time[known])
    if np.all(steps != 0) or np.any(steps < 0) or len(np.unique(time[known])) < 3:
        return time
    return np.asarray(time[known[0]] + time_order(time)[1])


def _aligned(
    own: LogClock, other: LogClock, offset: float | None, files: str
) -> tuple[Array, Array, list[Notice]]:
    """Both logs' times on one clock."""
    origins, notes = {own.origin, other.origin}, []
    # Both files write their dates in one order, unless the logs then do not meet.
    pairs = [
        *zip(own.readings, other.readings, strict=False),
        *product(own.readings, other.readings),
    ]
    a, b = min(pairs, key=lambda pair: round(abs(np.nanmin(pair[0]) - np.nanmin(pair[1])) / DAY))
    ends = np.array([[np.nanmin(each), np.nanmax(each)] for each in (a, b)])
    shift = 0.0
    if "start" in origins and len(origins) > 1:
        if offset is None:
            raise InputError(
                f"{files}: one has the time of day, and the other counts from its own start. Add "
                "--clock-offset with the seconds by which the reference's log began later."
            )
        shift = ends[0, 0] - ends[1, 0]
    elif "midnight" in origins:
        shift = DAY * round(np.mean(ends[0] - ends[1]) / DAY)
    elif origins == {"utc", "local"} and offset is None:
        apart = np.abs(ends[0] - ends[1] - _ZONES[:, None]).sum(axis=1)
        shift = _ZONES[np.argmin(apart + 1e-3 * np.abs(_ZONES))]
        sentence = (
            f"Only one log gives its time zone. The reference's times were moved by "
            f"{shift / 3600:g} h, so that the logs overlap most. If not, add --clock-offset."
        )
        notes.append(Notice("clock-assumed", sentence))
    elif origins == {"start"} and offset is None:
        sentence = "Both logs were taken to count time from one moment. If not, add --clock-offset."
        notes.append(Notice("clock-assumed", sentence))
    shift += offset or 0.0
    if min(ends[0, 1], ends[1, 1] + shift) <= max(ends[0, 0], ends[1, 0] + shift):
        hours = abs(np.mean(ends[0] - ends[1]) - shift) / 3600
        raise InputError(
            f"{files}: the two logs share no time; they are {hours:.3g} h apart. Check their "
            "dates, or add --clock-offset if the clocks differ."
        )
    return a, b + shift, notes
