"""The status model of a Keithley 2600B: register sets, each summed into one bit of its parent."""

from collections.abc import Callable
from functools import partial

from pnlab.sim.twins.tsp import TspShell, within

_ALL_BITS = 0xFFFF
# Each set below `status`, and the bit that it sets in the set whose name starts its own.
_SETS = {
    "measurement": 0, "measurement.voltage_limit": 0, "measurement.current_limit": 1,
    "measurement.reading_overflow": 7, "measurement.buffer_available": 8,
    "measurement.instrument": 13,
    "system": 1,
    "questionable": 3, "questionable.calibration": 8, "questionable.unstable_output": 9,
    "questionable.over_temperature": 12, "questionable.instrument": 13,
    "operation": 7, "operation.calibrating": 0, "operation.sweeping": 3, "operation.measuring": 4,
    "operation.trigger_overrun": 10, "operation.remote": 11, "operation.user": 12,
    "operation.instrument": 13, "operation.instrument.trigger_blender": 10,
    "operation.instrument.trigger_timer": 11, "operation.instrument.digio": 12,
    "operation.instrument.tsplink": 13, "operation.instrument.lan": 14,
}  # fmt: skip
_OVERRUN_SOURCES = ("trigger_blender", "trigger_timer", "digio", "tsplink", "lan")
_INTERLOCK_CLOSED = 1 << 11


class RegisterSet:
    """A change of the condition that passes `ptr` (rising) or `ntr` stays in `event` until read."""

    def __init__(self, parent: "RegisterSet | None", bit: int) -> None:
        self._parent, self._bit = parent, 1 << bit
        self.condition = self.event = self.enable = self.ntr = 0
        self.ptr = _ALL_BITS

    def set(self, bits: int, raised: bool) -> None:
        old, new = self.condition, self.condition | bits if raised else self.condition & ~bits
        if new != old:
            self.condition = new
            self.store("event", self.event | (new & ~old & self.ptr) | (old & ~new & self.ntr))

    def store(self, name: str, value: float) -> None:
        setattr(self, name, int(within(value, 0, _ALL_BITS)))
        if self._parent:
            self._parent.set(self._bit, bool(self.event & self.enable))

    def take(self) -> int:
        event = self.event
        self.store("event", 0)
        return event


class StatusModel:
    """`sets[""].condition` holds the summary bits of the status byte."""

    def __init__(self, shell: TspShell, channels: list[str], read: Callable[[str], int]) -> None:
        self._channels = channels
        self.sets = {"": RegisterSet(None, 0)}
        bits = dict(_SETS)
        for place, name in enumerate(channels, 1):
            for group in ("measurement", "operation", "questionable"):
                bits[f"{group}.instrument.{name}"] = place
        for name in (*channels, *_OVERRUN_SOURCES):
            bits[f"operation.instrument.{name}.trigger_overrun"] = 10
        for path, bit in bits.items():
            each = self.sets[path] = RegisterSet(self.sets[path.rpartition(".")[0]], bit)
            shell.names.attribute(f"status.{path}.event", each.take)
            shell.names.attribute(f"status.{path}.condition", partial(read, path))
            for name in ("enable", "ptr", "ntr"):
                get, put = partial(getattr, each, name), partial(each.store, name)
                shell.attribute(f"status.{path}.{name}", get, put)
        shell.attribute(
            "status.operation.user.condition", partial(read, "operation.user"), self._user
        )
        self.sets["measurement"].condition = _INTERLOCK_CLOSED

    def report(self, channel: str, path: str, raised: bool) -> None:
        """A state of one channel, such as "operation.sweeping". It shows in two sets."""
        self.sets[path].set(2 << self._channels.index(channel), raised)
        self.sets[f"{path.partition('.')[0]}.instrument.{channel}"].set(1 << _SETS[path], raised)

    def clear(self) -> None:
        for each in reversed(self.sets.values()):
            each.take()

    def reset(self) -> None:
        for each in self.sets.values():
            each.enable, each.ntr, each.ptr = 0, 0, _ALL_BITS
        self.clear()

    def _user(self, value: float) -> None:
        bits = int(within(value, 0, _ALL_BITS))
        self.sets["operation.user"].set(bits, True)
        self.sets["operation.user"].set(~bits, False)
