"""What a procedure may ask of an instrument, whatever its make.

Positive levels put the HI terminal, which goes to the anode, above LO. Every call but a
measurement may be repeated after a `TransientError` with the same effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

from pnlab.core.errors import InstrumentError

if TYPE_CHECKING:
    from pnlab.drivers.model_specs import LCRModel, SMUModel, TemperatureModel

Role = Literal["smu", "lcr", "temperature"]
Quantity = Literal["voltage", "current"]
Integration = Literal["short", "medium", "long"]
HeaterRange = Literal["off", "low", "medium", "high"]

HEATER_RANGES: tuple[HeaterRange, ...] = ("off", "low", "medium", "high")


class TransientError(InstrumentError):
    """A time-out or a garbled reply: worth `recover()` and another try."""


class RefusedError(InstrumentError):
    """The instrument rejected a command, or kept another value than it was given."""


class LinkError(InstrumentError):
    """The connection could not be opened, or is gone."""


@dataclass(frozen=True)
class SourceState:
    """An output as the instrument reports it. `level` is in V or A, as `source` says."""

    on: bool
    source: Quantity
    level: float


@dataclass(frozen=True, kw_only=True)
class SourceSettings:
    """`compliance` and `measure_range` are of the quantity that is not sourced.

    A range of None is automatic. `delay` [s] lies between each step and its measurement; at
    zero, the instrument chooses. `terminals` of None keeps those that are selected.
    """

    source: Quantity = "voltage"
    compliance: float
    nplc: float = 1.0
    delay: float = 0.0
    source_range: float | None = None
    measure_range: float | None = None
    four_wire: bool = False
    terminals: Literal["front", "rear"] | None = None


@dataclass(frozen=True)
class IVReading:
    """A value past its range is NaN. `flags` holds "compliance" and "overflow"."""

    voltage: float
    current: float
    flags: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class LCRSettings:
    """`amplitude` is the test signal [V rms]; `delay` [s] follows each step of the bias.

    The corrections apply what `measure_correction` stored. `cable_length` [m] of None keeps
    the meter's.
    """

    frequency: float = 1e5
    amplitude: float = 0.02
    integration: Integration = "medium"
    averages: int = 1
    delay: float = 0.0
    open_correction: bool = False
    short_correction: bool = False
    cable_length: int | None = None


@dataclass(frozen=True)
class CVReading:
    """The parallel circuit: Cp [F] and G [S], NaN if there is none, at the bias `voltage`.

    `flags` holds "no-data", "overload", "adc-fault", "source-overload", "level-unregulated"
    and, with bias from an SMU, "compliance".
    """

    voltage: float
    capacitance: float
    conductance: float
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class TemperatureReading:
    """`temperature` [K] is NaN whenever `flags` names a fault of the sensor."""

    temperature: float
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Curve:
    """A controller's user curve. `points` are (sensor units, kelvin), with rising units.

    `format` is 1 for mV/K, 2 for V/K, 3 for ohm/K and 4 for log ohm/K.
    """

    name: str
    serial: str
    format: int
    limit: float
    points: tuple[tuple[float, float], ...]


class Instrument(Protocol):
    identity: str
    resource: str

    def recover(self) -> None:
        """Clear the device, abort what it is doing, and discard replies that were not read.

        The next call does this by itself if an exchange was cut short, by Ctrl-C too.
        """

    def close(self) -> None:
        """Release the connection. Outputs stay as they are."""


class Source(Instrument, Protocol):
    """An instrument that biases the diode. These four calls need no `configure` first."""

    def state(self) -> SourceState:
        """Asks the instrument. Connecting changes nothing, so this finds an output left on."""

    def set_level(self, level: float) -> None:
        """One step, in the quantity being sourced."""

    def switch_on(self) -> None: ...

    def switch_off(self) -> None:
        """At once, with no ramp. Returns only when the instrument has confirmed it."""


class SMU(Source, Protocol):
    @property
    def model(self) -> "SMUModel": ...

    def configure(self, settings: SourceSettings) -> None:
        """Leaves the output off, at level zero, with the compliance read back."""

    def read(self) -> IVReading:
        """One reading at the present level."""

    def sweep(
        self,
        levels: Sequence[float],
        *,
        nplc: float | None = None,
        stop_at_compliance: bool = False,
    ) -> list[IVReading]:
        """One chunk, of at most `model.list_points` levels, from the instrument's list memory.

        The output then holds the level of the last reading. With `stop_at_compliance`, a model
        that can do so ends early, on a flagged reading; the others finish the chunk.
        """

    def pulse(
        self, level: float, *, rest: float, base: float = 0.0, nplc: float | None = None
    ) -> IVReading:
        """Holds `level` for the delay and one reading, then `base` for at least `rest` [s]."""


class LCRMeter(Source, Protocol):
    @property
    def model(self) -> "LCRModel": ...

    def configure(self, settings: LCRSettings) -> None:
        """Leaves the bias as it is, so that the frequency can change during a run."""

    def silence(self) -> None:
        """Turn the test signal down as far as it goes, until the next `configure`.

        It is on whenever the meter is, and a diode rectifies it.
        """

    def read(self) -> CVReading:
        """One fresh reading at the present bias."""

    def sweep(self, levels: Sequence[float]) -> list[CVReading]:
        """One chunk, of at most `model.list_points` biases. The last one is then held."""

    def measure_correction(self, kind: Literal["open", "short"]) -> None:
        """Measure and store the fixture, which must be open or shorted, with the bias off."""


class TemperatureController(Instrument, Protocol):
    @property
    def model(self) -> "TemperatureModel": ...

    def read(self) -> TemperatureReading: ...

    def set_target(self, temperature: float, *, ramp: float | None = None) -> None:
        """Go to `temperature` [K] at `ramp` [K/min], or at once. The heater range is kept."""

    def heater(self) -> HeaterRange: ...

    def set_heater(self, heater: HeaterRange) -> None:
        """Returns only when the instrument has confirmed it."""


class CurveStore(Instrument, Protocol):
    """A controller that holds user curves, in the slots `model.user_curves`."""

    @property
    def model(self) -> "TemperatureModel": ...

    def read_curve(self, slot: int) -> Curve | None:
        """None if the slot is empty."""

    def write_curve(self, slot: int, curve: Curve) -> None:
        """Replaces what the slot holds, and reads every point back."""

    def delete_curve(self, slot: int) -> None: ...

    def assign_curve(self, slot: int, sensor: str) -> None:
        """Make the input `sensor` use the curve."""
