"""What physics says against a fit, so that Is and n stay those of the main junction."""

from typing import TYPE_CHECKING

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.iv.equation import acting, columns, total
from pnlab.extract.iv.terms import TERMS
from pnlab.fitting.problem import Model
from pnlab.fitting.selection import PENALTY

if TYPE_CHECKING:
    from pnlab.extract.iv.problem import Task

_HIGHEST_RECOMBINATION_N = 3.0
_IMPOSSIBLE = 1e6
_RARITY = {"leakage": 0.3, "reverse leakage": 0.6, "contact": 0.3, "Geiger discharge": 1.5}
"""In penalties. Where two terms fit alike, the commoner one is meant."""
_IN_CELL_MODELS = frozenset({"diode", "resistance", "shunt", "photocurrent", "recombination"})


def implausibility(task: "Task", model: Model, coefficients: Array) -> float:
    """-2 ln(prior probability), which is added to the criterion."""
    penalties = sum(_RARITY.get(term, 0.0) for term in model)
    if "diode" not in model or "tunnelling" in model:
        return PENALTY * penalties
    c, branch = columns(coefficients, task.thermal), task.branch
    penalties += task.is_lit * len(model - _IN_CELL_MODELS)
    # A term with none of its own marks only mends the shape of the curve.
    penalties += 4 * ("contact" in model and c["nc"] < 0.7)
    penalties += 8 * ("second diode" in model and branch.shoulder is None)
    if "n" in task.held:
        return PENALTY * penalties
    # The main junction carries most of the current at the top, or at its knee if it has one.
    vj = branch.voltage[-1] - total(model, "series", c, branch.current[-1] - c["offset"])[0]
    if "knee" in model:
        vj = np.float64(min(vj, (c["Ikf"] - c["Is"]) / c["n"] * task.thermal))
    slopes = {
        name: TERMS[name].function(c, vj)[1] for name in acting(model - {"shunt"}, "junction")
    }
    main = slopes.pop("knee" if "knee" in model else "diode")
    rival = max(slopes, key=slopes.__getitem__, default=None)
    if "free n1" in model and c["n1"] > c["n"]:
        return _IMPOSSIBLE
    if rival and main < slopes[rival]:
        # Recombination may outweigh a junction's own current, which leakage may not.
        usual = rival == "recombination" and 1 / c["n"] < _HIGHEST_RECOMBINATION_N
        return PENALTY * (penalties + 0.5 + 2 * ("knee" in model)) if usual else _IMPOSSIBLE
    return PENALTY * penalties
