"""A plot that grows with a run's data.csv.

It is a process of its own that only reads the file, so that closing it, or its hanging, cannot
touch the run. Without a display it keeps live.png up to date in the run's folder. In a notebook
it is a thread, which draws in the cell.
"""

import csv
import io
import json
import math
import os
import signal
import subprocess
import sys
import threading
from base64 import b64encode
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pnlab.core.kinds import KINDS, QUANTITIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PICTURE = "live.png"

_REDRAW_SECONDS = 1.0
_LAST_DRAW_SECONDS = 30.0
_MOST_POINTS = 20_000


def live_plot(panels: list[str]) -> "CellPlot | LivePlot":
    """A plot of these kinds of sweep: in the notebook's cell if there is one, else in a window."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return CellPlot(panels) if hasattr(shell, "kernel") else LivePlot(panels)


class CellPlot:
    """Replaces one picture in the cell's output."""

    def __init__(self, panels: list[str]) -> None:
        self._panels = panels
        self._ended = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, folder: Path) -> None:
        display = import_module("IPython.display").display
        output = display({"text/plain": "Waiting for readings."}, raw=True, display_id=True)
        # The kernel finds the cell that a message belongs to in the context.
        follow = partial(copy_context().run, self._follow, folder, output)
        self._thread = threading.Thread(target=follow, daemon=True)
        self._thread.start()

    def finish(self) -> None:
        self._ended.set()
        if self._thread:
            self._thread.join(_LAST_DRAW_SECONDS)

    def _follow(self, folder: Path, output: Any) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(5 * len(self._panels), 3.6), layout="constrained")
        axes = figure.subplots(1, len(self._panels), squeeze=False)[0]
        figure.suptitle(_title(folder), parse_math=False)
        tail, last = Tail(folder / "data.csv"), False
        while not last:
            last = self._ended.wait(_REDRAW_SECONDS)
            if tail.update():
                for ax, panel in zip(axes, self._panels, strict=True):
                    draw(ax, panel, tail.rows)
                figure.savefig(picture := io.BytesIO(), format="png")
                output.update({"image/png": b64encode(picture.getvalue()).decode()}, raw=True)


class LivePlot:
    """Runs this module as a process of its own."""

    def __init__(self, panels: list[str]) -> None:
        self._panels = panels
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, folder: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(folder), *self._panels],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )

    def finish(self) -> str | None:
        """Has the last readings drawn. Returns why there was no window, if there was none.

        A window stays open until it is closed.
        """
        process = self._process
        if not (process and process.stdin and process.stdout):
            return None
        process.stdin.close()
        overdue = threading.Timer(_LAST_DRAW_SECONDS, process.kill)
        overdue.start()
        try:
            with process.stdout:
                said = process.stdout.readline().decode("utf-8", errors="replace").strip()
        finally:
            overdue.cancel()
        threading.Thread(target=process.wait, daemon=True).start()
        return said or None


class Tail:
    """The rows of a growing data.csv, thinned evenly so that they never outgrow a plot."""

    def __init__(self, file: Path, most: int = _MOST_POINTS) -> None:
        self.rows: list[dict[str, str]] = []
        self.last: dict[str, str] = {}
        self._file, self._most = file, most
        self._headings: list[str] = []
        self._offset = self.seen = 0
        self._stride = 1

    def update(self) -> bool:
        """Whether there are new rows."""
        seen = self.seen
        with self._file.open("rb") as stream:
            stream.seek(self._offset)
            for line in stream:
                if not line.endswith(b"\n"):
                    break
                self._offset += len(line)
                self._add(line)
        return self.seen > seen

    def _add(self, line: bytes) -> None:
        cells = next(csv.reader([line.decode("utf-8")]))
        if not self._headings:
            self._headings = cells
            return
        self.last = dict(zip(self._headings, cells, strict=False))
        if self.seen % self._stride == 0:
            self.rows.append(self.last)
        self.seen += 1
        if len(self.rows) > self._most:
            self.rows, self._stride = self.rows[::2], self._stride * 2


def headings_of(panel: str) -> list[str]:
    """The columns of data.csv that go across and up."""
    return ["{} ({})".format(*QUANTITIES[name]) for name in KINDS[panel].columns]


def draw(ax: "Axes", panel: str, rows: list[dict[str, str]]) -> None:
    across, up = headings_of(panel)
    rows = [row for row in rows if row.get(across) and row.get(up)]
    ax.clear()
    for flagged in (False, True):
        chosen = [row for row in rows if (row["flags"] != "ok") == flagged]
        x, y = ([float(row[name]) for row in chosen] for name in (across, up))
        y = [abs(value) or math.nan for value in y] if panel == "iv" else y
        if flagged and chosen:
            ax.plot(x, y, "x", color="0.5", markersize=4, label="flagged by the instrument")
            ax.legend()
        elif chosen:
            sweeps = [int(row["sweep"]) for row in chosen]
            ax.scatter(x, y, s=9, c=sweeps, cmap="viridis", vmax=1.15 * max(sweeps) + 0.1)
    ax.set(xlabel=across, ylabel="|I| (A)" if panel == "iv" else up)
    ax.set_yscale("log" if panel == "iv" else "linear")
    ax.grid(alpha=0.3)


def _await_end(ended: threading.Event) -> None:
    """The run's end, however it comes, closes this process's input."""
    os.read(0, 1)
    ended.set()


def _title(folder: Path) -> str:
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    return f"{folder.name} (simulated)" if record["simulated"] else folder.name


def _follow(folder: Path, panels: list[str]) -> None:
    # Ctrl-C in the terminal is meant for the run.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, len(panels), squeeze=False, layout="constrained")
    figure.suptitle(_title(folder), parse_math=False)
    windowed = figure.canvas.required_interactive_framework is not None
    ended = threading.Event()
    threading.Thread(target=_await_end, args=[ended], daemon=True).start()
    if windowed:
        plt.show(block=False)
        print(flush=True)
    tail, last = Tail(folder / "data.csv"), False
    while not last and plt.fignum_exists(figure.number):
        last = ended.is_set()
        if tail.update():
            for ax, panel in zip(axes[0], panels, strict=True):
                draw(ax, panel, tail.rows)
            if not windowed:
                figure.savefig(folder / f".{PICTURE}")
                with suppress(OSError):
                    (folder / f".{PICTURE}").replace(folder / PICTURE)
        if windowed:
            figure.canvas.draw_idle()
            figure.canvas.start_event_loop(_REDRAW_SECONDS)
        else:
            ended.wait(_REDRAW_SECONDS)
    if windowed:
        plt.show()
    else:
        print(f"No window could be opened, so the live plot was kept in {PICTURE}.", flush=True)


if __name__ == "__main__":
    _follow(Path(sys.argv[1]), sys.argv[2:])
