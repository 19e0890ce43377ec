"""The server's state: the bench, the run, the uploaded files and what was typed."""

import asyncio
import os
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

from pnlab.core.disk import portable_name
from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.workflow.analysis import analyse_run
from pnlab.workflow.background_run import SPEC_FILE, BackgroundRun
from pnlab.workflow.running import open_bench, plan_rows

T = TypeVar("T")

# The titles of the drop zones that more than one page fills or clears.
MEASUREMENTS, LOG, REFERENCE_LOG = "Measurement files", "Log of T and V", "Reference's own log"
REFRESH_SECONDS = 0.05  # a tenth of the time within which a reading must be on the screen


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
        self.commands, self._uploads = commands.commands, uploads
        self._analysis: asyncio.Task[list[Result]] | None = None
        # One thread, since Matplotlib's settings are global. The event loop stays free for Stop.
        self._worker = ThreadPoolExecutor(1)

    async def compute(self, work: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._worker.submit(work))

    async def plan(
        self, procedure: Mapping[str, Any], spec: Path | None = None
    ) -> list[tuple[str, str]]:
        """The headings and texts of `pnlab run --dry-run`, which also checks the spec."""

        def rows() -> list[tuple[str, str]]:
            with open_bench(self.bench) as bench:
                return plan_rows(procedure, bench, spec)

        return [row for row in await self.compute(rows) if row[0] not in ("Bench", "Procedure")]

    def forget_options(self) -> None:
        """Those given for other files would silently change the results of new ones."""
        self.files[REFERENCE_LOG].clear()
        for form in ("analyse", "extract", "calibrate"):
            self.typed[form].clear()

    @property
    def running(self) -> bool:
        return bool(self.run and self.run.active)

    def require_idle(self) -> None:
        if self.running:
            raise InputError("a run is using the instruments. Stop it first.")

    def start(self, procedure: Mapping[str, Any], **options: Any) -> None:
        """Start a run, with the keywords of `BackgroundRun`."""
        self.require_idle()
        with open_bench(self.bench) as bench:
            if bench.simulated != self.simulated:
                raise InputError(
                    f"{self.bench} has changed between simulated and real, and these pages would "
                    "name the wrong one. Start `pnlab ui` again."
                )
        self.run = BackgroundRun(procedure, self.bench, **options)
        self._analysis = asyncio.create_task(self._analyse_at_end(self.run))

    async def results_of_run(self) -> list[Result]:
        """Waits for the run's analysis. Empty if the run did not complete."""
        assert self._analysis
        return await asyncio.shield(self._analysis)

    async def _analyse_at_end(self, run: BackgroundRun) -> list[Result]:
        """Not a page's task, since a run must get its report with every tab closed."""
        while run.active:
            await asyncio.sleep(REFRESH_SECONDS)
        if run.status != "complete" or not run.folder:
            return []
        spec = run.folder / SPEC_FILE
        return await self.compute(partial(analyse_run, run.folder, spec if spec.exists() else None))

    def new_path(self, name: str) -> Path:
        """In an empty folder, so that no upload replaces another or passes for a run folder."""
        name = re.sub(r'[\x00-\x1f\\/:*?"|]', "_", name).lstrip(".-")[-60:] or "upload"
        if os.name == "nt":  # elsewhere the name stays as the user knows it
            name = portable_name(name) or "upload"
        return Path(tempfile.mkdtemp(dir=self._uploads), name)

    def as_shown(self, text: str) -> str:
        """With each upload under the name that the user knows."""
        folder = r"[\\/]+".join(map(re.escape, re.split(r"[\\/]", str(self._uploads))))
        return re.sub(rf"{folder}[\\/]+\w+[\\/]+", "", text)  # JSON doubles a backslash

    def close(self) -> None:
        """Returns when any run has made the bench safe. Each further Ctrl-C is passed on."""
        self._worker.shutdown(wait=False, cancel_futures=True)
        while self.run and self.run.active:
            with suppress(KeyboardInterrupt):
                self.run.stop()
                self.run.wait()
