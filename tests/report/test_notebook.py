import base64
import re

import numpy as np
import pytest

import pnlab

CELL = """
import time, pnlab
sweep = {"kind": "iv", "start": 0, "stop": 0.7, "points": 400, "nplc": 10}
with pnlab.open_bench() as bench:
    pause = lambda reading: time.sleep(2.5 * (reading.point in (100, 200)))
    done = pnlab.run(sweep, bench, "d1", live=True, sample="D<1>", on_reading=pause)
done
"""


def picture(html):
    return base64.b64decode(re.search('base64,([^"]+)', html)[1]).decode()


@pytest.mark.parametrize(
    ("readings", "axes"),
    [
        (
            {"voltage": np.linspace(0, 1, 9), "current": np.geomspace(1e-9, 1e-3, 9)},
            "|Current| (A)",
        ),
        ({"voltage": np.linspace(0, 1, 9), "capacitance": np.full(9, 2e-12)}, "Capacitance (pF)"),
        ({"time": np.arange(9.0), "current": np.full(9, np.nan)}, "Time (s)"),
        ({"temperature": np.arange(9.0), "voltage": np.ones(9)}, "Temperature (K)"),
    ],
)
def test_a_sweep_shows_its_ranges_and_its_plot(readings, axes):
    sweep = pnlab.Sweep(**readings, path="lab/<b>.csv", flagged=np.arange(9) == 8)
    html = sweep._repr_html_()
    assert "&lt;b&gt;.csv: 9 readings, 1 flagged" in html
    assert all(name in html and name in repr(sweep) for name in readings)
    assert axes in picture(html)


def test_a_run_in_a_kernel_draws_in_its_cell_and_then_shows_its_figures(tmp_path):
    manager = pytest.importorskip("jupyter_client.manager")
    pytest.importorskip("ipykernel")
    kernel, client = manager.start_new_kernel(startup_timeout=180, cwd=str(tmp_path))
    messages = []
    try:
        reply = client.execute_interactive(CELL, output_hook=messages.append, timeout=300)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    shown = [(one["msg_type"], one["content"].get("data")) for one in messages]
    assert len({data["image/png"] for kind, data in shown if kind == "update_display_data"}) > 1
    (html,) = [data["text/html"] for kind, data in shown if kind == "execute_result"]
    assert all(text in html for text in ("D&lt;1&gt;", "simulated", "ideality factor"))
    assert "Voltage (V)" in picture(html)
    assert not (tmp_path / "d1" / "live.png").exists()
