"""A step in the current in mid-sweep, and hysteresis between the two directions."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pnlab.core.arrays import Array, Mask
from pnlab.core.notice import Notice
from pnlab.extract.iv.readings import FEWEST, LeftOut, Readings
from pnlab.fitting.noise import median, running_median

_LEAST_JUMP, _SURE_JUMP = 0.05, 1.0  # in ln I
_FEWEST_AROUND_JUMP = 12
_MOST_TURNS = 8


def without_jump(readings: Readings, inlier: Mask, thermal: float) -> tuple[Readings, bool] | None:
    """One side of a step in ln I that neither the slopes beside it nor kT/q explain, if any.

    Also returns whether the step is too large to be anything else.
    """
    rise = readings.current - readings.centre
    forward = (readings.voltage > 0) & (rise > 20 * readings.floor)  # noise is under _LEAST_JUMP
    clear = np.flatnonzero(forward & inlier & readings.trusted)
    if len(clear) >= _FEWEST_AROUND_JUMP:
        # Readings that are close together have no slope between them, only noise.
        spacing = np.ptp(readings.voltage[clear]) / 100 or 1.0
        clear = clear[np.diff(np.floor(readings.voltage[clear] / spacing), prepend=-1.0) > 0]
        clear = clear[np.diff(readings.voltage[clear], prepend=-1.0) > spacing / 2]
    if len(clear) < _FEWEST_AROUND_JUMP:
        return None
    voltage, level = readings.voltage[clear], np.log(rise[clear])
    # A jump may take two steps, and is set against the three steps on either side.
    slopes = sliding_window_view(np.diff(level) / np.diff(voltage), 8)
    sides = np.median(slopes[:, :3], axis=1), np.median(slopes[:, 5:], axis=1)
    gap, step = (x[5:-3] - x[3:-5] for x in (voltage, level))
    least, most = np.minimum(*sides), np.maximum(*sides)
    # At a turn-on, or within a long step, the slope may be any that a junction can have.
    most = np.where((least > 0.7 * most) & (gap < 2 * thermal), most, np.maximum(most, 1 / thermal))
    up, down = step - gap * most, gap * least - step
    at = int(np.maximum(up, down).argmax())
    size, around = max(up[at], down[at]), slice(max(at - 8, 0), at + 14)
    if size < max(_LEAST_JUMP, 4 * median(np.abs(np.diff(level[around], 2)))):
        return None  # no more than the roughness around it
    # A small step is an event only if the rest of the curve has none like it.
    excess, away = step - gap * (least + np.maximum(*sides)) / 2, np.arange(len(step)) - at
    if size < min(3 * np.abs(excess[np.abs(away) > 2]).max(initial=0.0), _SURE_JUMP):
        return None
    factor, at = math.exp(excess[at]), at + 4
    # The side before the event is the likelier to be the diode, if there is enough of it.
    keep_lower = at >= min(_FEWEST_AROUND_JUMP, len(voltage) - at) and level[at - 1] - level[0] > 1
    whole = readings.voltage
    beyond = whole > voltage[at - 2] if keep_lower else whole < voltage[at + 2]
    if np.count_nonzero(~beyond) < 2 * FEWEST:
        return None
    notice = Notice(
        "current-jumps",
        f"The current jumps by a factor of {factor:.3g} at "
        f"{voltage[at]:.3g} V, which no diode does: suspect a contact, a range "
        f"change or damage. Only the readings {'below' if keep_lower else 'above'} it are "
        "fitted; set a window to choose.",
    )
    return readings.leaving_out(beyond, LeftOut.JUMP).warning(notice), bool(size > _SURE_JUMP)


def hysteresis(
    voltage: Array, current: Array, residual: Array, sigma: Array
) -> dict[str, float | bool] | None:
    """The gap between the two directions of a sweep, or None if it has only one.

    The arrays are in the order taken. The fit's `residual`, in units of `sigma` [A], is smooth
    enough to interpolate, which the current is not.
    """
    steps = np.diff(voltage)
    moves = np.flatnonzero(np.abs(steps) > 1e-4 * np.ptp(voltage) / len(voltage))
    heading = np.sign(steps[moves])
    most_turns = max(min(_MOST_TURNS, len(voltage) // 10), len(voltage) // 20, 1)
    if np.count_nonzero(np.diff(heading)) > most_turns:
        return None  # in no order
    up, down = (moves[heading == way] + 1 for way in (1, -1))
    up, down = up[voltage[up].argsort()], down[voltage[down].argsort()]
    low, high = voltage[down].min(initial=np.inf), voltage[down].max(initial=-np.inf)
    up = up[(voltage[up] >= low) & (voltage[up] <= high)]
    if min(len(up), len(down)) < FEWEST:
        return None
    sigmas = np.interp(voltage[up], voltage[down], residual[down]) - residual[up]
    gap = running_median(sigmas) * sigma[up]
    sigmas = np.clip(sigmas, -4 * median(np.abs(sigmas)), 4 * median(np.abs(sigmas)))
    steadiness = sigmas[1:] @ sigmas[:-1] / (sigmas @ sigmas + 1e-3 * len(up))
    # Where both directions share their voltages, neighbouring gaps are independent.
    shared = np.abs(np.interp(voltage[up], voltage[down], np.arange(len(down))) % 1 - 0.5) > 0.45
    chance = 0.0 if shared.mean() > 0.8 else 0.25
    size = np.abs(current[up]) + sigma[up]
    relative = gap / size
    significant = bool((steadiness - chance) * math.sqrt(len(up) + 4) > 3.2)  # chance: 1 in 1,000
    # Near the noise floor every gap is a large fraction, so those count for less.
    standing = np.abs(gap) / (size + (300 if significant else 1e6) * sigma.min())
    widest = int(standing[1:-1].argmax()) + 1
    return {
        "significant": significant,
        "voltage": float(voltage[up[widest]]),
        "current": float(gap[widest]),
        "relative": float(relative[widest]),
    }
