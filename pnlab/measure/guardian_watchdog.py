"""A watchdog process, which makes the bench safe if the run's process is killed.

It reads its orders from a pipe, and waits. The system closes that pipe however the run ends. If
the run has not said that the bench is safe by then, the guardian opens the instruments itself.
"""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pnlab.measure.instrument_locks import guardian_lock_file, holding_as_guardian

if TYPE_CHECKING:
    from pnlab.measure.run_context import RunSession

_READY = b"ready"
_pipes: set[int] = set()


class Guardian:
    """The run's side. It is started before anything is switched on."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, session: RunSession) -> None:
        """Returns once the guardian holds its locks. A run goes on without one, and says so."""
        bench, plan, keys = session.bench, session.plan, session.plan.outputs
        if bench.private or not keys:
            return
        resources = [bench.file.instruments[key].resource for key in keys]
        orders = {
            "bench": bench.file.model_dump(mode="json", exclude_unset=True),
            "bench_folder": str(bench.folder.absolute()),
            "run_folder": str(session.writer.folder.absolute()),
            "keys": keys,
            "ramp": plan.ramp,
            "locks": {resource: guardian_lock_file(resource) for resource in resources},
        }
        try:
            self._process = process = _spawn("_detach", subprocess.PIPE, subprocess.PIPE)
            assert process.stdin and process.stdout
            _pipes.add(process.stdin.fileno())
            process.stdin.write(json.dumps(orders).encode("utf-8") + b"\n")
            process.stdin.flush()
            with session.interrupts.allowed():
                if any(line.strip() == _READY for line in process.stdout):
                    process.wait()
                    return
            cause = "it ended at once"
        except OSError as error:
            cause = str(error)
        session.note(
            f"WARNING: no guardian could be started ({cause}). If this process is killed, the "
            "outputs stay on until `pnlab off`."
        )

    def dismiss(self) -> None:
        """The run has shut the bench down itself. Returns once the guardian has ended."""
        process, self._process = self._process, None
        if process and process.stdin:
            _pipes.discard(process.stdin.fileno())
            with suppress(OSError):
                process.communicate(b"safe\n")


def _spawn(function: str, stdin: Any, stdout: Any) -> subprocess.Popen[bytes]:
    """Python running a function of this module, outside this process group and console."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import {function}; {function}()"]
    # The same pnlab, and whatever a user's driver imports.
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(os.path.abspath(p) for p in sys.path)}  # noqa: PTH100
    options = {"stdin": stdin, "stdout": stdout, "stderr": subprocess.DEVNULL, "env": env}
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        # A terminal or an editor ends its whole job, but not every job may be left.
        with suppress(OSError):
            leaving = flags | subprocess.CREATE_BREAKAWAY_FROM_JOB
            return subprocess.Popen(command, creationflags=leaving, **options)
        return subprocess.Popen(command, creationflags=flags, **options)
    return subprocess.Popen(command, start_new_session=True, **options)


def _detach() -> None:
    """Start the guardian and exit, so that it is not in the run's process tree."""
    _spawn("_watch", sys.stdin, sys.stdout)
    os._exit(0)


def _watch() -> None:
    # What is sent to every Python is meant for the run, which then shuts the bench down itself.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    orders = json.loads(sys.stdin.buffer.readline())
    with ExitStack() as locks:
        for resource, file in orders["locks"].items():
            locks.enter_context(holding_as_guardian(resource, file))
        os.write(sys.stdout.fileno(), b"\n" + _READY + b"\n")
        if not sys.stdin.buffer.readline():
            # Nobody reads the pipe now, and a user's driver may print.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            _make_safe(orders)


def _make_safe(orders: dict[str, Any]) -> None:
    from pnlab.core.clock import WallClock
    from pnlab.drivers.connecting import open_resource_manager
    from pnlab.measure.bench_file import BenchFile
    from pnlab.measure.open_bench import Bench

    file, folder = BenchFile.model_validate(orders["bench"]), Path(orders["bench_folder"])
    open_manager = partial(open_resource_manager, file.visa_library)
    # Private, since this process holds the locks already.
    with Bench(file, open_manager, WallClock(), folder=folder, private=True) as bench:
        bench.live.update(orders["keys"])
        dangers = bench.make_safe(ramp=orders["ramp"])

    from pnlab.files.runfolder.writer import record_kill

    notes = list(dangers.values()) or ["The guardian made the bench safe."]
    record_kill(Path(orders["run_folder"]), notes)


def _close_pipes() -> None:
    """A forked worker that outlived the run would keep the guardian waiting."""
    while _pipes:
        os.dup2(os.open(os.devnull, os.O_WRONLY), _pipes.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_pipes)
