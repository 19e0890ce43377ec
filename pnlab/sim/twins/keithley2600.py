"""The Keithley 2600B series: `smua` and `smub`, their buffers and their trigger models."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from pnlab.sim.sample_circuit import LEAD_RESISTANCE
from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, RefusalError, Respond, Rig, TwinModel
from pnlab.sim.twins.keithley2600_buffers import TspBuffer, TspEntry
from pnlab.sim.twins.keithley2600_status import StatusModel
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT, ChannelReading, SmuChannel, staircase
from pnlab.sim.twins.trigger_events import Stimulus, TriggerEvents
from pnlab.sim.twins.tsp import TspShell, sequence, within
from pnlab.sim.virtual_clock import ClockTask, Steps

_LETTERS = {"v": VOLT, "i": CURR}
_MEASUREMENTS = ("v", "i", "r", "p", "iv")
_NAMES = {
    "v": "Voltage",
    "i": "Current",
    "r": "Ohms",
    "p": "Watts",
    VOLT: "Voltage",
    CURR: "Current",
}
# Pulses may ask for this much [A]. The twin gives no more than its DC limit.
_PULSED_CURRENT = 10.0
_MOST_KEY_PRESSES = 1000
_TRIGGER = "trigger.EVENT_ID"
# Trigger lines, which nothing outside drives.
_INPUTS = {"digio.trigger": 14, "tsplink.trigger": 3, "lan.trigger": 8}
_OVERLAPPED = "Cannot perform requested action while an overlapped operation is in progress"
_DETECTORS = ("arm", "source", "measure", "endpulse")
_EVENTS = ("SWEEPING", "ARMED", "SOURCE_COMPLETE", "MEASURE_COMPLETE", "PULSE_COMPLETE")
_EVENTS_AT_END = ("SWEEP_COMPLETE", "IDLE")
_FOUR_WIRE, _COMPLIANCE = 0x10, 0x40


class Keithley2600Twin(ScpiTwin):
    """A line that starts with "*" holds common commands, and any other is TSP."""

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        names = ["smua", "smub"][: int(definition.facts.get("channels", 2))]
        self.triggers = TriggerEvents(rig.clock)
        self.tsp = TspShell(self, self.triggers, "keithley2600_library")
        self.tsp.load("keithley2600", smu=",".join(names))
        self.status = StatusModel(self.tsp, names, self._condition)
        self._event_numbers: dict[str, int] = {}
        self._declare_triggers()
        self._units = [_Smu2600(self, *pair) for pair in zip(names, ("", ":2"), strict=False)]
        self._unseen_sweeps = 0
        self.tsp.names.define("status.reset", self._reset_status)
        self.tsp.names.define("setup.recall", lambda _: self.reset())
        self._declare_port("digio", 14)
        self._declare_port("tsplink", 3)
        self.reset()

    def reset(self) -> None:
        self.triggers.reset()
        self.tsp.restore()
        self._unseen_sweeps = 0
        for unit in self._units:
            unit.reset()

    def receive(self, message: str, respond: Respond) -> None:
        if not self.tsp.interrupts(message, self._event_numbers[_TRIGGER]):
            super().receive(message, respond)
        else:
            self._unseen_sweeps = self.status.sets["operation.sweeping"].condition

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        if self.tsp.takes(message):
            return self.tsp.execute(message, respond)
        return super().execute(message, respond)

    def operations(self) -> Iterable[ClockTask]:
        self._unseen_sweeps = 0
        return [unit.run for unit in self._units]

    def summary(self) -> int:
        return super().summary() | self.status.sets[""].condition

    def clear_status(self) -> None:
        super().clear_status()
        self.status.clear()

    def event(self, path: str) -> int:
        """The number of the event that `path` names. The first call declares it."""
        if path not in self._event_numbers:
            self._event_numbers[path] = len(self._event_numbers) + 1
            self.tsp.names.define(path, self._event_numbers[path])
        return self._event_numbers[path]

    def press_trigger_key(self, run: ClockTask) -> None:
        """Where a stimulus is the TRIG key, an operator presses it each second during `run`."""

        def press() -> Steps[None]:
            for _ in range(_MOST_KEY_PRESSES):
                yield 1.0
                if not run.running:
                    return
                self.triggers.fire(key)

        key = self.event("display.trigger.EVENT_ID")
        if any("stimulus" in path and event == key for path, event in self.tsp.settings.items()):
            self.rig.clock.start(press())

    def _condition(self, path: str) -> int:
        """A sweep that *TRG started shows to the first poll, even if it has ended by then.

        Programs wait for it to start, and simulated time can pass faster than they expect.
        """
        if path.startswith("measurement"):
            for unit in self._units:
                unit.report_state()
        unseen = self._unseen_sweeps if path == "operation.sweeping" else 0
        self._unseen_sweeps -= unseen
        return self.status.sets[path].condition | unseen

    def _reset_status(self) -> None:
        self.events = self.event_mask = self.service_mask = 0
        self.status.reset()

    def _declare_port(self, name: str, width: int) -> None:
        """Digital lines read as they were written, and are pulled high at first."""

        def write(value: float, mask: int = (1 << width) - 1) -> None:
            mask &= ~int(self.tsp.settings[f"{name}.writeprotect"])
            port[0] = port[0] & ~mask | int(value) & mask

        def line(number: float) -> int:
            return 1 << int(within(number, 1, width)) - 1

        port, define = [(1 << width) - 1], self.tsp.names.define
        define(f"{name}.readport", lambda: port[0])
        define(f"{name}.writeport", lambda value: write(value))
        define(f"{name}.readbit", lambda number: int(bool(port[0] & line(number))))
        define(f"{name}.writebit", lambda number, value: write(-bool(value), line(number)))

    def _declare_triggers(self) -> None:
        def declare(path: str) -> int:
            def reset() -> None:
                shell.restore(f"{path}.")
                triggers.stop(event)

            shell.declare_detector(path, event := self.event(f"{path}.EVENT_ID"))
            shell.names.define(f"{path}.reset", reset)
            return event

        shell, triggers, setting = self.tsp, self.triggers, self.tsp.settings.__getitem__
        for path in ("trigger", "display.trigger"):
            shell.declare_detector(path, self.event(f"{path}.EVENT_ID"))
        shell.names.define("display.trigger.wait", lambda _seconds: True)
        for path, count in _INPUTS.items():
            for number in range(count):
                declare(f"{path}.{number + 1}")
        for path in ("trigger.generator.1", "trigger.generator.2"):
            shell.names.define(f"{path}.assert", partial(triggers.fire, declare(path)))
        for path in (f"trigger.blender.{number + 1}" for number in range(6)):
            inputs: list[Stimulus] = [
                partial(setting, f"{path}.stimulus.{m + 1}") for m in range(4)
            ]
            triggers.add_blender(declare(path), inputs, partial(setting, f"{path}.orenable"))
        for path in (f"trigger.timer.{number + 1}" for number in range(8)):
            self._declare_timer(path, declare(path))

    def _declare_timer(self, path: str, event: int) -> None:
        def put(delays: list[float]) -> None:
            settings[key] = {i: within(each, 5e-7, 1e5) for i, each in enumerate(delays or [0], 1)}

        def start() -> None:
            delays, count = sequence(settings[key]), int(settings[f"{path}.count"])
            self.triggers.start_timer(event, delays, count, settings[f"{path}.passthrough"])
            # Each start goes on through the list of delays.
            put(delays[count % len(delays) :] + delays[: count % len(delays)])

        settings, key = self.tsp.settings, f"{path}.delaylist"
        self.tsp.keep(key, {1: 1e-5})
        self.tsp.attribute(f"{path}.delay", lambda: settings[key][1], lambda value: put([value]))
        self.tsp.attribute(key, lambda: settings[key], lambda table: put(sequence(table)))
        self.triggers.listen(partial(settings.get, f"{path}.stimulus"), start)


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
        bind("source.limitp", lambda: channel.power_limit, store("power_limit", 0, 3000, float))
        self._define("contact.r", lambda: (self._contact(), LEAD_RESISTANCE))
        self._define("contact.check", lambda: self._contact() <= self._get("contact.threshold"))
        self._define("buffer.getstats", TspBuffer.statistics)
        self._define("reset", self.reset)
        self._define("abort", lambda: self.run.cancel())
        self._define("makebuffer", lambda size: TspBuffer(int(within(size, 1, 1e6))))
        self._dedicated = [TspBuffer(), TspBuffer()]
        for number, buffer in enumerate(self._dedicated, 1):
            self._define(f"nvbuffer{number}", buffer)
        for letters in _MEASUREMENTS:
            self._define(f"measure.{letters}", partial(self._spot, letters))
            self._define(f"measure.overlapped{letters}", partial(self._overlapped, letters))
            self._define(f"measure{letters}andstep", partial(self._measure_and_step, letters))
            self._define(f"trigger.measure.{letters}", partial(self._plan_measures, letters))

    def _declare_side(self, letter: str, quantity: str) -> None:
        channel = self._channel

        def bind(path: str, name: str, put: Callable[[float], Any]) -> None:
            self._attribute(path + letter, lambda: getattr(channel.sides[quantity], name), put)

        def store(name: str, convert: Callable[[float], Any]) -> Callable[[float], None]:
            return lambda value: setattr(channel.sides[quantity], name, convert(value))

        def size(value: float, pulsed: bool = True) -> float:
            most = _PULSED_CURRENT if pulsed and quantity == CURR else 0
            return within(abs(value), 0, max(channel.sides[quantity].highest, most))

        def set_level(level: float) -> None:
            size(level, pulsed=False)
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

        self._define(f"trigger.source.list{letter}", lambda table: plan(sequence(table)))
        self._define(f"trigger.source.linear{letter}", partial(stairs, False))
        self._define(f"trigger.source.log{letter}", partial(stairs, True))

    def _declare_trigger(self) -> None:
        self._define("trigger.initiate", self._initiate)
        for event in _EVENTS + _EVENTS_AT_END:
            self._twin.event(f"{self._name}.trigger.{event}_EVENT_ID")
        for layer in _DETECTORS:
            detect = partial(self._detect, layer)
            stimulus = partial(self._tsp.settings.get, f"{self._name}.trigger.{layer}.stimulus")
            self._twin.triggers.listen(stimulus, detect)
            self._define(f"trigger.{layer}.set", detect)

    def _plan_measures(self, letters: str, *buffers: Any) -> None:
        if len(buffers) != len(letters):
            raise RefusalError(1400, f"Expected at least {len(letters)} parameters")
        if not all(isinstance(buffer, TspBuffer) for buffer in buffers):
            raise RefusalError(1401, "Parameter 1 is invalid")
        self._sweep_measures = (letters, buffers)

    def _spot(self, letters: str, *buffers: Any) -> Steps[tuple[float, ...]]:
        for buffer in buffers:
            buffer.prepare()
        return self._measure(letters, buffers)

    def _overlapped(self, letters: str, *buffers: Any) -> None:
        def measuring() -> Steps[None]:
            self._report("operation.measuring", True)
            try:
                yield from steps
            finally:
                self._report("operation.measuring", False)

        if self.run.running:
            raise RefusalError(5042, _OVERLAPPED)
        steps = self._spot(letters, *buffers)
        self.run = self._twin.rig.clock.start(measuring())

    def _measure_and_step(self, letters: str, level: float) -> Steps[tuple[float, ...]]:
        level = within(level, -self._channel.source.highest, self._channel.source.highest)
        values = yield from self._measure(letters, ())
        self._channel.set_level(self._channel.function, level)
        return values

    def _contact(self) -> float:
        return OVERFLOW if "open-lead" in self._twin.rig.faults else LEAD_RESISTANCE

    def _report(self, path: str, raised: bool) -> None:
        self._twin.status.report(self._name, path, raised)

    def report_state(self, limited: bool | None = None) -> None:
        """Bring the measurement registers up to date."""
        limited = self._channel.apply().limited if limited is None else limited
        sets_voltage = self._channel.function == VOLT
        self._report("measurement.current_limit", limited and sets_voltage)
        self._report("measurement.voltage_limit", limited and not sets_voltage)
        self._report("measurement.buffer_available", any(b.entries for b in self._dedicated))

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
            values = tuple(self._value(reading, letter) for letter in letters)
            for buffer, letter, value in zip(buffers, letters, values, strict=False):
                buffer.add(self._entry(reading, letter, value))
            self._report("measurement.reading_overflow", NOT_A_NUMBER in values)
            self.report_state(reading.limited)
            delay = max(began + self._get("measure.interval") - clock.now(), 0.0)
        return values

    def _value(self, reading: ChannelReading, letter: str) -> float:
        power = reading.voltage * reading.current
        value = power if letter == "p" else reading.of(_LETTERS.get(letter, RES))
        if self._get(f"measure.rel.enable{letter}"):
            value -= self._get(f"measure.rel.level{letter}")
        return value if abs(value) < OVERFLOW else NOT_A_NUMBER

    def _entry(self, reading: ChannelReading, letter: str, value: float) -> TspEntry:
        channel, source_range = self._channel, self._channel.output()[1]
        sourced = _LETTERS.get(letter) == reading.function
        status = _FOUR_WIRE * channel.four_wire + _COMPLIANCE * reading.limited
        measured = _NAMES[letter], source_range if sourced else channel.load.sense_range
        setup = (*measured, _NAMES[reading.function], source_range, "On" if channel.on else "Off")
        return TspEntry(value, reading.level, reading.time, status, *setup)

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
        self._twin.press_trigger_key(self.run)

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
        self._twin.triggers.fire(self._twin.event(f"{self._name}.trigger.{event}_EVENT_ID"))

    def _trigger_model(self) -> Steps[None]:
        channel, arms = self._channel, self._get("trigger.arm.count") or math.inf
        limit = self._get(f"trigger.source.limit{'i' if channel.function == VOLT else 'v'}")
        channel.swept_limit = math.inf if limit < 0 else limit or None
        try:
            self._report("operation.sweeping", True)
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
            self._report("operation.sweeping", False)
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
