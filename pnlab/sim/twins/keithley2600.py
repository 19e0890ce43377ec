"""The Keithley 2600B series: `smua` and `smub`, their buffers and their trigger models."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, RefusalError, Respond, Rig, TwinModel
from pnlab.sim.twins.lua_sandbox import LuaObject
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT, ChannelReading, SmuChannel, staircase
from pnlab.sim.twins.tsp import TspShell, within
from pnlab.sim.virtual_clock import ClockTask, Steps

_LETTERS = {"v": VOLT, "i": CURR}
_MEASUREMENTS = ("v", "i", "r", "p", "iv")
_CAPACITY = 60_000
_COLUMNS = ("readings", "sourcevalues", "timestamps", "statuses")
_RECOVERABLE = 20
_OVERLAPPED = "Cannot perform requested action while an overlapped operation is in progress"
_DETECTORS = ("arm", "source", "measure", "endpulse")
_EVENTS = ("SWEEPING", "ARMED", "SOURCE_COMPLETE", "MEASURE_COMPLETE", "PULSE_COMPLETE")
_EVENTS_AT_END = ("SWEEP_COMPLETE", "IDLE")
_FOUR_WIRE, _COMPLIANCE = 0x10, 0x40


class Keithley2600Twin(ScpiTwin):
    """A line that starts with "*" holds common commands, and any other is TSP."""

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.tsp = TspShell(self, "keithley2600")
        self._units = [_Smu2600(self, "smua", ""), _Smu2600(self, "smub", ":2")]
        names, (_, model, serial, revision) = (
            self.tsp.names,
            definition.dialogues["*IDN?"].split(", "),
        )
        names.define("localnode.model", model.removeprefix("Model "))
        names.define("localnode.serialno", serial)
        names.define("localnode.revision", revision)
        names.define("errorqueue.next", self._next_error)
        names.define("errorqueue.clear", self.errors.clear)
        names.define("status.reset", self.clear_status)
        names.attribute("errorqueue.count", lambda: len(self.errors))
        names.attribute("status.operation.sweeping.condition", self._sweeping)
        self.reset()

    def reset(self) -> None:
        self.tsp.restore()
        for unit in self._units:
            unit.reset()

    def receive(self, message: str, respond: Respond) -> None:
        # These two are taken even while a script runs.
        if message.strip() == "abort":
            self.clear()
        elif message.strip().upper() == "*TRG":
            self.tsp.fire("trigger.EVENT_ID")
        else:
            super().receive(message, respond)

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        if message.lstrip().startswith("*") and not self.tsp.loading:
            return super().execute(message, respond)
        return self.tsp.execute(message, respond)

    def operations(self) -> Iterable[ClockTask]:
        return [unit.run for unit in self._units]

    def _sweeping(self) -> int:
        return sum(2 << place for place, unit in enumerate(self._units) if unit.run.running)

    def _next_error(self) -> tuple[int, str, int, int]:
        if not self.errors:
            return 0, "Queue Is Empty", 0, 1
        error = self.errors.popleft()
        return error.code, error.text, _RECOVERABLE, 1


class _TspBuffer(LuaObject):
    """A reading buffer. Each entry has a value for each of the columns."""

    def __init__(self, capacity: float = _CAPACITY) -> None:
        super().__init__("reading_buffer", partial(self._cell, 0))
        self.entries: list[tuple[float, ...]] = []
        self.objects |= {"clear": self.entries.clear, "clearcache": lambda: None}
        self.objects["capacity"] = self.capacity = capacity
        self.attribute("n", lambda: len(self.entries))
        for column, name in enumerate(_COLUMNS):
            self.objects[name] = LuaObject("synchronous_table", partial(self._cell, column))
        for name in ("appendmode", "collectsourcevalues", "collecttimestamps", "fillmode"):
            self.objects[name] = 0
            self.setters[name] = partial(self.objects.__setitem__, name)

    def prepare(self) -> None:
        """New readings replace the old, unless the buffer is in append mode."""
        if not self.objects["appendmode"]:
            self.entries.clear()

    def _cell(self, column: int, index: float) -> float | None:
        if not 1 <= index <= len(self.entries):
            return None
        start = self.entries[0][column] if _COLUMNS[column] == "timestamps" else 0
        return self.entries[int(index) - 1][column] - start


class _Smu2600:
    def __init__(self, twin: Keithley2600Twin, name: str, suffix: str) -> None:
        self._twin, self._tsp, self._name = twin, twin.tsp, name
        definition = twin.definition
        self._channel = SmuChannel(definition.name + suffix, definition, twin.rig, twin.noise)
        self.run = ClockTask(twin.rig.clock)
        self._detected: set[str] = set()
        self._awaited = ""
        self._declare_channel()
        for letter, quantity in _LETTERS.items():
            self._declare_side(letter, quantity)
        self._declare_trigger()

    def reset(self) -> None:
        self.run.cancel()
        self._tsp.restore(f"{self._name}.")
        self._channel.reset()
        self._sweep: tuple[str, list[float]] = (VOLT, [])
        self._sweep_measures: tuple[str, tuple[Any, ...]] = ("", ())

    def _define(self, path: str, value: Any) -> None:
        self._tsp.names.define(f"{self._name}.{path}", value)

    def _get(self, path: str) -> float:
        return float(self._tsp.settings[f"{self._name}.{path}"])

    def _attribute(self, path: str, get: Callable[[], Any], put: Callable[[float], Any]) -> None:
        def change(value: Any) -> None:
            if self.run.running and path != "source.output":
                raise RefusalError(5042, _OVERLAPPED)
            put(within(value, -math.inf, math.inf))
            self._channel.apply()

        self._tsp.attribute(f"{self._name}.{path}", lambda: float(get()), change)

    def _declare_channel(self) -> None:
        channel, names = self._channel, self._tsp.names

        def set_function(value: float) -> None:
            channel.set_function(VOLT if within(value, 0, 1) else CURR)

        def store(name: str, low: float, high: float, kind: type) -> Callable[[float], None]:
            return lambda value: setattr(channel, name, kind(within(value, low, high)))

        bind = self._attribute
        bind("source.func", lambda: channel.function == VOLT, set_function)
        bind("source.output", lambda: channel.on, lambda v: channel.switch(within(v, 0, 2) == 1))
        bind("sense", lambda: channel.four_wire, store("four_wire", 0, 1, bool))
        bind("measure.nplc", lambda: channel.nplc, store("nplc", 0.001, 25, float))
        names.attribute(f"{self._name}.source.compliance", lambda: channel.apply().limited)
        names.attribute(
            f"status.measurement.instrument.{self._name}.condition",
            lambda: channel.tripped(VOLT) + 2 * channel.tripped(CURR),
        )
        self._define("reset", self.reset)
        self._define("abort", lambda: self.run.cancel())
        self._define("makebuffer", lambda size: _TspBuffer(within(size, 1, 1e6)))
        for buffer in ("nvbuffer1", "nvbuffer2"):
            self._define(buffer, _TspBuffer())
        for letters in _MEASUREMENTS:
            self._define(f"measure.{letters}", partial(self._spot, letters))
            self._define(f"trigger.measure.{letters}", partial(self._plan_measures, letters))

    def _declare_side(self, letter: str, quantity: str) -> None:
        channel = self._channel

        def bind(path: str, name: str, put: Callable[[float], Any]) -> None:
            self._attribute(path + letter, lambda: getattr(channel.sides[quantity], name), put)

        def store(name: str, convert: Callable[[float], Any]) -> Callable[[float], None]:
            return lambda value: setattr(channel.sides[quantity], name, convert(value))

        def size(value: float) -> float:
            return within(abs(value), 0, channel.sides[quantity].highest)

        def set_level(level: float) -> None:
            size(level)
            if channel.on and not channel.sides[quantity].holds(level):
                raise RefusalError(5005, "Value too big for range")
            channel.set_level(quantity, level)

        side = channel.sides[quantity]
        limits = partial(within, low=side.lowest_limit, high=side.highest)
        bind("source.level", "level", set_level)
        bind("source.limit", "limit", store("limit", limits))
        bind("source.range", "source_range", lambda v: channel.fix_source_range(quantity, size(v)))
        bind("source.autorange", "source_auto", store("source_auto", bool))
        bind("measure.range", "sense_range", lambda v: channel.fix_sense_range(quantity, size(v)))
        bind("measure.autorange", "sense_auto", store("sense_auto", bool))
        bind("measure.lowrange", "lowest_auto_range", store("lowest_auto_range", side.range_for))

        def plan(levels: list[float]) -> None:
            if not levels:
                raise RefusalError(1401, "Parameter 1 is invalid")
            size(max(map(abs, levels)))
            self._sweep = (quantity, levels)

        def stairs(log: bool, start: float, stop: float, points: float, base: float = 0.0) -> None:
            count = int(within(points, 2, 1e6))
            plan([base + level for level in staircase(start - base, stop - base, count, log)])

        def listed(table: dict[int, float]) -> None:
            plan([float(table[index + 1]) for index in range(len(table))])

        self._define(f"trigger.source.list{letter}", listed)
        self._define(f"trigger.source.linear{letter}", partial(stairs, False))
        self._define(f"trigger.source.log{letter}", partial(stairs, True))

    def _declare_trigger(self) -> None:
        self._define("trigger.initiate", self._initiate)
        for event in _EVENTS + _EVENTS_AT_END:
            self._tsp.event(f"{self._name}.trigger.{event}_EVENT_ID")
        for layer in _DETECTORS:
            detect = partial(self._detect, layer)
            self._tsp.listen(f"{self._name}.trigger.{layer}.stimulus", detect)
            self._define(f"trigger.{layer}.set", detect)

    def _plan_measures(self, letters: str, *buffers: Any) -> None:
        if len(buffers) != len(letters):
            raise RefusalError(1400, f"Expected at least {len(letters)} parameters")
        self._sweep_measures = (letters, buffers)

    def _spot(self, letters: str, *buffers: Any) -> Steps[tuple[float, ...]]:
        for buffer in buffers:
            buffer.prepare()
        return self._measure(letters, buffers)

    def _delay(self, path: str) -> float:
        if (delay := self._get(path)) >= 0:
            return delay
        return self._channel.auto_delay() * self._get("measure.delayfactor")

    def _measure(self, letters: str, buffers: tuple[Any, ...]) -> Steps[tuple[float, ...]]:
        channel, clock = self._channel, self._twin.rig.clock
        filtered = self._get("measure.filter.enable")
        channel.averages = int(self._get("measure.filter.count")) if filtered else 1
        delay, values = self._delay("measure.delay"), tuple[float, ...]()
        for _ in range(int(self._get("measure.count"))):
            began = clock.now() + delay
            reading = yield from channel.measure(delay)
            values = tuple(_value(reading, letter) for letter in letters)
            status = _FOUR_WIRE * channel.four_wire + _COMPLIANCE * reading.limited
            for buffer, value in zip(buffers, values, strict=False):
                if len(buffer.entries) < buffer.capacity:
                    buffer.entries.append((value, reading.level, reading.time, status))
            delay = max(began + self._get("measure.interval") - clock.now(), 0.0)
        return values

    def _initiate(self) -> None:
        if self.run.running:
            raise RefusalError(-213)
        quantity, levels = self._sweep
        planned = levels and quantity == self._channel.function
        if self._get("trigger.source.action") and not planned:
            raise RefusalError(-221)
        if self._get("trigger.measure.action"):
            if not self._sweep_measures[0]:
                raise RefusalError(-221)
            for buffer in self._sweep_measures[1]:
                buffer.prepare()
        self._detected.clear()
        self.run = self._twin.rig.clock.start(self._trigger_model())

    def _detect(self, layer: str) -> None:
        self._detected.add(layer)
        if layer == self._awaited:
            self.run.wake()

    def _await(self, layer: str) -> Steps[None]:
        if self._get(f"trigger.{layer}.stimulus") and layer not in self._detected:
            self._awaited = layer
            yield math.inf
        self._awaited = ""
        self._detected.discard(layer)

    def _fire(self, event: str) -> None:
        self._tsp.fire(f"{self._name}.trigger.{event}_EVENT_ID")

    def _trigger_model(self) -> Steps[None]:
        channel, arms = self._channel, self._get("trigger.arm.count") or math.inf
        limit = self._get(f"trigger.source.limit{'i' if channel.function == VOLT else 'v'}")
        channel.swept_limit = limit or None
        try:
            self._fire("SWEEPING")
            while (arms := arms - 1) >= 0:
                yield from self._await("arm")
                self._fire("ARMED")
                index, points = 0, self._get("trigger.count") or math.inf
                while index < points:
                    yield from self._point(index)
                    index += 1
                if not self._get("trigger.endsweep.action"):
                    channel.rest()
                self._fire("SWEEP_COMPLETE")
        finally:
            channel.swept_limit, self._awaited = None, ""
            channel.apply()
            self._fire("IDLE")

    def _point(self, index: int) -> Steps[None]:
        levels = self._sweep[1]
        yield from self._await("source")
        if self._get("trigger.source.action"):
            self._channel.step(levels[index % len(levels)])
            self._twin.rig.measuring_time += (delay := self._delay("source.delay"))
            yield delay
        self._fire("SOURCE_COMPLETE")
        yield from self._await("measure")
        if self._get("trigger.measure.action"):
            yield from self._measure(*self._sweep_measures)
        else:
            yield self._twin.definition.number("overhead")
        self._fire("MEASURE_COMPLETE")
        yield from self._await("endpulse")
        if not self._get("trigger.endpulse.action"):
            self._channel.rest()
        self._fire("PULSE_COMPLETE")


def _value(reading: ChannelReading, letter: str) -> float:
    power = reading.voltage * reading.current
    value = power if letter == "p" else reading.of(_LETTERS.get(letter, RES))
    return value if abs(value) < OVERFLOW else NOT_A_NUMBER
