"""The measurement simulated on the theory's diode: the same points, through the same fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.core.constants import thermal_voltage
from pnlab.core.kinds import KINDS, load
from pnlab.core.result import Result
from pnlab.extract.comparison.without_device import comparison_of
from pnlab.extract.iv.fitted_curve import fitted_curve
from pnlab.extract.iv.terms import TERMS
from pnlab.extract.refitting import refit
from pnlab.theory import terminal_curves as curves
from pnlab.theory.breakdown import breakdown_voltage
from pnlab.theory.device import Device
from pnlab.theory.textbook import Textbook

# The theory's known errors, at 95%. In high injection: a part of the voltage across the neutral
# regions, and some kT/q.
_BULK_ERROR, _INJECTION_ERROR = 0.2, 0.5
_CAPACITANCE_ERROR = 0.01
_MOST_CONTACTS = 1.5  # times the measured Rs: more would squeeze a curve whose Is is too high
_MOST_HIDDEN_STRAY = 1e-12  # F: that of a usual fixture.

_IN_THEORY = {"diode", "knee", "recombination", "resistance", "photocurrent", "offset"}
OUTSIDE_THEORY = (
    frozenset(name for name, term in TERMS.items() if term.needs != "recombination") - _IN_THEORY
)
_NEVER_PREDICTED = [name for name in sorted(OUTSIDE_THEORY) if not TERMS[name].trials]


@dataclass(frozen=True)
class SimulatedSweep:
    """The readings that a device would give where `result` has its own."""

    result: Result
    readings: Mapping[str, Array]
    """What replaces the result's own curves."""
    doubted: Mapping[str, Array] = field(default_factory=dict)
    """Curves to replace as well, for the readings at the limit of the theory's known error."""
    direct: Mapping[str, float] = field(default_factory=dict)
    """The figures that need no fit."""
    extra_resistance: float = 0.0
    """ohm: the series resistance that the readings have beyond the device's own."""
    added: Mapping[str, float] = field(default_factory=dict)
    """For each term of OUTSIDE_THEORY, the share of it that the device does not account for."""

    def values(self, **changed: Array) -> dict[str, float | None]:
        """What the fit finds, with any curves `changed` too. None where it finds no such term."""
        again = refit(self.result, **{**self.readings, **changed}) if self.readings else None
        found = {name: again.value(name) for name in again} if again else {}
        if (resistance := found.get("Rs")) is not None:
            found["Rs"] = max(resistance - self.extra_resistance, 0.0)
        return {**found, **self.direct}


def simulate(result: Result, device: Device, temperature_factor: float = 1.0) -> SimulatedSweep:
    """The factor acts on the junction's temperature, and not on that which the fit takes."""
    points = _points(result, temperature_factor)
    sweep: SimulatedSweep = load(comparison_of(result).simulation)(result, device, *points)
    return sweep


def predicted_curve(result: Result, device: Device) -> Array:
    """What the device file alone predicts for each reading."""
    if KINDS[result.kind].columns[-1] == "current":
        values = curves.current(device, *_points(result))
    else:
        (values,) = simulate(result, device).readings.values()
    return np.where(within_range(result), values, np.nan)


def temperatures(result: Result) -> Array:
    """That of each reading [K]."""
    if "temperature" in result.curves:
        return np.asarray(result.curves["temperature"], dtype=float)
    return np.full(len(result.curves["voltage"]), float(result.details["temperature"]))


def _points(result: Result, temperature_factor: float = 1.0) -> tuple[Array, Array]:
    """Each reading's voltage [V] and temperature [K], moved into the theory's range."""
    volts, kelvin = np.nan_to_num([result.curves["voltage"], temperatures(result)])
    kelvin = np.clip(temperature_factor * kelvin, *curves.TEMPERATURE_RANGE)
    return np.clip(volts, -curves.LARGEST, curves.LARGEST), kelvin


def within_range(result: Result) -> Mask:
    """The readings whose voltage and temperature the theory takes."""
    volts, kelvin = _points(result)
    inside: Mask = (volts == result.curves["voltage"]) & (kelvin == temperatures(result))
    return inside


def drive_current(result: Result, device: Device) -> float:
    """The current [A] of dV/dT. If it was not logged, that at which V is the measured one."""
    details = result.details
    if logged := details.get("current") or details.get("at_current"):
        return abs(float(logged))
    point = details["voltage_at_reference"], details["reference_temperature"]
    return float(np.clip(curves.current(device, *point), 1e-100, curves.LARGEST))


