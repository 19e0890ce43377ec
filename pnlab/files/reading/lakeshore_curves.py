"""Lake Shore's breakpoint (.340) and Chebyshev (.cof) files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.disk import decode
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.sweep import Sweep
from pnlab.files.reading.cells import plain_number
from pnlab.files.reading.text_encoding import text_of

_HEADER_CHARACTERS = 2000
_POINTS_PER_FIT_RANGE = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve340:
    """A .340 curve, in the file's order."""

    model: str
    serial: str
    data_format: int  # what `units` holds: 1 mV, 2 V, 3 ohm, 4 log10(ohm)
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

    def temperature(self, reading: Array) -> Array:
        z = np.log10(reading) if self.logarithmic else reading
        x = (2 * z - self.z_lower - self.z_upper) / (self.z_upper - self.z_lower)
        return np.asarray(np.polynomial.chebyshev.chebval(x, self.coefficients))


def is_340(text: str) -> bool:
    start = text[:_HEADER_CHARACTERS].lower()
    return "data format:" in start and "breakpoints:" in start


def is_cof(text: str) -> bool:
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
        if not (unit := {1: "mV", 2: "V"}.get(curve.data_format)):
            raise InputError(f"{origin}: the curve is not in volts, so this is no diode.")
        volts = curve.units / (1000 if unit == "mV" else 1)
        columns = {"temperature": "breakpoints, in K", "voltage": f"breakpoints, in {unit}"}
        return Sweep(temperature=curve.temperature, voltage=volts, path=origin, columns=columns)
    ranges = parse_cof(text, origin)
    grids = [np.linspace(r.upper, r.lower, _POINTS_PER_FIT_RANGE, endpoint=False) for r in ranges]
    grids[-1] = np.append(grids[-1], ranges[-1].lower)
    computed = "The file holds a fit and no readings: these points were computed from it."
    return Sweep(
        temperature=np.concatenate([r.temperature(v) for r, v in zip(ranges, grids, strict=True)]),
        voltage=np.concatenate(grids),
        path=origin,
        columns={"temperature": "Chebyshev fit, in K", "voltage": "Chebyshev fit, in V"},
        warnings=(Notice("points-from-fit", computed),),
    )


def parse_340(text: str, origin: str) -> Curve340:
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
            f"{origin}: the header states {count:g} breakpoints, and the file has {len(points)}. "
            "It is cut short or was edited."
        )
    table = np.array(points, dtype=float)
    return Curve340(
        model=header.get("sensor model", ""),
        serial=header.get("serial number", ""),
        data_format=int(_needed(header, "data format", origin)),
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

    ks = range(int(entry("order of")) + 1)
    fit = ChebyshevRange(
        z_lower=entry("zlower for"),
        z_upper=entry("zupper for"),
        lower=entry("lower voltage limit for"),
        upper=entry("upper voltage limit for"),
        logarithmic=entries.get(f"fit type for range {index}") == "log",
        coefficients=np.array([_needed(entries, f"c({k}) equation {index}", origin) for k in ks]),
    )
    if not (ks and fit.z_lower < fit.z_upper and 0 < fit.lower < fit.upper):
        raise InputError(f"{origin}: the order or the limits of fit range {index} are impossible.")
    return fit


def _needed(entries: Mapping[str, str], name: str, origin: str) -> float:
    number = plain_number(next(iter(entries.get(name, "").replace("(", " ").split()), ""))
    if number is None:
        raise InputError(f'{origin}: the line "{name}" is missing or has no number.')
    return number
