import pickle

import numpy as np
import pytest

import pnlab
from pnlab.extract.cv import refit_cv

BIAS = np.linspace(-8, 0, 33)


def capacitance(voltage):
    return 3e-11 / np.sqrt(1 - np.asarray(voltage) / 0.75)


def test_evaluate_gives_the_capacitance_after_pickling_and_a_refit():
    result = pnlab.extract_cv(-BIAS, capacitance(BIAS), 1e-3, 300)  # reverse logged as positive
    between = [-0.1, -3.3, -10.0]
    stored = pickle.loads(pickle.dumps(result))
    assert stored.evaluate(between) == pytest.approx(capacitance(between), rel=1e-3, abs=0)
    again = refit_cv(result, capacitance=2 * capacitance(BIAS))
    assert again.evaluate(-3.3) == pytest.approx(2 * capacitance(-3.3), rel=1e-3, abs=0)
    assert np.isnan(result.evaluate(2.0))


def test_each_reading_that_is_left_out_has_its_reason():
    read = np.where(BIAS == -4, np.nan, capacitance(BIAS))
    result = pnlab.extract_cv(BIAS, read, 1e-3, 300, window=(-7.6, 0))
    reasons = {place: why for place, why in enumerate(result.curves["left_out"]) if why}
    assert reasons == {0: "outside the window", 1: "outside the window", 16: "overflow"}


def test_a_constant_capacitance_has_no_curve_to_evaluate():
    with pytest.raises(pnlab.InputError, match="no curve was fitted"):
        pnlab.extract_cv(BIAS, np.full(33, 1e-11), 1e-3, 300).evaluate(-1)
