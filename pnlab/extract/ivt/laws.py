"""The I-V equation with a law of temperature for each of its terms.

With x = ln(T/T0) and y = 1/kT0 - 1/kT, the size of a term goes as exp(a + b·y + c·(x - kT0·y)).
That holds Arrhenius laws and power laws alike: b is the Arrhenius slope at T0, and c the power of
T. A coefficient is named for the I-V coefficient that it moves and for its basis, as in "Is.y".
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.core.constants import thermal_voltage
from pnlab.extract.iv import terms
from pnlab.extract.iv.equation import Solution, coefficient_names, solve
from pnlab.fitting.problem import Coefficient, Model

SIZES = ("Is", "Is1", "Rs", "Rsh", "Ikf", "Iph", "Igen", "Ipl")
"""The I-V parameters that have a law. Each is fitted as its logarithm, Rsh as a conductance."""
_SHAPES = ("n", "n1", "forward_only", "power", "mpl")
IV_TERMS = frozenset(
    name for name, term in terms.TERMS.items() if {*term.coefficients} <= {*SIZES, *_SHAPES}
)
LAW_TERMS = {
    "XTI": "Is.x",
    "spread": "Is.yy",  # the variance [eV²] of a Gaussian spread of barriers
    "n drift": "n.t",
    "n drift in 1/T": "n.y",
    "sensor noise": "unfollowed",  # the part of a sweep's logged wander that the junction lacks
}
"""The terms that only a series has, and the coefficient of each. Beside them, "curvature" frees
the power of T of every size but Is."""

COEFFICIENTS = {
    **{name: Coefficient("", "log", -690.0, 40.0, stride=3.0) for name in SIZES},
    **{f"{name}.y": Coefficient("eV", "linear", -3.0, 8.0, stride=0.3) for name in SIZES},
    **{f"{name}.x": Coefficient("", "linear", -60.0, 60.0, stride=10.0) for name in SIZES},
    **{name: terms.COEFFICIENTS[name] for name in _SHAPES},
    "Is.yy": Coefficient("eV^2", "linear", 0.0, 0.25, stride=0.01),
    "n.t": Coefficient("", "linear", -3.0, 3.0, stride=0.3),
    "n.y": Coefficient("eV", "linear", -0.2, 0.2, stride=0.01),
    "unfollowed": Coefficient("", "linear", 0.0, 1.0),
}
NAMES = tuple(COEFFICIENTS)
INDEX = {name: index for index, name in enumerate(NAMES)}
ABSENT = np.array([coefficient.absent for coefficient in COEFFICIENTS.values()])
LEAST, MOST, STRIDES = np.array([(c.least, c.most, c.stride) for c in COEFFICIENTS.values()]).T


@cache
def coefficient_mask(model: Model) -> Mask:
    """Which coefficients the model leaves free."""
    names = {name for term, name in LAW_TERMS.items() if term in model}
    for name in coefficient_names(model & IV_TERMS):
        names |= {name, f"{name}.y"} if name in SIZES else {name}
        names |= {f"{name}.x"} if "curvature" in model and name != "Is" else set()
    return np.isin(NAMES, list(names))


@dataclass(frozen=True, eq=False)
class SeriesCurve:
    """The current of one model, at any voltage and temperature."""

    model: Model
    coefficients: Array
    reference: float
    """T0 [K]."""
    held: Mapping[str, float] = field(default_factory=dict)
    """The I-V coefficients of any terms that have no law, and a module's Vt."""

    def __call__(self, voltage: Array, temperature: Array) -> Array:
        return self.solve(voltage, temperature).current

    def __getitem__(self, name: str) -> float:
        return self.coefficients.item(INDEX[name])

    @property
    def thermal(self) -> float:
        """kT0 [eV]."""
        return float(thermal_voltage(self.reference))

    @property
    def iv_model(self) -> Model:
        return self.model.intersection(terms.TERMS)

    @property
    def varying(self) -> tuple[str, ...]:
        """The I-V coefficients of the model. n1 is among them even where it is held."""
        own = self.model & IV_TERMS
        return coefficient_names(own | {"free n1"} if "recombination" in own else own)

    def xti(self) -> float:
        """SPICE's XTI: n times the power of T in Is."""
        return self["Is.x"] / self["n"]

    def law(self, name: str) -> tuple[float, float, float]:
        """ln(size at T0), E [eV] and p of size ∝ T^p·exp(-E/kT)."""
        power = self[f"{name}.x"]
        return self[name], self[f"{name}.y"] - power * self.thermal, power

    def columns(self, temperature: Array) -> tuple[dict[str, Any], dict[str, Array]]:
        """The I-V coefficients at each temperature; and for each coefficient here, the derivative
        by it of the one that it moves. Vt stays kT0, so n and n1 carry the temperature."""
        ratio = temperature / self.reference
        y = (1 - 1 / ratio) / self.thermal
        bases = {"": np.ones_like(y), ".y": y, ".x": np.log(ratio) - self.thermal * y}
        bases |= {".yy": y * y / 2, ".t": ratio - 1}
        columns: dict[str, Any] = dict(zip(terms.NAMES, terms.ABSENT.tolist(), strict=True))
        derivatives: dict[str, Array] = {}
        for name in self.varying:
            own = {name + end: basis for end, basis in bases.items() if name + end in INDEX}
            value = sum((self[key] * basis for key, basis in own.items() if self[key]), 0 * y)
            gain: Array | float = 1.0
            if name in ("n", "n1"):
                value, gain = np.maximum(value, LEAST[INDEX[name]]) / ratio, 1 / ratio
            elif name in SIZES and terms.COEFFICIENTS[name].scale != "log":
                value = gain = np.exp(np.minimum(value, 100.0))
            columns[name] = value
            derivatives |= {key: gain * basis for key, basis in own.items()}
        return {**columns, "Vt": self.thermal, **self.held}, derivatives

    def solve(self, voltage: Array, temperature: Array) -> Solution:
        return solve(self.iv_model, self.columns(temperature)[0], voltage)

    def voltage(self, current: float, temperature: Array) -> Array:
        """At which the forward `current` [A] flows: Newton's method on ln I."""
        columns, _ = self.columns(temperature)
        exponent = np.logaddexp(math.log(current) - columns["Is"], 0.0)
        voltage: Array = exponent * columns["Vt"] / columns["n"] + current * columns["Rs"]
        for _ in range(60):
            at = solve(self.iv_model, columns, voltage)
            flowing = np.maximum(at.current, 1e-3 * current)
            step = np.log(current / flowing) * flowing / np.maximum(at.slope, 1e-300)
            voltage = voltage + np.clip(step, -voltage / 2, voltage / 2 + 0.05)
            if np.abs(step).max() < 1e-11:
                break
        return voltage
