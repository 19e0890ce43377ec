"""The configuration lists of a graphical Keithley: stored source or measure settings."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.graphical_buffers import NAME
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import Verbatim, whole

MOST_POINTS = 1_000_000
INDEX = whole(1, MOST_POINTS)

# Settings by their header, and those that have none by lower-case names.
Configuration = dict[str, Any]


class ConfigLists:
    """Each list belongs to the `root` under which it was made. `apply` puts an entry in force."""

    def __init__(self, twin: ScpiTwin, apply: Callable[[Configuration], None]) -> None:
        self._twin, self._apply = twin, apply
        self._lists: dict[str, tuple[str, list[Configuration]]] = {}

    def declare(self, root: str, capture: Callable[[], Configuration]) -> None:
        """The commands under `root`, whose lists store what `capture` gives."""
        on, node = self._twin.on, f"{root}:CONFiguration:LIST"
        on(f"{node}:CREate", lambda name: self.define(root, name, []), NAME)
        on(f"{node}:STORe", partial(self._store, root, capture), NAME, INDEX, optional=1)
        on(f"{node}:RECall", self.recall, NAME, INDEX, NAME, INDEX, optional=3)
        on(f"{node}:DELete", self._delete, NAME, INDEX, optional=1)
        on(f"{node}:SIZE?", self.size, NAME)
        on(f"{node}:QUERy?", self._query, NAME, INDEX, Verbatim(), optional=1)
        on(f"{node}:CATalog?", partial(self._next_name, root))

    def reset(self) -> None:
        self._lists.clear()
        self._listed: set[str] = set()

    def define(self, root: str, name: str, entries: Sequence[Configuration]) -> None:
        self._lists[name] = root, list(entries)

    def size(self, name: str) -> int:
        return len(self._entries(name))

    def recall(self, name: str, index: int = 1, *other_list: Any) -> None:
        self._apply(self._entry(name, index))
        if other_list:
            self.recall(*other_list)

    def _entries(self, name: str) -> list[Configuration]:
        if name not in self._lists:
            raise RefusalError(-224, f"The configuration list {name} does not exist")
        return self._lists[name][1]

    def _entry(self, name: str, index: int) -> Configuration:
        if index > self.size(name):
            raise RefusalError(-222)
        return self._entries(name)[index - 1]

    def _store(
        self, root: str, capture: Callable[[], Configuration], name: str, index: int | None = None
    ) -> None:
        entries = self._entries(name)
        place = len(entries) if index is None else index - 1
        if place > len(entries) or place >= MOST_POINTS or self._lists[name][0] != root:
            raise RefusalError(-222)
        entries[place : place + 1] = [capture()]

    def _delete(self, name: str, index: int | None = None) -> None:
        entries = self._entries(name)
        if index is None:
            del self._lists[name]
        else:
            del entries[index - 1 : index]

    def _query(self, name: str, index: int, _separator: str = "") -> str:
        pairs = self._entry(name, index).items()
        return ",".join(f"{key} = {self._twin.show(v)}" for key, v in pairs if v is not None)

    def _next_name(self, root: str) -> str:
        """Each query gives one name, and after the last an empty one."""
        names = (name for name, (owner, _) in self._lists.items() if owner == root)
        name = next((name for name in names if name not in self._listed), "")
        self._listed = self._listed | {name} if name else set()
        return name
