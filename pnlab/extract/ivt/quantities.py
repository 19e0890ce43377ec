"""The parameters that follow from a joint fit: Eg, XTI, dV/dT, energies and a Schottky barrier."""

import math
from dataclasses import replace

import numpy as np

from pnlab.core.constants import thermal_voltage
from pnlab.core.formatting import quantity_text
from pnlab.core.parameters import PARAMETERS
from pnlab.core.result import Parameter
from pnlab.extract.iv.classification import HIGHEST_USUAL_N
from pnlab.extract.iv.terms import COEFFICIENTS
from pnlab.extract.ivt.joint_fit import JointFit
from pnlab.extract.ivt.laws import INDEX, NAMES, SIZES, SeriesCurve
from pnlab.fitting.averaging import Estimate
from pnlab.fitting.intervals import parameter, student_95
from pnlab.fitting.problem import Coefficient

LEAST_JUNCTION_SHARE = 0.9
"""Of the current for dV/dT. A leakage that grows by 1% a kelvin then moves it by 2%."""
_LOOSEST_ENERGY = 0.15
"""eV. An energy with a larger standard error is undetermined."""
_LOOSEST_SLOPE = 5e-4
"""V/K. Likewise for dV/dT: a quarter of a silicon diode's."""
_LOOSEST_RICHARDSON = 2.0  # likewise, in ln A*
_KNOWN_TO = 0.5  # in ln A*: the effective area and the contact move it from the bulk value
_NOT_FIXED = "the series does not fix it"


def energy(found: Estimate, note: str | None) -> Parameter:
    """[eV]. It is undetermined if it is negative or too unsure."""
    if found.value > 0 and found.stderr <= _LOOSEST_ENERGY:
        return found.parameter("eV", note)
    return Parameter(None, None, "eV", note=_NOT_FIXED)


def gap(curve: SeriesCurve) -> float:
    """Eg [eV] of Is = I00·T^(XTI/n)·exp(-Eg/nkT), with one I00 even where n drifts."""
    return curve.law("Is")[1] / (curve["n"] - curve["n.t"])


def linear_gap(joint: JointFit) -> Parameter:
    """Eg as it would be with XTI = 3, which the series fixes far better than Eg itself."""
    middle = float(thermal_voltage(joint.readings.nominal.mean()))
    note = "with XTI = 3: the gap extrapolated to 0 K along its tangent"
    return joint.estimate(lambda each: gap(each) + (each.xti() - 3) * middle).parameter("eV", note)


def at_reference(joint: JointFit) -> dict[str, Parameter]:
    """The I-V equation's parameters at the reference temperature."""
    curve, found = joint.curve, {}
    for name in (name for name in COEFFICIENTS if INDEX.get(name) in joint.stderr):
        kind, value, error = COEFFICIENTS[name], curve[name], joint.stderr[INDEX[name]]
        if name in SIZES:
            value *= -1 if kind.scale == "inverse" else 1
            kind = Coefficient(kind.unit, "log", -math.inf, math.inf)
        if error <= 1:  # of a logarithm: the term is known to a factor of e
            found[name] = parameter(kind, value, error, student_95(joint.components[0].freedom))
    if "Is1" in found:
        found.setdefault("n1", Parameter(2.0, None, "", fixed=True))
    return found


def activation_energy(joint: JointFit, name: str) -> Parameter:
    """The slope of a current's Arrhenius plot, from the coldest sweep to the hottest."""
    ends = joint.readings.nominal[[0, -1]]
    span = np.ptp(1 / thermal_voltage(ends))

    def slope(curve: SeriesCurve) -> float:
        cold, hot = curve.columns(ends)[0][name] if name in curve.varying else (math.nan, 0.0)
        return float((hot - cold) / span)

    found = joint.estimate(slope)
    return Parameter(None, None, "eV") if found.stderr > _LOOSEST_ENERGY else found.parameter("eV")


def junction_share(curve: SeriesCurve, current: float) -> float:
    """The part of the forward `current` [A] at T0 that is not leakage."""
    kelvin = np.array([curve.reference])
    vj = curve.solve(curve.voltage(current, kelvin), kelvin).junction_voltage
    leaks = curve.model & {"shunt", "leakage"}
    if curve["n1"] < 1 / HIGHEST_USUAL_N:  # too flat for recombination
        leaks |= {"recombination", "free n1"}
    return 1 - (replace(curve, model=leaks)(vj, kelvin).item() / current if leaks else 0.0)


def voltage_slope(joint: JointFit, current: float) -> Parameter:
    """dV/dT [V/K] at `current` [A] and the reference temperature."""
    reference, step = joint.readings.reference, 0.1
    around = reference + np.array([-step, step]) / 2
    near, correction, doubt = joint.curve.voltage(current, around), 0.0, 0.0
    if not joint.fit.random:  # it is then read off the readings, whichever model is the best
        correction, doubt = _misfit_slope(joint, current)
        joint = replace(joint, components=joint.components[:1])

    def slope(curve: SeriesCurve) -> float:
        """One of Newton's steps from the best model's voltages is enough."""
        at = curve.solve(near, around)
        colder, warmer = near + np.log(current / at.current) * at.current / at.slope
        return float(warmer - colder) / step + correction

    found = joint.estimate(slope, doubt)
    if not joint.fit.random and found.stderr > _LOOSEST_SLOPE:
        return Parameter(None, None, "V/K", note="the joint model does not follow the readings")
    return found.parameter("V/K", f"at {quantity_text(current, 'A')} and {reference:.4g} K")


