"""A planned C-V fit, written out as a result with its curves and its warnings."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pnlab.core.arrays import Array, Mask, labelled
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.extract.cv.doping_profile import doping_profile, falls_steeply, full_depletion
from pnlab.extract.cv.grading import Grading
from pnlab.extract.cv.laws import STRAY, V0, CvCurve, LawFit, M
from pnlab.extract.cv.parameters import (
    CvFindings,
    junction_parameters,
    nothing_found,
    straight_line,
)
from pnlab.extract.cv.readings import FEWEST_VOLTAGES, CvReadings
from pnlab.extract.cv.regions import Knee, reverse_start
from pnlab.extract.cv.sample import CvSample
from pnlab.extract.cv.scatter import FINEST_NOISE, is_random


@dataclass(frozen=True, eq=False)
class CvPlan:
    """Every choice that was made from the readings, so that a refit need make none."""

    readings: CvReadings
    sample: CvSample
    order: np.ndarray
    """The usable readings, from the most forward to the most reverse. Slices count in these."""
    scale: Array
    noise: float
    """Relative, from the readings alone."""
    region: slice
    grading: Grading | None = None
    knee: Knee | None = None
    responds: bool = True
    """Whether the capacitance falls with reverse bias at all."""

    @property
    def curve(self) -> CvCurve:
        return self.readings.curve(self.order, self.scale)

    @property
    def best(self) -> LawFit | None:
        return None if self.grading is None else self.grading.candidates[0].fit

    @property
    def depleted_from(self) -> int:
        return len(self.order) if self.knee is None else self.knee.first_depleted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CvResult(Result):
    plan: CvPlan


def summarise(plan: CvPlan) -> Result:
    sample, readings = plan.sample, plan.readings
    found = _findings(plan)
    profile = _profile(plan, found)
    left_out = readings.left_out | _outside_region(plan)
    curves = _curves(plan, left_out)
    used = curves["used"]
    misfit = curves["fitted"][used] / readings.capacitance[used] - 1
    rms = float(np.sqrt(np.mean(misfit**2))) if used.any() else None
    return CvResult(
        plan=plan,
        kind="cv",
        model=_model(plan, found, profile),
        parameters=found.parameters,
        fit={
            "points": len(used),
            "used": int(used.sum()),
            "rms_relative": rms,
            "left_out": {reason: int(which.sum()) for reason, which in left_out.items()},
            "window": _span(readings.voltage[used]),
            "reversed": readings.turned,
        },
        warnings=(*readings.warnings, *sample.warnings, *found.warnings, *_doubts(plan, rms)),
        assumptions=(*sample.assumptions, *readings.assumptions, *found.assumptions),
        details=_details(plan, found, profile),
        curves=curves,
        function=None if plan.best is None else partial(_capacitance, plan.best),
    )


def _capacitance(fit: LawFit, voltage: Array) -> Array:
    """C [F] with the stray. It is NaN from V0 up, where the law has no depletion layer."""
    return np.where(voltage < fit.parameters[V0], fit.capacitance(voltage), np.nan)


def _model(plan: CvPlan, found: CvFindings, profile: dict[str, Any]) -> str:
    if not plan.responds:
        return "constant"
    grading = None if found.refused else plan.grading
    if (grading is None or grading.extent != "whole") and falls_steeply(profile):
        return "hyperabrupt"
    return (
        "non-uniform" if grading is None or grading.extent == "straight stretch" else grading.name
    )


def _profile(plan: CvPlan, found: CvFindings) -> dict[str, Any]:
    curve = plan.curve
    start = min(reverse_start(curve.voltage), plan.region.start)
    # Past full depletion the layer has stopped growing, and the slope is not a doping.
    growing = curve[start : plan.depleted_from if plan.responds else 0]
    return doping_profile(growing, _noise(plan), found.stray, plan.sample)


def _findings(plan: CvPlan) -> CvFindings:
    curve = plan.curve
    if plan.grading is not None:
        found = junction_parameters(plan.grading, curve[plan.region], plan.sample)
    elif plan.depleted_from - reverse_start(curve.voltage) < FEWEST_VOLTAGES:
        found = nothing_found("too few readings come before full depletion")
        said = (
            "The diode is fully depleted within the first few readings, which are too few for a "
            "doping or Vbi. Sweep that range in finer steps."
        )
        found.warnings.append(Notice("depleted-early", said))
    elif plan.responds:
        found = nothing_found("no junction law fits the curve")
        said = (
            "No stretch of 1/C² is straight, so there is no single doping and no Vbi. The doping "
            "changes with depth, or deep traps respond to the test signal."
        )
        found.warnings.append(Notice("cv-misfit", said))
    else:
        found = nothing_found("the capacitance does not fall with reverse bias")
        said = (
            "The capacitance does not fall with reverse bias, so 1/C² gives no doping. The diode "
            "is depleted throughout the sweep, or its traps cannot follow the test signal (as "
            "after irradiation), or the meter sees only the fixture."
        )
        found.warnings.append(Notice("constant-capacitance", said))
    if plan.knee is not None:
        reaches = plan.best is not None and plan.region.stop >= plan.knee.rise.stop
        law = plan.best if reaches and plan.best and is_random(plan.best.residual) else None
        found.parameters["Vdep"] = full_depletion(curve, plan.knee, _noise(plan), law)
    return found


def _noise(plan: CvPlan) -> float:
    """In units of `plan.scale`. The residuals of a good fit measure it best."""
    best = plan.best
    good = best is not None and best.freedom > 8 and is_random(best.residual)
    return max(best.rms, FINEST_NOISE) if best and good else plan.noise


def _span(voltage: Array) -> list[float] | None:
    return [float(voltage.min()), float(voltage.max())] if len(voltage) else None


def _outside_region(plan: CvPlan) -> dict[str, Mask]:
    place = np.arange(len(plan.order))
    outside = (place < plan.region.start) | (place >= plan.region.stop)
    forward = outside & (plan.curve.voltage > 0.01)
    depleted = outside & ~forward & (place >= plan.depleted_from)
    reasons = {
        "forward bias": forward,
        "fully depleted": depleted,
        "off the line" if plan.grading else "no law fits": outside & ~forward & ~depleted,
    }
    every = np.arange(len(plan.readings.voltage))
    return {why: np.isin(every, plan.order[which]) for why, which in reasons.items() if which.any()}


def _doubts(plan: CvPlan, rms: float | None) -> list[Notice]:
    doubts = []
    if plan.sample.area is None and plan.responds:
        said = (
            "The junction area is not known, so the doping and its profile cannot be given. "
            "Add --area, or a device file."
        )
        doubts.append(Notice("no-area", said))
    if plan.grading is None or plan.best is None or rms is None:
        return doubts
    if plan.grading.doubt:
        said = (
            f"The junction looks {plan.grading.name}, but the readings do not rule out "
            f"{plan.grading.doubt}. A wider sweep or less noise would tell."
        )
        doubts.append(Notice("grading-ambiguous", said))
    if rms > max(5e-4, 1.1 * plan.noise) and not is_random(plan.best.residual):
        said = (
            f"The readings wander from the fitted law by {rms:.2%} rms, more than their noise: "
            "the doping is not quite as the law has it. The uncertainties are widened for this."
        )
        doubts.append(Notice("cv-misfit", said))
    off_line = int(np.sum(_outside_region(plan).get("off the line", 0)))
    if off_line > 0.15 * len(plan.order):
        voltage = plan.curve.voltage[plan.region]
        said = (
            f"The fitted law holds only from {voltage[-1]:.3g} to {voltage[0]:.3g} V, and the "
            f"parameters describe that stretch. {off_line} other readings do not follow it: the "
            "doping changes with depth there, or leakage spoils them."
        )
        doubts.append(Notice("partial-fit", said))
    return doubts


def _curves(plan: CvPlan, left_out: dict[str, Mask]) -> dict[str, Any]:
    voltage, capacitance = plan.readings.voltage, plan.readings.capacitance
    used = np.zeros(len(voltage), dtype=bool)
    fitted, residual = np.full((2, len(voltage)), np.nan)
    line_voltage = line = np.empty(0)
    if (best := plan.best) is not None:
        inside, curve = plan.order[plan.region], plan.curve[plan.region]
        used[inside] = True
        fitted[inside] = best.capacitance(curve.voltage)
        residual[inside] = best.residual / max(best.rms, 1e-12)
        log_factor, intercept = straight_line(best.law, best.parameters, curve)
        line_voltage = np.linspace(curve.voltage[-1], intercept, 200)
        # As a meter would read it, so that it runs through the readings even with a stray.
        elastance = (intercept - line_voltage) ** best.parameters[M] * np.exp(-log_factor)
        line = (elastance / (1 + best.parameters[STRAY] * elastance)) ** 2
    return {
        "voltage": voltage,
        "capacitance": capacitance,
        "used": used,
        "left_out": labelled(left_out, len(voltage)),
        "fitted": fitted,
        "residual": residual,
        "line_voltage": line_voltage,
        "line": line,
    }


def _details(plan: CvPlan, found: CvFindings, profile: dict[str, Any]) -> dict[str, Any]:
    sample, curve = plan.sample, plan.curve
    start = reverse_start(curve.voltage)
    stray = found.stray
    details: dict[str, Any] = {
        "temperature": sample.temperature,
        "area": sample.area,
        "material": sample.material.label,
        "permittivity": sample.permittivity,
        "frequency": plan.readings.frequency,
        "series_resistance": plan.readings.series_resistance,
        "profile": profile if sample.area else {name: array[:0] for name, array in profile.items()},
        "tuning_ratio": _tuning_ratio(curve[start:], _noise(plan)),
    }
    if plan.best is not None and found.parameters["Cj0"].value is not None:
        details["power_law"] = _power_law(plan.best, curve[plan.region])
    if plan.knee is not None and sample.area is not None:
        plateau = curve.capacitance[plan.knee.plateau] - stray
        width = sample.permittivity * sample.area / plateau
        note = None if stray else "too small by the share of any stray capacitance"
        details["depleted_width"] = Parameter(width.mean(), width.std(), "cm", note=note)
    return details


def _tuning_ratio(reverse: CvCurve, noise: float) -> Parameter:
    ends = reverse[np.array([0, -1])]
    ratio = float(ends.capacitance[0] / ends.capacitance[1])
    stderr = ratio * noise * float(np.linalg.norm(ends.scale / ends.capacitance))
    note = f"C at {ends.voltage[0]:g} V over C at {ends.voltage[1]:g} V, with any stray"
    return Parameter(ratio, stderr, "", (ratio - 1.96 * stderr, ratio + 1.96 * stderr), note=note)


def _power_law(fit: LawFit, curve: CvCurve) -> dict[str, float]:
    """One consistent set for C = Cstray + Cj0/(1 - V/VJ)^m, as a circuit simulator needs."""
    log_factor, intercept = straight_line(fit.law, fit.parameters, curve)
    m, stray = float(fit.parameters[M]), float(fit.parameters[STRAY])
    at_zero = float(np.exp(log_factor) * max(intercept, 1e-6) ** -m)
    return {"Cj0": at_zero, "VJ": intercept, "m": m, "Cstray": stray}
