import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from pnlab import extract_cv, theory
from pnlab.extract.cv import refit_cv
from pnlab.theory import Device
from tests.extract.cv.junctions import (
    BIAS,
    CHARGE,
    PERMITTIVITY,
    THERMAL,
    abrupt,
    noisy,
    one_sided,
    says,
)


def test_straight_line_gives_doping_intercept_and_corrected_vbi():
    result = extract_cv(BIAS, abrupt(), "0.1 mm^2", "26.85 C")
    assert result.model == "abrupt"
    assert result.value("ND") == approx(1e16, rel=1e-3)
    assert result.value("Vintercept") == approx(0.75, abs=1e-3)
    assert result.value("Vbi") == approx(0.75 + 2 * THERMAL, abs=1e-3)
    assert result.value("Cj0") / 33.26e-12 == approx(1, rel=1e-3)
    assert result.value("m") == approx(0.5, abs=1e-3)
    assert result.value("Cstray") is None
    assert result.warnings == ()


def test_doping_without_na_is_called_effective_and_assumptions_are_stated():
    result = extract_cv(BIAS, abrupt(), 1e-3)
    assert "effective" in result["ND"].note
    for words in ("one-sided", "taken to be Si", "300 K assumed"):
        assert says(result.assumptions, words)


def test_schottky_intercept_is_corrected_by_one_thermal_voltage():
    result = extract_cv(BIAS, abrupt(), device=Device(junction="schottky", area=1e-3))
    assert result.value("Vbi") == approx(0.75 + THERMAL, abs=1e-3)


def test_doping_in_the_device_file_is_never_read():
    result = extract_cv(BIAS, abrupt(), device=Device(area=1e-3, ND=3e17))
    assert result.value("ND") == approx(1e16, rel=1e-3)


def test_material_sets_the_permittivity():
    result = extract_cv(BIAS, abrupt(), 1e-3, material="Ge")
    assert result.value("ND") == approx(1e16 * 11.7 / 16, rel=1e-3)


def test_without_area_vbi_is_given_and_the_area_is_asked_for():
    result = extract_cv(BIAS, abrupt())
    assert result.value("ND") is None
    assert len(result.details["profile"]["N"]) == 0
    assert result.value("Vintercept") == approx(0.75, abs=1e-3)
    assert says(result.warnings, "area")


def test_lighter_p_side_gives_nd_with_a_warning_and_a_magnified_error():
    result = extract_cv(BIAS, noisy(abrupt()), 1e-3, NA=1.25e16)
    found, effective = result["ND"], result["Neff"]
    assert found.interval[0] < 5e16 < found.interval[1]
    assert found.stderr / found.value == approx(5 * effective.stderr / effective.value, rel=0.05)
    assert says(result.warnings, "poorly conditioned")


def test_na_equal_to_the_effective_doping_gives_only_a_bound():
    found = extract_cv(BIAS, noisy(abrupt()), 1e-3, NA=1e16)["ND"]
    assert found.value is None
    assert found.lower_bound > 1e17


def test_na_below_the_effective_doping_is_called_inconsistent():
    result = extract_cv(BIAS, noisy(abrupt()), 1e-3, NA=5e15)
    assert result.value("ND") is None
    assert says(result.warnings, "cannot exceed NA")


@pytest.mark.parametrize("stray", [-1e-12, 1e-12, 30e-12])
def test_stray_capacitance_is_found_and_taken_off(stray):
    result = extract_cv(BIAS, noisy(abrupt() + stray, 3e-4), 1e-3)
    assert result.value("Cstray") / stray == approx(1, rel=0.05)
    assert result.value("ND") == approx(1e16, rel=0.02)


def test_short_noisy_sweep_invents_no_stray():
    voltage = np.linspace(0, -1, 21)
    result = extract_cv(voltage, noisy(abrupt(voltage), 0.01), 1e-3)
    assert result.value("Cstray") is None
    assert result.value("ND") == approx(1e16, rel=0.1)


