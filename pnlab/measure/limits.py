"""A procedure against the bench's limits: defaults give way to them, and what is written must."""

import math
from typing import Any, TypeVar, cast

from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.measure.bench_file import Limits
from pnlab.measure.procedure import (
    CVSweep,
    IVSweep,
    Procedure,
    TemperatureProcedure,
    ThermometerProcedure,
)

SweepT = TypeVar("SweepT", bound=IVSweep | CVSweep)

_DEFAULT_VOLTAGE_COMPLIANCE = 2.0
# What a default compliance lets breakdown put into the diode, however deep the sweep goes.
_DEFAULT_REVERSE_POWER = 0.02
_HIGHEST_PULSE = 20.0
# In series with the bias of an LCR meter [ohm].
_METER_RESISTANCE = 100.0
# A test signal up to this [V rms] may ride on a bias that is at a limit.
_NEGLIGIBLE_SIGNAL = 0.05
_ROUNDING = 1 + 1e-9


def resolve(procedure: Procedure, limits: Limits) -> Procedure:
    """`procedure` with each value that it leaves out narrowed to `limits`."""
    if isinstance(procedure, ThermometerProcedure):
        if "compliance" in procedure.model_fields_set:
            return procedure
        compliance = min(procedure.compliance, voltage_span(limits)[1]) or procedure.compliance
        return procedure.model_copy(update={"compliance": compliance})
    if isinstance(procedure, TemperatureProcedure):
        iv = procedure.iv or (None if procedure.cv else IVSweep())
        sweeps = {"iv": iv, "cv": procedure.cv}
        return procedure.model_copy(
            update={key: _narrowed(sweep, limits) for key, sweep in sweeps.items() if sweep}
        )
    return _narrowed(procedure, limits)


def voltage_span(limits: Limits) -> tuple[float, float]:
    return limits.voltage or (-math.inf, math.inf)


def worst_cases(sweep: IVSweep | CVSweep) -> list[tuple[float, float | None]]:
    """The voltage and current at each end of the sweep if the compliance is reached there.

    The current is None for a meter's own bias, which has no compliance.
    """
    if isinstance(sweep, CVSweep):
        return [(end, sweep.compliance if sweep.bias == "smu" else None) for end in sweep.extremes]
    if sweep.source == "voltage":
        return [(end, sweep.compliance_at(end)) for end in sweep.extremes]
    return [(math.copysign(sweep.compliance_at(end), end), abs(end)) for end in sweep.extremes]


def worst_power(sweep: IVSweep | CVSweep) -> float | None:
    powers = [abs(volts) * amps for volts, amps in worst_cases(sweep) if amps is not None]
    return max(powers, default=None)


def check_sweep(sweep: IVSweep | CVSweep, limits: Limits) -> None:
    for volts, amps in worst_cases(sweep):
        _check_voltage(sweep, volts, limits)
        if amps is None:
            _check_meter_bias(volts, limits)
        else:
            _check_current(sweep, volts, amps, limits)
    if isinstance(sweep, CVSweep) and sweep.amplitude > _NEGLIGIBLE_SIGNAL:
        _check_test_signal(sweep, limits)


def check_temperatures(temperatures: tuple[float, ...], limits: Limits) -> None:
    low, high = limits.temperature or (0, math.inf)
    for temperature in temperatures:
        if not low <= temperature <= high:
            raise InputError(
                f"temperatures: {temperature:g} K is past the bench's temperature limits "
                f"of {low:g} to {high:g} K."
            )


def _check_voltage(sweep: IVSweep | CVSweep, volts: float, limits: Limits) -> None:
    low, high = voltage_span(limits)
    if not low <= volts <= high:
        what = "the sweep goes to" if sweep.source == "voltage" else "the compliance allows"
        raise InputError(
            f"{what} {volts:g} V, past the bench's voltage limits of {low:g} to {high:g} V."
        )
    if isinstance(sweep, IVSweep) and sweep.pulsed and abs(volts) > _HIGHEST_PULSE:
        raise InputError(
            f"a pulse would jump to {volts:g} V, and more than {_HIGHEST_PULSE:g} V "
            "is reached in steps only. Leave out pulsed."
        )


def _check_current(sweep: IVSweep | CVSweep, volts: float, amps: float, limits: Limits) -> None:
    current, power = quantity_text(amps, "A"), abs(volts) * amps
    if limits.current and amps > limits.current:
        what = "the compliance is" if sweep.source == "voltage" else "the current goes to"
        most = quantity_text(limits.current, "A")
        raise InputError(f"{what} {current}, past the bench's current limit of {most}.")
    if limits.power and power > limits.power * _ROUNDING:
        raise InputError(
            f"{volts:g} V at {current} would be {quantity_text(power, 'W')}, past the bench's "
            f"power limit of {quantity_text(limits.power, 'W')}. Lower the compliance or the level."
        )


def _check_meter_bias(volts: float, limits: Limits) -> None:
    if limits.current and volts / _METER_RESISTANCE > limits.current:
        raise InputError(
            f"the meter's bias has no compliance, and {volts:g} V forward could pass the bench's "
            f"current limit of {quantity_text(limits.current, 'A')}. "
            'Lower it, or use bias = "smu".'
        )
    if limits.power and max(volts, 0) ** 2 / (4 * _METER_RESISTANCE) > limits.power:
        raise InputError(
            f"the meter's bias has no compliance, and {volts:g} V forward could pass the bench's "
            f'power limit of {quantity_text(limits.power, "W")}. Lower it, or use bias = "smu".'
        )


def _check_test_signal(sweep: CVSweep, limits: Limits) -> None:
    """The signal comes from the meter, with no compliance, wherever the bias comes from."""
    (lowest, highest), peak = sweep.extremes, math.sqrt(2) * sweep.amplitude
    try:
        for volts in (lowest - peak, highest + peak):
            _check_voltage(sweep, round(volts, 3), limits)
        _check_meter_bias(round(peak + (highest if sweep.bias == "lcr" else 0), 3), limits)
    except InputError as error:
        raise InputError(f"with the peaks of amplitude = {sweep.amplitude:g} V, {error}") from None


def _narrowed(sweep: SweepT, limits: Limits) -> SweepT:
    written = sweep.model_fields_set
    low, high = voltage_span(limits)
    ends = {key: min(max(getattr(sweep, key), low), high) for key in {"start", "stop"} - written}
    narrowed: Any = sweep.model_copy(update=ends if sweep.source == "voltage" else {})
    if "compliance" not in written:
        narrowed = narrowed.model_copy(update=_default_compliances(narrowed, limits))
    return cast(SweepT, narrowed)


def _default_compliances(sweep: IVSweep | CVSweep, limits: Limits) -> dict[str, float]:
    lowest, highest = sweep.extremes
    if sweep.source == "voltage":
        forward = reverse = min(sweep.compliance, limits.current or math.inf)
    else:
        low, high = voltage_span(limits)
        forward, reverse = (
            min(_DEFAULT_VOLTAGE_COMPLIANCE, end or math.inf) for end in (high, -low)
        )
    power = limits.power or math.inf
    if highest > 0:
        forward = min(forward, power / highest)
    if lowest < 0:
        reverse = min(reverse, min(power, _DEFAULT_REVERSE_POWER) / -lowest)
    if isinstance(sweep, CVSweep):
        return {"compliance": min(forward, reverse)}
    if lowest >= 0 or reverse == forward or sweep.reverse_compliance:
        return {"compliance": forward}
    return {"compliance": forward, "reverse_compliance": reverse}
