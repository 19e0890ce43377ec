"""A gentle look at the sample before the sweep: an open contact, a short, or reversed leads."""

import math
from collections.abc import Callable

from pnlab.core.errors import PnlabError
from pnlab.core.formatting import quantity_text
from pnlab.drivers.roles import CVReading, IVReading
from pnlab.measure.bench_file import Limits
from pnlab.measure.limits import voltage_span, worst_cases
from pnlab.measure.procedure import IVSweep

_CHECK_CURRENT = 1e-4
# Silicon conducts at the first voltage; an LED or a very cold diode at the second.
_PROBES = (1.0, 3.5)
_NO_CURRENT = 1e-8
_NO_VOLTAGE = 0.02
_SHORT = 5.0
# Low enough for a reversed Schottky diode on a meter whose bias has no compliance.
_METER_PROBE = 0.3
_FIXTURE_CAPACITANCE = 5e-12
_LEAST_CHANGE = 5e-15


class ContactError(PnlabError):
    def __init__(self, finding: str) -> None:
        super().__init__(f"{finding} To measure it as it is, add check = false to the procedure.")


def check_current(sweep: IVSweep, limits: Limits) -> float:
    """Low, and no more than the procedure itself allows in either direction."""
    currents = [amps or 0.0 for _, amps in worst_cases(sweep)]
    allowed = min(currents) if sweep.source == "voltage" else max(currents)
    return min(_CHECK_CURRENT, allowed or math.inf, (limits.power or math.inf) / _PROBES[-1])


def check_with_smu(
    read_at: Callable[[float], IVReading], sweep: IVSweep, compliance: float, limits: Limits
) -> str | None:
    """Raises `ContactError`, or returns a remark if there is one. `read_at` takes volts."""
    low, high = voltage_span(limits)
    reverse = None
    for probe in _PROBES:
        levels = (min(probe, high), max(-probe, low))
        forward = read_at(levels[0])
        # An LED or a laser stands little reverse bias, and is spared it once it has conducted.
        if reverse is None or not _conducts(forward, reverse, compliance):
            reverse = read_at(levels[1])
        if not math.isfinite(forward.current + reverse.current):
            return "The contact check overflowed, and tells nothing."
        if _conducts(forward, reverse, compliance):
            _judge(forward, reverse, read_at)
            return _if_short_of(forward, sweep) if probe > _PROBES[0] else None
    if high < _PROBES[0]:
        return f"The bench's limit of {high:g} V is too low to tell an open contact from a diode."
    limited = f" An LED or a SiC diode may need more than the bench's limit of {high:g} V."
    raise ContactError(
        f"open contact: no current flows at {levels[0]:g} V or {levels[1]:g} V. "
        "Check the probes, the cables, and whether the front or rear terminals are in use."
        + (limited if high < _PROBES[-1] else "")
    )


def check_with_meter(read_at: Callable[[float], CVReading], limits: Limits) -> None:
    """Raises `ContactError` unless the capacitance falls with reverse bias."""
    probe = max(-_METER_PROBE, voltage_span(limits)[0])
    unbiased, biased = read_at(0.0), read_at(probe)
    if unbiased.flags or unbiased.conductance > 1 / _SHORT:
        raise ContactError("short circuit: the meter is overloaded with no bias. Check the probes.")
    change = biased.capacitance - unbiased.capacitance
    least = max(0.01 * abs(unbiased.capacitance), _LEAST_CHANGE)
    conducts = biased.conductance > 10 * abs(unbiased.conductance) + 1e-5
    if biased.flags or change > least or conducts:
        raise ContactError(
            f"reversed leads: {probe:g} V acts as forward bias. The anode goes to the HI terminals."
        )
    if probe < 0 and abs(change) < least and unbiased.capacitance < _FIXTURE_CAPACITANCE:
        raise ContactError(
            f"open contact: the meter sees {unbiased.capacitance * 1e12:.2f} pF, which does not "
            "change with bias. Check the probes, and that the cables go to the meter."
        )


def _conducts(forward: IVReading, reverse: IVReading, compliance: float) -> bool:
    """Either way. The difference is free of the meter's offset."""
    return abs(forward.current - reverse.current) > min(_NO_CURRENT, compliance / 2)


def _judge(forward: IVReading, reverse: IVReading, read_at: Callable[[float], IVReading]) -> None:
    resistance = (forward.voltage - reverse.voltage) / (forward.current - reverse.current)
    # A cell in bright light has as low a resistance, but at its open-circuit voltage.
    if abs(resistance) < _SHORT and abs(forward.voltage) < _NO_VOLTAGE:
        raise ContactError(
            f"short circuit: {abs(resistance):.2g} ohm in both directions. "
            "Check the probes, and with four wires the sense leads. The diode may be destroyed."
        )
    # A photocurrent flows backwards too, but also with no bias.
    if _conducts_backwards(forward, reverse, 0.0) and _conducts_backwards(
        forward, reverse, read_at(0.0).current
    ):
        raise ContactError(
            "reversed leads: the diode conducts at negative voltage and blocks at positive. "
            "The anode goes to the HI terminal."
        )


def _conducts_backwards(forward: IVReading, reverse: IVReading, unbiased: float) -> bool:
    if not forward.voltage >= -reverse.voltage > 0:
        return False
    ahead, back = (abs((one.current - unbiased) / one.voltage) for one in (forward, reverse))
    return back > 10 * ahead


def _if_short_of(conducting: IVReading, sweep: IVSweep) -> str | None:
    top = sweep.extremes[1]
    if sweep.source == "current" or not 0 < top < conducting.voltage:
        return None
    current = quantity_text(conducting.current, "A", digits=2)
    return (
        f"The diode needs {conducting.voltage:.2g} V for {current}, "
        f"and the sweep ends at {top:g} V. Raise stop to see it conduct."
    )
