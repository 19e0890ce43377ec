"""The Keithley 2450 and 2470, in their own SCPI."""

from collections.abc import Iterable
from functools import partial

from pnlab.sim.twins.base import RefusalError, Rig, TwinModel
from pnlab.sim.twins.keithley2450_buffers import DEFAULT, ELEMENT, NAME, BufferEntry, ReadingBuffers
from pnlab.sim.twins.keithley2450_trigger_model import TriggerModel
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT, SmuChannel
from pnlab.sim.twins.smu_scpi_commands import (
    NODES,
    SENSE_FUNCTION,
    SENSE_NODES,
    ChannelCommands,
)
from pnlab.sim.virtual_clock import ClockTask, Steps

_SOURCE, _SENSE = ":SOURce[1]", "[:SENSe[1]]"
_LIMITS = {CURR: f"{_SOURCE}:VOLTage:ILIMit", VOLT: f"{_SOURCE}:CURRent:VLIMit"}
# The least limit, as a part of a fixed measure range.
_LEAST_LIMIT = 0.001
_READ_BACK, _LIMITED, _FOUR_WIRE, _OUTPUT_ON = 8, 32, 64, 128
_FRONT_TERMINALS = 8


class Keithley2450Twin(ScpiTwin):
    number_format = ".6E"
    error_format = '{code},"{text};1;1970/01/01 00:00:00.000"'
    no_error = '0,"No error;0;0 0"'

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self._channel = SmuChannel(definition.name, definition, rig, self.noise)
        self._shared = ChannelCommands(self, self._channel, _SOURCE, _SENSE)
        self._buffers = ReadingBuffers(self)
        self._model = TriggerModel(self, self._channel, self._shared, self._buffers, self._take)
        self.load("keithley2450", functions=",".join(SENSE_NODES.values()))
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

    def operations(self) -> Iterable[ClockTask]:
        return (self._model.run,)

    def _declare_source(self) -> None:
        channel, shared, settings = self._channel, self._shared, self.settings
        shared.declare(":OUTPut[1]", _LIMITS, longest_command=100)
        shared.check_limit, shared.fix_sense_range = self._check, self._fix_sense_range
        for node in (f":SOUR:{quantity}:DEL" for quantity in NODES):
            self.watch(
                node, partial(lambda auto, _: settings.__setitem__(auto, False), f"{node}:AUTO")
            )
        self.watch(":SOUR:VOLT:PROT", lambda word: channel.protect(float(word[4:] or "inf")))
        self.watch(":ROUT:TERM", lambda new: channel.rewire(new != settings[":ROUT:TERM"]))

    def _declare_sense(self) -> None:
        self.on(f"{_SENSE}:FUNCtion[:ON]", self._select, SENSE_FUNCTION)
        names = {VOLT: '"VOLT:DC"', CURR: '"CURR:DC"', RES: '"RES"'}
        self.on(f"{_SENSE}:FUNCtion[:ON]?", lambda: names[self._function])
        read = partial(self.on, optional=1, rest=ELEMENT)
        for function, word in SENSE_NODES.items():
            self.watch(f":{function}:RSEN", partial(self._set_four_wire, function))
            read(f":MEASure:{word}?", partial(self._measure, function), NAME)
        read(":READ?", self._read, NAME)
        read(":MEASure?", self._read, NAME)
        self.on(":TRACe:TRIGger", self._fill, NAME, optional=1)
        self.declare_formats(bits=64, order="SWAP")
        self.watch(":FORM:ASC:PREC", self._set_precision)

    def _declare_system(self) -> None:
        self.register("OPERation", 128)
        self.register("QUEStionable", 8)
        self.declare_error_queue()
        self.on(":STATus:CLEar", self.clear_status)
        self.on(":SYSTem:EVENtlog:COUNt?", lambda: len(self.errors))
        self.on(":SYSTem:EVENtlog:NEXT?", self.next_error)

    def _set_precision(self, digits: int) -> None:
        self.number_format = f".{(digits or 7) - 1}E"

    def _set_four_wire(self, function: str, four_wire: bool) -> None:
        self._channel.rewire(four_wire != self.settings[f":{function}:RSEN"])
        self.settings[f":{function}:RSEN"] = four_wire
        self._select(self._function)

    def _check(self, quantity: str, limit: float) -> None:
        side = self._channel.sides[quantity]
        if not side.sense_auto and limit < _LEAST_LIMIT * side.sense_range * (1 - 1e-9):
            raise RefusalError(-222)

    def _fix_sense_range(self, quantity: str, value: float) -> None:
        side = self._channel.sides[quantity]
        side.limit = max(side.limit, _LEAST_LIMIT * side.range_for(value))
        self._channel.fix_sense_range(quantity, value)

    def _select(self, function: str) -> None:
        self._function = function
        self._channel.four_wire = self.settings[f":{function}:RSEN"]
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
        for _ in range(self.settings[":COUN"]):
            yield from self._take(buffer)

    def _take(self, name: str) -> Steps[bool]:
        channel, settings, function = self._channel, self.settings, self._function
        buffer, source = self._buffers.get(name), channel.function
        channel.nplc = settings[f":{function}:NPLC"]
        channel.averages = (
            settings[f":{function}:AVER:COUN"] if settings[f":{function}:AVER"] else 1
        )
        automatic = settings[f":SOUR:{source}:DEL:AUTO"]
        reading = yield from channel.measure(
            channel.auto_delay() if automatic else settings[f":SOUR:{source}:DEL"]
        )
        function = RES if settings[f":{function}:UNIT"] == "OHM" else function
        read_back = settings[f":SOUR:{source}:READ:BACK"]
        source_status = _READ_BACK * read_back + _LIMITED * reading.limited
        source_status += _FOUR_WIRE * channel.four_wire + _OUTPUT_ON * channel.on
        status = _FRONT_TERMINALS * (settings[":ROUT:TERM"] == "FRON")
        level = reading.of(source) if read_back else reading.level
        value = reading.of(function)
        buffer.append(
            BufferEntry(value, function, level, source, source_status, status, reading.time)
        )
        return reading.limited
