"""TSP-Link, which joins the TSP instruments of a lab's own bench as nodes 1, 2 and so on."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, cast

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.lua_sandbox import LuaObject
from pnlab.sim.virtual_clock import Steps

if TYPE_CHECKING:
    from pnlab.sim.twins.tsp import TspShell, TspTwin


class TspLink:
    """The network as one node sees it. It holds that node alone until a script initialises it."""

    def __init__(self, twin: "TspTwin", shell: "TspShell") -> None:
        self._twin, self._shell, self._found = twin, shell, [twin]
        self._line_events: dict[int, Hashable] = {}
        order, name = list(twin.rig.linked), twin.definition.name
        shell.settings["tsplink.node"] = order.index(name) + 1 if name in order else 1
        shell.names.update({"reset": self._reset, "waitcomplete": self._wait, "linked": self._node})

    def initialise(self, expected: int = 0) -> int:
        """The number of nodes that were found."""
        if self._twin.definition.name in (linked := self._twin.rig.linked):
            self._found = [cast("TspTwin", build()) for build in linked.values()]
        if len(nodes := self._nodes()) < expected:
            raise RefusalError(1205, "TSP-Link initialization failed")
        for node in nodes if nodes[1:] or expected else ():
            node.tsp.link._found = self._found
            node.tsp.settings["tsplink.master"] = self._shell.settings["tsplink.node"]
            node.tsp.settings["tsplink.state"] = "online"
        return len(nodes)

    def add_line(
        self, number: int, output: str, event: Hashable, stimulus: Callable[[], Hashable]
    ) -> None:
        """A trigger line. A pulse from the table `output` of any node is `event` on this one."""

        def pulse() -> None:
            for node in self._nodes():
                node.triggers.fire(node.tsp.link._line_events[number])

        self._line_events[number] = event
        self._shell.names.define(f"{output}.assert", pulse)
        self._twin.triggers.listen(stimulus, pulse)

    def _nodes(self) -> list["TspTwin"]:
        return [node for node in self._found if node.language != "SCPI"]

    def _controlled(self) -> list["TspTwin"]:
        """The other nodes if this one is the master."""
        is_master = self._shell.settings["tsplink.master"] == self._shell.settings["tsplink.node"]
        return [node for node in self._nodes() if is_master and node is not self._twin]

    def _reset(self, system: bool = True) -> None:
        for node in [self._twin, *self._controlled() * bool(system)]:
            node.reset()

    def _wait(self, _group: int = 0) -> Steps[None]:
        for node in self._controlled():
            while node.busy:
                yield 1e-3
            yield from node.finish()
        yield from self._twin.finish()

    def _node(self, number: int) -> LuaObject | bool:
        """The table `node[number]`: True for this node, and False if there is none."""
        node = next((n for n in self._nodes() if n.tsp.settings["tsplink.node"] == number), None)
        if node is None or node is self._twin:
            return bool(node)
        node.language, shell, table = "TSP", node.tsp, LuaObject()
        own = shell.names.objects["localnode"]
        table.objects = shell.names.objects | own.objects
        table.getters, table.setters = own.getters, own.setters
        table.define("execute", lambda source: node.receive(source, self._shell.respond))
        for name in ("getglobal", "setglobal"):
            table.define(name, partial(shell.lua.field, "localnode", name))
        for name in ("add", "next", "clear"):
            table.define(f"dataqueue.{name}", partial(shell.lua.field, "dataqueue", name))
        table.attribute("dataqueue.count", partial(shell.lua.field, "dataqueue", "count"))
        return table
