"""Getting the diode to the instrument that is to measure it, with every output off."""

from contextlib import closing
from dataclasses import replace
from typing import cast

from pnlab.drivers import scpi
from pnlab.drivers.link import Link, translated
from pnlab.drivers.roles import LCRMeter, Role
from pnlab.measure import contact_check
from pnlab.measure.bench_file import SwitchTable
from pnlab.measure.bias_output import MeterOutput, SMUOutput
from pnlab.measure.instrument_startup import silence_meter
from pnlab.measure.open_bench import NAMES, Bench, Fixture
from pnlab.measure.plan import Plan, Step
from pnlab.measure.procedure import CVSweep, IVSweep
from pnlab.measure.session import Supervisor

_FIXTURES: dict[Fixture, str] = {
    "open": "For the open correction, lift the contact from the diode, and leave the cables.",
    "short": "For the short correction, join the two contacts at the diode's place.",
    "diode": "The correction is measured. Connect the diode again.",
}


class Wiring:
    """`corrected` says that the meter holds this run's correction already."""

    def __init__(
        self, plan: Plan, bench: Bench, supervisor: Supervisor, *, corrected: bool
    ) -> None:
        self._plan = plan
        self._bench = bench
        self._supervisor = supervisor
        self._corrected = corrected
        self._checked: set[Role] = set()
        self._last_role: Role | None = None

    def ready(self, step: Step, output: SMUOutput | MeterOutput) -> None:
        if (self._last_role, step.role) == ("lcr", "smu"):
            silence_meter(self._bench, self._supervisor)
        self._last_role = step.role
        self._join(step.role)
        if isinstance(step.sweep, CVSweep) and not self._corrected:
            self._correct(step.sweep, step.frequency)
        if self._plan.procedure.check and step.role not in self._checked:
            self._check(step, output)
            output.switch_off()
            self._checked.add(step.role)

    def _join(self, role: Role) -> None:
        bench, file = self._bench, self._bench.file
        if bench.wired_to == role or file.bias_tee:
            return
        if file.switch:
            bench.wired_to = None
            self._throw_switch(file.switch, role)
        elif bench.wired_to or (self._plan.iv and self._plan.cv):
            bench.wired_to = None
            self._checked.discard(role)
            self._supervisor.request(
                f"All outputs are off. Move the diode's cables to the {NAMES[role]}."
            )
        bench.wired_to = role

    def _throw_switch(self, switch: SwitchTable, role: Role) -> None:
        bench, command = self._bench, switch.smu if role == "smu" else switch.lcr
        bench.lock(switch.resource)
        with translated(switch.resource, "the opening of the switch"):
            handle = bench.manager.open_resource(switch.resource)
            handle.read_termination = handle.write_termination = "\n"
        with closing(Link(handle, switch.resource, bench.clock)) as link:
            self._supervisor.attempt(link, lambda: scpi.ask(link, ["*CLS", command, "*OPC?"], int))

    def _correct(self, sweep: CVSweep, frequency: float | None) -> None:
        if sweep.correction != "none" and not sweep.stored_correction:
            meter, attempt = cast(LCRMeter, self._bench.connect("lcr")), self._supervisor.attempt
            attempt(meter, lambda: meter.configure(self._plan.meter_settings(sweep, frequency)))
            self._mount("open")
            attempt(meter, lambda: meter.measure_correction("open"))
            if sweep.correction == "open-short":
                self._mount("short")
                attempt(meter, lambda: meter.measure_correction("short"))
            self._mount("diode")
        self._corrected = True

    def _mount(self, fixture: Fixture) -> None:
        self._supervisor.request(_FIXTURES[fixture])
        if self._bench.simulation:
            self._bench.simulation.mount(fixture)

    def _check(self, step: Step, output: SMUOutput | MeterOutput) -> None:
        sweep = step.sweep
        if isinstance(sweep, IVSweep) and isinstance(output, SMUOutput):
            self._check_with_smu(sweep, output)
        elif isinstance(sweep, CVSweep) and isinstance(output, MeterOutput):
            if sweep.bias == "lcr" and output.instrument.model.fixed_biases:
                return
            output.use(self._plan.meter_settings(sweep, step.frequency))
            contact_check.check_with_meter(output.probe, self._plan.bench.limits)

    def _check_with_smu(self, sweep: IVSweep, output: SMUOutput) -> None:
        limits, model = self._plan.bench.limits, output.instrument.model
        compliance = max(
            contact_check.check_current(sweep, limits), model.least_compliance.get("current", 0.0)
        )
        settings = self._plan.source_settings(sweep, 0.0)
        output.use(
            replace(settings, source="voltage", compliance=compliance, nplc=1.0, delay=0.005)
        )
        if remark := contact_check.check_with_smu(output.probe, sweep, compliance, limits):
            self._supervisor.note(remark)
