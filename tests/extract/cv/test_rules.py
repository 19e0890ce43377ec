"""A curve for each threshold of the C-V fit that would be read wrongly without it."""

import numpy as np
import pytest
from pytest import approx

from pnlab import extract_cv
from pnlab.extract.cv.admittance import Logged, corrected
from tests.extract.cv.junctions import BIAS, THERMAL, abrupt, layered, noisy, one_sided


def doped(doping, voltage=BIAS, noise=3e-4):
    capacitance = layered(voltage, lambda depth: 1e16 * doping(depth * 1e4), 0.8, 1e-3)
    return extract_cv(voltage, noisy(capacitance, noise), 1e-3)


def test_a_ripple_far_below_any_meters_accuracy_leaves_the_junction_ideal():
    result = extract_cv(BIAS, (abrupt() + 1e-12) * (1 + 1.5e-4 * np.sin(2 * BIAS)), 1e-3)
    assert result.value("Cstray") == approx(1e-12, rel=0.02)


def test_a_large_misfit_among_few_readings_does_not_pass_for_noise():
    result = doped(lambda um: 1 + 30 * np.exp(-((um / 0.2) ** 2)), np.linspace(0, -10, 12))
    assert "cv-misfit" in result.warning_codes


def test_a_given_na_sets_the_spill_over_even_where_noise_hides_it():
    found = extract_cv(BIAS, noisy(one_sided(BIAS, 1e19, 1e16, 0.895, 1e-3), 5e-3), 1e-3, NA=1e19)
    assert (found.value("Vbi"), found["Vbi"].stderr < 0.02) == (approx(0.895, abs=0.03), True)


def test_a_gentle_drift_is_fitted_whole_and_not_cut_off_as_a_step():
    result = doped(lambda um: 1 + np.maximum(um - 0.8, 0))
    assert (result.fit["used"], "cv-misfit" in result.warning_codes) == (41, True)


def test_readings_near_flat_band_are_left_out_even_if_they_agree():
    voltage = np.linspace(-5, 0.6, 57)
    assert extract_cv(voltage, abrupt(voltage), junction="schottky").fit["window"][1] < 0.45


def test_a_usual_fixture_is_allowed_for_where_the_bend_suggests_no_stray():
    result = doped(lambda um: 0.5 + np.exp(-4 * um**2))
    assert result["Cstray"].upper_bound == approx(1e-12)


def test_a_falling_doping_is_not_taken_for_a_negative_stray():
    assert doped(lambda um: np.exp(-0.3 * um), noise=3e-3).value("Cstray") is None


def test_the_rounding_of_a_knee_stays_out_of_the_doping():
    voltage = -np.arange(0, 200.0)
    rounded = -100 + 3 * np.logaddexp((voltage + 100) / 3, 0)
    result = extract_cv(voltage, noisy(abrupt(rounded, 5e12, 0.6, 0.25), 3e-4), 0.25)
    assert (result.value("Vdep"), result.value("ND")) == approx((100, 5e12), rel=0.01)
    assert "cv-misfit" not in result.warning_codes


def test_a_tenfold_fall_in_the_doping_is_no_gain_layer():
    assert "Vgl" not in doped(lambda um: np.where(um < 0.6, 1.0, 0.1), np.linspace(0, -40, 161))


def test_a_doping_that_swings_widely_has_no_mean_although_m_is_a_half():
    result = doped(lambda um: np.exp(0.6 * np.sin(30 * um)), np.linspace(0, -10, 161))
    assert (result.value("m"), result.value("ND")) == (approx(0.5, abs=0.07), None)


def test_vbi_is_no_surer_than_its_correction():
    assert extract_cv(BIAS, abrupt(), junction="schottky")["Vbi"].stderr > 1e-4
    varactor = extract_cv(BIAS, 30e-12 / (1 - BIAS / 0.7))
    assert varactor["Vbi"].stderr == approx(2 * THERMAL, rel=0.05)


def behind(resistor, leak=0.0, noise=0.0, count=41, seed=0):
    """The junction as found behind a `resistor`. `leak` is its own D, and `noise` that of D."""
    omega, bias = 2e6 * np.pi, np.linspace(0, -10, count)
    admittance = 1 / (resistor + 1 / (omega * abrupt(bias) * (leak + 1j)))
    loss = np.random.default_rng(seed).normal(admittance.real / admittance.imag, noise)
    logged = Logged(admittance.imag / omega, "parallel", np.full(count, 1e6), None, loss, None)
    return corrected(logged, None, None, bias <= 0)


@pytest.mark.parametrize(("resistor", "found"), [(30, 0), (70, 70)])
def test_a_resistance_is_taken_out_once_it_moves_c_by_a_ten_thousandth(resistor, found):
    assert (behind(resistor).series_resistance or 0) == approx(found, rel=1e-3)


@pytest.mark.parametrize(("resistor", "warned"), [(100, False), (700, True)])
def test_a_loss_in_doubt_is_warned_of_once_it_could_move_c_by_half_a_percent(resistor, warned):
    assert (behind(resistor, leak=0.02).remark is not None) == warned


@pytest.mark.parametrize(("count", "found"), [(5, 0), (6, 3000)])
def test_six_readings_show_a_resistance(count, found):
    assert (behind(3000, count=count).series_resistance or 0) == approx(found, rel=1e-3)


def test_noise_in_the_loss_is_no_resistance():
    assert {behind(0, 0.2, 0.2, 12, seed).remark for seed in range(20)} == {None}


def test_noise_in_the_loss_neither_hides_a_resistance_nor_makes_a_stray():
    found = [behind(1000, noise=0.005, seed=seed).series_resistance for seed in range(10)]
    assert found == approx([1000] * 10, rel=0.06)
