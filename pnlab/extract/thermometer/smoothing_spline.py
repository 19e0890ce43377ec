"""A monotonic smoothing spline for T(V) whose smoothing penalty varies along the curve.

A silicon diode is nearly straight over 270 K and turns through its knee in 3 K, so one
smoothing parameter either rounds off the knee or follows the noise elsewhere. Here a derivative
of T(V) is taken as white noise of unknown local strength. That strength and the noise of the
readings are learnt together: each is a sum of squares over its degrees of freedom.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import qr, solve_triangular

from pnlab.core.arrays import Array
from pnlab.extract.thermometer.curve_interface import Spline

DEGREES = (4, 3, 5)  # the usual best first
_MAX_INTERVALS = 200
FEW_POINTS = 16
_MOST_NOISE = 0.005  # of the temperature, among fewer points than that
_ROUNDS, _CONVERGED = 20, 0.02  # they end sooner once -2·log(evidence) changes by less
# The local strength is averaged over this many of the curve's degrees of freedom to each side.
_BANDWIDTH = 2.5
# How much -2·log(evidence) may rise before the points rule a noise level out.
_RULED_OUT = 2.0


class CurvePoints(NamedTuple):
    """What a spline is fitted to."""

    temperature: Array
    voltage: Array
    resolution: float
    """To which the voltages were rounded [V]."""
    known: Array
    """The variance [K²] that each point has beside the noise that is learnt here."""


class _SplineSolution(NamedTuple):
    coefficients: Array
    root: Array
    """Upper triangular R, where (RᵀR)⁻¹ is the covariance of the coefficients."""
    squares: Array
    """Each row's squared residual: the points' rows, then those of the roughness."""
    freedom: Array
    """The degrees of freedom that each row's residual holds."""
    cost: float
    """-2·log(evidence)."""


@dataclass(frozen=True, eq=False)
class SplineFit:
    """A spline, and the points that it was fitted to."""

    spline: Spline
    points: CurvePoints
    variance: Array
    """Of each point [K²], then of each row of the roughness."""

    def posterior(self, voltage: Array) -> Array:
        """Standard deviation [K] of the curve, with the noise and the roughness as learnt."""
        knots, degree = self.spline.knots, self.spline.degree
        rows = _rows(self.points.voltage, knots, degree)
        root = _solve(rows, self.points.temperature, self.variance).root
        spread = solve_triangular(root, _basis(voltage, knots, degree).T, trans="T")
        return np.asarray(np.linalg.norm(spread, axis=0))

    def uncertainty(self, voltage: Array) -> Array:
        """The `posterior` [K] with as much noise as the points do not rule out.

        A spline can follow few points exactly, which does not show that they have no noise.
        """
        kelvin, volts, *_ = self.points
        rows, count = _rows(volts, self.spline.knots, self.spline.degree), len(volts)
        most, slope = (
            _solve(rows, kelvin, self.variance).cost + _RULED_OUT,
            self.spline.slope(volts),
        )
        spreads = []
        for shape in (np.ones(count), (slope / np.abs(slope).max()) ** 2):  # in kelvin, in volts
            allowed = self.variance
            for extra in np.min(self.variance[:count] / shape) / 8 * 1.5 ** np.arange(80):
                noise = np.minimum(self.variance[:count] + extra * shape, _noise_ceiling(kelvin))
                if _solve(rows, kelvin, trial := np.append(noise, allowed[count:])).cost > most:
                    break
                allowed = trial
            spreads.append(replace(self, variance=allowed).posterior(voltage))
        return np.asarray(np.max(spreads, axis=0))


