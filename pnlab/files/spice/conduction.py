"""The fitted I-V equation, with the law of temperature that each of its terms follows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import thermal_voltage
from pnlab.core.result import Result
from pnlab.extract.iv.equation import columns, model_of, solve
from pnlab.extract.iv.fitted_curve import fitted_curve
from pnlab.extract.iv.terms import COEFFICIENTS, INDEX, coefficients
from pnlab.extract.ivt.series_result import SeriesResult
from pnlab.fitting.problem import Model

SILICON_GAP, USUAL_XTI = 1.11, 3.0
"""SPICE's defaults."""

SCALED = ("Is", "Is1", "Ikf", "Rs", "Rsh", "Iph")


@dataclass(frozen=True)
class TemperatureLaw:
    """value·(T/T0)^exponent·exp(energy·(1/kT0 - 1/kT)), with `energy` in eV."""

    value: float
    energy: float = 0.0
    exponent: float = 0.0

    def logarithm(self, temperature: Array, reference: float) -> Array:
        inverse = 1 / thermal_voltage(reference) - 1 / thermal_voltage(temperature)
        power = self.exponent * np.log(temperature / reference)
        return np.asarray(math.log(self.value) + power + self.energy * inverse)


@dataclass(frozen=True, kw_only=True)
class Conduction:
    reference: float
    """T0 [K]."""
    laws: Mapping[str, TemperatureLaw]
    """For those of SCALED that the diode has."""
    n: float = 1.0
    n1: float = 2.0
    """Both of the whole module: those of one cell, times `cells`."""
    cells: int = 1
    drift: float = 0.0
    """n(T) = n/(1 + drift·(T/T0 - 1)), and the exponent of Is follows 1/n."""
    constants: Mapping[str, float] = field(default_factory=dict)
    """The parameters of every other term. Those terms do not change with temperature."""
    span: tuple[float, float] | None = None
    """The temperatures [K] over which the laws were measured."""

    @property
    def model(self) -> Model:
        return model_of([*self.laws, *self.constants, "n", "n1"])

    @property
    def thermal(self) -> float:
        """kT0/q [V], times the cells."""
        return self.cells * float(thermal_voltage(self.reference))

    def current(self, voltage: Array, temperature: Array) -> tuple[Array, Array]:
        """I [A] and dI/dV at each pair of a voltage [V] and a temperature [K]."""
        rows = np.tile(coefficients(self.constants), (len(voltage), 1))
        change = self.drift * (temperature / self.reference - 1)
        # Vt stays that of T0, for the constant terms, so n and n1 carry the temperature.
        ratio = self.thermal / thermal_voltage(temperature)
        rows[:, INDEX["n"]], rows[:, INDEX["n1"]] = ratio * (1 + change) / self.n, ratio / self.n1
        for name, law in self.laws.items():
            logarithm = law.logarithm(temperature, self.reference)
            if name == "Is":
                logarithm += change * law.exponent * np.log(temperature / self.reference)
            sign = -1 if COEFFICIENTS[name].scale == "inverse" else 1
            linear = COEFFICIENTS[name].scale != "log"
            rows[:, INDEX[name]] = np.exp(sign * logarithm) if linear else logarithm
        at = solve(self.model, columns(rows, self.thermal), voltage)
        return at.current, at.slope

    def with_gap(self, energy: float, exponent: float) -> "Conduction":
        """With `energy` added to SPICE's EG and `exponent` to its XTI, for both currents."""
        laws = dict(self.laws)
        for name, n in (("Is", self.n), ("Is1", self.n1)):
            if law := laws.get(name):
                laws[name] = TemperatureLaw(
                    law.value, law.energy + energy / n, law.exponent + exponent / n
                )
        return replace(self, laws=laws)


def from_iv(result: Result) -> Conduction:
    """At one temperature, so the laws are flat."""
    curve, cells = fitted_curve(result).device, result.details.get("cells", 1)
    # From the coefficients, since an n1 that is held is not among the values.
    n, n1 = (1 / curve.coefficients.item(INDEX[name]) for name in ("n", "n1"))
    values = {name: value for name, value in curve.values.items() if name not in ("n", "n1")}
    scaled = {name: values.pop(name) for name in SCALED if name in values}
    return Conduction(
        reference=result.details["temperature"],
        laws={
            name: TemperatureLaw(value) for name, value in scaled.items() if 0 < value < math.inf
        },
        n=n * cells,
        n1=n1 * cells,
        cells=cells,
        constants=values,
    )


def from_series(result: SeriesResult) -> Conduction:
    joint, kelvin = result.plan.joint, result.plan.points.nominal
    p = joint.laws.named(joint.values)
    n, drift = 1 / p["n"], p.get("n.T", 0.0) / p["n"]
    # The fit holds n inside the exponent of Eg too; a drift of it there is a change of energy.
    laws = {"Is": TemperatureLaw(math.exp(p["Is"]), p["Eg"] * (1 - drift) / n, p["XTI"] / n)}
    for name in SCALED[1:]:
        if name in p:
            sign = -1 if COEFFICIENTS[name].scale == "inverse" else 1
            logarithm, energy, exponent = (sign * p[name + part] for part in ("", ".y", ".x"))
            laws[name] = TemperatureLaw(math.exp(logarithm), energy, exponent)
    return Conduction(
        reference=joint.laws.reference,
        laws=laws,
        n=n,
        n1=1 / p.get("n1", 0.5),
        drift=drift,
        span=(float(kelvin.min()), float(kelvin.max())),
    )


def guessed_gap(conduction: Conduction) -> float:
    """A cell's EG [eV] for -2 mV/K at 1 mA, as most diodes have; SPICE's own if that is near."""
    thermal = float(thermal_voltage(conduction.reference))
    n = conduction.n / conduction.cells
    voltage = n * thermal * math.log(1e-3 / conduction.laws["Is"].value)
    gap = max(voltage, 0.0) + 2e-3 * conduction.reference - USUAL_XTI * thermal
    return SILICON_GAP if 0.95 < gap < 1.35 else round(gap, 2)
