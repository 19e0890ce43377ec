"""The arrays of an I-V result, for plots and for a refit."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnlab.core.arrays import Array
from pnlab.extract.iv.classic_methods import forward_branch, local_ideality
from pnlab.extract.iv.fit_at_readings import FittedSweep
from pnlab.extract.iv.fitted_curve import FittedCurve
from pnlab.extract.iv.readings import LeftOut, Readings

_MODEL_POINTS = 400
_REASONS = np.array(["", *(reason.name.lower() for reason in LeftOut)])

Curves = Mapping[str, NDArray[Any]]


class LazyCurves(Curves):
    """`function(*arguments)` on first use, so that a batch computes no plot that is not drawn."""

    def __init__(self, function: Callable[..., Curves], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    @cached_property
    def _entries(self) -> Curves:
        return self._function(*self._arguments)

    def __getitem__(self, key: str) -> NDArray[Any]:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


def reading_curves(readings: Readings, sweep: FittedSweep | None, offset: float) -> Curves:
    """An entry for each reading, in the order taken."""
    reason = readings.reason.copy()
    curves = {"voltage": readings.all_voltage, "current": readings.all_current - offset}
    if sweep:
        reason[readings.kept[~sweep.inlier]] = LeftOut.OUTLIER
        noise = sweep.noise_sigma
        own = {"residual": sweep.error / noise, "sigma": sweep.sigma, "noise": noise}
        for name, values in own.items():
            curves[name] = np.full(len(reason), np.nan)
            curves[name][readings.kept] = values
    return {**curves, "used": reason == 0, "left_out": _REASONS[reason]}


def voltage_grid(low: float, high: float, count: int) -> Array:
    """Half on each side of zero, so that a long reverse branch leaves the forward one enough."""
    ends = np.unique([low, np.clip(0.0, low, high), high])
    grid: Array = np.interp(np.linspace(0, len(ends) - 1, count), range(len(ends)), ends)
    return grid


def with_model(curves: Curves, curve: FittedCurve) -> Curves:
    """`curves`, and the fit: at each reading, as a smooth line, and term by term."""
    voltage, used = curves["voltage"], curves["used"]
    smooth = voltage_grid(voltage[used].min(), voltage[used].max(), _MODEL_POINTS + 1)
    fitted, parts = curve(voltage), curve.branches(smooth)
    entries = {
        **curves,
        "fitted": np.where(np.isfinite(fitted), fitted, np.nan),
        "model_voltage": smooth,
        "model_current": curve(smooth),
    }
    if len(parts) > 1:
        entries |= {f"term_{label}": current for label, current in parts.items()}
    if "diode" in curve.model:
        dark = curves["current"][used] - curve(np.zeros(1))
        forward = forward_branch(voltage[used], dark, 3 * np.nanmin(curves["noise"]))
        entries["ideality_voltage"], entries["ideality"] = local_ideality(*forward, curve.thermal)
    return entries


def all_curves(readings: Readings, sweep: FittedSweep | None, keep_offset: bool) -> Curves:
    if sweep is None:
        return reading_curves(readings, None, 0.0)
    curve = sweep.curve if keep_offset else sweep.curve.device
    return with_model(reading_curves(readings, sweep, sweep.curve.offset - curve.offset), curve)
