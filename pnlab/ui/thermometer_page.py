"""The Thermometer page: `pnlab calibrate`, with its upload, and `pnlab convert`."""

import asyncio
import shutil
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

from pnlab.core.errors import InputError
from pnlab.ui import widgets
from pnlab.ui.option_form import OptionForm
from pnlab.ui.result_view import ResultView
from pnlab.ui.workspace import LOG, REFERENCE_LOG, Workspace
from pnlab.workflow.calibrating import calibrate_log
from pnlab.workflow.calibration_folder import OUTPUTS, result_of, write_calibrations
from pnlab.workflow.curve_upload import upload_all
from pnlab.workflow.running import open_bench
from pnlab.workflow.voltage_to_temperature import convert

_CONVERTED = "converted.csv"
_FIRST_USER_CURVE = "21"  # on every Lake Shore model
_UPLOAD = (
    "Upload {} to the bench's Lake Shore. Each curve is read back and checked. "
    "No input is switched to it."
)


class ThermometerPage:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._request = 0
        self._calibrations: dict[str, Any] = {}
        self._folders: list[Path] = []
        with widgets.side_column():
            self._log = widgets.DropZone(workspace, LOG, self._calibrate_afresh)
            with ui.expansion("Calibration settings").props("dense"):
                self._reference = widgets.DropZone(workspace, REFERENCE_LOG, self._calibrate)
                self._form = OptionForm(workspace, "calibrate", self._calibrate, omit={"slot"})
            self._upload = widgets.button("Upload to the controller…", self._offer_upload)
            self._voltages = widgets.DropZone(workspace, "Voltages to convert", self._convert)
            with ui.expansion("Conversion settings").props("dense"):
                self._stored = widgets.DropZone(workspace, "A stored calibration", self._convert)
                self._convert_form = OptionForm(workspace, "convert", self._convert)
            self._command = widgets.CommandBox(workspace)
        with widgets.main_column():
            self._hint = ui.label().classes("quiet")
            self._errors = widgets.ErrorBox(workspace)
            self._convert_errors = widgets.ErrorBox(workspace)
            self._uploaded = ui.label().classes("notes").props("role=status")
            self._conversion = ui.row().classes("toolbar")
            self._view = ResultView(workspace, self._errors, exports={})
        with self._view.toolbar:
            for name in OUTPUTS:
                text = "Certificate" if name.endswith(".html") else Path(name).suffix
                write = partial(self._copy_output, name)
                widgets.download_button(workspace, self._errors, text, name, write)
        self._upload.disable()
        self._dialog = ui.dialog()
        self._view.chooser.on_value_change(self._convert)
        ui.timer(0, self._calibrate, once=True)

    def _copy_output(self, name: str, path: Path) -> None:
        shutil.copyfile(self._folders[self._view.chooser.value] / name, path)

    def _calibrate_command(self) -> list[Any]:
        log, options = self._log.path or "LOG", self._form.words()
        reference = ["--reference", self._reference.path] if self._reference.path else []
        return ["calibrate", log, "--out", "cal", *reference, *options]

    def _show_commands(self) -> None:
        diode = self._folders[self._view.chooser.value].name if len(self._folders) > 1 else ""
        files = self._stored.path or Path("cal", diode), self._voltages.path or "FILE"
        self._command.show(
            self._calibrate_command(),
            ["convert", *files, "--out", _CONVERTED, *self._convert_form.words()],
        )

    async def _calibrate_afresh(self) -> None:
        # Of another log, these would silently give a wrong calibration.
        self._form.clear()
        self._reference.clear()
        await self._calibrate()

    async def _calibrate(self) -> None:
        self._request = request = self._request + 1
        self._hint.text = "Drop in a thermometer's log, or choose a run on the Runs page."
        self._calibrations, self._folders, self._uploaded.text = {}, [], ""
        self._upload.disable()
        self._view.hide()
        with self._errors.catching():
            self._show_commands()
            if log := self._log.path:
                self._hint.text = "Calibrating…"
                options = self._form.keywords(log)
                options["reference"] = self._reference.path
                found = await self._workspace.compute(partial(calibrate_log, log, **options))
                out = self._workspace.new_path("cal")
                written = await self._workspace.compute(partial(write_calibrations, out, found))
                if request != self._request:
                    return
                self._calibrations, self._upload.enabled = found, True
                self._folders = [folder for folder, _ in written.values()]
                await self._view.show([result_of(each) for each in found.values()])
        if self._log.paths:
            self._hint.text = ""
        await self._convert()

    def _offer_upload(self) -> None:
        workspace, calibrations = self._workspace, self._calibrations

        def show_command() -> None:
            options = ["--upload", slot.value or "SLOT", *["--overwrite"] * bool(overwrite.value)]
            command.show([*self._calibrate_command(), *options, *widgets.bench_option(workspace)])

        def send(first_slot: int) -> None:
            # The folders of these pages are temporary, and a replaced curve must be kept.
            folders = dict.fromkeys(calibrations, workspace.runs)
            with open_bench(workspace.bench) as bench:
                replace = bool(overwrite.value)
                done.extend(upload_all(calibrations, bench, first_slot, folders, overwrite=replace))

        async def upload() -> None:
            with errors.catching():
                if not slot.value.strip().isdecimal():
                    raise InputError("give the number of a user curve, such as 21.")
                workspace.require_idle()
                start.props("loading")
                async with workspace.bus:
                    await asyncio.to_thread(send, int(slot.value))
                self._dialog.close()
            start.props(remove="loading")
            self._uploaded.text = "\n".join(done)

        done: list[str] = []
        self._dialog.clear()
        with self._dialog, ui.card().classes("result"):
            ui.label(_UPLOAD.format(", ".join(calibrations)))
            slot = widgets.text_field("user curve", "The first diode's slot. Others follow.")
            overwrite = ui.checkbox(f'Replace its curve, and keep a copy in "{workspace.runs}"')
            command, errors = widgets.CommandBox(workspace), widgets.ErrorBox(workspace)
            with ui.row():
                start = widgets.button("Upload", upload, main=True)
                widgets.button("Cancel", self._dialog.close)
        overwrite.on_value_change(show_command)
        slot.on_value_change(show_command).value = _FIRST_USER_CURVE
        self._dialog.open()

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
