"""A fitted I-V curve, which a result keeps so that it can be drawn, exported and fitted again."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.extract.iv.equation import Solution, branches, coefficient_names, columns, solve, total
from pnlab.extract.iv.terms import COEFFICIENTS, INDEX
from pnlab.fitting.problem import Model

_STEPS = np.linspace(0.0, 1.0, 400)


@dataclass(frozen=True, eq=False)
class FittedCurve:
    model: Model
    coefficients: Array
    thermal: float
    """kT/q [V], times the cells in series."""

    def __call__(self, voltage: Array) -> Array:
        """The current [A] that the instrument would read."""
        return self.solve(voltage).current

    def solve(self, voltage: Array, wanted: tuple[str, ...] = ()) -> Solution:
        return solve(self.model, columns(self.coefficients, self.thermal), voltage, wanted)

    def forward(self, highest: float) -> tuple[Array, Array, Array]:
        """V, I and dI/dV of the junction and its series terms, from zero to the `highest` V."""
        c = columns(self.coefficients, self.thermal)
        vj = _STEPS * self.solve(np.array([highest])).junction_voltage
        current, conductance, _ = total(self.model, "junction", c, vj)
        drop, resistance, _ = total(self.model, "series", c, current)
        return vj + drop, current, conductance / (1 + conductance * resistance)

    def branches(self, voltage: Array) -> dict[str, Array]:
        """The current [A] of each term in parallel."""
        c, vj = columns(self.coefficients, self.thermal), self.solve(voltage).junction_voltage
        return branches(self.model, c, voltage, vj)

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
        return {n: COEFFICIENTS[n].value(row[INDEX[n]]) for n in coefficient_names(self.model)}


def fitted_curve(result: Result) -> FittedCurve:
    if not isinstance(result.function, FittedCurve):
        raise InputError(f'no curve was fitted to this sweep: its model is "{result.model}".')
    return result.function
