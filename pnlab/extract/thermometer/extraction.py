"""A diode as a thermometer: its sensitivity, and how far a straight line would serve."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array, Mask, as_columns, labelled
from pnlab.core.constants import ROOM_TEMPERATURE
from pnlab.core.result import Parameter, Result
from pnlab.extract.thermometer.binning import means
from pnlab.extract.thermometer.fitted_voltage import FittedVoltage, RefittedVoltage
from pnlab.extract.thermometer.input_checks import constant_current
from pnlab.extract.thermometer.screening import prepare
from pnlab.extract.thermometer.sensitivity import Window, choose_window, tangent

FREEZE_OUT = 30.0
"""K. Below this the dopants of a silicon diode freeze out, and its voltage climbs steeply."""

_LANDMARKS = (4.2, 10.0, 20.0, 30.0, 50.0, 77.35, 100.0, 150.0, 200.0, 250.0, 300.0, 350.0, 400.0)


def extract_thermometer(
    temperature: ArrayLike,
    voltage: ArrayLike,
    *,
    current: ArrayLike | None = None,
    flagged: ArrayLike | None = None,
) -> Result:
    """dV/dT [V/K] of a diode at constant current, at 300 K or the nearest end of the range.

    `temperature` is in K and `voltage` in V. `V0` is where the tangent there meets 0 K, and
    `line_error` the worst error [K] of the best straight line. `current` [A] is only recorded.
    Readings in the order they were taken also show the lag between heating and cooling.
    """
    amperes = constant_current(current)
    readings = prepare(temperature, voltage, flagged)
    used, point = readings.used, readings.point
    settled = readings.temperature - readings.lag_shift
    levels = means(settled[used], point[used])
    reference = float(np.clip(ROOM_TEMPERATURE, levels[0], levels[-1]))
    window = choose_window(levels, means(readings.voltage[used], point[used]), reference)

    curves = readings.curves(readings.smoothed.spline)
    reasons = labelled(readings.left_out, len(used))
    curves |= {"point": point, "lag_shift": readings.lag_shift, "left_out": reasons}
    warnings = list(readings.warnings)
    if len(levels) == 2:
        warnings.append(
            "With two temperatures, dV/dT is the mean slope between them and has no uncertainty."
        )
    if reference < FREEZE_OUT:
        warnings.append(
            f"dV/dT is taken at {reference:.3g} K, where the dopants freeze out and junction "
            "theory does not hold. Use `pnlab calibrate` there."
        )
    return _with_parameters(
        Result(
            kind="thermometer",
            model="smoothing spline",
            parameters={},
            fit={**readings.summary(curves), "slope_window": vars(window)},
            warnings=tuple(warnings),
            assumptions=("The current is the same at every temperature.",),
            details={
                "current": amperes,
                "reference_temperature": reference,
                "sensitivity": landmarks(curves),
            },
            curves=curves,
            function=FittedVoltage.of(readings),
        )
    )


def refit_thermometer(result: Result, **arrays: ArrayLike) -> Result:
    """The parameters again, from the same points and degree, with new `voltage` or `temperature`.

    `evaluate` follows the new readings. The smooth curve in `curves` is not drawn again.
    """
    given = {name: arrays.get(name, result.curves[name]) for name in ("temperature", "voltage")}
    columns = dict(zip(given, as_columns(**given), strict=True))
    curves = {**result.curves, **columns}
    settled = curves["temperature"] - curves["lag_shift"]
    function = RefittedVoltage(settled, curves["voltage"], curves["used"])
    return _with_parameters(replace(result, curves=curves, theory={}, function=function))


def landmarks(curves: dict[str, Any]) -> list[dict[str, float]]:
    """Voltage and dV/dT at the ends of the smooth curve and at the usual temperatures between."""
    model = curves["model_temperature"]
    chosen = [
        model[0],
        *(t for t in _LANDMARKS if 1.01 * model[0] < t < 0.99 * model[-1]),
        model[-1],
    ]
    return [
        {
            "temperature": float(t),
            "voltage": float(np.interp(t, model, curves["model_voltage"])),
            "dVdT": float(np.interp(t, model, curves["sensitivity"])),
        }
        for t in chosen
    ]


def straight_line(temperature: Array, voltage: Array, used: Mask) -> tuple[dict[str, Any], Array]:
    """The least-squares line with its worst error [K], and its voltage at each reading.

    It stops at freeze-out if enough readings lie above, and is NaN below.
    """
    warm = used & (temperature >= FREEZE_OUT)
    if len(np.unique(np.round(temperature[warm]))) >= 3:
        used = warm
    t, v = temperature[used], voltage[used]
    slope, intercept = np.polyfit(t, v, 1)
    error = np.abs((v - intercept) / slope - t)
    line = {
        "slope": float(slope),
        "intercept": float(intercept),
        "range": (float(t.min()), float(t.max())),
        "worst_error": float(error.max()),
        "worst_at": float(t[error.argmax()]),
    }
    return line, np.where(temperature >= t.min(), intercept + slope * temperature, np.nan)


def _with_parameters(result: Result) -> Result:
    curves, reference = result.curves, result.details["reference_temperature"]
    settled = curves["temperature"] - curves["lag_shift"]
    window = Window(**result.fit["slope_window"])
    found = tangent(settled, curves["voltage"], curves["point"], window, reference)
    line, on_line = straight_line(settled, curves["voltage"], curves["used"])
    low, high = line["range"]
    telling = curves["point"].max() >= 2
    parameters = {
        "dVdT": replace(found["dVdT"], note=f"at {reference:.5g} K"),
        "V0": replace(found["V0"], note=f"where the tangent at {reference:.5g} K meets 0 K"),
        "d2VdT2": found["d2VdT2"],
        "line_error": Parameter(
            line["worst_error"] if telling else None,
            None,
            "K",
            note=f"worst error of a straight line from {low:.4g} to {high:.4g} K",
        ),
    }
    return replace(
        result,
        parameters=parameters,
        details={**result.details, "voltage_at_reference": found["V"].value, "line": line},
        curves={**curves, "line": on_line},
    )
