"""An instrument that speaks SCPI: a table of commands, the common ones, and the error queue."""

import math
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any

from pnlab.sim.twins.base import OVERFLOW, RefusalError, Respond, Rig, Twin, TwinModel, outcome
from pnlab.sim.twins.scpi_grammar import (
    ByHeader,
    Number,
    OneOf,
    ParameterType,
    Quoted,
    commands,
    parameter_type,
    split,
    whole,
)
from pnlab.sim.twins.settings_loader import rows
from pnlab.sim.virtual_clock import Steps

_BYTE = whole(0, 255)
_BOUND = OneOf("MINimum", "MAXimum", "DEFault")


@dataclass(frozen=True)
class _ScpiCommand:
    action: Callable[..., Any]
    kinds: tuple[ParameterType, ...]
    optional: int
    rest: ParameterType | None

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
class StatusRegister:
    """One of SCPI's status registers. An event stays until it is read."""

    condition: int = 0
    event: int = 0
    enable: int = 0

    def take(self) -> int:
        event, self.event = self.event, 0
        return event


class ScpiTwin(Twin):
    """A subclass loads its plain settings with `load`, adds behaviour, and then resets.

    A pattern is a header as manuals write it: `[:SENSe]:CURRent:NPLCycles`. `settings` takes any
    spelling of one, in capitals: `self.settings[":CURR:NPLC"]`.
    """

    number_format = "+.6E"
    error_format = '{code},"{text}"'
    no_error = '0,"No error"'
    # Whether a block of binary numbers states its length, or starts with "#0".
    counted_blocks = False

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.settings = ByHeader[Any]()
        self._defaults: dict[str, Any] = {}
        self._watchers: dict[str, Callable[[Any], object]] = {}
        self._commands = ByHeader[_ScpiCommand]()
        self._registers: dict[int, StatusRegister] = {}
        self._real_bits = 0
        self._declare_common()

    def on(
        self,
        pattern: str,
        action: Callable[..., Any],
        *kinds: ParameterType,
        optional: int = 0,
        rest: ParameterType | None = None,
    ) -> None:
        """A command. Its last `optional` parameters may be left out, and `rest` may follow."""
        self._commands.patterns[pattern] = _ScpiCommand(action, kinds, optional, rest)

    def bind(
        self, pattern: str, kind: ParameterType, get: Callable[[], Any], put: Callable[[Any], Any]
    ) -> None:
        """A value that is set with `pattern`, and read with the same and a question mark."""
        self.on(pattern, put, kind)
        if isinstance(kind, Number):
            self.on(f"{pattern}?", lambda *w: kind.parse(*w) if w else get(), _BOUND, optional=1)
        else:
            self.on(f"{pattern}?", (lambda: f'"{get()}"') if isinstance(kind, Quoted) else get)

    def attribute(self, pattern: str, kind: ParameterType, owner: object, name: str) -> None:
        """A value that is the attribute `name` of `owner`."""
        self.bind(pattern, kind, lambda: getattr(owner, name), partial(setattr, owner, name))

    def setting(self, pattern: str, kind: ParameterType, default: Any) -> None:
        """A value that is kept in `settings` until a reset."""

        def put(value: Any) -> None:
            if pattern in self._watchers:
                self._watchers[pattern](value)
            values[pattern] = value

        values = self.settings.patterns
        self._defaults[pattern] = values[pattern] = default
        kind = replace(kind, default=default) if isinstance(kind, Number) else kind
        self.bind(pattern, kind, lambda: values[pattern], put)

    def alias(self, pattern: str, *headers: str) -> None:
        """A setting that sets each of `headers`, and reads the first."""

        def put(value: Any) -> None:
            for header in headers:
                self._commands[header].action(value)

        self.on(pattern, put, *self._commands[headers[0]].kinds)
        self._commands.patterns[f"{pattern}?"] = self._commands[f"{headers[0]}?"]

    def watch(self, header: str, changing: Callable[[Any], object]) -> None:
        """Call `changing` with a setting's new value, before it is stored. It may refuse it."""
        self._watchers[self.settings.pattern(header)] = changing

    def load(self, table: str, **variables: str) -> None:
        """Declare the rows of sims/commands/`table`.txt, with `variables` for its $names."""
        for header, parameters, default in rows(table, self.definition, **variables):
            words = split(parameters, ",") if parameters else []
            kinds = [parameter_type(word.removesuffix("?")) for word in words]
            if default is None:
                self.on(header, lambda *_: None, *kinds, optional=parameters.count("?"))
            elif header.endswith("?"):
                self.on(header, partial(lambda reply, *_: reply, default), *kinds, optional=9)
            else:
                self.setting(header, kinds[0], kinds[0].parse(default))
                if kinds[1:]:
                    # Further parameters are checked, and not kept.
                    put = partial(
                        lambda put, value, *_: put(value), self._commands.patterns[header].action
                    )
                    self.on(header, put, *kinds, optional=parameters.count("?"))

    def register(self, node: str, summary_bit: int) -> StatusRegister:
        """The register :STATus:`node`, which sets `summary_bit` of the status byte."""
        register = self._registers[summary_bit] = StatusRegister()
        self.on(f":STATus:{node}[:EVENt]?", register.take)
        self.on(f":STATus:{node}:CONDition?", lambda: register.condition)
        self.attribute(f":STATus:{node}:ENABle", whole(0, 65535), register, "enable")
        return register

    def declare_formats(self, bits: int, order: str = "NORM") -> None:
        """:FORMat, where REAL means `bits` bits unless it says otherwise."""

        def choose(form: str, width: int = bits) -> None:
            if width not in (32, 64):
                raise RefusalError(-224)
            self.settings[":FORM"], self._real_bits = form, 32 if form == "SRE" else width

        forms = OneOf("ASCii", "REAL", "SREal")
        self.setting(":FORMat[:DATA]", forms, "ASC")
        self.on(":FORMat[:DATA]", choose, forms, _BYTE, optional=1)
        self.setting(":FORMat:BORDer", OneOf("NORMal", "SWAPped"), order)

    def declare_error_queue(self) -> None:
        """The queries of the error queue beyond :SYSTem:ERRor?, which every model has."""
        errors = self.errors
        self.on(":SYSTem:ERRor:ALL?", lambda: [self.next_error() for _ in range(len(errors) or 1)])
        self.on(":SYSTem:ERRor:COUNt?", lambda: len(errors))
        self.on(":SYSTem:ERRor:CODE[:NEXT]?", lambda: errors.popleft().code if errors else 0)
        self.on(":SYSTem:CLEar", errors.clear)

    def reset(self) -> None:
        self.settings.patterns.update(self._defaults)

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        replies = []
        try:
            for header, parameters in commands(message):
                reply = yield from self._carry_out(header, parameters)
                if reply is not None:
                    replies.append(self.show(reply))
        except RefusalError as error:
            self.refuse(error)
        if replies:
            respond(";".join(replies))

    def call(self, header: str, *parameters: str) -> Any:
        """Carry out one command. A word is quoted where the command takes it so."""
        command = self._commands[header]
        quoted = [isinstance(kind, Quoted) and kind.choice for kind in command.kinds]
        pairs = zip_longest(parameters, quoted[: len(parameters)])
        return command([f'"{text}"' if quote else text for text, quote in pairs])

    def restore(self, prefix: str) -> None:
        """Reset the settings whose patterns start with `prefix`."""
        self.settings.patterns |= {p: v for p, v in self._defaults.items() if p.startswith(prefix)}

    def before(self, header: str) -> Steps[None]:
        """Whatever a command has to wait for."""
        yield from ()

    def show(self, value: Any) -> str:
        """The reply for a text, a number, or a sequence of them."""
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
        if self.settings[":FORM"] == "ASC":
            return ",".join([format(value, self.number_format) for value in finite])
        block = packed(finite, self._real_bits == 64, self.settings[":FORM:BORD"] == "SWAP")
        length = str(len(block))
        return f"#{len(length)}{length}{block}" if self.counted_blocks else f"#0{block}"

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

    def _carry_out(self, header: str, parameters: list[str]) -> Steps[Any]:
        command = self._commands[header]
        yield from self.before(header)
        try:
            return (yield from outcome(command(parameters)))
        except RefusalError as error:
            # An error of grammar loses the rest of the message; any other, its own command.
            if -200 < error.code <= -100:
                raise
            self.refuse(error)
            return None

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


def packed(values: Iterable[float], double: bool, swapped: bool) -> str:
    """IEEE 754 numbers, a character for each byte."""
    layout = ("<" if swapped else ">") + ("d" if double else "f")
    return b"".join(struct.pack(layout, value) for value in values).decode("latin-1")
