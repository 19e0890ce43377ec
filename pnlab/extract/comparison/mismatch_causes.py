"""What would explain a mismatch: each likely key of the device file, solved for on its own."""

import math
from collections.abc import Mapping, Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np

from pnlab.core.formatting import quantity_text
from pnlab.extract.comparison.sensitivity import Predicted, Sensitivity
from pnlab.extract.comparison.simulated_fit import temperatures
from pnlab.extract.comparison.verdicts import RULES
from pnlab.extract.comparison.without_device import implied_temperature
from pnlab.theory.device import Device
from pnlab.theory.required_keys import UNITS, doping_keys, light_side

# For each figure, the likeliest first.
_LIKELY_CAUSES = {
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
_CIRCUIT_CAUSES = {
    "Is": ("Is", "temperature"), "n": ("n",), "Is1": ("Is1",), "n1": ("n1",), "Ikf": ("Ikf",),
    "Ileak": ("Is", "Is1", "Rsh"), "BV": ("BV",), "Cj0": ("Cj0",), "Vbi": ("Vj",), "m": ("m",),
    "dVdT": ("Is", "n", "Eg"), "Eg": ("Eg",), "XTI": ("XTI",),
}  # fmt: skip
# How far each cause is followed, in ln(factor). A lifetime is often only a guess.
_REACH = {"temperature": 0.2, "lifetime": 14.0}
_REACH |= dict.fromkeys(("barrier", "n", "n1", "Eg", "Vj", "m"), 1.5)
_USUAL_REACH = 7.0
_MOST_NAMED = 3
# Causes with a smaller misfit keep the order of their likelihood.
_AS_GOOD_AS_EXACT = 0.3

Explanation = tuple[str, dict[str, float] | None]
"""A sentence, and the implied values by key."""


class Cause(NamedTuple):
    """Values that would put one figure right."""

    values: Mapping[str, float]
    """By key of the device file."""
    misfit: float
    """With these values, the distance of the worst figure from its measurement, in allowances.
    Up to 1, every figure agrees."""


def setting(key: str, value: float) -> str:
    """`tau_p = 1 µs`"""
    return f"{key} = {quantity_text(value, UNITS.get(key, 'K'), digits=3)}"


def explain(
    sensitivity: Sensitivity, names: Sequence[str], allowances: Mapping[str, float]
) -> dict[str, Explanation]:
    """For each figure in `names`. The cause that best fits all figures is first."""
    own = {name: _causes(sensitivity, name, allowances) for name in names}
    # What puts every figure right explains each, also one whose own search did not find it.
    complete = [cause for causes in own.values() for cause in causes if cause.misfit <= 1]
    return {name: _explanation(sensitivity, name, [*own[name], *complete]) for name in names}


def _causes(sensitivity: Sensitivity, name: str, allowances: Mapping[str, float]) -> list[Cause]:
    causes = _direct(sensitivity, name, allowances)
    likely = _CIRCUIT_CAUSES if sensitivity.device.is_circuit else _LIKELY_CAUSES
    for cause in likely.get(name, ()):
        keys = _keys(sensitivity.device, cause)
        search = _REACH.get(cause, _USUAL_REACH), allowances[name]
        if keys and (found := _solve(sensitivity, name, keys, *search)) is not None:
            values = {key: _value(sensitivity, key) * math.exp(found) for key in keys}
            if _is_possible(sensitivity.device, values):
                figures = sensitivity.scaled(keys, found)
                causes.append(Cause(values, _misfit(sensitivity, figures, allowances)))
    return causes


def _explanation(sensitivity: Sensitivity, name: str, causes: list[Cause]) -> Explanation:
    distinct: list[Cause] = []
    implied: dict[str, float] = {}
    for cause in sorted(causes, key=lambda cause: max(cause.misfit, _AS_GOOD_AS_EXACT)):
        if not implied.keys() & cause.values.keys():
            distinct.append(cause)
            implied |= cause.values
    complete = [cause for cause in distinct if cause.misfit <= 1]
    named = [" and ".join(starmap(setting, each.values.items())) for each in complete or distinct]
    which = "Every figure" if complete else "This figure, though not all the others,"
    said = f"{which} would agree with {', or '.join(named[:_MOST_NAMED])}."
    said = said if distinct else "No one value in the device file would explain it."
    measured, predicted = sensitivity.result.value(name) or 0.0, sensitivity.predicted.get(name)
    if name == "n" and predicted and measured > predicted and not complete:
        said += " Recombination at the surface or at defects also raises n, and Is with it."
    return said, implied or None


def _direct(sensitivity: Sensitivity, name: str, allowances: Mapping[str, float]) -> list[Cause]:
    """Causes that need no search."""
    result, predicted = sensitivity.result, sensitivity.predicted.get(name)
    if name == "n" and predicted:
        return [Cause({"temperature": implied_temperature(result, predicted)}, math.inf)]
    if name == "Rs" and predicted is not None:
        measured = result.value("Rs") or 0.0
        if (contacts := sensitivity.device.Rs + measured - predicted) >= 0:
            corrected = {**sensitivity.predicted, "Rs": measured}
            return [Cause({"Rs": contacts}, _misfit(sensitivity, corrected, allowances))]
    return []


def _keys(device: Device, cause: str) -> tuple[str, ...]:
    light = light_side(device)
    has_two = {"NA", "ND"} <= set(doping_keys(device))
    keys = {
        "barrier": ("barrier",) if device.junction == "schottky" else (),
        "lifetime": () if device.junction == "schottky" else ("tau_n", "tau_p"),
        "doping": ("gradient",) if device.junction == "graded" else (light,),
        "other doping": ({"NA": "ND", "ND": "NA"}[light],) if has_two else (),
        "both dopings": ("NA", "ND") if has_two else (),
        "width": ("Wn",) if light == "ND" else ("Wp",),
    }.get(cause, (cause,))
    return tuple(key for key in keys if key == "temperature" or getattr(device, key))


def _value(sensitivity: Sensitivity, key: str) -> float:
    if key == "temperature":
        return float(np.nanmedian(temperatures(sensitivity.result)))
    return float(getattr(sensitivity.device, key))


def _solve(
    sensitivity: Sensitivity, name: str, keys: tuple[str, ...], reach: float, allowance: float
) -> float | None:
    """ln of the factor on `keys` that makes the figure match its measurement."""
    from scipy.optimize import brentq

    rule, measured, step = RULES[name], sensitivity.result.value(name) or 0.0, reach / 20

    def miss(x: float) -> float:
        figures = sensitivity.scaled(keys, x) if x else sensitivity.predicted
        # A term that the fit drops counts as far too small.
        return rule.place(figures.get(name) or 0.0) - rule.place(measured)

    # The bracket widens towards the measurement, or both ways where the figure does not respond.
    towards = (miss(-step) - miss(step)) * miss(0)
    for way in [math.copysign(1, towards)] if towards else [-1, 1]:
        near, far = 0.0, way * step
        while miss(near) * miss(far) > 0 and abs(far) < reach:
            near, far = far, way * min(3 * abs(far), reach)
        if miss(near) * miss(far) <= 0:
            root = float(brentq(miss, near, far, xtol=step / 200))
            return root if abs(miss(root)) <= allowance else None  # a jump changes the sign too
    return None


def _misfit(sensitivity: Sensitivity, figures: Predicted, allowances: Mapping[str, float]) -> float:
    misses = [
        RULES[name].distance(value, sensitivity.result.value(name) or 0.0) / allowance
        for name, allowance in allowances.items()
        if (value := figures.get(name)) is not None and allowance > 0
    ]
    return max(misses, default=0.0)


def _is_possible(device: Device, values: Mapping[str, float]) -> bool:
    """Whether a device file could hold these values."""
    try:
        if "temperature" not in values:
            type(device).model_validate({**device.model_dump(), **values})
    except ValueError:
        return False
    return True
