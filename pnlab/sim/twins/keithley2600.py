"""The Keithley 2600B series: its channels, digital lines and trigger events."""

from collections.abc import Iterable
from functools import partial

from pnlab.sim.twins.base import Respond, Rig, TwinModel
from pnlab.sim.twins.keithley2600_smu import Smu2600
from pnlab.sim.twins.keithley2600_status import StatusModel
from pnlab.sim.twins.keithley2600_trigger_model import SweepModel
from pnlab.sim.twins.tsp import TspShell, TspTwin, sequence, within
from pnlab.sim.virtual_clock import ClockTask

# How many there are of each kind of trigger object.
_TRIGGER_OBJECTS = {
    "digio.trigger": 14, "tsplink.trigger": 3, "lan.trigger": 8,
    "trigger.generator": 2, "trigger.blender": 6, "trigger.timer": 8,
}  # fmt: skip


class Keithley2600Twin(TspTwin):
    """A trigger event is a number."""

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        names = ["smua", "smub"][: int(definition.facts.get("channels", 2))]
        self.tsp = shell = TspShell(self, "keithley2600_library")
        shell.load("keithley2600", smu=",".join(names))
        self.status = StatusModel(shell, definition, names, self._condition)
        self._event_numbers: dict[str, int] = {}
        self.bus_trigger = self.event("trigger.EVENT_ID")
        shell.declare_detector("trigger", self.bus_trigger)
        self.event("display.trigger.EVENT_ID")
        for kind, count in _TRIGGER_OBJECTS.items():
            for number in range(1, count + 1):
                self._declare_trigger(kind, number)
        self._units = [Smu2600(self, *pair) for pair in zip(names, ("", ":2"), strict=False)]
        self._sweeps = [SweepModel(self, unit) for unit in self._units]
        shell.names.define("status.reset", self._reset_status)
        shell.names.define("setup.recall", lambda _: self.reset())
        shell.names.define("tsplink.reset", shell.link.initialise)
        if definition.facts["tsp_link"] == "no":
            del shell.names.objects["digio"], shell.names.objects["tsplink"]
        self.reset()

    def reset(self) -> None:
        self.triggers.reset()
        self.tsp.restore()
        self._unseen_sweeps = 0
        for sweep in self._sweeps:
            sweep.reset()

    def receive(self, message: str, respond: Respond) -> None:
        super().receive(message, respond)
        if message.strip().upper() == "*TRG":
            self._unseen_sweeps = self.status.sets["operation.sweeping"].condition

    def operations(self) -> Iterable[ClockTask]:
        self._unseen_sweeps = 0
        return [unit.run for unit in self._units]

    def summary(self) -> int:
        return super().summary() | self.status.sets[""].condition

    def clear_status(self) -> None:
        super().clear_status()
        self.status.clear()

    def event(self, path: str) -> int:
        """The number of the event that `path` names. The first call declares it."""
        if path not in self._event_numbers:
            self._event_numbers[path] = len(self._event_numbers) + 1
            self.tsp.names.define(path, self._event_numbers[path])
        return self._event_numbers[path]

    def _condition(self, path: str) -> int:
        """A sweep that *TRG started shows to the first poll, even if it has ended by then.

        Programs wait for it to start, and simulated time can pass faster than they expect.
        """
        if path.startswith("measurement"):
            for unit in self._units:
                unit.report_state()
        unseen = self._unseen_sweeps if path == "operation.sweeping" else 0
        self._unseen_sweeps -= unseen
        return self.status.sets[path].condition | unseen

    def _reset_status(self) -> None:
        self.events = self.event_mask = self.service_mask = 0
        self.status.reset()

    def _declare_trigger(self, kind: str, number: int) -> None:
        def reset() -> None:
            shell.restore(f"{path}.")
            self.triggers.stop(event)

        def setting(name: str) -> partial[int]:
            return partial(shell.settings.__getitem__, f"{path}.{name}")

        shell, path = self.tsp, f"{kind}.{number}"
        shell.declare_detector(path, event := self.event(f"{path}.EVENT_ID"))
        shell.names.define(f"{path}.reset", reset)
        match kind:
            case "tsplink.trigger":
                shell.link.add_line(number, path, event, setting("stimulus"))
            case "trigger.generator":
                shell.names.define(f"{path}.assert", partial(self.triggers.fire, event))
            case "trigger.blender":
                inputs = [setting(f"stimulus.{place + 1}") for place in range(4)]
                self.triggers.add_blender(event, inputs, setting("orenable"))
            case "trigger.timer":
                self._declare_timer(path, event)

    def _declare_timer(self, path: str, event: int) -> None:
        def put(delays: list[float]) -> None:
            settings[key] = {i: within(each, 5e-7, 1e5) for i, each in enumerate(delays or [0], 1)}

        def start() -> None:
            delays, count = sequence(settings[key]), int(settings[f"{path}.count"])
            self.triggers.start_timer(event, delays, count, settings[f"{path}.passthrough"])
            # Each start goes on through the list of delays.
            put(delays[count % len(delays) :] + delays[: count % len(delays)])

        settings, key = self.tsp.settings, f"{path}.delaylist"
        self.tsp.keep(key, {1: 1e-5})
        self.tsp.attribute(f"{path}.delay", lambda: settings[key][1], lambda value: put([value]))
        self.tsp.attribute(key, lambda: settings[key], lambda table: put(sequence(table)))
        self.triggers.listen(partial(settings.get, f"{path}.stimulus"), start)
