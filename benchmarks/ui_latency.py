"""How soon `pnlab ui` shows a reading, and how soon Stop acts late in a long run.

    python benchmarks/ui_latency.py [READINGS]

Headless Chromium watches the simulated 2400: first at ten readings a second, as on a bench, then
in a sweep that takes readings as fast as the processor allows.
A reading's delay runs from its row's appearing in data.csv to the end of the first redraw that
includes it. Stop is pressed after READINGS, and timed until the SMU's output is off.
Targets: 0.5 s and 1 s.
"""

import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.ui import harness

NUMBER = "+document.getElementById('latest-reading').innerText.match(/\\d+/)"
# The label and the plot change in one message, so a redraw includes the label's reading.
WATCH = f"""() => {{
    window.drawn = [];
    document.querySelector('.live > *').on('plotly_afterplot', () =>
        requestAnimationFrame(() => window.drawn.push([{NUMBER}, Date.now() / 1000])));
}}"""


def watch_disk(folder, written, done):
    while not (files := list(folder.glob("runs/*/data.csv"))):
        time.sleep(0.01)
    rows = -1
    with files[0].open("rb") as data:
        while not done.wait(0.005):
            if new := data.read().count(b"\n"):
                rows += new
                written.append((rows, time.time()))


def start_paced(page, readings):
    harness.field(page, "procedure").click()
    page.get_by_role("option", name="it", exact=True).click()
    harness.field(page, "interval").fill("0.1 s")
    harness.field(page, "duration").fill(f"{readings / 10} s")
    page.get_by_text(f"up to {readings + 1}").wait_for()
    harness.press(page, "Start")


def measure(folder, start, readings):
    written, done = [], threading.Event()
    with (
        harness.instruments_on_sockets(folder) as bench,
        harness.serving(folder, "--bench", "bench.toml") as app,
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=harness.CHROMIUM).new_page(
            viewport=harness.SCREEN
        )
        page.set_default_timeout(0)
        page.goto(app.url)
        threading.Thread(target=watch_disk, args=(folder, written, done), daemon=True).start()
        start(page, 2 * readings)
        page.wait_for_selector(".live .point")
        page.evaluate(WATCH)
        stop = page.get_by_role("button", name="Stop", exact=True).bounding_box()
        page.wait_for_function(f"{NUMBER} >= {readings}", polling=500)
        pressed = time.time()
        page.mouse.click(stop["x"] + 20, stop["y"] + 10)
        while bench.outputs_on:
            time.sleep(0.005)
        off = time.time() - pressed
        done.set()
        drawn = np.array(page.evaluate("window.drawn"))
    rows, times = np.array(written).T
    watched = (rows > drawn[0, 0]) & (rows <= drawn[-1, 0])
    delays = drawn[np.searchsorted(drawn[:, 0], rows[watched]), 1] - times[watched]
    return delays, off, rows[-1] / (times[-1] - times[0])


if __name__ == "__main__":
    many = int(sys.argv[1]) if sys.argv[1:] else 100_000
    for start, readings in ((start_paced, 300), (harness.start_long_sweep, many)):
        with tempfile.TemporaryDirectory() as scratch:
            delays, off, rate = measure(Path(scratch), start, readings)
        median, most, worst = np.percentile(delays, [50, 99, 100])
        print(f"{readings} readings, at {rate:.0f} a second")
        print(f"  disk to screen: median {median:.2f} s, 99% {most:.2f} s, worst {worst:.2f} s")
        print(f"  Stop to output off: {off:.2f} s", flush=True)
