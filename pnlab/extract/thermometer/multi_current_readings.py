"""Readings at two or three currents: one gives the curve, and together they check the reference."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import MAD_TO_SIGMA, Array, as_columns, without_overflow
from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.extract.thermometer.clean_and_smooth import FEWEST_IN_A_LOG, screen
from pnlab.extract.thermometer.current_ratio import current_levels, ratio_temperature
from pnlab.extract.thermometer.input_checks import constant_current

LOWEST_KELVIN = 60.0  # below this, tunnelling and freeze-out make n rise steeply
_STRETCHES, _FEWEST = 8, 3  # ranges of temperature in the check, and readings for any check
_AGREEMENT = 0.02  # of the temperature
_SAME_CURRENT = 0.1  # of the current that is asked for


class SteppedReadings:
    """`readings` are those at `current`: the one asked for, or else the first of `currents`."""

    def __init__(
        self,
        temperature: ArrayLike,
        voltage: ArrayLike,
        *,
        current: ArrayLike | None,
        currents: ArrayLike | None,
        flagged: ArrayLike | None,
        time: ArrayLike | None,
        skip_start: bool = False,
    ) -> None:
        is_list = current is not None and np.ndim(current) > 0
        each = current if currents is None and is_list else currents
        amperes = np.empty(0) if each is None else as_columns(current=each)[0]
        amperes = np.abs(without_overflow(amperes))
        self._levels, level = current_levels(amperes)
        if len(self._levels) < 2:
            if current is None and np.any(amperes > 0):
                current = float(np.median(amperes[amperes > 0]))
            self.current = constant_current(current)
            self.readings = screen(temperature, voltage, flagged, time, skip_start)
            return
        main = self._main_level(None if is_list else constant_current(current))
        self.current, rows = float(self._levels[main]), level == main
        flags = np.zeros(len(level)) if flagged is None else flagged
        kelvin, volts, flags, _ = as_columns(
            temperature=temperature, voltage=voltage, flagged=flags, current=amperes
        )
        seconds = None if time is None else as_columns(voltage=volts, time=time)[1]
        own_time = None if seconds is None else seconds[rows]
        self.readings = screen(kelvin[rows], volts[rows], flags[rows], own_time, skip_start)
        # A log's currents are neighbours in time; set points and separate passes only in T.
        cycled = np.count_nonzero(np.diff(level)) > len(level) / 4 and rows.sum() > FEWEST_IN_A_LOG
        position = seconds if cycled and seconds is not None else kelvin
        good = np.where(flags != 0, np.nan, np.abs(without_overflow(volts)))
        self._ratio = ratio_temperature(position, good, self._levels, level)[rows]

    def checked(self, result: Result) -> Result:
        """`result` with the check of its reference, if there are several currents."""
        if len(self._levels) < 2:
            return result
        readings = self.readings
        kelvin = np.where(readings.used, readings.temperature - readings.lag_shift, np.nan)
        return _with_check(result, kelvin, self._ratio, self._levels)

    def _main_level(self, wanted: float | None) -> int:
        apart = np.abs(self._levels / (wanted or self._levels[0]) - 1)
        if apart.min() > _SAME_CURRENT:
            listed = ", ".join(quantity_text(level, "A") for level in self._levels)
            raise InputError(f"the readings are at {listed}. Give --current one of those.")
        return int(apart.argmin())


def _with_check(result: Result, kelvin: Array, ratio: Array, currents: Array) -> Result:
    """Adds the ideality that `ratio`, which is n·T [K], shows over the range.

    No reference sets the ratio's zero, so an offset in the reference shows as a drift of n.
    """
    rows = np.flatnonzero((kelvin > LOWEST_KELVIN) & np.isfinite(ratio))
    if len(rows) < _FEWEST:
        return result
    count = min(_STRETCHES, len(rows))
    stretch = np.minimum(
        count * (kelvin[rows] - kelvin[rows].min()) / (np.ptp(kelvin[rows]) + 1e-9), count - 1
    )
    parts = [rows[stretch.astype(int) == number] for number in np.unique(stretch.astype(int))]
    places = np.array([np.median(kelvin[part]) for part in parts])
    factors = np.array([np.median(ratio[part] / kelvin[part]) for part in parts])
    ideality = float(np.median(factors))
    if not ideality > 0:
        return result
    off = places * (factors / ideality - 1)
    spread = MAD_TO_SIGMA * float(np.median(np.abs(factors - ideality)))
    table = [
        {"temperature": t, "ideality": n, "difference": d}
        for t, n, d in zip(places, factors, off, strict=True)
    ]
    worst, warnings = int(np.abs(off).argmax()), result.warnings
    if np.abs(off / places).max() > _AGREEMENT:
        sentence = (
            f"The temperature from {len(currents)} currents differs from the reference "
            f"by {off[worst]:+.2g} K at {places[worst]:.4g} K. Either the reference is wrong, or "
            "this diode's ideality changes with temperature, as that of many diodes does."
        )
        warnings = (*warnings, Notice("current-ratio-differs", sentence))
    note = f"from {len(currents)} currents, {places[0]:.4g} to {places[-1]:.4g} K"
    parameters = {
        "n": Parameter(ideality, spread or None, "", note=note),
        "ratio_error": Parameter(abs(off[worst]), None, "K", note=f"at {places[worst]:.4g} K"),
    }
    return replace(
        result,
        parameters={**result.parameters, **parameters},
        warnings=warnings,
        details={**result.details, "current_ratio": {"currents": currents, "table": table}},
    )
