"""Plots that any kind's columns allow. They are the default in the table of kinds."""

import numpy as np
from matplotlib.axes import Axes

from pnlab.core.kinds import KINDS, QUANTITIES
from pnlab.core.result import Result
from pnlab.core.sweep import Sweep
from pnlab.report.plots import Plot, style


def with_fit(ax: Axes, result: Result) -> None:
    """The last column against the one before it, with any curves "fitted" and "predicted"."""
    curves, (x, y) = result.curves, KINDS[result.kind].columns[-2:]
    used = curves.get("used", np.ones(len(curves[x]), bool))
    divisor, unit = style.prefixed(curves[y], style.unit(result, QUANTITIES[y][1]))
    style.readings(ax, curves[x], curves[y] / divisor, used)
    if "fitted" in curves:
        style.line(ax, curves[x][used], curves["fitted"][used] / divisor, "fit")
    if "predicted" in curves:
        style.line(ax, curves[x], curves["predicted"] / divisor, "theory", **style.THEORY)
    ax.ticklabel_format(axis="y", useOffset=False)
    style.finish(ax, style.axis_label(x), f"{y.title()} ({unit})")


def residuals(ax: Axes, result: Result) -> None:
    curves, (x, y) = result.curves, KINDS[result.kind].columns[-2:]
    used = curves.get("used", np.ones(len(curves[x]), bool))
    residual = (curves[y] - curves["fitted"])[used]
    divisor, unit = style.prefixed(residual, style.unit(result, QUANTITIES[y][1]))
    style.guide(ax, 0)
    style.points(ax, curves[x][used], residual / divisor)
    style.finish(ax, style.axis_label(x), f"Measured − fit ({unit})")


def draw_sweep(sweep: Sweep, ax: Axes) -> None:
    """The readings alone, on the axes of the kind that they look like."""
    x, y = KINDS[sweep.kind].columns[-2:]
    across, up = getattr(sweep, x), getattr(sweep, y)
    if across is None or up is None:
        return
    is_semilog = (x, y) == ("voltage", "current")
    up = style.magnitude(up) if is_semilog else up
    unit = QUANTITIES[y][1] + "/cm²" * (sweep.per_area and y != "voltage")
    divisor, unit = (1.0, unit) if is_semilog else style.prefixed(up, unit)
    unflagged = np.ones(len(up), bool) if sweep.flagged is None else ~sweep.flagged
    style.readings(ax, across, up / divisor, unflagged, "flagged")
    if is_semilog:
        style.logarithmic(ax, up)
    style.finish(ax, style.axis_label(x), f"{'|Current|' if is_semilog else y.title()} ({unit})")


def _has_readings(result: Result) -> bool:
    return result.curves.keys() >= {*KINDS[result.kind].columns}


RESIDUALS = Plot("residuals", residuals, "fitted", "Residuals. Noise alone has no pattern.")
PLOTS = (Plot("readings", with_fit, _has_readings, "The readings, with the fit."), RESIDUALS)
