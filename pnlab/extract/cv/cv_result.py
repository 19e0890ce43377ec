"""An analysed C-V sweep, written out as a result with its curves and its warnings."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.extract.cv.doping_profile import doping_profile, falls_steeply, variation
from pnlab.extract.cv.junction_fit import JunctionFit
from pnlab.extract.cv.knees import CLEAR_OF_KNEE, Knee
from pnlab.extract.cv.laws import STRAY, M
from pnlab.extract.cv.parameters import CvFindings, Estimator, straight_line
from pnlab.extract.cv.problem import FINEST_NOISE, roughness
from pnlab.extract.cv.readings import FORWARD, CvCurve, CvReadings
from pnlab.extract.cv.sample import CvSample


@dataclass(frozen=True, eq=False)
class CvAnalysis:
    """Every choice that was made from the readings, so that a refit need make none."""

    readings: CvReadings
    sample: CvSample
    knees: dict[str, Knee]
    junction: JunctionFit | None
    responds: bool
    """Whether the capacitance falls with reverse bias at all."""

    @cached_property
    def curve(self) -> CvCurve:
        return self.readings.curve()

    def knee(self, name: str) -> float:
        """Its voltage [V], which is minus infinity if there is none."""
        return -self.knees[name].bias if name in self.knees else -np.inf

    def noise(self, voltage: Array) -> Array:
        """Of a reading there, as a part of it. Beyond the fit it is that at the fit's end."""
        if not (junction := self.junction):
            return 0 * voltage + max(roughness(np.log(self.curve.capacitance)), FINEST_NOISE)
        fitted = junction.problem.curve.voltage
        return np.sqrt(np.interp(-voltage, -fitted, junction.best.noise_variance))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CvResult(Result):
    """A result that keeps its analysis, for `refit_cv` and the comparison."""

    analysis: CvAnalysis

    def within_model(self) -> Result:
        """The same, with no allowance for a stray or a doping that the readings do not show."""
        junction = self.analysis.junction
        if junction is None or junction.is_ideal:
            return self
        plain = replace(junction, stray_limit=None, holds=True)
        return as_result(replace(self.analysis, junction=plain))


def as_result(analysis: CvAnalysis) -> Result:
    """The parameters, curves, details and warnings of an analysed sweep."""
    sample, readings, junction = analysis.sample, analysis.readings, analysis.junction
    found, curves = CvFindings(sample, junction, analysis.responds), _curves(analysis)
    profile = _profile(analysis, found, curves)
    details, used = _details(analysis, found, profile), curves["used"]
    fit: dict[str, Any] = {
        "points": len(used),
        "used": int(used.sum()),
        "rms_relative": None,
        "left_out": dict(Counter(curves["left_out"][~used].tolist())),
        "window": None,
        "reversed": readings.turned,
    }
    if junction:
        ends = junction.problem.curve.voltage[[-1, 0]]
        fitted = (profile["voltage"] >= ends[0]) & (profile["voltage"] <= ends[1])
        spread = variation({name: array[fitted] for name, array in profile.items()})
        Estimator(junction, found, spread).add_all(gain_layer="Vgl" in analysis.knees)
        _add_line(junction, found, curves, details)
        misfit = curves["fitted"][used] / readings.capacitance[used] - 1
        fit["rms_relative"] = float(np.sqrt(np.mean(misfit**2)))
        fit["window"] = np.sort(readings.voltage[used])[[0, -1]].tolist()
    remarks = [*sample.remarks, *readings.remarks, *found.remarks, *_warnings(analysis, fit)]
    return CvResult(
        analysis=analysis,
        kind="cv",
        model=_model(analysis, found, profile),
        parameters=found.parameters | {k: knee.parameter() for k, knee in analysis.knees.items()},
        fit=fit,
        warnings=tuple(each for each in remarks if isinstance(each, Notice)),
        assumptions=tuple(each for each in remarks if not isinstance(each, Notice)),
        details=details,
        curves=curves,
        function=junction.problem.law(junction.best) if junction else None,
    )


def _model(analysis: CvAnalysis, found: CvFindings, profile: dict[str, Any]) -> str:
    if not analysis.responds:
        return "constant"
    junction, last = None if found.refused else analysis.junction, analysis.curve.index[-1]
    whole = junction and junction.holds and last in junction.problem.curve.index
    if "Vgl" in analysis.knees or (not whole and falls_steeply(profile)):
        return "hyperabrupt"
    return junction.name if junction else "non-uniform"


