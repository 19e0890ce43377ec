"""What physics fixes for any diode, whatever its doping, and which checks each kind gets."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pnlab.core.constants import BOLTZMANN
from pnlab.core.kinds import KINDS, load
from pnlab.core.result import Comparison, Parameter, Result
from pnlab.extract.comparison.verdicts import RULES, TOO_WIDE, AgreementRule, ratio
from pnlab.theory.materials import MATERIALS, Material, find_material
from pnlab.theory.transport import thermometer_slope

if TYPE_CHECKING:
    from pnlab.theory import Device

_USUAL_POWER = 3.0
# The power of T in Is lies within 2 of that, by how mobility and lifetime go with temperature.
_POWER_UNCERTAINTY = 2.0
_IDEALITY_UNCERTAINTY = 0.03
_LOWEST_VBI = 0.25  # Of the gap: that of a junction doped barely above ni.


Check = Callable[[Result, Material, bool], Comparison | None]
"""Of a result, its material, and whether it is a Schottky contact."""


class KindComparison(NamedTuple):
    """How one kind of result is compared. The table of kinds names one of these."""

    simulation: str
    """A function of the result, a device and each reading's temperature, as "module:name"."""
    checks: Mapping[str, Check]
    """By parameter: its comparison where no device file predicts the curve."""


def comparison_of(result: Result) -> KindComparison:
    found: KindComparison = load(KINDS[result.kind].comparison or "")
    return found


def against_physics(result: Result, device: "Device | None" = None) -> dict[str, Comparison]:
    """Of `device`, only the material and whether it is a Schottky contact are used."""
    schottky = device is not None and device.junction == "schottky"
    if device is not None:
        material = device.semiconductor
    else:
        material = find_material(result.details.get("material", "Si").split(" (")[0])
    checks = comparison_of(result).checks.items()
    return {name: found for name, check in checks if (found := check(result, material, schottky))}


def implied_temperature(result: Result, predicted: float) -> float:
    """The temperature [K] at which the measured slope would give the `predicted` n."""
    return float(result.details["temperature"] * (result.value("n") or 0.0) / predicted)


def _ideality(result: Result, material: Material, schottky: bool) -> Comparison | None:
    n = result.value("n")
    if n is None or result["n"].fixed:
        return None
    ideal = 1.0 if schottky or n < 1.5 else 2.0
    allowed = float(np.clip(n, 1, 1.2 if schottky else 2))
    allowance = RULES["n"].allowance(result["n"], ideal, _IDEALITY_UNCERTAINTY * ideal)
    verdict = RULES["n"].verdict(n, allowed, allowance)
    if verdict == "differs":
        kelvin = implied_temperature(result, ideal)
        span = "a Schottky contact has n just above 1" if schottky else "n lies from 1 to 2"
        said = (
            f"In theory {span}. It would be {ideal:g} if the junction were at {kelvin:.4g} K, "
            f"not at the {result.details['temperature']:.4g} K that the fit took."
        )
        if n > 1:
            said += " Tunnelling, a shunt or junctions in series also raise n."
        return Comparison(ideal, ideal, n / ideal, verdict, None, said, {"temperature": kelvin})
    if verdict == "undetermined":
        said = TOO_WIDE
    elif schottky:
        said = "Near 1, as for thermionic emission."
    elif abs(n - ideal) > max(allowance, 0.15):
        said = "Between 1 and 2: diffusion and recombination together."
    elif ideal == 1:
        said = "Near 1: diffusion carries the current."
    else:
        said = "Near 2: recombination in the depletion layer, or high injection."
    return Comparison(ideal, ideal, n / ideal, verdict, explanation=said)


