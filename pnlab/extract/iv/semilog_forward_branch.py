"""The forward branch on a semilog plot, from which starting values are read."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.iv.readings import Readings
from pnlab.fitting.problem import Index
from pnlab.fitting.reweighting import straight_line

_HEIGHTS = np.array([0.2, 0.4, 0.6, 0.8, 1.0])
_STEPS = 12
_RIDGE = np.eye(3) * 1e-12


@dataclass(frozen=True, eq=False)
class ForwardBranch:
    """The forward readings that are clear of the noise."""

    index: Index
    """Among the kept readings."""
    voltage: Array
    current: Array
    level: Array
    """ln(I - centre), made never to fall."""
    thermal: float

    @classmethod
    def of(cls, readings: Readings, thermal: float, lit: bool) -> "ForwardBranch":
        rise = readings.current - readings.centre
        clear = (readings.voltage > 0) & readings.trusted
        clear &= np.minimum(rise, readings.rise) > 4 * readings.floor
        index = np.flatnonzero(clear)
        rise = rise[index]
        if lit and len(index) > 8:  # a module's shunt may carry most of the current
            voltage = readings.voltage[index]
            first, second = np.sort(rise / voltage)[[len(index) // 8, len(index) // 3]]
            if second < 1.3 * first:
                rise = np.maximum(rise - 0.95 * first * voltage, 0.02 * rise)
        level = np.minimum.accumulate(np.log(rise)[::-1])[::-1]
        return cls(index, readings.voltage[index], readings.current[index], level, thermal)

    def at(self, height: float) -> int:
        """The reading at that share of the way up."""
        return self.from_level(self.level[0] + height * (self.level[-1] - self.level[0]))

    def from_level(self, level: float) -> int:
        return min(int(self.level.searchsorted(level)), len(self.level) - 1)

    @property
    def marks(self) -> Index:
        """The kept readings at five even steps up."""
        if not len(self.index):
            return np.zeros(len(_HEIGHTS), np.intp)
        levels = self.level[0] + _HEIGHTS * (self.level[-1] - self.level[0])
        marks: Index = self.index[self.level[:-1].searchsorted(levels)]
        return marks

    @cached_property
    def top_slope(self) -> float:
        """The most that dV/dI [ohm] can be over the top half of the current."""
        first = min(self.from_level(self.level[-1] - math.log(2)), len(self.level) - 4)
        if first < 0:
            return math.inf
        _, slope, _, error = straight_line(self.current[first:], self.voltage[first:])
        return slope + 3 * error if slope > 0 else math.inf

    @cached_property
    def shoulder(self) -> int | None:
        """The reading at which the plot is flattest between two steeper stretches, if it is."""
        if len(self.level) < 8:
            return None
        levels = np.linspace(self.level[0], self.level[-1], _STEPS + 1)
        widths = np.diff(np.interp(levels, self.level, self.voltage)) + 1e-12
        before, after = np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1]
        ratios = widths / np.maximum(before, after)
        return self.at((ratios.argmax() + 0.5) / _STEPS) if ratios.max() > 1.15 else None

    @cached_property
    def least_n(self) -> float:
        """The ideality of the steepest stretch. Rs and other currents only ever raise it."""
        return self.steepest(self.past_onset, reach=3.5)[1] if len(self.level) > 1 else 1.0

    @property
    def past_onset(self) -> int:
        """The first reading at which the exponential's -1 no longer steepens the plot."""
        return max(min(int(self.voltage.searchsorted(4 * self.thermal)), len(self.level) - 5), 0)

    def regression(self, first: int) -> tuple[float, float]:
        """n and Rs of V = a + n·Vt·ln I + Rs·I, from the reading `first` up."""
        first = max(min(first, len(self.level) - 5), 0)
        voltage, level = self.voltage[first:], self.level[first:] - self.level[-1]
        share, top = np.exp(level), math.exp(self.level[-1])
        scatter = 2 * self.thermal + min(self.top_slope * top, voltage[-1]) * share
        design = np.array([np.ones(len(level)), level, share, voltage]) / scatter
        sums = design @ design.T
        _, width, drop = np.linalg.solve(sums[:3, :3] + _RIDGE * sums[0, 0], sums[:3, 3]).tolist()
        if width < 0.2 * self.thermal:  # Rs hides the exponential
            width = 1.5 * self.thermal
            drop = max(voltage[-1] - voltage[0] + width * level[0], 0.0) / max(1 - share[0], 0.1)
        elif drop < 0:
            width, drop = (voltage[-1] - voltage[0]) / max(-level[0], 0.1), 0.0
        return max(width / self.thermal, 0.2), min(drop / top, self.top_slope)

    def steepest(
        self, first: int = 0, last: int | None = None, reach: float = 2.0
    ) -> tuple[int, float]:
        """The middle of the steepest stretch among those readings, and its n."""
        voltage, level = self.voltage[first:last], self.level[first:last]
        reach = min(reach, (level[-1] - level[0]) / 3)
        ends = level[:-1].searchsorted(level + reach)
        climb = level[ends] - level
        widths = np.where(climb >= reach, (voltage[ends] - voltage) / (climb + 1e-300), np.inf)
        start = int(widths.argmin())
        n = min(max(float(widths[start]) / self.thermal, 0.2), 1e3)
        return first + (start + int(ends[start])) // 2, n

    def log_saturation(self, place: int | slice, n: float, resistance: float) -> float:
        """ln Is of the exponential through that reading, or the least of those of several."""
        vj = self.voltage[place] - resistance * self.current[place]
        reduced = np.maximum(vj / self.thermal, 0.1) / n
        return float((self.level[place] - reduced - np.log(-np.expm1(-reduced))).min())
