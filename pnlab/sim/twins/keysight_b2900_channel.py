"""One channel of a Keysight B2900: its source, its meter and its trigger system."""

import math
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, Row
from pnlab.sim.twins.calculations import Calculations
from pnlab.sim.twins.math_expressions import MathCatalog
from pnlab.sim.twins.scpi import ScpiTwin, StatusRegister
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf, short_form
from pnlab.sim.twins.smu_channel import CURR, LINE_FREQUENCY, VOLT, ChannelReading, SmuChannel
from pnlab.sim.twins.smu_scpi_commands import LONGEST_LIST, SENSE_NODES, ChannelCommands
from pnlab.sim.twins.trace_buffer import TraceBuffer
from pnlab.sim.twins.trigger_layers import TriggeredRun
from pnlab.sim.virtual_clock import Steps

MOST_READINGS = 100_000
_LINES = "|".join(f"EXT{number}" for number in range(1, 15))
# Bits of a reading's status.
_COMPLIANCE_BIT, _OVERFLOW_BIT = 2, 1 << 13


class _FunctionName:
    """The programming guide's BASIC has ""curr"", which programs send so, or with no quotes."""

    def parse(self, text: str) -> str:
        return OneOf(*SENSE_NODES.values()).parse(text.strip("\"'"))


class B2900Channel:
    """`rows` holds the readings of its last run."""

    def __init__(self, twin: ScpiTwin, number: int) -> None:
        self._twin, self.number = twin, number
        definition = twin.definition
        name = definition.name + (f":{number}" if number > 1 else "")
        self._channel = SmuChannel(name, definition, twin.rig, twin.noise)
        suffix = self.suffix = "[1]" if number == 1 else str(number)
        source, sense = "[:SOURce[1]]" if number == 1 else f":SOURce{suffix}", f":SENSe{suffix}"
        self._shared = ChannelCommands(twin, self._channel, source, sense)
        self.run = TriggeredRun(twin.rig.clock)
        twin.load("keysight_b2900_channel", source=source, n=suffix, lines=_LINES)
        trace = f":TRACe{suffix}"
        self.trace = TraceBuffer(twin, StatusRegister(), MOST_READINGS, trace, MOST_READINGS)
        formula = MathCatalog(twin, suffix, f":CALC{number}:MATH:STAT").result
        node = f":CALCulate{suffix}"
        self.calculations = Calculations(twin, formula, node, range(1, 13), offset="OFFSet")
        self._declare(source, sense, suffix)

    def reset(self) -> None:
        self.run.abort()
        self._shared.reset(VOLT, CURR)
        self._channel.sides[CURR].lowest_auto_range = 1e-6
        self.rows: list[Row] = []
        self.trace.rows, self.trace.points, self.trace.storing = [], MOST_READINGS, False
        self.calculations.reset()

    def initiate(self) -> None:
        levels, source_range = self._shared.sweep()
        if self._get("SOUR", "SWE:STA") == "DOUB":
            levels = levels + levels[::-1]
        levels = levels or [self._channel.source.level]
        self.run.start(self._sequence(levels, source_range))

    def spot(self, element: str) -> Steps[None]:
        if element:
            self._shared.functions.add(element)
        self._switch_on()
        reading = yield from self._channel.measure(self._wait())
        self.rows = []
        self._keep(reading, 0.0)

    def _get(self, root: str, rest: str) -> Any:
        return self._twin.settings[f":{root}{self.number}:{rest}"]

    def _declare(self, source: str, sense: str, suffix: str) -> None:
        twin, channel, shared = self._twin, self._channel, self._shared
        shared.declare(f":OUTPut{suffix}", shared.protection_nodes, LONGEST_LIST, mode=":MODE")
        shared.declare_sweep(1)
        shared.declare_functions(lambda *names: shared.functions.update(names), _FunctionName())
        for word in SENSE_NODES.values():
            twin.attribute(f"{sense}:{word}:NPLCycles", Number(4e-4, 100, 0.1), channel, "nplc")
            twin.bind(
                f"{sense}:{word}:APERture",
                Number(8e-6, 2),
                lambda: channel.nplc / LINE_FREQUENCY,
                lambda seconds: setattr(channel, "nplc", seconds * LINE_FREQUENCY),
            )
        for quantity, limit in shared.protection_nodes.items():
            for sign in ("BOTH", "POSitive", "NEGative"):
                twin.alias(f"{limit}[:LEVel]:{sign}", f":SENS{self.number}:{quantity}:PROT")
        twin.attribute(f"{sense}:REMote", SWITCH, channel, "four_wire")
        for root in (f":ARM{suffix}", f":TRIGger{suffix}"):
            for word in ("COUNt", "SOURce[:SIGNal]", "DELay", "TIMer"):
                both = (short_form(f"{root}:{layer}:{word}") for layer in ("ACQ", "TRAN"))
                twin.alias(f"{root}[:ALL][:LAYer]:{word}", *both)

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
        self._switch_on()
        steps, readings = self._count("TRAN"), self._count("ACQ")
        try:
            yield from self.run.event(self._get("ARM", "ACQ:SOUR"), began)
            while index < max(steps, readings) and len(self.rows) < MOST_READINGS:
                due = began + index * self._get("TRIG", "ACQ:TIM")
                yield from self.run.event(self._get("TRIG", "ACQ:SOUR"), due)
                level = levels[int(min(index, steps - 1)) % len(levels)]
                reading = yield from self._point(level, source_range)
                if index < readings:
                    self._keep(reading, reading.time - began)
                if reading.limited and self._get("OUTP", "PROT"):
                    channel.switch(False)
                    return
                index += 1
        finally:
            if self._get("SOUR", "FUNC:TRIG:CONT") and channel.swept_level is not None:
                channel.source.level = channel.swept_level
            else:
                channel.rest()
            if self._get("OUTP", "OFF:AUTO"):
                channel.switch(False)

    def _count(self, layer: str) -> Any:
        return self._get("ARM", f"{layer}:COUN") * self._get("TRIG", f"{layer}:COUN")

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

    def _keep(self, reading: ChannelReading, time: float) -> None:
        measured = self._shared.functions
        row = {name: reading.of(name) if name in measured else NOT_A_NUMBER for name in SENSE_NODES}
        status = (reading.function == CURR) + _COMPLIANCE_BIT * reading.limited
        status += _OVERFLOW_BIT * any(map(math.isinf, row.values()))
        row |= {"TIME": time, "STAT": status, "SOUR": reading.level, "LIMITED": reading.limited}
        self.rows.append(row)
        self.trace.add(self.calculations.take(self.rows))
