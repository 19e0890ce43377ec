"""The status model of a Keithley 2600B: register sets, each summed into one bit of its parent."""

from collections.abc import Callable
from functools import partial

from pnlab.sim.twins.base import TwinModel
from pnlab.sim.twins.settings_loader import rows
from pnlab.sim.twins.tsp import TspShell, within

_ALL_BITS = 0xFFFF
_INTERLOCK_CLOSED = 1 << 11


class RegisterSet:
    """A change of the condition that passes `ptr` (rising) or `ntr` stays in `event` until read."""

    def __init__(self, parent: "RegisterSet | None", bit: int) -> None:
        self._parent, self.bit = parent, 1 << bit
        self.condition = self.event = self.enable = self.ntr = 0
        self.ptr = _ALL_BITS

    def set(self, bits: int, raised: bool) -> None:
        self.change(self.condition | bits if raised else self.condition & ~bits)

    def change(self, condition: float) -> None:
        if condition != (old := self.condition):
            self.condition = new = int(within(condition, 0, _ALL_BITS))
            self.store("event", self.event | (new & ~old & self.ptr) | (old & ~new & self.ntr))

    def store(self, name: str, value: float) -> None:
        setattr(self, name, int(within(value, 0, _ALL_BITS)))
        if self._parent:
            self._parent.set(self.bit, bool(self.event & self.enable))

    def take(self) -> int:
        event = self.event
        self.store("event", 0)
        return event


class StatusModel:
    """`sets[""].condition` holds the summary bits of the status byte."""

    def __init__(
        self, shell: TspShell, model: TwinModel, channels: list[str], read: Callable[[str], int]
    ) -> None:
        self.sets = {"": RegisterSet(None, 0)}
        for path, _, bit in rows("keithley2600_status", model, smu=",".join(channels)):
            parent, _, own = path.rpartition(".")
            place = channels.index(own) + 1 if bit == "channel" else int(str(bit))
            each = self.sets[path] = RegisterSet(self.sets[parent], place)
            shell.names.attribute(f"status.{path}.event", each.take)
            shell.names.attribute(f"status.{path}.condition", partial(read, path))
            for name in ("enable", "ptr", "ntr"):
                get, put = partial(getattr, each, name), partial(each.store, name)
                shell.attribute(f"status.{path}.{name}", get, put)
        user = self.sets["operation.user"]
        shell.attribute("status.operation.user.condition", lambda: user.condition, user.change)
        self.sets["measurement"].condition = _INTERLOCK_CLOSED

    def report(self, channel: str, path: str, raised: bool) -> None:
        """A state of one channel, such as "operation.sweeping". It shows in two sets."""
        state, own = self.sets[path], self.sets[f"{path.partition('.')[0]}.instrument.{channel}"]
        state.set(own.bit, raised)
        own.set(state.bit, raised)

    def clear(self) -> None:
        for each in reversed(self.sets.values()):
            each.take()

    def reset(self) -> None:
        for each in self.sets.values():
            each.enable, each.ntr, each.ptr = 0, 0, _ALL_BITS
        self.clear()
