"""The SMU and the LCR meter as a sweep sees them: a bias that moves in steps, and readings."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar, cast

from pnlab.drivers.roles import (
    SMU,
    CVReading,
    IVReading,
    LCRMeter,
    LCRSettings,
    Role,
    SourceSettings,
)
from pnlab.drivers.smu_biased_lcr import SMUBiasedMeter
from pnlab.measure.next_point import at_limit
from pnlab.measure.open_bench import Bench
from pnlab.measure.procedure import CVSweep
from pnlab.measure.ramps import steps_between
from pnlab.measure.session import Supervisor

InstrumentT = TypeVar("InstrumentT", bound=SMU | LCRMeter)
SettingsT = TypeVar("SettingsT", bound=SourceSettings | LCRSettings)
ReadingT = TypeVar("ReadingT", bound=IVReading | CVReading)


class _Output(Generic[InstrumentT, SettingsT, ReadingT]):
    """Nothing else switches a bias on, and this marks it live first, for `Bench.make_safe`.

    `role` is the instrument that the bias comes from.
    """

    def __init__(
        self, instrument: InstrumentT, role: Role, bench: Bench, supervisor: Supervisor
    ) -> None:
        self.instrument = instrument
        self.level = 0.0
        self._driver: Any = instrument
        self._role = role
        self._bench = bench
        self._limits = bench.file.limits
        self._supervisor = supervisor
        self._settings: SettingsT | None = None

    @property
    def stops_itself(self) -> bool:
        """Whether the instrument can end its list at a reading in compliance."""
        return bool(getattr(self.instrument.model, "stops_at_compliance", False))

    def use(self, settings: SettingsT) -> None:
        """Has the output on with these settings. A change of them goes through zero and off."""
        if settings != self._settings:
            self.switch_off()
            self._supervisor.attempt(self._driver, partial(self._driver.configure, settings))
            self._supervisor.interrupts.check()
            self._bench.live.add(self._role)
            self._supervisor.attempt(self._driver, self._driver.switch_on)
            self._settings = settings

    def switch_off(self) -> None:
        if self._settings:
            ramp_off = partial(self._bench.switch_off, self._role, settled=True)
            self._supervisor.attempt(self._driver, ramp_off)
        self._settings, self.level = None, 0.0

    def set_level(self, level: float) -> None:
        self._supervisor.attempt(self._driver, partial(self._driver.set_level, level))
        self.level = level

    def step_to(self, level: float) -> None:
        self.set_level(level)
        self._supervisor.wait(self._limits.step_time)

    def step_and_read(self, level: float) -> ReadingT:
        """`step_to` with a reading, in one exchange that counts towards the step's time."""
        supervisor = self._supervisor
        supervisor.interrupts.check()
        ends = supervisor.clock.now() + self._limits.step_time
        reading = self._listed([level], self._driver.sweep)[0]
        if at_limit(reading.flags):
            # So soon after the step, that may be the charging of a capacitance.
            supervisor.wait(self._limits.step_time)
            return cast(ReadingT, supervisor.attempt(self._driver, self._driver.read))
        supervisor.wait(ends - supervisor.clock.now())
        return reading

    def probe(self, volts: float) -> ReadingT:
        """A reading at one voltage, however far away it is."""
        for level in steps_between(self.level, volts, self._limits.step):
            self.step_to(level)
        return self._listed([volts], self._driver.sweep)[0]

    def _listed(
        self, levels: Sequence[float], sweep: Callable[[Sequence[float]], list[ReadingT]]
    ) -> list[ReadingT]:
        readings = self._supervisor.attempt(self._driver, partial(sweep, levels))
        self.level = levels[len(readings) - 1]
        return readings


class SMUOutput(_Output[SMU, SourceSettings, IVReading]):
    def __init__(self, bench: Bench, supervisor: Supervisor) -> None:
        super().__init__(cast(SMU, bench.connect("smu")), "smu", bench, supervisor)

    def sweep(self, levels: Sequence[float], *, stop: bool) -> list[IVReading]:
        sweep = partial(self.instrument.sweep, stop_at_compliance=stop)
        return self._listed(levels, sweep)

    def pulse(self, level: float, rest: float) -> IVReading:
        smu = self.instrument
        return self._supervisor.attempt(smu, partial(smu.pulse, level, rest=rest))


class MeterOutput(_Output[LCRMeter, LCRSettings, CVReading]):
    def __init__(self, bench: Bench, supervisor: Supervisor, sweep: CVSweep) -> None:
        meter = cast(LCRMeter, bench.connect("lcr"))
        if sweep.bias == "smu":
            meter = SMUBiasedMeter(meter, cast(SMU, bench.connect("smu")), sweep.compliance)
        super().__init__(meter, sweep.bias, bench, supervisor)

    def sweep(self, levels: Sequence[float]) -> list[CVReading]:
        return self._listed(levels, self.instrument.sweep)
