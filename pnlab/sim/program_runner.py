"""A program in a process of its own, whose VISA calls are carried out on a bench in this one.

Its threads and child processes thus share the bench, and none of them opens a real back end.
"""

import os
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partialmethod
from multiprocessing import AuthenticationError, connection
from pathlib import Path
from typing import Any

from pyvisa.highlevel import VisaLibraryBase

from pnlab.sim.srq_handlers import SrqHandlers

_ADDRESS, _KEY = "PNLAB_SIM_ADDRESS", "PNLAB_SIM_KEY"  # variables of the program's environment
_STARTUP = Path(__file__).with_name("program_startup")
_POLL = 0.02  # [s]; how often a new connection, or the program's end, is looked for
_FORWARDED = (
    "open_default_resource_manager", "list_resources", "parse_resource_extended", "open",
    "get_attribute", "set_attribute", "write", "read", "clear", "flush", "read_stb", "lock",
    "unlock", "assert_trigger", "wait_on_event", "take_service_request", "gpib_control_ren",
    "set_buffer",
)  # fmt: skip


class RemoteLibrary(SrqHandlers, VisaLibraryBase):
    """The program's side. Each call in progress has a connection to itself."""

    def _init(self) -> None:
        super()._init()
        # Both are by process, since a forked one inherits those of its parent.
        self._idle: dict[int, list[Any]] = defaultdict(list)
        self._opened: dict[int, set[int]] = defaultdict(set)

    def close(self, session: Any) -> Any:
        if session in self._opened[os.getpid()]:
            self._opened[os.getpid()].discard(session)
            self._call("close", session)

    def _call(self, name: str, /, *arguments: Any, **keys: Any) -> Any:
        idle = self._idle[os.getpid()]
        try:
            link = idle.pop()
        except IndexError:
            link = connection.Client(os.environ[_ADDRESS], authkey=os.environ[_KEY].encode())
        link.send((name, arguments, keys))
        result, error, notes = link.recv()
        idle.append(link)
        if error:
            error.__notes__ = notes  # PyVISA's errors lose them when they are pickled
            raise error
        if name.startswith("open"):
            self._opened[os.getpid()].add(result[0])
        elif name == "write":
            self.handle_return_value(arguments[0], result[1])  # for `last_status`
        return result


for _name in _FORWARDED:
    setattr(RemoteLibrary, _name, partialmethod(RemoteLibrary._call, _name))


def run_on(library: VisaLibraryBase, arguments: Sequence[str]) -> int:
    """Run Python with `arguments`, carry out its calls on `library`, and give its exit status."""

    def accept() -> None:
        while not ended.is_set():
            with suppress(OSError, EOFError, AuthenticationError):
                links.append(listener.accept())

    def serve() -> None:
        while program.poll() is None:
            for link in connection.wait(links.copy(), _POLL):
                try:
                    _answer(link, library)
                except (OSError, EOFError):
                    links.remove(link)  # which closes it

    key, ended, links = os.urandom(16).hex(), threading.Event(), list[Any]()
    paths = filter(None, [str(_STARTUP), os.environ.get("PYTHONPATH")])
    with connection.Listener(authkey=key.encode(), backlog=128) as listener:
        added = {_ADDRESS: str(listener.address), _KEY: key, "PYTHONPATH": os.pathsep.join(paths)}
        threading.Thread(target=accept, daemon=True).start()
        program = subprocess.Popen([sys.executable, *arguments], env=os.environ | added)
        try:
            while program.returncode is None:
                # The terminal gives Ctrl-C to the program too, whose clean-up needs the bench.
                with suppress(KeyboardInterrupt):
                    serve()
        finally:
            program.kill()
            ended.set()
            connection.Client(listener.address).close()  # ends the wait for a connection
            links.clear()
    return program.wait()


def _answer(link: Any, library: VisaLibraryBase) -> None:
    name, arguments, keys = link.recv()
    try:
        result = getattr(library, name)(*arguments, **keys)
    except (Exception, KeyboardInterrupt) as error:  # it is raised in the program instead
        link.send((None, error, getattr(error, "__notes__", [])))
    else:
        link.send((result, None, []))
