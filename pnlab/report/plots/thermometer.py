"""Plots of a diode thermometer and its calibration."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from pnlab.core.result import Result
from pnlab.report.plots import Plot, style

_WIDEST_LINEAR_SLOPE = 5  # below the freeze-out knee, it is ten to a hundred times steeper


def voltage(ax: Axes, result: Result) -> None:
    curves = result.curves
    kelvin = curves["temperature"]
    style.readings(ax, kelvin, curves["voltage"], curves["used"])
    style.line(ax, curves["model_temperature"], curves["model_voltage"], "smooth curve")
    if "line" in curves:
        style.line(ax, kelvin, curves["line"], "straight line", color=style.GREEN, linestyle="--")
    if "predicted" in curves:
        style.line(ax, kelvin, curves["predicted"], "theory", **style.THEORY)
    style.finish(ax, "Temperature (K)", "Voltage (V)")


def sensitivity(ax: Axes, result: Result) -> None:
    slope = 1e3 * result.curves["sensitivity"]
    size = style.magnitude(slope)
    steep = np.nanmax(size) > _WIDEST_LINEAR_SLOPE * np.nanmin(size)
    style.line(ax, result.curves["model_temperature"], size if steep else slope, color=style.BLUE)
    if steep:
        style.logarithmic(ax, size)
    _finish(ax, result, "|dV/dT| (mV/K)" if steep else "dV/dT (mV/K)")


def residuals(ax: Axes, result: Result) -> None:
    curves, used = result.curves, result.curves["used"]
    style.guide(ax, 0)
    style.points(ax, curves["temperature"][used], 1e3 * curves["residual_kelvin"][used], "fitted")
    if "cross_validation_kelvin" in curves:
        # A spline passes close to its own points, so those understate its error.
        unseen = 1e3 * curves["cross_validation_kelvin"]
        look = {"color": style.VERMILION, "marker": "^", "markersize": 4}
        style.points(ax, curves["temperature"], unseen, "each left out in turn", **look)
    _finish(ax, result, "Residual (mK)")


def uncertainty(ax: Axes, result: Result) -> None:
    curves = result.curves
    kelvin = curves["model_temperature"]
    style.line(ax, kelvin, 1e3 * curves["uncertainty_kelvin"], "total", linewidth=1.5)
    terms = [name for name in curves if name.startswith("budget_")]
    for name, colour, dashes in zip(terms, style.COLOURS, cycle(style.DASHES), strict=False):
        label = name.removeprefix("budget_").replace("_", " ")
        style.line(ax, kelvin, 1e3 * curves[name], label, color=colour, linestyle=dashes)
    ax.set_ylim(bottom=0)
    _finish(ax, result, "Standard uncertainty (mK)")


def _finish(ax: Axes, result: Result, ylabel: str) -> None:
    kelvin = result.curves["model_temperature"]
    if kelvin.max() > style.WIDEST_LINEAR * kelvin.min():
        style.logarithmic(ax, kelvin, "x")
    style.finish(ax, "Temperature (K)", ylabel)


PLOTS = (
    Plot("voltage", voltage, "model_voltage", "Voltage against temperature at constant current."),
    Plot("sensitivity", sensitivity, "sensitivity", "Sensitivity dV/dT."),
    Plot("residuals", residuals, "residual_kelvin", "Readings less the smooth curve, in mK."),
    Plot("uncertainty", uncertainty, "uncertainty_kelvin", "The whole uncertainty budget."),
)
