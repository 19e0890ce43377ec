"""Which way round the sweep is. In results, forward bias and forward current are positive."""

from dataclasses import replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.notice import Notice
from pnlab.extract.iv.readings import Readings
from pnlab.extract.iv.straight_sweeps import LARGEST_OFFSET

HIGHEST_TURN_ON = 4.5
"""[V] A junction that conducts no sooner than this is breaking down."""

TURNED = Notice(
    "leads-reversed",
    "Forward bias is negative in the data (reversed leads, or the cathode was swept), "
    "so the sweep was turned round.",
)
REVERSE_POSITIVE = Notice(
    "reverse-positive", "Reverse bias is positive in the data, so the sweep was turned round."
)
_NEGATED = Notice(
    "current-negated",
    "The current falls as the voltage rises, as a generator's does, so its sign was changed.",
)
_UNSIGNED = Notice(
    "current-unsigned",
    "The current was logged without its sign, and was given the sign of the voltage.",
)


def sign_readings(readings: Readings) -> list[Readings]:
    """The sweep as logged, as it would be if it holds |I|, or both where only a fit can tell."""
    voltage, current = readings.voltage, readings.current
    if voltage[1] >= 0 or voltage[-2] <= 0 or current.min() < 0 < current.max():
        return [readings]
    # An offset keeps the current up at zero bias, where |I| dips.
    nearest = int(np.abs(voltage).argmin())
    ends = min(abs(readings.smooth[0]), abs(readings.smooth[-1]))
    lowest = np.abs(current[max(nearest - 1, 0) : nearest + 2]).min()
    if not ends or (abs(voltage[nearest]) < 0.015 and lowest > 0.8 * ends):
        return [readings]
    signed = replace(readings, all_current=np.copysign(readings.all_current, readings.all_voltage))
    if ends > 3 * np.abs(readings.smooth).min() + 10 * readings.floor:
        return [signed.warning(_UNSIGNED)]  # a deep dip, well clear of the noise
    return [readings, signed.warning(_UNSIGNED)]


def negated(readings: Readings) -> Readings:
    return replace(readings, all_current=0.0 - readings.all_current).warning(_NEGATED)


def current_peak(readings: Readings) -> tuple[float, float] | None:
    """The voltage and current of a tunnel diode's peak, past which the current falls by degrees."""
    first = int(readings.voltage.searchsorted(0.0, "right"))
    rise = readings.rise[first:]
    fall = np.maximum.accumulate(rise) - rise
    # A fall by a fifth, clear of the noise, in three readings: more than ripple or an outlier.
    fallen = (fall > 0.25 * rise + 20 * readings.floor) & (rise > 0)
    if np.count_nonzero(fallen) < 3:
        return None
    peak, valley = int(rise[: int(fallen.argmax())].argmax()), int(fall.argmax())
    voltage = readings.voltage.item(first + peak)
    is_jump = valley <= peak or -np.diff(rise[peak : valley + 1]).min() > 0.6 * fall[valley]
    # A tunnel diode's current never reverses, and its peak is far above the noise.
    if is_jump or rise[valley] < -rise[peak] or rise[peak] < 100 * readings.floor:
        return None
    return voltage, rise.item(peak)


def as_tunnel_diode(readings: Readings) -> Readings | None:
    """The sweep with its peak in forward bias, if it has one. Such a diode conducts both ways."""
    if not (np.diff(readings.rise) < -readings.floor).sum() > 2:
        return None  # the usual case, told cheaply
    if current_peak(readings):
        return readings
    if current_peak(turned := readings.turned()):
        return turned.warning(TURNED)
    return None


def forward_positive(readings: Readings, cells: int) -> tuple[Readings, bool]:
    """The sweep the right way round, and whether it has a forward branch.

    Forward is the side with more current, unless the other side conducts at a lower voltage:
    then the larger current is breakdown.
    """
    first, last = readings.smooth[[0, -1]]
    if first - 5 * readings.floor > (0 if readings.voltage[-1] <= 0 else last):  # it falls
        readings = negated(readings)
    larger = 1 if readings.rise[-1] >= -readings.rise[0] else -1
    voltage, rise = readings.voltage, readings.rise
    if larger < 0:
        voltage, rise = -voltage[::-1], -rise[::-1]
    side, has_forward = larger, True
    if _conducts_sooner(voltage, rise, readings.floor):
        side = -larger
    elif voltage[0] > -0.1 * voltage[-1] and voltage[0] > -1.0:  # one side only
        climb = np.maximum.accumulate(rise)
        half = float(np.interp(climb[-1] / 2, climb, voltage))
        turn_on = 2 * half - voltage[-1] if half > voltage[0] else _intercept(voltage, rise)
        lit = -larger * readings.centre > LARGEST_OFFSET  # cells in series turn on late
        if not 0 < turn_on < (np.inf if lit else HIGHEST_TURN_ON * cells):
            side, has_forward = -larger, False
    if side == 1:
        return readings, has_forward
    return readings.turned().warning(TURNED if has_forward else REVERSE_POSITIVE), has_forward


def as_reverse(readings: Readings) -> Readings:
    """The sweep with its longer side as reverse bias."""
    if -readings.voltage[0] >= readings.voltage[-1]:
        return readings
    return _turned_again(readings, TURNED, REVERSE_POSITIVE)


def as_forward(readings: Readings) -> Readings:
    """A sweep that was taken for reverse bias, as forward bias after all."""
    return _turned_again(readings, REVERSE_POSITIVE, TURNED)


def as_zener(readings: Readings) -> Readings | None:
    """A sweep that was taken for forward bias, turned round, if its other side turns on."""
    end = readings.voltage.item(0)
    halfway = -float(np.interp(end / 2, readings.voltage, readings.rise))
    if -readings.rise.item(0) < max(8 * readings.floor, 8 * halfway):
        return None  # within the noise, or no steeper than a leakage's cube
    return _turned_again(readings, TURNED, TURNED)


def as_logged(readings: Readings) -> Readings:
    """A sweep that is no diode's has no forward direction."""
    return _turned_again(readings, TURNED, TURNED) if TURNED in readings.warnings else readings


def _turned_again(readings: Readings, undone: Notice, said: Notice) -> Readings:
    others = tuple(notice for notice in readings.warnings if notice != undone)
    turned = replace(readings.turned(), warnings=others)
    return turned if undone in readings.warnings else turned.warning(said)


def _conducts_sooner(voltage: Array, rise: Array, floor: float) -> bool:
    """Whether the negative side turns on, and carries more than the positive at the same bias."""
    if voltage[1] >= 0:
        return False
    bias = min(-voltage.item(1), voltage.item(-1))
    here, halfway, there = np.abs(np.interp((-bias, -bias / 2, bias), voltage, rise)).tolist()
    # It must bend upwards, unless it carries so much more that Rs has straightened it.
    return bool(here > max(1.5 * there + 20 * floor, min(3 * halfway, 30 * there)))


def _intercept(voltage: Array, rise: Array) -> float:
    """Where the line through the ends of a short stretch meets zero current."""
    run, change = voltage[-1] - voltage[0], rise[-1] - rise[0]
    return float(voltage[-1] - rise[-1] * run / change) if change > 0 else 0.0
