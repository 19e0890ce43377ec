"""Cross-validation: which kind and order of curve best predicts held-out points."""

from dataclasses import dataclass

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.core.errors import InputError, suggest
from pnlab.extract.calibration.chebyshev import MAX_ORDER, Chebyshev, fit_chebyshev
from pnlab.extract.thermometer.curve_interface import Spline
from pnlab.extract.thermometer.smoothing_spline import DEGREES, CurvePoints, SplineFit, smooth

_FORMS = ("spline", "chebyshev")
_FOLDS = 5
FEWEST_POINTS = 5  # with fewer, nothing can check a curve
# The scores are themselves noisy: another candidate must beat the first by this factor.
_CLEARLY_BETTER = 0.8


@dataclass(frozen=True, eq=False)
class CurveCandidate:
    """One form of curve, fitted, with its errors on the points that were held out."""

    kind: str
    order: int | None
    """None where each Chebyshev range has its own."""
    curve: Spline | Chebyshev
    errors: Array
    """For each point, its temperature less the prediction without it [K]; NaN if not tried."""

    def score(self, power: int = 1) -> float | None:
        """The mean error [K], or with `power` 2 the rms, which the knee dominates."""
        known = np.abs(self.errors[np.isfinite(self.errors)])
        return float(np.mean(known**power) ** (1 / power)) if known.size else None


def forms(kind: str | None, order: int | None) -> list[tuple[str, int | None]]:
    """The kinds and orders that the user's choice leaves open, the usual best first."""
    if kind is not None and kind not in _FORMS:
        raise InputError(f'"{kind}" is not a kind of calibration. {suggest(str(kind), _FORMS)}')
    if order not in (None, *(DEGREES if kind == "spline" else range(1, MAX_ORDER + 1))):
        raise InputError(
            f"an order of {order} is not possible: a spline takes {min(DEGREES)} to "
            f"{max(DEGREES)}, and a Chebyshev series 1 to {MAX_ORDER}."
        )
    splines = [("spline", degree) for degree in DEGREES if order in (None, degree)]
    every: list[tuple[str, int | None]] = [*splines, ("chebyshev", order and int(order))]
    return [form for form in every if kind in (None, form[0])]


def cross_validate(
    spline_fit: SplineFit, open_forms: list[tuple[str, int | None]]
) -> list[CurveCandidate]:
    """Each form that the points allow, fitted and scored, with the chosen one first."""
    temperature, voltage, resolution, known = spline_fit.points

    def fit(kind: str, order: int | None, taken: Mask) -> Spline | Chebyshev | None:
        t, v = temperature[taken], voltage[taken]
        if kind == "chebyshev":
            return fit_chebyshev(t, v, order)
        assert order is not None
        if taken.all() and order == spline_fit.spline.degree:
            return spline_fit.spline
        if len(np.unique(v)) < order - 1:
            return None
        return smooth(CurvePoints(t, v, resolution, known[taken]), order).spline

    candidates = []
    # The other forms are for sparse, clean tables. A series would also ignore the weights.
    for kind, order in open_forms[: 1 if known.any() else None]:
        if not (curve := fit(kind, order, np.ones(len(voltage), dtype=bool))):
            continue
        errors = np.full(len(voltage), np.nan)
        for taken in _folds(voltage):
            if not (partial := fit(kind, order, taken)):
                errors[:] = np.nan
                break
            errors[~taken] = (temperature - partial.temperature(voltage))[~taken]
        candidates.append(CurveCandidate(kind, order, curve, errors))
    if not candidates:
        kind, order = open_forms[0]
        raise InputError(
            f"no monotonic {kind} curve{f' of order {order}' if order else ''} can be fitted to "
            f"{len(voltage)} temperatures. Leave the kind and the order open, or measure at more."
        )
    scores = np.array([np.inf if c.score() is None else c.score() for c in candidates])
    scores[0] *= _CLEARLY_BETTER
    return [candidates.pop(int(scores.argmin())), *candidates]


def _folds(voltage: Array) -> list[Mask]:
    """The points to fit in each round: all but an interleaved few. The two ends always stay."""
    if len(np.unique(voltage)) < FEWEST_POINTS:
        return []
    inner = np.argsort(voltage)[1:-1]
    count = len(inner) if len(inner) <= 2 * _FOLDS else _FOLDS
    return [~np.isin(np.arange(len(voltage)), inner[fold::count]) for fold in range(count)]
