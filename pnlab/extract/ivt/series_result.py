"""A fitted series as a result, with its curves and its warnings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnlab.core.arrays import Mask
from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.extract.iv.residual_function import MISFIT
from pnlab.extract.ivt import quantities
from pnlab.extract.ivt.joint_fit import JointFit
from pnlab.extract.ivt.law_search import XTI_DOUBT
from pnlab.extract.ivt.laws import NAMES, SeriesCurve
from pnlab.extract.ivt.per_sweep_fits import SeriesSweep
from pnlab.fitting.averaging import Estimate

_WORST_MISFIT = 0.15  # rms, of the junction's current
_NOTABLE_MISFIT = 1e-3  # rms: less is within any meter's accuracy
_NOTABLE_SCATTER = 0.5  # K: a settled stage does better
_NOTABLE_DRIFT = 0.1  # of n, from end to end
_MECHANISMS = {
    "near Eg: diffusion": 0.85,
    "between Eg/2 and Eg: diffusion and recombination together": 0.65,
    "near Eg/2: generation and recombination in the depletion layer": 0.4,
    "well below Eg/2: tunnelling or surface leakage": -np.inf,
}
"""What an activation energy shows, if it is above this part of the gap."""

Curves = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """Every choice that was made from the readings, so that a refit need make none."""

    diodes: list[SeriesSweep]
    joint: JointFit
    thermionic: JointFit | None
    at_current: float | None
    area: float | None
    schottky: bool
    """Whether the caller said so. Otherwise a barrier is only offered."""
    richardson: float | None
    """The material's A* [A/cm²K²], if that is known."""

    @property
    def main(self) -> JointFit:
        """The fit that describes the readings: SPICE's law cannot follow an uneven barrier."""
        uneven = self.schottky and self.thermionic and "spread" in self.thermionic.fit.model
        return self.thermionic if uneven and self.thermionic else self.joint


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesResult(Result):
    """A result that keeps its fits, for `refit_ivt` and the SPICE model."""

    series: FittedSeries


def as_result(series: FittedSeries, readings: Curves) -> SeriesResult:
    """`readings` are the curves of the whole series, before the fit is added to them."""
    joint, gap = series.main, series.joint.estimate(quantities.gap)
    xti = series.joint.estimate(SeriesCurve.xti).parameter("")
    xti = replace(xti, fixed="XTI" not in series.joint.fit.model)
    found = _parameters(series, gap, xti)
    at_reference = quantities.at_reference(joint) | {"Eg": gap.parameter("eV"), "XTI": xti}
    curves, model = _with_fit(series, readings), joint.fit.model
    diodes = "two-diode" if "recombination" in model else "single-diode"
    return SeriesResult(
        series=series,
        kind="ivt",
        model="schottky" if series.schottky else diodes,
        parameters=found,
        fit={
            "points": len(curves["used"]),
            "used": int(curves["used"].sum()),
            "rms_relative": _rms_relative(curves, curves["used"]),
            "temperatures": len(series.diodes),
            "terms": sorted(NAMES[place] for place in joint.fit.free if "." not in NAMES[place]),
            "residuals_random": joint.fit.random,
        },
        warnings=tuple(_warnings(series, curves)),
        assumptions=tuple(_assumptions(series)),
        details=_details(series, found["Eg"].value, at_reference),
        curves=curves,
        function=joint.curve,
    )


def _parameters(series: FittedSeries, gap: Estimate, xti: Parameter) -> dict[str, Parameter]:
    joint = series.joint
    note = "SPICE's EG, and not a band gap" if series.schottky else "extrapolated to 0 K"
    found = {"Eg": quantities.energy(gap, note)}
    if joint.fit.misfit[MISFIT.index("junction")] > _WORST_MISFIT**2:
        found["Eg"] = Parameter(None, None, "eV", note="SPICE's law does not follow the readings")
    found["XTI"] = Parameter(None, None, "", note=f"held at {xti.value:.0f}") if xti.fixed else xti
    found["dVdT"] = Parameter(None, None, "V/K", note="no current is common to the sweeps")
    if series.at_current is not None:
        found["dVdT"] = quantities.voltage_slope(series.main, series.at_current)
    if found["Eg"].value is not None and not series.schottky:
        found["Eg_linear"] = quantities.linear_gap(joint)
    if series.thermionic:
        caveat = None if series.schottky else "only if this is a Schottky diode"
        found |= quantities.barriers(series.thermionic, series.area, series.richardson, caveat)
    return found


def _details(
    series: FittedSeries, gap: float | None, values: dict[str, Parameter]
) -> dict[str, Any]:
    joint, current = series.main, series.at_current
    reference = joint.readings.reference
    energies = {name: quantities.activation_energy(joint, name) for name in ("Is", "Is1")}
    if gap is not None and series.thermionic is None:
        energies = {name: _with_mechanism(energy, gap) for name, energy in energies.items()}
    voltage = current and joint.curve.voltage(current, np.array([reference])).item()
    return {
        "at_current": current,
        "reference_temperature": reference,
        "voltage_at_reference": voltage,
        "area": series.area,
        "activation_energy": energies,
        "joint": values,
        "temperature_scatter": joint.readings.scatter,
        **({"junction": "schottky"} if series.schottky else {}),
    }


