"""A calibration from readings of voltage against temperature."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array
from pnlab.core.instrument_accuracy import WITHIN_LIMITS
from pnlab.core.result import Parameter, Result
from pnlab.extract.calibration.as_result import summarise
from pnlab.extract.calibration.conversion import Calibration
from pnlab.extract.calibration.cross_validation import Candidate, cross_validate, forms
from pnlab.extract.calibration.uncertainty_budget import Accuracy, Conditions, with_total
from pnlab.extract.thermometer.curve import Curve, model_curves
from pnlab.extract.thermometer.extraction import FREEZE_OUT
from pnlab.extract.thermometer.input_checks import constant_current, not_monotonic
from pnlab.extract.thermometer.screening import OUTLIER, Readings, prepare

_KNEE = (20.0, FREEZE_OUT)
_WIDEST_STEP_AT_KNEE = 3.0
_FEWEST_FOR_UNCERTAINTY = 5
# More readings than this are a log, in which a glitch is expected and costs nothing.
_MOST_IN_A_TABLE = 200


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
    flagged: ArrayLike | None = None,
) -> Calibration:
    """The curve from a diode's voltage [V] to its temperature [K], at a constant `current` [A].

    `kind` is "spline" or "chebyshev"; cross-validation chooses it and `order` unless they are
    given. The budget takes the standard uncertainties of the reference sensor [K], the voltmeter
    [V] and the current (a fraction), and the diode's `thermal_resistance` [K/W] to its mount.
    A term whose input is not given is left out, with a warning.
    """
    open_forms = forms(kind, order)
    conditions = Conditions(
        current=constant_current(current),
        reference=reference_uncertainty,
        voltage=voltage_uncertainty,
        source=current_uncertainty,
        thermal_resistance=thermal_resistance,
    )
    readings = prepare(temperature, voltage, flagged)
    _refuse_reversal_in_a_table(readings)
    candidates = cross_validate(
        readings.point_temperature, readings.point_voltage, readings.resolution, open_forms
    )
    curve = candidates[0].curve
    calibration = Calibration(
        curve=curve,
        voltage_range=readings.span(curve),
        sensor=sensor,
        serial=serial,
        current=conditions.current,
        budget=_budget(readings, curve, conditions),
    )
    return replace(calibration, result=_result(calibration, readings, candidates, conditions))


def _refuse_reversal_in_a_table(readings: Readings) -> None:
    """In a short table every row counts, so one that reverses the curve must be looked at."""
    if OUTLIER not in readings.left_out or len(readings.voltage) > _MOST_IN_A_TABLE:
        return
    t, v, used = readings.temperature, readings.voltage, np.flatnonzero(readings.used)
    for stray in np.flatnonzero(readings.left_out[OUTLIER]).tolist():
        if np.any(np.abs(t[used] / t[stray] - 1) < 1e-3):
            continue
        colder = used[(t[used] < t[stray]) & (v[used] < v[stray])]
        warmer = used[(t[used] > t[stray]) & (v[used] > v[stray])]
        if colder.size:
            raise not_monotonic(t, v, colder[t[colder].argmax()], stray)
        if warmer.size:
            raise not_monotonic(t, v, stray, warmer[t[warmer].argmin()])


def _budget(readings: Readings, curve: Curve, conditions: Conditions) -> dict[str, Array]:
    model = model_curves(curve, readings.span(curve))
    temperature, voltage = model["model_temperature"], model["model_voltage"]
    terms = conditions.terms(temperature, voltage, model["sensitivity"])
    if len(readings.point_voltage) >= _FEWEST_FOR_UNCERTAINTY:
        # The adaptive spline knows its own uncertainty; any other curve adds its distance from it.
        spline = readings.smoothed
        apart = temperature - spline.spline.temperature(voltage)
        terms["fit"] = np.hypot(spline.uncertainty(voltage), apart)
    if readings.lag:
        terms["lag"] = WITHIN_LIMITS * np.abs(readings.lag.at(temperature))
    return with_total(temperature, terms)


def _result(
    calibration: Calibration,
    readings: Readings,
    candidates: list[Candidate],
    conditions: Conditions,
) -> Result:
    result, chosen = summarise(calibration), candidates[0]
    curves = readings.curves(calibration.curve)
    curves["cross_validation_kelvin"] = np.where(
        readings.used, chosen.errors[readings.point], np.nan
    )
    left_out = Parameter(chosen.score(2), None, "K", note="rms error on points left out of the fit")
    scores = [
        {
            "kind": candidate.kind,
            "order": candidate.order,
            "mean_kelvin": candidate.score(),
            "rms_kelvin": candidate.score(2),
            "chosen": candidate is chosen,
        }
        for candidate in candidates
    ]
    return replace(
        result,
        parameters={**result.parameters, "cross_validation": left_out},
        fit=readings.summary(curves),
        warnings=(
            *readings.warnings,
            *_sparseness(readings.point_temperature),
            *_misfit(readings, calibration.curve),
            *result.warnings,
        ),
        assumptions=conditions.assumptions(),
        details={**result.details, "candidates": scores},
        curves={**result.curves, **curves},
    )


def _misfit(readings: Readings, curve: Curve) -> list[str]:
    temperature, voltage = readings.point_temperature, readings.point_voltage
    miss, by_spline = (
        np.abs(temperature - one.temperature(voltage)) for one in (curve, readings.smoothed.spline)
    )
    at = int(np.argmax(miss / temperature))
    if miss[at] < max(0.01 * temperature[at], 5 * by_spline.max()):
        return []
    return [
        f"The curve misses the reading at {temperature[at]:.4g} K by {miss[at]:.2g} K. "
        "A spline follows these readings more closely (--kind spline)."
    ]


def _sparseness(temperature: Array) -> list[str]:
    warnings = []
    if len(temperature) < _FEWEST_FOR_UNCERTAINTY:
        warnings.append(
            f"{len(temperature)} temperatures cannot check a curve, so its uncertainty is unknown. "
            f"Measure at {_FEWEST_FOR_UNCERTAINTY} or more, or adjust a standard curve (--point)."
        )
    low, high = temperature[:-1], temperature[1:]
    within_knee = np.minimum(high, _KNEE[1]) - np.maximum(low, _KNEE[0])
    if within_knee.max() > _WIDEST_STEP_AT_KNEE:
        at = within_knee.argmax()
        warnings.append(
            f"There is no reading between {low[at]:.4g} and {high[at]:.4g} K, where a silicon "
            "diode's curve has a sharp knee. The error there can be far above the stated "
            f"uncertainty. Measure every kelvin from {_KNEE[0]:g} to {_KNEE[1]:g} K."
        )
    return warnings
