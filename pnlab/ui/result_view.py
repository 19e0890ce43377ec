"""Results on a page: a plot that can be zoomed, the table of parameters, and the warnings."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

from pnlab.core.kinds import KINDS
from pnlab.core.result import Result
from pnlab.report import result_text
from pnlab.report.notebook import result_html
from pnlab.report.plots import plots_of
from pnlab.report.plots.overlay import can_overlay, overlay
from pnlab.ui.plotly_figure import from_matplotlib
from pnlab.ui.widgets import ErrorBox, choice_field, download_button
from pnlab.ui.workspace import Workspace
from pnlab.workflow.exports import EXPORTS, Export

_OVERLAY = "overlay"


class ResultView:
    """With `on_window`, a drag across a plot against voltage can choose the fit window."""

    def __init__(
        self,
        workspace: Workspace,
        errors: ErrorBox,
        on_window: Callable[[float, float], Any] | None = None,
        exports: Mapping[str, tuple[str, Export]] = EXPORTS,
    ) -> None:
        self._workspace = workspace
        self._results: Sequence[Result] = ()
        self._on_window = on_window
        self._drawing = 0
        with ui.column().classes("result") as self._column:
            with ui.row().classes("toolbar") as self.toolbar:
                self.chooser = choice_field("result", {}, None).on_value_change(self._draw)
                self._plots = ui.toggle([], on_change=self._draw).props("no-caps dense unelevated")
                self._drag = ui.switch("Drag to set the fit window", on_change=self._draw)
                self._drag.props("dense")
                self._verdict = ui.label().props("id=spec-verdict")
                self._warned = ui.label().classes("warned")
                ui.space()
                for text, (name, write) in exports.items():
                    download_button(workspace, errors, text, name, partial(self._export, write))
            self._frame = ui.element().classes("plot")
            self._table = ui.html("", sanitize=False).classes("answer")
            self._read_as = ui.label().classes("quiet")
        self.hide()

    def _export(self, write: Export, path: Path) -> object:
        return write(path, self._results)

    def hide(self) -> None:
        self._results, self._column.visible = (), False
        self._frame.clear()

    async def show(self, results: Sequence[Result], *, overlaid: bool = False) -> None:
        labels = zip(results, result_text.labels(results), strict=True)
        choices = {n: f"{KINDS[each.kind].title}: {text}" for n, (each, text) in enumerate(labels)}
        self._results = ()  # so that the changes below draw nothing
        self.chooser.set_options(
            choices, value=self.chooser.value if self.chooser.value in choices else 0
        )
        self.chooser.visible = len(results) > 1
        if overlaid:
            self._plots.set_options([_OVERLAY], value=_OVERLAY)
        self._results = results
        await self._draw()

    async def _draw(self) -> None:
        if not self._results:
            return
        result = self._results[self.chooser.value]
        draws = {name: plot.of(result) for name, plot in plots_of(result).items()}
        alike = [each for each in self._results if each.kind == result.kind]
        if can_overlay(alike):
            draws[_OVERLAY] = partial(overlay, results=alike)
        name = self._plots.value if self._plots.value in draws else next(iter(draws), None)
        self._plots.set_options(list(draws), value=name)
        self._drawing = drawing = self._drawing + 1
        figure = name and await self._workspace.compute(partial(from_matplotlib, draws[name]))
        if drawing != self._drawing or not self._results:
            return
        # The template escapes every text.
        self._table.content = self._workspace.as_shown(result_html(result))
        self._read_as.text = (
            f"Read {read}" if (read := result_text.columns_sentence(result)) else ""
        )
        self._verdict.text = result_text.spec_sentence(self._results)
        failed = any(each.passed is False for each in self._results)
        self._verdict.classes(replace="badge fail" if failed else "badge pass")
        count = len(result.warnings)
        self._warned.text = f"{count} warning{'s' * (count > 1)} below" if count else ""
        self._column.visible, self._frame.visible = True, bool(figure)
        self._drag.visible = False
        self._frame.clear()
        if figure:
            with self._frame:
                self._plot(figure, result)

    def _plot(self, figure: dict[str, Any], result: Result) -> None:
        layout, on_window = figure["layout"], self._on_window
        against_voltage = layout["xaxis"]["title"]["text"].startswith("Voltage")
        self._drag.visible = bool(
            on_window and against_voltage and "window" in KINDS[result.kind].options
        )
        layout["dragmode"] = "select" if self._drag.visible and self._drag.value else "zoom"
        plot = ui.plotly(figure)
        if on_window:
            # A C-V window is in the voltages as logged, which the plot may have inverted.
            sign = -1 if result.kind == "cv" and result.fit.get("reversed") else 1
            plot.on(
                "plotly_selected",
                lambda event: on_window(*sorted(sign * end for end in event.args)),
                js_handler="event => event.range && emit(event.range.x)",
            )
