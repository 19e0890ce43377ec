"""Comparison of a result with the physical limits for any diode of its material."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pnlab.core.constants import BOLTZMANN
from pnlab.core.kinds import KINDS, load
from pnlab.core.result import Comparison, Parameter, Result
from pnlab.extract.comparison.verdicts import RULES, undetermined
from pnlab.theory.materials import MATERIALS, Material
from pnlab.theory.transport import thermometer_slope

if TYPE_CHECKING:
    from pnlab.theory import Device

_USUAL_POWER = 3.0
# The power of T in Is lies within 2 of that, by how mobility and lifetime go with temperature.
_POWER_UNCERTAINTY = 2.0
_IDEALITY_UNCERTAINTY = 0.03
_HIGHEST_SCHOTTKY_IDEALITY = 1.2  # past it, emission alone does not carry the current
_LOWEST_VBI = 0.25  # Of the gap: that of a junction doped barely above ni.
_NEAR_IDEAL = 0.15  # an n this close to 1 or 2 names one mechanism
_GAP_UNCERTAINTY = 0.05  # eV: heavy doping narrows the gap by as much
_NEAR_GAP = 0.1  # eV: the same, with the error of an extrapolation to 0 K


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
    schottky = (result.details.get("junction") or (device and device.junction)) == "schottky"
    label = result.details.get("material", "Si")
    if device and ("material" not in result.details or label == device.semiconductor.label):
        material = device.semiconductor
    elif (name := str(label).split(" (")[0]) in MATERIALS:
        material = MATERIALS[name]
    else:  # only its permittivity is known, or it is a device file's own
        return {}
    checks = comparison_of(result).checks.items()
    return {name: found for name, check in checks if (found := check(result, material, schottky))}


def reference_temperature(result: Result) -> float:
    """That at which the result's figures hold [K]."""
    return float(result.details.get("reference_temperature") or result.details["temperature"])


def implied_temperature(result: Result, predicted: float) -> float:
    """The temperature [K] at which the measured slope would give the `predicted` n."""
    return float(result.details["temperature"] * (result.value("n") or 0.0) / predicted)


def _bounded(
    name: str,
    measured: Parameter,
    bounds: tuple[float, float],
    doubt: float,
    said: str | None = None,
) -> Comparison:
    """A figure against the nearest value in its range, which is known to within `doubt`."""
    low, high = measured.interval or (-np.inf, np.inf)
    if bounds[0] <= low and high <= bounds[1]:
        return Comparison(None, None, None, "agrees", None, said, range=bounds)
    found = RULES[name].compare(measured, float(np.clip(measured.value or 0, *bounds)), doubt, said)
    return Comparison(None, None, None, found.verdict, None, found.explanation, range=bounds)


def _ideality(result: Result, material: Material, schottky: bool) -> Comparison | None:
    n = result.value("n")
    if n is None or result["n"].fixed:
        return None
    ideal = 1.0 if schottky or n < 1.5 else 2.0
    bounds = 1.0, _HIGHEST_SCHOTTKY_IDEALITY if schottky else 2.0
    found = _bounded("n", result["n"], bounds, _IDEALITY_UNCERTAINTY * ideal)
    if found.verdict == "undetermined":
        return found
    if found.verdict == "differs":
        kelvin = implied_temperature(result, ideal)
        span = "a Schottky contact has n just above 1" if schottky else "n lies from 1 to 2"
        said = (
            f"In theory {span}. It would be {ideal:g} if the junction were at {kelvin:.4g} K, "
            f"not at the {result.details['temperature']:.4g} K that the fit took."
        )
        if n > 1:
            cause = "an uneven barrier" if schottky else "junctions in series"
            said += f" Tunnelling, a shunt or {cause} also raise n."
        return replace(found, explanation=said, implied={"temperature": kelvin})
    if schottky:
        said = "Near 1, as for thermionic emission."
    elif abs(n - ideal) > _NEAR_IDEAL:
        said = "Between 1 and 2: diffusion and recombination together."
    elif ideal == 1:
        said = "Near 1: diffusion carries the current."
    else:
        said = "Near 2: recombination in the depletion layer, or high injection."
    return replace(found, explanation=said)


def _built_in(result: Result, material: Material, schottky: bool) -> Comparison | None:
    gap = float(material.band_gap(result.details["temperature"]))
    # An intercept far past the gap is not reported as a Vbi, and is a mismatch all the same.
    # A low one is none: a lightly doped or uneven layer puts it well below Vbi.
    measured = result["Vbi"] if result["Vbi"].value is not None else result["Vintercept"]
    if measured.value is None:
        return None
    said = f"With the doping unknown, only the gap of {material.name} bounds Vbi."
    bounds = 0.0 if schottky else _LOWEST_VBI * gap, gap
    found = _bounded("Vbi", measured, bounds, _GAP_UNCERTAINTY, said)
    if found.verdict == "differs" and measured.value > gap:
        return _advised(found, "Check the material, and for stray capacitance.")
    advice = "It is too low for a pn junction. For a Schottky contact, add --junction schottky."
    return _advised(found, advice) if measured is result["Vbi"] else None


def _barrier(result: Result, material: Material, schottky: bool) -> Comparison | None:
    if result.value("barrier") is None or not schottky:
        return None
    bounds = 0.0, float(material.band_gap(reference_temperature(result)))
    said = f"A barrier lies within the gap of {material.name}."
    found = _bounded("barrier", result["barrier"], bounds, _GAP_UNCERTAINTY, said)
    return _advised(found, "Check the material, the area and the temperature.")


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
    found = RULES["dVdT"].compare(result["dVdT"], predicted, _POWER_UNCERTAINTY * BOLTZMANN, said)
    return _advised(
        found, _implied_gap(voltage - kelvin * (slope + _USUAL_POWER * BOLTZMANN), kelvin)
    )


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
    found = RULES["Eg"].compare(result["Eg"], extrapolated - traded, uncertainty, said)
    return _advised(replace(found, textbook=extrapolated), _implied_gap(gap + traded, kelvin))


def frozen_out(material: Material) -> Comparison:
    said = f"Theory does not hold below {material.freeze_out:g} K, where the dopants freeze out."
    return undetermined(said)


def _advised(found: Comparison, advice: str) -> Comparison:
    """With `advice` added if it differs."""
    differs = found.verdict == "differs"
    return replace(found, explanation=f"{found.explanation} {advice}") if differs else found


def _implied_gap(seen: float, kelvin: float) -> str:
    """What the gap at 0 K [eV] that a measurement at `kelvin` gives may stand for."""
    gaps = {name: float(each.extrapolated_gap(kelvin)) for name, each in MATERIALS.items()}
    nearest = min(gaps, key=lambda name: abs(gaps[name] - seen))
    said = f"The readings imply a gap of {seen:.3g} eV at 0 K"
    said += f", near that of {nearest}." if abs(gaps[nearest] - seen) < _NEAR_GAP else "."
    low = " A Schottky barrier or leakage also gives a low figure."
    return said + low if seen < gaps["Si"] else said


_SIMULATE = "pnlab.extract.comparison.simulated_fit:simulate_"
IV = KindComparison(f"{_SIMULATE}iv", {"n": _ideality, "barrier": _barrier})
CV = KindComparison(f"{_SIMULATE}cv", {"Vbi": _built_in, "barrier": _barrier})
IVT = KindComparison(f"{_SIMULATE}ivt", {"dVdT": _slope, "Eg": _gap, "barrier": _barrier})
THERMOMETER = KindComparison(f"{_SIMULATE}thermometer", {"dVdT": _slope})
