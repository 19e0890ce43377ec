"""A fitted series, written out as a result with its curves and its warnings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.extract.ivt.joint import Joint, Points
from pnlab.extract.ivt.quantities import Quantities
from pnlab.extract.ivt.selection import XTI_DOUBT

UNITS = {"Eg": "eV", "XTI": "", "dVdT": "V/K"}


@dataclass(frozen=True, eq=False)
class SeriesPlan:
    """Every choice that was made from the readings, so that a refit need make none."""

    points: Points
    index: np.ndarray
    """Of each of the points among the caller's readings."""
    joint: Joint
    freedom: int
    at_current: float | None
    area: float | None
    thermionic: Joint | None
    schottky: bool
    """Whether the caller said so. Otherwise a barrier is only offered."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesResult(Result):
    plan: SeriesPlan


def parameters(plan: SeriesPlan) -> dict[str, Parameter]:
    joint = plan.joint
    quantities = Quantities(joint, plan.points, plan.freedom)
    note = "SPICE's EG, and not a band gap" if plan.schottky else "extrapolated to 0 K"
    found = {"Eg": quantities.energy(note), "XTI": quantities.named("XTI", "")}
    if "XTI" in joint.priors:
        found["XTI"] = Parameter(None, None, "", note=f"held at {joint.priors['XTI'][0]:g}")
    found["dVdT"] = Parameter(None, None, "V/K", note="no current is common to the sweeps")
    if plan.at_current is not None:
        found["dVdT"] = quantities.voltage_slope(plan.at_current)
    if found["Eg"].value is not None and not plan.schottky:
        found["Eg_linear"] = quantities.linear_gap()
    if plan.thermionic is not None:
        barrier = Quantities(plan.thermionic, plan.points, plan.freedom)
        caveat = None if plan.schottky else "only if this is a Schottky diode"
        found["barrier"] = barrier.energy(caveat or "at zero bias")
        found["richardson"] = barrier.richardson(plan.area, caveat)
    return found


def details(plan: SeriesPlan, found: dict[str, Parameter]) -> dict[str, Any]:
    joint = plan.joint
    quantities = Quantities(joint, plan.points, plan.freedom)
    reference = joint.laws.reference
    energies = {term: quantities.activation_energy(term) for term in ("Is", "Is1")}
    if (gap := found["Eg"].value) is not None and plan.thermionic is None:
        energies = {term: _with_mechanism(energy, gap) for term, energy in energies.items()}
    at_reference = quantities.at_reference()
    at_reference["Eg"] = quantities.named("Eg", "eV")
    at_reference["XTI"] = replace(quantities.named("XTI", ""), fixed="XTI" in joint.priors)
    voltage = plan.at_current and float(
        quantities.voltage(plan.at_current, np.array([reference]))[0]
    )
    return {
        "at_current": plan.at_current,
        "reference_temperature": reference,
        "voltage_at_reference": voltage,
        "area": plan.area,
        "activation_energy": energies,
        "joint": at_reference,
        "temperature_scatter": joint.scatter,
    }


def _with_mechanism(energy: Parameter, gap: float) -> Parameter:
    if energy.value is None:
        return energy
    share = energy.value / gap
    if share > 0.85:
        return replace(energy, note="near Eg: diffusion")
    if share > 0.65:
        return replace(energy, note="between Eg/2 and Eg: diffusion and recombination together")
    if share > 0.4:
        return replace(
            energy, note="near Eg/2: generation and recombination in the depletion layer"
        )
    return replace(energy, note="well below Eg/2: tunnelling or surface leakage")


def with_fit(plan: SeriesPlan, curves: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    joint, points = plan.joint, plan.points
    used = np.zeros(len(curves["voltage"]), dtype=bool)
    fitted, residual = np.full((2, len(used)), np.nan)
    used[plan.index], residual[plan.index] = joint.inlier, joint.residual
    fitted[plan.index] = joint.laws.current(joint.values, points.voltage, joint.temperature(points))
    return {**curves, "used": used, "fitted": fitted, "residual": np.where(used, residual, np.nan)}


def rms_relative(
    plan: SeriesPlan, curves: dict[str, NDArray[Any]], forward: bool = False
) -> float | None:
    """Over the readings that are clear of the noise floor."""
    assert plan.joint.weights is not None
    fitted, current = curves["fitted"][plan.index], curves["current"][plan.index]
    clear = plan.joint.inlier & (3 * np.abs(fitted) > plan.joint.weights.scale)
    clear &= (fitted > 0) | (not forward)
    return (
        float(np.sqrt(np.mean((current[clear] / fitted[clear] - 1) ** 2))) if clear.any() else None
    )


def assumptions(plan: SeriesPlan) -> list[str]:
    said = ["Is goes as T^(XTI/n)·exp(-Eg/nkT), as in SPICE."]
    if "XTI" in plan.joint.priors:
        said.append(
            f"The series cannot separate XTI from Eg, so XTI was held at "
            f"{plan.joint.priors['XTI'][0]:g}. The uncertainties allow it ±{XTI_DOUBT:g}."
        )
    if plan.thermionic is not None:
        said.append("The barrier and A* come from Richardson's law, Is = A·A*·T²·exp(-barrier/kT).")
    if plan.thermionic is not None and not plan.schottky:
        said.append(
            "Eg is below silicon's, so this is either a narrow-gap junction such as germanium's or "
            'a Schottky diode. Set junction = "schottky" in a device file if it is one.'
        )
    if plan.points.wander.any() and plan.joint.follows < 0.5:
        said.append(
            "The current does not follow the small changes of the logged temperature within a "
            "sweep, so they were taken as the sensor's noise."
        )
    return said


def warnings(plan: SeriesPlan, curves: dict[str, NDArray[Any]]) -> list[str]:
    joint, rms, said = plan.joint, rms_relative(plan, curves, forward=True), list[str]()
    if joint.repeats > 1 and rms is not None and rms > 1e-3:
        said.append(
            Notice(
                "misfit",
                f"The joint model misses the forward readings by {rms:.1%} rms, in a pattern that "
                "is not noise. The uncertainties are widened for this.",
            )
        )
    if joint.scatter > 0.5:
        worst = int(np.abs(joint.errors).argmax())
        kelvin = plan.points.nominal[plan.points.sweep == worst][0]
        said.append(
            Notice(
                "temperature-scatter",
                f"The sweeps scatter about the temperature law as if their temperatures were off "
                f"by {joint.scatter:.2g} K, most of all the one at {kelvin:.4g} K "
                f"({joint.errors[worst]:+.2g} K). Check that the diode had settled.",
            )
        )
    ends = np.array([plan.points.nominal.min(), plan.points.nominal.max()])
    drift = joint.laws.named(joint.values).get("n.T", 0.0) * (ends / joint.laws.reference - 1)
    cold, hot = 1 / np.maximum(joint.value("n") + drift, 1e-3)
    if abs(cold / hot - 1) > 0.1:
        said.append(
            Notice(
                "n-drifts",
                f"The ideality factor runs from {cold:.2f} at {ends[0]:.4g} K to {hot:.2f} at "
                f"{ends[1]:.4g} K, so no one mechanism carries the current, and the energies are "
                "effective values. Tunnelling or an uneven barrier does this.",
            )
        )
    return said
