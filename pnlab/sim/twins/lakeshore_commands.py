"""Lake Shore's command language, and the settings that it keeps as lists of fields."""

import re
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from pnlab.sim.twins.base import RefusalError, Respond, Rig, Twin, TwinModel
from pnlab.sim.twins.scpi_grammar import split
from pnlab.sim.twins.settings_loader import rows
from pnlab.sim.virtual_clock import Steps

# The digits of a longer number are lost, and its exponent with them.
_LONGEST_NUMBER = 15
_REPLY_TIME = 0.01  # [s]
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?"

# A command's action, and a letter for each of its parameters: input, output, group, number or text.
# A capital marks one that is needed. Further parameters are ignored.
Command = tuple[Callable[..., Any], str]


class LakeShoreCommands(Twin):
    """It has no error queue: a refused command shows only in *ESR? and in `errors`."""

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.inputs: list[str] = list(definition.facts["inputs"])
        self.outputs = [str(n + 1) for n in range(int(definition.number("outputs")))]
        self.table: dict[str, Command] = {
            "*IDN?": (lambda: definition.dialogues["*IDN?"], ""),
            "*RST": (self.reset, ""),
            "*CLS": (self.clear_status, ""),
            "*ESR?": (lambda: f"{self.take_events():03}", ""),
            "*ESE": (lambda mask: setattr(self, "event_mask", int(mask)), "N"),
            "*ESE?": (lambda: f"{self.event_mask:03}", ""),
            "*SRE": (lambda mask: setattr(self, "service_mask", int(mask)), "N"),
            "*SRE?": (lambda: f"{self.service_mask:03}", ""),
            "*STB?": (lambda: f"{self.status_byte():03}", ""),
            "*OPC": (self.flag_finish, ""),
        }
        self._stored: dict[tuple[Any, ...], list[str]] = {}
        self._defaults: dict[str, str] = {}
        for name, parameters, default in rows("lakeshore", definition):
            kinds = "".join(word.strip()[:1].upper() for word in parameters.split(","))
            if default is None or name.endswith("?"):
                self.table[name] = (partial(lambda reply, *_: reply, default), kinds)
                continue
            self._defaults[name], fields = default, "T" + "t" * default.count(",")
            self.table[name] = (partial(self._store, name, len(kinds)), kinds + fields)
            self.table[f"{name}?"] = (partial(self._recall, name), kinds)

    @abstractmethod
    def changed(self) -> None:
        """A setting has been stored."""

    def summary(self) -> int:
        return 0

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        if len(message) > self.definition.number("longest_message"):
            self.refuse(RefusalError(-102))
            return
        replies = []
        for command in filter(None, split(message, ";")):
            try:
                if (reply := self._carry_out(command)) is not None:
                    replies.append(str(reply))
            except RefusalError as error:
                self.refuse(error)
        if replies:
            yield _REPLY_TIME
            respond(replies[-1] if "one_query" in self.definition.facts else ";".join(replies))

    def fields(self, name: str, *owner: Any) -> list[str]:
        return self._stored.setdefault((name, *owner), self._defaults[name].split(","))

    def _store(self, name: str, owners: int, *parameters: Any) -> None:
        """A field that is left empty keeps its value."""
        stored, fields = self.fields(name, *parameters[:owners]), parameters[owners:]
        for text, default in zip(fields, self._defaults[name].split(","), strict=False):
            if text and re.fullmatch(_NUMBER, default):
                self.parse("n", text)
        stored[: len(fields)] = [new or old for new, old in zip(fields, stored, strict=False)]
        self.changed()

    def _recall(self, name: str, *owner: Any) -> str:
        return ",".join(self.fields(name, *owner))

    def number(self, name: str, owner: str, index: int = 0) -> float:
        return float(self.fields(name, owner)[index])

    def _carry_out(self, command: str) -> Any:
        match = re.fullmatch(r":?(\*?[A-Za-z]+\??)\s*(.*)", command, re.DOTALL)
        if not match or match[1].upper() not in self.table:
            raise RefusalError(-113)
        action, kinds = self.table[match[1].upper()]
        fields = split(match[2], ",") if match[2] else []
        # Programs in use leave out the first input or output in a query.
        if not fields and match[1].endswith("?") and kinds in ("I", "O", "T"):
            fields = (self.outputs if kinds == "O" else self.inputs)[:1]
        if len(fields) < sum(map(str.isupper, kinds)):
            raise RefusalError(-109)
        return action(*map(self.parse, kinds.lower(), fields))

    def parse(self, kind: str, text: str) -> Any:
        if kind == "t":
            return text.strip('"')
        if names := {"i": self.inputs, "o": self.outputs, "g": ["A", "B"]}.get(kind):
            if kind == "i" and "numbered_inputs" in self.definition.facts:
                text = {str(number): name for number, name in enumerate(names)}.get(text, text)
            # With a scanner card, D is its first input.
            if not (found := [n for n in names if n in (text.upper(), f"{text.upper()}1")]):
                raise RefusalError(-222)
            return found[0]
        text = text[:_LONGEST_NUMBER]
        if not re.fullmatch(_NUMBER, text):
            raise RefusalError(-104)
        return float(text)
