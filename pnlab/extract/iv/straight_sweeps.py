"""Sweeps that a straight line describes: a resistor, a short, an open circuit, or noise."""

import numpy as np

from pnlab.extract.iv.readings import Readings
from pnlab.fitting.noise import median
from pnlab.fitting.reweighting import straight_line

LARGEST_OFFSET = 2e-6
"""[A] A steady current beyond this is not an instrument's."""
_SHORT, _OPEN = 1.0, 1e11  # ohm
_NEARLY = 0.03  # rms departure from the line, of the current's span


def line(readings: Readings) -> tuple[float, float]:
    """The conductance [S] and the current at zero bias [A] of the least-squares line."""
    intercept, conductance, *_ = straight_line(readings.voltage, readings.smooth)
    return conductance, intercept


def is_straight(readings: Readings) -> bool:
    """Whether a line through the origin, or a level one, leaves only noise."""
    conductance, intercept = line(readings)
    stray = float(np.abs(readings.smooth - conductance * readings.voltage - intercept).max())
    span = float(readings.smooth.max() - readings.smooth.min())
    scatter = median(readings.roughness)
    # A few readings that rise steadily are rough because they curve, not because they are noisy.
    steps = np.diff(readings.current) if len(readings) < 16 else None
    steady = steps is not None and np.count_nonzero(steps * conductance <= 0) < len(steps) / 4
    if stray > 0.015 * span and (steady or stray > 3.5 * scatter):
        return False  # bent by more than a meter's nonlinearity, and by more than the noise
    if span < 8 * scatter:
        return True  # level
    # A diode that is swept only where Rs dominates gives a line that meets zero at its turn-on.
    turn_on = abs(intercept / conductance) if conductance else 0.0
    return not (turn_on > 0.1 and abs(intercept) > 5 * scatter + 0.002 * span + LARGEST_OFFSET)


def _departure(readings: Readings) -> float:
    """The rms distance from the line, as a share of the current's span."""
    conductance, intercept = line(readings)
    stray = readings.smooth - conductance * readings.voltage - intercept
    return float(stray.std() / (np.ptp(readings.smooth) + 1e-300))


def is_nearly_straight(readings: Readings) -> bool:
    """Whether a sweep through zero bias departs from a line by only a few percent."""
    through_zero = readings.voltage[0] < -0.2 * readings.voltage[-1] < 0
    return bool(through_zero and _departure(readings) < _NEARLY)


def name_of(readings: Readings) -> str:
    """What a sweep with no junction is: "resistor", "short", "open", "noise" or "not-a-diode"."""
    conductance, intercept = line(readings)
    left = readings.current - conductance * readings.voltage - intercept
    scatter = max(1.5 * median(np.abs(left)), 1e-30)
    # A slope of five standard errors is no chance.
    sloped = abs(conductance) * np.std(readings.voltage) * len(readings) ** 0.5 > 5 * scatter
    # An open circuit reads under 10 nA of noise, or a steady offset.
    quiet = scatter < 1e-8 or scatter < 0.2 * abs(intercept) < 0.2 * LARGEST_OFFSET
    if abs(conductance) < 1 / _OPEN if sloped else quiet:
        return "open"
    if scatter > 3 * median(readings.roughness) and _departure(readings) > 2 * _NEARLY:
        return "not-a-diode"
    if not sloped:
        return "noise"
    return "short" if abs(conductance) > 1 / _SHORT else "resistor"


def is_leakage(readings: Readings) -> bool:
    """A small, steady current at negative bias only is a diode's reverse branch."""
    if readings.voltage[-1] > -0.02 * readings.voltage[0]:
        return False  # it reaches into positive bias
    conductance = abs(line(readings)[0])
    flows = abs(median(readings.smooth)) > 3 * median(readings.roughness)
    sloped = conductance * -readings.voltage[0] > 3 * median(readings.roughness)
    return bool(flows and (readings.smooth[0] < 0 or sloped) and conductance < 1e-6)
