"""The search through the terms: it reaches the right model, and the minimum of that model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from benchmarks.iv_diodes import measure, random_diodes, true_current
from pnlab import extract_iv, extract_iv_many
from pnlab.extract.iv.fit_problem import FitTask, fit_tasks
from pnlab.extract.iv.priors import implausibility
from pnlab.extract.iv.readings import Readings
from pnlab.extract.iv.semilog_forward_branch import ForwardBranch
from pnlab.extract.iv.terms import coefficients
from tests.extract.iv.sweeps import (
    FULL,
    LEAKY,
    PLAIN,
    THERMAL,
    assert_recovers,
    covers,
    hiss,
    sweep,
)

QUIET = (1e-12, 5e-4, 1e-5)


def measured(truth, top, seed=0, temperature=300):
    voltage = np.linspace(-1, top, 121)
    return voltage, measure(truth, voltage, temperature, QUIET, np.random.default_rng(seed))


def test_the_reported_parameters_are_at_the_minimum_after_weak_terms_are_dropped():
    # With n near 2, dropping recombination moves Is too far for a linear correction.
    truth, noise = {"Is": 1.5e-9, "n": 1.9, "Rs": 2.0}, (3e-13, 1e-2, 4e-5)
    voltage, rng = np.linspace(-1, 0.9, 121), np.random.default_rng(0)
    sweeps = [(voltage, measure(truth, voltage, 240, noise, rng)) for _ in range(30)]
    for result in extract_iv_many(sweeps, 240):
        curves = result.curves
        actual = (curves["current"] - curves["fitted"]) / curves["noise"]
        assert actual == pytest.approx(curves["residual"], abs=0.15)


@pytest.mark.parametrize(
    ("truth", "top", "kelvin"),
    [
        ({"Is": 2.6e-11, "n": 2.1, "Rs": 1.0, "Ipl": 8e-9, "mpl": 2.4}
         | {"Is2": 2.4e-10, "n2": 1.6, "Rs2": 1100.0}, 1.3, 300),
        ({"Is": 1.8e-13, "n": 2.5, "Rs": 15.0, "Ikf": 4e-4}
         | {"Is2": 1e-12, "n2": 2.0, "Rs2": 6e4}, 2.2, 300),
        ({"Is": 3e-19, "n": 2.1, "Rs": 22.0, "Rsh": 1.6e5, "Ikf": 2e-5}
         | {"Is2": 6e-11, "n2": 1.9, "Rs2": 1.2e4}, 3.6, 400),
        ({"Is": 1.3e-13, "n": 2.3, "Rs": 11.0, "Ikf": 1.6e-5}
         | {"Is2": 9.6e-8, "n2": 1.1, "Rs2": 1400.0}, 2.4, 400),
        ({"Is": 2e-9, "n": 2.5, "Rs": 87.0, "Ic": 3.5e-4, "nc": 2.2}
         | {"Is2": 5e-10, "n2": 1.5, "Rs2": 1.3e4}, 2.2, 300),
        ({"Is": 1.6e-8, "n": 2.6, "Rs": 7.7, "Ic": 8.6e-4, "nc": 1.5}
         | {"Is2": 5.2e-9, "n2": 1.9, "Rs2": 3.4e4}, 1.6, 370),
    ],
    ids=["under leakage", "like a knee", "past the knee", "over it", "no shoulder", "like contact"],
)  # fmt: skip
def test_a_second_diode_is_found_where_other_terms_mimic_it(truth, top, kelvin):
    result = extract_iv(*measured(truth, top, temperature=kelvin), kelvin)
    assert set(result.fit["terms"]) == set(truth)
    assert_recovers(result, {name: truth[name] for name in ("n", "n2", "Rs2")}, precision=0.1)


@pytest.mark.parametrize(
    ("truth", "top", "kelvin"),
    [
        ({"Is": 8.4e-11, "n": 2.3, "Rs": 150.0, "Ikf": 5.9e-5, "Ic": 6.8e-4, "nc": 2.9}, 2.9, 310),
        ({"Is": 3.4e-9, "n": 1.2, "Rs": 2.7, "Ikf": 1.2e-4, "Ic": 1.1e-3, "nc": 2.2}, 0.8, 200),
        ({"Is": 1.4e-19, "n": 1.3, "Rs": 17.0, "Ikf": 7e-5, "Ic": 3e-5, "nc": 2.6}, 2.3, 300),
    ],
    ids=["contact far above", "like one contact", "contact below"],
)
def test_a_knee_and_a_contact_are_told_apart(truth, top, kelvin):
    assert_recovers(extract_iv(*measured(truth, top, temperature=kelvin), kelvin), truth, 0.1)


@pytest.mark.parametrize(
    ("truth", "top", "kelvin"),
    [
        ({"Is": 6.9e-9, "n": 2.2, "Rs": 8.7, "Is1": 4.3e-11, "Ikf": 2.8e-3}
         | {"Ic": 3.2e-4, "nc": 1.3}, 1.85, 325),
        ({"Is": 4.9e-16, "n": 1.7, "Rs": 6.4, "Is1": 1.9e-14, "Ic": 3.4e-4, "nc": 2.2}, 2.1, 360),
    ],
    ids=["past a knee", "stronger than the diode"],
)  # fmt: skip
def test_slight_misfit_does_not_hide_the_exact_model_with_recombination(truth, top, kelvin):
    result = extract_iv(*measured(truth, top, temperature=kelvin), kelvin)
    assert result.fit["residuals_random"]
    assert_recovers(result, truth, precision=0.15)


@pytest.mark.parametrize(
    ("truth", "top", "kelvin"),
    [
        ({"Is": 5.4e-9, "n": 1.68, "Rs": 5.3, "Is1": 6.2e-8, "Ipl": 1.5e-7, "mpl": 3.0}, 0.71, 220),
        ({"Is": 3.6e-13, "n": 2.31, "Rs": 34.0, "Is1": 5.7e-15, "Rsh": 1.9e10}
         | {"Ic": 6.5e-4, "nc": 2.4}, 1.83, 270),
        ({"Is": 3.6e-19, "n": 1.66, "Rs": 0.76, "Ipl": 2.2e-6, "mpl": 2.8}
         | {"Is2": 9.1e-11, "n2": 1.53, "Rs2": 8.5e4}, 2.05, 340),
        ({"Is": 2.7e-19, "n": 1.02, "Rs": 1.8, "Is1": 2.1e-12, "Ipl": 1.9e-9, "mpl": 2.4}
         | {"Ic": 1.3e-3, "nc": 1.3}, 1.39, 250),
        ({"Is": 3.9e-10, "n": 1.24, "Rs": 18.0, "Ikf": 3.6e-4, "Ic": 1e-4, "nc": 3.0}
         | {"Is2": 9.5e-8, "n2": 1.94, "Rs2": 3.4e5}, 2.37, 270),
        ({"Is": 9.2e-14, "n": 1.7, "Rs": 1.1, "Ikf": 3.4e-3, "Ipl": 6.8e-7, "mpl": 2.4}
         | {"Is2": 1.1e-8, "n2": 1.83, "Rs2": 4600.0}, 1.85, 380),
        ({"Is": 2e-11, "n": 1.54, "Rs": 0.58, "Is1": 2.3e-12, "Rsh": 1e11, "Ikf": 2.5e-4},
         1.11, 280),
        ({"Is": 5.5e-8, "n": 1.56, "Rs": 0.569, "Rsh": 3.2e9, "Ic": 1.84e-3, "nc": 2.48},
         1.25, 384),
    ],
    ids=[
        "recombination for the diode",
        "the two exponentials",
        "the diode for recombination",
        "recombination for a second diode",
        "a second diode for recombination",
        "leakage for reverse leakage",
        "a shunt for leakage",
        "a shunt for recombination",
    ],
)  # fmt: skip
def test_a_term_is_exchanged_for_one_of_like_shape(truth, top, kelvin):
    result = extract_iv(*measured(truth, top, temperature=kelvin), kelvin)
    assert set(result.fit["terms"]) == set(truth)
    assert result.fit["residuals_random"]


def test_weak_recombination_past_a_knee_is_not_taken_for_a_smaller_resistance():
    truth = {"Is": 8.1e-8, "n": 2.3, "Rs": 1.7, "Is1": 5.2e-12, "Ikf": 1.3e-4}
    truth |= {"Ipl": 2.2e-7, "mpl": 2.8}
    assert_recovers(extract_iv(*measured(truth, 1.4, temperature=330), 330), truth, precision=0.1)


def test_the_steepest_slope_is_not_read_where_the_exponential_leaves_zero():
    voltage = np.linspace(0.002, 0.5, 100)
    readings = Readings.of(voltage, 1e-7 * np.expm1(voltage / (1.3 * THERMAL)), None)
    assert ForwardBranch.of(readings, THERMAL, lit=False).least_n == pytest.approx(1.3, rel=0.02)


def test_n_is_not_that_of_a_steep_junction_which_a_contact_hides_from_the_readings():
    voltage, noise = np.linspace(0.25, 0.75, 150), (1e-9, 1e-4, 3e-5)
    truth = {"Is": 1.4e-12, "n": 1.11, "Is1": 3.05e-9, "Rs": 1.86, "Ic": 6e-5, "nc": 0.75}
    current = measure(truth, voltage, 295, noise, np.random.default_rng(0))
    result = extract_iv(voltage, current * (1 + 0.003 * np.sin(60 * voltage)), 295)
    # The local ideality is nowhere under 1.78, and with misfit the other reading is a guess.
    assert result.value("n") == pytest.approx(1.9, abs=0.06)


def test_a_reading_that_is_too_doubtful_to_call_an_outlier_hardly_moves_the_fit():
    voltage = np.linspace(0.3, 0.6, 14)
    current = sweep(PLAIN, voltage) * (1 + hiss(0.01, 14))
    current[-2:] *= [1.08, 1.3]
    assert extract_iv(voltage, current, 300).value("n") == pytest.approx(1.2, abs=0.01)


def test_recombination_at_the_edge_of_chance_is_not_reported():
    voltage = np.linspace(-1, 1, 121)
    exact = true_current(PLAIN, voltage, 300)[0]
    found = []
    for size in np.geomspace(3e-14, 3e-13, 25):
        current = (
            sweep(PLAIN, voltage) + true_current(PLAIN | {"Is1": size}, voltage, 300)[0] - exact
        )
        found.append(extract_iv(voltage, current, 300).function.errors.get("Is1", np.inf))
    # The plain penalty would admit it at 3.2 standard errors.
    assert 3.5 < 1 / max(error for error in found if error < np.inf) < 4.2


def test_a_few_readings_are_not_given_a_term_that_they_lack():
    voltage = np.linspace(0.1, 0.9, 8)
    results = extract_iv_many([(voltage, sweep(PLAIN, voltage, seed=k)) for k in range(100)], 300)
    assert [result for result in results if set(result.fit["terms"]) != set(PLAIN)] == []


@pytest.mark.parametrize(
    ("truth", "exponent", "ends"),
    [(PLAIN, 33, (-2.6, 0.68)), (LEAKY, 38, (-3.3, 0.52)), (LEAKY, 30, (-3.2, 0.52))],
    ids=["all tunnelling", "no power law", "little forward current"],
)
def test_a_low_zener_is_fitted_by_tunnelling_and_keeps_its_n(truth, exponent, ends):
    voltage = np.linspace(*ends, 100)
    bias = np.maximum(-voltage, 0)
    kane = bias * np.exp(-exponent / np.sqrt(1 + bias))
    current = sweep(truth, voltage) - 0.02 * kane / kane[0] * (1 + hiss(2e-3, 100))
    result = extract_iv(voltage, current, 300)
    assert set(result.fit["terms"]) == {*truth, "Ikane", "Bkane"}
    assert_recovers(result, {"n": 1.2, "Bkane": exponent})


def test_the_single_diode_of_a_lit_cell_is_the_least_squares_fit_of_its_current():
    voltage = np.linspace(0, 0.66, 60)
    truth = {"Is": 1e-12, "n": 1.0, "Is1": 5e-8, "Rs": 0.3, "Rsh": 200.0, "Iph": 0.035}
    current = measure(truth, voltage, 300, (2e-6, 1e-4, 1e-5), np.random.default_rng(0))
    found = extract_iv(voltage, current, 300).details["cross_checks"]["single_diode"]

    def residual(logarithms):
        circuit = dict(zip(("Is", "n", "Rs", "Rsh", "Iph"), np.exp(logarithms), strict=True))
        return 1e3 * (true_current(circuit, voltage, 300)[0] - current)

    best = np.exp(least_squares(residual, np.log([1e-10, 1.2, 0.2, 200, 0.035])).x)
    assert found["n"].value == pytest.approx(best[1], rel=0.005)


def test_a_lit_cell_whose_shunt_carries_most_of_the_current_keeps_its_n():
    truth = {"Is": 1e-11, "n": 1.4, "Rs": 0.19, "Rsh": 25.0, "Iph": 0.04}
    voltage, rng = np.linspace(0, 0.8, 80), np.random.default_rng(0)
    sweeps = [(voltage, measure(truth, voltage, 300, (2e-6, 1e-4, 1e-5), rng)) for _ in range(4)]
    for result in extract_iv_many(sweeps, 300):
        assert_recovers(result, truth)


def rippled(truth, ends, size, per_volt):
    """The fit of a sweep with a smooth error that no term has."""
    voltage = np.linspace(*ends, 80)
    return extract_iv(voltage, sweep(truth, voltage) * (1 + size * np.sin(per_volt * voltage)), 300)


def test_a_rectifier_keeps_the_n_of_its_junction_though_recombination_leads_past_the_knee():
    truth = {"Is": 19e-12, "n": 1.19, "Is1": 0.41e-9, "n1": 1.55, "Rs": 0.08, "Ikf": 1.5e-4}
    assert_recovers(rippled(truth, (0.1, 0.75), 0, 0), {"n": 1.19, "n1": 1.55})


def test_a_lit_cell_with_slight_misfit_keeps_the_textbook_circuit():
    truth = {"Is": 1e-10, "n": 1.3, "Rs": 0.3, "Rsh": 200.0, "Iph": 0.035}
    assert set(rippled(truth, (0, 0.66), 0.004, 9).fit["terms"]) == set(truth)


def test_a_ripple_is_no_second_diode_and_the_models_that_follow_it_widen_n():
    result = rippled(FULL | {"Ikf": 1e-4}, (0.1, 1.1), 0.02, 20)
    assert "Is2" not in result.parameters
    assert covers(result["n"], 1.2)


def test_a_saturation_current_that_is_hardly_known_says_so():
    found = rippled(FULL | {"Ikf": 1e-4}, (0.1, 1.1), 0.02, 20)["Is"]
    assert f"factor of {np.exp(found.stderr / found.value):.2g} only" in found.note


def test_of_two_exponentials_the_steeper_is_the_main_one():
    truth, voltage = PLAIN | {"Is1": 1e-9, "n1": 2.6}, np.linspace(0.1, 1, 80)
    model = frozenset({"diode", "resistance", "recombination", "free n1"})
    task = FitTask(Readings.of(voltage, sweep(truth, voltage), None), THERMAL, model, model, {}, {})
    fit = fit_tasks([task])[0].best
    swapped = coefficients({"Is": 1e-9, "n": 2.6, "Is1": 1e-13, "n1": 1.2, "Rs": 5.0})
    assert implausibility(task, fit) < 20
    assert implausibility(task, replace(fit, coefficients=swapped)) > 1000


def test_the_error_of_rs_stays_near_its_bound_on_short_sweeps_with_no_knee():
    diodes = random_diodes(30, seed=3, points=50)
    results = extract_iv_many(
        [(d.voltage, d.current) for d in diodes], [d.temperature for d in diodes]
    )
    ratios = [
        (result["Rs"].stderr or np.inf) / (diode.truth["Rs"] * diode.bounds["Rs"])
        for diode, result in zip(diodes, results, strict=True)
    ]
    assert np.median(ratios) < 2
