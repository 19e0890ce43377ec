"""The lag of the diode behind the reference, as a first-order time constant.

The diode's temperature follows τ·dTd/dt = Tref − Td. Readings of nearly one voltage have one Td,
so τ is the value that makes the corrected reference independent of the rate among them. The rate
is taken from the diode's neighbouring readings (an instrumental variable): it shares no noise
with the residual, and so the filter's smoothing of the reference does not bias τ.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solve_banded
from scipy.ndimage import median_filter, uniform_filter1d

from pnlab.core.arrays import Array
from pnlab.extract.thermometer.reading_noise import BLOCK
from pnlab.fitting.noise import LARGEST_SIGMAS
from pnlab.fitting.problem import Index
from pnlab.fitting.selection import PENALTY

_GROUP, _MOST_GROUPS = 16, 120  # readings in a group at least, to spare a cubic's four terms
_STRETCHES = 6  # ranges of temperature that may each have a time constant of their own
_ROUNDS = 8
# Over the range of voltage: a grid too coarse to resolve a dwell, and cells that each hold one.
_GRID, _CELLS = 200, 1000
_DENSEST = 2.0  # times the usual number of readings in a cell
_GOLDEN = 0.6180339887  # its multiples spread evenly, whatever period the log has
_RATE_NOISE, _WIDEST_WINDOW = 0.15, 0.02  # as shares of the rate, and of the log
_FEWEST_READINGS = 8
_LEAST_CONTRAST = 0.05  # of the rate. A smooth ramp in one direction has less
_IDENTIFIED = 4.0  # standard deviations by which the two sensors' rates must agree
_START = 6.0  # time constants after which the state at the first reading no longer matters
_CORNER = 5.0  # times the usual bend between two readings, which is noise
_GAP_POINTS = 41  # over which the gap between heating and cooling is averaged
_TURN = 0.1  # of the range. A smaller return is no change of direction
_MOST_RESTARTS = 0.1  # of a clock's steps. With more, the rows are not in the order taken
_PAUSE = 10.0  # times the usual interval between readings
UNKNOWN_LAG = 30.0
"""s. The standard uncertainty of a lag that a ramp cannot show. Twice it covers a slow mount."""
_log = logging.getLogger(__name__)

_Model = Callable[[float], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class ThermalLag:
    """The time constant of the diode behind the reference, and what it does to each reading."""

    constant: float
    """In the unit of the time. With no time, half the gap between heating and cooling [K]."""
    stderr: float
    significant: bool
    extremes: tuple[float, float] | None
    """The least and the largest constant, if it changes with temperature."""
    shift: Array
    """For each reading, the reference's temperature less the diode's [K]."""
    error: Array
    """What one standard error of the constant adds to `shift`."""
    model_error: Array
    """The same for the state at the first reading, and for corners between two readings."""


def find_lag(time: Array | None, temperature: Array, voltage: Array) -> ThermalLag | None:
    """The lag, or None unless some temperatures were passed at different rates.

    With no `time`, the lag is taken to be equal and opposite in heating and cooling.
    """
    count = len(voltage)
    if count < _FEWEST_READINGS:
        return None
    model: _Model
    if time is None:
        rate, step = directions(temperature), 0.01
        model = lambda constant: (constant * rate, np.zeros(count))  # noqa: E731
    else:
        rate, window = ramp_rate(time, _rough_temperature(temperature, voltage))
        step = window / 8
        model = partial(_first_order, time, temperature, voltage)
    groups = _VoltageGroups(voltage)
    contrast = groups.detrended(rate)
    if np.linalg.norm(contrast) <= _LEAST_CONTRAST * np.linalg.norm(rate):
        return None

    constant = 0.0
    least = (1e-7 * np.ptp(temperature)) ** 2
    for attempt in range(_ROUNDS):
        shift, model_error = model(constant)
        per_unit = (model(constant + step)[0] - shift) / step
        residual, response = groups.detrended(temperature - shift), groups.detrended(per_unit)
        variance = np.mean(residual**2, axis=1) + least
        # The weights leave out what any lag would explain. A group that is quiet by chance, or in
        # a dwell, must not outweigh the others.
        scatter = np.mean(_unexplained(residual, contrast) ** 2, axis=1) + least
        weight = 1 / (scatter + np.median(scatter) / 2)
        score, slope = (weight * np.vecdot(contrast, each) for each in (residual, response))
        steady = np.linalg.norm(response) <= _LEAST_CONTRAST * np.linalg.norm(per_unit)
        if steady or slope.sum() <= 0 or not (attempt or _identified(contrast, response, weight)):
            return None
        change = float(score.sum() / slope.sum())
        # Noise is correlated within a group, so the groups' own scatter is added.
        white = weight**2 * variance * np.vecdot(contrast, contrast) * groups.correction
        spread = _variance(score - change * slope, white, slope)
        constant, shift = constant + change, shift + change * per_unit
        if abs(change) < 0.1 * spread**0.5:
            break
        step = min(step, max(abs(constant) / 10, spread**0.5))

    stderr, extremes = spread**0.5, None
    significant = constant**2 > PENALTY * spread
    error: Array | float = stderr
    if local := _by_stretch(groups.means(temperature), score - change * slope, white, slope):
        centres, excess, errors = local
        extremes, significant = (constant + excess.min(), constant + excess.max()), True
        shift = shift + per_unit * np.interp(temperature, centres, excess)
        error = np.interp(temperature, centres, errors)
    elif not significant:
        shift, error = np.zeros(count), float(np.hypot(constant, stderr))
    _log.info("the lag is %.4g ± %.2g; by temperature, %s", constant, stderr, extremes)
    return ThermalLag(
        constant, stderr, significant, extremes, shift, error * per_unit, significant * model_error
    )


def time_order(time: Array) -> tuple[Index, Array]:
    """The readings in the order taken, and a time for each that always rises.

    A clock that is set back or restarted goes on from where it was. Equal stamps are spread out.
    """
    order, known = np.arange(len(time)), np.flatnonzero(np.isfinite(time))
    time = np.interp(order, known, time[known])
    if np.sum(np.diff(time) < 0) > _MOST_RESTARTS * np.count_nonzero(np.diff(time)):
        order = np.argsort(time, kind="stable")
    steps = np.diff(time[order])
    clock = np.append(0.0, np.cumsum(np.where(steps < 0, np.median(steps[steps > 0]), steps)))
    ticks = np.flatnonzero(np.diff(clock, prepend=-1.0))
    beyond = clock[-1] + (len(clock) - ticks[-1]) * clock[-1] / ticks[-1]
    rising, places = np.empty(len(time)), np.arange(len(time))
    rising[order] = np.interp(places, [*ticks, len(clock)], np.append(clock[ticks], beyond))
    return order, rising


def is_stepped(time: Array, temperature: Array) -> bool:
    """Whether the temperature changed mostly during pauses, in which the stage could settle."""
    steps = np.diff(time)
    pauses = steps > _PAUSE * np.percentile(steps, 25)
    return bool(np.abs(np.diff(temperature))[pauses].sum() > np.ptp(temperature) / 2)


def directions(temperature: Array) -> Array:
    """+1 for a reading taken while heating and -1 while cooling."""
    start, extreme, heading = 0, 0, 0.0
    values, enough = temperature.tolist(), _TURN * np.ptp(temperature)
    direction = np.zeros(len(values))
    for at, value in enumerate(values):
        step = value - values[extreme]
        if step * heading > 0:
            extreme = at
        elif abs(step) > enough:
            if heading:
                direction[start : extreme + 1], start = heading, extreme + 1
            heading, extreme = float(np.sign(step)), at
    direction[start:] = heading
    return direction


class _VoltageGroups:
    """Equal groups of readings that are neighbours in voltage."""

    def __init__(self, voltage: Array) -> None:
        # A group within a dwell would fit its cubic to noise, so the dwells are thinned.
        cell = (_CELLS * (voltage - voltage.min()) / np.ptp(voltage)).astype(np.intp)
        counts = np.bincount(cell)
        most = max(_DENSEST * np.median(counts[counts > 0]), _GROUP / 2)
        taken = np.flatnonzero(np.arange(len(cell)) * _GOLDEN % 1 < most / counts[cell])
        number = min(max(len(taken) // _GROUP, 1), _MOST_GROUPS)
        size = len(taken) // number
        places = np.linspace(0, len(taken) - 1, number * size).round().astype(np.intp)
        self.members = taken[np.argsort(voltage[taken])][places].reshape(number, size)
        offset = voltage[self.members] - voltage[self.members[:, :1]]
        scaled = offset / (offset[:, -1:] + 1e-300)
        self._basis = np.linalg.qr(np.polynomial.polynomial.polyvander(scaled, 3)).Q
        self.correction = size / (size - 5)
        """Turns a mean square into a variance, after the cubic and the lag."""

    def means(self, values: Array) -> Array:
        return np.asarray(values[self.members].mean(axis=1))

    def detrended(self, values: Array) -> Array:
        """A row for each group, less its cubic in voltage."""
        rows = values[self.members][:, None]
        return np.asarray((rows - rows @ self._basis @ self._basis.mT)[:, 0])


def ramp_rate(time: Array, values: Array) -> tuple[Array, float]:
    """The rate at each reading, over the shortest window with little noise, and that window."""
    reach, rate = 1, _slope(time, values, 1)
    while reach < len(time) * _WIDEST_WINDOW / 4:
        smoother = _slope(time, values, 2 * reach)
        if np.mean(np.abs(rate - smoother)) < _RATE_NOISE * np.mean(np.abs(smoother)):
            break
        reach, rate = 2 * reach, smoother
    return rate, 2 * reach * float(np.median(np.diff(time)))


def _rough_temperature(temperature: Array, voltage: Array) -> Array:
    """The diode's temperature by matching quantiles, on a coarse grid."""
    volts, kelvin = np.sort(voltage), np.sort(temperature)[::-1]
    grid = np.linspace(volts[0], volts[-1], _GRID)
    return np.interp(voltage, grid, np.interp(grid, volts, kelvin))


