"""The Keithley 2400 series."""

import itertools
import math
import re
from collections.abc import Sequence
from functools import partial

from pnlab.sim.twins.base import NOT_A_NUMBER, RefusalError, Respond, Rig, Row, TwinModel
from pnlab.sim.twins.calculations import Calculations
from pnlab.sim.twins.keithley2400_binning import Binning
from pnlab.sim.twins.keithley2400_memory import SourceMemory
from pnlab.sim.twins.math_expressions import MathCatalog
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf, Quoted
from pnlab.sim.twins.smu_channel import CURR, OTHER, RES, VOLT, ChannelReading, SmuChannel
from pnlab.sim.twins.smu_scpi_commands import LONGEST_LIST, SENSE_NODES, ChannelCommands
from pnlab.sim.twins.trace_buffer import TraceBuffer, statistic
from pnlab.sim.twins.trigger_layers import TriggeredTwin, required
from pnlab.sim.virtual_clock import Steps

_SOURCE, _SENSE = ":SOURce[1]", "[:SENSe[1]]"
# Any other command waits until the trigger model is idle.
_TAKEN_WHILE_RUNNING = re.compile(r"\*|:ABOR|:STAT|:SYST(EM)?:PRES|:(TRACE?|DATA):POIN(TS)?:ACT")
_COMPLIANCE_BIT = 1 << 14  # of the measurement register
# Test 1 is for compliance, and 4 belongs to the contact-check option.
_LIMIT_TESTS = (1, 2, 3, *range(5, 13))
_DOWN_RANGE = 0.105  # the part of an ohms range that the next lower one reaches
# The ranges of auto ohms [ohm] and their test currents [A], from table 4-1 of the manual.
_OHMS_RANGES = (2e8, 2e7, 2e6, 2e5, 2e4, 2e3, 200, 20)
_TEST_CURRENTS = (1e-7, 1e-6, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1)
_PROTECTION = Number(-1100, 1100, default=1100, words=("NONE",))
_PROTECTION_STEP = 20.0  # [V]


