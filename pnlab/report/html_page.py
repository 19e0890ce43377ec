"""The report: one self-contained HTML file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any
from weakref import WeakKeyDictionary

from jinja2 import Environment, PackageLoader, StrictUndefined

from pnlab import __version__
from pnlab.core.disk import PathLike, write_text
from pnlab.core.errors import InputError
from pnlab.core.kinds import KINDS
from pnlab.core.result import Result, listed
from pnlab.report import result_text
from pnlab.report.detail_tables import TextTable, side_by_side, tables
from pnlab.report.figure_files import as_svg
from pnlab.report.plots import plots_of
from pnlab.report.plots.overlay import overlay

_MOST_RESULTS_PLOTTED = 12

# Drawing is the slow part, and a run's plots appear both in its own report and in a joint one.
_drawn: WeakKeyDictionary[Result, dict[str, str]] = WeakKeyDictionary()


def write_report(path: PathLike, results: Result | Iterable[Result]) -> None:
    """Write one self-contained HTML page, with tables, plots and how the data was taken.

    Parameters
    ----------
    path : the file, which is replaced
    results : of any kinds. Several of one kind are also overlaid and set side by side
    """
    results = listed(results)
    if not results:
        raise InputError(f"{path}: there is no result to report.")
    page = _templates().get_template("report.html")
    text = page.render(
        results=results,
        side_by_side=_side_by_side(results),
        tables=tables,
        most_plotted=_MOST_RESULTS_PLOTTED,
        figures=_figures,
        method=_method,
        version=__version__,
    )
    write_text(path, text)


def notebook_fragment(result: Result) -> str:
    return _templates().get_template("notebook.html").render(result=result)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("pnlab.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["result_text"] = result_text
    return templates


def _figures(result: Result) -> dict[str, str]:
    """Each plot as SVG, by its caption."""
    if result not in _drawn:
        plots = plots_of(result).values()
        _drawn[result] = {plot.caption: as_svg(plot.of(result)) for plot in plots}
    return _drawn[result]


def _side_by_side(results: Sequence[Result]) -> Iterator[tuple[TextTable, dict[str, str]]]:
    """For each kind that several results share, their table and their overlay."""
    for kind in dict.fromkeys(result.kind for result in results):
        members = [result for result in results if result.kind == kind]
        if len(members) > 1:
            draw = partial(overlay, results=members)
            has_two_axes = len(KINDS[kind].columns) == 2
            figures = {"All the readings, overlaid.": as_svg(draw)} if has_two_axes else {}
            yield side_by_side(members), figures


def _method(result: Result) -> dict[str, str]:
    """How the data was taken and read, as a line for each thing that is known."""
    source = result.source
    lines = {
        "File": source.get("file"),
        "Columns": result_text.columns_sentence(result),
        "Run": _flat({key: source.get(key) for key in ("status", "started", "finished")}),
        "Procedure": _flat(source.get("procedure") or {}),
        **{f"Instrument: {role}": name for role, name in source.get("instruments", {}).items()},
        "Device": _flat(source.get("device") or {}),
        "Assumed": " ".join(result.assumptions),
    }
    return {name: line for name, line in lines.items() if line}


def _flat(entries: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"({_flat(value)})"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(text, value))}]"
        return f"{value:g}" if isinstance(value, float) else str(value)

    known = {key: value for key, value in entries.items() if value not in (None, {}, [])}
    return ", ".join(f"{key} = {text(value)}" for key, value in known.items())
