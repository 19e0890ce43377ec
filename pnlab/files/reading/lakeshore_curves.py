"""Curve files: Lake Shore's breakpoints (.340, .330, .34A, .91C) and series (.cof), and .crv."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.disk import decode
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.sweep import Sweep
from pnlab.files.reading.cells import plain_number
from pnlab.files.reading.text_encoding import text_of

if TYPE_CHECKING:
    from pnlab.extract.calibration.chebyshev import ChebyshevSeries

MILLIVOLTS, VOLTS, _OHMS = 1, 2, 3  # Lake Shore's numbers for a curve's units
_HEADER_CHARACTERS = 2000
_POINTS_PER_FIT_RANGE = 40
_POINT_34A = re.compile(r"(?<=\n)[ \t]*point *(\d+) *:(?= *[+-]?[\d.]+ *,)", re.IGNORECASE)
_START_91C = re.compile(r"\A\s*xc ?\d+ *,[^,\n]*,", re.IGNORECASE)
_HEADER_CRV = re.compile(
    r"\A\s*(.*)\n.*[a-z].*\n *([+-]?[\d.]+) *\n *(volts|ohms|logohms?) *\n", re.IGNORECASE
)
# Above this temperature [K], no thermometer diode has so many volts, and they are log ohms.
_NEAR_ROOM, _LEAST_LOG_OHMS = 250.0, 1.3


class Curve340(NamedTuple):
    """A diode's breakpoints, in the file's order."""

    volts: Array
    kelvin: Array
    unit: str  # in which the file has the voltages
    model: str
    serial: str


def is_340(text: str) -> bool:
    """Whether the text is a curve of breakpoints, in any of the forms."""
    start = text[:_HEADER_CHARACTERS].lower()
    is_lettered = any(mark.search(start) for mark in (_POINT_34A, _START_91C, _HEADER_CRV))
    return is_lettered or ("data format:" in start and "breakpoints:" in start)


def is_cof(text: str) -> bool:
    """Whether the text is one of Lake Shore's Chebyshev fits."""
    return "number of fit ranges" in text[:_HEADER_CHARACTERS].lower()


def curve_as_sweep(content: bytes, origin: str, kind: str | None) -> Sweep | None:
    """The points of either kind of file, or None if the text is neither."""
    start = decode(content[: 4 * _HEADER_CHARACTERS])
    if not (is_340(start) or is_cof(start)):
        return None
    text = text_of(content, origin)
    if kind not in (None, "thermometer"):
        raise InputError(f'{origin}: this is a thermometer\'s curve, not of the kind "{kind}".')
    if is_340(text):
        curve = parse_340(text, origin)
        columns = {"temperature": "breakpoints, in K", "voltage": f"breakpoints, in {curve.unit}"}
        return Sweep(temperature=curve.kelvin, voltage=curve.volts, path=origin, columns=columns)
    ranges = parse_cof(text, origin)
    grids = [np.linspace(*r.limits[::-1], _POINTS_PER_FIT_RANGE, endpoint=False) for r in ranges]
    grids[-1] = np.append(grids[-1], ranges[-1].limits[0])
    computed = "The file holds a fit and no readings: these points were computed from it."
    return Sweep(
        temperature=np.concatenate([r.polynomial()(v) for r, v in zip(ranges, grids, strict=True)]),
        voltage=np.concatenate(grids),
        path=origin,
        columns={"temperature": "Chebyshev fit, in K", "voltage": "Chebyshev fit, in V"},
        warnings=(Notice("points-from-fit", computed),),
    )


def parse_340(text: str, origin: str) -> Curve340:
    """The breakpoints of a text for which `is_340` holds. Refuses a resistor's."""
    model = serial = ""
    if start := _START_91C.search(text):
        # The form has no labels or units. A controller adds end points at 0 V and at 0 K.
        table = _pairs(_before("*", text[start.end() :], origin).split(","), origin)
        readings, kelvin = table[:, (table > 0).all(axis=0)]
        is_resistor = np.any((kelvin > _NEAR_ROOM) & (readings > _LEAST_LOG_OHMS))
        units: float = _OHMS if is_resistor else VOLTS
    elif head := _HEADER_CRV.search(text):
        readings, kelvin = _pairs(_before(";", text[head.end() :], origin).split(), origin)
        readings = readings * abs(plain_number(head[2]) or 1.0)
        model, units = head[1].strip(), VOLTS if head[3].lower() == "volts" else _OHMS
    elif _POINT_34A.search(text):
        header = _settings(text := re.sub(";.*", "", text))
        (readings, kelvin), units = _points_34a(text, origin), _needed(header, "format", origin)
        model, serial = header.get("name", ""), header.get("serial number", "")
    else:
        readings, kelvin = _points_340(text, header := _settings(text), origin)
        model, serial = header.get("sensor model", ""), header.get("serial number", "")
        units = _needed(header, "data format", origin)
    if units not in (MILLIVOLTS, VOLTS):
        raise InputError(
            f"{origin}: this is a resistor's curve, not in volts, so it is no diode's."
        )
    volts, unit = (readings / 1000, "mV") if units == MILLIVOLTS else (readings, "V")
    return Curve340(volts, kelvin, unit, model, serial)


