"""A low-power test before the sweep, for an open contact, a short circuit or reversed leads."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from pnlab.core.errors import PnlabError
from pnlab.core.formatting import quantity_text
from pnlab.drivers.roles import CVReading, IVReading
from pnlab.measure.bench_file import BenchFile
from pnlab.measure.bias_output import BiasOutput
from pnlab.measure.limits import BenchLimits
from pnlab.measure.sweep_common_settings import SweepTable

_CHECK_CURRENT = 1e-4  # [A]; harmless to any diode
_PROBES = (1.0, 3.5)  # [V]; silicon conducts at the first, an LED or a cold diode at the second
_NO_CURRENT = 1e-8  # [A]; above the leakage of cables
_SHORT = 5.0  # [ohm]; above the resistance of leads and probes
_NO_VOLTAGE = 0.02  # [V]; a cell in bright light also has a low resistance, but at its Voc
_RECTIFICATION = 10  # the least ratio of conductances that tells the polarity
_METER_PROBE = 0.3  # [V]; a reversed Schottky diode survives it with no compliance
_FIXTURE_CAPACITANCE = 5e-12  # [F]; the most that open probes show
_LEAST_CHANGE, _LEAST_FRACTION = 5e-15, 0.01  # [F], and of C: a smaller change may be noise
_LEAST_CONDUCTANCE = 1e-5  # [S]; less may be noise

T = TypeVar("T")
Probe = Callable[..., list[T]]
"""Takes voltages, and gives a reading at each."""


class ContactError(PnlabError):
    def __init__(self, finding: str) -> None:
        super().__init__(f"{finding} To measure it as it is, add check = false to the procedure.")


def check_contact(sweep: SweepTable, bench: BenchFile, output: BiasOutput) -> str | None:
    """Raises `ContactError`, or returns a remark if there is one. Leaves the output on."""
    model, settings = output.driver.model, sweep.settings(bench)
    if sweep.meter == "lcr":
        if not model.fixed_biases:
            output.switch_on(settings)
            check_with_meter(output.probe, bench.limits)
        return None
    # No more than the procedure itself allows, in either direction.
    currents = [amps for _, amps in sweep.worst_cases()]
    if sweep.source == "voltage":
        allowed = min(*currents, sweep.compliance_at(-_PROBES[0]))
    else:
        allowed = max(currents) or math.inf
    compliance = min(_CHECK_CURRENT, allowed, (bench.limits.power or math.inf) / _PROBES[-1])
    compliance = model.usable_compliance(compliance)
    settings = replace(settings, source="voltage", compliance=compliance, nplc=1.0, delay=0.005)
    output.switch_on(settings)
    ranges = model.accuracy_data([settings]).get("current") or [{"offset": 0.0}]
    limits = bench.source_limits
    return check_with_smu(output.probe, sweep, compliance, limits, ranges[0]["offset"])


def check_with_smu(
    probe: Probe[IVReading],
    sweep: SweepTable,
    compliance: float,
    limits: BenchLimits,
    offset: float = 0.0,
) -> str | None:
    """`offset` [A] is the meter's limit of error near zero: a DMM's is far above an SMU's."""
    least = min(max(_NO_CURRENT, 2 * offset), compliance / 2)
    (low, high), top = limits.voltage_span, sweep.extremes[1]

    def conducts(forward: IVReading, reverse: IVReading) -> bool:
        """Either way. The difference is free of the meter's offset."""
        return abs(forward.current - reverse.current) > least

    for volts in _PROBES:
        levels = (min(volts, high), max(-volts, low))
        if volts == _PROBES[0]:
            forward, reverse = probe(*levels)
        else:
            (forward,) = probe(levels[0])
            # An LED or a laser stands little reverse bias, and is spared it once it has conducted.
            if not conducts(forward, reverse):
                (reverse,) = probe(levels[1])
        if not math.isfinite(forward.current + reverse.current):
            return "The contact check overflowed, and tells nothing."
        if conducts(forward, reverse):
            _require_diode(forward, reverse, probe if low else None)
            if volts == _PROBES[0] or sweep.source == "current" or not 0 < top < forward.voltage:
                return None
            current = quantity_text(forward.current, "A", digits=2)
            return (
                f"The diode needs {forward.voltage:.2g} V for {current}, "
                f"and the sweep ends at {top:g} V. Raise stop to see it conduct."
            )
    if high < _PROBES[0]:
        return f"The bench's limit of {high:g} V is too low to tell an open contact from a diode."
    limited = f" An LED or a SiC diode may need more than the bench's limit of {high:g} V."
    raise ContactError(
        f"open contact: no current flows at {levels[0]:g} V or {levels[1]:g} V. "
        "Check the probes, the cables, and whether the front or rear terminals are in use."
        + (" With no reverse bias, reversed leads look the same." if not low else "")
        + (limited if high < _PROBES[-1] else "")
    )


def check_with_meter(probe: Probe[CVReading], limits: BenchLimits) -> None:
    """Raises `ContactError` unless the capacitance falls with reverse bias."""
    volts = max(-_METER_PROBE, limits.voltage_span[0])
    (unbiased,), (biased,) = probe(0.0), probe(volts)
    if unbiased.flags or unbiased.conductance > 1 / _SHORT:
        raise ContactError("short circuit: the meter is overloaded with no bias. Check the probes.")
    change = biased.capacitance - unbiased.capacitance
    least = max(_LEAST_FRACTION * abs(unbiased.capacitance), _LEAST_CHANGE)
    conducts = biased.conductance > _RECTIFICATION * abs(unbiased.conductance) + _LEAST_CONDUCTANCE
    if biased.flags or change > least or conducts:
        raise ContactError(
            f"reversed leads: {volts:g} V acts as forward bias. The anode goes to the HI terminals."
        )
    if volts < 0 and abs(change) < least and unbiased.capacitance < _FIXTURE_CAPACITANCE:
        raise ContactError(
            f"open contact: the meter sees {unbiased.capacitance * 1e12:.2f} pF, which does not "
            "change with bias. Check the probes, and that the cables go to the meter."
        )


def _require_diode(forward: IVReading, reverse: IVReading, probe: Probe[IVReading] | None) -> None:
    """With no `probe`, the bench gives no reverse bias, and the polarity cannot be told."""

    def backwards(unbiased: float) -> bool:
        ahead, back = (abs((one.current - unbiased) / one.voltage) for one in (forward, reverse))
        return back > _RECTIFICATION * ahead

    resistance = (forward.voltage - reverse.voltage) / (forward.current - reverse.current)
    if abs(resistance) < _SHORT and abs(forward.voltage) < _NO_VOLTAGE:
        raise ContactError(
            f"short circuit: {abs(resistance):.2g} ohm in both directions. "
            "Check the probes, and with four wires the sense leads. The diode may be destroyed."
        )
    # A photocurrent flows backwards too, but also with no bias.
    comparable = forward.voltage >= -reverse.voltage > 0
    if probe and comparable and backwards(0.0) and backwards(probe(0.0)[0].current):
        raise ContactError(
            "reversed leads: the diode conducts at negative voltage and blocks at positive. "
            "The anode goes to the HI terminal."
        )
