"""What every part of a run needs: to wait, to try again, and to reach the person in charge."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol, TypeVar

from pnlab.core.clock import Clock
from pnlab.core.errors import InstrumentError, PnlabError
from pnlab.drivers.roles import Instrument, TransientError
from pnlab.measure.interrupts import Interrupts

T = TypeVar("T")

TRIES = 4
_LONGEST_NAP = 1.0


class Operator(Protocol):
    """The person at the bench."""

    def begin(self, folder: Path, title: str) -> None: ...

    def advance(self, fraction: float, readings: int, doing: str) -> None: ...

    def tell(self, text: str) -> None: ...

    def ask(self, text: str) -> str:
        """Raises EOFError if nobody is there, as does `confirm`."""

    def confirm(self, text: str) -> None:
        """Returns when what `text` asks for has been done."""


class Supervisor:
    def __init__(
        self, clock: Clock, interrupts: Interrupts, operator: Operator, note: Callable[[str], None]
    ) -> None:
        self.clock = clock
        self.interrupts = interrupts
        self.note = note
        self._operator = operator

    def attempt(self, instrument: Instrument, action: Callable[[], T]) -> T:
        """`action`, tried again on a cleared instrument after a time-out or a garbled reply."""
        tries = 1
        while True:
            try:
                return action()
            except TransientError as error:
                if tries == TRIES:
                    raise InstrumentError(f"{error} It failed {TRIES} times in a row.") from None
                self.note(f"{error} Retry {tries} of {TRIES - 1}, after clearing the device.")
            tries += 1
            self.interrupts.check()
            with suppress(TransientError):
                instrument.recover()

    def wait(self, seconds: float) -> None:
        while seconds > 0:
            # In short naps, since on Windows only Ctrl-C ends a sleep early.
            with self.interrupts.allowed():
                self.clock.sleep(min(seconds, _LONGEST_NAP))
            seconds -= _LONGEST_NAP

    def ask(self, text: str) -> str:
        return self._put(self._operator.ask, text)

    def request(self, text: str) -> None:
        """Returns when the operator has done what `text` asks."""
        self._put(self._operator.confirm, text)

    def _put(self, question: Callable[[str], T], text: str) -> T:
        try:
            with self.interrupts.allowed():
                return question(text)
        except (EOFError, OSError):
            raise PnlabError(
                f"the run needs someone at the bench, and has no terminal to ask at: {text.strip()}"
            ) from None
