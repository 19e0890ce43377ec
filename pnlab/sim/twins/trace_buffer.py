"""The trace buffer of the older Keithley instruments, and the statistics of any buffer."""

import statistics
from collections.abc import Callable, Mapping, Sequence

from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, RefusalError, Row
from pnlab.sim.twins.scpi import ScpiTwin, StatusRegister
from pnlab.sim.twins.scpi_grammar import Number, OneOf, short_form

_BUFFER_FULL = 512  # of the measurement register
# A B2900's names for the results of :CALCulate.
_FEEDS = {"MATH": "CALC", "LIM": "CALC2"}
_BYTES_A_ROW = 28
_STATISTICS: dict[str, Callable[[Sequence[float]], float]] = {
    "MEAN": statistics.fmean,
    "MIN": min,
    "MAX": max,
    "PKPK": lambda values: max(values) - min(values),
    "SDEV": lambda values: statistics.stdev(values) if len(values) > 1 else 0.0,
}


def statistic(name: str, values: Sequence[float]) -> float:
    """MEAN, MIN, MAX, PKPK or SDEV. With no value, or an overflow, it is not a number."""
    if not values or any(abs(value) >= OVERFLOW for value in values):
        return NOT_A_NUMBER
    return _STATISTICS[name](values)


class TraceBuffer:
    """After :FEED:CONTrol NEXT, it stores readings until it is full. It outlasts a reset."""

    def __init__(
        self,
        twin: ScpiTwin,
        measurement: StatusRegister,
        capacity: int,
        node: str = ":TRACe",
        default: int = 100,
    ) -> None:
        self.rows: list[Row] = []
        self.points, self.storing = default, False
        self._twin, self._measurement, self._node = twin, measurement, short_form(node)
        points = Number(1, capacity, self.points, whole=True)
        twin.bind(f"{node}:POINts", points, lambda: self.points, self._resize)
        twin.on(f"{node}:POINts:ACTual?", lambda: len(self.rows))
        twin.on(
            f"{node}:FREE?",
            lambda: [_BYTES_A_ROW * n for n in (capacity - len(self.rows), len(self.rows))],
        )
        twin.on(f"{node}:CLEar", self.clear)
        twin.watch(f"{self._node}:FEED", lambda _: self._require_idle())
        control, state = OneOf("NEXT", "NEVer"), lambda: "NEXT" if self.storing else "NEV"
        twin.bind(f"{node}:FEED:CONTrol", control, state, self.control)

    def control(self, word: str) -> None:
        self.storing = word == "NEXT"
        if self.storing:
            self.clear()

    def clear(self) -> None:
        self.rows = []
        self._measurement.set(_BUFFER_FULL, False)

    def add(self, feeds: Mapping[str, Row]) -> None:
        """Store the one of `feeds` that :FEED names."""
        feed = self._twin.settings[f"{self._node}:FEED"]
        if not (self.storing and (row := feeds.get(_FEEDS.get(feed, feed)))):
            return
        self.rows.append(row)
        if len(self.rows) >= self.points:
            self.storing = False
            self._measurement.set(_BUFFER_FULL, True)

    def stamped(self, rows: Sequence[Row]) -> list[Row]:
        """With each time counted from the first row's, or from that of the row before."""
        is_delta = self._twin.settings.get(f"{self._node}:TST:FORM") == "DELT"
        origins = [*rows[:1], *rows[:-1]] if is_delta else [*rows[:1]] * len(rows)
        pairs = zip(rows, origins, strict=True)
        return [row | {"TIME": row["TIME"] - origin["TIME"]} for row, origin in pairs]

    def _resize(self, points: int) -> None:
        self._require_idle()
        self.points = points

    def _require_idle(self) -> None:
        if self.storing and "locks_buffer" in self._twin.definition.facts:
            raise RefusalError(800, "Illegal with storage active")
