"""An instrument that speaks TSP: Lua, scripts, printing, the error queue and trigger events."""

import math
from collections import ChainMap
from collections.abc import Callable
from functools import partial
from typing import Any

from pnlab.sim.twins import lua_sandbox
from pnlab.sim.twins.base import (
    NOT_A_NUMBER,
    Definition,
    RefusalError,
    Rig,
    Say,
    Twin,
    outcome,
    packed,
)
from pnlab.sim.twins.lua_sandbox import LuaError, Namespace, Table, number
from pnlab.sim.twins.lua_syntax import LuaSyntaxError, parse
from pnlab.sim.twins.smu_channel import LINE_FREQUENCY
from pnlab.sim.virtual_clock import Steps, Task

_ASCII, _DOUBLE = 1, 3
_CONSTANTS = {
    "format": {"ASCII": 1, "SREAL": 2, "REAL32": 2, "REAL": 3, "REAL64": 3, "DREAL": 3}
    | {"NORMAL": 0, "NETWORK": 0, "BIGENDIAN": 0, "SWAPPED": 1, "LITTLEENDIAN": 1},
    "display": {"SMUA": 0, "SMUB": 1, "SMUA_SMUB": 2, "USER": 3}
    | {"MEASURE_DCAMPS": 0, "MEASURE_DCVOLTS": 1, "MEASURE_OHMS": 2, "MEASURE_WATTS": 3},
    "beeper": {"OFF": 0, "ON": 1},
}
_IGNORED = (
    "display.clear",
    "display.settext",
    "display.setcursor",
    "display.sendkey",
    "beeper.beep",
)
_TIMERS = 8
_RECOVERABLE = 20
# What a script's own mistakes raise, in the interpreter or in a function that it calls.
_SCRIPT_ERRORS = (
    LuaError, TypeError, ValueError, AttributeError, LookupError, ArithmeticError, RecursionError,
)  # fmt: skip


def within(value: Any, low: float, high: float) -> float:
    value = number(value)
    if not low <= value <= high:
        small = value < low
        raise RefusalError(
            *((1102, "Parameter too small") if small else (1101, "Parameter too big"))
        )
    return float(value)