@pytest.mark.parametrize(
    ("m", "intercept", "name"),
    [(0.4, 0.8, "non-uniform"), (1.0, 0.8, "hyperabrupt"), (2.0, 5.0, "hyperabrupt")],
)
def test_power_law_gives_its_grading_and_no_single_doping(m, intercept, name):
    result = extract_cv(BIAS, noisy(30e-12 * (1 - BIAS / intercept) ** -m), 1e-3)
    assert (result.model, result.value("ND")) == (name, None)
    assert result.value("m") == approx(m, rel=0.02)
    assert result.details["tuning_ratio"].value == approx((1 + 10 / intercept) ** m, rel=0.01)
    law = result.details["power_law"]
    assert (law["Cj0"] * 1e12, law["VJ"]) == approx((30, intercept), rel=0.03)


@pytest.mark.parametrize("noise", [0, 3e-4])
@pytest.mark.parametrize(("m", "name"), [(0.3, "graded"), (0.47, "abrupt"), (0.53, "abrupt")])
def test_m_near_a_named_value_keeps_its_intercept_and_invents_no_stray(m, name, noise):
    result = extract_cv(BIAS, noisy(30e-12 * (1 - BIAS / 0.75) ** -m, noise), 1e-3)
    assert (result.model, result.value("Cstray")) == (name, None)
    assert result.value("m") == approx(m, abs=0.003)
    assert result.value("Vintercept") == approx(0.75, abs=0.01)
    assert says(result.warnings, "Its mean is given")


def test_doping_that_drifts_with_depth_is_given_as_its_mean():
    capacitance = 30e-12 * (1 - BIAS / 0.75) ** -0.47
    slope = (capacitance[-1] ** -2 - capacitance[0] ** -2) / 10
    found = extract_cv(BIAS, capacitance, 1e-3)["ND"]
    assert found.value == approx(2 / (CHARGE * PERMITTIVITY * 1e-6 * slope), rel=1e-3)
    # N goes as W^(1/m - 2), and so rises by 17% over this sweep.
    assert found.interval[1] / found.interval[0] == approx(1.17, abs=0.05)


@pytest.mark.parametrize("noise", [1e-4, 2e-3])
@pytest.mark.parametrize(("donors", "built_in"), [(1e12, 0.657), (1e13, 0.716)])
def test_vbi_of_a_detector_allows_for_its_far_heavier_p_side(donors, built_in, noise):
    capacitance = noisy(one_sided(BIAS, 1e19, donors, built_in, 0.25), noise)
    low, high = extract_cv(BIAS, capacitance, 0.25)["Vbi"].interval
    assert low < built_in < high
    assert extract_cv(BIAS, capacitance, 0.25, NA=1e19).value("Vbi") == approx(built_in, abs=3e-3)


def test_linearly_graded_junction_gives_its_gradient():
    capacitance = 1e-3 * np.cbrt(CHARGE * 1e21 * PERMITTIVITY**2 / 12 / (0.65 - BIAS))
    result = extract_cv(BIAS, capacitance, 1e-3)
    assert result.model == "graded"
    assert result.value("gradient") == approx(1e21, rel=2e-3)


def test_profile_finds_a_step_in_the_doping_through_noise():
    voltage = np.linspace(0, -10, 201)
    height, corner = abrupt(voltage) ** -2, abrupt(np.array(-4.0)) ** -2
    height = np.where(voltage < -4, corner + (height - corner) / 3, height)
    result = extract_cv(voltage, noisy(height**-0.5), 1e-3)
    profile, step = result.details["profile"], PERMITTIVITY * 1e-3 * np.sqrt(corner)
    assert profile["N"][profile["depth"] < 0.93 * step] == approx(1e16, rel=0.1)
    assert profile["N"][profile["depth"] > 1.07 * step] == approx(3e16, rel=0.1)
    assert result.value("ND") == approx(1e16, rel=0.02)


def test_profile_error_bands_match_the_scatter_and_the_debye_limit_is_marked():
    voltage = np.linspace(0, -10, 200)
    profile = extract_cv(voltage, noisy(abrupt(voltage), 3e-3), 1e-3).details["profile"]
    assert np.std((profile["N"] - 1e16) / profile["stderr"]) == approx(1, abs=0.35)
    assert np.median(profile["debye_length"]) == approx(40.9e-7, rel=0.02)
    assert profile["resolved"].all()
    shallow = extract_cv(voltage / 10, abrupt(voltage / 10, intercept=0.05), 1e-3)
    assert not shallow.details["profile"]["resolved"][0]


