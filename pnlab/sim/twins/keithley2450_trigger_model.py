"""The trigger model of a Keithley 2450: numbered blocks, and sweeps and templates made of them."""

import itertools
import math
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from pnlab.sim.twins.base import RefusalError, outcome
from pnlab.sim.twins.keithley2450_buffers import DEFAULT, NAME
from pnlab.sim.twins.keithley2450_config_lists import INDEX, MOST_POINTS
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf, Verbatim, parameter_type, whole
from pnlab.sim.twins.smu_channel import staircase
from pnlab.sim.twins.smu_scpi_commands import NODES
from pnlab.sim.virtual_clock import ClockTask, Steps

if TYPE_CHECKING:
    from pnlab.sim.twins.keithley2450 import Keithley2450Twin

_NUMBERED_EVENTS = {"NOTify": 8, "TIMer": 4, "BLENder": 2, "DIGio": 6, "TSPLink": 3, "LAN": 8}
EVENTS = "NONE|COMMand|DISPlay|SLIMit|" + "|".join(
    f"{word}{n + 1}" for word, count in _NUMBERED_EVENTS.items() for n in range(count)
)
_EVENT = parameter_type(EVENTS)
_BLOCK, _BLOCK_OR_LAST = whole(1, 255), whole(0, 255)
_COUNT = whole(0, 268_435_455)
_DELAY, _ANY = Number(-1, 10_000), Number(-1e30, 1e30)
_CLEAR = OneOf("NEVer", "ENTer")
_LIMIT_TYPE = OneOf("ABOVe", "BELow", "INside", "OUTside")
_BRANCH_TIME = 2e-5
# The numbers of the events that :STATus:OPERation:MAP can show.
_INITIATED, _IDLED = 2731, 2732

# A block is a method and its arguments. It gives the block to go to, or None for the next one.
_Block = tuple[Any, ...]


