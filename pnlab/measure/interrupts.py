"""Ctrl-C and the other signals that stop a run, let through only where nothing is lost."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

_STOPPING = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP", "SIGQUIT")
_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED, _CTRL_CLOSE_EVENT = 0x80000000, 0x1, 2
_LONGEST_GRACE = 20.0  # [s]; Windows itself ends the process after about 5 s


@contextmanager
def exiting_on_signal() -> Iterator[None]:
    """For a program that exits when interrupted: the first signal raises `KeyboardInterrupt`.

    Later ones are ignored for good, so that none cuts off the message about the outputs.
    """
    previous, hook = _install(_interrupt_once), sys.unraisablehook

    def unless_ignored_signal(event: "sys.UnraisableHookArgs") -> None:
        # Python prints a traceback for a signal that arrives just as it comes to be ignored.
        if "ignored due to race condition" not in str(event.exc_value):
            hook(event)

    sys.unraisablehook = unless_ignored_signal
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is _interrupt_once:
            sys.unraisablehook = hook
        for number, handler in previous.items():
            if signal.getsignal(number) is _interrupt_once:
                signal.signal(number, handler)


class Interrupts:
    """While entered, a signal raises `KeyboardInterrupt` in `allowed` blocks and nowhere else.

    So no number of signals can cut short a row being written or an output being ramped down.
    """

    def __init__(self) -> None:
        self._received = 0
        self._stop_at = 0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        self._previous = _install(self._receive)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._previous.items():
            spent = self._received and handler is _interrupt_once
            signal.signal(number, signal.SIG_IGN if spent else handler)
        if kind is None:
            self.check()

    def check(self) -> None:
        if self._received:
            raise KeyboardInterrupt

    @contextmanager
    def allowed(self, *, deferred: bool = False) -> Iterator[None]:
        """A `deferred` block runs, and to its end, unless a second signal comes within it."""
        self._stop_at = 2 if deferred else 1
        try:
            if not deferred:
                self.check()
            yield
        finally:
            self._stop_at = 0

    def _receive(self, *_: object) -> None:
        self._received += 1
        if 0 < self._stop_at <= self._received:
            self._stop_at = 0
            raise KeyboardInterrupt


@contextmanager
def windows_precautions() -> Iterator[None]:
    """Keeps the computer awake, and makes a closed console a Ctrl-C. Elsewhere, does nothing."""
    kernel = _kernel()
    if kernel is None:
        yield
        return
    ended = threading.Event()
    has_signals = threading.current_thread() is threading.main_thread()

    def on_console_event(event: int) -> bool:
        # Called in a thread of its own. The process ends as soon as this returns.
        if event == _CTRL_CLOSE_EVENT and has_signals:
            signal.raise_signal(signal.SIGINT)
            ended.wait(_LONGEST_GRACE)
        return False

    prototype = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)(ctypes.c_int, ctypes.c_uint)
    handler = prototype(on_console_event)
    kernel.SetConsoleCtrlHandler(handler, True)
    kernel.SetThreadExecutionState(ctypes.c_uint(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED))
    try:
        yield
    finally:
        ended.set()
        kernel.SetThreadExecutionState(ctypes.c_uint(_ES_CONTINUOUS))
        kernel.SetConsoleCtrlHandler(handler, False)


def _kernel() -> Any:
    return ctypes.WinDLL("kernel32") if sys.platform == "win32" else None  # type: ignore[attr-defined, unused-ignore]


def _interrupt_once(*_: object) -> None:
    _install(signal.SIG_IGN)
    raise KeyboardInterrupt


def _install(handler: Callable[..., None] | signal.Handlers) -> dict[int, Any]:
    """Returns the handlers that it replaced. Only the main thread gets signals."""
    previous: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        for name in _STOPPING:
            number = getattr(signal, name, None)
            # A run under nohup is meant to outlive its terminal.
            if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                previous[number] = signal.signal(number, handler) or signal.SIG_DFL
    return previous
