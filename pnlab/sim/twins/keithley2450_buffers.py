"""The named reading buffers of the Keithley 2450 and 2470."""

from collections import deque
from datetime import UTC, datetime
from functools import partial
from itertools import islice
from typing import NamedTuple

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import OneOf, Quoted, whole
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT
from pnlab.sim.twins.smu_scpi_commands import statistic

DEFAULT = "defbuffer1"
NAME = Quoted()
ELEMENT = OneOf(
    *("READing", "SOURce", "RELative", "SOURSTATus", "STATus", "UNIT", "SOURUNIT", "FORMatted"),
    *("SOURFORMatted", "SEConds", "FRACtional", "DATE", "TIME", "TSTamp"),
)
_BUILT_IN = (DEFAULT, "defbuffer2")
_MEMORY = 6_875_000
_SIZE = whole(1, _MEMORY)
_UNITS = {VOLT: ("Volt DC", "V"), CURR: ("Amp DC", "A"), RES: ("Ohm", "Ohm")}
_CALENDAR = {"DATE": "%m/%d/%Y", "TIME": "%H:%M:%S", "TST": "%m/%d/%Y %H:%M:%S.%f"}
_STATISTICS = {
    "AVERage": "MEAN", "MAXimum": "MAX", "MINimum": "MIN", "PK2Pk": "PKPK", "STDDev": "SDEV",
}  # fmt: skip


class BufferEntry(NamedTuple):
    reading: float
    function: str
    source: float
    source_function: str
    source_status: int
    status: int
    time: float


class ReadingBuffers:
    def __init__(self, twin: ScpiTwin) -> None:
        self._twin = twin
        self._buffers: dict[str, deque[BufferEntry]] = {}
        self.reset()
        on_buffer = partial(twin.on, optional=1)
        style = OneOf("COMPact", "STANdard", "FULL")
        on_buffer(":TRACe:MAKE", self._make, NAME, whole(0, _MEMORY), style)
        twin.on(":TRACe:DELete", self._delete, NAME)
        on_buffer(":TRACe:CLEar", lambda *name: self.get(*name).clear(), NAME)
        on_buffer(":TRACe:POINts", self._resize, _SIZE, NAME)
        on_buffer(":TRACe:POINts?", lambda *name: self.get(*name).maxlen, NAME)
        on_buffer(":TRACe:ACTual[:END]?", lambda *name: len(self.get(*name)), NAME)
        on_buffer(":TRACe:ACTual:STARt?", lambda *name: min(len(self.get(*name)), 1), NAME)
        on_buffer(":TRACe:DATA?", self._data, _SIZE, _SIZE, NAME, rest=ELEMENT)
        on_buffer(":FETCh?", self.latest, NAME, rest=ELEMENT)
        for word, name in _STATISTICS.items():
            on_buffer(f":TRACe:STATistics:{word}?", partial(self._statistic, name), NAME)

    def reset(self) -> None:
        self._buffers = {name: deque(maxlen=100_000) for name in _BUILT_IN}

    def get(self, name: str = DEFAULT) -> deque[BufferEntry]:
        if name not in self._buffers:
            raise RefusalError(-224)
        return self._buffers[name]

    def latest(self, name: str = DEFAULT, *elements: str) -> str:
        if not (buffer := self.get(name)):
            raise RefusalError(-230)
        return self._formatted([buffer[-1]], buffer[0].time, elements)

    def _data(self, first: int, last: int, name: str = DEFAULT, *elements: str) -> str:
        buffer = self.get(name)
        if not first <= last <= len(buffer):
            raise RefusalError(-222)
        return self._formatted(list(islice(buffer, first - 1, last)), buffer[0].time, elements)

    def _formatted(
        self, entries: list[BufferEntry], start: float, elements: tuple[str, ...]
    ) -> str:
        fields = [_field(entry, name, start) for entry in entries for name in elements or ["READ"]]
        if self._twin.settings[":FORM"] == "ASC":
            return self._twin.show(fields)
        numbers = [field for field in fields if isinstance(field, float)]
        if len(numbers) < len(fields):
            raise RefusalError(-224)
        return self._twin.data(numbers)

    def _statistic(self, kind: str, name: str = DEFAULT) -> float:
        return statistic(kind, [entry.reading for entry in self.get(name)])

    def _make(self, name: str, size: int, _style: str = "") -> None:
        if name in self._buffers:
            raise RefusalError(1115, "Parameter error: the reading buffer name is in use")
        self._allot(name, size or self._free(name))

    def _resize(self, size: int, name: str = DEFAULT) -> None:
        self.get(name)
        self._allot(name, size)

    def _allot(self, name: str, size: int) -> None:
        if not 0 < size <= self._free(name):
            raise RefusalError(-225)
        self._buffers[name] = deque(maxlen=size)

    def _free(self, name: str) -> int:
        others = (buffer for other, buffer in self._buffers.items() if other != name)
        return _MEMORY - sum(buffer.maxlen or 0 for buffer in others)

    def _delete(self, name: str) -> None:
        if name in _BUILT_IN or self._buffers.pop(name, None) is None:
            raise RefusalError(-224)


def _field(entry: BufferEntry, element: str, start: float) -> float | int | str:
    """The instrument's calendar starts when the bench does."""
    if element in _CALENDAR:
        return datetime.fromtimestamp(entry.time, UTC).strftime(_CALENDAR[element])
    fields: dict[str, float | int | str] = {
        "READ": entry.reading,
        "SOUR": entry.source,
        "REL": entry.time - start,
        "SEC": int(entry.time),
        "FRAC": entry.time % 1,
        "STAT": entry.status,
        "SOURSTAT": entry.source_status,
        "UNIT": _UNITS[entry.function][0],
        "SOURUNIT": _UNITS[entry.source_function][0],
        "FORM": f"{entry.reading:+.5E} {_UNITS[entry.function][1]}",
        "SOURFORM": f"{entry.source:+.5E} {_UNITS[entry.source_function][1]}",
    }
    return fields[element]
