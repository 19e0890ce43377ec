"""One fit to the readings at every temperature: its terms, and then its temperature errors."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.extract.iv.residual_function import MISFIT, NOISE
from pnlab.extract.ivt.fit_problem import SeriesProblem
from pnlab.extract.ivt.joint_residual_function import SeriesReadings, SeriesRows
from pnlab.extract.ivt.laws import INDEX, IV_TERMS, NAMES, SeriesCurve
from pnlab.extract.ivt.starting_values import starts
from pnlab.extract.ivt.sweeps import SeriesSweep, joined
from pnlab.fitting import noise
from pnlab.fitting.intervals import errors, model_weights, student_95
from pnlab.fitting.problem import Candidate, Fit, Model
from pnlab.fitting.reweighting import deviance, fit_weighted
from pnlab.fitting.score_tests import Trial
from pnlab.fitting.selection import SUGGESTIVE, Selection, select
from pnlab.fitting.solver import inverse

XTI_DOUBT = 1.5
"""The standard deviation of XTI about its usual value, and the most that a fitted one may have."""
_FEWEST_FOR_XTI = 4
"""Temperatures. With three, Is, Eg and XTI would fit any errors in them."""
_SEARCHED_SWEEPS = 12
_LOOSE_KELVIN = 1.0
"""The temperature errors that are allowed until their size is known."""
_COMMON_MISFIT = 6.0
"""Misfit is mostly the same at every temperature, and then moves no slope. Its variance is divided
by this for the laws' errors, which gives 95% coverage on series from the full theory."""
_ROUGHLY = 0.02  # the relative error that brings a start near its minimum

Quantity = Callable[[SeriesCurve], float]

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class JointFit:
    readings: SeriesReadings
    fit: Fit
    covariance: Array
    """Of all the coefficients, for what changes with temperature. Zero for absent ones."""
    stderr: dict[int, float]
    """Of each free coefficient by its place, for the values at one temperature."""
    reach: float
    """Half the 95% interval, in standard errors."""
    others: list[tuple[float, Model, Array]]
    """The weight of each model that is nearly as good, and its coefficients less these."""
    trials: dict[str, Trial]

    @property
    def curve(self) -> SeriesCurve:
        return SeriesCurve(self.fit.model, self.fit.coefficients, self.readings.reference)

    def estimate(self, quantity: Quantity) -> tuple[float, float]:
        """The quantity and its standard error, which includes the choice of model."""
        value, gradient = quantity(self.curve), self._gradient(quantity)
        gaps = [
            w * (quantity(self._moved(step, model)) - value) ** 2 for w, model, step in self.others
        ]
        return value, float(np.sqrt(abs(gradient @ self.covariance @ gradient) + np.nansum(gaps)))

    def given(self, quantity: Quantity, value: float, error: float) -> "JointFit":
        """The fit after one more observation, of a quantity that is linear in the coefficients."""
        along = self.covariance @ (gradient := self._gradient(quantity))
        gain = along / (gradient @ along + error**2)
        step = gain * (value - quantity(self.curve))
        return self.shifted(step, -np.outer(gain, along))

    def shifted(self, step: Array, covariance: Array) -> "JointFit":
        """With these added to the coefficients and their covariance, and no other models."""
        fit = replace(self.fit, coefficients=self.fit.coefficients + step)
        return replace(self, fit=fit, covariance=self.covariance + covariance, others=[])

    def _moved(self, step: Array, model: Model) -> SeriesCurve:
        return SeriesCurve(model, self.fit.coefficients + step, self.readings.reference)

    def _gradient(self, quantity: Quantity) -> Array:
        value, gradient, steps = quantity(self.curve), np.zeros(len(NAMES)), np.eye(len(NAMES))
        for place in np.flatnonzero(self.covariance.diagonal()):
            gradient[place] = quantity(self._moved(1e-6 * steps[place], self.fit.model)) - value
        return gradient / 1e-6

    def temperature_errors(self) -> Array:
        """The likeliest error [K] in each sweep's temperature."""
        found, variance = _apparent_errors(self.readings, self.fit)
        return found * self.readings.scatter**2 / (self.readings.scatter**2 + variance)

    def refitted(self, readings: SeriesReadings) -> "JointFit":
        """With the same terms, weights and errors."""
        rows = SeriesRows.of(readings, [self.fit.model])
        weight = np.sqrt(self.fit.precision)[None]
        coefficients, residual, _ = fit_weighted(rows, self.fit.coefficients[None], weight, 1e-9)
        fit = replace(self.fit, coefficients=coefficients[0], residual=residual[0])
        return replace(self, readings=readings, fit=fit)


