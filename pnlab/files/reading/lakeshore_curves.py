"""Lake Shore's breakpoint (.340) and Chebyshev (.cof) files.

Its .dat and .tbl files are plain tables.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.files.reading.cells import plain_number

_HEADER_CHARACTERS = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class Breakpoints:
    """A .340 curve, in the file's order."""

    model: str
    serial: str
    data_format: int
    """What `units` holds: 1 mV, 2 V, 3 ohm, 4 log10(ohm)."""
    coefficient: int | None
    """1 negative, 2 positive."""
    header: Mapping[str, str]
    """Every header line, by its name in lower case."""
    units: Array
    temperature: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ChebyshevRange:
    """One range of a .cof fit, valid for readings from `lower` to `upper`."""

    z_lower: float
    z_upper: float
    lower: float
    upper: float
    logarithmic: bool
    coefficients: Array

    def temperature(self, reading: ArrayLike) -> Array:
        z = np.asarray(reading, dtype=float)
        z = np.log10(z) if self.logarithmic else z
        x = (2 * z - self.z_lower - self.z_upper) / (self.z_upper - self.z_lower)
        return np.asarray(np.polynomial.chebyshev.chebval(x, self.coefficients))


def is_340(text: str) -> bool:
    start = text[:_HEADER_CHARACTERS].lower()
    return "data format:" in start and "breakpoints:" in start


def is_cof(text: str) -> bool:
    return "number of fit ranges" in text[:_HEADER_CHARACTERS].lower()


def parse_340(text: str, origin: str) -> Breakpoints:
    header: dict[str, str] = {}
    points: list[list[float | None]] = []
    for number, line in enumerate(text.split("\n"), 1):
        name, colon, value = line.partition(":")
        if colon:
            header[" ".join(name.lower().split())] = value.strip()
        elif line.strip()[:1].isdigit():
            points.append([plain_number(word) for word in line.split()])
            if len(points[-1]) != 3 or None in points[-1]:
                raise InputError(
                    f"{origin}, line {number}: a breakpoint is three numbers: "
                    "its index, the sensor's reading and the temperature."
                )
    count = _needed(header, "number of breakpoints", origin)
    if len(points) != count or not points:
        raise InputError(
            f"{origin}: the header promises {count:g} breakpoints, and the file has {len(points)}. "
            "It is cut short or was edited."
        )
    table = np.array(points, dtype=float)
    coefficient = _leading_number(header.get("temperature coefficient", ""))
    return Breakpoints(
        model=header.get("sensor model", ""),
        serial=header.get("serial number", ""),
        data_format=int(_needed(header, "data format", origin)),
        coefficient=None if coefficient is None else int(coefficient),
        header=header,
        units=table[:, 1],
        temperature=table[:, 2],
    )


def parse_cof(text: str, origin: str) -> list[ChebyshevRange]:
    """The ranges of a diode's fit, in the file's order."""
    if "resist" in text.lower():
        raise InputError(f"{origin}: this is the fit of a resistance thermometer, not of a diode.")
    entries = {}
    for line in text.lower().split("\n"):
        name, _, value = line.partition(":")
        entries[" ".join(re.sub(r"range(?=\d)", "range ", name).split())] = value.strip()
    count = int(_needed(entries, "number of fit ranges", origin))
    if count < 1:
        raise InputError(f"{origin}: the file has no fit range.")
    return [_range(entries, index, origin) for index in range(1, count + 1)]


def _range(entries: Mapping[str, str], index: int, origin: str) -> ChebyshevRange:
    def entry(name: str) -> float:
        return _needed(entries, f"{name} fit range {index}", origin)

    terms = range(int(entry("order of")) + 1)
    fit = ChebyshevRange(
        z_lower=entry("zlower for"),
        z_upper=entry("zupper for"),
        lower=entry("lower voltage limit for"),
        upper=entry("upper voltage limit for"),
        logarithmic=entries.get(f"fit type for range {index}") == "log",
        coefficients=np.array(
            [_needed(entries, f"c({k}) equation {index}", origin) for k in terms]
        ),
    )
    if not (terms and fit.z_lower < fit.z_upper and 0 < fit.lower < fit.upper):
        raise InputError(f"{origin}: the order or the limits of fit range {index} are impossible.")
    return fit


def _leading_number(value: str) -> float | None:
    return plain_number(next(iter(value.replace("(", " ").split()), ""))


def _needed(entries: Mapping[str, str], name: str, origin: str) -> float:
    number = _leading_number(entries.get(name, ""))
    if number is None:
        raise InputError(f'{origin}: the line "{name}" is missing or has no number.')
    return number
