"""From the weighed laws to a junction's parameters, each only where the curve supports it."""

from dataclasses import dataclass, field

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.notice import Notice
from pnlab.core.parameters import PARAMETERS
from pnlab.core.result import Parameter
from pnlab.extract.cv.averaging import Estimate, average
from pnlab.extract.cv.grading import Grading
from pnlab.extract.cv.laws import LOG_K, STRAY, V0, CvCurve, CvLaw, M
from pnlab.extract.cv.regions import highest_intercept
from pnlab.extract.cv.sample import CvSample

_ALWAYS_LISTED = ("ND", "Vbi", "Vintercept", "Cj0", "m", "Cstray")
_NO_AREA = "needs the junction area"


@dataclass(eq=False)
class CvFindings:
    parameters: dict[str, Parameter] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    refused: bool = False
    """Whether the law that fits is no junction's."""

    @property
    def stray(self) -> float:
        return self.parameters["Cstray"].value or 0.0

    def undetermined(self, name: str, note: str) -> None:
        self.parameters[name] = Parameter(None, None, PARAMETERS[name].unit, note=note)


def nothing_found(note: str) -> CvFindings:
    found = CvFindings()
    for name in _ALWAYS_LISTED:
        found.undetermined(name, note)
    return found


def junction_parameters(grading: Grading, curve: CvCurve, sample: CvSample) -> CvFindings:
    found = nothing_found("the readings do not show it")
    intercept = average(grading.candidates, lambda law, p: straight_line(law, p, curve)[1])
    power = "(1/m)" if grading.m_is_free else {"abrupt": "2", "graded": "3"}[grading.name]
    note = f"where the straight line of 1/C^{power} meets the axis, uncorrected"
    found.parameters["Vintercept"] = intercept.parameter("V", note)
    # A varactor's power law holds only beyond a plateau of doping, so its intercept can be far.
    tunes = grading.name == "hyperabrupt" and curve.capacitance[0] > 2 * curve.capacitance[-1]
    if intercept.low > highest_intercept(curve) and not tunes:
        _refuse_line(found, intercept)
        return found
    if grading.extent != "roughly":
        _built_in(found, grading, curve, sample)
    _shape(found, grading, curve)
    if grading.name == "abrupt":
        _doping(found, grading, curve, sample)
    else:
        found.undetermined("ND", "the doping is not uniform: see the profile")
    if grading.name == "graded":
        _gradient(found, grading, curve, sample)
    return found


def straight_line(law: CvLaw, parameters: Array, curve: CvCurve) -> tuple[float, float]:
    """ln K and V0 of the plain law K·(V0 - V)^-m that lies closest to this one."""
    potential, _ = law.potential(parameters[V0] - curve.voltage)
    weight = law.junction(parameters, curve.voltage) / curve.scale / potential
    mean_voltage, mean_potential = np.average([curve.voltage, potential], 1, weight**2)
    offset = curve.voltage - mean_voltage
    slope = -np.sum(weight**2 * offset * potential) / np.sum((weight * offset) ** 2)
    slope = max(slope, 1e-12)
    log_factor = parameters[LOG_K] - parameters[M] * np.log(slope)
    return float(log_factor), float(mean_voltage + mean_potential / slope)


def _refuse_line(found: CvFindings, intercept: Estimate) -> None:
    found.refused = True
    for name in ("ND", "Vbi"):
        found.undetermined(name, "the intercept is no junction's")
    said = (
        f"The fitted line meets the axis at {intercept.value:.3g} V, beyond any built-in voltage, "
        "so it gives no single doping. An undoped or lightly doped layer at the junction, a large "
        "stray capacitance, or deep traps (as after irradiation) can each do this."
    )
    found.warnings.append(Notice("intercept-too-high", said))


