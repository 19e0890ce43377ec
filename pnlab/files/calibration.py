"""Calibrations on disk: pnlab's JSON, and the curve files of Lake Shore and Cryo-con."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pnlab import __version__
from pnlab.core.arrays import Array
from pnlab.core.disk import PathLike, parse_json, read_text, write_text
from pnlab.core.errors import InputError
from pnlab.core.result import jsonable
from pnlab.extract.calibration.breakpoints import DIGITS, Breakpoints, place_breakpoints
from pnlab.extract.calibration.chebyshev import Chebyshev, ChebyshevSeries
from pnlab.extract.calibration.conversion import Calibration
from pnlab.extract.thermometer.curve_interface import Spline
from pnlab.files.reading.lakeshore_curves import VOLTS, is_340, is_cof, parse_340, parse_cof
from pnlab.files.transliteration import plain_ascii

FORMAT = 1
_FORMAT_NAMES = {1: "Millivolts", 2: "Volts", 3: "Ohms", 4: "Log Ohms"}


def load_calibration(path: PathLike) -> Calibration:
    """Open a stored calibration.

    Parameters
    ----------
    path : a calibration.json or its folder, a Lake Shore .340, .330, .34A, .91C or .cof, or a
        Cryo-con .crv
    """
    if (calibration := stored_calibration(path)) is None:
        if inside := sorted(str(file.parent) for file in Path(path).glob("*/calibration.json")):
            raise InputError(f"{path}: name one of the calibrations in it: {', '.join(inside)}.")
        raise InputError(
            f"{path}: not a calibration (calibration.json, .340, .34A, .91C, .cof or .crv). "
            "To make one from readings, use `pnlab calibrate`."
        )
    return calibration


def stored_calibration(path: PathLike) -> Calibration | None:
    """As `load_calibration`, but None if `path` holds something else, such as readings."""
    if Path(path).is_dir():
        inside = Path(path, "calibration.json")
        is_run = Path(path, "run.json").exists()
        return stored_calibration(inside) if inside.is_file() and not is_run else None
    return _parsed(read_text(path), path)


def _parsed(text: str, path: PathLike) -> Calibration | None:
    if is_340(text):
        calibration = _from_340(text, str(path))
    elif is_cof(text):
        ranges = sorted(parse_cof(text, str(path)), key=lambda series: series.limits)
        span = ranges[0].limits[0], ranges[-1].limits[1]
        calibration = Calibration(curve=Chebyshev(tuple(ranges)), voltage_range=span)
    elif text.lstrip().startswith("{") and re.search('"(?:format|curve|pnlab)"', text):
        calibration = _from_json(text, str(path))
    else:
        return None
    low, high = calibration.voltage_range
    if not low < high or not np.all(calibration.curve.slope(np.linspace(low, high, 2000)) < 0):
        raise InputError(
            f"{path}: the curve is not monotonic, or its voltage rises with temperature, "
            "so it is not a diode's calibration."
        )
    return calibration


def save_calibration(path: PathLike, calibration: Calibration) -> None:
    """Write a calibration to a file.

    Parameters
    ----------
    path : ends in .json, .340 (Lake Shore) or .crv (Cryo-con). The last two hold at most
        200 breakpoints
    calibration : from `calibrate`, `adjust_calibration` or `load_calibration`
    """
    write_text(path, calibration_text(path, calibration))


def calibration_text(path: PathLike, calibration: Calibration) -> str:
    """What `save_calibration` writes. It is opened again here, so no bad file is ever saved."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".340", ".crv"):
        raise InputError(f"{path}: a calibration is saved as .json, .340 or .crv.")
    if suffix == ".json":
        text = _as_json(calibration)
    else:
        curve = controller_curve(calibration)
        text = as_340(**curve) if suffix == ".340" else _as_crv(curve["name"], curve["points"])
    try:
        _parsed(text, path)
    except InputError as error:
        raise InputError(f"{error} It was not saved.") from None
    return text


def controller_curve(calibration: Calibration) -> dict[str, Any]:
    """The calibration as a controller holds it: name, serial, format, limit [K] and points."""
    table = place_breakpoints(calibration.curve, calibration.voltage_range)
    return {
        "name": _label(calibration.sensor, 15) or "diode",
        "serial": _label(calibration.serial, 10) or "none",
        "format": VOLTS,
        "limit": math.floor(10 * table.kelvin[0] + 0.01) / 10,
        "points": tuple(zip(table.volts.tolist(), table.kelvin.tolist(), strict=True)),
    }


def as_340(
    name: str, serial: str, format: int, limit: float, points: Sequence[tuple[float, float]]
) -> str:
    """The text of a .340 file, from what a controller holds."""
    falling = points[-1][1] < points[0][1]
    header = f"""\
Sensor Model:   {name}
Serial Number:  {serial}
Data Format:    {format}      ({_FORMAT_NAMES.get(format, "Units")}/Kelvin)
SetPoint Limit: {limit:.1f}      (Kelvin)
Temperature coefficient:  {"1 (Negative)" if falling else "2 (Positive)"}
Number of Breakpoints:   {len(points)}

No.   Units      Temperature (K)
"""
    rows = [
        f"{number:3d}  {units:<#13.{DIGITS}g} {kelvin:#.{DIGITS}g}"
        for number, (units, kelvin) in enumerate(points, 1)
    ]
    return "\n".join([header, *rows, ""])


