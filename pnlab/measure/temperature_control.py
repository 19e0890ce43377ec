"""Bringing the stage to a temperature, knowing when it is there, and watching it meanwhile."""

import math
import statistics
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any

from pnlab.core.errors import InputError, PnlabError
from pnlab.drivers.roles import ControlLoop, HeaterRange, RefusedError, TemperatureReading
from pnlab.measure.heater_range import PULSE_SECONDS, HeaterWatch, LoopSample, RegulationError
from pnlab.measure.procedure import Settle
from pnlab.measure.run_context import TRIES, RunSession

POLL = 3.0  # [s] between looks at a stage that is driven
_FRESH_IN_SERIES, _FRESH = 1.0, 10.0  # [s]; how old the temperature of a chunk of readings may be
_OVERSHOOT = 2.0  # [K] past the bench's limit, so that a setpoint may lie at the limit itself


class StageControl:
    """The temperature of a run. Outside a series the controller is only read."""

    def __init__(self, session: RunSession) -> None:
        self._session, self._bench, self._series = session, session.bench, session.plan.series
        controller: Any = session.drivers.get("temperature")
        self._controller = session.retrying(controller)
        self._has_loop = session.plan.heats and isinstance(controller, ControlLoop)
        self._latest: float | None = None
        self._read_at = -math.inf
        self._sensor_failed = controller is None
        self._watch: HeaterWatch | None = None
        self._ceiling = math.inf
        self._is_limited = False
        # The setpoint left the first temperature at the first time, and arrives at the second.
        self._path = (0.0, 0.0), (0.0, 0.0)
        if session.plan.heats:
            self._bench.live.add("temperature")

    @property
    def ramp_ends(self) -> float:
        """When the setpoint arrives at its target, in the run's time [s]."""
        return self._path[1][0]

    def temperature(self) -> float | None:
        """A recent reading [K]. None if the sensor has failed, in a run that can do without it."""
        fresh = _FRESH_IN_SERIES if self._series else _FRESH
        if self._session.elapsed() - self._read_at > fresh and not self._sensor_failed:
            try:
                self.measure()
            except RegulationError as error:
                if self._series:
                    raise
                self._sensor_failed, self._latest = True, None
                self._session.note(f"No temperature is recorded: {error}")
        return self._latest

    def measure(self, *, may_lower: bool = False) -> tuple[float, float]:
        """The time [s] and value [K] of a fresh reading. Raises `RegulationError`.

        It checks a driven stage too. `may_lower` lets the heater's range step down, which disturbs
        the temperature.
        """
        began = self._session.elapsed()
        recorded = self._read(self._controller.read, "sensor")
        self._latest, self._read_at = recorded, self._session.elapsed()
        if self._series:
            control = recorded
            if self._has_loop and not self._controller.reads_control_sensor():
                control = self._read(self._controller.read_control_sensor, "control sensor")
            self._check_ceiling(max(recorded, control))
            if self._watch:
                self._check_heater(self._watch, control, may_lower)
        return (began + self._read_at) / 2, recorded

    def head_for(self, target: float, ramp: float | None) -> None:
        """Set the target [K], to be reached at `ramp` [K/min], and have the heater on."""
        assert self._series is not None
        assert self._bench.file.temperature is not None
        start, now = self.measure()[1], self._session.elapsed()
        self._controller.set_target(target, ramp=ramp)
        self._path = (now, start), (now + (60 * abs(target - start) / ramp if ramp else 0), target)
        if self._watch is None:
            chosen, found = self._bench.file.temperature.heater, self._controller.heater()
            heater: HeaterRange = chosen or ("low" if found == "off" else found)
            # Above its own limit a controller keeps the heater off. It is set again below that.
            too_warm = self._has_loop and self._ceiling < math.inf and not self._is_limited
            with suppress(RefusedError) if too_warm else nullcontext():
                self._controller.set_heater(heater)
            tolerance = self._series.settle.tolerance
            self._watch = HeaterWatch(heater, automatic=not chosen, tolerance=tolerance)
        self._watch.restart()

    def reach(self, target: float, fraction: float) -> None:
        """Returns once the stage has settled. `fraction` of the run is done meanwhile."""
        assert self._series is not None
        session, settle = self._session, self._series.settle
        if not session.plan.heats:
            self._controller.set_target(target)
            typed = self.measure()[1]
            if self._bench.simulation:
                self._bench.simulation.hold_temperature(typed)
            return
        self.head_for(target, self._series.ramp)
        assert self._watch is not None
        window = _SettlingWindow(target, settle)
        while True:
            heater = self._watch.heater
            now, temperature = self.measure(may_lower=True)
            doing = f"at {temperature:.2f} K, going to {target:g} K"
            session.operator.advance(fraction, session.writer.readings, doing)
            if heater != self._watch.heater:
                window = _SettlingWindow(target, settle)
            if window.has_settled(now, temperature):
                self._watch.has_settled = True
                return
            if now > self.ramp_ends + settle.timeout:
                raise PnlabError(window.explain(temperature))
            session.wait(POLL)

    def _read(self, read: Callable[[], TemperatureReading], name: str) -> float:
        for _ in range(TRIES):
            reading = read()
            if not reading.flags and math.isfinite(reading.temperature):
                return reading.temperature
        raise RegulationError(
            f"the {name} of the temperature controller at {self._controller.resource} reports "
            f"{', '.join(reading.flags) or 'no value'}. Check its wiring and its curve."
        )

    def _check_heater(self, watch: HeaterWatch, temperature: float, may_lower: bool) -> None:
        now, ((began, start), (ends, target)) = self._read_at, self._path
        left = (ends - now) / (ends - began) if ends > now > began else 0.0
        gap = target - (target - start) * left - temperature
        output = self._controller.heater_output() if self._has_loop else None
        action = watch.add(LoopSample(now, temperature, gap, output), may_lower=may_lower)
        if action == "pulse":
            # Timed here, since the next look at the stage may come only after a long reading.
            try:
                self._controller.set_heater(watch.next_range)
                self._session.wait(PULSE_SECONDS)
            finally:
                self._controller.set_heater(watch.heater)
        elif action:
            self._controller.set_heater(watch.heater)
            self._session.note(f"The heater range was {action} to {watch.heater}.")
        elif watch.is_idle_below_setpoint() and self._controller.heater() == "off":
            raise RegulationError(
                f"the heater at {self._controller.resource} has been switched off: at its panel, "
                "or by the controller's own temperature limit."
            )

    def _check_ceiling(self, temperature: float) -> None:
        if not (span := self._bench.file.limits.temperature):
            return
        # A stage that starts above the limit may cool, but not warm.
        self._ceiling = max(span[1], min(temperature, self._ceiling))
        if temperature > self._ceiling + _OVERSHOOT:
            raise RegulationError(
                f"the stage is at {temperature:.2f} K, past the bench's limit of {span[1]:g} K. "
                "Check what heats it: a controller's tuning and heater range."
            )
        # Not before the stage is within it: the controller would switch its outputs off at once.
        if self._has_loop and not self._is_limited and temperature <= span[1]:
            self._is_limited = True
            limit = self._controller.limit_temperature(span[1] + _OVERSHOOT)
            if limit is not None and limit <= (top := max(self._session.plan.setpoints)):
                raise InputError(
                    f"the controller at {self._controller.resource} has a temperature limit of its "
                    f"own, {limit:g} K, and the run goes to {top:g} K. pnlab never raises that "
                    "limit: if it is too low, raise it at the panel."
                )
            if self._watch:
                self._controller.set_heater(self._watch.heater)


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