def _built_in(found: CvFindings, grading: Grading, curve: CvCurve, sample: CvSample) -> None:
    thermal = sample.thermal

    def built_in(law: CvLaw, parameters: Array) -> float:
        if grading.name != "graded":
            return float(parameters[V0] + (1 if sample.schottky else 2) * thermal)
        # From the gradient voltage, in a form that needs neither ni nor the area.
        voltage = gradient_voltage = float(law.potential(parameters[V0 : V0 + 1])[0][0])
        for _ in range(4):
            voltage = gradient_voltage + 2 / 3 * thermal * np.log(max(12 * voltage / thermal, 1))
        return voltage if parameters[V0] > 0 else float(parameters[V0])

    def blur(law: CvLaw) -> float:
        if law.step:
            return thermal * law.step / 12**0.5
        if law.m is None:
            return 2 * thermal
        return 0.15 * thermal if grading.name == "graded" else 0.0

    estimate = average(grading.candidates, built_in, blur)
    if lone := _lone_reading_reach(grading, curve):
        estimate = estimate.widened(lone)
    impossible = estimate.low > sample.gap + 0.2 or estimate.high < 0.1
    if estimate.high - estimate.low > sample.gap and not impossible:
        found.parameters["Vbi"] = Parameter(
            None, None, "V", (estimate.low, estimate.high), note="the sweep cannot fix it"
        )
        said = (
            f"These readings cannot fix Vbi: its 95% interval runs from {estimate.low:.2g} to "
            f"{estimate.high:.2g} V. Take more readings within a few volts of zero bias."
        )
        found.warnings.append(Notice("vbi-undetermined", said))
    elif impossible:
        found.undetermined("Vbi", "the intercept is not a built-in voltage")
        said = (
            f"The intercept would make Vbi {estimate.value:.3g} V, which a junction in "
            f"{sample.material.name} cannot have. The doping next to the junction differs from "
            "that further in, the material is another, or a series resistance lowers C."
        )
        found.warnings.append(Notice("vbi-impossible", said))
    else:
        found.parameters["Vbi"] = estimate.parameter("V")
        found.assumptions.append(_correction(grading, sample))
        if lone:
            said = (
                f"Vbi rests on the one reading at {curve.voltage[0]:g} V, as the next is "
                f"{curve.voltage[0] - curve.voltage[1]:.3g} V away. Its uncertainty is as large "
                "as it would be without that reading."
            )
            found.warnings.append(Notice("vbi-one-reading", said))


def _correction(grading: Grading, sample: CvSample) -> str:
    if grading.name == "graded":
        return "Vbi is the intercept corrected for free carriers in a linearly graded junction."
    if sample.schottky:
        return "Vbi is the intercept plus kT/q, as for a Schottky contact."
    if grading.m_is_free:
        return "Vbi is the intercept plus 2kT/q, which is rough for a doping that is not uniform."
    if any(each.fit.law.step for each in grading.candidates):
        return (
            "Vbi is the intercept plus 2kT/q, plus the spill-over from the heavier side as far as "
            "the curve shows it. The uncertainty allows for not knowing that side's doping."
        )
    if grading.candidates[0].fit.law.asymmetry is not None:
        return "Vbi is the intercept plus 2kT/q, plus the spill-over that the given NA causes."
    return "Vbi is the intercept plus 2kT/q: the curve shows no spill-over from a heavier side."


def _lone_reading_reach(grading: Grading, curve: CvCurve) -> float:
    """If one reading sets Vbi, nothing checks it: two standard errors [V] without it. Else 0."""
    best = grading.candidates[0]
    step, leverage = curve.voltage[0] - curve.voltage[1], best.fit.leverage(curve)[0]
    if step < 2 or leverage < 0.8:
        return 0.0
    return float(2 * best.stderr(V0) / np.sqrt(max(1 - leverage, 1e-6)))


def _shape(found: CvFindings, grading: Grading, curve: CvCurve) -> None:
    candidates, zero = grading.candidates, np.zeros(1)
    if candidates[0].fit.parameters[V0] > 3 * candidates[0].stderr(V0):
        at_zero = average(candidates, lambda law, p: float(np.log(law.junction(p, zero)[0])))
        found.parameters["Cj0"] = at_zero.exponential(1.0).parameter("F")
    if grading.free:
        exponent = average(grading.free, lambda law, p: float(p[M]))
        if exponent.stderr < max(0.06, 0.15 * exponent.value):
            found.parameters["m"] = exponent.parameter("")
    with_stray = [each for each in candidates if each.fit.law.stray]
    if not with_stray:
        found.undetermined("Cstray", "none is shown, and none was taken off")
        if not grading.m_is_free and candidates[0].noise < 1e-3 and grading.free:
            return  # With m known, readings this clean have ruled one out.
        found.assumptions.append(
            "The stray capacitance was taken to be zero, and the uncertainties do not allow for "
            "one. If the fixture has any, measure it open and subtract it."
        )
        return
    stray = average(with_stray, lambda law, p: float(p[STRAY]))
    shown = sum(each.probability for each in with_stray) > 0.95 and stray.low * stray.high > 0
    if shown and abs(stray.value) > 1e-3 * curve.capacitance.min():
        found.parameters["Cstray"] = stray.parameter("F")
    else:
        note = "too small to show; the other uncertainties allow for it"
        found.parameters["Cstray"] = Parameter(
            None, None, "F", upper_bound=max(stray.high, stray.stderr), note=note
        )


