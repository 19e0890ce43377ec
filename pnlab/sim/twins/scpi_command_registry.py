"""A set of SCPI commands, and the settings that they keep."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, repeat, zip_longest
from typing import Any

from pnlab.sim.twins.base import RefusalError, TwinModel
from pnlab.sim.twins.scpi_grammar import (
    ByHeader,
    Number,
    OneOf,
    ParameterType,
    Quoted,
    parameter_type,
    short_form,
    split,
)
from pnlab.sim.twins.settings_loader import rows

_BOUND = OneOf("MINimum", "MAXimum", "DEFault")


@dataclass(frozen=True)
class ScpiCommand:
    """Calling it with the texts of its parameters parses them, and calls `action`."""

    action: Callable[..., Any]
    kinds: tuple[ParameterType, ...]
    optional: int
    rest: ParameterType | None

    def __call__(self, texts: list[str]) -> Any:
        if texts and not texts[-1]:
            texts = texts[:-1]
        if len(texts) < len(self.kinds) - self.optional:
            raise RefusalError(-109)
        further = repeat(self.rest) if self.rest else ()
        if len(texts) > len(self.kinds) and not further:
            raise RefusalError(-108)
        pairs = zip(chain(self.kinds, further), texts, strict=False)
        return self.action(*(kind.parse(text) for kind, text in pairs))


class CommandSet:
    """Plain settings come from a table, through `load`. Code declares those that have an effect.

    A pattern is a header as manuals write it: `[:SENSe]:CURRent:NPLCycles`. `settings` takes any
    spelling of one, in capitals: `self.settings[":CURR:NPLC"]`.
    """

    def __init__(self, definition: TwinModel) -> None:
        self.definition = definition
        self.commands = ByHeader[ScpiCommand]()
        self.settings = ByHeader[Any]()
        self._defaults: dict[str, Any] = {}
        self._watchers: dict[str, Callable[[Any], object]] = {}

    def on(
        self,
        pattern: str,
        action: Callable[..., Any],
        *kinds: ParameterType,
        optional: int = 0,
        rest: ParameterType | None = None,
    ) -> None:
        """A command. Its last `optional` parameters may be left out, and `rest` may follow."""
        self.commands.patterns[pattern] = ScpiCommand(action, kinds, optional, rest)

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
        """A value that is kept in `settings` until a reset. A number switches its :AUTO off."""

        def put(value: Any) -> None:
            if pattern in self._watchers:
                self._watchers[pattern](value)
            values[pattern] = value
            if isinstance(kind, Number) and self.settings.get(f"{short_form(pattern)}:AUTO"):
                self.settings[f"{short_form(pattern)}:AUTO"] = False

        values = self.settings.patterns
        self._defaults[pattern] = values[pattern] = default
        if isinstance(kind, Number) and not isinstance(default, str):
            kind = replace(kind, default=default)
        self.bind(pattern, kind, lambda: values[pattern], put)

    def alias(self, pattern: str, *headers: str) -> None:
        """A setting that sets each of `headers`, and reads the first."""

        def put(value: Any) -> None:
            for header in headers:
                self.commands[header].action(value)

        self.on(pattern, put, *self.commands[headers[0]].kinds)
        self.commands.patterns[f"{pattern}?"] = self.commands[f"{headers[0]}?"]

    def watch(self, header: str, changing: Callable[[Any], object]) -> None:
        """Call `changing` with a setting's new value, before it is stored. It may refuse it."""
        self._watchers[self.settings.pattern(header)] = changing

    def load(self, table: str, **variables: str) -> None:
        """Declare the rows of sims/commands/`table`.txt, with `variables` for its $names."""
        for header, parameters, default in rows(table, self.definition, **variables):
            words = split(parameters, ",") if parameters else []
            kinds = [parameter_type(word.rstrip("?+")) for word in words]
            optional = parameters.count("?")
            if default is None:
                self.on(header, lambda *_: None, *kinds, optional=optional)
            elif header.endswith("?"):
                reply = partial(lambda text, *_: text, default)
                self.on(header, reply, *kinds, optional=len(kinds))
            elif kinds[1:] or parameters.endswith("+"):
                self._list_setting(header, kinds, optional, default)
            else:
                self.setting(header, kinds[0], kinds[0].parse(default))

    def _list_setting(
        self, pattern: str, kinds: list[ParameterType], optional: int, default: str
    ) -> None:
        """A value for each of `kinds`; or, of one kind, any of its words, kept in their order."""

        def put(*given: Any) -> None:
            left_out = values.get(pattern, ())[len(given) :]
            values[pattern] = words.ordered(given) if words else given + left_out

        values = self.settings.patterns
        words = kinds[0] if isinstance(kinds[0], OneOf) and not kinds[1:] else None
        self.on(pattern, put, *kinds, optional=optional, rest=words)
        self.on(f"{pattern}?", lambda: values[pattern])
        self.commands.patterns[pattern](split(default, ","))
        self._defaults[pattern] = values[pattern]

    def call(self, header: str, *parameters: str) -> Any:
        """Carry out one command. A word is quoted where the command takes it so."""
        command = self.commands[header]
        quoted = [isinstance(kind, Quoted) and kind.choice for kind in command.kinds]
        pairs = zip_longest(parameters, quoted[: len(parameters)])
        return command([f'"{text}"' if quote else text for text, quote in pairs])

    def restore(self, prefix: str = "") -> None:
        """Reset the settings whose patterns start with `prefix`."""
        self.settings.patterns |= {p: v for p, v in self._defaults.items() if p.startswith(prefix)}