def _built_in(result: Result, material: Material, schottky: bool) -> Comparison | None:
    gap = float(material.band_gap(result.details["temperature"]))
    # An intercept far past the gap is not reported as a Vbi, and is a mismatch all the same.
    # A low one is none: a lightly doped or uneven layer puts it well below Vbi.
    measured = result["Vbi"] if result["Vbi"].value is not None else result["Vintercept"]
    if measured.value is None:
        return None
    allowed = float(np.clip(measured.value, _LOWEST_VBI * gap, gap))
    rule = RULES["Vbi"]
    verdict = rule.verdict(measured.value, allowed, rule.allowance(measured, allowed, 0.05))
    if measured is not result["Vbi"] and not (verdict == "differs" and measured.value > gap):
        return None
    said = f"With the doping unknown, Vbi is held only against the gap of {material.name}: "
    if verdict == "agrees":
        said += "it lies below it, as it must."
    elif verdict == "undetermined":
        said += "the uncertainty is too wide to tell."
    elif measured.value > gap:
        said += "it cannot be above it. Check the material, and for stray capacitance."
    else:
        said += "it is too far below it for a pn junction. This may be a Schottky contact."
    return Comparison(gap, None, ratio(result.value("Vbi"), gap), verdict, explanation=said)


def _slope(result: Result, material: Material, schottky: bool) -> Comparison | None:
    voltage, slope = result.details.get("voltage_at_reference"), result.value("dVdT")
    if voltage is None or slope is None or schottky:
        return None
    kelvin = result.details["reference_temperature"]
    if kelvin < material.freeze_out:
        return frozen_out(material)
    gap = material.band_gap(kelvin), material.band_gap_slope(kelvin)
    predicted = float(thermometer_slope(voltage, kelvin, *gap, _USUAL_POWER))
    said = f"From the measured {voltage:.4g} V and the gap of {material.name}."
    seen = voltage - kelvin * (slope + _USUAL_POWER * BOLTZMANN)
    uncertainty = _POWER_UNCERTAINTY * BOLTZMANN
    return _by_gap(RULES["dVdT"], result["dVdT"], predicted, uncertainty, said, seen, kelvin)


def _gap(result: Result, material: Material, schottky: bool) -> Comparison | None:
    gap = result.value("Eg")
    if gap is None or schottky:
        return None
    kelvin = float(np.mean(result.curves["temperature"][result.curves["used"]]))
    # A series trades Eg against XTI, and measures only their sum.
    power = result.value("XTI")
    traded = 0.0 if power is None else (power - _USUAL_POWER) * BOLTZMANN * kelvin
    extrapolated = float(material.extrapolated_gap(kelvin))
    said = f"The gap of {material.name}, extrapolated to 0 K, at the same XTI."
    uncertainty = _POWER_UNCERTAINTY * BOLTZMANN * kelvin
    found = _by_gap(
        RULES["Eg"], result["Eg"], extrapolated - traded, uncertainty, said, gap + traded, kelvin
    )
    return replace(found, textbook=extrapolated)


def frozen_out(material: Material) -> Comparison:
    said = f"Theory does not hold below {material.freeze_out:g} K, where the dopants freeze out."
    return Comparison(None, None, None, "undetermined", explanation=said)


def _by_gap(
    rule: AgreementRule,
    measured: Parameter,
    predicted: float,
    uncertainty: float,
    said: str,
    seen: float,
    kelvin: float,
) -> Comparison:
    """A figure that only the gap sets. `seen` is the gap at 0 K [eV] that the measurement gives."""
    value = measured.value or 0.0
    verdict = rule.verdict(value, predicted, rule.allowance(measured, predicted, uncertainty))
    if verdict == "undetermined":
        said = f"{said} {TOO_WIDE}"
    elif verdict == "differs":
        said += f" The readings imply a gap of {seen:.3g} eV at 0 K"
        misses = {m.name: abs(m.extrapolated_gap(kelvin) - seen) for m in MATERIALS.values()}
        nearest = min(misses, key=lambda name: float(misses[name]))
        said += f", near that of {nearest}." if misses[nearest] < 0.1 else "."
        if seen < 1.1:
            said += " A Schottky barrier or leakage also gives a low figure."
    return Comparison(predicted, predicted, ratio(value, predicted), verdict, uncertainty / 2, said)


_SIMULATE = "pnlab.extract.comparison.simulated_fit:simulate_"
IV = KindComparison(f"{_SIMULATE}iv", {"n": _ideality})
CV = KindComparison(f"{_SIMULATE}cv", {"Vbi": _built_in})
IVT = KindComparison(f"{_SIMULATE}ivt", {"dVdT": _slope, "Eg": _gap})
THERMOMETER = KindComparison(f"{_SIMULATE}thermometer", {"dVdT": _slope})
