"""The sweeps of a Keithley 2450, each of which is a configuration list and a trigger model."""

import math
from functools import partial
from typing import Any

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.graphical import GraphicalTwin
from pnlab.sim.twins.graphical_buffers import DEFAULT, NAME
from pnlab.sim.twins.graphical_config_lists import INDEX, MOST_POINTS
from pnlab.sim.twins.graphical_trigger_model import COUNT, DELAY
from pnlab.sim.twins.graphical_tsp import GraphicalTsp
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf, whole
from pnlab.sim.twins.smu_channel import CURR, VOLT, SmuChannel, staircase
from pnlab.sim.twins.smu_scpi_commands import NODES, ChannelCommands

SOURCE = ":SOURce[1]"
# The lists that :SOURce:LIST fills.
_CUSTOM_LISTS = {VOLT: "VoltCustomSweepList", CURR: "CurrCustomSweepList"}
# What may follow a staircase's levels, in order.
_OPTIONS: dict[str, Any] = {
    "delay": DELAY, "count": COUNT, "ranging": OneOf("AUTO", "BEST", "FIXed"),
    "stop_at_limit": SWITCH, "dual": SWITCH, "buffer": NAME,
}  # fmt: skip
_ASYMPTOTE = Number(-1e30, 1e30)


class Sweeps2450:
    """The sweep commands, which store their levels under a name that only TSP can choose."""

    def __init__(self, twin: GraphicalTwin, channel: SmuChannel, shared: ChannelCommands) -> None:
        self._twin, self._channel, self._shared, self._lists = twin, channel, shared, twin.lists
        shared.list_changed = lambda f: self._define(_CUSTOM_LISTS[f], f, shared.lists[f], None)
        for quantity in NODES:
            self._declare_sweeps(quantity)
        self._name = "LinearSweepList"

    def declare_tsp(self, shell: GraphicalTsp) -> None:
        """In TSP, the list's name comes first."""

        def sweep(shape: str, name: str, *values: Any) -> None:
            self._name = name
            shell.call(f":SOUR:SWE:<s>:{shape}", *values)

        def listed(name: str, *values: Any) -> None:
            sweep("LIST", name, *values, *(1, 0, 1, 1, DEFAULT)[len(values) :], name)

        shell.names.define("smu.source.sweeplist", listed)
        for name, shape in {"linear": "LIN", "log": "LOG", "linearstep": "LIN:STEP"}.items():
            shell.names.define(f"smu.source.sweep{name}", partial(sweep, shape))

    def _define(self, name: str, quantity: str, levels: list[float], top: float | None) -> None:
        steps = [{"source": quantity, "level": level, "sweep_range": top} for level in levels]
        self._lists.define(SOURCE, name, steps)

    def _sweep_list(
        self,
        name: str,
        first: int = 1,
        delay: float = 0.0,
        count: int = 1,
        stop_at_limit: bool = True,
        buffer: str = DEFAULT,
    ) -> None:
        """A ready-made sweep clears its buffer, and switches the output on and, last, off."""
        model = self._twin.model
        self._twin.buffers.get(buffer)
        if (points := self._lists.size(name) - first + 1) < 1:
            raise RefusalError(-222)
        model.load(
            (model.buffer_clear, buffer),
            (model.config_recall, name, first),
            (model.source_output, True),
            (model.branch_always, 6),
            (model.config_next, name),
            (model.delay_constant, max(delay, 0.0)),
            (model.measure, buffer),
            (model.branch_on_event, "SLIM", 11) if stop_at_limit else (model.nop,),
            (model.branch_counter, points, 5),
            (model.branch_counter, count, 2),
            (model.source_output, False),
        )

    def _declare_sweeps(self, quantity: str) -> None:
        level, points = self._shared.level(quantity), whole(2, MOST_POINTS)
        options, node, on = _OPTIONS.values(), f"{SOURCE}:SWEep:{NODES[quantity]}", self._twin.on

        def stairs(log: bool, start: float, stop: float, points: int, *rest: Any) -> None:
            given = dict(zip((*_OPTIONS, "asymptote"), rest, strict=False))
            base = given.pop("asymptote", 0.0)
            levels = [base + each for each in staircase(start - base, stop - base, points, log)]
            self._sweep(quantity, levels, **given)

        def steps(start: float, stop: float, step: float, *rest: Any) -> None:
            if not step or (count := int(abs(stop - start) / step + 1e-6)) >= MOST_POINTS:
                raise RefusalError(-222)
            last = start + math.copysign(count * step, stop - start)
            stairs(False, start, last, count + 1, *rest)

        def listed(*rest: Any) -> None:
            self._sweep_list(rest[5] if rest[5:] else _CUSTOM_LISTS[quantity], *rest[:5])

        ends, step = (level, level), Number(0, 2 * level.high)
        on(f"{node}:LINear", partial(stairs, False), *ends, points, *options, optional=6)
        on(f"{node}:LOG", partial(stairs, True), *ends, points, *options, _ASYMPTOTE, optional=7)
        on(f"{node}:LINear:STEP", steps, *ends, step, *options, optional=6)
        on(f"{node}:LIST", listed, INDEX, DELAY, COUNT, SWITCH, NAME, NAME, optional=6)

    def _sweep(
        self, quantity: str, levels: list[float], ranging: str = "BEST", dual: int = 0, **rest: Any
    ) -> None:
        if not levels:
            raise RefusalError(-222)
        side = self._channel.sides[quantity]
        tops = {"BEST": side.range_for(max(map(abs, levels))), "FIX": side.source_range, "AUTO": 0}
        self._define(self._name, quantity, levels + levels[::-1] * dual, tops[ranging])
        self._sweep_list(self._name, **rest)
