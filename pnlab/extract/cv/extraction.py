"""`extract_cv`: from the readings to a plan of what to fit, and from the plan to a result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array, as_columns, without_overflow
from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.core.units import parse_quantity, parse_window
from pnlab.extract.cv.admittance import Logged
from pnlab.extract.cv.averaging import refit_each
from pnlab.extract.cv.cv_result import CvPlan, CvResult, summarise
from pnlab.extract.cv.grading import grade
from pnlab.extract.cv.readings import CLEAR_TREND, CvReadings, prepare, trend
from pnlab.extract.cv.regions import find_region, reverse_start, smooth_residual
from pnlab.extract.cv.sample import CvSample, describe
from pnlab.extract.cv.scatter import noise_scale, roughness, rounding_noise, spikes

if TYPE_CHECKING:
    from pnlab.theory import Device

Quantity = float | str


def extract_cv(
    voltage: ArrayLike,
    capacitance: ArrayLike,
    area: Quantity | None = None,
    temperature: Quantity | None = None,
    *,
    device: Device | None = None,
    material: str | None = None,
    NA: Quantity | None = None,
    frequency: ArrayLike | None = None,
    conductance: ArrayLike | None = None,
    dissipation: ArrayLike | None = None,
    resistance: ArrayLike | None = None,
    circuit: Literal["parallel", "series"] = "parallel",
    series_resistance: Quantity | None = None,
    window: Sequence[Quantity | None] | None = None,
    flagged: ArrayLike | None = None,
) -> Result:
    """The doping, its profile and the built-in voltage of a junction, from C against V.

    Parameters
    ----------
    voltage, capacitance : the readings [V], [F], in any order and with either sign of bias
    area : of the junction [cm²]. Without it there is no doping and no profile
    temperature : [K]; 300 K if it is left out
    device : gives the area, material, NA and kind of junction where they are left out
    material : a built-in one, such as "4H-SiC"; silicon if it is left out
    NA : the p side's doping [cm^-3], with which ND is solved for
    frequency : of the test signal [Hz]
    conductance, dissipation, resistance : the loss logged with C [S], [1], [ohm]
    circuit : whether `capacitance` is Cp or Cs
    series_resistance : [ohm] to take out, or 0 for none. If it is left out, the loss shows it
    window : the lowest and the highest voltage to use, as logged. None leaves an end open
    flagged : true for each reading to leave out

    Returns
    -------
    ND [cm^-3], Vbi [V], Cj0 [F], m and Cstray [F]; where there is one, Vdep [V].
    `details["profile"]` holds the doping against depth.

    Examples
    --------
    >>> bias = np.linspace(0, -10, 41)
    >>> fit = extract_cv(bias, 33.26e-12 / np.sqrt(1 - bias / 0.75), "0.1 mm^2", 300)
    >>> print(fit.model, f"{fit['ND'].value:.1e}", f"{fit['Vintercept'].value:.2f}")
    abrupt 1.0e+16 0.75
    """
    if circuit not in ("parallel", "series"):
        raise InputError(f'circuit must be "parallel" or "series", but is {circuit!r}.')
    sample = describe(area, temperature, device, material, NA)
    bias, logged_capacitance = as_columns(voltage=voltage, capacitance=capacitance)
    if isinstance(frequency, str):
        frequency = parse_quantity(frequency, "Hz")
    logged = Logged(
        capacitance=without_overflow(logged_capacitance),
        circuit=circuit,
        frequency=_beside(bias, "frequency", frequency),
        conductance=_beside(bias, "conductance", conductance),
        dissipation=_beside(bias, "dissipation", dissipation),
        resistance=_beside(bias, "resistance", resistance),
    )
    marks = _beside(bias, "flagged", flagged)
    readings = prepare(
        without_overflow(bias),
        logged,
        flagged=None if marks is None else marks != 0,
        window=parse_window(window),
        series_resistance=_resistance(series_resistance),
        gap=sample.gap,
    )
    return summarise(_plan(readings, sample))


def refit_cv(
    result: Result, *, voltage: Array | None = None, capacitance: Array | None = None
) -> Result:
    """The laws, readings and weights of `result`, fitted to other values of its curves."""
    if not isinstance(result, CvResult):
        raise InputError("only a result of extract_cv can be fitted again.")
    _, voltage, capacitance = as_columns(
        readings=result.curves["voltage"],
        voltage=result.curves["voltage"] if voltage is None else voltage,
        capacitance=result.curves["capacitance"] if capacitance is None else capacitance,
    )
    order = result.plan.order
    growth = np.median(capacitance[order] / result.curves["capacitance"][order])
    plan = replace(
        result.plan,
        scale=result.plan.scale * growth,
        readings=replace(result.plan.readings, voltage=voltage, capacitance=capacitance),
        sample=replace(result.plan.sample, temperature=result.details["temperature"]),
    )
    if plan.grading is not None:
        curve = plan.curve[plan.region]
        grading = replace(
            plan.grading,
            candidates=refit_each(plan.grading.candidates, curve),
            free=refit_each(plan.grading.free, curve),
        )
        plan = replace(plan, grading=grading)
    return summarise(plan)


def _beside(voltage: Array, name: str, values: ArrayLike | None) -> Array | None:
    """One value for each reading, from as many or from one for all."""
    if values is None:
        return None
    if np.isscalar(values):
        values = np.full(len(voltage), values)
    return without_overflow(as_columns(voltage=voltage, **{name: values})[1])


def _resistance(typed: Quantity | None) -> float | None:
    resistance = None if typed is None else parse_quantity(typed, "ohm")
    if resistance is not None and resistance < 0:
        raise InputError(f"the series resistance cannot be negative, but is {resistance:g} ohm.")
    return resistance


def _plan(readings: CvReadings, sample: CvSample) -> CvPlan:
    _leave_out_spikes(readings)
    order = readings.in_order()
    curve = readings.curve(order)
    start = reverse_start(curve.voltage)
    reverse = curve[start:]
    noise = max(roughness(smooth_residual(reverse)), rounding_noise(reverse.capacitance))
    plan = CvPlan(readings, sample, order, curve.scale, noise, slice(start, start))
    if trend(reverse.voltage, reverse.capacitance) < CLEAR_TREND:
        return replace(plan, responds=False)
    region, knee = find_region(curve, noise, sample.thermal)
    if region is None:
        return replace(plan, knee=knee)
    inside = curve[region.readings]
    scale = noise_scale(curve.capacitance, region.readings, smooth_residual(inside))
    inside = replace(inside, scale=scale[region.readings])
    grading = grade(inside, sample, region.extent)
    return replace(plan, scale=scale, region=region.readings, grading=grading, knee=knee)


def _leave_out_spikes(readings: CvReadings) -> None:
    # Twice, because a gross spike bends the first fit enough to hide a small one.
    for _ in range(2):
        order = readings.in_order()
        order = order[reverse_start(readings.voltage[order]) :]
        found = np.zeros_like(readings.usable)
        found[order] = spikes(smooth_residual(readings.curve(order)))
        if not found.any():
            return
        readings.leave_out(found, "outlier")
