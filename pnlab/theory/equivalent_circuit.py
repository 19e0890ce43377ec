"""A part given by its equivalent circuit: its junction's current and capacitance.

Temperature acts as in SPICE. A device with a `spice` table also has the recombination, knee and
breakdown laws of ngspice 39, against which they are tested.
"""

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import ROOM_TEMPERATURE, thermal_voltage
from pnlab.theory.array_types import Values, floats
from pnlab.theory.device import Device, SpiceTerms
from pnlab.theory.required_keys import given

DEFAULTS = {"n": 1.0, "n1": 2.0, "Vj": 1.0, "m": 0.5, "Eg": 1.11, "XTI": 3.0, "tauT": 0.0}
DEFAULTS |= {"Tnom": ROOM_TEMPERATURE}
NO_BREAKDOWN = 1e6
"""V"""

# ln(A). Exponentials level off here, far above any source's reach, so that nothing overflows.
_LOG_LARGEST = 80.0
_LOWEST_POTENTIAL = 0.01  # V: SPICE's law takes a low Vj through zero when hot.


def value_of(device: Device, name: str) -> float:
    """The value of a key of the circuit, or its default."""
    own: float | None = getattr(device, name)
    return DEFAULTS[name] if own is None else own


def log_saturation(device: Device, nominal: float, n: float, temperature: Values) -> Array:
    """ln(I/A) of a saturation current: I(Tnom)·(T/Tnom)^(XTI/n)·exp((T/Tnom − 1)·Eg/(n·kT))."""
    ratio = temperature / value_of(device, "Tnom")
    activation = (ratio - 1) * value_of(device, "Eg") / thermal_voltage(temperature)
    return floats(np.log(nominal) + (activation + value_of(device, "XTI") * np.log(ratio)) / n)


def figures(device: Device, temperature: float) -> dict[str, float]:
    """Those that the keys give, at `temperature` [K], by the names that a result has for them."""
    kelvin, spice, found = np.array([temperature]), device.spice, dict[str, Values]()
    if device.Is:
        names = zip(("Is", "Is1"), ("n", "n1"), _exponentials(device, temperature), strict=False)
        for saturation, ideality, (size, n) in names:
            found |= {saturation: np.exp(size), ideality: n}
        found["Rs"] = series_resistance(device, temperature)
        found |= {name: value_of(device, name) for name in ("Eg", "XTI")}
    if knee := device.Ikf or (spice and spice.IKF):
        found["Ikf"] = knee
    if device.BV:
        found["BV"] = breakdown_voltage(device, temperature)
    if device.Cj0:
        found["Cj0"] = junction_capacitance(device, 0 * kelvin, kelvin)[0]
        found |= {"Vbi": _potential(device, kelvin)[0], "m": value_of(device, "m")}
    return {name: float(value) for name, value in found.items()}


def series_resistance(device: Device, temperature: Values) -> Values:
    """The key Rs [ohm] at `temperature` [K]."""
    if device.spice is None:
        return device.Rs
    rise = temperature - value_of(device, "Tnom")
    return device.Rs * floats(
        np.maximum(1 + rise * (device.spice.TRS + rise * device.spice.TRS2), 0)
    )


def breakdown_voltage(device: Device, temperature: Values) -> Array:
    """BV [V] at `temperature` [K]."""
    slope = device.spice.TCV if device.spice else 0.0
    rise = np.asarray(temperature) - value_of(device, "Tnom")
    return floats(np.maximum((device.BV or NO_BREAKDOWN) - slope * rise, 0.5))


def highest_voltage(device: Device, temperature: Array) -> Array:
    """The junction voltage [V] at which the first exponential levels off."""
    limits = [n * (_LOG_LARGEST - size) for size, n in _exponentials(device, temperature)]
    return floats(np.maximum(np.min(limits, axis=0), 5) * thermal_voltage(temperature))


