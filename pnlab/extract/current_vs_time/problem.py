"""A straight line and up to two decaying exponentials, as a problem for `pnlab.fitting`.

    y = level + drift·(x − 1/2) + a1·exp(−x/tau1) + a2·exp(−x/tau2)

x is the time, from 0 at the first reading to 1 at the last. y is the current, scaled to about 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.fitting.linear_model import fit_linear
from pnlab.fitting.problem import Candidate, Evaluation, Family, Fit, Index, Limits, Model, Rows

LEVEL, DRIFT = 0, 1
DECAYS = {"settling": (2, 3), "second settling": (4, 5)}
"""The places of each one's amplitude and ln(tau)."""
_TERMS = {"level": (LEVEL,), "drift": (DRIFT,), **DECAYS}
_STRIDES = np.array([math.inf, math.inf, math.inf, 1.0, math.inf, 1.0])
SLOWEST = 3.0  # times the log's length: a slower decay is a straight line
_READINGS_PER_COEFFICIENT = 4  # with fewer, a decay would be fitted to the noise
_LEAST_NOISE = 1e-9  # of the current: no meter has more digits
_CLEAR_OF_WANDER = 12.0  # in deviance: a decay fitted to a random walk gains this once in 25 logs
_TRIED_TAUS, _SOME = 14, 300


def curve(coefficients: Array, x: Array) -> Array:
    """y for one row of coefficients."""
    y: Array = coefficients[LEVEL] + coefficients[DRIFT] * (x - 0.5)
    for size, log_tau in DECAYS.values():
        if coefficients[size]:
            y = y + coefficients[size] * np.exp(np.minimum(-x / np.exp(coefficients[log_tau]), 50))
    return y


