"""The uncertainty of a calibration in kelvin, cause by cause."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import thermal_voltage
from pnlab.core.errors import InputError
from pnlab.core.instrument_accuracy import WITHIN_LIMITS, DataSheet, gain_and_offset
from pnlab.core.units import parse_quantity

Accuracy = float | str | DataSheet | None
"""A standard uncertainty, or data-sheet limits: {"range", "gain", "offset"} for each range."""

TERMS = {
    "fit": "the fit",
    "reference": "the reference sensor (--reference-uncertainty)",
    "voltmeter": "the voltmeter (--voltage-uncertainty)",
    "current_source": "the current source (--current-uncertainty)",
    "self_heating": "self-heating (--thermal-resistance and --current)",
    "lag": "lag (needs heating and cooling, or dwells)",
}
_IDEALITY = 2.0
# A bare fraction above this was more likely meant in per cent.
_WORST_SOURCE = 0.02


def given_terms(
    model: dict[str, Array],
    current: float | None,
    reference: Accuracy,
    voltmeter: Accuracy,
    source: Accuracy,
    thermal_resistance: float | str | None,
) -> tuple[dict[str, Array], tuple[str, ...]]:
    """Each term [K] whose input was given, along `model_curves`, and what the terms assume."""
    temperature, voltage = model["model_temperature"], model["model_voltage"]
    kelvin_per_volt, terms = np.abs(1 / model["sensitivity"]), {}
    assumptions = ["Uncertainties are one standard deviation, and add in quadrature."]
    if any(map(_is_table, (reference, voltmeter, source))):
        assumptions.append("An instrument's error lies anywhere within its data-sheet limits.")
    if reference is not None:
        terms["reference"] = _standard(reference, temperature, "K", "reference")
    if voltmeter is not None:
        terms["voltmeter"] = _standard(voltmeter, voltage, "V", "voltage") * kelvin_per_volt
    if source is not None and (fraction := _current_fraction(source, current)) is not None:
        volts = fraction * _IDEALITY * thermal_voltage(temperature)
        terms["current_source"] = volts * kelvin_per_volt
        assumptions.append(
            f"The voltage follows the current as a junction of ideality {_IDEALITY:g} does, "
            "which understates the current source's term below freeze-out."
        )
    if thermal_resistance is not None:
        if current is None:
            raise InputError("self-heating needs the current: give --current as well.")
        resistance = _size(thermal_resistance, "K/W", "thermal resistance")
        terms["self_heating"] = resistance * current * np.abs(voltage)
    return terms, tuple(assumptions)


def _current_fraction(source: Accuracy, current: float | None) -> float | None:
    if _is_table(source):
        return (
            current and float(_standard(source, np.array([current]), "A", "current")[0]) / current
        )
    fraction = _size(source, "", "current uncertainty")
    if fraction > _WORST_SOURCE and "%" not in str(source):
        raise InputError(
            f"a current uncertainty of {source} is a fraction, and means {100 * fraction:g} %. "
            'Write it with its sign, like "0.05 %".'
        )
    return fraction


def _is_table(given: Accuracy) -> bool:
    return isinstance(given, Sequence) and not isinstance(given, str)


def _standard(given: Accuracy, reading: Array, unit: str, name: str) -> Array:
    if not _is_table(given):
        return np.full(len(reading), _size(given, unit, f"{name} uncertainty"))
    try:
        gain, offset = gain_and_offset(cast(DataSheet, given), reading, 1 + 1e-6)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f'the {name} uncertainty must be a number, or rows of "range", "gain" and "offset".'
        ) from None
    return np.asarray(WITHIN_LIMITS * (gain * np.abs(reading) + offset))


def _size(given: object, unit: str, name: str) -> float:
    if unit == "K" and isinstance(given, str) and given.rstrip().endswith("C"):
        raise InputError(f'the {name} is a difference: write "{given}" in K or mK.')
    if (size := parse_quantity(given, unit)) < 0:
        raise InputError(f"the {name} cannot be negative, but is {given}.")
    return size
