"""A C-V result in the simplest form that a simulator can represent."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import median_filter
from scipy.optimize import least_squares

from pnlab.core.arrays import Array
from pnlab.core.result import Result
from pnlab.files.spice.tables import thinned

_CLOSE_ENOUGH = 0.006
# ngspice replaces larger values of a diode's VJ and M by these.
_LARGEST_VJ, _LARGEST_M = 2.0, 0.9
_BELOW_VJ = 0.1  # V: the readings end this far below VJ, which keeps FC within its limit of 0.95


@dataclass(frozen=True, kw_only=True)
class PowerLaw:
    """C = stray + zero_bias/(1 - V/potential)^grading, up to V = forward·potential."""

    zero_bias: float
    potential: float
    grading: float
    stray: float
    forward: float
    temperature: float

    @property
    def native(self) -> bool:
        """Whether a SPICE diode takes these values as they are."""
        return self.potential <= _LARGEST_VJ and self.grading <= _LARGEST_M


@dataclass(frozen=True, eq=False)
class CapacitanceTable:
    """C [F] by rising voltage [V]."""

    voltage: Array
    capacitance: Array


def from_cv(result: Result) -> PowerLaw | CapacitanceTable:
    """The fitted law; or, where part of the sweep follows no law, a table over all of it."""
    curves = result.curves
    voltage, used = curves["voltage"], curves["used"]
    unfitted = (curves["capacitance"] > 0) & ~used
    if used.any():
        unfitted &= voltage <= 0
        unfitted &= (voltage < voltage[used].min()) | (voltage > voltage[used].max())
    stray = max(result.value("Cstray") or 0.0, 0.0)
    if not unfitted.any() and not _misses(result) and (law := power_law(result, stray)):
        return law
    return _table(result, used | unfitted)


def power_law(result: Result, stray: float) -> PowerLaw | None:
    """Fitted again: free carriers bend the result's own law away from SPICE's."""
    used = result.curves["used"]
    voltage, fitted = result.curves["voltage"][used], result.curves["fitted"][used]
    scale = fitted.max()
    lowest = max(voltage.max(), 0.0) + _BELOW_VJ

    def errors(p: Array) -> Array:
        junction = np.exp(p[0]) * scale * (1 - voltage / p[1]) ** -p[2]
        return np.asarray((junction + stray) / fitted - 1)

    def squares(p: Array, unit: float) -> Array:
        return (errors(p) / unit) ** 2

    for top_potential, top_grading in ((_LARGEST_VJ, _LARGEST_M), (1e3, 20.0)):
        if lowest >= top_potential:
            continue
        start = [0.0, min(lowest + 0.6, (lowest + top_potential) / 2), 0.5]
        bounds = [-np.inf, lowest, 0.01], [np.inf, top_potential, top_grading]
        found = least_squares(errors, start, bounds=bounds, gtol=1e-12)
        # Then the fourth power, which brings the worst error down.
        worst = np.abs(found.fun).max() + 1e-12
        found = least_squares(squares, found.x, bounds=bounds, args=(worst,))
        if np.abs(errors(found.x)).max() < _CLOSE_ENOUGH:
            return PowerLaw(
                zero_bias=float(np.exp(found.x[0]) * scale),
                potential=float(found.x[1]),
                grading=float(found.x[2]),
                stray=stray,
                forward=float(max(voltage.max() / found.x[1], 0.5)),
                temperature=result.details["temperature"],
            )
    return None


def _misses(result: Result) -> bool:
    """Whether the fitted law is further from the readings than a model of them may be."""
    return "cv-misfit" in result.warning_codes and result.fit["rms_relative"] > _CLOSE_ENOUGH / 2


def _table(result: Result, taken: np.ndarray) -> CapacitanceTable:
    curves = result.curves
    follows = curves["used"] & (not _misses(result))
    values = np.where(follows, curves["fitted"], curves["capacitance"])[taken]
    voltage, level = np.unique(curves["voltage"][taken], return_inverse=True)
    logarithm = np.bincount(level, np.log(values)) / np.bincount(level)
    # A median of three drops a lone spike among the readings, and leaves a monotonic curve alone.
    is_fitted = np.bincount(level, follows[taken]) > 0
    logarithm = np.where(is_fitted, logarithm, median_filter(logarithm, 3, mode="nearest"))
    fine = np.interp(np.arange(8 * len(voltage) - 7) / 8, np.arange(len(voltage)), voltage)
    capacitance = np.exp(PchipInterpolator(voltage, logarithm)(fine))
    kept = thinned(fine, capacitance, 0.002 * capacitance)
    return CapacitanceTable(fine[kept], capacitance[kept])
