"""A diode as a thermometer: its sensitivity, and how far a straight line would serve."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array, Mask, as_columns, labelled
from pnlab.core.constants import ROOM_TEMPERATURE
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.extract.thermometer.binning import means
from pnlab.extract.thermometer.clean_and_smooth import screen
from pnlab.extract.thermometer.curve_interface import FREEZE_OUT, Spline, voltage_at
from pnlab.extract.thermometer.multi_current_readings import SteppedReadings
from pnlab.extract.thermometer.sensitivity import SlopeWindow, choose_window, tangent

_LANDMARKS = (4.2, 10.0, 20.0, 30.0, 50.0, 77.35, 100.0, 150.0, 200.0, 250.0, 300.0, 350.0, 400.0)


def extract_thermometer(
    temperature: ArrayLike,
    voltage: ArrayLike,
    *,
    current: ArrayLike | None = None,
    currents: ArrayLike | None = None,
    flagged: ArrayLike | None = None,
    time: ArrayLike | None = None,
) -> Result:
    """The sensitivity of a diode at constant current, at 300 K or the nearest end of the range.

    Parameters
    ----------
    temperature, voltage : the readings [K, V]. In the order taken, they also show the thermal lag
    current : one value, or one for each reading [A]. It is only recorded
    currents : that of each reading [A]. Of two or three levels, `current` or the first is fitted,
        and their ratio gives `n` and checks the reference
    flagged : True for each reading to leave out
    time : of each reading [s], with which the lag is fitted as a time constant

    Returns
    -------
    `dVdT` [V/K], `d2VdT2` [V/K²], the tangent's intercept `V0` [V], and `line_error` [K], the
    worst error of the least-squares line.

    Examples
    --------
    >>> round(extract_thermometer([250, 300, 350], [0.7, 0.6, 0.5])["dVdT"].value, 6)
    -0.002
    """
    steps = SteppedReadings(
        temperature,
        voltage,
        current=current,
        currents=currents,
        flagged=flagged,
        time=time,
        skip_start=True,
    )
    readings = steps.readings
    used, point = readings.used, readings.point
    settled = readings.temperature - readings.lag_shift
    levels = means(settled[used], point[used])
    reference = float(np.clip(ROOM_TEMPERATURE, levels[0], levels[-1]))
    window = choose_window(levels, means(readings.voltage[used], point[used]), reference)

    spline = readings.fit.spline
    curves = readings.curves(spline)
    reasons = labelled(readings.left_out, len(used))
    curves |= {"point": point, "lag_shift": readings.lag_shift, "left_out": reasons}
    warnings = list(readings.warnings)
    if len(levels) == 2:
        sentence = "With two temperatures, dV/dT is their mean slope and has no uncertainty."
        warnings.append(Notice("two-temperatures", sentence))
    if reference < FREEZE_OUT:
        sentence = (
            f"dV/dT is taken at {reference:.3g} K, where the dopants freeze out and junction "
            "theory does not hold. Use `pnlab calibrate` there."
        )
        warnings.append(Notice("slope-in-freeze-out", sentence))
    result = Result(
        kind="thermometer",
        model="smoothing spline",
        parameters={},
        fit={**readings.summary(curves), "slope_window": vars(window)},
        warnings=tuple(warnings),
        assumptions=("The current is the same at every temperature.",),
        details={"current": steps.current, "reference_temperature": reference},
        curves=curves,
        function=partial(_fitted_voltage, spline, readings.span(spline)),
    )
    return steps.checked(_with_parameters(result))


def refit_thermometer(result: Result, **arrays: ArrayLike) -> Result:
    """The parameters from the same points and degree, with new `voltage` or `temperature`."""
    given = {name: arrays.get(name, result.curves[name]) for name in ("temperature", "voltage")}
    columns = dict(zip(given, as_columns(**given), strict=True))
    curves = {**result.curves, **columns}
    settled = curves["temperature"] - curves["lag_shift"]
    function = partial(_refitted_voltage, settled, curves["voltage"], curves["used"])
    return _with_parameters(replace(result, curves=curves, theory={}, function=function))


def landmarks(curves: dict[str, Any]) -> list[dict[str, float]]:
    """Voltage and dV/dT at the ends of the smooth curve and at the usual temperatures between."""
    model = curves["model_temperature"]
    inner = [t for t in _LANDMARKS if 1.01 * model[0] < t < 0.99 * model[-1]]
    return [
        {
            "temperature": float(t),
            "voltage": float(np.interp(t, model, curves["model_voltage"])),
            "dVdT": float(np.interp(t, model, curves["sensitivity"])),
        }
        for t in (model[0], *inner, model[-1])
    ]


def _fitted_voltage(spline: Spline, span: tuple[float, float], temperature: Array) -> Array:
    """The voltage [V] at `temperature` [K]. Past the readings it follows the end's tangent."""
    hot, cold = spline.temperature(np.array(span))
    inside = np.clip(temperature, cold, hot)
    voltage = voltage_at(spline, inside, span)
    return np.asarray(voltage + (temperature - inside) / spline.slope(voltage))


def _refitted_voltage(kelvin: Array, volts: Array, used: Mask, temperature: Array) -> Array:
    """The same through other readings. They are smoothed only here, since few refits need it."""
    readings = screen(kelvin, volts, ~used)
    return _fitted_voltage(readings.fit.spline, readings.span(readings.fit.spline), temperature)


def _straight_line(temperature: Array, voltage: Array, used: Mask) -> tuple[dict[str, Any], Array]:
    """The least-squares line, above freeze-out if possible, and its voltage at each reading."""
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
    window = SlopeWindow(**result.fit["slope_window"])
    found = tangent(settled, curves["voltage"], curves["point"], window, reference)
    line, on_line = _straight_line(settled, curves["voltage"], curves["used"])
    low, high = line["range"]
    determined = curves["point"].max() >= 2
    parameters = {
        "dVdT": replace(found["dVdT"], note=f"at {reference:.5g} K"),
        "V0": replace(found["V0"], note=f"where the tangent at {reference:.5g} K meets 0 K"),
        "d2VdT2": found["d2VdT2"],
        "line_error": Parameter(
            line["worst_error"] if determined else None,
            None,
            "K",
            note=f"worst error of a straight line from {low:.4g} to {high:.4g} K",
        ),
    }
    details = {**result.details, "voltage_at_reference": found["V"].value, "line": line}
    curves = {**curves, "line": on_line}
    details["sensitivity"] = landmarks(curves)
    return replace(result, parameters=parameters, details=details, curves=curves)
