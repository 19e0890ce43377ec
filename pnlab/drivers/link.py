"""One VISA connection that matches each reply to its query, and its instrument's error queue."""

import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from pyvisa.constants import StatusCode
from pyvisa.errors import Error as VisaError

from pnlab.core.clock import Clock
from pnlab.core.errors import PnlabError
from pnlab.drivers.roles import LinkError, RefusedError, TransientError

T = TypeVar("T")

_log = logging.getLogger(__name__)

_DEFAULT_TIMEOUT = 5.0
_MOST_REPLIES = 200  # stale replies or queued errors; an instrument may send without end
# A maker's name and up to three more fields, which no reading or setting looks like.
_IDENTITY = re.compile(r"(?=[ -~]+$)[A-Za-z]{2}[^,;]*(,[^,;]*){1,3}")
_LINE_NOISE = [StatusCode[f"error_serial_{name}"] for name in ("framing", "overrun", "parity")]

# pyvisa-py lets through what its back ends raise: ValueError where PyUSB has none, for one.
BUS_ERRORS: tuple[type[Exception], ...] = (VisaError, OSError, ValueError, EOFError)
if sys.platform != "win32":
    import termios

    BUS_ERRORS += (termios.error,)  # a serial port that refuses its settings


class Link:
    """`handle` is an open PyVISA resource, and `timeout` [s] is for short exchanges.

    `abort` is the message that stops a sweep, and `pause` [s] the quiet after each message.
    """

    def __init__(
        self, handle: Any, resource: str, clock: Clock, timeout: float | None = None
    ) -> None:
        self.handle, self.resource, self.clock = handle, resource, clock
        self.identity = self.abort = ""
        self.pause = self.character_time = self._quiet_from = self._busy_for = 0.0
        self._timeout = timeout or _DEFAULT_TIMEOUT
        self._out_of_step = False

    def write(self, message: str) -> None:
        with self._exchange(0.0):
            self._send(message)

    def query(self, message: str, parse: Callable[[str], T], *, seconds: float = 0.0) -> T:
        """`parse` of the reply, which may take `seconds` longer than the usual time-out.

        A `ValueError` from `parse` means that the reply is garbled.
        """
        with self._exchange(seconds):
            self._send(message)
            reply = self._receive(message)
            # A recovery that itself timed out leaves its *IDN? to be answered late.
            while reply and reply == self.identity and message != "*IDN?":
                reply = self._receive(message)
            try:
                return parse(reply)
            except ValueError:
                raise TransientError(
                    f"{self.resource}: the reply to {_brief(message)} is garbled: {_brief(reply)}."
                ) from None

    def recover(self) -> None:
        """Clear and abort, then read until the identity comes back: all before it is stale."""
        self._out_of_step = True
        self._allow(self._busy_for)
        # A raw socket has no device clear, and pyvisa-py's stand-in never returns on a closed one.
        if not self.resource.upper().endswith("::SOCKET"):
            _log.debug("%s device clear", self.resource)
            # Not every back end has it; a dead link shows in the write that follows.
            with suppress(*BUS_ERRORS, NotImplementedError):
                self.handle.clear()
        if self.abort:
            self._send(self.abort)
        self._send("*IDN?")
        reply = ""
        for _ in range(_MOST_REPLIES):
            try:
                reply = self._receive("*IDN?")
            except TransientError as error:
                last = f" It last sent {_brief(reply)}." if reply else ""
                raise TransientError(f"{error}{last}") from None
            if _IDENTITY.fullmatch(reply):
                self.identity, self._out_of_step = self.identity or reply, False
                return
        raise TransientError(f"{self.resource} keeps sending data that was not asked for.")

    def close(self) -> None:
        with suppress(*BUS_ERRORS):
            self.handle.close()

    @contextmanager
    def _exchange(self, seconds: float) -> Iterator[None]:
        if self._out_of_step:
            self.recover()
        # Stays set if anything, even Ctrl-C, ends the exchange early.
        self._out_of_step, self._busy_for = True, seconds
        self._allow(seconds)
        yield
        self._out_of_step = False

    def _allow(self, seconds: float) -> None:
        with translated(self.resource, "the setting of its time-out"):
            self.handle.timeout = round(1000 * (self._timeout + seconds))

    def _send(self, message: str) -> None:
        if self.pause and (wait := self._quiet_from + self.pause - self.clock.now()) > 0:
            self.clock.sleep(wait)
        _log.debug("%s <- %s", self.resource, message)
        with translated(self.resource, _brief(message)):
            self.handle.write(message)
        # A serial port is still sending when the write returns. The line end has two characters.
        self._quiet_from = self.clock.now() + (len(message) + 2) * self.character_time

    def _receive(self, asked: str) -> str:
        with translated(self.resource, _brief(asked)):
            reply: str = self.handle.read().strip()
        _log.debug("%s -> %a", self.resource, reply)
        self._quiet_from = self.clock.now()
        return reply


@dataclass(frozen=True)
class ErrorQueue:
    """`query` asks for an instrument's next error, and `parse` gives its code and text."""

    query: str
    parse: Callable[[str], tuple[int, str]]

    def check(self, link: Link, commands: Sequence[str], *seen: tuple[int, str]) -> None:
        """Empty the queue. Raise `RefusedError` if it, or `seen`, holds a rejected command."""
        errors = list(seen)
        while len(errors) < _MOST_REPLIES and (error := link.query(self.query, self.parse))[0]:
            errors.append(error)
        if reasons := "; ".join(f"{code}, {text}" for code, text in errors if is_refusal(code)):
            sent = " ".join(text if len(text) < 50 else f"{text[:40]}..." for text in commands)
            raise RefusedError(f"{link.resource} refused a command ({reasons}) among: {sent}")

    @contextmanager
    def checked_on_failure(self, link: Link, commands: Sequence[str]) -> Iterator[None]:
        """An instrument drops the rest of a line after an error, which looks like a time-out."""
        try:
            yield
        except TransientError:
            with suppress(TransientError):
                self.check(link, commands)
            raise


def is_refusal(code: int) -> bool:
    # The codes from -400 tell of an interrupted query, which the link has dealt with.
    return code != 0 and not -500 < code <= -400


def is_timeout(error: Exception) -> bool:
    code = getattr(error, "error_code", None)
    return code == StatusCode.error_timeout or isinstance(error, TimeoutError)


def is_serial(resource: str) -> bool:
    return resource.upper().startswith(("ASRL", "COM"))


@contextmanager
def translated(resource: str, what: str, *but: type[Exception]) -> Iterator[None]:
    """Raise the bus's errors as `TransientError` or, if the connection is lost, `LinkError`."""
    try:
        yield
    except BUS_ERRORS as error:
        if isinstance(error, (PnlabError, *but)):
            raise
        _log.debug("%s failed: %s", resource, error)
        code = getattr(error, "error_code", None)
        if is_timeout(error):
            raise TransientError(f"{resource} did not answer {what} in time.") from error
        if code in _LINE_NOISE or isinstance(error, UnicodeError):
            raise TransientError(f"{resource}: the reply to {what} is garbled.") from error
        raise LinkError(f"{resource}: no connection, at {what} ({error}).") from error


def _brief(text: str) -> str:
    return ascii(text if len(text) <= 70 else f"{text[:40]} ... {text[-25:]}")
