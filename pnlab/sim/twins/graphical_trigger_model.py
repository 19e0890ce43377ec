"""The trigger model of a graphical Keithley: numbered blocks, which run in turn."""

import math
from collections import Counter, deque
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from pnlab.sim.twins.base import RefusalError, outcome
from pnlab.sim.twins.graphical_buffers import DEFAULT
from pnlab.sim.twins.scpi_grammar import Number, parameter_type, whole
from pnlab.sim.twins.settings_loader import rows
from pnlab.sim.virtual_clock import ClockTask, Steps

if TYPE_CHECKING:
    from pnlab.sim.twins.graphical import GraphicalTwin

_NUMBERED_EVENTS = {"NOTify": 8, "TIMer": 4, "BLENder": 2, "DIGio": 6, "TSPLink": 3, "LAN": 8}
EVENTS = "NONE|COMMand|DISPlay|EXTernal|SLIMit|ATRigger|" + "|".join(
    f"{word}{n + 1}" for word, count in _NUMBERED_EVENTS.items() for n in range(count)
)
COUNT, DELAY = whole(0, 268_435_455), Number(-1, 10_000)
_BRANCH_TIME = 2e-5  # [s]; without it, a loop of branches would stop the clock
# The numbers of the events that :STATus:OPERation:MAP can show.
_INITIATED, _IDLED = 2731, 2732

# A block is a method and its arguments. It gives the block to go to, or None for the next one.
# There is no block 0, so that a branch to it ends the model.
_Block = tuple[Any, ...]


