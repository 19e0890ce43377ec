"""Physical priors on a fit, so that Is and n stay those of the main junction."""

import math
from typing import TYPE_CHECKING

import numpy as np

from pnlab.extract.iv.equation import acting, columns, total
from pnlab.extract.iv.terms import INDEX, TERMS
from pnlab.fitting.problem import Fit
from pnlab.fitting.selection import PENALTY

if TYPE_CHECKING:
    from pnlab.extract.iv.fit_problem import FitTask

_HIGHEST_RECOMBINATION_N = 3.0
_IMPOSSIBLE = 1e6
_VAGUE = {True: 0.15, False: 0.06}
"""The relative error of n that costs one penalty, by whether the residuals are random."""
_RARITY = {
    "leakage": 0.3,
    "reverse leakage": 0.6,
    "contact": 0.3,
    "Geiger discharge": 1.5,
    "Zener tunnelling": 0.3,
}
"""In penalties. Where two terms fit alike, the commoner one is meant."""
_IN_CELL_MODELS = frozenset({"diode", "resistance", "shunt", "photocurrent"})


def is_unphysical(task: "FitTask", fit: Fit) -> bool:
    """Whether a term has unphysical values, and only absorbs misfit."""
    if fit.model.isdisjoint(("contact", "second diode")):
        return False
    c = columns(fit.coefficients, task.thermal)
    if "contact" in fit.model and c["nc"] < 0.7:  # a junction's ideality is not far below 1
        return True
    if "second diode" not in fit.model:
        return False
    # Its resistance must take over while it still carries a part of the current.
    width = task.thermal / c["n2"]
    level = math.log(width) - c["Rs2"]
    vj = np.asarray(width * (max(level - c["Is2"], 0.0) + 1))
    return bool(TERMS["diode"].function(c, vj)[0] > 10 * math.exp(level))


def implausibility(task: "FitTask", fit: Fit) -> float:
    """-2 ln(prior probability), which is added to the criterion."""
    model, coefficients = fit.model, fit.coefficients
    penalties = sum(_RARITY.get(term, 0.0) for term in model)
    if "diode" not in model or "tunnelling" in model:
        return PENALTY * penalties
    c, branch = columns(coefficients, task.thermal), task.branch
    penalties += 2 * task.is_lit * len(model - _IN_CELL_MODELS)
    penalties += 4 * is_unphysical(task, fit)
    penalties += 8 * ("second diode" in model and branch.shoulder is None)
    if "n" in task.held:
        return PENALTY * penalties
    if "recombination" in model:  # two exponentials that cannot be told apart are one
        place = fit.free.tolist().index(INDEX["n"])
        penalties += min(abs(fit.inverse[place, place]) * (_VAGUE[fit.random] * c["n"]) ** -2, 3.0)
    # The main junction carries most of the current at the top, or at its knee if it has one.
    vj = branch.voltage[-1] - total(model, "series", c, branch.current[-1] - c["offset"])[0]
    if "knee" in model:
        vj = np.asarray(min(vj, (c["Ikf"] - c["Is"]) / c["n"] * task.thermal))
    terms = acting(model - {"shunt"}, "junction")
    slopes = {name: TERMS[name].function(c, vj)[1] for name in terms}
    main = slopes.pop("knee" if "knee" in model else "diode")
    largest = max(slopes, key=slopes.__getitem__, default=None)
    if "free n1" in model and c["n1"] > c["n"]:
        return _IMPOSSIBLE
    if largest and main < slopes[largest]:
        # Recombination may outweigh a junction's own current, which leakage may not.
        usual = largest == "recombination" and 1 / c["n"] < _HIGHEST_RECOMBINATION_N
        return PENALTY * (penalties + 0.5 + 2 * ("knee" in model)) if usual else _IMPOSSIBLE
    return PENALTY * penalties
