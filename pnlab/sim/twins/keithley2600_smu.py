"""One channel of a Keithley 2600B, `smua` or `smub`: its settings and its measurements."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from pnlab.sim.sample_circuit import LEAD_RESISTANCE
from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, RefusalError
from pnlab.sim.twins.keithley2600_buffers import TspBuffer, TspEntry
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT, ChannelReading, SmuChannel
from pnlab.sim.twins.tsp import within
from pnlab.sim.virtual_clock import ClockTask, Steps

if TYPE_CHECKING:
    from pnlab.sim.twins.keithley2600 import Keithley2600Twin

LETTERS = {"v": VOLT, "i": CURR}
MEASUREMENTS = ("v", "i", "r", "p", "iv")
_NAMES = {"v": "Voltage", "i": "Current", "r": "Ohms", "p": "Watts"}
_NAMES |= {quantity: _NAMES[letter] for letter, quantity in LETTERS.items()}
# Pulses may ask for this much [A]. The twin gives no more than its DC limit.
_PULSED_CURRENT = 10.0
_OVERLAPPED = "Cannot perform requested action while an overlapped operation is in progress"
# Bits of a reading's status.
_FOUR_WIRE, _COMPLIANCE = 0x10, 0x40


class Smu2600:
    """`run` is its sweep or its overlapped measurement."""

    def __init__(self, twin: "Keithley2600Twin", name: str, suffix: str) -> None:
        self._twin, self._tsp, self.name = twin, twin.tsp, name
        definition = twin.definition
        self.channel = SmuChannel(definition.name + suffix, definition, twin.rig, twin.noise)
        self.run, self._report = ClockTask(twin.rig.clock), partial(twin.status.report, name)
        self._declare_channel()
        for letter, quantity in LETTERS.items():
            self._declare_side(letter, quantity)

    def define(self, path: str, value: Any) -> None:
        self._tsp.names.define(f"{self.name}.{path}", value)

    def get(self, path: str) -> float:
        return float(self._tsp.settings[f"{self.name}.{path}"])

    def magnitude(self, quantity: str, value: float, pulsed: bool = True) -> float:
        """The size of a level or a range. One that the model cannot give is refused."""
        most = _PULSED_CURRENT if pulsed and quantity == CURR else 0
        return within(abs(value), 0, max(self.channel.sides[quantity].highest, most))

    def _attribute(self, path: str, get: Callable[[], Any], put: Callable[[float], Any]) -> None:
        def change(value: Any) -> None:
            if self.run.running and path != "source.output":
                raise RefusalError(5042, _OVERLAPPED)
            put(within(value, -math.inf, math.inf))
            self.channel.apply()

        self._tsp.attribute(f"{self.name}.{path}", lambda: float(get()), change)

    def _declare_channel(self) -> None:
        def store(path: str, name: str, low: float, high: float, kind: type = float) -> None:
            put = partial(setattr, channel, name)
            bind(path, lambda: getattr(channel, name), lambda v: put(kind(within(v, low, high))))

        def set_function(value: float) -> None:
            channel.set_function(VOLT if within(value, 0, 1) else CURR)

        def contact() -> float:
            return OVERFLOW if "open-lead" in self._twin.rig.faults else LEAD_RESISTANCE

        channel, bind = self.channel, self._attribute
        bind("source.func", lambda: channel.function == VOLT, set_function)
        bind("source.output", lambda: channel.on, lambda v: channel.switch(within(v, 0, 2) == 1))
        store("sense", "four_wire", 0, 1, bool)
        store("measure.nplc", "nplc", 0.001, 25)
        store("source.limitp", "power_limit", 0, 3000)
        self._tsp.names.attribute(f"{self.name}.source.compliance", lambda: channel.apply().limited)
        self.define("contact.r", lambda: (contact(), LEAD_RESISTANCE))
        self.define("contact.check", lambda: contact() <= self.get("contact.threshold"))
        self.define("buffer.getstats", TspBuffer.statistics)
        self.define("abort", lambda: self.run.cancel())
        self.define("makebuffer", lambda size: TspBuffer(int(within(size, 1, 1e6))))
        self._dedicated = {"nvbuffer1": TspBuffer(), "nvbuffer2": TspBuffer()}
        self._tsp.names.update(self._dedicated, f"{self.name}.")
        for letters in MEASUREMENTS:
            self.define(f"measure.{letters}", partial(self._spot, letters))
            self.define(f"measure.overlapped{letters}", partial(self._overlapped, letters))
            self.define(f"measure{letters}andstep", partial(self._measure_and_step, letters))

    def _declare_side(self, letter: str, quantity: str) -> None:
        def bind(path: str, name: str, put: Callable[[float], Any]) -> None:
            self._attribute(path + letter, lambda: getattr(channel.sides[quantity], name), put)

        def store(path: str, name: str, convert: Callable[[float], Any]) -> None:
            bind(path, name, lambda value: setattr(channel.sides[quantity], name, convert(value)))

        def set_level(level: float) -> None:
            self.magnitude(quantity, level, pulsed=False)
            if channel.on and not channel.sides[quantity].holds(level):
                raise RefusalError(5005, "Value too big for range")
            channel.set_level(quantity, level)

        channel, size = self.channel, partial(self.magnitude, quantity)
        side = channel.sides[quantity]
        bind("source.level", "level", set_level)
        bind("source.range", "source_range", lambda v: channel.fix_source_range(quantity, size(v)))
        bind("measure.range", "sense_range", lambda v: channel.fix_sense_range(quantity, size(v)))
        store("source.limit", "limit", lambda value: within(value, side.lowest_limit, side.highest))
        store("source.autorange", "source_auto", bool)
        store("measure.autorange", "sense_auto", bool)
        store("measure.lowrange", "lowest_auto_range", side.range_for)

    def _spot(self, letters: str, *buffers: Any) -> Steps[tuple[float, ...]]:
        for buffer in filter(None, buffers):
            buffer.prepare()
        return self.measure(letters, buffers)

    def _overlapped(self, letters: str, *buffers: Any) -> None:
        if self.run.running:
            raise RefusalError(5042, _OVERLAPPED)
        self.start("operation.measuring", self._spot(letters, *buffers))

    def start(self, state: str, steps: Steps[Any]) -> None:
        """Begin an overlapped operation, during which the status model shows `state`."""

        def shown() -> Steps[None]:
            self._report(state, True)
            try:
                yield from steps
            finally:
                self._report(state, False)

        self.run = self._twin.rig.clock.start(shown())

    def _measure_and_step(self, letters: str, level: float) -> Steps[tuple[float, ...]]:
        level = within(level, -self.channel.source.highest, self.channel.source.highest)
        values = yield from self.measure(letters, ())
        self.channel.set_level(self.channel.function, level)
        return values

    def report_state(self, limited: bool | None = None) -> None:
        """Bring the measurement registers up to date."""
        limited = self.channel.apply().limited if limited is None else limited
        sets_voltage, buffers = self.channel.function == VOLT, self._dedicated.values()
        self._report("measurement.current_limit", limited and sets_voltage)
        self._report("measurement.voltage_limit", limited and not sets_voltage)
        self._report("measurement.buffer_available", any(b.entries for b in buffers))

    def delay(self, path: str) -> float:
        if (delay := self.get(path)) >= 0:
            return delay
        return self.channel.auto_delay() * self.get("measure.delayfactor")

    def measure(self, letters: str, buffers: tuple[Any, ...]) -> Steps[tuple[float, ...]]:
        channel, clock = self.channel, self._twin.rig.clock
        filtered = self.get("measure.filter.enable")
        channel.averages = int(self.get("measure.filter.count")) if filtered else 1
        delay, values = self.delay("measure.delay"), tuple[float, ...]()
        for _ in range(int(self.get("measure.count"))):
            began = clock.now() + delay
            reading = yield from channel.measure(delay)
            values = tuple(self._value(reading, letter) for letter in letters)
            for buffer, letter, value in zip(buffers, letters, values, strict=False):
                if buffer:
                    buffer.add(self._entry(reading, letter, value))
            self._report("measurement.reading_overflow", NOT_A_NUMBER in values)
            self.report_state(reading.limited)
            delay = max(began + self.get("measure.interval") - clock.now(), 0.0)
        return values

    def _value(self, reading: ChannelReading, letter: str) -> float:
        power = reading.voltage * reading.current
        value = power if letter == "p" else reading.of(LETTERS.get(letter, RES))
        if self.get(f"measure.rel.enable{letter}"):
            value -= self.get(f"measure.rel.level{letter}")
        return value if abs(value) < OVERFLOW else NOT_A_NUMBER

    def _entry(self, reading: ChannelReading, letter: str, value: float) -> TspEntry:
        channel, source_range = self.channel, self.channel.output()[1]
        sourced = LETTERS.get(letter) == reading.function
        status = _FOUR_WIRE * channel.four_wire + _COMPLIANCE * reading.limited
        measured = _NAMES[letter], source_range if sourced else channel.load.sense_range
        setup = (*measured, _NAMES[reading.function], source_range, "On" if channel.on else "Off")
        return TspEntry(value, reading.level, reading.time, status, *setup)
