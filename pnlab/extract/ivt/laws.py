"""The I-V equation with a law of temperature for each of its terms.

With x = ln(T/T0) and y = 1/kT0 - 1/kT, the main current follows SPICE's law,

    ln Is = ln Is(T0) + (XTI·x + Eg·y)/n

and every other term goes as exp(a + b·y + c·x), which holds power laws and Arrhenius laws alike.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import thermal_voltage
from pnlab.extract.iv.equation import Solution, columns, model_of, solve
from pnlab.extract.iv.terms import COEFFICIENTS, INDEX, coefficients

ACTIVATED = ("Is1", "Rs", "Rsh", "Ikf", "Iph")
"""Each has the parameters NAME (its logarithm at T0; Rsh as a conductance), NAME.y and NAME.x."""
_AS_LOGARITHM = ("Is1", "Ikf")
_KELVIN_STEP = 1e-4


@dataclass(frozen=True)
class Laws:
    terms: frozenset[str]
    """Those of the I-V equation. With "n1", the second ideality is fitted and not 2."""
    reference: float
    """T0 [K]."""
    drifting_n: bool = False
    """Whether 1/n changes linearly with T."""
    thermionic: bool = False
    """Richardson's law in place of SPICE's: ln Is = ln Is(T0) + 2x + Eg·y, with Eg the barrier."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the parameters, in their order. "n" and "n1" are held as 1/n."""
        names = ["Is", "n", "Eg"] + ["XTI"] * (not self.thermionic) + ["n.T"] * self.drifting_n
        for term in ACTIVATED:
            names += [term, f"{term}.y", f"{term}.x"] * (term in self.terms)
        return (*names, *["n1"] * ("n1" in self.terms))

    @cached_property
    def model(self) -> frozenset[str]:
        return model_of(self.terms)

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def ordered(self, values: Mapping[str, float]) -> Array:
        return np.array([values.get(name, 0.0) for name in self.names])

    def coefficients(
        self, values: Array, temperature: Array
    ) -> tuple[Array, list[tuple[str, Array]]]:
        """The equation's coefficients, a row for each temperature; and for each parameter, the
        term that it moves and by how much."""
        p = self.named(values)
        x = np.log(temperature / self.reference)
        y = 1 / thermal_voltage(self.reference) - 1 / thermal_voltage(temperature)
        t, one = temperature / self.reference - 1, np.ones_like(x)
        rows = np.tile(coefficients({}), (len(temperature), 1))
        rows[:, INDEX["n"]] = rate = np.maximum(
            p["n"] + p.get("n.T", 0.0) * t, COEFFICIENTS["n"].least
        )
        rows[:, INDEX["n1"]] = p.get("n1", 0.5)
        moves = {"Is": ("Is", one), "n": ("n", one), "n.T": ("n", t), "n1": ("n1", one)}
        if self.thermionic:
            rows[:, INDEX["Is"]] = p["Is"] + 2 * x + p["Eg"] * y
            moves["Eg"] = ("Is", y)
        else:
            # Is = I00·exp(-Eg/nkT)·T^(XTI/n) with one I00, even where n drifts.
            by_gap = rate * y - (rate - p["n"]) / thermal_voltage(self.reference)
            rows[:, INDEX["Is"]] = p["Is"] + p["XTI"] * x * rate + p["Eg"] * by_gap
            moves |= {"Eg": ("Is", by_gap), "XTI": ("Is", x * rate)}
        for term in self.terms.intersection(ACTIVATED):
            logarithm = p[term] + p[f"{term}.y"] * y + p[f"{term}.x"] * x
            linear = term not in _AS_LOGARITHM
            rows[:, INDEX[term]] = np.exp(np.minimum(logarithm, 100.0)) if linear else logarithm
            gain = rows[:, INDEX[term]] if linear else one
            moves |= {term: (term, gain), f"{term}.y": (term, gain * y)}
            moves[f"{term}.x"] = (term, gain * x)
        return rows, [moves[name] for name in self.names]

    def at(self, values: Array, voltage: Array, temperature: Array) -> Solution:
        rows, _ = self.coefficients(values, temperature)
        return solve(self.model, columns(rows, thermal_voltage(temperature)), voltage)

    def current(self, values: Array, voltage: Array, temperature: Array) -> Array:
        return self.at(values, voltage, temperature).current

    def by_temperature(self, values: Array, voltage: Array, temperature: Array) -> Array:
        """dI/dT [A/K] at constant voltage."""
        above = self.current(values, voltage, temperature + _KELVIN_STEP)
        below = self.current(values, voltage, temperature - _KELVIN_STEP)
        return (above - below) / (2 * _KELVIN_STEP)

    def jacobian(self, values: Array, voltage: Array, temperature: Array) -> Array:
        """dI/d(parameter), as (readings, parameters)."""
        rows, moves = self.coefficients(values, temperature)
        wanted = tuple(dict.fromkeys(term for term, _ in moves))
        thermal = thermal_voltage(temperature)
        by_term = solve(self.model, columns(rows, thermal), voltage, wanted).jacobian.T
        jacobian = np.column_stack([by_term[:, wanted.index(term)] * gain for term, gain in moves])
        if not self.thermionic:
            # SPICE's law has n in it, so n moves Is too.
            p, by_is = self.named(values), by_term[:, wanted.index("Is")]
            power = p["XTI"] * np.log(temperature / self.reference) - p["Eg"] / thermal
            jacobian[:, 1] += by_is * (power + p["Eg"] / thermal_voltage(self.reference))
            if self.drifting_n:
                drift = temperature / self.reference - 1
                jacobian[:, self.names.index("n.T")] += by_is * power * drift
        return jacobian

    def voltage(self, values: Array, current: float, temperature: Array, guess: Array) -> Array:
        """At which the forward `current` flows: Newton's method on ln I, from `guess` [V]."""
        voltage = guess
        for _ in range(60):
            at = self.at(values, voltage, temperature)
            flowing = np.maximum(at.current, 1e-3 * current)
            step = np.log(current / flowing) * flowing / np.maximum(at.slope, 1e-300)
            voltage = voltage + np.clip(step, -voltage / 2, voltage / 2 + 0.05)
            if np.abs(step).max() < 1e-13:
                break
        return voltage
