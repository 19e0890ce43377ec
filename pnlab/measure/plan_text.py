"""A plan in words, for `--dry-run`."""

from collections.abc import Iterator

from pnlab.core.formatting import quantity_text
from pnlab.drivers.model_specs import OTHER, UNITS
from pnlab.measure.limits import worst_power
from pnlab.measure.plan import Plan
from pnlab.measure.procedure import CVSweep, IVSweep

_LISTED_TEMPERATURES = 8


def describe(plan: Plan) -> Iterator[tuple[str, str]]:
    """Headings, each with its text."""
    yield "Procedure", f"{plan.origin} ({plan.procedure.kind})"
    if plan.series:
        yield "Temperatures", _temperatures(plan)
    for sweep in plan.sweeps:
        yield ("I-V sweep" if isinstance(sweep, IVSweep) else "C-V sweep"), _sweep(sweep)
    yield "Readings", f"up to {plan.readings}"
    if visits := _visits(plan):
        yield "Needs you", visits
    yield "Worst-case power", "; ".join(map(_power, plan.sweeps))


def _temperatures(plan: Plan) -> str:
    listed = [f"{temperature:g}" for temperature in plan.temperatures]
    if len(listed) > _LISTED_TEMPERATURES:
        listed[3:-1] = ["..."]
    return f"{', '.join(listed)} K ({len(plan.temperatures)} in all)"


def _sweep(sweep: IVSweep | CVSweep) -> str:
    unit, limited = UNITS[sweep.source], UNITS[OTHER[sweep.source]]
    first, last = sweep.extremes if sweep.values else (sweep.start, sweep.stop)
    levels = (
        f"{quantity_text(first, unit)}"
        if first == last
        else f"{quantity_text(first, unit)} to {quantity_text(last, unit)}"
    )
    parts = [
        levels + " and back" * sweep.up_and_down,
        f"{sweep.count} point{'s' * (sweep.count > 1)}",
    ]
    if sweep.spacing == "log":
        parts.append("logarithmic")
    if isinstance(sweep, CVSweep):
        parts.append(" and ".join(quantity_text(frequency, "Hz") for frequency in sweep.frequency))
        parts.append(f"{quantity_text(sweep.amplitude, 'V')} rms")
        if sweep.bias == "smu":
            parts.append(f"bias from the SMU, compliance {quantity_text(sweep.compliance, 'A')}")
    else:
        parts.append(f"compliance {quantity_text(sweep.compliance, limited)}")
        if sweep.reverse_compliance:
            parts.append(f"{quantity_text(sweep.reverse_compliance, limited)} in reverse")
        parts.append(f"{sweep.nplc:g} NPLC")
        if sweep.pulsed:
            parts.append(f"pulsed, with {sweep.rest:g} s between")
        if sweep.adaptive:
            goals = (f"{name} to {goal * 100:g}%" for name, goal in sweep.precision)
            parts.append(f"adaptive ({', '.join(goals)})")
    if sweep.repeats > 1:
        parts.append(f"{sweep.repeats} times")
    return ", ".join(parts)


def _visits(plan: Plan) -> str:
    bench, visits = plan.bench, []
    if plan.series and bench.temperature and bench.temperature.manual:
        visits.append("to set each temperature")
    if plan.iv and plan.cv and not (bench.bias_tee or bench.switch):
        visits.append("to move the cables at each temperature")
    if plan.cv and plan.cv.correction != "none" and not plan.cv.stored_correction:
        visits.append(f"for the {plan.cv.correction} correction")
    return ", and ".join(visits)


def _power(sweep: IVSweep | CVSweep) -> str:
    power = worst_power(sweep)
    if power is None:
        return "set by the meter alone, whose bias has no compliance"
    return quantity_text(power, "W")
