"""The Analyse page: `pnlab extract` on dropped files."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

from pnlab.core.kinds import MEASURED, QUANTITIES
from pnlab.core.result import Result
from pnlab.ui import widgets
from pnlab.ui.option_form import OptionForm
from pnlab.ui.result_view import ResultView
from pnlab.ui.workspace import MEASUREMENTS, Workspace
from pnlab.workflow.analysis import analyse

_UNITS = {"K": ["K", "C"], "F": ["F", "nF", "pF"], "A": ["A", "mA", "uA", "nA", "mA/cm2"]}
_COLUMNS_OFFERED = 20


class AnalysePage:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._request = 0
        typed = workspace.typed["analyse"]
        kinds = {"auto": "as the file says"} | {name: row.title for name, row in MEASURED.items()}
        with widgets.side_column():
            self._files = widgets.DropZone(workspace, MEASUREMENTS, self._start_afresh, many=True)
            self._kind = widgets.choice_field("kind", kinds, typed.get("kind", "auto"))
            self._kind.on_value_change(lambda event: typed.update(kind=event.value))
            self._kind.on_value_change(self._analyse)
            self._form = OptionForm(workspace, "extract", self._analyse, omit={"figure_format"})
            with ui.expansion("Device, spec and fixture files").props("dense"):
                self._beside = {
                    "device": widgets.DropZone(workspace, "Device file", self._analyse),
                    "spec": widgets.DropZone(workspace, "Spec file", self._analyse),
                    "stray": widgets.DropZone(workspace, "C-V of the empty fixture", self._analyse),
                }
            self._command = widgets.CommandBox(workspace)
        with widgets.main_column():
            self._hint = ui.label().classes("quiet")
            self._errors = widgets.ErrorBox(workspace)
            self._picker = ui.column()
            self._view = ResultView(workspace, self._errors, self._set_window)
        self._show_options_of([])
        ui.timer(0, self._analyse, once=True)

    async def _start_afresh(self) -> None:
        # Settings for the last files would silently change these results.
        self._form.clear()
        await self._analyse()

    async def _set_window(self, low: float, high: float) -> None:
        self._form.fields["window"].value = f"{low:.4g} {high:.4g}"
        await self._analyse()

    async def _analyse(self) -> None:
        kind, paths = self._kind.value, self._files.paths
        files = {option: zone.path for option, zone in self._beside.items() if zone.path}
        self._request = request = self._request + 1
        self._picker.clear()
        self._hint.text = (
            "Fitting…" if paths else "Drop in I-V, C-V or temperature files, as saved."
        )
        results: list[Result] = []
        with self._errors.catching():
            compared = [word for option, file in files.items() for word in (f"--{option}", file)]
            self._command.show(
                ["extract", kind, *(paths or [Path("FILE")]), *self._form.words(), *compared]
            )
            if paths:
                options: dict[str, Any] = self._form.keywords(kind, *paths) | files
                results = await self._workspace.compute(partial(analyse, kind, *paths, **options))
        if request != self._request:
            return
        if results:
            self._show_options_of([result.kind for result in results])
            await self._view.show(results)
        else:
            self._view.hide()
            if paths and paths[0].is_file():
                self._offer_columns(paths[0])
        if paths:
            self._hint.text = ""

    def _show_options_of(self, kinds: Sequence[str]) -> None:
        special = {option for row in MEASURED.values() for option in row.options}
        wanted = {option for kind in kinds for option in MEASURED[kind].options}
        for key, field in self._form.fields.items():
            field.visible = key in wanted or key not in special or bool(field.value)

    def _offer_columns(self, path: Path) -> None:
        kind = self._kind.value if self._kind.value in MEASURED else next(iter(MEASURED))
        numbers: list[ui.select] = []
        units: list[ui.select] = []

        async def apply() -> None:
            self._form.fields["columns"].value = ",".join(str(field.value) for field in numbers)
            self._form.fields["units"].value = ",".join(field.value for field in units)
            await self._analyse()

        with self._picker:
            ui.label(f"If {path.name} was not understood, pick its columns and units:")
            with ui.row().classes("toolbar picker"):
                for number, quantity in enumerate(MEASURED[kind].columns, 1):
                    unit, offered = QUANTITIES[quantity][1], range(1, _COLUMNS_OFFERED + 1)
                    choices = _UNITS.get(unit, [unit, f"m{unit}"])
                    numbers.append(widgets.choice_field(f"{quantity} column", [*offered], number))
                    units.append(widgets.choice_field(f"{quantity} unit", choices, unit))
                widgets.button("Read it so", apply, main=True)
            ui.label(_first_lines(path)).classes("code")


def _first_lines(path: Path) -> str:
    with path.open("rb") as file:
        text = file.read(1500).decode(errors="replace")
    return "" if "\0" in text else "\n".join(text.splitlines()[:12])
