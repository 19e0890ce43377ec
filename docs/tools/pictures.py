"""Remakes docs/pictures from the tutorials' own commands. Screenshots need Chromium.

python -m docs.tools.pictures [NAME...]
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import pnlab
from docs.tools.examples import run_examples
from tests.ui import harness

DOCS = Path(__file__).resolve().parents[1]


def tutorial(result_in, plots, folder, picture):
    run_examples(DOCS / "tutorials" / f"{picture.stem}.md", folder)
    result = result_in(folder)
    figure = Figure(figsize=(8.6, 3.3), layout="constrained")
    for ax, plot in zip(figure.subplots(1, len(plots)), plots, strict=True):
        result.plot(ax, plot)
    figure.savefig(picture, dpi=130, metadata={"Software": None})


def iv_fit(path, folder):
    return pnlab.analyse("iv", folder / path)[0]


def calibration(folder):
    first, *_ = pnlab.calibrate_log(folder / "runs/t1", reference_uncertainty="20 mK").values()
    return first.result


def browser(folder, picture):
    with harness.serving(folder) as app, sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=harness.CHROMIUM)
        page = chromium.new_page(viewport=harness.SCREEN)
        page.goto(app.url)
        harness.field(page, "sample").fill("D1")
        harness.press(page, "Start")
        page.wait_for_selector(".plot .point", timeout=120_000)
        page.mouse.move(0, 700)
        page.screenshot(path=picture, animations="disabled")


PICTURES = {
    "first-diode": partial(tutorial, partial(iv_fit, "runs/d1"), ["semilog", "ideality"]),
    "lab-file": partial(tutorial, partial(iv_fit, "d1.csv"), ["semilog", "residuals"]),
    "thermometer": partial(tutorial, calibration, ["voltage", "uncertainty"]),
    "ui": browser,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as scratch:
            PICTURES[name](Path(scratch), DOCS / "pictures" / f"{name}.png")
