"""The Keithley 2450 and 2470, in their own SCPI."""

from collections.abc import Iterable
from functools import partial

from pnlab.sim.twins.base import Definition, RefusalError, Rig
from pnlab.sim.twins.keithley2450_buffers import DEFAULT, ELEMENT, NAME, Buffers, Entry
from pnlab.sim.twins.keithley2450_trigger_model import TriggerModel
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Choice, Kind, Number, Quoted, whole
from pnlab.sim.twins.smu_channel import CURR, LINE_FREQUENCY, OTHER, RES, VOLT, Channel
from pnlab.sim.twins.smu_scpi_commands import (
    NODES,
    SENSE_FUNCTION,
    SENSE_NODES,
    SOURCE_FUNCTION,
    ChannelCommands,
)
from pnlab.sim.virtual_clock import Steps, Task

_SOURCE, _SENSE = ":SOURce[1]", "[:SENSe[1]]"
_LIMIT_NODES = {VOLT: "ILIMit", CURR: "VLIMit"}
# The least limit, as a part of a fixed measure range.
_LEAST_LIMIT = 0.001
_READ_BACK, _LIMITED, _FOUR_WIRE, _OUTPUT_ON = 8, 32, 64, 128
_FRONT_TERMINALS = 8
_DELAY = Number(0, 10_000)
_SCREENS = Choice(
    *("HOME", "HOME_LARG[E_READING]", "READ[ING_TABLE]", "GRAPh", "HISTogram", "PROCessing"),
    *(f"SWIPE_{name}" for name in ("GRAPh", "SETTings", "STATistics", "USER")),
    "SOURce",
)
_PROTECTION = Choice("NONE", *(f"PROT{volts}" for volts in (2, 5, 10, *range(20, 200, 20))))


