"""The reading buffers of a TSP instrument, as Lua sees them."""

from functools import partial
from typing import Any, NamedTuple

from pnlab.sim.twins.lua_sandbox import LuaError, Namespace, Table

CAPACITY = 60_000


class Entry(NamedTuple):
    readings: float
    sourcevalues: float
    timestamps: float
    statuses: int


class _Column(Table):
    def __init__(self, entries: list[Entry], name: str) -> None:
        super().__init__()
        self._entries, self._name = entries, name

    def get(self, key: Any) -> Any:
        if not isinstance(key, int | float) or not 1 <= key <= len(self._entries):
            return None
        start = self._entries[0].timestamps if self._name == "timestamps" else 0
        return getattr(self._entries[int(key) - 1], self._name) - start


class Buffer(Namespace):
    def __init__(self, capacity: float = CAPACITY) -> None:
        super().__init__()
        self.entries: list[Entry] = []
        self.capacity = capacity
        self.items = {name: _Column(self.entries, name) for name in Entry._fields}
        self.items |= {
            "clear": self.entries.clear,
            "clearcache": lambda: None,
            "capacity": capacity,
        }
        self.attribute("n", lambda: len(self.entries))
        for name in ("appendmode", "collectsourcevalues", "collecttimestamps", "fillmode"):
            self.items[name] = 0
            self.setters[name] = partial(self.items.__setitem__, name)

    def get(self, key: Any) -> Any:
        return super().get(key) if isinstance(key, str) else self.items["readings"].get(key)


def prepare(buffers: tuple[Any, ...]) -> None:
    """New readings replace the old, unless the buffer is in append mode."""
    for buffer in buffers:
        if not isinstance(buffer, Buffer):
            raise LuaError("a reading buffer is expected")
        if not buffer.get("appendmode"):
            buffer.entries.clear()
