"""Sweeps on either side of a limit that the manual or a warning states, and rare guards."""

import json

import numpy as np
import pytest
from pytest import approx

from benchmarks.iv_diodes import cramer_rao, true_current
from pnlab import InputError, extract_iv
from pnlab.extract.iv.classic_methods import graphical_checks
from pnlab.extract.iv.jumps_and_hysteresis import hysteresis, without_jump
from pnlab.extract.iv.readings import Readings
from tests.extract.iv.sweeps import (
    LEAKY,
    NOISE,
    PLAIN,
    THERMAL,
    VOLTS,
    assert_recovers,
    breakdown,
    hiss,
    sweep,
    warned,
)

FORWARD = np.linspace(0, 1, 121)


@pytest.mark.parametrize(
    ("model", "voltage", "current"),
    [
        ("resistor", 100 * VOLTS, 100 * VOLTS / 5e10 + hiss(1e-13)),
        ("open", 100 * VOLTS, 100 * VOLTS / 2e11 + hiss(1e-13)),
        ("open", VOLTS, hiss(5e-9)),
        ("noise", VOLTS, hiss(2e-8)),
        ("open", VOLTS, 1.5e-6 + hiss(2e-7)),
        ("open", 5 + hiss(1e-3), FORWARD / 1e3),
        ("short", hiss(1e-3), 0.1 + 0 * VOLTS),
        ("short", hiss(1e-6), 2e-5 + 0 * VOLTS),
        ("short", VOLTS / 20, 0.1 * np.tanh(300 * VOLTS)),
        ("short", VOLTS, 0.1 * np.sign(VOLTS) * (1 + hiss(1e-3))),
        ("short", np.r_[-0.9, -0.6, -0.3, 0.3, 0.6], np.repeat([-0.1, 0.1], [3, 2])),
        ("resistor", 200 * FORWARD, 0.2 * FORWARD * (1 + 0.006 * FORWARD)),
        ("resistor", 1 + FORWARD, (1 + FORWARD) / 1e6 + 1.5e-6 + hiss(1e-10)),
        ("resistor", FORWARD - 0.95, (FORWARD - 0.95) / 1e8 + hiss(1e-12)),
        ("reverse-only", FORWARD - 0.99, (FORWARD - 0.99) / 1e8 + hiss(1e-12)),
    ],
)
def test_a_sweep_near_a_limit_is_named_rightly(model, voltage, current):
    assert extract_iv(voltage, current, 300).model == model


@pytest.mark.parametrize(("light", "is_lit"), [(1e-6, False), (4e-6, True)])
def test_a_steady_current_is_light_from_two_microamperes(light, is_lit):
    assert bool(extract_iv(VOLTS, sweep() - light, 300).value("Iph")) == is_lit


def test_a_large_offset_of_a_noisy_meter_is_no_light():
    assert extract_iv(VOLTS, sweep() - 5e-5 + hiss(1e-6), 300).value("Iph") is None


def test_a_module_in_weak_light_is_no_diode_in_breakdown():
    result = extract_iv(36 * FORWARD, sweep(PLAIN | {"Iph": 4e-6}, FORWARD), 300)
    assert result.value("Iph") == approx(4e-6, rel=0.01)


@pytest.mark.parametrize(
    ("knee", "top", "is_zener"), [(150, 2e-4, True), (300, 1e-2, False), (20, 5e-5, False)]
)
def test_a_zener_is_one_that_could_be_sold_as_a_regulator(knee, top, is_zener):
    voltage = np.linspace(-1.1 * knee, 0, 121)
    current = voltage / 1e11 + breakdown(voltage, knee, 0.1 * knee / top, knee / 300)
    result = extract_iv(voltage, current * (1 + hiss(1e-3)))
    assert ("recognised" in result.details) == is_zener


@pytest.mark.parametrize(("n", "said"), [(0.9, True), (0.975, False)])
def test_n_a_little_below_one_is_put_down_to_the_thermometer(n, said):
    current = sweep({"Is": 1e-15, "n": n, "Rs": 5.0})
    assert ("n-too-low" in extract_iv(VOLTS, current, 300).warning_codes) == said


@pytest.mark.parametrize(("ripple", "said"), [(0.008, True), (0.0012, False)])
def test_misfit_within_a_meters_accuracy_gets_no_warning(ripple, said):
    voltage = np.linspace(0.2, 0.6, 121)
    current = true_current(PLAIN, voltage, 300)[0] * (1 + ripple * np.sin(70 * voltage))
    assert warned(extract_iv(voltage, current * (1 + hiss(1e-5)), 300), "not random") == said


