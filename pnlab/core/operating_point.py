"""A voltage or a current at which an I-V curve is read, as `--at` and a spec name it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.kinds import QUANTITIES
from pnlab.core.result import Parameter, Result
from pnlab.core.units import parse_quantity


class OperatingPoint(NamedTuple):
    """The `given` quantity, "voltage" or "current", and its `value` [V or A]."""

    given: str
    value: float

    @property
    def found(self) -> str:
        """The other quantity."""
        return "current" if self.given == "voltage" else "voltage"

    @property
    def unit(self) -> str:
        """That of the quantity that is found."""
        return QUANTITIES[self.found][1]

    @property
    def name(self) -> str:
        """Like "V at 10 mA"."""
        where = quantity_text(self.value, QUANTITIES[self.given][1], digits=9)
        return f"{QUANTITIES[self.found][0]} at {where}"

    @property
    def typed(self) -> str:
        """As the option `at` takes it, with every digit."""
        return f"{self.value!r} {QUANTITIES[self.given][1]}"

    def figures(self, result: Result) -> tuple[Parameter, Parameter]:
        """The quantity that is found, and dV/dI. They have no value where the sweep ends sooner."""
        entry: Mapping[str, Any] = {}
        for each in result.details.get("at", ()):
            if each["given"] == self.given and math.isclose(each[self.given], self.value):
                entry = each
        units = entry.get("units", {})
        value, unit = entry.get(self.found), units.get(self.found, self.unit)
        return (
            Parameter(value, entry.get("stderr"), unit, systematic=entry.get("systematic")),
            Parameter(entry.get("resistance"), None, units.get("resistance", "ohm")),
        )


def parse_operating_points(at: object) -> tuple[OperatingPoint, ...]:
    """The option `at`: None, a text like "10 mA" or "-20 V", or a list of those."""
    return tuple(map(_parsed, at if isinstance(at, list | tuple) else [at] * (at is not None)))


def _parsed(typed: object) -> OperatingPoint:
    for given, unit in (("voltage", "V"), ("current", "A")):
        if isinstance(typed, str) and typed.rstrip().upper().endswith(unit):
            return OperatingPoint(given, parse_quantity(typed, unit))
    raise InputError(
        f'the operating point {typed!r} needs its unit: a voltage like "-20 V", or a current '
        'like "10 mA".'
    )
