"""Sweeps that are cut short, wired oddly or barely resolved."""

import logging

import numpy as np
from pytest import approx, mark, raises

from pnlab import InputError, extract_iv
from pnlab.extract.iv import refit_iv
from tests.extract.iv.sweeps import LEAKY, PLAIN, VOLTS, covers, hiss, sweep


def test_a_current_source_into_a_short_is_a_short():
    current = np.linspace(0, 0.1, 121)
    assert extract_iv(0.02 * current + hiss(1e-6), current).model == "short"


def test_a_resistor_with_its_current_reversed_has_a_positive_resistance():
    result = extract_iv(VOLTS, -VOLTS / 470 + hiss(1e-7))
    assert result.value("R") == approx(470, rel=1e-3)
    assert "current-negated" in result.warning_codes


def test_a_shallow_reverse_sweep_still_gives_its_leakage():
    voltage = np.linspace(-0.24, -0.01, 24)
    result = extract_iv(voltage, voltage / 1e8 + hiss(1e-12, 24), model="reverse-only")
    assert result.value("Ileak") == approx(2.4e-9, rel=0.01)


def test_leakage_within_the_noise_is_only_bounded():
    voltage = np.linspace(-20, -1, 121)
    leak = extract_iv(voltage, hiss(1e-12) - 1e-15, model="reverse-only")["Ileak"]
    assert leak.value is None
    assert 1e-15 < leak.upper_bound < 2e-12


def test_a_breakdown_that_ends_while_exponential_gives_rz_as_a_bound():
    voltage = np.linspace(-50, -1, 197)
    current = voltage / 1e11 - 1e-6 * np.exp((-voltage - 50) / 0.4)
    result = extract_iv(voltage, current * (1 + hiss(2e-3, 197)))
    assert result.value("Rz") is None
    assert result["Rz"].upper_bound == approx(2 * 0.4 / 1e-6, rel=0.1)
    assert covers(result["BV"], 52)


def test_a_lit_sweep_that_stops_short_of_the_power_peak_gives_isc_alone():
    cell = {"Is": 1e-10, "n": 1.3, "Rs": 0.5, "Rsh": 500.0, "Iph": 0.03}
    voltage = np.linspace(-0.2, 0.5, 71)
    result = extract_iv(voltage, sweep(cell, voltage), 300, fixed={"Iph": 0.03})
    assert result.value("Isc") == approx(0.03, rel=0.005)
    assert (result.value("Pmax"), result.value("Voc")) == (None, None)


def test_many_flagged_readings_are_warned_of_and_a_few_are_not():
    for count, said in ((40, True), (5, False)):
        result = extract_iv(VOLTS, sweep(), 300, flagged=np.arange(121) < count)
        assert ("readings-left-out" in result.warning_codes) == said


def test_an_led_swept_with_negative_voltages_says_how_it_was_read():
    led, voltage = {"Is": 1e-24, "n": 2.0, "Rs": 10.0}, np.linspace(0, 2.9, 121)
    result = extract_iv(-voltage, -sweep(led, voltage), 300)
    assert result.value("n") == approx(2, rel=0.01)
    assert "negative-only" in result.warning_codes


def test_a_named_model_makes_a_late_turn_on_forward_bias():
    string, voltage = {"Is": 1e-12, "n": 12.0, "Rs": 50.0}, np.linspace(0, 7.5, 121)
    current = sweep(string, voltage)
    assert extract_iv(voltage, current, 300).model == "reverse-only"
    assert extract_iv(voltage, current, 300, model="single-diode").value("n") == approx(
        12, rel=0.01
    )


def test_a_sweep_of_the_resistive_part_alone_is_forward_bias():
    voltage = np.linspace(1.5, 2.0, 40)
    result = extract_iv(voltage, sweep(PLAIN, voltage), 300)
    assert covers(result["Rs"], 5.0)


def test_a_refit_moves_the_leakage_with_the_readings():
    voltage = np.linspace(-20, -1, 60)
    result = extract_iv(voltage, sweep(LEAKY, voltage), 300)
    again = refit_iv(result, current=2 * result.curves["current"])
    assert again.value("Ileak") == approx(2 * 20 / 1e7, rel=0.01)


def test_the_choice_of_terms_is_logged(caplog):
    with caplog.at_level(logging.INFO, "pnlab"):
        extract_iv(VOLTS, sweep(LEAKY), 300)
    assert "criterion +0.0, random: diode, resistance, shunt" in caplog.text


def test_a_voltage_that_was_saved_with_one_digit_is_named_as_the_cause():
    voltage = np.linspace(0.56, 0.74, 14)
    with raises(InputError, match="three voltages or more"):
        extract_iv(voltage.round(1), sweep(PLAIN, voltage), 300)


