"""The look that all plots share."""

import math
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from pnlab.core.arrays import Array, Mask
from pnlab.core.formatting import PREFIX_OF_POWER
from pnlab.core.kinds import QUANTITIES
from pnlab.core.result import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000",
)  # fmt: skip
GREY = "#777777"
MARKERS = "os^Dv<>P"
DASHES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
MICRONS_PER_CM = 1e4
WIDEST_LINEAR = 20  # a larger ratio of sizes gets a logarithmic axis, or the smaller would not show
FIGURE_INCHES = (4.6, 3.4)
THEORY: dict[str, Any] = {"color": ORANGE, "linewidth": 3.5, "alpha": 0.35, "zorder": 0.8}

_MOST_VECTOR_POINTS = 2000  # more are drawn as a picture, to keep the file small
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=FIGURE_INCHES, layout="constrained")[1]


def points(ax: Axes, x: Array, y: Array, label: str | None = None, **look: Any) -> None:
    look = {"color": BLUE, "marker": "o", "markersize": 3, "markeredgewidth": 0, **look}
    ax.plot(x, y, linestyle="none", label=label, rasterized=len(x) > _MOST_VECTOR_POINTS, **look)


def readings(ax: Axes, x: Array, y: Array, used: Mask, others: str = "left out") -> None:
    """The readings, with those that the fit left out as crosses."""
    if not used.any():  # nothing was fitted, so nothing was left out of it
        used = ~used
    points(ax, x[used], y[used], "measured")
    if not used.all():
        cross = {"marker": "x", "markersize": 4, "markeredgewidth": 0.9, "color": VERMILION}
        points(ax, x[~used], y[~used], others, **cross)


def line(ax: Axes, x: Array, y: Array, label: str | None = None, **look: Any) -> None:
    if not np.isfinite(y).any():
        return
    order = np.argsort(x, kind="stable")
    ax.plot(x[order], y[order], label=label, **{"color": BLACK, "linewidth": 1.0, **look})


def guide(ax: Axes, level: float) -> None:
    ax.axhline(level, color=GREY, linewidth=0.6, zorder=0)


def magnitude(values: Array) -> Array:
    """|values| for a logarithmic axis, on which a zero has no place."""
    return np.where(values == 0, np.nan, np.abs(values))


def logarithmic(ax: Axes, shown: Array, which: Literal["x", "y"] = "y") -> None:
    """A logarithmic axis that frames `shown`, whatever else is drawn."""
    shown = shown[np.isfinite(shown) & (shown > 0)]
    if not shown.size:
        return
    low, high = float(shown.min()), float(shown.max())
    decades = math.log10(high / low)
    margin = 10 ** max(0.05 * decades, (1.1 - decades) / 2)
    ax.set(**{f"{which}scale": "log", f"{which}lim": (low / margin, high * margin)})
    plain = low >= 1e-2 and high < 1e4
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2 else (1,), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_text(value, plain)))
    axis.set_minor_locator(NullLocator())


def prefixed(values: Array, unit: str) -> tuple[float, str]:
    """The divisor that brings `values` to between 1 and 1000, and the unit that it makes."""
    size = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    power = int(np.clip(3 * (math.log10(size) // 3), -15, 9)) if size else 0
    return 10.0**power, PREFIX_OF_POWER[power] + unit


def unit(result: Result, base: str) -> str:
    return f"{base}/cm²" if result.source.get("per_area") and base != "V" else base


def axis_label(quantity: str, is_magnitude: bool = False) -> str:
    name = f"|{quantity.title()}|" if is_magnitude else quantity.title()
    return f"{name} ({QUANTITIES[quantity][1]})"


def finish(ax: Axes, xlabel: str, ylabel: str, **legend: Any) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(visible=True, color="#e3e3e3", linewidth=0.5)
    ax.set_axisbelow(True)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=7)
    ax.tick_params(labelsize=9)
    if len(ax.get_legend_handles_labels()[0]) > 1:
        drawn = ax.legend(**{"fontsize": 8, "framealpha": 0.85, "edgecolor": "none", **legend})
        for text in drawn.get_texts():
            text.set_parse_math(False)  # a file's name may hold a dollar sign


def _tick_text(value: float, plain: bool) -> str:
    if plain:
        return f"{value:g}"
    leading, exponent = f"{value:.0e}".split("e")
    power = f"10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    return power if leading == "1" else f"{leading}×{power}"
