"""A fit's coefficients as parameters, and bounds on the terms that it does not have."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pnlab.core.kinds import KINDS
from pnlab.core.result import Parameter
from pnlab.extract.iv.equation import coefficient_names
from pnlab.extract.iv.fit_at_readings import FittedSweep
from pnlab.extract.iv.terms import COEFFICIENTS, INDEX
from pnlab.fitting.intervals import competing_value, parameter
from pnlab.fitting.selection import Selection

UNDETERMINED = {n: Parameter(None, None, COEFFICIENTS[n].unit) for n in KINDS["iv"].batch_columns}
"""Every I-V result has these. The others are there where they are seen."""

_LOOSEST_N = 0.45  # relative error: the interval of 1/n then reaches zero
_AMBIGUOUS = 0.05  # a relative error of n that needs explaining


def estimates(sweep: FittedSweep, selection: Selection) -> dict[str, Parameter]:
    """Every parameter of the model, and a bound on the usual ones that it lacks."""
    curve, errors, held = sweep.curve, sweep.errors, sweep.task.held
    row, found = curve.coefficients.tolist(), _bounds(sweep, selection)
    if "recombination" in curve.model:
        found["n1"] = Parameter(held.get("n1", 2.0), None, "", fixed=True)
    for name in coefficient_names(curve.model):
        kind, coefficient = COEFFICIENTS[name], row[INDEX[name]]
        if name in held:
            found[name] = Parameter(held[name], None, kind.unit, fixed=True)
            continue
        error = errors.stderr[INDEX[name]]
        if name == "Rs":
            error = math.hypot(error, _unresolved_contact(sweep))
        found[name] = parameter(kind, coefficient, error, errors.reach)
        most = coefficient + errors.reach * error
        if name == "Rs":
            most = min(most, sweep.task.branch.top_slope)
            least = max(coefficient - errors.reach * error, 0.0)
            found[name] = replace(found[name], interval=(least, most))
        # A cell's users need both resistances, however wide their intervals.
        doubt = 2.5 * curve.errors[name] * coefficient
        doubt = 2 * error if name == "Rs" and not sweep.random else doubt
        if name in ("Rs", "Rsh") and coefficient <= doubt * (not sweep.task.is_lit):
            found[name] = _bound(name, most)
        elif name == "Rs" and _may_be_a_knee(sweep, found.get("Ikf")):
            note, error = "any part of it may be a slight knee", math.hypot(error, coefficient / 2)
            found[name] = Parameter(coefficient, error, kind.unit, (0.0, most), note=note)
    if (n := found.get("n")) and n.value and (n.stderr or 0.0) > _AMBIGUOUS * n.value:
        other = competing_value(selection, INDEX["n"])
        if other and abs(math.log(other * n.value)) > max(4 * curve.errors["n"], _AMBIGUOUS):
            found["n"] = replace(n, note=f"other terms fit about as well with n = {1 / other:.2f}")
    doubtful: tuple[str, ...] = ()
    if curve.errors.get("n", 0.0) > _LOOSEST_N or _is_hidden(sweep):
        doubtful = ("Is", "n", "Is1", "n1", "Ikf")
    elif curve.errors.get("n1", 0.0) > _LOOSEST_N:
        doubtful = ("Is1", "n1")
    for name in doubtful:
        if name in found and name not in held:
            found[name] = replace(UNDETERMINED[name], note="too little of this exponential is seen")
    return found


def _unresolved_contact(sweep: FittedSweep) -> float:
    """The doubt [ohm] in Rs from a contact that bends too near the top to be told from it."""
    if "contact" not in sweep.curve.model:
        return 0.0
    values, top = sweep.curve.values, math.exp(sweep.task.branch.level[-1])
    resistance = values["nc"] * sweep.curve.thermal / (values["Ic"] + top)
    return resistance / 2 if values["Ic"] > top / 10 else 0.0


def _may_be_a_knee(sweep: FittedSweep, knee: Parameter | None) -> bool:
    """Until it drops about n·Vt, a resistance has the shape of a knee at Ikf = n·Vt/(2·Rs)."""
    values = sweep.curve.values
    width, top = values["n"] * sweep.curve.thermal, math.exp(sweep.task.branch.level[-1])
    least = knee.lower_bound if knee else None
    if sweep.task.is_lit or not least or values["Rs"] * top > width / 2:
        return False
    return least * values["Rs"] < width


def _is_hidden(sweep: FittedSweep) -> bool:
    """Where Rs dominates every reading, n is only the curve's bend, which any misfit mimics."""
    if "diode" not in sweep.curve.model or "n" in sweep.task.held:
        return False
    values, least = sweep.curve.values, sweep.fitted.min() - sweep.task.readings.centre
    margin = 20 if sweep.random else 1
    return bool(least * values["Rs"] > margin * values["n"] * sweep.curve.thermal)


def _bounds(sweep: FittedSweep, selection: Selection) -> dict[str, Parameter]:
    """The most of each absent term that the readings could hide."""
    trials, found = selection.trials.get(selection.best, {}), {}
    reach = sweep.errors.reach * sweep.errors.widening
    for term, name in (("recombination", "Is1"), ("shunt", "Rsh"), ("knee", "Ikf")):
        if trial := trials.get(term):
            unit = COEFFICIENTS[name].value(trial.coefficients[INDEX[name]])
            most = max(trial.size, 0.0) + reach * trial.error
            most *= unit if name == "Is1" else 1 / unit
            if name == "Ikf":  # a slight knee has the shape of a resistance, and Rs is all there is
                values, error = sweep.curve.values, sweep.errors.stderr.get(INDEX["Rs"], 0.0)
                resistance = values["Rs"] + sweep.errors.reach * error
                most = min(most, 2 * resistance / (values["n"] * sweep.curve.thermal) or most)
            found[name] = _bound(name, most)
    if "diode" in sweep.curve.model and not sweep.task.is_lit:
        offset, error = sweep.curve.offset, sweep.errors.stderr.get(INDEX["offset"], 0.0)
        if trial := trials.get("offset"):
            unit = trial.coefficients[INDEX["offset"]]
            offset, error = unit * trial.size, abs(unit) * trial.error
        found["Iph"] = _bound("Iph", max(-offset, 0.0) + reach * error)
    return found


def _bound(name: str, most: float) -> Parameter:
    """`most` is of the term's size, which for Rsh and Ikf is their inverse."""
    unit = COEFFICIENTS[name].unit
    if not 0 < most < 1e140:  # the readings do not limit it
        return Parameter(None, None, unit)
    if name in ("Rsh", "Ikf"):
        return Parameter(None, None, unit, lower_bound=1 / most)
    return Parameter(None, None, unit, upper_bound=most)


def correlations(sweep: FittedSweep) -> dict[str, dict[str, Any]]:
    """Between the free parameters themselves, not their coefficients."""
    free, covariance = list(sweep.curve.errors), sweep.errors.covariance
    signs = [-1.0 if COEFFICIENTS[name].scale == "inverse" else 1.0 for name in free]
    unit = signs / np.sqrt(np.abs(covariance.diagonal()) + 1e-300)
    rows = np.minimum(np.maximum(covariance * unit * unit[:, None], -1.0), 1.0).tolist()
    return {name: dict(zip(free, row, strict=True)) for name, row in zip(free, rows, strict=True)}
