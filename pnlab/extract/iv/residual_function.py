"""The residuals of I-V models, and the shapes of their noise and misfit.

The junction's voltage is V less the series drop at the measured current, so nothing implicit is
solved. A residual is a difference of asinh((I - centre)/scale): of currents near the noise
floor, and of their logarithms above it. Divided by 1 + (dIj/dVj)·(dVdrop/dI), it is to first
order the residual of the current at the terminals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.extract.iv.equation import acting, coefficient_mask, columns
from pnlab.extract.iv.terms import INDEX, NAMES, STRIDES, TERMS, Columns
from pnlab.fitting.problem import Evaluation, Index, Limits, Model, take

NOISE = ("floor", "relative", "voltage")
"""The sources of noise: a current [A], a share of the current, and a voltage [V]."""
MISFIT = ("junction", "series", "reverse", "breakdown", "drift")
"""The sources of misfit, each a share of that current or drop."""

_TOLERANCE = np.array([0.008, 0.02, 0.0, 0.0, 0.0]) ** 2
"""A real diode that is followed to a percent or so is not understood better with one more term."""
_FURTHEST = 0.3
_PLACES = ("terminals", "series", "junction")


class PaddedSweeps(NamedTuple):
    """Sweeps of one length, a row for each."""

    voltage: Array
    usable: Mask
    signal: Mask
    position: Array
    target: Array
    """asinh((I - centre)/scale)."""
    span: Array
    """The current [A] that one unit of `target` stands for."""
    rounding: Array
    """The variance of `target` from the digits of the readings."""
    steady: Array
    """The shapes that no model changes: floor, relative, junction, reverse and light."""
    through: Mask
    """False in breakdown, whose current bypasses the series terms and hides the junction's."""
    lit: Array
    graded: Array
    """Zero where all readings are to have the same noise, and else one."""
    thermal: Array
    centre: Array
    scale: Array
    least_noise: Array
    least: Array
    """Of each coefficient, as are the next two."""
    most: Array
    held: Mask


class TermInputs(NamedTuple):
    """Where the terms act in a fit, and what a change in each place does to the fitted values."""

    inputs: dict[str, Array]
    effects: dict[str, Array]
    columns: Columns


@cache
def _layout(model: Model) -> tuple[Mask, Mask]:
    """The model's coefficients, and those that are all there is to fit of a term."""
    amplitude = np.zeros(len(INDEX), bool)
    amplitude[INDEX["Is1"]] = "recombination" in model and "free n1" not in model
    return coefficient_mask(model), amplitude


@lru_cache(maxsize=256)
def _term_rows(models: tuple[Model, ...]) -> dict[str, list[tuple[str, Any]]]:
    having: dict[str, list[int]] = {name: [] for name in TERMS}
    for row, model in enumerate(models):
        for place in _PLACES:
            for name in acting(model, place):
                having[name].append(row)
    return {
        place: [
            (name, None if len(rows) == len(models) else _index(rows))
            for name, rows in having.items()
            if rows and TERMS[name].place == place
        ]
        for place in _PLACES
    }


