"""The search for the terms and the laws of temperature that fit all the sweeps at once."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.extract.iv.residual_function import MISFIT, NOISE
from pnlab.extract.ivt.fit_problem import SeriesProblem
from pnlab.extract.ivt.joint_fit import JointFit
from pnlab.extract.ivt.joint_residual_function import SeriesReadings
from pnlab.extract.ivt.laws import INDEX, IV_TERMS, SeriesCurve
from pnlab.extract.ivt.per_sweep_fits import SeriesSweep, joined
from pnlab.extract.ivt.starting_values import starts
from pnlab.fitting.intervals import model_weights
from pnlab.fitting.linear_model import fit_linear
from pnlab.fitting.problem import Candidate, Fit, Model
from pnlab.fitting.search import select
from pnlab.fitting.selection import SUGGESTIVE, Selection

XTI_DOUBT = 1.5
"""The standard deviation of XTI about its usual value, and the most that a fitted one may have."""
_FEWEST_FOR_XTI = 4
"""Temperatures. With three, Is, Eg and XTI would fit any errors in them."""
_SEARCHED_SWEEPS = 12
_LOOSE_KELVIN = 1.0
"""The temperature errors that are allowed until their size is known."""

_log = logging.getLogger(__name__)


def fit_spice_law(diodes: list[SeriesSweep], usual_xti: float) -> JointFit:
    """Is ∝ T^(XTI/n)·exp(-Eg/nkT). XTI is held at its usual value unless the series shows it."""
    free = frozenset({"XTI"} if len(diodes) >= _FEWEST_FOR_XTI else ())
    selection = _search(diodes, free, {"n drift"}, lambda row: usual_xti * row[INDEX["n"]])
    joint = _with_temperature_errors(selection)
    if free and joint.estimate(SeriesCurve.xti).stderr <= XTI_DOUBT:
        return joint
    problem, row = cast(SeriesProblem, selection.problem), joint.fit.coefficients.copy()
    row[INDEX["Is.x"]] = usual_xti * row[INDEX["n"]]
    begun = [joint.fit.restart(joint.fit.model, row)]
    held = replace(problem, readings=joint.readings, required=problem.required - free, begun=begun)
    freedom = joint.components[0].freedom
    joint = JointFit.of(select(held, 1, thorough=False)[0], joint.readings, freedom)
    return joint.doubting("Is.x", XTI_DOUBT * joint.curve["n"])


def fit_richardson_law(diodes: list[SeriesSweep]) -> JointFit:
    """Is ∝ T²·exp(-barrier/kT), with any Gaussian spread of barriers."""
    laws = {"n drift", "n drift in 1/T"} | ({"spread"} if len(diodes) >= _FEWEST_FOR_XTI else set())
    return _with_temperature_errors(_search(diodes, frozenset(), laws, lambda _: 2.0))


def _search(
    diodes: list[SeriesSweep], required: Model, optional: set[str], power: Callable[[Array], float]
) -> Selection:
    """The terms are chosen on a sample of the sweeps, and the best are fitted to them all."""
    chosen = np.unique(np.linspace(0, len(diodes) - 1, _SEARCHED_SWEEPS).round().astype(int))
    sample = [diodes[place] for place in chosen]
    readings = replace(joined(sample), scatter=_LOOSE_KELVIN)
    required |= {"diode", "curvature"} if len(diodes) > 2 else {"diode"}
    allowed = IV_TERMS | optional | ({"sensor noise"} if readings.wander.any() else set())
    if not any("Iph" in sweep.terms for sweep in sample):
        allowed -= {"photocurrent"}
    if readings.row.voltage.min() > -0.05:
        allowed -= {"reverse leakage", "forward only"}
    sources = np.median([[s.result.details["noise"][name] for name in NOISE] for s in sample], 0)
    weights, begun = (np.maximum(sources, [0.0, 1e-3, 1e-5]) ** 2, np.zeros(len(MISFIT))), []
    for model, row in starts(sample, readings.reference):
        row[INDEX["Is.x"]] = power(row)
        begun.append(Candidate.first(0, model, row, *weights, readings.row.usable[0]))
    problem = SeriesProblem(readings, required, allowed, begun)
    selection = select(problem, 1)[0]
    if not selection.fits:
        raise InputError("no law of temperature can be fitted to these sweeps.")
    if len(sample) == len(diodes):
        return selection
    readings, best = replace(joined(diodes), scatter=_LOOSE_KELVIN), selection.best
    every = readings.row.usable[0]
    begun = [Candidate.first(0, best.model, best.coefficients, best.noise, best.misfit, every)]
    return select(replace(problem, readings=readings, begun=begun), 1, thorough=False)[0]


def _with_temperature_errors(loose: Selection) -> JointFit:
    """The good models again, with the temperature errors that the best one shows."""
    problem, best = cast(SeriesProblem, loose.problem), loose.best
    readings = replace(problem.readings, precision=best.precision)
    scatter, freedom = _temperature_scatter(readings, best)
    if "sensor noise" in best.model:  # each sweep's mean of a noisy log is unsure too
        unsure = best.coefficients[INDEX["unfollowed"]] * readings.wander.std()
        scatter = max(scatter, float(unsure / np.sqrt(readings.counts.mean())))
    _log.info("the sweeps' temperatures scatter by %.2g K", scatter)
    good = [best, *(fit for _, fit in model_weights(loose)[:2])]
    begun = [fit.restart(fit.model, fit.coefficients) for fit in good]
    problem = replace(problem, readings=replace(readings, scatter=scatter), begun=begun)
    return JointFit.of(select(problem, 1, thorough=False)[0], problem.readings, freedom)


def _temperature_scatter(readings: SeriesReadings, fit: Fit) -> tuple[float, float]:
    """The standard deviation [K] of the sweeps' temperature errors, and its degrees of freedom."""
    found, variance = readings.apparent_errors(fit)
    # An error that is smooth in T cannot be told from a law that is slightly off.
    smooth = np.vander(readings.nominal / readings.nominal.mean() - 1, 3).T
    if (contrasts := len(found) - len(smooth)) > 0:
        linear = found, smooth, np.ones((1, len(found))), variance
        exact = fit_linear(*linear, np.zeros(1), passes=0)
        scattered = fit_linear(*linear, np.array([found.var() + 1e-12]))
        if exact.restricted - scattered.restricted > SUGGESTIVE:
            return float(np.sqrt(scattered.sources[0])), contrasts
    return 0.0, np.inf
