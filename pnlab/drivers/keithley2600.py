"""Keithley 2600B series, on either channel. Its commands are TSP, which is Lua."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from pnlab.drivers import replies
from pnlab.drivers.base import SMUDriver
from pnlab.drivers.link import ErrorQueue, Link
from pnlab.drivers.replies import digits
from pnlab.drivers.roles import IVReading, Quantity, SourceSettings, SourceState, TransientError
from pnlab.drivers.smu_model import SMUModel
from pnlab.drivers.spec_schema import OTHER

T = TypeVar("T")

_LETTERS = {"voltage": "v", "current": "i"}
_COMPLIANCE = 0x40
_OFF = "output off"
_ERRORS = ErrorQueue("print(errorqueue.next())", lambda reply: _error(reply))
# Only the 263xB waits for its low ranges to settle without being asked.
_AUTOMATIC_DELAY = -1


class Keithley2600(SMUDriver):
    checks_output = _resets = True

    def __init__(self, link: Link, model: SMUModel, channel: int = 1) -> None:
        self._smu = "smua" if channel == 1 else "smub"
        self.abort = f"{self._smu}.abort()"
        super().__init__(link)
        self.model = model
        # Prompts, which the maker's editor leaves on, would arrive among the replies.
        link.write("localnode.prompts=0 localnode.showerrors=0")
        clear = partial(self._ask, [self.abort, "errorqueue.clear()"], [], lambda: None)
        try:
            clear()
        except TransientError:
            # The prompt that followed *IDN? came first.
            clear()

    def state(self) -> SourceState:
        def parse(on: str, function: str, *levels: str) -> SourceState:
            return replies.source_state(on, "VOLT" if replies.flag(function) else "CURR", *levels)

        names = self._own("source.output", "source.func", "source.levelv", "source.leveli")
        return self._ask([], names, parse)

    def write_output(self, on: bool) -> bool:
        command, state = self._own(f"source.output={on:d}", "source.output")
        return self._ask([command], [state], replies.flag)

    def zero_and_switch_off(self) -> None:
        statements = self._own(f"source.level{_LETTERS[self.settings.source]}=0", "source.output=0")
        self.require_off(self._ask(statements, self._own("source.output"), replies.flag))

    def apply(self, settings: SourceSettings) -> float:
        source, sense = _LETTERS[settings.source], _LETTERS[OTHER[settings.source]]
        smu = self._smu
        statements = self._own(
            "source.output=0",  # before the reset raises the limit, to as much as 1 A
            "reset()",
            f"source.func={settings.source == 'voltage':d}",
            f"sense={settings.four_wire:d}",
            *_ranging("source", source, settings.source_range),
            *_ranging("measure", sense, settings.measure_range),
            f"source.limit{sense}={digits(settings.compliance)}",
            f"measure.delay={digits(settings.delay or _AUTOMATIC_DELAY)}",
            # No reset reaches these, and a buffer that wraps round would lose readings.
            "nvbuffer1.clear()",
            "nvbuffer2.clear()",
            "nvbuffer1.fillmode=0",
            "nvbuffer2.fillmode=0",
            f"trigger.source.action={smu}.ENABLE",
            f"trigger.measure.action={smu}.ENABLE",
            f"trigger.endpulse.action={smu}.SOURCE_HOLD",
            f"trigger.endsweep.action={smu}.SOURCE_HOLD",
        )
        formats = ["format.data=format.ASCII", "format.asciiprecision=7"]
        return self._ask(formats + statements, self._own(f"source.limit{sense}"), replies.number)

    def write_level(self, source: Quantity, level: float) -> None:
        self._ask(self._own(f"source.level{_LETTERS[source]}={digits(level)}"), [], lambda: None)

    def read(self) -> IVReading:
        return self.sweep([self.state().level])[0]

    def run_list(
        self, levels: Sequence[float], settings: SourceSettings, stop_at_compliance: bool
    ) -> list[IVReading]:
        source = _LETTERS[settings.source]
        columns = self._own("nvbuffer1.readings", "nvbuffer2.readings", "nvbuffer1.statuses")
        fetch = f"printbuffer(1,{len(levels)},{','.join(columns)})"
        statements = [
            *self._own(
                "nvbuffer1.clear()",
                "nvbuffer2.clear()",
                f"measure.nplc={digits(settings.nplc)}",
                f"trigger.source.list{source}({{{','.join(map(digits, levels))}}})",
                f"trigger.count={len(levels)}",
                # Named anew for each sweep, or the buffers' caches give the last one's readings.
                f"trigger.measure.iv({self._smu}.nvbuffer1,{self._smu}.nvbuffer2)",
                "trigger.initiate()",
            ),
            # Unlike polling for the sweep to start and end, this returns if it never started.
            "waitcomplete()",
            *self._own(f"source.level{source}={digits(levels[-1])}"),
            f'if {self._smu}.source.output==1 then {fetch} else print("{_OFF}") end',
        ]
        parse = partial(replies.iv_readings, count=len(levels), bits=_COMPLIANCE, swapped=True)
        seconds = self.longest(settings, len(levels))
        readings = self._query(statements, lambda t: [] if t == _OFF else parse(t), seconds)
        if not readings:
            self.require_on(False, self._query([fetch], parse))
        return readings

    def longest(self, settings: SourceSettings, points: int = 1) -> float:
        settling = 0.0 if settings.delay else self.model.automatic_delay
        return super().longest(settings, points) + points * settling

    def _own(self, *names: str) -> list[str]:
        return [f"{self._smu}.{name}" for name in names]

    def _ask(self, statements: list[str], values: list[str], parse: Callable[..., T]) -> T:
        """Run `statements`, give `parse` each of `values`, and check the error queue."""

        def answers(reply: str) -> tuple[T, int]:
            *fields, errors = reply.split("\t")
            if len(fields) != len(values):
                raise ValueError(reply)
            return parse(*fields), replies.whole(errors)

        printed = f"print({','.join([*values, 'errorqueue.count'])})"
        result, errors = self._query([*statements, printed], answers)
        if errors:
            _ERRORS.check(self.link, statements)
        return result

    def _query(self, statements: list[str], parse: Callable[[str], T], seconds: float = 0.0) -> T:
        with _ERRORS.checked_on_failure(self.link, statements):
            return self.link.query(" ".join(statements), parse, seconds=seconds)


def _ranging(side: str, letter: str, fixed: float | None) -> list[str]:
    if fixed is None:
        return [f"{side}.autorange{letter}=1"]
    return [f"{side}.autorange{letter}=0", f"{side}.range{letter}={digits(fixed)}"]


def _error(reply: str) -> tuple[int, str]:
    code, text, *_ = reply.split("\t")
    return replies.whole(code), text
