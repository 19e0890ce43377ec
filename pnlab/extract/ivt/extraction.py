"""`extract_ivt`: each sweep fitted alone, and then all of them together."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from statistics import mode
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array, as_columns, labelled, without_overflow
from pnlab.core.errors import InputError, suggest
from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.core.parameters import PARAMETERS
from pnlab.core.result import Parameter, Result
from pnlab.core.units import parse_positive, parse_quantity
from pnlab.extract.iv.barrier import emitter
from pnlab.extract.ivt import quantities
from pnlab.extract.ivt.joint_fit import JointFit
from pnlab.extract.ivt.law_search import fit_richardson_law, fit_spice_law
from pnlab.extract.ivt.per_sweep_fits import (
    SeriesSweep,
    as_two_diodes,
    common_currents,
    fit_sweeps,
    joined,
)
from pnlab.extract.ivt.reverse_bias import breakdown_slope, leakage_energy
from pnlab.extract.ivt.series_result import Curves, FittedSeries, SeriesResult, as_result
from pnlab.extract.ivt.temperature_checks import check_not_celsius, doubts

if TYPE_CHECKING:
    from pnlab.theory import Device

_JUNCTIONS = ("pn", "abrupt", "graded", "hyperabrupt", "schottky")
_USUAL_CURRENT = 1e-5  # A: that of diode thermometers
_BEYOND_READINGS = 1.05  # so that a sweep to 0.98 mA counts as reaching 1 mA
_NARROWEST_PN_GAP = 1.0
"""eV. Below silicon's gap, an unnamed junction is germanium's or a Schottky contact."""


def extract_ivt(
    temperature: ArrayLike,
    voltage: ArrayLike,
    current: ArrayLike,
    *,
    at_current: float | str | None = None,
    area: float | str | None = None,
    junction: str | None = None,
    material: str | None = None,
    device: Device | None = None,
    flagged: ArrayLike | None = None,
) -> Result:
    """Fit I-V sweeps at several temperatures together, with Is ∝ T^(XTI/n)·exp(-Eg/nkT).

    Parameters
    ----------
    temperature, voltage, current : an entry for each reading [K, V, A], in any order
    at_current : where dV/dT is taken [A]. Every sweep must reach it. By default, the current
        nearest 10 µA that does, and that the junction carries rather than its leakage
    area : [cm²], for the Richardson constant
    junction : "schottky" asks for the barrier, its mean and spread, and the Richardson constant
    material : as in a device file. Its A* gives the spread where the series is too short to
    device : gives the kind of junction, the material and A* where they are left out
    flagged : True for each reading to leave out

    Returns
    -------
    A `Result` with Eg [eV], XTI and dVdT [V/K], at 300 K or the nearest end of the series; and
    dBVdT [V/K] where the sweeps reach breakdown.

    Examples
    --------
    >>> import numpy as np
    >>> kelvin = np.repeat([280.0, 300, 320, 340, 360], 30)
    >>> volts, thermal = np.tile(np.linspace(0.1, 0.68, 30), 5), 8.617333e-5 * kelvin
    >>> saturation = 1e-14 * (kelvin / 300) ** 3 * np.exp(1.17 / thermal * (kelvin / 300 - 1))
    >>> fit = extract_ivt(kelvin, volts, saturation * np.expm1(volts / thermal))
    >>> round(fit["Eg"].value, 3), round(fit["XTI"].value, 2)
    (1.17, 3.0)
    """
    if junction is not None and junction not in _JUNCTIONS:
        raise InputError(f'"{junction}" is not a junction. {suggest(str(junction), _JUNCTIONS)}')
    wanted, size = parse_positive(at_current, "A", "current"), parse_positive(area, "cm^2", "area")
    junction = junction or (device.junction if device else None)
    semiconductor, _, richardson = emitter(material, device)
    known = richardson if material or device else None
    sweeps, curves = _sweeps(temperature, voltage, current, flagged)
    diodes = [sweep for sweep in sweeps if sweep.is_diode]
    if len(diodes) < 2:
        return _completed(_without_joint_fit(sweeps, curves), sweeps, sweeps)
    check_not_celsius(diodes)
    _check_current(diodes, wanted)
    schottky = junction == "schottky"
    with np.errstate(all="ignore"):
        joint = fit_spice_law(diodes, usual_xti=2.0 if schottky else 3.0)
        gap, error, *_ = joint.estimate(quantities.gap)
        offered = junction is None and 0 < gap < _NARROWEST_PN_GAP - 2 * error
        thermionic = fit_richardson_law(diodes) if schottky or offered else None
        wanted = wanted or _default_current(diodes, joint)
        result = as_result(
            FittedSeries(diodes, joint, thermionic, wanted, size, schottky, known), curves
        )
    result = replace(
        result,
        warnings=(*doubts(sweeps, wanted), *result.warnings),
        details={**result.details, **({"material": semiconductor.label} if material else {})},
    )
    two_diodes = "recombination" in joint.fit.model
    return _completed(result, sweeps, as_two_diodes(diodes) if two_diodes else diodes)


def refit_ivt(
    result: Result,
    *,
    temperature: Array | None = None,
    voltage: Array | None = None,
    current: Array | None = None,
) -> Result:
    """The joint fit of `result`, with its terms, readings and weights, to other values of its
    curves. The sweeps are not fitted alone again, so the result has no `series`."""
    if not isinstance(result, SeriesResult):
        return result
    given = {"temperature": temperature, "voltage": voltage, "current": current}
    columns = {name: result.curves[name] if new is None else new for name, new in given.items()}
    _, *arrays = as_columns(readings=result.curves["used"], **columns)
    curves = {**result.curves, **dict(zip(given, arrays, strict=True))}
    series = result.series
    with np.errstate(all="ignore"):
        readings = joined(series.diodes, curves)
        joint = series.joint.refitted(readings)
        thermionic = series.thermionic and series.thermionic.refitted(readings)
        again = as_result(replace(series, joint=joint, thermionic=thermionic), curves)
    return replace(again, fit={**again.fit, "left_out": result.fit["left_out"]})


def model_current(result: Result, voltage: ArrayLike, temperature: ArrayLike) -> Array:
    """`result.evaluate(voltage, temperature)`."""
    return np.asarray(result.evaluate(voltage, temperature))


def _sweeps(
    temperature: ArrayLike, voltage: ArrayLike, current: ArrayLike, flagged: ArrayLike | None
) -> tuple[list[SeriesSweep], Curves]:
    """The sweeps, and every reading, turned and freed of offset as its sweep was."""
    if np.isscalar(temperature):
        temperature = np.full(np.size(voltage), parse_quantity(temperature, "K"))
    columns = as_columns(temperature=temperature, voltage=voltage, current=current)
    kelvin, volts, amperes = map(without_overflow, columns)
    finite = np.isfinite(kelvin + volts + amperes)
    marked = np.zeros_like(finite)
    if flagged is not None:
        marked = as_columns(voltage=volts, flagged=flagged)[1] != 0
    sweeps = fit_sweeps(kelvin, volts, amperes, finite & ~marked)
    group, reasons = np.full(len(kelvin), -1), {"in no sweep": finite, "flagged": marked}
    left_out = labelled(reasons | {"overflow": ~finite}, len(kelvin)).astype(object)
    for number, sweep in enumerate(sweeps):
        group[sweep.index], left_out[sweep.index] = number, "no diode curve"
        if own := sweep.result.curves:
            volts[sweep.index], amperes[sweep.index] = own["voltage"], own["current"]
            # The joint fit clears this for the readings that it takes.
            other = "breakdown" if sweep.is_diode else "no diode curve"
            left_out[sweep.index] = np.where(own["used"], other, own["left_out"])
    curves = {"temperature": kelvin, "voltage": volts, "current": amperes}
    return sweeps, {**curves, "group": group, "left_out": left_out.astype(str)}


def _check_current(diodes: list[SeriesSweep], wanted: float | None) -> None:
    low, high = common_currents(diodes)
    if wanted is None or low / _BEYOND_READINGS <= wanted <= _BEYOND_READINGS * high:
        return
    reach = "no one current"
    if low < high:
        reach = f"only {quantity_text(low, 'A')} to {quantity_text(high, 'A')}"
    raise InputError(
        f"dV/dT cannot be taken at {quantity_text(wanted, 'A')}: "
        f"{reach} was measured at every temperature."
    )


def _default_current(diodes: list[SeriesSweep], joint: JointFit) -> float | None:
    """The round current nearest 10 µA that every sweep reaches, and that is not leakage."""
    low, high = common_currents(diodes)
    if low > high:
        return None
    margin = min(3.0, np.sqrt(high / low))
    inside = float(np.clip(_USUAL_CURRENT, low * margin, high / margin))
    rounded = float(f"{inside:.1g}")
    current = rounded if low <= rounded <= high else inside
    higher = [float(f"{digit}e{power}") for power in range(-12, 3) for digit in (1, 2, 5)]
    for each in (each for each in higher if current < each <= high):
        if quantities.junction_share(joint.curve, current) >= quantities.LEAST_JUNCTION_SHARE:
            break
        current = each
    return current


def _completed(result: Result, sweeps: list[SeriesSweep], listed: list[SeriesSweep]) -> Result:
    """With what the sweeps show one by one."""
    current, reasons = result.details["at_current"], result.curves["left_out"]
    series: list[dict[str, Any]] = [
        {
            "temperature": sweep.temperature,
            **{name: sweep.result[name] for name in ("Is", "n", "Is1", "Rs")},
            **({"BV": sweep.result["BV"]} if sweep.result.value("BV") else {}),
            **({"voltage": sweep.voltage_at(current)} if current else {}),
        }
        for sweep in listed
    ]
    energies = {**result.details["activation_energy"], "leakage": leakage_energy(sweeps)}
    return replace(
        result,
        parameters={**result.parameters, **breakdown_slope(sweeps)},
        fit={**result.fit, "left_out": dict(Counter(reasons[reasons != ""].tolist()))},
        details={**result.details, "activation_energy": energies, "series": series},
    )


def _without_joint_fit(sweeps: list[SeriesSweep], curves: Curves) -> Result:
    reasons, fitted = curves["left_out"].copy(), np.full(len(curves["group"]), np.nan)
    for sweep in sweeps:
        if "fitted" in (own := sweep.result.curves):
            reasons[sweep.index], fitted[sweep.index] = own["left_out"], own["fitted"]
    model, used = mode(sweep.result.model for sweep in sweeps if not sweep.is_diode), reasons == ""
    nothing = Parameter(None, None, "eV")
    notice = Notice(
        "too-few-sweeps",
        f"Fewer than two of the {len(sweeps)} sweeps show a forward diode curve (most are "
        f"{model}), so Eg, XTI and dV/dT cannot be found.",
    )
    return Result(
        kind="ivt",
        model=model,
        parameters={n: Parameter(None, None, PARAMETERS[n].unit) for n in ("Eg", "XTI", "dVdT")},
        fit={"points": len(used), "used": int(used.sum()), "rms_relative": None},
        warnings=(notice,),
        details={"at_current": None, "activation_energy": {"Is": nothing, "Is1": nothing}},
        curves={**curves, "used": used, "left_out": reasons, "fitted": fitted},
    )
