"""Checks of the sweeps' stated temperatures, without the joint fit."""

from collections.abc import Iterator

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.core.units import ZERO_CELSIUS
from pnlab.extract.ivt.per_sweep_fits import CELSIUS_ADVICE, SeriesSweep

_HOTTEST_CELSIUS = 250.0
"""A series that goes above this number is far more often in kelvin, so it is never refused."""
_TOO_LARGE_N = 2.4  # no junction's own mechanisms give as much
_POSSIBLE_N = 0.85, 3.0
_WIDE_GAP_VOLTAGE = 1.0  # V: more than a silicon diode drops above 0 °C
_STEP_NOISE = 1e-3  # V: a smaller step between sweeps may be their noise


def check_not_celsius(diodes: list[SeriesSweep]) -> None:
    """The slope of ln I gives n·T. Celsius makes n too large, and ever larger in the cold."""
    as_kelvin, as_celsius = map(np.median, _idealities(diodes))
    coldest, hottest = diodes[0].temperature, diodes[-1].temperature
    possible = _POSSIBLE_N[0] < as_celsius < _POSSIBLE_N[1]
    if hottest > _HOTTEST_CELSIUS or as_kelvin < _TOO_LARGE_N or not possible:
        return
    # A wide-gap diode in a cryostat can have such slopes too, but at a higher voltage.
    top = min(sweep.forward()[1].max() for sweep in diodes)
    if np.median([sweep.voltage_at(top / 10) for sweep in diodes]) < _WIDE_GAP_VOLTAGE:
        raise InputError(
            f"the temperatures, {coldest:g} to {hottest:g}, look like Celsius: as kelvin they make "
            f"the ideality factor {as_kelvin:.3g}, and as Celsius {as_celsius:.2f}. "
            + CELSIUS_ADVICE
        )


def doubts(sweeps: list[SeriesSweep], current: float | None) -> Iterator[Notice]:
    """What the sweeps, one by one, put in doubt. `current` [A] is one that they all reach."""
    for sweep in sweeps:
        if not sweep.is_diode:
            yield Notice(
                "sweep-not-a-diode",
                f"The sweep at {sweep.temperature:.4g} K shows no forward diode curve "
                f"({sweep.result.model}), and is not in the joint fit.",
            )
    diodes = [sweep for sweep in sweeps if sweep.is_diode]
    yield from _celsius_doubt(diodes)
    if current:
        yield from _voltage_doubt(diodes, current)


def _idealities(diodes: list[SeriesSweep]) -> tuple[Array, Array]:
    """Of each sweep, if its temperature is in kelvin and if it is in Celsius."""
    given = np.array([sweep.temperature for sweep in diodes])
    ideality = np.array([sweep.result.value("n") for sweep in diodes], dtype=float)
    return ideality, ideality * given / (given + ZERO_CELSIUS)


def _celsius_doubt(diodes: list[SeriesSweep]) -> Iterator[Notice]:
    as_kelvin, as_celsius = _idealities(diodes)
    too_large = np.median(as_kelvin) > _POSSIBLE_N[1] and diodes[-1].temperature < _HOTTEST_CELSIUS
    drift, drift_as_celsius = np.ptp(np.log([as_kelvin, as_celsius]), axis=1)
    steadier = drift > max(0.1, 3 * drift_as_celsius) and as_celsius.min() > _POSSIBLE_N[0]
    if too_large or steadier:
        yield Notice(
            "may-be-celsius",
            f"The temperatures may be in Celsius: as kelvin they make the ideality factor "
            f"{as_kelvin[0]:.3g} to {as_kelvin[-1]:.3g}, and as Celsius {as_celsius[0]:.2f} to "
            f"{as_celsius[-1]:.2f}. If they are, these results are void. " + CELSIUS_ADVICE,
        )


def _voltage_doubt(diodes: list[SeriesSweep], current: float) -> Iterator[Notice]:
    steps = np.diff([sweep.voltage_at(current) for sweep in diodes])
    voltage = f"The voltage at {quantity_text(current, 'A')}"
    if steps.max() > _STEP_NOISE and steps.min() < -_STEP_NOISE:
        cold, hot = (sweep.temperature for sweep in diodes[steps.argmax() :][:2])
        yield Notice(
            "voltage-not-monotonic",
            f"{voltage} is not monotonic in temperature: it rises from {cold:.4g} to "
            f"{hot:.4g} K. Check each sweep's temperature.",
        )
    elif steps.sum() >= 0:
        yield Notice(
            "voltage-not-falling",
            f"{voltage} does not fall with temperature, as a junction's does. Either the "
            "series resistance dominates, or the temperatures are wrong.",
        )
