"""One sweep as it was logged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pnlab.core.arrays import Array, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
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
