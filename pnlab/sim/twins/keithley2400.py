"""The Keithley 2400, 2401 and 2410."""

import itertools
import math
import re
from collections.abc import Iterable
from functools import partial

from pnlab.sim.twins.base import NOT_A_NUMBER, Definition, RefusalError, Rig
from pnlab.sim.twins.keithley2400_readings import Readings, Row
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Choice, Number, Quoted, Switch, whole
from pnlab.sim.twins.smu_channel import CURR, LINE_FREQUENCY, RES, VOLT, Channel, Reading
from pnlab.sim.twins.smu_scpi_commands import (
    LONGEST_LIST,
    NODES,
    SENSE_NODES,
    SOURCE_FUNCTION,
    ChannelCommands,
)
from pnlab.sim.virtual_clock import Steps, Task

_SOURCE, _SENSE = ":SOURce[1]", "[:SENSe[1]]"
_ARM, _TRIGGER = ":ARM[:SEQuence[1]][:LAYer[1]]", ":TRIGger[:SEQuence[1]]"
# Any other command waits until the trigger model is idle.
_TAKEN_WHILE_RUNNING = re.compile(r"\*|:ABOR|:STAT|:SYST(EM)?:PRES|:TRACE?:POIN(TS)?:ACT")
_IDLE = 1024


