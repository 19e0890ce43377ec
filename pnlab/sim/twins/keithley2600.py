"""The Keithley 2600B series: `smua` and `smub`, their buffers and their trigger models."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, Definition, RefusalError, Rig
from pnlab.sim.twins.lua_sandbox import number
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT, Channel, Reading, staircase
from pnlab.sim.twins.tsp import TspTwin, within
from pnlab.sim.twins.tsp_buffers import CAPACITY, Buffer, Entry, prepare
from pnlab.sim.virtual_clock import Steps, Task

_LETTERS = {"v": VOLT, "i": CURR}
_MEASUREMENTS = ("v", "i", "r", "p", "iv")
_CONSTANTS = {
    0: "OUTPUT_DCAMPS OUTPUT_OFF OUTPUT_NORMAL AUTORANGE_OFF SENSE_LOCAL DISABLE SOURCE_IDLE "
    "DELAY_OFF AUTOZERO_OFF FILTER_OFF FILTER_MOVING_AVG LIMIT_AUTO",
    1: "OUTPUT_DCVOLTS OUTPUT_ON OUTPUT_ZERO AUTORANGE_ON SENSE_REMOTE ENABLE SOURCE_HOLD "
    "AUTOZERO_ONCE FILTER_ON FILTER_REPEAT_AVG",
    2: "OUTPUT_HIGH_Z AUTOZERO_AUTO FILTER_MEDIAN",
    -1: "DELAY_AUTO",
}
# Default, lowest and highest.
_SETTINGS = {
    "source.delay": (0, -1, 4294), "source.offmode": (0, 0, 2), "source.offfunc": (1, 0, 1),
    "source.highc": (0, 0, 1), "source.settling": (0, 0, 128), "source.offlimiti": (1e-3, 0, 3),
    "measure.delay": (0, -1, 4294), "measure.delayfactor": (1, 0, 1000),
    "measure.count": (1, 1, CAPACITY), "measure.interval": (0, 0, 1),
    "measure.autozero": (2, 0, 2),
    "measure.filter.enable": (0, 0, 1), "measure.filter.count": (1, 1, 100),
    "measure.filter.type": (1, 0, 2), "trigger.count": (1, 0, 268_435_455),
    "trigger.arm.count": (1, 0, 268_435_455), "trigger.source.action": (0, 0, 1),
    "trigger.measure.action": (0, 0, 1), "trigger.endpulse.action": (1, 0, 1),
    "trigger.endsweep.action": (0, 0, 1), "trigger.source.limiti": (0, 0, 10),
    "trigger.source.limitv": (0, 0, 200),
}  # fmt: skip
_DETECTORS = ("arm", "source", "measure", "endpulse")
_EVENTS = ("SWEEPING", "ARMED", "SOURCE_COMPLETE", "MEASURE_COMPLETE", "PULSE_COMPLETE")
_EVENTS_AT_END = ("SWEEP_COMPLETE", "IDLE")
_FOUR_WIRE, _COMPLIANCE = 0x10, 0x40


class Keithley2600(TspTwin):
    def __init__(self, definition: Definition, rig: Rig) -> None:
        super().__init__(definition, rig)
        self._units = [_Unit(self, "smua", ""), _Unit(self, "smub", ":2")]
        self.names.attribute("status.operation.sweeping.condition", self._sweeping)
        self.reset()

    def reset(self) -> None:
        super().reset()
        for unit in self._units:
            unit.reset()

    def operations(self) -> Iterable[Task]:
        return [unit.run for unit in self._units]

    def _sweeping(self) -> int:
        return sum(2 << place for place, unit in enumerate(self._units) if unit.run.running)


class _Unit:
    def __init__(self, twin: Keithley2600, name: str, suffix: str) -> None:
        self._twin, self._name = twin, name
        self._channel = Channel(
            twin.definition.name + suffix, twin.definition, twin.rig, twin.noise
        )
        self.run = Task(twin.rig.clock)
        self._detected: set[str] = set()
        self._awaited = ""
        for value, words in _CONSTANTS.items():
            for word in words.split():
                self._define(word, value)
        for path, (default, low, high) in _SETTINGS.items():
            twin.setting(f"{name}.{path}", default, low, high)
        self._declare_channel()
        for letter, quantity in _LETTERS.items():
            self._declare_side(letter, quantity)
        self._declare_trigger()

    def reset(self) -> None:
        self.run.cancel()
        self._twin.restore(f"{self._name}.")
        self._channel.reset()
        self._sweep: tuple[str, list[float]] = (VOLT, [])
        self._sweep_measures: tuple[str, tuple[Any, ...]] = ("", ())

    def _define(self, path: str, value: Any) -> None:
        self._twin.names.define(f"{self._name}.{path}", value)

    def _get(self, path: str) -> float:
        return self._twin.settings[f"{self._name}.{path}"]

    def _attribute(self, path: str, get: Callable[[], Any], put: Callable[[float], Any]) -> None:
        def change(value: Any) -> None:
            if self.run.running and path != "source.output":
                raise RefusalError(
                    5042,
                    "Cannot perform requested action while an overlapped operation is in progress",
                )
            put(number(value))
            self._channel.apply()

        self._twin.attribute(f"{self._name}.{path}", lambda: float(get()), change)

    def _declare_channel(self) -> None:
        channel, names = self._channel, self._twin.names

        def set_function(value: float) -> None:
            channel.set_function(VOLT if within(value, 0, 1) else CURR)

        self._attribute("source.func", lambda: channel.function == VOLT, set_function)
        self._attribute(
            "source.output", lambda: channel.on, lambda v: channel.switch(within(v, 0, 2) == 1)
        )
        self._attribute(
            "sense",
            lambda: channel.four_wire,
            lambda v: setattr(channel, "four_wire", bool(within(v, 0, 1))),
        )
        self._attribute(
            "measure.nplc",
            lambda: channel.nplc,
            lambda v: setattr(channel, "nplc", within(v, 0.001, 25)),
        )
        names.attribute(f"{self._name}.source.compliance", lambda: channel.apply().limited)
        names.attribute(
            f"status.measurement.instrument.{self._name}.condition",
            lambda: channel.tripped(VOLT) + 2 * channel.tripped(CURR),
        )
        self._twin.setting(f"display.{self._name}.measure.func", 1, 0, 3)
        self._define("reset", self.reset)
        self._define("abort", lambda: self.run.cancel())
        self._define("makebuffer", lambda size: Buffer(within(size, 1, 1e6)))
        for buffer in ("nvbuffer1", "nvbuffer2"):
            self._define(buffer, Buffer())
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
        bind(
            "measure.range",
            "sense_range",
            lambda v: channel.sides[quantity].fix_sense_range(size(v)),
        )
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

        self._define(
            f"trigger.source.list{letter}", lambda t: plan(list(map(number, t.sequence())))
        )
        self._define(f"trigger.source.linear{letter}", partial(stairs, False))
        self._define(f"trigger.source.log{letter}", partial(stairs, True))

    def _declare_trigger(self) -> None:
        self._define("trigger.initiate", self._initiate)
        for event in _EVENTS + _EVENTS_AT_END:
            self._twin.event(f"{self._name}.trigger.{event}_EVENT_ID")
        for layer in _DETECTORS:
            detect = partial(self._detect, layer)
            self._twin.listen(f"{self._name}.trigger.{layer}.stimulus", detect)
            self._define(f"trigger.{layer}.set", detect)

    def _plan_measures(self, letters: str, *buffers: Any) -> None:
        if len(buffers) != len(letters):
            raise RefusalError(1400, f"Expected at least {len(letters)} parameters")
        self._sweep_measures = (letters, buffers)

    def _spot(self, letters: str, *buffers: Any) -> Steps[tuple[float, ...]]:
        prepare(buffers)
        return (yield from self._measure(letters, buffers))

    def _delay(self, path: str) -> float:
        delay = self._get(path)
        return (
            delay if delay >= 0 else self._channel.auto_delay() * self._get("measure.delayfactor")
        )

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
                    buffer.entries.append(Entry(value, reading.level, reading.time, status))
            delay = max(began + self._get("measure.interval") - clock.now(), 0.0)
        return values

    def _initiate(self) -> None:
        if self.run.running:
            raise RefusalError(-213)
        quantity, levels = self._sweep
        if self._get("trigger.source.action") and (
            not levels or quantity != self._channel.function
        ):
            raise RefusalError(-221)
        if self._get("trigger.measure.action"):
            if not self._sweep_measures[0]:
                raise RefusalError(-221)
            prepare(self._sweep_measures[1])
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
        self._twin.fire(f"{self._name}.trigger.{event}_EVENT_ID")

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


def _value(reading: Reading, letter: str) -> float:
    power = reading.voltage * reading.current
    value = power if letter == "p" else reading.of(_LETTERS.get(letter, RES))
    return value if abs(value) < OVERFLOW else NOT_A_NUMBER
