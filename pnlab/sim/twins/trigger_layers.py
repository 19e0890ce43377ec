"""SCPI's trigger model: a run passes through an arm layer and a trigger layer to its readings."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence

from pnlab.sim.twins.base import RefusalError, Rig, Row, TwinModel
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.virtual_clock import ClockTask, Steps, VirtualClock

# An endless run stops here.
MOST_READINGS = 50_000
# The front panel's key is taken to be pressed at once.
_AT_ONCE = ("IMM", "AINT", "MAN", None)
_POLL = 0.01  # how often a wait for readings looks again [s]


class TriggeredRun:
    """Work that goes on while further commands are taken, and that can wait for triggers."""

    def __init__(self, clock: VirtualClock) -> None:
        self._clock, self.task = clock, ClockTask(clock)
        self._awaits_bus = False

    @property
    def running(self) -> bool:
        return self.task.running

    def start(self, steps: Steps[None]) -> None:
        if self.running:
            raise RefusalError(-213)
        self.task = self._clock.start(steps)

    def abort(self) -> None:
        self.task.cancel()
        self._awaits_bus = False

    def trigger(self) -> bool:
        """A bus trigger. False if nothing was waiting for one."""
        awaited, self._awaits_bus = self._awaits_bus, False
        if awaited:
            self.task.wake()
        return awaited

    def event(self, source: str | None, due: float) -> Steps[None]:
        """Wait for a trigger from `source`. A timer's comes at the time `due` [s]."""
        if source == "TIM":
            yield max(due - self._clock.now(), 0.0)
        elif source not in _AT_ONCE:
            self._awaits_bus = source == "BUS"
            yield math.inf

    def until(self, done: Callable[[], object]) -> Steps[None]:
        """Wait until `done()`, or the end of the run."""
        while self.running and not done():
            yield _POLL


class TriggeredTwin(ScpiTwin):
    """A 2400 or a DC meter. `readings` holds those of the last run."""

    # The condition of the operation register while it is idle, and during a run.
    idle_bits, running_bits = 1024, 0

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.run = TriggeredRun(rig.clock)
        self.readings: list[Row] = []
        self.measurement = self.register("MEASurement", 1)
        self._operation = self.register("OPERation", 128)
        self._operation.condition = self.idle_bits
        self._reading_bit = int(definition.facts.get("reading_bit", 64))
        self.register("QUEStionable", 8)
        self.declare_formats(bits=32)
        self.on(":INITiate[:IMMediate]", self.initiate)
        self.on(":ABORt", self.run.abort)
        self.on("*TRG", self.trigger)
        self.on(":READ?", self.read)
        self.on(":FETCh?", self.fetch)

    @abstractmethod
    def cycle(self) -> Steps[bool]:
        """What one trigger does. False ends the run."""

    @abstractmethod
    def formatted(self, readings: Sequence[Row]) -> str: ...

    def reset(self) -> None:
        self.run.abort()
        super().reset()
        self.readings = []

    def clear(self) -> None:
        super().clear()
        self.run.abort()

    def operations(self) -> Iterable[ClockTask]:
        return [self.run.task]

    def trigger(self) -> None:
        self.run.trigger()

    def initiate(self) -> None:
        self.run.start(self.sequence(self.layers()))

    def read(self) -> Steps[str]:
        if "BUS" in (self.settings[":TRIG:SOUR"], self.settings.get(":ARM:SOUR")):
            raise RefusalError(-214)
        self.run.abort()
        self.initiate()
        yield self.run.task
        return self.formatted(required(self.readings))

    def fetch(self) -> Steps[str]:
        yield from self.finish()
        return self.formatted(required(self.readings))

    def keep(self, reading: Row) -> None:
        self.readings.append(reading)
        self.measurement.event |= self._reading_bit

    def declare_data(self, node: str, rows: Callable[[], Sequence[Row]]) -> None:
        """The queries of all of `rows()`, and of the last."""
        self.on(f"{node}:DATA?", lambda: self.formatted(required(rows())))
        self.on(f"{node}:DATA:LATest?", lambda: self.formatted(required(rows())[-1:]))

    def sequence(self, steps: Steps[None]) -> Steps[None]:
        """A run that consists of `steps`."""
        self.readings, self._operation.condition = [], self.running_bits
        try:
            yield from steps
        finally:
            self._operation.condition = self.idle_bits
            self._operation.event |= self.idle_bits

    def layers(self) -> Steps[None]:
        settings, clock = self.settings, self.rig.clock
        arms = settings.get(":ARM:COUN", 1) * settings.get(":ARM:LAY2:COUN", 1)
        triggers = int(min(settings[":TRIG:COUN"], MOST_READINGS))
        due = {":ARM": -math.inf, ":TRIG": -math.inf}
        for index in range(int(min(arms * triggers, MOST_READINGS))):
            for layer in (":TRIG",) if index % triggers else due:
                yield from self.run.event(settings.get(f"{layer}:SOUR"), due[layer])
                due[layer] = clock.now() + settings.get(f"{layer}:TIM", 0)
            if not (yield from self.cycle()):
                return


def required(rows: Sequence[Row]) -> Sequence[Row]:
    """A query of no readings gets an error, and no reply."""
    if not rows:
        raise RefusalError(-230)
    return rows
