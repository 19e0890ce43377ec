"""What real diodes do beyond the textbook: further terms, and misfit that no term follows."""

import numpy as np
import pytest

from benchmarks.iv_diodes import EFFECTS, errors_in_bounds, measure, random_diodes, true_current
from pnlab import extract_iv, extract_iv_many
from tests.extract.iv.sweeps import PLAIN, THERMAL, VOLTS, assert_recovers, covers, hiss, sweep

FORWARD = np.linspace(0, 1, 101)


def fitted(diodes):
    curves = [(diode.voltage, diode.current) for diode in diodes]
    return extract_iv_many(curves, [diode.temperature for diode in diodes])


@pytest.mark.parametrize(
    "further",
    [
        {"Ipl": 1e-6, "mpl": 2.4},
        {"Ic": 1e-4, "nc": 2.0},
        {"Is2": 1e-9, "n2": 1.3, "Rs2": 3e4},
        {"Ikf": 1e-4, "Ipl": 1e-7, "mpl": 0.6},
    ],
    ids=["leakage", "contact", "second diode", "knee and leakage"],
)
def test_each_further_term_is_found_and_no_other(further):
    voltage = np.linspace(-1, 1.3, 140)
    result = extract_iv(voltage, sweep(PLAIN | further, voltage), 300)
    assert set(result.fit["terms"]) == {*PLAIN, *further}
    assert_recovers(result, PLAIN | further, precision=0.1)
    assert result.warnings == ()


def test_random_diodes_with_further_terms_are_recovered_with_honest_intervals():
    diodes = random_diodes(100, seed=5, further=0.3)
    pairs = list(zip(diodes, fitted(diodes), strict=True))
    worst = [max(errors_in_bounds(d, {n: r.value(n) for n in d.truth}).values()) for d, r in pairs]
    assert np.mean(np.array(worst) < 5) >= 0.98
    covered = [
        name in r and covers(r[name], true) for d, r in pairs for name, true in d.truth.items()
    ]
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize("effect", EFFECTS)
def test_an_effect_that_no_term_has_leaves_n_inside_its_interval(effect):
    diodes = random_diodes(60, seed=3, effect=effect)
    pairs = zip(diodes, fitted(diodes), strict=True)
    assert np.mean([covers(result["n"], diode.truth["n"]) for diode, result in pairs]) >= 0.88


def test_misfit_removes_no_reading_and_is_described():
    wavy = sweep(PLAIN, FORWARD) * (1 + 0.15 * np.sin(25 * FORWARD))
    result = extract_iv(FORWARD, wavy, 300)
    assert result.curves["used"].all()
    assert (result.warning_codes, result.fit["residuals_random"]) == (("misfit",), False)
    assert covers(result["n"], 1.2)


def test_misfit_within_a_meters_accuracy_gets_no_warning():
    exact = true_current(PLAIN, FORWARD, 300)[0]
    result = extract_iv(FORWARD, exact * (1 + 5e-4 * np.sin(25 * FORWARD) + hiss(1e-5, 101)), 300)
    assert (result.warnings, result.fit["residuals_random"]) == ((), False)


@pytest.mark.parametrize("thinning", [1, 3])
def test_rs_never_exceeds_the_slope_at_the_top(thinning):
    current = np.logspace(-8, -1.5, 90)[::thinning]
    voltage = 1.5 * THERMAL * np.log(current / 1e-13) + 8 * current**0.6
    slope = np.diff(voltage[-4::3]) / np.diff(current[-4::3])
    result = extract_iv(voltage, current, 300)
    assert (result.value("Rs") or result["Rs"].upper_bound) < 1.15 * slope
    assert result.evaluate(voltage) == pytest.approx(current, rel=0.15, abs=0)


def test_a_knee_that_the_sweep_barely_reaches_gives_no_false_rs():
    voltage = np.linspace(0.2, 0.5, 60)
    truth = {"Is": 2e-9, "n": 1.8, "Rs": 2.0, "Ikf": 2e-3}
    assert covers(extract_iv(voltage, sweep(truth, voltage), 300)["Rs"], 2.0)


def test_is_and_n_are_the_main_junctions_and_not_those_of_leakage():
    truth = {"Is": 1e-11, "n": 1.4, "Is1": 1e-6, "n1": 4.5, "Rs": 1.0}
    result = extract_iv(VOLTS, sweep(truth), 300)
    assert_recovers(result, truth)
    assert "n1-is-leakage" in result.warning_codes


def test_n_does_not_flip_between_like_sweeps():
    voltage = np.linspace(0.25, 0.75, 150)
    results = []
    for seed, kelvin in enumerate(range(290, 320, 4)):
        truth = {"Is": 2e-9, "n": 1.9, "Rs": 2.0, "Rth": 150.0, "top": 1.0}
        current = measure(truth, voltage, kelvin, (1e-9, 1e-4, 3e-5), np.random.default_rng(seed))
        results.append(extract_iv(voltage, current, kelvin))
    assert [result.value("n") for result in results] == pytest.approx([1.9] * 8, abs=0.05)


