"""The commands that the SCPI source meters have in common."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf, ParameterType, neighbour, short_form
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT, SmuChannel, staircase

NODES = {VOLT: "VOLTage", CURR: "CURRent"}
SENSE_NODES = {VOLT: "VOLTage[:DC]", CURR: "CURRent[:DC]", RES: "RESistance"}
LONGEST_LIST = 2500


class ChannelCommands:
    """Declares a channel's commands under the patterns `source` and `sense`."""

    def __init__(self, twin: ScpiTwin, channel: SmuChannel, source: str, sense: str) -> None:
        self._twin, self._channel, self._source, self._sense = twin, channel, source, sense
        self._prefix = re.sub(r"[][a-z]", "", source)
        self._is_2400 = "range_compliance" in twin.definition.facts
        self.protection_nodes = {name: f"{sense}:{SENSE_NODES[name]}:PROTection" for name in NODES}
        self.lists: dict[str, list[float]] = {}
        self.functions = {CURR}
        twin.setups.include(vars(channel), "sides", "function", "nplc", "four_wire", "ceiling")
        twin.setups.include(vars(self), "lists", "functions")
        # A twin may replace these, to refuse a value or to change others with it.
        self.check_level: Callable[[str, float], None] = lambda *_: None
        self.check_limit: Callable[[str, float], None] = lambda *_: None
        self.list_changed: Callable[[str], None] = lambda _: None
        self.fix_sense_range: Callable[[str, float], None] = channel.fix_sense_range

    def reset(self, *functions: str) -> None:
        self._channel.reset()
        # The level at a trigger is the programmed one until it is set.
        self.triggered: dict[str, float] = {}
        self.lists, self.functions = {VOLT: [], CURR: []}, set(functions)

    def level(self, quantity: str) -> Number:
        highest = self._channel.sides[quantity].highest
        return Number(-highest, highest, default=0.0)

    def declare(
        self, output: str, limits: dict[str, str], longest_command: int, mode: str = "[:MODE]"
    ) -> None:
        """Function, levels, ranges and lists, the `output` switch, and each quantity's limit.

        `longest_command` is the most levels that one list command takes. `mode` ends the header
        of the source function.
        """
        twin, channel = self._twin, self._channel
        function = f"{self._source}:FUNCtion{mode}"
        twin.bind(function, OneOf(*NODES.values()), lambda: channel.function, channel.set_function)
        twin.bind(f"{output}[:STATe]", SWITCH, lambda: channel.on, channel.switch)
        for quantity in NODES:
            self._declare_side(quantity, limits[quantity])
            self._declare_list(quantity, longest_command)

    def _declare_side(self, quantity: str, limit: str) -> None:
        twin, channel, span = self._twin, self._channel, self.level(quantity)

        def bind(pattern: str, kind: Any, name: str, put: Callable[[Any], Any] | None) -> None:
            def get() -> Any:
                value = present(name)
                # A 2400 names a range by its reach.
                return side.reach(value) if self._is_2400 and "range" in name else value

            twin.bind(pattern, kind, get, put or partial(store, name))

        def store(name: str, value: Any) -> None:
            setattr(channel.sides[quantity], name, value)
            channel.apply()

        def set_level(level: float) -> None:
            if not channel.sides[quantity].holds(level):
                raise RefusalError(-222)
            self.check_level(quantity, level)
            channel.set_level(quantity, level)

        def set_limit(value: float) -> None:
            if abs(value) < side.lowest_limit:
                raise RefusalError(-222)
            self.check_limit(quantity, abs(value))
            store("limit", abs(value))

        def fix_sense_range(value: float) -> None:
            self.fix_sense_range(quantity, value)

        def ranges(name: str) -> Number:
            return replace(span, step=lambda way: neighbour(side.ranges, present(name), way))

        def present(name: str) -> Any:
            return getattr(channel.sides[quantity], name)

        side, node = channel.sides[quantity], f"{self._source}:{NODES[quantity]}"
        bind(f"{node}[:LEVel][:IMMediate][:AMPLitude]", span, "level", set_level)
        fix = partial(channel.fix_source_range, quantity)
        bind(f"{node}:RANGe", ranges("source_range"), "source_range", fix)
        bind(f"{node}:RANGe:AUTO", SWITCH, "source_auto", None)
        bind(f"{limit}[:LEVel]", replace(span, default=side.limit), "limit", set_limit)
        twin.on(f"{limit}[:LEVel]:TRIPped?", partial(channel.tripped, quantity))
        if channel.limit_picks_range:
            return
        node, lowest = f"{self._sense}:{SENSE_NODES[quantity]}:RANGe", "lowest_auto_range"
        bind(f"{node}[:UPPer]", ranges("sense_range"), "sense_range", fix_sense_range)
        bind(f"{node}:AUTO", SWITCH, "sense_auto", None)
        bind(f"{node}:AUTO:LLIMit", span, lowest, lambda v: store(lowest, side.range_for(v)))

    def _declare_list(self, quantity: str, most_at_once: int) -> None:
        def extend(kept: list[float], *levels: float) -> None:
            if len(levels) > most_at_once or len(kept) + len(levels) > LONGEST_LIST:
                raise RefusalError(-223)
            self.lists[quantity] = [*kept, *levels]
            self.list_changed(quantity)

        twin, level = self._twin, self.level(quantity)
        node = f"{self._source}:LIST:{NODES[quantity]}"
        twin.on(node, partial(extend, []), level, rest=level)
        twin.on(f"{node}:APPend", lambda *v: extend(self.lists[quantity], *v), level, rest=level)
        twin.on(f"{node}?", lambda: self.lists[quantity] or [0.0])
        twin.on(f"{node}:POINts?", lambda: len(self.lists[quantity]))

    def declare_functions(self, turn_on: Callable[..., None], kind: ParameterType) -> None:
        """Measurement functions of which several can be on at once. `kind` parses their names."""

        def turn_off(*functions: str) -> None:
            self.functions -= set(functions)

        def names(on: bool) -> list[str]:
            chosen = (name for name in SENSE_NODES if (name in self.functions) == on)
            return [f'"{name}{":DC" * (self._is_2400 and name != RES)}"' for name in chosen]

        twin, node = self._twin, f"{self._sense}:FUNCtion"
        for state, turn, on in (("[:ON]", turn_on, True), (":OFF", turn_off, False)):
            twin.on(f"{node}{state}", turn, kind, rest=kind)
            twin.on(f"{node}{state}:ALL", partial(turn, *SENSE_NODES))
            twin.on(f"{node}{state}?", partial(lambda on: names(on) or '""', on))
            twin.on(f"{node}{state}:COUNt?", partial(lambda on: len(names(on)), on))
        twin.on(f"{node}:STATe?", lambda name: name in self.functions, kind)

    def declare_sweep(self, points: int) -> None:
        """The source's mode, and a staircase given by its ends and its step or its points."""
        volts, amperes = (str(self.level(quantity).high) for quantity in NODES)
        variables = {"volts": volts, "amperes": amperes, "points": str(points)}
        self._twin.load("smu_sweep", source=self._source, **variables)
        for quantity in NODES:
            self._declare_staircase(quantity)

    def _declare_staircase(self, quantity: str) -> None:
        def span() -> float:
            return float(self.setting(f"{quantity}:STOP") - self.setting(f"{quantity}:STAR"))

        def set_step(step: float) -> None:
            if not step or (steps := abs(span() / step)) >= LONGEST_LIST:
                raise RefusalError(-221)
            twin.settings[points] = int(steps + 1e-6) + 1

        twin, level, points = self._twin, self.level(quantity), f"{self._prefix}:SWE:POIN"
        node, steps = f"{self._source}:{NODES[quantity]}", Number(2 * level.low, 2 * level.high)
        twin.bind(
            f"{node}:STEP", steps, lambda: span() / max(twin.settings[points] - 1, 1), set_step
        )
        twin.alias(f"{node}:POINts", points)
        twin.bind(
            f"{node}[:LEVel]:TRIGgered[:AMPLitude]",
            level,
            lambda: self.triggered.get(quantity, 0.0),
            lambda value: self.triggered.update({quantity: value}),
        )
        declare_centre_and_span(twin, node, level)

    def sweep(self) -> tuple[list[float], float | None]:
        """The levels that the source's mode asks for, none if it is fixed, and their range."""
        quantity, setting = self._channel.function, self.setting
        if (mode := setting(f"{quantity}:MODE")) == "FIX":
            return [self.triggered[quantity]] if quantity in self.triggered else [], None
        levels, first = self.lists[quantity], setting(f"LIST:{quantity}:STAR") - 1
        levels = levels[first:] + levels[:first]
        if mode == "SWE":
            ends = setting(f"{quantity}:STAR"), setting(f"{quantity}:STOP")
            levels = staircase(*ends, setting("SWE:POIN"), setting("SWE:SPAC") == "LOG")
            levels = levels if setting("SWE:DIR") == "UP" else levels[::-1]
        if not levels:
            raise RefusalError(-221)
        return levels, self._channel.sweep_range(setting("SWE:RANG"), levels)

    def setting(self, header: str) -> Any:
        """A setting below this channel's source node."""
        return self._twin.settings[f"{self._prefix}:{header}"]


def declare_centre_and_span(twin: ScpiTwin, node: str, level: Number) -> None:
    """Another way to give the :STARt and :STOP below `node`. Setting one keeps the other."""

    def centre() -> float:
        return float(twin.settings[start] + twin.settings[stop]) / 2

    def span() -> float:
        return float(twin.settings[stop] - twin.settings[start])

    def place(middle: float, width: float) -> None:
        twin.call(start, repr(middle - width / 2))
        twin.call(stop, repr(middle + width / 2))

    start, stop = f"{short_form(node)}:STAR", f"{short_form(node)}:STOP"
    twin.bind(f"{node}:CENTer", level, centre, lambda middle: place(middle, span()))
    widths = Number(2 * level.low, 2 * level.high)
    twin.bind(f"{node}:SPAN", widths, span, lambda width: place(centre(), width))