@pytest.mark.parametrize("depleted", [40, 300, 460])
def test_detector_gives_full_depletion_voltage_and_thickness(depleted):
    voltage = -np.arange(0, 501, 5.0)
    capacitance = abrupt(np.maximum(voltage, -depleted), 5e12, 0.6, 0.25)
    result = extract_cv(voltage, noisy(capacitance), 0.25)
    assert result.value("Vdep") == approx(depleted, rel=0.01)
    assert result.value("ND") == approx(5e12, rel=0.01)
    thickness = np.sqrt(2 * PERMITTIVITY * (depleted + 0.6) / (CHARGE * 5e12))
    assert result.details["depleted_width"].value == approx(thickness, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_pin_diode_with_a_stray_gives_its_punch_through(seed):
    voltage = np.linspace(0, -5, 101)
    pin = Device(NA=1e19, ND=1e13, Wn=2e-3, area=0.04)
    readings = noisy(theory.capacitance(pin, voltage, 300.0) + 3e-13, 2e-4, seed)
    result = extract_cv(voltage, readings, device=pin)
    # q·N·W²/2ε is 3.09 V, of which the junction has about half a volt built in.
    assert result.value("Vdep") == approx(2.65, abs=0.15)
    assert result.value("ND") == approx(1e13, rel=0.02)


def test_coarse_sweep_says_that_it_cannot_fix_vbi():
    voltage = -np.arange(50, 501, 5.0)
    result = extract_cv(voltage, noisy(abrupt(voltage, 5e12, 0.6, 0.25), 0.01), 0.25)
    assert result.value("Vbi") is None
    assert np.ptp(result["Vbi"].interval) > 1
    assert result.value("ND") == approx(5e12, rel=0.03)
    assert says(result.warnings, "cannot fix Vbi")


def test_vbi_that_rests_on_one_reading_is_widened():
    voltage = -np.arange(0, 501, 5.0)
    result = extract_cv(voltage, noisy(abrupt(voltage, 5e12, 0.6, 0.25), 0.01), 0.25)
    assert np.ptp(result["Vbi"].interval) > 0.3
    assert says(result.warnings, "rests on the one reading")


def test_vbi_that_is_widened_beyond_the_gap_has_no_value():
    voltage = np.linspace(0, -30, 4)
    result = extract_cv(voltage, abrupt(voltage) * [1, 1.01, 0.99, 1.01], 1e-3)
    assert result.value("Vbi") is None
    assert says(result.warnings, "cannot fix Vbi")


def test_intercept_beyond_any_gap_gives_no_doping():
    result = extract_cv(BIAS, noisy(abrupt(intercept=20.0), 1e-4), 1e-3)
    assert (result.value("ND"), result.value("Vbi")) == (None, None)
    assert says(result.warnings, "beyond any built-in voltage")


def test_intervals_cover_the_doping_with_and_without_a_stray():
    scores = []
    for seed in range(40):
        found = extract_cv(BIAS, noisy(abrupt() + seed % 2 * 1e-12, seed=seed), 1e-3)["ND"]
        scores.append((found.value - 1e16) / found.stderr)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.25


@pytest.mark.parametrize("factor", [1e-3, 1.0, 3.0, 1e3])
def test_refit_follows_the_new_readings(factor):
    result = extract_cv(BIAS, noisy(abrupt()), 1e-3)
    again = refit_cv(result, capacitance=factor * abrupt(intercept=0.6))
    assert again.value("ND") == approx(factor**2 * 1e16, rel=1e-3)
    assert again.value("Vintercept") == approx(0.6, abs=1e-3)


def test_refit_takes_the_temperature_from_the_details():
    result = extract_cv(BIAS, abrupt(), 1e-3, 300)
    warmer = refit_cv(replace(result, details={**result.details, "temperature": 400.0}))
    assert warmer.value("Vbi") == approx(0.75 + 2 * THERMAL * 4 / 3, abs=1e-3)


def test_result_survives_strict_json_and_pickling():
    result = pickle.loads(pickle.dumps(extract_cv(BIAS, noisy(abrupt()), 1e-3)))
    entries = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert len(entries["profile"]["depth"]) == len(entries["profile"]["N"]) > 30
