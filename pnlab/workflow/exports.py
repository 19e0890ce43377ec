"""The files that can be made from results: each one's title, usual name and writer."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pnlab.core.result import Result
from pnlab.files.curves_csv import write_curves
from pnlab.files.spice import write_spice
from pnlab.report.html_page import write_report
from pnlab.report.result_text import labels

Export = Callable[[Path, Sequence[Result]], object]

EXPORTS: dict[str, tuple[str, Export]] = {
    "Report": ("report.html", write_report),
    "Curves": ("curves.csv", lambda path, results: write_curves(path, results, labels(results))),
    "SPICE": ("model.lib", write_spice),
}
