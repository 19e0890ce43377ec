"""The Keysight B2900 series."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, Rig, Row, TwinModel
from pnlab.sim.twins.keysight_b2900_channel import MOST_READINGS, B2900Channel
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import ChannelList, Number, whole
from pnlab.sim.twins.smu_scpi_commands import SENSE_NODES
from pnlab.sim.twins.trace_buffer import statistic
from pnlab.sim.virtual_clock import ClockTask, Steps

_ELEMENT_NODES = {**SENSE_NODES, "TIME": "TIME", "STAT": "STATus", "SOUR": "SOURce"}
# The bits of the operation register that say that a channel's two sequences are idle.
_IDLE_BITS = (0b10010, 0b10010 << 6)
_LAYERS = ("[:ALL]", ":ACQuire", ":TRANsient")
_FIRST_ROW = Number(0, MOST_READINGS, whole=True, words=("STAR", "START", "CURR", "CURRENT"))


class B2900Twin(ScpiTwin):
    """Its actions take a list of channels, each of which has its own trigger system."""

    counted_blocks = True

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        count = int(definition.number("channels"))
        self._units = [B2900Channel(self, number + 1) for number in range(count)]
        for unit in self._units:
            self._declare_data(unit)
        self._declare_actions()
        self._declare_system()
        self.reset()

    def reset(self) -> None:
        super().reset()
        for unit in self._units:
            unit.reset()

    def operations(self) -> Iterable[ClockTask]:
        return [unit.run.task for unit in self._units]

    def _declare_actions(self) -> None:
        def declare(pattern: str, action: Callable[[list[B2900Channel]], Any]) -> None:
            def on_units(numbers: Iterable[int] = (1,)) -> Any:
                return action([self._units[number - 1] for number in numbers])

            self.on(pattern, on_units, ChannelList(len(self._units)), optional=1)

        def each(action: Callable[[B2900Channel], object], units: list[B2900Channel]) -> None:
            for unit in units:
                action(unit)

        trigger = partial(each, lambda unit: unit.run.trigger())
        for layer in _LAYERS:
            declare(f":INITiate[:IMMediate]{layer}", partial(each, B2900Channel.initiate))
            declare(f":ABORt{layer}", partial(each, lambda unit: unit.run.abort()))
            for root in (":ARM", ":TRIGger"):
                declare(f"{root}{layer}[:IMMediate]", trigger)
            declare(f":IDLE{layer}?", lambda units: self.confirm_finish())
        declare(":SYSTem:DATA:QUANtity?", lambda units: [len(unit.rows) for unit in units])
        self.on("*TRG", partial(trigger, self._units))
        for element, word in {"": "", **_ELEMENT_NODES}.items():
            node = f":{word}?" if word else "?"
            if element in ("", *SENSE_NODES):
                declare(f":MEASure{node}", partial(self._measure, element))
            for shape, every in (("[:SCALar]", False), (":ARRay", True)):
                declare(f":FETCh{shape}{node}", partial(self._fetch, element, every))
                declare(f":READ{shape}{node}", partial(self._read, element, every))

    def _declare_data(self, unit: B2900Channel) -> None:
        def declare(node: str, group: str, rows: Callable[[], Sequence[Row]]) -> None:
            def part(start: int | str = 0, size: int | None = None) -> str:
                first = start if isinstance(start, int) else 0
                return self._formatted(rows()[first:][:size], group)

            self.on(f"{node}:DATA?", part, _FIRST_ROW, whole(1, MOST_READINGS), optional=2)
            self.on(f"{node}:DATA:LATest?", lambda: self._formatted(rows()[-1:], group))

        def statistics() -> str:
            name = self.settings[f":TRAC{unit.number}:STAT:FORM"]
            chosen = (each for each in self.settings[":FORM:ELEM:SENS"] if each in SENSE_NODES)
            return self.data(statistic(name, [row[e] for row in trace.rows]) for e in chosen)

        trace, suffix = unit.trace, unit.suffix
        declare(f":SENSe{suffix}", "SENS", lambda: unit.rows)
        declare(f":TRACe{suffix}", "SENS", lambda: trace.stamped(trace.rows))
        declare(f":CALCulate{suffix}:MATH", "CALC", lambda: unit.calculations.math)
        declare(f":CALCulate{suffix}", "CALC", lambda: unit.calculations.tested)
        self.on(f":TRACe{suffix}:FREE?", lambda: (MOST_READINGS - len(trace.rows), MOST_READINGS))
        self.on(f":TRACe{suffix}:STATistic:DATA?", statistics)

    def _formatted(self, rows: Sequence[Row], group: str) -> str:
        """Missing data are not-a-number."""
        chosen = self.settings[f":FORM:ELEM:{'CALC' if rows and 'CALC' in rows[0] else group}"]
        return self.data(row.get(each, NOT_A_NUMBER) for row in rows or [{}] for each in chosen)

    def _declare_system(self) -> None:
        self.load("keysight_b2900")
        self.declare_formats(bits=32)
        self.register("OPERation", 128)
        self.on(":STATus:OPERation:CONDition?", self._idle_bits)
        self.register("MEASurement", 1)
        self.register("QUEStionable", 8)
        self.declare_error_queue()
        self.on(":SYSTem:PRESet", self.reset)
        self.on(":SYSTem:TIME:TIMer:COUNt?", self.elapsed)
        self.on(":SYSTem:TIME:TIMer:COUNt:RESet[:IMMediate]", self.restart_timer)
        self.declare_setups(9)

    def _idle_bits(self) -> int:
        pairs = zip(self._units, _IDLE_BITS, strict=False)
        return sum(bits for unit, bits in pairs if not unit.run.running)

    def _measure(self, element: str, units: list[B2900Channel]) -> Steps[str]:
        for unit in units:
            yield from unit.spot(element)
        return (yield from self._fetch(element, False, units))

    def _read(self, element: str, every: bool, units: list[B2900Channel]) -> Steps[str]:
        for unit in units:
            unit.initiate()
        return (yield from self._fetch(element, every, units))

    def _fetch(self, element: str, every: bool, units: list[B2900Channel]) -> Steps[str]:
        """Channels alternate in the reply, and missing data are not-a-number."""
        yield from (unit.run.task for unit in units if unit.run.running)
        tables = [unit.rows if every else unit.rows[-1:] for unit in units]
        return self.data(
            table[index][name] if index < len(table) else NOT_A_NUMBER
            for index in range(max(1, *map(len, tables)))
            for table in tables
            for name in ([element] if element else self.settings[":FORM:ELEM:SENS"])
        )
