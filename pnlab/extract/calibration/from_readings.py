"""A calibration from readings of voltage against temperature."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter
from pnlab.extract.calibration.as_result import summarise
from pnlab.extract.calibration.conversion import Calibration
from pnlab.extract.calibration.cross_validation import FEWEST_POINTS, cross_validate, forms
from pnlab.extract.calibration.uncertainty_budget import Accuracy, given_terms
from pnlab.extract.thermometer.clean_and_smooth import MOST_IN_A_TABLE, OUTLIER, ScreenedReadings
from pnlab.extract.thermometer.curve_interface import FREEZE_OUT, ThermometerCurve
from pnlab.extract.thermometer.input_checks import not_monotonic
from pnlab.extract.thermometer.multi_current_readings import SteppedReadings
from pnlab.extract.thermometer.smoothing_spline import SplineFit

_KNEE = (20.0, FREEZE_OUT)
_WIDEST_STEP_AT_KNEE = 3.0  # K, about the knee's own width
_REPEAT = 1e-3  # readings within this fraction of a temperature are repeats
_MISFIT = 0.01  # of the temperature. A series is poor if it misses by so much more than a spline
# The posterior holds on average over logs. This makes it hold for nearly each one.
_LOG_COVERAGE = 1.25


def calibrate(
    temperature: ArrayLike,
    voltage: ArrayLike,
    *,
    kind: str | None = None,
    order: int | None = None,
    current: ArrayLike | None = None,
    reference_uncertainty: Accuracy = None,
    voltage_uncertainty: Accuracy = None,
    current_uncertainty: Accuracy = None,
    thermal_resistance: float | str | None = None,
    sensor: str = "",
    serial: str = "",
    currents: ArrayLike | None = None,
    flagged: ArrayLike | None = None,
    time: ArrayLike | None = None,
) -> Calibration:
    """The curve and its uncertainty budget. `pnlab.calibrate` describes the arguments."""
    open_forms = forms(kind, order)
    given = reference_uncertainty, voltage_uncertainty, current_uncertainty, thermal_resistance
    steps = SteppedReadings(
        temperature, voltage, current=current, currents=currents, flagged=flagged, time=time
    )
    readings = steps.readings
    _refuse_reversal_in_a_table(readings)
    chosen, *_ = candidates = cross_validate(readings.fit, open_forms)
    curves = readings.curves(chosen.curve)
    terms, assumptions = given_terms(curves, steps.current, *given)
    calibration = Calibration(
        curve=chosen.curve,
        voltage_range=readings.span(chosen.curve),
        sensor=sensor,
        serial=serial,
        current=steps.current,
        budget=_budget(readings, curves, terms),
    )
    result = summarise(calibration)
    curves["cross_validation_kelvin"] = np.append(chosen.errors, np.nan)[readings.point]
    left_out = Parameter(chosen.score(2), None, "K", note="rms error on points left out of the fit")
    scores = [
        {"kind": c.kind, "order": c.order, "mean_kelvin": c.score(), "rms_kelvin": c.score(2)}
        | {"chosen": c is chosen}
        for c in candidates
    ]
    parameters = {**result.parameters, "cross_validation": left_out}
    if readings.time_constant:
        parameters["lag"] = Parameter(*readings.time_constant, "s", note="behind the reference")
    result = replace(
        result,
        parameters=parameters,
        fit=readings.summary(curves),
        warnings=(*readings.warnings, *_warnings(readings.fit, chosen.curve), *result.warnings),
        assumptions=assumptions,
        details={**result.details, "candidates": scores},
        curves={**result.curves, **curves},
    )
    result = steps.checked(result)
    return replace(calibration, ideality=result.value("n"), result=result)


def _refuse_reversal_in_a_table(readings: ScreenedReadings) -> None:
    """In a short table every row counts, so one that reverses the curve must be looked at."""
    is_short = not readings.is_log and len(readings.voltage) <= MOST_IN_A_TABLE
    if not (is_short and OUTLIER in readings.left_out):
        return
    t, v, used = readings.temperature, readings.voltage, np.flatnonzero(readings.used)
    for stray in np.flatnonzero(readings.left_out[OUTLIER]).tolist():
        if np.any(np.abs(t[used] / t[stray] - 1) < _REPEAT):
            continue
        colder = used[(t[used] < t[stray]) & (v[used] < v[stray])]
        warmer = used[(t[used] > t[stray]) & (v[used] > v[stray])]
        if colder.size:
            raise not_monotonic(t, v, colder[t[colder].argmax()], stray)
        if warmer.size:
            raise not_monotonic(t, v, stray, warmer[t[warmer].argmin()])


def _budget(
    readings: ScreenedReadings, model: dict[str, Array], terms: dict[str, Array]
) -> dict[str, Array]:
    """The `terms`, with those that the readings show and the total, along `model_curves`."""
    temperature, voltage = model["model_temperature"], model["model_voltage"]
    fit, volts = readings.fit, readings.fit.points.voltage
    rising = np.argsort(volts)
    if len(volts) >= FEWEST_POINTS:
        # The spline has a posterior uncertainty. Any other curve adds its distance from it.
        apart = temperature - fit.spline.temperature(voltage)
        posterior = fit.uncertainty(voltage) * (_LOG_COVERAGE if readings.is_log else 1.0)
        extra = np.interp(voltage, volts[rising], readings.extra_error[rising])
        terms["fit"] = np.linalg.norm([posterior, apart, extra], axis=0)
    if readings.lag_error is not None:
        terms["lag"] = np.interp(voltage, volts[rising], readings.lag_error[rising])
    if "fit" in terms:  # without it, a total would mean nothing
        terms["total"] = np.sqrt(sum(term**2 for term in terms.values()))
    return {"temperature": temperature, **terms}


def _warnings(fit: SplineFit, curve: ThermometerCurve) -> Iterator[Notice]:
    kelvin, volts, *_ = fit.points
    if len(kelvin) < FEWEST_POINTS:
        yield Notice(
            "few-calibration-points",
            f"{len(kelvin)} temperatures cannot check a curve, so its uncertainty is unknown. "
            f"Measure at {FEWEST_POINTS} or more, or adjust a standard curve (--point).",
        )
    within_knee = np.minimum(kelvin[1:], _KNEE[1]) - np.maximum(kelvin[:-1], _KNEE[0])
    if within_knee[at := within_knee.argmax()] > _WIDEST_STEP_AT_KNEE:
        yield Notice(
            "knee-not-sampled",
            f"There is no reading between {kelvin[at]:.4g} and {kelvin[at + 1]:.4g} K, where a "
            "silicon diode's curve has a sharp knee. The error there can be far above the stated "
            f"uncertainty. Measure every kelvin from {_KNEE[0]:g} to {_KNEE[1]:g} K.",
        )
    miss, by_spline = (np.abs(kelvin - one.temperature(volts)) for one in (curve, fit.spline))
    excess = (miss - by_spline) / kelvin
    if excess[at := excess.argmax()] >= _MISFIT:
        yield Notice(
            "calibration-misfit",
            f"The curve misses the reading at {kelvin[at]:.4g} K by {miss[at]:.2g} K. "
            "A spline follows these readings more closely (--kind spline).",
        )
