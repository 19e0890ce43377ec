"""Many files in, one table out."""

import io
import math
import os
import signal
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pnlab.core.disk import PathLike, replacing
from pnlab.core.errors import InputError, PnlabError, suggest
from pnlab.files.reading.read_options import Names, make_request
from pnlab.workflow.batching.finding import find_files
from pnlab.workflow.batching.rows import PARAMETERS, Job, Row, is_table, rows_of
from pnlab.workflow.batching.summary import Batch
from pnlab.workflow.batching.table import Table
from pnlab.workflow.setting import Typed, settings_of

if TYPE_CHECKING:
    from pnlab.theory import Device

__all__ = ["Batch", "batch"]

# Enough for the vectorised fit to pay, and few enough to share out and to show progress.
_FILES_PER_TASK = {"iv": 500, "cv": 20}
_FEWEST_FILES_PER_TASK = 16
_TASKS_IN_FLIGHT_PER_WORKER = 3
_WORKERS_OF_UNKNOWN_EXECUTOR = 32
_MOST_WINDOWS_WORKERS = 61


def batch(
    kind: str,
    *paths: PathLike | Iterable[PathLike],
    out: PathLike | None = None,
    temperature: Typed | None = None,
    area: Typed | None = None,
    device: "Device | PathLike | None" = None,
    columns: Names = None,
    units: Names = None,
    at: str | Sequence[str] | None = None,
    cells: int | None = None,
    irradiance: Typed | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Batch:
    """Extract every sweep of these files, folders and patterns. `kind` is "iv" or "cv".

    The table has a row for each sweep, and for each bad file with its reason. It is written to
    `out` as CSV, or else kept in memory. The work runs in `jobs` processes (one a core), or on
    `executor`, which is left open. `on_progress` is told the files done and their total.
    `at`, `cells` and `irradiance` are as for `extract_iv`; each of `at` adds its columns.
    """
    if kind not in PARAMETERS:
        raise InputError(f'a batch cannot be of the kind "{kind}". {suggest(kind, PARAMETERS)}')
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be 1 or more, but is {jobs}.")
    if isinstance(device, str | os.PathLike):
        from pnlab.theory import load_device

        device = load_device(device)
    # A wrong option is one error, and not a row for every file.
    make_request(kind, columns, units)
    settings_of([], temperature, area, device)
    options = {"at": at, "cells": cells, "irradiance": irradiance}
    options = {name: value for name, value in options.items() if value is not None}
    job = Job(kind, temperature, area, device, columns, units, options, _points(kind, options))
    files = _inputs(paths, out)
    work = partial(rows_of, job)

    stopped: BaseException | None = None
    with ExitStack() as stack:
        stream = stack.enter_context(replacing(out)) if out else io.StringIO()
        table = Table(job, stack.enter_context(tempfile.TemporaryFile()))
        tasks = _run(work, files, _FILES_PER_TASK[kind], jobs, executor)
        try:
            for count, rows in stack.enter_context(closing(tasks)):
                table.add(count, rows)
                if on_progress:
                    on_progress(table.files, len(files))
        except KeyboardInterrupt as interrupt:
            stopped = interrupt
        except BrokenExecutor:
            stopped = PnlabError(
                "a worker process died, perhaps short of memory. Try fewer --jobs."
            )
        if stopped and not (out and table.files):
            raise stopped
        table.write(stream)
        text = stream.getvalue() if isinstance(stream, io.StringIO) else None
    if stopped:
        stopped.add_note(f"The rows of the first {table.files} files are in {out}.")
        raise stopped
    return table.tally.batch(Path(out) if out else None, text)


def _points(kind: str, options: dict[str, Any]) -> tuple[tuple[str, float], ...]:
    """Checks the I-V fit's options, and returns the operating points among them."""
    if not options:
        return ()
    if kind != "iv":
        raise InputError(f'"{next(iter(options))}" is not an option for {kind} data.')
    from pnlab.extract.iv.options import Options

    return Options.of(**options).at


def _inputs(paths: Iterable[PathLike | Iterable[PathLike]], out: PathLike | None) -> list[str]:
    given = [
        os.fspath(path)
        for entry in paths
        for path in ([entry] if isinstance(entry, str | os.PathLike) else entry)
    ]
    files = find_files(given)
    if out and (Path(out).suffix.lower() in (".xls", ".xlsx") or Path(out).is_dir()):
        raise InputError(f"{out}: the table is a CSV file. Give it a name that ends in .csv.")
    if out and Path(out).is_file():
        target = Path(out).resolve()
        owners = {target, target.parent} if target.name in ("data.csv", "run.json") else {target}
        same = {file for owner in owners for file in _same_files(owner, files)}
        if same and not is_table(target):
            raise InputError(f"{out}: this is an input, and would be overwritten. Name another.")
        files = [file for file in files if file not in same]
    if not any(Path(file).exists() for file in files):
        raise InputError(f"{', '.join(given[:3]) or 'no path was given'}: no data file was found.")
    return files


def _same_files(path: Path, files: list[str]) -> Iterator[str]:
    """Those that are `path` under any name. Resolving each name would take far longer."""
    identity = path.stat()
    for file in files:
        with suppress(OSError, ValueError):
            is_alike = os.path.samestat(identity, os.stat(file))  # noqa: PTH116
            # Some network drives give every file the number 0.
            if is_alike and (identity.st_ino or Path(file).resolve() == path):
                yield file


def _run(
    work: Callable[[list[str]], list[Row]],
    files: list[str],
    most_per_task: int,
    jobs: int | None,
    executor: Executor | None,
) -> Generator[tuple[int, list[Row]], None, None]:
    """Each task's number of files and its rows, in order. Few tasks are under way at once."""
    workers = jobs or (_WORKERS_OF_UNKNOWN_EXECUTOR if executor else _cores())
    size = min(max(math.ceil(len(files) / workers), _FEWEST_FILES_PER_TASK), most_per_task)
    tasks = (files[start : start + size] for start in range(0, len(files), size))
    workers = min(workers, math.ceil(len(files) / size))
    if workers == 1 and not executor:
        yield from ((len(task), work(task)) for task in tasks)
        return
    if os.name == "nt":
        workers = min(workers, _MOST_WINDOWS_WORKERS)
    pool = executor or ProcessPoolExecutor(workers, initializer=_ignore_interrupts)
    pending: deque[tuple[int, Future[list[Row]]]] = deque()
    try:
        for task in tasks:
            pending.append((len(task), pool.submit(work, task)))
            if len(pending) >= workers * _TASKS_IN_FLIGHT_PER_WORKER:
                count, future = pending.popleft()
                yield count, future.result()
        while pending:
            count, future = pending.popleft()
            yield count, future.result()
    finally:
        for _, future in pending:
            future.cancel()
        if not executor:
            pool.shutdown()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
