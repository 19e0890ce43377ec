"""How far a measured figure may lie from its prediction."""

import math
from dataclasses import dataclass

from pnlab.core.result import Comparison, Parameter, Verdict

STANDARD_ERRORS = 3.0
"""A measurement is allowed this many, so that a good diode's seven figures all pass."""

_LOG_OF_ZERO = -745.0
_TOO_WIDE = "The uncertainties are too wide for agreement to mean anything."


@dataclass(frozen=True)
class AgreementRule:
    """How a parameter is compared. Distances are ln ratios if `logarithmic`, else differences.

    `accuracy` is the theory's own, at 95%, and `widest` is the allowance past which agreement
    would mean nothing. Both are parts of the value, unless the figure is `absolute`.
    """

    accuracy: float
    widest: float
    logarithmic: bool = False
    absolute: bool = False

    def place(self, value: float) -> float:
        if not self.logarithmic:
            return value
        return math.log(value) if value > 0 else _LOG_OF_ZERO

    def distance(self, first: float, second: float) -> float:
        return abs(self.place(first) - self.place(second))

    def unit(self, value: float) -> float:
        """What `accuracy` and `widest` are parts of, near `value`."""
        return 1.0 if self.logarithmic or self.absolute else abs(value)

    def allowance(self, measured: Parameter, predicted: float, uncertainty: float) -> float:
        """The largest distance that still agrees. `uncertainty` is the prediction's, at 95%."""
        value = measured.value or 0.0
        per_unit = 1 / value if self.logarithmic and value > 0 else 1.0
        statistical = (measured.stderr or 0.0) * per_unit
        if measured.interval is not None:
            facing = measured.interval[predicted > value]
            statistical = max(statistical, self.distance(facing, value) / 2)
        systematic = (measured.systematic or 0.0) * per_unit
        return math.hypot(STANDARD_ERRORS * statistical, 2 * systematic, uncertainty)

    def verdict(self, value: float, predicted: float, allowance: float) -> Verdict:
        if self.distance(value, predicted) > allowance:
            return "differs"
        widest = self.widest * min(self.unit(value), self.unit(predicted))
        return "agrees" if allowance <= widest else "undetermined"

    def compare(
        self, measured: Parameter, predicted: float, uncertainty: float, said: str | None = None
    ) -> Comparison:
        """With `predicted` as the textbook's value too. `uncertainty` is its own, at 95%."""
        value = measured.value or 0.0
        verdict = self.verdict(value, predicted, self.allowance(measured, predicted, uncertainty))
        standard = uncertainty / 2 * (predicted if self.logarithmic else 1.0)
        if verdict == "undetermined":
            said = f"{said} {_TOO_WIDE}" if said else _TOO_WIDE
        ratio = value / predicted if predicted else None
        return Comparison(predicted, predicted, ratio, verdict, standard, said)


# The theory follows a drift-diffusion solver far more closely than this. What limits it on a
# real diode is the material: ni² and the mobilities are each known to some 5%.
RULES = {
    "Is": AgreementRule(0.10, math.log(10), logarithmic=True),
    "n": AgreementRule(0.01, 0.3),
    "Is1": AgreementRule(0.10, math.log(10), logarithmic=True),
    "n1": AgreementRule(0.03, 0.3),
    "Rs": AgreementRule(0.05, 0.8),
    "Ikf": AgreementRule(0.40, math.log(10), logarithmic=True),
    "Ileak": AgreementRule(0.10, math.log(10), logarithmic=True),
    "BV": AgreementRule(0.30, 0.8),
    "ND": AgreementRule(0.01, math.log(3), logarithmic=True),
    "Neff": AgreementRule(0.01, math.log(3), logarithmic=True),
    "gradient": AgreementRule(0.02, math.log(3), logarithmic=True),
    "Vbi": AgreementRule(0.02, 0.3, absolute=True),
    "Cj0": AgreementRule(0.01, 0.5),
    "m": AgreementRule(0.02, 0.15, absolute=True),
    "dVdT": AgreementRule(0.02, 0.3),
    "Eg": AgreementRule(0.02, 0.25, absolute=True),
    "XTI": AgreementRule(1.0, 3.0, absolute=True),
    "barrier": AgreementRule(0.02, 0.2, absolute=True),
    "richardson": AgreementRule(0.7, math.log(10), logarithmic=True),
}
HEADLINE = ("Is", "n", "Is1", "Rs", "ND", "Vbi", "dVdT", "Eg")
"""These get an entry even where they cannot be compared."""


def undetermined(said: str, implied: dict[str, float] | None = None) -> Comparison:
    """For a figure that has no prediction."""
    return Comparison(None, None, None, "undetermined", None, said, implied)
