"""T(V) as Chebyshev series in ranges, the form that sensor makers publish."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.polynomial import chebyshev as cheb

from pnlab.core.arrays import Array

MAX_ORDER = 14
_MAX_RANGES = 5
_CANDIDATE_JOINS = 24
_FEWEST_POINTS = 4
# Each series is also fitted to this many points past its joins, which steadies its ends.
_OVERLAP = 1
# A further range must lower the squared error by this factor.
_RANGE_PENALTY = 1.3


@dataclass(frozen=True, eq=False)
class ChebyshevSeries:
    """T = Σ cₖ·cos(k·arccos x) for V in `limits`, where x runs from -1 to 1 over `domain`."""

    limits: tuple[float, float]
    domain: tuple[float, float]
    coefficients: Array

    def polynomial(self) -> cheb.Chebyshev:
        return cheb.Chebyshev(self.coefficients, domain=self.domain)


@dataclass(frozen=True, eq=False)
class Chebyshev:
    """T(V) [K] as one series for each range of voltage."""

    ranges: tuple[ChebyshevSeries, ...]
    """In order of rising voltage."""

    def temperature(self, voltage: Array) -> Array:
        return self._derivative(voltage, 0)

    def slope(self, voltage: Array) -> Array:
        return self._derivative(voltage, 1)

    def _derivative(self, voltage: Array, order: int) -> Array:
        number = np.searchsorted([series.limits[1] for series in self.ranges[:-1]], voltage)
        values = np.empty(np.shape(voltage))
        for at, series in enumerate(self.ranges):
            values[number == at] = series.polynomial().deriv(order)(voltage[number == at])
        return values


def fit_chebyshev(temperature: Array, voltage: Array, order: int | None = None) -> Chebyshev | None:
    """The ranges and orders with the least leave-one-out error; None if none is monotonic."""
    rising = np.argsort(voltage)
    t, v = temperature[rising], voltage[rising]
    last = len(v) - 1
    joins = np.unique(np.linspace(0, last, _CANDIDATE_JOINS + 1).round().astype(int)).tolist()
    fits = {
        (first, end): fit
        for first, end in combinations(joins, 2)
        if (end - first >= _FEWEST_POINTS - 1 or end - first == last) and v[end] > v[first]
        if (fit := _best_series(t, v, first, end, order))
    }
    # For each number of ranges, the cheapest way from the first point to each join.
    ways: dict[int, tuple[float, tuple[ChebyshevSeries, ...]]] = {0: (0.0, ())}
    complete = []
    for count in range(_MAX_RANGES):
        longer: dict[int, tuple[float, tuple[ChebyshevSeries, ...]]] = {}
        for (first, end), (error, series) in fits.items():
            if first in ways and ways[first][0] + error < longer.get(end, (np.inf,))[0]:
                longer[end] = ways[first][0] + error, (*ways[first][1], series)
        ways = longer
        if last in ways:
            complete.append((ways[last][0] * _RANGE_PENALTY**count, ways[last][1]))
    curves = (_joined(ranges) for _, ranges in sorted(complete, key=lambda way: way[0]))
    fine = np.interp(np.linspace(0, last, 20 * last), np.arange(len(v)), v)
    sound = (c for c in curves if np.all(c.slope(fine) < 0) and c.temperature(v[-1:])[0] > 0)
    return next(sound, None)


def _best_series(
    t: Array, v: Array, first: int, last: int, order: int | None
) -> tuple[float, ChebyshevSeries] | None:
    """The summed squared leave-one-out error over points `first` to `last`, and its series."""
    fitted = np.arange(max(first - _OVERLAP, 0), min(last + _OVERLAP, len(v) - 1) + 1)
    distinct = len(np.unique(v[fitted]))
    top = order or min(MAX_ORDER, max(distinct - 2, 1))
    if top >= distinct - (len(fitted) < len(v)):
        return None
    domain = float(v[fitted[0]]), float(v[fitted[-1]])
    x = 2 * (v[fitted] - domain[0]) / (domain[1] - domain[0]) - 1
    # One factorisation serves every order: column k of each array is for order k.
    q, r = np.linalg.qr(_polynomials(x, top))
    weights = q.T @ t[fitted]
    spare = np.maximum(1 - np.cumsum(q**2, axis=1), 1e-12)
    # Leaving out an end of the data would score extrapolation, so there the residual counts.
    spare[(fitted == 0) | (fitted == len(v) - 1)] = 1
    errors = (t[fitted, None] - np.cumsum(q * weights, axis=1)) / spare
    scored = (fitted >= first) & ((fitted < last) | (last == len(v) - 1))
    scores = np.sum(errors[scored] ** 2, axis=0) + len(fitted) * (1e-9 * np.arange(top + 1)) ** 2
    coefficients = np.cumsum(np.linalg.inv(r) * weights, axis=1)
    inside = np.linspace(x[fitted == first][0], x[fitted == last][0], 100)
    falls = np.all(np.diff(_polynomials(inside, top) @ coefficients, axis=0) < 0, axis=0)
    allowed = [k for k in range(order or 1, top + 1) if falls[k]]
    if not allowed:
        return None
    best = min(allowed, key=lambda k: scores[k])
    limits = float(v[first]), float(v[last])
    return float(scores[best]), ChebyshevSeries(limits, domain, coefficients[: best + 1, best])


def _polynomials(x: Array, top: int) -> Array:
    """A column for each order. NumPy's recurrence would take a third of the search's time."""
    return np.asarray(np.cos(np.arccos(x)[:, None] * np.arange(top + 1)))


def _joined(ranges: tuple[ChebyshevSeries, ...]) -> Chebyshev:
    """Each series tilted to meet its neighbours halfway: a step would break monotonicity."""
    ends = np.array([series.polynomial()(np.array(series.limits)) for series in ranges])
    steps, joined = (ends[1:, 0] - ends[:-1, 1]) / 2, []
    for series, below, above in zip(ranges, [0.0, *steps], [*steps, 0.0], strict=True):
        tilt = cheb.Chebyshev.fit(series.limits, [-below, above], 1, domain=series.domain)
        summed = np.asarray(cheb.chebadd(series.coefficients, tilt.coef), dtype=float)
        joined.append(replace(series, coefficients=summed))
    return Chebyshev(tuple(joined))
