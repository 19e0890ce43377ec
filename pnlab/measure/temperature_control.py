"""Bringing the stage to a temperature, and knowing when it is there."""

import math
import statistics
from collections import deque
from typing import Any

from pnlab.core.errors import InstrumentError, PnlabError
from pnlab.drivers.roles import HeaterRange
from pnlab.measure.procedure import SeriesProcedure, Settle
from pnlab.measure.session import TRIES, RunSession

_POLL = 3.0
# How old a temperature may be [s] when a chunk of readings is given it.
_FRESH_IN_SERIES, _FRESH = 1.0, 10.0
_OVERSHOOT = 2.0
_STRONGER: dict[HeaterRange, HeaterRange] = {"low": "medium", "medium": "high"}
# A heater range is too weak if, in this time, it closes less than a fifth of the gap.
_WEAK_AFTER = 60.0


class RegulationError(InstrumentError):
    """The sensor has failed or the stage has overheated, so no setpoint is safe to leave."""


class StageControl:
    """The temperature of a run. Outside a series the controller is only read."""

    def __init__(self, session: RunSession) -> None:
        self._session, self._bench, self._series = session, session.bench, session.plan.series
        self._controller: Any = session.drivers.get("temperature", None)
        self._clock = session.bench.clock
        if self._series and not session.drivers["temperature"].model.manual:
            self._bench.live.add("temperature")
        self._latest: float | None = None
        self._read_at = -math.inf
        self._sensor_failed = self._controller is None
        self._heater: HeaterRange | None = None
        self._ceiling: float | None = None

    def temperature(self) -> float | None:
        """None if the sensor has failed, in a run that can do without it."""
        fresh = _FRESH_IN_SERIES if self._series else _FRESH
        if self._clock.now() - self._read_at > fresh and not self._sensor_failed:
            try:
                self._measure()
            except RegulationError as error:
                if self._series:
                    raise
                self._sensor_failed, self._latest = True, None
                self._session.note(f"No temperature is recorded: {error}")
        return self._latest

    def reach(self, target: float, fraction: float) -> None:
        """Returns once the stage has settled. `fraction` of the run is done meanwhile."""
        assert self._series is not None
        controller, ramp = self._controller, self._series.ramp
        self._session.attempt(controller, lambda: controller.set_target(target, ramp=ramp))
        start = self._measure()
        if not controller.model.manual:
            self._switch_heater_on()
            self._settle(start, target, self._series, fraction)
        elif self._bench.simulation:
            self._bench.simulation.hold_temperature(start)

    def _settle(
        self, start: float, target: float, series: SeriesProcedure, fraction: float
    ) -> None:
        began = self._clock.now()
        ramping = 60 * abs(target - start) / series.ramp if series.ramp else 0.0
        window = _SettlingWindow(target, series.settle)
        marked_at, marked = began, start
        while True:
            now, temperature = self._clock.now(), self._measure()
            doing = f"at {temperature:.2f} K, going to {target:g} K"
            self._session.operator.advance(fraction, self._session.writer.readings, doing)
            if window.has_settled(now, temperature):
                return
            if now - began > ramping + series.settle.timeout:
                raise PnlabError(window.explain(temperature))
            if now - marked_at >= _WEAK_AFTER:
                along = min((now - began) / ramping, 1) if ramping else 1
                gap = start + (target - start) * along - temperature
                if gap > series.settle.tolerance and abs(temperature - marked) < gap / 5:
                    self._strengthen_heater()
                marked_at, marked = now, temperature
            self._session.wait(_POLL)

    def _switch_heater_on(self) -> None:
        if self._heater is None:
            assert self._bench.file.temperature is not None
            found = self._session.attempt(self._controller, self._controller.heater)
            weakest: HeaterRange = "low" if found == "off" else found
            self._set_heater(self._bench.file.temperature.heater or weakest)

    def _strengthen_heater(self) -> None:
        assert self._bench.file.temperature is not None
        if not self._bench.file.temperature.heater and self._heater in _STRONGER:
            self._set_heater(_STRONGER[self._heater])
            self._session.note(f"The heater range was raised to {self._heater}.")

    def _set_heater(self, heater: HeaterRange) -> None:
        self._session.attempt(self._controller, lambda: self._controller.set_heater(heater))
        self._heater = heater

    def _measure(self) -> float:
        for _ in range(TRIES):
            reading = self._session.attempt(self._controller, self._controller.read)
            if not reading.flags and math.isfinite(reading.temperature):
                self._check_ceiling(reading.temperature)
                self._latest, self._read_at = float(reading.temperature), self._clock.now()
                return self._latest
        raise RegulationError(
            f"the sensor of the temperature controller at {self._controller.resource} reports "
            f"{', '.join(reading.flags) or 'no value'}. Check its wiring and its curve."
        )

    def _check_ceiling(self, temperature: float) -> None:
        span = self._bench.file.limits.temperature
        if not (self._series and span):
            return
        # A stage that starts above the limit may cool, but not warm.
        self._ceiling = max(span[1], min(temperature, self._ceiling or math.inf))
        if temperature > self._ceiling + _OVERSHOOT:
            raise RegulationError(
                f"the stage is at {temperature:.2f} K, past the bench's limit of {span[1]:g} K. "
                "Check what heats it: a controller's tuning and heater range."
            )


class _SettlingWindow:
    """The readings of the last `hold` seconds that all lie within the tolerance."""

    def __init__(self, target: float, settle: Settle) -> None:
        self._target = target
        self._settle = settle
        self._readings: deque[tuple[float, float]] = deque()

    def has_settled(self, now: float, temperature: float) -> bool:
        readings, hold = self._readings, self._settle.hold
        if abs(temperature - self._target) > self._settle.tolerance:
            readings.clear()
            return False
        readings.append((now, temperature))
        while len(readings) > 2 and now - readings[1][0] >= hold:
            readings.popleft()
        return now - readings[0][0] >= hold and abs(self._drift()) <= self._settle.drift

    def explain(self, temperature: float) -> str:
        settle = self._settle
        if len(self._readings) > 1:
            state = f"drifts by {self._drift():.3g} K/min, where {settle.drift:g} is allowed"
        else:
            state = f"does not keep within {settle.tolerance:g} K"
        return (
            f"the stage did not settle at {self._target:g} K in {settle.timeout / 60:g} min: it is "
            f"at {temperature:.3f} K and {state}. Check the cooling, the heater range and the "
            "controller's tuning, or raise settle.timeout."
        )

    def _drift(self) -> float:
        """K/min."""
        if len(self._readings) < 2:
            return math.inf
        return 60 * statistics.linear_regression(*zip(*self._readings, strict=True)).slope
