"""A run in a process of its own, which another program watches, answers and stops.

A stop reaches the run as Ctrl-C does, so it takes the same path to a safe bench. The two
processes exchange lines of JSON. If the watching program dies, the run stops in the same way.
"""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from pnlab.core.disk import write_text
from pnlab.core.errors import PnlabError, explanation

PROCEDURE_FILE, SPEC_FILE = "procedure.toml", "spec.toml"

_NOTES_KEPT = 50
_VANISHED = (
    "The run's process ended before it had confirmed that the bench is safe, so the outputs MAY "
    "STILL BE ON. Turn all outputs off, then resume the run."
)


class BackgroundRun:
    """Starts at once. `options` are keywords of `run`, in the types of JSON.

    `files` are texts by name, such as the procedure's TOML, which are kept in the run's folder.
    """

    def __init__(
        self,
        procedure: Mapping[str, Any],
        bench: Path | None,
        files: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        self._files = files or {}
        self.status = "running"
        """Then "complete", "interrupted" or "failed", once the instruments are released."""
        self.folder: Path | None = None
        self.kind = str(procedure.get("kind"))
        self.fraction, self.readings, self.doing = 0.0, 0, "connecting"
        self.notes: deque[str] = deque(maxlen=_NOTES_KEPT)
        self.question: dict[str, Any] | None = None
        """While the run waits for `answer`: its `text`, and whether it needs a `typed` reply."""
        self.outcome = ""
        """Why the run ended early, and the state of the outputs."""
        self.stopping = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},  # the same pnlab
            # Ctrl-C in the terminal would otherwise count twice, and abandon a chunk of readings.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._send(procedure=procedure, bench=bench and str(bench), **options)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    @property
    def active(self) -> bool:
        return self.status == "running"

    def answer(self, question: object, text: str) -> None:
        # Only the question that was seen, or a double click would confirm the next one too.
        if question and question is self.question:
            self.question = None
            self._send(answer=text)

    def stop(self) -> None:
        """As Ctrl-C: the first lets the current chunk reach the disk, and a second abandons it."""
        self.stopping, self.question = True, None
        self._send(stop=True)

    def wait(self) -> None:
        self._listener.join()

    def _send(self, **message: Any) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # the run has ended
            self._process.stdin.write(json.dumps(message).encode() + b"\n")

    def _listen(self) -> None:
        ending = {"status": "failed", "outcome": _VANISHED}
        with self._process as process:
            assert process.stdout
            for line in open(process.stdout.fileno(), "rb", closefd=False):  # noqa: SIM115
                match json.loads(line) if line.endswith(b"\n") else {}:
                    case {"status": _} as ending:
                        pass
                    case {"folder": folder}:
                        self.folder = Path(folder)
                        for name, text in self._files.items():
                            with suppress(PnlabError):  # the run itself reports a full disk
                                write_text(self.folder / name, text)
                    case {"note": note}:
                        self.notes.append(note)
                    case {"question": question}:
                        self.question = question
                    case {"progress": progress}:
                        self.fraction, self.readings, self.doing = progress
        self.question, self.outcome, self.status = None, ending["outcome"], ending["status"]


class _RemoteOperator:
    """The run's side of the exchange."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing
        self._answers: queue.Queue[str] = queue.Queue()

    def listen(self) -> None:
        for line in self._incoming:
            message = json.loads(line)
            if "answer" in message:
                self._answers.put(message["answer"])
            else:
                _interrupt()
        _interrupt()

    def send(self, **message: Any) -> None:
        with suppress(OSError):
            self._outgoing.write(json.dumps(message).encode() + b"\n")

    def begin(self, folder: Path, title: str) -> None:
        self.send(folder=str(folder))

    def advance(self, fraction: float, readings: int, doing: str) -> None:
        self.send(progress=(fraction, readings, doing))

    def tell(self, text: str) -> None:
        self.send(note=text)

    def ask(self, text: str, *, typed: bool = True) -> str:
        self.send(question={"text": text, "typed": typed})
        while True:
            with suppress(queue.Empty):  # on Windows, no signal ends an unlimited wait
                return self._answers.get(timeout=0.2)

    def confirm(self, text: str) -> None:
        self.ask(text, typed=False)


def _interrupt() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)  # `interrupt_main` would not end a `time.sleep`
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _run_as_told() -> None:
    from pnlab.measure.interrupts import exiting_on_signal
    from pnlab.workflow.running import open_bench, run

    # Private copies of the pipes, since a user's driver may print or read.
    incoming, outgoing = os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    request = json.loads(incoming.readline())
    operator = _RemoteOperator(incoming, outgoing)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # for a stop that comes after the end
    try:
        with exiting_on_signal():
            threading.Thread(target=operator.listen, daemon=True).start()
            with open_bench(request.pop("bench")) as bench:
                run(request.pop("procedure"), bench, operator=operator, analyse=False, **request)
    except (Exception, KeyboardInterrupt) as error:
        stopped = isinstance(error, KeyboardInterrupt)
        cause = str(error) if isinstance(error, PnlabError) else repr(error)
        outcome = explanation("Stopped." if stopped else f"Error: {cause}", error)
        operator.send(status="interrupted" if stopped else "failed", outcome=outcome)
        with suppress(OSError):
            print(outcome, file=sys.stderr)  # nobody may be watching any more
    else:
        operator.send(status="complete", outcome="Complete. All outputs are off.")


if __name__ == "__main__":
    _run_as_told()
