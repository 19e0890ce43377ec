"""What every simulated instrument does: take messages in turn, and keep IEEE 488.2 status."""

import math
import random
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from types import GeneratorType
from typing import Any

from pnlab.sim.sample_circuit import SampleCircuit
from pnlab.sim.temperature_stage import SimulatedStage
from pnlab.sim.thermometer_diodes import ThermometerDiode
from pnlab.sim.virtual_clock import ClockTask, Steps, VirtualClock

Respond = Callable[[str], None]
# A reading: its elements, by their SCPI names.
Row = dict[str, Any]

OVERFLOW = 9.9e37
NOT_A_NUMBER = 9.91e37

_STANDARD_ERRORS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -131: "Invalid suffix",
    -141: "Invalid character data",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -214: "Trigger deadlock",
    -221: "Settings conflict",
    -222: "Parameter data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -225: "Out of memory",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
}
_QUEUE_LENGTH = 30
_MOST_REFUSALS = 100  # keeps memory flat under a program that fails in a loop
# The bit of *ESR? for each hundred of the negative codes. Any other error is the device's own.
_EVENT_BITS = {1: 32, 2: 16, 4: 4}
_DEVICE_ERROR = 8


class RefusalError(Exception):
    """A command that the instrument does not carry out, as it goes in the error queue."""

    def __init__(self, code: int, text: str = "") -> None:
        self.code, self.text = code, text or _STANDARD_ERRORS[code]
        self.message = ""
        """The line that the instrument was carrying out."""
        super().__init__(f"{code}, {self.text}")


@dataclass(frozen=True)
class TwinModel:
    """One model of sims/bench.yaml. `facts` is its `twin` table, all in strings."""

    name: str
    dialogues: Mapping[str, str]
    # What ends a reply, by interface: "GPIB INSTR", "TCPIP SOCKET" or "ASRL INSTR".
    terminations: Mapping[str, bytes]
    facts: Mapping[str, Any]

    def number(self, key: str) -> float:
        return float(self.facts[key])

    def numbers(self, key: str) -> tuple[float, ...]:
        return tuple(map(float, self.facts[key]))


@dataclass
class Rig:
    """What the instruments of one bench share."""

    clock: VirtualClock
    stage: SimulatedStage
    circuit: SampleCircuit
    faults: set[str]
    seed: int
    measuring_time: float = 0.0
    # The instrument at a resource, for an adapter to pass messages on to.
    twin_at: Callable[[str], "Twin | None"] = lambda _: None
    # The instruments on TSP-Link, by name and in order. Each is built when it is asked for.
    linked: dict[str, Callable[[], "Twin"]] = field(default_factory=dict)
    # The diode that a DMM reads in place of the sample, by the DMM's name.
    thermometers: dict[str, ThermometerDiode] = field(default_factory=dict)
    on_fault: list[Callable[[], object]] = field(default_factory=list)
    """Each is called when `faults` changes."""
    refusals: dict[str, None] = field(default_factory=dict)
    """Each distinct error so far, in order, even if it was read or cleared since."""

    def on_interlock(self, switch_off: Callable[[], object]) -> None:
        """Call `switch_off` whenever the faults change while the interlock is open."""
        self.on_fault.append(lambda: "interlock" in self.faults and switch_off())


class Twin(ABC):
    """A simulated instrument. It is built when a program first opens it."""

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        self.definition, self.rig = definition, rig
        self.noise = random.Random(f"{rig.seed} {definition.name}")
        self.errors: deque[RefusalError] = deque()
        self.events = self.event_mask = self.service_mask = 0
        self._inbox: deque[tuple[str, Respond]] = deque()
        self._worker = ClockTask(rig.clock)
        self._message = ""

    @abstractmethod
    def execute(self, message: str, respond: Respond) -> Steps[None]:
        """Carry out one message, and `respond` with each reply."""

    @abstractmethod
    def reset(self) -> None: ...

    @property
    def busy(self) -> bool:
        return self._worker.running

    def receive(self, message: str, respond: Respond) -> None:
        self._inbox.append((message, respond))
        if not self.busy:
            self._worker = self.rig.clock.start(self._work())

    def clear(self) -> None:
        """Device clear: abandon the running command and those that wait behind it."""
        self._inbox.clear()
        self._worker.cancel()

    def refuse(self, error: RefusalError) -> None:
        self.events |= _EVENT_BITS.get(-error.code // 100, _DEVICE_ERROR)
        if len(self.rig.refusals) < _MOST_REFUSALS:
            self.rig.refusals[f"{self.definition.name}: {error}, at {self._message!r}"] = None
        if len(self.errors) == _QUEUE_LENGTH:
            self.errors.pop()
            error = RefusalError(-350)
        error.message = self._message
        self.errors.append(error)

    def clear_status(self) -> None:
        self.errors.clear()
        self.events = 0

    def take_events(self) -> int:
        events, self.events = self.events, 0
        return events

    def status_byte(self) -> int:
        status = self.summary() | (32 if self.events & self.event_mask else 0)
        return status | (64 if status & self.service_mask else 0)

    def summary(self) -> int:
        """The bits of the status byte that differ from one instrument to another."""
        return 4 if self.errors else 0

    def operations(self) -> Iterable[ClockTask]:
        """The work that goes on while further commands are taken."""
        return ()

    def finish(self) -> Steps[None]:
        yield from (task for task in self.operations() if task.running)

    def confirm_finish(self) -> Steps[int]:
        """*OPC?"""
        yield from self.finish()
        return 1

    def flag_finish(self) -> None:
        """*OPC"""

        def flag() -> Steps[None]:
            yield from self.finish()
            self.events |= 1

        self.rig.clock.start(flag())

    def _work(self) -> Steps[None]:
        while self._inbox:
            self._message, respond = self._inbox.popleft()
            yield from self.execute(self._message, respond)


def outcome(result: Any) -> Steps[Any]:
    """The value of a command, whether it came at once or takes time."""
    if isinstance(result, GeneratorType):
        return (yield from result)
    return result


def ratio(top: float, bottom: float) -> float:
    """A quotient as an instrument gives it: overflow where there is none."""
    if not bottom or math.isinf(top) or math.isinf(bottom):
        return OVERFLOW
    return max(-OVERFLOW, min(OVERFLOW, top / bottom))
