"""A plot that follows a run's data.csv."""

from __future__ import annotations

import asyncio
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from nicegui import ui

from pnlab.core.kinds import MEASURED
from pnlab.report.live_plot import Tail, headings_of
from pnlab.report.plots import style
from pnlab.ui.plotly_figure import figure

_COLOURS = [colour for colour in style.COLOURS if colour != style.BLACK]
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
        for panel in [kind] if kind in MEASURED else ["iv", "cv"]:
            if all(heading in tail.last for heading in headings_of(panel)):
                self._draw(panel, [*tail.rows, tail.last])
        cells = (
            f"{name} = {cell}"
            for name, cell in tail.last.items()
            if cell and "(" in name and "set" not in name
        )
        self._latest.text = f"Reading {tail.seen}:  {'   '.join(cells)}"
        with suppress(TimeoutError):
            await ui.run_javascript("new Promise(done => setTimeout(done))", timeout=2)

    def _draw(self, panel: str, rows: list[dict[str, str]]) -> None:
        across, up = headings_of(panel)
        logarithmic = panel == "iv"
        # A colour for each diode of a log, or else for each sweep, and a cross where flagged.
        grouping = "thermometer" if panel == "thermometer" else "sweep"
        groups: dict[str | None, int] = {}
        traces: dict[tuple[str, str], dict[str, Any]] = {}
        for row in rows:
            if row[across] and row[up]:
                colour = _COLOURS[groups.setdefault(row.get(grouping), len(groups)) % len(_COLOURS)]
                symbol = "circle" if row["flags"] == "ok" else "x"
                empty = {
                    "x": [],
                    "y": [],
                    "mode": "markers",
                    "marker": {"color": colour, "symbol": symbol},
                }
                trace, y = traces.setdefault((colour, symbol), empty), float(row[up])
                trace["x"].append(float(row[across]))
                trace["y"].append((abs(y) or math.nan) if logarithmic else y)
        vertical = {"title": {"text": "|Current| (A)" if logarithmic else up}}
        drawn = figure(
            list(traces.values()),
            {"title": {"text": across}},
            vertical | {"type": "log" if logarithmic else "linear"},
        )
        drawn["layout"]["showlegend"] = False
        drawn["layout"]["uirevision"] = panel  # keeps the user's zoom
        if panel in self._plots:
            self._plots[panel].update_figure(drawn)
        else:
            with self._frame:
                self._plots[panel] = ui.plotly(drawn)
