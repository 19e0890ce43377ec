"""Remakes docs/pictures from the tutorials' own commands. Screenshots need Chromium.

python docs/tools/pictures.py [NAME...]
"""

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from examples import python, run_examples
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import pnlab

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


def report(folder, picture):
    python(folder, "-m", "pnlab", "demo", "--out", "demo")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 768})
        page.goto((folder / "demo/report.html").as_uri())
        page.screenshot(path=picture)


PICTURES = {
    "first-diode": partial(tutorial, partial(iv_fit, "runs/d1"), ["semilog", "ideality"]),
    "lab-file": partial(tutorial, partial(iv_fit, "d1.csv"), ["semilog", "residuals"]),
    "thermometer": partial(tutorial, calibration, ["voltage", "uncertainty"]),
    "report": report,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as scratch:
            PICTURES[name](Path(scratch), DOCS / "pictures" / f"{name}.png")
