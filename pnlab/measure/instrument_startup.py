"""The start of a run: its instruments are locked, connected, and known to be off."""

import re
from typing import Any

from pnlab.core.errors import InputError, InstrumentError
from pnlab.core.formatting import quantity_text
from pnlab.drivers.manual_stage import ManualStage
from pnlab.drivers.roles import TransientError
from pnlab.drivers.spec_schema import UNITS
from pnlab.measure.instrument_locks import InUseError
from pnlab.measure.plan import RunPlan
from pnlab.measure.run_context import RunSession

_ANY_TEMPERATURE = 2000.0  # [K]; the range of an accuracy that holds everywhere


def start_instruments(session: RunSession) -> None:
    """Fill `session.drivers`, and fit the plan to their models."""
    bench, tables, used = session.bench, session.bench.file.instruments, session.plan.instruments
    # All locks first: while another run holds one instrument, none is touched.
    for key in used:
        if tables[key].resource:
            bench.lock(tables[key].resource)
    for key, table in tables.items():
        if key in used:
            driver: Any = _connect(session, key) if table.resource else ManualStage(session.ask)
            session.drivers[key] = driver
            if table.output == "output":
                bench.live.add(key)
                _ramp_down(session, key)
            elif table.role == "thermometer":
                session.retrying(driver).check()
        elif table.output == "output" and key in bench.connected:
            _ramp_down(session, key)
        elif table.output == "output":
            _ramp_down_unused(session, key)
    if "smu" in session.drivers:
        session.drivers["smu"] = bench.measuring("smu")
    session.plan.fit_to({key: driver.model for key, driver in session.drivers.items()})


def describe_instruments(session: RunSession) -> dict[str, dict[str, Any]]:
    """The `instruments` of run.json."""
    return {
        key: {
            "model": driver.model.name,
            "identity": driver.identity,
            "resource": driver.resource,
            "accuracy": _accuracy(session.plan, key, driver.model),
        }
        for key, driver in session.drivers.items()
    }


def has_twins(session: RunSession) -> bool:
    """Simulated instruments behind sockets are known only by their serial numbers."""
    return any(re.search(r",\s*SIM\d", driver.identity) for driver in session.drivers.values())


def silence_meter(session: RunSession) -> None:
    """Its test signal is never off, and through a bias tee the diode rectifies it in an I-V."""
    session.retrying(session.bench.connect("lcr")).silence()


def _accuracy(plan: RunPlan, key: str, model: Any) -> Any:
    if key == "lcr" and plan.cv:
        return model.accuracy_data([sweep.settings(plan.bench) for sweep in plan.cv.split()])
    if key == "smu" and plan.iv:
        return model.accuracy_data([plan.iv.settings(plan.bench, end) for end in plan.iv.extremes])
    stage = plan.bench.temperature
    if key == "temperature" and stage and stage.accuracy:
        return {"temperature": [{"range": _ANY_TEMPERATURE, "gain": 0.0, "offset": stage.accuracy}]}
    return model.accuracy_data()


def _connect(session: RunSession, key: str) -> Any:
    try:
        with session.interrupts.allowed():
            return session.bench.connect(key)
    except TransientError as error:
        failure = str(error)
    with session.interrupts.allowed():
        driver = session.bench.connect(key)
    title = session.bench.file.instruments[key].title
    session.note(f"The {title} answered at the second try. At the first: {failure}")
    return driver


def _ramp_down(session: RunSession, key: str) -> None:
    bench = session.bench
    found = session.attempt(bench.connect(key), bench.switch_off, key)
    if found.on:
        title, unit = bench.file.instruments[key].title, UNITS[found.source]
        level = quantity_text(found.level, unit)
        session.note(f"The {title} was found on at {level}, and was ramped down to off.")
    if key == "lcr":
        silence_meter(session)


def _ramp_down_unused(session: RunSession, key: str) -> None:
    """It may bias the same diode. But it may also be unplugged, or serve another run."""
    try:
        _connect(session, key)
        _ramp_down(session, key)
    except (InputError, InstrumentError, InUseError) as error:
        title = session.bench.file.instruments[key].title
        session.note(f"The {title} is not needed, and is not known to be off: {error}")
    finally:
        session.bench.release(key)
