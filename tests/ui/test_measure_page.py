import json
import re
import signal

import pytest

import pnlab
from tests.ui.harness import (
    choose,
    drop,
    field,
    instruments_on_sockets,
    press,
    serving,
    start_long_sweep,
    value_of,
    wait_until,
)

expect = pytest.importorskip("playwright.sync_api").expect

ENDLESS = 10_000_000


@pytest.fixture
def lab(tmp_path):
    with (
        instruments_on_sockets(tmp_path) as bench,
        serving(tmp_path, "--bench", "bench.toml") as app,
    ):
        app.bench = bench
        yield app


def record(app):
    (file,) = app.folder.glob("runs/*/run.json")
    return json.loads(file.read_text(encoding="utf-8"))


def readings_shown(page, more_than=0):
    number = "+document.getElementById('latest-reading')?.innerText.match(/\\d+/)"
    return page.wait_for_function(f"{number} > {more_than} && {number}").json_value()


def test_the_keyboard_alone_gives_a_measured_and_fitted_diode(page, app):
    page.goto(app.url)
    expect(page.get_by_text("Simulated bench", exact=True)).to_be_visible()
    expect(page.locator(".plan")).to_contain_text("20 mW")  # 2 V at 10 mA
    start = page.get_by_role("button", name="Start")
    expect(start).to_be_enabled()
    for _ in range(7):
        page.keyboard.press("Tab")
    expect(start).to_be_focused()
    page.keyboard.press("Enter")
    assert float(value_of(page, "n").inner_text().split()[0]) == pytest.approx(1, abs=0.02)
    assert list(app.folder.glob("runs/iv-*/report.html"))


def test_a_plan_past_the_limits_cannot_be_started(page, app):
    page.goto(app.url)
    expect(page.get_by_role("button", name="Start")).to_be_enabled()
    field(page, "compliance").fill("1 A")
    expect(page.get_by_role("alert")).to_contain_text("limit")
    expect(page.get_by_role("button", name="Start")).to_be_disabled()
    field(page, "compliance").fill("10 mA")
    expect(page.get_by_role("button", name="Start")).to_be_enabled()


def test_a_sweep_is_watched_outlives_its_tab_and_stops_with_the_outputs_off(page, lab):
    page.goto(lab.url)
    start_long_sweep(page, ENDLESS)
    seen = readings_shown(page, readings_shown(page))
    assert lab.bench.outputs_on == ["keithley-2400"]

    page.goto("about:blank")
    page.goto(lab.url)
    readings_shown(page, readings_shown(page, seen))
    expect(page.locator(".live .point").first).to_be_attached()
    expect(page.get_by_role("button", name="Start")).to_be_disabled()

    page.get_by_role("link", name="Analyse").click()
    page.wait_for_function("location.href.endsWith('analyse') && window.did_handshake")
    press(page, "Stop")
    expect(page.locator("#run-status")).to_contain_text("interrupted")
    assert lab.bench.outputs_on == []
    assert record(lab)["status"] == "interrupted"
    page.get_by_role("link", name="Measure").click()
    expect(page.get_by_role("alert")).to_contain_text("All outputs are off")


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_the_outputs_go_off_however_the_server_ends(page, lab, ending):
    page.goto(lab.url)
    start_long_sweep(page, ENDLESS)
    readings_shown(page)
    page.goto("about:blank")
    lab.process.send_signal(getattr(signal, ending))
    lab.process.wait(120)
    if ending == "SIGKILL":
        wait_until(lambda: record(lab)["status"] != "running")
    assert (record(lab)["status"], lab.bench.outputs_on) == ("interrupted", [])


def test_a_spec_is_checked_before_the_run_and_judged_with_no_tab_open(page, tmp_path):
    with serving(tmp_path) as app:
        page.goto(app.url)
        drop(page, "Spec for the run", {"cv.toml": "Cj0 = { max = 1 }"})
        expect(page.get_by_role("alert")).to_contain_text("cv.toml: none of its limits is for iv")
        expect(page.get_by_role("button", name="Start")).to_be_disabled()
        drop(page, "Spec for the run", {"lot.toml": "n = { max = 2 }\nRs = { max = 1 }"})
        expect(page.locator(".command")).to_contain_text("--spec lot.toml")
        press(page, "Start")
        expect(page.locator("#run-status")).not_to_have_text("No run")
        page.goto("about:blank")
        wait_until(lambda: list(tmp_path.glob("runs/*/report.html")))
        assert [run["passed"] for run in pnlab.list_runs(tmp_path)] == [False]  # Rs is 2.6 ohm
        page.goto(app.url)
        expect(page.locator("#spec-verdict")).to_have_text("Spec FAIL: Rs")


def test_a_prompt_is_a_dialog_that_survives_a_reload(page, tmp_path):
    with serving(tmp_path) as app:
        page.goto(app.url)
        choose(page, "procedure", "cv")
        expect(page.locator(".plan")).to_contain_text("C-V")
        page.get_by_text("More settings").click()
        choose(page, "correction", "open")
        expect(page.locator(".plan")).to_contain_text("open correction")
        press(page, "Start")
        expect(page.get_by_role("dialog")).to_contain_text("open")
        first = page.locator("#question").inner_text()
        page.reload()
        expect(page.locator("#question")).to_have_text(first)
        page.wait_for_timeout(700)  # sooner is taken for a double click
        press(page, "Continue")
        expect(page.locator("#question")).not_to_have_text(first)
        page.wait_for_timeout(700)  # sooner is taken for a double click
        press(page, "Continue")
        expect(value_of(page, "ND")).to_contain_text(re.compile(r"\(9\.9.*e15|\(1\.00.*e16"))
