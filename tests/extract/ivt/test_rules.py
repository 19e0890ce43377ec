"""Each threshold of the series, from the side on which it matters."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from pnlab import InputError, extract_ivt
from pnlab.extract.ivt import law_search
from pnlab.extract.ivt.fit_problem import SeriesProblem
from pnlab.extract.ivt.laws import INDEX
from tests.extract.ivt.test_real_junctions import AREA, schottky, zener
from tests.extract.ivt.test_series import K, diode, grid, noisy


def series(levels=(280, 320, 360), off_by=0.0, low=0.3, **options):
    kelvin, inner = grid(levels, low=low)
    voltage, current = diode(kelvin + np.repeat(np.resize(off_by, len(levels)), 50), inner, 0)
    return extract_ivt(kelvin, voltage, noisy(current), **options)


def by_current(levels, n=1.0, gap=1.17, saturation=1e-14, top=1e-3, noise=1e-3):
    """Sweeps of current up to `top`. `n` may have a value for each level."""
    kelvin, n = np.repeat(np.array(levels, float), 30), np.repeat(np.resize(n, len(levels)), 30)
    current = np.tile(np.geomspace(1e-8, top, 30), len(levels))
    growth = 3 * np.log(kelvin / 300) + gap / K * (1 / 300 - 1 / kelvin)
    voltage = n * K * kelvin * np.logaddexp(0, np.log(current / saturation) - growth / n)
    return kelvin, voltage, current * np.random.default_rng(0).normal(1, noise, len(kelvin))


def test_dvdt_is_at_10_microamperes_or_at_a_current_that_the_sweeps_nearly_reach():
    readings = by_current((280, 320), top=0.98e-3)
    assert extract_ivt(*readings).details["at_current"] == 1e-5
    assert extract_ivt(*readings, at_current=1e-3).value("dVdT") < 0
    with pytest.raises(InputError, match="cannot be taken at"):
        extract_ivt(*readings, at_current=1.1e-3)


@pytest.mark.parametrize(("gap", "offered"), [(0.9, True), (1.1, False)])
def test_a_barrier_is_offered_only_below_silicons_gap(gap, offered):
    found = extract_ivt(*by_current((280, 300, 320, 340), gap=gap))
    assert ("barrier" in found.parameters) == offered


@pytest.mark.parametrize(
    ("levels", "fitted"),
    [((280, 320, 360), False), ((280, 300, 330, 360), True), ((300, 302, 304, 306), False)],
)
def test_xti_is_fitted_only_from_four_temperatures_that_fix_it(levels, fitted):
    assert (series(levels).value("XTI") is not None) == fitted


@pytest.mark.parametrize(("off_by", "warned"), [(0.2, False), (0.8, True)])
def test_temperatures_that_scatter_by_over_half_a_kelvin_are_pointed_out(off_by, warned):
    found = series(range(280, 351, 10), [off_by, -off_by])
    assert found.details["temperature_scatter"] == approx(off_by, rel=0.4)
    assert found.fit["terms"] == ["Is", "Rs", "n"]
    assert ("temperature-scatter" in found.warning_codes) == warned


def test_a_short_and_noisy_series_gives_no_gap_and_no_richardson_constant():
    found = extract_ivt(*by_current((300, 302.1), noise=0.15), junction="schottky", area=AREA)
    assert (found.value("Eg"), found.value("richardson")) == (None, None)


@pytest.mark.parametrize(("cold", "warned"), [(1.25, False), (1.4, True)])
def test_an_ideality_that_changes_by_over_a_tenth_is_pointed_out(cold, warned):
    found = extract_ivt(*by_current(range(280, 361, 20), np.linspace(cold, 1.2, 5)))
    assert ("n-drifts" in found.warning_codes) == warned


@pytest.mark.parametrize(("ripple", "warned"), [(7e-4, False), (4e-3, True)])
def test_a_misfit_is_pointed_out_from_a_thousandth(ripple, warned):
    kelvin, voltage, current = by_current((280, 320, 360), noise=1e-5)
    found = extract_ivt(kelvin, voltage, current * (1 + ripple * np.sin(1.5 * np.log(current))))
    assert not found.fit["residuals_random"]
    assert ("misfit" in found.warning_codes) == warned


def test_a_misfit_of_a_fifth_gives_no_gap():
    kelvin, voltage, current = by_current((280, 320, 360))
    found = extract_ivt(kelvin, voltage, current * np.exp(0.3 * np.sin(1.5 * np.log(current))))
    assert found["Eg"].note == "SPICE's law does not follow the readings"


def test_sweeps_that_follow_no_law_give_no_gap_and_no_dvdt():
    found = extract_ivt(*by_current(range(280, 361, 20), [1.0, 1.9]), at_current=1e-3)
    assert (found.value("Eg"), found.value("dVdT")) == (None, None)


@pytest.mark.parametrize(
    ("n", "words"),
    [(1.2, "near Eg:"), (1.5, "between"), (2.0, "near Eg/2"), (3.2, "well below")],
)
def test_the_activation_energy_names_the_mechanism(n, words):
    found = extract_ivt(*by_current((280, 320, 360), n))
    assert found.details["activation_energy"]["Is"].note.startswith(words)


def test_the_known_richardson_constant_counts_to_a_factor_of_about_two():
    readings = schottky(range(300, 351, 10), 0.09, off_by=0.3)
    found = extract_ivt(*readings, area=AREA, junction="schottky", material="4H-SiC")
    # ln A* moves by σ²/2(kT)², so 0.5 in it is 0.004 eV in σ.
    assert 0.003 < found["barrier_sigma"].stderr < 0.007


@pytest.mark.parametrize(("low", "high", "note"), [(-0.09, -0.01, None), (-8.6, -5, "at -5 V")])
def test_the_leakage_is_taken_clear_of_zero_bias(low, high, note):
    assert extract_ivt(*zener(0, low, high)).details["activation_energy"]["leakage"].note == note


@pytest.mark.parametrize(("apart", "refused"), [(1.5, True), (3.0, False)])
def test_two_kelvin_make_a_series(apart, refused):
    if refused:
        with pytest.raises(InputError, match="one temperature"):
            series((300, 300 + apart))
    else:
        assert series((300, 300 + apart)).fit["temperatures"] == 2


def test_a_few_readings_join_a_near_sweep_and_are_dropped_from_a_far_one():
    kelvin, inner = grid((280, 320, 360), low=0.3)
    kelvin[10:13], kelvin[60:63] = 283, 335
    voltage, current = diode(kelvin, inner, 0)
    found = extract_ivt(kelvin, voltage, noisy(current))
    assert (found.fit["temperatures"], found.fit["left_out"]) == (3, {"in no sweep": 3})


@pytest.mark.parametrize(
    ("levels", "n", "saturation", "gap"),
    [
        ((150, 180, 210), 2.2, 1e-8, 0.8),  # a usual n, which Celsius would make 0.87
        ((150, 180, 210), 3.0, 1e-22, 3.4),  # a wide gap, by its voltage
        ((260, 280, 300), 3.0, 1e-7, 1.1),  # too hot for Celsius
    ],
)
def test_a_large_ideality_alone_is_not_taken_for_celsius(levels, n, saturation, gap):
    found = extract_ivt(*by_current(levels, n, gap, saturation))
    assert found.details["joint"]["n"].value == approx(n, rel=0.01)


def test_two_sweeps_within_a_millivolt_may_be_in_either_order():
    found = series((280, 300, 301, 320), [0, 0.6, -0.6, 0])
    assert "voltage-not-monotonic" not in found.warning_codes


def test_a_misfit_that_is_the_same_at_every_temperature_widens_the_gaps_interval_little():
    kelvin, voltage, current = by_current(range(280, 361, 20))
    found = extract_ivt(kelvin, voltage, current * np.exp(0.02 * np.sin(1.5 * np.log(current))))
    low, high = found["Eg_linear"].interval
    assert low < 1.17 < high < low + 0.007


def test_the_search_begins_on_twelve_sweeps_with_each_model_that_they_show(monkeypatch):
    problems, select = [], law_search.select

    def recorded(problem, *args, **options):
        problems.append(problem)
        return select(problem, *args, **options)

    monkeypatch.setattr(law_search, "select", recorded)
    kelvin, voltage, current = by_current(range(280, 351, 5))
    extract_ivt(kelvin, voltage, current + 1e-8 * voltage * (kelvin < 300))
    assert len(problems[0].readings.counts) == 12
    assert {"shunt" in start.model for start in problems[0].begun} == {True, False}


@pytest.mark.parametrize(("n1", "possible"), [(1.2, False), (1.8, True), (25, False)])
def test_a_second_exponential_is_flatter_than_the_first_and_not_straight(n1, possible):
    row = np.zeros(len(INDEX))
    row[[INDEX["n"], INDEX["n1"]]] = 1 / 1.5, 1 / n1
    fit = SimpleNamespace(model={"free n1"}, coefficients=row)
    assert (SeriesProblem.implausibility(None, fit) == 0) == possible


def test_a_large_resistance_that_grows_with_temperature_does_not_mislead_the_start():
    kelvin, voltage, current = by_current(range(200, 401, 40))
    drop = 1e4 * (kelvin / 300) ** 3 * np.tile(np.geomspace(1e-8, 1e-3, 30), 6)
    found = extract_ivt(kelvin, voltage + drop, current)
    assert (found.value("Eg"), found.fit["terms"]) == (approx(1.17, abs=1e-3), ["Is", "Rs", "n"])
    assert found.fit["rms_relative"] < 2e-3
