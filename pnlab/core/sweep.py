"""One sweep as it was logged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from pnlab.core.arrays import Array, Mask, is_constant
from pnlab.core.kinds import MEASURED, QUANTITIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONSTANT_CURRENT = 0.05  # of its median: any sweep varies more, and a current source less
_CONSTANT_VOLTAGE = 0.002  # a thermometer's voltage moves this much in under a kelvin
_ZERO_BIAS = 2e-4  # V: what a meter reads of none


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """Every reading of one sweep, in the file's order and signs.

    An array is None where the file does not have it, and NaN where a reading overflowed.
    A temperature or frequency from the header is repeated for each reading.

    Attributes
    ----------
    voltage, current, capacitance, temperature, time, frequency : [V], [A], [F], [K], [s], [Hz]
    conductance, dissipation, resistance : the loss that was logged with the capacitance:
        G [S] or D with Cp, and R [ohm] or D with Cs, as `circuit` says
    flagged : readings that the instrument marked: in compliance, overloaded, or a sensor fault
    area : from the file's header [cm²]
    per_area : whether the current or capacitance is a density, per cm²
    path, name : the file, and what tells this sweep from others in it: a sheet, "320 K"
    columns : where each array came from: {"current": 'column 2 "I (mA)", in mA'}
    warnings : about how the file was read
    run : the content of run.json, for a sweep from a run folder
    """

    voltage: Array | None = None
    current: Array | None = None
    capacitance: Array | None = None
    temperature: Array | None = None
    time: Array | None = None
    frequency: Array | None = None
    conductance: Array | None = None
    dissipation: Array | None = None
    resistance: Array | None = None
    circuit: Literal["parallel", "series"] = "parallel"
    flagged: Mask | None = None
    area: float | None = None
    per_area: bool = False
    path: str = ""
    name: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    run: Mapping[str, Any] | None = None

    @property
    def kind(self) -> str:
        """The kind of measurement that its readings look like, such as "iv"."""
        if self.capacitance is not None:
            return "cv"
        if self.current is None:
            return "thermometer"
        if self.run:
            return kind if (kind := self.run["procedure"]["kind"]) in MEASURED else "iv"
        if self.time is not None and is_constant(self.voltage, _CONSTANT_VOLTAGE, _ZERO_BIAS):
            return "it"
        held = is_constant(self.current, _CONSTANT_CURRENT)
        return "thermometer" if held and self.temperature is not None else "iv"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the readings on `ax` or new axes, and return those."""
        from pnlab.report.plots.readings import draw_sweep
        from pnlab.report.plots.style import new_axes

        draw_sweep(self, ax := ax or new_axes())
        return ax

    def _repr_html_(self) -> str:
        from pnlab.report.notebook import sweep_html

        return sweep_html(self)

    def __repr__(self) -> str:
        held = {name: len(v) for name in QUANTITIES if (v := getattr(self, name)) is not None}
        place = ", ".join(filter(None, (self.path, self.name)))
        return f"<Sweep {place!r}: {max(held.values(), default=0)} readings of {', '.join(held)}>"
