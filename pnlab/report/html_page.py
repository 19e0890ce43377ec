"""The report: one self-contained HTML file."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import cache, partial
from pathlib import PurePath
from typing import Any
from weakref import WeakKeyDictionary

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes

from pnlab import __version__
from pnlab.core.disk import PathLike, write_text
from pnlab.core.errors import InputError
from pnlab.core.kinds import KINDS
from pnlab.core.result import Result, listed
from pnlab.report import parameter_rows, result_text
from pnlab.report.detail_tables import TextTable, side_by_side, spec_table, tables
from pnlab.report.figure_files import as_svg
from pnlab.report.plots import plots_of
from pnlab.report.plots.overlay import can_overlay, overlay

_MOST_RESULTS_PLOTTED = 12  # each takes about a second to draw, and a page to print
_MOST_MAIN_ROWS, _MOST_NAMES = 6, 3  # so that they fit on the first screen
_OVERLAID = "All the readings, overlaid."

# Drawing is the slow part, and a run's plots appear both in its own report and in a joint one.
_drawn: WeakKeyDictionary[Result, dict[str, str]] = WeakKeyDictionary()


def write_report(path: PathLike, results: Result | Iterable[Result]) -> None:
    """Write one self-contained HTML page, with tables, plots and how the data was taken.

    Parameters
    ----------
    path : the file, which is replaced
    results : of any kinds. Several of one kind are also overlaid and set side by side
    """
    results = sorted(listed(results), key=lambda result: list(KINDS).index(result.kind))
    if not results:
        raise InputError(f"{path}: there is no result to report.")
    figures = [dict(_figures(result)) for result in results[:_MOST_RESULTS_PLOTTED]]
    main_figure = {}
    if main := main_plot(results):
        caption, draw = main
        # A result's own plot moves to the top, and is not shown twice.
        owners = [own for own in figures if caption in own]
        main_figure[caption] = owners[0].pop(caption) if owners else as_svg(draw)
    page = templates().get_template("report.html")
    text = page.render(
        results=results,
        subject=_subject(results),
        facts=_facts(results),
        notes=result_text.sources_of(results, "note")[:_MOST_NAMES],
        main_figure=main_figure,
        side_by_side=_side_by_side(results),
        tables=tables,
        figures=figures,
        method=_method,
    )
    write_text(path, text)


def main_plot(results: Sequence[Result]) -> tuple[str, Callable[[Axes], None]] | None:
    """The caption and the drawing of the plot that opens a report."""
    alike = _like_the_first(results)
    if can_overlay(alike):
        return _OVERLAID, partial(overlay, results=alike)
    plots = ((plot.caption, plot.of(one)) for one in results for plot in plots_of(one).values())
    return next(plots, None)


def _like_the_first(results: Sequence[Result]) -> list[Result]:
    return [result for result in results if result.kind == results[0].kind]


def _main_table(results: Sequence[Result]) -> TextTable | None:
    """The main parameters of the first few, where there are several of one kind."""
    if len(alike := _like_the_first(results)) < 2:
        return None
    table = side_by_side(alike, KINDS[alike[0].kind].headline)
    rest = [[f"and {more} more below"]] if (more := len(alike) - _MOST_MAIN_ROWS) > 0 else []
    return TextTable(table.title, table.header, table.rows[:_MOST_MAIN_ROWS] + rest)


def _subject(results: Sequence[Result]) -> str:
    """The samples' names, or else the one run's, file's or device's."""
    names = result_text.sources_of(results, "sample")
    if not names:
        files = [PurePath(file) for file in result_text.sources_of(results, "file")]
        prefix = "Run " if results[0].source.get("started") else ""
        names = [prefix + file.name for file in files] if len(files) == 1 else []
        names = names or [str(results[0].details.get("device") or "")]
    return ", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names)} samples"


def _facts(results: Sequence[Result]) -> list[str]:
    """What was measured, and when."""
    titles = ", ".join(dict.fromkeys(KINDS[result.kind].title for result in results))
    dates = sorted(
        filter(None, map(result_text.date_text, result_text.sources_of(results, "started")))
    )
    measured = [f"Measured {' to '.join(dict.fromkeys((dates[0], dates[-1])))}"] if dates else []
    what = result_text.heading(results[0]) if len(results) == 1 else titles
    return [what, *measured, f"Report of {date.today()}, by pnlab {__version__}"]


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("pnlab.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        result_text=result_text,
        parameter_rows=parameter_rows,
        spec_table=spec_table,
        main_table=_main_table,
    )
    return environment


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
            # That of the first kind opens the report.
            is_drawn = can_overlay(members) and kind != results[0].kind
            figures = {_OVERLAID: as_svg(draw)} if is_drawn else {}
            yield side_by_side(members), figures


def _method(result: Result) -> dict[str, str]:
    """How the data was taken and read, as a line for each thing that is known."""
    source = result.source
    lines = {
        "Sample": source.get("sample"),
        "Note": source.get("note"),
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
