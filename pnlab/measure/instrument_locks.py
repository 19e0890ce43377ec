"""One instrument, one run: locks that all of a computer's pnlab processes respect."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from pyvisa.rname import to_canonical_name

from pnlab.core.errors import PnlabError


class InUseError(PnlabError):
    """Another run holds the instrument."""


@contextmanager
def holding(resource: str) -> Iterator[None]:
    """The system holds the lock, so it ends with the process however that ends."""
    file = Path(tempfile.gettempdir()) / f"pnlab-{_key(resource)}.lock"
    lock = FileLock(file, timeout=0, mode=0o666, thread_local=False)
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


def _key(resource: str) -> str:
    """The same for each way of writing one address."""
    name = resource.strip().upper()
    with suppress(ValueError):
        name = to_canonical_name(name).upper()
    return hashlib.sha256(name.replace("LOCALHOST", "127.0.0.1").encode("utf-8")).hexdigest()[:16]
