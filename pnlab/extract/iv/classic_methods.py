"""The classic graphical methods, on the readings themselves, to set beside the fit.

Their errors are those of a straight line through scattered points: they do not include the
bias of the method, which is what the comparison shows.
"""

import math

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.result import Parameter
from pnlab.extract.iv.fit_at_readings import FittedSweep
from pnlab.extract.iv.readings import FEWEST
from pnlab.fitting.reweighting import straight_line

Check = dict[str, Parameter]

_MOST_POINTS = 200
_SEMILOG_SPAN = math.log(30)


def classic_methods(sweep: FittedSweep) -> dict[str, Check]:
    """The graphical methods on the used readings, and the circuit models of the fit."""
    readings, used = sweep.task.readings, sweep.inlier
    zero = readings.centre if sweep.task.is_lit else sweep.curve.offset
    voltage, floor = readings.voltage[used], 3 * sweep.noise_sigma.min()
    forward = forward_branch(voltage, readings.current[used] - zero, floor)
    graphical = graphical_checks(*forward, sweep.curve.thermal)
    dark, top = sweep.curve.without(["offset", "photocurrent"]), sweep.fitted[used].item(-1)
    return graphical | circuit_models(*dark.forward(voltage.item(-1), top - sweep.curve.offset))


def forward_branch(voltage: Array, current: Array, noise: float) -> tuple[Array, Array]:
    """V and ln I of the forward readings that are clear of the noise, thinned by averaging."""
    clear = (voltage > 0) & (current > 3 * noise)
    order = voltage[clear].argsort()
    voltage, level = voltage[clear][order], np.log(current[clear][order])
    if not len(voltage):
        return voltage, level
    # Even steps along the curve on a semilog plot, so that both of its parts keep enough points.
    climb = np.maximum.accumulate(level)
    along = (voltage - voltage[0]) / (voltage[-1] - voltage[0] or 1)
    along += (climb - climb[0]) / (climb[-1] - climb[0] or 1)
    bins = (along * (_MOST_POINTS / 2)).astype(np.intp)
    counts = np.bincount(bins)
    filled = counts.nonzero()
    counts = counts[filled]
    return np.bincount(bins, voltage)[filled] / counts, np.bincount(bins, level)[filled] / counts


def local_ideality(voltage: Array, level: Array, thermal: float) -> tuple[Array, Array]:
    """V and (dV/d ln I)/Vt, from the neighbours on each side."""
    rise = level[2:] - level[:-2]
    rising = rise > 0
    run = (voltage[2:] - voltage[:-2])[rising]
    return (voltage[2:] + voltage[:-2])[rising] / 2, run / rise[rising] / thermal


def graphical_checks(voltage: Array, level: Array, thermal: float) -> dict[str, Check]:
    """Each method that the forward branch (V, ln I) has enough readings for."""
    past_minus_one = voltage > 3 * thermal
    voltage, level = voltage[past_minus_one], level[past_minus_one]
    if len(voltage) < FEWEST:
        return {}
    steepest = _steepest(voltage, level)
    semilog = _semilog(voltage[steepest], level[steepest], thermal)
    if not 0 < (n := semilog["n"].value or 0.0) < math.inf:  # the current does not rise
        return {}
    upper = voltage[steepest.start :], level[steepest.start :], thermal
    others = {"cheung": _cheung(*upper), "norde": _norde(*upper, n)}
    return {"semilog": semilog} | {name: check for name, check in others.items() if check}


def _steepest(voltage: Array, level: Array) -> slice:
    """The stretch, of a decade and a half where there is one, in which ln I rises fastest."""
    climb = np.maximum.accumulate(level)
    span = min(_SEMILOG_SPAN, (climb[-1] - climb[0]) / 2)
    first = np.arange(len(voltage))
    last = np.maximum(climb.searchsorted(climb + span), first + 2)
    first, last = first[last < len(voltage)], last[last < len(voltage)]
    slopes = (level[last] - level[first]) / (voltage[last] - voltage[first])
    return slice(int(first[slopes.argmax()]), int(last[slopes.argmax()]) + 1)


