"""The server's state: the bench, the run, the uploaded files and what was typed."""

from __future__ import annotations

import asyncio
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import click

from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.workflow.analysis import analyse_run
from pnlab.workflow.background_run import BackgroundRun
from pnlab.workflow.running import open_bench, plan_rows

T = TypeVar("T")


class Workspace:
    """The bench file comes from the command line, and never from a page."""

    def __init__(self, bench: Path | None, commands: click.Group, uploads: Path) -> None:
        with open_bench(bench) as opened:
            self.simulated = opened.simulated
        self.bench, self.runs = bench, Path("runs")
        self.run: BackgroundRun | None = None
        self.typed: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        """The values of each form, by its name."""
        self.files: defaultdict[str, list[Path]] = defaultdict(list)
        """The files or run folders of each drop zone, by its name."""
        self.bus = asyncio.Lock()
        """Held while this process talks to the instruments."""
        self._commands, self._uploads = commands, uploads
        self._analysis: Future[list[Result]] | None = None
        # One thread, since Matplotlib's settings are global. The event loop stays free for Stop.
        self._worker = ThreadPoolExecutor(1)

    def command(self, name: str) -> click.Command:
        command = self._commands.get_command(click.Context(self._commands), name)
        assert command, name
        return command

    async def compute(self, work: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._worker.submit(work))

    async def plan(self, procedure: Mapping[str, Any]) -> list[tuple[str, str]]:
        def rows() -> list[tuple[str, str]]:
            with open_bench(self.bench) as bench:
                return plan_rows(procedure, bench)

        return [row for row in await self.compute(rows) if row[0] not in ("Bench", "Procedure")]

    def forget_options(self) -> None:
        """Those typed for other files would silently change the results of new ones."""
        for form in ("analyse", "extract", "calibrate"):
            self.typed[form].clear()

    @property
    def running(self) -> bool:
        return bool(self.run and self.run.active)

    def start(self, procedure: Mapping[str, Any], **options: Any) -> None:
        if self.running:
            raise InputError("a run is in progress. Stop it first.")
        with open_bench(self.bench) as bench:
            if bench.simulated != self.simulated:
                raise InputError(
                    f"{self.bench} has changed between simulated and real, and these pages would "
                    "name the wrong one. Start `pnlab ui` again."
                )
        self.run, self._analysis = BackgroundRun(procedure, self.bench, **options), None

    async def results_of_run(self) -> list[Result]:
        """Analysed once, however many tabs ask."""
        assert self.run and self.run.folder
        self._analysis = self._analysis or self._worker.submit(analyse_run, self.run.folder)
        return await asyncio.shield(asyncio.wrap_future(self._analysis))

    def new_path(self, name: str) -> Path:
        """In an empty folder, so that no upload replaces another or passes for a run folder."""
        name = re.sub(r'[\x00-\x1f\\/:*?"|]', "_", name).lstrip(".-")[-60:] or "upload"
        return Path(tempfile.mkdtemp(dir=self._uploads), name)

    def as_shown(self, text: str) -> str:
        """With each upload under the name that the user knows."""
        return re.sub(rf"{re.escape(str(self._uploads))}[\\/]\w+[\\/]", "", text)

    def close(self) -> None:
        """Returns when any run has made the bench safe. Each further Ctrl-C is passed on."""
        self._worker.shutdown(wait=False, cancel_futures=True)
        while self.run and self.run.active:
            with suppress(KeyboardInterrupt):
                self.run.stop()
                self.run.wait()
