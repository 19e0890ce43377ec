"""The math expressions of a Keithley 2400 and a Keysight B2900, such as `(VOLT*CURR)`."""

import ast
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, RefusalError, Row
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import OneOf, Quoted, Verbatim

_OPERANDS = OneOf("VOLTage[1]", "CURRent[1]", "RESistance[1]", "TIME[1]", "SOURce[1]")
_BUILT_IN = {
    "POWER": "(VOLT*CURR)",
    "OFFCOMPOHM": "((VOLT[1]-VOLT[0])/(CURR[1]-CURR[0]))",
    "VOLTCOEF": "(100*(RES[1]-RES[0])/(RES[1]*(VOLT[1]-VOLT[0])))",
    "VARALPHA": "(LOG(CURR[1]/CURR[0])/LOG(VOLT[1]/VOLT[0]))",
}
_USER_EXPRESSIONS, _LONGEST_EXPRESSION = 5, 256
_OPERATIONS: dict[Any, Callable[..., float]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.Pow: math.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
    "LOG": lambda x: math.log10(abs(x)), "LN": lambda x: math.log(abs(x)),
    "SIN": math.sin, "COS": math.cos, "TAN": math.tan, "EXP": math.exp,
}  # fmt: skip


class _Expression:
    """A formula of `size` successive readings, which it names as in `VOLT[1]`."""

    def __init__(self, text: str) -> None:
        self.text, self.size = text, 1
        if len(text) > _LONGEST_EXPRESSION:
            raise RefusalError(-223)
        try:
            tree = ast.parse(text.upper().replace("^", "**"), mode="eval")
            self._formula = self._compile(tree.body)
        except (SyntaxError, ValueError):
            raise RefusalError(816, "Entire expression not parsed") from None

    def __call__(self, rows: Sequence[Row]) -> float:
        try:
            value = self._formula(rows)
        except (ArithmeticError, ValueError, KeyError):
            return NOT_A_NUMBER
        return value if abs(value) < OVERFLOW else NOT_A_NUMBER

    def _compile(self, node: ast.expr) -> Callable[[Sequence[Row]], float]:
        key: object
        match node:
            case ast.Constant(value=int() | float() as number):
                return lambda _: float(number)
            case ast.Name(id=name):
                return self._operand(name, 0)
            case ast.Subscript(value=ast.Name(id=name), slice=ast.Constant(value=int() as index)):
                return self._operand(name, index)
            case ast.BinOp(op=sign, left=left, right=right):
                key, operands = type(sign), [left, right]
            case ast.UnaryOp(op=unary, operand=operand):
                key, operands = type(unary), [operand]
            case ast.Call(func=ast.Name(id=name), args=[operand]):
                key, operands = name, [operand]
            case _:
                key = None
        if key not in _OPERATIONS:
            raise SyntaxError
        parts = [self._compile(each) for each in operands]
        return lambda rows: _OPERATIONS[key](*(part(rows) for part in parts))

    def _operand(self, name: str, index: int) -> Callable[[Sequence[Row]], float]:
        element, self.size = _OPERANDS.parse(name), max(self.size, index + 1)
        return lambda rows: value if abs(value := rows[index][element]) < OVERFLOW else math.nan


class MathCatalog:
    """The expressions under :CALCulate`suffix`:MATH, which the header `switch` turns on."""

    def __init__(self, twin: ScpiTwin, suffix: str, switch: str) -> None:
        self._switch = switch
        self._expressions = {name: _Expression(text) for name, text in _BUILT_IN.items()}
        self._settings, self._header = twin.settings, f":CALC{suffix.strip('[]')}:MATH:NAME"
        node = f":CALCulate{suffix}:MATH[:EXPRession]"
        twin.watch(self._header, self._create)
        twin.bind(f"{node}[:DEFine]", Verbatim(), lambda: self._selected.text, self._define)
        twin.on(f"{node}:CATalog?", lambda: [f'"{name}"' for name in self._expressions])
        twin.on(f"{node}:DELete[:SELected]", self._delete, Quoted())
        twin.on(f"{node}:DELete:ALL", self._delete_all)

    def result(self, readings: Sequence[Row]) -> float | None:
        """That which the last of a run's `readings` completes, if math is on."""
        if not self._settings[self._switch] or len(readings) % self._selected.size:
            return None
        return self._selected(readings[-self._selected.size :])

    @property
    def _selected(self) -> _Expression:
        """Source memory can name one that has since been deleted."""
        return self._expressions.get(self._name, self._expressions["POWER"])

    @property
    def _name(self) -> str:
        return str(self._settings[self._header]).upper()

    def _delete_all(self) -> None:
        for name in self._expressions.keys() - _BUILT_IN.keys():
            self._delete(name)

    def _create(self, name: str) -> None:
        if name.upper() not in self._expressions:
            if len(self._expressions) == len(_BUILT_IN) + _USER_EXPRESSIONS:
                raise RefusalError(804, "Expression list full")
            self._expressions[name.upper()] = _Expression("(0/0)")

    def _define(self, text: str) -> None:
        if self._name in _BUILT_IN:
            raise RefusalError(807, "Definition not allowed")
        self._expressions[self._name] = _Expression(text)

    def _delete(self, name: str) -> None:
        if name.upper() in _BUILT_IN:
            raise RefusalError(808, "Expression cannot be deleted")
        if self._expressions.pop(name.upper(), None) is None:
            raise RefusalError(806, "Expression not found")
        if self._name == name.upper():
            self._settings[self._header] = "POWER"