def _log_strength(found: CvFindings, grading: Grading, curve: CvCurve, power: int) -> Estimate:
    """ln of -dV/d(C^-power), which gives the doping (power 2) or the gradient (power 3).

    If m is not quite 1/power it drifts with depth: this is then its mean over the sweep, and
    the drift is in its uncertainty.
    """
    if not grading.m_is_free:
        return average(grading.candidates, lambda law, p: power * float(p[LOG_K]))
    ends, best = curve.voltage[[0, -1]], grading.candidates[0].fit

    def mean(law: CvLaw, parameters: Array) -> float:
        near, far = law.junction(parameters, ends) ** -power
        return float(np.log((ends[0] - ends[1]) / (far - near)))

    near, far = best.law.junction(best.parameters, ends)
    drift = (1 / best.parameters[M] - power) * np.log(near / far)
    said = (
        f"m is {best.parameters[M]:.3f} and not 1/{power}, so the "
        f"{'doping' if power == 2 else 'gradient'} changes by {np.expm1(drift):+.1%} over the "
        "depth that was swept. Its mean is given, and the uncertainty covers the change."
    )
    found.warnings.append(Notice("mean-doping", said))
    return average(grading.candidates, mean, lambda law: abs(drift) / 12**0.5)


def _doping(found: CvFindings, grading: Grading, curve: CvCurve, sample: CvSample) -> None:
    if sample.area is None:
        found.undetermined("ND", _NO_AREA)
        return
    logarithm = _log_strength(found, grading, curve, 2)
    doping = logarithm.exponential(sample.doping_factor)
    if logarithm.stderr > 0.5:
        return
    if sample.schottky:
        found.parameters["ND"] = doping.parameter("cm^-3")
        return
    found.parameters["Neff"] = doping.parameter("cm^-3", "NA·ND/(NA+ND)")
    if sample.NA is None:
        found.parameters["ND"] = doping.parameter("cm^-3", "the effective doping NA·ND/(NA+ND)")
        found.assumptions.append(
            "The junction was taken to be one-sided (p+n). ND is the effective doping "
            "NA·ND/(NA+ND), which is the lighter side's only if the other is much heavier."
        )
    else:
        _donors(found, doping, sample.NA)


def _donors(found: CvFindings, effective: Estimate, acceptors: float) -> None:
    def donors(doping: float) -> float:
        return doping * acceptors / (acceptors - doping)

    if effective.low >= acceptors:
        found.undetermined("ND", "no ND fits the given NA")
        said = (
            f"The effective doping, {effective.value:.3g} cm^-3, cannot exceed NA, which is given "
            f"as {acceptors:.3g} cm^-3. Check NA, the area and the material."
        )
        found.warnings.append(Notice("doping-above-na", said))
        return
    # The permittivity and the area are seldom known to better than this.
    if max(effective.high, 1.02 * effective.value) >= acceptors:
        bound = donors(min(effective.low, 0.98 * effective.value))
        note = "the n side is too heavy to show"
        found.parameters["ND"] = Parameter(None, None, "cm^-3", lower_bound=bound, note=note)
        said = (
            "The depletion layer lies almost wholly in the p side, so the curve measures NA and "
            "gives only a lower bound on ND."
        )
        found.warnings.append(Notice("heavier-n-side", said))
        return
    gain = acceptors / (acceptors - effective.value)
    found.parameters["ND"] = Estimate(
        donors(effective.value),
        gain**2 * effective.stderr,
        donors(effective.low),
        donors(effective.high),
    ).parameter("cm^-3")
    found.assumptions.append(f"ND is solved for, with NA = {acceptors:.3g} cm^-3.")
    if gain > 2.5:
        said = (
            f"The n side is the heavier, so ND is poorly conditioned: 1% in NA moves it by "
            f"{gain - 1:.1f}%, and 1% in the area by {2 * gain:.0f}%."
        )
        found.warnings.append(Notice("heavier-n-side", said))


def _gradient(found: CvFindings, grading: Grading, curve: CvCurve, sample: CvSample) -> None:
    if sample.area is None:
        found.parameters["gradient"] = Parameter(None, None, "cm^-4", note=_NO_AREA)
        return
    logarithm = _log_strength(found, grading, curve, 3)
    factor = 6 * sample.doping_factor / (sample.permittivity * sample.area)
    found.parameters["gradient"] = logarithm.exponential(factor).parameter("cm^-4")
