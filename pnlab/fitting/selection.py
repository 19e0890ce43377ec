"""Model selection by penalised likelihood, in which correlated residuals count as fewer readings.

The criterion is -2 ln(likelihood), plus PENALTY for each coefficient, plus the caller's prior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from pnlab.core.arrays import Array
from pnlab.fitting import noise
from pnlab.fitting.problem import Family, Fit, Model, Problem
from pnlab.fitting.reweighting import deviance
from pnlab.fitting.score_tests import Trial

PENALTY = 10.0
"""Noise alone gains as much with one more coefficient about once in a thousand tries."""
SUGGESTIVE = 6.0
"""A term that gains this much is too weak to report, and too strong for intervals to ignore."""


@dataclass(eq=False)
class Selection:
    """All the models that were fitted to one curve."""

    problem: Problem
    curve: int
    fits: dict[Model, Fit] = field(default_factory=dict)
    """The best of each model."""
    priors: dict[Model, float] = field(default_factory=dict)
    ranking: list[tuple[float, Fit]] = field(default_factory=list)
    """By rising criterion, which is given less that of the best."""
    trials: dict[Fit, dict[str, Trial]] = field(default_factory=dict)
    pruned: set[Fit] = field(default_factory=set)
    resumed: list[Fit] = field(default_factory=list)
    widened: bool = False
    """Whether the first models were in doubt, so that all the alternatives were fitted."""

    @property
    def best(self) -> Fit:
        return self.ranking[0][1]

    @property
    def closest(self) -> Fit:
        """The best, were all the errors independent."""
        return self.fits[min(self.fits, key=self.cost)]

    def cost(self, model: Model) -> float:
        if not (fit := self.fits.get(model)):
            return math.inf
        return fit.deviance + PENALTY * len(fit.free) + self.priors[model]

    def include(self, fit: Fit) -> None:
        prior = self.problem.implausibility(fit)
        if fit.deviance + PENALTY * len(fit.free) + prior < self.cost(fit.model):
            self.fits[fit.model], self.priors[fit.model] = fit, prior

    def rank(self) -> None:
        fits = list(self.fits.values())
        deviances = self._deviances(fits) if len(fits) > 1 else np.zeros(1)
        penalties = [PENALTY * len(fit.free) + self.priors[fit.model] for fit in fits]
        scores = (deviances + penalties).tolist()
        order, least = sorted(range(len(fits)), key=scores.__getitem__), min(scores)
        self.ranking = [(scores[place] - least, fits[place]) for place in order]

    def _deviances(self, fits: list[Fit]) -> Array:
        residual, inlier = np.array([f.residual for f in fits]), np.array([f.inlier for f in fits])
        closest, unphysical = self.closest, [fit for fit in fits if self.problem.is_unphysical(fit)]
        rough = min(
            (fit for fit in fits if not fit.random), key=lambda fit: fit.deviance, default=None
        )
        # If a fit that cannot be true is the closest, then the equation lacks something.
        incomplete = any(
            fit is closest
            or closest.deviance - fit.deviance
            > SUGGESTIVE * max(len(fit.free) - len(closest.free), 2)
            for fit in unphysical
        )
        if rough is None or (closest.random and not incomplete):
            # Each fit has learnt its own weights, and those of the closest may suit it better.
            shared = deviance(residual, closest.noise_variance, inlier) @ closest.usable
            return np.minimum(shared, [fit.deviance for fit in fits])
        rows = self.problem.bind([self.curve], [closest.model])
        shapes = (rough if closest.random else closest).misfit_shapes
        least = (
            rows.tolerance[0]
            if incomplete
            else noise.allowance(closest.misfit, shapes, rows.tolerance[0])
        )

        def misfit(fit: Fit) -> Array:
            return np.maximum(fit.misfit, least) @ (shapes if fit.random else fit.misfit_shapes)

        share = misfit(closest) / (misfit(closest) + closest.noise_variance)
        counts = closest.usable / (1 + (noise.repeats(rows.position)[0] - 1) * share)
        variance = np.array([fit.noise_variance + misfit(fit) for fit in fits])
        tempered: Array = deviance(residual, variance, inlier) @ counts
        return tempered


def ranked(problem: Family, fits: Sequence[Fit]) -> Selection:
    """Fits of one curve by their criterion, where the models are few enough to fit them all."""
    selection = Selection(cast(Problem, problem), fits[0].curve)  # ranking needs no more of it
    for fit in fits:
        selection.include(fit)
    selection.rank()
    return selection
