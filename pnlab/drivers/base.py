"""Base classes of the drivers, with the checks and read-backs that every model needs."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, Literal, TypeVar

from pnlab.core.errors import InputError
from pnlab.drivers.link import Link
from pnlab.drivers.roles import (
    SMU,
    CVReading,
    Instrument,
    IVReading,
    LCRMeter,
    LCRSettings,
    OutputOffError,
    Quantity,
    RefusedError,
    Source,
    SourceSettings,
)
from pnlab.drivers.spec_schema import OTHER, UNITS

SettingsT = TypeVar("SettingsT")

SETTLING_SECONDS = 0.05  # the delay of a reading, where no instrument chooses one

_LIMIT_TOLERANCE = 2e-3  # instruments keep a limit to four or five digits
_FREQUENCY_TOLERANCE = 0.01  # a 4284A moves the frequency to its grid, without an error
_AMPLITUDE_TOLERANCE = 0.1  # half a step of 1 mV, at the smallest signal of 5 mV
_CONVERSIONS = 6  # auto-zero and source read-back each repeat the integration
_RANGING_SECONDS = 0.6  # a change to one of the lowest ranges takes about half a second


class Driver(Instrument):
    """An instrument on a VISA connection. A subclass sets `abort`, the message that stops a sweep.

    Parameters
    ----------
    link : the open connection; `self.link.write` and `self.link.query` send commands
    """

    abort = ""

    def __init__(self, link: Link) -> None:
        self.link, self.clock = link, link.clock
        self.identity, self.resource = link.identity, link.resource
        link.abort = self.abort

    def recover(self) -> None:
        self.link.recover()

    def close(self) -> None:
        self.link.close()

    def require_kept(
        self, what: str, wanted: float, kept: float, unit: str, tolerance: float
    ) -> None:
        """Raise `RefusedError` if a setting reads back off by over the relative `tolerance`."""
        if not math.isclose(kept, wanted, rel_tol=tolerance, abs_tol=1e-15):
            raise RefusedError(
                f"{self.resource} was given {what} of {wanted:g} {unit}, and reads back "
                f"{kept:g} {unit}."
            )


class SourceDriver(Driver, Source, Generic[SettingsT]):
    """A driver with an output that biases the diode."""

    _settings: SettingsT | None = None

    @abstractmethod
    def write_output(self, on: bool) -> bool:
        """Switch the output, and return whether the instrument then reports it on."""

    @property
    def settings(self) -> SettingsT:
        """Those of the last `configure`."""
        if self._settings is None:
            raise InputError(f"{self.resource}: call configure() first.")
        return self._settings

    def switch_on(self) -> None:
        if not self.write_output(True):
            raise RefusedError(f"{self.resource}: the output stays off. Check its interlock.")

    def switch_off(self) -> None:
        self.require_off(self.write_output(False))

    def require_off(self, on: bool) -> None:
        """Raise `RefusedError` if the output is `on` after it was switched off."""
        if on:
            raise RefusedError(f"{self.resource}: the output is STILL ON. Switch it off by hand.")

    def require_on(self, on: bool, readings: Sequence[object] = ()) -> None:
        """Raise `OutputOffError` unless `on`: with the output off, most models read zeros."""
        if not on:
            cause = f"{self.resource}: the output is off, so the diode has no bias."
            raise OutputOffError(f"{cause} Check its interlock.", readings)


class SMUDriver(SourceDriver[SourceSettings], SMU):
    """Base class of an SMU's driver. It checks each setting against `model`, an `SMUModel`.

    A subclass sets `model`, and writes `state`, `write_output`, `apply`, `write_level` and `read`.
    The output is asked for after each chunk, unless `checks_output` says that `run_list` does so.
    """

    checks_output = False
    _resets = False  # whether `apply` itself begins by switching the output off

    @abstractmethod
    def apply(self, settings: SourceSettings) -> float:
        """Set up at level zero, with the output off. Return the compliance as read back."""

    @abstractmethod
    def write_level(self, source: Quantity, level: float) -> None:
        """Send a `level` [V or A] that has been checked."""

    def run_list(
        self, levels: Sequence[float], settings: SourceSettings, stop_at_compliance: bool
    ) -> list[IVReading]:
        """Measure at each level and hold the last. Point by point, unless a model has a list."""
        self.require_on(self.state().on)
        readings: list[IVReading] = []
        for level in levels:
            self.write_level(settings.source, level)
            self.clock.sleep(settings.delay)
            try:
                readings.append(self.read())
            except OutputOffError as error:
                error.readings = [*readings, *error.readings]
                raise
            if stop_at_compliance and "compliance" in readings[-1].flags:
                break
        return readings

    def configure(self, settings: SourceSettings) -> None:
        self.model.check(settings)
        self._settings = None
        if not self._resets:
            self.switch_off()
        kept, unit = self.apply(settings), UNITS[OTHER[settings.source]]
        self.require_kept("a compliance", settings.compliance, kept, unit, _LIMIT_TOLERANCE)
        self._settings = settings

    def switch_on(self) -> None:
        self.model.check(self.settings)
        super().switch_on()

    def zero_and_switch_off(self) -> None:
        """Step to zero with no ramp, and switch off. A model may do both in one message."""
        self.set_level(0.0)
        self.switch_off()

    def set_level(self, level: float) -> None:
        if self._settings is not None:
            self.model.check(self._settings, [level])
            self.write_level(self._settings.source, level)
        elif abs(level) <= abs((found := self.state()).level):
            self.write_level(found.source, level)
        else:
            raise InputError(f"{self.resource}: before configure(), the level can only be lowered.")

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
        self.model.check_pulses()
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
        readings = self.run_list(levels, settings, stop)
        if not self.checks_output:
            self.require_on(self.state().on, readings)
        return readings


class SteppedSMU(SMUDriver):
    """A source and a DC meter with no list and no automatic delay. `read` uses `_nplc`."""

    _nplc = 1.0

    def configure(self, settings: SourceSettings) -> None:
        self._nplc = settings.nplc
        super().configure(settings)

    def run_list(
        self, levels: Sequence[float], settings: SourceSettings, stop_at_compliance: bool
    ) -> list[IVReading]:
        self._nplc, delay = settings.nplc, settings.delay or SETTLING_SECONDS
        return super().run_list(levels, replace(settings, delay=delay), stop_at_compliance)


class LCRDriver(SourceDriver[LCRSettings], LCRMeter):
    """Base class of an LCR meter's driver. It checks each setting against `model`, an `LCRModel`.

    A subclass sets `model`, and writes `state`, `write_output`, `apply`, `write_level` and `read`.
    """

    @abstractmethod
    def apply(self, settings: LCRSettings) -> None:
        """Set up for Cp and G, and leave the bias as it is."""

    @abstractmethod
    def write_level(self, level: float) -> None:
        """Send a bias [V] that has been checked."""

    def run_list(self, levels: Sequence[float]) -> list[CVReading]:
        """Measure at each bias and hold the last. Point by point, unless a model has a list."""
        readings = []
        for level in levels:
            self.write_level(level)
            self.clock.sleep(self.settings.delay)
            readings.append(self.read())
        return readings

    def configure(self, settings: LCRSettings) -> None:
        self.model.check(settings)
        self._settings = None
        self.apply(settings)
        self._settings = settings

    def silence(self) -> None:
        self._settings = None
        self.apply(self.model.gentlest())

    def require_signal(self, settings: LCRSettings, frequency: float, amplitude: float) -> None:
        """Raise `RefusedError` if the signal that was read back [Hz, V rms] is not that set."""
        self.require_kept("a frequency", settings.frequency, frequency, "Hz", _FREQUENCY_TOLERANCE)
        self.require_kept("an amplitude", settings.amplitude, amplitude, "V", _AMPLITUDE_TOLERANCE)

    def set_level(self, level: float) -> None:
        self.model.check_bias(level)
        self.write_level(level)

    def sweep(self, levels: Sequence[float]) -> list[CVReading]:
        _require_chunk(levels, self.model.list_points)
        self.model.check(self.settings, levels)
        readings = self.run_list(levels)
        if any(levels):
            self.require_on(self.state().on, readings)
        return readings

    def measure_correction(self, kind: Literal["open", "short"]) -> None:
        raise InputError(f"{self.resource}: measure the {kind} correction from the meter's panel.")


def _require_chunk(levels: Sequence[float], most: int) -> None:
    if not 1 <= len(levels) <= most:
        raise InputError(f"a chunk of a sweep holds 1 to {most} levels, not {len(levels)}.")
