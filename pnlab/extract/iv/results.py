"""Fitted sweeps as the results that users see."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pnlab.core.constants import ROOM_TEMPERATURE
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.extract.iv import device_figures, fit_warnings
from pnlab.extract.iv.classic_methods import classic_methods
from pnlab.extract.iv.classification import Interpretation
from pnlab.extract.iv.device_figures import MeasuredCurve
from pnlab.extract.iv.equation import coefficient_names
from pnlab.extract.iv.fit_at_readings import FittedSweep
from pnlab.extract.iv.jumps_and_hysteresis import hysteresis
from pnlab.extract.iv.options import Options
from pnlab.extract.iv.parameter_estimates import UNDETERMINED, correlations, estimates
from pnlab.extract.iv.readings import LeftOut, Readings
from pnlab.extract.iv.residual_function import NOISE
from pnlab.extract.iv.result_curves import LazyCurves, all_curves, reading_curves
from pnlab.extract.iv.single_diode import Check, single_diodes

_NO_TEMPERATURE = "No temperature was given, so 300 K is assumed. n depends on it."
_HIGHEST_ZENER = 200.0  # V: no regulator diode is made for more
_ZENER_CURRENT = 1e-4  # A: nor specified at less


class GivenConditions(NamedTuple):
    temperature: float | None
    area: float | None


def as_results(
    found: Sequence[Interpretation], conditions: Sequence[GivenConditions], options: Options
) -> list[Result]:
    sweeps = [
        FittedSweep.of(f.task, f.selection) if f.task and f.selection else None for f in found
    ]
    diodes = [sweep for sweep in sweeps if sweep and "diode" in sweep.curve.model]
    textbook = dict(zip(diodes, single_diodes(diodes), strict=True))
    return [
        _result(each, sweep, textbook.get(sweep) if sweep else None, given, options)
        for each, sweep, given in zip(found, sweeps, conditions, strict=True)
    ]


def unusable(reason: str) -> Result:
    """What stands in a batch for a curve that cannot be fitted."""
    return Result(
        kind="iv",
        model="unusable",
        parameters=dict(UNDETERMINED),
        fit={"points": 0, "used": 0, "rms_relative": None, "left_out": {}},
        warnings=(Notice("unusable", reason[:1].upper() + reason[1:]),),
    )


def _result(
    found: Interpretation,
    sweep: FittedSweep | None,
    textbook: Check | None,
    given: GivenConditions,
    options: Options,
) -> Result:
    readings, points = found.readings, len(found.readings.reason)
    left_out = _left_out(readings, sweep)
    summary: dict[str, Any] = {"points": points, "used": points - sum(left_out.values())}
    summary |= {"rms_relative": None, "left_out": left_out}
    details: dict[str, Any] = {"temperature": given.temperature or ROOM_TEMPERATURE}
    details |= {"correlations": {}, "cross_checks": {}, "noise": {}, "hysteresis": None}
    warnings = [*fit_warnings.about_kind(found.kind), *readings.warnings]
    warnings += fit_warnings.about_left_out(left_out, points)
    model, parameters = found.kind, dict(UNDETERMINED)
    has_current = found.kind not in ("open", "noise")
    if sweep:
        parameters |= _parameters(found, sweep, options.irradiance, given.area)
        summary |= _goodness(sweep)
        details["correlations"] = correlations(sweep)
        details["noise"] = dict(zip(NOISE, sweep.noise.tolist(), strict=True))
        details["hysteresis"] = gap = _hysteresis(readings, sweep)
        if gap and gap["significant"]:
            warnings.append(fit_warnings.about_hysteresis(gap))
        elif has_current:
            warnings += fit_warnings.about_residuals(sweep, summary["rms_relative"])
        if recognised := _recognised(sweep, parameters):
            details["recognised"] = recognised
    if sweep and textbook:
        model = _model(sweep)
        details["cross_checks"] = {"single_diode": textbook, **classic_methods(sweep)}
        warnings += fit_warnings.about_diode(parameters, sweep, given.temperature is None)
    if sweep and not sweep.random and (peak := parameters.get("Vmp")) and peak.value:
        warnings += fit_warnings.about_kink(MeasuredCurve(sweep), peak.value)
    if options.cells > 1:
        details["cells"] = options.cells
    if options.at:
        curve = MeasuredCurve(sweep) if sweep and has_current else None
        details["at"] = device_figures.operating_points(curve, options.at)
        warnings += fit_warnings.about_operating_points(details["at"])
    return Result(
        kind="iv",
        model=model,
        parameters=parameters,
        fit=summary,
        warnings=tuple(warnings),
        assumptions=(_NO_TEMPERATURE,) if textbook and given.temperature is None else (),
        details=details,
        curves=LazyCurves(all_curves, readings, sweep, not has_current),
        function=sweep.curve if sweep else None,
    )


def _model(sweep: FittedSweep) -> str:
    if "tunnelling" in sweep.curve.model:
        return "tunnel"
    return "two-diode" if sweep.curve.model & {"recombination", "second diode"} else "single-diode"


def _recognised(sweep: FittedSweep, parameters: dict[str, Parameter]) -> str | None:
    """The kind of device, where the curve shows that it is more than a rectifier."""
    if "tunnelling" in sweep.curve.model:
        return "tunnel diode"
    if "Geiger discharge" in sweep.curve.model:
        return "SiPM or Geiger-mode diode"
    if sweep.task.is_lit:
        return "lit cell"
    low = (parameters["BV"].value or math.inf) < _HIGHEST_ZENER
    return "Zener diode" if low and sweep.fitted[0] < -_ZENER_CURRENT else None


def _left_out(readings: Readings, sweep: FittedSweep | None) -> dict[str, int]:
    counts = np.bincount(readings.reason, minlength=len(LeftOut) + 1).tolist()
    counts[LeftOut.OUTLIER] = len(readings) - int(sweep.inlier.sum()) if sweep else 0
    return {LeftOut(reason).name.lower(): n for reason, n in enumerate(counts) if reason and n}


def _goodness(sweep: FittedSweep) -> dict[str, Any]:
    error = sweep.error[sweep.inlier]
    return {
        "rms_relative": sweep.rms_relative(sweep.error),
        "rms": math.sqrt(error @ error / len(error)),
        "residuals_random": sweep.random,
        "widening": sweep.errors.widening,
        "terms": sorted(coefficient_names(sweep.curve.model)),
        "free": list(sweep.curve.errors),
    }


def _parameters(
    found: Interpretation, sweep: FittedSweep, irradiance: float | None, area: float | None
) -> dict[str, Parameter]:
    assert found.selection
    if found.kind == "noise":
        return {}
    parameters = estimates(sweep, found.selection)
    if found.kind not in ("diode", "reverse-only"):
        resistance = parameters["Rsh"]
        if found.kind == "open" and resistance.interval:
            resistance = Parameter(None, None, "ohm", lower_bound=resistance.interval[0])
        return {"R": resistance}
    if not sweep.random and (shunt := parameters.get("Rsh")) and shunt.stderr:
        note = "effective: it includes any generation current that grows with reverse bias"
        parameters["Rsh"] = replace(shunt, note=note)
    parameters |= device_figures.breakdown_figures(sweep, found.breakdown)
    if "Zener tunnelling" in sweep.curve.model:  # BV is then read off the curve, which has no knee
        parameters.pop("Vknee", None)
    if found.kind == "reverse-only":
        voltage = parameters["BV"].value if "BV" in parameters else None
        parameters |= device_figures.leakage_figures(sweep, found.breakdown, voltage)
    if sweep.task.is_lit:
        parameters |= device_figures.cell_figures(MeasuredCurve(sweep), irradiance, area)
    if "tunnelling" in sweep.curve.model:
        peak = sweep.curve.values["Vtunnel"]
        parameters |= device_figures.tunnel_figures(MeasuredCurve(sweep), peak)
    return parameters


def _hysteresis(readings: Readings, sweep: FittedSweep) -> dict[str, float | bool] | None:
    if np.count_nonzero(readings.kept[1:] > readings.kept[:-1]) in (0, len(readings) - 1):
        return None  # one direction only, told cheaply
    curves = reading_curves(readings, sweep, sweep.curve.offset)
    names = ("voltage", "current", "residual", "noise")
    return hysteresis(*(curves[name][curves["used"]] for name in names))
