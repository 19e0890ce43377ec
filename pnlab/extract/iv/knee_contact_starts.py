"""Starts with a knee, a contact or both, from a search over a grid of their two currents.

The two bend the top of a curve alike, so least squares has several minima there. At the measured
current both only add to the voltage, in which the other coefficients are nearly linear. So each
point of the grid is a linear problem.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.iv.priors import BENDS, LOWEST_CONTACT_N
from pnlab.extract.iv.residual_function import TermInputs
from pnlab.extract.iv.starting_values import Start, changed
from pnlab.extract.iv.terms import INDEX, STRIDES, TERMS
from pnlab.fitting.problem import Fit
from pnlab.fitting.solver import inverse

if TYPE_CHECKING:
    from pnlab.extract.iv.fit_problem import FitTask

_FINEST = 128
"""The grid has a point for each reading, up to this: the valley narrows as readings are added."""
_SEARCHED = [INDEX[name] for name in ("Ikf", "Ic", "nc")]


def best_bends(task: "FitTask", fit: Fit, at: TermInputs) -> Iterator[tuple[float, Start]]:
    """The fall in deviance that each promises, and its start. `at` is the fit's evaluation."""
    c, least, top = at.columns, task.limits[0].item(INDEX["Ic"]), task.branch.level[-1]
    count = min(len(fit.residual), _FINEST)
    knees, contacts = np.linspace(least, [top + 2, top], count, axis=1)
    main, slope, _ = TERMS["knee" if "knee" in fit.model else "diode"].function(
        c, at.inputs["junction"][0]
    )
    per_width = -slope * at.effects["junction"][0] * task.thermal / c["n"]

    def knee(level: Array) -> Array:
        """Its drop is n·Vt·asinh(I/(2·Ikf))."""
        change: Array = per_width * np.arcsinh(np.maximum(main, 0.0) * np.exp(-level) / 2)
        return change

    def contact(level: Array) -> Array:
        drop = TERMS["contact"].function({**c, "Ic": level, "nc": 1.0}, at.inputs["series"][0])[0]
        change: Array = drop * at.effects["series"][0]
        return change

    unbent = fit.residual + ("knee" in fit.model) * knee(c["Ikf"]) + c["nc"] * contact(c["Ic"])
    targets = np.vstack([unbent, unbent - knee(knees[:, None])])  # the first has no knee
    both = np.vstack([targets, contact(contacts[:, None])])

    # What the other coefficients can take up is removed, which leaves only nc to solve for.
    others = ~np.isin(fit.free, _SEARCHED)
    weight = fit.inlier / np.sqrt(fit.noise_variance + fit.misfit_variance)
    jacobian, free = fit.jacobian[others] * weight, fit.free[others]
    both *= weight
    shifts = both @ jacobian.T @ inverse(jacobian @ jacobian.T, True, STRIDES[free] ** -2.0)
    left, shapes = np.split(both - shifts @ jacobian, [len(targets)])
    overlap, norm = left @ shapes.T, np.vecdot(shapes, shapes)
    nc = np.maximum(overlap / norm, LOWEST_CONTACT_N)
    alone = np.vecdot(left, left)
    together = alone[:, None] - nc * (2 * overlap - nc * norm)

    def start(row: int, with_contact: bool) -> Start:
        model, found = fit.model.difference(BENDS), fit.coefficients.copy()
        found[free] += shifts[row]
        if row:
            model, found = model | {"knee"}, changed(found, Ikf=knees[row - 1])
        if with_contact:
            column = int(together[row].argmin())
            found[free] -= nc[row, column] * shifts[len(targets) + column]
            found = changed(found, Ic=contacts[column], nc=nc[row, column])
        return (model | {"contact"} if with_contact else model), found

    lowest, now = _least(together), np.sum((fit.residual * weight) ** 2)
    for total, row, with_contact in (
        (_least(alone[None, 1:]).item(), 1 + int(alone[1:].argmin()), False),
        (lowest[0], 0, True),
        (lowest[1:].min(), 1 + int(lowest[1:].argmin()), True),
    ):
        yield float(fit.inlier.sum() * np.log(now / total)), start(row, with_contact)


def _least(sums: Array) -> Array:
    """The minimum of each row, from the parabola through its lowest point."""
    lowest = sums.argmin(axis=1)
    middle = np.clip(lowest, 1, sums.shape[1] - 2)
    before, here, after = (sums[np.arange(len(sums)), middle + step] for step in (-1, 0, 1))
    vertex = here - (after - before) ** 2 / (8 * (before - 2 * here + after))
    least: Array = np.where(lowest == middle, np.maximum(vertex, 1e-3 * here), sums.min(axis=1))
    return least
