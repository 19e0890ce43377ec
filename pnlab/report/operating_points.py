"""The operating points of `--at`, under the names that data sheets give them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pnlab.core.formatting import quantity_text
from pnlab.core.result import Parameter, Result

_NOT_REACHED = "outside the sweep"
_MEANINGS = {
    "Vf": "forward voltage",
    "If": "forward current",
    "Vr": "reverse voltage",
    "Ir": "reverse current",
    "Vz": "voltage in breakdown",
    "Zz": "dynamic resistance in breakdown",
    "rd": "dynamic resistance",
    "V": "voltage",
    "I": "current",
}


class OperatingFigure(NamedTuple):
    name: str
    """Like "Vf at 10 mA"."""
    value: str
    meaning: str
    parameter: Parameter | None = None


def lines(result: Result) -> list[OperatingFigure]:
    """Reverse figures are magnitudes. A lit cell's keep their signs, with forward positive."""
    return [line for point in result.details.get("at", ()) for line in _lines(result, point)]


def _lines(result: Result, point: Mapping[str, Any]) -> Iterator[OperatingFigure]:
    units = {"voltage": "V", "current": "A", "resistance": "ohm", **point.get("units", {})}
    given = point["given"]
    found = "current" if given == "voltage" else "voltage"
    symbol = _symbol(result, given, point[given])
    where = quantity_text(point[given], units[given], digits=6).replace("-", "−")
    if point[found] is None:
        yield OperatingFigure(f"{symbol} at {where}", _NOT_REACHED, _MEANINGS[symbol])
        return
    value = -point[found] if symbol in ("Vr", "Vz", "Ir") else point[found]
    text = quantity_text(value, units[found], point.get("stderr"))
    figure = Parameter(value, point.get("stderr"), units[found], systematic=point.get("systematic"))
    yield OperatingFigure(f"{symbol} at {where}", text, _MEANINGS[symbol], figure)
    if symbol not in ("Vr", "Ir"):
        slope = "Zz" if symbol == "Vz" else "rd"
        text = quantity_text(point["resistance"], units["resistance"], digits=3)
        yield OperatingFigure(f"{slope} at {where}", text, _MEANINGS[slope])


def _symbol(result: Result, given: str, value: float) -> str:
    letter = "I" if given == "voltage" else "V"
    if "Isc" in result.parameters or not value:
        return letter
    if value > 0:
        return f"{letter}f"
    return "Vz" if letter == "V" and result.value("BV") else f"{letter}r"
