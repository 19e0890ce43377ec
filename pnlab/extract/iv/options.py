"""The options of an I-V fit, checked once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

from pnlab.core.errors import InputError, suggest
from pnlab.core.operating_point import OperatingPoint, parse_operating_points
from pnlab.core.units import parse_positive, parse_quantity, parse_window
from pnlab.extract.iv.terms import COEFFICIENTS, TERMS
from pnlab.fitting.problem import Model

Typed = float | str

MODELS = ("single-diode", "two-diode", "resistor", "reverse-only")
_ZERO_RULES_OUT = ("Is1", "Iph", "offset", "Igen", "Ipl", "nc", "Is2", "Itunnel", "forward_only")
_NOTHING = dict.fromkeys(_ZERO_RULES_OUT, 0.0) | dict.fromkeys(("Rsh", "Ikf", "BV", "Ic"), math.inf)
_BRIGHTEST = 10.0  # W/cm², a hundred suns: a bare number above it is in another unit


@dataclass(frozen=True)
class Options:
    model: str | None
    held: Mapping[str, float]
    required: Model
    """Terms that the user has put in, by a value or by the model."""
    excluded: Model
    window: tuple[float, float] | None
    cells: int
    at: tuple[OperatingPoint, ...]
    irradiance: float | None

    @classmethod
    def of(
        cls,
        model: str | None = None,
        fixed: Mapping[str, Typed] | None = None,
        window: Sequence[Typed | None] | None = None,
        cells: int | None = None,
        at: str | Sequence[str] | None = None,
        irradiance: Typed | None = None,
    ) -> "Options":
        if model is not None and model not in MODELS:
            raise InputError(f'there is no I-V model "{model}". {suggest(str(model), MODELS)}')
        if cells is not None and (not isinstance(cells, Integral) or cells < 1):
            raise InputError(f"cells must be a whole number, 1 or more, but is {cells!r}.")
        typed = {name: _fixed_value(name, value) for name, value in (fixed or {}).items()}
        held = {name: value for name, value in typed.items() if value != _NOTHING.get(name)}
        # A value for n1 holds it wherever recombination shows, and does not put that term in.
        excluded = _terms_with(typed.keys() - held.keys() | ({"n1"} & held.keys()))
        required = _terms_with(held.keys() - {"n1"})
        if model == "single-diode":
            excluded |= {"recombination", "second diode"}
        elif model == "two-diode":
            required |= {"recombination"}
        if both := required & excluded:
            raise InputError(
                f'one option contradicts another: they put the term "{min(both)}" in, and '
                "rule it out. Check the model and the fixed values."
            )
        points = parse_operating_points(at)
        limits, light = parse_window(window), _irradiance(irradiance)
        return cls(model, held, required, excluded, limits, int(cells or 1), points, light)


def _terms_with(names: set[str]) -> Model:
    return frozenset(name for name, term in TERMS.items() if names.intersection(term.coefficients))


def _fixed_value(name: str, typed: Typed) -> float:
    if name not in COEFFICIENTS:
        raise InputError(f'"{name}" cannot be fixed. {suggest(str(name), COEFFICIENTS)}')
    unit = COEFFICIENTS[name].unit
    try:
        value = math.inf if typed in (math.inf, "inf") else parse_quantity(typed, unit)
    except InputError as error:
        raise InputError(f"the fixed {name}: {error}") from None
    usable = 0 < value < math.inf or (name, value) == ("Rs", 0) or value == _NOTHING.get(name)
    if not usable and not (name == "offset" and value < 0):
        raise InputError(f"{name} cannot be fixed at {typed}: it must be positive and finite.")
    return value


def _irradiance(typed: Typed | None) -> float | None:
    value = parse_positive(typed, "W/cm^2", "irradiance")
    if value and value > _BRIGHTEST and "/" not in str(typed):
        raise InputError(
            f"an irradiance of {value:g} W/cm² is {10 * value:g} suns. Give its unit, as in "
            '"1000 W/m^2" or "100 mW/cm^2".'
        )
    return value
