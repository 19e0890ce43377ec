"""Runs parsed Lua on the virtual clock. A script reaches nothing but the names that it is given."""

import math
import operator
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count, zip_longest
from typing import Any

from pnlab.sim.twins.base import outcome
from pnlab.sim.twins.lua_syntax import Node
from pnlab.sim.virtual_clock import Steps

Scope = ChainMap[str, Any]

# A pass of a loop takes time, so that one that polls the instrument sees it change.
_LOOP_TIME = 1e-4
_LONGEST_STRING = 1_000_000
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "^": math.pow}
_ORDER = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}


class LuaError(Exception):
    pass


class Table:
    def __init__(self, items: Iterable[tuple[Any, Any]] = ()) -> None:
        self.items = dict(items)

    def get(self, key: Any) -> Any:
        return self.items.get(key)

    def set(self, key: Any, value: Any) -> None:
        self.items[key] = value

    def sequence(self) -> list[Any]:
        return list(iter(map(self.get, count(1)).__next__, None))


class Namespace(Table):
    """A table of the instrument's, whose entries are read and set through functions."""

    def __init__(self) -> None:
        super().__init__()
        self.getters: dict[Any, Callable[[], Any]] = {}
        self.setters: dict[Any, Callable[[Any], None]] = {}

    def get(self, key: Any) -> Any:
        return self.getters[key]() if key in self.getters else super().get(key)

    def set(self, key: Any, value: Any) -> None:
        if key not in self.setters:
            raise LuaError(f"cannot set `{text_of(key)}' in a read-only table")
        self.setters[key](value)

    def define(self, path: str, value: Any) -> None:
        """A constant or a function at a dotted `path`, in which digits are an index."""
        owner, key = self._owner(path)
        owner.items[key] = value

    def attribute(
        self, path: str, get: Callable[[], Any], put: Callable[[Any], None] | None = None
    ) -> None:
        owner, key = self._owner(path)
        owner.getters[key] = get
        if put:
            owner.setters[key] = put

    def _owner(self, path: str) -> tuple["Namespace", Any]:
        *parents, key = (int(part) if part.isdigit() else part for part in path.split("."))
        owner = self
        for parent in parents:
            owner = owner.items.setdefault(parent, Namespace())
        return owner, key


def number(value: Any) -> float:
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        try:
            return float(value)
        except ValueError:
            pass
    raise LuaError(f"a number is expected, not {text_of(value)}")


def text_of(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "nil", True: "true", False: "false"}[value]
    if isinstance(value, int | float):
        return f"{value:.14g}"
    if isinstance(value, str):
        return value
    return "table: 0x0" if isinstance(value, Table) else "function: 0x0"


def library() -> dict[str, Any]:
    """The standard functions that measurement scripts need."""
    names = ("floor", "ceil", "sqrt", "exp", "log", "log10", "pow", "sin", "cos")
    maths = {name: getattr(math, name) for name in names}
    maths |= {"abs": abs, "min": min, "max": max, "mod": math.fmod, "pi": math.pi}
    tables = {
        "getn": lambda table: len(table.sequence()),
        "insert": lambda table, value: table.set(len(table.sequence()) + 1, value),
        "concat": lambda table, between="": between.join(map(text_of, table.sequence())),
    }
    return {
        "math": Table(maths.items()),
        "table": Table(tables.items()),
        "string": Table([("format", _format), ("len", len)]),
        "tostring": text_of,
        "tonumber": number,
        "ipairs": lambda table: enumerate(table.sequence(), 1),
        "pairs": lambda table: iter(list(table.items.items())),
    }


def _format(layout: str, *values: Any) -> str:
    if any(
        len(digits) > 2 for digits in "".join(c if c.isdigit() else " " for c in layout).split()
    ):
        raise LuaError("invalid format (width or precision too long)")
    return layout.replace("*", "") % values


def run(block: list[Node], scope: Scope) -> Steps[Node | None]:
    """Gives ("break",) or ("return", values) if the block was left that way."""
    scope = scope.new_child()
    for statement in block:
        if left := (yield from _statement(statement, scope)):
            return left
    return None


