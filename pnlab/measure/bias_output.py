"""The instruments of one sweep: a bias that moves in steps, and readings with retries."""

from collections.abc import Sequence
from typing import Any

from pnlab.drivers.base import SMUDriver
from pnlab.drivers.smu_biased_lcr import SMUBiasedMeter
from pnlab.measure.limits import steps_between
from pnlab.measure.next_point import at_limit
from pnlab.measure.run_context import RunSession
from pnlab.measure.sweep_common_settings import SweepTable


class BiasOutput:
    """Nothing else switches a bias on, and this marks it live first, for `Bench.make_safe`.

    Its readings are the driver's: `IVReading` or `CVReading`.
    """

    def __init__(self, session: RunSession, sweep: SweepTable) -> None:
        bench = session.bench
        driver = bench.measuring(sweep.meter)
        if sweep.biased_by != sweep.meter:
            driver = SMUBiasedMeter(driver, bench.measuring("smu"), sweep.compliance)
        self.driver, self._is_smu = session.retrying(driver), isinstance(driver, SMUDriver)
        self.level = 0.0
        self._session, self._key, self._limits = session, sweep.biased_by, bench.file.limits
        self._settings: Any = None

    def switch_on(self, settings: Any) -> None:
        """Have the output on with these settings. A change of them switches it off first."""
        if settings != self._settings:
            if not self._is_within_a_step():  # else `configure` switches it off
                self.switch_off()
            self._settings, self.level = None, 0.0
            self.driver.configure(settings)
            self._session.interrupts.check()
            self._session.bench.live.add(self._key)
            self.driver.switch_on()
            self._settings = settings

    def switch_off(self) -> None:
        session = self._session
        if self._is_within_a_step():
            self.driver.zero_and_switch_off()
            session.bench.live.discard(self._key)
        elif self._settings:
            source = session.bench.connect(self._key)
            session.attempt(source, session.bench.switch_off, self._key, settled=True)
        self._settings, self.level = None, 0.0

    def set_level(self, level: float) -> None:
        self.driver.set_level(level)
        self.level = level

    def approach(self, volts: float, *, watching: bool = False) -> Any:
        """Go in steps until `volts` is one step away.

        `watching` reads each step further into reverse bias. The first reading at a limit ends the
        approach, and is returned.
        """
        for level in steps_between(self.level, volts, self._limits.step):
            if not watching or level >= min(self.level, 0):
                self.set_level(level)
                self._session.wait(self._limits.step_time)
            elif at_limit((reading := self.step_and_read(level)).flags):
                return reading
        return None

    def step_and_read(self, level: float) -> Any:
        """A step and a reading, in one exchange that counts towards the step's time."""
        session = self._session
        session.interrupts.check()
        with session.interrupts.allowed(deferred=True):
            reading = self.read_at(level)
        if at_limit(reading.flags):
            # So soon after the step, that may be the charging of a capacitance.
            session.wait(self._limits.step_time)
            return self.driver.read()
        # If a command was lost, the step was taken only at the last try.
        session.wait(session.last_try + self._limits.step_time - session.elapsed())
        return reading

    def probe(self, *levels: float) -> list[Any]:
        """A reading at each voltage, however far away it is."""
        span = max(self.level, *levels) - min(self.level, *levels)
        if span <= self._limits.step and len(levels) <= self.driver.model.list_points:
            return self.sweep(levels)
        readings = []
        for volts in levels:
            self.approach(volts)
            readings.append(self.read_at(volts))
        return readings

    def read_at(self, level: float) -> Any:
        return self.sweep([level])[0]

    def sweep(self, levels: Sequence[float], **options: bool) -> list[Any]:
        readings: list[Any] = self.driver.sweep(levels, **options)
        self.level = levels[len(readings) - 1]
        return readings

    def _is_within_a_step(self) -> bool:
        """Whether an SMU sources a voltage that can go to zero with no ramp."""
        volts = getattr(self._settings, "source", None) == "voltage"
        return volts and self._is_smu and abs(self.level) <= self._limits.step
