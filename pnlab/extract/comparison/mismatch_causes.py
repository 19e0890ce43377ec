"""What would explain a mismatch: each likely key of the device file, solved for on its own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pnlab.core.formatting import quantity_text
from pnlab.extract.comparison.sensitivity import Figures, Trials
from pnlab.extract.comparison.simulated_fit import temperatures
from pnlab.extract.comparison.verdicts import FIGURES
from pnlab.extract.comparison.without_device import implied_temperature
from pnlab.theory.required_keys import UNITS, doping_keys, light_side

if TYPE_CHECKING:
    from pnlab.theory import Device

# For each figure, the likeliest first.
_SUSPECTS = {
    "Is": ("barrier", "lifetime", "doping", "other doping", "width", "area", "temperature"),
    "Is1": ("lifetime", "doping", "area"),
    "Ileak": ("barrier", "lifetime", "area"),
    "n": ("lifetime",),
    "Rs": ("doping", "width", "lifetime"),
    "Ikf": ("doping", "area"),
    "BV": ("doping",),
    "ND": ("doping", "area"),
    "Neff": ("doping", "other doping", "area", "both dopings"),
    "gradient": ("doping", "area"),
    "Cj0": ("doping", "other doping", "area"),
    "Vbi": ("barrier", "doping", "other doping"),
    "dVdT": ("barrier", "lifetime", "doping", "area"),
    "barrier": ("barrier",),
}
# The first step and the furthest reach, in ln(factor).
_SEARCHES = {"temperature": (0.01, 0.2), "barrier": (0.05, 1.0), "lifetime": (0.7, 14.0)}
_USUAL_SEARCH = (0.7, 7.0)
_MOST_NAMED = 3
# Causes with a smaller misfit keep the order of their likelihood.
_AS_GOOD_AS_EXACT = 0.3

Explanation = tuple[str, dict[str, float]]
"""A sentence, and the implied values by key."""


@dataclass(frozen=True)
class Cause:
    values: Mapping[str, float]
    """By key of the device file."""
    misfit: float
    """With these values, the distance of the worst figure from its measurement, in allowances."""

    @property
    def is_complete(self) -> bool:
        return self.misfit <= 1

    def __str__(self) -> str:
        return " and ".join(setting(key, value) for key, value in self.values.items())


def setting(key: str, value: float) -> str:
    """`tau_p = 1 µs`"""
    return f"{key} = {quantity_text(value, UNITS.get(key, 'K'), digits=3)}"


def explain(
    trials: Trials, names: Sequence[str], allowances: Mapping[str, float]
) -> dict[str, Explanation]:
    """For each figure in `names`. The cause that best fits all figures is first."""
    own = {name: _causes(trials, name, allowances) for name in names}
    # What puts every figure right explains each, also one whose own search did not find it.
    complete = [cause for causes in own.values() for cause in causes if cause.is_complete]
    return {name: _explanation(trials, name, [*own[name], *complete]) for name in names}


def _causes(trials: Trials, name: str, allowances: Mapping[str, float]) -> list[Cause]:
    causes = _direct(trials, name, allowances)
    for suspect in _SUSPECTS.get(name, ()):
        keys = _keys(trials.device, suspect)
        found = _solve(trials, name, keys, *_SEARCHES.get(suspect, _USUAL_SEARCH)) if keys else None
        if found is not None:
            values = {key: _value(trials, key) * math.exp(found) for key in keys}
            if _is_possible(trials.device, values):
                causes.append(
                    Cause(values, _misfit(trials, trials.scaled(keys, found), allowances))
                )
    return causes


def _explanation(trials: Trials, name: str, causes: list[Cause]) -> Explanation:
    distinct: list[Cause] = []
    implied: dict[str, float] = {}
    for cause in sorted(causes, key=lambda cause: max(cause.misfit, _AS_GOOD_AS_EXACT)):
        if not implied.keys() & cause.values.keys():
            distinct.append(cause)
            implied |= cause.values
    said = _sentence(distinct)
    if name == "n" and (trials.result.value("n") or 0) > 1.2 * (trials.predicted["n"] or math.inf):
        said += " Recombination at the surface or at defects also raises n, and Is with it."
    return said, implied


def _sentence(causes: list[Cause]) -> str:
    if not causes:
        return "No one value in the device file would explain it."
    complete = [cause for cause in causes if cause.is_complete]
    listed = ", or ".join(map(str, (complete or causes)[:_MOST_NAMED]))
    if complete:
        return f"Every figure would agree with {listed}."
    return f"This figure, though not all the others, would agree with {listed}."


def _direct(trials: Trials, name: str, allowances: Mapping[str, float]) -> list[Cause]:
    """Causes that need no search."""
    result, predicted = trials.result, trials.predicted.get(name)
    if name == "n" and predicted:
        return [Cause({"temperature": implied_temperature(result, predicted)}, math.inf)]
    if name == "Rs" and predicted is not None:
        measured = result.value("Rs") or 0.0
        if (contacts := trials.device.Rs + measured - predicted) >= 0:
            mended = {**trials.predicted, "Rs": measured}
            return [Cause({"Rs": contacts}, _misfit(trials, mended, allowances))]
    return []


def _keys(device: "Device", suspect: str) -> tuple[str, ...]:
    light = light_side(device)
    has_two = {"NA", "ND"} <= set(doping_keys(device))
    keys = {
        "barrier": ("barrier",) if device.junction == "schottky" else (),
        "lifetime": () if device.junction == "schottky" else ("tau_n", "tau_p"),
        "doping": ("gradient",) if device.junction == "graded" else (light,),
        "other doping": ({"NA": "ND", "ND": "NA"}[light],) if has_two else (),
        "both dopings": ("NA", "ND") if has_two else (),
        "width": ("Wn",) if light == "ND" else ("Wp",),
    }.get(suspect, (suspect,))
    return tuple(key for key in keys if key == "temperature" or getattr(device, key))


def _value(trials: Trials, key: str) -> float:
    if key == "temperature":
        return float(np.nanmedian(temperatures(trials.result)))
    return float(getattr(trials.device, key))


def _solve(
    trials: Trials, name: str, keys: tuple[str, ...], step: float, reach: float
) -> float | None:
    """ln of the factor on `keys` that makes the figure match, by secant steps of limited size."""
    figure, measured = FIGURES[name], trials.result.value(name) or 0.0

    def miss(figures: Figures) -> float | None:
        value = figures.get(name)
        if value is None or (figure.logarithmic and value <= 0):
            return None
        return figure.place(value) - figure.place(measured)

    known = {} if (first := miss(trials.predicted)) is None else {0.0: first}
    # A term that the prediction lacks has to be found before it can be followed.
    for x in (step, -step, -4 * step, -8 * step, 4 * step, -12 * step, -11 * step):
        if len(known) < 2 and (value := miss(trials.scaled(keys, x))) is not None:
            known[x] = value
    if len(known) < 2:
        return None
    for _ in range(12):
        best, x = _next_guess(known, 4 * step)
        if abs(x - best) < step / 100:
            return best
        if not abs(x) <= reach:
            return None
        value = miss(trials.scaled(keys, x))
        if value is None and (value := miss(trials.scaled(keys, x := (x + best) / 2))) is None:
            return None
        if len(known) > 2 and 0.9 < value / known[best] < 1.1 and abs(x - best) > step:
            return None  # It has stopped responding.
        known[x] = value
    return None


def _next_guess(known: Mapping[float, float], longest: float) -> tuple[float, float]:
    """The best x so far, and the next: a secant step, kept inside the bracket if there is one."""
    best, second = sorted(known, key=lambda x: abs(known[x]))[:2]
    rise = known[second] - known[best]
    move = known[best] * (best - second) / rise if rise else math.nan
    guess = best + float(np.clip(move, -longest, longest))
    if beyond := [x for x in known if known[x] * known[best] < 0]:
        other = min(beyond, key=lambda x: abs(x - best))
        if not min(best, other) < guess < max(best, other):
            guess = (best + other) / 2
    return best, guess


def _misfit(trials: Trials, figures: Figures, allowances: Mapping[str, float]) -> float:
    misses = [
        FIGURES[name].distance(value, trials.result.value(name) or 0.0) / allowance
        for name, allowance in allowances.items()
        if (value := figures.get(name)) is not None and allowance > 0
    ]
    return max(misses, default=0.0)


def _is_possible(device: "Device", values: Mapping[str, float]) -> bool:
    """Whether a device file could hold these values."""
    try:
        if "temperature" not in values:
            type(device).model_validate({**device.model_dump(), **values})
    except ValueError:
        return False
    return True
