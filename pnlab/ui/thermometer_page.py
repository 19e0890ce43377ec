"""The Thermometer page: `pnlab calibrate` and `pnlab convert`."""

from __future__ import annotations

import shutil
from functools import partial
from pathlib import Path

from nicegui import ui

from pnlab.core.errors import InputError
from pnlab.ui import widgets
from pnlab.ui.option_form import OptionForm
from pnlab.ui.result_view import ResultView
from pnlab.ui.workspace import Workspace
from pnlab.workflow.calibrating import OUTPUTS, calibrate_log, result_of, write_calibrations
from pnlab.workflow.converting import convert

LOG = "Log of T and V"
_CONVERTED = "converted.csv"


class ThermometerPage:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._folders: list[Path] = []
        with widgets.side_column():
            self._log = widgets.DropZone(workspace, LOG, self._calibrate_afresh)
            with ui.expansion("Calibration settings").props("dense"):
                self._reference = widgets.DropZone(
                    workspace, "Reference's own log", self._calibrate
                )
                self._form = OptionForm(workspace, "calibrate", self._calibrate, omit={"slot"})
            self._voltages = widgets.DropZone(workspace, "Voltages to convert", self._convert)
            with ui.expansion("Conversion settings").props("dense"):
                self._stored = widgets.DropZone(workspace, "A stored calibration", self._convert)
                self._convert_form = OptionForm(workspace, "convert", self._convert)
            self._command = widgets.CommandBox(workspace)
        with widgets.main_column():
            self._hint = ui.label().classes("quiet")
            self._errors = widgets.ErrorBox(workspace)
            self._convert_errors = widgets.ErrorBox(workspace)
            self._conversion = ui.row().classes("toolbar")
            self._view = ResultView(workspace, self._errors, exports={})
        with self._view.toolbar:
            for name in OUTPUTS:
                text = "Certificate" if name.endswith(".html") else Path(name).suffix
                write = partial(self._copy_output, name)
                widgets.download_button(workspace, self._errors, text, name, write)
        self._view.chooser.on_value_change(self._convert)
        ui.timer(0, self._calibrate, once=True)

    def _copy_output(self, name: str, path: Path) -> None:
        shutil.copyfile(self._folders[self._view.chooser.value] / name, path)

    def _show_commands(self) -> None:
        reference = ["--reference", self._reference.path] if self._reference.path else []
        diode = self._folders[self._view.chooser.value].name if len(self._folders) > 1 else ""
        files = self._stored.path or Path("cal", diode), self._voltages.path or "FILE"
        self._command.show(
            ["calibrate", self._log.path or "LOG", "--out", "cal", *reference, *self._form.words()],
            ["convert", *files, "--out", _CONVERTED, *self._convert_form.words()],
        )

    async def _calibrate_afresh(self) -> None:
        # Of another log, these would silently give a wrong calibration.
        self._form.clear()
        self._reference.clear()
        await self._calibrate()

    async def _calibrate(self) -> None:
        self._hint.text = "Drop in a thermometer's log, or choose a run on the Runs page."
        self._folders = []
        self._view.hide()
        with self._errors.catching():
            self._show_commands()
            for log in self._log.paths[:1]:
                self._hint.text = "Calibrating…"
                options = self._form.keywords(log)
                options["reference"] = self._reference.path
                found = await self._workspace.compute(partial(calibrate_log, log, **options))
                out = self._workspace.new_path("cal")
                written = await self._workspace.compute(partial(write_calibrations, out, found))
                self._folders = [folder for folder, _ in written.values()]
                await self._view.show([result_of(each) for each in found.values()])
        if self._log.paths:
            self._hint.text = ""
        await self._convert()

    async def _convert(self) -> None:
        self._conversion.clear()
        with self._convert_errors.catching():
            self._show_commands()
            if not (voltages := self._voltages.path):
                return
            if not (self._stored.path or self._folders):
                raise InputError("to convert, calibrate first, or drop in a stored calibration.")
            calibration = self._stored.path or self._folders[self._view.chooser.value]
            options = self._convert_form.keywords(calibration, voltages)
            out = self._workspace.new_path(_CONVERTED)
            done = await self._workspace.compute(
                partial(convert, calibration, voltages, out, **options)
            )
            self._conversion.clear()
            with self._conversion:
                copy = partial(shutil.copyfile, out)
                widgets.download_button(
                    self._workspace, self._errors, "Temperatures", _CONVERTED, copy
                )
                used = self._stored.path.name if self._stored.path else "the calibration below"
                lines = "\n".join([f"With {used}: {done}", *done.warnings])
                ui.label(self._workspace.as_shown(lines)).classes("notes")
