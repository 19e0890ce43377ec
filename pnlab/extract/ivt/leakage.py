"""The activation energy of the reverse current, which needs no forward branch."""

import numpy as np

from pnlab.core.constants import thermal_voltage
from pnlab.core.result import Parameter
from pnlab.extract.ivt.sweeps import SeriesSweep
from pnlab.fitting.intervals import student_95


def leakage_energy(sweeps: list[SeriesSweep]) -> Parameter:
    """The slope of an Arrhenius plot at half the deepest reverse bias that all sweeps reach."""
    fitted = [sweep for sweep in sweeps if sweep.is_diode or sweep.result.model == "reverse-only"]
    curves = [sweep.result.curves for sweep in fitted]
    bias = max((each["voltage"][each["used"]].min() for each in curves), default=0.0) / 2
    rows = []
    for sweep, each in zip(fitted, curves, strict=True):
        reverse = np.flatnonzero(each["used"] & (each["voltage"] < 0))
        order = reverse[np.argsort(each["voltage"][reverse])]
        if bias > -0.1 or not len(order):
            continue
        current = -np.interp(bias, each["voltage"][order], each["current"][order])
        sigma = np.interp(bias, each["voltage"][order], each["sigma"][order])
        if current > 3 * sigma:
            rows.append((-1 / thermal_voltage(sweep.temperature), np.log(current), sigma / current))
    if len(rows) < 3:
        return Parameter(None, None, "eV")
    x, logarithm, doubt = np.array(rows).T
    # No leakage follows one straight line to better than a few percent.
    line, covariance = np.polyfit(x, logarithm, 1, w=1 / np.hypot(doubt, 0.03), cov=True)
    energy, stderr = float(line[0]), float(np.sqrt(covariance[0, 0]))
    reach = student_95(len(rows) - 2) * stderr
    return Parameter(
        energy, stderr, "eV", (energy - reach, energy + reach), note=f"at {bias:.3g} V"
    )