def _profile(analysis: CvAnalysis, found: CvFindings, curves: dict[str, Any]) -> dict[str, Any]:
    curve, junction = analysis.curve, analysis.junction
    top = (junction.problem.curve if junction else curve.reverse).voltage[0]
    # Past full depletion the layer has stopped growing, and the slope is not a doping.
    growing = (curve.voltage <= top) & (curve.voltage >= analysis.knee("Vdep")) & analysis.responds
    growing &= curves["left_out"][curve.index] != "outlier"
    # No slope is taken across the end of a gain layer.
    bulk = curve.voltage < analysis.knee("Vgl")
    parts = [
        doping_profile(layer, analysis.noise(layer.voltage), found.stray, analysis.sample)
        for layer in (curve[growing & ~bulk], curve[growing & bulk])
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _warnings(analysis: CvAnalysis, fit: dict[str, Any]) -> Iterator[Notice]:
    junction = analysis.junction
    if analysis.sample.area is None and analysis.responds:
        yield Notice(
            "no-area",
            "The junction area is not known, so the doping and its profile cannot be given. "
            "Add --area, or a device file.",
        )
    if sparse := {name: knee for name, knee in analysis.knees.items() if knee.bracketed}:
        low, high = min(k.low for k in sparse.values()), max(k.high for k in sparse.values())
        yield Notice(
            "knee-bracketed",
            f"The readings are too sparse to show where 1/C² bends, so they only bracket "
            f"{' and '.join(sparse)}. Sweep from {low:.3g} to {high:.3g} V of reverse bias in "
            "finer steps.",
        )
    if junction and not junction.holds:
        yield Notice(
            "cv-misfit",
            f"The readings depart from the fitted power law by {fit['rms_relative']:.2%} rms, more "
            "than their noise: the doping changes with depth, or deep traps respond to the test "
            "signal. The uncertainties are widened for this. See the profile.",
        )
    off_line = fit["left_out"].get("off the line", 0)
    if junction and off_line > 0.15 * len(analysis.curve):
        voltage = junction.problem.curve.voltage
        yield Notice(
            "partial-fit",
            f"The fitted law holds only from {voltage[-1]:.3g} to {voltage[0]:.3g} V, and the "
            f"parameters describe that stretch. {off_line} other readings do not follow it: the "
            "doping changes with depth there, or leakage spoils them.",
        )


def _curves(analysis: CvAnalysis) -> dict[str, Any]:
    readings, junction = analysis.readings, analysis.junction
    voltage, ends = readings.voltage, (analysis.knee("Vdep"), analysis.knee("Vgl"))
    outside = {
        "forward bias": voltage > FORWARD,
        "fully depleted": voltage < ends[0],
        "past the gain layer": voltage < ends[1],
        "near the knee": voltage < CLEAR_OF_KNEE * max(ends),
    }
    rest = "off the line" if junction else "no law fits"
    reasons = np.select(list(outside.values()), list(outside), rest)
    reasons = np.where(readings.usable, reasons, readings.left_out)
    fitted, residual = np.full((2, len(voltage)), np.nan)
    if junction:
        best, index = junction.best, junction.problem.curve.index
        reasons[index], inside = np.where(best.inlier, "", "outlier"), index[best.inlier]
        fitted[inside] = readings.capacitance[inside] * np.exp(-best.residual[best.inlier])
        spread = np.sqrt(best.noise_variance + best.misfit_variance)
        residual[inside] = (best.residual / spread)[best.inlier]
    return {
        "voltage": voltage,
        "capacitance": readings.capacitance,
        "used": reasons == "",
        "left_out": reasons.astype(str),
        "fitted": fitted,
        "residual": residual,
        "line_voltage": np.empty(0),
        "line": np.empty(0),
    }


def _add_line(
    junction: JunctionFit, found: CvFindings, curves: dict[str, Any], details: dict[str, Any]
) -> None:
    """The plain power law: to draw as 1/C², and as one consistent set for a circuit simulator."""
    log_factor, intercept = straight_line(junction, junction.problem.law(junction.best))
    m, stray = junction.best.coefficients[[M, STRAY]].tolist()
    curves["line_voltage"] = np.linspace(junction.problem.curve.voltage[-1], intercept, 200)
    # As a meter would read it, so that it runs through the readings even with a stray.
    elastance = (intercept - curves["line_voltage"]) ** m * np.exp(-log_factor)
    curves["line"] = (elastance / (1 + stray * elastance)) ** 2
    if found.parameters["Cj0"].value is not None:
        at_zero = float(np.exp(log_factor) * max(intercept, 1e-6) ** -m)
        details["power_law"] = {"Cj0": at_zero, "VJ": intercept, "m": m, "Cstray": stray}


def _details(analysis: CvAnalysis, found: CvFindings, profile: dict[str, Any]) -> dict[str, Any]:
    sample, curve, ends = analysis.sample, analysis.curve, analysis.curve.reverse[np.array([0, -1])]
    ratio = float(ends.capacitance[0] / ends.capacitance[1])
    error = ratio * float(np.linalg.norm(analysis.noise(ends.voltage)))
    note = "C at {:g} V over C at {:g} V, with any stray".format(*ends.voltage)
    interval = ratio - 1.96 * error, ratio + 1.96 * error
    details: dict[str, Any] = {
        "temperature": sample.temperature,
        "area": sample.area,
        "material": sample.material and sample.material.label,
        "junction": "schottky" if sample.schottky else "pn",
        "permittivity": sample.permittivity,
        "frequency": analysis.readings.frequency,
        "series_resistance": analysis.readings.series_resistance,
        "profile": profile if sample.area else {name: array[:0] for name, array in profile.items()},
        "tuning_ratio": Parameter(ratio, error, "", interval, note=note),
    }
    if len(plateau := curve.capacitance[curve.voltage < analysis.knee("Vdep")]) and sample.area:
        width = sample.permittivity * sample.area / (plateau[len(plateau) // 3 :] - found.stray[0])
        known = found.parameters["Cstray"].value is not None
        caveat = None if known else "too small by the share of any stray capacitance"
        details["depleted_width"] = Parameter(width.mean(), width.std(), "cm", note=caveat)
    return details
