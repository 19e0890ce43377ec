"""The uncertainty of a calibration in kelvin, cause by cause."""

from collections.abc import Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True)
class BudgetInputs:
    """The inputs to the budget that do not come from the readings."""

    current: float | None
    reference: Accuracy
    voltage: Accuracy
    source: Accuracy
    thermal_resistance: float | str | None

    def terms(self, temperature: Array, voltage: Array, sensitivity: Array) -> dict[str, Array]:
        """Each term [K] whose input was given."""
        kelvin_per_volt, terms = np.abs(1 / sensitivity), {}
        if self.reference is not None:
            terms["reference"] = _standard(self.reference, temperature, "K", "reference")
        if self.voltage is not None:
            terms["voltmeter"] = _standard(self.voltage, voltage, "V", "voltage") * kelvin_per_volt
        if (fraction := self._current_fraction()) is not None:
            volts = fraction * _IDEALITY * thermal_voltage(temperature)
            terms["current_source"] = volts * kelvin_per_volt
        if self.thermal_resistance is not None:
            if self.current is None:
                raise InputError("self-heating needs the current: give --current as well.")
            resistance = _size(self.thermal_resistance, "K/W", "thermal resistance")
            terms["self_heating"] = resistance * self.current * np.abs(voltage)
        return terms

    def assumptions(self) -> tuple[str, ...]:
        sentences = ["Uncertainties are one standard deviation, and add in quadrature."]
        if any(_is_table(given) for given in (self.reference, self.voltage, self.source)):
            sentences.append("An instrument's error lies anywhere within its data-sheet limits.")
        if self.source is not None:
            sentences.append(
                f"The voltage follows the current as a junction of ideality {_IDEALITY:g} does, "
                "which understates the current source's term below freeze-out."
            )
        return tuple(sentences)

    def _current_fraction(self) -> float | None:
        if self.source is None:
            return None
        if not _is_table(self.source):
            fraction = _size(self.source, "", "current uncertainty")
            if fraction > _WORST_SOURCE and "%" not in str(self.source):
                raise InputError(
                    f"a current uncertainty of {self.source} is a fraction, and means "
                    f'{100 * fraction:g} %. Write it with its sign, like "0.05 %".'
                )
            return fraction
        if self.current is None:
            return None
        amperes = _standard(self.source, np.array([self.current]), "A", "current")
        return float(amperes[0] / self.current)


def _is_table(given: Accuracy) -> bool:
    return isinstance(given, Sequence) and not isinstance(given, str)


def _standard(given: Accuracy, reading: Array, unit: str, name: str) -> Array:
    if isinstance(given, str) or not isinstance(given, Sequence):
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
