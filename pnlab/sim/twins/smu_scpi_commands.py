"""The commands that the SCPI source meters have in common."""

import statistics
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, RefusalError
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Choice, Number, Quoted, whole
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT, Channel, staircase

NODES = {VOLT: "VOLTage", CURR: "CURRent"}
SENSE_NODES = {VOLT: "VOLTage[:DC]", CURR: "CURRent[:DC]", RES: "RESistance"}
SOURCE_FUNCTION = Choice(*NODES.values())
SENSE_FUNCTION = Quoted(Choice(*SENSE_NODES.values()))
LONGEST_LIST = 2500

_STATISTICS: dict[str, Callable[[Sequence[float]], float]] = {
    "MEAN": statistics.fmean,
    "MIN": min,
    "MAX": max,
    "PKPK": lambda values: max(values) - min(values),
    "SDEV": lambda values: statistics.stdev(values) if len(values) > 1 else 0.0,
}


def statistic(name: str, values: Sequence[float]) -> float:
    if not values or any(abs(value) >= OVERFLOW for value in values):
        return NOT_A_NUMBER
    return _STATISTICS[name](values)


class ChannelCommands:
    """Declares a channel's commands under the nodes `source` and `sense`."""

    def __init__(self, twin: ScpiTwin, channel: Channel, source: str, sense: str) -> None:
        self._twin, self._channel, self._source, self._sense = twin, channel, source, sense
        self._lists: dict[str, list[float]] = {}
        self._functions = {CURR}
        self._is_2400 = twin.definition.facts["family"] == "2400"

    def reset(self, *functions: str) -> None:
        self._channel.reset()
        self._lists = {VOLT: [], CURR: []}
        self._functions = set(functions)

    def level(self, quantity: str) -> Number:
        highest = self._channel.sides[quantity].highest
        return Number(-highest, highest, default=0.0)

    def declare_source(self, quantity: str, check: Callable[[str, float], None]) -> None:
        """Level and range. `check` may refuse a level."""
        twin, channel = self._twin, self._channel
        node = f"{self._source}:{NODES[quantity]}"

        def set_level(level: float) -> None:
            if not channel.sides[quantity].holds(level):
                raise RefusalError(-222)
            check(quantity, level)
            channel.set_level(quantity, level)

        level = self.level(quantity)
        get = partial(self._get, quantity)
        twin.bind(
            f"{node}[:LEVel][:IMMediate][:AMPLitude]", level, partial(get, "level"), set_level
        )
        fix = partial(channel.fix_source_range, quantity)
        twin.bind(f"{node}:RANGe", level, lambda: self._shown(quantity, "source_range"), fix)
        self._bind_side(f"{node}:RANGe:AUTO", SWITCH, quantity, "source_auto")

    def declare_sense(self, quantity: str, fix_range: Callable[[float], None]) -> None:
        twin, span = self._twin, self.level(quantity)
        node = f"{self._sense}:{SENSE_NODES[quantity]}:RANGe"
        twin.bind(f"{node}[:UPPer]", span, lambda: self._shown(quantity, "sense_range"), fix_range)
        self._bind_side(f"{node}:AUTO", SWITCH, quantity, "sense_auto")

        def set_lowest(value: float) -> None:
            side = self._channel.sides[quantity]
            side.lowest_auto_range = side.range_for(value)

        lowest = partial(self._shown, quantity, "lowest_auto_range")
        twin.bind(f"{node}:AUTO:LLIMit", span, lowest, set_lowest)

    def declare_limit(self, node: str, quantity: str, check: Callable[[str, float], None]) -> None:
        """The limit on `quantity`, and whether it is reached. `check` may refuse a limit."""
        channel = self._channel

        def set_limit(limit: float) -> None:
            if abs(limit) < channel.sides[quantity].lowest_limit:
                raise RefusalError(-222)
            check(quantity, abs(limit))
            channel.sides[quantity].limit = abs(limit)
            channel.apply()

        side = channel.sides[quantity]
        kind = Number(-side.highest, side.highest, default=side.limit)
        self._twin.bind(f"{node}[:LEVel]", kind, partial(self._get, quantity, "limit"), set_limit)
        self._twin.on(f"{node}[:LEVel]:TRIPped?", partial(channel.tripped, quantity))

    def declare_resistance_range(self) -> None:
        node = f"{self._sense}:RESistance"
        self._twin.setting(f"{node}:RANGe[:UPPer]", Number(0, 2.1e8), 2e5)
        self._twin.setting(f"{node}:RANGe:AUTO", SWITCH, True)
        self._twin.setting(f"{node}:OCOMpensated", SWITCH, False)

    def declare_list(self, quantity: str, most_at_once: int) -> None:
        def extend(kept: list[float], *levels: float) -> None:
            if len(levels) > most_at_once or len(kept) + len(levels) > LONGEST_LIST:
                raise RefusalError(-223)
            self._lists[quantity] = [*kept, *levels]

        twin, level = self._twin, self.level(quantity)
        node = f"{self._source}:LIST:{NODES[quantity]}"
        twin.on(node, partial(extend, []), level, rest=level)
        twin.on(f"{node}:APPend", lambda *v: extend(self.listed(quantity), *v), level, rest=level)
        twin.on(f"{node}?", lambda: self.listed(quantity) or [0.0])
        twin.on(f"{node}:POINts?", lambda: len(self.listed(quantity)))

    def listed(self, quantity: str) -> list[float]:
        return self._lists[quantity]

    def declare_functions(self) -> None:
        """Measurement functions of which several can be on at once."""
        twin, node = self._twin, f"{self._sense}:FUNCtion"
        twin.on(f"{node}[:ON]", self.turn_on, SENSE_FUNCTION, rest=SENSE_FUNCTION)
        twin.on(f"{node}:OFF", self.turn_off, SENSE_FUNCTION, rest=SENSE_FUNCTION)
        twin.on(f"{node}[:ON]:ALL", partial(self.turn_on, *SENSE_NODES))
        twin.on(f"{node}:OFF:ALL", partial(self.turn_off, *SENSE_NODES))
        twin.on(f"{node}[:ON]:COUNt?", lambda: len(self._functions))
        twin.on(f"{node}:STATe?", self.measures, SENSE_FUNCTION)
        suffix = ":DC" if self._is_2400 else ""
        names = {name: f'"{name}{"" if name == RES else suffix}"' for name in SENSE_NODES}
        twin.on(f"{node}[:ON]?", lambda: [names[n] for n in names if self.measures(n)] or '""')

    def turn_on(self, *functions: str) -> None:
        if not self._twin.settings.get("concurrent", True):
            if len(functions) > 1:
                raise RefusalError(-221)
            self._functions.clear()
        self._functions.update(functions)

    def turn_off(self, *functions: str) -> None:
        self._functions.difference_update(functions)

    def measures(self, function: str) -> bool:
        return function in self._functions

    def declare_sweep(self, most_points: int) -> None:
        """The source's mode, and a staircase given by its ends and its step or its points."""
        twin, key = self._twin, self._key
        for quantity, word in NODES.items():
            node, level = f"{self._source}:{word}", self.level(quantity)
            twin.setting(f"{node}:MODE", Choice("FIXed", "LIST", "SWEep"), "FIX", key(quantity))
            twin.setting(f"{node}:STARt", level, 0.0, key(f"{quantity} start"))
            twin.setting(f"{node}:STOP", level, 0.0, key(f"{quantity} stop"))
            twin.setting(f"{node}:POINts", whole(1, LONGEST_LIST), most_points, key("points"))
            step = Number(2 * level.low, 2 * level.high)
            get, put = partial(self._step, quantity), partial(self._set_step, quantity)
            twin.bind(f"{node}:STEP", step, get, put)
        node = f"{self._source}:SWEep"
        twin.setting(f"{node}:POINts", whole(1, LONGEST_LIST), most_points, key("points"))
        twin.setting(f"{node}:SPACing", Choice("LINear", "LOGarithmic"), "LIN", key("spacing"))
        twin.setting(f"{node}:DIRection", Choice("UP", "DOWn"), "UP", key("direction"))
        twin.setting(f"{node}:RANGing", Choice("BEST", "AUTO", "FIXed"), "BEST", key("ranging"))

    def sweep(self) -> tuple[list[float], float | None]:
        """The levels that the source's mode asks for, none if it is fixed, and their range."""
        quantity = self._channel.function
        mode = self._setting(quantity)
        if mode == "FIX":
            return [], None
        levels = self.listed(quantity)
        if mode == "SWE":
            ends = self._setting(f"{quantity} start"), self._setting(f"{quantity} stop")
            levels = staircase(*ends, self._setting("points"), self._setting("spacing") == "LOG")
            levels = levels if self._setting("direction") == "UP" else levels[::-1]
        if not levels:
            raise RefusalError(-221)
        return levels, self._channel.sweep_range(self._setting("ranging"), levels)

    def _span(self, quantity: str) -> float:
        return float(self._setting(f"{quantity} stop") - self._setting(f"{quantity} start"))

    def _step(self, quantity: str) -> float:
        return self._span(quantity) / max(int(self._setting("points")) - 1, 1)

    def _set_step(self, quantity: str, step: float) -> None:
        steps = abs(self._span(quantity) / step) if step else LONGEST_LIST
        if steps >= LONGEST_LIST:
            raise RefusalError(-221)
        self._twin.settings[self._key("points")] = int(steps + 1e-6) + 1

    def _key(self, name: str) -> str:
        return f"{self._channel.name} {name}"

    def _setting(self, name: str) -> Any:
        return self._twin.settings[self._key(name)]

    def _get(self, quantity: str, name: str) -> Any:
        return getattr(self._channel.sides[quantity], name)

    def _shown(self, quantity: str, name: str) -> float:
        """A range as it is reported: a 2400 names it by its reach."""
        top: float = self._get(quantity, name)
        return self._channel.sides[quantity].reach(top) if self._is_2400 else top

    def _bind_side(self, pattern: str, kind: Any, quantity: str, name: str) -> None:
        def put(value: Any) -> None:
            setattr(self._channel.sides[quantity], name, value)
            self._channel.apply()

        self._twin.bind(pattern, kind, partial(self._get, quantity, name), put)
