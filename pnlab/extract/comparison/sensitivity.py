"""A result's figures as the theory gives them, for the device file and for changes to it."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

from pnlab.core.result import Result
from pnlab.extract.comparison.simulated_fit import rehearse
from pnlab.extract.comparison.verdicts import FIGURES

if TYPE_CHECKING:
    from pnlab.theory import Device

Figures = dict[str, float | None]

# Terms that a fit loses when they fall to nothing.
_VANISHING = ("Is", "Is1", "Rs")
# A* and other materials' ni² are known only to within a factor, and a real barrier is uneven.
_LESS_KNOWN = {"Is": 5.0, "Is1": 3.0, "Ileak": 3.0, "n": 3.0, "dVdT": 2.0}


class Trials:
    """Each trial is a whole curve and a fit, so each is kept."""

    def __init__(self, result: Result, device: "Device") -> None:
        self.result, self.device = result, device
        self._rehearsal = rehearse(result, device)
        self.predicted = self._completed(self._rehearsal.values())
        self.added = self._rehearsal.added
        self._scaled: dict[tuple[tuple[str, ...], float], Figures] = {}

    def scaled(self, keys: tuple[str, ...], log_factor: float) -> Figures:
        """The figures with each of `keys` multiplied by one factor. "temperature" is a key too."""
        if (keys, log_factor) not in self._scaled:
            factor = math.exp(log_factor)
            if keys == ("temperature",):
                rehearsal = rehearse(self.result, self.device, warming=factor)
            else:
                changes = {key: getattr(self.device, key) * factor for key in keys}
                rehearsal = rehearse(self.result, self.device.model_copy(update=changes))
            self._scaled[keys, log_factor] = self._completed(rehearsal.values())
        return self._scaled[keys, log_factor]

    def doubt(self, name: str, predicted: float) -> float:
        """How far off the prediction may be, at 95%: the theory's accuracy and the tolerances."""
        figure, device = FIGURES[name], self.device
        accuracy = figure.accuracy * figure.unit(predicted)
        if device.junction == "schottky" or device.semiconductor.name != "Si":
            accuracy *= _LESS_KNOWN.get(name, 1.0)
        if name == "BV" and device.BV is not None:
            accuracy = 0.05 * predicted
        shifts = []
        for alternatives in self._alternatives:
            moved = [figures.get(name) for figures in alternatives]
            known = [value for value in moved if value or (value == 0 and not figure.logarithmic)]
            if predicted or not figure.logarithmic:
                shifts.append(max((figure.distance(one, predicted) for one in known), default=0))
        return math.hypot(accuracy, *shifts)

    @cached_property
    def _alternatives(self) -> list[list[Figures]]:
        """For each source of doubt, the figures at its limits."""
        limits = [
            [self.scaled((key,), sign * math.log1p(fraction)) for sign in (-1, 1)]
            for key, fraction in self.device.tolerance.items()
        ]
        if self._rehearsal.error:
            limits.append([self._completed(self._rehearsal.with_error().values())])
        return limits

    def _completed(self, figures: Figures) -> Figures:
        lost = [name for name in _VANISHING if self.result.value(name) and not figures.get(name)]
        return {**figures, **dict.fromkeys(lost, 0.0)}
