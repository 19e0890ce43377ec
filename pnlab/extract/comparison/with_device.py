"""Comparison of a result with the prediction from its device file."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.core.result import Comparison, Parameter, Result
from pnlab.extract.comparison.closed_forms import closed_forms
from pnlab.extract.comparison.mismatch_causes import Explanation, explain
from pnlab.extract.comparison.sensitivity import Sensitivity
from pnlab.extract.comparison.simulated_fit import (
    drive_current,
    predicted_curve,
    temperatures,
    within_range,
)
from pnlab.extract.comparison.upper_bounds import against_bound
from pnlab.extract.comparison.verdicts import HEADLINE, RULES, undetermined
from pnlab.extract.comparison.with_partial_device import against_partial_device
from pnlab.extract.comparison.without_device import frozen_out, reference_temperature
from pnlab.extract.iv.fitted_curve import fitted_curve
from pnlab.extract.iv.terms import TERMS
from pnlab.theory import validity
from pnlab.theory.device import Device
from pnlab.theory.required_keys import MissingKeysError, current_keys, require

if TYPE_CHECKING:
    from pnlab.extract.cv.cv_result import CvResult

_OUTSIDE = "The readings are outside the range of the theory."
_NOT_DIODES = ("resistor", "open", "short", "noise", "not-a-diode", "unusable")


def against_device(result: Result, device: Device) -> Result:
    """`result` with the comparisons, the predicted curve, and the warnings of the theory."""
    nothing_fitted = result.kind != "cv" and not any(result.value(name) for name in RULES)
    if result.model in _NOT_DIODES or nothing_fitted:
        return result
    inside = within_range(result)
    used = result.curves["used"] if result.curves["used"].any() else inside
    if not (used.any() and inside[used].all()):
        return _with(result, [Notice("outside-theory", _OUTSIDE)], [])
    if device.area is None and result.details.get("area"):
        device = device.model_copy(update={"area": result.details["area"]})
    volts, kelvin = result.curves["voltage"][used], temperatures(result)[used]
    warnings = validity.range_warnings(device, volts, kelvin)
    assumptions = validity.assumptions(device)
    try:
        if result.kind != "cv":
            require(device, current_keys(device))
        sensitivity = Sensitivity(result, device)
    except MissingKeysError as missing:
        theory = against_partial_device(result, device, missing)
        return replace(_with(result, warnings, assumptions), theory=theory)

    if _current_is_unknown(result):
        amperes = quantity_text(drive_current(result, device), "A", digits=3)
        assumptions.append(
            f"No current was given, so theory takes the {amperes} at "
            "which the device has the measured voltage."
        )
    if _resistance_is_unknown(device) and result.kind == "iv":
        device = device.model_copy(update={"Rs": result.value("Rs") or 0})
    return replace(
        _with(result, warnings, assumptions),
        theory=_comparisons(sensitivity),
        curves={**result.curves, "predicted": predicted_curve(result, device)},
    )


def _with(result: Result, warnings: list[Notice], assumptions: list[str]) -> Result:
    return replace(
        result,
        warnings=tuple(dict.fromkeys([*result.warnings, *warnings])),
        assumptions=tuple(dict.fromkeys([*result.assumptions, *assumptions])),
    )


def _resistance_is_unknown(device: Device) -> bool:
    return not (device.Rs or device.Wp or device.Wn)


def _current_is_unknown(result: Result) -> bool:
    return result.kind == "thermometer" and not result.details["current"]


def _is_another_junction(result: Result, device: Device) -> bool:
    """Whether a C-V curve has another shape than the file's junction. A varactor's can have any."""
    shape = "abrupt" if device.junction == "schottky" else device.junction
    compared = result.kind == "cv" and not device.is_circuit
    return compared and shape not in (result.model, "hyperabrupt")


def _comparisons(sensitivity: Sensitivity) -> dict[str, Comparison]:
    result, device = sensitivity.result, sensitivity.device
    if not device.is_circuit and reference_temperature(result) < device.semiconductor.freeze_out:
        return {name: frozen_out(device.semiconductor) for name in result if name in HEADLINE}

    theory, allowances = {}, {}
    # The prediction goes through the same fit, so what that fit cannot tell is common to both.
    shown = cast("CvResult", result).within_model() if result.kind == "cv" else result
    for name, textbook in closed_forms(result, device).items():
        measured, predicted = result[name], sensitivity.predicted.get(name)
        if measured.value is not None and shown.value(name) is not None:
            measured = replace(shown[name], systematic=measured.systematic)
        # A law that does not suit the theory's curve still leaves the closed form to compare.
        if result.kind == "cv" and (predicted is None or _is_another_junction(result, device)):
            predicted = textbook
        if measured.fixed or (measured.value is None and result.model == "reverse-only"):
            continue
        if name == "Ikf" and "contact" in sensitivity.added:
            continue  # the two share one bend between them
        if name == "Rs" and _resistance_is_unknown(device):
            said = "The device file lacks Rs, Wp and Wn, so it predicts no resistance."
            theory[name] = undetermined(said, {"Rs": measured.value} if measured.value else None)
        elif measured.value is not None and predicted is not None:
            rule, uncertainty = RULES[name], sensitivity.uncertainty(name, predicted)
            allowances[name] = rule.allowance(measured, predicted, uncertainty)
            found = rule.compare(measured, predicted, uncertainty)
            if found.verdict == "undetermined" and (narrow := _within_model(result, name)):
                again = rule.compare(narrow, predicted, uncertainty)
                found = again if again.verdict == "agrees" else found
            theory[name] = replace(found, textbook=textbook)
        elif name in HEADLINE:
            theory[name] = against_bound(result, device, name, textbook)
    return _explained(sensitivity, theory, allowances) | _outside_theory(sensitivity)


def _within_model(result: Result, name: str) -> Parameter | None:
    """The parameter without the uncertainty of its model, which the prediction shares."""
    relative = fitted_curve(result).errors.get(name) if result.kind == "iv" else None
    stderr = relative and relative * (result.value(name) or 0.0)
    return replace(result[name], stderr=stderr, interval=None) if stderr else None


def _outside_theory(sensitivity: Sensitivity) -> dict[str, Comparison]:
    """An entry for each fitted term that a device file has no key for."""
    found = {}
    for term, share in sensitivity.added.items():
        name = TERMS[term].coefficients[0]
        if term != "shunt" and name in sensitivity.result:
            said = (
                f"The device's own curve accounts for {100 * (1 - share):.0f}% of the {term}. "
                "The rest is outside the theory, and was added to that curve for the comparison."
            )
            found[name] = undetermined(said)
    return found


def _explained(
    sensitivity: Sensitivity, theory: dict[str, Comparison], allowances: dict[str, float]
) -> dict[str, Comparison]:
    result, device = sensitivity.result, sensitivity.device
    names = [name for name in allowances if theory[name].verdict == "differs"]
    # The curve measures Neff; ND is worked out from it, where it can be, with the file's NA.
    follows_neff = "Neff" in names and "ND" in theory
    names = [name for name in names if not (follows_neff and name == "ND")]
    said = None
    if _is_another_junction(result, device):
        said = f'The junction is measured as {result.model}, but the file says "{device.junction}".'
    elif _current_is_unknown(result):
        said = "Check the material and the junction. With --current, a cause can be looked for."
    found: dict[str, Explanation]
    found = dict.fromkeys(names, (said, None)) if said else explain(sensitivity, names, allowances)
    if follows_neff:
        found["ND"] = found["Neff"]
    return theory | {
        name: replace(theory[name], verdict="differs", explanation=said, implied=implied)
        for name, (said, implied) in found.items()
    }
