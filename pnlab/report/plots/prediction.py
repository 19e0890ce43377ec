"""Plots of what theory predicts for a device."""

from matplotlib.axes import Axes

from pnlab.core.result import Result
from pnlab.report.plots import Plot, style

_POSITION = "Position (µm)"


def bands(ax: Axes, result: Result) -> None:
    x = result.curves["x"] * style.MICRONS_PER_CM
    for name, colour, dashes in (
        ("Ec", style.BLUE, "-"),
        ("Ev", style.VERMILION, "-"),
        ("Efn", style.BLUE, "--"),
        ("Efp", style.VERMILION, ":"),
    ):
        style.line(ax, x, result.curves[name], name, color=colour, linestyle=dashes)
    style.finish(ax, _POSITION, "Energy (eV)")


def field(ax: Axes, result: Result) -> None:
    curves = result.curves
    style.line(ax, curves["x"] * style.MICRONS_PER_CM, curves["field"] / 1e3, color=style.BLUE)
    style.finish(ax, _POSITION, "Electric field (kV/cm)")


def current(ax: Axes, result: Result) -> None:
    curves = result.curves
    whole = style.magnitude(curves["iv_current"])
    style.line(ax, curves["iv_voltage"], whole, "predicted", color=style.BLUE)
    if "iv_textbook" in curves:
        textbook = style.magnitude(curves["iv_textbook"])
        style.line(ax, curves["iv_voltage"], textbook, "textbook", linestyle="--")
    style.logarithmic(ax, whole)
    style.finish(ax, "Voltage (V)", "|Current| (A)")


def capacitance(ax: Axes, result: Result) -> None:
    curves = result.curves
    bias = curves["cv_voltage"]
    divisor, unit = style.prefixed(curves["cv_capacitance"], "F")
    style.line(ax, bias, curves["cv_capacitance"] / divisor, "predicted", color=style.BLUE)
    if "cv_textbook" in curves:
        style.line(ax, bias, curves["cv_textbook"] / divisor, "textbook", linestyle="--")
    style.finish(ax, "Voltage (V)", f"Capacitance ({unit})")


def voltage(ax: Axes, result: Result) -> None:
    style.line(ax, result.curves["vt_temperature"], result.curves["vt_voltage"], color=style.BLUE)
    style.finish(ax, "Temperature (K)", "Voltage (V)")


PLOTS = (
    Plot("bands", bands, "Ec", "Band diagram at the given bias."),
    Plot("field", field, "field", "Electric field at the given bias."),
    Plot("current", current, "iv_current", "Predicted I-V."),
    Plot("capacitance", capacitance, "cv_capacitance", "Predicted C-V."),
    Plot("voltage", voltage, "vt_voltage", "Predicted V(T) at the given current."),
)
