"""How the leakage and the breakdown voltage change with temperature, from each sweep's own fit."""

import math

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import thermal_voltage
from pnlab.core.result import Parameter
from pnlab.extract.ivt.per_sweep_fits import CLEAR_OF_BREAKDOWN, SeriesSweep
from pnlab.fitting.intervals import student_95
from pnlab.fitting.reweighting import straight_line

_SHALLOWEST = 0.1  # V: with less reverse bias the current has not saturated


def leakage_energy(sweeps: list[SeriesSweep]) -> Parameter:
    """The slope of an Arrhenius plot at a reverse bias that every sweep passes through.

    That is half the deepest such bias, or the nearest to it, and never one near breakdown.
    """
    junctions = [each for each in sweeps if each.is_diode or each.result.model == "reverse-only"]
    branches = [(sweep, *branch) for sweep in junctions if len((branch := _reverse(sweep))[0])]
    nothing = Parameter(None, None, "eV")
    if len(branches) < 3:
        return nothing
    breakdown = min(sweep.result.value("BV") or math.inf for sweep, *_ in branches)
    deepest = min(CLEAR_OF_BREAKDOWN * breakdown, *(bias[-1] for _, bias, _, _ in branches))
    bias = max(deepest / 2, *(bias[0] for _, bias, _, _ in branches))
    if not _SHALLOWEST <= bias <= deepest:
        return nothing
    rows = []
    for sweep, swept, currents, sigmas in branches:
        current, sigma = np.interp(bias, swept, currents), np.interp(bias, swept, sigmas)
        if current > 3 * sigma:
            rows.append((-1 / thermal_voltage(sweep.temperature), np.log(current), sigma / current))
    if len(rows) < 3:
        return nothing
    inverse, logarithm, error = np.array(rows).T
    return _slope(inverse, logarithm, error, "eV", f"at {-bias:.3g} V")


def _reverse(sweep: SeriesSweep) -> tuple[Array, Array, Array]:
    """The size of the bias, of the current and of its error, by rising reverse bias."""
    curves = sweep.result.curves
    used = np.flatnonzero(curves["used"] & (curves["voltage"] < 0))
    used = used[np.argsort(-curves["voltage"][used])]
    return -curves["voltage"][used], -curves["current"][used], curves["sigma"][used]


def breakdown_slope(sweeps: list[SeriesSweep]) -> dict[str, Parameter]:
    """dBV/dT [V/K], if two sweeps or more show breakdown."""
    rows = [
        (sweep.temperature, voltage, sweep.result["BV"].stderr or 0.0)
        for sweep in sweeps
        if (voltage := sweep.result.value("BV"))
    ]
    if len(rows) < 2:
        return {}
    kelvin, voltage, error = np.array(rows).T
    slope = _slope(kelvin, voltage, error, "V/K")
    low, high = slope.interval or (0.0, 0.0)
    cause = "no clear change: BV scatters, or avalanche and tunnelling both act"
    if low > 0:
        cause = "BV rises with temperature: avalanche"
    elif high < 0:
        cause = "BV falls with temperature: Zener tunnelling"
    return {"dBVdT": Parameter(slope.value, slope.stderr, "V/K", slope.interval, note=cause)}


def _slope(x: Array, y: Array, sigma: Array, unit: str, note: str | None = None) -> Parameter:
    """Its interval is the wider of those from the points' own errors and from their scatter."""
    _, slope, _, scatter = straight_line(x, y)
    spread = x - x.mean()
    own = float(np.linalg.norm(spread * sigma) / (spread @ spread))
    half = max(student_95(math.inf) * own, student_95(len(x) - 2) * scatter if len(x) > 2 else 0.0)
    return Parameter(slope, max(own, scatter), unit, (slope - half, slope + half), note=note)
