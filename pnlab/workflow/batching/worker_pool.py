"""Sharing files out among processes, with only a few tasks under way at once."""

import math
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from types import ModuleType

from pnlab.workflow.batching.csv_table import Row

_FEWEST_FILES_PER_TASK = 16  # fewer are fitted sooner than a process starts
_TASKS_IN_FLIGHT_PER_WORKER = 3  # keeps the workers busy, and bounds the rows that wait in memory
_WORKERS_OF_UNKNOWN_EXECUTOR = 32
_MOST_WINDOWS_WORKERS = 61  # ProcessPoolExecutor refuses more


def rows_by_task(
    work: Callable[[list[str]], list[Row]],
    files: list[str],
    most_per_task: int,
    jobs: int | None,
    executor: Executor | None,
) -> Generator[list[Row], None, None]:
    """What `work` gives for each few of the files, in their order."""
    workers = jobs or (_WORKERS_OF_UNKNOWN_EXECUTOR if executor else _cores())
    size = min(max(math.ceil(len(files) / workers), _FEWEST_FILES_PER_TASK), most_per_task)
    tasks = [files[start : start + size] for start in range(0, len(files), size)]
    workers = min(workers, len(tasks), _MOST_WINDOWS_WORKERS if os.name == "nt" else workers)
    if workers == 1 and not executor:
        yield from map(work, tasks)
        return
    pool = executor or ProcessPoolExecutor(workers, initializer=_ignore_interrupts)
    pending: deque[Future[list[Row]]] = deque()
    try:
        for task in tasks:
            with nullcontext() if executor else _main_module_hidden():
                pending.append(pool.submit(work, task))
            if len(pending) >= workers * _TASKS_IN_FLIGHT_PER_WORKER:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
        if not executor:
            pool.shutdown()


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """On Windows and macOS a new worker runs the user's script again, measurements included."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
