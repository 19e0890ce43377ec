"""A C-V sweep as a problem for `pnlab.fitting`: its residuals, noise, limits, starts and prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pnlab.core.arrays import MAD_TO_SIGMA, Array, Mask
from pnlab.extract.cv import laws
from pnlab.extract.cv.laws import LOG_K, LOG_RATIO, STRAY, V0, CvLaw, M
from pnlab.extract.cv.readings import CvCurve
from pnlab.extract.cv.sample import CvSample
from pnlab.fitting.averaging import occam
from pnlab.fitting.noise import median, rough_part
from pnlab.fitting.problem import Candidate, Evaluation, Family, Fit, Index, Limits, Model, Rows

FINEST_NOISE = 3e-5
"""Relative. The laws themselves are no better, so cleaner readings tell nothing more."""
_SMALLEST_MISFIT = 3e-4
"""Relative rms. A law that misses by less holds, even if its residuals are not random."""
_LARGEST_HIDDEN_MISFIT = 6e-3
_USUAL_STRAY = 0.08, 0.12  # of the smallest capacitance: the centre and width of its prior
_SPILL_OVER_ODDS = 2.0  # against a line that is quite straight
_MOST_NEGATIVE_STRAY = -0.2  # of the same: the error of an open correction
_NOT_IDEAL = 9.0  # -2 ln(prior odds) of a power law or a slope, against an ideal junction
_NOT_AS_TOLD = 14.0  # the same, of no spill-over where the given NA calls for it


@dataclass(frozen=True, eq=False)
class CvProblem(Family, Rows):
    """One sweep, whose first k readings are "curve number k". `bind` makes it the `Rows` too.

    Residuals are in ln C. The noise is a part of C, a floor in farads, and that of the bias.
    """

    curve: CvCurve
    sample: CvSample
    smallest: float
    """The smallest capacitance [F] of the whole sweep, which no stray can exceed."""
    knows_ratio: bool = False
    ratios: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Terms that confine ln(heavier doping/lighter), each to one of some equal ranges."""
    counts: Index = field(default_factory=lambda: np.zeros(0, np.intp))
    models: Sequence[Model] = ()

    columns = np.arange(5)

    def law(self, fit: Fit) -> CvLaw:
        return CvLaw(fit.model, fit.coefficients, self.sample)

    def implausibility(self, fit: Fit) -> float:
        """-2 ln(prior probability), with Occam's factor for each optional coefficient."""
        model, total = fit.model, 0.0
        if "stray" in model:
            centre, width = (share * self.smallest for share in _USUAL_STRAY)
            given = LOG_RATIO if "spill-over" in model else None
            total += occam(fit, STRAY, _cauchy(fit.coefficients[STRAY] - centre, width), given)
        if "power" in model:
            total += _NOT_IDEAL + occam(fit, M, _cauchy(fit.coefficients[M] - 0.5, 0.3))
        if "spill-over" in model:
            total += occam(fit, LOG_RATIO, 1 / np.ptp(self._ratio_range(model)))
            total -= 2 * np.log(_SPILL_OVER_ODDS / len(self.ratios))
        straight = self.knows_ratio and model - {"stray", "slope"} == {"abrupt"}
        return float(total + _NOT_AS_TOLD * straight + _NOT_IDEAL * ("slope" in model))

    def holds(self, fit: Fit) -> bool:
        """Whether the law follows the readings within their noise."""
        residual = fit.residual[fit.inlier]
        square = np.mean(residual**2)
        # Among few readings, a large misfit at one end can pass for noise.
        random = fit.random and square < max(_LARGEST_HIDDEN_MISFIT, 2.5 * roughness(residual)) ** 2
        return bool(random or square < _SMALLEST_MISFIT**2 + 1.5 * self.curve.rounding.mean())

    def start(self, model: Model, count: int) -> Candidate:
        """For the first `count` readings: the best of a grid of V0 and m, which leave C linear."""
        curve, given = self.curve[: count : count // 200 + 1], self.sample.stray
        top, span, stray = curve.voltage.max(), np.ptp(curve.voltage), "stray" in model
        intercepts = top + np.geomspace(0.01, max(30 * span, 3.0), 40)
        tried = [0.1, 0.2, 1 / 3, 0.5, 0.75, 1, 1.5, 2.5]
        exponents = np.array(tried if "power" in model else [laws.EXPONENTS[laws.kind_of(model)]])
        shape = (intercepts[:, None] - curve.voltage) ** -exponents[:, None, None]
        weight = curve.capacitance**-2 / np.sum(curve.capacitance**-2)
        level, mean = shape @ weight * stray, curve.capacitance @ weight * stray
        shape, target = shape - level[..., None], curve.capacitance - (given or mean)
        norm = np.maximum(shape**2 @ weight, 1e-300)
        factor = np.maximum(shape @ (weight * target) / norm, 1e-30)
        offset = mean - factor * level
        possible = (offset >= _MOST_NEGATIVE_STRAY * self.smallest) & (offset < self.smallest)
        best = np.unravel_index(np.argmax(factor**2 * norm * possible), factor.shape)
        found = given or offset[best] * possible[best]
        row = np.array([np.log(factor[best]), intercepts[best[1]], found, exponents[best[0]], 0.0])
        noise, inlier = np.array([1e-6, 1e-7, 1e-8]), np.arange(len(self.curve)) < count
        return Candidate.first(count, model, row, noise, np.zeros(1), inlier)

    def extended(self, fit: Fit, *terms: str) -> Candidate:
        """A start from `fit`, with these terms too."""
        model, row = fit.model.union(terms), fit.coefficients.copy()
        if "spill-over" in terms:
            row[LOG_RATIO] = np.mean(self._ratio_range(model))
            row[V0] += self.sample.thermal * max(row[LOG_RATIO] - 3, 0.0)
        return fit.restart(model, row)

    def _ratio_range(self, model: Model) -> tuple[float, float]:
        return next((self.ratios[term] for term in model if term in self.ratios), (0.0, 0.0))

    def bind(self, curves: Sequence[int], models: Sequence[Model]) -> "CvProblem":
        return replace(self, counts=np.array(curves), models=models)

    def subset(self, rows: Index) -> "CvProblem":
        return self.bind(self.counts[rows].tolist(), [self.models[row] for row in rows])

    @cached_property
    def limits(self) -> Limits:
        rows, smallest, top = len(self.models), self.smallest, self.curve.voltage.item(0)
        least = np.tile([-200.0, top + 1e-3, _MOST_NEGATIVE_STRAY * smallest, 0.02, 0], (rows, 1))
        most = np.tile([200.0, top + 1e4, 0.995 * smallest, laws.STEEPEST, 0], (rows, 1))
        stride = np.tile([5.0, 10 + np.ptp(self.curve.voltage), smallest, 1.0, 1.0], (rows, 1))
        free = np.zeros((rows, 5), bool)
        for row, model in enumerate(self.models):
            free[row, [LOG_K, V0, *(laws.FREED[term] for term in model & laws.FREED.keys())]] = True
            low, high = least[row, LOG_RATIO], most[row, LOG_RATIO] = self._ratio_range(model)
            stride[row, LOG_RATIO] = max(high - low, 0.1) / 12**0.5
        return Limits(free, least, most, stride, np.zeros_like(free))

    @cached_property
    def usable(self) -> Mask:
        return np.arange(len(self.curve)) < self.counts[:, None]

    @property
    def position(self) -> Array:
        voltage, depth = self.curve.voltage, np.maximum.accumulate(-np.log(self.curve.capacitance))
        along = (depth - depth[0]) / (np.ptp(depth) + 1e-9)
        along += (voltage[0] - voltage) / np.ptp(voltage)
        return np.where(self.usable, along / (along[self.counts - 1, None] + 1e-9), np.inf)

    @property
    def least_noise(self) -> Array:
        return np.full((len(self.models), 3), 1e-14)

    @property
    def tolerance(self) -> Array:
        return np.full((len(self.models), 1), _SMALLEST_MISFIT**2)

    def evaluate(self, coefficients: Array, near: Array) -> Evaluation:
        curve, forms = self.curve, np.array([model & laws.BENDS for model in self.models])
        fitted, jacobian = np.empty(self.usable.shape), np.empty((*coefficients.shape, len(curve)))
        for form in set(forms):
            law = CvLaw(form, coefficients[rows := forms == form], self.sample)
            fitted[rows], jacobian[rows] = law.linearised(curve.voltage)
        jacobian *= self.limits.free[..., None]
        floor = (curve.capacitance.min() / curve.capacitance) ** 2
        shapes = np.stack(np.broadcast_arrays(1.0, floor, jacobian[:, V0] ** 2), axis=1)
        return Evaluation(np.log(curve.capacitance) - fitted, jacobian, shapes)

    def noise_shapes(self, at: Evaluation) -> tuple[Array, Array]:
        return np.broadcast_to(self.curve.rounding + FINEST_NOISE**2, at.residual.shape), at.shapes

    def misfit_shapes(self, at: Evaluation) -> Array:
        return at.shapes[:, :1]


def roughness(values: Array) -> float:
    """The standard deviation of the noise on a smooth curve."""
    return MAD_TO_SIGMA * median(np.abs(rough_part(values[None])[0]))


def _cauchy(offset: float, width: float) -> float:
    return width / np.pi / (width**2 + offset**2)
