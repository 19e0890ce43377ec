"""Keithley's TSP language: Lua with settings, scripts and printing."""

import calendar
import json
import re
import statistics
import time
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from pnlab.sim.twins.base import NOT_A_NUMBER, RefusalError, Respond, Rig, TwinModel
from pnlab.sim.twins.lua_sandbox import LuaObject, LuaSandbox, script_error
from pnlab.sim.twins.scpi import ScpiTwin, packed
from pnlab.sim.twins.settings_loader import CommandRow, rows
from pnlab.sim.twins.trigger_events import TriggerEvents
from pnlab.sim.twins.tsp_link import TspLink
from pnlab.sim.virtual_clock import Steps

_ASCII, _DOUBLE = 1, 3
_LOAD = re.compile(r"\s*load(andrun)?script(?:\s+(\w+))?\s*")
_BRACKET, _IMAGE = "=" * 9, "loadimage "
# No reset reaches these settings.
_KEPT = re.compile(r"localnode|gpib|serial|lan.config|tsplink.(node|group|master|state)")
# What SCPI adds to the name of a function.
_SUFFIX = re.compile(r":DC|(?<!DIG):VOLT")
_CALENDAR = ("year", "month", "day", "hour", "min", "sec")


class _ScriptExit(Exception):
    """exit()"""


def within(value: Any, low: float, high: float) -> float:
    """`value` as a number. Outside `low` to `high` it is refused."""
    if isinstance(value, bool):
        raise TypeError(value)
    if (number := float(value)) < low:
        raise RefusalError(1102, "Parameter too small")
    if not number <= high:
        raise RefusalError(1101, "Parameter too big")
    return number


def sequence(table: dict[int, Any]) -> list[float]:
    """The numbers of a Lua array. Lua 5.0 programs may keep its length in it, as `n`."""
    return [float(table[index + 1]) for index in range(len(table.keys() - {"n", 0}))]


def buffer_statistics(timed: Sequence[tuple[float, float]]) -> dict[str, Any]:
    """The table that `buffer.getstats` gives for readings, each with its time."""
    if not (readings := [reading for reading, _ in timed]):
        return {"n": 0}
    least, most = ({"reading": r, "timestamp": t} for r, t in (min(timed), max(timed)))
    mean, spread = statistics.fmean(readings), statistics.stdev(readings) if timed[1:] else None
    return {"n": len(readings), "mean": mean, "stddev": spread, "min": least, "max": most}


def _seconds(date: dict[str, int]) -> int:
    return calendar.timegm(tuple(int({"hour": 12, **date}.get(name, 0)) for name in _CALENDAR))


def _date(form: str, seconds: float) -> str | dict[str, int]:
    """The instrument's calendar starts in 1970, when the bench does."""
    moment = time.gmtime(within(seconds, 0, 2**32))
    if (form := form.removeprefix("!")[:200]) == "*t":
        return dict(zip(_CALENDAR, moment, strict=False))
    return time.strftime(form, moment)


class TspTwin(ScpiTwin):
    """While `language` is "TSP", it runs each line but those of common commands, such as *RST."""

    language = "TSP"
    tsp: "TspShell"
    # The event that *TRG is.
    bus_trigger: Hashable = "COMM"

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.triggers = TriggerEvents(rig.clock)
        self.declare_error_queue()

    def receive(self, message: str, respond: Respond) -> None:
        """Two commands are taken even while a script runs."""
        if self.language == "TSP" and message.strip() == "abort":
            self.tsp.loading = []
            self.clear()
        elif self.language == "TSP" and message.strip().upper() == "*TRG":
            self.triggers.fire(self.bus_trigger)
        else:
            super().receive(message, respond)

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        if self.language == "TSP" and (self.tsp.loading or not message.lstrip().startswith("*")):
            return self.tsp.execute(message, respond)
        return super().execute(message, respond)


