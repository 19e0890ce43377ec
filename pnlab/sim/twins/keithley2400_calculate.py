"""The :CALCulate subsystems of a Keithley 2400: math expressions, the offset and limit tests."""

import ast
import math
import operator
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, RefusalError
from pnlab.sim.twins.scpi import ScpiTwin, StatusRegister
from pnlab.sim.twins.scpi_grammar import OneOf, Quoted, Verbatim
from pnlab.sim.twins.smu_scpi_commands import LONGEST_LIST

# Voltage, current, resistance, time and status; or, of a result, its value, time and status.
Row = tuple[float, ...]

_OPERANDS = OneOf("VOLTage", "CURRent", "RESistance", "TIME")
_COLUMNS = ("VOLT", "CURR", "RES", "TIME")
_RESULT_ELEMENTS = ("CALC", "TIME", "STAT")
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
# Test 1 is for compliance, and 4 belongs to the contact-check option.
_BAND_TESTS = (2, 3, *range(5, 13))
# Bits of the measurement register.
_FAILURE_EVENTS = {"LIM1:COMP": 1, "LIM2:LOW": 2, "LIM2:UPP": 4, "LIM3:LOW": 8, "LIM3:UPP": 16}
_PASS_EVENT = 32


class _Expression:
    """A formula of `size` successive readings, which it names as in `VOLT[1]`."""

    def __init__(self, text: str) -> None:
        self.text, self.size = text, 1
        if len(text) > _LONGEST_EXPRESSION:
            raise RefusalError(-223)
        try:
            self._formula = self._compile(
                ast.parse(text.upper().replace("^", "**"), mode="eval").body
            )
        except (SyntaxError, ValueError):
            raise RefusalError(816, "Entire expression not parsed") from None

    def __call__(self, rows: Sequence[Row]) -> float:
        try:
            value = self._formula(rows)
        except (ArithmeticError, ValueError, IndexError):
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
        column, self.size = _COLUMNS.index(_OPERANDS.parse(name)), max(self.size, index + 1)
        return lambda rows: value if abs(value := rows[index][column]) < OVERFLOW else math.nan


