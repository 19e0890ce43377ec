"""Bus traffic, written to a file and played back in place of the instruments.

A recording is JSON lines: a header, then an event a line, such as
{"t": 0.51, "resource": "GPIB0::24::INSTR", "op": "read", "text": "1"}.
"""

import hashlib
import json
import os
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pyvisa.errors import VisaIOError

from pnlab import __version__
from pnlab.core.clock import Clock, WallClock
from pnlab.core.disk import PathLike, data_folder, read_bytes, read_text
from pnlab.core.errors import InputError, PnlabError

_FORMAT = 1
_OPERATIONS = ("open", "write", "read", "clear")
# Recorded errors that the drivers tell apart, by the start of their names. Any other is an OSError.
_ERRORS = {"Unicode": UnicodeError, "KeyboardInterrupt": KeyboardInterrupt, "Timeout": TimeoutError}


class ReplayError(PnlabError):
    """The program departed from the recording."""


class RecordingManager:
    """Stands in for `resource_manager`, and appends each event to `path` as it happens."""

    def __init__(self, resource_manager: Any, path: PathLike, clock: Clock | None = None) -> None:
        self._manager, self._path, self._clock = resource_manager, Path(path), clock or WallClock()
        self._start = self._clock.now()
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            # A resumed run adds to its recording, less any line that a crash cut short.
            if self._path.is_file() and (earlier := read_bytes(path)):
                _read_events(path)
                os.truncate(path, earlier.rfind(b"\n") + 1)
            self._append({"format": _FORMAT, "pnlab": __version__, "drivers": _fingerprint()})
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}).") from None

    def open_resource(self, resource: str) -> Any:
        handle = self._record(resource, "open", partial(self._manager.open_resource, resource))
        return _RecordedResource(handle, partial(self._record, resource))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._manager, name)

    def _record(self, resource: str, op: str, call: Callable[..., Any], *sent: str) -> Any:
        event: dict[str, Any] = {"resource": resource, "op": op, "text": "".join(sent)}
        try:
            result = call(*sent)
            if op == "read":
                event["text"] = result
            return result
        except VisaIOError as error:
            event["visa_error"] = int(error.error_code)
            raise
        except BaseException as error:
            event["error"] = [type(error).__name__, str(error)]
            raise
        finally:
            # A full disk must not keep a run from switching its outputs off.
            with suppress(OSError):
                self._append({"t": self._clock.now() - self._start, **event})

    def _append(self, entry: dict[str, Any]) -> None:
        with self._path.open("a", encoding="utf-8") as stream:
            stream.write(json.dumps(entry) + "\n")


class _RecordedResource:
    def __init__(self, handle: Any, record: Callable[..., Any]) -> None:
        vars(self).update(_handle=handle, _record=record)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._handle, name)
        return partial(self._record, name, found) if name in _OPERATIONS else found

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._handle, name, value)


class ReplayManager:
    """A resource manager that answers from a recording, faults included.

    It is its own `clock`, which keeps the recording's time and never waits.
    """

    def __init__(self, path: PathLike) -> None:
        self.clock, self._path, self._time = self, path, 0.0
        self._events: dict[str, deque[dict[str, Any]]] = defaultdict(deque)
        self._header: dict[str, Any] = {}
        for event in _read_events(path):
            self._events[event["resource"]].append(event)
            self._header = event["header"]

    def now(self) -> float:
        return self._time

    def sleep(self, seconds: float) -> None:
        self._time += max(seconds, 0.0)

    def open_resource(self, resource: str) -> Any:
        self._play(resource, "open")
        calls = {op: partial(self._play, resource, op) for op in _OPERATIONS}
        return SimpleNamespace(**calls, close=lambda: None)

    def unplayed(self) -> int:
        """How many events are left. None are, once the whole session has been repeated."""
        return sum(map(len, self._events.values()))

    def _play(self, resource: str, op: str, sent: str = "") -> str:
        asked = f"{op} {sent}".strip()
        if not (events := self._events[resource]):
            ended = f"{self._path}: it holds no more for {resource}, at: {asked}"
            raise ReplayError(ended + _cause(self._header))
        event = events[0]
        if event["op"] != op or (op == "write" and event["text"] != sent):
            raise ReplayError(
                f"{self._path}, line {event['line']}: {resource} was recorded with\n"
                f"  {event['op']} {event['text']}\nand is given\n  {asked}{_cause(event['header'])}"
            )
        self._time = events.popleft()["t"]
        if "visa_error" in event:
            raise VisaIOError(event["visa_error"])
        if "error" in event:
            name, message = event["error"]
            raise next((e for key, e in _ERRORS.items() if name.startswith(key)), OSError)(message)
        return str(event["text"])


@cache
def _fingerprint() -> str:
    """Of the code and data that decide what is sent. A release's number is not enough."""
    package = Path(__file__).parents[1]
    files = [*package.glob("drivers/*.py"), *package.glob("measure/*.py")]
    files += data_folder("instruments").glob("*.toml")
    text = "".join(sorted(map(read_text, files)))
    return hashlib.sha256(text.encode("utf-8")).hexdigest()[:12]


def _cause(header: dict[str, Any]) -> str:
    if header.get("drivers") == _fingerprint():
        return "\nThe driver is the same. Use the bench file and the procedure of the recorded run."
    return (
        f"\nThe driver has changed since pnlab {header.get('pnlab', '')} made this recording. "
        "Record the run again, or replay it with the pnlab that made it."
    )


def _read_events(path: PathLike) -> list[dict[str, Any]]:
    # The last piece is empty, or a line that a crash cut short.
    *lines, _ = read_text(path).split("\n")
    events, earlier, latest = [], 0.0, 0.0
    for number, line in enumerate(lines or [""], start=1):
        try:
            entry = json.loads(line)
            if number == 1 or "format" in entry:
                # Each session, such as a resumed run, counts its time from zero.
                header, version, earlier = entry, entry["format"], latest
            else:
                latest = earlier + entry["t"]
                _OPERATIONS.index(entry["op"])
                known = {key: str(entry[key]) for key in ("resource", "text")}
                events.append({**entry, **known, "t": latest, "line": number, "header": header})
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path}, line {number}: this is not a bus recording.") from None
        if version != _FORMAT:
            raise InputError(f"{path}: format {version} needs a newer pnlab.")
    return events
