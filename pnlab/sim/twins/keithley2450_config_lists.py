"""The configuration lists of a Keithley 2450: stored source or measure settings."""

from functools import partial
from typing import TYPE_CHECKING, Any

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.keithley2450_buffers import NAME
from pnlab.sim.twins.scpi_grammar import Verbatim, whole
from pnlab.sim.twins.smu_scpi_commands import NODES, SENSE_NODES

if TYPE_CHECKING:
    from pnlab.sim.twins.keithley2450 import Keithley2450Twin

MOST_POINTS = 1_000_000
INDEX = whole(1, MOST_POINTS)
_SOURCE_SETTINGS = ("DEL", "DEL:AUTO", "READ:BACK", *(f"DEL:USER{n + 1}" for n in range(5)))
# The lists that :SOURce:LIST fills.
_CUSTOM = {f"{quantity.title()}CustomSweepList": quantity for quantity in NODES}

# Settings by their header, and the channel's own by lower-case names.
_Configuration = dict[str, Any]


class ConfigLists:
    def __init__(self, twin: "Keithley2450Twin") -> None:
        self._twin, self._channel = twin, twin.channel
        self._lists: dict[str, tuple[bool, list[_Configuration]]] = {}
        for root, source in ((":SOURce[1]", True), ("[:SENSe[1]]", False)):
            node = f"{root}:CONFiguration:LIST"
            twin.on(f"{node}:CREate", partial(self._create, source), NAME)
            twin.on(f"{node}:STORe", partial(self._store, source), NAME, INDEX, optional=1)
            twin.on(f"{node}:RECall", self.recall, NAME, INDEX, NAME, INDEX, optional=3)
            twin.on(f"{node}:DELete", self._delete, NAME, INDEX, optional=1)
            twin.on(f"{node}:SIZE?", self.size, NAME)
            twin.on(f"{node}:QUERy?", self._query, NAME, INDEX, Verbatim(), optional=1)
            twin.on(f"{node}:CATalog?", partial(self._next_name, source))

    def reset(self) -> None:
        self._lists.clear()
        self._listed: set[str] = set()

    def define_sweep(
        self, name: str, quantity: str, levels: list[float], source_range: float | None
    ) -> None:
        steps = [{"source": quantity, "level": v, "sweep_range": source_range} for v in levels]
        self._lists[name] = True, steps

    def size(self, name: str) -> int:
        if name in _CUSTOM:
            return len(self._twin.shared.lists[_CUSTOM[name]])
        return len(self._entries(name))

    def recall(self, name: str, index: int = 1, *other_list: Any) -> None:
        state, channel = self._entry(name, index), self._channel
        for header, value in state.items():
            if header.startswith(":"):
                self._twin.settings[header] = value
        if "measure" in state:
            if side := channel.sides.get(state["measure"]):
                side.sense_auto, side.sense_range = state["autorange"], state["range"]
            self._twin.select(state["measure"])
        else:
            channel.function = state["source"]
            side, limit = channel.source, state.get("limit", channel.load.limit)
            side.level, channel.load.limit = state["level"], limit
            side.source_auto = state.get("autorange", side.source_auto)
            side.source_range = state.get("range", side.source_range)
            if state.get("sweep_range") is None:
                channel.set_level(channel.function, side.level)
            else:
                channel.step(side.level, state["sweep_range"])
        if other_list:
            self.recall(*other_list)

    def _entries(self, name: str) -> list[_Configuration]:
        if name not in self._lists:
            raise RefusalError(-224, f"The configuration list {name} does not exist")
        return self._lists[name][1]

    def _entry(self, name: str, index: int) -> _Configuration:
        if index > self.size(name):
            raise RefusalError(-222)
        if quantity := _CUSTOM.get(name):
            return {"source": quantity, "level": self._twin.shared.lists[quantity][index - 1]}
        return self._entries(name)[index - 1]

    def _create(self, source: bool, name: str) -> None:
        self._lists[name] = source, []

    def _store(self, source: bool, name: str, index: int | None = None) -> None:
        entries = self._entries(name)
        place = len(entries) if index is None else index - 1
        if place > len(entries) or place >= MOST_POINTS or self._lists[name][0] != source:
            raise RefusalError(-222)
        entries[place : place + 1] = [self._source_state() if source else self._measure_state()]

    def _source_state(self) -> _Configuration:
        channel, side = self._channel, self._channel.source
        headers = [f":SOUR:{channel.function}:{each}" for each in _SOURCE_SETTINGS]
        state = {"source": channel.function, "level": side.level, "limit": channel.load.limit}
        state |= {"autorange": side.source_auto, "range": side.source_range}
        return state | {header: self._twin.settings[header] for header in headers}

    def _measure_state(self) -> _Configuration:
        function, settings = self._twin.function, self._twin.settings
        state: _Configuration = {"measure": function, ":COUN": settings[":COUN"]}
        if side := self._channel.sides.get(function):
            state |= {"autorange": side.sense_auto, "range": side.sense_range}
        for pattern, value in settings.patterns.items():
            if f"]:{SENSE_NODES[function]}:" in pattern and not pattern.startswith(":SOUR"):
                state[pattern.replace("[", "").replace("]", "").upper()] = value
        return state

    def _delete(self, name: str, index: int | None = None) -> None:
        entries = self._entries(name)
        if index is None:
            del self._lists[name]
        else:
            del entries[index - 1 : index]

    def _query(self, name: str, index: int, _separator: str = "") -> str:
        state = self._entry(name, index)
        return ",".join(
            f"{key} = {self._twin.show(v)}" for key, v in state.items() if v is not None
        )

    def _next_name(self, source: bool) -> str:
        """Each query gives one name, and after the last an empty one."""
        for name, (of_source, _) in self._lists.items():
            if of_source == source and name not in self._listed:
                self._listed.add(name)
                return name
        self._listed.clear()
        return ""
