"""Quantities as people type them: "10 uA", "25 C", "0.1 mm^2"."""

import math
import re
import unicodedata
from typing import Any

from pnlab.core.errors import InputError

ZERO_CELSIUS = 273.15
PREFIXES = {
    "a": 1e-18, "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3,
    "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12,
}  # fmt: skip

_LENGTHS = {"nm": 1e-7, "um": 1e-4, "mm": 0.1, "cm": 1.0, "m": 100.0}
_LENGTH_POWERS = {"cm": 1, "cm^2": 2, "cm^-3": -3, "cm^-4": -4}
_OTHER_SPELLINGS = {
    "s": {"sec": 1.0, "min": 60.0, "h": 3600.0},
    "K/min": {"K/s": 60.0, "K/h": 1 / 60, "C/min": 1.0},
    "W/cm^2": {"sun": 0.1, "suns": 0.1},
    "": {"%": 0.01, "ppm": 1e-6},
}
# As a limit, "100 MA" would allow anything.
_NEVER_MEGA = ("V", "A", "W", "F", "s", "K")
_CELSIUS = ("C", "°C", "degC", "oC", "c", "°c", "degc")
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.DOTALL)


def parse_quantity(typed: object, unit: str) -> float:
    """`typed` in `unit`. A bare number is taken to be in `unit` already."""
    if isinstance(typed, str):
        value = _parse_text(typed, unit)
    else:
        try:
            value = math.nan if isinstance(typed, bool) else float(typed)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{typed!r} is not a number{f' in {unit}' if unit else ''}.")
    return value


def parse_positive(typed: object, unit: str, name: str) -> float | None:
    """`parse_quantity` of something that must be above zero, if it is given."""
    if typed is None:
        return None
    if (value := parse_quantity(typed, unit)) <= 0:
        raise InputError(f"the {name} must be above 0 {unit}, but is {value:g} {unit}.")
    return value


def parse_window(typed: Any) -> tuple[float, float] | None:
    """The (lowest, highest) of two voltages in either order. None leaves that end open."""
    if typed is None:
        return None
    if isinstance(typed, str) or not hasattr(typed, "__len__") or len(typed) != 2:
        raise InputError(f"the window must be two voltages, (lowest, highest), not {typed!r}.")
    first, second = typed
    ends = -math.inf if first is None else first, math.inf if second is None else second
    low, high = sorted(
        end if end in (-math.inf, math.inf) else parse_quantity(end, "V") for end in ends
    )
    if low == high:
        raise InputError(f"the window's lowest voltage, {low:g} V, is not below its highest.")
    return low, high


def unit_factor(written: str, unit: str) -> float | None:
    """How many `unit` make one `written`, or None if they do not measure the same thing."""
    written = _plain_spelling(written)
    if written in _OTHER_SPELLINGS.get(unit, {}):
        return _OTHER_SPELLINGS[unit][written]
    if unit == "W/cm^2":
        power, _, area = written.partition("/")
        factors = unit_factor(power, "W"), _length_factor(area, 2)
        return factors[0] / factors[1] if factors[0] and factors[1] else None
    if unit in _LENGTH_POWERS:
        return _length_factor(written, _LENGTH_POWERS[unit])
    # The unit's own letter case is free ("mv"), but the prefix's is not: m is not M.
    if unit and written.lower().endswith(unit.lower()):
        return PREFIXES.get(written[: -len(unit)].replace("K", "k"))
    return None


def _parse_text(typed: str, unit: str) -> float:
    match = _QUANTITY.fullmatch(typed.strip().replace("−", "-"))
    if not match:
        return math.nan
    number, written = float(match[1]), match[2]
    if not written:
        return number
    if written.startswith(","):
        raise InputError(f'"{typed}" has a comma. Write the number with a decimal point.')
    if unit == "K" and _plain_spelling(written) in _CELSIUS:
        return number + ZERO_CELSIUS
    factor = unit_factor(written, unit)
    if factor is None:
        wanted = f"a multiple of {unit}" if unit else "allowed on a plain number"
        raise InputError(f'the unit of "{typed}" is not {wanted}.')
    if unit in _NEVER_MEGA and factor >= 1e6:
        raise InputError(f'"{typed}" is a million {unit} or more. Write milli as a small m.')
    if unit == "Hz" and written.startswith("mh"):
        raise InputError(f'"{typed}" may be in MHz or in mHz. Write it with those capitals.')
    # Rounded, so that "100 nA" is exactly 1e-7 and does not pass a limit of 1e-7.
    return float(f"{number * factor:.15g}")


def _plain_spelling(written: str) -> str:
    written = unicodedata.normalize("NFKC", written).replace(" ", "")
    written = re.sub("Ω|[Oo]hms?", "ohm", written)
    return written.replace("μ", "u").replace("−", "-").replace("**", "^")


def _length_factor(written: str, power: int) -> float | None:
    match = re.fullmatch(r"(1?/)?([numc]?m)\^?(-?\d)?", written)
    if not match or int(match[3] or 1) * (-1 if match[1] else 1) != power:
        return None
    return _LENGTHS[match[2]] ** power