def test_a_resistance_that_falls_a_little_is_not_called_a_contact():
    result = extract_iv(FORWARD, sweep(PLAIN | {"Ifall": 1.35}, FORWARD), 300)
    assert result.value("nc") is None or result.value("nc") >= 0.7
    assert covers(result["n"], 1.2)


def test_a_resistance_that_falls_well_above_the_noise_is_not_called_a_contact():
    truth, voltage = {"Is": 1e-8, "n": 2.0, "Rs": 100.0, "Ifall": 1.35}, np.linspace(0, 10, 200)
    current = measure(truth, voltage, 300, (1e-9, 1e-5, 1e-5), np.random.default_rng(0))
    assert "Ic" not in extract_iv(voltage, current, 300).parameters


def test_with_misfit_the_interval_of_is1_allows_for_an_n1_that_is_not_two():
    voltage = np.linspace(0.15, 1, 100)
    current = sweep(PLAIN | {"Is1": 1e-9, "n1": 1.96}, voltage)
    result = extract_iv(voltage, current * (1 + 0.03 * np.sin(40 * voltage)), 300)
    assert result["n1"].fixed
    assert covers(result["Is1"], 1e-9)


def test_recombination_with_no_reverse_counterpart_is_not_taken_for_noise():
    truth = {"Is": 1e-15, "n": 1.0, "Is1": 2e-9, "Rs": 3.0}
    current = np.where(VOLTS > 0, sweep(truth), hiss(1e-11))
    result = extract_iv(VOLTS, current, 300)
    assert_recovers(result, truth | {"forward_only": 1.0}, precision=0.2)


def test_a_steep_turn_on_out_of_an_offset_is_no_jump():
    voltage = np.arange(1.45, 5, 0.05)
    current = (
        sweep({"Is": 1e-39, "n": 1.15, "Rs": 100.0}, voltage) + 6e-7 + hiss(1e-8, len(voltage))
    )
    result = extract_iv(voltage, current, 300)
    assert result.fit["left_out"] == {}
    assert_recovers(result, {"n": 1.15, "Rs": 100, "offset": 6e-7})


@pytest.mark.parametrize("seed", range(12))
def test_a_supply_that_wanders_by_millivolts_makes_no_jump(seed):
    voltage = np.linspace(0.27, 0.8, 30)
    wander = np.convolve(np.random.default_rng(seed).normal(0, 1.5e-3, 32), np.ones(3), "valid")
    current = true_current({"Is": 4e-9, "n": 1.9, "Rs": 2.0}, voltage + wander, 300)[0]
    assert "jump" not in extract_iv(voltage, current, 300).fit["left_out"]


@pytest.mark.parametrize("count", [1, 2])
def test_a_sweep_that_only_just_reaches_compliance_keeps_its_rs(count):
    voltage = np.linspace(0, 1, 41)
    current = sweep(PLAIN, voltage)
    limit = 0.7 * current[-count - 1] + 0.3 * current[-count]
    current = np.minimum(current, limit * (1 + hiss(2e-3, 41)))
    result = extract_iv(voltage, current, 300)
    assert result.fit["left_out"] == {"compliance": count}
    assert_recovers(result, PLAIN)


def test_a_few_scattered_readings_are_all_kept():
    voltage = np.r_[0, 0.5, 1, 1.5, np.arange(2.1, 2.61, 0.05)]
    current = true_current({"Is": 1e-22, "n": 2.0, "Rs": 0.01}, voltage, 300)[0]
    result = extract_iv(voltage, current * (1 + hiss(0.12, 15)) + hiss(5e-5, 15, seed=2), 300)
    assert result.fit["left_out"] == {}
    assert covers(result["n"], 2.0)


def test_a_leaky_led_with_a_low_knee_is_not_turned_round_as_a_zener():
    truth = {"Is": 3e-14, "n": 2.5, "Rs": 13.0, "Ikf": 6e-5, "Ipl": 2.5e-6, "mpl": 2.9}
    voltage = np.linspace(-1, 2.6, 121)
    result = extract_iv(voltage, sweep(truth, voltage), 300)
    assert "leads-reversed" not in result.warning_codes
    assert_recovers(result, truth, precision=0.3)


def test_a_guard_ring_with_a_long_shoulder_is_not_taken_for_a_contact():
    truth = {"Is": 6e-20, "n": 1.75, "Rs": 19.0, "Is2": 5e-10, "n2": 1.1, "Rs2": 1300.0}
    voltage = np.linspace(-1, 2.1, 121)
    assert_recovers(extract_iv(voltage, sweep(truth, voltage), 300), truth, precision=0.3)


def test_an_n_that_other_terms_would_change_says_so():
    # Past its knee a diode shows twice its n, and the readings below this knee are coarse.
    voltage = np.linspace(0.06, 0.37, 23)
    current = true_current({"Is": 4e-7, "n": 1.0, "Ikf": 1e-4, "Rs": 1.5}, voltage, 300)[0]
    n = extract_iv(voltage, current + hiss(6e-6, 23), 300)["n"]
    assert covers(n, 1.0)
    assert "other terms fit about as well" in n.note