def _slope(time: Array, values: Array, reach: int) -> Array:
    """The slope between the readings `reach` before and `reach` after each."""
    before, after = (np.clip(np.arange(len(time)) + k, 0, len(time) - 1) for k in (-reach, reach))
    return np.asarray((values[after] - values[before]) / (time[after] - time[before]))


def _identified(diode: Array, reference: Array, weight: Array) -> bool:
    """Whether the two sensors' rates vary together, by more than chance."""
    chance = np.linalg.norm(weight[:, None] * diode * _unexplained(reference, diode))
    return bool(weight @ np.vecdot(diode, reference) > _IDENTIFIED * chance)


def _unexplained(rows: Array, by: Array) -> Array:
    """Each row less its best multiple of that row of `by`."""
    return np.asarray(rows - (np.vecdot(rows, by) / (np.vecdot(by, by) + 1e-300))[:, None] * by)


def _variance(scores: Array, white: Array, slope: Array) -> float:
    return float((scores @ scores + white.sum()) / slope.sum() ** 2)


def _by_stretch(
    kelvin: Array, scores: Array, white: Array, slope: Array
) -> tuple[Array, Array, Array] | None:
    """Temperatures, and the excess of the constant there with its error, if it is not uniform.

    Heat capacities fall steeply on cooling, and time constants with them.
    """
    share = np.cumsum(np.sqrt(np.maximum(slope, 0)))
    number = np.minimum(_STRETCHES * share / share[-1], _STRETCHES - 1).astype(int)
    rows = []
    for members in (number == stretch for stretch in range(_STRETCHES)):
        if members.sum() >= 3 and (total := slope[members].sum()) > 0:
            excess = scores[members].sum() / total
            own = _variance((scores - excess * slope)[members], white[members], slope[members])
            rows.append((kelvin[members] @ slope[members] / total, excess, own**0.5))
    if len(rows) < 2:
        return None
    centres, excess, errors = np.array(sorted(rows)).T
    if np.sum((excess / errors) ** 2) < PENALTY * (len(rows) - 1):
        return None
    # Between and beyond the centres the constant is known only as well as it is steady.
    return centres, excess, np.hypot(errors, np.gradient(excess) / 2)


