import numpy as np
import pytest
from numpy.polynomial import Chebyshev as Polynomial

from pnlab.extract.calibration.breakpoints import Breakpoints, place_breakpoints, worst_error
from pnlab.extract.calibration.chebyshev import Chebyshev, ChebyshevSeries

SPAN = (0.2000004, 1.1999996)


def curve_of(function):
    coefficients = Polynomial.interpolate(function, 12, domain=SPAN).coef
    return Chebyshev((ChebyshevSeries(SPAN, SPAN, coefficients),))


def test_a_straight_curve_takes_two_breakpoints_that_enclose_it():
    table = place_breakpoints(curve_of(lambda v: 700 - 500 * v), SPAN)
    assert table.volts.tolist() == [0.2, 1.2]
    assert table.kelvin.tolist() == [600, 100]


def test_a_table_keeps_its_own_corners_and_loses_only_what_lies_on_them():
    corners = np.linspace(0.2, 1.195, 200)
    volts = np.union1d(corners, [0.5025, 0.9012])
    table = place_breakpoints(Breakpoints(volts, np.interp(volts, corners, 60 / corners)), SPAN)
    assert table.volts == pytest.approx(corners)
    assert table.kelvin == pytest.approx(60 / corners, abs=6e-4)


def test_the_error_is_near_the_least_that_200_breakpoints_can_have():
    curve = curve_of(lambda v: 2000 * np.exp(-4 * v))
    table = place_breakpoints(curve, SPAN)
    volts = np.linspace(*SPAN, 50_000)
    error = np.abs(table.temperature(volts) - 2000 * np.exp(-4 * volts)).max()
    # The minimax error of n segments is (∫√|T''| dV)²/16n². Six digits add up to 0.5 mK.
    least = (np.sqrt(32000) / 2 * (np.exp(-0.4) - np.exp(-2.4))) ** 2 / 16 / 199**2
    assert len(table.volts) == 200
    assert error < 1.15 * least + 5e-4
    assert worst_error(table, curve, SPAN) == pytest.approx(error, rel=0.02)