def fit_spice_law(diodes: list[SeriesSweep], usual_xti: float) -> JointFit:
    """Is ∝ T^(XTI/n)·exp(-Eg/nkT). XTI is held at its usual value unless the series shows it."""
    free = frozenset({"XTI"} if len(diodes) >= _FEWEST_FOR_XTI else ())
    selection = _search(diodes, free, {"n drift"}, lambda row: usual_xti * row[INDEX["n"]])
    joint = _with_temperature_errors(selection)
    if free and joint.estimate(SeriesCurve.xti)[1] <= XTI_DOUBT:
        return joint
    problem, row = _problem(selection), joint.fit.coefficients.copy()
    row[INDEX["Is.x"]] = usual_xti * row[INDEX["n"]]
    begun = [joint.fit.restart(joint.fit.model, row)]
    held = replace(problem, readings=joint.readings, required=problem.required - free, begun=begun)
    joint = _joint(select(held, 1, thorough=False)[0], joint.reach)
    # What the doubt in XTI does to the other coefficients.
    fit, along = joint.fit, np.zeros(len(NAMES))
    at, slope = joint.readings.evaluate(joint.curve, fit.residual[None])
    change = joint.readings.decorrelated(at.jacobian[INDEX["Is.x"]], slope)
    along[fit.free], along[INDEX["Is.x"]] = (
        -fit.inverse @ (fit.jacobian * fit.precision) @ change,
        1,
    )
    along *= XTI_DOUBT * joint.curve["n"]
    return replace(joint, covariance=joint.covariance + np.outer(along, along))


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
    problem = SeriesProblem(readings, required, allowed, [])
    sources = np.median([[s.result.details["noise"][name] for name in NOISE] for s in sample], 0)
    sources = np.maximum(sources, [0.0, 1e-3, 1e-5]) ** 2
    weight, begun = (1 / readings.precision[None] + _ROUGHLY**2) ** -0.5, []
    for start in starts(sample, readings.reference):
        start[1][INDEX["Is.x"]] = power(start[1])
        model, row = problem.imposed(*start)
        row = fit_weighted(problem.bind([0], [model]), row[None], weight, 0.01)[0][0]
        begun.append(_candidate(readings, model, row, sources, np.zeros(len(MISFIT))))
    selection = select(replace(problem, begun=begun), 1)[0]
    if not selection.fits:
        raise InputError("no law of temperature can be fitted to these sweeps.")
    if len(sample) == len(diodes):
        return selection
    readings, best = replace(joined(diodes), scatter=_LOOSE_KELVIN), selection.best
    begun = [_candidate(readings, best.model, best.coefficients, best.noise, best.misfit)]
    return select(replace(problem, readings=readings, begun=begun), 1, thorough=False)[0]


def _candidate(
    readings: SeriesReadings, model: Model, row: Array, sources: Array, misfit: Array
) -> Candidate:
    blank = np.zeros(len(readings.precision))
    return Candidate(0, model, row, sources, misfit, blank == 0, blank, blank)


def _problem(selection: Selection) -> SeriesProblem:
    assert isinstance(selection.problem, SeriesProblem)
    return selection.problem