def test_a_leakage_that_grows_as_the_square_of_the_bias_is_no_breakdown():
    bias = np.linspace(1, 200, 100)
    result = extract_iv(-bias, -1e-12 * bias**2 * (1 + hiss(1e-3, 100)))
    assert result["BV"].lower_bound == 200


def test_three_readings_in_breakdown_bracket_it():
    bias = np.arange(1.0, 61)
    current = 1e-10 * np.sqrt(bias) + 1e-4 * np.maximum(bias - 57.4, 0)
    assert extract_iv(-bias, -current * (1 + hiss(1e-3, 60)))["BV"].interval == (57, 58)


def test_a_smooth_curve_with_no_exponential_is_not_a_diode():
    current = 1e-3 * np.tanh(4 * VOLTS) + hiss(1e-7)
    assert extract_iv(VOLTS, current).model == "not-a-diode"


def test_a_diode_behind_a_resistance_that_hides_it_gives_the_resistance():
    voltage = np.linspace(3, 4, 40)
    current = sweep(PLAIN | {"Rs": 1000.0}, voltage)
    assert covers(extract_iv(voltage, current, 300, model="single-diode")["Rs"], 1000)


def test_three_forward_readings_above_the_noise_still_give_n():
    voltage = np.linspace(-0.5, 0.4, 10)
    assert covers(extract_iv(voltage, sweep(PLAIN, voltage), 300)["n"], 1.2)


def test_a_short_way_back_is_too_little_to_judge_hysteresis():
    voltage = np.r_[np.linspace(0, 0.9, 60), 0.89, 0.88]
    assert extract_iv(voltage, sweep(PLAIN, voltage), 300).details["hysteresis"] is None


def test_a_current_that_drops_at_one_step_is_no_tunnel_diode():
    current = sweep(LEAKY, VOLTS) * np.where(VOLTS > 0.7, 0.01, 1)
    assert extract_iv(VOLTS, current, 300).model != "tunnel"


def test_a_photocurrent_that_is_ruled_out_is_fitted_as_an_offset():
    result = extract_iv(VOLTS, sweep(PLAIN) - 1e-5, 300, fixed={"Iph": 0})
    assert result.value("offset") == approx(-1e-5, rel=1e-3)


def test_a_diode_that_is_at_the_limit_once_it_conducts_is_no_short():
    voltage = np.linspace(0.8, 2, 40)
    assert extract_iv(voltage, 0.01 + hiss(1e-6, 40)).model == "noise"


def test_a_peak_at_several_volts_is_no_tunnel_diodes():
    voltage = np.linspace(0, 10, 121)
    assert extract_iv(voltage, 1e-3 * voltage * np.exp(-voltage / 3)).model != "tunnel"


def test_a_dip_within_the_noise_is_no_tunnel_diodes():
    voltage = np.linspace(0, 0.8, 121)
    hump = 5e-10 * np.exp(-(((voltage - 0.1) / 0.03) ** 2))
    assert extract_iv(voltage, sweep(PLAIN | {"Is": 1e-15}, voltage) + hump, 300).model != "tunnel"


def test_a_leakage_that_grows_gently_up_to_the_limit_is_no_breakdown():
    bias = np.arange(1.0, 101)
    current = np.minimum(1e-9 * bias**1.5, 5e-7) * (1 + hiss(1e-3, 100))
    assert extract_iv(-bias, -current, flagged=bias > 62).value("BV") is None


def test_a_steep_reverse_current_below_a_volt_is_leakage():
    voltage = np.linspace(-1, 0.8, 121)
    current = sweep(PLAIN, voltage) - 1e-12 * np.expm1(-np.minimum(voltage, 0) / 0.12)
    assert extract_iv(voltage, current, 300).value("BV") is None


def test_a_window_or_a_model_keeps_the_side_that_conducts_more_forward():
    voltage = np.linspace(-0.4, 3, 100)
    bias = np.maximum(voltage, 0)
    current = 4e-4 * bias * np.exp(30 * (0.5**0.5 - (1 + bias) ** -0.5))
    current += hiss(1e-10, 100) - 1e-12 * np.expm1(-voltage / 0.04)
    assert "leads-reversed" in extract_iv(voltage, current, 300).warning_codes
    for options in ({"window": (-3, 3)}, {"model": "single-diode"}):
        assert "leads-reversed" not in extract_iv(voltage, current, 300, **options).warning_codes


@mark.parametrize("kelvin", [0.005, 3000])
def test_a_temperature_that_no_diode_has_is_refused(kelvin):
    with raises(InputError, match="not a diode's"):
        extract_iv(VOLTS, sweep(), kelvin)
