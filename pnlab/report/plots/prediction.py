"""Plots of what theory predicts for a device."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from pnlab.core.arrays import Array
from pnlab.core.constants import CHARGE
from pnlab.core.result import Result
from pnlab.report.plots import Plot, style

_POSITION = "Position (µm)"
# For each special curve: its point's voltage, current and label, and the label of the x axis.
_MARKS = {
    "cell": ("Vmp", "Imp", "maximum power", "Voltage (V)"),
    "tunnel": ("Vpeak", "Ipeak", "peak", "Voltage (V)"),
    "zener": ("Vout", "Iz", "operating point", "Reverse voltage (V)"),
}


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


def against_position(curve: str, divisor: float, ylabel: str, ax: Axes, result: Result) -> None:
    x = result.curves["x"] * style.MICRONS_PER_CM
    style.line(ax, x, result.curves[curve] / divisor, color=style.BLUE)
    style.finish(ax, _POSITION, ylabel)


def charge(ax: Axes, result: Result) -> None:
    style.guide(ax, 0)
    against_position("charge", CHARGE, "Space charge / q (cm⁻³)", ax, result)
    # Logarithmic beyond the lighter side's doping, so that both sides show.
    present = np.abs(result.curves["charge"][result.curves["charge"] != 0]) / CHARGE
    lighter = min(np.median(half) for half in np.array_split(present, 2))
    if present.max() > style.WIDEST_LINEAR * lighter:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(lighter)))


def carriers(ax: Axes, result: Result) -> None:
    curves = result.curves
    x, n, p = (curves.get(f"flow_{name}", curves[name]) for name in "xnp")
    _along(ax, result, x, style.magnitude(n), style.magnitude(p))
    style.logarithmic(ax, style.magnitude(np.concatenate([n, p])))
    style.finish(ax, _POSITION, "Density (cm⁻³)", title=_bias_title(result))


def carrier_currents(ax: Axes, result: Result) -> None:
    x, electrons, holes = (result.curves[f"flow_{name}"] for name in ("x", "In", "Ip"))
    divisor, unit = style.prefixed(electrons + holes, "A")
    _along(ax, result, x, electrons / divisor, holes / divisor)
    style.line(ax, x * style.MICRONS_PER_CM, (electrons + holes) / divisor, "total", linestyle=":")
    style.finish(ax, _POSITION, f"Current ({unit})", title=_bias_title(result))


def _along(ax: Axes, result: Result, x: Array, electrons: Array, holes: Array) -> None:
    """Both carriers. Far from the depletion layer the axis is logarithmic."""
    xp, xn = ((result.value(name) or 0.0) * style.MICRONS_PER_CM for name in ("xp", "xn"))
    x = x * style.MICRONS_PER_CM
    ax.plot(x, electrons, label="electrons", color=style.BLUE)
    ax.plot(x, holes, label="holes", color=style.VERMILION)
    if np.ptp(x) > style.WIDEST_LINEAR * (xp + xn):
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(xp + xn)))
        ax.xaxis.set_major_formatter("{x:g}")


def _bias_title(result: Result) -> str:
    return f"at {result.curves.get('flow_bias', [result.details['bias']])[0]:.3g} V"


def marked(curve: str, ax: Axes, result: Result) -> None:
    """A special device's I-V curve, with the one point that matters most."""
    curves, (volts, amperes, label, xlabel) = result.curves, _MARKS[curve]
    divisor, unit = style.prefixed(curves[f"{curve}_current"], "A")
    current = curves[f"{curve}_current"] / divisor
    style.line(ax, curves[f"{curve}_voltage"], current, "diode", color=style.BLUE)
    if curve == "zener":
        style.line(ax, curves["load_voltage"], curves["load_current"] / divisor, "load line")
    point = result.value(volts) or 0.0, (result.value(amperes) or 0.0) / divisor
    ax.plot(*point, "o", color=style.VERMILION, label=label)
    style.finish(ax, xlabel, f"Current ({unit})")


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
    Plot("field", partial(against_position, "field", 1e3, "Electric field (kV/cm)"),
         "field", "Electric field at the given bias."),
    Plot("charge", charge, "charge", "Space charge at the given bias."),
    Plot("potential", partial(against_position, "potential", 1, "Potential (V)"),
         "potential", "Potential at the given bias."),
    Plot("carriers", carriers, "n",
         "Electrons and holes at the bias, or if it is 0 at the current."),
    Plot("carrier-currents", carrier_currents, "flow_In", "Their currents, in low injection."),
    Plot("cell", partial(marked, "cell"), "cell_current",
         "The lit I-V curve, with its maximum-power point."),
    Plot("tunnelling", partial(marked, "tunnel"), "tunnel_current",
         "The tunnel diode's I-V curve."),
    Plot("load-line", partial(marked, "zener"), "load_current", "The Zener regulator's load line."),
    Plot("current", current, "iv_current", "Predicted I-V."),
    Plot("capacitance", capacitance, "cv_capacitance", "Predicted C-V."),
    Plot("voltage", voltage, "vt_voltage", "Predicted V(T) at the given current."),
)  # fmt: skip