def smooth(points: CurvePoints, degree: int = DEGREES[0]) -> SplineFit:
    """The spline through the points. It takes `degree` - 1; with fewer, the degree is lowered."""
    temperature, voltage, *_ = points
    degree = min(degree, len(np.unique(voltage)) + 1)
    knots = _knots(voltage, degree)
    variance, solution, _ = learn_variances(points, np.empty((0, len(voltage))), degree)
    coefficients, count = solution.coefficients, len(voltage)
    if np.any(np.diff(coefficients) >= 0):
        rows = _rows(voltage, knots, degree)
        least = _least_slope(temperature, voltage) * _widths(knots, degree)
        allowed = np.sum(solution.squares[:count] / variance[:count]) + count
        flexible = variance.copy()
        for _ in range(_ROUNDS):
            coefficients = _falling(solution.coefficients, solution.root, least)
            misses = (temperature - rows[:count] @ coefficients) ** 2 / variance[:count]
            if misses.sum() < allowed:
                break
            # Too stiff to be monotonic and fit the points: lower the penalty near them.
            missed = np.abs(rows[:count][misses > 0.1 * misses.max()]).sum(axis=0)
            near = np.abs(rows[count:]) @ missed > 0
            bends = (rows[count:] @ coefficients) ** 2
            flexible[count:] = np.maximum(np.where(near, 10, 1) * flexible[count:], bends)
            solution = _solve(rows, temperature, flexible)
        # The uncertainty grows only as far as the curve did bend.
        variance[count:] = np.maximum(variance[count:], (rows[count:] @ coefficients) ** 2)
    return SplineFit(Spline(knots, coefficients, degree), points, variance)


def learn_variances(
    points: CurvePoints, shapes: Array, degree: int = DEGREES[0]
) -> tuple[Array, _SplineSolution, Array]:
    """The variance of each row, the solution under it, and the variance for each of `shapes`.

    Each row of `shapes` is a further source of noise among the points.
    """
    temperature, voltage, resolution, known = points
    knots = _knots(voltage, degree)
    rows = _rows(voltage, knots, degree)
    slopes = _basis(voltage, knots[1:-1], degree - 1) @ _differentiate(knots, degree)
    count, kelvins, volts = len(voltage), np.ptp(temperature), np.ptp(voltage)

    # The variances of a voltage reading and of a temperature reading. They start high, and the
    # spline stiff: from a flexible start it converges to a fit of the noise.
    floor = np.array([max(resolution**2 / 12, (1e-8 * volts) ** 2), (1e-8 * kelvins) ** 2])
    noise = np.maximum(floor, (3e-3 * np.array([volts, kelvins])) ** 2)
    floor, noise = (np.pad(each, (0, len(shapes)), "edge") for each in (floor, noise))
    strength = np.full(len(rows) - count, kelvins**2 * 3.0 ** (2 * degree - 3))
    slope, previous = np.full(count, kelvins / volts), np.inf
    for _ in range(_ROUNDS):
        parts = np.vstack([slope**2, np.ones(count), shapes]) * noise[:, None]
        of_points = np.minimum(parts.sum(axis=0), _noise_ceiling(temperature)) + known
        variance = np.concatenate([of_points, strength])
        found = _solve(rows, temperature, variance)
        if abs(found.cost - previous) < _CONVERGED:
            break
        share, previous = parts / (parts.sum(axis=0) + known), found.cost
        misfit = share @ (found.squares / variance)[:count]
        noise = np.maximum(noise * misfit / (share @ found.freedom[:count]), floor)
        strength = _local_variance(found.squares[count:], found.freedom[count:])
        strength = np.maximum(strength, (1e-7 * kelvins) ** 2)
        slope = np.maximum(np.abs(slopes @ found.coefficients), 1e-3 * kelvins / volts)
    return variance, found, noise[2:]


def _noise_ceiling(temperature: Array) -> Array:
    """The largest variance [K²] allowed. With few points the knee could be fitted as noise."""
    return (_MOST_NOISE * temperature) ** 2 * (1 if len(temperature) < FEW_POINTS else np.inf)


