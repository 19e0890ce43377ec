"""Plots as SVG, PDF or PNG."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pnlab.core.disk import PathLike
from pnlab.core.errors import PnlabError
from pnlab.core.result import Result
from pnlab.report.plots import plots_of, style

_PRINT_DPI = 300
_SCREEN_DPI = 150


def as_svg(draw: Callable[[Axes], None]) -> str:
    """An <svg> element, with its text left as text."""
    stream = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "pnlab"}):
        # Fixed margins: a layout engine would draw each figure twice.
        figure = Figure(figsize=style.FIGURE_INCHES)
        draw(figure.add_axes((0.175, 0.14, 0.8, 0.81)))
        figure.savefig(stream, format="svg", dpi=_SCREEN_DPI, metadata=no_metadata)
    document = stream.getvalue()
    return document[document.index("<svg") :]


def save_figures(folder: PathLike, results: Sequence[Result], file_format: str) -> None:
    """Each plot of each result, as `KIND-PLOT.svg`, `.pdf` or `.png`."""
    for number, result in enumerate(results, 1):
        stem = f"{number}-{result.kind}" if len(results) > 1 else result.kind
        for name, plot in plots_of(result).items():
            _save(Path(folder, f"{stem}-{name}.{file_format}"), plot.of(result))


def _save(path: Path, draw: Callable[[Axes], None]) -> None:
    figure = Figure(figsize=style.FIGURE_INCHES, layout="constrained")
    draw(figure.add_subplot())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3 fonts
            figure.savefig(path, dpi=_PRINT_DPI)
    except OSError as error:
        raise PnlabError(f"{path}: cannot be written ({error.strerror}).") from None
