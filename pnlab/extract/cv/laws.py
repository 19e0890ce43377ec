"""The laws that a junction's capacitance may follow, and the least-squares fit of one.

Each is C = stray + K·P^-m. In the depletion approximation the potential P is V0 - V, and
1/C^(1/m) is a straight line. Free carriers bend that line a little, in a way that is the same
for every junction of one kind once potentials are counted in units of kT/q.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import leastsq

from pnlab.core.arrays import Array
from pnlab.core.constants import ROOM_TEMPERATURE, thermal_voltage
from pnlab.theory.depletion import depletion_width, effective_doping
from pnlab.theory.spacecharge import ONE_SIDED, abrupt_capacitance

LOG_K, V0, STRAY, M = range(4)
"""The places in a vector of parameters."""

_POTENTIALS = np.geomspace(1.0, 1e6, 500)
"""(V0 - V)/Vt, where the bends are tabulated."""
_LOG_POTENTIALS = np.log(_POTENTIALS)


@dataclass(frozen=True)
class CvLaw:
    m: float | None
    """The grading coefficient, or None to fit it."""
    stray: bool = False
    """Whether a stray capacitance is fitted."""
    asymmetry: float | None = None
    """The heavier doping over the lighter, for the spill-over at an abrupt junction."""
    step: float = 0.0
    """If `asymmetry` is only one of many tried: how far apart their logarithms are."""
    graded_core: bool = False
    """Whether the built-in potential grows with the layer, as in a linearly graded junction."""
    thermal: float = 0.0
    """kT/q [V], which scales either bend."""

    @property
    def free(self) -> list[int]:
        return [LOG_K, V0] + [STRAY] * self.stray + [M] * (self.m is None)

    def potential(self, drop: Array) -> tuple[Array, Array]:
        """P [V] at `drop` = V0 - V, and dP/dV0."""
        if self.asymmetry is not None:
            # Past ONE_SIDED the bend keeps its shape, and only moves along the voltage.
            tabulated = min(self.asymmetry, ONE_SIDED)
            drop = drop - self.thermal * np.log(self.asymmetry / tabulated)
            bend, slope = _abrupt_bend(tabulated)
        elif self.graded_core:
            bend, slope = _graded_bend()
        else:
            return np.maximum(drop, 1e-6), np.ones_like(drop)
        drop = np.maximum(drop, 1e-6)
        place = np.log(drop / self.thermal)
        bent = drop + self.thermal * np.interp(place, _LOG_POTENTIALS, bend)
        return np.maximum(bent, 1e-6), 1 + np.interp(place, _LOG_POTENTIALS, slope, left=0.0)

    def junction(self, parameters: Array, voltage: Array) -> Array:
        """The capacitance [F] without the stray."""
        potential, _ = self.potential(parameters[V0] - voltage)
        return np.asarray(np.exp(parameters[LOG_K] - parameters[M] * np.log(potential)))

    def jacobian(self, parameters: Array, voltage: Array) -> Array:
        """dC/d(parameter), a column for each free one."""
        potential, slope = self.potential(parameters[V0] - voltage)
        logarithm = np.log(potential)
        junction = np.exp(parameters[LOG_K] - parameters[M] * logarithm)
        by_potential = -parameters[M] * junction * slope / potential
        columns = (junction, by_potential, np.ones_like(junction), -junction * logarithm)
        return np.column_stack([columns[place] for place in self.free])


@dataclass(frozen=True, eq=False)
class CvCurve:
    """Readings from the most forward to the most reverse, with their noise up to one factor."""

    voltage: Array
    capacitance: Array
    scale: Array
    least: float
    """The smallest capacitance of the whole sweep, which no stray can exceed."""

    def __len__(self) -> int:
        return len(self.voltage)

    def __getitem__(self, which: slice | np.ndarray) -> "CvCurve":
        return CvCurve(self.voltage[which], self.capacitance[which], self.scale[which], self.least)


@dataclass(frozen=True, eq=False)
class LawFit:
    law: CvLaw
    parameters: Array
    residual: Array
    """(measured - fitted)/scale."""
    spread: Array
    """4 by 4: times the variance of the residuals, the covariance of the parameters."""

    @property
    def freedom(self) -> int:
        return len(self.residual) - len(self.law.free)

    @property
    def squares(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def rms(self) -> float:
        return float(np.sqrt(self.squares / max(self.freedom, 1)))

    def capacitance(self, voltage: Array) -> Array:
        return np.asarray(self.parameters[STRAY] + self.law.junction(self.parameters, voltage))

    def leverage(self, curve: CvCurve) -> Array:
        """The variance of the fitted curve at each reading, over that of the reading."""
        rows = self.law.jacobian(self.parameters, curve.voltage) / curve.scale[:, None]
        spread = self.spread[np.ix_(self.law.free, self.law.free)]
        return np.asarray(np.einsum("ij,jk,ik->i", rows, spread, rows))


def fit_law(law: CvLaw, curve: CvCurve, start: Array | None = None) -> LawFit:
    parameters = _first_guess(law, curve) if start is None else start.copy()
    if law.m is not None:
        parameters[M] = law.m
    if not law.stray:
        parameters[STRAY] = 0.0
    free = law.free
    units = np.array([1.0, 1.0, curve.capacitance.min(), 1.0])[free]

    def placed(values: Array) -> Array:
        parameters[free] = values * units
        return parameters

    def residual(values: Array) -> Array:
        fitted = law.junction(placed(values), curve.voltage) + parameters[STRAY]
        return np.asarray(np.clip((fitted - curve.capacitance) / curve.scale, -1e6, 1e6))

    def jacobian(values: Array) -> Array:
        rows = law.jacobian(placed(values), curve.voltage)
        return np.asarray(rows * units / curve.scale[:, None])

    with np.errstate(all="ignore"):
        best = leastsq(residual, parameters[free] / units, Dfun=jacobian, full_output=True,
                       ftol=1e-9, maxfev=60)[0]  # fmt: skip
        _, singular, axes = np.linalg.svd(np.nan_to_num(jacobian(best)), full_matrices=False)
        root = axes / np.maximum(singular, 1e-12)[:, None] * units
        spread = np.zeros((4, 4))
        spread[np.ix_(free, free)] = root.T @ root
        return LawFit(law, placed(best), -np.nan_to_num(residual(best), nan=1e6), spread)


def _first_guess(law: CvLaw, curve: CvCurve) -> Array:
    """The best of a grid of V0 and m, on which K and the stray are linear."""
    curve = curve[:: len(curve) // 200 + 1]
    top, span = curve.voltage.max(), np.ptp(curve.voltage)
    intercepts = top + np.geomspace(0.02, max(30 * span, 3.0), 40)
    exponents = np.array([0.2, 1 / 3, 0.5, 0.75, 1.0, 1.5, 2.5] if law.m is None else [law.m])
    shape = (intercepts[:, None] - curve.voltage) ** -exponents[:, None, None]
    weight = curve.scale**-2 / np.sum(curve.scale**-2)
    level = shape @ weight * law.stray
    mean = curve.capacitance @ weight * law.stray
    shape, target = shape - level[..., None], curve.capacitance - mean
    norm = np.maximum(shape**2 @ weight, 1e-300)
    factor = np.maximum(shape @ (weight * target) / norm, 1e-30)
    row, column = np.unravel_index(np.argmax(factor**2 * norm), factor.shape)
    stray = mean - factor[row, column] * level[row, column]
    return np.array([np.log(factor[row, column]), intercepts[column], stray, exponents[row]])


def _with_slope(bend: Array) -> tuple[Array, Array]:
    return bend, np.gradient(bend, _POTENTIALS)


@lru_cache(maxsize=256)
def _abrupt_bend(asymmetry: float) -> tuple[Array, Array]:
    """(P - (V0 - V))/Vt and its slope, where V0 = Vbi - 2Vt."""
    # Any doping, permittivity and temperature give the same table.
    light, permittivity, thermal = 1e15, 1e-12, thermal_voltage(ROOM_TEMPERATURE)
    heavy, potential = asymmetry * light, (_POTENTIALS + 2) * thermal
    capacitance = abrupt_capacitance(heavy, light, potential, ROOM_TEMPERATURE, permittivity)
    unit_width = depletion_width(effective_doping(heavy, light), thermal, permittivity)
    return _with_slope((permittivity / capacitance / unit_width) ** 2 - _POTENTIALS)


@lru_cache(maxsize=1)
def _graded_bend() -> tuple[Array, Array]:
    """As `_abrupt_bend`. Vbi = 2Vt·ln(aW/2ni) grows with W, which goes as P^(1/3)."""
    potential = _POTENTIALS
    for _ in range(30):
        potential = _POTENTIALS + 2 / 3 * np.log(potential)
    return _with_slope(potential - _POTENTIALS)