class Calculations:
    """`results` holds those of the last run, under "CALC1" and "CALC2"."""

    def __init__(self, twin: ScpiTwin, measurement: StatusRegister) -> None:
        self._twin, self._settings, self._measurement = twin, twin.settings, measurement
        # They outlast a reset.
        self._expressions = {name: _Expression(text) for name, text in _BUILT_IN.items()}
        self.results = {name: deque[Row](maxlen=LONGEST_LIST) for name in ("CALC1", "CALC2")}
        self._declare_math()
        self._declare_limits()
        for name, node in (("CALC1", ":CALCulate[1]"), ("CALC2", ":CALCulate2")):
            twin.on(f"{node}:DATA?", partial(self._data, name, 0))
            twin.on(f"{node}:DATA:LATest?", partial(self._data, name, -1))
        element = OneOf("CALCulate", "TIME", "STATus")
        twin.on(":FORMat:ELEMents:CALCulate", self._choose, element, rest=element)
        twin.on(":FORMat:ELEMents:CALCulate?", lambda: self._elements)

    def reset(self) -> None:
        self._choose("CALC")
        self._clear_tests()
        self._input: float | None = None
        self.start()

    def start(self) -> None:
        """A run begins."""
        self._pending: list[Row] = []
        for results in self.results.values():
            results.clear()
        if self._settings[":CALC2:CLIM:CLE:AUTO"]:
            self._clear_tests()

    def tests(self) -> list[int]:
        """The limit tests that are on."""
        return [n for n in (1, *_BAND_TESTS) if self._settings[f":CALC2:LIM{n}:STAT"]]

    def take(self, row: Row, limited: bool) -> dict[str, Row]:
        """The results that a reading completes. `limited` is whether it is in compliance."""
        settings, new = self._settings, dict[str, Row]()
        if settings[":CALC:STAT"]:
            self._pending.append(row)
            if len(self._pending) >= self._selected().size:
                new["CALC1"] = (self._selected()(self._pending), *row[3:])
                self._pending = []
        feed = settings[":CALC2:FEED"]
        if feed in _COLUMNS or new:
            value = self._input = row[_COLUMNS.index(feed)] if feed in _COLUMNS else new["CALC1"][0]
            if settings[":CALC2:NULL:STAT"] and abs(value) < OVERFLOW:
                value -= settings[":CALC2:NULL:OFFS"]
            if tests := self.tests():
                self._test(tests, value, limited)
            if tests or settings[":CALC2:NULL:STAT"]:
                new["CALC2"] = (value, *row[3:])
        for name, result in new.items():
            self.results[name].append(result)
        return new

    def formatted(self, results: Sequence[Row]) -> str:
        if not results:
            raise RefusalError(-230)
        columns = list(map(_RESULT_ELEMENTS.index, self._elements))
        return self._twin.data(result[column] for result in results for column in columns)

    def _data(self, name: str, first: int) -> str:
        return self.formatted(list(self.results[name])[first:])

    def _choose(self, *elements: str) -> None:
        self._elements = [name for name in _RESULT_ELEMENTS if name in elements]

    def _declare_math(self) -> None:
        def catalog() -> list[str]:
            return [f'"{name}"' for name in self._expressions]

        def delete_all() -> None:
            for name in self._expressions.keys() - _BUILT_IN.keys():
                self._delete(name)

        twin, node = self._twin, ":CALCulate[1]:MATH[:EXPRession]"
        twin.watch(":CALC:MATH:NAME", self._create)
        twin.bind(f"{node}[:DEFine]", Verbatim(), lambda: self._selected().text, self._define)
        twin.on(f"{node}:CATalog?", catalog)
        twin.on(f"{node}:DELete[:SELected]", self._delete, Quoted())
        twin.on(f"{node}:DELete:ALL", delete_all)

    def _selected(self) -> _Expression:
        """Source memory can name one that has since been deleted."""
        name = self._settings[":CALC:MATH:NAME"].upper()
        return self._expressions.get(name, self._expressions["POWER"])

    def _create(self, name: str) -> None:
        if name.upper() not in self._expressions:
            if len(self._expressions) == len(_BUILT_IN) + _USER_EXPRESSIONS:
                raise RefusalError(804, "Expression list full")
            self._expressions[name.upper()] = _Expression("(0/0)")

    def _define(self, text: str) -> None:
        if (name := self._settings[":CALC:MATH:NAME"].upper()) in _BUILT_IN:
            raise RefusalError(807, "Definition not allowed")
        self._expressions[name] = _Expression(text)

    def _delete(self, name: str) -> None:
        if name.upper() in _BUILT_IN:
            raise RefusalError(808, "Expression cannot be deleted")
        if self._expressions.pop(name.upper(), None) is None:
            raise RefusalError(806, "Expression not found")
        if self._settings[":CALC:MATH:NAME"].upper() == name.upper():
            self._settings[":CALC:MATH:NAME"] = "POWER"

    def _declare_limits(self) -> None:
        def acquire() -> None:
            if self._input is None or abs(self._input) >= OVERFLOW:
                raise RefusalError(-230)
            self._settings[":CALC2:NULL:OFFS"] = self._input

        def lines() -> Any:
            return self._settings[f":CALC2:{self._bin}:SOUR2" if self._bin else ":SOUR2:TTL"]

        twin = self._twin
        for number in (1, *_BAND_TESTS):
            node = f":CALCulate2:LIMit{'[1]' if number == 1 else number}"
            twin.on(f"{node}:FAIL?", partial(lambda n: n in self._failed, number))
        twin.on(":CALCulate2:NULL:ACQuire", acquire)
        twin.on(":CALCulate2:CLIMits:CLEar[:IMMediate]", self._clear_tests)
        twin.on(":SOURce2:CLEar[:IMMediate]", lambda: setattr(self, "_bin", ""))
        twin.on(":SOURce2:TTL[:LEVel]:ACTual?", lines)

    def _clear_tests(self) -> None:
        self._failed: dict[int, str] = {}
        # The node whose pattern is on the digital lines.
        self._bin = ""
        self.passed = True

    def _test(self, tests: list[int], value: float, limited: bool) -> None:
        """Grading bins by the first test that fails, and sorting by the first band that passes."""
        settings = self._settings
        failed = self._failed = {}
        for n in tests:
            if n == 1:
                if limited == (settings[":CALC2:LIM1:COMP:FAIL"] == "IN"):
                    failed[n] = "LIM1:COMP"
            elif value < settings[f":CALC2:LIM{n}:LOW"]:
                failed[n] = f"LIM{n}:LOW"
            elif value > settings[f":CALC2:LIM{n}:UPP"]:
                failed[n] = f"LIM{n}:UPP"
        bands = [n for n in tests if n != 1]
        if settings[":CALC2:CLIM:MODE"] == "SORT" and bands and 1 not in failed:
            outcome = next((f"LIM{n}:PASS" for n in bands if n not in failed), "CLIM:FAIL")
        else:
            outcome = next(iter(failed.values()), "CLIM:PASS")
        self.passed = outcome.endswith("PASS")
        # Within a run, the first failure stays on the lines.
        if not (self.results["CALC2"] and self._bin) or self._bin.endswith("PASS"):
            self._bin = outcome
        events = sum(_FAILURE_EVENTS.get(each, 0) for each in failed.values())
        self._measurement.event |= events + _PASS_EVENT * self.passed
