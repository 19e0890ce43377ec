"""`extract_cv`: from the readings to a plan of what to fit, and from the plan to a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array, as_columns, without_overflow
from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.core.units import parse_quantity
from pnlab.extract.cv.admittance import Logged
from pnlab.extract.cv.averaging import refit_each
from pnlab.extract.cv.cv_result import CvResult, Plan, summarise
from pnlab.extract.cv.grading import grade
from pnlab.extract.cv.readings import CLEAR_TREND, Readings, prepare, trend
from pnlab.extract.cv.regions import find_region, reverse_start, smooth_residual
from pnlab.extract.cv.sample import Sample, describe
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
    device: "Device | None" = None,
    material: str | None = None,
    NA: Quantity | None = None,
    frequency: ArrayLike | None = None,
    conductance: ArrayLike | None = None,
    dissipation: ArrayLike | None = None,
    resistance: ArrayLike | None = None,
    circuit: Literal["parallel", "series"] = "parallel",
    series_resistance: Quantity | None = None,
    window: Sequence[Quantity] | None = None,
    flagged: ArrayLike | None = None,
) -> Result:
    """ND, Vbi, Cj0, m, the stray capacitance and the doping profile, from C [F] against V [V].

    `area` [cm²], `material` and `NA` [cm^-3] override those of `device`, whose ND is never read.
    `capacitance` is Cp or Cs, as `circuit` says. The loss logged with it is `conductance` [S],
    `dissipation` or `resistance` [ohm], at `frequency` [Hz]; it shows the series resistance,
    unless `series_resistance` [ohm] gives it (0 for no correction). `window` is the lowest and
    the highest voltage to use, as logged. `flagged` marks readings to leave out.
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
        window=_window(window),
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


def _window(window: Sequence[Quantity] | None) -> tuple[float, float] | None:
    if window is None:
        return None
    if isinstance(window, str) or np.shape(window) != (2,):
        raise InputError(f"window must be two voltages, such as (-10, 0), but is {window!r}.")
    low, high = sorted(parse_quantity(end, "V") for end in window)
    return low, high


def _resistance(typed: Quantity | None) -> float | None:
    resistance = None if typed is None else parse_quantity(typed, "ohm")
    if resistance is not None and resistance < 0:
        raise InputError(f"the series resistance cannot be negative, but is {resistance:g} ohm.")
    return resistance


def _plan(readings: Readings, sample: Sample) -> Plan:
    _leave_out_spikes(readings)
    order = readings.in_order()
    curve = readings.curve(order)
    start = reverse_start(curve.voltage)
    reverse = curve[start:]
    noise = max(roughness(smooth_residual(reverse)), rounding_noise(reverse.capacitance))
    plan = Plan(readings, sample, order, curve.scale, noise, slice(start, start))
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


def _leave_out_spikes(readings: Readings) -> None:
    # Twice, because a gross spike bends the first fit enough to hide a small one.
    for _ in range(2):
        order = readings.in_order()
        order = order[reverse_start(readings.voltage[order]) :]
        found = np.zeros_like(readings.usable)
        found[order] = spikes(smooth_residual(readings.curve(order)))
        if not found.any():
            return
        readings.leave_out(found, "outlier")
