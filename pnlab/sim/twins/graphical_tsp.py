"""The TSP command set of a graphical Keithley. Each name is carried out as its SCPI command."""

import itertools
import re
import weakref
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from pnlab.sim.twins.graphical_buffers import BUILT_IN, DEFAULT, ELEMENTS
from pnlab.sim.twins.lua_sandbox import LuaObject
from pnlab.sim.twins.settings_loader import CommandRow
from pnlab.sim.twins.tsp import TspShell, buffer_statistics, sequence, within
from pnlab.sim.virtual_clock import Steps

if TYPE_CHECKING:
    from pnlab.sim.twins.graphical import GraphicalTwin

_NO_PROMPT = "display.BUTTONS_NONE"


class _NamedBuffer(LuaObject):
    name = DEFAULT


class GraphicalTsp(TspShell):
    """A constant such as `smu.ON` is the string of its own name, which is how it prints.

    `unit` is "smu" or "dmm", and `measure` names its tables of measure settings.
    """

    def __init__(self, twin: "GraphicalTwin", unit: str, *measure: str) -> None:
        self._instrument, self._made, self._buttons = twin, itertools.count(1), _NO_PROMPT
        super().__init__(twin)
        self.load("graphical_tsp", unit=unit, measure=f"{unit}.{{{','.join(measure)}}}")
        for group in measure:
            self.declare_group(f"{unit}.{group}", "", twin)
            self.names.define(f"{unit}.{group}.read", partial(self._read, 1))
            self.names.define(f"{unit}.{group}.readwithtime", partial(self._read, 3))
        self._declare_functions()
        self._declare_triggers()

    def declare(self, row: CommandRow) -> None:
        path, header, default = row
        if header == "enum":
            number = "".join(re.findall(r"\d+", path.rpartition(".")[2])[:1])
            word = (default or path).replace("<w>", path.rpartition("_")[2])
            self.words[path] = word.replace("<n>", number)
            self.names.define(path, path)
        elif header == "detector":
            self.declare_detector(path, str(default) + "".join(re.findall(r"\d+", path)))
        else:
            super().declare(row)

    def declare_group(self, path: str, root: str, owner: Any) -> None:
        """What `path` can do for a function other than the active one, `owner.function`."""

        def under(action: Callable[..., Any], function: str, name: str, *values: Any) -> Any:
            active, owner.function = owner.function, self.words[function]
            try:
                return action(self.words.get(name, name), *values)
            finally:
                owner.function = active

        def set_each(_active: str, _index: int, function: str, *pairs: Any) -> None:
            """As the instrument's own configuration scripts do. The reference lacks it."""
            for name, value in zip(pairs[::2], pairs[1::2], strict=True):
                under(self.put, function, name, value)

        define, store = self.names.define, partial(self.call, f"{root}:CONF:LIST:STOR")
        define(f"{path}.configlist.set", set_each)
        define(f"{path}.getattribute", partial(under, self.get))
        define(f"{path}.setattribute", partial(under, self.put))
        define(f"{path}.configlist.storefunc", lambda name, f, *at: under(store, f, name, *at))

    def number_text(self, value: float) -> str:
        automatic = not self.settings["format.asciiprecision"]
        return f"{value:.11g}" if automatic else super().number_text(value)

    def call(self, header: str, *values: Any) -> Any:
        named = (value.name if isinstance(value, _NamedBuffer) else value for value in values)
        return super().call(self._instrument.filled(header), *named)

    def _declare_functions(self) -> None:
        twin = self._instrument
        entries = {
            **{name: self._buffer(name) for name in BUILT_IN},
            "buffer.make": self._make,
            "buffer.getstats": self._statistics,
            "eventlog.getcount": lambda kinds=1: len(twin.errors) * (int(kinds) & 1),
            "eventlog.next": self._next_event,
            "timer.cleartime": twin.restart_timer,
            "timer.gettime": twin.elapsed,
            **dict.fromkeys(("gettime", "localnode.gettime"), lambda: int(self._clock.now())),
            "tsplink.initialize": self.link.initialise,
            "display.format": lambda value, unit="", *_: f"{value:g} {unit}",
            "display.input.number": lambda _, _format=None, default=0, *_rest: default,
            "display.input.prompt": lambda buttons, _: self.words[buttons],
            "display.prompt": self._prompt,
            "display.waitevent": self._await_operator,
            "trigger.model.state": self._model_state,
            "trigger.model.setblock": lambda n, kind, *v: self.call(self.words[kind], n, *v),
        }
        self.names.update(entries)

    def _declare_triggers(self) -> None:
        twin, define, settings = self._instrument, self.names.define, self._instrument.settings

        def declare_timer(path: str, timer: str) -> None:
            def put(delays: dict[int, float]) -> None:
                twin.delay_lists[timer] = [within(each, 8e-6, 1e5) for each in sequence(delays)]

            def reset() -> None:
                twin.triggers.stop(timer)
                twin.delay_lists.pop(timer, None)
                twin.restore(f":TRIGger:TIMer{timer[-1]}")

            define(f"{path}.reset", reset)
            self.attribute(f"{path}.delaylist", lambda: dict(enumerate(twin.delays(timer), 1)), put)

        def declare_blender(path: str, node: str) -> None:
            def put(either: bool) -> None:
                settings[mode] = "OR" if either else "AND"

            mode = f"{node.upper()}:MODE"
            define(f"{path}.reset", partial(twin.restore, node))
            self.attribute(f"{path}.orenable", lambda: settings[mode] == "OR", put)

        def declare_line(path: str, n: int) -> None:
            stimulus = partial(self.settings.__getitem__, f"{path}.stimulus")
            self.link.add_line(n, path, f"TSPL{n}", lambda: self.words.get(stimulus()))

        for n in (1, 2, 3, 4):
            declare_timer(f"trigger.timer.{n}", f"TIM{n}")
        for n in (1, 2):
            declare_blender(f"trigger.blender.{n}", f":TRIGger:BLENder{n}")
        for n in (1, 2, 3):
            declare_line(f"trigger.tsplinkout.{n}", n)

    def _model_state(self) -> tuple[str, str, int]:
        name = f"trigger.STATE_{self._instrument.model.state}"
        return name, name, self._instrument.model.block

    def _prompt(self, buttons: str, _text: str) -> int:
        self._buttons = buttons
        return 1

    def _await_operator(self, timeout: float = 0) -> Steps[tuple[int, str] | None]:
        """A prompt gets its first button. Cancel is pressed only to end a wait with no timeout."""
        button, self._buttons = self.words[self._buttons], _NO_PROMPT
        pressed = not (timeout and button.endswith("CANCEL"))
        yield 1.0 if pressed else within(timeout, 0, 300)
        return (1, button) if pressed else None

    def _read(self, fields: int, buffer: _NamedBuffer | None = None) -> Steps[tuple[float, ...]]:
        reading = yield from self._instrument.fill(buffer.name if buffer else DEFAULT)
        return (reading, *divmod(self._clock.now(), 1))[:fields]

    def _next_event(self, kinds: int = 7) -> tuple[Any, ...]:
        """Number, text, severity, node, and the time. Only errors are logged."""
        if not (self._twin.errors and int(kinds) & 1):
            return 0, "No error", 0, 0, 0, 0
        error = self._twin.errors.popleft()
        return error.code, error.text, 1, 0, int(self._clock.now()), 0

    def _make(self, size: int, style: str | None = None) -> _NamedBuffer:
        self.call(":TRAC:MAKE", name := f"buffer{next(self._made)}", size, style)
        # Lua frees a buffer that no variable refers to.
        weakref.finalize(made := self._buffer(name), self._instrument.buffers.named.pop, name, None)
        return made

    def _statistics(self, buffer: _NamedBuffer | None = None, *parts: Any) -> dict[str, Any]:
        """A text among `parts` is a scanner's channel."""
        entries = self._instrument.buffers.get(buffer.name if buffer else DEFAULT).entries
        channel = next((part for part in parts if isinstance(part, str)), None)
        chosen = (entry for entry in entries if channel in (None, entry.channel))
        return buffer_statistics([(entry.reading, entry.time) for entry in chosen])

    def _buffer(self, name: str) -> _NamedBuffer:
        def bind(attribute: str, header: str, get: Callable[[], Any]) -> None:
            made.attribute(attribute, get, lambda value: self.call(header, value, name))

        buffers = self._instrument.buffers
        made = _NamedBuffer("reading_buffer", partial(buffers.field, name, "READing"))
        made.name = name
        made.define("clear", partial(buffers.clear, name))
        for element, (column, _) in ELEMENTS.items():
            made.define(column, LuaObject(item=partial(buffers.field, name, element)))
        for attribute in ("n", "endindex"):
            made.attribute(attribute, lambda: len(buffers.get(name).entries))
        made.attribute("startindex", lambda: min(len(buffers.get(name).entries), 1))
        bind("capacity", ":TRAC:POIN", lambda: buffers.get(name).capacity)
        bind("fillmode", ":TRAC:FILL:MODE", lambda: int(buffers.get(name).fill_mode == "CONT"))
        bind("logstate", ":TRAC:LOG:STAT", lambda: 1)
        return made