@dataclass(frozen=True)
class Transient(Family, Rows):
    """One log, in order of time. Once bound to `models`, it is also their `Rows`."""

    x: Array
    y: Array
    models: tuple[Model, ...] = ()

    columns = np.arange(len(_STRIDES))
    inverted = np.zeros(len(_STRIDES), bool)

    @cached_property
    def log_taus(self) -> tuple[float, float]:
        """The least and the most. A decay that is over by the third reading is an outlier."""
        return math.log(max(float(self.x[2]), 1e-9) / 4), math.log(SLOWEST)

    def has(self, model: Model) -> Mask:
        return np.isin(self.columns, [place for term in model for place in _TERMS[term]])

    def bind(self, curves: Sequence[int], models: Sequence[Model]) -> "Transient":
        return replace(self, models=tuple(models))

    def subset(self, rows: Index) -> "Transient":
        return replace(self, models=tuple(self.models[row] for row in rows))

    def starts(self) -> list[Candidate]:
        """Every model, each from the best of a grid of time constants."""
        models = [frozenset({"level", "drift"})]
        for decays in (("settling",), tuple(DECAYS)):
            models += [frozenset({"level", *drift, *decays}) for drift in ((), ("drift",))]
        room = len(self.x) / _READINGS_PER_COEFFICIENT
        return [self._start(m) for m in models if "settling" not in m or self.has(m).sum() <= room]

    def _start(self, model: Model) -> Candidate:
        decays = [places for term, places in DECAYS.items() if term in model]
        # Enough readings to show a fast decay and a slow one.
        some = np.r_[: min(len(self.x), _SOME), np.linspace(0, len(self.x) - 1, _SOME).astype(int)]
        x, y = self.x[np.unique(some)], self.y[np.unique(some)]
        line = [np.ones_like(x), (x - 0.5) * ("drift" in model)]
        tried = []
        for log_taus in combinations(np.linspace(*self.log_taus, _TRIED_TAUS), len(decays)):
            basis = np.array([*line, *(np.exp(-x / math.exp(each)) for each in log_taus)]).T
            sizes = np.linalg.lstsq(basis, y)[0]
            row = np.zeros(len(_STRIDES))
            row[:2] = sizes[:2]
            # The slowest first, so that its places mean the same in every model.
            for places, size, log_tau in zip(decays, sizes[:1:-1], log_taus[::-1], strict=True):
                row[list(places)] = size, log_tau
            tried.append((float(np.mean((y - basis @ sizes) ** 2)), row))
        variance, row = min(tried, key=lambda each: each[0])
        noise = np.full(2, variance / 2 + _LEAST_NOISE**2)
        return Candidate.first(0, model, row, noise, np.zeros(1), np.ones(len(self.x), bool))

    @cached_property
    def limits(self) -> Limits:
        free = np.array([self.has(model) for model in self.models])
        least, most = np.full(free.shape, -math.inf), np.full(free.shape, math.inf)
        for _, log_tau in DECAYS.values():
            least[:, log_tau], most[:, log_tau] = self.log_taus
        return Limits(free, least, most, np.tile(_STRIDES, (len(free), 1)), np.zeros_like(free))

    def evaluate(self, coefficients: Array, near: Array) -> Evaluation:
        jacobian = np.empty((*coefficients.shape, len(self.x)))
        jacobian[:, LEVEL], jacobian[:, DRIFT] = 1.0, self.x - 0.5
        for size, log_tau in DECAYS.values():
            elapsed = self.x / np.exp(coefficients[:, log_tau, None])
            jacobian[:, size] = np.exp(-elapsed)
            jacobian[:, log_tau] = coefficients[:, size, None] * jacobian[:, size] * elapsed
        fitted = np.array([curve(row, self.x) for row in coefficients])
        return Evaluation(self.y - fitted, jacobian * self.limits.free[:, :, None], fitted[:, None])

    def noise_shapes(self, at: Evaluation) -> tuple[Array, Array]:
        """A constant noise, and one in proportion to the current."""
        return np.zeros_like(at.residual), np.hstack([np.ones_like(at.shapes), at.shapes**2])

    def misfit_shapes(self, at: Evaluation) -> Array:
        return np.ones_like(at.shapes)

    @property
    def usable(self) -> Mask:
        return np.ones((len(self.models), len(self.x)), bool)

    @property
    def position(self) -> Array:
        return np.tile(self.x, (len(self.models), 1))

    @cached_property
    def least_noise(self) -> Array:
        """Where most readings repeat an earlier one, the meter's last digit is the least noise."""
        levels = np.unique(self.y)
        digit = np.diff(levels).min() if 1 < len(levels) < len(self.y) / 2 else 0.0
        return np.tile([digit**2 / 12 + _LEAST_NOISE**2, _LEAST_NOISE**2], (len(self.models), 1))

    @property
    def tolerance(self) -> Array:
        return np.zeros((len(self.models), 1))

    def implausibility(self, fit: Fit) -> float:
        """A decay is a part of the wander unless it also gains much beside a random walk."""
        decays = {term: self._shapes(fit, term) for term in fit.model & DECAYS.keys()}
        residual, drift = fit.residual * fit.inlier, self.x[None][: "drift" in fit.model]
        for term, (decay, _) in decays.items():
            others = np.vstack([drift, *(each for name, each in decays.items() if name != term)])
            beside = _deviance_beside_walk(residual, np.vstack([others, decays[term]]))
            without = _deviance_beside_walk(residual + decay, others)
            if not len(drift):  # a line may stand in for it, and has half as many coefficients
                sloping = _deviance_beside_walk(residual + decay, np.vstack([others, self.x]))
                without = min(without, sloping + _CLEAR_OF_WANDER / 2)
            if without - beside < _CLEAR_OF_WANDER:
                return math.inf
        return 0.0

    def _shapes(self, fit: Fit, term: str) -> Array:
        """The decay, and its derivative by ln(tau)."""
        size, log_tau = fit.coefficients[list(DECAYS[term])]
        elapsed = self.x / math.exp(log_tau)
        shapes: Array = size * np.exp(-elapsed) * np.array([np.ones_like(elapsed), elapsed])
        return shapes

    def unseen(self, fit: Fit) -> dict[str, float]:
        return {}


def _deviance_beside_walk(values: Array, shapes: Array) -> float:
    """That of `values` less the best sum of the rows `shapes`, as white noise plus a random walk.

    A cosine transform makes such errors independent.
    """
    from scipy.fft import dct

    # The first term is the mean, of which a random walk says nothing.
    spectrum, basis = dct(values, norm="ortho")[1:], dct(shapes, norm="ortho")[:, 1:]
    walk = (2 * np.sin(np.arange(1, len(values)) * np.pi / 2 / len(values))) ** -2
    sources = np.full(2, np.mean(spectrum**2 / walk) + 1e-30)
    return fit_linear(spectrum, basis, np.array([walk**0, walk]), 0 * walk, sources).deviance