def _with_mechanism(energy: Parameter, gap: float) -> Parameter:
    if energy.value is None:
        return energy
    note = next(note for note, share in _MECHANISMS.items() if energy.value > share * gap)
    return replace(energy, note=note)


def _with_fit(series: FittedSeries, curves: Curves) -> Curves:
    joint = series.main
    index = np.concatenate([sweep.index[sweep.in_joint_fit] for sweep in series.diodes])
    fit, readings, reasons = joint.fit, joint.readings, curves["left_out"].astype(object)
    reasons[index] = np.where(fit.inlier, "", "outlier")
    errors = joint.temperature_errors().repeat(readings.counts)
    kelvin = readings.junction_temperature(joint.curve) + errors
    fitted, noise, residual = np.full((3, len(reasons)), np.nan)
    fitted[index] = joint.curve(curves["voltage"][index], kelvin)
    span = np.hypot(fitted[index] - readings.row.centre[0], readings.row.scale[0])
    noise[index] = span * np.sqrt(fit.noise_variance)
    residual[index] = np.where(fit.inlier, fit.residual / np.sqrt(fit.noise_variance), np.nan)
    own = {"used": reasons == "", "left_out": reasons.astype(str), "fitted": fitted}
    return curves | own | {"noise": noise, "residual": residual}


def _rms_relative(curves: Curves, which: Mask) -> float | None:
    """Over those of the readings that are ten times their noise or more."""
    clear = which & (np.abs(curves["fitted"]) > 10 * curves["noise"])
    errors = curves["current"][clear] / curves["fitted"][clear] - 1
    return float(np.sqrt(np.mean(errors**2))) if clear.any() else None


def _assumptions(series: FittedSeries) -> Iterator[str]:
    curve = series.joint.curve
    yield "Is goes as T^(XTI/n)·exp(-Eg/nkT), as in SPICE."
    if "XTI" not in curve.model:
        yield (
            f"The series cannot separate XTI from Eg, so XTI was held at "
            f"{curve.xti():.0f}. The uncertainties allow it ±{XTI_DOUBT:g}."
        )
    if series.thermionic:
        yield (
            "The barrier and A* come from Richardson's law, Is = A·A*·T²·exp(-barrier/kT), and "
            "barrier_mean and barrier_sigma from a Gaussian spread of barriers."
        )
    if series.thermionic and not series.schottky:
        yield (
            "Eg is below silicon's, so this is either a narrow-gap junction such as germanium's or "
            "a Schottky diode. Add --junction schottky if it is one."
        )
    if curve["unfollowed"] > 0.5:
        yield (
            "The current does not follow the small changes of the logged temperature within a "
            "sweep, so they were taken as the sensor's noise."
        )


def _warnings(series: FittedSeries, curves: Curves) -> Iterator[Notice]:
    joint, current = series.main, series.at_current
    rms = _rms_relative(curves, curves["used"] & (curves["fitted"] > 0))
    if not joint.fit.random and rms is not None and rms > _NOTABLE_MISFIT:
        yield Notice(
            "misfit",
            f"The joint model misses the forward readings by {rms:.1%} rms, in a pattern that "
            "is not noise. The uncertainties are widened for this.",
        )
    share = quantities.junction_share(joint.curve, current) if current else 1.0
    if current and share < quantities.LEAST_JUNCTION_SHARE:
        yield Notice(
            "current-is-leakage",
            f"Leakage carries {1 - share:.0%} of {quantity_text(current, 'A')}, so dV/dT there is "
            "not the junction's alone. Take it at a higher current.",
        )
    readings, ends = joint.readings, joint.readings.nominal[[0, -1]]
    if readings.scatter > _NOTABLE_SCATTER:
        worst = int(np.abs(errors := joint.temperature_errors()).argmax())
        yield Notice(
            "temperature-scatter",
            f"The sweeps scatter about the temperature law as if their temperatures were off by "
            f"{readings.scatter:.2g} K, most of all the one at {readings.nominal[worst]:.4g} K "
            f"({errors[worst]:+.2g} K). Check that the diode had settled.",
        )
    cold, hot = readings.reference / ends / joint.curve.columns(ends)[0]["n"]
    if abs(cold / hot - 1) > _NOTABLE_DRIFT and "spread" not in joint.fit.model:
        yield Notice(
            "n-drifts",
            f"The ideality factor runs from {cold:.2f} at {ends[0]:.4g} K to {hot:.2f} at "
            f"{ends[1]:.4g} K, so no one mechanism carries the current, and the energies are "
            "effective values. Tunnelling or an uneven barrier does this.",
        )
