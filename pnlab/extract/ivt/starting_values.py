"""Where the joint fit begins: at the terms and values of the sweeps' own fits."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pnlab.core.constants import thermal_voltage
from pnlab.extract.iv.equation import coefficient_names
from pnlab.extract.iv.fitted_curve import FittedCurve, fitted_curve
from pnlab.extract.iv.terms import COEFFICIENTS, coefficients
from pnlab.extract.ivt.fit_problem import Start
from pnlab.extract.ivt.laws import ABSENT, INDEX, IV_TERMS, SIZES
from pnlab.extract.ivt.per_sweep_fits import SeriesSweep, common_currents

_MOST_MODELS = 3


def starts(diodes: list[SeriesSweep], reference: float) -> Iterator[Start]:
    """One for each of the commonest models. Sweeps with other terms share the current out
    differently, so a start takes its values only from those with its own."""
    curves = {sweep: _with_series_terms(fitted_curve(sweep.result)) for sweep in diodes}
    values = {sweep: curve.values for sweep, curve in curves.items()}
    gap = _rough_gap(diodes)
    for model, _ in Counter(curve.model for curve in curves.values()).most_common(_MOST_MODELS):
        alike = [sweep for sweep in diodes if curves[sweep].model == model]
        kelvin, row = np.array([sweep.temperature for sweep in alike]), ABSENT.copy()
        y = 1 / thermal_voltage(reference) - 1 / thermal_voltage(kelvin)
        for name in sorted(coefficient_names(model), key=SIZES.__contains__):
            kind = COEFFICIENTS[name]
            own = np.array([kind.of(values[sweep][name]) for sweep in alike])
            if name in SIZES:
                own = own if kind.scale == "log" else np.log(np.maximum(own, 1e-15))
                rates = {"Is": row[INDEX["n"]], "Is1": row[INDEX["n1"]]}
                energy = gap * rates.get(name, 0.0)
                if name not in (*rates, "Ikf") and len(alike) > 1:
                    first, second = np.triu_indices(len(y), 1)
                    energy = np.median((own[first] - own[second]) / (y[first] - y[second]))
                row[INDEX[f"{name}.y"]], own = energy, own - energy * y
            row[INDEX[name]] = np.median(own)
        # A resistance that no sweep shows is left to the score tests.
        unseen = all(sweep.result.value("Rs") is None for sweep in alike) and row[INDEX["Rs"]] < -15
        yield model - {"resistance"} if unseen else model, row


def _with_series_terms(curve: FittedCurve) -> FittedCurve:
    """A second diode has no law in a series, so it becomes an exponential through its shoulder."""
    if "second diode" not in curve.model or "recombination" in curve.model:
        return replace(curve, model=curve.model & IV_TERMS)
    values = curve.values
    shoulder = values["n2"] * curve.thermal / values["Rs2"]
    flatter = {"Is1": (shoulder * values["Is2"]) ** 0.5, "n1": 2 * values["n2"]}
    model = curve.model & IV_TERMS | {"recombination", "free n1"}
    return replace(curve, model=model, coefficients=coefficients(flatter, curve.coefficients))


def _rough_gap(diodes: list[SeriesSweep]) -> float:
    """At a constant current, the junction's V(T) extrapolates to the gap [eV] at 0 K."""
    low, high = common_currents(diodes)
    if low >= high:
        return 1.2
    current = low**0.3 * high**0.7
    voltages = [s.voltage_at(current) - current * (s.result.value("Rs") or 0.0) for s in diodes]
    return float(np.polyfit([sweep.temperature for sweep in diodes], voltages, 1)[1])
