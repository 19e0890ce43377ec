"""Results and lists of runs as tables in a terminal."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from pnlab.core.code_pages import encodable
from pnlab.core.errors import printable
from pnlab.core.formatting import quantity_text
from pnlab.core.result import Result, listed
from pnlab.report import parameter_rows, result_text
from pnlab.report.detail_tables import spec_table, tables

_VERDICT_STYLES = dict.fromkeys(("agrees", "within", "pass"), "green") | {"undetermined": "yellow"}
_VERDICT_STYLES |= dict.fromkeys(("differs", "outside", "fail"), "bold red")
_SIDE_COLUMNS = ("meaning", "textbook", "systematic")  # in the order in which they are dropped
_WIDTH_OFF_TERMINAL = 100  # Rich's own 80 would drop columns from a file
_WIDTH_OF_REPR = 110
_UNBOUNDED = 1000
_FIGURES_OF_A_RUN = 2


class Terminal:
    """Prints text as it is: a user's file must not bring markup or escape codes along."""

    def __init__(self, console: Console | None = None, *, stderr: bool = False) -> None:
        self.console = console or Console(stderr=stderr)
        if not (console or self.console.is_terminal):
            self.console.width = _WIDTH_OFF_TERMINAL

    def line(self, words: str = "", style: str = "") -> None:
        self.console.print(self._text(words, style), soft_wrap=True)

    def note(self, lead: str, sentence: str, style: str = "") -> None:
        """An indented paragraph, unless `sentence` is empty."""
        text = self._text(lead + sentence, style)
        for line in text.wrap(self.console, self.console.width - 2) if sentence else ():
            line.rstrip()
            self.console.print(Padding(line, (0, 0, 0, 1), expand=False))

    def table(
        self, header: list[str], rows: list[list[str]], justify: Literal["left", "right"] = "left"
    ) -> None:
        self.console.print(self._table(header, rows, justify))

    def parameters(self, rows: Sequence[parameter_rows.TableRow], value_title: str) -> list[str]:
        """Prints the table, and returns the columns that it had room for."""
        columns = [*parameter_rows.filled_columns(rows), "meaning"]
        unbounded = self.console.options.update_width(_UNBOUNDED)
        # A narrow terminal loses the side columns before any number is cut.
        for dropped in range(len(_SIDE_COLUMNS) + 1):
            shown = [column for column in columns if column not in _SIDE_COLUMNS[:dropped]]
            header = ["", *(value_title if column == "measured" else column for column in shown)]
            cells = [[row.name, *(getattr(row, column) for column in shown)] for row in rows]
            width = self.console.measure(self._table(header, cells), options=unbounded).maximum
            if len(shown) == 2 or width <= self.console.width:
                break
        self.table(header, cells)
        return shown

    def _table(self, header: list[str], rows: list[list[str]], justify: Any = "left") -> Table:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
        table.add_column(header[0], style="bold", overflow="fold")
        for title in header[1:]:
            table.add_column(title, justify=justify, overflow="fold")
        for row in rows:
            table.add_row(*(self._text(cell, _VERDICT_STYLES.get(cell, "")) for cell in row))
        return table

    def _text(self, words: str, style: str) -> Text:
        return Text(encodable(printable(words), self.console.encoding), style=style)


def show(results: Result | Sequence[Result], console: Console | None = None) -> None:
    """Each result's table and notes, and last the main parameters if they span several."""
    results, out = listed(results), Terminal(console)
    for result in results:
        _show_result(out, result)
    if table := parameter_rows.headline(results):
        out.line("Main parameters" + " (simulated)" * result_text.is_simulated(results), "bold")
        out.parameters(table, "measured")
    verdict = result_text.spec_sentence(results)
    if verdict and all(result.passed is not False for result in results):
        out.line(f"{verdict}.", "bold green")


def show_runs(runs: Sequence[Mapping[str, Any]]) -> None:
    """A row for each of `list_runs`."""
    out, cells = Terminal(), run_cells(runs)
    if not out.console.is_terminal:
        out.console.width = _UNBOUNDED  # one line for each run, for grep
    out.table(list(cells[0]), [list(row.values()) for row in cells])


def run_cells(runs: Sequence[Mapping[str, Any]]) -> list[dict[str, str]]:
    """The cells of each of `list_runs`, by their titles. A column that is empty is left out."""
    rows = [_run_cells(run) for run in runs]
    filled = {title for row in rows for title in row if row[title]}
    return [{title: str(row[title] or "") for title in row if title in filled} for row in rows]


def as_text(result: Result) -> str:
    stream = io.StringIO()
    show(result, Console(file=stream, width=_WIDTH_OF_REPR, force_jupyter=False, color_system=None))
    return stream.getvalue().rstrip()


def _run_cells(run: Mapping[str, Any]) -> dict[str, object]:
    figures = [
        f"{parameter_rows.shown_name(name)} = {quantity_text(entry['value'], entry['unit'])}"
        for name, entry in list(run["parameters"].items())[:_FIGURES_OF_A_RUN]
    ]
    return {
        "folder": run["path"],
        "started": result_text.date_text(run["started"]),
        "sample": run["sample"],
        "kind": run["kind"],
        "status": f"{run['status']}{', simulated' if run['simulated'] else ''}",
        "figures": ", ".join(figures),
        "spec": {True: "pass", False: "fail"}.get(run["passed"]),
        "note": run["note"],
    }


def _show_result(out: Terminal, result: Result) -> None:
    out.line(result_text.heading(result), "bold")
    out.note("", result_text.label(result))
    out.note("Note: ", result.source.get("note", ""))
    if result_text.is_simulated([result]):
        out.note("", result_text.SIMULATED, "cyan")
    table = parameter_rows.rows(result)
    columns = out.parameters(table, result_text.value_title(result))
    if points := list(parameter_rows.operating_point_rows(result)):
        out.line()
        out.parameters(points, "measured")
    for further in filter(None, (tables(result).get("budget"), spec_table(result))):
        out.line()
        out.note("", further.title, "bold")
        out.table(further.header, further.rows)
    out.note("", result_text.fit_sentence(result))
    out.note("", result_text.single_diode_sentence(result))
    for warning in result.warnings:
        out.note("Warning: ", warning, "yellow")
    if "meaning" not in columns:
        out.note("", parameter_rows.glossary(table))
    for column in ("remark",) if "meaning" in columns else ("qualifier", "remark"):
        for text, names in parameter_rows.grouped(table, column).items():
            out.note(f"{names}: ", text)
    for assumption in result.assumptions:
        out.note("Assumed: ", assumption, "dim")
    out.note("Read ", result_text.columns_sentence(result), "dim")
    out.line()
