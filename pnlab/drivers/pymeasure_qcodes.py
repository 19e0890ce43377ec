"""Any PyMeasure or QCoDeS instrument in a role. Neither package is imported.

A knob says how to reach one setting or reading of the instrument. It is the dotted name of a
PyMeasure property or a QCoDeS parameter, a function that reads it, or a pair (read, write).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

from pnlab.core.clock import WallClock
from pnlab.core.errors import InputError, PnlabError, suggest
from pnlab.drivers import replies
from pnlab.drivers.base import Driver, LCRDriver, SMUDriver
from pnlab.drivers.link import Link, translated
from pnlab.drivers.model_specs import OTHER, LCRModel, Model, SMUModel, TemperatureModel
from pnlab.drivers.roles import (
    HEATER_RANGES,
    CVReading,
    HeaterRange,
    IVReading,
    LCRSettings,
    Quantity,
    RefusedError,
    SourceSettings,
    SourceState,
    TemperatureReading,
    TransientError,
)

Knob = str | Callable[[], Any] | tuple[Callable[[], Any], Callable[[Any], object]]

# No flag of the instrument's is read, so a reading this near its limit counts as limited.
_AT_LIMIT = 0.995


class _Adapted(Driver):
    """`identity` is asked for, and stale replies are cleared, on the instrument's own handle."""

    def __init__(self, instrument: Any, model: Model, knobs: dict[str, Knob | None]) -> None:
        self._instrument = instrument
        self._knobs = {name: knob for name, knob in knobs.items() if knob is not None}
        for knob in self._knobs.values():
            if isinstance(knob, str):
                _locate(instrument, knob)
        handle = _visa_handle(instrument)
        self._on_visa = handle is not None
        link = Link(handle, handle.resource_name if handle is not None else model.name, WallClock())
        if self._on_visa:
            link.recover()
        super().__init__(link)
        self.identity = link.identity or model.label
        self._unsettled = False

    def recover(self) -> None:
        if self._on_visa:
            self.link.recover()
        self._unsettled = False

    def close(self) -> None:
        # Not PyMeasure's shutdown(), which changes outputs.
        getattr(self._instrument, "adapter", self._instrument).close()

    def _get(self, name: str, convert: Callable[[Any], Any] = float) -> Any:
        knob = self._knob(name)
        with self._calling(name, TransientError):
            if isinstance(knob, str):
                value = getattr(*_locate(self._instrument, knob))
                return convert(value() if callable(value) else value)
            return convert(knob[0]() if isinstance(knob, tuple) else knob())

    def _set(self, name: str, value: object) -> None:
        knob = self._knob(name)
        if callable(knob):
            raise InputError(f"{self.resource}: `{name}` is set too: give it as (read, write).")
        with self._calling(name, RefusedError):
            if isinstance(knob, tuple):
                knob[1](value)
                return
            owner, attribute = _locate(self._instrument, knob)
            if attribute in getattr(owner, "parameters", ()):
                owner.parameters[attribute].set(value)
            else:
                setattr(owner, attribute, value)

    def _prepare(self, prepare: Callable[[Any], object] | None, settings: object) -> None:
        if prepare is not None:
            with self._calling("prepare", RefusedError):
                prepare(settings)

    def _knob(self, name: str) -> Knob:
        if name not in self._knobs:
            raise InputError(f"{self.resource}: this needs `{name}` to be given to its adapter.")
        return self._knobs[name]

    @contextmanager
    def _calling(self, name: str, otherwise: type[PnlabError]) -> Iterator[None]:
        if self._unsettled:
            self.recover()
        self._unsettled = True
        try:
            with translated(self.resource, f"`{name}`"):
                yield
        except PnlabError:
            raise
        except Exception as error:
            raise otherwise(f"{self.resource}: `{name}` failed: {error!r}") from error
        self._unsettled = False


class AdaptedSMU(_Adapted, SMUDriver):
    """An SMU, swept point by point.

    `mode` selects the source, by the values `modes`: those for voltage and for current.
    Sourcing current takes `current_level` and `voltage_limit`. `prepare` is given the settings,
    before the limit is set, and applies the rest of them: NPLC, ranges, sense and terminals.
    """

    def __init__(
        self,
        instrument: Any,
        model: SMUModel,
        *,
        output: Knob,
        voltage_level: Knob,
        current_limit: Knob,
        voltage: Knob,
        current: Knob,
        mode: Knob | None = None,
        modes: Sequence[object] = ("voltage", "current"),
        current_level: Knob | None = None,
        voltage_limit: Knob | None = None,
        nplc: Knob | None = None,
        prepare: Callable[[SourceSettings], object] | None = None,
    ) -> None:
        self.model = model
        self._modes: dict[Quantity, object] = {"voltage": modes[0], "current": modes[1]}
        self._preparation = prepare
        knobs = {
            "output": output, "mode": mode, "nplc": nplc, "voltage": voltage, "current": current,
            "voltage_level": voltage_level, "current_level": current_level,
            "voltage_limit": voltage_limit, "current_limit": current_limit,
        }  # fmt: skip
        super().__init__(instrument, model, knobs)
        self._nplc: float | None = None

    def state(self) -> SourceState:
        source: Quantity = "voltage"
        if "mode" in self._knobs and self._get("mode", lambda v: v == self._modes["current"]):
            source = "current"
        return SourceState(self._get("output", _is_on), source, self._get(f"{source}_level"))

    def write_output(self, on: bool) -> bool:
        self._set("output", on)
        return bool(self._get("output", _is_on))

    def apply(self, settings: SourceSettings) -> float:
        if self._preparation is None:
            for name in ("four_wire", "terminals", "source_range", "measure_range"):
                if getattr(settings, name):
                    raise InputError(f"{self.resource}: {name} needs the adapter's `prepare`.")
        if "mode" in self._knobs or settings.source == "current":
            self._set("mode", self._modes[settings.source])
        self._prepare(self._preparation, settings)
        self.write_level(settings.source, 0.0)
        self._nplc = None
        self._integrate(settings.nplc)
        limit = f"{OTHER[settings.source]}_limit"
        self._set(limit, settings.compliance)
        return float(self._get(limit))

    def write_level(self, source: Quantity, level: float) -> None:
        self._set(f"{source}_level", level)

    def read(self) -> IVReading:
        found = {name: self._get(name, _measured) for name in ("voltage", "current")}
        limited = abs(found[OTHER[self.settings.source]]) >= _AT_LIMIT * self.settings.compliance
        return replies.marked(found["voltage"], found["current"], limited=limited)

    def run_list(
        self, levels: Sequence[float], settings: SourceSettings, stop_at_compliance: bool
    ) -> list[IVReading]:
        self._integrate(settings.nplc)
        return super().run_list(levels, settings, stop_at_compliance)

    def _integrate(self, nplc: float) -> None:
        if "nplc" in self._knobs and nplc != self._nplc:
            self._set("nplc", nplc)
            self._nplc = nplc


