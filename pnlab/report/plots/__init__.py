"""The plots of a result. The table of kinds names each kind's list of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pnlab.core.errors import InputError, suggest
from pnlab.core.kinds import KINDS, load
from pnlab.core.result import Result
from pnlab.report.plots import style


class Plot(NamedTuple):
    name: str
    draw: Callable[[Axes, Result], None]
    needs: str | Callable[[Result], bool]
    """The curve that the result must have, or a test of the result."""
    caption: str

    def is_possible(self, result: Result) -> bool:
        if callable(self.needs):
            return self.needs(result)
        return bool(np.isfinite(result.curves.get(self.needs, ())).any())

    def of(self, result: Result) -> Callable[[Axes], None]:
        return lambda ax: self.draw(ax, result)


def plots_of(result: Result) -> dict[str, Plot]:
    """The plots that this result has the data for, by name, the main one first."""
    plots: dict[str, Plot] = {}
    for plot in load(KINDS[result.kind].plots):
        if plot.is_possible(result):
            plots.setdefault(plot.name, plot)
    return plots


def draw(result: Result, ax: Axes | None, which: str | None) -> Axes:
    """`Result.plot`"""
    plots = plots_of(result)
    if not plots:
        raise InputError("this result has nothing to plot.")
    which = which or next(iter(plots))
    if which not in plots:
        raise InputError(f'this result has no plot "{which}". {suggest(which, plots)}')
    ax = ax or style.new_axes()
    plots[which].draw(ax, result)
    return ax
