"""The temperature stage: a plate that lags its setpoint, and a sample that lags the plate."""

import math

from pnlab.sim.virtual_clock import VirtualClock

ROOM = 300.0
_BASE = 4.0
# Time constants [s] of the plate, by heater range. With the heater off it drifts to the room.
_PLATE_LAG = (600.0, 60.0, 30.0, 15.0)
_SAMPLE_LAG = 6.0
# Where a cryocooler takes the unheated plate [K], and its time constant [s], also for warming.
_COLD_HEAD, _CRYOSTAT_LAG = 3.0, 2400.0
_SWING, _SWING_PERIOD = 2.0, 97.0


class SimulatedStage:
    """Temperatures [K] are solved in closed form, so a long wait costs nothing."""

    def __init__(self, clock: VirtualClock) -> None:
        self._clock = clock
        self._time = clock.now()
        self._plate = self._sample = self._rest = ROOM
        self._aim = self._target = ROOM
        self._rate = 0.0
        self._heater, self._lags = 0, _PLATE_LAG
        self.unsettled = False

    @property
    def plate(self) -> float:
        """Where the control sensor is."""
        self._advance()
        return self._plate + self._swing()

    @property
    def temperature(self) -> float:
        """Where the diode is."""
        self._advance()
        return self._sample + self._swing()

    @property
    def heating(self) -> bool:
        return self._heater > 0

    def hold(self, temperature: float) -> None:
        """Put the stage at `temperature` at once, as a bath does, to stay with the heater off."""
        self._advance()
        self._plate = self._sample = self._rest = temperature

    def run_cooler(self, on: bool) -> None:
        """Let the unheated stage cool freely in a cryostat, or warm up in it."""
        self._advance()
        self._rest, self._lags = _COLD_HEAD if on else ROOM, (_CRYOSTAT_LAG, *_PLATE_LAG[1:])

    def control(self, heater: int, start: float, target: float, rate: float) -> None:
        """Follow a setpoint that goes from `start` to `target` at `rate` [K/s; 0: at once]."""
        self._advance()
        self._heater, self._rate = heater, rate
        self._target = max(target, _BASE)
        self._aim = max(start, _BASE) if rate else self._target

    def _swing(self) -> float:
        if not self.unsettled:
            return 0.0
        return _SWING * math.sin(2 * math.pi * self._time / _SWING_PERIOD)

    def _advance(self) -> None:
        elapsed, self._time = self._clock.now() - self._time, self._clock.now()
        if not elapsed:
            return
        if not self._heater:
            self._relax(self._rest, 0.0, elapsed)
            return
        if self._aim != self._target:
            ramp_left = abs(self._target - self._aim) / self._rate
            slope = math.copysign(self._rate, self._target - self._aim)
            self._relax(self._aim, slope, min(elapsed, ramp_left))
            self._aim = self._aim + slope * elapsed if elapsed < ramp_left else self._target
            elapsed -= ramp_left
        if elapsed > 0:
            self._relax(self._target, 0.0, elapsed)

    def _relax(self, aim: float, slope: float, seconds: float) -> None:
        """Two first-order lags in series, driven by aim + slope * t."""
        first, second = self._lags[self._heater], _SAMPLE_LAG
        plate_trend = aim - slope * first
        sample_trend = plate_trend - slope * second
        plate_gap = self._plate - plate_trend
        passed_on = plate_gap * first / (first - second)
        own_gap = self._sample - sample_trend - passed_on
        decay = math.exp(-seconds / first)
        self._plate = plate_trend + slope * seconds + plate_gap * decay
        self._sample = sample_trend + slope * seconds + passed_on * decay
        self._sample += own_gap * math.exp(-seconds / second)
