"""A temperature series as a problem for `pnlab.fitting`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.extract.iv.equation import supported
from pnlab.extract.iv.terms import TERMS
from pnlab.extract.ivt import laws
from pnlab.extract.ivt.joint_residual_function import SeriesReadings, SeriesRows
from pnlab.extract.ivt.laws import ABSENT, COEFFICIENTS, INDEX, IV_TERMS, SIZES
from pnlab.fitting.problem import Addition, Candidate, Fit, Model, Problem

Start = tuple[Model, Array]

_SIZE_OF = laws.LAW_TERMS | {name: TERMS[name].coefficients[0] for name in IV_TERMS}
_NEGLIGIBLE = -150.0  # ln of a trial term's size, which then leaves the other terms as they are
_IMPOSSIBLE = 1e6


@dataclass(frozen=True, eq=False)
class SeriesProblem(Problem):
    """`fitting.problem.Problem` describes the methods."""

    readings: SeriesReadings
    required: Model
    allowed: Model
    begun: Sequence[Candidate]

    strides: ClassVar = laws.STRIDES
    linear: ClassVar = frozenset[str]()
    inverted: ClassVar = np.array([kind.scale == "inverse" for kind in COEFFICIENTS.values()])

    def imposed(self, model: Iterable[str], row: Array) -> Start:
        """A start with this problem's terms, within the limits. A held XTI keeps its value."""
        terms = self.allowed.intersection(model) | self.required
        terms = terms - IV_TERMS | supported(terms & IV_TERMS)
        kept = laws.coefficient_mask(terms | {"XTI"})
        return terms, np.where(kept, np.clip(row, laws.LEAST, laws.MOST), ABSENT)

    def has(self, model: Model) -> Mask:
        return laws.coefficient_mask(model)

    def bind(self, curves: Sequence[int], models: Sequence[Model]) -> SeriesRows:
        return SeriesRows.bound(self.readings, models)

    def starts(self, curve: int) -> list[Candidate]:
        starts = ((each, *self.imposed(each.model, each.coefficients)) for each in self.begun)
        return [each._replace(model=model, coefficients=row) for each, model, row in starts]

    def alternatives(self, fit: Fit) -> list[Candidate]:
        # A knee and a resistance mimic each other, so a fit with both may be in a side valley.
        row, found = fit.coefficients.copy(), []
        row[[INDEX[name + end] for name in ("Ikf", "Rs") for end in (".y", ".x")]] = 0.0
        for share in (1.0, 0.03):
            row[INDEX["Ikf"]] = math.log(share * self.readings.row.span.max())
            found.append(fit.restart(*self.imposed(fit.model | {"knee"}, row)))
        return found

    def additions(self, fits: Sequence[Fit]) -> Iterator[Addition]:
        model, rows = fits[0].model, range(len(fits))
        for term in sorted(self.allowed - model):
            if term in TERMS and TERMS[term].needs not in {None, *model}:
                continue
            trials = [list(self._trials(fit, term)) for fit in fits]
            changes = [
                [self._change(fits[row], term, each) for each in trials[row]] for row in rows
            ]
            values = {
                INDEX[name]: np.array([[each[name] for each in own] for own in trials])
                for name in trials[0][0]
            }
            yield Addition(term, rows, np.array(changes), values)

    def _trials(self, fit: Fit, term: str) -> Iterator[dict[str, float]]:
        """The coefficients of a few shapes in which the term might show."""
        name = _SIZE_OF[term]
        if name not in SIZES:
            signs = (1.0, -1.0) if COEFFICIENTS[name].least < 0 or name == "n1" else (1.0,)
            yield from ({name: ABSENT.item(INDEX[name]) + 1e-6 * sign} for sign in signs)
        elif name == "Ikf":
            yield {name: math.log(1e4 * self.readings.row.span.max()), "Ikf.y": 0.0}
        else:
            half_gap = fit.coefficients[INDEX["Is.y"]] / fit.coefficients[INDEX["n"]] / 2
            shape = {"Igen": {"power": 0.5}, "Ipl": {"mpl": 2.0}}.get(name, {})
            for energy in {"Rs": [0.0], "Is1": [half_gap]}.get(name, [0.0, half_gap]):
                yield {name: _NEGLIGIBLE, f"{name}.y": energy, **shape}

    def _change(self, fit: Fit, term: str, trial: dict[str, float]) -> Array:
        row, name = fit.coefficients.copy(), _SIZE_OF[term]
        row[[INDEX[key] for key in trial]] = list(trial.values())
        curve = self.readings.curve(fit.model | {term}, row)
        return self.readings.derivative(curve, fit.residual, name) * _size(name, row)

    def adding(self, fit: Fit, term: str, coefficients: Array, size: float) -> Start:
        name = _SIZE_OF[term]
        growth = math.log(size + 1e-300) if name in SIZES else size - 1
        coefficients[INDEX[name]] += growth * _size(name, coefficients)
        return self.imposed(fit.model | {term}, coefficients)

    def optional(self, fit: Fit) -> dict[str, tuple[int, float]]:
        needed = self.required | {TERMS[name].needs for name in fit.model & IV_TERMS}
        names = {term: _SIZE_OF[term] for term in sorted(fit.model) if term not in needed}
        return {term: (INDEX[name], _size(name, fit.coefficients)) for term, name in names.items()}

    def without(self, fit: Fit, terms: Sequence[str], shift: Array | float) -> Start:
        row = fit.coefficients.copy()
        row[fit.free] += shift
        return self.imposed(fit.model.difference(terms), row)

    def implausibility(self, fit: Fit) -> float:
        # A second exponential that is the steeper one, or flatter than any, only bends the curve.
        n, n1 = (fit.coefficients.item(INDEX[name]) for name in ("n", "n1"))
        return _IMPOSSIBLE if "free n1" in fit.model and not 0.05 < n1 < n else 0.0


def _size(name: str, row: Array) -> float:
    """How far the coefficient is, to first order, from where its term vanishes."""
    if name in SIZES:
        return -1.0 if name == "Ikf" else 1.0
    return float(row[INDEX[name]] - ABSENT[INDEX[name]])
