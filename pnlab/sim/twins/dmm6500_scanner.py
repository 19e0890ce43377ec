"""The 2000-SCAN card of a DMM6500. Each channel reads the one diode, with settings of its own."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.graphical import GraphicalTwin
from pnlab.sim.twins.graphical_tsp import GraphicalTsp
from pnlab.sim.twins.scpi_grammar import Verbatim
from pnlab.sim.virtual_clock import Steps

_CHANNELS = 10


class ScannerCard:
    """`closed` is the channel that the meter reads, or "" for its own terminals."""

    def __init__(self, twin: GraphicalTwin) -> None:
        self._twin, text = twin, Verbatim()
        twin.on(":ROUTe[:CHANnel]:CLOSe", lambda given: self._close(*_channels(given)), text)
        twin.on(":ROUTe[:CHANnel]:CLOSe?", lambda *_: f"(@{self.closed})", rest=text)
        twin.on(":ROUTe[:CHANnel]:OPEN[:ALL]", lambda *_: self._close(""), rest=text)
        twin.on(":ROUTe:SCAN[:CREate]", lambda *given: self._plan([], *given), rest=text)
        twin.on(":ROUTe:SCAN:ADD[:SINGle]", lambda *new: self._plan(self._list, *new), rest=text)
        twin.on(":ROUTe:SCAN[:CREate]?", lambda: f"(@{','.join(self._list)})")
        twin.on(":ROUTe:SCAN:COUNt:STEP?", lambda: len(self._list))
        twin.on(":ROUTe:SCAN:STATe?", lambda: "{};{};{}".format(*self._state()))

    def reset(self) -> None:
        self.closed, self._list, self._steps = "", list[str](), 0
        self._setups: dict[str, tuple[str, dict[str, Any]]] = {}

    def declare_tsp(self, shell: GraphicalTsp) -> None:
        def put(channels: str, *pairs: Any) -> None:
            for name, value in zip(pairs[::2], pairs[1::2], strict=True):
                self._on_channels(channels, partial(shell.put, shell.words[name], value))

        def get(channels: str, name: str) -> dict[int, Any]:
            values = self._on_channels(channels, partial(shell.get, shell.words[name]))
            return dict(enumerate(values, 1))

        shell.names.update({"channel.setdmm": put, "channel.getdmm": get})
        shell.names.define("channel.getclose", lambda *_: (self.closed or None,))
        shell.names.define("scan.state", lambda: (f"scan.{self._state()[0]}", *self._state()[1:]))

    def carry_out(self, command: Callable[[list[str]], Any], texts: list[str]) -> Any:
        """A SCPI command, for the channels that its last parameter lists if it is such a list."""
        if not (texts and texts[-1].startswith("(@")):
            return command(texts)
        replies = self._on_channels(texts[-1], partial(command, texts[:-1]))
        return [reply for reply in replies if isinstance(reply, str | int | float)] or None

    def _state(self) -> tuple[str, int, int]:
        """Its word, and the scans and steps that are complete."""
        word = self._twin.model.state if self._steps or self._twin.model.run.running else "EMPTY"
        return word.replace("IDLE", "SUCCESS"), self._steps // max(len(self._list), 1), self._steps

    def _on_channels(self, text: str, command: Callable[[], Any]) -> list[Any]:
        """What `command` gives with the settings of each channel in `text`, which it may change."""
        present, replies = self._setup(), []
        try:
            for channel in _channels(text):
                self._recall(*self._setups.get(channel, present))
                replies.append(command())
                self._setups[channel] = self._setup()
        finally:
            self._recall(*self._setups.get(self.closed, present))
        return replies

    def _setup(self) -> tuple[str, dict[str, Any]]:
        settings = self._twin.settings.patterns.items()
        return self._twin.function, {p: v for p, v in settings if p.startswith(("[:SENS", ":CALC"))}

    def _recall(self, function: str, settings: dict[str, Any]) -> None:
        self._twin.settings.patterns.update(settings)
        self._twin.function = function

    def _close(self, channel: str, *_others: str) -> None:
        self.closed = channel
        if channel in self._setups:
            self._recall(*self._setups[channel])

    def _plan(self, kept: list[str], text: str = "", *_configuration: str) -> None:
        self._list, self._steps = [*kept, *_channels(text)], 0
        self._twin.model.load((self.scan,))

    def scan(self) -> Steps[None]:
        """The whole scan, as one block of the trigger model."""
        twin, clock, self._steps = self._twin, self._twin.rig.clock, 0
        buffer, due = twin.settings[":ROUT:SCAN:BUFF"], clock.now()
        twin.buffers.clear(buffer)
        for _ in range(twin.settings[":ROUT:SCAN:COUN:SCAN"] or 1 << 62):
            yield max(due - clock.now(), 1e-3)
            due = clock.now() + twin.settings[":ROUT:SCAN:INT"]
            for channel in self._list:
                self._close(channel)
                for _ in range(twin.count()):
                    yield from twin.take(buffer)
                self._steps += 1
        self._close("")


def _channels(text: str) -> list[str]:
    """Of a list such as (@1:4,7) in SCPI, or "1:4, 7" in TSP."""
    spans = re.findall(r"(\d+)(?:\s*:\s*(\d+))?", re.sub(r"(?i)\w*slot\w*", f"1:{_CHANNELS}", text))
    if any(not 1 <= int(end) <= _CHANNELS for span in spans for end in span if end):
        raise RefusalError(-222)
    return [str(n) for first, last in spans for n in range(int(first), int(last or first) + 1)]
