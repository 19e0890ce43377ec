"""Where to measure next, so that an I-V fit reaches a stated precision soonest.

Each reading adds J·Jᵀ/σ² to the fit's information matrix, with J the model's derivatives there.
Readings are placed one at a time where they lower the errors that are furthest from their goals.
More integration time at a level is a repeated reading, not a longer one: all readings then share
one law of noise, which the extraction can learn.
"""

from collections.abc import Mapping

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.extract.iv import extract_iv
from pnlab.extract.iv.fitted_curve import fitted_curve
from pnlab.extract.iv.result_curves import voltage_grid

# Fewer readings do not show the noise well enough to plan on, or a wrong model well enough to stop.
_FEWEST, _FEWEST_TO_STOP = 22, 42
_FIRST_FILL = 8
_SMALLEST_ROUND, _LARGEST_ROUND = 4, 200
# One reading in this many fills the widest gap of the curve, whatever the model says.
_SPREAD = 8
_CANDIDATES = 5000
# How strongly the parameter that is furthest from its goal outweighs the others.
_NORM_POWER = 4
_BELOW_COMPLIANCE = 0.95


def next_levels(
    level: Array,
    voltage: Array,
    current: Array,
    flagged: Mask,
    *,
    sources_current: bool,
    compliance: float,
    precision: Mapping[str, float],
) -> list[float]:
    """The next levels [V or A], rising, between those already measured; none if it is enough.

    `precision` is the relative standard error wanted of each parameter. One that the data does
    not show has no goal.
    """
    good = int((~flagged).sum())
    gaps = _Gaps(level, voltage, current, flagged, sources_current)
    if good < _FEWEST:
        return sorted(gaps.fill(_FIRST_FILL if good < 2 * _FIRST_FILL else _FEWEST - good))
    try:
        result = extract_iv(voltage, current, flagged=flagged)
    except InputError:
        return sorted(gaps.fill(min(good, _LARGEST_ROUND)))
    errors = fitted_curve(result).errors if result.function else {}
    shortfall = {
        name: ((result[name].stderr or 0.0) / value / goal) ** 2
        for name, goal in precision.items()
        if name in errors and (value := result.value(name))
    }
    if not shortfall:
        return sorted(gaps.fill(min(good, _LARGEST_ROUND)))
    if max(shortfall.values()) <= 1:
        return sorted(gaps.fill(_FEWEST_TO_STOP - good))
    design = _Design(result, shortfall, level, sources_current, compliance)
    chosen = design.choose(most=min(good // 2, _LARGEST_ROUND))
    return sorted(chosen + gaps.fill(len(chosen) // (_SPREAD - 1)))


class _Gaps:
    """The measured curve on a semilog plot, each axis scaled to one, and its longest gaps."""

    def __init__(
        self, level: Array, voltage: Array, current: Array, flagged: Mask, sources_current: bool
    ) -> None:
        known = np.isfinite(voltage) & np.isfinite(current)
        levels, first = np.unique(level[known], return_index=True)
        volts, amperes = voltage[known][first], current[known][first]
        limited = flagged[known][first]
        sizes = np.abs(amperes[amperes != 0])
        decades = np.arcsinh(amperes / (10 * sizes.min())) if len(sizes) else amperes
        steps = [np.diff(axis) / (np.ptp(axis) or 1) for axis in (volts, decades) if len(axis)]
        lengths = np.hypot(*steps) * ~(limited[:-1] & limited[1:]) if steps else np.empty(0)
        self._levels, self._lengths, self._geometric = levels, lengths, sources_current

    def fill(self, count: int) -> list[float]:
        if not self._lengths.any():
            return []
        pieces = np.ones(len(self._lengths), dtype=int)
        for _ in range(count):
            pieces[np.argmax(self._lengths / pieces)] += 1
        levels: list[float] = []
        for gap in np.flatnonzero(pieces > 1):
            low, high = self._levels[gap : gap + 2]
            space = np.geomspace if self._geometric and low * high > 0 else np.linspace
            levels += map(_rounded, space(low, high, pieces[gap] + 1)[1:-1])
        return levels


class _Design:
    """`shortfall` is each parameter's variance, as a multiple of the one that is wanted."""

    def __init__(
        self,
        result: Result,
        shortfall: Mapping[str, float],
        level: Array,
        sources_current: bool,
        compliance: float,
    ) -> None:
        curves, free = result.curves, tuple(result.fit["free"])
        used = np.flatnonzero(curves["used"])
        used = used[np.argsort(curves["voltage"][used])]
        voltage, sigma, levels = curves["voltage"][used], curves["sigma"][used], level[used]
        # The result has forward bias positive, which reversed leads do not.
        sign = 1.0 if levels[-1] > levels[0] else -1.0
        # Rs shows best just under the compliance, which may be past the highest good reading.
        top = voltage[-1] if sources_current else float(np.max(sign * level))
        candidates = voltage_grid(voltage[0], top, _CANDIDATES)
        curve = fitted_curve(result).device
        measured, possible = (curve.solve(volts, free) for volts in (voltage, candidates))
        taken = measured.jacobian / sigma
        scale = np.linalg.norm(taken, axis=1, keepdims=True) + 1e-300
        self._covariance = np.linalg.pinv((taken / scale) @ (taken / scale).T, hermitian=True)
        noise = np.exp(np.interp(candidates, voltage, np.log(sigma)))
        noise *= np.where(candidates > voltage[-1], possible.slope / measured.slope[-1], 1.0)
        response = candidates if sources_current else possible.current
        safe = np.abs(response) < _BELOW_COMPLIANCE * compliance
        self._rows = np.nan_to_num(possible.jacobian / noise / scale) * safe
        self._levels = sign * candidates
        if sources_current:  # interpolated on a scale that is logarithmic either side of zero
            unit = np.abs(levels[levels != 0]).min()
            self._levels = unit * np.sinh(np.interp(candidates, voltage, np.arcsinh(levels / unit)))
        self._wanted = [free.index(name) for name in shortfall]
        variance = self._covariance.diagonal()[self._wanted]
        self._goal = variance / np.array(list(shortfall.values())) + 1e-300

    def choose(self, most: int) -> list[float]:
        """Up to `most` levels, and no more than should reach every goal."""
        covariance, chosen = self._covariance.copy(), list[float]()
        while len(chosen) < most:
            shortfall = covariance.diagonal()[self._wanted] / self._goal
            if shortfall.max() <= 1 and len(chosen) >= _SMALLEST_ROUND:
                break
            moved = covariance @ self._rows
            damping = 1 + np.einsum("ij,ij->j", self._rows, moved)
            after = shortfall[:, None] - moved[self._wanted] ** 2 / damping / self._goal[:, None]
            best = int(np.argmin(((after / shortfall.max()) ** _NORM_POWER).sum(axis=0)))
            covariance -= np.outer(moved[:, best], moved[:, best]) / damping[best]
            # Its neighbours serve as well, and do not share one error of the source's level.
            self._rows[:, best] = 0
            chosen.append(_rounded(self._levels[best]))
        return chosen


def _rounded(level: float) -> float:
    """To the digits that a source resolves."""
    return float(f"{level:.5g}")
