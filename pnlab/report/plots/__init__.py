"""Which plots each kind of result has."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes

from pnlab.core.result import Result
from pnlab.report.plots import cv, iv, prediction, series, thermometer


@dataclass(frozen=True)
class Plot:
    draw: Callable[[Axes, Result], None]
    possible: Callable[[Result], bool]
    caption: str

    def of(self, result: Result) -> Callable[[Axes], None]:
        return lambda ax: self.draw(ax, result)


def _has(name: str) -> Callable[[Result], bool]:
    return lambda result: bool(np.isfinite(result.curves.get(name, ())).any())


def _has_profile(result: Result) -> bool:
    doping = (result.details.get("profile") or {}).get("N", ())
    return bool(np.isfinite(np.asarray(doping, dtype=float)).any())


def _in_series(name: str) -> Callable[[Result], bool]:
    return lambda result: series.determined(result, name)


_THERMOMETER = {
    "voltage": Plot(
        thermometer.voltage,
        _has("model_voltage"),
        "Voltage against temperature at constant current.",
    ),
    "sensitivity": Plot(thermometer.sensitivity, _has("sensitivity"), "Sensitivity dV/dT."),
    "residuals": Plot(
        thermometer.residuals, _has("residual_kelvin"), "Readings less the smooth curve, in mK."
    ),
    "uncertainty": Plot(
        thermometer.uncertainty, _has("uncertainty_kelvin"), "The whole uncertainty budget."
    ),
}
_PLOTS = {
    "iv": {
        "semilog": Plot(iv.semilog, _has("current"), "The I-V curve, with the fit and its terms."),
        "linear": Plot(iv.linear, _has("current"), "The same on a linear scale."),
        "residuals": Plot(
            iv.residuals,
            _has("residual"),
            "Residuals. If the model holds, 95% lie in the band, with no pattern.",
        ),
        "ideality": Plot(
            iv.ideality,
            _has("ideality"),
            "Local ideality: 1 for diffusion, 2 for recombination, more with resistance.",
        ),
    },
    "cv": {
        "capacitance": Plot(cv.capacitance, _has("capacitance"), "The C-V curve, with the fit."),
        "inverse-square": Plot(
            cv.inverse_square, _has("capacitance"), "1/C², which is straight for uniform doping."
        ),
        "profile": Plot(
            cv.profile,
            _has_profile,
            "Doping profile. Detail finer than the Debye length is blurred.",
        ),
        "residuals": Plot(cv.residuals, _has("fitted"), "Residuals of the C-V fit."),
    },
    "ivt": {
        "semilog": Plot(
            series.by_temperature,
            _has("current"),
            "I-V at each temperature, with the joint fit. Pale readings were left out.",
        ),
        "arrhenius": Plot(
            series.arrhenius,
            _in_series("Is"),
            "Arrhenius plot. Diffusion is activated by the whole gap, generation by half of it.",
        ),
        "ideality": Plot(series.ideality, _in_series("n"), "Ideality at each temperature."),
        "resistance": Plot(series.resistance, _in_series("Rs"), "Rs at each temperature."),
    },
    "thermometer": _THERMOMETER,
    "calibration": _THERMOMETER,
    "predict": {
        "bands": Plot(prediction.bands, _has("Ec"), "Band diagram at the given bias."),
        "field": Plot(prediction.field, _has("field"), "Electric field at the given bias."),
        "current": Plot(prediction.current, _has("iv_current"), "Predicted I-V."),
        "capacitance": Plot(prediction.capacitance, _has("cv_capacitance"), "Predicted C-V."),
        "voltage": Plot(
            prediction.voltage, _has("vt_voltage"), "Predicted V(T) at the given current."
        ),
    },
}
# A result with one of these figures is read on a linear scale.
_LINEAR_FIRST = {
    "Pmax": "The lit I-V curve, with its maximum-power point. The shaded area is Pmax.",
    "Ipeak": "The I-V curve, with the tunnel diode's peak and valley.",
}


def plots_of(result: Result) -> dict[str, Plot]:
    """The plots that this result has the data for, by name, the main one first."""
    plots = {name: plot for name, plot in _PLOTS[result.kind].items() if plot.possible(result)}
    for figure, caption in _LINEAR_FIRST.items():
        if figure in result.parameters and "linear" in plots:
            plots = {"linear": replace(plots.pop("linear"), caption=caption), **plots}
    return plots