def _solve(rows: Array, temperature: Array, variance: Array) -> _SplineSolution:
    target, sigma = np.pad(temperature, (0, len(rows) - len(temperature))), np.sqrt(variance)
    q, root = qr(rows / sigma[:, None], mode="economic", check_finite=False)
    coefficients = solve_triangular(root, (target / sigma) @ q)
    squares = (target - rows @ coefficients) ** 2
    freedom = np.maximum(1 - np.einsum("ij,ij->i", q, q), 1e-9)
    cost = np.sum(squares / variance + np.log(variance)) + np.log(np.diag(root) ** 2).sum()
    return _SplineSolution(coefficients, np.asarray(root, float), squares, freedom, float(cost))


def _rows(voltage: Array, knots: Array, degree: int) -> Array:
    return np.vstack([_basis(voltage, knots, degree), _roughness(knots, degree)])


def _knots(voltage: Array, degree: int) -> Array:
    """At the points and between them, so that the spline can also bend between points."""
    ordered = np.unique(voltage)
    parts = max(2, 24 // len(ordered))
    places = np.linspace(0, len(ordered) - 1, min(parts * (len(ordered) - 1), _MAX_INTERVALS) + 1)
    closest = np.ptp(ordered) / 5000
    inner = [ordered[0]]
    for knot in np.interp(places, np.arange(len(ordered)), ordered):
        if knot - inner[-1] > closest and ordered[-1] - knot > closest:
            inner.append(knot)
    return np.concatenate([[ordered[0]] * degree, inner, [ordered[-1]] * (degree + 1)])


def _basis(voltage: Array, knots: Array, degree: int) -> Array:
    return np.asarray(BSpline.design_matrix(voltage, knots, degree, extrapolate=True).toarray())


def _widths(knots: Array, degree: int) -> Array:
    """The steps in V over which neighbouring coefficients differ."""
    return (knots[degree + 1 : -1] - knots[1 : -degree - 1]) / degree


def _differentiate(knots: Array, degree: int) -> Array:
    """The matrix from a spline's coefficients to those of its derivative."""
    return np.diff(np.eye(len(knots) - degree - 1), axis=0) / _widths(knots, degree)[:, None]


def _roughness(knots: Array, degree: int) -> Array:
    """Rows whose squares sum to ∫(derivative of order degree - 1)², with V scaled to 0...1."""
    knots = (knots - knots[0]) / np.ptp(knots)
    rows = np.eye(len(knots) - degree - 1)
    for remaining in range(degree, 1, -1):
        widths = _widths(knots, remaining)
        rows, knots = np.diff(rows, axis=0) / widths[:, None], knots[1:-1]
    return np.asarray(rows * np.sqrt(widths)[:, None])


def _local_variance(squares: Array, freedom: Array) -> Array:
    place = np.cumsum(freedom) - freedom / 2
    nearness = np.maximum(1 - np.abs(place[:, None] - place) / _BANDWIDTH, 0) ** 2
    return np.asarray(nearness @ squares / (nearness @ freedom))


def _least_slope(temperature: Array, voltage: Array) -> float:
    """A floor [K/V] well under any slope that the points show."""
    rises, falls = np.diff(np.sort(temperature)), np.diff(np.sort(voltage))
    apart = (rises > 0) & (falls > 0)
    return float(np.min(rises[apart] / falls[apart], initial=rises.sum() / falls.sum()) / 4)


def _falling(coefficients: Array, root: Array, least_drops: Array) -> Array:
    """The nearest coefficients that fall at every step, which makes the spline fall everywhere."""
    from scipy.optimize import nnls

    # Each coefficient is the last, coldest one plus the drops that lie between.
    least = np.append(least_drops, 0.0)
    summed = np.triu(np.ones((len(least), len(least))))
    design = root @ summed
    scale = np.linalg.norm(design, axis=0)
    extra = nnls(design / scale, root @ coefficients - design @ least, maxiter=50 * len(least))[0]
    return np.asarray(summed @ (least + extra / scale))
