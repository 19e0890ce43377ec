"""Which point of a sweep comes next. It follows from the readings so far, so a run can resume."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from pnlab.files.runfolder.layout import COMPLIANCE, Reading
from pnlab.measure.sweep_common_settings import SweepTable
from pnlab.measure.sweep_settings import IVSweep

Planner = Callable[[IVSweep, Sequence[Reading]], Sequence[float]]
"""The next levels of an adaptive sweep, from its readings; none once its precision is reached."""

_SURVEY_POINTS = 10  # evenly spaced, to find where the diode conducts


def at_limit(flags: Sequence[str]) -> bool:
    """A meter's own bias has no compliance: an overload is its sign of breakdown."""
    return any(flag in (COMPLIANCE, "overload", "source-overload") for flag in flags)


def level_of(reading: Reading) -> float:
    return (reading.set_voltage if reading.set_current is None else reading.set_current) or 0.0


class SweepPoint(NamedTuple):
    number: int
    level: float


class SweepCursor:
    """The procedure's levels in order, less those past one at which the sweep met compliance."""

    def __init__(self, sweep: SweepTable) -> None:
        self.next_point = 0
        self.floor, self.ceiling = -math.inf, math.inf
        self._sweep = sweep
        self._stops_forward = isinstance(sweep, IVSweep) and sweep.stop_at_compliance

    def stops_at_compliance(self, level: float) -> bool:
        return level < 0 or (level > 0 and self._stops_forward)

    def upcoming(self) -> Iterator[SweepPoint]:
        for number in range(self.next_point, self._sweep.count):
            if self.floor < (level := self._sweep.level(number)) < self.ceiling:
                yield SweepPoint(number, level)

    def advance(self, reading: Reading) -> None:
        self.next_point, level = reading.point + 1, level_of(reading)
        if reading.flags and at_limit(reading.flags) and self.stops_at_compliance(level):
            if level < 0:
                self.floor = max(self.floor, level)
            else:
                self.ceiling = min(self.ceiling, level)


class AdaptiveCursor(SweepCursor):
    """A few levels across the range, and then those that the planner asks for."""

    def __init__(
        self, sweep: IVSweep, planner: Callable[[Sequence[Reading]], Sequence[float]]
    ) -> None:
        super().__init__(sweep)
        self._stops_forward = True
        self._readings: list[Reading] = []
        self._plan = partial(planner, self._readings)
        spacing = (sweep.points - 1) / (_SURVEY_POINTS - 1)
        self._levels = [sweep.level(round(index * spacing)) for index in range(_SURVEY_POINTS)]

    def upcoming(self) -> Iterator[SweepPoint]:
        left = self._sweep.points - self.next_point
        if left > 0:
            self._levels = self._allowed(self._levels) or self._allowed(self._plan())
            yield from map(SweepPoint._make, enumerate(self._levels[:left], start=self.next_point))

    def advance(self, reading: Reading) -> None:
        super().advance(reading)
        self._readings.append(reading)
        if level_of(reading) in self._levels:
            self._levels.remove(level_of(reading))

    @property
    def needs_fit(self) -> bool:
        return not self._allowed(self._levels)

    def missed_precision(self) -> bool:
        return self.next_point >= self._sweep.points and bool(self._plan())

    def _allowed(self, levels: Sequence[float]) -> list[float]:
        """The procedure's range and the compliance hold, whatever the planner asks for."""
        low, high = self._sweep.extremes
        within = (min(max(level, low), high) for level in levels)
        return [level for level in within if self.floor < level < self.ceiling]
