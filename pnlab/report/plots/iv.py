"""Plots of an I-V fit."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from pnlab.core.formatting import quantity_text
from pnlab.core.result import Result
from pnlab.report.plots import Plot, style

# The points that are marked on the linear plot: voltage, current, its sign, marker and colour.
_LANDMARKS = {
    "maximum power": ("Vmp", "Imp", -1, "D", style.VERMILION),
    "peak": ("Vpeak", "Ipeak", 1, "^", style.VERMILION),
    "valley": ("Vvalley", "Ivalley", 1, "v", style.GREEN),
}
_HEADROOM = 2.5  # an axis ends at this multiple of the figure that its plot is about


def semilog(ax: Axes, result: Result) -> None:
    curves = result.curves
    current = style.magnitude(curves["current"])
    style.readings(ax, curves["voltage"], current, curves["used"])
    if "model_voltage" in curves:
        voltage = curves["model_voltage"]
        style.line(ax, voltage, style.magnitude(curves["model_current"]), "fit")
        terms = [name for name in curves if name.startswith("term_")]
        looks = zip(cycle((style.GREEN, style.PURPLE, style.SKY, style.GREY)), cycle(style.DASHES))
        for name, (colour, dashes) in zip(terms if len(terms) > 1 else (), looks, strict=False):
            label = name.removeprefix("term_").replace("_", " ")
            term = style.magnitude(curves[name])
            style.line(ax, voltage, term, label, color=colour, linestyle=dashes, zorder=1)
    if "predicted" in curves:
        predicted = style.magnitude(curves["predicted"])
        style.line(ax, curves["voltage"], predicted, "theory", **style.THEORY)
    style.logarithmic(ax, current)
    style.finish(ax, "Voltage (V)", f"|Current| ({style.unit(result, 'A')})")


def linear(ax: Axes, result: Result) -> None:
    curves = result.curves
    divisor, unit = style.prefixed(curves["current"], style.unit(result, "A"))
    style.readings(ax, curves["voltage"], curves["current"] / divisor, curves["used"])
    ax.set_ylim(ax.get_ylim())
    if "model_voltage" in curves:
        style.line(ax, curves["model_voltage"], curves["model_current"] / divisor, "fit")
    _mark_landmarks(ax, result, divisor)
    style.finish(ax, "Voltage (V)", f"Current ({unit})")


def _mark_landmarks(ax: Axes, result: Result, divisor: float) -> None:
    for label, (volts, amperes, sign, marker, colour) in _LANDMARKS.items():
        voltage, current = result.value(volts), result.value(amperes)
        if voltage is None or current is None:
            continue
        x, y = np.array([voltage]), np.array([sign * current / divisor])
        where = (
            quantity_text(voltage, "V", digits=3),
            quantity_text(current, result[amperes].unit, digits=3),
        )
        look = {"marker": marker, "color": colour, "markersize": 7, "zorder": 3}
        style.points(ax, x, y, f"{label}: {', '.join(where)}", **look)
        if volts == "Vmp":
            ax.fill_between([0, voltage], y[0], 0, color=style.ORANGE, alpha=0.15, linewidth=0)
    if size := result.value("Isc") or result.value("Ipeak"):
        style.guide(ax, 0)
        # Far into forward bias the current would flatten the part that matters.
        (low, high), reach = ax.get_ylim(), _HEADROOM * size / divisor
        bottom = min(0.0, float(np.nanmin(result.curves["current"])) / divisor)
        ax.set_ylim(max(low, max(bottom, -reach) - 0.04 * reach), min(high, reach))


def residuals(ax: Axes, result: Result) -> None:
    curves, used = result.curves, result.curves["used"]
    ax.axhspan(-2, 2, color=style.SKY, alpha=0.15, linewidth=0)
    style.guide(ax, 0)
    style.points(ax, curves["voltage"][used], curves["residual"][used])
    style.finish(ax, "Voltage (V)", "(Measured − fit) / noise")


def ideality(ax: Axes, result: Result) -> None:
    local = result.curves["ideality"]
    style.points(ax, result.curves["ideality_voltage"], local)
    style.guide(ax, 1)
    style.guide(ax, 2)
    # Series resistance sends the local value up without limit; keep the junction's part in view.
    ax.set_ylim(0, max(3.0, _HEADROOM * float(np.nanpercentile(local, 25))))
    style.finish(ax, "Voltage (V)", "Local ideality factor")


PLOTS = (
    Plot("linear", linear, lambda result: "Pmax" in result.parameters,
         "The lit I-V curve, with its maximum-power point. The shaded area is Pmax."),
    Plot("linear", linear, lambda result: "Ipeak" in result.parameters,
         "The I-V curve, with the tunnel diode's peak and valley."),
    Plot("semilog", semilog, "current", "The I-V curve, with the fit and its terms."),
    Plot("linear", linear, "current", "The I-V curve on a linear scale."),
    Plot("residuals", residuals, "residual",
         "Residuals. If the model holds, 95% lie in the band, with no pattern."),
    Plot("ideality", ideality, "ideality",
         "Local ideality: 1 for diffusion, 2 for recombination, more with resistance."),
)  # fmt: skip
