"""Giving one I-V fit the laws of temperature that a series of the same diode shows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from pnlab.core.arrays import Array
from pnlab.core.notice import Notice
from pnlab.core.result import Result
from pnlab.files.spice.conduction import Conduction, TemperatureLaw
from pnlab.files.spice.gmin import RESOLVED

# How far the fit of one sweep may bend a law of the series: in energy [eV], and in exponent.
_LEEWAY = np.array([0.05, 2.0])
_AGREED = 0.01


def with_laws_of(conduction: Conduction, series: Conduction, result: Result) -> Conduction:
    """Each term keeps its value, and changes with temperature so as to follow the series.

    The series' own laws are only a start: two fits share the current out differently among
    their terms, above all between the knee and the resistance.
    """
    laws = {name: _borrowed(name, conduction, series) for name in conduction.laws}
    start = replace(conduction, laws=laws, drift=series.drift, span=series.span)
    voltage, temperature, fitted, noise = _readings(result)
    free = [name for name in laws if name in series.laws]

    def bent(changes: Array) -> Conduction:
        moved = {
            name: TemperatureLaw(
                laws[name].value, laws[name].energy + energy, laws[name].exponent + exponent
            )
            for name, (energy, exponent) in zip(free, changes.reshape(-1, 2) * _LEEWAY, strict=True)
        }
        return replace(start, laws=laws | moved)

    def errors(changes: Array) -> Array:
        miss = bent(changes).current(voltage, temperature)[0] - fitted
        scaled = np.nan_to_num(miss / np.hypot(_AGREED * fitted, noise), nan=1e6)
        return np.concatenate([np.arcsinh(scaled), changes])

    return bent(least_squares(errors, np.zeros(2 * len(free)), max_nfev=30).x)


def departure_from(result: Result, conduction: Conduction) -> Iterator[str]:
    """A warning if the model misses the series' fit by over 1% and over its noise."""
    voltage, temperature, fitted, noise = _readings(result)
    miss = np.abs(conduction.current(voltage, temperature)[0] / fitted - 1)
    shown = miss > np.maximum(_AGREED, 2 * noise / np.abs(fitted))
    if shown.any():
        worst = (miss * shown).argmax()
        yield Notice(
            "spice-departs",
            f"The model misses the temperature series' fit at {shown.sum()} of {len(shown)} "
            f"readings, by up to {miss[worst]:.1%} (at {voltage[worst]:.2f} V and "
            f"{temperature[worst]:.0f} K), because the other fits come first. "
            "Export the series alone to reproduce it.",
        )


def _readings(result: Result) -> tuple[Array, Array, Array, Array]:
    """Voltage, temperature, fitted current and its noise [A], where that current is resolved."""
    curves = result.curves
    taken = curves["used"] & (np.abs(curves["fitted"]) > RESOLVED)
    voltage, temperature, fitted, current, sigmas = (
        curves[name][taken] for name in ("voltage", "temperature", "fitted", "current", "residual")
    )
    noise = np.abs(current - fitted) / np.maximum(np.abs(sigmas), 1e-6)
    return voltage, temperature, fitted, noise


def _borrowed(name: str, conduction: Conduction, series: Conduction) -> TemperatureLaw:
    own, main = conduction.laws[name], series.laws["Is"]
    if name != "Is" and name in series.laws:
        return replace(series.laws[name], value=own.value)
    if name == "Rsh" and (generation := series.laws.get("Is1")):
        # A shunt that the series does not show is generation in the widening depletion layer.
        return TemperatureLaw(own.value, -generation.energy, -generation.exponent)
    if n := {"Is": conduction.n, "Is1": conduction.n1}.get(name):
        return TemperatureLaw(own.value, main.energy * series.n / n, main.exponent * series.n / n)
    return own
