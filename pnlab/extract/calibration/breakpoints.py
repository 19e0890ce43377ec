"""T(V) as straight segments, the form that a temperature controller holds."""

from dataclasses import dataclass

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.thermometer.curve_interface import ThermometerCurve, sample_voltages

MAX_BREAKPOINTS = 200
DIGITS = 6
"""A controller keeps this many significant digits of each number."""

# Errors under this [K] are lost in those digits, and need no further breakpoints.
_TOLERANCE = 1e-4
# More breakpoints than this are samples of a smooth curve, and are placed afresh.
_MOST_KEPT = 300
_SAMPLES = np.linspace(0, 1, 17)


@dataclass(frozen=True, eq=False)
class Breakpoints:
    """T(V) as straight lines between pairs of `volts` and `kelvin`."""

    volts: Array
    """Rising."""
    kelvin: Array

    def temperature(self, voltage: Array) -> Array:
        return np.interp(voltage, self.volts, self.kelvin)

    def slope(self, voltage: Array) -> Array:
        segment = np.searchsorted(self.volts[1:-1], voltage)
        return (np.diff(self.kelvin) / np.diff(self.volts))[segment]


def place_breakpoints(curve: ThermometerCurve, span: tuple[float, float]) -> Breakpoints:
    """At most 200 breakpoints, in a controller's digits, with the same error in every segment."""
    if isinstance(curve, Breakpoints) and len(curve.volts) < _MOST_KEPT:
        return _thinned(curve)
    # A chord of width h misses by h²·|T''|/8, so equal errors take a density of √|T''|.
    fine = sample_voltages(curve, span, 5000)[::-1]
    slopes = np.diff(curve.temperature(fine)) / np.diff(fine)
    turning = np.abs(np.gradient(slopes))
    weight = np.sqrt(turning * np.diff(fine)) + 1e-9
    needed = int(weight.sum() / np.sqrt(16 * _TOLERANCE)) + 2
    count = min(needed, MAX_BREAKPOINTS)
    volts = _equal_shares(fine, weight, count)
    # Where the bend changes within a segment that estimate is off; the true errors correct it.
    tries = [volts]
    for _ in range(12):
        weight = np.abs(_sags(curve, tries[-1])).max(axis=1) ** 0.25 + 1e-9
        weight[[0, -1]] *= 1.1  # the two ends stay on the curve, so their segments must be shorter
        tries.append(_equal_shares(tries[-1], weight, count))
    tables = [_table(curve, volts) for volts in tries]
    return min(tables, key=lambda table: worst_error(table, curve, span))


def _thinned(curve: Breakpoints) -> Breakpoints:
    """The curve's own breakpoints, less those that matter least if there are a few too many."""
    volts, kelvin = curve.volts, curve.kelvin
    while len(volts) > MAX_BREAKPOINTS:
        widths = np.diff(volts)
        sag = np.diff(np.diff(kelvin) / widths) / (1 / widths[:-1] + 1 / widths[1:])
        least = 1 + int(np.abs(sag).argmin())
        volts, kelvin = np.delete(volts, least), np.delete(kelvin, least)
    rounded = _controller_volts(volts)
    # Along the segment, so that rounding a voltage does not move the curve.
    moved = kelvin + (rounded - volts) * curve.slope(volts)
    return _strictly_monotonic(rounded, _rounded(moved))


def worst_error(table: Breakpoints, curve: ThermometerCurve, span: tuple[float, float]) -> float:
    """The furthest [K] that interpolation in `table` strays from `curve`."""
    voltage = np.clip(_samples(table.volts).ravel(), *span)
    return float(np.abs(table.temperature(voltage) - curve.temperature(voltage)).max())


def _controller_volts(volts: Array) -> Array:
    step = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(volts), 1.0))) + 1 - DIGITS)
    steps = np.round(volts / step)
    # The ends round outwards, so that the table covers every calibrated voltage.
    steps[0], steps[-1] = np.floor(volts[0] / step[0] + 1e-6), np.ceil(volts[-1] / step[-1] - 1e-6)
    return _rounded(steps * step)


def _table(curve: ThermometerCurve, volts: Array) -> Breakpoints:
    volts = np.unique(_controller_volts(volts))
    # Moving each inner breakpoint off the curve by half the sag halves the worst error.
    sags = _sags(curve, volts)
    middle = (sags.max(axis=1) + sags.min(axis=1)) / 2
    shift = np.concatenate([[0.0], (middle[:-1] + middle[1:]) / 2, [0.0]])
    return _strictly_monotonic(volts, _rounded(curve.temperature(volts) + shift))


def _equal_shares(edges: Array, weight: Array, count: int) -> Array:
    """`count` edges between which lie equal shares of the intervals' `weight`."""
    total = np.concatenate([[0.0], np.cumsum(weight)])
    return np.interp(np.linspace(0, total[-1], count), total, edges)


def _samples(volts: Array) -> Array:
    return volts[:-1, None] + np.diff(volts)[:, None] * _SAMPLES


def _sags(curve: ThermometerCurve, volts: Array) -> Array:
    """The curve less its chord, at several places (columns) in each segment (rows)."""
    samples = _samples(volts)
    kelvin = curve.temperature(samples.ravel()).reshape(samples.shape)
    return kelvin - kelvin[:, :1] - (kelvin[:, -1:] - kelvin[:, :1]) * _SAMPLES


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.{DIGITS}g}") for value in values])


def _strictly_monotonic(volts: Array, kelvin: Array) -> Breakpoints:
    """Without the breakpoints that rounding has made equal to the one before."""
    colder = kelvin[1:] < np.minimum.accumulate(kelvin)[:-1]
    keep = np.concatenate([[True], (np.diff(volts) > 0) & colder])
    return Breakpoints(volts[keep], kelvin[keep])
