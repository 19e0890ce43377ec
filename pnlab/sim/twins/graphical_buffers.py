"""The named reading buffers of a graphical Keithley."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from pnlab.sim.twins.base import NOT_A_NUMBER, RefusalError
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import Number, OneOf, Quoted, Verbatim, short_form, whole
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT
from pnlab.sim.twins.trace_buffer import statistic

DEFAULT = "defbuffer1"
NAME = Quoted()
BUILT_IN = (DEFAULT, "defbuffer2")
_MEMORY = 6_875_000
_SIZE = whole(1, _MEMORY)
# Each function's unit, in full and as a symbol.
_UNITS = {
    VOLT: ("Volt DC", "V"), CURR: ("Amp DC", "A"), "WATT": ("Watt DC", "W"), RES: ("Ohm", "Ohm"),
    "VOLT:AC": ("Volt AC", "V"), "CURR:AC": ("Amp AC", "A"), "FRES": ("Ohm", "Ohm"),
    "CONT": ("Ohm", "Ohm"), "DIOD": ("Volt DC", "V"), "CAP": ("Farad", "F"), "PER": ("Second", "s"),
    "TEMP": ("Celsius", "C"), "FREQ": ("Hertz", "Hz"), "VOLT:RAT": ("Ratio", ""),
}  # fmt: skip
# The numbers of the events that :STATus:OPERation:MAP can show.
_EMPTIED, _FILLED = 4917, 4918
_STATISTICS = {
    "AVERage": "MEAN", "MAXimum": "MAX", "MINimum": "MIN", "PK2Pk": "PKPK", "STDDev": "SDEV",
}  # fmt: skip
# Of a reading, the one before it, the time between them, and the constants.
_MATH: dict[str, Callable[[float, float, float, tuple[float, ...]], float]] = {
    "ADD": lambda r, a, _t, _c: r + a,
    "AVERage": lambda r, a, _t, _c: (r + a) / 2,
    "DIVide": lambda r, a, _t, _c: r / a,
    "MULTiply": lambda r, a, _t, _c: r * a,
    "SUBTract": lambda r, a, _t, _c: r - a,
    "RATE": lambda r, a, t, _c: (r - a) / t,
    "EXPonent": lambda r, *_: 10**r,
    "LOG10": lambda r, *_: math.log10(r),
    "POLY": lambda r, _a, _t, c: sum(each * r**n for n, each in enumerate(c)),
    "POWer": lambda r, _a, _t, c: math.pow(r, c[0]),
    "RECiprocal": lambda r, *_: 1 / r,
    "SQRoot": lambda r, *_: math.sqrt(r),
}
_OF_TWO_READINGS = ("ADD", "AVER", "DIV", "MULT", "SUBT", "RATE")
# Each element of a reading: its column in TSP, and its value, given the buffer's first time.
ELEMENTS: dict[str, tuple[str, Callable[["BufferEntry", float], float | str]]] = {
    "READing": ("readings", lambda e, _: e.reading),
    "SOURce": ("sourcevalues", lambda e, _: e.source),
    "EXTRa": ("extravalues", lambda e, _: e.extra),
    "RELative": ("relativetimestamps", lambda e, start: e.time - start),
    "SEConds": ("seconds", lambda e, _: int(e.time)),
    "FRACtional": ("fractionalseconds", lambda e, _: e.time % 1),
    "DATE": ("dates", lambda e, _: e.moment("%m/%d/%Y")),
    "TIME": ("times", lambda e, _: e.moment("%H:%M:%S")),
    "TSTamp": ("timestamps", lambda e, _: e.moment("%m/%d/%Y %H:%M:%S.%f")),
    "STATus": ("statuses", lambda e, _: e.status),
    "SOURSTATus": ("sourcestatuses", lambda e, _: e.source_status),
    "CHANnel": ("channels", lambda e, _: e.channel),
    "UNIT": ("units", lambda e, _: _UNITS[e.function][0]),
    "SOURUNIT": ("sourceunits", lambda e, _: _UNITS[e.sourced][0]),
    "EXTRAUNIT": ("extravalueunits", lambda e, _: _UNITS[VOLT][0]),
    "FORMatted": ("formattedreadings", lambda e, _: _with_unit(e.reading, e.function)),
    "SOURFORMatted": ("sourceformattedvalues", lambda e, _: _with_unit(e.source, e.sourced)),
    "EXTRAFORMatted": ("extraformattedvalues", lambda e, _: _with_unit(e.extra, VOLT)),
}
ELEMENT = OneOf(*ELEMENTS)
_LONG_FORMS = {short_form(word): word for word in (*ELEMENTS, *_MATH)}


class BufferEntry(NamedTuple):
    reading: float
    function: str
    time: float
    source: float = 0.0
    sourced: str = VOLT
    source_status: int = 0
    status: int = 0
    extra: float = 0.0
    channel: str = ""

    def moment(self, layout: str) -> str:
        return datetime.fromtimestamp(self.time, UTC).strftime(layout)


@dataclass
class ReadingBuffer:
    capacity: int
    # When it is full, "CONT" drops the oldest reading and "ONCE" the new one.
    fill_mode: str
    entries: deque[BufferEntry] = field(default_factory=deque)
    # Only the style FULL has the extra column, which `expression` fills.
    full: bool = False
    expression: str = "NONE"
    constants: tuple[float, ...] = ()

    def extra(self, entry: BufferEntry) -> float:
        """Where a formula needs an earlier reading, the first stands as it is."""
        if not self.entries and self.expression in _OF_TWO_READINGS:
            return entry.reading
        last = self.entries[-1] if self.entries else entry
        try:
            formula = _MATH[_LONG_FORMS[self.expression]]
            return formula(entry.reading, last.reading, entry.time - last.time, self.constants)
        except (ArithmeticError, ValueError):
            return NOT_A_NUMBER


class ReadingBuffers:
    """`signal` is called with the number of an event of the log."""

    def __init__(self, twin: ScpiTwin, signal: Callable[[int], None]) -> None:
        self._twin, self._signal = twin, signal
        self.reset()
        on_buffer = partial(twin.on, optional=1)
        style = OneOf("COMPact", "STANdard", "FULL", "WRITable", "FULLWRITable")
        on_buffer(":TRACe:MAKE", self._make, NAME, whole(0, _MEMORY), style)
        twin.on(":TRACe:DELete", self._delete, NAME)
        on_buffer(":TRACe:CLEar", self.clear, NAME)
        on_buffer(":TRACe:POINts", self._resize, whole(0, _MEMORY), NAME)
        on_buffer(":TRACe:POINts?", lambda *name: self.get(*name).capacity, NAME)
        on_buffer(":TRACe:ACTual[:END]?", lambda *name: len(self.get(*name).entries), NAME)
        on_buffer(":TRACe:ACTual:STARt?", lambda *name: min(len(self.get(*name).entries), 1), NAME)
        on_buffer(":TRACe:DATA?", self._data, _SIZE, _SIZE, NAME, rest=ELEMENT)
        on_buffer(":FETCh?", self.latest, NAME, rest=ELEMENT)
        modes = OneOf("CONTinuous", "ONCE", "1.0", "0.0")
        on_buffer(":TRACe:FILL:MODE", self._set_fill_mode, modes, NAME)
        on_buffer(":TRACe:FILL:MODE?", lambda *name: self.get(*name).fill_mode, NAME)
        number, expression = Number(-1e38, 1e38), OneOf(*_MATH, "NONE")
        twin.on(":TRACe:WRITe:READing", self._write, NAME, number, rest=Verbatim())
        twin.on(":TRACe:MATH", self._set_math, NAME, Verbatim(), expression, rest=number)
        for word, name in _STATISTICS.items():
            on_buffer(f":TRACe:STATistics:{word}?", partial(self._statistic, name), NAME)

    def reset(self) -> None:
        self.named = {name: ReadingBuffer(100_000, "CONT") for name in BUILT_IN}

    def get(self, name: str = DEFAULT) -> ReadingBuffer:
        if name not in self.named:
            raise RefusalError(-224)
        return self.named[name]

    def add(self, name: str, entry: BufferEntry) -> None:
        buffer = self.get(name)
        if buffer.expression != "NONE":
            entry = entry._replace(extra=buffer.extra(entry))
        if len(buffer.entries) < buffer.capacity:
            buffer.entries.append(entry)
            if len(buffer.entries) == buffer.capacity:
                self._signal(_FILLED)
        elif buffer.fill_mode == "CONT":
            buffer.entries.popleft()
            buffer.entries.append(entry)

    def clear(self, name: str = DEFAULT) -> None:
        self.get(name).entries.clear()
        self._signal(_EMPTIED)

    def _delete(self, name: str) -> None:
        if name in BUILT_IN or self.named.pop(name, None) is None:
            raise RefusalError(-224)

    def field(self, name: str, element: str, index: float) -> float | str | None:
        """Of the reading `index`, which counts from 1."""
        entries = self.get(name).entries
        if not 1 <= index <= len(entries):
            return None
        return ELEMENTS[element][1](entries[int(index) - 1], entries[0].time)

    def latest(self, name: str = DEFAULT, *elements: str) -> str:
        if not (count := len(self.get(name).entries)):
            raise RefusalError(-230)
        return self._data(count, count, name, *elements)

    def _data(self, first: int, last: int, name: str = DEFAULT, *elements: str) -> str:
        if not first <= last <= len(entries := self.get(name).entries):
            raise RefusalError(-222)
        chosen = islice(entries, first - 1, last) if first < last else [entries[last - 1]]
        getters = [ELEMENTS[_LONG_FORMS[element]][1] for element in elements or ["READ"]]
        fields: list[Any] = [get(entry, entries[0].time) for entry in chosen for get in getters]
        if self._twin.settings[":FORM"] == "ASC":
            return self._twin.show(fields)
        if not all(isinstance(field, float) for field in fields):
            raise RefusalError(-224)
        return self._twin.data(fields)

    def _statistic(self, kind: str, name: str = DEFAULT) -> float:
        return statistic(kind, [entry.reading for entry in self.get(name).entries])

    def _set_fill_mode(self, mode: str, name: str = DEFAULT) -> None:
        self.get(name).fill_mode = "CONT" if mode in ("CONT", "1.0") else "ONCE"

    def _write(self, name: str, value: float, *rest: str) -> None:
        """A full buffer takes an extra value next. A given time or status is not kept."""
        extra = Number(-1e38, 1e38).parse(rest[0]) if rest and self.get(name).full else 0.0
        self.add(name, BufferEntry(value, VOLT, self._twin.rig.clock.now(), extra, extra=extra))

    def _set_math(self, name: str, _unit: str, expression: str, *constants: float) -> None:
        if not (buffer := self.get(name)).full:
            raise RefusalError(-221)
        if expression in ("POLY", "POW") and not constants:
            raise RefusalError(-109)
        buffer.expression, buffer.constants = expression, constants

    def _make(self, name: str, size: int, style: str = "") -> None:
        if name in self.named:
            raise RefusalError(1115, "Parameter error: the reading buffer name is in use")
        capacity = self._allotted(name, size)
        self.named[name] = ReadingBuffer(capacity, "ONCE", full=style.startswith("FULL"))

    def _resize(self, size: int, name: str = DEFAULT) -> None:
        self.get(name).capacity = self._allotted(name, size)
        self.get(name).entries.clear()

    def _allotted(self, name: str, size: int) -> int:
        """A size of 0 takes all the memory that is free."""
        used = sum(each.capacity for other, each in self.named.items() if other != name)
        if not 0 < (size := size or _MEMORY - used) <= _MEMORY - used:
            raise RefusalError(-225)
        return size


def _with_unit(value: float, function: str) -> str:
    return f"{value:+.5E} {_UNITS[function][1]}"
