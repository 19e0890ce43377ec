"""Taking over the bench: a run's instruments locked, connected, and known to be off."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any, cast

from pnlab.core.errors import InputError, InstrumentError
from pnlab.core.formatting import quantity_text
from pnlab.drivers.manual_stage import ManualStage
from pnlab.drivers.model_specs import UNITS
from pnlab.drivers.roles import LCRMeter, Role, TransientError
from pnlab.measure.instrument_locks import InUseError
from pnlab.measure.open_bench import NAMES, Bench
from pnlab.measure.plan import Plan
from pnlab.measure.session import Supervisor

_SOURCES: tuple[Role, ...] = ("smu", "lcr")
_ANY_TEMPERATURE = 2000.0
_TWIN = re.compile(r",\s*SIM\d")


def take_over(plan: Plan, bench: Bench, supervisor: Supervisor) -> dict[Role, Any]:
    """The drivers of the plan's roles, once the plan is known to suit them."""
    instruments: dict[Role, Any] = {}
    # All locks first: while another run holds one instrument, none is touched.
    for role in plan.roles:
        if (table := bench.file.table(role)) and table.resource:
            bench.lock(table.resource)
    for role in _SOURCES:
        if role in plan.roles:
            instruments[role] = _connect(role, bench, supervisor)
            bench.live.add(role)
            _ramp_down(role, bench, supervisor)
        elif bench.file.table(role):
            _visit_unused(role, bench, supervisor)
    if "temperature" in plan.roles:
        if bench.file.temperature and bench.file.temperature.manual:
            instruments["temperature"] = ManualStage(supervisor.ask)
        else:
            instruments["temperature"] = _connect("temperature", bench, supervisor)
    plan.check_models({role: instrument.model for role, instrument in instruments.items()})
    return instruments


def identify(plan: Plan, instruments: Mapping[Role, Any]) -> dict[str, dict[str, Any]]:
    return {
        role: {
            "model": instrument.model.name,
            "identity": instrument.identity,
            "resource": instrument.resource,
            "accuracy": _accuracy(plan, role, instrument.model),
        }
        for role, instrument in instruments.items()
    }


def has_twins(instruments: Mapping[Role, Any]) -> bool:
    """Simulated instruments behind sockets are known only by their serial numbers."""
    return any(_TWIN.search(instrument.identity) for instrument in instruments.values())


def silence_meter(bench: Bench, supervisor: Supervisor) -> None:
    """Its test signal is never off, and through a bias tee the diode rectifies it in an I-V."""
    meter = cast(LCRMeter, bench.connect("lcr"))
    supervisor.attempt(meter, meter.silence)


def _accuracy(plan: Plan, role: Role, model: Any) -> Any:
    if role == "lcr" and (cv := plan.cv):
        return model.accuracy_data([plan.meter_settings(cv, each) for each in cv.frequency])
    stage = plan.bench.temperature
    if role == "temperature" and stage and stage.accuracy:
        return {"temperature": [{"range": _ANY_TEMPERATURE, "gain": 0.0, "offset": stage.accuracy}]}
    return model.accuracy_data()


def _connect(role: Role, bench: Bench, supervisor: Supervisor) -> Any:
    try:
        with supervisor.interrupts.allowed():
            return bench.connect(role)
    except TransientError as error:
        failure = str(error)
    with supervisor.interrupts.allowed():
        instrument = bench.connect(role)
    supervisor.note(f"The {NAMES[role]} answered at the second try. At the first: {failure}")
    return instrument


def _ramp_down(role: Role, bench: Bench, supervisor: Supervisor) -> None:
    found = supervisor.attempt(bench.connect(role), partial(bench.switch_off, role))
    if found.on:
        level = quantity_text(found.level, UNITS[found.source])
        supervisor.note(f"The {NAMES[role]} was found on at {level}, and was ramped down to off.")
    if role == "lcr":
        silence_meter(bench, supervisor)


def _visit_unused(role: Role, bench: Bench, supervisor: Supervisor) -> None:
    """It may bias the same diode. But it may also be unplugged, or serve another run."""
    if bench.is_connected(role):
        _ramp_down(role, bench, supervisor)
        return
    try:
        _connect(role, bench, supervisor)
        _ramp_down(role, bench, supervisor)
    except (InputError, InstrumentError, InUseError) as error:
        supervisor.note(f"The {NAMES[role]} is not needed, and is not known to be off: {error}")
    finally:
        bench.release(role)
