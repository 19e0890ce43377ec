"""The Measure page: `pnlab run`, from a form, with a live plot."""

from functools import partial
from typing import Any

from nicegui import ui

from pnlab.core.disk import data_folder, read_text
from pnlab.core.tomlfile import parse_toml
from pnlab.ui import widgets
from pnlab.ui.live_chart import LiveChart
from pnlab.ui.option_form import OptionForm
from pnlab.ui.result_view import ResultView
from pnlab.ui.workspace import REFRESH_SECONDS, Workspace
from pnlab.workflow.background_run import PROCEDURE_FILE, SPEC_FILE, BackgroundRun
from pnlab.workflow.procedure_form import PROCEDURE_KINDS, FormField, form_fields, procedure_text

_LONG_TEXT = 16  # characters that fit in half of the column


def _purpose(kind: str) -> str:
    """The comment that opens the shipped procedure."""
    file = data_folder("procedures") / f"{kind}.toml"
    return read_text(file).partition("\n")[0].removeprefix("# ") if file.exists() else ""


class MeasurePage:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._shown: BackgroundRun | None = None
        self._ended = False
        self._planned: dict[str, Any] | None = None
        self._request = 0
        kind = workspace.typed["measure"].get("kind", PROCEDURE_KINDS[0])
        with widgets.side_column():
            with ui.element().classes("fields"):
                self._kind = widgets.choice_field("procedure", [*PROCEDURE_KINDS], kind)
                self._start_button = widgets.button("Start", self._start, main=True)
                self._start_button.disable()
            self._purpose = ui.label().classes("quiet")
            self._form = ui.column().classes("result")
            self._options = OptionForm(workspace, "run", self._show_command)
            self._spec = widgets.DropZone(workspace, "Spec for the run", self._plan)
            self._command = widgets.CommandBox(workspace)
            with ui.expansion(PROCEDURE_FILE).props("dense"):
                self._file = ui.label().classes("code")
                widgets.button("Download it", self._download).props("dense icon=download")
        with widgets.main_column():
            with ui.element().classes("planned"):
                self._plan_table = ui.row().classes("plan")
                self._plan_errors = widgets.ErrorBox(workspace)
            self._outcome = ui.label("Check the plan above, then press Start.").props("role=status")
            self._errors = widgets.ErrorBox(workspace)
            self._chart = LiveChart()
            self._view = ResultView(workspace, self._errors)
            self._notes = ui.label().classes("notes")
        self._kind.on_value_change(self._change_kind)
        self._build_form()
        ui.timer(0, self._plan, once=True)
        ui.timer(REFRESH_SECONDS, self._follow)

    async def _change_kind(self) -> None:
        self._workspace.typed["measure"]["kind"] = self._kind.value
        self._build_form()
        await self._plan()

    def _build_form(self) -> None:
        fields = form_fields(self._kind.value)
        self._typed = self._workspace.typed[f"procedure {self._kind.value}"]
        self._purpose.text = _purpose(self._kind.value)
        self._form.clear()
        with self._form:
            usual = ui.element().classes("fields")
            with ui.expansion("More settings").props("dense"):
                ui.label("Bare numbers are in V, A, K, s, Hz and K/min.").classes("quiet")
                further = ui.element().classes("fields")
        for field in fields:
            text = self._typed.setdefault(field.key, field.shipped)
            with usual if text or field.shipped else further:
                self._add_field(field, text)

    def _add_field(self, field: FormField, text: str) -> None:
        element: ui.input | ui.select
        if field.choices:
            choices = {"": f"default ({field.default})"} | {each: each for each in field.choices}
            element = widgets.choice_field(field.key, choices, text)
            element.props["title"] = field.description
        else:
            element = widgets.text_field(field.key, field.description)
            element.value, element.props["placeholder"] = text, field.default
            element.classes("wide" if len(text or field.default) > _LONG_TEXT else "")
        element.on_value_change(lambda event: self._typed.update({field.key: event.value}))
        element.on_value_change(self._plan)

    def _show_command(self) -> None:
        words = [*widgets.bench_option(self._workspace), *self._options.words()]
        spec = ["--spec", self._spec.path] if self._spec.path else []
        self._command.show(["run", PROCEDURE_FILE, *words, *spec])

    async def _plan(self) -> None:
        """Start is enabled only while the plan on the screen is that of the form."""
        self._file.text = text = procedure_text(self._kind.value, self._typed)
        self._request = request = self._request + 1
        self._show_command()
        self._planned = None
        self._start_button.disable()
        with self._plan_errors.catching():
            try:
                procedure = parse_toml(text, "the procedure")
                rows = await self._workspace.plan(procedure, self._spec.path)
            finally:
                if request == self._request:
                    self._plan_table.clear()
            if request == self._request:
                self._planned = procedure
                with self._plan_table:
                    widgets.plan_cells(rows)

    def _download(self) -> None:
        ui.download.content(self._file.text, PROCEDURE_FILE)

    def _start(self) -> None:
        if self._planned:
            with self._plan_errors.catching():
                files = {PROCEDURE_FILE: self._file.text}
                if self._spec.path:
                    files[SPEC_FILE] = read_text(self._spec.path)
                options = self._options.keywords(PROCEDURE_FILE)
                self._workspace.start(self._planned, files=files, **options)
                self._start_button.disable()

    async def _follow(self) -> None:
        run = self._workspace.run
        self._start_button.enabled = bool(self._planned) and not self._workspace.running
        if run is not self._shown:
            self._shown, self._ended, self._errors.label.text = run, False, ""
            self._view.hide()
            self._chart.clear()
        if not run or self._ended:
            return
        self._ended = not run.active
        self._notes.text = "\n".join(run.notes.copy())
        self._outcome.text = f"Running into {run.folder}" if run.folder else "Connecting…"
        if run.folder:
            await self._chart.follow(run.folder, run.kind)
        if self._ended:
            self._outcome.text = f"{run.folder}: {run.outcome}" if run.status == "complete" else ""
            ui.timer(0, partial(self._conclude, run), once=True)

    async def _conclude(self, run: BackgroundRun) -> None:
        if run.status != "complete":
            resume = "\nOr resume it on the Runs page." if run.folder else ""
            self._errors.label.text = run.outcome + resume
            return
        with self._errors.catching():
            results = await self._workspace.results_of_run()
            if run is self._shown:
                await self._view.show(results)
                self._chart.clear()