def _first_order(
    time: Array, temperature: Array, voltage: Array, constant: float
) -> tuple[Array, Array]:
    """Tref − Td, and its error from corners and from the state at the first reading."""
    if constant < 0:  # the reference is the slower sensor, and the equation needs no solving
        reach = max(int(-constant / np.median(np.diff(time))), 1)
        return constant * _slope(time, temperature, reach), np.zeros(len(time))
    if constant == 0:
        return np.zeros(len(time)), np.zeros(len(time))
    steps, rate = np.diff(time) / constant, np.diff(temperature) / np.diff(time)
    # A rate that lies between the one before and the one after hides a corner from one to the
    # other. `since` is the share of the interval that follows the corner.
    before, after = np.append(rate[0], rate[:-1]), np.append(rate[1:], rate[-1])
    has_corner = (rate - before) * (after - rate) > 0
    since = np.divide(rate - before, after - before, out=np.zeros(len(rate)), where=has_corner)
    straight = -constant * rate * np.expm1(-steps)
    bend = constant * (after - before) * (since * np.expm1(-steps) - np.expm1(-since * steps))
    # A smooth turn bends a third as much. A real corner is rounded, so half its bend is in doubt.
    is_sharp = np.abs(bend) > _CORNER * uniform_filter1d(np.abs(bend), BLOCK)
    bend, doubt = np.where(is_sharp, bend, bend / 3), is_sharp * np.abs(bend) / 2
    bands = np.vstack([np.ones(len(time)), np.append(-np.exp(-steps), 0.0)])
    inputs = np.pad(np.column_stack([straight + bend, doubt]), ((1, 0), (0, 0)))
    shift, error = solve_banded((1, 0), bands, inputs, check_finite=False).T

    start, start_error = _start(time, temperature, voltage, constant, shift)
    return shift + start, np.hypot(error, start_error)