class _Protection:
    """Overvoltage protection comes in steps of 20 V."""

    def parse(self, text: str) -> float:
        if text.upper() == "NONE":
            return math.inf
        return 20.0 * max(abs(Number(-1100, 1100, default=1100).parse(text)) // 20, 1)


class Keithley2400(ScpiTwin):
    def __init__(self, definition: Definition, rig: Rig) -> None:
        super().__init__(definition, rig)
        self._channel = Channel(definition.name, definition, rig, self.noise)
        self._shared = ChannelCommands(self, self._channel, _SOURCE, _SENSE)
        self._run = Task(rig.clock)
        self._awaits_bus = False
        self._epoch = 0.0
        self._readings = Readings(self)
        self._operation = self.register("OPERation", 128)
        self._operation.condition = _IDLE
        self.register("QUEStionable", 8)
        self._declare_source()
        self._declare_sense()
        self._declare_trigger()
        self._declare_measurement()
        self._declare_system()
        self.reset()

    def reset(self) -> None:
        self._run.cancel()
        super().reset()
        self._shared.reset(CURR)
        self._readings.reset()

    def clear(self) -> None:
        super().clear()
        self._run.cancel()

    def operations(self) -> Iterable[Task]:
        return (self._run,)

    def before(self, header: str) -> Steps[None]:
        if self._run.running and not _TAKEN_WHILE_RUNNING.match(header):
            yield self._run

    def _declare_source(self) -> None:
        channel, shared = self._channel, self._shared
        function = f"{_SOURCE}:FUNCtion[:MODE]"
        self.bind(function, SOURCE_FUNCTION, lambda: channel.function, channel.set_function)
        for quantity in NODES:
            shared.declare_source(quantity, self._check_level)
            shared.declare_list(quantity, most_at_once=100)
        shared.declare_sweep(LONGEST_LIST)
        self.setting(f"{_SOURCE}:SWEep:CABort", Choice("NEVer", "EARLy", "LATE"), "NEV", "abort")
        self.setting(f"{_SOURCE}:DELay:AUTO", SWITCH, True, "auto delay")
        self.setting(f"{_SOURCE}:DELay", Number(0, 9999.999), 0.001, "delay")
        self.on(f"{_SOURCE}:DELay", self._set_delay, Number(0, 9999.999, default=0.001))
        self.on(f"{_SOURCE}:CLEar[:IMMediate]", partial(channel.switch, False))
        self.setting(f"{_SOURCE}:CLEar:AUTO", SWITCH, False, "auto off")
        self.setting(f"{_SOURCE}:CLEar:AUTO:MODE", Choice("ALWays", "TCOunt"), "ALW", "off when")
        self.bind(":OUTPut[1][:STATe]", SWITCH, lambda: channel.on, channel.switch)
        self.setting(":OUTPut[1]:SMODe", Choice("HIMPedance", "NORMal", "ZERO", "GUARd"), "NORM")
        for node in ("INTerlock", "ENABle"):
            self.setting(f":OUTPut[1]:{node}[:STATe]", SWITCH, False)
            self.on(f":OUTPut[1]:{node}:TRIPped?", lambda: 1)
        self.setting(":ROUTe:TERMinals", Choice("FRONt", "REAR"), "FRON", "terminals")
        self.on(":ROUTe:TERMinals", self._set_terminals, Choice("FRONt", "REAR"))
        protection = f"{_SOURCE}:VOLTage:PROTection[:LEVel]"
        self.bind(protection, _Protection(), lambda: channel.ceiling, channel.protect)
        self.bind(":SYSTem:RSENse", SWITCH, lambda: channel.four_wire, self._set_four_wire)

    def _declare_sense(self) -> None:
        shared = self._shared
        for quantity in NODES:
            shared.declare_sense(quantity, partial(self._fix_sense_range, quantity))
            node = f"{_SENSE}:{SENSE_NODES[quantity]}:PROTection"
            shared.declare_limit(node, quantity, self._check_limit)
            self.setting(f"{node}:RSYNchronize", SWITCH, False)
        for word in SENSE_NODES.values():
            nplc = Number(0.01, 10, default=1.0)
            self.attribute(f"{_SENSE}:{word}:NPLCycles", nplc, self._channel, "nplc")
        shared.declare_functions()
        shared.declare_resistance_range()
        self.setting(f"{_SENSE}:FUNCtion:CONCurrent", SWITCH, True, "concurrent")
        self.on(f"{_SENSE}:FUNCtion:CONCurrent", self._set_concurrent, SWITCH)
        self.setting(f"{_SENSE}:RESistance:MODE", Choice("MANual", "AUTO"), "MAN")
        self.setting(f"{_SENSE}:AVERage[:STATe]", SWITCH, False, "filter")
        self.setting(f"{_SENSE}:AVERage:COUNt", whole(1, 100), 10, "filter count")
        self.setting(f"{_SENSE}:AVERage:TCONtrol", Choice("REPeat", "MOVing"), "REP")

    def _declare_trigger(self) -> None:
        self.on(":INITiate[:IMMediate]", self._initiate)
        self.on(":ABORt", lambda: self._run.cancel())
        self.on("*TRG", self._trigger)
        self.ignore(":TRIGger:CLEar")
        for node, name in ((_ARM, "arms"), (_TRIGGER, "triggers")):
            count = Number(1, LONGEST_LIST, default=1, whole=True, endless=name == "arms")
            self.setting(f"{node}:COUNt", count, 1, name)
            self.on(f"{node}:COUNt", partial(self._set_count, name), count)
            self.setting(f"{node}[:TCONfigure]:DIRection", Choice("SOURce", "ACCeptor"), "ACC")
            self.setting(f"{node}[:TCONfigure][:ASYNchronous]:ILINe", whole(1, 4), 1)
            self.setting(f"{node}[:TCONfigure][:ASYNchronous]:OLINe", whole(1, 4), 2)
        arm_sources = Choice("IMMediate", "TIMer", "MANual", "BUS", "TLINk", "NSTest", "PSTest")
        self.setting(f"{_ARM}:SOURce", arm_sources, "IMM", "arm source")
        self.setting(f"{_ARM}:TIMer", Number(0.001, 99999.99), 0.1, "timer")
        self.setting(f"{_ARM}:OUTPut", Choice("TENTer", "TEXit", "NONE"), "NONE")
        self.setting(f"{_TRIGGER}:SOURce", Choice("IMMediate", "TLINk"), "IMM", "trigger source")
        self.setting(f"{_TRIGGER}:DELay", Number(0, 999.9999), 0.0, "trigger delay")
        for node in ("INPut", "OUTPut"):
            self.setting(f"{_TRIGGER}:{node}", Choice("SOURce", "DELay", "SENSe", "NONE"), "NONE")

    def _declare_measurement(self) -> None:
        self.on(":READ?", self._read)
        self.on(":MEASure?", self._measure)
        for function, word in SENSE_NODES.items():
            self.on(f":CONFigure:{word}", partial(self._configure, function))
            self.on(f":MEASure:{word}?", partial(self._measure, function))

    def _declare_system(self) -> None:
        self.on(":SYSTem:PRESet", self.reset)
        self.on(":SYSTem:ERRor:ALL?", self.all_errors)
        self.on(":SYSTem:ERRor:COUNt?", lambda: len(self.errors))
        self.on(":SYSTem:ERRor:CODE[:NEXT]?", self.next_error_code)
        self.on(":STATus:QUEue[:NEXT]?", self.next_error)
        self.on(":STATus:QUEue:CLEar", self.errors.clear)
        self.on(":SYSTem:CLEar", self.errors.clear)
        self.on(":SYSTem:VERSion?", lambda: "1996.0")
        self.on(":SYSTem:TIME?", lambda: self.rig.clock.now() - self._epoch)
        self.on(":SYSTem:TIME:RESet", lambda: setattr(self, "_epoch", self.rig.clock.now()))
        self.setting(":SYSTem:AZERo[:STATe]", Switch("ONCE"), True)
        self.setting(":SYSTem:LFRequency", whole(50, 60), LINE_FREQUENCY)
        self.setting(":SYSTem:LFRequency:AUTO", SWITCH, True)
        self.setting(":SYSTem:GUARd", Choice("OHMS", "CABLe"), "CABL")
        self.setting(":SYSTem:BEEPer:STATe", SWITCH, True)
        self.ignore(":SYSTem:BEEPer[:IMMediate]", Number(65, 2e6), Number(0, 7.9))
        self.ignore(":SYSTem:LOCal")
        self.ignore(":SYSTem:KEY", whole(1, 32))
        self.setting(":DISPlay:ENABle", SWITCH, True)
        self.setting(":DISPlay:DIGits", whole(4, 7), 6)
        for window in ("[:WINDow[1]]", ":WINDow2"):
            self.setting(f":DISPlay{window}:TEXT:DATA", Quoted(), "")
            self.setting(f":DISPlay{window}:TEXT:STATe", SWITCH, False)

    def _check_level(self, quantity: str, level: float) -> None:
        if quantity == self._channel.function:
            self._check_power(level, self._channel.load.limit)

    def _check_limit(self, quantity: str, limit: float) -> None:
        side = self._channel.sides[quantity]
        if quantity != self._channel.function:
            self._check_power(self._channel.source.level, limit)
        side.sense_range = min(side.sense_range, side.range_for(limit))

    def _check_power(self, level: float, limit: float) -> None:
        pair = (level, limit) if self._channel.function == VOLT else (limit, level)
        if not self._channel.can_deliver(*pair):
            raise RefusalError(826, "Attempt to exceed power limit")

    def _fix_sense_range(self, quantity: str, value: float) -> None:
        side = self._channel.sides[quantity]
        if side is self._channel.load and side.range_for(value) > side.range_for(side.limit):
            raise RefusalError(824, "Cannot exceed compliance range")
        side.fix_sense_range(value)
        self._channel.apply()

    def _set_delay(self, delay: float) -> None:
        self.settings.update({"delay": delay, "auto delay": False})

    def _set_terminals(self, terminals: str) -> None:
        if terminals != self.settings["terminals"]:
            self._channel.switch(False)
        self.settings["terminals"] = terminals

    def _set_four_wire(self, four_wire: bool) -> None:
        if four_wire != self._channel.four_wire:
            self._channel.switch(False)
        self._channel.four_wire = four_wire

    def _set_concurrent(self, concurrent: bool) -> None:
        self.settings["concurrent"] = concurrent
        if not concurrent:
            self._shared.turn_on(VOLT)

    def _set_count(self, name: str, count: float) -> None:
        counts = {"arms": self.settings["arms"], "triggers": self.settings["triggers"], name: count}
        if LONGEST_LIST < counts["arms"] * counts["triggers"] < math.inf:
            raise RefusalError(-221)
        self.settings[name] = count

    def _configure(self, *function: str) -> None:
        self._shared.turn_on(*function)
        self.settings.update({"arms": 1, "triggers": 1, "trigger delay": 0.0})
        self.settings.update({"arm source": "IMM", "trigger source": "IMM"})
        self._readings.storing = False
        self._channel.switch(True)

    def _measure(self, *function: str) -> Steps[str]:
        self._configure(*function)
        return (yield from self._read())

    def _read(self) -> Steps[str]:
        if self.settings["arm source"] == "BUS":
            raise RefusalError(-214)
        if self.settings["arms"] == math.inf:
            raise RefusalError(830, "Invalid with INF ARM:COUNT")
        self._initiate()
        yield self._run
        return self._readings.fetch()

    def _initiate(self) -> None:
        if not (self._channel.on or self.settings["auto off"]):
            raise RefusalError(803, "Not permitted with OUTPUT off")
        self._channel.averages = self.settings["filter count"] if self.settings["filter"] else 1
        self._run = self.rig.clock.start(self._trigger_model(*self._shared.sweep()))

    def _trigger(self) -> None:
        if not self._awaits_bus:
            raise RefusalError(-211)
        self._awaits_bus = False
        self._run.wake()

    def _trigger_model(self, levels: list[float], source_range: float | None) -> Steps[None]:
        self._readings.latest.clear()
        self._operation.condition = 0
        upcoming = itertools.cycle(levels)
        try:
            for arm in itertools.takewhile(lambda n: n < self.settings["arms"], itertools.count()):
                yield from self._armed(first=arm == 0)
                for _ in range(self.settings["triggers"]):
                    if not (yield from self._cycle(next(upcoming, None), source_range)):
                        return
        finally:
            self._awaits_bus = False
            self._operation.condition = _IDLE
            self._operation.event |= _IDLE
            if self.settings["auto off"]:
                self._channel.switch(False)

    def _armed(self, first: bool) -> Steps[None]:
        source = self.settings["arm source"]
        if source == "TIM":
            yield 0.0 if first else self.settings["timer"]
        elif source != "IMM":
            self._awaits_bus = source == "BUS"
            yield math.inf

    def _cycle(self, level: float | None, source_range: float | None) -> Steps[bool]:
        """Source, delay and measure. False if the sweep is to stop at compliance."""
        channel, settings = self._channel, self.settings
        if settings["trigger source"] != "IMM":
            yield math.inf
        if settings["trigger delay"]:
            yield settings["trigger delay"]
        channel.on = channel.on or settings["auto off"]
        if level is None:
            channel.rest()
        elif channel.step(level, source_range).limited and settings["abort"] == "EARL":
            return False
        delay = channel.auto_delay() if settings["auto delay"] else settings["delay"]
        reading = yield from channel.measure(delay)
        self._readings.keep(self._row(reading))
        if settings["auto off"] and settings["off when"] == "ALW":
            channel.switch(False)
        return level is None or not reading.limited or settings["abort"] == "NEV"

    def _row(self, reading: Reading) -> Row:
        channel, measures = self._channel, self._shared.measures
        values = [
            reading.of(name)
            if measures(name) or (measures(RES) and name != reading.function)
            else (reading.level if name == reading.function else NOT_A_NUMBER)
            for name in SENSE_NODES
        ]
        bits = {
            0: any(map(math.isinf, values)),
            2: self.settings["terminals"] == "FRON",
            16 if channel.range_limited else 3: reading.limited,
            1: self.settings["filter"],
            11: measures(VOLT),
            12: measures(CURR),
            13: measures(RES),
            14 if reading.function == VOLT else 15: True,
            22: channel.four_wire,
        }
        status = sum(1 << bit for bit, raised in bits.items() if raised)
        return (*values, reading.time - self._epoch, float(status))