class AdaptedMeter(_Adapted, LCRDriver):
    """An LCR meter. `reading` gives a fresh (Cp, G), which `prepare` must have selected.

    `prepare` also applies integration, averages and corrections. Without `output` and `bias`,
    the meter has no bias of its own.
    """

    def __init__(
        self,
        instrument: Any,
        model: LCRModel,
        *,
        frequency: Knob,
        amplitude: Knob,
        reading: Knob,
        prepare: Callable[[LCRSettings], object],
        output: Knob | None = None,
        bias: Knob | None = None,
    ) -> None:
        self.model = model
        self._preparation = prepare
        knobs = {
            "frequency": frequency, "amplitude": amplitude, "reading": reading,
            "output": output, "bias": bias,
        }  # fmt: skip
        super().__init__(instrument, model, knobs)

    def state(self) -> SourceState:
        if "output" not in self._knobs:
            return SourceState(False, "voltage", 0.0)
        return SourceState(self._get("output", _is_on), "voltage", self._get("bias"))

    def write_output(self, on: bool) -> bool:
        if on or "output" in self._knobs:
            self._set("output", on)
        return self.state().on

    def apply(self, settings: LCRSettings) -> None:
        self._prepare(self._preparation, settings)
        self._set("amplitude", settings.amplitude)
        self._set("frequency", settings.frequency)
        self.require_signal(settings, self._get("frequency"), self._get("amplitude"))

    def write_level(self, level: float) -> None:
        self._set("bias", level)

    def read(self) -> CVReading:
        found = self.state()
        farads, siemens = self._get("reading", lambda pair: [_measured(pair[i]) for i in (0, 1)])
        flags = ("overload",) if math.isnan(farads) else ()
        return CVReading(found.level if found.on else 0.0, farads, siemens, flags)


class AdaptedController(_Adapted):
    """A temperature controller, in kelvin. `heaters` are its values for off, low, medium, high.

    `ramp` is given K/min, or 0 for no ramp.
    """

    def __init__(
        self,
        instrument: Any,
        model: TemperatureModel,
        *,
        temperature: Knob,
        setpoint: Knob,
        heater: Knob,
        heaters: Sequence[object] = HEATER_RANGES,
        ramp: Knob | None = None,
    ) -> None:
        self.model = model
        self._heaters = list(heaters)
        knobs = {"temperature": temperature, "setpoint": setpoint, "heater": heater, "ramp": ramp}
        super().__init__(instrument, model, knobs)

    def read(self) -> TemperatureReading:
        kelvin = self._get("temperature", _measured)
        # A faulty sensor reads 0 K.
        return (
            TemperatureReading(kelvin) if kelvin > 0 else TemperatureReading(math.nan, ("invalid",))
        )

    def set_target(self, temperature: float, *, ramp: float | None = None) -> None:
        self.model.check(ramp=ramp)
        if ramp is not None or "ramp" in self._knobs:
            self._set("ramp", ramp or 0.0)
        self._set("setpoint", round(temperature, 3))

    def heater(self) -> HeaterRange:
        return HEATER_RANGES[int(self._get("heater", self._heaters.index))]

    def set_heater(self, heater: HeaterRange) -> None:
        self._set("heater", self._heaters[HEATER_RANGES.index(heater)])
        if (kept := self.heater()) != heater:
            raise RefusedError(f"{self.resource}: the heater's range is {kept}, not {heater}.")


def _visa_handle(instrument: Any) -> Any:
    pymeasure = getattr(getattr(instrument, "adapter", None), "connection", None)
    handle = getattr(instrument, "visa_handle", pymeasure)
    return handle if hasattr(handle, "resource_name") else None


def _locate(instrument: Any, path: str) -> tuple[Any, str]:
    """The owner and name of a knob. A misspelt one would be set as a new, idle attribute."""
    *owners, name = path.split(".")
    try:
        owner = reduce(getattr, owners, instrument)
    except AttributeError as error:
        raise InputError(f'"{path}" cannot be reached: {error}.') from None
    if name not in (known := [key for key in dir(owner) if not key.startswith("_")]):
        raise InputError(f'{type(owner).__name__} has no "{name}". {suggest(name, known)}')
    return owner, name


def _is_on(value: object) -> bool:
    word = str(value).strip().lower()
    if word in ("on", "off", "true", "false"):
        return word in ("on", "true")
    return replies.flag(word)


def _measured(value: Any) -> float:
    return replies.or_nan(float(value))