def _points_340(text: str, header: dict[str, str], origin: str) -> Array:
    points = []
    for number, line in enumerate(text.split("\n"), 1):
        if ":" not in line and line.strip()[:1].isdigit():
            points.append([plain_number(word) for word in line.split()])
            if len(points[-1]) != 3 or None in points[-1]:
                raise InputError(
                    f"{origin}, line {number}: a breakpoint is three numbers: "
                    "its index, the sensor's reading and the temperature."
                )
    count = _needed(header, "number of breakpoints", origin)
    if len(points) != count or not points:
        raise InputError(
            f"{origin}: the header states {count:g} breakpoints, and the file has {len(points)}. "
            "It is cut short or was edited."
        )
    return np.array(points, dtype=float).T[1:]


def _points_34a(text: str, origin: str) -> Array:
    points = []
    for number, line in enumerate(text.split("\n"), 1):
        if point := re.fullmatch(r"\s*point\s*(\d+)\s*(?::(.*))?", line, re.IGNORECASE):
            points.append(_pairs((point[2] or "").split(","), f"{origin}, line {number}"))
            if float(point[1]) != len(points):
                raise InputError(f"{origin}, line {number}: point {len(points)} is missing.")
    return np.hstack(points)


def _before(end: str, text: str, origin: str) -> str:
    if end not in text:
        raise InputError(f'{origin}: the curve does not end with "{end}". It is cut short.')
    return text.partition(end)[0]


def _pairs(words: list[str], place: str) -> Array:
    """The sensor's readings and the temperatures, from numbers that alternate."""
    numbers = [plain_number(word) for word in words]
    if None in numbers or len(numbers) % 2 or not numbers:
        cause = (
            f', and "{words[numbers.index(None)].strip()[:20]}" is none' if None in numbers else ""
        )
        raise InputError(
            f"{place}: each breakpoint is two numbers, a reading and a temperature{cause}."
        )
    return np.array(numbers, dtype=float).reshape(-1, 2).T


def parse_cof(text: str, origin: str) -> list[ChebyshevSeries]:
    """The ranges of a diode's fit, in the file's order."""
    if "resist" in text.lower():
        raise InputError(f"{origin}: this is the fit of a resistance thermometer, not of a diode.")
    entries = _settings(re.sub(r"range(?=\d)", "range ", text.lower()))
    if (count := int(_needed(entries, "number of fit ranges", origin))) < 1:
        raise InputError(f"{origin}: the file has no fit range.")
    return [_series(entries, index, origin) for index in range(1, count + 1)]


def _series(entries: dict[str, str], index: int, origin: str) -> ChebyshevSeries:
    from pnlab.extract.calibration.chebyshev import ChebyshevSeries  # it loads SciPy

    def entry(name: str) -> float:
        return _needed(entries, f"{name} fit range {index}", origin)

    if entries.get(f"fit type for range {index}") == "log":
        raise InputError(f"{origin}: this is a resistor's fit, in log ohms, and not a diode's.")
    ks, domain = range(int(entry("order of")) + 1), (entry("zlower for"), entry("zupper for"))
    limits = entry("lower voltage limit for"), entry("upper voltage limit for")
    coefficients = np.array([_needed(entries, f"c({k}) equation {index}", origin) for k in ks])
    if not (ks and domain[0] < domain[1] and 0 < limits[0] < limits[1]):
        raise InputError(f"{origin}: the order or the limits of fit range {index} are impossible.")
    return ChebyshevSeries(limits, domain, coefficients)


def _settings(text: str) -> dict[str, str]:
    """The lines like "Name: value", by their names in lower case."""
    parts = (line.partition(":") for line in text.split("\n") if ":" in line)
    return {" ".join(name.lower().split()): value.strip() for name, _, value in parts}


def _needed(entries: dict[str, str], name: str, origin: str) -> float:
    number = plain_number(next(iter(entries.get(name, "").replace("(", " ").split()), ""))
    if number is None:
        raise InputError(f'{origin}: the line "{name}" is missing or has no number.')
    return number
