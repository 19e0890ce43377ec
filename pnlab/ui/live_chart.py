"""A plot that follows a run's data.csv."""

import asyncio
from contextlib import suppress
from pathlib import Path

from nicegui import ui

from pnlab.core.kinds import MEASURED
from pnlab.report.live_plot import LivePanel, Tail, live_panel
from pnlab.ui.plotly_figure import figure

_MOST_POINTS = 600  # so that a redraw never keeps the browser from Stop


class LiveChart:
    def __init__(self) -> None:
        self._frame = ui.row().classes("live")
        self._latest = ui.label().classes("code").props("id=latest-reading")
        self._tail: Tail | None = None
        self._plots: dict[str, ui.plotly] = {}

    def clear(self) -> None:
        self._frame.clear()
        self._tail, self._plots, self._latest.text = None, {}, ""

    async def follow(self, folder: Path, kind: str) -> None:
        """Draws any new readings, and returns when the browser has too, so that none queue up."""
        tail = self._tail = self._tail or Tail(folder / "data.csv", _MOST_POINTS)
        if not await asyncio.to_thread(tail.update) or tail is not self._tail:
            return
        for name in [kind] if kind in MEASURED else ["iv", "cv"]:
            if (panel := live_panel(name, [*tail.rows, tail.last])).points:
                self._draw(name, panel)
        cells = (
            f"{name} = {cell}"
            for name, cell in tail.last.items()
            if cell and "(" in name and "set" not in name
        )
        self._latest.text = f"Reading {tail.seen}:  {'   '.join(cells)}"
        with suppress(TimeoutError):
            await ui.run_javascript("new Promise(done => setTimeout(done))", timeout=2)

    def _draw(self, name: str, panel: LivePanel) -> None:
        traces = [
            {
                "x": [x for x, _ in points],
                "y": [y for _, y in points],
                "mode": "markers",
                "marker": {"color": colour, "symbol": "x" if flagged else "circle"},
            }
            for (colour, flagged), points in panel.points.items()
        ]
        up = {"title": {"text": panel.ylabel}, "type": "log" if panel.logarithmic else "linear"}
        drawn = figure(traces, {"title": {"text": panel.xlabel}}, up)
        drawn["layout"] |= {"showlegend": False, "uirevision": name}  # keeps the user's zoom
        if name in self._plots:
            self._plots[name].update_figure(drawn)
        else:
            with self._frame:
                self._plots[name] = ui.plotly(drawn)
