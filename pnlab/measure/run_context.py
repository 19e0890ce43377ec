"""What every part of a run shares: the plan, the bench, the folder, retries, and the operator."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar, cast

from pnlab.core.errors import InstrumentError, PnlabError
from pnlab.drivers.roles import Instrument, TransientError
from pnlab.files.runfolder import Reading
from pnlab.files.runfolder.writer import RunWriter
from pnlab.measure.interrupts import Interrupts
from pnlab.measure.open_bench import Bench
from pnlab.measure.plan import RunPlan

T = TypeVar("T")

TRIES = 4
_LONGEST_SLEEP = 1.0  # [s]; on Windows only Ctrl-C ends a sleep early, and no other signal


class Operator(Protocol):
    """The person at the bench. `ask` and `confirm` raise EOFError if nobody is there."""

    def begin(self, folder: Path, title: str) -> None: ...

    def advance(self, fraction: float, readings: int, doing: str) -> None: ...

    def tell(self, text: str) -> None: ...

    def ask(self, text: str) -> str: ...

    def confirm(self, text: str) -> None: ...


@dataclass
class RunSession:
    """`origin` is the time on the bench's clock that the readings count from.

    `last_try` is the elapsed time [s] at which `attempt` last made a call.
    """

    plan: RunPlan
    bench: Bench
    writer: RunWriter
    interrupts: Interrupts
    operator: Operator
    on_reading: Callable[[Reading], object] | None
    origin: float = 0.0
    last_try: float = 0.0
    drivers: dict[str, Any] = field(default_factory=dict)

    def elapsed(self) -> float:
        return self.bench.clock.now() - self.origin

    def note(self, text: str) -> None:
        """Tell the operator, and record it in run.json."""
        self.writer.note(text)
        self.operator.tell(text)

    def keep(self, readings: Sequence[Reading], fraction: float, doing: str) -> None:
        """Put readings on the disk, and only then show the progress and hand them on."""
        self.writer.append(readings)
        # Either may block: a callback that hangs, or a pipe that nobody reads.
        with self.interrupts.allowed(deferred=True):
            self.operator.advance(fraction, self.writer.readings, doing)
            if self.on_reading:
                for reading in readings:
                    self.on_reading(reading)

    def attempt(self, driver: Instrument, call: Callable[..., T], *args: Any, **keys: Any) -> T:
        """`call`, tried again on a cleared instrument after a time-out or a garbled reply."""
        failures = 0
        while True:
            self.last_try = self.elapsed()
            try:
                return call(*args, **keys)
            except TransientError as error:
                if (failures := failures + 1) == TRIES:
                    raise InstrumentError(f"{error} It failed {TRIES} times in a row.") from None
                self.note(f"{error} Retry {failures} of {TRIES - 1}, after clearing the device.")
            self.interrupts.check()
            with suppress(TransientError):
                driver.recover()

    def retrying(self, driver: T) -> T:
        """The driver, with each call of a method made through `attempt`."""
        return cast(T, _Retrying(self, driver))

    def wait(self, seconds: float) -> None:
        while seconds > 0:
            if seconds > _LONGEST_SLEEP:
                self.writer.restore()  # the next reading may be hours away
            with self.interrupts.allowed():
                self.bench.clock.sleep(min(seconds, _LONGEST_SLEEP))
            seconds -= _LONGEST_SLEEP

    def ask(self, text: str) -> str:
        return self._prompt(self.operator.ask, text)

    def request(self, text: str) -> None:
        """Returns when the operator has done what `text` asks."""
        self._prompt(self.operator.confirm, text)

    def _prompt(self, question: Callable[[str], T], text: str) -> T:
        try:
            with self.interrupts.allowed():
                return question(text)
        except (EOFError, OSError):
            raise PnlabError(
                f"the run needs someone at the bench, and has no terminal to ask at: {text.strip()}"
            ) from None


class _Retrying:
    def __init__(self, session: RunSession, driver: Any) -> None:
        self._attempt, self._driver = session.attempt, driver

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._driver, name)
        return partial(self._attempt, self._driver, found) if callable(found) else found
