"""A maker's standard curve, moved to pass through one diode's own readings."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.units import parse_quantity
from pnlab.extract.calibration.as_result import summarise
from pnlab.extract.calibration.breakpoints import Breakpoints
from pnlab.extract.calibration.conversion import Calibration
from pnlab.extract.thermometer.curve_interface import FREEZE_OUT, sample_voltages

_SAMPLES = 1000
_CLOSEST_PAIR = 20.0  # K; closer points give a slope that is mostly noise
_KNEE_START = 22.0  # K
# Diodes of one type differ by a kelvin or two; far more is another type, current or unit.
_SUSPICIOUS, _IMPLAUSIBLE = 5.0, 40.0
_IMPLAUSIBLE_SHARE = 0.2  # of the voltage. Below the knee, that is only a few kelvin
_UNKNOWN = Notice(
    "adjusted-uncertainty",
    "The readings cannot tell how closely this diode follows the standard curve between and "
    "beyond them, so the uncertainty is unknown. See the maker's tolerance.",
)


def adjust_calibration(
    standard: Calibration, points: Iterable[tuple[float | str, float | str]]
) -> Calibration:
    """A standard curve, moved to pass through one diode's own readings.

    Parameters
    ----------
    standard : the maker's curve for that type of diode, at the same current
    points : (temperature [K], voltage [V]) pairs. One above 30 K moves the voltage in proportion
        to T, as another saturation current does, and a second adds an offset. One below 22 K
        scales the rise of the voltage under 30 K.
    """
    pairs = sorted((parse_quantity(t, "K"), abs(parse_quantity(v, "V"))) for t, v in points)
    temperature, voltage = np.array(pairs).reshape(-1, 2).T
    warnings = _check(standard, temperature, voltage)
    excess = voltage - standard.voltage(temperature)

    old = standard.curve
    fine = old.temperature(sample_voltages(old, standard.voltage_range, _SAMPLES))
    samples = old.kelvin if isinstance(old, Breakpoints) else fine
    # The points join the samples, so that the result passes through them exactly.
    apart = np.abs(samples[:, None] - temperature).min(axis=1) > 1e-4
    kelvin = np.union1d(samples[apart], temperature)
    shapes = _shapes(standard, temperature, kelvin)
    weights = np.linalg.solve(_shapes(standard, temperature, temperature), excess)
    volts = standard.voltage(kelvin) + shapes @ weights
    if np.any(np.diff(volts) >= 0):
        raise InputError("these points make the curve not monotonic. Check each against its unit.")

    curve, span = Breakpoints(volts[::-1], kelvin[::-1]), (float(volts[-1]), float(volts[0]))
    adjusted = replace(standard, curve=curve, voltage_range=span, budget={})
    result = summarise(adjusted, (temperature, voltage))
    moves = [
        {"temperature": t, "voltage": v, "shift_volts": shift}
        for t, v, shift in zip(temperature, voltage, excess, strict=True)
    ]
    result = replace(
        result,
        model=f"standard curve, adjusted at {' and '.join(f'{t:.5g}' for t in temperature)} K",
        warnings=(*warnings, _UNKNOWN),
        assumptions=("The points were measured at the standard curve's current.",),
        details={**result.details, "adjustment": moves},
    )
    return replace(adjusted, result=result)


def _shapes(standard: Calibration, measured: Array, kelvin: Array) -> Array:
    """A column for each way in which the points at `measured` may move the voltage."""
    columns = [kelvin, np.ones(len(kelvin))][: int(np.sum(measured >= FREEZE_OUT))]
    if measured[0] < FREEZE_OUT:
        knee = standard.voltage(min(FREEZE_OUT, standard.temperature_range[1]))
        columns.append(np.maximum(standard.voltage(kelvin) - knee, 0))
    return np.column_stack(columns)


def _check(standard: Calibration, temperature: Array, voltage: Array) -> list[str]:
    cold, warm = temperature[temperature < FREEZE_OUT], temperature[temperature >= FREEZE_OUT]
    if not temperature.size or len(cold) > 1 or len(warm) > 2:
        raise InputError(
            f"an adjustment takes one or two points above {FREEZE_OUT:g} K and at most one below. "
            "With more points than that, calibrate from them."
        )
    if len(warm) == 2 and np.ptp(warm) < _CLOSEST_PAIR:
        raise InputError(
            f"the points at {warm[0]:g} and {warm[1]:g} K are too close to fix a slope. "
            f"Give one of them, or two that are at least {_CLOSEST_PAIR:g} K apart."
        )
    low, high = standard.temperature_range
    if temperature[0] < low or temperature[-1] > high:
        raise InputError(
            f"the points must lie within the standard curve's range, {low:.5g} to {high:.5g} K. "
            'Write Celsius with its unit: "25 C".'
        )
    if cold.size and cold[0] > _KNEE_START:
        raise InputError(
            f"the point at {cold[0]:g} K is on the knee, where it cannot be told how the curve "
            f"should move. Take one below {_KNEE_START:g} K or above {FREEZE_OUT:g} K."
        )
    expected = standard.voltage(temperature)
    off = np.abs((voltage - expected) / standard.sensitivity(temperature))
    at = int(off.argmax())
    finding = (
        f"point at {temperature[at]:g} K has {voltage[at]:g} V where the standard curve has "
        f"{expected[at]:.5f} V, which is {off[at]:.3g} K away. Check the sensor's type, the "
        "current and the units."
    )
    if off[at] > _IMPLAUSIBLE or abs(voltage[at] / expected[at] - 1) > _IMPLAUSIBLE_SHARE:
        raise InputError(f"the {finding}")
    return [Notice("far-from-standard", f"The {finding}")] if off[at] > _SUSPICIOUS else []
