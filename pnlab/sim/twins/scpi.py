"""An instrument that speaks SCPI: a table of commands, the common ones, and the error queue."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pnlab.sim.twins.base import OVERFLOW, Definition, RefusalError, Rig, Say, Twin, outcome, packed
from pnlab.sim.twins.scpi_grammar import Choice, Kind, Number, Quoted, commands, matches, whole
from pnlab.sim.virtual_clock import Steps

_BYTE = whole(0, 255)


@dataclass(frozen=True)
class _Command:
    action: Callable[..., Any]
    kinds: tuple[Kind, ...]
    optional: int
    rest: Kind | None

    def __call__(self, texts: list[str]) -> Any:
        if texts and not texts[-1]:
            texts = texts[:-1]
        if len(texts) < len(self.kinds) - self.optional:
            raise RefusalError(-109)
        kinds = list(self.kinds)
        if len(texts) > len(kinds):
            if self.rest is None:
                raise RefusalError(-108)
            kinds += [self.rest] * (len(texts) - len(kinds))
        return self.action(*(kind.parse(text) for kind, text in zip(kinds, texts, strict=False)))


@dataclass
class Register:
    """One of SCPI's status registers. An event stays until it is read."""

    condition: int = 0
    event: int = 0
    enable: int = 0

    def take(self) -> int:
        event, self.event = self.event, 0
        return event


