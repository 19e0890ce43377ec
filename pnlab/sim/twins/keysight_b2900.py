"""The Keysight B2900 series."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from pnlab.sim.twins.b2900_unit import LAYERS, Unit
from pnlab.sim.twins.base import NOT_A_NUMBER, Definition, RefusalError, Rig
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Choice, Number, whole
from pnlab.sim.twins.smu_channel import LINE_FREQUENCY
from pnlab.sim.twins.smu_scpi_commands import SENSE_NODES
from pnlab.sim.virtual_clock import Steps, Task

_ELEMENT_NODES = {**SENSE_NODES, "TIME": "TIME", "STAT": "STATus", "SOUR": "SOURce"}
_ELEMENTS = tuple(_ELEMENT_NODES)
# The bits of the operation register that say that a channel's two sequences are idle.
_IDLE_BITS = (0b10010, 0b10010 << 6)


class _ChannelList:
    def __init__(self, count: int) -> None:
        self._count = count

    def parse(self, text: str) -> list[int]:
        if not re.fullmatch(r"\(@\s*\d(\s*[,:]\s*\d)?\s*\)", text):
            raise RefusalError(-104)
        numbers = sorted({int(digit) for digit in re.findall(r"\d", text)})
        if not 1 <= numbers[0] <= numbers[-1] <= self._count:
            raise RefusalError(-222)
        return numbers


class B2900(ScpiTwin):
    error_format = '{code:+d},"{text}"'
    no_error = '+0,"No error"'
    counted_blocks = True

    def __init__(self, definition: Definition, rig: Rig) -> None:
        super().__init__(definition, rig)
        count = int(definition.number("channels"))
        self._units = [Unit(self, number + 1) for number in range(count)]
        self._channels = _ChannelList(count)
        self._declare_actions()
        self._declare_system()
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._elements = list(_ELEMENTS)
        for unit in self._units:
            unit.reset()

    def operations(self) -> Iterable[Task]:
        return [unit.run for unit in self._units]

    def _declare_actions(self) -> None:
        def declare(pattern: str, action: Callable[[list[Unit]], Any]) -> None:
            def on_units(numbers: Iterable[int] = (1,)) -> Any:
                return action([self._units[number - 1] for number in numbers])

            self.on(pattern, on_units, self._channels, optional=1)

        def each(action: Callable[[Unit], None], units: list[Unit]) -> None:
            for unit in units:
                action(unit)

        for layer in LAYERS:
            declare(f":INITiate[:IMMediate]{layer}", partial(each, Unit.initiate))
            declare(f":ABORt{layer}", partial(each, lambda unit: unit.run.cancel()))
            declare(f":TRIGger{layer}[:IMMediate]", partial(each, Unit.trigger))
        self.on("*TRG", partial(each, Unit.trigger, self._units))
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

        element = Choice(*_ELEMENT_NODES.values())
        self.on(":FORMat:ELEMents:SENSe", choose, element, rest=element)
        self.on(":FORMat:ELEMents:SENSe?", lambda: self._elements)
        self.declare_formats(bits=32)
        self.register("OPERation", 128)
        self.on(":STATus:OPERation:CONDition?", self._idle_bits)
        self.register("MEASurement", 1)
        self.register("QUEStionable", 8)
        self.on(":SYSTem:ERRor:ALL?", self.all_errors)
        self.on(":SYSTem:ERRor:COUNt?", lambda: len(self.errors))
        self.on(":SYSTem:ERRor:CODE[:NEXT]?", self.next_error_code)
        self.on(":SYSTem:INTerlock:TRIPped?", lambda: 0)
        self.setting(":SYSTem:LFRequency", whole(50, 60), LINE_FREQUENCY)
        self.setting(":SYSTem:BEEPer:STATe", SWITCH, True)
        self.ignore(":SYSTem:BEEPer[:IMMediate]", Number(55, 6640), Number(0.05, 12.75))
        self.setting(":DISPlay:ENABle", SWITCH, True)
        self.setting(":DISPlay:VIEW", Choice("SINGle1", "SINGle2", "DUAL", "GRAPh", "ROLL"), "DUAL")

    def _idle_bits(self) -> int:
        pairs = zip(self._units, _IDLE_BITS, strict=False)
        return sum(bits for unit, bits in pairs if not unit.run.running)

    def _measure(self, element: str, units: list[Unit]) -> Steps[str]:
        for unit in units:
            yield from unit.spot(element)
        return (yield from self._fetch(element, False, units))

    def _read(self, element: str, every: bool, units: list[Unit]) -> Steps[str]:
        for unit in units:
            unit.initiate()
        return (yield from self._fetch(element, every, units))

    def _fetch(self, element: str, every: bool, units: list[Unit]) -> Steps[str]:
        """Channels alternate in the reply, and missing data are not-a-number."""
        yield from (unit.run for unit in units if unit.run.running)
        tables = [unit.rows if every else unit.rows[-1:] for unit in units]
        return self.data(
            table[index][name] if index < len(table) else NOT_A_NUMBER
            for index in range(max(1, *map(len, tables)))
            for table in tables
            for name in ([element] if element else self._elements)
        )