def _statement(node: Node, scope: Scope) -> Steps[Node | None]:
    match node:
        case ("assign", targets, expressions):
            values = yield from _values(expressions, scope)
            for target, value in zip_longest(targets, values[: len(targets)]):
                yield from _assign(target, value, scope)
        case ("local", names, expressions):
            values = yield from _values(expressions, scope)
            scope.update(zip_longest(names, values[: len(names)]))
        case ("if", condition, body, otherwise):
            chosen = body if _is_true((yield from _value(condition, scope))) else otherwise
            return (yield from run(chosen, scope))
        case ("while", condition, body):
            return (yield from _loop([], iter(tuple, None), body, scope, condition))
        case ("count" | "in" as kind, names, expressions, body):
            values = yield from _values(expressions, scope)
            passes = _counted(*map(number, values)) if kind == "count" else values[0]
            return (yield from _loop(names, passes, body, scope))
        case ("return", expressions):
            return ("return", (yield from _values(expressions, scope)))
        case _:
            return node
    return None


def _counted(first: float, last: float, step: float = 1.0) -> Iterator[tuple[float]]:
    while first <= last if step > 0 else first >= last:
        yield (first,)
        first += step


def _loop(
    names: list[str],
    passes: Iterable[Any],
    body: list[Node],
    scope: Scope,
    condition: Node = ("value", True),
) -> Steps[Node | None]:
    for values in passes:
        if not _is_true((yield from _value(condition, scope))):
            break
        yield _LOOP_TIME
        if left := (yield from run(body, scope.new_child(dict(zip(names, values, strict=False))))):
            return left if left[0] == "return" else None
    return None


def _assign(target: Node, value: Any, scope: Scope) -> Steps[None]:
    if target[0] == "name":
        next((names for names in scope.maps if target[1] in names), scope.maps[-1])[target[1]] = (
            value
        )
    else:
        table = yield from _table(target[1], scope)
        table.set((yield from _value(target[2], scope)), value)


def _values(expressions: list[Node], scope: Scope) -> Steps[list[Any]]:
    """A call that comes last gives all of its results, and any other its first."""
    values = []
    for node in expressions:
        if node is expressions[-1] and node[0] == "call":
            values += yield from _call(node, scope)
        else:
            values.append((yield from _value(node, scope)))
    return values


def _value(node: Node, scope: Scope) -> Steps[Any]:
    match node:
        case ("value", value):
            return value
        case ("name", name):
            return scope.get(name)
        case ("index", owner, key):
            return (yield from _table(owner, scope)).get((yield from _value(key, scope)))
        case ("call", *_):
            return next(iter((yield from _call(node, scope))), None)
        case ("first", inner):
            return (yield from _value(inner, scope))
        case ("not", inner):
            return not _is_true((yield from _value(inner, scope)))
        case ("function", names, body):
            return partial(_enter, names, body, scope)
        case ("table", items):
            table = Table()
            for key, item in items:
                table.set(key[1], (yield from _value(item, scope)))
            return table
    _, sign, first, second = node
    left = yield from _value(first, scope)
    if sign in ("and", "or"):
        return (yield from _value(second, scope)) if _is_true(left) == (sign == "and") else left
    return _operate(sign, left, (yield from _value(second, scope)))


def _operate(sign: str, left: Any, right: Any) -> Any:
    if sign == "..":
        if len(joined := text_of(left) + text_of(right)) > _LONGEST_STRING:
            raise LuaError("not enough memory")
        return joined
    if sign in ("==", "~=", "!="):
        same = left == right and isinstance(left, bool) == isinstance(right, bool)
        return same == (sign == "==")
    if sign in _ORDER:
        return _ORDER[sign](left, right)
    left, right = number(left), number(right)
    if sign == "/":
        return left / right if right else left * math.inf
    return _ARITHMETIC[sign](left, right)


def _table(node: Node, scope: Scope) -> Steps[Table]:
    value = yield from _value(node, scope)
    if not isinstance(value, Table):
        raise LuaError(f"attempt to index `{_name_of(node)}' (a {text_of(value)} value)")
    return value


def _call(node: Node, scope: Scope) -> Steps[list[Any]]:
    function = yield from _value(node[1], scope)
    if not callable(function):
        raise LuaError(f"attempt to call `{_name_of(node[1])}' (a {text_of(function)} value)")
    result = yield from outcome(function(*(yield from _values(node[2], scope))))
    if result is None:
        return []
    return list(result) if isinstance(result, tuple) else [result]


def _enter(
    names: list[str], body: list[Node], scope: Scope, *values: Any
) -> Steps[tuple[Any, ...]]:
    left = yield from run(body, scope.new_child(dict(zip_longest(names, values[: len(names)]))))
    return tuple(left[1]) if left and left[0] == "return" else ()


def _name_of(node: Node) -> str:
    return (
        str(node[2][1] if node[0] == "index" else node[1]) if node[0] in ("name", "index") else "?"
    )


def _is_true(value: Any) -> bool:
    return value is not None and value is not False
