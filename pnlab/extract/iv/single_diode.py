"""The textbook's circuit alone: one diode, Rs, Rsh and a photocurrent.

It is what labs publish and what pvlib takes. It is fitted as they fit it, with equal weights on
ln I, or on I for a lit cell.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.result import Parameter
from pnlab.extract.iv.fit_at_readings import FittedSweep
from pnlab.extract.iv.fit_problem import IVProblem, padded_length
from pnlab.extract.iv.terms import COEFFICIENTS, INDEX
from pnlab.fitting.intervals import parameter, student_95
from pnlab.fitting.reweighting import fit_weighted

_TEXTBOOK = frozenset({"diode", "resistance", "shunt"})
_KEPT = frozenset({"photocurrent", "offset"})
_NAMES = ("Is", "n", "Rs", "Rsh", "Iph")
_AT_ONCE = 100

Check = dict[str, Parameter | float | None]


class _Number(float):
    """Every entry of a cross-check has a `value`, so that a program can loop over them all."""

    stderr, unit = None, ""

    @property
    def value(self) -> float:
        return float(self)


def single_diodes(sweeps: Sequence[FittedSweep]) -> list[Check]:
    found: dict[FittedSweep, Check] = {}
    groups: dict[int, list[FittedSweep]] = {}
    for sweep in sweeps:
        is_this_circuit = sweep.curve.model <= _TEXTBOOK | {"offset"}
        if sweep.random and is_this_circuit:
            found[sweep] = _check(sweep, sweep.curve.coefficients, sweep.errors.stderr, sweep.error)
        else:
            groups.setdefault(padded_length(len(sweep.fitted)), []).append(sweep)
    for group in groups.values():
        for chunk in (group[first : first + _AT_ONCE] for first in range(0, len(group), _AT_ONCE)):
            found.update(zip(chunk, _fit(chunk), strict=True))
    return [found[sweep] for sweep in sweeps]


def _fit(sweeps: list[FittedSweep]) -> list[Check]:
    tasks, starts = [], []
    for sweep in sweeps:
        model, branch = _TEXTBOOK | (sweep.curve.model & _KEPT), sweep.task.branch
        held = {"offset": sweep.curve.offset} if "offset" in model else {}
        task = replace(sweep.task, required=model, allowed=model, held=held, bounded=False)
        if task.is_lit:  # with a scale far above its currents, a residual is a difference
            task = replace(task, given_scale=100 * np.abs(sweep.fitted).max())
        start = sweep.curve.coefficients.copy()
        if not sweep.curve.model <= model:
            n, resistance = branch.regression(0)
            main = branch.log_saturation(branch.at(0.6), n, resistance)
            start[[INDEX["Is"], INDEX["n"], INDEX["Rs"]]] = main, 1 / n, resistance
        tasks.append(task)
        starts.append(task.imposed(model, start))
    problem = IVProblem(tasks)
    rows = problem.bind(range(len(tasks)), [model for model, _ in starts])
    weight = np.zeros(rows.usable.shape)
    for row, sweep in enumerate(sweeps):
        weight[row, : len(sweep.inlier)] = (
            sweep.inlier & rows.curves.through[row, : len(sweep.inlier)]
        )
    fits = fit_weighted(rows, np.array([start for _, start in starts]), weight, tolerance=2e-5)
    checks = []
    for row, sweep in enumerate(sweeps):
        coefficients, residual, variances = (each[row] for each in fits)
        level = (rows.curves.target[row] - residual)[: len(sweep.fitted)]
        readings, rise = sweep.task.readings, tasks[row].scale * np.sinh(np.minimum(level, 200.0))
        error = readings.current - readings.centre - rise
        stderr = dict(zip(rows.columns.tolist(), np.sqrt(np.abs(variances)).tolist(), strict=True))
        checks.append(_check(sweep, coefficients, stderr, error * (weight[row, : len(error)] > 0)))
    return checks


def _check(
    sweep: FittedSweep, coefficients: Array, stderr: dict[int, float], error: Array
) -> Check:
    found: Check = {}
    reach = student_95(max(len(error) - len(_NAMES), 1))
    for name in _NAMES:
        kind, coefficient = COEFFICIENTS[name], coefficients.item(INDEX[name])
        if INDEX[name] in stderr and coefficient:
            found[name] = parameter(kind, coefficient, stderr[INDEX[name]], reach)
        else:
            value = kind.value(coefficient)
            found[name] = Parameter(value if value < math.inf else None, None, kind.unit)
    return found | {"rms_relative": _Number(sweep.rms_relative(error) or math.nan)}
