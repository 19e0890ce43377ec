"""From the fitted laws to a junction's parameters, each only where the curve supports it."""

from typing import Any

import numpy as np

from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.core.parameters import PARAMETERS
from pnlab.core.result import Parameter
from pnlab.extract.cv.junction_fit import JunctionFit
from pnlab.extract.cv.laws import LOG_K, STEEPEST, STRAY, V0, CvLaw, M, graded_core
from pnlab.extract.cv.readings import FORWARD, WIDEST_GAP
from pnlab.extract.cv.sample import CvSample
from pnlab.fitting.averaging import Component, Estimate, average, response
from pnlab.fitting.problem import Fit
from pnlab.theory.carriers import fermi_depth

_NO_AREA = "needs the junction area"
_NEARLY_ABRUPT, _NEARLY_UNIFORM = 0.08, 0.3
"""A mean doping is given if m is this close to 1/2, and ln N varies by less than this."""
_CORRECTION_ERRORS = {"abrupt": 0.004, "graded": 0.15, "power": 2.0}
"""kT/q: of the step from the intercept to Vbi, as against drift-diffusion curves."""
_CORRECTIONS = {
    "graded": "corrected for free carriers in a linearly graded junction",
    "schottky": "plus kT/q, as for a Schottky contact",
    "power": "plus 2kT/q, which is rough for a doping that is not uniform",
    "spill-over": "plus 2kT/q, plus the spill-over from the heavier side as far as the curve shows "
    "it. The uncertainty allows for not knowing that side's doping",
    "known spill-over": "plus 2kT/q, plus the spill-over that the given NA causes",
    "abrupt": "plus 2kT/q: the curve shows no spill-over from a heavier side",
}
"""That step in words, for the first of these terms that applies."""
_NOTABLE_STRAY = 0.125  # of the smallest capacitance: there it changes the doping by half
_MAY_BE_DOPING = 0.1  # the probability that what fits as a stray is a doping that rises with depth


class CvFindings:
    """Parameters and remarks as they are worked out. The stray is first: the profile needs it."""

    def __init__(self, sample: CvSample, junction: JunctionFit | None, responds: bool) -> None:
        self.parameters: dict[str, Parameter] = {}
        self.remarks: list[str] = []
        self.stray = 0.0, 0.0, 0.0
        """The stray [F] that is taken off, and the ends of the range that is allowed for."""
        self.refused = False
        """Whether the law that fits is no junction's."""
        note = "the readings do not show it" if junction else self._no_fit(responds)
        for name in ("ND", "Vbi", "Vintercept", "Cj0", "m", "Cstray"):
            self.undetermined(name, note)
        if (stray := sample.stray) is not None:
            error = sample.stray_error
            self.stray = stray, stray - 1.96 * error, stray + 1.96 * error
            self.parameters["Cstray"] = Parameter(
                stray, error or None, "F", fixed=True, note="given"
            )
        elif junction:
            self._fitted_stray(junction)

    def add(self, name: str, estimate: Estimate, note: str | None = None) -> None:
        self.parameters[name] = estimate.parameter(PARAMETERS[name].unit, note)

    def undetermined(self, name: str, note: str, **bounds: Any) -> None:
        self.parameters[name] = Parameter(None, None, PARAMETERS[name].unit, note=note, **bounds)

    def warn(self, code: str, sentence: str) -> None:
        self.remarks.append(Notice(code, sentence))

    def _no_fit(self, responds: bool) -> str:
        """Warns of it, and gives the note for every parameter."""
        if responds:
            self.warn(
                "depleted-early",
                "The diode is fully depleted within the first few readings, which are too few for "
                "a doping or Vbi. Sweep that range in finer steps.",
            )
            return "too few readings come before the layer is depleted"
        self.warn(
            "constant-capacitance",
            "The capacitance does not fall with reverse bias, so 1/C² gives no doping. The diode "
            "is depleted throughout the sweep, or its traps cannot follow the test signal (as "
            "after irradiation), or the meter sees only the fixture.",
        )
        return "the capacitance does not fall with reverse bias"

    def _fitted_stray(self, junction: JunctionFit) -> None:
        problem, limit = junction.problem, junction.stray_limit
        remedy = "Measure the open fixture and give it with --stray, or give --stray 0."
        fits = [Component.of(w, problem.law(f), f) for w, f in junction.fits if "stray" in f.model]
        if not fits:
            note = "the curve does not tell it from the doping" if limit else "none is shown"
            self.undetermined("Cstray", note, upper_bound=limit)
            self.stray = 0.0, 0.0, limit or 0.0
            if limit and not junction.holds:
                self.warn(
                    "stray-undetermined",
                    "The curve does not tell a stray capacitance from a doping that changes with "
                    "depth, so none was taken off. The uncertainties allow for up to "
                    f"{quantity_text(limit, 'F', digits=2)}. {remedy}",
                )
            return
        stray = average(fits, lambda law: law.coefficients[STRAY])
        share = stray.value / problem.smallest
        if "stray" not in junction.best.model or stray.low * stray.high <= 0 or abs(share) < 1e-3:
            self.stray = 0.0, min(stray.low, 0.0), max(stray.high, stray.stderr)
            note = "too small to show; the other uncertainties allow for it"
            self.undetermined("Cstray", note, upper_bound=self.stray[2])
            return
        stray = _or_doping(stray, -stray.value)
        stray = stray._replace(low=0.0) if share > 0 else stray._replace(high=0.0)
        self.add("Cstray", stray)
        self.stray = stray.value, stray.low, stray.high
        said = (
            "The stray capacitance is the one that makes the junction ideal. A doping that rises "
            "with depth could look the same, and ND would then be that at the junction."
        )
        if share > _NOTABLE_STRAY:
            self.warn("large-stray", f"{said} It is {share:.0%} of the smallest reading. {remedy}")
        else:
            self.remarks.append(said)


