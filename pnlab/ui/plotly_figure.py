"""The report's Matplotlib plots, as Plotly figures that the browser can zoom."""

import html
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

MOST_POINTS = 2000  # more make a redraw slow, and look the same
# In place of black: readable on the light and on the dark page.
_INK = "#767f88"
# In place of NiceGUI's own resizing, which raises an error when a plot is removed or hidden.
RESIZE_SCRIPT = """<script>addEventListener("resize", () => {
  for (const plot of document.querySelectorAll(".js-plotly-plot"))
    if (plot.offsetParent) getElement(plot).Plotly.Plots.resize(plot);
})</script>"""
_DASHES = {"-": "solid", "--": "dash", ":": "dot"}
_SYMBOLS = {"x": "x", "s": "square", "^": "triangle-up", "v": "triangle-down", "D": "diamond"}


def from_matplotlib(draw: Callable[[Axes], object]) -> dict[str, Any]:
    """The lines, points, error bars and filled bands that `draw` makes."""
    ax = Figure().add_subplot()
    draw(ax)
    bars = [each for each in ax.containers if isinstance(each, ErrorbarContainer)]
    for bar in bars:
        bar.lines[0].set_label(bar.get_label())
        for cap in bar.lines[1]:
            cap.remove()
    traces = [_trace(line) for line in ax.lines if line.get_transform() is ax.transData]
    traces += [_error_bars(lines) for bar in bars for lines in bar.lines[2]]
    traces += [_band(each) for each in ax.collections if isinstance(each, PolyCollection)]
    drawn = figure(traces, _axis(ax.xaxis), _axis(ax.yaxis))
    drawn["layout"]["shapes"] = [
        _rule(line, vertical=line.get_transform() is ax.get_xaxis_transform())
        for line in ax.lines
        if line.get_transform() is not ax.transData
    ] + [_span(patch) for patch in ax.patches]
    return drawn


def figure(traces: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any]) -> dict[str, Any]:
    look = {"gridcolor": "#8883", "zeroline": False, "exponentformat": "power"}
    layout = {
        "xaxis": look | x,
        "yaxis": look | y,
        "margin": {"l": 85, "r": 10, "t": 20, "b": 45},
        "paper_bgcolor": "#0000",
        "plot_bgcolor": "#0000",
        "font": {"color": _INK, "size": 13},
        "legend": {"y": 0.5},
        "modebar": {"bgcolor": "#0000", "color": _INK, "activecolor": _INK},
        "selectdirection": "h",
    }
    buttons = [["toImage", "resetScale2d"]]
    config = {"displaylogo": False, "modeBarButtons": buttons, "responsive": False}
    return {"data": traces, "layout": layout, "config": config}


def _trace(line: Line2D) -> dict[str, Any]:
    points, label = np.asarray(line.get_xydata()), str(line.get_label())
    x, y = points[:: 1 + len(points) // MOST_POINTS].T
    looks = {"markers": line.get_marker(), "lines": line.get_linestyle()}
    modes = [mode for mode, look in looks.items() if look not in ("None", "")]
    colour = to_hex(line.get_color()).replace("#000000", _INK)
    return {
        "x": x.tolist(),
        "y": y.tolist(),
        "name": html.escape(label, quote=False),  # Plotly would read tags in a file's name
        "zorder": round(line.get_zorder()),
        "showlegend": not label.startswith("_"),
        "mode": "+".join(modes) or "none",
        "opacity": line.get_alpha() or 1,
        "marker": {"color": colour, "size": 1.7 * line.get_markersize(),
                   "symbol": _SYMBOLS.get(str(line.get_marker()), "circle")},
        "line": {"color": colour, "width": 1.5 * line.get_linewidth(),
                 "dash": _DASHES.get(str(line.get_linestyle()), "dashdot")},
    }  # fmt: skip


def _error_bars(lines: LineCollection) -> dict[str, Any]:
    return _joined(lines.get_segments(), lines.get_color(), "_")


def _band(band: PolyCollection) -> dict[str, Any]:
    outlines = [path.vertices for path in band.get_paths()]
    trace = _joined(outlines, band.get_facecolor(), str(band.get_label()))
    look = {"fill": "toself", "fillcolor": trace["line"]["color"], "opacity": band.get_alpha()}
    return trace | look | {"mode": "none", "zorder": 0}


def _joined(pieces: Sequence[Any], colours: Any, label: str) -> dict[str, Any]:
    """One trace for several lists of points, with a gap after each."""
    gap = np.full((1, 2), np.nan)
    x, y = np.vstack([gap, *(np.vstack([piece, gap]) for piece in pieces if len(piece))]).T
    return _trace(Line2D(x, y, color=tuple(np.ravel(colours)[:3]), linewidth=0.7, label=label))


def _rule(line: Line2D, *, vertical: bool) -> dict[str, Any]:
    """A line across the whole plot, from `axvline` or `axhline`."""
    (x0, y0), (x1, y1) = np.asarray(line.get_xydata()).tolist()
    look = {key: _trace(line)[key] for key in ("line", "name", "showlegend")}
    ends = {"x0": x0, "x1": x1, "y0": y0, "y1": y1, "yref" if vertical else "xref": "paper"}
    return {"type": "line", "layer": "below", **ends, **look}


def _span(patch: Patch) -> dict[str, Any]:
    """A shaded band across the whole plot, from `axhspan`."""
    heights = patch.get_patch_transform().transform(patch.get_path().vertices)[:, 1].tolist()
    ends = {"xref": "paper", "x0": 0, "x1": 1, "y0": min(heights), "y1": max(heights)}
    look = {"fillcolor": to_hex(patch.get_facecolor()), "opacity": patch.get_alpha()}
    return {"type": "rect", "layer": "below", "line": {"width": 0}, **ends, **look}


def _axis(axis: Axis) -> dict[str, Any]:
    limits = np.asarray(axis.get_view_interval())
    return {
        "title": {"text": html.escape(axis.get_label_text(), quote=False)},
        "type": axis.get_scale(),
        "range": (np.log10(limits) if axis.get_scale() == "log" else limits).tolist(),
    }
