"""`extract_ivt`: each sweep fitted alone, and then all of them together."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from statistics import mode
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnlab.core.arrays import Array, as_columns, without_overflow
from pnlab.core.constants import ROOM_TEMPERATURE
from pnlab.core.errors import InputError, suggest
from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.core.units import parse_positive, parse_quantity
from pnlab.extract.iv.rounding import rounding_variance
from pnlab.extract.ivt import series_result
from pnlab.extract.ivt.checks import check_not_celsius, doubts
from pnlab.extract.ivt.joint import Joint, Points, descend
from pnlab.extract.ivt.leakage import leakage_energy
from pnlab.extract.ivt.selection import as_thermionic, choose
from pnlab.extract.ivt.series_result import SeriesPlan, SeriesResult
from pnlab.extract.ivt.sweeps import SeriesSweep, as_two_diodes, common_currents, fit_sweeps, split

_JUNCTIONS = ("abrupt", "graded", "hyperabrupt", "schottky")
_USUAL_CURRENT = 1e-5
_NARROWEST_PN_GAP = 1.0
"""eV. Below silicon's gap, an unnamed junction is germanium's or a Schottky contact."""

Curves = dict[str, NDArray[Any]]


def extract_ivt(
    temperature: ArrayLike,
    voltage: ArrayLike,
    current: ArrayLike,
    *,
    at_current: float | str | None = None,
    area: float | str | None = None,
    junction: str | None = None,
    flagged: ArrayLike | None = None,
) -> Result:
    """Fit I-V sweeps at several temperatures together, with Is ∝ T^(XTI/n)·exp(-Eg/nkT).

    Parameters
    ----------
    temperature, voltage, current : an entry for each reading [K, V, A], in any order
    at_current : where dV/dT is taken [A]. Every sweep must reach it. By default, the current
        nearest 10 µA that does
    area : [cm²], for the Richardson constant
    junction : "schottky" asks for the barrier height and the Richardson constant
    flagged : True for each reading to leave out

    Returns
    -------
    A `Result` with Eg [eV], XTI and dVdT [V/K], at 300 K or the nearest end of the series.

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
    sweeps, curves, left_out = _sweeps(temperature, voltage, current, flagged)
    diodes = [sweep for sweep in sweeps if sweep.is_diode]
    if len(diodes) < 2:
        return _without_joint_fit(sweeps, curves, left_out)
    check_not_celsius(diodes)
    with np.errstate(all="ignore"):
        plan = _plan(diodes, curves, _current_in_range(diodes, wanted), size, junction)
        result = _result(plan, curves)
    left_out += _not_in_joint_fit(sweeps, plan)
    two_diodes = "Is1" in plan.joint.laws.terms
    result.details["activation_energy"]["leakage"] = leakage_energy(sweeps)
    series = _series(as_two_diodes(diodes) if two_diodes else diodes, plan.at_current)
    return replace(
        result,
        fit={**result.fit, "left_out": dict(left_out)},
        warnings=(*doubts(sweeps, plan.at_current), *result.warnings),
        details={**result.details, "series": series},
    )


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
    plan = result.plan
    points = _points(curves, plan.index, plan.points.sweep, plan.points.rounding)
    with np.errstate(all="ignore"):
        # The covariance stays: it carries allowances that one descent does not make.
        joint, thermionic = (
            fit and replace(descend(fit, points, steps=200), covariance=fit.covariance)
            for fit in (plan.joint, plan.thermionic)
        )
        assert joint is not None
        again = _result(replace(plan, points=points, joint=joint, thermionic=thermionic), curves)
    return replace(again, fit={**again.fit, "left_out": result.fit["left_out"]})


def model_current(result: Result, voltage: ArrayLike, temperature: ArrayLike) -> Array:
    """`result.evaluate(voltage, temperature)`."""
    return np.asarray(result.evaluate(voltage, temperature))


def _current(joint: Joint, voltage: Array, temperature: Array) -> Array:
    with np.errstate(all="ignore"):
        return joint.laws.current(joint.values, voltage, temperature)


def _sweeps(
    temperature: ArrayLike, voltage: ArrayLike, current: ArrayLike, flagged: ArrayLike | None
) -> tuple[list[SeriesSweep], Curves, Counter[str]]:
    """The sweeps; every reading, turned and freed of offset as its sweep was; and those lost."""
    if np.isscalar(temperature):
        temperature = np.full(np.size(voltage), parse_quantity(temperature, "K"))
    columns = as_columns(temperature=temperature, voltage=voltage, current=current)
    kelvin, volts, amperes = map(without_overflow, columns)
    finite = np.isfinite(kelvin + volts + amperes)
    marked = np.zeros_like(finite)
    if flagged is not None:
        marked = as_columns(voltage=volts, flagged=flagged)[1] != 0
    sweeps = fit_sweeps(kelvin, volts, amperes, split(kelvin, volts, finite & ~marked))
    group = np.full(len(kelvin), -1)
    curves = {"temperature": kelvin, "voltage": volts, "current": amperes, "group": group}
    left_out = Counter({"overflow": int(np.sum(~finite)), "flagged": int(np.sum(finite & marked))})
    for number, sweep in enumerate(sweeps):
        group[sweep.index] = number
        left_out += Counter(sweep.result.fit["left_out"])
        if sweep.result.curves:
            volts[sweep.index] = sweep.result.curves["voltage"]
            amperes[sweep.index] = sweep.result.curves["current"]
    left_out["in no sweep"] = int(np.sum(finite & ~marked & (group < 0)))
    return sweeps, curves, +left_out