class TriggerModel:
    def __init__(self, twin: "Keithley2450Twin") -> None:
        self._twin, self._channel, self._lists = twin, twin.channel, twin.lists
        self._events, self._clock = twin.triggers, twin.rig.clock
        self.run = self._background = ClockTask(self._clock)
        self._blocks: dict[int, _Block] = {}
        self._passes, self._positions = Counter[int](), dict[str, int]()
        # The last two readings of each measure block, and under 0 those of the latest.
        self._readings: dict[int, deque[float]] = {}
        self.state, self.block, self._started = "EMPTY", 0, 0.0
        twin.on(":INITiate[:IMMediate]", self._initiate)
        twin.on(":ABORt", self._abort)
        twin.on("*TRG", partial(self._events.fire, "COMM"))
        twin.on(":TRIGger:PAUSe", lambda: self._events.detected.discard("resumed"))
        twin.on(":TRIGger:RESume", partial(self._events.fire, "resumed"))
        twin.on(":TRIGger:STATe?", lambda: f"{self.state};{self.state};{self.block}")
        twin.on(":TRIGger:BLOCk:LIST?", self._listing)
        twin.on(":TRIGger:BLOCk:BRANch:COUNter:COUNt?", lambda n: self._passes[n], _BLOCK)
        twin.on(":TRIGger:LOAD", self._load, NAME, rest=Verbatim())
        self._declare_blocks()
        for quantity in NODES:
            self._declare_sweeps(quantity)

    def reset(self) -> None:
        self.run.cancel()
        self._blocks, self.state, self.block = {}, "EMPTY", 0

    def sweep_list(
        self,
        name: str,
        first: int = 1,
        delay: float = 0.0,
        count: int = 1,
        stop_at_limit: bool = True,
        buffer: str = DEFAULT,
    ) -> None:
        """A ready-made sweep clears its buffer, and switches the output on and, last, off."""
        self._twin.buffers.get(buffer)
        if (points := self._lists.size(name) - first + 1) < 1:
            raise RefusalError(-222)
        self._set(
            (self._buffer_clear, buffer),
            (self._config_recall, name, first),
            (self._source_output, True),
            (self._branch_always, 6),
            (self._config_next, name),
            (self._delay_constant, max(delay, 0.0)),
            (self._measure, buffer),
            (self._branch_on_event, "SLIM", 11) if stop_at_limit else (self._nop,),
            (self._branch_counter, points, 5),
            (self._branch_counter, count, 2),
            (self._source_output, False),
        )

    def _declare_blocks(self) -> None:
        def declare(node: str, action: Callable[..., Any], *kinds: Any, optional: int = 0) -> None:
            def place(number: int, *values: Any) -> None:
                self._blocks[number] = (action, *values)
                self.state = self.state if self.run.running else "IDLE"

            self._twin.on(f":TRIGger:BLOCk:{node}", place, _BLOCK, *kinds, optional=optional)

        declare("BUFFer:CLEar", self._buffer_clear, NAME, optional=1)
        declare("CONFig:RECall", self._config_recall, NAME, INDEX, NAME, INDEX, optional=3)
        declare("CONFig:NEXT", self._config_next, NAME, NAME, optional=1)
        declare("CONFig:PREVious", self._config_prev, NAME, NAME, optional=1)
        declare("SOURce:STATe", self._source_output, SWITCH)
        declare("DELay:CONStant", self._delay_constant, Number(0, 10_000))
        delays = OneOf(*(f"{word}{n + 1}" for word in ("MEASure", "SOURce") for n in range(5)))
        declare("DELay:DYNamic", self._delay_dynamic, delays)
        for node in ("MEASure", "MDIGitize"):
            declare(node, self._measure, NAME, _MeasureCount(), optional=2)
        declare("BRANch:ALWays", self._branch_always, _BLOCK)
        declare("BRANch:COUNter", self._branch_counter, _COUNT, _BLOCK)
        declare("BRANch:COUNter:RESet", self._reset_branch_count, _BLOCK)
        declare("BRANch:ONCE", self._branch_once, _BLOCK)
        declare("BRANch:ONCE:EXCLuded", self._branch_once_excluded, _BLOCK)
        declare("BRANch:EVENt", self._branch_on_event, _EVENT, _BLOCK)
        on_reading = partial(declare, optional=1)
        targets = _BLOCK, _BLOCK_OR_LAST
        on_reading("BRANch:DELTa", self._branch_delta, _ANY, *targets)
        on_reading("BRANch:LIMit:CONStant", self._branch_limit, _LIMIT_TYPE, _ANY, _ANY, *targets)
        on_reading(
            "BRANch:LIMit:DYNamic", self._branch_limit_dynamic, _LIMIT_TYPE, whole(1, 2), *targets
        )
        declare("WAIT", self._wait, _EVENT, _CLEAR, OneOf("AND", "OR"), _EVENT, _EVENT, optional=4)
        declare("NOTify", self._notify, OneOf(*(f"[NOT]{n + 1}" for n in range(8))))
        declare("DIGital:IO", self._twin.write_port, whole(0, 63), whole(0, 63), optional=1)
        declare("LOG:EVENt", self._log_event, Verbatim(), NAME)
        declare("NOP", self._nop)

    def _declare_sweeps(self, quantity: str) -> None:
        level, points = self._twin.shared.level(quantity), whole(2, MOST_POINTS)
        options = (_DELAY, _COUNT, OneOf("AUTO", "BEST", "FIXed"), SWITCH, SWITCH, NAME)
        node, on = f":SOURce[1]:SWEep:{NODES[quantity]}", self._twin.on

        def stairs(log: bool, start: float, stop: float, points: int, *rest: Any) -> None:
            base = rest[len(options)] if rest[len(options) :] else 0.0
            levels = [base + each for each in staircase(start - base, stop - base, points, log)]
            self._sweep(quantity, levels, *rest[: len(options)])

        def steps(start: float, stop: float, step: float, *rest: Any) -> None:
            if not step or (count := int(abs(stop - start) / step + 1e-6)) >= MOST_POINTS:
                raise RefusalError(-222)
            stairs(
                False, start, start + math.copysign(count * step, stop - start), count + 1, *rest
            )

        def listed(*rest: Any) -> None:
            name = rest[5] if rest[5:] else f"{quantity.title()}CustomSweepList"
            self.sweep_list(name, *rest[:5])

        on(f"{node}:LINear", partial(stairs, False), level, level, points, *options, optional=6)
        on(f"{node}:LOG", partial(stairs, True), level, level, points, *options, _ANY, optional=7)
        on(
            f"{node}:LINear:STEP",
            steps,
            level,
            level,
            Number(0, 2 * level.high),
            *options,
            optional=6,
        )
        on(f"{node}:LIST", listed, INDEX, _DELAY, _COUNT, SWITCH, NAME, NAME, optional=6)

    def _sweep(
        self,
        quantity: str,
        levels: list[float],
        delay: float = 0.0,
        count: int = 1,
        ranging: str = "BEST",
        stop_at_limit: bool = True,
        dual: bool = False,
        buffer: str = DEFAULT,
    ) -> None:
        if not levels:
            raise RefusalError(-222)
        side, name = self._channel.sides[quantity], self._twin.sweep_name
        best = side.range_for(max(map(abs, levels)))
        source_range = {"BEST": best, "FIX": side.source_range, "AUTO": 0.0}[ranging]
        self._lists.define_sweep(name, quantity, levels + levels[::-1] * dual, source_range)
        self.sweep_list(name, 1, delay, count, stop_at_limit, buffer)

    def _load(self, template: str, *texts: str) -> None:
        def parse(*kinds: Any) -> list[Any]:
            """The template's own parameters, then the delay and the buffer."""
            if not len(kinds) <= len(texts) <= len(kinds) + 2:
                raise RefusalError(-109 if len(texts) < len(kinds) else -108)
            given = [*texts, *("0", f'"{DEFAULT}"')[len(texts) - len(kinds) :]]
            *own, delay, buffer = (
                k.parse(t) for k, t in zip((*kinds, _DELAY, NAME), given, strict=True)
            )
            self._twin.buffers.get(str(buffer))
            reading = (self._delay_constant, max(delay, 0.0)), (self._measure, buffer)
            return [*own, buffer, (self._buffer_clear, buffer), reading]

        match template.lower():
            case "empty":
                self.reset()
            case "simpleloop":
                count, _, clear, reading = parse(_COUNT)
                self._set(clear, *reading, (self._branch_counter, count, 2))
            case "durationloop":
                seconds, _, clear, reading = parse(Number(0, 1e5))
                self._set(clear, *reading, (self._branch_until, seconds, 2))
            case "configlist":
                measure, source, _, clear, reading = parse(NAME, NAME)
                count = max(map(self._lists.size, (measure, source)))
                start = (self._config_next, source, measure), (self._source_output, True)
                end = (self._branch_counter, count, 2), (self._source_output, False)
                self._set(clear, *start, *reading, *end)
            case "loopuntilevent":
                texts = texts if texts[2:] else (*texts, "ENT")
                event, before, _, buffer, clear, reading = parse(_EVENT, Number(0, 100), _CLEAR)
                size = self._twin.buffers.get(buffer).capacity
                after = max(round(size * (1 - before / 100)), 1)
                loop = (self._branch_on_event, event, 6), (self._branch_always, 2)
                self._set(clear, *reading, *loop, *reading, (self._branch_counter, after, 6))
            case "logictrigger":
                texts = texts if texts[3:] else (*texts, "NEV")
                line, _, count, clearing, _, _, reading = parse(*[whole(1, 6)] * 2, _COUNT, _CLEAR)
                wait = self._wait, f"DIG{line}", clearing
                self._set(wait, *reading, (self._branch_counter, count, 1))
            case "gradebinning" | "sortbinning" if texts[1:]:
                # No handler is connected, so the start-of-test line never comes.
                self._set((self._wait, f"DIG{whole(5, 6).parse(texts[1])}"))
            case _:
                raise RefusalError(-224)

    def _set(self, *blocks: _Block) -> None:
        self.run.cancel()
        self._blocks, self.state = dict(enumerate(blocks, 1)), "IDLE"

    def _listing(self) -> str:
        return (
            "\n".join(
                f"{number}) {action.__name__.lstrip('_').upper()} {' '.join(map(str, values))}"
                for number, (action, *values) in sorted(self._blocks.items())
            )
            or "EMPTY"
        )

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
        self._twin.signal(_INITIATED)
        number = 1
        try:
            while number in self._blocks:
                if "resumed" not in self._events.detected:
                    yield from self._events.wait(["resumed"], math.inf)
                    self._events.detected.add("resumed")
                self.block, (action, *values) = number, self._blocks[number]
                if target := (yield from outcome(action(*values))):
                    yield _BRANCH_TIME
                number = target or number + 1
            self.state = "IDLE" if self.state == "RUNNING" else self.state
        except RefusalError as error:
            self._twin.refuse(error)
            self.state = "FAILED"
        finally:
            self._background.cancel()
            self._twin.signal(_IDLED)

    def _nop(self) -> None:
        pass

    def _buffer_clear(self, buffer: str = DEFAULT) -> None:
        self._twin.buffers.clear(buffer)

    def _source_output(self, on: bool) -> None:
        # Switching off would forget the range of a sweep that has just begun.
        if on != self._channel.on:
            self._channel.switch(on)

    def _config_recall(self, name: str, index: int = 1, *other_list: Any) -> None:
        self._lists.recall(name, index)
        self._positions[name] = index
        if other_list:
            self._config_recall(*other_list)

    def _config_next(self, *names: str, direction: int = 1) -> None:
        for name in names:
            position = self._positions.get(name, 0 if direction > 0 else 1) + direction
            self._config_recall(name, (position - 1) % max(self._lists.size(name), 1) + 1)

    def _config_prev(self, *names: str) -> None:
        self._config_next(*names, direction=-1)

    def _delay_constant(self, seconds: float) -> Steps[None]:
        if seconds:
            yield seconds
            self._twin.rig.measuring_time += seconds

    def _delay_dynamic(self, which: str) -> Steps[None]:
        node = self._twin.function if which.startswith("MEAS") else f"SOUR:{self._channel.function}"
        return self._delay_constant(self._twin.settings[f":{node}:DEL:USER{which[-1]}"])

    def _measure(self, buffer: str = DEFAULT, count: float | None = 1) -> Steps[None]:
        """An endless count goes on beside the next blocks, until another measure block."""

        def measuring(passes: Any) -> Steps[None]:
            for _ in passes:
                latest.append((yield from self._twin.take(buffer)))

        latest = self._readings[0] = self._readings.setdefault(self.block, deque(maxlen=2))
        self._background.cancel()
        self._twin.buffers.get(buffer)
        if count == math.inf:
            self._background = self._clock.start(measuring(itertools.count()))
            yield _BRANCH_TIME
        else:
            yield from measuring(
                range(int(self._twin.settings[":COUN"] if count is None else count))
            )

    def _branch_always(self, target: int) -> int:
        return target

    def _branch_counter(self, passes: int, target: int) -> int | None:
        """A count of 0 is endless. A counter that has run out starts again."""
        done = self._passes[self.block]
        self._passes[self.block] = done = 1 if done == passes else done + 1
        return None if done == passes else target

    def _reset_branch_count(self, counter: int) -> None:
        self._passes[counter] = 0

    def _branch_once(self, target: int) -> int | None:
        self._passes[self.block] += 1
        return target if self._passes[self.block] == 1 else None

    def _branch_once_excluded(self, target: int) -> int | None:
        return None if self._branch_once(target) else target

    def _branch_until(self, seconds: float, target: int) -> int | None:
        return target if self._clock.now() - self._started < seconds else None

    def _branch_on_event(self, event: str, target: int) -> int | None:
        occurred = event in self._events.detected
        self._events.detected.discard(event)
        return target if occurred else None

    def _branch_delta(self, difference: float, target: int, block: int = 0) -> int | None:
        last = list(self._readings.get(block, ()))
        return target if len(last) == 2 and last[0] - last[1] <= difference else None

    def _branch_limit(
        self, kind: str, low: float, high: float, target: int, block: int = 0
    ) -> int | None:
        if not (last := self._readings.get(block)):
            return None
        below, above = last[-1] < low, last[-1] > high
        met = {"ABOV": above, "BEL": below, "OUT": above or below, "IN": not (above or below)}
        return target if met[kind] else None

    def _branch_limit_dynamic(self, kind: str, number: int, *targets: int) -> int | None:
        node, settings = f":CALC2:{self._twin.function}:LIM{number}", self._twin.settings
        return self._branch_limit(kind, settings[f"{node}:LOW"], settings[f"{node}:UPP"], *targets)

    def _wait(self, event: str, clear: str = "NEV", logic: str = "OR", *others: str) -> Steps[None]:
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

    def _notify(self, number: str) -> None:
        self._events.fire(f"NOT{number}")

    def _log_event(self, kind: str, text: str) -> int | None:
        if kind.upper().startswith("ERR"):
            self._twin.refuse(RefusalError(2741, text or "User error"))
        if kind.upper().startswith("ABOR"):
            self.state = "ABORTED"
            return -1
        return None


class _MeasureCount:
    """A number, INFinity, or AUTO for the count of the measure settings."""

    def parse(self, text: str) -> float | None:
        automatic = text.upper() == "AUTO"
        return None if automatic else Number(0, MOST_POINTS, whole=True, endless=True).parse(text)