class TspShell:
    """A twin's TSP interpreter. The twin adds its own names to `names` before the first message.

    `libraries` are the Lua files beside this module that add the functions written in Lua.
    `loading` holds the lines so far of a script that is being loaded, and `words` what each named
    constant stands for in SCPI.
    """

    def __init__(self, twin: TspTwin, *libraries: str) -> None:
        self.names, self.settings, self.loading = LuaObject(), dict[str, Any](), list[str]()
        self.respond: Respond = lambda _: None
        self._twin, self._clock, self._libraries = twin, twin.rig.clock, libraries
        self._defaults: dict[str, Any] = {}
        self.words, self._headers = dict[str, str](), dict[str, tuple[str, str]]()
        self._declare_basics()
        self.load("tsp")
        self.link = TspLink(twin, self)

    def load(self, table: str, **variables: str) -> None:
        """Declare the rows of sims/commands/`table`.txt, with `variables` for its $names."""
        for row in rows(table, self._twin.definition, **variables):
            self.declare(row)

    def declare(self, row: CommandRow) -> None:
        def put(new: Any) -> None:
            bounds = map(float, span.split(".."))
            self.settings[path] = new if span == "any" else within(new, *bounds)

        path, span, default = row
        if span.startswith((":", "*")):
            self._declare_as_scpi(path, span, default or "")
            return
        is_bit = default == "2^<n>"
        value = 2 ** int(re.findall(r"\d+", path)[-1]) if is_bit else json.loads(default or "null")
        if path.endswith("()"):
            self.names.define(path[:-2], lambda *_: () if value is None else value)
        elif not span:
            self.names.define(path, value)
        else:
            self.keep(path, value)
            self.attribute(path, partial(self.settings.get, path), put)

    def _declare_as_scpi(self, path: str, header: str, family: str) -> None:
        # The path's indices fill each <n> in turn.
        for index in re.findall(r"\.(\d+)", path):
            header = header.replace("<n>", index, 1)
        if path.endswith("()"):
            self.names.define(path[:-2], partial(self.call, header))
        else:
            self._headers[path] = header, family
            self.attribute(path, partial(self.get, path), partial(self.put, path))

    def call(self, header: str, *values: Any) -> Any:
        """Carry out a SCPI command with values from Lua. An empty reply is nil."""
        given = (value for value in values if value is not None)
        texts = (
            self.words.get(v, f'"{v}"') if isinstance(v, str) else repr(v + 0.0) for v in given
        )
        return (None,) if (reply := self._twin.call(header, *texts)) == "" else reply

    def get(self, path: str) -> Any:
        """An attribute that is a SCPI setting, as the constant of its family if it has one."""
        header, family = self._headers[path]
        value = self.call(f"{header}?")
        word = ("OFF", "ON")[value] if isinstance(value, bool) else _SUFFIX.sub("", str(value))
        names = (name for name in self.words if name.startswith(family)) if family else ()
        return next((name for name in names if self.words[name] == word.strip('"')), value)

    def put(self, path: str, value: Any) -> None:
        self.call(self._headers[path][0], value)

    def keep(self, path: str, default: Any) -> None:
        """An entry of `settings`, which a reset restores."""
        self.settings[path] = default
        if not _KEPT.match(path):
            self._defaults[path] = default

    def attribute(self, path: str, get: Callable[[], Any], put: Callable[[Any], Any]) -> None:
        """A value that is refused goes in the error queue, and the script goes on."""

        def guarded(value: Any) -> None:
            try:
                put(value)
            except RefusalError as error:
                self._twin.refuse(error)

        self.names.attribute(path, get, guarded)

    def declare_detector(self, path: str, event: Hashable) -> None:
        """`path.wait(timeout)` and `path.clear()`."""
        events, define = self._twin.triggers, self.names.define
        define(f"{path}.wait", lambda seconds: events.wait([event], within(seconds, 0, 1e30)))
        define(f"{path}.clear", lambda: events.detected.discard(event))
        self.names.attribute(f"{path}.overrun", lambda: False)

    def restore(self, prefix: str = "") -> None:
        """Reset the settings whose names start with `prefix`."""
        self.settings |= {p: v for p, v in self._defaults.items() if p.startswith(prefix)}

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        """Run a line, or add it to the script that is being loaded."""
        self.respond = respond
        if self.loading and message.strip() in ("endscript", "endimage"):
            message = self._loaded(message.strip())
        elif self.loading or _LOAD.fullmatch(message) or message.startswith(_IMAGE):
            self.loading.append(message)
        if not self.loading:
            try:
                with suppress(_ScriptExit):
                    yield from self.lua.run(message)
            except RefusalError as error:
                self._twin.refuse(error)
        while self.settings.get("localnode.showerrors") and self._twin.errors:
            respond("{}, {}".format(*self._next_error()))
        if self.settings["localnode.prompts"] == 1:
            respond(">>>>" if self.loading else "TSP?" if self._twin.errors else "TSP>")

    def number_text(self, value: float) -> str:
        return f"{value:.{int(self.settings['format.asciiprecision']) - 1}e}"

    @cached_property
    def lua(self) -> LuaSandbox:
        sandbox = LuaSandbox(self.names, self._clock)
        for name in ("tsp_library", *self._libraries):
            for _ in sandbox.run(Path(__file__).with_name(f"{name}.lua").read_text("utf-8")):
                pass
        return sandbox

    def _loaded(self, ending: str) -> str:
        """The line that makes the script that has ended. An app's image is dropped."""
        if ending == "endimage":
            self.loading = [*takewhile(lambda line: not line.startswith(_IMAGE), self.loading)]
            return ""
        (first, *lines), self.loading = self.loading, []
        runs, name = (_LOAD.findall(first) or [("", "")])[0]
        source, target = "\n".join(lines), name or "script.anonymous"
        made = f'{target} = script.new([{_BRACKET}[\n{source}]{_BRACKET}], "{name}")'
        return f"{made} {target}()" if runs else made

    def _declare_basics(self) -> None:
        def throw(error: Exception) -> None:
            raise error

        twin, clock = self._twin, self._clock
        _, model, serial, firmware = map(str.strip, twin.definition.dialogues["*IDN?"].split(","))
        entries = {
            "print": lambda *values: self.respond("\t".join(map(self._text, values))),
            "printnumber": self._print_numbers,
            "printbuffer": self._print_buffers,
            "delay": lambda seconds: (each for each in [within(seconds, 0, 1e5)]),
            "exit": lambda: throw(_ScriptExit()),
            "syntax_error": lambda problem: throw(script_error(problem, syntax=True)),
            "os.clock": clock.now,
            "os.time": lambda date=None: _seconds(date) if date else int(clock.now()),
            "os.date": lambda form="%c", at=None: _date(form, clock.now() if at is None else at),
            "os.difftime": lambda later, earlier=0: later - earlier,
            "errorqueue.next": self._next_error,
            "localnode.model": model.split()[-1],
            "localnode.serialno": serial,
            **dict.fromkeys(("localnode.revision", "localnode.version"), firmware),
            "timer.reset": twin.restart_timer,
            "timer.measure.t": twin.elapsed,
        }
        self.names.update(entries)
        self.names.attribute("status.standard.condition", lambda: twin.events)

    def _next_error(self) -> tuple[int, str, int, int]:
        """Code, text, severity and node."""
        if not self._twin.errors:
            return 0, "Queue Is Empty", 0, 1
        error = self._twin.errors.popleft()
        return error.code, error.text, 20, 1

    def _text(self, value: Any) -> str:
        if value is None or isinstance(value, bool):
            return "nil" if value is None else str(value).lower()
        if isinstance(value, int | float):
            return self.number_text(value)
        return value if isinstance(value, str) else f"table: {id(value):x}"

    def _print_buffers(self, first: float, last: float, *tables: Any) -> Steps[None]:
        """Readings that a sweep has yet to take are waited for."""
        if not tables:
            raise RefusalError(1400, "Expected at least 3 parameters")
        columns = [table.get if isinstance(table, dict) else table.item for table in tables]
        if last >= 1 and any(column(last) is None for column in columns):
            yield from self._twin.finish()
        values = []
        for index in range(max(int(first), 1), int(min(last, 1e9)) + 1):
            if None in (row := [column(index) for column in columns]):
                break
            values += row
        self._print_numbers(*values or [NOT_A_NUMBER])

    def _print_numbers(self, *values: Any) -> None:
        if (form := self.settings["format.data"]) == _ASCII:
            self.respond(", ".join(map(self._text, values)))
        else:
            swapped = bool(self.settings["format.byteorder"])
            self.respond("#0" + packed(map(float, values), form == _DOUBLE, swapped))
