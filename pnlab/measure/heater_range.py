"""Choosing the heater's range from its output, and noticing that heating has no effect."""

import math
from collections import deque
from statistics import fmean, linear_regression
from typing import NamedTuple

from pnlab.core.errors import InstrumentError
from pnlab.drivers.roles import HEATER_RANGES, HeaterRange

_WINDOW = 60.0  # [s] of readings behind each decision
_SATURATED = 95.0  # [%]; below this the controller has power in hand, and the stage is only slow
_HORIZON = 1200.0  # [s]; a saturated stage that would take longer to arrive has stalled
_IDLE = 5.0  # [%]; each range has ten times the power of the last, so that one would do
_NEAR = 1.0  # [K] from the setpoint; further off, the output says little about the power to hold
_RESPONSE = 0.1  # [K]; a loose sensor in room air drifts by less
# [s] at full output with no change, before the run stops: if it never rose, and if it did.
_NO_RESPONSE, _NO_PROGRESS = 120.0, 600.0
_SURELY_SATURATED = 2.0  # [K] below the setpoint, for a controller that does not report its output


class RegulationError(InstrumentError):
    """The sensor or the heater has failed, or the stage has overheated: no setpoint is safe."""


class LoopSample(NamedTuple):
    """`gap` [K] is the setpoint less `temperature`. `output` [%] is None if it is not known."""

    time: float
    temperature: float
    gap: float
    output: float | None


class HeaterWatch:
    """Follows the control loop. With `automatic` it chooses `heater`; else it only stops the run.

    A range is raised only at full output. Without a response of the sensor it is raised once at
    most, since a range can be too weak to show.
    """

    def __init__(self, heater: HeaterRange, *, automatic: bool, tolerance: float) -> None:
        self.heater = heater
        self._automatic, self._tolerance = automatic, tolerance
        self._samples: deque[LoopSample] = deque()
        self.has_settled = False
        self.restart()

    def restart(self) -> None:
        """To be called with each new setpoint."""
        # After a large step of the output, a sensor that is on the stage must respond.
        outputs = [sample.output for sample in self._samples]
        was_near_full = bool(outputs) and (outputs[-1] is None or outputs[-1] > 50)
        self._begin(may_try=self.heater == "low" or was_near_full)

    def add(self, sample: LoopSample, *, may_lower: bool) -> bool:
        """Returns whether `heater` has changed. Raises `RegulationError`."""
        samples = self._samples
        samples.append(sample)
        while len(samples) > 2 and sample.time - samples[1].time >= _WINDOW:
            samples.popleft()
        if sample.time - samples[0].time < _WINDOW:
            return False
        times, temperatures, gaps, _ = zip(*samples, strict=True)
        outputs = [one.output for one in samples if one.output is not None]
        self._follow(sample.time, fmean(temperatures))
        if outputs and fmean(outputs) < _IDLE and max(map(abs, gaps)) < _NEAR:
            return may_lower and self._step(-1, may_try=True)
        if min(outputs, default=100) < _SATURATED or min(gaps) <= self._tolerance:
            self._moved_at = sample.time
            return False
        if fmean(gaps) < -linear_regression(times, gaps).slope * _HORIZON:
            return False
        # While a cryostat first cools down, its cooler can be stronger than the heater.
        cooling = linear_regression(times, temperatures).slope * _WINDOW < -_RESPONSE
        certain = bool(outputs) or sample.gap > _SURELY_SATURATED
        plausible = self._rose or self._may_try or (cooling and not self.has_settled) or not certain
        if plausible and self._step(+1, may_try=False):
            return True
        longest = _NO_PROGRESS if self._rose else _NO_RESPONSE
        if certain and sample.time - self._moved_at >= longest:
            raise RegulationError(self._explain(sample))
        return False

    def is_idle_below_setpoint(self) -> bool:
        """Whether a whole window had no output where some was due, as when the heater is off."""
        samples = self._samples
        idle = all(sample.output == 0 and sample.gap > _NEAR for sample in samples)
        return idle and samples[-1].time - samples[0].time >= _WINDOW

    def _begin(self, *, may_try: bool) -> None:
        self._samples.clear()
        self._may_try, self._rose = may_try, False
        self._lowest, self._level, self._moved_at = math.inf, math.inf, 0.0

    def _follow(self, now: float, temperature: float) -> None:
        self._lowest = min(self._lowest, temperature)
        self._rose |= temperature > self._lowest + _RESPONSE
        if abs(temperature - self._level) > _RESPONSE:
            self._level, self._moved_at = temperature, now - _WINDOW

    def _step(self, direction: int, *, may_try: bool) -> bool:
        index = HEATER_RANGES.index(self.heater) + direction
        if not (self._automatic and 0 < index < len(HEATER_RANGES)):
            return False
        self.heater = HEATER_RANGES[index]
        self._begin(may_try=may_try)
        return True

    def _explain(self, sample: LoopSample) -> str:
        state = (
            f"the stage did not settle at {sample.temperature + sample.gap:.6g} K: with the heater "
            f"at full output on its {self.heater} range, it stays at {sample.temperature:.2f} K."
        )
        if self._rose:
            return f"{state} It needs a higher range, or less cooling."
        return (
            f"{state} Heating brings no response: check that the sensor is on the stage, and the "
            "heater's leads. If the stage is only very heavy, set `heater` in the bench file."
        )
