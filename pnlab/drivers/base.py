"""What drivers share: the checks and read-backs that no model may leave out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from pnlab.core.clock import Clock
from pnlab.core.errors import InputError
from pnlab.drivers.link import Link
from pnlab.drivers.model_specs import OTHER, UNITS, LCRModel, SMUModel
from pnlab.drivers.roles import (
    CVReading,
    IVReading,
    LCRSettings,
    Quantity,
    RefusedError,
    SourceSettings,
    SourceState,
)

# Instruments keep a limit to four or five digits.
_LIMIT_TOLERANCE = 2e-3
# Auto-zero and source read-back each repeat the integration, and a change to one of the lowest
# ranges takes about half a second.
_CONVERSIONS = 6
_RANGING_SECONDS = 0.6


class Driver:
    """An instrument on a `Link`. `abort` is its message that stops a sweep."""

    abort = ""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.identity = link.identity
        self.resource = link.resource
        self.clock: Clock = link.clock
        link.abort = self.abort

    def recover(self) -> None:
        self.link.recover()

    def close(self) -> None:
        self.link.close()

    def require_kept(
        self, what: str, wanted: float, kept: float, unit: str, tolerance: float
    ) -> None:
        if not math.isclose(kept, wanted, rel_tol=tolerance, abs_tol=1e-15):
            raise RefusedError(
                f"{self.resource} was given {what} of {wanted:g} {unit}, and reads back "
                f"{kept:g} {unit}."
            )


class SourceDriver(Driver, ABC):
    @abstractmethod
    def state(self) -> SourceState: ...

    @abstractmethod
    def write_output(self, on: bool) -> bool:
        """Switch the output, and return whether the instrument then reports it on."""

    def switch_on(self) -> None:
        if not self.write_output(True):
            raise RefusedError(f"{self.resource}: the output stays off. Check its interlock.")

    def require_on(self, on: bool) -> None:
        """Most models measure with the output off too, and give plausible zeros."""
        if not on:
            raise RefusedError(f"{self.resource}: the output is off, so the diode has no bias.")

    def switch_off(self) -> None:
        if self.write_output(False):
            raise RefusedError(f"{self.resource}: the output is STILL ON. Switch it off by hand.")


class SMUDriver(SourceDriver):
    """An SMU from five methods: `state`, `write_output`, `apply`, `write_level` and `read`."""

    model: SMUModel
    _settings: SourceSettings | None = None

    @abstractmethod
    def apply(self, settings: SourceSettings) -> float:
        """Set up at level zero, with the output off. Return the compliance as read back."""

    @abstractmethod
    def write_level(self, source: Quantity, level: float) -> None: ...

    @abstractmethod
    def read(self) -> IVReading: ...

    def run_list(
        self, levels: Sequence[float], settings: SourceSettings, stop_at_compliance: bool
    ) -> list[IVReading]:
        """Measure at each level and hold the last. Point by point, unless a model has a list."""
        self.require_on(self.state().on)
        readings = []
        for level in levels:
            self.write_level(settings.source, level)
            self.clock.sleep(settings.delay)
            readings.append(self.read())
            if stop_at_compliance and "compliance" in readings[-1].flags:
                break
        return readings

    @property
    def settings(self) -> SourceSettings:
        if self._settings is None:
            raise InputError(f"{self.resource}: call configure() first, to set a compliance.")
        return self._settings

    def configure(self, settings: SourceSettings) -> None:
        self.model.check(settings)
        self._settings = None
        self.switch_off()
        kept, unit = self.apply(settings), UNITS[OTHER[settings.source]]
        self.require_kept("a compliance", settings.compliance, kept, unit, _LIMIT_TOLERANCE)
        self._settings = settings

    def switch_on(self) -> None:
        self.model.check(self.settings)
        super().switch_on()

    def set_level(self, level: float) -> None:
        if self._settings is not None:
            self.model.check(self._settings, [level])
            self.write_level(self._settings.source, level)
            return
        found = self.state()
        if not abs(level) <= abs(found.level):
            raise InputError(f"{self.resource}: before configure(), the level can only be lowered.")
        self.write_level(found.source, level)

    def sweep(
        self,
        levels: Sequence[float],
        *,
        nplc: float | None = None,
        stop_at_compliance: bool = False,
    ) -> list[IVReading]:
        _require_chunk(levels, self.model.list_points)
        return self._run(levels, nplc, stop_at_compliance)

    def pulse(
        self, level: float, *, rest: float, base: float = 0.0, nplc: float | None = None
    ) -> IVReading:
        # Both levels are in one list, so that the instrument and not the bus times the pulse.
        at_level, _ = self._run([level, base], nplc, False)
        self.clock.sleep(rest)
        return at_level

    def longest(self, settings: SourceSettings, points: int = 1) -> float:
        """The most time [s] that `points` readings can take."""
        each = self.model.seconds_per_point(_CONVERSIONS * settings.nplc, settings.delay)
        return points * (each + _RANGING_SECONDS)

    def _run(self, levels: Sequence[float], nplc: float | None, stop: bool) -> list[IVReading]:
        settings = self.settings if nplc is None else replace(self.settings, nplc=nplc)
        self.model.check(settings, levels)
        return self.run_list(levels, settings, stop)


class LCRDriver(SourceDriver):
    """An LCR meter from five methods: `state`, `write_output`, `apply`, `write_level`, `read`."""

    model: LCRModel
    _settings: LCRSettings | None = None

    @abstractmethod
    def apply(self, settings: LCRSettings) -> None:
        """Set up for Cp and G, and leave the bias as it is."""

    @abstractmethod
    def write_level(self, level: float) -> None: ...

    @abstractmethod
    def read(self) -> CVReading: ...

    def run_list(self, levels: Sequence[float]) -> list[CVReading]:
        """Measure at each bias and hold the last. Point by point, unless a model has a list."""
        readings = []
        for level in levels:
            self.write_level(level)
            self.clock.sleep(self.settings.delay)
            readings.append(self.read())
        return readings

    @property
    def settings(self) -> LCRSettings:
        if self._settings is None:
            raise InputError(f"{self.resource}: call configure() first, to set the test signal.")
        return self._settings

    def configure(self, settings: LCRSettings) -> None:
        self.model.check(settings)
        self._settings = None
        self.apply(settings)
        self._settings = settings

    def silence(self) -> None:
        self._settings = None
        self.apply(self.model.gentlest())

    def require_signal(self, settings: LCRSettings, frequency: float, amplitude: float) -> None:
        """A meter moves each to the nearest value that it has, without an error."""
        self.require_kept("a frequency", settings.frequency, frequency, "Hz", 0.01)
        self.require_kept("an amplitude", settings.amplitude, amplitude, "V", 0.1)

    def set_level(self, level: float) -> None:
        self.model.check_bias(level)
        self.write_level(level)

    def sweep(self, levels: Sequence[float]) -> list[CVReading]:
        _require_chunk(levels, self.model.list_points)
        self.model.check(self.settings, levels)
        if any(levels):
            self.require_on(self.state().on)
        return self.run_list(levels)

    def measure_correction(self, kind: Literal["open", "short"]) -> None:
        raise InputError(f"{self.resource}: measure the {kind} correction from the meter's panel.")


def _require_chunk(levels: Sequence[float], most: int) -> None:
    if not 1 <= len(levels) <= most:
        raise InputError(f"a chunk of a sweep holds 1 to {most} levels, not {len(levels)}.")
