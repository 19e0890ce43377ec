"""A result's figures as the theory gives them, for the device file and for changes to it."""

import math
from functools import cached_property

from pnlab.core.result import Result
from pnlab.extract.comparison.simulated_fit import simulate
from pnlab.extract.comparison.verdicts import RULES
from pnlab.theory.device import Device

Predicted = dict[str, float | None]

# Terms that a fit drops when they fall to nothing.
_DROPPED_AT_ZERO = ("Is", "Is1", "Rs")
# A* and other materials' ni² are known only to within a factor, and a real barrier is uneven.
_LESS_KNOWN = {"Is": 5.0, "Is1": 3.0, "Ileak": 3.0, "n": 3.0, "dVdT": 2.0}


class Sensitivity:
    """Each change costs a whole curve and a fit, so its figures are kept."""

    def __init__(self, result: Result, device: Device) -> None:
        self.result, self.device = result, device
        self._sweep = simulate(result, device)
        self.predicted = self._completed(self._sweep.values())
        self.added = self._sweep.added
        self._scaled: dict[tuple[tuple[str, ...], float], Predicted] = {}

    def scaled(self, keys: tuple[str, ...], log_factor: float) -> Predicted:
        """The figures with each of `keys` multiplied by one factor. "temperature" is a key too."""
        if (keys, log_factor) not in self._scaled:
            factor = math.exp(log_factor)
            if keys == ("temperature",):
                sweep = simulate(self.result, self.device, temperature_factor=factor)
            else:
                changes = {key: getattr(self.device, key) * factor for key in keys}
                sweep = simulate(self.result, self.device.model_copy(update=changes))
            self._scaled[keys, log_factor] = self._completed(sweep.values())
        return self._scaled[keys, log_factor]

    def uncertainty(self, name: str, predicted: float) -> float:
        """How far off the prediction may be, at 95%: the theory's accuracy and the tolerances."""
        rule, device = RULES[name], self.device
        accuracy = rule.accuracy * rule.unit(predicted)
        if device.junction == "schottky" or device.semiconductor.name != "Si":
            accuracy *= _LESS_KNOWN.get(name, 1.0)
        if name == "BV" and device.BV is not None:
            accuracy = 0.05 * predicted
        shifts = []
        for alternatives in self._alternatives:
            moved = [figures.get(name) for figures in alternatives]
            known = [value for value in moved if value or (value == 0 and not rule.logarithmic)]
            if predicted or not rule.logarithmic:
                shifts.append(max((rule.distance(one, predicted) for one in known), default=0))
        return math.hypot(accuracy, *shifts)

    @cached_property
    def _alternatives(self) -> list[list[Predicted]]:
        """For each source of uncertainty, the figures at its limits."""
        limits = [
            [self.scaled((key,), sign * math.log1p(fraction)) for sign in (-1, 1)]
            for key, fraction in self.device.tolerance.items()
        ]
        if self._sweep.error:
            limits.append([self._completed(self._sweep.with_error().values())])
        return limits

    def _completed(self, figures: Predicted) -> Predicted:
        lost = [
            name for name in _DROPPED_AT_ZERO if self.result.value(name) and not figures.get(name)
        ]
        return {**figures, **dict.fromkeys(lost, 0.0)}
