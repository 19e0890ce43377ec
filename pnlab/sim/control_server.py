"""HTTP and JSON on loopback, for a served bench's faults and state."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any

from pydantic import StrictInt

from pnlab.core.errors import InputError, suggest
from pnlab.core.tomlfile import Kelvin, Table, validate
from pnlab.sim.bench import SimulatedBench

_LONGEST_BODY = 10_000
_STATE = (
    *("resources", "outputs_on", "heater_on", "voltage", "temperature", "destroyed"),
    *("transactions", "measuring_time"),
)


class _InjectRequest(Table):
    fault: str
    at: StrictInt | None = None
    model: str | None = None
    count: StrictInt = 1


class _HoldRequest(Table):
    temperature: Kelvin


def _state(bench: SimulatedBench) -> dict[str, Any]:
    state = {name: getattr(bench, name) for name in _STATE}
    errors = {model: queue for model in bench.resources if (queue := bench.errors(model))}
    return {**state, "time": bench.clock.now(), "stress": asdict(bench.stress), "errors": errors}


# Each request, and the arguments of the bench's method that it names. That gives the state back.
_ROUTES: dict[str, type[Table] | None] = {
    "GET /state": None,
    "GET /transcript": None,
    "POST /inject": _InjectRequest,
    "POST /mend": None,
    "POST /hold_temperature": _HoldRequest,
}


class ControlServer(ThreadingHTTPServer):
    """`call` runs a function once the instruments have taken all that was sent to them."""

    def __init__(
        self, address: tuple[str, int], bench: SimulatedBench, call: Callable[..., Any]
    ) -> None:
        self.bench, self.call = bench, call
        super().__init__(address, _ControlHandler)

    def server_bind(self) -> None:
        # HTTPServer's own looks the host's name up, which can take seconds.
        TCPServer.server_bind(self)


class _ControlHandler(BaseHTTPRequestHandler):
    server: ControlServer
    timeout = 10

    def do_GET(self) -> None:
        try:
            status, reply = self._answer()
        except InputError as error:
            status, reply = 400, {"error": str(error)}
        body = json.dumps(reply).encode() + b"\n"
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _answer(self) -> tuple[int, Any]:
        body, bench = self._body(), self.server.bench
        # A web page can reach loopback through the browser, which then names the page's origin.
        host = self.headers.get("Host", "localhost").partition(":")[0]
        if "Origin" in self.headers or host not in ("127.0.0.1", "localhost"):
            return 403, {"error": "only programs on this computer may ask, and no web page."}
        if (route := f"{self.command} {self.path}") not in _ROUTES:
            return 404, {"error": f'"{route}" is not a request. {suggest(route, _ROUTES)}'}
        if self.path == "/transcript":
            return 200, self.server.call(lambda: [each._asdict() for each in bench.transcript])
        if self.command == "POST":
            arguments = validate(body, kind, "the request") if (kind := _ROUTES[route]) else ()
            self.server.call(partial(getattr(bench, self.path[1:]), **dict(arguments)))
        return 200, self.server.call(partial(_state, bench))

    def _body(self) -> Any:
        length, body = self.headers.get("Content-Length", "0"), None
        if not (length.isdecimal() and int(length[:9]) <= _LONGEST_BODY):
            raise InputError(f"the request's body must have at most {_LONGEST_BODY} bytes.")
        with suppress(ValueError, RecursionError):
            body = json.loads(self.rfile.read(int(length[:9])) or "{}")
        if not isinstance(body, dict):
            raise InputError('the request\'s body must be a JSON object, like {"fault": "short"}.')
        return body