def simulate_iv(result: Result, device: Device, volts: Array, kelvin: Array) -> SimulatedSweep:
    """The device's currents at `kelvin` [K], with the measured terms that no device file has."""
    direct = {"BV": float(breakdown_voltage(device, kelvin[0]))}
    # Light is no property of the diode, and breakdown is compared on its own.
    device = device.model_copy(update={"Iph": result.value("Iph") or 0.0, "BV": curves.LARGEST})
    if result.model == "reverse-only":
        if (bias := result.value("Vleak")) is not None:
            direct["Ileak"] = -float(curves.current(device, bias, kelvin[0]))
        return SimulatedSweep(result, {}, direct=direct)

    resistance = result.value("Rs")
    alone = _junction_alone(result, device, volts, kelvin, resistance)
    measured = fitted_curve(result).parts(volts)
    parts = {name: part for name, part in measured.items() if name in OUTSIDE_THEORY}
    if not parts:
        return replace(alone, direct=direct)
    # What the junction's own curve does not have is added to it, so that it hides the same
    # stretch of both curves.
    current = alone.readings["current"] + sum(parts.pop(name, 0.0) for name in _NEVER_PREDICTED)
    own, used = fitted_curve(refit(result, current=current)).parts(volts), result.curves["used"]
    shares = {name: _share_missing(part[used], own[name][used]) for name, part in parts.items()}
    extra = current - alone.readings["current"]
    if "contact" in parts:
        inner = volts - shares["contact"] * parts.pop("contact")
        alone = _junction_alone(result, device, inner, kelvin, resistance)
    current = alone.readings["current"] + extra + sum(shares[name] * parts[name] for name in parts)
    return replace(alone, readings={"current": current}, direct=direct, added=shares)


def _share_missing(part: Array, own: Array) -> float:
    return float(np.clip(1 - own @ part / (part @ part + 1e-300), 0, 1))


def simulate_ivt(result: Result, device: Device, volts: Array, kelvin: Array) -> SimulatedSweep:
    """The device's currents at each reading's `volts` [V] and `kelvin` [K], without breakdown."""
    resistance = result.details["joint"].get("Rs")
    device = device.model_copy(update={"BV": curves.LARGEST})
    return _junction_alone(result, device, volts, kelvin, resistance and resistance.value)


def _junction_alone(
    result: Result, device: Device, volts: Array, kelvin: Array, measured: float | None
) -> SimulatedSweep:
    """The device's own current, and by how much [V] high injection may have misplaced it.

    With a `measured` Rs, the device gets the contact resistance that takes it to the highest
    measured current. Otherwise the two curves would end at different levels of injection, and a
    wrong Rs would spoil Is and n too.
    """
    top = np.argmax(np.where(result.curves["used"], result.curves["current"], -np.inf))
    contacts, highest = device.Rs, result.curves["current"][top]
    if measured and 0 < highest < curves.LARGEST:
        lacking = (volts[top] - curves.voltage(device, highest, kelvin[top])) / highest
        contacts = float(np.clip(contacts + lacking, 0, _MOST_CONTACTS * measured))
    extra, device = contacts - device.Rs, device.model_copy(update={"Rs": contacts})
    across, amperes = curves.at_terminals(device, volts, kelvin)
    error = _BULK_ERROR * (volts - across - amperes * contacts) * (not device.is_circuit)
    if device.junction != "schottky" and not device.is_circuit:
        forward = np.maximum(amperes, 0)
        level = forward / (forward + Textbook(device, kelvin).Ikf)
        error += _INJECTION_ERROR * thermal_voltage(kelvin) * level
    doubted = {"voltage": result.curves["voltage"] + error}
    return SimulatedSweep(result, {"current": amperes}, doubted, extra_resistance=extra)


def simulate_cv(result: Result, device: Device, volts: Array, kelvin: Array) -> SimulatedSweep:
    """The device's capacitances at `volts` [V] and `kelvin` [K], with the measured stray."""
    junction = curves.capacitance(device, volts, kelvin)
    read = junction + _stray(result, junction)
    doubted = {"capacitance": read + _CAPACITANCE_ERROR * junction}
    return SimulatedSweep(result, {"capacitance": read}, doubted)


def _stray(result: Result, junction: Array) -> float:
    """[F]. A free exponent hides it from the fit, so there the smallest capacitance gives it."""
    if result.value("Cstray") is not None or result.model in ("abrupt", "graded"):
        return result.value("Cstray") or 0.0
    used = result.curves["used"]
    if not used.any():
        return 0.0
    excess = result.curves["capacitance"][used].min() - junction[used].min()
    return float(np.clip(excess, 0, _MOST_HIDDEN_STRAY))


def simulate_thermometer(
    result: Result, device: Device, volts: Array, kelvin: Array
) -> SimulatedSweep:
    """The device's voltages at each reading's `kelvin` [K], less the sensor's lag."""
    kelvin = np.clip(np.nan_to_num(kelvin - result.curves["lag_shift"]), *curves.TEMPERATURE_RANGE)
    voltage = curves.voltage(device, drive_current(result, device), kelvin)
    return SimulatedSweep(result, {"voltage": voltage})
