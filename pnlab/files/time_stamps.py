"""Dates and times of day in a log's lines, as seconds."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from pnlab.core.arrays import Array

DAY = 86_400.0
_MONTHS = [
    *("jan|ene|gen", "feb|fev|fév", "mar|mär|mrz", "apr|avr|abr", "ma[yig]", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckt]t", "nov", "d[eéi][cz]"),
]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-zéû]*\.?"
_DATE = (
    r"\d{1,4}[-/_]\d\d?[-/_]\d{1,4}|\d{1,4}\.\d\d?\.\d{1,4}|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d{{1,4}}\.?[-/ ]?{_MONTH}[-/ ]?\d{{2,4}}|{_MONTH} +\d\d?,?(?: \d{{4}})?"
)
# After a date, the parts of the time may be joined in other ways, as in file names.
_STAMP = re.compile(
    r"(?<![\w.:+-])(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"""(?:(?P<date>{_DATE})(?P<gap>[t_-]|"?(?: +|[,;\t] ?)"?))?"""
    r"(?P<hour>\d{1,3}(?=:)|(?(date)\d\d(?=[-_]\d\d[-_]\d\d|(?<=[t_]..)\d{4})|(?!)))"
    r"[:_-]?(?P<minute>[0-5]\d)(?:[:_-]?(?P<second>[0-6]\d(?:[.:]\d+|,\d+(?=[;\t\"]| [^;]))?))?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r"(?: ?(?P<zone>z\b|(?:utc|gmt)\b|[+-][01]\d:?[034][05](?![\d.])))?"
    r"(?(date)(?:(?: [a-z]{3,4})? (?P<year>20\d\d)(?![\d.]))?)(?![\d:])",
    re.IGNORECASE,
)
_UNIX_DAY = date(1970, 1, 1).toordinal()
# Clocks that count from a fixed day: the range of their recent values, their unit [s], their zero.
_EPOCHS = (
    (8e8, 2.8e9, 1.0, 0.0),  # Unix
    (2.8e9, 5e9, 1.0, -2_082_844_800.0),  # LabVIEW, from 1904
    (8e11, 2.8e12, 1e-3, 0.0),
    (8e14, 2.8e15, 1e-6, 0.0),
    (8e17, 2.8e18, 1e-9, 0.0),
)
_SPREADSHEET_DAYS, _SPREADSHEET_ZERO = (35_000, 60_000), -25_569 * DAY
_LONGEST_LOG_DAYS = 100


class LogClock(NamedTuple):
    """The time of each row [s]."""

    readings: tuple[Array, ...]
    """More than one where the order of day, month and year is open."""
    origin: str
    """"utc" or "local", both from 1970; "midnight"; or "start", of the log itself."""


def without_stamp(line: str, number: str, cells: int = 0) -> tuple[str, re.Match[str] | None]:
    """The line with `number` in place of its time stamp, so that tables are found as usual.

    A date and a time in cells of their own are each replaced. If a space parts them, `cells` is 2.
    """
    if not (match := _STAMP.search(line)):
        return line, None
    before, after, gap = line[: match.start()], line[match.end() :], match["gap"] or ""
    mark = gap.strip('" ')
    is_quoted = before.endswith('"') and '"' not in gap
    parted = mark in (",", ";", "\t") and mark in before + after and not is_quoted
    return before + (number + gap) * (parted or cells == 2) + number + after, match


def stamp_fields(match: re.Match[str]) -> tuple[str, float, bool]:
    """A stamp's date as written, its seconds from midnight, and whether it names its zone."""
    day, hour, minute, second, half, zone, year = match.group(
        "date", "hour", "minute", "second", "half", "zone", "year"
    )
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    seconds = 3600.0 * hours + 60 * int(minute)
    if second:
        seconds += float(second.replace(",", ".").replace(":", "."))
    if zone and zone[0] in "+-":
        seconds -= 3600 * int(zone[:3]) + 60 * int(zone[0] + zone[-2:])
    return f"{day} {year}" if year else day or "", seconds, bool(zone)


def clock_of_stamps(dates: Sequence[str], seconds: Array, zoned: bool) -> LogClock | None:
    """The clock of rows with these dates and times of day; None if the dates are impossible.

    Of the orders of day, month and year, those that make the log shortest are kept.
    """
    index = {text: at for at, text in enumerate(dict.fromkeys(dates))}
    if list(index) == [""]:
        known = np.isfinite(seconds)
        seconds = seconds.copy()
        seconds[known] += DAY * np.cumsum(np.diff(seconds[known], prepend=0.0) < -DAY / 2)
        return LogClock((seconds,), "midnight")
    orders = []
    for order in ("dmy", "mdy", "ymd"):
        days = np.array([_day(text, order) for text in index])
        orders.append(DAY * days[np.fromiter(map(index.__getitem__, dates), np.intp)] + seconds)
    most = max(np.isfinite(each).sum() for each in orders)
    if not (orders := [each for each in orders if most and np.isfinite(each).sum() == most]):
        return None
    spans = [np.nanmax(each) - np.nanmin(each) for each in orders]
    best = [each for each, span in zip(orders, spans, strict=True) if span < min(spans) + DAY / 2]
    return LogClock(tuple({x.tobytes(): x for x in best}.values()), "utc" if zoned else "local")


def clock_of_numbers(values: Array, factor: float | None) -> LogClock:
    """The clock of a column of numbers, whose unit is `factor` seconds if its heading gives one."""
    middle, span = np.nanmedian(values), np.nanmax(values) - np.nanmin(values)
    for low, high, unit, zero in _EPOCHS:
        if low < middle < high:
            return LogClock((values * unit + zero,), "utc")
    low, high = _SPREADSHEET_DAYS
    if factor in (None, DAY) and low < middle < high and span < _LONGEST_LOG_DAYS:
        return LogClock((values * DAY + _SPREADSHEET_ZERO,), "local")
    return LogClock((values * (factor or 1.0),), "start")


def _day(text: str, order: str) -> float:
    """Days since 1970. `order` counts only where the text leaves it open."""
    text = text.lower()
    numbers = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(r"\d+", text)
    named = [at for at, name in enumerate(_MONTHS, 1) if re.search(rf"(?<![a-zé])(?:{name})", text)]
    if numbers and len(numbers[0]) == 4:
        order = "ymd"
    elif order == "ymd" and (named or (numbers and len(numbers[-1]) == 4)):
        order = "dmy"
    parts = dict(zip(order.replace("m", "") if named else order, map(int, numbers), strict=False))
    try:
        year = parts.get("y", date.today().year)
        day = date(year + 2000 * (year < 100), named[0] if named else parts["m"], parts["d"])
    except (KeyError, ValueError):
        return np.nan
    return float(day.toordinal() - _UNIX_DAY)
