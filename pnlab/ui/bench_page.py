"""The Bench page: each instrument's state, `pnlab doctor` and `pnlab off`."""

import asyncio
from collections.abc import Sequence

from nicegui import ui

from pnlab.ui import widgets
from pnlab.ui.workspace import Workspace
from pnlab.workflow.bench_status import bench_contents, check_bench, switch_all_off

_CHECKING = (
    "A check switches nothing on. It does stop a sweep that another program is running, and "
    "replaces the settings of an instrument whose output is off."
)


class BenchPage:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        with widgets.side_column():
            widgets.button("All outputs off", self._off, main=True).props("color=negative")
            widgets.button("Check the bench", self._check)
            ui.label(_CHECKING).classes("quiet")
            bench = widgets.bench_option(workspace)
            widgets.CommandBox(workspace).show(["off", *bench], ["doctor", *bench])
            ui.label("Limits, in V, A, W, K and s").classes("quiet")
            self._limits = ui.label().classes("code")
            ui.label("For another bench, start again with: pnlab ui --bench FILE").classes("quiet")
        with widgets.main_column():
            self._status = ui.label().classes("notes").props("role=status")
            self._errors = widgets.ErrorBox(workspace)
            self._cards = ui.column().classes("result")
        with self._errors.catching():
            self._show([])
        if workspace.simulated and not workspace.running:
            ui.timer(0, self._check, once=True)

    def _show(self, findings: Sequence[tuple[str, str, str]]) -> None:
        addresses, limits = bench_contents(self._workspace.bench)
        self._limits.text = "\n".join(f"{key} = {value}" for key, value in limits.items())
        unknown = "In use by the run." if self._workspace.running else "Not checked."
        self._cards.clear()
        for subject in dict.fromkeys([*addresses, *(finding[0] for finding in findings)]):
            with self._cards, ui.element().classes("instrument"):
                ui.label(subject).classes("title")
                ui.label(addresses.get(subject, "")).classes("address")
                own = [finding[1:] for finding in findings if finding[0] == subject]
                for verdict, text in own or [("", unknown)]:
                    ui.label(verdict).classes(f"verdict {verdict}")
                    ui.label(text)

    async def _check(self) -> None:
        self._status.text = "Checking…"
        with self._errors.catching():
            self._workspace.require_idle()
            async with self._workspace.bus:
                self._show(await asyncio.to_thread(check_bench, self._workspace.bench))
        self._status.text = ""

    async def _off(self) -> None:
        """Not on the workspace's worker, where it would wait for a fit."""
        self._status.text = "Turning everything off…"
        lines: list[str] = []
        with self._errors.catching():
            if (run := self._workspace.run) and run.active:
                run.stop()
                await asyncio.to_thread(run.wait)
            async with self._workspace.bus:
                await asyncio.to_thread(switch_all_off, self._workspace.bench, lines.append)
            self._show([])
        self._status.text = "\n".join(lines)
