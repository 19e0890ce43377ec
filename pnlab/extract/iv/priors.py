"""Physical priors on a fit, so that Is and n stay those of the main junction."""

import math
from typing import TYPE_CHECKING

import numpy as np

from pnlab.extract.iv.equation import acting, columns, total
from pnlab.extract.iv.terms import INDEX, TERMS, Columns
from pnlab.fitting.problem import Fit
from pnlab.fitting.selection import PENALTY

if TYPE_CHECKING:
    from pnlab.extract.iv.fit_problem import FitTask

BENDS = ("knee", "contact")
"""The terms beside Rs that bend the top of the curve."""

_HIGHEST_RECOMBINATION_N = 3.0
LOWEST_CONTACT_N = 0.7  # a junction's ideality is not far below 1
_MOST_HIDDEN = 1.35  # times the steepest slope of ln I that the readings show
_VAGUE = {True: 0.15, False: 0.06}
"""The relative error of n that costs one penalty, by whether the residuals are random."""

# The rest are in penalties: as unlikely as so many further coefficients.
_IMPOSSIBLE = 1e5
_UNPHYSICAL, _CANCELLING, _NOT_IN_CELL_MODELS, _MOST_FOR_VAGUE = 4.0, 3.0, 2.0, 5.0
_NO_SHOULDER = {True: 3.0, False: 8.0}
"""For a second diode, by whether the residuals are random."""
_RARITY = {
    "recombination": 0.25,
    "knee": 0.25,
    "free n1": 0.3,
    "forward only": 0.3,
    "leakage": 0.3,
    "reverse leakage": 0.6,
    "contact": 0.3,
    "Geiger discharge": 1.5,
    "Zener tunnelling": 0.3,
}
"""Where two terms fit alike, the commoner one is meant. A false one moves Is, n or Rs."""
_IN_CELL_MODELS = frozenset({"diode", "resistance", "shunt", "photocurrent"})


def is_unphysical(task: "FitTask", fit: Fit) -> bool:
    """Whether a term has unphysical values, and only absorbs misfit."""
    if fit.model.isdisjoint(("contact", "second diode")):
        return False
    c = columns(fit.coefficients, task.thermal)
    if "contact" in fit.model and c["nc"] < LOWEST_CONTACT_N:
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
    model, count = fit.model, len(task.readings)
    penalties = sum(_RARITY.get(term, 0.0) for term in model)
    # The noise is learnt from the same readings, so with few of them a coefficient gains more.
    penalties += sum((k + 1) / max(count - k - 1, 1) for k in range(1, len(fit.free) + 1))
    if "Geiger discharge" in model and not _is_sudden(task, fit):
        penalties += _IMPOSSIBLE
    if "diode" in model and "tunnelling" not in model:
        penalties += _NOT_IN_CELL_MODELS * task.is_lit * len(model - _IN_CELL_MODELS)
        penalties += _UNPHYSICAL * is_unphysical(task, fit)
        if "contact" in model and fit.coefficients[INDEX["Ic"]] >= task.branch.level[-1]:
            penalties += _CANCELLING  # with no bend in the sweep, it only takes from Rs
        # The one takes a reverse current away, and the other puts one back.
        penalties += _CANCELLING * (model >= {"forward only", "reverse leakage"})
        if "second diode" in model and task.branch.shoulder is None:
            penalties += _NO_SHOULDER[fit.random]
        if "n" not in task.held:
            c = columns(fit.coefficients, task.thermal)
            penalties += _unseen_slope(task, fit, c) + _minor_junction(task, fit, c)
    return PENALTY * penalties


def _is_sudden(task: "FitTask", fit: Fit) -> bool:
    """Whether a Geiger discharge outweighs the leakage within a tenth of BV, as a real one does."""
    c = columns(fit.coefficients, task.thermal)
    voltage = np.asarray(-1.1 * c["BV"])
    leakage = total(fit.model, "junction", c, voltage)[0]
    return bool(TERMS["Geiger discharge"].function(c, voltage)[0] < leakage)


def _unseen_slope(task: "FitTask", fit: Fit, c: Columns) -> float:
    """The penalties for an n that the readings do not show."""
    # Terms that leave n unknown have the main junction's own shape, and are one with it.
    place = fit.free.tolist().index(INDEX["n"])
    doubt = abs(fit.inverse.item(place, place)) * (_VAGUE[fit.random] * c["n"]) ** -2
    penalties = min(3 * math.log1p(doubt / 3), _MOST_FOR_VAGUE)
    # A steep exponential that a bend cancels, above recombination, can absorb any misfit.
    if not fit.random and "recombination" in fit.model and not fit.model.isdisjoint(BENDS):
        penalties += _CANCELLING * (c["n"] * task.branch.least_n > _MOST_HIDDEN)
    return penalties


def _minor_junction(task: "FitTask", fit: Fit, c: Columns) -> float:
    """The penalties if another term is steeper than the main junction at the top, or its knee."""
    model, branch = fit.model, task.branch
    if "free n1" in model and c["n1"] > c["n"]:
        return _IMPOSSIBLE
    if len(terms := acting(model - {"shunt"}, "junction")) == 1:
        return 0.0
    vj = branch.voltage[-1] - total(model, "series", c, branch.current[-1] - c["offset"])[0]
    if "knee" in model:
        vj = np.asarray(min(vj, (c["Ikf"] - c["Is"]) / c["n"] * task.thermal))
    steepest = max(terms, key=lambda name: TERMS[name].function(c, vj)[1])
    if steepest in ("diode", "knee"):
        return 0.0
    # Recombination may outweigh a junction's own current, and so may a second diode at the knee
    # if the fit is exact. Leakage may not.
    usual = steepest == "recombination" and 1 / c["n"] < _HIGHEST_RECOMBINATION_N
    usual |= steepest == "second diode" and "knee" in model and fit.random
    return 0.5 + 2 * ("knee" in model) if usual else _IMPOSSIBLE
