"""The Keysight B2900 series."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from pnlab.sim.twins.base import NOT_A_NUMBER, RefusalError, Rig, TwinModel
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf, Verbatim, whole
from pnlab.sim.twins.smu_channel import CURR, LINE_FREQUENCY, RES, VOLT, ChannelReading, SmuChannel
from pnlab.sim.twins.smu_scpi_commands import (
    LONGEST_LIST,
    NODES,
    SENSE_NODES,
    ChannelCommands,
    statistic,
)
from pnlab.sim.virtual_clock import ClockTask, Steps

_ELEMENT_NODES = {**SENSE_NODES, "TIME": "TIME", "STAT": "STATus", "SOUR": "SOURce"}
_ELEMENTS = tuple(_ELEMENT_NODES)
# The bits of the operation register that say that a channel's two sequences are idle.
_IDLE_BITS = (0b10010, 0b10010 << 6)
_MOST_READINGS = 100_000
_LAYERS = ("[:ALL]", ":ACQuire", ":TRANsient")
_OVERFLOW_BIT = 1 << 13


class _ChannelList(NamedTuple):
    highest: int

    def parse(self, text: str) -> list[int]:
        if not re.fullmatch(r"\(@\s*\d(\s*[,:]\s*\d)?\s*\)", text):
            raise RefusalError(-104)
        numbers = sorted({int(digit) for digit in re.findall(r"\d", text)})
        if not 1 <= numbers[0] <= numbers[-1] <= self.highest:
            raise RefusalError(-222)
        return numbers


class B2900Twin(ScpiTwin):
    error_format = '{code:+d},"{text}"'
    no_error = '+0,"No error"'
    counted_blocks = True

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        count = int(definition.number("channels"))
        self._units = [_B2900Channel(self, number + 1) for number in range(count)]
        self._declare_actions()
        self._declare_system()
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._elements = list(_ELEMENTS)
        for unit in self._units:
            unit.reset()

    def operations(self) -> Iterable[ClockTask]:
        return [unit.run for unit in self._units]

    def _declare_actions(self) -> None:
        def declare(pattern: str, action: Callable[[list[_B2900Channel]], Any]) -> None:
            def on_units(numbers: Iterable[int] = (1,)) -> Any:
                return action([self._units[number - 1] for number in numbers])

            self.on(pattern, on_units, _ChannelList(len(self._units)), optional=1)

        def each(action: Callable[[_B2900Channel], None], units: list[_B2900Channel]) -> None:
            for unit in units:
                action(unit)

        for layer in _LAYERS:
            declare(f":INITiate[:IMMediate]{layer}", partial(each, _B2900Channel.initiate))
            declare(f":ABORt{layer}", partial(each, lambda unit: unit.run.cancel()))
            for root in (":ARM", ":TRIGger"):
                declare(f"{root}{layer}[:IMMediate]", partial(each, _B2900Channel.trigger))
            declare(f":IDLE{layer}?", lambda units: self.confirm_finish())
        declare(":SYSTem:DATA:QUANtity?", lambda units: [len(unit.rows) for unit in units])
        self.on("*TRG", partial(each, _B2900Channel.trigger, self._units))
        for element, word in {"": "", **_ELEMENT_NODES}.items():
            node = f":{word}?" if word else "?"
            if element in ("", *SENSE_NODES):
                declare(f":MEASure{node}", partial(self._measure, element))
            for shape, every in (("[:SCALar]", False), (":ARRay", True)):
                declare(f":FETCh{shape}{node}", partial(self._fetch, element, every))
                declare(f":READ{shape}{node}", partial(self._read, element, every))

    def _declare_system(self) -> None:
        def choose(*elements: str) -> None:
            self._elements = [name for name in _ELEMENTS if name in elements]

        element = OneOf(*_ELEMENT_NODES.values())
        self.on(":FORMat:ELEMents:SENSe", choose, element, rest=element)
        self.on(":FORMat:ELEMents:SENSe?", lambda: self._elements)
        self.declare_formats(bits=32)
        self.register("OPERation", 128)
        self.on(":STATus:OPERation:CONDition?", self._idle_bits)
        self.register("MEASurement", 1)
        self.register("QUEStionable", 8)
        self.declare_error_queue()
        self.on(":SYSTem:PRESet", self.reset)
        for unit in self._units:
            self._declare_data(unit)

    def _declare_data(self, unit: _B2900Channel) -> None:
        def part(rows: list[dict[str, float]], start: str = "STAR", size: int | None = None) -> str:
            first = (
                0
                if start.upper()[:4] in ("STAR", "CURR")
                else int(whole(0, _MOST_READINGS).parse(start))
            )
            chosen = rows[first:][:size] or [dict.fromkeys(_ELEMENTS, NOT_A_NUMBER)]
            return self.data(row[name] for row in chosen for name in self._elements)

        def summary() -> str:
            name = self.settings[f":TRAC{unit.number}:STAT:FORM"]
            measured = (each for each in self._elements if each in SENSE_NODES)
            return self.data(
                statistic(name, [row[each] for row in unit.trace]) for each in measured
            )

        suffix = "[1]" if unit.number == 1 else unit.number
        kinds, trace = (Verbatim(), whole(1, _MOST_READINGS)), f":TRACe{suffix}"
        self.on(f":SENSe{suffix}:DATA?", lambda *span: part(unit.rows, *span), *kinds, optional=2)
        self.on(f":SENSe{suffix}:DATA:LATest?", lambda: part(unit.rows[-1:]))
        self.on(f"{trace}:DATA?", lambda *span: part(unit.trace, *span), *kinds, optional=2)
        self.on(f"{trace}:CLEar", lambda: unit.trace.clear())
        self.on(f"{trace}:POINts:ACTual?", lambda: len(unit.trace))
        self.on(f"{trace}:STATistic:DATA?", summary)

    def _idle_bits(self) -> int:
        pairs = zip(self._units, _IDLE_BITS, strict=False)
        return sum(bits for unit, bits in pairs if not unit.run.running)

    def _measure(self, element: str, units: list[_B2900Channel]) -> Steps[str]:
        for unit in units:
            yield from unit.spot(element)
        return (yield from self._fetch(element, False, units))

    def _read(self, element: str, every: bool, units: list[_B2900Channel]) -> Steps[str]:
        for unit in units:
            unit.initiate()
        return (yield from self._fetch(element, every, units))

    def _fetch(self, element: str, every: bool, units: list[_B2900Channel]) -> Steps[str]:
        """Channels alternate in the reply, and missing data are not-a-number."""
        yield from (unit.run for unit in units if unit.run.running)
        tables = [unit.rows if every else unit.rows[-1:] for unit in units]
        return self.data(
            table[index][name] if index < len(table) else NOT_A_NUMBER
            for index in range(max(1, *map(len, tables)))
            for table in tables
            for name in ([element] if element else self._elements)
        )


class _B2900Channel:
    """One channel, with its own trigger system."""

    def __init__(self, twin: ScpiTwin, number: int) -> None:
        self._twin, self.number = twin, number
        definition = twin.definition
        name = definition.name + (f":{number}" if number > 1 else "")
        self._channel = SmuChannel(name, definition, twin.rig, twin.noise)
        suffix = "[1]" if number == 1 else str(number)
        source, sense = "[:SOURce[1]]" if number == 1 else f":SOURce{suffix}", f":SENSe{suffix}"
        self._shared = ChannelCommands(twin, self._channel, source, sense)
        self.run = ClockTask(twin.rig.clock)
        self._awaits_bus = False
        twin.load("keysight_b2900", source=source, n=suffix)
        self._declare(source, sense, suffix)

    def reset(self) -> None:
        self.run.cancel()
        self._shared.reset(VOLT, CURR)
        self._channel.sides[CURR].lowest_auto_range = 1e-6
        self.rows: list[dict[str, float]] = []
        self.trace: list[dict[str, float]] = []

    def initiate(self) -> None:
        if self.run.running:
            raise RefusalError(-213)
        levels, source_range = self._shared.sweep()
        if self._get("SOUR", "SWE:STA") == "DOUB":
            levels = levels + levels[::-1]
        levels = levels or [self._channel.source.level]
        self._switch_on()
        self.run = self._twin.rig.clock.start(self._sequence(levels, source_range))

    def trigger(self) -> None:
        if self._awaits_bus:
            self._awaits_bus = False
            self.run.wake()

    def spot(self, element: str) -> Steps[None]:
        if element:
            self._shared.functions.add(element)
        self._switch_on()
        self.rows = [self._row((yield from self._channel.measure(self._wait())), 0.0)]

    def _get(self, root: str, rest: str) -> Any:
        return self._twin.settings[f":{root}{self.number}:{rest}"]

    def _declare(self, source: str, sense: str, suffix: str) -> None:
        twin, channel, shared = self._twin, self._channel, self._shared
        limits = {quantity: f"{sense}:{SENSE_NODES[quantity]}:PROTection" for quantity in NODES}
        shared.declare(f":OUTPut{suffix}", limits, LONGEST_LIST)
        shared.declare_sweep(1)
        shared.declare_functions(lambda *names: shared.functions.update(names))
        for word in SENSE_NODES.values():
            twin.attribute(f"{sense}:{word}:NPLCycles", Number(4e-4, 100, 0.1), channel, "nplc")
            twin.bind(
                f"{sense}:{word}:APERture",
                Number(8e-6, 2),
                lambda: channel.nplc / LINE_FREQUENCY,
                lambda seconds: setattr(channel, "nplc", seconds * LINE_FREQUENCY),
            )
        twin.attribute(f"{sense}:REMote", SWITCH, channel, "four_wire")
        for root in ("ARM", "TRIGger"):
            for word in ("COUNt", "SOURce[:SIGNal]", "DELay", "TIMer"):
                short = re.split("[a-z]", word)[0]
                both = (f":{root[:4]}{self.number}:{each}:{short}" for each in ("ACQ", "TRAN"))
                twin.alias(f":{root}{suffix}[:ALL][:LAYer]:{word}", *both)

    def _switch_on(self) -> None:
        if self._get("OUTP", "ON:AUTO") and not self._channel.on:
            self._channel.switch(True)

    def _wait(self) -> float:
        """The settling time that comes before a measurement."""
        if not self._get("SENS", "WAIT"):
            return 0.0
        automatic = self._channel.auto_delay() if self._get("SENS", "WAIT:AUTO") else 0.0
        return float(automatic + self._get("SENS", "WAIT:OFFS"))

    def _sequence(self, levels: list[float], source_range: float | None) -> Steps[None]:
        """Sourcing and measuring go in step: each runs for as long as its own count."""
        clock, channel = self._twin.rig.clock, self._channel
        self.rows, began, index = [], clock.now(), 0
        steps, readings = (
            self._get("ARM", f"{layer}:COUN") * self._get("TRIG", f"{layer}:COUN")
            for layer in ("TRAN", "ACQ")
        )
        try:
            yield from self._signal("ARM", 0.0)
            while index < max(steps, readings) and len(self.rows) < _MOST_READINGS:
                yield from self._signal("TRIG", began + index * self._get("TRIG", "ACQ:TIM"))
                level = levels[int(min(index, steps - 1)) % len(levels)]
                reading = yield from self._point(level, source_range)
                if index < readings:
                    self.rows.append(self._row(reading, reading.time - began))
                if reading.limited and self._get("OUTP", "PROT"):
                    channel.switch(False)
                    return
                index += 1
        finally:
            self._awaits_bus = False
            if self._get("SOUR", "FUNC:TRIG:CONT") and channel.swept_level is not None:
                channel.source.level = channel.swept_level
            else:
                channel.rest()
            if self._get("OUTP", "OFF:AUTO"):
                channel.switch(False)

    def _signal(self, layer: str, due: float) -> Steps[None]:
        source = self._get(layer, "ACQ:SOUR")
        if source == "TIM":
            yield max(due - self._twin.rig.clock.now(), 0.0)
        elif source != "AINT":
            self._awaits_bus = source == "BUS"
            yield math.inf

    def _point(self, level: float, source_range: float | None) -> Steps[ChannelReading]:
        channel, clock = self._channel, self._twin.rig.clock
        pulsed = self._get("SOUR", "FUNC") == "PULS"
        lead = self._get("TRIG", "TRAN:DEL") + self._get("SOUR", "PULS:DEL") * pulsed
        if lead:
            yield lead
        channel.step(level, source_range)
        delay = max(self._get("TRIG", "ACQ:DEL") - lead, 0.0)
        if not pulsed:
            return (yield from channel.measure(max(delay, self._wait())))
        # The pulse ends on time even if the measurement has not, which then reads the base.
        pulse = clock.start(self._end_pulse())
        try:
            reading = yield from channel.measure(delay)
            yield pulse
        finally:
            pulse.cancel()
        return reading

    def _end_pulse(self) -> Steps[None]:
        yield self._get("SOUR", "PULS:WIDT")
        self._channel.rest()

    def _row(self, reading: ChannelReading, time: float) -> dict[str, float]:
        row = {
            name: reading.of(name) if name in self._shared.functions else NOT_A_NUMBER
            for name in (VOLT, CURR, RES)
        }
        status = (reading.function == CURR) + 2 * reading.limited
        status += _OVERFLOW_BIT * any(map(math.isinf, row.values()))
        row |= {"TIME": time, "STAT": float(status), "SOUR": reading.level}
        if self._get("TRAC", "FEED:CONT") == "NEXT" and len(self.trace) < self._get("TRAC", "POIN"):
            self.trace.append(row)
        return row
