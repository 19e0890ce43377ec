"""Starting the server on loopback, and ending it with the bench safe."""

import secrets
import signal
import socket
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import click
import uvicorn
from fastapi import FastAPI
from nicegui import ui

from pnlab.core.errors import PnlabError
from pnlab.ui import analyse_page, bench_page, measure_page, runs_page, thermometer_page
from pnlab.ui.access_control import LOOPBACK, Guard
from pnlab.ui.frame import framed
from pnlab.ui.workspace import Workspace

_PAGES = {
    "Measure": ("/", measure_page.MeasurePage),
    "Analyse": ("/analyse", analyse_page.AnalysePage),
    "Runs": ("/runs", runs_page.RunsPage),
    "Bench": ("/bench", bench_page.BenchPage),
    "Thermometer": ("/thermometer", thermometer_page.ThermometerPage),
}
_REDIRECT = """<!doctype html>
<meta http-equiv="refresh" content="0; url={0}">
<title>pnlab</title>
<a href="{0}">Open pnlab</a>
"""


def serve(
    bench: Path | None,
    port: int,
    commands: click.Group,
    announce: Callable[[str], None],
    *,
    open_browser: bool,
) -> None:
    """Serve until a signal comes. The pages' forms are made from the options of `commands`."""
    folder = tempfile.TemporaryDirectory(prefix="pnlab-ui-", ignore_cleanup_errors=True)
    with folder as uploads, _listening(port) as listener:
        workspace = Workspace(bench, commands, Path(uploads))
        token, port = secrets.token_hex(24), listener.getsockname()[1]
        config = uvicorn.Config(
            Guard(_application(workspace, token), token, port),
            log_level="warning",
            proxy_headers=False,
            timeout_graceful_shutdown=2,
        )
        # Uvicorn raises its signal again once it has stopped, which must not skip the stop below.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with suppress(KeyboardInterrupt):
                announce(address := f"http://{LOOPBACK}:{port}/?token={token}")
                if open_browser:
                    _open_in_browser(address, Path(uploads))
                uvicorn.Server(config).run([listener])
        finally:
            workspace.close()


def _open_in_browser(address: str, private_folder: Path) -> None:
    """Other users can read a browser's command line, so that names a file and not the token."""
    file = private_folder / "open-pnlab.html"
    file.touch(mode=0o600)
    file.write_text(_REDIRECT.format(address), encoding="utf-8")
    # In a thread, since some browsers do not return until they are closed.
    threading.Thread(target=webbrowser.open, args=[file.as_uri()], daemon=True).start()


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise PnlabError(
            f"port {port} cannot be used ({error.strerror}). Leave --port out for a free one."
        ) from None


def _application(workspace: Workspace, token: str) -> FastAPI:
    links = {title: path for title, (path, _) in _PAGES.items()}
    for title, (path, page) in _PAGES.items():
        _add_page(path, title, partial(framed, workspace, links, title, page))
    application = FastAPI(openapi_url=None)
    ui.run_with(
        application,
        mount_path=f"/{token}",
        dark=None,
        language="en-GB",
        binding_refresh_interval=None,
        gzip_middleware_factory=None,
        reconnect_timeout=30,
        show_welcome_message=False,
        tailwind=False,
    )
    return application


def _add_page(path: str, title: str, build: Callable[[], None]) -> None:
    # With no arguments, so that nothing in an address reaches a page.
    ui.page(path, title=f"{title} · pnlab")(lambda: build())
