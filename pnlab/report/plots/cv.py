"""Plots of a C-V fit."""

import numpy as np
from matplotlib.axes import Axes

from pnlab.core.result import Result
from pnlab.report.plots import Plot, readings, style


def inverse_square(ax: Axes, result: Result) -> None:
    curves = result.curves
    divisor, unit = style.prefixed(curves["capacitance"], style.unit(result, "F"))
    inverse = (divisor / style.magnitude(curves["capacitance"])) ** 2
    style.readings(ax, curves["voltage"], inverse, curves["used"])
    top = ax.get_ylim()[1]
    if "line" in curves:
        style.line(ax, curves["line_voltage"], curves["line"] * divisor**2, "fit, to its intercept")
    for name, dashes in (("Vgl", ":"), ("Vdep", "--")):
        if bias := result.value(name):
            ax.axvline(-bias, color=style.VERMILION, linestyle=dashes, linewidth=1, label=name)
    ax.set_ylim(0, top)
    style.finish(ax, "Voltage (V)", f"1/C² (1/({unit})²)" if "/" in unit else f"1/C² (1/{unit}²)")


def profile(ax: Axes, result: Result) -> None:
    columns = result.details["profile"]
    depth, doping, low, high, debye = (
        np.asarray(columns[name], dtype=float)
        for name in ("depth", "N", "low", "high", "debye_length")
    )
    order = np.argsort(depth)
    depth, debye = depth[order] * style.MICRONS_PER_CM, debye[order] * style.MICRONS_PER_CM
    doping, band = doping[order], (low[order], high[order])
    ax.fill_between(
        depth, *band, color=style.SKY, alpha=0.4, linewidth=0, label="95%, with any stray"
    )
    style.points(ax, depth, doping, "doping")
    marked = np.unique(np.linspace(0, len(depth) - 1, 4).astype(int))
    ax.errorbar(
        depth[marked], doping[marked], xerr=debye[marked], label="Debye length",
        linestyle="none", color=style.VERMILION, linewidth=1, capsize=3,
    )  # fmt: skip
    style.logarithmic(ax, doping)
    if result.value("Vgl"):  # a gain layer is far thinner than the bulk
        ax.set_xscale("log")
    style.finish(ax, "Depletion width (µm)", "Apparent doping (cm⁻³)")


def residuals(ax: Axes, result: Result) -> None:
    curves, used = result.curves, result.curves["used"]
    deviation = curves["capacitance"][used] / curves["fitted"][used] - 1
    style.guide(ax, 0)
    style.points(ax, curves["voltage"][used], 100 * deviation)
    style.finish(ax, "Voltage (V)", "Measured − fit (%)")


def _has_profile(result: Result) -> bool:
    doping = (result.details.get("profile") or {}).get("N", ())
    return bool(np.isfinite(np.asarray(doping, dtype=float)).any())


PLOTS = (
    Plot("capacitance", readings.with_fit, "capacitance", "The C-V curve, with the fit."),
    Plot("inverse-square", inverse_square, "capacitance", "1/C²: straight for uniform doping."),
    Plot("profile", profile, _has_profile, "Doping profile, blurred over the Debye length."),
    Plot("residuals", residuals, "fitted", "Residuals of the C-V fit."),
)