def _current_in_range(diodes: list[SeriesSweep], wanted: float | None) -> float | None:
    low, high = common_currents(diodes)
    if wanted is None:
        margin = min(3.0, np.sqrt(high / low))
        inside = float(np.clip(_USUAL_CURRENT, low * margin, high / margin))
        rounded = float(f"{inside:.1g}")
        return None if low > high else rounded if low <= rounded <= high else inside
    if not 0.95 * low <= wanted <= 1.05 * high:
        reach = "no one current"
        if low < high:
            reach = f"only {quantity_text(low, 'A')} to {quantity_text(high, 'A')}"
        raise InputError(
            f"dV/dT cannot be taken at {quantity_text(wanted, 'A')}: "
            f"{reach} was measured at every temperature."
        )
    return wanted


def _plan(
    diodes: list[SeriesSweep],
    curves: Curves,
    current: float | None,
    area: float | None,
    kind: str | None,
) -> SeriesPlan:
    parts = []
    for sweep in diodes:
        own = sweep.result.curves
        # Breakdown has a law of its own, and says nothing of the gap.
        used = own["used"] & (own["voltage"] > -0.7 * (sweep.result.value("BV") or np.inf))
        order = np.flatnonzero(used)[np.argsort(own["voltage"][used], kind="stable")]
        logged = own["current"][order] + (sweep.result.value("offset") or 0.0)
        parts.append((sweep.index[order], rounding_variance(logged)))
    index, rounding = (np.concatenate(column) for column in zip(*parts, strict=True))
    numbers = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    points = _points(curves, index, numbers, rounding)
    reference = float(np.clip(ROOM_TEMPERATURE, diodes[0].temperature, diodes[-1].temperature))
    schottky = kind == "schottky"
    joint, freedom = choose(diodes, points, reference, usual_xti=2.0 if schottky else 3.0)
    offered = kind is None and joint.value("Eg") + 2 * joint.stderr("Eg") < _NARROWEST_PN_GAP
    offered &= joint.value("Eg") > 5 * joint.stderr("Eg")
    thermionic = as_thermionic(joint, points) if schottky or offered else None
    return SeriesPlan(points, index, joint, freedom, current, area, thermionic, schottky)


def _points(curves: Curves, index: np.ndarray, sweep: np.ndarray, rounding: Array) -> Points:
    kelvin = curves["temperature"][index]
    nominal = (np.bincount(sweep, kelvin) / np.bincount(sweep))[sweep]
    wander = np.where(np.abs(kelvin - nominal) < 1e-9, 0.0, kelvin - nominal)
    return Points(
        curves["voltage"][index], curves["current"][index], nominal, wander, sweep, rounding
    )


def _result(plan: SeriesPlan, readings: Curves) -> SeriesResult:
    found, curves = series_result.parameters(plan), series_result.with_fit(plan, readings)
    diodes = "two-diode" if "Is1" in plan.joint.laws.terms else "single-diode"
    return SeriesResult(
        plan=plan,
        kind="ivt",
        model="schottky" if plan.schottky else diodes,
        parameters=found,
        fit={
            "points": len(curves["used"]),
            "used": int(curves["used"].sum()),
            "rms_relative": series_result.rms_relative(plan, curves),
            "temperatures": plan.points.sweeps,
            "terms": sorted(plan.joint.laws.terms),
            "residuals_random": plan.joint.repeats == 1,
        },
        warnings=tuple(series_result.warnings(plan, curves)),
        assumptions=tuple(series_result.assumptions(plan)),
        details=series_result.details(plan, found),
        curves=curves,
        function=partial(_current, plan.joint),
    )


def _not_in_joint_fit(sweeps: list[SeriesSweep], plan: SeriesPlan) -> Counter[str]:
    def offered(sweep: SeriesSweep) -> int:
        return len(sweep.index) - int(sum(sweep.result.fit["left_out"].values()))

    return +Counter(
        {
            "no diode curve": sum(offered(sweep) for sweep in sweeps if not sweep.is_diode),
            "breakdown": sum(offered(s) for s in sweeps if s.is_diode) - len(plan.index),
            "outlier": int(np.sum(~plan.joint.inlier)),
        }
    )


def _series(sweeps: list[SeriesSweep], current: float | None) -> list[dict[str, Any]]:
    return [
        {
            "temperature": sweep.temperature,
            **{name: sweep.result[name] for name in ("Is", "n", "Is1", "Rs")},
            **({"voltage": sweep.voltage_at(current)} if current else {}),
        }
        for sweep in sweeps
    ]


def _without_joint_fit(sweeps: list[SeriesSweep], curves: Curves, left_out: Counter[str]) -> Result:
    used, fitted = np.zeros(len(curves["group"]), dtype=bool), np.full(len(curves["group"]), np.nan)
    for sweep in sweeps:
        if "fitted" in sweep.result.curves:
            used[sweep.index] = sweep.result.curves["used"]
            fitted[sweep.index] = sweep.result.curves["fitted"]
    left_out["no diode curve"] = len(used) - int(used.sum()) - left_out.total()
    model = mode(sweep.result.model for sweep in sweeps if not sweep.is_diode)
    nothing = Parameter(None, None, "eV")
    return Result(
        kind="ivt",
        model=model,
        parameters={
            name: Parameter(None, None, unit) for name, unit in series_result.UNITS.items()
        },
        fit={
            "points": len(used),
            "used": int(used.sum()),
            "rms_relative": None,
            "left_out": dict(+left_out),
        },
        warnings=(
            Notice(
                "too-few-sweeps",
                f"Fewer than two of the {len(sweeps)} sweeps show a forward diode curve (most are "
                f"{model}), so Eg, XTI and dV/dT cannot be found.",
            ),
        ),
        details={
            "at_current": None,
            "activation_energy": {"Is": nothing, "Is1": nothing, "leakage": leakage_energy(sweeps)},
            "series": _series(sweeps, None),
        },
        curves={**curves, "used": used, "fitted": fitted},
    )
