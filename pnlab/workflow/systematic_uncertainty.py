"""The uncertainty that the instruments' data sheets add to a result.

The readings are moved by each gain and offset error in turn, and the same fit is made again.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.instrument_accuracy import WITHIN_LIMITS, DataSheet, gain_and_offset
from pnlab.core.kinds import KINDS
from pnlab.core.result import Result
from pnlab.extract.refitting import refit

_OVERRANGE = 1.05  # an SMU reads to 105% of a range


def with_systematic(result: Result, run: Mapping[str, Any]) -> Result:
    """`result` with `systematic` set on each parameter that the instruments of `run` limit."""
    accuracy = _accuracy(result, run.get("instruments", {}))
    if "at" in result.details and accuracy.keys() >= {"voltage", "current"}:
        points = [_at_point(point, result, accuracy) for point in result.details["at"]]
        result = replace(result, details={**result.details, "at": points})
    fitted = [name for name in result if result[name].stderr is not None]
    if not (accuracy and fitted and KINDS[result.kind].refit):
        return result
    unmoved = refit(result)
    variance = dict.fromkeys(fitted, 0.0)
    for moved in _moved_fits(result, accuracy):
        for name in fitted:
            before, after = unmoved.value(name), moved.value(name)
            variance[name] += math.nan if before is None or after is None else (after - before) ** 2
    updated = {
        name: replace(result[name], systematic=math.sqrt(total))
        for name, total in variance.items()
        if total > 0
    }
    return replace(result, parameters={**result.parameters, **updated})


def _at_point(point: dict[str, Any], result: Result, accuracy: Mapping[str, Any]) -> dict[str, Any]:
    """An operating point, with the error of both its readings as one of the figure found."""
    if not point["resistance"]:
        return point

    def error(quantity: str) -> float:
        readings = np.append(result.curves[quantity], point[quantity])
        return math.hypot(*(each[-1] for each in _errors(quantity, readings, accuracy[quantity])))

    volts, amperes, ohms = error("voltage"), error("current"), point["resistance"]
    if point["given"] == "voltage":
        return point | {"systematic": math.hypot(amperes, volts / ohms)}
    return point | {"systematic": math.hypot(volts, amperes * ohms)}


def _accuracy(result: Result, instruments: Mapping[str, Any]) -> dict[str, Any]:
    return {
        quantity: _at_frequency(ranges, result.details.get("frequency") or 0.0)
        for role in KINDS[result.kind].instruments
        for quantity, ranges in (instruments.get(role, {}).get("accuracy") or {}).items()
        if ranges
    }


def _at_frequency(ranges: DataSheet, hertz: float) -> list[Mapping[str, float]]:
    """An LCR meter has rows for each frequency of the run: those of the nearest."""
    distances = [abs(row.get("frequency", hertz) - hertz) for row in ranges]
    return [row for row, off in zip(ranges, distances, strict=True) if off == min(distances)]


def _moved_fits(result: Result, accuracy: Mapping[str, Any]) -> Iterator[Result]:
    is_swept = "voltage" in KINDS[result.kind].columns
    for quantity, ranges in accuracy.items():
        if quantity in result.curves:
            readings = result.curves[quantity]
            for error in _errors(quantity, readings, ranges, is_swept):
                yield refit(result, **{quantity: readings + error})
        elif quantity == "temperature" and (kelvin := result.details.get("temperature")):
            shift = float(_errors(quantity, np.array([kelvin]), ranges)[0][0])
            yield refit(replace(result, details={**result.details, "temperature": kelvin + shift}))


def _errors(
    quantity: str, readings: Array, ranges: DataSheet, is_swept: bool = True
) -> list[Array]:
    """The standard gain error and offset error of each reading, on the range that holds it."""
    gain, shifted = gain_and_offset(ranges, readings, _OVERRANGE)
    scaled = gain * readings
    if quantity == "current" and is_swept:
        # The fit measures the offset on the lowest range itself, so it is in `stderr` already.
        shifted = shifted - shifted.min()
    if quantity == "temperature":
        # A sensor has no ranges, so its error has no steps: the largest smooth ones that fit.
        limit = scaled + shifted
        scaled = readings * np.nanmin(limit / readings)
        shifted = np.full_like(readings, np.nanmin(limit))
    return [WITHIN_LIMITS * scaled, WITHIN_LIMITS * shifted]
