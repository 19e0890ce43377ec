"""What the joint fit says: Eg, XTI, dV/dT, activation energies and a Schottky barrier."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import thermal_voltage
from pnlab.core.formatting import quantity_text
from pnlab.core.result import Parameter
from pnlab.extract.iv.terms import COEFFICIENTS, INDEX
from pnlab.extract.ivt.joint import Joint, Points
from pnlab.fitting.intervals import student_95

_LOOSEST_ENERGY = 0.15
"""eV. An energy with a larger standard error is undetermined."""
_LOOSEST_SLOPE = 5e-4
"""V/K. Likewise for dV/dT: a quarter of a silicon diode's."""


@dataclass(frozen=True, eq=False)
class Quantities:
    joint: Joint
    points: Points
    freedom: int

    def of(
        self, quantity: Callable[[Array], float], unit: str, note: str | None = None
    ) -> Parameter:
        """`quantity` of the fit's values, with their covariance carried through it."""
        values = self.joint.values
        covariance = self.joint.covariance[: len(values), : len(values)]
        value = quantity(values)
        steps = np.diag(np.clip(0.01 * np.sqrt(np.abs(covariance.diagonal())), 1e-7, 1e-4))
        gradient = np.array(
            [
                (quantity(values + step) - quantity(values - step)) / (2 * step.sum())
                for step in steps
            ]
        )
        return self.spread(value, float(np.sqrt(abs(gradient @ covariance @ gradient))), unit, note)

    def spread(self, value: float, stderr: float, unit: str, note: str | None = None) -> Parameter:
        if not np.isfinite(value + stderr):
            return Parameter(None, None, unit)
        reach = student_95(self.freedom) * stderr
        # With few temperatures the scatter is itself unsure, and the standard error says so too.
        return Parameter(value, reach / 1.96, unit, (value - reach, value + reach), note=note)

    def named(self, name: str, unit: str, note: str | None = None) -> Parameter:
        return self.spread(self.joint.value(name), self.joint.stderr(name), unit, note)

    def energy(self, note: str) -> Parameter:
        """Eg, or the barrier of a thermionic fit."""
        if self.joint.stderr("Eg") > _LOOSEST_ENERGY or self.joint.value("Eg") <= 0:
            return Parameter(None, None, "eV", note="the series does not fix it")
        return self.named("Eg", "eV", note)

    def linear_gap(self) -> Parameter:
        """Eg as it would be with XTI = 3, which the series fixes far better than Eg itself."""
        middle = thermal_voltage(float(np.unique(self.points.nominal).mean()))

        def gap(values: Array) -> float:
            named = self.joint.laws.named(values)
            return named["Eg"] + (named["XTI"] - 3) * middle

        return self.of(gap, "eV", "with XTI = 3: the gap extrapolated to 0 K along its tangent")

    def at_reference(self) -> dict[str, Parameter]:
        """The I-V equation's parameters at the reference temperature."""
        found = {}
        for name in (name for name in self.joint.laws.names if name in COEFFICIENTS):
            fitted, unit = self.named(name, ""), COEFFICIENTS[name].unit
            if fitted.value is None or fitted.stderr is None or fitted.interval is None:
                continue
            if fitted.stderr > 1:  # a logarithm: the term is not known to a factor of e
                continue
            held = np.array([fitted.value, *fitted.interval])
            if name in ("n", "n1"):
                value, *ends = (1 / np.maximum(held, COEFFICIENTS[name].least)).tolist()
                stderr = fitted.stderr * value**2
            else:
                sign = -1 if COEFFICIENTS[name].scale == "inverse" else 1
                value, *ends = np.exp(np.clip(sign * held, -690, 690)).tolist()
                stderr = fitted.stderr * value
            found[name] = Parameter(value, stderr, unit, (min(ends), max(ends)))
        if "Is1" in found:
            found.setdefault("n1", Parameter(2.0, None, "", fixed=True))
        return found

    def activation_energy(self, term: str) -> Parameter:
        """The slope of the term's Arrhenius plot, from the coldest sweep to the hottest."""
        ends = np.array([self.points.nominal.min(), self.points.nominal.max()])

        def slope(values: Array) -> float:
            column = self.joint.laws.coefficients(values, ends)[0][:, INDEX[term]]
            logarithm = column if COEFFICIENTS[term].scale == "log" else np.log(column)
            return float(np.diff(logarithm)[0] / -np.diff(1 / thermal_voltage(ends))[0])

        found = self.of(slope, "eV") if term in self.joint.laws.terms else None
        if found is None or found.stderr is None or found.stderr > _LOOSEST_ENERGY:
            return Parameter(None, None, "eV")
        return found

    def voltage(self, current: float, temperature: Array, values: Array | None = None) -> Array:
        guess = np.full(len(temperature), self.points.voltage.max() / 2)
        fitted = self.joint.values if values is None else values
        return self.joint.laws.voltage(fitted, current, temperature, guess)

    def voltage_slope(self, current: float) -> Parameter:
        """dV/dT [V/K] at `current` [A] and the reference temperature."""
        laws = self.joint.laws
        around = laws.reference + np.array([-0.05, 0.05])
        guess = self.voltage(current, around)

        def slope(values: Array) -> float:
            return float(np.diff(laws.voltage(values, current, around, guess))[0] / 0.1)

        found = self.of(
            slope, "V/K", f"at {quantity_text(current, 'A')} and {laws.reference:.4g} K"
        )
        if self.joint.repeats == 1 or found.value is None or found.stderr is None:
            return found
        correction, doubt = self._misfit_slope(current)
        stderr = float(np.hypot(found.stderr, doubt))
        if stderr > _LOOSEST_SLOPE:
            return Parameter(None, None, "V/K", note="the joint model does not follow the readings")
        return self.spread(found.value + correction, stderr, "V/K", found.note)

    def _misfit_slope(self, current: float) -> tuple[float, float]:
        """How fast the readings near `current` leave the fit as T rises [V/K], and its error.

        With this added, dV/dT is that of the readings even where the equation is not exact.
        """
        joint, points = self.joint, self.points
        at = joint.laws.at(joint.values, points.voltage, joint.temperature(points))
        fitted, slope = at.current, at.slope
        near = joint.inlier & (fitted > 0) & (points.current > 0)
        kelvins, gaps = [], []
        for sweep in np.unique(points.sweep[near]):
            own = np.flatnonzero(near & (points.sweep == sweep))
            distance = np.log(fitted[own] / current)
            closest = np.argsort(np.abs(distance))[: max(4, int(np.sum(np.abs(distance) < 0.7)))]
            own, distance = own[closest], distance[closest]
            gap = np.log(fitted[own] / points.current[own]) * fitted[own] / slope[own]
            design = np.vander(distance, min(3, len(own) // 2 + 1), increasing=True)
            kelvins.append(points.nominal[own[0]] - joint.laws.reference)
            gaps.append(np.linalg.lstsq(design, gap)[0][0])
        design = np.vander(kelvins, 3 if len(kelvins) > 3 else 2, increasing=True)
        inverse = np.linalg.pinv(design)
        line = inverse @ gaps
        scatter = np.sqrt(np.sum((gaps - design @ line) ** 2) / max(len(gaps) - len(line), 1))
        return float(line[1]), float(scatter * np.linalg.norm(inverse[1]))

    def richardson(self, area: float | None, note: str | None) -> Parameter:
        """A* [A/cm²K²], of a thermionic fit."""
        laws, unit = self.joint.laws, "A/cm^2K^2"

        def logarithm(values: Array) -> float:
            named = laws.named(values)
            at_reference = named["Is"] + named["Eg"] / thermal_voltage(laws.reference)
            return float(at_reference - np.log(laws.reference**2 * (area or 1.0)))

        found = self.of(logarithm, unit)
        if found.value is None or found.interval is None or (found.stderr or 0.0) > 2:
            return Parameter(None, None, unit, note="the series does not fix it")
        value, low, high = np.exp(np.clip([found.value, *found.interval], -690, 690)).tolist()
        if area is None:
            note = f"needs the junction area; area times A* is {value:.3g} A/K^2"
            return Parameter(None, None, unit, note=note)
        return Parameter(value, value * (found.stderr or 0.0), unit, (low, high), note=note)