def _index(rows: list[int]) -> slice | Index:
    """A slice if the rows are adjacent, since that needs no copies."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else np.array(rows)


@dataclass(frozen=True, eq=False)
class ModelRows:
    """Models, each bound to its sweep. See `fitting.problem.Rows`."""

    curves: PaddedSweeps
    models: Sequence[Model]
    columns: Index
    names: dict[str, int]
    limits: Limits
    terms: dict[str, list[tuple[str, Any]]]
    """For each place, its terms and the rows that have each: None for all."""

    @classmethod
    def of(
        cls, curves: PaddedSweeps, models: Sequence[Model], columns: Index | None = None
    ) -> "ModelRows":
        present, amplitude = np.array([_layout(model) for model in models]).swapaxes(0, 1)
        free = present & ~curves.held
        columns = np.flatnonzero(free.any(axis=0)) if columns is None else columns
        least, most = curves.least[:, columns], curves.most[:, columns]
        limits = Limits(
            free[:, columns], least, most, STRIDES[columns], (amplitude & free)[:, columns]
        )
        names = {NAMES[place]: column for column, place in enumerate(columns.tolist())}
        return cls(curves, models, columns, names, limits, _term_rows(tuple(models)))

    @property
    def usable(self) -> Mask:
        return self.curves.usable

    @property
    def signal(self) -> Mask:
        return self.curves.signal

    @property
    def position(self) -> Array:
        return self.curves.position

    @property
    def tolerance(self) -> Array:
        # A cell is fitted on linear axes, where a percent is a large error.
        return np.where(self.curves.lit, 0.0, _TOLERANCE)

    @property
    def least_noise(self) -> Array:
        return self.curves.least_noise

    def subset(self, rows: Index) -> "ModelRows":
        curves = take(self.curves, rows)
        return self.of(curves, [self.models[row] for row in rows.tolist()], self.columns)

    def evaluate(self, coefficients: Array, near: Array) -> Evaluation:
        return self.operate(self.named(coefficients), near)[0]

    def named(self, coefficients: Array) -> Columns:
        return _Columns.of(coefficients, self.curves.thermal)

    def operate(self, c: Columns, near: Array) -> tuple[Evaluation, TermInputs]:
        curves = self.curves
        found: list[tuple[str, Any, dict[str, Any]]] = []

        def total(place: str, x: Array) -> tuple[Any, Any]:
            value: Any = 0.0
            slope: Any = 0.0
            for name, rows in self.terms[place]:
                if rows is None:
                    own, own_slope, by = TERMS[name].function(c, x)
                    value, slope = value + own, slope + own_slope
                else:
                    assert isinstance(c, _Columns)
                    some = _Columns.of(c.rows[rows], curves.thermal[rows])
                    own, own_slope, by = TERMS[name].function(some, x[rows])
                    value, slope = _whole(value, x), _whole(slope, x)
                    value[rows] += own
                    slope[rows] += own_slope
                found.append((place, rows, by))
            return value, slope

        near = np.minimum(np.maximum(near, -_FURTHEST), _FURTHEST)
        guess = curves.target - near
        guessed = np.sinh(guess)
        outer, outer_slope = total("terminals", curves.voltage)
        steady = curves.centre - outer
        inner = (guessed * curves.scale + steady) * curves.through
        drop, resistance = total("series", inner)
        vj = curves.voltage - drop
        current, conductance = total("junction", vj)
        reduced = _whole((current - steady) / curves.scale, vj)
        root = np.sqrt(reduced * reduced + 1)
        loop = np.maximum(conductance * resistance, 0.0) * curves.through
        share = 1 / (1 + loop * np.sqrt(guessed * guessed + 1) / root)
        effects = {"junction": share / (root * curves.scale)}
        effects["series"] = -conductance * effects["junction"]
        effects["terminals"] = (1 + loop) * effects["junction"]

        jacobian, filled = np.zeros((len(vj), len(self.names), vj.shape[1])), set()
        for place, rows, by in found:
            where = slice(None) if rows is None else rows
            effect = effects[place][where]
            for name, derivative in by.items():
                if name in self.names:
                    column, change = self.names[name], derivative * effect
                    if column in filled:
                        change += jacobian[where, column]
                    jacobian[where, column] = change
                    filled.add(column)
        shapes = np.empty((len(vj), 4, vj.shape[1]))
        shapes[:, 0] = outer_slope * effects["terminals"] - effects["series"]
        shapes[:, 1] = drop * effects["series"]
        shapes[:, 2] = (outer - c["offset"]) / curves.span
        shapes[:, 3] = share
        residual = near + (guess - np.arcsinh(reduced)) * share
        inputs = {"terminals": curves.voltage, "series": inner, "junction": vj}
        return Evaluation(residual, jacobian, shapes), TermInputs(inputs, effects, c)

    def noise_shapes(self, at: Evaluation) -> tuple[Array, Array]:
        shapes = self.curves.steady[:, :3].copy()
        # No reading is thought exact because Rs hides the error of its voltage.
        shapes[:, 2] *= (0.02 / self.curves.thermal) ** 2
        shapes[:, 2] += at.shapes[:, 0] * at.shapes[:, 0]
        shapes[:, 2] *= self.curves.graded
        return self.curves.rounding, shapes

    def misfit_shapes(self, at: Evaluation) -> Array:
        steady, squares = self.curves.steady, at.shapes * at.shapes
        shapes = np.empty((len(steady), len(MISFIT), steady.shape[2]))
        shapes[:, 0], shapes[:, 1] = steady[:, 2] * squares[:, 3], squares[:, 1]
        shapes[:, 3] = np.minimum(squares[:, 2], 1.0)
        shapes[:, 2] = steady[:, 3] * (4 * shapes[:, 3] < steady[:, 3])
        shapes[:, 4] = steady[:, 4]
        return shapes


class _Columns(dict[str, Any]):
    """Coefficients by name, each sliced out when it is first asked for."""

    rows: Array

    @classmethod
    def of(cls, coefficients: Array, thermal: Array) -> Columns:
        if len(coefficients) == 1:  # plain numbers are quicker
            return columns(coefficients[0], thermal.item())
        made = cls(Vt=thermal)
        made.rows = coefficients
        return made

    def __missing__(self, name: str) -> Array:
        column: Array = self.setdefault(name, self.rows[:, INDEX[name], None])
        return column


def _whole(values: Any, like: Array) -> Array:
    """`values`, which this module made, as an array to add to."""
    whole: Array = (
        values if getattr(values, "shape", ()) == like.shape else values + np.zeros(like.shape)
    )
    return whole