class Keithley2450(ScpiTwin):
    number_format = ".6E"
    error_format = '{code},"{text};1;1970/01/01 00:00:00.000"'
    no_error = '0,"No error;0;0 0"'

    def __init__(self, definition: Definition, rig: Rig) -> None:
        super().__init__(definition, rig)
        self._channel = Channel(definition.name, definition, rig, self.noise)
        self._shared = ChannelCommands(self, self._channel, _SOURCE, _SENSE)
        self._buffers = Buffers(self)
        self._model = TriggerModel(self, self._channel, self._shared, self._buffers, self._take)
        self._declare_source()
        self._declare_sense()
        self._declare_system()
        self.reset()

    def reset(self) -> None:
        self._model.reset()
        super().reset()
        self._shared.reset()
        self._buffers.reset()
        self._function = CURR
        self._set_precision(0)

    def operations(self) -> Iterable[Task]:
        return (self._model.run,)

    def _declare_source(self) -> None:
        channel, shared = self._channel, self._shared
        function = f"{_SOURCE}:FUNCtion[:MODE]"
        self.bind(function, SOURCE_FUNCTION, lambda: channel.function, channel.set_function)
        off_states = Choice("HIMPedance", "NORMal", "ZERO", "GUARd")
        for quantity, word in NODES.items():
            node = f"{_SOURCE}:{word}"
            shared.declare_source(quantity, lambda *_: None)
            shared.declare_list(quantity, most_at_once=100)
            shared.declare_limit(f"{node}:{_LIMIT_NODES[quantity]}", OTHER[quantity], self._check)
            self.setting(f"{node}:READ:BACK", SWITCH, True, f"{quantity} read back")
            self.setting(f"{node}:DELay:AUTO", SWITCH, True, f"{quantity} auto delay")
            self.setting(f"{node}:DELay", _DELAY, 0.001, f"{quantity} delay")
            self.on(f"{node}:DELay", partial(self._set_delay, quantity), _DELAY)
            self.setting(f"{node}:HIGH:CAPacitance", SWITCH, False)
            self.setting(f":OUTPut[1][:{word}]:SMODe", off_states, "NORM")
            self._declare_user_delays(node)
        self.bind(":OUTPut[1][:STATe]", SWITCH, lambda: channel.on, channel.switch)
        protection = f"{_SOURCE}:VOLTage:PROTection[:LEVel]"
        self.setting(protection, _PROTECTION, "NONE", "protection")
        self.on(protection, self._protect, _PROTECTION)
        self.on(":OUTPut[1]:INTerlock:TRIPped?", lambda: 1)
        self.setting(":OUTPut[1]:INTerlock:STATe", SWITCH, False)
        self._declare_rewiring(":ROUTe:TERMinals", Choice("FRONt", "REAR"), "FRON", "terminals")

    def _declare_sense(self) -> None:
        self.on(f"{_SENSE}:FUNCtion[:ON]", self._select, SENSE_FUNCTION)
        names = {VOLT: '"VOLT:DC"', CURR: '"CURR:DC"', RES: '"RES"'}
        self.on(f"{_SENSE}:FUNCtion[:ON]?", lambda: names[self._function])
        for quantity in NODES:
            self._shared.declare_sense(quantity, partial(self._fix_sense_range, quantity))
            unit = "VOLT" if quantity == VOLT else "AMP"
            node = f"{_SENSE}:{SENSE_NODES[quantity]}:UNIT"
            self.setting(node, Choice(unit, "OHM"), unit, f"{quantity} unit")
        self._shared.declare_resistance_range()
        read = partial(self.on, optional=1, rest=ELEMENT)
        for function, word in SENSE_NODES.items():
            node = f"{_SENSE}:{word}"
            self.setting(f"{node}:NPLCycles", Number(0.01, 10), 1.0, f"{function} nplc")
            self._declare_rewiring(f"{node}:RSENse", SWITCH, False, f"{function} four wire")
            self.setting(f"{node}:AVERage[:STATe]", SWITCH, False, f"{function} filter")
            self.setting(f"{node}:AVERage:COUNt", whole(1, 100), 10, f"{function} filter count")
            self.setting(f"{node}:AVERage:TCONtrol", Choice("REPeat", "MOVing"), "REP")
            self.setting(f"{node}:AZERo[:STATe]", SWITCH, True)
            self.setting(f":DISPlay:{word}:DIGits", whole(3, 6), 5)
            self._declare_user_delays(node)
            read(f":MEASure:{word}?", partial(self._measure, function), NAME)
        self.ignore(f"{_SENSE}:AZERo:ONCE")
        self.setting(f"{_SENSE}:COUNt", whole(1, 300_000), 1, "count")
        read(":READ?", self._read, NAME)
        read(":MEASure?", self._read, NAME)
        self.on(":TRACe:TRIGger", self._fill, NAME, optional=1)
        self.declare_formats(bits=64, order="SWAP")
        self.bind(":FORMat:ASCii:PRECision", whole(0, 16), self._precision, self._set_precision)

    def _declare_system(self) -> None:
        self.setting("*LANG", Choice("SCPI"), "SCPI")
        self.register("OPERation", 128)
        self.register("QUEStionable", 8)
        self.on(":STATus:CLEar", self.clear_status)
        self.on(":SYSTem:CLEar", self.errors.clear)
        self.on(":SYSTem:ERRor:COUNt?", lambda: len(self.errors))
        self.on(":SYSTem:ERRor:CODE[:NEXT]?", self.next_error_code)
        self.on(":SYSTem:EVENtlog:COUNt?", lambda: len(self.errors))
        self.on(":SYSTem:EVENtlog:NEXT?", self.next_error)
        self.on(":SYSTem:LFRequency?", lambda: LINE_FREQUENCY)
        self.on(":SYSTem:VERSion?", lambda: "1996.0")
        self.ignore(":SYSTem:BEEPer[:IMMediate]", Number(20, 8000), Number(0.001, 100))
        self.ignore(":DISPlay:CLEar")
        self.ignore(":DISPlay:SCReen", _SCREENS)
        light = Choice("ON100", "ON75", "ON50", "ON25", "OFF", "BLACkout")
        self.setting(":DISPlay:LIGHt:STATe", light, "ON50")
        for line in (1, 2):
            self.ignore(f":DISPlay:USER{line}:TEXT[:DATA]", Quoted())
        if "breakdown_protection" in self.definition.facts:
            self.setting(":SYSTem:BREakdown:PROTection", Choice("AUTO", "ON", "OFF"), "AUTO")

    def _declare_user_delays(self, node: str) -> None:
        for number in range(1, 6):
            self.setting(f"{node}:DELay:USER{number}", _DELAY, 0.0)

    def _declare_rewiring(self, pattern: str, kind: Kind, default: object, name: str) -> None:
        """A setting whose change switches the output off."""

        def change(value: object) -> None:
            if value != self.settings[name]:
                self._channel.switch(False)
            self.settings[name] = value
            self._select(self._function)

        self.setting(pattern, kind, default, name)
        self.on(pattern, change, kind)

    def _precision(self) -> int:
        return int(self.number_format[1:-1]) + 1

    def _set_precision(self, digits: int) -> None:
        self.number_format = f".{(digits or 7) - 1}E"

    def _set_delay(self, quantity: str, delay: float) -> None:
        self.settings.update({f"{quantity} delay": delay, f"{quantity} auto delay": False})

    def _protect(self, word: str) -> None:
        self.settings["protection"] = word
        self._channel.protect(float(word.removeprefix("PROT").replace("NONE", "inf")))

    def _check(self, quantity: str, limit: float) -> None:
        side = self._channel.sides[quantity]
        if not side.sense_auto and limit < _LEAST_LIMIT * side.sense_range * (1 - 1e-9):
            raise RefusalError(-222)

    def _fix_sense_range(self, quantity: str, value: float) -> None:
        side = self._channel.sides[quantity]
        side.fix_sense_range(value)
        side.limit = max(side.limit, _LEAST_LIMIT * side.sense_range)
        self._channel.apply()

    def _select(self, function: str) -> None:
        self._function = function
        self._channel.four_wire = self.settings[f"{function} four wire"]
        self._channel.apply()

    def _measure(self, function: str, *request: str) -> Steps[str]:
        self._select(function)
        return (yield from self._read(*request))

    def _read(self, buffer: str = DEFAULT, *elements: str) -> Steps[str]:
        yield from self._fill(buffer)
        return self._buffers.latest(buffer, *elements)

    def _fill(self, buffer: str = DEFAULT) -> Steps[None]:
        if self._model.run.running:
            raise RefusalError(-221)
        for _ in range(self.settings["count"]):
            yield from self._take(buffer)

    def _take(self, name: str) -> Steps[bool]:
        channel, settings, function = self._channel, self.settings, self._function
        buffer, source = self._buffers.get(name), channel.function
        channel.nplc = settings[f"{function} nplc"]
        channel.averages = (
            settings[f"{function} filter count"] if settings[f"{function} filter"] else 1
        )
        automatic = settings[f"{source} auto delay"]
        reading = yield from channel.measure(
            channel.auto_delay() if automatic else settings[f"{source} delay"]
        )
        function = RES if settings.get(f"{function} unit") == "OHM" else function
        read_back = settings[f"{source} read back"]
        source_status = _READ_BACK * read_back + _LIMITED * reading.limited
        source_status += _FOUR_WIRE * channel.four_wire + _OUTPUT_ON * channel.on
        status = _FRONT_TERMINALS * (settings["terminals"] == "FRON")
        level = reading.of(source) if read_back else reading.level
        buffer.append(
            Entry(
                reading.of(function), function, level, source, source_status, status, reading.time
            )
        )
        return reading.limited
