"""Numbers to and from instruments. Each parser raises `ValueError` for a garbled reply."""

import math
import re
from collections.abc import Collection

from pnlab.drivers.roles import IVReading, SourceState

_NOT_A_READING = 9e37  # instruments mark an overflow with 9.9e37, and no value with 9.91e37
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# With its whole exponent: a reply that is cut short would otherwise still be a number.
_READING = re.compile(r"[+-]?\d{1,3}\.\d+[eE][+-]\d{2,3}")


def digits(value: float) -> str:
    """Seven significant digits, whatever the size: 100 nA must not become 0.000000."""
    return f"{value + 0.0:.7g}"


def number(text: str, pattern: re.Pattern[str] = _NUMBER) -> float:
    if not pattern.fullmatch(text.strip()):
        raise ValueError(text)
    return float(text)


def whole(text: str) -> int:
    """An integer, which may arrive as 2.150800E+04."""
    if not (value := number(text)).is_integer():
        raise ValueError(text)
    return int(value)


def flag(text: str) -> bool:
    return bool((0, 1).index(whole(text)))


def on_off(text: str) -> bool:
    return text == "ON" if text in ("ON", "OFF") else flag(text)


def word(text: str, known: Collection[str]) -> str:
    if text.upper() not in known:
        raise ValueError(text)
    return text.upper()


def reading(text: str) -> float:
    """A measured value, or NaN where the instrument has none."""
    return or_nan(number(text, _READING))


def or_nan(value: float) -> float:
    return value if abs(value) < _NOT_A_READING else math.nan


def source_state(on: str, function: str, volts: str, amperes: str) -> SourceState:
    if word(function, ("VOLT", "VOLTAGE", "CURR", "CURRENT")).startswith("VOLT"):
        return SourceState(flag(on), "voltage", number(volts))
    return SourceState(flag(on), "current", number(amperes))


def rows(text: str, width: int, count: int, *, or_fewer: bool = False) -> list[list[str]]:
    """A comma-separated reply, as `count` rows of `width` fields."""
    fields = text.split(",")
    found, spare = divmod(len(fields), width)
    if spare or found > count or (found < count and not or_fewer):
        raise ValueError(text)
    return [fields[start : start + width] for start in range(0, len(fields), width)]


def iv_readings(
    text: str, count: int, bits: int, *, swapped: bool = False, or_fewer: bool = False
) -> list[IVReading]:
    """Rows of voltage and current (or `swapped`) and a status, whose `bits` mark compliance."""
    return [
        marked(*map(reading, pair[::-1] if swapped else pair), limited=whole(status) & bits)
        for *pair, status in rows(text, 3, count, or_fewer=or_fewer)
    ]


def marked(volts: float, amperes: float, *, limited: object) -> IVReading:
    marks = {"compliance": limited, "overflow": math.isnan(volts) or math.isnan(amperes)}
    return IVReading(volts, amperes, tuple(name for name, marked in marks.items() if marked))
