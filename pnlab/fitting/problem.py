"""The interface between the fitting layer and a family of models.

Arrays have a row for each fit. A fit is one model of one curve, and no row depends on another,
so any number of models and curves of one length can be fitted side by side.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from pnlab.core.arrays import Array, Mask

Index = NDArray[np.intp]
Model = frozenset[str]
"""The names of the terms that are in the equation."""

_Arrays = TypeVar("_Arrays", bound=tuple[NDArray[Any], ...])


def take(arrays: _Arrays, rows: Index) -> _Arrays:
    """A named tuple of arrays, with only those rows of each."""
    kind: Any = type(arrays)
    some: _Arrays = kind(*[array.take(rows, axis=0) for array in arrays])
    return some


class Coefficient(NamedTuple):
    """A parameter as it is fitted: its value, its logarithm or its inverse."""

    unit: str
    scale: Literal["linear", "log", "inverse"]
    least: float
    most: float
    absent: float = 0.0
    """The coefficient while its term is not in the equation."""
    stride: float = math.inf
    """The largest change in one step. It also caps the error where the data set no limit."""

    def of(self, value: float) -> float:
        if self.scale == "log":
            return math.log(value)
        return 1 / value if self.scale == "inverse" else value

    def value(self, coefficient: float) -> float:
        if self.scale == "log":
            return math.exp(min(coefficient, 700.0))
        if self.scale == "inverse":
            return 1 / coefficient if coefficient > 0 else math.inf
        return coefficient


class Evaluation(NamedTuple):
    residual: Array
    """Measured less fitted, as (rows, readings)."""
    jacobian: Array
    """Of the fitted values, as (rows, columns, readings). Zero for a coefficient that is held."""
    shapes: Array
    """Whatever the shapes of the noise and the misfit need, as (rows, any, readings)."""


class Limits(NamedTuple):
    """For each row and column."""

    free: Mask
    least: Array
    most: Array
    stride: Array
    amplitude: Mask
    """The logarithm of a factor that may fall to zero, which is stepped as the factor itself."""


class Rows(Protocol):
    """Some models, each bound to its curve."""

    @property
    def columns(self) -> Index:
        """The places, in a row of coefficients, of those that any of the models leaves free."""

    @property
    def limits(self) -> Limits: ...

    @property
    def usable(self) -> Mask:
        """False where a row is padded to the common length."""

    @property
    def signal(self) -> Mask:
        """The readings that stand clear of the noise, and so could show misfit."""
        return self.usable

    def evaluate(self, coefficients: Array, near: Array) -> Evaluation:
        """`near` is the residual of a like fit, about which an implicit equation is solved."""

    @property
    def position(self) -> Array:
        """How far along its curve each reading lies, from 0 to 1. Infinite in the padding."""

    @property
    def least_noise(self) -> Array:
        """The least variance of each source of noise, as (rows, sources)."""

    @property
    def tolerance(self) -> Array:
        """For each row and source of misfit, the variance that is not worth another term."""

    def noise_shapes(self, at: Evaluation) -> tuple[Array, Array]:
        """The variance that is known, and what each source adds for a variance of one.

        The second is (rows, sources, readings).
        """

    def misfit_shapes(self, at: Evaluation) -> Array: ...

    def subset(self, rows: Index) -> "Rows": ...


class Candidate(NamedTuple):
    """A model to fit, and where to begin."""

    curve: int
    model: Model
    coefficients: Array
    noise: Array
    """The variance of each source of noise."""
    misfit: Array
    """The variance of each source of misfit."""
    inlier: Mask
    residual: Array
    """Of a like fit, or zero."""
    precision: Array
    """All zero to take it from `noise`."""

    @classmethod
    def first(
        cls, curve: int, model: Model, row: Array, noise: Array, misfit: Array, inlier: Mask
    ) -> "Candidate":
        """One with no like fit to take its residuals and weights from."""
        blank = np.zeros(len(inlier))
        return cls(curve, model, row, noise, misfit, inlier, blank, blank)


@dataclass(eq=False)
class Fit:
    curve: int
    model: Model
    coefficients: Array
    noise: Array
    misfit: Array
    """All zero if the residuals are random."""
    inlier: Mask
    smoothness: float
    """By how many standard deviations the residuals are smoother than noise would be."""
    noise_variance: Array
    misfit_variance: Array
    precision: Array
    """The weight of each squared residual, in which readings that share a misfit count as one."""
    free: Index
    """The places of the fitted coefficients, in the order of `jacobian` and `inverse`."""
    residual: Array
    jacobian: Array
    inverse: Array
    """Of the weighted normal matrix."""
    misfit_shapes: Array
    """Empty if the residuals are random."""
    usable: Mask
    deviance: float
    """-2 ln(likelihood), were all the errors independent."""
    promise: float
    """How much further the deviance may fall with more steps. Zero if the fit has converged."""

    @property
    def random(self) -> bool:
        return not len(self.misfit_shapes)

    def restart(self, model: Model, coefficients: Array) -> Candidate:
        """Another model of this curve, which begins with this fit's weights."""
        weights = self.noise, self.misfit, self.inlier, self.residual, self.precision
        return Candidate(self.curve, model, coefficients, *weights)


class Addition(NamedTuple):
    """One term's trial shapes, for some fits that lack it."""

    term: str
    rows: Sequence[int]
    change: Array
    """What each shape adds to the fitted values, as (rows, shapes, readings)."""
    coefficients: dict[int, Array]
    """Those of each shape, by their place, as (rows, shapes)."""


class Family(Protocol):
    """Curves of one length, and models that can be fitted to them and ranked."""

    def bind(self, curves: Sequence[int], models: Sequence[Model]) -> Rows: ...

    def implausibility(self, fit: Fit) -> float:
        """-2 ln(prior probability) of the fitted values: zero for usual values."""

    def is_unphysical(self, fit: Fit) -> bool:
        """Whether a term has unphysical values, and only absorbs misfit."""
        return False


class Problem(Family, Protocol):
    """A family with too many models to fit them all, and the steps of a search through it."""

    @property
    def strides(self) -> Array:
        """Of each coefficient."""

    @property
    def inverted(self) -> Mask:
        """Which coefficients are the inverse of their parameter."""

    @property
    def linear(self) -> frozenset[str]:
        """The terms that have one coefficient, and are in proportion to their size."""

    def has(self, model: Model) -> Mask:
        """Which coefficients belong to the model."""

    def starts(self, curve: int) -> list[Candidate]:
        """The first models to try."""

    def alternatives(self, fit: Fit) -> list[Candidate]:
        """Other models, from starts of their own, for a curve that `fit` does not settle."""

    def exchanges(self, fit: Fit) -> list[tuple[float, Candidate]]:
        """The fit with a term in place of a like one, and the fall in deviance if that is known."""
        return []

    def additions(self, fits: Sequence[Fit]) -> Iterator[Addition]:
        """The terms that these fits, which are all of one model, might be given."""

    def adding(self, fit: Fit, term: str, coefficients: Array, size: float) -> tuple[Model, Array]:
        """A start with `term`, `size` times as large as in `coefficients`. See `Trial`."""

    def optional(self, fit: Fit) -> dict[str, tuple[int, float]]:
        """For each term that may go: the place of its size, and how far that is from none."""

    def without(self, fit: Fit, terms: Sequence[str], shift: Array | float) -> tuple[Model, Array]:
        """A start without `terms`, and with `shift` added to the free coefficients."""

    def unseen(self, fit: Fit) -> Mapping[str, float]:
        """The prior probability of each term that may be there, and too weak to be chosen."""
        return {}