def _semilog(voltage: Array, level: Array, thermal: float) -> Check:
    intercept, slope, intercept_error, slope_error = straight_line(voltage, level)
    slope = slope or math.nan  # level readings give no n
    saturation, n = math.exp(min(intercept, 700.0)), 1 / (slope * thermal)
    return {
        "Is": Parameter(saturation, saturation * intercept_error, "A"),
        "n": Parameter(n, abs(n * slope_error / slope), ""),
        "from": Parameter(float(voltage[0]), None, "V"),
        "to": Parameter(float(voltage[-1]), None, "V"),
    }


def _cheung(voltage: Array, level: Array, thermal: float) -> Check:
    """dV/d ln I = n*Vt + Rs*I, and then H = V - n*Vt*ln I = Rs*I - n*Vt*ln Is."""
    current, rise = np.exp(level), level[1:] - level[:-1]
    rising = rise > 0
    if np.count_nonzero(rising) < 3:
        return {}
    # Against the logarithmic mean of the currents, the first line is exact for any step.
    mean = (current[1:] - current[:-1])[rising] / rise[rising]
    slope = (voltage[1:] - voltage[:-1])[rising] / rise[rising]
    # Noise grows as the step in ln I shrinks, so the line is weighted by that step.
    weight = rise[rising] / np.abs(slope)
    design = np.array([weight, mean / current[-1] * weight]).T
    (a, b), (_, d) = (design.T @ design).tolist()
    inverse = np.array([[d, -b], [-b, a]]) / (a * d - b * b or math.nan)
    solution = inverse @ design.T @ (slope * weight)
    left = slope * weight - design @ solution
    errors = np.sqrt(np.abs(inverse.diagonal()) * (left @ left) / max(len(left) - 2, 1))
    width, drop = solution.tolist()
    if not (width > 0 and drop > 0):
        return {}
    intercept, resistance, _, resistance_error = straight_line(current, voltage - width * level)
    return {
        "n": Parameter(width / thermal, float(errors[0]) / thermal, ""),
        "Rs": Parameter(drop / current[-1], float(errors[1] / current[-1]), "ohm"),
        "Rs from H": Parameter(resistance, resistance_error, "ohm"),
        "Is": Parameter(math.exp(min(-intercept / width, 700.0)), None, "A"),
    }


def _norde(voltage: Array, level: Array, thermal: float, n: float) -> Check:
    """F = V/gamma - Vt*ln I is least where I = (gamma - n)*Vt/Rs. Norde's own gamma is 2."""
    gamma = max(2, math.ceil(n + 0.5))
    norde = voltage / gamma - thermal * level
    least = int(norde.argmin())
    if not 0 < least < len(norde) - 1:
        return {}
    x, y = level[least - 1 : least + 2].tolist(), norde[least - 1 : least + 2].tolist()
    if not x[0] < x[1] < x[2]:
        return {}
    left, right = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
    at = (x[0] + x[1]) / 2 - left / (right - left) * (x[2] - x[0]) / 2
    return {
        "Rs": Parameter((gamma - n) * thermal / math.exp(at), None, "ohm"),
        "gamma": Parameter(float(gamma), None, "", fixed=True),
    }


def circuit_models(voltage: Array, current: Array, slope: Array) -> dict[str, Check]:
    """Cut-in, small-signal and piecewise-linear figures of the fitted forward branch."""
    top = float(current[-1])
    if not top > 0:
        return {}
    rising = current > 0
    voltage, level, slope = voltage[rising], np.log(current[rising]), slope[rising]

    def voltage_at(amperes: float) -> float:
        return float(np.interp(math.log(amperes), level, voltage))

    bias = 1e-3 if level[0] < math.log(1e-3) <= level[-1] else top
    conductance = bias * float(np.interp(math.log(bias), level, slope / current[rising]))
    resistance = (voltage[-1] - voltage_at(top / 10)) / (0.9 * top)
    cut_in = {"V": (voltage_at(top / 100), "V"), "at": (top / 100, "A")}
    small = {"r": (1 / conductance, "ohm"), "V": (voltage_at(bias), "V"), "at": (bias, "A")}
    line = {"V0": (voltage[-1] - resistance * top, "V"), "r": (resistance, "ohm")}
    line |= {"from": (top / 10, "A"), "to": (top, "A")}
    models = {"cut_in": cut_in, "small_signal": small, "piecewise_linear": line}
    return {
        model: {name: Parameter(float(value), None, unit) for name, (value, unit) in own.items()}
        for model, own in models.items()
    }
