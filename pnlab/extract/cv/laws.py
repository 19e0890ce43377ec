"""The laws that a junction's capacitance may follow, as models for `pnlab.fitting`.

Each is C = stray + K·P^-m. In the depletion approximation the potential P is V0 - V, and
1/C^(1/m) is a straight line. Free carriers bend that line a little, in a way that is the same
for every junction of one kind once potentials are counted in units of kT/q.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates

from pnlab.core.arrays import Array
from pnlab.core.constants import ROOM_TEMPERATURE, thermal_voltage
from pnlab.extract.cv.sample import CvSample
from pnlab.fitting.problem import Model
from pnlab.theory.array_types import Values, floats
from pnlab.theory.depletion import depletion_width, effective_doping
from pnlab.theory.spacecharge import ONE_SIDED, abrupt_capacitance

LOG_K, V0, STRAY, M, LOG_RATIO = range(5)
"""The places in a row of coefficients. The ratio is the heavier doping over the lighter."""

EXPONENTS = {"abrupt": 1 / 2, "graded": 1 / 3, "power": 1 / 2}
"""A model has one of these terms, which sets m or its starting value."""
FREED = {"power": M, "exponent": M, "stray": STRAY, "spill-over": LOG_RATIO}
"""The coefficient that each term adds. Two more terms add none: "known spill-over", whose ratio
follows from NA, and "graded core", a built-in potential that grows with the layer. With "slope",
the stray's coefficient stands for a doping that rises linearly with depth: see `_sloped`."""
BENDS = frozenset({"spill-over", "known spill-over", "graded core", "slope"})
"""The terms that change the form of the law. Models that share them are evaluated together."""

STEEPEST = 6.0
"""The limit of m. A fit that ends there has found a knee, and no exponent."""

_LOG_POTENTIALS, _POTENTIAL_STEP = np.linspace(0.0, np.log(1e6), 300, retstep=True)
"""ln((V0 - V)/Vt), where the bends are tabulated."""
_LOG_RATIOS, _RATIO_STEP = np.linspace(0.0, np.log(ONE_SIDED), 24, retstep=True)
_STEPS = np.array([1e-7, 1e-7, 1e-20, 1e-7, 1e-6])  # of each coefficient, for the derivatives


def kind_of(model: Model) -> str:
    """The model's term among `EXPONENTS`."""
    (kind,) = model.intersection(EXPONENTS)
    return kind


@dataclass(frozen=True, eq=False)
class CvLaw:
    """C against V [V] for one model. Its coefficients may be arrays that broadcast with V."""

    model: Model
    coefficients: Array
    sample: CvSample

    def __call__(self, voltage: Array) -> Array:
        """C [F] as a meter reads it. It is NaN from V0 up, where no layer is left."""
        return np.where(voltage < self.coefficients[V0], self.total(voltage), np.nan)

    def potential(self, voltage: Values) -> Array:
        """P [V], kept above zero."""
        thermal = self.sample.thermal
        drop = (self.coefficients[V0] - voltage) / thermal
        if "spill-over" in self.model:
            drop += _spill_over(drop, self.coefficients[LOG_RATIO])
        elif "known spill-over" in self.model:
            effective = self.sample.doping_factor * np.exp(2 * self.coefficients[LOG_K])
            ratio = np.maximum((self.sample.NA or 0.0) / effective - 1, 1e-3)
            drop += _spill_over(drop, np.abs(np.log(ratio)))
        elif "graded core" in self.model:
            drop = graded_core(drop)
        return floats(np.maximum(thermal * drop, 1e-6))

    def junction(self, voltage: Values) -> Array:
        """C [F] without the stray."""
        log_k, m = self.coefficients[[LOG_K, M]]
        return floats(np.exp(log_k - m * np.log(self.potential(voltage))))

    def total(self, voltage: Array) -> Array:
        """C [F] with the stray, kept above zero."""
        junction = self.junction(voltage)
        beside = np.maximum(self.coefficients[STRAY] / junction, 1e-3 - 1)
        return floats(junction * (_sloped(beside) if "slope" in self.model else 1 + beside))

    def linearised(self, voltage: Array) -> tuple[Array, Array]:
        """For rows of coefficients: ln(C/F), and its derivatives as (rows, coefficients, V)."""
        moved = self.coefficients[:, None] + np.vstack([0 * _STEPS, np.diag(_STEPS)])
        law = replace(self, coefficients=np.moveaxis(moved, -1, 0)[..., None])
        values = np.log(law.total(voltage))
        return values[:, 0], (values[:, 1:] - values[:, :1]) / _STEPS[:, None]


def graded_core(drop: Values) -> Array:
    """P of P = drop + ⅔·ln P, in kT/q: Vbi = 2Vt·ln(aW/2ni) grows with W, which goes as P^⅓."""
    potential = drop = np.maximum(drop, 2.0)
    for _ in range(6):
        potential = drop + 2 / 3 * np.log(potential)
    return floats(potential)


def _sloped(beside: Array) -> Array:
    """The factor y on C where the doping is N·(1 + x/L).

    Poisson's equation gives y³ - y = 2·beside, with beside = W/3L for the W of a uniform N. To
    first order y = 1 + beside, as for a stray that is this part of the junction's capacitance.
    """
    beside = np.maximum(beside, -0.1)  # not far below this the doping has fallen to nothing
    factor = np.cbrt(1 + 3 * beside)
    for _ in range(4):
        factor = 2 * (factor**3 + beside) / (3 * factor**2 - 1)
    return factor


def _spill_over(drop: Array, log_ratio: Array) -> Array:
    """(P - (V0 - V))/Vt at `drop` = (V0 - V)/Vt."""
    # Past ONE_SIDED the bend keeps its shape, and only moves along the voltage.
    shift = np.maximum(log_ratio - _LOG_RATIOS[-1], 0.0)
    column = np.log(np.maximum(np.atleast_1d(drop - shift), 1.0)) / _POTENTIAL_STEP
    places = [log_ratio / _RATIO_STEP + 0 * column, column]
    return floats(map_coordinates(_spill_over_table(), places, order=1, mode="nearest") - shift)


@cache
def _spill_over_table() -> Array:
    """The bend by ratio and potential, where V0 = Vbi - 2Vt."""
    # Any doping, permittivity and temperature give the same table.
    light, permittivity, thermal = 1e15, 1e-12, thermal_voltage(ROOM_TEMPERATURE)
    drop, rows = np.exp(_LOG_POTENTIALS), []
    for heavy in light * np.exp(_LOG_RATIOS):
        potential = (drop + 2) * thermal
        capacitance = abrupt_capacitance(heavy, light, potential, ROOM_TEMPERATURE, permittivity)
        unit_width = depletion_width(effective_doping(heavy, light), thermal, permittivity)
        rows.append((permittivity / capacitance / unit_width) ** 2 - drop)
    return np.array(rows)
