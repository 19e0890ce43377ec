"""What the Keithley 2000, 6485, 6487 and 6517B share: the trace buffer, math and limit tests."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from pnlab.sim.twins.base import RefusalError, Rig, Row, TwinModel, ratio
from pnlab.sim.twins.calculations import Calculations
from pnlab.sim.twins.dc_meter import DcMeterTwin, shown_value
from pnlab.sim.twins.trace_buffer import TraceBuffer, statistic
from pnlab.sim.twins.trigger_layers import required
from pnlab.sim.virtual_clock import Steps

# Each format of :CALCulate1, from a reading and a function that gives the constants of :KMATh.
_MATH: dict[str, Callable[[float, Callable[[str], float]], float]] = {
    "MXB": lambda x, k: k("MMF") * x + k("MBF"),
    "REC": lambda x, k: ratio(k("MMF"), x) + k("MBF"),
    "LOG10": lambda x, _: math.log10(abs(x)) if x else -math.inf,
    "POLY": lambda x, k: k("MA2F") * x * x + k("MA1F") * x + k("MA0F"),
    "PERC": lambda x, k: 100 * ratio(x, k("PERC")),
    "PDEV": lambda x, k: 100 * ratio(x - k("PERC"), k("PERC")),
}


class KeithleyMeterTwin(DcMeterTwin):
    """A 648x has its offset and limits under :CALCulate2, and statistics under :CALCulate3.

    The others have statistics under :CALCulate2, limits under :CALCulate3, and a :REFerence.
    """

    measures_present_function = True

    def __init__(self, definition: TwinModel, rig: Rig, table: str, words: Sequence[str]) -> None:
        super().__init__(definition, rig, table, words)
        self.load("keithley_meter")
        self.trace = TraceBuffer(self, self.measurement, int(definition.number("buffer")))
        self.declare_error_queue(status_queue=True)
        self.on(":SYSTem:PRESet", self.power_up)
        self.on("[:SENSe[1]]:DATA[:LATest]?", self.latest)
        self.on("[:SENSe[1]]:DATA:FRESh?", self._fresh)
        self.on(":DISPlay[:WINDow[1]]:DATA?", self.latest)
        self.on(":TRACe:DATA?", self._trace_data)
        has_reference = ":CALC2:NULL:OFFS" not in self.settings
        statistics, limits = (2, 3) if has_reference else (3, 2)
        self._calculations = Calculations(self, self._math, f":CALCulate{limits}", (1, 2))
        self.declare_data(":CALCulate[1]", lambda: self._calculations.math)
        self.declare_data(f":CALCulate{limits}", lambda: self._calculations.tested)
        for tail in ("DATA?", "IMMediate?"):
            self.on(f":CALCulate{statistics}:{tail}", partial(self._statistic, statistics))
        for function, node in self.nodes().items() if has_reference else ():
            self.on(f"[:SENSe[1]]{node}:REFerence:ACQuire", partial(self._acquire, function))

    def power_up(self) -> None:
        """A 2000 or a 6517B takes readings all the time, until a program resets or initiates it."""
        self.reset()
        self._is_untouched = ":INIT:CONT" in self.settings

    def reset(self) -> None:
        super().reset()
        self._calculations.reset()
        self._is_untouched = False

    def initiate(self) -> None:
        self._is_untouched = False
        super().initiate()

    def offset(self, value: float) -> float | None:
        node = f":{self.function}:REF"
        return float(self.settings[node]) if self.settings.get(f"{node}:STAT") else None

    def keep(self, reading: Row) -> None:
        super().keep(reading)
        self.trace.add(self._calculations.take(self.readings))

    def fetch(self) -> Steps[str]:
        return self.latest() if self.runs_freely() else super().fetch()

    def latest(self) -> Steps[str]:
        """The last reading. Where there is none yet, one is taken."""
        yield from self.run.until(lambda: self.readings)
        if self.runs_freely() or not self.readings:
            self.readings = []
            self.keep((yield from self.take()))
        return self.formatted(self.readings[-1:])

    def _fresh(self) -> Steps[str]:
        count = self.count
        yield from self.run.until(lambda: self.count != count)
        if self.count == count:
            self.readings = []
        return (yield from self.latest())

    def runs_freely(self) -> bool:
        return bool(self._is_untouched or self.settings.get(":INIT:CONT")) and not self.run.running

    def _trace_data(self) -> Steps[str]:
        yield from self.run.until(lambda: not self.trace.storing)
        return self.formatted(self.trace.stamped(self._stored()))

    def _stored(self) -> Sequence[Row]:
        """A run of several samples passes through the buffer, whether or not it is storing."""
        return required(self.trace.rows or self.readings)

    def _statistic(self, number: int) -> float:
        return statistic(self.settings[f":CALC{number}:FORM"], [*map(shown_value, self._stored())])

    def _math(self, readings: Sequence[Row]) -> float:
        value: float = readings[-1]["READ"]
        formula = _MATH.get(self.settings[":CALC:FORM"])
        if not (formula and self.settings[":CALC:STAT"]):
            return value
        return formula(value, lambda name: self.settings[f":CALC:KMAT:{name}"])

    def _acquire(self, function: str) -> None:
        if not math.isfinite(self.raw):
            raise RefusalError(-230)
        self.settings[f":{function}:REF"] = self.raw