def _as_crv(name: str, points: Sequence[tuple[float, float]]) -> str:
    """As in appendix A of the guide to Cryo-con's Model 24C. The -1.0 marks a falling curve."""
    rows = [f"{volts:#.{DIGITS}g} {kelvin:#.{DIGITS}g}" for volts, kelvin in points]
    return "\n".join([name, "Diode", "-1.0", "Volts", *rows, ";", ""])


def _label(text: str, length: int) -> str:
    """Only characters that cannot end a field or start a command."""
    return re.sub(r"[^\w.+/-]+", "_", plain_ascii(text)).strip("_")[:length]


def _from_340(text: str, origin: str) -> Calibration:
    table = parse_340(text, origin)
    order = np.argsort(table.volts)
    volts, kelvin = table.volts[order], table.kelvin[order]
    if len(volts) < 2:
        raise InputError(f"{origin}: a curve needs at least two breakpoints.")
    if (wrong := np.flatnonzero((np.diff(volts) <= 0) | (np.diff(kelvin) >= 0))).size:
        raise InputError(
            f"{origin}: the curve is not monotonic at breakpoint {order[wrong[0] + 1] + 1}: "
            "a diode's temperature must fall as its voltage rises."
        )
    curve, span = Breakpoints(volts, kelvin), (float(volts[0]), float(volts[-1]))
    return Calibration(curve=curve, voltage_range=span, sensor=table.model, serial=table.serial)


def _as_json(calibration: Calibration) -> str:
    curve, fields = calibration.curve, vars(calibration.curve)
    if isinstance(curve, Chebyshev):
        fields = {"ranges": [vars(series) for series in curve.ranges]}
    entries = {
        "format": FORMAT,
        "pnlab": __version__,
        "sensor": calibration.sensor,
        "serial": calibration.serial,
        "current": calibration.current,
        "ideality": calibration.ideality,
        "temperature_range": calibration.temperature_range,
        "voltage_range": calibration.voltage_range,
        "result": calibration.result,
        "curve": {"kind": type(curve).__name__.lower(), **fields},
        "budget": calibration.budget,
    }
    return json.dumps(jsonable(entries), indent=1, allow_nan=False) + "\n"


def _from_json(text: str, origin: str) -> Calibration:
    try:
        entries = parse_json(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{origin}, line {error.lineno}: not valid JSON ({error.msg}). Is the file cut short?"
        ) from None
    if "curve" not in entries or "format" not in entries:
        raise InputError(f"{origin}: this JSON is not a calibration from `pnlab calibrate`.")
    if entries["format"] != FORMAT:
        raise InputError(
            f"{origin}: the calibration has format {entries['format']!r}, and this pnlab reads "
            f"format {FORMAT}. Upgrade pnlab."
        )
    try:
        calibration = Calibration(
            curve=_curve(entries["curve"]),
            voltage_range=_pair(entries["voltage_range"]),
            sensor=str(entries["sensor"]),
            serial=str(entries["serial"]),
            current=None if entries["current"] is None else float(entries["current"]),
            ideality=float(entries["ideality"]) if entries.get("ideality") else None,
            budget={name: _numbers(values) for name, values in entries["budget"].items()},
        )
        # Arrays of the wrong length show only when they are used.
        calibration.uncertainty(calibration.temperature_range, outside="nan")
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{origin}: the calibration is damaged: {cause}.") from None
    return calibration


def _curve(entries: dict[str, Any]) -> Spline | Chebyshev | Breakpoints:
    match entries["kind"]:
        case "spline":
            knots, coefficients = _numbers(entries["knots"]), _numbers(entries["coefficients"])
            if len(knots) != len(coefficients) + entries["degree"] + 1:
                raise ValueError("the knots and the coefficients do not match in number")
            return Spline(knots, coefficients, int(entries["degree"]))
        case "chebyshev":
            ranges = [
                ChebyshevSeries(_pair(s["limits"]), _pair(s["domain"]), _numbers(s["coefficients"]))
                for s in entries["ranges"]
            ]
            return Chebyshev(tuple(ranges))
        case "breakpoints":
            return Breakpoints(_numbers(entries["volts"]), _numbers(entries["kelvin"]))
    raise ValueError(f"the kind of curve, {entries['kind']!r}, is unknown")


def _numbers(values: Any) -> Array:
    numbers = np.array(values, dtype=float)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise ValueError("a list of numbers holds something else")
    return numbers


def _pair(values: Any) -> tuple[float, float]:
    low, high = _numbers(values).tolist()
    return low, high