def _misfit_slope(joint: JointFit, current: float) -> tuple[float, float]:
    """How fast the readings near `current` leave the fit as T rises [V/K], and its error.

    With this added, dV/dT is that of the readings even where the equation is not exact.
    """
    readings, row = joint.readings, joint.readings.row
    at = joint.curve.solve(row.voltage[0], readings.junction_temperature(joint.curve))
    measured = row.centre[0] + row.scale[0] * np.sinh(row.target[0])
    forward = joint.fit.inlier & (at.current > 0) & (measured > 0)
    sweep, kelvins, gaps = np.arange(len(readings.counts)).repeat(readings.counts), [], []
    for number in np.unique(sweep[forward]):
        own = np.flatnonzero(forward & (sweep == number))
        distance = np.log(at.current[own] / current)
        gap = np.log(at.current[own] / measured[own]) * at.current[own] / at.slope[own]
        closest = np.argsort(np.abs(distance))[: max(4, int(np.sum(np.abs(distance) < 0.7)))]
        design = np.vander(distance[closest], min(3, len(closest) // 2 + 1), increasing=True)
        kelvins.append(readings.nominal[number] - readings.reference)
        gaps.append(np.linalg.lstsq(design, gap[closest])[0][0])
    design = np.vander(kelvins, 3 if len(kelvins) > 3 else 2, increasing=True)
    inverse = np.linalg.pinv(design)
    line = inverse @ gaps
    scatter = np.sqrt(np.sum((gaps - design @ line) ** 2) / max(len(gaps) - len(line), 1))
    return float(line[1]), float(scatter * np.linalg.norm(inverse[1]))


def _barrier(curve: SeriesCurve, share: float) -> float:
    """Richardson's slope at T0 [eV], plus that share of the spread's σ²/kT0."""
    return curve.law("Is")[1] + share * curve["Is.yy"] / curve.thermal


def barriers(
    joint: JointFit, area: float | None, known: float | None, note: str | None
) -> dict[str, Parameter]:
    """Of a fit of Richardson's law, with the `area` [cm²] and any `known` A* [A/cm²K²].

    Barriers that spread by σ about a mean act as one that is lower by σ²/2kT (Werner and Güttler).
    """
    curve, uneven = joint.curve, "spread" in joint.fit.model
    size = math.log(curve.reference**2 * (area or 1.0))

    def log_richardson(each: SeriesCurve) -> float:
        return each["Is"] + _barrier(each, 0.5) / each.thermal - size

    mean = sigma = Parameter(None, None, "eV", note=_NOT_FIXED)
    if spread := joint if uneven else _with_unseen_spread(joint):
        if known and area:  # the spread is what makes the plot's intercept fall short of A*
            observed = log_richardson, math.log(known), _KNOWN_TO
            spread = replace(spread, components=[c.given(*observed) for c in spread.components])
        mean = energy(spread.estimate(lambda each: _barrier(each, 1.0)), note)
        variance, error, low, high = spread.estimate(lambda each: each["Is.yy"])
        bound = math.sqrt(high - min(variance, 0.0))
        sigma = Parameter(None, None, "eV", upper_bound=bound, note=note)
        if low > 0 and (uneven or known):
            value = variance**0.5
            sigma = Parameter(value, error / value / 2, "eV", (low**0.5, high**0.5), note=note)
    said = note or (f"apparent, at {curve.reference:.4g} K" if uneven else "at zero bias")
    return {
        "barrier": energy(joint.estimate(lambda each: _barrier(each, 0.5)), said),
        "richardson": _richardson(joint.estimate(log_richardson), area, note),
        "barrier_mean": mean,
        "barrier_sigma": sigma,
    }


def _with_unseen_spread(joint: JointFit) -> JointFit | None:
    """The fit as it would be with σ² free, from the score test of that term."""
    if not (trial := joint.trials.get("spread")):
        return None
    step = np.zeros(len(NAMES))
    step[joint.fit.free], step[INDEX["Is.yy"]] = trial.shift, trial.coefficients[INDEX["Is.yy"]]
    best = joint.components[0].moved(step * trial.size).allowing(step * trial.error)
    return replace(joint, components=[best])


def _richardson(logarithm: Estimate, area: float | None, note: str | None) -> Parameter:
    unit, found = PARAMETERS["richardson"].unit, logarithm.exponential(1.0)
    if not logarithm.stderr < _LOOSEST_RICHARDSON:
        return Parameter(None, None, unit, note=_NOT_FIXED)
    if area is None:
        note = f"needs the junction area; area times A* is {found.value:.3g} A/K^2"
        return Parameter(None, None, unit, note=note)
    return found.parameter(unit, note)
