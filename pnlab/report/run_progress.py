"""How a run is going: a bar on a terminal, and plain lines anywhere else. All on standard error."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn

from pnlab.core.errors import printable

_LINE_EVERY_SECONDS = 60.0
_LINE_EVERY_FRACTION = 0.25


def duration_text(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60} min"


def _discard_typed_ahead() -> None:
    """An Enter too many would confirm a temperature that the stage has not reached."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


class RunProgress:
    """Shows progress and notes, and puts questions. A closed terminal never stops a run.

    With `progress` false it shows notes only. `ask` answers in place of the keyboard. If the bench
    is `simulated`, a request to do something at the bench is shown but not waited for.
    """

    def __init__(
        self,
        *,
        progress: bool = True,
        ask: Callable[[str], str] | None = None,
        simulated: bool = False,
        on_begin: Callable[[Path], None] | None = None,
    ) -> None:
        self._progress = progress
        self._ask = ask
        self._simulated = simulated
        self._on_begin = on_begin
        self._console = Console(stderr=True, highlight=False)
        self._bar: Progress | None = None
        self._start: tuple[float, float] | None = None
        self._last_line = (time.monotonic(), 0.0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            with suppress(OSError):
                self._bar.stop()

    def begin(self, folder: Path, title: str) -> None:
        if self._on_begin:
            self._on_begin(folder)
        if not self._progress:
            return
        self.tell(f"Running {title}, into {folder}")
        if self._console.is_terminal and not self._console.is_dumb_terminal:
            status = TextColumn("{task.description}", markup=False)
            self._bar = Progress(
                BarColumn(30), status, console=self._console, redirect_stdout=sys.stdout.isatty()
            )
            self._bar.add_task("", total=1.0)
            self._bar.start()

    def advance(self, fraction: float, readings: int, doing: str) -> None:
        if not self._progress:
            return
        now = time.monotonic()
        self._start = self._start or (now, fraction)
        status = f"{fraction:4.0%}, {readings} readings, {doing}{self._time_left(now, fraction)}"
        if self._bar:
            self._bar.update(TaskID(0), completed=fraction, description=status)
        elif self._line_is_due(now, fraction, doing):
            self._last_line = (now, fraction)
            self.tell(status)

    def tell(self, text: str) -> None:
        with suppress(OSError, ValueError):
            if self._bar:
                self._console.out(printable(text))
            else:
                print(printable(text), file=sys.stderr, flush=True)

    def ask(self, text: str) -> str:
        if self._ask:
            return self._ask(text)
        if self._bar:
            self._bar.stop()
        _discard_typed_ahead()
        print(text, end="", file=sys.stderr, flush=True)
        answer = input()
        if self._bar:
            self._bar.start()
        return answer

    def confirm(self, text: str) -> None:
        if self._simulated and not self._ask:
            self.tell(f"{text} (Done: the bench is simulated.)")
        else:
            self.ask(f"{text} Then press Enter. ")

    def _line_is_due(self, now: float, fraction: float, doing: str) -> bool:
        then, before = self._last_line
        further = fraction // _LINE_EVERY_FRACTION > before // _LINE_EVERY_FRACTION
        return doing == "complete" or (further and fraction < 1) or now - then > _LINE_EVERY_SECONDS

    def _time_left(self, now: float, fraction: float) -> str:
        began, first = self._start or (now, fraction)
        if not first < fraction < 1:
            return ""
        return f", {duration_text((now - began) * (1 - fraction) / (fraction - first))} left"
