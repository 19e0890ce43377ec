"""The user's word on a fit, bad input, refits and cross-checks."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from benchmarks.iv_diodes import true_current
from pnlab import InputError, extract_iv, extract_iv_many
from pnlab.extract.iv import refit_iv
from tests.extract.iv.sweeps import FULL, LEAKY, PLAIN, THERMAL, VOLTS, assert_recovers, sweep


def test_a_fixed_value_is_kept_and_tightens_the_others():
    free = extract_iv(VOLTS, sweep(), "26.85 C")
    held = extract_iv(VOLTS, sweep(), 300, fixed={"n": 1.2, "Rs": "5 ohm"})
    assert (held["n"].value, held["n"].fixed, held["Rs"].value) == (1.2, True, 5)
    assert_recovers(held, {"Is": 1e-13})
    assert held["Is"].stderr < free["Is"].stderr / 3


def test_a_term_can_be_ruled_out():
    result = extract_iv(VOLTS, sweep(LEAKY), 300, fixed={"Rsh": np.inf})
    assert "Rsh" not in result.fit["terms"]


def test_with_no_offset_allowed_a_steady_current_is_light():
    result = extract_iv(VOLTS, sweep() - 1e-6, 300, fixed={"offset": 0})
    assert_recovers(result, {"Iph": 1e-6})


@pytest.mark.parametrize("model", ["single-diode", "two-diode", "resistor", "reverse-only"])
def test_a_model_can_be_forced(model):
    truth = LEAKY if model == "two-diode" else FULL
    assert extract_iv(VOLTS, sweep(truth), 300, model=model).model == model


def test_a_window_is_in_forward_volts_even_with_reversed_leads():
    result = extract_iv(-VOLTS, -sweep(), 300, window=(0.61, "390 mV"))
    assert list(result.curves["used"]) == list((VOLTS > 0.39) & (VOLTS < 0.61))
    assert_recovers(result, {"n": 1.2})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"voltage": [0.5, 0.6], "current": [1e-6, 1e-5]}, "at least 4 readings"),
        ({"current": sweep()[1:]}, "differ in number"),
        ({"current": None}, "no current"),
        ({"current": np.full(121, np.nan)}, "there are 0"),
        ({"voltage": np.full(121, 0.6)}, "not an I-V sweep"),
        ({"temperature": -20}, "Celsius"),
        ({"model": "two diode"}, '"two-diode"'),
        ({"fixed": {"rs": 1}}, '"Rs"'),
        ({"fixed": {"n": -1}}, "positive"),
        ({"fixed": {"Rs": "2 V"}}, "the fixed Rs"),
        ({"fixed": {"Is1": 1e-9}, "model": "single-diode"}, "contradicts"),
        ({"window": (0.7, 0.7)}, "not below"),
        ({"cells": 0}, "whole number"),
        ({"at": 0.01}, "needs its unit"),
        ({"irradiance": 1000}, "Give its unit"),
        ({"window": (5, 6)}, "in the window"),
        ({"window": 0.5}, "two voltages"),
        ({"flagged": [True]}, "each of the 121"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, words):
    with pytest.raises(InputError, match=words):
        extract_iv(**{"voltage": VOLTS, "current": sweep()} | change)


def test_a_bad_curve_spoils_no_other_in_a_batch():
    results = extract_iv_many([([1], [2]), (VOLTS, sweep()), None], 300)
    assert [result.model for result in results] == ["unusable", "single-diode", "unusable"]
    assert "at least 4" in results[0].warnings[0]
    with pytest.raises(InputError, match="1 curves, but 2 temperatures"):
        extract_iv_many([(VOLTS, sweep())], [300, 310])


READING = st.tuples(st.floats(-50, 50), st.floats(-1, 1) | st.sampled_from([0, np.nan, 9.9e37]))


@given(st.lists(READING, min_size=1, max_size=30))
def test_any_numbers_give_strict_json_or_a_message(readings):
    try:
        result = extract_iv(*np.array(readings).T)
    except InputError as error:
        assert "reading" in str(error)
    else:
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["kind"] == "iv"


def test_evaluate_gives_the_fitted_current_with_the_offset():
    result = extract_iv(VOLTS, sweep(FULL) + 1e-7, 300)
    voltage = np.array([[-0.5, 0.3], [0.6, 0.8]])
    expected = true_current(FULL, voltage, 300)[0] + 1e-7
    assert result.evaluate(voltage) == pytest.approx(expected, rel=3e-3, abs=0)
    assert result.evaluate(0.8) == pytest.approx(expected[1, 1], rel=3e-3)
    with pytest.raises(InputError, match="takes the voltage"):
        result.evaluate(0.8, 300)


def test_the_single_diode_is_least_squares_on_the_logarithm():
    voltage = np.linspace(0.1, 1, 60)
    current = sweep(FULL | {"Rsh": 1e8}, voltage)

    def residual(logs):
        circuit = dict(zip(("Is", "n", "Rs", "Rsh"), np.exp(logs), strict=True))
        return np.log(true_current(circuit, voltage, 300)[0] / current)

    best = least_squares(residual, np.log([1e-11, 1.5, 3, 1e7]))
    found = extract_iv(voltage, current, 300).to_dict()["cross_checks"]["single_diode"]
    assert found["n"]["value"] == pytest.approx(np.exp(best.x[1]), rel=0.02)
    assert found["rms_relative"] == pytest.approx(np.sqrt(np.mean(best.fun**2)), rel=0.25)
    assert found["Iph"]["value"] == 0


def test_a_refit_follows_another_diode_with_the_same_terms_and_points():
    current = sweep(FULL) + 1e-7
    current[90] *= 5
    result = extract_iv(VOLTS, current, 300)
    other = {"Is": 3e-15, "n": 1.05, "Is1": 2e-11, "Rs": 9.0, "Rsh": 1e8}
    theory = true_current(other, VOLTS, 300)[0]
    theory[90] = 1.0
    again = refit_iv(result, current=theory)
    assert {name: again.value(name) for name in other} == pytest.approx(other, rel=1e-4, abs=0)


def test_a_refit_of_the_same_readings_changes_nothing_but_for_the_temperature():
    result = extract_iv(VOLTS, sweep(), 300)
    assert abs(refit_iv(result).value("n") - result.value("n")) < 0.05 * result["n"].stderr
    warmer = refit_iv(replace(result, details={**result.details, "temperature": 330}))
    assert warmer.value("n") == pytest.approx(result.value("n") / 1.1, rel=1e-4)


def test_the_classic_methods_agree_with_an_ideal_diode():
    voltage = np.linspace(0, 1, 201)
    result = extract_iv(voltage, true_current(PLAIN, voltage, 300)[0], 300)
    checks = {
        f"{method} {name}": parameter.value
        for method, check in result.details["cross_checks"].items()
        for name, parameter in check.items()
    }
    width, top = 1.2 * THERMAL, true_current(PLAIN, voltage, 300)[0][-1]
    expected = {
        "semilog n": 1.2,
        "cheung n": 1.2,
        "cheung Rs": 5,
        "cheung Rs from H": 5,
        "norde Rs": 5,
        "small_signal r": width / 1e-3 + 5,
        "cut_in V": width * np.log(top / 100 / 1e-13) + 5 * top / 100,
        "piecewise_linear r": 5 + width * np.log(10) / (0.9 * top),
    }
    assert {key: checks[key] for key in expected} == pytest.approx(expected, rel=0.04)
    assert checks["semilog Is"] == pytest.approx(1e-13, rel=0.15, abs=0)
    local = np.interp(0.4, result.curves["ideality_voltage"], result.curves["ideality"])
    assert local == pytest.approx(1.2, rel=1e-3)


def test_with_every_parameter_held_the_fit_is_the_given_curve():
    voltage = np.linspace(0.2, 0.7, 30)
    current = 1e-12 * np.expm1(voltage / (1.5 * 0.025852))
    held = {"Is": 1e-12, "n": 1.5, "Rs": 0, "Is1": 0, "Rsh": "inf", "offset": 0}
    result = extract_iv(voltage, current, 300, fixed=held)
    assert result.evaluate(voltage) == pytest.approx(current, rel=1e-3, abs=0)


def test_a_tunnelling_term_that_is_forced_on_a_plain_diode_finds_no_peak():
    result = extract_iv(VOLTS, sweep(), 300, fixed={"Vtunnel": 0.06, "Itunnel": 1e-15})
    assert result.value("n") == pytest.approx(1.2, abs=0.01)
    assert (result.value("Ipeak") or 0) < 1e-9
