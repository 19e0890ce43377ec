"""The checks that every request and socket passes before it reaches a page.

The token is the first part of every path. A cookie would also be sent to any other server on
this computer, since browsers do not separate cookies by port.
"""

import secrets
from dataclasses import dataclass

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = "127.0.0.1"
UPLOAD_LIMIT = 100_000_000  # bytes: over a million readings as text

_HEADERS = {
    # The browser itself refuses to load from another host, or to show the page inside another.
    # NiceGUI needs inline scripts and eval.
    "Content-Security-Policy": "default-src 'self' data: blob: 'unsafe-inline' 'unsafe-eval'; "
    "frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Guard:
    """ASGI middleware around the whole application, which is mounted at /`token`."""

    app: ASGIApp
    token: str
    port: int

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
        elif (response := self._own_response(scope)) and scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await (response or self.app)(scope, receive, send_with_headers)

    def _own_response(self, scope: Scope) -> Response | None:
        """A refusal or a redirection; None lets the request through."""
        headers = Headers(scope=scope)
        host = headers.get("host")
        # Another name is a site that has pointed its DNS at this computer.
        if host not in (f"{LOOPBACK}:{self.port}", f"localhost:{self.port}"):
            return PlainTextResponse("Refused: pnlab answers on this computer only.", 403)
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("Refused: the request comes from another site.", 403)
        if not self._is_token(scope["path"].removeprefix("/").partition("/")[0]):
            if self._is_token(QueryParams(scope["query_string"]).get("token", "")):
                return RedirectResponse(f"/{self.token}/")
            return PlainTextResponse("Refused: open the address that `pnlab ui` printed.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("Refused: an upload must state its length.", 411)
        if int(headers.get("content-length", 0)) > UPLOAD_LIMIT:
            return PlainTextResponse(f"Refused: the limit is {UPLOAD_LIMIT // 10**6} MB.", 413)
        return None

    def _is_token(self, text: str) -> bool:
        return secrets.compare_digest(text.encode(errors="replace"), self.token.encode())
