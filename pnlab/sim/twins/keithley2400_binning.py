"""The pattern that a Keithley 2400's limit tests put on its digital lines."""

from pnlab.sim.twins.calculations import Calculations
from pnlab.sim.twins.trigger_layers import TriggeredTwin

# Bits of the measurement register.
_FAILURE_EVENTS = {"LIM1:COMP": 1, "LIM2:LOW": 2, "LIM2:UPP": 4, "LIM3:LOW": 8, "LIM3:UPP": 16}
_PASS_EVENT = 32


class Binning:
    """Grading bins by the first test that fails, and sorting by the first band that passes."""

    def __init__(self, twin: TriggeredTwin, calculations: Calculations) -> None:
        self._twin, self._calculations = twin, calculations
        twin.on(":CALCulate2:CLIMits:CLEar[:IMMediate]", self.clear)
        twin.on(":SOURce2:CLEar[:IMMediate]", lambda: setattr(self, "_bin", ""))
        twin.on(
            ":SOURce2:TTL[:LEVel]:ACTual?",
            lambda: twin.settings[f":CALC2:{self._bin}:SOUR2" if self._bin else ":SOUR2:TTL"],
        )

    def clear(self) -> None:
        self._calculations.failed = {}
        # PASS or FAIL, while any test is on.
        self.verdict = ""
        # The node whose pattern is on the digital lines.
        self._bin = ""

    def sort(self, tests: list[int]) -> None:
        """Bin the last reading, which has been through `tests`."""
        failed, self.verdict = self._calculations.failed, ""
        if not tests:
            return
        failures = [f"LIM{number}:{how}" for number, how in failed.items()]
        bands = [number for number in tests if number != 1]
        if self._twin.settings[":CALC2:CLIM:MODE"] == "SORT" and bands and 1 not in failed:
            outcome = next((f"LIM{n}:PASS" for n in bands if n not in failed), "CLIM:FAIL")
        else:
            outcome = next(iter(failures), "CLIM:PASS")
        self.verdict = "PASS" if outcome.endswith("PASS") else "FAIL"
        # Within a run, the first failure stays on the lines.
        if len(self._calculations.tested) == 1 or not self._bin or self._bin.endswith("PASS"):
            self._bin = outcome
        events = sum(_FAILURE_EVENTS.get(each, 0) for each in failures)
        self._twin.measurement.event |= events + _PASS_EVENT * (self.verdict == "PASS")
