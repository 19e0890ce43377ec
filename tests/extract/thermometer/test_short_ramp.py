import numpy as np
from pytest import approx

from pnlab import extract_thermometer


def test_the_slope_of_a_short_ramp_is_not_taken_while_the_lag_builds_up():
    time = np.arange(36) * 5.0
    stage = 300 - 0.12 * time
    diode = stage + 0.12 * 6 * -np.expm1(-time / 6)  # a first-order lag of 6 s, from rest
    volts = 1.2 - 2.3e-3 * diode + np.random.default_rng(0).normal(0, 2e-6, 36)
    found = extract_thermometer(stage, volts, time=time)
    assert found.value("dVdT") == approx(-2.3e-3, rel=0.01)
