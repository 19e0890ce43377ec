"""A Keithley 2400's readings: those of the last run, the trace buffer, and their format."""

from collections import deque
from collections.abc import Collection

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import Choice, Number
from pnlab.sim.twins.smu_channel import CURR, RES, VOLT
from pnlab.sim.twins.smu_scpi_commands import LONGEST_LIST, SENSE_NODES, statistic

_ELEMENTS = (VOLT, CURR, RES, "TIME", "STAT")
_READING_READY, _BUFFER_FULL = 64, 512

# A value for each of the elements.
Row = tuple[float, ...]


class Readings:
    def __init__(self, twin: ScpiTwin) -> None:
        self.latest: deque[Row] = deque(maxlen=LONGEST_LIST)
        self.storing = False
        self._twin = twin
        self._trace: list[Row] = []
        self._points = 100
        self._elements = list(_ELEMENTS)
        self._status = twin.register("MEASurement", 1)
        twin.declare_formats(bits=32)
        element = Choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
        twin.on(":FORMat:ELEMents[:SENSe[1]]", self._choose, element, rest=element)
        twin.on(":FORMat:ELEMents[:SENSe[1]]?", lambda: self._elements)
        twin.setting(":FORMat:SREGister", Choice("ASCii"), "ASC")
        twin.on(":FETCh?", self.fetch)
        twin.on("[:SENSe[1]]:DATA[:LATest]?", lambda: self._formatted(list(self.latest)[-1:]))
        self._declare_trace()

    def reset(self) -> None:
        """The trace buffer outlasts a reset."""
        self.latest.clear()
        self._choose(*_ELEMENTS)

    def fetch(self) -> str:
        return self._formatted(self.latest)

    def keep(self, row: Row) -> None:
        self.latest.append(row)
        self._status.event |= _READING_READY
        if self.storing:
            self._trace.append(row)
            if len(self._trace) >= self._points:
                self.storing = False
                self._status.condition |= _BUFFER_FULL
                self._status.event |= _BUFFER_FULL

    def _declare_trace(self) -> None:
        twin, points = self._twin, Number(1, LONGEST_LIST, default=100, whole=True)
        twin.bind(":TRACe:POINts", points, lambda: self._points, self._resize)
        twin.on(":TRACe:POINts:ACTual?", lambda: len(self._trace))
        twin.on(":TRACe:CLEar", self._clear)
        twin.on(":TRACe:DATA?", lambda: self._formatted(self._trace))
        twin.bind(":TRACe:FEED", Choice("SENSe[1]"), lambda: "SENS", lambda _: self._require_idle())
        control = Choice("NEXT", "NEVer")
        twin.bind(
            ":TRACe:FEED:CONTrol", control, lambda: "NEXT" if self.storing else "NEV", self._store
        )
        twin.setting(":TRACe:TSTamp:FORMat", Choice("ABSolute"), "ABS")
        statistics = Choice("MEAN", "SDEViation", "MAXimum", "MINimum", "PKPK")
        twin.setting(":CALCulate3:FORMat", statistics, "MEAN", "statistic")
        twin.on(":CALCulate3:DATA?", self._statistics)

    def _choose(self, *elements: str) -> None:
        self._elements = [name for name in _ELEMENTS if name in elements]

    def _formatted(self, rows: Collection[Row]) -> str:
        if not rows:
            raise RefusalError(-230)
        columns = list(map(_ELEMENTS.index, self._elements))
        return self._twin.data(row[column] for row in rows for column in columns)

    def _require_idle(self) -> None:
        if self.storing:
            raise RefusalError(800, "Illegal with storage active")

    def _resize(self, points: int) -> None:
        self._require_idle()
        self._points = points

    def _clear(self) -> None:
        self._trace = []
        self._status.condition &= ~_BUFFER_FULL

    def _store(self, control: str) -> None:
        self.storing = control == "NEXT"
        if self.storing:
            self._clear()

    def _statistics(self) -> str:
        if not self._trace:
            raise RefusalError(-230)
        columns = list(zip(*self._trace, strict=True))[: len(SENSE_NODES)]
        name = self._twin.settings["statistic"]
        return self._twin.data(statistic(name, column) for column in columns)