def _start(
    time: Array, temperature: Array, voltage: Array, constant: float, shift: Array
) -> tuple[Array, Array]:
    """What the state at the first reading adds to `shift`, and the error of that.

    A log may begin at rest or on a ramp. The first readings' curve in voltage tells which.
    """
    memory = np.exp(-np.minimum((time - time[0]) / constant, 50.0))
    first = slice(max(int(np.searchsorted(time, time[0] + _START * constant)), _FEWEST_READINGS))
    one = max(int(np.searchsorted(time[:-1], time[0] + constant)), 1)
    on_ramp = constant * (temperature[one] - temperature[0]) / (time[one] - time[0])
    offset = voltage[first] - voltage[0]
    design = np.vander(offset / (np.ptp(offset) + 1e-300), 4)
    columns = np.column_stack([memory[first], (temperature - shift)[first]])
    pattern, seen = (columns - design @ np.linalg.lstsq(design, columns)[0]).T
    information = pattern @ pattern + 1e-300
    left = seen - pattern * (pattern @ seen) / information
    scatter = max(left @ left, np.sum(np.diff(temperature[first], 3) ** 2) / 20) / (len(seen) - 5)
    prior = (on_ramp / 2) ** 2 + 1e-18
    variance = 1 / (information / (scatter + 1e-18) + 1 / prior)
    start = variance * (pattern @ seen / (scatter + 1e-18) + on_ramp / 2 / prior)
    return start * memory, variance**0.5 * memory


def remaining_gap(temperature: Array, residual: Array, weight: Array, point: Index) -> Array:
    """For each point, the uncertainty [K] that heating and cooling show by still disagreeing.

    It holds what no time constant explains, such as a slow drift of either sensor.
    """
    cell, size = 2 * point + (directions(temperature) > 0), 2 * (point.max() + 1)
    totals = np.bincount(cell, weight, size).reshape(-1, 2) + 1e-300
    levels = np.bincount(cell, weight * residual, size).reshape(-1, 2) / totals
    precision = 1 / (1 / totals).sum(axis=1)
    shared = precision > 1e-200
    if not shared.any():
        return np.zeros(len(shared))
    gap, precision = np.abs(np.diff(levels)[shared, 0]), precision[shared]
    # A drift spans many points, so a lone bad one counts as no more than in learning noise.
    gap = np.minimum(gap, LARGEST_SIGMAS * median_filter(gap, 5))
    # Twice what noise gives is taken off, so that noise alone seldom leaves anything.
    sums = (uniform_filter1d(each, _GAP_POINTS) for each in (gap**2 * precision - 2, precision))
    # The whole gap counts, and not half of it: the time constant has absorbed the rest.
    variance = np.maximum(np.divide(*sums), 0)
    return np.asarray(np.interp(np.arange(len(shared)), np.flatnonzero(shared), variance**0.5))
