"""A log whose time is a date or a time of day, for the kinds that need a column of time."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pnlab.core.disk import PathLike
from pnlab.core.errors import InputError
from pnlab.files.reading.column_labels import parse_label
from pnlab.files.reading.table import DataTable
from pnlab.files.thermometer_columns import log_table
from pnlab.files.thermometer_log import sheets_in

_DATE = re.compile("date|datum|stamp|epoch|unix", re.IGNORECASE)


def with_elapsed_time(path: PathLike) -> DataTable | None:
    """The file's longest table with its stamps as seconds from the first, if it needs them."""
    # A pipe has been read already, and cannot be read again.
    log = log_table(sheets_in(path)[0], str(path)) if Path(path).is_file() else None
    if not log or not log.clock or log.table.mismatch:
        return None
    places = [] if log.columns_of("time") else log.stamp_columns
    if not log.stamp_columns and log.clock.origin != "start":  # such as a spreadsheet's days
        places = [one.number - 1 for one in log.all_columns if _DATE.search(one.heading)][:1]
    if not places:
        return None
    first, *others = (each - np.nanmin(each) for each in log.clock.readings)
    if not all(np.allclose(first, other, equal_nan=True) for other in others):
        raise InputError(f"{path}: the order of day and month is open. Write dates as 2025-03-14.")
    columns = list(log.all_columns)
    for place in places:  # a date and a time of day may have a column each
        seconds = first if place == places[-1] else np.full(len(first), np.nan)
        columns[place] = replace(columns[place], values=seconds, meaning=parse_label("time (s)"))
    return replace(log.table, columns=columns)