def _with_temperature_errors(loose: Selection) -> JointFit:
    """The good models again, with the temperature errors that the best one shows."""
    problem, best = _problem(loose), loose.best
    readings = replace(problem.readings, precision=best.precision)
    scatter, contrasts = _scatter(readings, best)
    if "sensor noise" in best.model:  # each sweep's mean of a noisy log is unsure too
        unsure = best.coefficients[INDEX["unfollowed"]] * readings.wander.std()
        scatter = max(scatter, float(unsure / np.sqrt(readings.counts.mean())))
    _log.info("the sweeps' temperatures scatter by %.2g K", scatter)
    good = [best, *(fit for _, fit in model_weights(loose)[:2])]
    begun = [fit.restart(fit.model, fit.coefficients) for fit in good]
    problem = replace(problem, readings=replace(readings, scatter=scatter), begun=begun)
    # The intervals then rest on the number of temperatures, and not of readings.
    return _joint(select(problem, 1, thorough=False)[0], student_95(contrasts or np.inf))


def _apparent_errors(readings: SeriesReadings, fit: Fit) -> tuple[Array, Array]:
    curve = SeriesCurve(fit.model, fit.coefficients, readings.reference)
    at, slope = readings.evaluate(curve, fit.residual[None])
    return readings.temperature_errors(at.residual, slope)


def _scatter(readings: SeriesReadings, fit: Fit) -> tuple[float, int]:
    """How far [K] the sweeps lie off the laws beyond their noise, and its degrees of freedom."""
    found, variance = _apparent_errors(readings, fit)
    # An error that is smooth in T cannot be told from a law that is slightly off.
    smooth = np.vander(readings.nominal / readings.nominal.mean() - 1, 3)
    if (contrasts := len(found) - 3) < 1:
        return 0.0, 0

    def residuals(added: float) -> tuple[Array, Array, float]:
        """Of a parabola; one less their leverage; and the restricted deviance."""
        sigma = np.sqrt(variance + added)
        basis, triangle = np.linalg.qr(smooth / sigma[:, None])
        left = found - sigma * (basis @ (basis.T @ (found / sigma)))
        volume = 2 * np.log(np.abs(triangle.diagonal())).sum()
        total = deviance(left, sigma**2, sigma > 0).sum() + volume
        return left, 1 - np.vecdot(basis, basis), float(total)

    added, shape = np.array([[found.var() + 1e-12]]), np.ones((1, 1, len(found)))
    for _ in range(4):
        left, freedom, _ = residuals(added.item())
        added = noise.learn(added, 1e-14, shape, variance[None], left[None], freedom[None])
    if residuals(0.0)[2] - residuals(added.item())[2] < SUGGESTIVE:
        return 0.0, 0
    return float(np.sqrt(added.item())), contrasts


def _joint(selection: Selection, least_reach: float) -> JointFit:
    best, found, readings = selection.best, errors(selection), _problem(selection).readings
    covariance, own = np.zeros((len(NAMES), len(NAMES))), found.covariance
    if not best.random:
        misfit = 1 / (best.precision + 1e-300) - best.noise_variance
        precision = best.inlier / (best.noise_variance + misfit / _COMMON_MISFIT)
        rows = SeriesRows.of(replace(readings, precision=precision), [best.model])
        jacobian = rows.evaluate(best.coefficients[None], best.residual[None]).jacobian[0]
        own = inverse((jacobian * precision) @ jacobian.T, True, rows.limits.stride**-2.0)
    covariance[np.ix_(best.free, best.free)] = own
    weights = model_weights(selection)
    total = 1 + sum(weight for weight, _ in weights)
    others = [(w / total, fit.model, fit.coefficients - best.coefficients) for w, fit in weights]
    reach, trials = max(found.reach, least_reach), selection.trials.get(best, {})
    return JointFit(readings, best, covariance, found.stderr, reach, others, trials)