class ScpiTwin(Twin):
    """A subclass declares its commands with `on`, `bind` and `setting`, and then resets."""

    number_format = "+.6E"
    error_format = '{code},"{text}"'
    no_error = '0,"No error"'
    # Whether a block of binary numbers states its length, or starts with "#0".
    counted_blocks = False

    def __init__(self, definition: Definition, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.settings: dict[str, Any] = {}
        self._defaults: dict[str, Any] = {}
        self._commands: dict[str, _Command] = {}
        self._found: dict[str, _Command] = {}
        self._registers: dict[int, Register] = {}
        self._declare_common()

    def on(
        self,
        pattern: str,
        action: Callable[..., Any],
        *kinds: Kind,
        optional: int = 0,
        rest: Kind | None = None,
    ) -> None:
        """A command. Its last `optional` parameters may be left out, and `rest` may follow."""
        self._commands[pattern] = _Command(action, kinds, optional, rest)

    def bind(
        self, pattern: str, kind: Kind, get: Callable[[], Any], put: Callable[[Any], Any]
    ) -> None:
        """A value that is set with `pattern`, and read with the same and a question mark."""
        self.on(pattern, put, kind)
        if isinstance(kind, Number):
            bound = Choice("MINimum", "MAXimum", "DEFault")
            self.on(f"{pattern}?", lambda *w: kind.parse(*w) if w else get(), bound, optional=1)
        else:
            self.on(f"{pattern}?", (lambda: f'"{get()}"') if isinstance(kind, Quoted) else get)

    def setting(self, pattern: str, kind: Kind, default: Any, name: str = "") -> None:
        """A value kept in `settings`. One with no `name` is read back, and has no other effect."""
        name = name or pattern
        self._defaults[name] = self.settings[name] = default
        if isinstance(kind, Number):
            kind = replace(kind, default=default)
        self.bind(
            pattern, kind, lambda: self.settings[name], partial(self.settings.__setitem__, name)
        )

    def attribute(self, pattern: str, kind: Kind, owner: object, name: str) -> None:
        self.bind(pattern, kind, lambda: getattr(owner, name), partial(setattr, owner, name))

    def ignore(self, pattern: str, *kinds: Kind) -> None:
        """A valid command that changes nothing that is simulated."""
        self.on(pattern, lambda *_: None, *kinds)

    def register(self, node: str, summary_bit: int) -> Register:
        register = self._registers[summary_bit] = Register()
        self.on(f":STATus:{node}[:EVENt]?", register.take)
        self.on(f":STATus:{node}:CONDition?", lambda: register.condition)
        self.attribute(f":STATus:{node}:ENABle", whole(0, 65535), register, "enable")
        return register

    def reset(self) -> None:
        self.settings.update(self._defaults)

    def execute(self, message: str, say: Say) -> Steps[None]:
        replies = []
        try:
            for header, parameters in commands(message):
                reply = yield from self._carry_out(header, parameters)
                if reply is not None:
                    replies.append(self.show(reply))
        except RefusalError as error:
            self.refuse(error)
        if replies:
            say(";".join(replies))

    def before(self, header: str) -> Steps[None]:
        """Whatever a command has to wait for."""
        yield from ()

    def show(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        if isinstance(value, int):
            return str(int(value))
        if isinstance(value, float):
            finite = math.copysign(OVERFLOW, value) if math.isinf(value) else value
            return format(finite, self.number_format)
        return ",".join(map(self.show, value))

    def data(self, values: Iterable[float]) -> str:
        """Readings, in the form that :FORMat chose."""
        finite = [math.copysign(OVERFLOW, v) if math.isinf(v) else v for v in values]
        if self.settings["format"] == "ASC":
            return ",".join([format(value, self.number_format) for value in finite])
        block = packed(finite, self.settings["bits"] == 64, self.settings["order"] == "SWAP")
        length = str(len(block))
        return f"#{len(length)}{length}{block}" if self.counted_blocks else f"#0{block}"

    def declare_formats(self, bits: int, order: str = "NORM") -> None:
        """:FORMat, where REAL means `bits` bits unless it says otherwise."""

        def choose(form: str, width: int = bits) -> None:
            if width not in (32, 64):
                raise RefusalError(-224)
            self.settings.update(format=form, bits=32 if form == "SRE" else width)

        self._defaults.update(format="ASC", bits=bits)
        self.on(":FORMat[:DATA]", choose, Choice("ASCii", "REAL", "SREal"), _BYTE, optional=1)
        self.on(":FORMat[:DATA]?", lambda: self.settings["format"])
        self.setting(":FORMat:BORDer", Choice("NORMal", "SWAPped"), order, "order")

    def summary(self) -> int:
        raised = (bit for bit, each in self._registers.items() if each.event & each.enable)
        return super().summary() | sum(raised)

    def clear_status(self) -> None:
        super().clear_status()
        for register in self._registers.values():
            register.event = 0

    def next_error(self) -> str:
        if not self.errors:
            return self.no_error
        error = self.errors.popleft()
        return self.error_format.format(code=error.code, text=error.text)

    def next_error_code(self) -> int:
        return self.errors.popleft().code if self.errors else 0

    def all_errors(self) -> list[str]:
        return [self.next_error() for _ in range(max(len(self.errors), 1))]

    def _carry_out(self, header: str, parameters: list[str]) -> Steps[Any]:
        command = self._found.get(header) or self._find(header)
        yield from self.before(header)
        try:
            return (yield from outcome(command(parameters)))
        except RefusalError as error:
            # An error of grammar loses the rest of the message; any other, its own command.
            if -200 < error.code <= -100:
                raise
            self.refuse(error)
            return None

    def _find(self, header: str) -> _Command:
        for pattern, command in self._commands.items():
            if matches(pattern, header):
                self._found[header] = command
                return command
        raise RefusalError(-113)

    def _declare_common(self) -> None:
        def preset() -> None:
            for register in self._registers.values():
                register.enable = 0

        for query, reply in self.definition.dialogues.items():
            self.on(query, partial(str, reply))
        self.on("*RST", self.reset)
        self.on("*CLS", self.clear_status)
        self.on("*WAI", self.finish)
        self.on("*OPC", self.flag_finish)
        self.on("*OPC?", self.confirm_finish)
        self.on("*TST?", lambda: 0)
        self.on("*ESR?", self.take_events)
        self.on("*STB?", self.status_byte)
        self.attribute("*ESE", _BYTE, self, "event_mask")
        self.attribute("*SRE", _BYTE, self, "service_mask")
        self.on(":STATus:PRESet", preset)
        self.on(":SYSTem:ERRor[:NEXT]?", self.next_error)
