"""One instrument, one run: locks that all of a computer's pnlab processes respect.

An instrument has two. A run holds the first, and its guardian the second. After a kill, the next
run gets the first at once, and waits for the second until the guardian has finished.
"""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pnlab.core.errors import PnlabError

_GUARDIAN_SECONDS = 120.0  # enough for its four tries at each instrument to time out


class InUseError(PnlabError):
    """Another run holds the instrument."""


@contextmanager
def holding(resource: str) -> Iterator[None]:
    """The system holds the lock, so it ends with the process however that ends."""
    with _locked(resource, _lock_file(resource, "lock"), 0):
        with holding_as_guardian(resource, guardian_lock_file(resource)):
            pass
        yield


@contextmanager
def holding_as_guardian(resource: str, file: str) -> Iterator[None]:
    with _locked(resource, file, _GUARDIAN_SECONDS):
        yield


def guardian_lock_file(resource: str) -> str:
    return _lock_file(resource, "guardian.lock")


@contextmanager
def _locked(resource: str, file: str, seconds: float) -> Iterator[None]:
    lock = FileLock(file, timeout=seconds, mode=0o666, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise InUseError(
            f"{resource} is in use by another pnlab run. Wait for that run, or stop it."
        ) from None
    except OSError as error:
        raise PnlabError(f"{file}: {resource} cannot be locked ({error.strerror}).") from None
    try:
        yield
    finally:
        lock.release()


def _lock_file(resource: str, suffix: str) -> str:
    """The same for each way of writing one address."""
    from pyvisa.rname import to_canonical_name  # not at the top: a guardian must start quickly

    name = resource.strip().upper()
    with suppress(ValueError):
        name = to_canonical_name(name).upper()
    key = hashlib.sha256(name.replace("LOCALHOST", "127.0.0.1").encode("utf-8")).hexdigest()[:16]
    return str(Path(tempfile.gettempdir(), f"pnlab-{key}.{suffix}"))
