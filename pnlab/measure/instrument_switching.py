"""Connecting the diode to the instrument that is to measure it: cables, switch and correction."""

from contextlib import closing

from pnlab.drivers import scpi
from pnlab.drivers.link import Link, translated
from pnlab.measure.bench_file import SwitchTable
from pnlab.measure.bias_output import BiasOutput
from pnlab.measure.contact_check import check_contact
from pnlab.measure.instrument_startup import silence_meter
from pnlab.measure.run_context import RunSession
from pnlab.measure.sweep_common_settings import SweepTable
from pnlab.measure.sweep_settings import CVSweep

# What the operator is asked to do, and the fault that does the same on a simulated bench.
_FIXTURES = {
    "open": (
        "For the open correction, lift the contact from the diode, and leave the cables.",
        "open-lead",
    ),
    "short": ("For the short correction, join the two contacts at the diode's place.", "short"),
    "diode": ("The correction is measured. Connect the diode again.", None),
}


class Wiring:
    """`corrected` says that the meter holds this run's correction already."""

    def __init__(self, session: RunSession, *, corrected: bool) -> None:
        self._session, self._bench = session, session.bench
        self._corrected = corrected
        self._checked: set[str] = set()
        self._last_meter = ""

    def prepare(self, sweep: SweepTable, output: BiasOutput, *, stay_on: bool = False) -> None:
        """To be called before each sweep, with every output off.

        `stay_on` says that the sweep follows at once, and takes the output over from the check.
        """
        if self._last_meter == "lcr" != sweep.meter:
            silence_meter(self._session)
        self._last_meter = sweep.meter
        self._join(sweep.meter)
        if isinstance(sweep, CVSweep) and not self._corrected:
            self._correct(sweep)
        if self._session.plan.procedure.check and sweep.meter not in self._checked:
            if remark := check_contact(sweep, self._bench.file, output):
                self._session.note(remark)
            if not stay_on:
                output.switch_off()
            self._checked.add(sweep.meter)

    def _join(self, key: str) -> None:
        bench, plan = self._bench, self._session.plan
        if bench.wired_to == key or bench.file.bias_tee:
            return
        elsewhere, bench.wired_to = bench.wired_to, None
        if bench.file.switch:
            self._throw_switch(bench.file.switch, key)
        elif elsewhere or (plan.iv and plan.cv):
            self._checked.discard(key)
            title = bench.file.instruments[key].title
            self._session.request(f"All outputs are off. Move the diode's cables to the {title}.")
        bench.wired_to = key

    def _throw_switch(self, switch: SwitchTable, key: str) -> None:
        self._bench.lock(switch.resource)
        with translated(switch.resource, "the opening of the switch"):
            handle = self._bench.manager.open_resource(switch.resource)
            handle.read_termination = handle.write_termination = "\n"
        with closing(Link(handle, switch.resource, self._bench.clock)) as link:
            commands = ["*CLS", getattr(switch, key), "*OPC?"]
            self._session.attempt(link, scpi.ask, link, commands, int)

    def _correct(self, sweep: CVSweep) -> None:
        if sweep.correction != "none" and not sweep.stored_correction:
            meter = self._session.retrying(self._bench.connect("lcr"))
            meter.configure(sweep.settings(self._bench.file))
            for fixture in sweep.correction.split("-"):
                self._mount(fixture)
                meter.measure_correction(fixture)
            self._mount("diode")
        self._corrected = True

    def _mount(self, fixture: str) -> None:
        request, fault = _FIXTURES[fixture]
        self._session.request(request)
        if simulation := self._bench.simulation:
            simulation.mend()
            if fault:
                simulation.inject(fault)
