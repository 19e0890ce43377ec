"""Keithley's TSP language: Lua with settings, scripts, printing and trigger events."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, RefusalError, Respond, Twin
from pnlab.sim.twins.command_table import rows
from pnlab.sim.twins.lua_sandbox import LuaObject, LuaSandbox
from pnlab.sim.twins.scpi import packed
from pnlab.sim.virtual_clock import ClockTask, Steps

_ASCII, _DOUBLE = 1, 3
_TIMERS = 8
_WORDS = {"true": True, "false": False, "nil": None}
# A script object runs as `name()` or as `name.run()`.
_SCRIPT = (
    "local run = function() {body}\nend "
    "{name} = setmetatable({{run = run}}, {{__call = run}}) if {runs} then run() end"
)


def within(value: Any, low: float, high: float) -> float:
    """`value` as a number. Outside `low` to `high` it is refused."""
    if isinstance(value, bool):
        raise TypeError(value)
    if (number := float(value)) < low:
        raise RefusalError(1102, "Parameter too small")
    if not number <= high:
        raise RefusalError(1101, "Parameter too big")
    return number


def _literal(text: str) -> Any:
    return text[1:-1] if text.startswith('"') else _WORDS[text] if text in _WORDS else float(text)


class TspShell:
    """A twin's TSP interpreter. The twin adds its own names to `names` before the first message."""

    def __init__(self, twin: Twin, table: str) -> None:
        self.names = LuaObject()
        self.settings: dict[str, Any] = {}
        self._twin, self._clock = twin, twin.rig.clock
        self._defaults: dict[str, Any] = {}
        self._respond: Respond = lambda _: None
        self._script: list[str] = []
        self._events: dict[str, int] = {}
        self._listeners: dict[str, Callable[[], None]] = {}
        self._timers: dict[str, ClockTask] = {}
        self._epoch = 0.0
        self.load(table)
        self._declare_basics()
        self._declare_triggers()

    def load(self, table: str, **variables: str) -> None:
        """Declare the rows of sims/commands/`table`.txt, with `variables` for its $names."""
        for path, span, default in rows(table, self._twin.definition, **variables):
            value = _literal(default or "nil")
            if path.endswith("()"):
                self.names.define(path[:-2], partial(lambda result, *_: result, value))
            elif not span:
                self.names.define(path, value)
            else:
                self.settings[path] = self._defaults[path] = value
                self.attribute(path, partial(self.settings.get, path), self._setter(path, span))

    def attribute(self, path: str, get: Callable[[], Any], put: Callable[[Any], Any]) -> None:
        """A value that is refused goes in the error queue, and the script goes on."""

        def guarded(value: Any) -> None:
            try:
                put(value)
            except RefusalError as error:
                self._twin.refuse(error)

        self.names.attribute(path, get, guarded)

    def restore(self, prefix: str = "") -> None:
        """Reset the settings and timers whose names start with `prefix`."""
        self.settings |= {k: value for k, value in self._defaults.items() if k.startswith(prefix)}
        for name, timer in self._timers.items():
            if name.startswith(prefix):
                timer.cancel()

    def event(self, path: str) -> None:
        """Declare a trigger event."""
        self._events[path] = len(self._events) + 1
        self.names.define(path, self._events[path])

    def listen(self, stimulus: str, react: Callable[[], None]) -> None:
        """Call `react` at whichever event the setting `stimulus` names."""
        self._listeners[stimulus] = react

    def fire(self, event: str) -> None:
        for stimulus, react in self._listeners.items():
            if self.settings[stimulus] == self._events[event]:
                react()

    @property
    def loading(self) -> bool:
        return bool(self._script)

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        """Run a line, or add it to the script that is being loaded."""
        self._respond = respond
        if self._script or message.split()[:1] in (["loadscript"], ["loadandrunscript"]):
            if message.strip() != "endscript":
                self._script.append(message)
                return
            (command, *name), body = self._script[0].split(), "\n".join(self._script[1:])
            runs, self._script = str(command == "loadandrunscript").lower(), []
            message = _SCRIPT.format(name=name[0] if name else "anonymous", body=body, runs=runs)
        try:
            yield from self._lua.run(message)
        except RefusalError as error:
            self._twin.refuse(error)

    @cached_property
    def _lua(self) -> LuaSandbox:
        return LuaSandbox(self.names, self._clock)

    def _setter(self, path: str, span: str) -> Callable[[Any], None]:
        def put(value: Any) -> None:
            bounds = map(float, span.split(".."))
            self.settings[path] = value if span == "any" else within(value, *bounds)

        return put

    def _declare_basics(self) -> None:
        twin, clock = self._twin, self._clock
        entries = {
            "print": lambda *values: self._respond("\t".join(map(self._text, values))),
            "printnumber": self._print_numbers,
            "printbuffer": self._print_buffers,
            "reset": lambda *_: twin.reset(),
            "waitcomplete": lambda *_: twin.finish(),
            "opc": twin.flag_finish,
            "delay": self._delay,
            "timer.reset": lambda: setattr(self, "_epoch", clock.now()),
            "timer.measure.t": lambda: clock.now() - self._epoch,
        }
        for path, value in entries.items():
            self.names.define(path, value)
        self.names.attribute("status.condition", twin.status_byte)

    def _declare_triggers(self) -> None:
        self.event("trigger.EVENT_ID")
        for timer in (f"trigger.timer.{number + 1}." for number in range(_TIMERS)):
            self.event(f"{timer}EVENT_ID")
            self.names.define(f"{timer}reset", partial(self.restore, timer))
            self.listen(f"{timer}stimulus", partial(self._start_timer, timer))

    def _start_timer(self, timer: str) -> None:
        def ticks() -> Steps[None]:
            yield 0.0
            if self.settings[f"{timer}passthrough"]:
                self.fire(f"{timer}EVENT_ID")
            left = self.settings[f"{timer}count"] or math.inf
            while (left := left - 1) >= 0:
                yield self.settings[f"{timer}delay"]
                self.fire(f"{timer}EVENT_ID")

        if timer not in self._timers or not self._timers[timer].running:
            self._timers[timer] = self._clock.start(ticks())

    def _delay(self, seconds: Any) -> Steps[None]:
        yield within(seconds, 0, 1e5)

    def _text(self, value: Any) -> str:
        if value is None or isinstance(value, bool):
            return "nil" if value is None else str(value).lower()
        if isinstance(value, int | float):
            return f"{value:.{int(self.settings['format.asciiprecision']) - 1}e}"
        if isinstance(value, str):
            return value
        return f"{'table' if isinstance(value, dict | LuaObject) else 'function'}: {id(value):x}"

    def _print_buffers(self, first: float, last: float, *tables: Any) -> Steps[None]:
        """Readings that a sweep has yet to take are waited for."""
        if not tables:
            raise RefusalError(1400, "Expected at least 3 parameters")
        columns = [table.get if isinstance(table, dict) else table.item for table in tables]
        if any(column(last) is None for column in columns):
            yield from self._twin.finish()
        values = []
        for index in range(max(int(first), 1), int(min(last, 1e9)) + 1):
            if None in (row := [column(index) for column in columns]):
                break
            values += row
        self._print_numbers(*values or [NOT_A_NUMBER])

    def _print_numbers(self, *values: Any) -> None:
        if (form := self.settings["format.data"]) == _ASCII:
            self._respond(", ".join(map(self._text, values)))
        else:
            swapped = bool(self.settings["format.byteorder"])
            self._respond("#0" + packed(map(float, values), form == _DOUBLE, swapped))
