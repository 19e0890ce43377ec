"""The reading buffers of a Keithley 2600B, as Lua sees them."""

from functools import partial
from typing import Any, NamedTuple

from pnlab.sim.twins.lua_sandbox import LuaObject
from pnlab.sim.twins.tsp import buffer_statistics

_SETTINGS = {
    "appendmode": 0, "cachemode": 1, "collectsourcevalues": 0, "collecttimestamps": 0,
    "fillcount": 0, "fillmode": 0, "timestampresolution": 1e-6,
}  # fmt: skip


class TspEntry(NamedTuple):
    """A value for each of a buffer's columns."""

    readings: float
    sourcevalues: float
    timestamps: float
    statuses: int
    measurefunctions: str
    measureranges: float
    sourcefunctions: str
    sourceranges: float
    sourceoutputstates: str


class TspBuffer(LuaObject):
    def __init__(self, capacity: int = 60_000) -> None:
        super().__init__("reading_buffer", partial(self._cell, "readings"))
        self.entries: list[TspEntry] = []
        self._added = 0
        self.objects |= {"clear": self.clear, "clearcache": lambda: None, "capacity": capacity}
        self.attribute("n", lambda: len(self.entries))
        self.attribute("basetimestamp", lambda: self.entries[0].timestamps if self.entries else 0)
        for name in TspEntry._fields:
            column = self.objects[name] = LuaObject("synchronous_table", partial(self._cell, name))
            column.define("getreading", column.item)
        self._settings = dict(_SETTINGS)
        for name in _SETTINGS:
            self.attribute(name, partial(self._settings.get, name), partial(self._set, name))

    def clear(self) -> None:
        self.entries.clear()
        self._added = 0

    def prepare(self) -> None:
        """New readings replace the old, unless the buffer is in append mode."""
        if not self._settings["appendmode"]:
            self.clear()

    def add(self, entry: TspEntry) -> None:
        """A full buffer drops it, or in window mode writes it over the oldest."""
        window, size = self._settings["fillmode"], self.objects["capacity"]
        size = min(int(window and self._settings["fillcount"]) or size, size)
        if len(self.entries) < size:
            self.entries.append(entry)
        elif window:
            self.entries[self._added % size] = entry
        self._added += 1

    def statistics(self) -> dict[str, Any]:
        first = self.entries[0].timestamps if self.entries else 0
        return buffer_statistics([(e.readings, e.timestamps - first) for e in self.entries])

    def _set(self, name: str, value: float) -> None:
        self._settings[name] = abs(float(value))

    def _cell(self, name: str, index: float) -> Any:
        if not 1 <= index <= len(self.entries):
            return None
        value = getattr(self.entries[int(index) - 1], name)
        return value - self.entries[0].timestamps if name == "timestamps" else value
