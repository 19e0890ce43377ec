"""A plot that follows a run's data.csv."""

from __future__ import annotations

import asyncio
import math
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from typing import Any

from nicegui import ui

from pnlab.core.kinds import MEASURED
from pnlab.report.live_plot import Tail, headings_of
from pnlab.report.plots import style
from pnlab.ui.plotly_figure import figure

_COLOURS = [colour for colour in style.COLOURS if colour != style.BLACK]
_MOST_POINTS = 800  # so that a redraw never keeps the browser from Stop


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
        rows = [row for row in rows if row[across] and row[up]]
        logarithmic = panel == "iv"
        y = [float(row[up]) for row in rows]
        # A colour for each diode of a log, or else for each sweep.
        groups = [row.get("thermometer" if panel == "thermometer" else "sweep") for row in rows]
        palette = dict(zip(dict.fromkeys(groups), cycle(_COLOURS), strict=False))
        trace: dict[str, Any] = {
            "x": [float(row[across]) for row in rows],
            "y": [abs(value) or math.nan for value in y] if logarithmic else y,
            "mode": "markers",
            "marker": {
                "color": [palette[group] for group in groups],
                "symbol": ["circle" if row["flags"] == "ok" else "x" for row in rows],
            },
        }
        vertical = (
            {"title": {"text": "|Current| (A)"}, "type": "log"}
            if logarithmic
            else {"title": {"text": up}}
        )
        drawn = figure([trace], {"title": {"text": across}}, vertical)
        drawn["layout"]["uirevision"] = panel  # keeps the user's zoom
        if panel in self._plots:
            self._plots[panel].update_figure(drawn)
        else:
            with self._frame:
                self._plots[panel] = ui.plotly(drawn)
