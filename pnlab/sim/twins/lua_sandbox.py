"""Lua 5.1, through lupa, on the virtual clock. A script reaches only the names that it is given."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from types import GeneratorType
from typing import Any

from lupa import lua51

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.virtual_clock import Steps, VirtualClock

# Without simulated time passing: a fraction of a second here, and a minute on the instrument.
MOST_INSTRUCTIONS = 50_000_000
# The instrument's own memory [bytes]. It is checked between instructions, and the allocator
# refuses only at three times as much, so that it never fails while Python holds the stack.
MOST_MEMORY = 24 << 20
_LOOP_TIME = 1e-4
_BAD_ARGUMENT = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError)
_TOKEN = re.compile(
    r"(?P<open>(?:--)?)\[\[(?P<nested>(?:(?:(?!\]\]|\[\[).)*+\[\[(?:(?!\]\]).)*+\]\])++.*?)\]\]|"
    r"""(?:--)?\[(?P<level>=*)\[.*?\](?P=level)\]|--[^\n]*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'"""
    r"|\bin\s+(?P<table>[\w.]+)(?=\s+do\b)|\b0b(?P<bits>[01]+)|\b(?:do|repeat)\b|!=|<<|>>|\^\^|[!&|]",
    re.DOTALL,
)
# A loop's body starts with a call that lets simulated time pass. The rest is TSP's own syntax,
# which tsp_library.lua completes.
_TRANSLATIONS = {
    **{word: f"{word} __pass();" for word in ("do", "repeat")},
    "!=": "~=",
    "!": " not ",
    "|": "+ __or +",
    "&": "+ __and +",
    "^^": "+ __xor +",
    "<<": "+ __left +",
    ">>": "+ __right +",
}


class LuaObject:
    """A read-only table of the instrument's. `item` gives its numbered entries, if it has any."""

    def __init__(self, luatype: str = "table", item: Callable[[Any], Any] | None = None) -> None:
        self.luatype, self.item = luatype, item
        self.objects: dict[str | int, Any] = {}
        self.getters: dict[str | int, Callable[[], Any]] = {}
        self.setters: dict[str | int, Callable[[Any], Any]] = {}

    def define(self, path: str, value: Any) -> None:
        """A constant or a function at a dotted `path`, in which digits are an index."""
        owner, key = self._owner(path)
        owner.objects[key] = value

    def update(self, entries: Mapping[str, Any], prefix: str = "") -> None:
        for path, value in entries.items():
            self.define(prefix + path, value)

    def attribute(
        self, path: str, get: Callable[[], Any], put: Callable[[Any], Any] | None = None
    ) -> None:
        """A value that is read and set through functions."""
        owner, key = self._owner(path)
        owner.getters[key] = get
        if put:
            owner.setters[key] = put

    def _owner(self, path: str) -> tuple["LuaObject", str | int]:
        *parents, key = (int(part) if part.isdigit() else part for part in path.split("."))
        owner = self
        for parent in parents:
            owner = owner.objects.get(parent) or owner.objects.setdefault(parent, LuaObject())
        return owner, key


class LuaSandbox:
    """Runs one script at a time. A function of `names` that is a generator makes it wait."""

    def __init__(self, names: LuaObject, clock: VirtualClock) -> None:
        self._clock = clock
        self._pending: Any = None
        self._lua = lua51.LuaRuntime(
            encoding="latin-1",
            register_eval=False,
            register_builtins=False,
            unpack_returned_tuples=True,
            attribute_filter=_no_attributes,
            max_memory=0,
        )
        source = Path(__file__).with_suffix(".lua").read_text(encoding="utf-8")
        helpers = names.objects, self._describe, _insert, _translate
        limits = MOST_INSTRUCTIONS, MOST_MEMORY >> 10
        self._start, self._advance, self._serve = self._lua.execute(source, *helpers, *limits)

    def run(self, source: str) -> Steps[None]:
        """Run `source`. A mistake in it, or a limit reached, raises RefusalError."""
        self._lua.set_max_memory(0)
        self._start(source)
        self._lua.set_max_memory(3 * MOST_MEMORY)
        state, problem = self._advance(True)
        while state in ("wait", "loop"):
            began, reply = self._clock.now(), tuple[Any, ...]()
            if state == "loop":
                yield _LOOP_TIME
            else:
                try:
                    reply = _reply((yield from self._pending))
                except _BAD_ARGUMENT:
                    reply = "error", "bad argument"
            state, problem = self._advance(self._clock.now() > began, *reply)
        if state == "raised":
            raise self._pending
        if state == "memory":
            raise RefusalError(-225)
        if state == "instructions":
            raise RefusalError(-286, "TSP Runtime error: the instruction limit was reached")
        if state != "done":
            raise script_error(problem, syntax=state == "syntax")

    def field(self, table: str, name: str, *arguments: Any) -> tuple[Any]:
        """For another node, even during a script: a global table's value, or its function's."""
        return (self._serve(table, name, *arguments),)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
        """No exception may pass into Lua, where a script could catch it."""
        try:
            result = function(*arguments)
            if isinstance(result, GeneratorType):
                self._pending = result
                return ("wait",)
            return _reply(result)
        except _BAD_ARGUMENT:
            return "error", "bad argument"
        except BaseException as error:
            self._pending = error
            return ("halt",)

    def _describe(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, LuaObject):
            return "object", value.luatype, value.getters, value.setters, value.objects, value.item
        if isinstance(value, dict):
            return "table", *chain(*(pair for pair in value.items() if pair[1] is not None))
        return "function", partial(self._call, value)


def script_error(problem: str, syntax: bool) -> RefusalError:
    """Lua's message as it goes in the error queue."""
    code, kind = (-285, "Syntax") if syntax else (-286, "Runtime")
    line, reason = re.findall(r"(?s)(?:line:(\d+): )?(.*)", problem)[0]
    return RefusalError(code, f"TSP {kind} error at line {line or 1}: {' '.join(reason.split())}")


def _reply(result: Any) -> tuple[Any, ...]:
    return "done", *(() if result is None else result if isinstance(result, tuple) else (result,))


def _insert(table: Any = None, key: Any = None, value: Any = None) -> Any:
    return {} if table is None else table.update({key: value})


def _translate(source: str) -> str:
    def replace(token: re.Match[str]) -> str:
        if token["table"]:
            return f"in __each({token['table']})"
        if token["nested"]:  # Lua 5.0 lets long strings nest.
            return f"{token['open']}[=====[{token['nested']}]=====]"
        if token["bits"]:
            return str(int(token["bits"], 2))
        return _TRANSLATIONS.get(token[0], token[0])

    return _TOKEN.sub(replace, source)


def _no_attributes(_owner: object, name: object, _is_setting: bool) -> object:
    raise AttributeError(name)
