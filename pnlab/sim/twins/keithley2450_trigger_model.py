"""The trigger model of the Keithley 2450 and 2470: numbered blocks, and sweeps made of them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from pnlab.sim.twins.base import RefusalError, outcome
from pnlab.sim.twins.keithley2450_buffers import DEFAULT, NAME, ReadingBuffers
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf, whole
from pnlab.sim.twins.smu_channel import SmuChannel, staircase
from pnlab.sim.twins.smu_scpi_commands import NODES, ChannelCommands
from pnlab.sim.virtual_clock import ClockTask, Steps

_BLOCK = whole(1, 255)
_COUNT = whole(0, 268_435_455)
_DELAY = Number(-1, 10_000)
_MOST_POINTS = 1_000_000
_BRANCH_TIME = 2e-5

# A block gives the number of the block to go to, or None for the next one.
Block = Callable[[], Any]


class TriggerModel:
    """`measure(buffer)` takes a reading into a buffer, and tells whether it was at the limit."""

    def __init__(
        self,
        twin: ScpiTwin,
        channel: SmuChannel,
        shared: ChannelCommands,
        buffers: ReadingBuffers,
        measure: Callable[[str], Steps[bool]],
    ) -> None:
        self._twin, self._channel, self._shared = twin, channel, shared
        self._buffers, self._measure = buffers, measure
        self.run = ClockTask(twin.rig.clock)
        self._blocks: dict[int, Block] = {}
        self._passes: dict[int, int] = {}
        self._positions: dict[str, int] = {}
        self._state, self._block = "IDLE", 0
        self._awaits_bus = False
        twin.on(":INITiate[:IMMediate]", self._initiate)
        twin.on(":ABORt", self._abort)
        twin.on("*TRG", lambda: self.run.wake() if self._awaits_bus else None)
        twin.on(":TRIGger:STATe?", lambda: f"{self._state};{self._state};{self._block}")
        twin.on(":TRIGger:LOAD", self._load, NAME, _COUNT, _DELAY, NAME, optional=3)
        self._declare_blocks()
        for quantity in NODES:
            self._declare_sweeps(quantity)

    def reset(self) -> None:
        self.run.cancel()
        self._blocks, self._state, self._block = {}, "IDLE", 0

    def _declare_blocks(self) -> None:
        def declare(node: str, action: Callable[..., Any], *kinds: Any, optional: int = 0) -> None:
            def place(number: int, *values: Any) -> None:
                self._blocks[number] = partial(action, *values)

            self._twin.on(f":TRIGger:BLOCk:{node}", place, _BLOCK, *kinds, optional=optional)

        declare("BUFFer:CLEar", self._clear, NAME, optional=1)
        declare("CONFig:RECall", self._recall, NAME, whole(1, _MOST_POINTS), optional=1)
        declare("CONFig:NEXT", partial(self._move, 1), NAME)
        declare("CONFig:PREVious", partial(self._move, -1), NAME)
        declare("SOURce:STATe", self._channel.switch, SWITCH)
        declare("DELay:CONStant", self._delay, Number(0, 10_000))
        for node in ("MEASure", "MDIGitize"):
            declare(node, self._measure_block, NAME, whole(1, _MOST_POINTS), optional=2)
        declare("BRANch:ALWays", lambda target: target, _BLOCK)
        declare("BRANch:COUNter", self._count, _COUNT, _BLOCK)
        declare("WAIT", self._wait, OneOf("COMMand"))
        declare("NOP", lambda: None)

    def _declare_sweeps(self, quantity: str) -> None:
        level, points = self._shared.level(quantity), whole(2, _MOST_POINTS)
        options = (_DELAY, _COUNT, OneOf("AUTO", "BEST", "FIXed"), SWITCH, SWITCH, NAME)
        node = f":SOURce[1]:SWEep:{NODES[quantity]}"

        def stairs(log: bool, start: float, stop: float, points: int, *rest: Any) -> None:
            self._build_sweep(quantity, staircase(start, stop, points, log), *rest)

        def steps(start: float, stop: float, step: float, *rest: Any) -> None:
            if not step or (count := int(abs(stop - start) / step + 1e-6)) >= _MOST_POINTS:
                raise RefusalError(-222)
            end = start + math.copysign(count * step, stop - start)
            stairs(False, start, end, count + 1, *rest)

        def listed(
            first: int, delay: float = 0, count: int = 1, abort: bool = True, buffer: str = DEFAULT
        ) -> None:
            levels = self._shared.lists[quantity][first - 1 :]
            self._build_sweep(quantity, levels, delay, count, "", abort, False, buffer)

        declare = partial(self._twin.on, optional=len(options))
        declare(f"{node}:LINear", partial(stairs, False), level, level, points, *options)
        declare(f"{node}:LOG", partial(stairs, True), level, level, points, *options)
        declare(f"{node}:LINear:STEP", steps, level, level, Number(0, 2 * level.high), *options)
        first = whole(1, _MOST_POINTS)
        self._twin.on(f"{node}:LIST", listed, first, _DELAY, _COUNT, SWITCH, NAME, optional=4)

    def _build_sweep(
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
        """A ready-made sweep clears its buffer, and switches the output on and, last, off."""
        if not levels:
            raise RefusalError(-222)
        self._buffers.get(buffer)
        channel, levels = self._channel, levels + levels[::-1] if dual else levels

        def one_pass() -> Steps[int | None]:
            channel.function = quantity
            source_range = channel.sweep_range(ranging, levels) if ranging else None
            for level in levels:
                channel.on, channel.source.level = True, level
                channel.step(level, source_range)
                yield from self._delay(max(delay, 0.0))
                if (yield from self._measure(buffer)) and stop_at_limit:
                    return 4
            return None

        self._blocks = {
            1: partial(self._clear, buffer),
            2: one_pass,
            3: partial(self._count, count or math.inf, 2),
            4: partial(channel.switch, False),
        }

    def _load(self, template: str, count: int = 1, delay: float = 0, buffer: str = DEFAULT) -> None:
        if template.lower() not in ("empty", "simpleloop"):
            raise RefusalError(-224)
        loop: dict[int, Block] = {
            1: partial(self._clear, buffer),
            2: partial(self._delay, max(delay, 0.0)),
            3: partial(self._measure_block, buffer),
            4: partial(self._count, count, 2),
        }
        self._blocks = loop if template.lower() == "simpleloop" else {}

    def _initiate(self) -> None:
        if self.run.running:
            raise RefusalError(-213)
        self._state, self._passes, self._positions = "RUNNING", {}, {}
        self.run = self._twin.rig.clock.start(self._follow())

    def _abort(self) -> None:
        if self.run.running:
            self.run.cancel()
            self._state, self._awaits_bus = "ABORTED", False

    def _follow(self) -> Steps[None]:
        number = 1
        try:
            while number in self._blocks:
                self._block = number
                if target := (yield from outcome(self._blocks[number]())):
                    yield _BRANCH_TIME
                number = target or number + 1
            self._state = "IDLE"
        except RefusalError as error:
            self._twin.refuse(error)
            self._state = "FAILED"

    def _clear(self, buffer: str = DEFAULT) -> None:
        self._buffers.get(buffer).clear()

    def _list(self, name: str) -> tuple[str, list[float]]:
        for quantity in NODES:
            if name == f"{quantity.title()}CustomSweepList" and self._shared.lists[quantity]:
                return quantity, self._shared.lists[quantity]
        raise RefusalError(-224)

    def _recall(self, name: str, position: int = 1) -> None:
        quantity, levels = self._list(name)
        if position > len(levels):
            raise RefusalError(-222)
        self._positions[name] = position
        self._channel.function = quantity
        self._channel.set_level(quantity, levels[position - 1])

    def _move(self, direction: int, name: str) -> None:
        position = self._positions.get(name, 0 if direction > 0 else 1) + direction
        self._recall(name, (position - 1) % len(self._list(name)[1]) + 1)

    def _delay(self, seconds: float) -> Steps[None]:
        if seconds:
            yield seconds
            self._twin.rig.measuring_time += seconds

    def _measure_block(self, buffer: str = DEFAULT, count: int = 1) -> Steps[None]:
        for _ in range(count):
            yield from self._measure(buffer)

    def _count(self, passes: float, target: int) -> int | None:
        done = self._passes.pop(self._block, 0) + 1
        if done >= passes:
            return None
        self._passes[self._block] = done
        return target

    def _wait(self, _event: str) -> Steps[None]:
        self._awaits_bus = True
        yield math.inf
        self._awaits_bus = False
