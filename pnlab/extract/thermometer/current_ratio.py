"""Temperature from the voltages at two or three currents, which needs no reference."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array
from pnlab.core.constants import thermal_voltage
from pnlab.core.errors import InputError
from pnlab.fitting.problem import Index

_STEP = 1.2  # currents in a smaller ratio are one level
_RAREST = 0.1  # share of the rows. A rarer current is a bad row
_MOST_LEVELS = 5


def temperature_from_currents(
    currents: ArrayLike, voltages: ArrayLike, ideality: float = 1.0
) -> Any:
    """A junction's temperature from its voltage at several currents, V = V₁ + n·Vt·ln I + Rs·I.

    Two currents neglect Rs, and three remove it. The result is as good as n is known.

    Parameters
    ----------
    currents : two or more different forward currents [A]
    voltages : the voltage at each [V], along the last axis
    ideality : n. Near 1 for a transistor with its base and collector joined

    Returns
    -------
    The temperature [K]: a number, or an array over the other axes of `voltages`.

    Examples
    --------
    >>> round(temperature_from_currents([1e-5, 1e-4], [0.55, 0.60953]))
    300
    """
    try:
        amperes, volts = (np.abs(np.asarray(each, dtype=float)) for each in (currents, voltages))
    except (TypeError, ValueError):
        raise InputError("the currents and the voltages must be numbers, in A and V.") from None
    if amperes.ndim != 1 or volts.shape[-1:] != amperes.shape:
        raise InputError("give one voltage for each current, along the last axis of the voltages.")
    distinct = len(np.unique(amperes))
    if distinct < 2 or not (amperes.min() > 0 and np.isfinite(amperes).all() and ideality > 0):
        raise InputError("this takes two or more different currents, and an ideality, above 0.")
    design = np.column_stack([np.log(amperes), np.ones(len(amperes)), amperes / amperes.max()])
    kelvin = volts @ np.linalg.pinv(design[:, :distinct])[0] / (ideality * thermal_voltage(1.0))
    return kelvin if kelvin.ndim else float(kelvin)


def current_levels(current: Array) -> tuple[Array, Index]:
    """The currents [A] that a log steps through, as first used, and each row's level or -1.

    There are none if the current varies in another way.
    """
    size, level = np.abs(current), np.full(len(current), -1)
    distinct = np.unique(size[size > 0])
    edges = distinct[1:][distinct[1:] > _STEP * distinct[:-1]]
    group = np.where(size > 0, np.searchsorted(edges, size, side="right"), -1)
    numbers, first, counts = np.unique(group, return_index=True, return_counts=True)
    common = (numbers >= 0) & (counts >= _RAREST * len(size))
    levels: list[float] = []
    for number in numbers[common][np.argsort(first[common])]:
        level[group == number] = len(levels)
        levels.append(float(np.median(size[group == number])))
    steady = np.abs(size / np.append(levels, np.nan)[level] - 1) < _STEP - 1
    if len(levels) > _MOST_LEVELS or steady.sum() < (1 - _RAREST) * len(size):
        return np.empty(0), np.full(len(current), -1)
    return np.array(levels), level


def ratio_temperature(position: Array, voltage: Array, levels: Array, level: Index) -> Array:
    """For each row, n·T [K] from the voltages that all levels had at its `position`.

    That is the row's time or its reference's temperature. NaN where a level was not read near it.
    """
    columns = []
    for number in range(len(levels)):
        own = np.flatnonzero((level == number) & np.isfinite(position + voltage))
        if not len(own):
            return np.full(len(voltage), np.nan)
        own = own[np.argsort(position[own], kind="stable")]
        columns.append(np.interp(position, position[own], voltage[own], np.nan, np.nan))
    return np.asarray(temperature_from_currents(levels, np.column_stack(columns)))
