import numpy as np
import pytest
from scipy.special import lambertw

from benchmarks.iv_diodes import true_current
from pnlab.extract.iv.equation import columns, model_of, solve
from pnlab.extract.iv.terms import COEFFICIENTS, INDEX, TERMS, coefficients
from tests.extract.iv.sweeps import FULL, THERMAL

KELVIN = THERMAL / 8.617333262e-5
VOLTS = np.linspace(-6, 3, 91) + 0.013
FURTHER = {"Ikf": 3e-3, "Ipl": 1e-6, "mpl": 2.2, "Ic": 1e-3, "nc": 1.5}
FURTHER |= {"Is2": 1e-8, "n2": 1.4, "Rs2": 2e3, "Iph": 1e-4}
EVERY_TERM = FULL | FURTHER | {"n1": 2.3, "BV": 5.0, "Rz": 20.0, "Vknee": 0.2, "offset": 1e-7}
EVERY_TERM |= {"Igen": 1e-6, "power": 0.6, "forward_only": 0.5, "Igeiger": 1e-4, "mgeiger": 2.0}
EVERY_TERM |= {"Itunnel": 1e-6, "Vtunnel": 2.0, "Ikane": 1e-7, "Bkane": 20.0}


def at(values, voltage=VOLTS, wanted=(), row=None):
    row = coefficients(values) if row is None else row
    return solve(model_of(values), columns(row, THERMAL), voltage, wanted)


def test_one_diode_matches_the_closed_form_in_lamberts_w():
    saturation, width, rs = 1e-12, 1.5 * THERMAL, 10.0
    argument = saturation * rs / width * np.exp((VOLTS + saturation * rs) / width)
    exact = width / rs * lambertw(argument).real - saturation
    found = at({"Is": saturation, "n": 1.5, "Rs": rs}).current
    assert found == pytest.approx(exact, rel=1e-7, abs=1e-22)


@pytest.mark.parametrize("truth", [FULL, FULL | FURTHER], ids=["usual terms", "further terms"])
def test_the_current_matches_bisection(truth):
    exact = true_current(truth, VOLTS, KELVIN)[0]
    assert at(truth).current == pytest.approx(exact, rel=1e-7, abs=1e-20)


def test_the_knee_is_the_form_that_pspice_uses():
    junction = np.linspace(0.3, 0.95, 40)
    ideal = 1e-13 * np.expm1(junction / THERMAL)
    current = ideal / np.sqrt(1 + ideal / 2e-3)
    found = at({"Is": 1e-13, "n": 1, "Ikf": 2e-3, "Rs": 3}, junction + 3 * current)
    assert found.current == pytest.approx(current, rel=1e-7)


def test_the_derivatives_are_tested_for_every_term():
    assert (model_of(EVERY_TERM), EVERY_TERM.keys()) == (TERMS.keys(), COEFFICIENTS.keys())


@pytest.mark.parametrize("name", EVERY_TERM)
def test_derivatives_match_finite_differences(name):
    row, step = coefficients(EVERY_TERM), np.zeros(len(INDEX))
    small = name in ("Rsh", "offset", "forward_only")
    step[INDEX[name]] = 1e-6 * abs(row[INDEX[name]]) * (1e4 if small else 1)
    above, below = (at(EVERY_TERM, row=row + way * step).current for way in (1, -1))
    numeric = (above - below) / (2 * step[INDEX[name]])
    analytic = at(EVERY_TERM, wanted=(name,)).jacobian[0]
    assert analytic == pytest.approx(numeric, rel=1e-3, abs=1e-5 * np.abs(numeric).max())


def test_the_slope_matches_finite_differences():
    above, below = (at(EVERY_TERM, VOLTS + step).current for step in (1e-6, -1e-6))
    assert at(EVERY_TERM).slope == pytest.approx((above - below) / 2e-6, rel=1e-3, abs=0)