class TriggerModel:
    """Each kind of block is a method. `block` is the number of the one that ran last."""

    def __init__(self, twin: "GraphicalTwin") -> None:
        self.twin, self._lists = twin, twin.lists
        self._events, self._clock = twin.triggers, twin.rig.clock
        self.run = self._background = ClockTask(self._clock)
        self._blocks: dict[int, _Block] = {}
        self._passes, self._positions = Counter[int](), dict[str, int]()
        # The last two readings of each measure block, and under 0 those of the latest.
        self._readings: dict[int, deque[float]] = {}
        self.state, self.block, self._started = "EMPTY", 0, 0.0
        number = whole(1, 255)
        twin.on(":INITiate[:IMMediate]", self._initiate)
        twin.on(":ABORt", self._abort)
        twin.on("*TRG", partial(self._events.fire, "COMM"))
        twin.on(":TRIGger:PAUSe", lambda: self._events.detected.discard("resumed"))
        twin.on(":TRIGger:RESume", partial(self._events.fire, "resumed"))
        twin.on(":TRIGger:STATe?", lambda: f"{self.state};{self.state};{self.block}")
        twin.on(":TRIGger:BLOCk:LIST?", self._listing)
        twin.on(":TRIGger:BLOCk:BRANch:COUNter:COUNt?", lambda n: self._passes[n], number)
        for node, texts, method in rows("graphical_blocks", twin.definition, events=EVENTS):
            kinds = [parameter_type(word.strip(" ?")) for word in texts.split(",") if word]
            place = partial(self._place, attrgetter(str(method))(self))
            twin.on(f":TRIGger:BLOCk:{node}", place, number, *kinds, optional=texts.count("?"))

    def reset(self) -> None:
        self.run.cancel()
        self._blocks, self.state, self.block = {}, "EMPTY", 0

    def _place(self, action: Any, number: int, *values: Any) -> None:
        self._blocks[number] = (action, *values)
        self.state = self.state if self.run.running else "IDLE"

    def load(self, *blocks: _Block) -> None:
        self.run.cancel()
        self._blocks, self.state = dict(enumerate(blocks, 1)), "IDLE"

    def _listing(self) -> str:
        blocks = sorted(self._blocks.items())
        lines = (f"{n}) {act.__name__.upper()} {' '.join(map(str, v))}" for n, (act, *v) in blocks)
        return "\n".join(lines) or "EMPTY"

    def _initiate(self) -> None:
        if self.run.running:
            raise RefusalError(-213)
        self._passes, self._positions, self._readings = Counter(), {}, {}
        self._events.detected = {"resumed"}
        self.state, self._started = "RUNNING", self._clock.now()
        self.run = self._clock.start(self._follow())

    def _abort(self) -> None:
        if self.run.running:
            self.run.cancel()
            self.state = "ABORTED"

    def _follow(self) -> Steps[None]:
        self.twin.signal(_INITIATED)
        number = 1
        try:
            while number in self._blocks:
                if "resumed" not in self._events.detected:
                    yield from self._events.wait(["resumed"], math.inf)
                    self._events.detected.add("resumed")
                self.block, (action, *values) = number, self._blocks[number]
                if (target := (yield from outcome(action(*values)))) is not None:
                    yield _BRANCH_TIME
                number = number + 1 if target is None else target
            self.state = "IDLE" if self.state == "RUNNING" else self.state
        except RefusalError as error:
            self.twin.refuse(error)
            self.state = "FAILED"
        finally:
            self._background.cancel()
            self.twin.signal(_IDLED)

    def nop(self) -> None:
        pass

    def buffer_clear(self, buffer: str = DEFAULT) -> None:
        self.twin.buffers.clear(buffer)

    def source_output(self, on: bool) -> None:
        self.twin.call(":OUTP", str(int(on)))

    def config_recall(self, name: str, index: int = 1, *other_list: Any) -> None:
        self._lists.recall(name, index)
        self._positions[name] = index
        if other_list:
            self.config_recall(*other_list)

    def config_next(self, *names: str, direction: int = 1) -> None:
        for name in names:
            position = self._positions.get(name, 0 if direction > 0 else 1) + direction
            self.config_recall(name, (position - 1) % max(self._lists.size(name), 1) + 1)

    def config_prev(self, *names: str) -> None:
        self.config_next(*names, direction=-1)

    def delay_constant(self, seconds: float) -> Steps[None]:
        if seconds:
            yield seconds
            self.twin.rig.measuring_time += seconds

    def delay_dynamic(self, which: str) -> Steps[None]:
        node = self.twin.filled(":<m>" if which.startswith("MEAS") else ":SOUR:<s>")
        return self.delay_constant(self.twin.settings[f"{node}:DEL:USER{which[-1]}"])

    def measure(self, buffer: str = DEFAULT, count: Any = 1) -> Steps[None]:
        """An endless count goes on beside the next blocks, until another measure block."""

        def measuring() -> Steps[None]:
            for _ in range(int(min(self.twin.count() if count == "AUTO" else count, 1e18))):
                latest.append((yield from self.twin.take(buffer)))

        latest = self._readings[0] = self._readings.setdefault(self.block, deque(maxlen=2))
        self._background.cancel()
        self.twin.buffers.get(buffer)
        if count == math.inf:
            self._background = self._clock.start(measuring())
            yield _BRANCH_TIME
        else:
            yield from measuring()

    def branch_always(self, target: int) -> int:
        return target

    def branch_counter(self, passes: int, target: int) -> int | None:
        """A count of 0 is endless. A counter that has run out starts again."""
        done = self._passes[self.block]
        self._passes[self.block] = done = 1 if done == passes else done + 1
        return None if done == passes else target

    def reset_branch_count(self, counter: int) -> None:
        self._passes[counter] = 0

    def branch_once(self, target: int) -> int | None:
        self._passes[self.block] += 1
        return target if self._passes[self.block] == 1 else None

    def branch_once_excluded(self, target: int) -> int | None:
        return target if self.branch_once(target) is None else None

    def branch_until(self, seconds: float, target: int) -> int | None:
        return target if self._clock.now() - self._started < seconds else None

    def branch_on_event(self, event: str, target: int) -> int | None:
        occurred = event in self._events.detected
        self._events.detected.discard(event)
        return target if occurred else None

    def branch_delta(self, difference: float, target: int, block: int = 0) -> int | None:
        last = list(self._readings.get(block, ()))
        return target if len(last) == 2 and last[0] - last[1] <= difference else None

    def branch_limit(
        self, kind: str, low: float, high: float, target: int, block: int = 0
    ) -> int | None:
        if not (last := self._readings.get(block)):
            return None
        below, above = last[-1] < low, last[-1] > high
        met = {"ABOV": above, "BEL": below, "OUT": above or below, "IN": not (above or below)}
        return target if met[kind] else None

    def branch_limit_dynamic(self, kind: str, number: int, *targets: int) -> int | None:
        node, settings = f":CALC2:{self.twin.function}:LIM{number}", self.twin.settings
        return self.branch_limit(kind, settings[f"{node}:LOW"], settings[f"{node}:UPP"], *targets)

    def wait(self, event: str, clear: str = "NEV", logic: str = "OR", *others: str) -> Steps[None]:
        events = [event, *others]
        if clear == "ENT":
            self._events.detected.difference_update(events)
        self.state = "WAITING"
        if "DISP" in events:
            # An operator presses the TRIGGER key.
            yield 1.0
            self._events.fire("DISP")
        yield from self._events.wait(events, math.inf, every=logic == "AND")
        self.state = "RUNNING"

    def notify(self, number: str) -> None:
        self._events.fire(f"NOT{number}")

    def log_event(self, kind: str, text: str) -> int | None:
        if kind.upper().startswith("ERR"):
            self.twin.refuse(RefusalError(2741, text or "User error"))
        elif kind.upper().startswith("ABOR"):
            self.state = "ABORTED"
        return 0 if self.state == "ABORTED" else None
