"""Checks of a bench that switch nothing on, each with the remedy for what it finds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

from pnlab.core.errors import PnlabError
from pnlab.drivers.connecting import open_link
from pnlab.drivers.lakeshore import LakeShore
from pnlab.drivers.model_specs import UNITS, Model
from pnlab.drivers.roles import (
    SMU,
    LCRMeter,
    Source,
    SourceSettings,
    TemperatureController,
    TransientError,
)
from pnlab.measure.bench_file import ROLES
from pnlab.measure.open_bench import NAMES, Bench

Verdict = Literal["ok", "note", "problem"]
Remarks = Iterator[tuple[Verdict, str]]

_TRIAL_COMPLIANCE = 1e-6


@dataclass(frozen=True)
class Finding:
    subject: str
    verdict: Verdict
    text: str


def examine(bench: Bench) -> Iterator[Finding]:
    """Findings as they are made. One faulty instrument does not hide the others."""
    yield from (library := _findings("VISA", _library, bench))
    if any(finding.verdict == "problem" for finding in library):
        return
    checks = {"smu": _smu, "lcr": _meter, "temperature": _stage}
    for role in ROLES:
        if bench.file.table(role) is not None:
            yield from _findings(NAMES[role], checks[role], bench)
    if bench.file.switch:
        yield from _findings("switch", _switch, bench)
    yield from _findings("bench file", _file, bench)


def _findings(subject: str, check: Callable[[Bench], Remarks], bench: Bench) -> list[Finding]:
    findings: list[Finding] = []
    try:
        for verdict, text in check(bench):
            findings.append(Finding(subject, verdict, text))
    except TransientError as error:
        findings.append(Finding(subject, "problem", f"{error} If it is slow, raise `timeout`."))
    except PnlabError as error:
        findings.append(Finding(subject, "problem", str(error)))
    return findings


def _library(bench: Bench) -> Remarks:
    library: Any = bench.manager.visalib
    if bench.simulated:
        yield "ok", "The simulated bench: no hardware is checked."
    else:
        package = type(library).__module__.split(".")[0]
        names = {"pyvisa_py": "pyvisa-py", "pyvisa": f"The maker's VISA, {library.library_path},"}
        yield "ok", f"{names.get(package, package)} is loaded."


def _smu(bench: Bench) -> Remarks:
    smu = cast(SMU, bench.connect("smu"))
    model, table, limits = smu.model, bench.file.smu, bench.file.limits
    assert table is not None
    yield "ok", _introduction(smu, model)
    if left_on := _left_on(smu):
        yield "problem", left_on
        return
    compliance = max(_TRIAL_COMPLIANCE, model.least_compliance.get("current", 0))
    nplc = min(max(1.0, model.nplc[0]), model.nplc[1])
    smu.configure(
        SourceSettings(
            compliance=compliance, nplc=nplc, four_wire=table.four_wire, terminals=table.terminals
        )
    )
    yield "ok", "Its output is off. It takes its settings, and reads a compliance back."
    reach = max(map(abs, limits.voltage)) if limits.voltage else 0.0
    if reach > (most := model.maximum("voltage")):
        yield "note", f"The limits allow {reach:g} V, and it gives {most:g} V."
    elif model.interlock_above and reach > model.interlock_above:
        yield "note", f"Past {model.interlock_above:g} V, its interlock must be closed."
    if table.four_wire:
        yield "note", "Check both sense leads: with one open, the output passes the set voltage."


def _meter(bench: Bench) -> Remarks:
    meter, table = cast(LCRMeter, bench.connect("lcr")), bench.file.lcr
    assert table is not None
    yield "ok", _introduction(meter, meter.model)
    if left_on := _left_on(meter):
        yield "problem", left_on
        return
    meter.configure(replace(meter.model.gentlest(), cable_length=table.cable_length))
    yield "ok", "Its bias is off. It takes its settings, and reads them back."
    if meter.model.fixed_biases or not meter.model.bias:
        remedy = 'Join an SMU through a bias tee, and set bias = "smu" in the procedure.'
        yield "note", f"It has no bias that can be swept (option 001). {remedy}"


def _stage(bench: Bench) -> Remarks:
    table, span = bench.file.temperature, bench.file.limits.temperature
    assert table is not None
    if table.manual:
        yield "ok", "A manual stage: a run asks for each temperature."
        return
    controller = cast(TemperatureController, bench.connect("temperature"))
    yield "ok", _introduction(controller, controller.model)
    reading = controller.read()
    if reading.flags:
        remedy = "Check its wiring, its input's type and curve, and `sensor` in the bench file."
        yield "problem", f"The sensor gives no temperature ({', '.join(reading.flags)}). {remedy}"
    else:
        yield "ok", f"It reads {reading.temperature:g} K, with the heater {controller.heater()}."
        if span and not span[0] <= reading.temperature <= span[1]:
            yield "note", f"That is outside the limits, {span[0]:g} to {span[1]:g} K."
    if isinstance(controller, LakeShore):
        yield "ok", f"It regulates input {controller.control_sensor()}, in kelvin."


def _switch(bench: Bench) -> Remarks:
    assert bench.file.switch is not None
    resource = bench.file.switch.resource
    bench.lock(resource)
    link = open_link(bench.manager, resource, bench.clock)
    link.close()
    yield "ok", f'{resource} answers as "{link.identity}".'


def _file(bench: Bench) -> Remarks:
    file = bench.file
    if not (file.smu or file.lcr):
        yield "problem", "It names nothing to measure with. Add an [smu] or an [lcr] table."
    needed = ["voltage", "current"] + (["temperature"] if file.temperature else [])
    if unset := [name for name in needed if getattr(file.limits, name) is None]:
        yield "note", f"Nothing limits the {' or the '.join(unset)}. Set that under [limits]."
    if file.smu and file.lcr and not (file.switch or file.bias_tee):
        yield "note", "With no [switch] or bias_tee, a run asks for the cables to be moved."


def _introduction(instrument: Any, model: Model) -> str:
    return f'{model.label} at {instrument.resource}, which answers as "{instrument.identity}".'


def _left_on(source: Source) -> str | None:
    state = source.state()
    if not state.on:
        return None
    return (
        f"Its output is ON, at {state.level:g} {UNITS[state.source]}, and was left so. Ramp it "
        "down at its panel and check again; `pnlab run` would ramp it down by itself."
    )