class TspTwin(Twin):
    """A subclass adds its own names to `names`, and then resets."""

    def __init__(self, definition: Definition, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.names = Namespace()
        self.names.items.update(lua_sandbox.library())
        self.settings: dict[str, float] = {}
        self._defaults: dict[str, float] = {}
        self._say: Say = lambda _: None
        self._script: list[str] | None = None
        self._events: list[str] = []
        self._listeners: dict[str, Callable[[], None]] = {}
        self._timers: dict[str, Task] = {}
        self._epoch = 0.0
        self._declare_basics()
        self._declare_triggers()

    def reset(self) -> None:
        for timer in self._timers.values():
            timer.cancel()
        self.restore("")

    def restore(self, prefix: str) -> None:
        self.settings |= {k: value for k, value in self._defaults.items() if k.startswith(prefix)}

    def setting(self, path: str, default: float, low: float = 0, high: float = math.inf) -> None:
        self.settings[path] = self._defaults[path] = default
        put = partial(self.settings.__setitem__, path)
        self.attribute(
            path, lambda: self.settings[path], lambda value: put(within(value, low, high))
        )

    def attribute(self, path: str, get: Callable[[], Any], put: Callable[[Any], None]) -> None:
        """A value that is refused goes in the error queue, and the script goes on."""

        def guarded(value: Any) -> None:
            try:
                put(value)
            except RefusalError as error:
                self.refuse(error)

        self.names.attribute(path, get, guarded)

    def event(self, path: str) -> None:
        self._events.append(path)
        self.names.define(path, len(self._events))

    def listen(self, stimulus: str, respond: Callable[[], None]) -> None:
        """Call `respond` at whichever event the setting `stimulus` names."""
        self.setting(stimulus, 0)
        self._listeners[stimulus] = respond

    def fire(self, event: str) -> None:
        identity = self._events.index(event) + 1
        for stimulus, respond in self._listeners.items():
            if self.settings[stimulus] == identity:
                respond()

    def receive(self, message: str, say: Say) -> None:
        # These two are taken even while a script runs.
        if message.strip() == "abort":
            self.clear()
        elif message.strip().upper() == "*TRG":
            self.fire("trigger.EVENT_ID")
        else:
            super().receive(message, say)

    def execute(self, message: str, say: Say) -> Steps[None]:
        self._say = say
        words = message.split() or [""]
        try:
            if self._script is not None:
                yield from self._load(message, self._script)
            elif words[0] in ("loadscript", "loadandrunscript"):
                self._script = [message]
            elif message.lstrip().startswith("*"):
                yield from self._common(message)
            else:
                yield from lua_sandbox.run(parse(message), ChainMap(self.names.items))
        except RefusalError as error:
            self.refuse(error)
        except LuaSyntaxError as error:
            self.refuse(RefusalError(-285, f"TSP Syntax error at line 1: {error}"))
        except _SCRIPT_ERRORS as error:
            reason = error if isinstance(error, LuaError) else "bad argument"
            self.refuse(RefusalError(-286, f"TSP Runtime error at line 1: {reason}"))

    def _load(self, line: str, script: list[str]) -> Steps[None]:
        if line.strip() != "endscript":
            script.append(line)
            return
        self._script = None
        command, *name = script[0].split()
        runnable = _Script(
            partial(lua_sandbox.run, parse("\n".join(script[1:])), ChainMap(self.names.items))
        )
        self.names.define(name[0] if name else "script.anonymous", runnable)
        if command == "loadandrunscript":
            yield from runnable()

    def _common(self, message: str) -> Steps[None]:
        actions: dict[str, Callable[..., Any]] = {
            "*IDN?": lambda: self.definition.dialogues["*IDN?"],
            "*RST": self.reset,
            "*CLS": self.clear_status,
            "*WAI": self.finish,
            "*OPC": self.flag_finish,
            "*OPC?": self.confirm_finish,
            "*TST?": lambda: 0,
            "*ESR?": self.take_events,
            "*STB?": self.status_byte,
            "*ESE": lambda mask: setattr(self, "event_mask", int(mask)),
            "*SRE": lambda mask: setattr(self, "service_mask", int(mask)),
        }
        for header, *values in filter(None, map(str.split, message.upper().split(";"))):
            if header not in actions:
                raise RefusalError(-110, "Command header error")
            if (reply := (yield from outcome(actions[header](*values)))) is not None:
                self._say(str(reply))

    def _declare_basics(self) -> None:
        names, clock = self.names, self.rig.clock
        _, model, serial, revision = self.definition.dialogues["*IDN?"].split(", ")
        entries = {
            "print": lambda *values: self._say("\t".join(map(self._text, values))),
            "printnumber": lambda *values: self._print_numbers(list(values)),
            "printbuffer": self._print_buffers,
            "reset": self.reset,
            "waitcomplete": lambda *_: self.finish(),
            "opc": self.flag_finish,
            "delay": self._delay,
            "errorqueue.next": self._next_error,
            "errorqueue.clear": self.errors.clear,
            "status.reset": self.clear_status,
            "timer.reset": lambda: setattr(self, "_epoch", clock.now()),
            "timer.measure.t": lambda: clock.now() - self._epoch,
            "localnode.model": model.removeprefix("Model "),
            "localnode.serialno": serial,
            "localnode.revision": revision,
            **dict.fromkeys(_IGNORED, lambda *_: None),
        }
        for table, constants in _CONSTANTS.items():
            entries |= {f"{table}.{name}": value for name, value in constants.items()}
        for path, value in entries.items():
            names.define(path, value)
        names.attribute("errorqueue.count", lambda: len(self.errors))
        names.attribute("status.condition", self.status_byte)
        self.setting("format.data", _ASCII, _ASCII, _DOUBLE)
        self.setting("format.byteorder", 1, 0, 1)
        self.setting("format.asciiprecision", 6, 1, 16)
        self.setting("localnode.linefreq", LINE_FREQUENCY, 50, 60)
        for path in (
            "localnode.prompts",
            "localnode.showerrors",
            "beeper.enable",
            "display.screen",
        ):
            self.setting(path, 0, 0, 3)

    def _declare_triggers(self) -> None:
        self.event("trigger.EVENT_ID")
        self.names.define("trigger.clear", lambda: None)
        for index in range(1, _TIMERS + 1):
            timer = f"trigger.timer.{index}"
            self.event(f"{timer}.EVENT_ID")
            self.setting(f"{timer}.delay", 1e-5, 5e-7, 1e5)
            self.setting(f"{timer}.count", 1)
            self.setting(f"{timer}.passthrough", False)
            path = f"{timer}.passthrough"
            self.attribute(
                path, partial(self.settings.get, path), partial(self.settings.__setitem__, path)
            )
            self.names.define(f"{timer}.reset", partial(self.restore, f"{timer}."))
            self.names.define(f"{timer}.clear", lambda: None)
            self.listen(f"{timer}.stimulus", partial(self._start_timer, timer))

    def _start_timer(self, timer: str) -> None:
        def ticks() -> Steps[None]:
            yield 0.0
            if self.settings[f"{timer}.passthrough"]:
                self.fire(f"{timer}.EVENT_ID")
            left = self.settings[f"{timer}.count"] or math.inf
            while (left := left - 1) >= 0:
                yield self.settings[f"{timer}.delay"]
                self.fire(f"{timer}.EVENT_ID")

        if timer not in self._timers or not self._timers[timer].running:
            self._timers[timer] = self.rig.clock.start(ticks())

    def _delay(self, seconds: Any) -> Steps[None]:
        yield within(seconds, 0, 1e5)

    def _next_error(self) -> tuple[int, str, int, int]:
        if not self.errors:
            return 0, "Queue Is Empty", 0, 1
        error = self.errors.popleft()
        return error.code, error.text, _RECOVERABLE, 1

    def _text(self, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return lua_sandbox.text_of(value)
        return f"{value:.{int(self.settings['format.asciiprecision']) - 1}e}"

    def _print_buffers(self, first: float, last: float, *tables: Table) -> Steps[None]:
        """Readings that a sweep has yet to take are waited for."""
        if not tables:
            raise RefusalError(1400, "Expected at least 3 parameters")
        if any(table.get(last) is None for table in tables):
            yield from self.finish()
        values = []
        for index in range(max(int(first), 1), int(last) + 1):
            if None in (row := [table.get(index) for table in tables]):
                break
            values += row
        self._print_numbers(values or [NOT_A_NUMBER])

    def _print_numbers(self, values: list[Any]) -> None:
        form = self.settings["format.data"]
        if form == _ASCII:
            self._say(", ".join(map(self._text, values)))
        else:
            swapped = bool(self.settings["format.byteorder"])
            self._say("#0" + packed(map(number, values), form == _DOUBLE, swapped))


class _Script(Table):
    """Runs as `name()` or as `name.run()`."""

    def __init__(self, start: Callable[[], Steps[Any]]) -> None:
        super().__init__([("run", self)])
        self._start = start

    def __call__(self) -> Steps[None]:
        yield from self._start()
