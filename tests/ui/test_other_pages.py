"""Runs, Bench and Thermometer."""

import csv
import json

import numpy as np
import pytest

import pnlab
from tests.ui.harness import download, drop, field, instruments_on_sockets, press, serving

expect = pytest.importorskip("playwright.sync_api").expect


def stop_at_the_tenth(reading):
    if reading.point == 10:
        raise KeyboardInterrupt


def test_runs_are_searched_overlaid_and_resumed(page, tmp_path):
    sweep, runs = {"kind": "iv", "stop": 0.7, "points": 250}, tmp_path / "runs"
    with pnlab.open_bench() as bench:
        pnlab.run(sweep, bench, runs / "a", sample="<i>D1</i>", analyse=False)
        pnlab.run(sweep, bench, runs / "b", sample="D2", analyse=False)
        with pytest.raises(KeyboardInterrupt):
            pnlab.run(sweep, bench, runs / "c", sample="E3", on_reading=stop_at_the_tenth)
    with serving(tmp_path) as app:
        page.goto(f"{app.origin}/{app.token}/runs")
        rows = page.locator(".q-table tbody tr")
        expect(rows).to_have_count(3)
        expect(rows.last).to_contain_text("<i>D1</i>")
        for row in (1, 2):
            rows.nth(row).get_by_role("checkbox").click()
        press(page, "Show or overlay")
        expect(page.locator(".legendtext")).to_have_count(2)

        press(page, "Refresh")
        expect(page.get_by_role("checkbox", checked=True)).to_have_count(0)
        field(page, "search").fill("interrupted")
        expect(rows).to_have_count(1)
        rows.get_by_role("checkbox").click()
        press(page, "Resume")
        expect(page.get_by_role("dialog")).to_contain_text("Worst-case power")
        press(page, "Resume the run")
        expect(page.locator("#run-status")).to_have_text("Run complete, 250 readings")
    assert json.loads((runs / "c/run.json").read_text(encoding="utf-8"))["sample"] == "E3"


def test_the_bench_page_finds_an_output_that_is_on_and_turns_it_off(page, tmp_path):
    with (
        instruments_on_sockets(tmp_path) as bench,
        serving(tmp_path, "--bench", "bench.toml") as app,
    ):
        smu = bench.resource_manager().open_resource(bench.resources["keithley-2400"])
        smu.write(":SOUR:VOLT 0.5;:OUTP ON")
        page.goto(f"{app.origin}/{app.token}/bench")
        page.wait_for_function("window.did_handshake")
        press(page, "Check the bench")
        expect(page.locator(".instrument").first).to_contain_text("ON, at 0.5 V")
        assert bench.outputs_on == ["keithley-2400"]
        press(page, "All outputs off")
        expect(page.get_by_role("status")).to_contain_text("is off")
        assert bench.outputs_on == []
        expect(page.locator(".command")).to_contain_text("pnlab off --bench bench.toml")


def test_a_thermometer_log_becomes_a_340_and_converts_voltages(page, app, tmp_path):
    rows = [f"{t},{1.2 - 2e-3 * t - 1e-6 * t**2:.6f}" for t in np.arange(100.0, 321, 10)]
    page.goto(f"{app.origin}/{app.token}/thermometer")
    drop(page, "Log of T and V", {"log.csv": "\n".join(["T (K),V (V)", *rows])})
    (tmp_path / "got.340").write_text(download(page, ".340"), encoding="utf-8")
    assert pnlab.load_calibration(tmp_path / "got.340").temperature(0.76) == pytest.approx(
        200, abs=0.01
    )

    drop(page, "Voltages to convert", {"night.csv": "time (s),V (V)\n0,0.76\n1,0.51\n"})
    converted = csv.DictReader(download(page, "Temperatures").splitlines())
    assert [float(row["T (K)"]) for row in converted] == pytest.approx([200, 300], abs=0.01)
