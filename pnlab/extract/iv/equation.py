"""The sum of a model's terms, and the current that it gives at the terminals."""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.extract.iv.terms import COEFFICIENTS, TERMS, Columns, Contribution
from pnlab.fitting.problem import Model

_MOST_STEPS = 80


class Solution(NamedTuple):
    current: Array
    slope: Array
    """dI/dV."""
    jacobian: Array
    """By the coefficients that were asked for, along a new first axis."""
    junction_voltage: Array


@cache
def acting(model: Model, place: str) -> tuple[str, ...]:
    """The model's terms at that place, without those that another stands in for."""
    replaced = {TERMS[name].needs for name in model if TERMS[name].replaces}
    return tuple(name for name in TERMS if name in model - replaced and TERMS[name].place == place)


@cache
def coefficient_names(model: Model) -> tuple[str, ...]:
    own = {name for term in model for name in TERMS[term].coefficients}
    return tuple(name for name in COEFFICIENTS if name in own)


@cache
def coefficient_mask(model: Model) -> Mask:
    return np.isin(list(COEFFICIENTS), coefficient_names(model))


def model_of(names: Iterable[str]) -> Model:
    """The terms whose coefficients are all among `names`."""
    given = set(names)
    return supported(frozenset(name for name in TERMS if given >= {*TERMS[name].coefficients}))


@cache
def supported(model: Model) -> Model:
    """Without the terms that need one which the model lacks."""
    return frozenset(name for name in model if TERMS[name].needs in {None, *model})


def columns(coefficients: Array, thermal: Any) -> Columns:
    """By name: numbers for one row of coefficients, and else arrays along the first axis."""
    values = coefficients.tolist() if coefficients.ndim == 1 else coefficients.T
    return dict(zip(COEFFICIENTS, values, strict=True), Vt=thermal)


def total(model: Model, place: str, c: Columns, x: Array) -> Contribution:
    value: Any = 0.0
    slope: Any = 0.0
    derivatives: dict[str, Any] = {}
    for name in acting(model, place):
        own, own_slope, by = TERMS[name].function(c, x)
        value, slope = value + own, slope + own_slope
        for key, derivative in by.items():
            derivatives[key] = derivatives[key] + derivative if key in derivatives else derivative
    return value, slope, derivatives


def solve(model: Model, c: Columns, voltage: Array, wanted: tuple[str, ...] = ()) -> Solution:
    """The current [A] at `voltage` [V], and its derivatives by the `wanted` coefficients."""
    with np.errstate(all="ignore"):
        vj = _junction_voltage(model, c, voltage) if acting(model, "series") else voltage
        current, conductance, inside = total(model, "junction", c, vj)
        drop, resistance, in_series = total(model, "series", c, current)
        outer, outer_slope, outside = total(model, "terminals", c, voltage)
        share = 1 / (1 + conductance * resistance) + np.zeros_like(voltage)
        slope = conductance * share
        jacobian = np.empty((len(wanted), *voltage.shape))
        for row, name in enumerate(wanted):
            jacobian[row] = inside.get(name, 0.0) * share - in_series.get(name, 0.0) * slope
            jacobian[row] += outside.get(name, 0.0)
        current = current + slope * (voltage - vj - drop)
        return Solution(current + outer, slope + outer_slope, jacobian, vj)


def _junction_voltage(model: Model, c: Columns, voltage: Array) -> Array:
    """Newton's method on Vj + drop = V, within a bracket that it halves where a step would leave.

    The drop grows exponentially with Vj, so a step down is taken on its logarithm.
    """
    light = total(model, "series", c, np.asarray(c["Iph"]))[0] if "photocurrent" in model else 0.0
    low, high = np.minimum(voltage, 0.0), np.maximum(voltage + light, 0.0)
    vj = voltage
    if "diode" in model:  # where the diode alone would pass all that the resistance lets through
        resistance = total(model, "series", c, np.zeros(1))[1]
        most = np.log((high + c["Vt"]) / (resistance + 1e-30))
        vj = np.minimum(voltage + light, np.maximum(most - c["Is"], 1.0) * c["Vt"] / c["n"])
    for _ in range(_MOST_STEPS):
        current, conductance, _ = total(model, "junction", c, vj)
        drop, resistance, _ = total(model, "series", c, current)
        room = voltage - vj
        gap = room - drop
        low, high = np.where(gap >= 0, vj, low), np.where(gap <= 0, vj, high)
        loop = conductance * resistance
        ratio = np.where((room * drop > 0) & (loop > 1), room / drop, 1.0)
        stretch = np.where(np.abs(ratio - 1) > 1e-3, np.log(ratio) / (ratio - 1), 1.0)
        step = gap / (1 + loop / stretch)
        if not (np.abs(step) > 1e-6 * c["Vt"]).any():
            break
        moved = vj + step
        vj = np.where((moved >= low) & (moved <= high), moved, (low + high) / 2)
    return vj
