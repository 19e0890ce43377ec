"""What is on every page: the links, which bench it is, Stop, and a run's questions."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from nicegui import ui

from pnlab.ui.plotly_figure import RESIZE_SCRIPT
from pnlab.ui.widgets import DROP_SCRIPT, button, text_field
from pnlab.ui.workspace import REFRESH_SECONDS, Workspace

_DOUBLE_CLICK_SECONDS = 0.5  # a reply this soon was meant for the question before
_STYLE = Path(__file__).with_name("style.css").read_text(encoding="utf-8")


def framed(
    workspace: Workspace, links: Mapping[str, str], title: str, page: Callable[[Workspace], object]
) -> None:
    """Build the header, and then `page` below it."""
    ui.add_css(_STYLE)
    ui.add_head_html(RESIZE_SCRIPT + DROP_SCRIPT)
    ui.colors(primary="#0072b2", negative="#b3261e")
    with ui.header():
        ui.label("pnlab").classes("brand")
        with ui.element("nav"):
            for name, path in links.items():
                ui.link(name, path).props("aria-current=page" if name == title else "")
        bench = "Simulated bench" if workspace.simulated else f"Bench: {workspace.bench}"
        ui.label(bench).classes("bench simulated" if workspace.simulated else "bench")
        ui.space()
        _RunControls(workspace)
    page(workspace)


class _RunControls:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._asked: dict[str, Any] | None = None
        self._asked_at = 0.0
        self._status = ui.label().props("id=run-status")
        self._stop_button = button("Stop", self._stop, main=True).props("color=negative")
        with ui.dialog().props("persistent") as self._dialog, ui.card():
            self._question = ui.label().props("id=question")
            self._answer = text_field("Answer").props("autofocus").on("keydown.enter", self._reply)
            with ui.row():
                button("Continue", self._reply, main=True)
                button("Stop the run", self._stop, main=True).props("color=negative")
        self._refresh()
        ui.timer(REFRESH_SECONDS, self._refresh)

    def _stop(self) -> None:
        if self._workspace.run:
            self._workspace.run.stop()
        self._refresh()

    def _reply(self) -> None:
        if self._workspace.run and time.monotonic() - self._asked_at > _DOUBLE_CLICK_SECONDS:
            self._workspace.run.answer(self._asked, self._answer.value or "")
        self._refresh()

    def _refresh(self) -> None:
        run = self._workspace.run
        self._stop_button.enabled = self._workspace.running
        if run and run.active:
            doing = "stopping" if run.stopping else run.doing
            self._status.text = f"{run.fraction:.0%}, {run.readings} readings, {doing}"
        else:
            self._status.text = f"Run {run.status}, {run.readings} readings" if run else "No run"
        question = run.question if run else None
        if question is not self._asked:
            self._asked, self._dialog.value = question, bool(question)
            self._asked_at = time.monotonic()
            if question:
                self._question.text = question["text"]
                self._answer.value, self._answer.visible = "", question["typed"]
