"""The small parts that pages share. Users' text goes into labels, which never read it as HTML."""

import logging
import os
import shlex
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from nicegui import ui
from nicegui.events import MultiUploadEventArguments

from pnlab.core.errors import PnlabError, explanation
from pnlab.ui.access_control import UPLOAD_LIMIT
from pnlab.ui.workspace import Workspace

_log = logging.getLogger(__name__)

# A file that misses the zones goes to the first. The browser would otherwise leave the page for it.
DROP_SCRIPT = """<script>
addEventListener("dragover", event => event.preventDefault());
addEventListener("drop", event => {
  const zone = document.querySelector(".q-uploader"), files = event.dataTransfer.files;
  if (files.length) event.preventDefault();
  if (files.length && zone && !event.target.closest(".q-uploader"))
    getElement(zone).$refs.qRef.addFiles(files);
})</script>"""


def button(text: str, action: Callable[..., Any], *, main: bool = False) -> ui.button:
    return ui.button(text, on_click=action).props(f"no-caps {'unelevated' if main else 'outline'}")


def text_field(label: str, hint: str = "") -> ui.input:
    field = ui.input(label).props("dense outlined stack-label")
    field.props["title"] = hint
    return field


def choice_field(label: str, choices: list[Any] | dict[Any, str], value: Any) -> ui.select:
    return ui.select(choices, label=label, value=value).props("dense outlined stack-label")


def side_column() -> ui.column:
    return ui.column().classes("side")


def main_column() -> ui.column:
    return ui.column().classes("main")


def plan_cells(rows: list[tuple[str, str]]) -> None:
    for heading, text in rows:
        with ui.element():
            ui.label(heading).classes("quiet")
            ui.label(text)


class ErrorBox:
    """A place on the page for one error message."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.label = ui.label().classes("error").props("role=alert")
        self._blocks = self._last_failed = 0

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Shows what goes wrong in the block, as the command would.

        Blocks can overlap. One that ends late leaves the error of a newer one on the page.
        """
        self._blocks = number = self._blocks + 1
        self.label.text = message = ""
        try:
            yield
        except click.ClickException as error:
            message = f"Error: {error.format_message()}"
        except PnlabError as error:
            message = explanation(f"Error: {error}", error)
        except Exception as error:
            _log.exception("A page met a fault in pnlab.")
            message = f"Error in pnlab itself: {error!r}. The terminal has the details."
        if number > self._last_failed:
            self.label.text = self._workspace.as_shown(message)
            self._last_failed = number if message else self._last_failed


class CommandBox:
    """The command that does what the page does."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        with ui.element().classes("command"):
            ui.label("The same in a terminal").classes("quiet")
            self._label = ui.label().classes("code")

    def show(self, *commands: list[Any]) -> None:
        join = subprocess.list2cmdline if os.name == "nt" else shlex.join
        self._label.text = "\n".join(
            join(["pnlab", *(self._workspace.as_shown(str(word)) for word in words)])
            for words in commands
        )


def bench_option(workspace: Workspace) -> list[Any]:
    return ["--bench", workspace.bench] if workspace.bench else []


class DropZone:
    """Takes files by drag and drop or from a dialog. New ones replace the last."""

    def __init__(
        self, workspace: Workspace, name: str, changed: Callable[[], Any], *, many: bool = False
    ) -> None:
        self._workspace, self._name, self._changed = workspace, name, changed
        too_large = f"Files may have {UPLOAD_LIMIT // 10**6} MB in all. Use the command for more."
        self._upload = ui.upload(
            label=f"{name}: drop here",
            multiple=many,
            auto_upload=True,
            max_total_size=UPLOAD_LIMIT,
            on_multi_upload=self._receive,
            on_rejected=lambda: ui.notify(too_large, type="negative"),
        ).props("flat color=transparent")
        # Quasar's own button cannot be reached with the keyboard.
        with self._upload.add_slot("list"):
            choose = ui.button("Choose…").props("no-caps outline dense")
            choose.props["aria-label"] = f"Choose: {name}"
            choose.on("click", js_handler=f"() => runMethod({self._upload.id}, 'pickFiles', [])")
            self._names = ui.label().classes("quiet")
            self._clear = button("Clear", lambda: self._take([])).props("dense flat")
        self._show()

    @property
    def paths(self) -> list[Path]:
        return self._workspace.files[self._name]

    @property
    def path(self) -> Path | None:
        return next(iter(self.paths), None)

    def clear(self) -> None:
        self.paths.clear()
        self._show()

    async def _receive(self, event: MultiUploadEventArguments) -> None:
        paths = [self._workspace.new_path(file.name) for file in event.files]
        for file, path in zip(event.files, paths, strict=True):
            await file.save(path)
        self._upload.reset()
        await self._take(paths)

    async def _take(self, paths: list[Path]) -> None:
        self._workspace.files[self._name] = paths
        self._show()
        await self._changed()

    def _show(self) -> None:
        self._names.text = ", ".join(path.name for path in self.paths)
        self._clear.visible = bool(self.paths)


def download_button(
    workspace: Workspace, errors: ErrorBox, text: str, name: str, write: Callable[[Path], object]
) -> None:
    """The bytes go over the page's socket, so that no address serves a file.

    `write` makes the file, and may return warnings.
    """

    async def download() -> None:
        with errors.catching():
            path = workspace.new_path(name)
            warnings = await workspace.compute(lambda: write(path))
            content = workspace.as_shown(path.read_bytes().decode(errors="surrogateescape"))
            ui.download.content(content.encode(errors="surrogateescape"), name)
            for warning in warnings if isinstance(warnings, list | tuple) else ():
                ui.notify(warning, type="warning", multi_line=True, timeout=10_000)

    button(text, download).props("dense icon=download")
