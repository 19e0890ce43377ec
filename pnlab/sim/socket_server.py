"""The twins on loopback sockets, as LAN instruments are on a network."""

import itertools
import re
import selectors
import socket
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self, cast

from pnlab.core.disk import PathLike, read_text, write_text
from pnlab.core.errors import InputError
from pnlab.sim.bench import SimulatedBench
from pnlab.sim.bus import BusLink
from pnlab.sim.control_server import ControlServer

HOST = "127.0.0.1"
_USUAL_PORT = 5025
_LAST_PORT = 65535
_IDLE_WAIT = 0.02
# How much of an instrument's work is done before the sockets get their turn.
_STEPS_AT_ONCE = 2000
_CHUNK = 1 << 20
_HEADING = '# The simulated instruments of "pnlab sim serve".'
_ROLES = ("smu", "lcr", "temperature")
_LOOPBACK_SOCKET = re.compile(r"TCPIP\d*::(?:127\.0\.0\.1|localhost)::(\d+)::SOCKET", re.IGNORECASE)


@dataclass
class _Connection:
    link: BusLink
    outgoing: bytearray = field(default_factory=bytearray)
    # A reply that timed out comes when the client next speaks.
    holds_reply: bool = False


class Server:
    """Serves a bench on 127.0.0.1, with a port for each instrument.

    As a context manager it serves from a thread. `resources` gives each instrument's address,
    and `control_url` that of the HTTP interface for faults and state. An instrument that the bench
    has at a loopback socket keeps its port.

    Parameters
    ----------
    bench : the instruments to serve
    port : the first port, from which they count up. 0 takes any free ports; None takes those
        from 5025, or any if they are in use.
    """

    def __init__(self, bench: SimulatedBench, *, port: int | None = 0) -> None:
        self.bench = bench
        self._selector = selectors.DefaultSelector()
        self._connections: dict[socket.socket, _Connection] = {}
        self._calls: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self.serve, daemon=True)
        try:
            self._listen(_USUAL_PORT if port is None else port)
        except InputError:
            if port is not None:
                raise
            self._listen(0)

    def write_bench(self, path: PathLike) -> None:
        """A bench file for the first SMU, LCR meter and controller. It replaces no other file."""
        if Path(path).exists() and not read_text(path).startswith(_HEADING):
            raise InputError(f"{path}: this file exists, and is not the server's. Name a new one.")
        lines = [_HEADING, 'visa_library = "@py"']
        models = self.bench._bus.addresses.values()
        for role in _ROLES:
            if name := next((each.name for each in models if each.facts.get("role") == role), None):
                lines += ["", f"[{role}]", f'resource = "{self.resources[name]}"']
        write_text(path, "\n".join(lines) + "\n")

    def serve(self) -> None:
        """Answer until stopped."""
        try:
            working = False
            while not self._stopped.is_set():
                calls = len(self._calls)
                ready = self._selector.select(0 if working or calls else _IDLE_WAIT)
                for key, events in ready:
                    if events & selectors.EVENT_READ:
                        key.data()
                self.bench.clock.catch_up()
                working = self._work()
                for client in list(self._connections):
                    self._send(client)
                self._run_calls(0 if ready else calls)
        finally:
            self._close()
            self._selector.close()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()

    def _listen(self, first: int) -> None:
        resources = self.bench.resources
        if not 0 <= first <= (highest := _LAST_PORT - len(resources)):
            raise InputError(f"the port is {first}, and must be from 0 to {highest}.")
        own = {m: int(at[1]) for m, r in resources.items() if (at := _LOOPBACK_SOCKET.fullmatch(r))}
        ports = (first and port for port in itertools.count(first) if port not in own.values())
        self.resources: dict[str, str] = {}
        try:
            for model, resource in resources.items():
                listener = socket.create_server((HOST, port := own.get(model) or next(ports)))
                self._watch(listener, partial(self._accept, listener, resource))
                self.resources[model] = f"TCPIP0::{HOST}::{listener.getsockname()[1]}::SOCKET"
            control = ControlServer((HOST, port := next(ports)), self.bench, self._call)
        except (OSError, OverflowError) as error:
            self._close()
            reason = getattr(error, "strerror", error)
            raise InputError(
                f"port {port} cannot be used ({reason}). Choose another, or 0 for any."
            ) from None
        self._watch(control.socket, control.handle_request)
        self.control_url = f"http://{HOST}:{control.server_address[1]}"

    def _watch(self, watched: socket.socket, on_input: Callable[[], None]) -> None:
        watched.setblocking(False)
        self._selector.register(watched, selectors.EVENT_READ, on_input)

    def _close(self) -> None:
        for key in list(self._selector.get_map().values()):
            cast(socket.socket, self._selector.unregister(key.fileobj).fileobj).close()

    def _call(self, function: Callable[[], Any]) -> Any:
        """From a control request's thread: run `function` when no socket has anything to read."""
        self._calls.append((function, result := Future[Any]()))
        return result.result()

    def _run_calls(self, count: int) -> None:
        for _ in range(count):
            function, result = self._calls.popleft()
            try:
                result.set_result(function())
            except InputError as error:
                result.set_exception(error)

    def _accept(self, listener: socket.socket, resource: str) -> None:
        with suppress(OSError), ExitStack() as on_failure:
            client = on_failure.enter_context(listener.accept()[0])
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link = BusLink(self.bench._bus, resource, "TCPIP SOCKET", own_replies=True)
            self._connections[client] = _Connection(link)
            self._watch(client, partial(self._receive, client))
            on_failure.pop_all()

    def _receive(self, client: socket.socket) -> None:
        connection = self._connections[client]
        try:
            if not (data := client.recv(_CHUNK)):
                raise ConnectionError
            connection.holds_reply = False
            for line in data.splitlines(keepends=True):
                with suppress(TimeoutError):
                    connection.link.write(line, ends=False, timeout=0.0)
            # A command has no reply to carry its acknowledgement, and a late one costs 40 ms.
            if quick := getattr(socket, "TCP_QUICKACK", None):
                client.setsockopt(socket.IPPROTO_TCP, quick, 1)
        except BlockingIOError:
            pass
        except OSError:
            self._disconnect(client)

    def _work(self) -> bool:
        """Skip ahead while a client waits for an instrument. True if there is more to do."""
        clock = self.bench.clock
        twins = [connection.link.twin for connection in self._connections.values()]
        with clock.lock:
            for _ in range(_STEPS_AT_ONCE):
                if not (any(twin.busy for twin in twins) and clock.step()):
                    return False
                clock.pause()
        return True

    def _send(self, client: socket.socket) -> None:
        connection = self._connections[client]
        link, outgoing = connection.link, connection.outgoing
        try:
            while link.replies and not connection.holds_reply and len(outgoing) < _CHUNK:
                try:
                    outgoing += link.read(_CHUNK, b"", ends=True, timeout=0.0)[0]
                except TimeoutError:
                    connection.holds_reply = True
            if outgoing:
                del outgoing[: client.send(outgoing)]
        except BlockingIOError:
            pass
        except OSError:
            self._disconnect(client)
            return
        unsent = outgoing or (link.replies and not connection.holds_reply)
        events = selectors.EVENT_READ | selectors.EVENT_WRITE * bool(unsent)
        self._selector.modify(client, events, self._selector.get_key(client).data)

    def _disconnect(self, client: socket.socket) -> None:
        """What was sent is carried out. A command with no end must not block the next client."""
        self._work()
        twin = self._connections.pop(client).link.twin
        self._selector.unregister(client)
        client.close()
        if twin.busy and all(other.link.twin is not twin for other in self._connections.values()):
            with self.bench.clock.lock:
                twin.clear()
