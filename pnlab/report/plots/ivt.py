"""Plots of I-V curves at a series of temperatures."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from pnlab.core.arrays import Array
from pnlab.core.constants import BOLTZMANN
from pnlab.core.formatting import parameter_text
from pnlab.core.result import Result
from pnlab.report.plots import Plot, style

_MOST_LEGEND_ENTRIES = 10


def by_temperature(ax: Axes, result: Result) -> None:
    curves = result.curves
    current = style.magnitude(curves["current"])
    groups = [curves["group"] == index for index in np.unique(curves["group"]) if index >= 0]
    groups.sort(key=lambda group: np.nanmean(curves["temperature"][group]))
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(groups)))
    label_every = -(-len(groups) // _MOST_LEGEND_ENTRIES)
    for index, (group, marker) in enumerate(zip(groups, cycle(style.MARKERS))):
        used, left_out = group & curves["used"], group & ~curves["used"]
        kelvin = np.nanmean(curves["temperature"][group])
        label = None if index % label_every else f"{kelvin:.0f} K"
        look = {"color": colours[index], "marker": marker}
        style.points(ax, curves["voltage"][used], current[used], label, **look)
        style.points(ax, curves["voltage"][left_out], current[left_out], alpha=0.25, **look)
        fitted = style.magnitude(curves["fitted"][used])
        style.line(ax, curves["voltage"][used], fitted, color=colours[index], linewidth=0.7)
    style.logarithmic(ax, current)
    style.finish(ax, "Voltage (V)", f"|Current| ({style.unit(result, 'A')})", ncols=2)


def arrhenius(ax: Axes, result: Result) -> None:
    shown: list[float] = []
    for name, colour, marker in (("Is", style.BLUE, "o"), ("Is1", style.VERMILION, "s")):
        kelvin, value, error = _series(result, name)
        if len(kelvin):
            energy = result.details.get("activation_energy", {}).get(name)
            label = f"{name}: {parameter_text(energy)}" if energy else name
            _with_errors(ax, 1000 / kelvin, value, error, label=label, color=colour, marker=marker)
            shown.extend(value)
    style.logarithmic(ax, np.array(shown))
    style.finish(ax, "1000 / T (1/K)", f"Saturation current ({style.unit(result, 'A')})")
    ax.legend(fontsize=8, title="Activation energy", title_fontsize=8, edgecolor="none")


def richardson(ax: Axes, result: Result) -> None:
    """With an uneven barrier, as measured and less Werner and Güttler's σ²/2(kT)²."""
    kelvin, value, error = _series(result, "Is")
    thermal, sigma = BOLTZMANN * kelvin, result.value("barrier_sigma") or 0.0
    level, x = np.log(value / kelvin**2), 1000 / kelvin
    _with_errors(ax, x, level, error / value, label="measured", linestyle="none")
    name, level = "barrier_mean" if sigma else "barrier", level - (sigma / thermal) ** 2 / 2
    if sigma:
        label = f"corrected for σ = {sigma:.3g} eV"
        look = {"color": style.VERMILION, "marker": "s", "linestyle": "none"}
        _with_errors(ax, x, level, error / value, label=label, **look)
    if barrier := result.value(name):
        line = np.median(level + barrier / thermal) - barrier / thermal
        label = f"slope: {barrier:.3f} eV"
        ax.plot(x, line, color="0.3", linewidth=0.8, label=label)
    style.finish(ax, "1000 / T (1/K)", f"ln(Is / T²), Is in {style.unit(result, 'A')}")


def against_temperature(name: str, ylabel: str, ax: Axes, result: Result) -> None:
    _with_errors(ax, *_series(result, name))
    if result.source.get("per_area"):
        ylabel = ylabel.replace("Ω", "Ω·cm²")
    style.finish(ax, "Temperature (K)", ylabel)


def _trend(plot: str, name: str, ylabel: str, caption: str) -> Plot:
    return Plot(plot, partial(against_temperature, name, ylabel), _determined(name), caption)


def _determined(name: str) -> Callable[[Result], bool]:
    return lambda result: len(_series(result, name)[0]) > 1


def _with_errors(ax: Axes, x: Array, y: Array, error: Array, **look: Any) -> None:
    look = {"color": style.BLUE, "marker": "o", "markersize": 4, "linewidth": 0.8, **look}
    ax.errorbar(x, y, error, **look)


def _series(result: Result, name: str) -> list[Array]:
    """Temperature, value and error, wherever the parameter was determined."""
    rows = [
        (entry["temperature"], entry[name].value, entry[name].stderr or 0.0)
        for entry in result.details.get("series", ())
        if name in entry and entry[name].value is not None
    ]
    return list(np.array(sorted(rows), dtype=float).reshape(-1, 3).T)


PLOTS = (
    Plot("semilog", by_temperature, "current",
         "I-V at each temperature, with the joint fit. Pale readings were left out."),
    Plot("arrhenius", arrhenius, _determined("Is"),
         "Arrhenius plot. Diffusion is activated by the whole gap, generation by half of it."),
    Plot("richardson", richardson, lambda r: "barrier" in r.parameters and _determined("Is")(r),
         "Richardson plot. An uneven barrier bends it, and the correction straightens it."),
    _trend("breakdown", "BV", "Breakdown voltage (V)",
           "BV at each temperature. It rises in avalanche, and falls in Zener tunnelling."),
    _trend("ideality", "n", "Ideality factor n", "Ideality at each temperature."),
    _trend("resistance", "Rs", "Series resistance (Ω)", "Rs at each temperature."),
)  # fmt: skip
