"""What :CALCulate makes of each reading: a math result, less an offset, and its limit tests."""

from collections.abc import Callable, Sequence
from functools import partial

from pnlab.sim.twins.base import OVERFLOW, RefusalError, Row
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import short_form


class Calculations:
    """`math` and `tested` hold the last run's results, with their values under "CALC".

    `formula` gives the math result that a run's readings so far complete, if any. The limit `tests`
    are below the header `node`, and so is `offset`, the header of the offset's :STATe and :ACQuire.
    """

    def __init__(
        self,
        twin: ScpiTwin,
        formula: Callable[[Sequence[Row]], float | None],
        node: str,
        tests: Sequence[int],
        offset: str = "NULL",
    ) -> None:
        self._settings, self._formula, self._tests = twin.settings, formula, tests
        self._node, self._offset_node = short_form(node), short_form(f"{node}:{offset}")
        self._offset = self._offset_node + ":OFFS" * (offset == "NULL")
        if self._offset in twin.settings:
            twin.on(f"{node}:{offset}:ACQuire", self._acquire)
        for number in tests:
            test = f"{node}:LIMit{'[1]' if number == 1 else number}"
            twin.on(f"{test}:FAIL?", partial(lambda n: n in self.failed, number))
        self.reset()

    def reset(self) -> None:
        self._input = OVERFLOW
        # Of each test that the last reading failed, how: "COMP", "LOW" or "UPP".
        self.failed: dict[int, str] = {}
        self.math: list[Row] = []
        self.tested: list[Row] = []

    def tests(self) -> list[int]:
        """The limit tests that are on."""
        return [n for n in self._tests if self._settings[f"{self._node}:LIM{n}:STAT"]]

    def take(self, readings: Sequence[Row]) -> dict[str, Row]:
        """The last of a run's `readings` and its results, by their names in :TRACe:FEED."""
        if len(readings) == 1:
            self.math, self.tested = [], []
        reading, settings = readings[-1], self._settings
        feeds = {"SENS": reading}
        if (value := self._formula(readings)) is not None:
            feeds["CALC"] = reading | {"CALC": value}
            self.math.append(feeds["CALC"])
        feed = settings.get(f"{self._node}:FEED")
        if (value := reading.get("READ" if feed == "SENS" else feed, value)) is None:
            return feeds
        self._input, tests = value, self.tests()
        is_offset = settings.get(f"{self._offset_node}:STAT")
        if is_offset and abs(value) < OVERFLOW:
            value -= settings[self._offset]
        self.failed = {n: how for n in tests if (how := self._failure(n, value, reading))}
        # A meter's reading passes through even with nothing switched on.
        if tests or is_offset or "READ" in reading:
            feeds["CALC2"] = reading | {"CALC": value}
            self.tested.append(feeds["CALC2"])
        return feeds

    def _failure(self, number: int, value: float, reading: Row) -> str:
        settings, test = self._settings, f"{self._node}:LIM{number}"
        low = settings.get(f"{test}:LOW")
        if low is None or settings.get(f"{test}:FUNC") == "COMP":
            return "COMP" if reading["LIMITED"] == (settings[f"{test}:COMP:FAIL"] == "IN") else ""
        return "LOW" if value < low else "UPP" if value > settings[f"{test}:UPP"] else ""

    def _acquire(self) -> None:
        """With no reading, a Keithley reports an error, and a B2900 keeps its offset."""
        if abs(self._input) < OVERFLOW:
            self._settings[self._offset] = self._input
        elif self._offset_node.endswith("NULL"):
            raise RefusalError(-230)
