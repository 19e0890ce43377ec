"""Plots of a current against time."""

import numpy as np
from matplotlib.axes import Axes

from pnlab.core.result import Result
from pnlab.report.plots import Plot, readings, style

_FEWEST_AVERAGES = 4  # of each length: fewer say little of their scatter


def allan(ax: Axes, result: Result) -> None:
    """The rms change between successive averages of the readings, over √2."""
    curves, used = result.curves, result.curves["used"]
    order = np.argsort(curves["time"][used], kind="stable")
    time, amperes = curves["time"][used][order], curves["current"][used][order]
    lengths = np.unique(np.geomspace(1, len(time) // _FEWEST_AVERAGES, 25).astype(int))
    divisor, unit = style.prefixed(np.array([np.std(amperes)]), style.unit(result, "A"))
    sums = np.r_[0, np.cumsum(amperes - amperes[-1])] / divisor
    changes = ((sums[2 * n :] - 2 * sums[n:-n] + sums[: -2 * n]) / n for n in lengths)
    deviation = np.array([np.sqrt(np.mean(change**2) / 2) for change in changes])
    seconds = lengths * np.ptp(time) / (len(time) - 1)
    style.points(ax, seconds, deviation, "measured")
    white = (result.value("noise") or np.nan) / divisor / np.sqrt(lengths)
    style.line(ax, seconds, white, "the noise alone", linestyle="--")
    style.logarithmic(ax, seconds, "x")
    style.logarithmic(ax, np.r_[deviation, white])
    style.finish(ax, "Averaging time (s)", f"Allan deviation ({unit})")


PLOTS = (
    Plot("current", readings.with_fit, "current", "Current against time, with the fit."),
    readings.RESIDUALS,
    Plot("allan", allan, lambda result: result.fit["used"] >= 4 * _FEWEST_AVERAGES,
         "Allan deviation. Averaging helps until it turns up, where settling or drift takes over."),
)  # fmt: skip
