"""A comparison with a device file that lacks what the whole curve needs."""

import math
from dataclasses import replace
from itertools import starmap

from pnlab.core.result import Comparison, Result
from pnlab.extract.comparison.closed_forms import closed_forms
from pnlab.extract.comparison.mismatch_causes import setting
from pnlab.extract.comparison.verdicts import HEADLINE, RULES, undetermined
from pnlab.extract.comparison.without_device import against_physics
from pnlab.theory.device import Device
from pnlab.theory.required_keys import MissingKeysError, doping_keys, light_side
from pnlab.theory.terminal_curves import capacitance

# Where a closed form stands for the whole curve: its accuracy, at 95%, in the figure's measure.
_ACCURACY = {"ND": 0.05, "Vbi": 0.03, "m": 0.03}


def against_partial_device(
    result: Result, device: Device, missing: MissingKeysError
) -> dict[str, Comparison]:
    """The closed forms that are good enough, then what physics fixes, then what is missing."""
    textbook, physics = closed_forms(result, device), against_physics(result, device)
    needs = f"The device file lacks {missing.listed}."
    theory = {}
    for name in filter(RULES.__contains__, result):
        if name in _ACCURACY and name in textbook and result.value(name) is not None:
            theory[name] = _against_closed_form(result, device, name, textbook[name])
        elif name in physics:
            said = f"{physics[name].explanation} {needs}"
            theory[name] = replace(physics[name], explanation=said)
        elif name in HEADLINE:
            theory[name] = replace(undetermined(needs), textbook=textbook.get(name) or None)
    if "Cj0" in result and (area := _implied_area(result, device)):
        said = f"{needs} Its doping and the capacitance imply {setting('area', area)}."
        theory["Cj0"] = undetermined(said, {"area": area})
    return theory


def _against_closed_form(result: Result, device: Device, name: str, predicted: float) -> Comparison:
    rule, value = RULES[name], result.value(name) or 0.0
    shifts = []
    for key, fraction in device.tolerance.items():
        changed = device.model_copy(update={key: getattr(device, key) * (1 + fraction)})
        shifts.append(rule.distance(closed_forms(result, changed)[name], predicted))
    if name == "ND":
        shifts.append(2 * math.log1p(device.tolerance.get("area", 0.0)))
    said = "Compared with the closed form, as the device file is incomplete."
    found = rule.compare(result[name], predicted, math.hypot(_ACCURACY[name], *shifts), said)
    if found.verdict != "differs" or name != "ND":
        return found
    implied = {
        light_side(device): value,
        "area": result.details["area"] * (value / predicted) ** 0.5,
    }
    if device.junction == "abrupt" and device.NA is None and value < predicted:
        implied["NA"] = 1 / (1 / value - 1 / predicted)  # C-V then gives NA·ND/(NA+ND)
    said = f"It would agree with {', or '.join(starmap(setting, implied.items()))}."
    return replace(found, explanation=said, implied=implied)


def _implied_area(result: Result, device: Device) -> float | None:
    measured = result.value("Cj0")
    if not measured or any(getattr(device, key) is None for key in doping_keys(device)):
        return None
    unit_area = device.model_copy(update={"area": 1.0})
    return measured / float(capacitance(unit_area, 0.0, result.details["temperature"]))
