import pickle

import numpy as np
import pytest

import pnlab
from pnlab.extract.thermometer import refit_thermometer

KELVIN = np.linspace(200, 350, 31)


def voltage(kelvin):
    return 1.2 - 1.8e-3 * kelvin - 5e-7 * kelvin**2


def test_evaluate_gives_the_voltage_after_pickling_and_a_refit():
    result = pnlab.extract_thermometer(KELVIN, voltage(KELVIN))
    again = refit_thermometer(result, voltage=voltage(KELVIN) + 0.01)
    between = np.array([200.0, 273.15, 349.0])
    for each, shift in ((result, 0.0), (again, 0.01)):
        found = pickle.loads(pickle.dumps(each)).evaluate(between)
        assert found == pytest.approx(voltage(between) + shift, rel=1e-5, abs=0)


def test_evaluate_follows_the_tangent_beyond_the_readings():
    result = pnlab.extract_thermometer(KELVIN, voltage(KELVIN))
    assert result.evaluate(400) == pytest.approx(voltage(350) - 50 * 2.15e-3, rel=1e-3, abs=0)
    assert np.isnan(result.evaluate(np.nan))


def test_each_reading_that_is_left_out_has_its_reason():
    result = pnlab.extract_thermometer(KELVIN, voltage(KELVIN), flagged=KELVIN == 205)
    assert result.curves["left_out"].tolist() == ["", "flagged", *[""] * 29]
