"""A Prologix GPIB adapter, in controller mode, with the bench's GPIB0 instruments behind it."""

import re
from collections import defaultdict, deque

from pnlab.sim.twins.base import Respond, Rig, Twin, TwinModel
from pnlab.sim.virtual_clock import Steps

_LONGEST_READ = 3000  # [ms]
_POLL = 0.01


class PrologixTwin(Twin):
    """An instrument's reply waits until `++read`, which gives up after `++read_tmo_ms`."""

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self._replies: dict[str, deque[str]] = defaultdict(deque)
        self.reset()

    def reset(self) -> None:
        self._settings = {"addr": "5", "auto": "1", "read_tmo_ms": "500", "mode": "1"}
        self._settings |= {"eos": "0", "eoi": "1", "eot_enable": "0", "savecfg": "1"}

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        address = self._settings["addr"]
        instrument, replies = self.rig.twin_at(f"GPIB0::{address}::INSTR"), self._replies[address]
        name, _, value = message.removeprefix("++").partition(" ")
        if not message.startswith("++"):
            # A plus sign is dropped unless an escape character precedes it.
            if instrument:
                instrument.receive(re.sub(r"\x1b(.)|\+", r"\1", message), replies.append)
            name = "read" if self._settings["auto"] == "1" else ""
        if name == "read":
            for _ in range(round(int(self._settings["read_tmo_ms"]) / 1000 / _POLL)):
                if instrument and replies:
                    ending = instrument.definition.terminations["GPIB INSTR"].decode()
                    respond(replies.popleft() + ending[:-1])
                    break
                yield _POLL
        elif name == "clr" and instrument:
            instrument.clear()
            replies.clear()
        elif name == "ver":
            respond(self.definition.dialogues["++ver"] + "\r")
        elif name in self._settings and not value:
            respond(self._settings[name] + "\r")
        elif name in self._settings and value.isdecimal() and int(value[:9]) <= _LONGEST_READ:
            self._settings[name] = value