class Keithley2400Twin(TriggeredTwin):
    """Each trigger is a cycle of source, delay and measurement."""

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self._channel = SmuChannel(definition.name, definition, rig, self.noise)
        self._shared = ChannelCommands(self, self._channel, _SOURCE, _SENSE)
        # False in 488.1 mode. It outlasts a reset.
        self._is_scpi = True
        self.load("keithley2400")
        self._trace = TraceBuffer(self, self.measurement, LONGEST_LIST)
        formula = MathCatalog(self, "[1]", ":CALC:STAT").result
        self._calculations = Calculations(self, formula, ":CALCulate2", _LIMIT_TESTS)
        self._binning = Binning(self, self._calculations)
        self._declare_channel()
        self._declare_readings()
        self._declare_system()
        self._memory = SourceMemory(self, self._channel, self._shared)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._shared.reset(CURR)
        self._level_is_set = False
        self._calculations.reset()
        self._binning.clear()
        self._memory.reset()

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        if not self._is_scpi and "?" in message and ";" in message:
            self.refuse(RefusalError(-440, "Query must be the only command in 488.1 mode"))
            return
        yield from super().execute(message, respond)

    def before(self, header: str) -> Steps[None]:
        if self.run.running and not _TAKEN_WHILE_RUNNING.match(header):
            yield self.run.task

    def trigger(self) -> None:
        if not self.run.trigger():
            raise RefusalError(-211)

    def read(self) -> Steps[str]:
        if self.settings[":ARM:COUN"] == math.inf and self.settings[":ARM:SOUR"] != "BUS":
            raise RefusalError(830, "Invalid with INF ARM:COUNT")
        return super().read()

    def initiate(self) -> None:
        if not (self._channel.on or self.settings[":SOUR:CLE:AUTO"]):
            raise RefusalError(803, "Not permitted with OUTPUT off")
        levels, self._sweep_range = ([], None) if self._memory.selected else self._shared.sweep()
        self._levels = itertools.cycle(levels)
        self._locations = self._memory.locations(self._binning)
        if self.settings[":CALC2:CLIM:CLE:AUTO"]:
            self._binning.clear()
        super().initiate()

    def layers(self) -> Steps[None]:
        try:
            yield from super().layers()
        finally:
            if self.settings[":SOUR:CLE:AUTO"]:
                self._channel.switch(False)

    def cycle(self) -> Steps[bool]:
        channel, settings, level = self._channel, self.settings, next(self._levels, None)
        if self._memory.selected:
            self._memory.recall(next(self._locations))
        aborts = settings.get(":SOUR:SWE:CAB", "NEV")
        if settings[":TRIG:DEL"]:
            yield settings[":TRIG:DEL"]
        channel.on = channel.on or settings[":SOUR:CLE:AUTO"]
        if level is None:
            self._source_fixed_level()
        elif channel.step(level, self._sweep_range).limited and aborts == "EARL":
            return False
        delay = channel.auto_delay() if settings[":SOUR:DEL:AUTO"] else settings[":SOUR:DEL"]
        channel.averages = settings[":AVER:COUN"] if settings[":AVER"] else 1
        reading = yield from channel.measure(delay)
        self.keep(self._row(reading))
        if settings[":SOUR:CLE:AUTO"] and settings[":SOUR:CLE:AUTO:MODE"] == "ALW":
            channel.switch(False)
        return level is None or not reading.limited or aborts == "NEV"

    def keep(self, reading: Row) -> None:
        super().keep(reading)
        self.measurement.set(_COMPLIANCE_BIT, reading["LIMITED"])
        feeds = self._calculations.take(self.readings)
        self._binning.sort(self._calculations.tests() if "CALC2" in feeds else [])
        self._trace.add(feeds)

    def formatted(self, readings: Sequence[Row]) -> str:
        chosen = self.settings[":FORM:ELEM:CALC" if "CALC" in readings[0] else ":FORM:ELEM"]
        return self.data(row[element] for row in readings for element in chosen)

    def _declare_channel(self) -> None:
        def protect(ceiling: float | str) -> None:
            steps = math.inf if ceiling == "NONE" else abs(float(ceiling)) // _PROTECTION_STEP
            channel.protect(_PROTECTION_STEP * max(steps, 1))

        channel, shared = self._channel, self._shared
        shared.declare(":OUTPut[1]", shared.protection_nodes, longest_command=100)
        shared.check_level, shared.check_limit = self._check_level, self._check_limit
        shared.fix_sense_range = self._fix_sense_range
        shared.declare_sweep(LONGEST_LIST)
        shared.declare_functions(self._turn_on, Quoted(OneOf(*SENSE_NODES.values())))
        self.watch(":RES:MODE", lambda _: setattr(self, "_level_is_set", False))
        self.watch(":ROUT:TERM", lambda new: channel.rewire(new != self.settings[":ROUT:TERM"]))
        self.watch(":FUNC:CONC", self._set_concurrent)
        self.on(f"{_SOURCE}:CLEar[:IMMediate]", partial(channel.switch, False))
        protection = f"{_SOURCE}:VOLTage:PROTection[:LEVel]"
        self.bind(protection, _PROTECTION, lambda: channel.ceiling, protect)
        self.bind(":SYSTem:RSENse", SWITCH, lambda: channel.four_wire, self._set_four_wire)
        for word in SENSE_NODES.values():
            self.attribute(f"{_SENSE}:{word}:NPLCycles", Number(0.01, 10, 1.0), channel, "nplc")

    def _declare_readings(self) -> None:
        trace = self._trace
        self.watch(":ARM:COUN", partial(self._check_count, ":TRIG:COUN"))
        self.watch(":TRIG:COUN", partial(self._check_count, ":ARM:COUN"))
        self.on(":MEASure?", self._measure)
        for function, word in SENSE_NODES.items():
            self.on(f":CONFigure:{word}", partial(self._configure, function))
            self.on(f":MEASure:{word}?", partial(self._measure, function))
        self.on(f"{_SENSE}:DATA[:LATest]?", lambda: self.formatted(required(self.readings)[-1:]))
        self.on(":DISPlay[:WINDow[1]]:DATA?", partial(self._displayed, 0))
        self.on(":DISPlay:WINDow2:DATA?", partial(self._displayed, 1))
        self.on(":CONFigure?", partial(self.call, ":FUNC?"))
        self.on(":TRACe:DATA?", lambda: self.formatted(trace.stamped(required(trace.rows))))
        self.declare_data(":CALCulate[1]", lambda: self._calculations.math)
        self.declare_data(":CALCulate2", lambda: self._calculations.tested)
        self.on(":CALCulate3:DATA?", self._statistics)

    def _declare_system(self) -> None:
        self.declare_error_queue(status_queue=True)
        self.on(":SYSTem:PRESet", self.reset)
        if "old_firmware" not in self.definition.facts:
            self.attribute(":SYSTem:MEP[:STATe]", SWITCH, self, "_is_scpi")
        self.on(":SYSTem:TIME?", self.elapsed)
        self.on(":SYSTem:TIME:RESet", self.restart_timer)
        self.declare_setups(4)
        self.setups.include(vars(self), "_level_is_set")

    def _check_level(self, quantity: str, level: float) -> None:
        self._level_is_set = True
        if quantity == self._channel.function:
            self._check_power({quantity: level, OTHER[quantity]: self._channel.load.limit})

    def _check_limit(self, quantity: str, limit: float) -> None:
        side = self._channel.sides[quantity]
        if quantity != self._channel.function:
            self._check_power({quantity: limit, OTHER[quantity]: self._channel.source.level})
        side.sense_range = min(side.sense_range, side.range_for(limit))

    def _check_power(self, output: dict[str, float]) -> None:
        if not self._channel.can_deliver(output[VOLT], output[CURR]):
            raise RefusalError(826, "Attempt to exceed power limit")

    def _fix_sense_range(self, quantity: str, value: float) -> None:
        side = self._channel.sides[quantity]
        if side is self._channel.load and side.range_for(value) > side.range_for(side.limit):
            raise RefusalError(824, "Cannot exceed compliance range")
        self._channel.fix_sense_range(quantity, value)

    def _set_four_wire(self, four_wire: bool) -> None:
        self._channel.rewire(four_wire != self._channel.four_wire)
        self._channel.four_wire = four_wire

    def _turn_on(self, *functions: str) -> None:
        if not self.settings[":FUNC:CONC"]:
            if functions == tuple(SENSE_NODES):
                functions = (RES,)
            if len(functions) > 1:
                raise RefusalError(-221)
            self._shared.functions.clear()
        self._shared.functions.update(functions)

    def _set_concurrent(self, concurrent: bool) -> None:
        if not concurrent:
            self._shared.functions = {VOLT}

    def _check_count(self, other_layer: str, count: float) -> None:
        if LONGEST_LIST < count * self.settings[other_layer] < math.inf:
            raise RefusalError(-221)

    def _configure(self, *function: str) -> None:
        self._turn_on(*function)
        for layer in (":ARM", ":TRIG"):
            self.settings[f"{layer}:COUN"], self.settings[f"{layer}:SOUR"] = 1, "IMM"
        self.settings[":TRIG:DEL"] = 0.0
        self.settings[":CALC:STAT"] = self._trace.storing = False
        self._channel.switch(True)

    def _measure(self, *function: str) -> Steps[str]:
        self._configure(*function)
        return self.read()

    def _source_fixed_level(self) -> None:
        """Auto ohms sources the test current of its range, unless the program has set a level."""
        channel, settings = self._channel, self.settings
        is_auto_ohms = RES in self._shared.functions and settings[":RES:MODE"] == "AUTO"
        if self._level_is_set or not is_auto_ohms:
            channel.rest()
            return
        channel.function = CURR
        for top, amperes in zip(_OHMS_RANGES, _TEST_CURRENTS, strict=True):
            ohms = abs(channel.step(amperes, 0.0).voltage) / amperes
            if (ohms if settings[":RES:RANG:AUTO"] else settings[":RES:RANG"]) > _DOWN_RANGE * top:
                return

    def _row(self, reading: ChannelReading) -> Row:
        channel, measured = self._channel, self._shared.functions
        row: Row = dict.fromkeys(SENSE_NODES, NOT_A_NUMBER) | {reading.function: reading.level}
        for name in SENSE_NODES:
            if name in measured or (RES in measured and name != reading.function):
                row[name] = reading.of(name)
        bits = {
            0: any(map(math.isinf, row.values())),
            2: self.settings[":ROUT:TERM"] == "FRON",
            16 if channel.range_limited else 3: reading.limited,
            1: self.settings[":AVER"],
            5: self.settings[":CALC:STAT"],
            6: self.settings[":CALC2:NULL:STAT"],
            7: self._calculations.tests(),
            11: VOLT in measured,
            12: CURR in measured,
            13: RES in measured,
            14 if reading.function == VOLT else 15: True,
            22: channel.four_wire,
        }
        status = sum(1 << bit for bit, raised in bits.items() if raised)
        return row | {"TIME": self.elapsed(), "STAT": float(status), "LIMITED": reading.limited}

    def _displayed(self, line: int) -> str:
        """The top line shows the last reading, and the bottom one the source."""
        channel = self._channel
        name = channel.function if line else OTHER[channel.function]
        last = self.readings[-1][name] if self.readings else NOT_A_NUMBER
        return f'"{channel.source.level if line else last:+.5E} {"V" if name == VOLT else "A"}"'

    def _statistics(self) -> str:
        rows, name = required(self._trace.rows), self.settings[":CALC3:FORM"]
        elements = ["CALC"] if "CALC" in rows[0] else SENSE_NODES
        return self.data(statistic(name, [row[each] for row in rows]) for each in elements)