def test_the_relative_rms_leaves_out_the_readings_near_the_noise_floor():
    voltage = np.linspace(0, 0.5, 301)
    current, noise = true_current(PLAIN, voltage, 300)[0], hiss(1e-11, 301)
    expected = np.sqrt(np.mean((noise / (current + 1e-30))[current > 20e-11] ** 2))
    assert extract_iv(voltage, current + noise, 300).fit["rms_relative"] == approx(expected, 0.4)


def test_the_local_ideality_starts_well_above_the_noise():
    voltage = np.linspace(0, 0.5, 101)
    first = extract_iv(voltage, sweep(PLAIN, voltage), 300).curves["ideality_voltage"][0]
    assert 5 < true_current(PLAIN, np.array([first]), 300)[0].item() / NOISE[0] < 25


def test_the_small_signal_resistance_is_at_a_milliampere_if_that_was_swept():
    voltage = np.linspace(0, 0.745, 60)
    checks = extract_iv(voltage, sweep(PLAIN, voltage), 300).details["cross_checks"]
    assert checks["small_signal"]["at"].value == 1e-3


def test_a_reverse_only_sweep_is_fitted_from_where_the_diode_has_saturated():
    voltage = np.linspace(-5.05, -0.05, 51)
    result = extract_iv(voltage, sweep(LEAKY | {"Is": 1e-7}, voltage), 300, model="reverse-only")
    assert -0.4 < voltage[result.curves["used"]].max() < -0.2


def test_a_breakdown_with_the_shape_of_a_gentle_forward_curve_is_breakdown():
    voltage = np.linspace(-0.5, 3, 100)
    current = sweep({"Is": 1e-8, "n": 6.0, "Rs": 30.0}, voltage)
    result = extract_iv(voltage, current - 1e-12 * np.expm1(-voltage / 0.045), 300)
    assert result.details["recognised"] == "Zener diode"


def test_a_soft_breakdown_over_a_steep_leakage_leaves_rs_precise():
    voltage = np.linspace(-6, 1, 141)
    reverse = breakdown(voltage, 5.1, 10, 0.15) + 3e-6 * np.minimum(voltage, 0) ** 3
    result = extract_iv(voltage, sweep(LEAKY, voltage) + reverse * (1 + hiss(2e-3, 141)), 300)
    assert_recovers(result, {"Rs": 5}, precision=0.02)


def test_a_sipm_keeps_its_discharge_when_its_breakdown_voltage_is_held():
    bias = np.arange(0.5, 58, 0.5)
    current = 2e-11 * np.sqrt(bias) + 2e-8 * np.maximum(bias - 52.1, 0) ** 1.8
    result = extract_iv(-bias, -current * (1 + hiss(0.01, len(bias))), fixed={"BV": 52.1})
    assert result.value("mgeiger") == approx(1.8, rel=0.05)


def test_a_step_in_the_last_digit_is_no_breakdown():
    voltage = np.linspace(-8, 0.8, 45)
    assert extract_iv(voltage, np.round(sweep(LEAKY, voltage), 6), 300).value("BV") is None


def test_the_curve_between_a_few_readings_is_not_taken_for_their_noise():
    voltage = np.linspace(0.5, 0.9, 9)
    least = 1.2 * cramer_rao(PLAIN, voltage, 300, NOISE)["n"]
    assert extract_iv(voltage, sweep(PLAIN, voltage), 300)["n"].stderr < 1.5 * least


def test_rs_is_at_most_the_measured_slope():
    voltage = np.linspace(0.95, 1, 8)
    result = extract_iv(voltage, sweep(PLAIN, voltage) * (1 + hiss(1e-2, 8)), 300)
    assert 5 < result["Rs"].upper_bound < 8


def test_the_error_of_rs_allows_for_a_contact_that_bends_near_the_top():
    current = sweep(PLAIN | {"Ic": 0.01, "nc": 4.0}, FORWARD)
    contact = 4 * THERMAL / (0.01 + current[-1])
    assert contact / 3 < extract_iv(FORWARD, current, 300)["Rs"].stderr < contact


def test_a_lit_cells_small_rs_is_not_put_down_to_a_knee():
    voltage = np.linspace(0, 0.7, 61)
    result = extract_iv(voltage, sweep(LEAKY | {"Iph": 1e-4}, voltage), 300)
    assert_recovers(result, {"Rs": 5}, precision=0.1)


def test_the_knee_is_no_lower_than_where_it_would_drop_all_that_rs_does():
    voltage = np.linspace(0, 0.7, 61)
    assert extract_iv(voltage, sweep(PLAIN, voltage), 300)["Ikf"].lower_bound > 1.2 * THERMAL / 20


def test_a_tunnel_diode_has_no_bound_on_its_photocurrent():
    ratio = FORWARD / 0.12
    current = 1e-3 * ratio * np.exp(1 - ratio) + sweep(PLAIN | {"Is": 1e-16}, FORWARD)
    assert extract_iv(FORWARD, current, 300)["Iph"].upper_bound is None


