from http.client import HTTPConnection

import pytest
from click.testing import CliRunner

from pnlab.cli import main

nicegui = pytest.importorskip("nicegui")

SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
ROUTES = {
    "/": {},
    "/bench": {},
    f"/_nicegui/{nicegui.__version__}/static/nicegui.js": {},
    "/_nicegui_ws/socket.io/?EIO=4&transport=polling": {},
    SOCKET: UPGRADE,
}


def answer(app, path, headers=None, method="GET"):
    connection = HTTPConnection(app.origin.removeprefix("http://"), timeout=120)
    connection.request(method, path, headers=headers or {})
    response = connection.getresponse()
    connection.close()
    return response


@pytest.mark.parametrize(("path", "headers"), ROUTES.items())
def test_a_route_needs_the_token_the_host_and_the_origin(app, path, headers):
    def status(prefix, **others):
        return answer(app, prefix + path, headers | others).status

    right, port = f"/{app.token}", app.origin.rpartition(":")[2]
    assert status(right, Origin=app.origin) == (101 if headers else 200)
    assert status("") == status(right[:-1]) == status("/%C3%A9") == 403
    assert status(right, Host=f"elsewhere.invalid:{port}") == 403
    for origin in ("http://elsewhere.invalid", "http://127.0.0.1:1", "null"):
        assert status(right, Origin=origin) == 403


def test_the_printed_address_leads_to_the_pages(app):
    assert answer(app, f"/?token={app.token}").headers["Location"] == f"/{app.token}/"
    assert answer(app, "/?token=wrong").status == answer(app, "/?token=").status == 403


def test_it_listens_on_loopback_only():
    from pnlab.ui.server import _listening

    with _listening(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def test_the_browser_is_told_to_load_nothing_from_outside(app):
    headers = answer(app, f"/{app.token}/").headers
    assert headers["Referrer-Policy"] == "same-origin"  # the address holds the token
    assert headers["X-Content-Type-Options"] == "nosniff"
    policy = headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'self'")
    assert "frame-ancestors 'none'" in policy


def test_no_address_serves_a_users_file(app):
    (app.folder / "notes.txt").write_text("private", encoding="utf-8")
    static = f"_nicegui/{nicegui.__version__}/static"
    for path in ("notes.txt", "runs/../notes.txt", f"{static}/{'../' * 12}{app.folder}/notes.txt"):
        assert answer(app, f"/{app.token}/{path}").status == 404


def test_an_upload_past_the_limit_is_refused_before_it_is_read(app):
    upload = f"/{app.token}/_nicegui/client/1/upload/1"
    assert answer(app, upload, {"Content-Length": "100000001"}, "POST").status == 413
    assert answer(app, upload, {"Transfer-Encoding": "chunked"}, "POST").status == 411


def test_a_port_in_use_is_an_error_with_a_remedy(app):
    done = CliRunner().invoke(main, ["ui", "--port", app.origin.rpartition(":")[2]])
    assert (done.exit_code, "Leave --port out" in done.output) == (1, True)


def test_without_the_extra_the_command_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr("pnlab.cli.ui.find_spec", lambda name: None)
    done = CliRunner().invoke(main, ["ui"])
    assert (done.exit_code, 'pip install ".[ui]"' in done.output) == (1, True)
