"""A sweep's readings: which are kept, and their offset and noise before any fit."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pnlab.core.arrays import OVERFLOW, Array, Mask
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.fitting.noise import median, running_median

FEWEST = 4
_FEWEST_TO_JUDGE_ENDS, _FEWEST_TO_DISTRUST = 20, 12


class LeftOut(IntEnum):
    """Why a reading is not in the fit."""

    OVERFLOW = 1
    FLAGGED = 2
    COMPLIANCE = 3
    WINDOW = 4
    JUMP = 5
    BREAKDOWN = 6
    NOT_REVERSE = 7
    OUTLIER = 8


@dataclass(frozen=True, eq=False)
class Readings:
    """Every reading in the order taken, and the kept ones by rising voltage."""

    all_voltage: Array
    all_current: Array
    reason: NDArray[np.int8]
    """A `LeftOut`, or zero."""
    kept: NDArray[np.intp]
    warnings: tuple[Notice, ...] = ()
    given_centre: float | None = None

    @classmethod
    def of(cls, voltage: Array, current: Array, flagged: Mask | None) -> "Readings":
        reason, order = np.zeros(len(voltage), np.int8), voltage.argsort(kind="stable")
        if flagged is not None:
            reason[flagged] = LeftOut.FLAGGED
        valid = (np.abs(voltage) < OVERFLOW) & (np.abs(current) < OVERFLOW)
        if not valid.all():
            reason[~valid] = LeftOut.OVERFLOW
            voltage = np.where(np.abs(voltage) < OVERFLOW, voltage, np.nan)
            current = np.where(valid, current, np.nan)
        return cls(voltage, current, reason, order[reason[order] == 0])

    def leaving_out(self, which: Mask, reason: LeftOut) -> "Readings":
        """Without the kept readings that `which` marks."""
        reasons = self.reason.copy()
        reasons[self.kept[which]] = reason
        return replace(self, reason=reasons, kept=self.kept[~which])

    def turned(self) -> "Readings":
        """As with the leads exchanged."""
        voltage, current = 0.0 - self.all_voltage, 0.0 - self.all_current
        return replace(self, all_voltage=voltage, all_current=current, kept=self.kept[::-1])

    def warning(self, notice: Notice) -> "Readings":
        return replace(self, warnings=(*self.warnings, notice))

    def require_enough(self, which: str) -> None:
        if len(self) < FEWEST:
            raise InputError(
                f"an I-V fit needs at least {FEWEST} readings{which}, and there are {len(self)}."
            )

    def __len__(self) -> int:
        return len(self.kept)

    @cached_property
    def voltage(self) -> Array:
        return self.all_voltage[self.kept]

    @cached_property
    def current(self) -> Array:
        return self.all_current[self.kept]

    @cached_property
    def smooth(self) -> Array:
        """The running median of five, which leaves a monotonic curve as it is."""
        smooth = running_median(self.current)
        if len(smooth) >= _FEWEST_TO_JUDGE_ENDS:
            smooth[0], smooth[-1] = _end(*smooth[:4].tolist()), _end(*smooth[:-5:-1].tolist())
        return smooth

    @cached_property
    def roughness(self) -> Array:
        """For each inner reading, what its median is the noise [A] of, on a straight line."""
        return np.abs(self.current[:-2] + self.current[2:] - 2.0 * self.current[1:-1]) / 1.65

    @cached_property
    def centre(self) -> float:
        """The current at zero bias, or what can be told of it."""
        if self.given_centre is not None:
            return self.given_centre
        voltage, smooth = self.voltage, self.smooth
        above = int(voltage.searchsorted(0.0, "right"))
        if above == 0:
            # A start that stays level while the voltage grows is an offset.
            first = smooth[: max(int(voltage.searchsorted(1.3 * voltage.item(0))) + 1, 6)]
            flat = len(first) < len(smooth) / 2 and np.ptp(first) < 0.1 * first.item(0)
            return median(first) if flat else min(float(smooth[0]), 0.0)
        low, level = voltage.item(above - 1), smooth.item(above - 1)
        if above == len(voltage):
            return max(level, 0.0) if low < 0 else level
        return level - low * (smooth.item(above) - level) / (voltage.item(above) - low)

    @cached_property
    def rise(self) -> Array:
        """`smooth` less `centre`."""
        return self.smooth - self.centre

    @cached_property
    def floor(self) -> float:
        """The noise [A] of the smallest currents, roughly."""
        count = min(max(3, len(self) // 6), len(self) - 2)
        smallest = np.abs(self.rise[1:-1]).argsort(kind="stable")[:count]
        # Only the first few may lie on the floor, and the rest on the exponential.
        each, current = self.roughness[smallest], self.current
        rough = min(median(each), 4 * median(each[: max(7, count // 4)]) or np.inf)
        if self.voltage[0] >= 0 and (current[smallest] > 0).all():
            before, here, after = (current[smallest + step] for step in range(3))
            logarithmic = median(np.abs(np.sqrt(np.abs(before * after)) - here)) / 0.8
            rough = min(rough, logarithmic) if logarithmic > 1e-9 * rough else rough
        if rough == 0:  # the same digits again and again: the noise is the last digit
            steps = np.diff(np.unique(current))
            rough = float(steps.min()) / 3 if len(steps) else 0.0
        return max(rough, 1e-9 * abs(self.centre), 1e-20)

    @cached_property
    def trusted(self) -> Mask:
        """The readings that do not look like outliers."""
        allowed = 6.0 * self.floor + 0.15 * np.abs(self.rise)
        return (np.abs(self.current - self.smooth) <= allowed) | (len(self) < _FEWEST_TO_DISTRUST)


def _end(end: float, first: float, second: float, third: float) -> float:
    """An end reading, or its neighbour if even an exponential would not have gone there."""
    step, earlier = first - second, second - third
    growth = min(max(step / earlier, 1.0), 1e4) if earlier else 1.0
    reach = first + 4 * growth * (step or earlier)
    return end if first <= end <= reach or reach <= end <= first else first