def test_a_gentle_curve_logged_without_its_sign_is_no_diode():
    voltage = VOLTS[::7]
    current = 1e-3 * (0.5 + np.abs(np.tanh(4 * voltage))) + hiss(1e-7, 18)
    assert extract_iv(voltage, current).model == "not-a-diode"


def test_a_jump_that_leaves_too_few_readings_to_fit_is_not_cut_off():
    voltage = np.linspace(0.3, 0.55, 13)
    current = sweep(PLAIN, voltage) * np.where(voltage > 0.43, 100, 1)
    assert without_jump(Readings.of(voltage, current, None), voltage > 0, THERMAL) is None


def test_two_rising_steps_are_too_few_for_cheungs_method():
    current = np.array([1e-5, 1e-3, 1e-2, 1e-2])
    voltage = 0.03 * np.log(current / 1e-13) + 5 * current + [0, 0, 0, 0.01]
    assert "cheung" not in graphical_checks(voltage, np.log(current), THERMAL)


@pytest.mark.parametrize("shift", [0, 0.5])
def test_noise_is_seldom_hysteresis_whether_or_not_the_voltages_are_shared(shift):
    voltage, ones = np.r_[np.arange(60.0), np.arange(59.0, 0, -1) - shift], np.ones(119)
    found = [hysteresis(voltage, ones, hiss(1, 119, seed), ones) for seed in range(300)]
    assert sum(gap["significant"] for gap in found) <= 3


def test_several_short_cycles_have_a_hysteresis():
    voltage, ones = np.tile(np.r_[0:10, 10:0:-1], 4).astype(float), np.ones(80)
    assert hysteresis(voltage, ones, hiss(1, 80), ones)


@pytest.mark.parametrize("seed", range(25))
def test_a_few_meaningless_readings_give_no_precise_n_and_no_crash(seed):
    rng = np.random.default_rng(seed)
    voltage = np.sort(rng.uniform(-1, 3, rng.integers(4, 12))).round(1)
    current = np.sort(rng.normal(size=len(voltage))).round(1) * 10.0 ** rng.integers(-12, 0)
    try:
        result = extract_iv(voltage, current, 300, model="single-diode")
    except InputError:
        return
    json.dumps(result.to_dict(), allow_nan=False)
    assert result.value("n") is None or result["n"].stderr < result.value("n")


@pytest.mark.parametrize(("start", "end"), [(-0.5, 100), (-0.5, 8)])
def test_leakage_logged_positive_may_start_a_little_below_zero(start, end):
    bias = np.linspace(start, end, 121)
    current = 1e-9 * np.tanh(2 * bias) * (1 + bias / end) + hiss(1e-12)
    assert extract_iv(bias, current, 300).model == "reverse-only"


def test_a_zener_with_a_large_series_resistance_keeps_its_forward_side():
    voltage = np.linspace(-12, 4, 161)
    current = sweep(LEAKY | {"Rs": 2e3}, voltage) + breakdown(voltage, 7, 1e3, 0.05)
    assert extract_iv(voltage, current, 300).value("BV") == approx(7, rel=0.01)


@pytest.mark.parametrize(("size", "is_seen"), [(1.2e-12, True), (0, False)])
def test_a_leakage_has_a_value_once_it_is_clear_of_its_error(size, is_seen):
    voltage = np.linspace(-20, -1, 121)
    current = 1e-12 * np.resize([1, -1, -1, 1], 121) - size
    assert bool(extract_iv(voltage, current, model="reverse-only").value("Ileak")) == is_seen


def test_a_small_leap_to_the_limit_is_breakdown_above_a_noisy_leakage():
    bias = np.arange(1.0, 61)
    current = np.where(bias > 50, 5e-10, 1e-11 * np.sqrt(bias / 50)) + hiss(1e-11, 60)
    assert extract_iv(-bias, -current, flagged=bias > 50)["BV"].interval == (50, 51)


def test_an_led_swept_to_both_sides_is_not_said_to_be_negative_only():
    led, voltage = {"Is": 1e-24, "n": 2.0, "Rs": 10.0}, np.linspace(-0.3, 2.9, 121)
    assert "negative-only" not in extract_iv(-voltage, -sweep(led, voltage), 300).warning_codes


def test_a_slight_hysteresis_is_seen_where_both_directions_share_their_voltages():
    voltage, ones = np.r_[np.arange(200.0), np.arange(198.0, -1, -1)], np.ones(399)
    residual = hiss(1, 399) + 1.2 * (np.arange(399) >= 200)
    assert hysteresis(voltage, ones, residual, ones)["significant"]
