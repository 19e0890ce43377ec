"""Giving one I-V fit the laws of temperature that a series of the same diode shows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from pnlab.core.arrays import Array
from pnlab.core.notice import Notice
from pnlab.core.result import Result
from pnlab.extract.iv.equation import acting, coefficient_names
from pnlab.files.spice.conduction import Conduction, TemperatureLaw
from pnlab.files.spice.gmin import RESOLVED
from pnlab.files.spice.thermometry import VoltageCurve, following

# How far the fit of one sweep may bend a law of the series: in energy [eV], and in exponent.
_LEEWAY = np.array([0.05, 2.0])
_AGREED = 0.01
_FOLLOWED = 0.045  # 5%, less what a simulator's own tolerances add


def following_series(
    series: Conduction, result: Result, sweep: Conduction | None, target: VoltageCurve | None
) -> Conduction:
    """The model that follows the series' `result`, and then the `sweep` and V(T) where it can."""
    options = [series]
    if sweep:
        options = [_with_laws_of(sweep, series, result), _with_breakdown_of(series, sweep)]
    for option in options:
        for model in (following(option, target), option) if target else (option,):
            if not _misses(model, result, _FOLLOWED)[0].any():
                return model
    return options[-1]


def _with_laws_of(conduction: Conduction, series: Conduction, result: Result) -> Conduction:
    """Each term keeps its value, and changes with temperature so as to follow the series.

    The series' own laws are only a start: two fits share the current out differently among
    their terms, above all between the knee and the resistance.
    """
    laws = {name: _borrowed(name, conduction, series) for name in conduction.laws}
    start = replace(conduction, laws=laws, drift=series.drift, span=series.span)
    voltage, temperature, fitted, noise = _readings(result)

    def bent(changes: Array) -> Conduction:
        pairs = zip(laws.items(), changes.reshape(-1, 2) * _LEEWAY, strict=True)
        return replace(start, laws={name: law.changed(*change) for (name, law), change in pairs})

    def errors(changes: Array) -> Array:
        miss = bent(changes).curve(voltage, temperature) - fitted
        scaled = np.nan_to_num(miss / np.hypot(_AGREED * fitted, noise), nan=1e6)
        return np.concatenate([np.arcsinh(scaled), changes])

    return bent(least_squares(errors, np.zeros(2 * len(laws)), max_nfev=30).x)


def _with_breakdown_of(series: Conduction, sweep: Conduction) -> Conduction:
    """A series leaves breakdown out, so that comes from one sweep, at every temperature."""
    outer = coefficient_names(frozenset(acting(sweep.model, "terminals")))
    own = {name: sweep.constants[name] for name in outer}
    return replace(series, constants={**series.constants, **own})


def departure_from(result: Result, conduction: Conduction) -> Iterator[Notice]:
    """A warning if the model misses an I-V fit or a series' by over 1% and over its noise."""
    miss, voltage, temperature = _misses(conduction, result, _AGREED)
    if miss.any():
        worst, name = miss.argmax(), "temperature series" if result.kind == "ivt" else "I-V sweep"
        yield Notice(
            "spice-departs",
            f"The fits disagree, so the model misses that of the {name} at "
            f"{np.count_nonzero(miss)} of {len(miss)} readings, by up to {miss[worst]:.1%} (at "
            f"{voltage[worst]:.2f} V and {temperature[worst]:.0f} K). Export it alone to "
            "reproduce it.",
        )


def _misses(conduction: Conduction, result: Result, allowed: float) -> tuple[Array, Array, Array]:
    """The relative misses, or zero where they are allowed; their voltages and temperatures."""
    voltage, temperature, fitted, noise = _readings(result)
    miss = np.abs(conduction.curve(voltage, temperature) / fitted - 1)
    return miss * (miss > np.maximum(allowed, 2 * noise / np.abs(fitted))), voltage, temperature


def _readings(result: Result) -> tuple[Array, Array, Array, Array]:
    """Voltage, temperature, fitted current and its noise [A], where that current is resolved."""
    curves = result.curves
    taken = curves["used"] & (np.abs(curves["fitted"]) > RESOLVED)
    voltage, noise = curves["voltage"][taken], curves["noise"][taken]
    if result.kind == "iv":
        kelvin = np.full(len(voltage), result.details["temperature"])
        return voltage, kelvin, curves["fitted"][taken], noise
    kelvin = curves["temperature"][taken]
    return voltage, kelvin, result.evaluate(voltage, kelvin), noise


def _borrowed(name: str, conduction: Conduction, series: Conduction) -> TemperatureLaw:
    own, main = conduction.laws[name], series.laws["Is"]
    if name != "Is" and name in series.laws:
        return replace(series.laws[name], value=own.value)
    if n := {"Is": conduction.n, "Is1": conduction.n1}.get(name):
        return own.changed(main.energy * series.n / n, main.exponent * series.n / n)
    return own
