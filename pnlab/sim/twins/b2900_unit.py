"""One channel of a Keysight B2900, with its own trigger system."""

import math
from functools import partial
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, RefusalError
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Choice, Kind, Number
from pnlab.sim.twins.smu_channel import CURR, LINE_FREQUENCY, RES, VOLT, Channel, Reading
from pnlab.sim.twins.smu_scpi_commands import (
    LONGEST_LIST,
    NODES,
    SENSE_NODES,
    SOURCE_FUNCTION,
    ChannelCommands,
)
from pnlab.sim.virtual_clock import Steps, Task

_MOST_READINGS = 100_000
LAYERS = {"[:ALL]": ("ACQ", "TRAN"), ":ACQuire": ("ACQ",), ":TRANsient": ("TRAN",)}
_SIGNALS = Choice("AINT", "BUS", "TIMer", "INT1", "INT2", "LAN", "EXT1")
_OVERFLOW_BIT = 1 << 13

Row = dict[str, float]


class Unit:
    def __init__(self, twin: ScpiTwin, number: int) -> None:
        self._twin, self._number = twin, number
        definition = twin.definition
        name = definition.name + (f":{number}" if number > 1 else "")
        self._channel = Channel(name, definition, twin.rig, twin.noise)
        self._suffix = suffix = "[1]" if number == 1 else str(number)
        self._source = "[:SOURce[1]]" if number == 1 else f":SOURce{suffix}"
        self._sense = f":SENSe{suffix}"
        self._shared = ChannelCommands(twin, self._channel, self._source, self._sense)
        self.run = Task(twin.rig.clock)
        self.rows: list[Row] = []
        self._awaits_bus = False
        self._declare_source()
        self._declare_sense()
        self._declare_trigger()

    def reset(self) -> None:
        self.run.cancel()
        self._shared.reset(VOLT, CURR)
        self._channel.sides[CURR].lowest_auto_range = 1e-6
        self.rows = []

    def initiate(self) -> None:
        if self.run.running:
            raise RefusalError(-213)
        levels, source_range = self._shared.sweep()
        if self._get("stair") == "DOUB":
            levels = levels + levels[::-1]
        triggered = self._get(f"{self._channel.function} triggered")
        levels = levels or [self._channel.source.level if triggered is None else triggered]
        self._switch_on()
        self.run = self._twin.rig.clock.start(self._sequence(levels, source_range))

    def trigger(self) -> None:
        if self._awaits_bus:
            self._awaits_bus = False
            self.run.wake()

    def spot(self, element: str) -> Steps[None]:
        if element:
            self._shared.turn_on(element)
        self._switch_on()
        self.rows = [self._row((yield from self._channel.measure(self._wait())), 0.0)]

    def _setting(self, pattern: str, kind: Kind, default: object, name: str) -> None:
        self._twin.setting(pattern, kind, default, f"{self._number} {name}")

    def _get(self, name: str) -> Any:
        return self._twin.settings[f"{self._number} {name}"]

    def _declare_source(self) -> None:
        twin, channel, source = self._twin, self._channel, self._source
        function = f"{source}:FUNCtion"
        twin.bind(
            f"{function}:MODE", SOURCE_FUNCTION, lambda: channel.function, channel.set_function
        )
        for quantity, word in NODES.items():
            self._shared.declare_source(quantity, lambda *_: None)
            self._shared.declare_list(quantity, LONGEST_LIST)
            node, name = f"{source}:{word}[:LEVel]:TRIGgered[:AMPLitude]", f"{quantity} triggered"
            self._setting(node, self._shared.level(quantity), None, name)
            twin.on(f"{node}?", partial(lambda name: self._get(name) or 0.0, name))
        self._shared.declare_sweep(1)
        self._setting(f"{source}:SWEep:STAir", Choice("SINGle", "DOUBle"), "SING", "stair")
        self._setting(f"{function}[:SHAPe]", Choice("DC", "PULSe"), "DC", "shape")
        self._setting(f"{function}:TRIGgered:CONTinuous", SWITCH, False, "hold")
        self._setting(f"{source}:PULSe:WIDTh", Number(5e-5, 1e5), 5e-5, "width")
        self._setting(f"{source}:PULSe:DELay", Number(0, 99999.9), 0.0, "pulse delay")
        twin.setting(f"{source}:WAIT[:STATe]", SWITCH, True)
        output = f":OUTPut{self._suffix}"
        twin.bind(f"{output}[:STATe]", SWITCH, lambda: channel.on, channel.switch)
        self._setting(f"{output}:ON:AUTO", SWITCH, True, "auto on")
        self._setting(f"{output}:OFF:AUTO", SWITCH, False, "auto off")
        self._setting(f"{output}:PROTection[:STATe]", SWITCH, False, "protection")
        twin.setting(f"{output}:OFF:MODE", Choice("ZERO", "HIZ", "NORMal"), "NORM")
        twin.setting(f"{output}:LOW", Choice("FLOat", "GROund"), "GRO")
        twin.setting(f"{output}:HCAPacitance[:STATe]", SWITCH, False)
        twin.setting(f"{output}:FILTer[:LPASs][:STATe]", SWITCH, True)

    def _declare_sense(self) -> None:
        twin, channel, sense = self._twin, self._channel, self._sense
        for quantity in NODES:
            self._shared.declare_sense(quantity, partial(self._fix_sense_range, quantity))
            node = f"{sense}:{SENSE_NODES[quantity]}:PROTection"
            self._shared.declare_limit(node, quantity, lambda *_: None)
        for word in SENSE_NODES.values():
            twin.attribute(f"{sense}:{word}:NPLCycles", Number(4e-4, 100, 0.1), channel, "nplc")
            twin.setting(f"{sense}:{word}:NPLCycles:AUTO", SWITCH, False)
            twin.bind(
                f"{sense}:{word}:APERture",
                Number(8e-6, 2),
                lambda: channel.nplc / LINE_FREQUENCY,
                lambda seconds: setattr(channel, "nplc", seconds * LINE_FREQUENCY),
            )
        self._shared.declare_functions()
        self._shared.declare_resistance_range()
        twin.attribute(f"{sense}:REMote", SWITCH, channel, "four_wire")
        self._setting(f"{sense}:WAIT[:STATe]", SWITCH, True, "wait")
        self._setting(f"{sense}:WAIT:AUTO", SWITCH, True, "auto wait")
        self._setting(f"{sense}:WAIT:OFFSet", Number(0, 1), 0.0, "wait offset")

    def _declare_trigger(self) -> None:
        values: dict[str, tuple[Kind, object]] = {
            "COUNt": (Number(1, _MOST_READINGS, whole=True, endless=True), 1),
            "SOURce[:SIGNal]": (_SIGNALS, "AINT"),
            "DELay": (Number(0, 1e5), 0.0),
            "TIMer": (Number(1e-5, 1e5), 1e-5),
        }

        def set_all(names: list[str], value: object) -> None:
            self._twin.settings.update({f"{self._number} {name}": value for name in names})

        for root in ("ARM", "TRIGger"):
            for word, (kind, default) in values.items():
                for node, layers in LAYERS.items():
                    pattern = f":{root}{self._suffix}{node}{'[:LAYer]' * (root == 'ARM')}:{word}"
                    names = [f"{root[:3]} {layer} {word[:3]}" for layer in layers]
                    self._setting(pattern, kind, default, names[0])
                    self._twin.on(pattern, partial(set_all, names), kind)

    def _fix_sense_range(self, quantity: str, value: float) -> None:
        self._channel.sides[quantity].fix_sense_range(value)

    def _switch_on(self) -> None:
        if self._get("auto on") and not self._channel.on:
            self._channel.switch(True)

    def _wait(self) -> float:
        """The settling time that comes before a measurement."""
        if not self._get("wait"):
            return 0.0
        automatic = self._channel.auto_delay() if self._get("auto wait") else 0.0
        return float(automatic + self._get("wait offset"))

    def _sequence(self, levels: list[float], source_range: float | None) -> Steps[None]:
        """Sourcing and measuring go in step: each runs for as long as its own count."""
        clock, channel = self._twin.rig.clock, self._channel
        self.rows, began, index = [], clock.now(), 0
        steps, readings = (
            self._get(f"ARM {layer} COU") * self._get(f"TRI {layer} COU")
            for layer in ("TRAN", "ACQ")
        )
        try:
            yield from self._signal("ARM ACQ", 0.0)
            while index < max(steps, readings) and len(self.rows) < _MOST_READINGS:
                yield from self._signal("TRI ACQ", began + index * self._get("TRI ACQ TIM"))
                level = levels[int(min(index, steps - 1)) % len(levels)]
                reading = yield from self._point(level, source_range)
                if index < readings:
                    self.rows.append(self._row(reading, reading.time - began))
                if reading.limited and self._get("protection"):
                    channel.switch(False)
                    return
                index += 1
        finally:
            self._awaits_bus = False
            if self._get("hold") and channel.swept_level is not None:
                channel.source.level = channel.swept_level
            else:
                channel.rest()
            if self._get("auto off"):
                channel.switch(False)

    def _signal(self, layer: str, due: float) -> Steps[None]:
        source = self._get(f"{layer} SOU")
        if source == "TIM":
            yield max(due - self._twin.rig.clock.now(), 0.0)
        elif source != "AINT":
            self._awaits_bus = source == "BUS"
            yield math.inf

    def _point(self, level: float, source_range: float | None) -> Steps[Reading]:
        channel, clock = self._channel, self._twin.rig.clock
        pulsed = self._get("shape") == "PULS"
        lead = self._get("TRI TRAN DEL") + self._get("pulse delay") * pulsed
        if lead:
            yield lead
        channel.step(level, source_range)
        delay = max(self._get("TRI ACQ DEL") - lead, 0.0)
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
        yield self._get("width")
        self._channel.rest()

    def _row(self, reading: Reading, time: float) -> Row:
        row = {
            name: reading.of(name) if self._shared.measures(name) else NOT_A_NUMBER
            for name in (VOLT, CURR, RES)
        }
        status = (reading.function == CURR) + 2 * reading.limited
        status += _OVERFLOW_BIT * any(map(math.isinf, row.values()))
        return {**row, "TIME": time, "STAT": float(status), "SOUR": reading.level}
