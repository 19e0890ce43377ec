"""The Runs page: `pnlab runs`, with search, overlay and resume."""

import asyncio
from functools import partial
from pathlib import Path

from nicegui import ui

from pnlab.core.errors import InputError
from pnlab.report.terminal import run_cells
from pnlab.ui import widgets
from pnlab.ui.result_view import ResultView
from pnlab.ui.workspace import LOG, MEASUREMENTS, Workspace
from pnlab.workflow.analysis import analyse
from pnlab.workflow.background_run import SPEC_FILE
from pnlab.workflow.run_list import list_runs, stored_procedure

_ROWS_ON_A_PAGE = 6  # leaves the overlay on the first screen


class RunsPage:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._folders: list[Path] = []
        with widgets.main_column():
            with ui.row().classes("toolbar"):
                search = widgets.text_field("search")
                widgets.button("Show or overlay", self._show, main=True)
                widgets.button("Analyse", partial(self._open, MEASUREMENTS, "/analyse"))
                widgets.button("Calibrate", partial(self._open, LOG, "/thermometer"))
                widgets.button("Resume", self._offer_resume)
                widgets.button("Refresh", self._list)
                ui.space()
                self._command = widgets.CommandBox(workspace)
            self._errors = widgets.ErrorBox(workspace)
            self._table = ui.table(
                rows=[], columns=[], selection="multiple", pagination=_ROWS_ON_A_PAGE
            ).props("dense flat bordered wrap-cells")
            self._table.props["no-data-label"] = f'No run is in the folder "{workspace.runs}" yet.'
            search.on_value_change(lambda event: self._table.set_filter(event.value))
            self._view = ResultView(workspace, self._errors)
        self._dialog = ui.dialog()
        self._command.show(["runs", workspace.runs])
        ui.timer(0, self._list, once=True)

    async def _list(self) -> None:
        with self._errors.catching():
            top = self._workspace.runs
            runs = (await asyncio.to_thread(list_runs, top))[::-1] if top.is_dir() else []
            self._folders = [Path(run["path"]) for run in runs]
            rows = run_cells(runs)
            self._table.columns = [
                {"name": title, "label": title, "field": title, "align": "left", "sortable": True}
                for title in (rows[0] if rows else ())
            ]
            self._table.rows = [{"id": number, **row} for number, row in enumerate(rows)]
            self._table.selected = []

    def _chosen(self) -> list[Path]:
        """By their place in the list, since a path must not come from the page."""
        chosen = {row["id"] for row in self._table.selected}
        if folders := [folder for number, folder in enumerate(self._folders) if number in chosen]:
            return folders
        raise InputError("tick one or more runs first.")

    async def _show(self) -> None:
        with self._errors.catching():
            folders = self._chosen()
            self._command.show(["extract", "auto", *folders, "--report", "report.html"])
            self._view.hide()
            results = await self._workspace.compute(partial(analyse, "auto", *folders))
            await self._view.show(results, overlaid=True)

    def _open(self, zone: str, page: str) -> None:
        with self._errors.catching():
            self._workspace.files[zone] = self._chosen()
            self._workspace.forget_options()
            ui.navigate.to(page)

    async def _offer_resume(self) -> None:
        with self._errors.catching():
            folder, *others = self._chosen()
            if others:
                raise InputError("tick only the run to resume.")
            procedure = stored_procedure(folder)
            plan = await self._workspace.plan(procedure)
            words = ["run", folder, "--resume"]
            words += ["--spec", folder / SPEC_FILE] if (folder / SPEC_FILE).exists() else []

            def resume() -> None:
                self._dialog.close()
                with self._errors.catching():
                    self._workspace.start(procedure, out=str(folder), resume=True)
                    ui.navigate.to("/")

            self._dialog.clear()
            with self._dialog, ui.card():
                ui.label(f"Resume {folder}? The same diode must be connected.")
                widgets.plan_cells(plan)
                command = [*words, *widgets.bench_option(self._workspace)]
                widgets.CommandBox(self._workspace).show(command)
                with ui.row():
                    widgets.button("Resume the run", resume, main=True)
                    widgets.button("Cancel", self._dialog.close)
            self._dialog.open()
