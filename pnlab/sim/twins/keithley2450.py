"""The Keithley 2450 series: a graphical instrument with a source."""

from functools import cached_property, partial

from pnlab.sim.twins.base import RefusalError, Rig, TwinModel
from pnlab.sim.twins.graphical import SENSE, SHARED_SETTINGS, GraphicalTwin
from pnlab.sim.twins.graphical_buffers import BufferEntry
from pnlab.sim.twins.graphical_config_lists import Configuration
from pnlab.sim.twins.graphical_tsp import GraphicalTsp
from pnlab.sim.twins.keithley2450_sweeps import SOURCE, Sweeps2450
from pnlab.sim.twins.scpi_grammar import OneOf
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT, SmuChannel
from pnlab.sim.twins.smu_scpi_commands import SENSE_NODES, ChannelCommands
from pnlab.sim.virtual_clock import Steps

_LIMITS = {CURR: f"{SOURCE}:VOLTage:ILIMit", VOLT: f"{SOURCE}:CURRent:VLIMit"}
_FUNCTION_NAMES = {CURR: '"CURR:DC"', VOLT: '"VOLT:DC"', RES: '"RES"'}
# The least limit, as a part of a fixed measure range.
_LEAST_LIMIT = 0.001
# Bits of a reading's source status, and of its status.
_READ_BACK, _LIMITED, _FOUR_WIRE, _OUTPUT_ON = 8, 32, 64, 128
_FRONT_TERMINALS = 8
_SOURCE_SETTINGS = ("DEL", "DEL:AUTO", "READ:BACK", *(f"DEL:USER{n + 1}" for n in range(5)))


class Keithley2450Twin(GraphicalTwin):
    """It measures current after a reset."""

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig, {name: SENSE_NODES[name] for name in _FUNCTION_NAMES})
        self.channel = SmuChannel(definition.name, definition, rig, self.noise)
        self._shared = ChannelCommands(self, self.channel, SOURCE, SENSE)
        self.sweeps = Sweeps2450(self, self.channel, self._shared)
        self.load("keithley2450", functions=",".join(SENSE_NODES.values()))
        self._declare_source()
        self.on(f"{SENSE}:FUNCtion[:ON]?", lambda: _FUNCTION_NAMES[self.function])
        for function in self.functions:
            self.watch(f":{function}:RSEN", partial(self._set_four_wire, function))
        self.share("NPLCycles", "RSENse", "OCOMpensated", *SHARED_SETTINGS)
        self.reset()

    @cached_property
    def tsp(self) -> GraphicalTsp:  # type: ignore[override]
        shell = GraphicalTsp(self, "smu", "measure")
        shell.declare_group("smu.source", ":SOUR", self.channel)
        self.sweeps.declare_tsp(shell)
        return shell

    def filled(self, header: str) -> str:
        limited = "ILIM" if self.channel.function == VOLT else "VLIM"
        return super().filled(header).replace("<s>", self.channel.function).replace("<l>", limited)

    def reset(self) -> None:
        super().reset()
        self._shared.reset()

    def select(self, function: str) -> None:
        self.function = function
        self.channel.four_wire = self.settings[f":{function}:RSEN"]
        self.channel.apply()

    def integrate(self, function: str) -> Steps[BufferEntry]:
        channel, settings, delay = self.channel, self.settings, f":SOUR:{self.channel.function}:DEL"
        channel.nplc = settings[f":{function}:NPLC"]
        filtered = settings[f":{function}:AVER"]
        channel.averages = settings[f":{function}:AVER:COUN"] if filtered else 1
        wait = channel.auto_delay() if settings[f"{delay}:AUTO"] else settings[delay]
        reading = yield from channel.measure(wait)
        unit = {"OHM": RES, "WATT": "WATT"}.get(settings[f":{function}:UNIT"], function)
        value = reading.voltage * reading.current if unit == "WATT" else reading.of(unit)
        source, read_back = reading.function, settings[f":SOUR:{reading.function}:READ:BACK"]
        level = reading.of(source) if read_back else reading.level
        flags = _READ_BACK * read_back + _LIMITED * reading.limited
        flags += _FOUR_WIRE * channel.four_wire + _OUTPUT_ON * channel.on
        status = _FRONT_TERMINALS * (settings[":ROUT:TERM"] == "FRON")
        if reading.limited:
            self.triggers.fire("SLIM")
        return BufferEntry(value, unit, reading.time, level, source, flags, status)

    def measure_state(self) -> Configuration:
        side = self.channel.sides.get(self.function)
        ranging = {name: getattr(side, name) for name in ("sense_auto", "sense_range") if side}
        return super().measure_state() | ranging

    def recall(self, state: Configuration) -> None:
        channel = self.channel
        if side := channel.sides.get(state.get("source") or state["measure"]):
            vars(side).update((name, state[name]) for name in vars(side).keys() & state)
        super().recall(state)
        if "source" in state:
            channel.function = state["source"]
            channel.load.limit = state.get("load_limit", channel.load.limit)
            if state.get("sweep_range") is None:
                channel.set_level(channel.function, state["level"])
            else:
                channel.step(state["level"], state["sweep_range"])

    def _source_state(self) -> Configuration:
        channel, names = self.channel, ("level", "source_auto", "source_range")
        headers = [f":SOUR:{channel.function}:{each}" for each in _SOURCE_SETTINGS]
        state = {"source": channel.function, "load_limit": channel.load.limit}
        state |= {name: getattr(channel.source, name) for name in names}
        return state | {header: self.settings[header] for header in headers}

    def _declare_source(self) -> None:
        channel, shared, settings = self.channel, self._shared, self.settings
        shared.declare(":OUTPut[1]", _LIMITS, longest_command=100)
        shared.check_limit, shared.fix_sense_range = self._check_limit, self._fix_sense_range
        self.lists.declare(SOURCE, self._source_state)
        self.watch(":SOUR:VOLT:PROT", lambda word: channel.protect(float(word[4:] or "inf")))
        self.watch(":ROUT:TERM", lambda new: channel.rewire(new != settings[":ROUT:TERM"]))
        if "breakdown_protection" in self.definition.facts:
            setting = ":SYSTem:BREakdown:PROTection", OneOf("AUTO", "ON", "OFF")
            self.attribute(*setting, channel, "breakdown_protection")

    def _set_four_wire(self, function: str, four_wire: bool) -> None:
        self.channel.rewire(four_wire != self.settings[f":{function}:RSEN"])
        self.settings[f":{function}:RSEN"] = four_wire
        self.select(self.function)

    def _check_limit(self, quantity: str, limit: float) -> None:
        side = self.channel.sides[quantity]
        if not side.sense_auto and limit < _LEAST_LIMIT * side.sense_range * (1 - 1e-9):
            raise RefusalError(-222)

    def _fix_sense_range(self, quantity: str, value: float) -> None:
        side = self.channel.sides[quantity]
        side.limit = max(side.limit, _LEAST_LIMIT * side.range_for(value))
        self.channel.fix_sense_range(quantity, value)
