"""A result's figures as the theory gives them, for the device file and for changes to it."""

import math
from functools import cached_property

from pnlab.core.result import Result
from pnlab.extract.comparison.simulated_fit import simulate
from pnlab.extract.comparison.verdicts import RULES
from pnlab.theory.device import Device

Predicted = dict[str, float | None]

# A* and other materials' ni² are known only to within a factor, and a real barrier is uneven.
_LESS_KNOWN = {"Is": 5.0, "Is1": 3.0, "Ileak": 3.0, "n": 3.0, "dVdT": 2.0}
_STATED_BV = 0.05  # of a BV that the file gives: the tolerance of an ordinary Zener diode


class Sensitivity:
    """Each change costs a whole curve and a fit, so its figures are kept."""

    def __init__(self, result: Result, device: Device) -> None:
        self.result, self.device = result, device
        self._sweep = simulate(result, device)
        self.predicted = self._sweep.values()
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
            self._scaled[keys, log_factor] = sweep.values()
        return self._scaled[keys, log_factor]

    def uncertainty(self, name: str, predicted: float) -> float:
        """How far off the prediction may be, at 95%: the theory's accuracy and the tolerances."""
        rule, device = RULES[name], self.device
        accuracy = rule.accuracy * rule.unit(predicted)
        if device.junction == "schottky" or device.semiconductor.name != "Si":
            accuracy *= _LESS_KNOWN.get(name, 1.0)
        if name == "BV" and device.BV is not None:
            accuracy = _STATED_BV * predicted
        # From the fit's own figure: `predicted` may be a closed form that stands in for it.
        own, shifts = self.predicted.get(name) or predicted, []
        for alternatives in self._alternatives if own or not rule.logarithmic else ():
            moved = [figures.get(name) for figures in alternatives]
            known = [value for value in moved if value or (value == 0 and not rule.logarithmic)]
            shifts.append(max((rule.distance(one, own) for one in known), default=0))
        return math.hypot(accuracy, *shifts)

    @cached_property
    def _alternatives(self) -> list[list[Predicted]]:
        """For each source of uncertainty, the figures at its limits."""
        limits = [
            [self.scaled((key,), sign * math.log1p(fraction)) for sign in (-1, 1)]
            for key, fraction in self.device.tolerance.items()
        ]
        if doubted := self._sweep.doubted:
            limits.append([self._sweep.values(**doubted)])
        return limits
