"""A fitted I-V curve, which a result keeps so that it can be drawn, exported and fitted again."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.extract.iv.equation import Solution, acting, coefficient_names, columns, solve, total
from pnlab.extract.iv.terms import COEFFICIENTS, INDEX, TERMS
from pnlab.fitting.problem import Model

_STEPS = np.linspace(0.0, 1.0, 400)


@dataclass(frozen=True, eq=False)
class FittedCurve:
    model: Model
    coefficients: Array
    thermal: float
    """kT/q [V], times the cells in series."""
    errors: Mapping[str, float] = field(default_factory=dict)
    """The relative error of each parameter, were this model known to be the right one."""

    def __call__(self, voltage: Array) -> Array:
        """The current [A] that the instrument would read."""
        return self.solve(voltage).current

    def solve(self, voltage: Array, wanted: tuple[str, ...] = ()) -> Solution:
        return solve(self.model, columns(self.coefficients, self.thermal), voltage, wanted)

    def forward(self, voltage: float, current: float) -> tuple[Array, Array, Array]:
        """V, I and dI/dV of the junction and its series terms, from zero up to that point."""
        c = columns(self.coefficients, self.thermal)
        vj = _STEPS * (voltage - total(self.model, "series", c, np.asarray(current))[0])
        flowing, conductance, _ = total(self.model, "junction", c, vj)
        drop, resistance, _ = total(self.model, "series", c, flowing)
        return vj + drop, flowing, conductance / (1 + conductance * resistance)

    def branches(self, voltage: Array) -> dict[str, Array]:
        """The current [A] of each term in parallel."""
        found: dict[str, Array] = {}
        for name, part in self.device.parts(voltage).items():
            term = TERMS[name]
            if term.place != "series":
                # A term that only changes another is drawn with it.
                label = term.needs if term.replaces or term.needs == "recombination" else name
                label = "diffusion" if label == "diode" and "recombination" in self.model else label
                found[label or name] = found.get(label or name, 0.0) + part
        return found

    def parts(self, voltage: Array) -> dict[str, Array]:
        """What each term adds, by its name: a current [A], or in series a drop [V]."""
        c, vj = columns(self.coefficients, self.thermal), self.solve(voltage).junction_voltage
        with np.errstate(all="ignore"):
            inputs = {"junction": vj, "series": total(self.model, "junction", c, vj)[0]}
            return {
                name: TERMS[name].function(c, x)[0] + np.zeros_like(voltage)
                for place, x in (inputs | {"terminals": voltage}).items()
                for name in acting(self.model, place)
            }

    def without(self, terms: Iterable[str]) -> "FittedCurve":
        return replace(self, model=self.model.difference(terms))

    @property
    def device(self) -> "FittedCurve":
        """Without the instrument's offset."""
        return self.without(["offset"])

    @property
    def offset(self) -> float:
        return self.coefficients.item(INDEX["offset"]) * ("offset" in self.model)

    @property
    def values(self) -> dict[str, float]:
        """Each parameter of the model."""
        row = self.coefficients.tolist()
        model = self.model | {"free n1"} if "recombination" in self.model else self.model
        return {n: COEFFICIENTS[n].value(row[INDEX[n]]) for n in coefficient_names(model)}


def fitted_curve(result: Result) -> FittedCurve:
    if not isinstance(result.function, FittedCurve):
        raise InputError(f'no curve was fitted to this sweep: its model is "{result.model}".')
    return result.function