def _or_doping(estimate: Estimate, shift: float) -> Estimate:
    """Widened by the `shift` that it would have, were the stray a part of the junction.

    No curve can rule that out: a doping N/(1 - Cstray·x/εA)³ gives exactly the same readings.
    """
    value, stderr, low, high = estimate
    stderr = float(np.hypot(stderr, _MAY_BE_DOPING**0.5 * shift))
    return Estimate(value, stderr, min(low, low + shift), max(high, high + shift))


def straight_line(junction: JunctionFit, law: CvLaw) -> tuple[float, float]:
    """ln K and V0 of the plain law K·(V0 - V)^-m that lies closest to `law` at the readings."""
    voltage = junction.problem.curve.voltage
    potential = law.potential(voltage)
    weight = junction.best.precision / potential**2
    weight = weight / weight.sum()
    offset = voltage - voltage @ weight
    slope = max(-(potential @ (weight * offset)) / (weight @ offset**2), 1e-12)
    log_factor = law.coefficients[LOG_K] - law.coefficients[M] * np.log(slope)
    return float(log_factor), float(voltage @ weight + potential @ weight / slope)


class Estimator:
    """Adds a junction's parameters to `found`. `variation` is that of ln N over the depth swept."""

    def __init__(self, junction: JunctionFit, found: CvFindings, variation: float) -> None:
        self.junction, self.found = junction, found
        self.curve, self.sample = junction.problem.curve, junction.problem.sample
        self.variation = 0.0 if junction.is_ideal else variation
        self.components = [self._component(*each) for each in junction.fits]
        self.lone_error = _lone_reading_error(junction)
        correction = _CORRECTION_ERRORS[junction.name if junction.is_ideal else "power"]
        self.vbi_error = float(np.hypot(correction * self.sample.thermal, self.lone_error))

    def _component(self, weight: float, fit: Fit) -> Component[CvLaw]:
        """The fit, with the errors that its own covariance leaves out."""
        junction, curve, row = self.junction, self.curve, fit.coefficients
        stray = self.sample.stray_error or (junction.stray_limit or 0.0) / 2
        found = Component.of(weight, junction.problem.law(fit), fit)
        shift = np.zeros(len(row))
        if not junction.holds:
            # The doping that the first reading has passed may differ as much as the rest does.
            # V0 then moves, with K and m such that both ends of the curve stay.
            potential = row[V0] - curve.voltage[[0, -1]]
            shift[V0] = self.variation * potential[0]
            change = row[M] * shift[V0] / potential
            shift[M] = (change[0] - change[1]) / np.log(potential[1] / potential[0])
            shift[LOG_K] = change[0] + shift[M] * np.log(potential[0])
        elif "stray" in fit.model:
            # A doping that passes for this stray would differ as much in the depth not swept.
            shift[V0] = min(curve.voltage[0], 0.0) * row[STRAY] / junction.problem.smallest
        return found.allowing(shift).allowing(response(fit, stray / curve.capacitance))

    def add_all(self, gain_layer: bool) -> None:
        junction, found, curve = self.junction, self.found, self.curve
        intercept = average(self.components, lambda law: straight_line(junction, law)[1])
        power = {"abrupt": "2", "graded": "3"}[junction.name] if junction.is_ideal else "(1/m)"
        note = f"where the straight line of 1/C^{power} meets the axis, uncorrected"
        found.add("Vintercept", intercept, note)
        # A varactor's power law holds only beyond a plateau of doping, so its intercept can be far.
        tunes = junction.name == "hyperabrupt" and curve.capacitance[0] > 2 * curve.capacitance[-1]
        # On the scale of a detector's sweep, a few volts pass for zero.
        highest = max(WIDEST_GAP, 0.02 * np.ptp(curve.voltage))
        if (intercept.low if junction.holds else intercept.value) > highest and not tunes:
            found.refused = True
            for name in ("ND", "Vbi"):
                found.undetermined(name, "the intercept is no junction's")
            found.warn(
                "intercept-too-high",
                f"The fitted line meets the axis at {intercept.value:.3g} V, beyond any built-in "
                "voltage, so it gives no single doping. An undoped or lightly doped layer at the "
                "junction, a large stray capacitance, or deep traps (as after irradiation) can "
                "each do this.",
            )
            return
        self._built_in()
        self._shape()
        m = junction.best.coefficients[M]
        if abs(m - 0.5) > _NEARLY_ABRUPT or self.variation > _NEARLY_UNIFORM or gain_layer:
            found.undetermined("ND", "the doping is not uniform: see the profile")
        elif self.sample.area is None:
            found.undetermined("ND", _NO_AREA)
        elif (logarithm := self._strength(2, "doping")).stderr <= 0.5:
            _add_doping(found, logarithm.exponential(self.sample.doping_factor), self.sample)
        if junction.name == "graded":
            self._gradient()
        if self.sample.schottky:
            self._barrier()

    def _vbi(self, law: CvLaw) -> float:
        thermal, intercept = self.sample.thermal, law.coefficients.item(V0)
        if self.junction.name != "graded":
            return intercept + (1 if self.sample.schottky else 2) * thermal
        # From the gradient voltage, in a form that needs neither ni nor the area.
        reduced = law.potential(np.zeros(1)).item() / thermal + 2 / 3 * np.log(12)
        return thermal * float(graded_core(reduced)) if intercept > 0 else intercept

    def _built_in(self) -> None:
        found, gap, voltage = self.found, self.sample.gap, self.curve.voltage
        estimate = average(self.components, self._vbi, self.vbi_error)
        wide = estimate.high - estimate.low > gap or estimate.low < 0
        if estimate.low > gap + 0.2 or (estimate.high if wide else estimate.value) < 0.1:
            found.undetermined("Vbi", "the intercept is not a built-in voltage")
            found.warn(
                "vbi-impossible",
                f"The intercept would make Vbi {estimate.value:.3g} V, which no junction has with "
                f"a band gap of {gap:.3g} eV. The doping next to the junction differs from that "
                "further in, the material is another, or a series resistance lowers C.",
            )
        elif wide:
            found.undetermined("Vbi", "the sweep cannot fix it", interval=estimate[2:])
            found.warn(
                "vbi-undetermined",
                f"These readings cannot fix Vbi: its 95% interval runs from {estimate.low:.2g} to "
                f"{estimate.high:.2g} V. Take more readings within a few volts of zero bias.",
            )
        else:
            found.add("Vbi", estimate)
            terms = {
                self.junction.name,
                "schottky" * self.sample.schottky,
                *self.junction.best.model,
            }
            terms |= {"spill-over" for _, fit in self.junction.fits if "spill-over" in fit.model}
            step = next(words for term, words in _CORRECTIONS.items() if term in terms)
            found.remarks.append(f"Vbi is the intercept {step}.")
            if self.lone_error:
                found.warn(
                    "vbi-one-reading",
                    f"Vbi rests on the one reading at {voltage[0]:g} V, as the next is "
                    f"{voltage[0] - voltage[1]:.3g} V away. Its uncertainty is as large as it "
                    "would be without that reading.",
                )

    def _shape(self) -> None:
        junction, found, voltage = self.junction, self.found, self.curve.voltage
        fit, reaches_zero, miss = junction.best, voltage[0] >= -FORWARD >= voltage[-1], 0.0
        if reaches_zero and not junction.holds:  # Cj0 is then that of the readings
            miss = np.interp(0, -voltage[fit.inlier], fit.residual[fit.inlier])
        if reaches_zero or fit.coefficients[V0] > 3 * self.components[0].covariance[V0, V0] ** 0.5:
            logarithm = average(self.components, lambda law: np.log(law.junction(np.zeros(1))[0]))
            stray = found.stray[0] if self.sample.stray is None else 0.0
            found.add("Cj0", _or_doping(logarithm.exponential(np.exp(miss)), stray))
        if junction.freed:
            m = average([self._component(1.0, junction.freed)], lambda law: law.coefficients[M])
            precise = m.stderr < max(0.06, 0.15 * m.value)
            if m.low > 0 and m.value < STEEPEST and (precise or not junction.holds):
                found.add("m", m)

    def _log_strength(self, power: int, law: CvLaw) -> float:
        """ln of -dV/d(C^-power), which gives the doping (power 2) or the gradient (power 3).

        If m is not 1/power it changes with depth, and this is its mean over the sweep.
        """
        if self.junction.is_ideal:
            return power * law.coefficients.item(LOG_K)
        ends = self.curve.voltage[[0, -1]]
        near, far = law.junction(ends) ** -power
        return float(np.log((ends[0] - ends[1]) / (far - near)))

    def _strength(self, power: int, name: str) -> Estimate:
        spread = 0.0
        if not self.junction.is_ideal:
            m, ends = self.junction.best.coefficients[M], self.curve.capacitance[[0, -1]]
            spread = abs(1 / m - power) * np.log(ends[0] / ends[1]) / 12**0.5
            spread = max(spread, self.variation * (power == 2))
            self.found.warn(
                "mean-doping",
                f"m is {m:.3f}, and the {name} varies by {spread:.1%} rms over the depth that was "
                "swept. Its mean is given, and the uncertainty covers the variation.",
            )
        return average(self.components, lambda law: self._log_strength(power, law), spread)

    def _gradient(self) -> None:
        if (area := self.sample.area) is None:
            self.found.undetermined("gradient", _NO_AREA)
        else:
            factor = 6 * self.sample.doping_factor / (self.sample.permittivity * area)
            self.found.add("gradient", self._strength(3, "gradient").exponential(factor))

    def _barrier(self) -> None:
        """φB = Vbi + Vt·ln(Nc/ND), which image force has not lowered."""
        sample, found, material = self.sample, self.found, self.sample.material
        if material is None or None in (found.parameters[name].value for name in ("ND", "Vbi")):
            found.undetermined("barrier", "needs ND and Vbi" if material else "needs the material")
            return
        states = material.density_of_states(sample.temperature)[sample.p_type]

        def barrier(law: CvLaw) -> float:
            doping = sample.doping_factor * np.exp(self._log_strength(2, law))
            return self._vbi(law) + float(fermi_depth(doping, states, sample.temperature))

        note = "Vbi + kT/q·ln(Nc/ND), without image-force lowering"
        found.add("barrier", average(self.components, barrier, self.vbi_error), note)


