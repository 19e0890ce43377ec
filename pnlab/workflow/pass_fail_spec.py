"""A spec file: limits on parameters and operating points, and whether a result meets them."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from pydantic import create_model, model_validator

from pnlab.core.disk import PathLike, read_text
from pnlab.core.errors import InputError
from pnlab.core.kinds import KINDS, MEASURED
from pnlab.core.operating_point import OperatingPoint
from pnlab.core.parameters import PARAMETERS, parameters_of
from pnlab.core.result import Parameter, Result
from pnlab.core.tomlfile import Amperes, Table, Volts, parse_toml, validate
from pnlab.core.units import parse_quantity

_SIGMAS_OF_95 = 2.0  # a limit within the 95% interval makes a verdict "marginal"


class _Range(Table):
    min: Any = None
    max: Any = None

    @model_validator(mode="before")
    @classmethod
    def _has_a_limit(cls, typed: Any) -> Any:
        if not isinstance(typed, Mapping) or typed.keys() <= {"voltage", "current"}:
            raise ValueError("give a min, a max or both, as in n = { min = 1, max = 2 }.")
        return typed


class _RangeAtPoint(_Range):
    voltage: Volts | None = None
    current: Amperes | None = None

    @model_validator(mode="after")
    def _has_one_point(self) -> Self:
        if (self.voltage is None) == (self.current is None):
            raise ValueError('give either a current or a voltage, as in current = "10 mA".')
        return self


_FIELDS: dict[str, Any] = {
    name: (_Range | None, None) for kind in MEASURED for name in parameters_of(kind)
}
_SpecFile = create_model("SpecFile", __base__=Table, at=(list[_RangeAtPoint], []), **_FIELDS)


@dataclass(frozen=True)
class SpecLimit:
    """The range, in `unit`, that one parameter or operating point must lie in."""

    name: str
    """The parameter's, or like "V at 10 mA"."""
    unit: str
    least: float | None
    most: float | None
    point: OperatingPoint | None = None

    def applies_to(self, kind: str) -> bool:
        return "at" in KINDS[kind].options if self.point else self.name in parameters_of(kind)

    def judge(self, result: Result) -> dict[str, Any]:
        """What the data does not show to be within the limits fails."""
        measured, note = result.parameters.get(self.name, Parameter(None, None, self.unit)), None
        if self.point:
            measured = self.point.figures(result)[0]
        least = -math.inf if self.least is None else self.least
        most = math.inf if self.most is None else self.most
        if measured.unit != self.unit or (self.point and result.source.get("per_area")):
            passed, note = False, "the file holds a density: give --area"
        elif (value := measured.value) is None:
            # A parameter that has only bounds cannot be negative.
            low, high = measured.lower_bound or 0.0, measured.upper_bound
            is_bounded = high is not None or measured.lower_bound is not None
            passed = is_bounded and least <= low and (math.inf if high is None else high) <= most
            note = "by its bound" if passed else "the data does not show it"
        else:
            # Data sheets give reverse figures as magnitudes, and -1 mA must not pass "max 50 nA".
            is_magnitude = self.unit.startswith(("A", "V")) and (self.least or 0) >= 0 and most > 0
            value = abs(value) if is_magnitude else value
            passed = least <= value <= most
            margin = _SIGMAS_OF_95 * math.hypot(measured.stderr or 0.0, measured.systematic or 0.0)
            if min(abs(value - least), abs(value - most)) < margin:
                note = "marginal"
            measured = replace(measured, value=value, interval=None)
        entry = {"name": self.name, "min": self.least, "max": self.most, "unit": self.unit}
        verdict = "pass" if passed else "fail"
        return entry | {"measured": replace(measured, note=None), "verdict": verdict, "note": note}


@dataclass(frozen=True)
class Spec:
    """The limits of a spec, and the name of its file."""

    origin: str
    limits: tuple[SpecLimit, ...]

    def require_any_for(self, kinds: Collection[str]) -> None:
        """A spec that tests nothing would pass everything."""
        if not any(limit.applies_to(kind) for limit in self.limits for kind in kinds):
            raise InputError(f"{self.origin}: none of its limits is for {' or '.join(kinds)} data.")

    def judged(self, result: Result, kinds: Collection[str]) -> Result:
        """`result` with the verdicts in its details. `kinds` are those of the whole job."""
        verdicts = [limit.judge(result) for limit in self.limits if limit.applies_to(result.kind)]
        if not verdicts:
            return result
        spec = {
            "file": self.origin,
            "passed": all(each["verdict"] == "pass" for each in verdicts),
            "limits": verdicts,
            "unchecked": [one.name for one in self.limits if not any(map(one.applies_to, kinds))],
        }
        return replace(result, details={**result.details, "spec": spec})


def load_spec(spec: PathLike | Mapping[str, Any]) -> Spec:
    """The spec in a file, or with these keys."""
    origin, text = ("the spec", "") if isinstance(spec, Mapping) else (str(spec), read_text(spec))
    entries = spec if isinstance(spec, Mapping) else parse_toml(text, origin)
    if isinstance(entries.get("at"), Mapping):
        raise InputError(f"{origin}: at: begin each operating point with [[at]], in two brackets.")
    limits = tuple(_limits(validate(entries, _SpecFile, origin, text), list(entries), origin))
    if not limits:
        raise InputError(f"{origin}: it sets no limit. Write one as n = {{ min = 1, max = 2 }}.")
    return Spec(origin, limits)


def _limits(file: Any, names: list[str], origin: str) -> Iterator[SpecLimit]:
    for name in names:
        if name != "at" and (ends := getattr(file, name)):
            yield _limit(name, PARAMETERS[name].unit, ends, origin)
    for ends in file.at:
        given = "voltage" if ends.current is None else "current"
        point = OperatingPoint(given, getattr(ends, given))
        yield replace(_limit(point.name, point.unit, ends, origin), point=point)


def _limit(name: str, unit: str, ends: _Range, origin: str) -> SpecLimit:
    try:
        least, most = (
            end if end is None else parse_quantity(end, unit) for end in (ends.min, ends.max)
        )
    except InputError as error:
        raise InputError(f"{origin}: {name}: {error}") from None
    if least is not None and most is not None and least > most:
        raise InputError(f"{origin}: {name}: min is above max, so nothing could pass.")
    return SpecLimit(name, unit, least, most)