def junction_current(device: Device, voltage: Array, temperature: Array) -> Array:
    """[A] at a junction `voltage` [V], without the shunt, the light and a straight breakdown."""
    bias, spice = voltage / thermal_voltage(temperature), device.spice
    terms = _exponentials(device, temperature)
    current, *others = (_capped(size + bias / n) - _capped(size) for size, n in terms)
    if device.Ikf:
        current = current / np.sqrt(1 + np.maximum(current, 0) / device.Ikf)
    if spice is None:
        return floats(current + sum(others))
    if spice.ISR:
        # ngspice 39 drops it below −3n·kT/q. Dropping it below zero keeps the curve rising.
        depleted = (1 - voltage / _potential(device, temperature)) ** 2 + 0.005
        others[-1] = np.where(
            voltage > 0, others[-1] * depleted ** (value_of(device, "m") / 2), 0.0
        )
    current = current + sum(others) - _avalanche(device, spice, voltage, temperature, terms[0][0])
    knee = np.where(current > 0, spice.IKF or np.inf, spice.IKR or np.inf)
    return floats(current / (1 + np.sqrt(np.abs(current) / knee)))


def junction_capacitance(device: Device, voltage: Array, temperature: Array) -> Array:
    """[F]: Cj0/(1 − V/Vj)^m, along its tangent from FC·Vj on, and the diffusion capacitance."""
    m, potential = value_of(device, "m"), _potential(device, temperature)
    scale: Values = given(device, "Cj0")
    if device.spice:
        warming = (
            4e-4 * (temperature - value_of(device, "Tnom")) + 1 - potential / value_of(device, "Vj")
        )
        scale = scale * np.maximum(1 + m * warming, 0.1)
    limit, level = device.spice.FC if device.spice else 0.5, voltage / potential
    beyond = m * np.maximum(level - limit, 0) / (1 - limit)
    depletion = scale * (1 - np.minimum(level, limit)) ** -m * (1 + beyond)
    if not (device.Is and device.tauT):
        return floats(depletion)
    step = 1e-3 * thermal_voltage(temperature)
    below, above = (junction_current(device, voltage + s * step, temperature) for s in (-1, 1))
    return floats(depletion + np.where(voltage > 0, device.tauT * (above - below) / (2 * step), 0))


def _exponentials(device: Device, temperature: Values) -> list[tuple[Array, float]]:
    """ln of each one's saturation current, and its ideality factor. Is is first, and ISR last."""
    pairs = [(given(device, "Is"), value_of(device, "n")), (device.Is1, value_of(device, "n1"))]
    pairs += [(device.spice.ISR, device.spice.NR)] if device.spice else []
    return [(log_saturation(device, size, n, temperature), n) for size, n in pairs if size]


def _capped(logarithm: Array) -> Array:
    return floats(np.exp(np.minimum(logarithm, _LOG_LARGEST)))


def _potential(device: Device, temperature: Array) -> Array:
    """Vj [V]. On a card it follows silicon's gap, whatever the diode is made of."""
    if device.spice is None:
        return np.full_like(temperature, value_of(device, "Vj"))
    nominal = value_of(device, "Tnom")
    gap, nominal_gap = (1.16 - 7.02e-4 * t**2 / (t + 1108) for t in (temperature, nominal))
    ratio = temperature / nominal
    shift = gap - 3 * thermal_voltage(temperature) * np.log(ratio)
    return floats(
        np.maximum((value_of(device, "Vj") - nominal_gap) * ratio + shift, _LOWEST_POTENTIAL)
    )


def _avalanche(
    device: Device, spice: SpiceTerms, voltage: Array, temperature: Array, log_Is: Array
) -> Values:
    """What breakdown adds to the reverse current [A]. It starts so as to reach IBV at BV."""
    if device.BV is None:
        return 0.0
    thermal, BV = thermal_voltage(temperature), breakdown_voltage(device, temperature)
    width, saturation = (spice.NBV or value_of(device, "n")) * thermal, _capped(log_Is)
    onset = BV
    for _ in range(3):
        rest = np.maximum(spice.IBV + saturation * (1 - onset / thermal), 1e-300)
        onset = BV - width * (np.log(rest) - log_Is)
    onset = np.where(saturation * BV / thermal > spice.IBV, BV, onset)
    broken = voltage < -np.maximum(onset, 3 * value_of(device, "n") * thermal)
    return np.where(broken, _capped(log_Is - (voltage + onset) / width) - saturation, 0.0)