def _lone_reading_error(junction: JunctionFit) -> float:
    """If one reading sets V0, nothing checks it: the standard error [V] without it. Else 0."""
    fit, voltage = junction.best, junction.problem.curve.voltage
    leverage = fit.precision[0] * fit.jacobian[:, 0] @ fit.inverse @ fit.jacobian[:, 0]
    if voltage[0] - voltage[1] < 2 or leverage < 0.8:
        return 0.0
    return float(np.sqrt(fit.inverse[V0, V0] / max(1 - leverage, 1e-6)))


def _add_doping(found: CvFindings, effective: Estimate, sample: CvSample) -> None:
    if sample.schottky:
        found.add("ND", effective)
        return
    found.add("Neff", effective, "NA·ND/(NA+ND)")
    if (acceptors := sample.NA) is None:
        found.add("ND", effective, "the effective doping NA·ND/(NA+ND)")
        found.remarks.append(
            "The junction was taken to be one-sided (p+n). ND is the effective doping "
            "NA·ND/(NA+ND), which is the lighter side's only if the other is much heavier."
        )
    elif effective.low >= acceptors:
        found.undetermined("ND", "no ND fits the given NA")
        found.warn(
            "doping-above-na",
            f"The effective doping, {effective.value:.3g} cm^-3, cannot exceed NA, which is given "
            f"as {acceptors:.3g} cm^-3. Check NA, the area and the material.",
        )
    # The permittivity and the area are seldom known to better than this.
    elif max(effective.high, 1.02 * effective.value) >= acceptors:
        least = min(effective.low, 0.98 * effective.value)
        bound = least * acceptors / (acceptors - least)
        found.undetermined("ND", "the n side is too heavy to show", lower_bound=bound)
        found.warn(
            "heavier-n-side",
            "The depletion layer lies almost wholly in the p side, so the curve measures NA and "
            "gives only a lower bound on ND.",
        )
    else:
        value, _, low, high = (each * acceptors / (acceptors - each) for each in effective)
        gain = value / effective.value
        found.add("ND", Estimate(value, gain**2 * effective.stderr, low, high))
        found.remarks.append(f"ND is solved for, with NA = {acceptors:.3g} cm^-3.")
        if gain > 2.5:
            found.warn(
                "heavier-n-side",
                f"The n side is the heavier, so ND is poorly conditioned: 1% in NA moves it by "
                f"{gain - 1:.1f}%, and 1% in the area by {2 * gain:.0f}%.",
            )
