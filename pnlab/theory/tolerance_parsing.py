"""The ways in which a device file gives a tolerance. Each comes out as a part of its value."""

import re
from collections.abc import Mapping

from pnlab.core.errors import InputError, suggest
from pnlab.core.units import parse_quantity
from pnlab.theory.required_keys import UNITS

_PLUS_MINUS = re.compile(r"\s*(?:±|\+/?-)\s*")
_BRACKETED = re.compile(r"\s*\((.*)\)(.*)")
_NUMBER_AND_UNIT = re.compile(r"\s*[+-]?[\d.]+(?:[eE][+-]?\d+)?\s*(.*?)\s*")
# Outside these parts of its value, a tolerance was meant in another unit.
_FINEST, _WIDEST = 1e-6, 100.0


def split_tolerance(key: str, entry: object) -> tuple[object, float] | None:
    """The value and the fraction in "1e16 ± 10%" or {value = 1e16, tolerance = "10%"}."""
    if (parts := _parts(key, entry)) is None:
        return None
    value, tolerance = parts
    try:
        if _unit(tolerance) == "%":
            return value, parse_quantity(tolerance, "")
        # A unit that is written once is that of both.
        unit = _unit(value) or _unit(tolerance)
        value, tolerance = (part if _unit(part) or not unit else f"{part} {unit}" for part in parts)
        size, spread = (parse_quantity(part, UNITS[key]) for part in (value, tolerance))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if not size:
        raise InputError(f"{key}: a tolerance acts as a factor, so zero cannot carry one.")
    return value, spread / abs(size)


def as_fractions(entries: object) -> dict[str, float]:
    """The [tolerance] table, checked."""
    if not isinstance(entries, Mapping):
        raise InputError('give a table such as {ND = "10%"}, or write ND = "1e16 ± 10%".')
    fractions = {}
    for key, typed in entries.items():
        if key not in UNITS:
            raise InputError(f"{key} cannot carry a tolerance. {suggest(key, UNITS)}")
        fraction = fractions[key] = parse_quantity(typed, "")
        if fraction and (isinstance(typed, int) or not _FINEST <= fraction <= _WIDEST):
            raise InputError(
                f"that of {key} comes to {100 * fraction:.4g}% of its value. "
                'Write it as a percentage, such as "10%", of at most 10000%.'
            )
    return fractions


def _parts(key: str, entry: object) -> tuple[object, object] | None:
    if isinstance(entry, Mapping):
        if set(entry) != {"value", "tolerance"}:
            raise InputError(f'{key}: write {{value = 1e16, tolerance = "10%"}} or "1e16 ± 10%".')
        return entry["value"], entry["tolerance"]
    if not isinstance(entry, str):
        return None
    # As results are printed: "(1.0 ± 0.1)e16 cm^-3".
    inside, shared = match.groups() if (match := _BRACKETED.fullmatch(entry)) else (entry, "")
    parts = [
        part if part.endswith("%") else part + shared for part in _PLUS_MINUS.split(inside.strip())
    ]
    return (parts[0], parts[1]) if len(parts) == 2 else None


def _unit(typed: object) -> str:
    match = _NUMBER_AND_UNIT.fullmatch(typed) if isinstance(typed, str) else None
    return match[1] if match else ""
