"""Each threshold of the SPICE export, with a curve that it decides."""

import re

import numpy as np
import pytest
from pytest import approx

import pnlab
from pnlab.core.result import Result
from tests.extract.thermometer.sensors import CRYOGENIC, silicon_with_knee
from tests.files import ngspice
from tests.files.ngspice import needs_ngspice
from tests.files.test_spice import MAIN, REVERSE, THERMAL, code, diode, fit_with, series

FORWARD = np.linspace(0.05, 0.75, 40)


@pytest.fixture
def model(tmp_path):
    return tmp_path / "dut.lib"


@pytest.fixture(scope="module")
def two_diode_series():
    return pnlab.extract_ivt(*series())


def written(model, *results):
    """The codes of the warnings."""
    return [warning.code for warning in pnlab.write_spice(model, results)]


def is_card(model):
    return code(model)[0].startswith(".model")


def value(model, key):
    return float(re.search(rf"\b{key}=([^\s)]+)", " ".join(code(model)))[1])


def exact_cv(volts, farads, kelvin=300.0):
    """A C-V result whose fit passes through every reading."""
    curves = {"voltage": volts, "capacitance": farads, "fitted": farads, "used": farads > 0}
    return Result(
        kind="cv", model="abrupt", parameters={}, details={"temperature": kelvin}, curves=curves
    )


@needs_ngspice
@pytest.mark.parametrize(
    ("volts", "potential", "grading"), [(REVERSE, 1.0, 1.2), (np.linspace(-2, 0.98, 60), 1.0, 0.3)]
)
def test_a_law_beyond_a_simulators_limits_on_m_and_fc_is_no_card(model, volts, potential, grading):
    farads = 1e-11 / (1 - volts / potential) ** grading
    written(model, exact_cv(volts, farads))
    assert not is_card(model)
    assert ngspice.capacitances(model, volts[volts < 0.3], 300) == approx(
        farads[volts < 0.3], rel=0.01, abs=0
    )


def test_the_worst_error_of_the_law_is_brought_down_before_a_table_is_used(model):
    written(model, exact_cv(REVERSE, 1e-11 / (1 - REVERSE / 0.7) ** 0.5 + 9e-13))
    assert is_card(model)


@needs_ngspice
def test_readings_that_the_fitted_law_misses_are_followed_themselves(model):
    farads = 2e-11 / (1 - REVERSE / 0.7) ** 0.5 * (1 + 0.02 * np.sin(REVERSE))
    written(model, pnlab.extract_cv(REVERSE, farads))
    assert ngspice.capacitances(model, REVERSE, 300) == approx(farads, rel=0.005, abs=0)


@needs_ngspice
def test_a_table_curves_between_sparse_readings_and_drops_a_lone_spike(model):
    def depleting(volts):
        return 2e-11 / (1 - np.maximum(volts, -20) / 2) ** 0.5

    volts = -np.arange(0, 60, 2.0)
    written(model, pnlab.extract_cv(volts, depleting(volts) * np.where(volts == -40, 1.04, 1)))
    between = np.array([-3, -5, -40])
    assert ngspice.capacitances(model, between, 300) == approx(depleting(between), rel=0.006, abs=0)


def test_a_table_of_noise_stays_short(model):
    volts = np.linspace(0, -10, 800)
    written(model, pnlab.extract_cv(volts, np.random.default_rng(0).normal(1e-11, 2e-13, 800)))
    assert len(code(model)) < 70


@pytest.mark.parametrize(("kelvin", "shared"), [(301.5, True), (303, False)])
def test_iv_and_cv_share_a_card_within_two_kelvin(model, kelvin, shared):
    iv = pnlab.extract_iv(*diode(np.linspace(0.4, 0.7, 30)), 300)
    written(model, iv, exact_cv(REVERSE, 1e-11 / (1 - REVERSE / 0.7) ** 0.5, kelvin))
    assert is_card(model) == shared


@pytest.mark.parametrize(("saturation", "gap"), [(1e-14, 1.11), (1e-19, 1.47), (1e-8, 0.82)])
def test_the_guessed_gap_is_silicons_unless_the_forward_voltage_rules_that_out(
    model, saturation, gap
):
    volts = 300 * THERMAL * np.log(np.geomspace(1e-6, 1e-3, 30) / saturation)
    written(model, pnlab.extract_iv(*diode(volts, Is=saturation), 300))
    assert value(model, "EG") == approx(gap, abs=0.015)


def test_isr_is_not_used_where_vj_lies_within_the_sweep(model):
    iv = pnlab.extract_iv(*diode(np.linspace(0.25, 0.7, 50), Is=1e-12, Is1=1e-9, Rs=2), 300)
    written(model, iv, exact_cv(REVERSE, 4e-12 / (1 - REVERSE / 0.35) ** 0.5))
    assert not is_card(model)


@pytest.mark.parametrize(("lowest", "gmin"), [(0.4, None), (0.22, "1e-13"), (-0.5, "1e-17")])
def test_a_card_asks_for_a_gmin_only_below_the_default(model, lowest, gmin):
    iv = pnlab.extract_iv(*diode(np.linspace(lowest, 0.7, 40)), 300)
    said = re.findall(r"gmin=(\S+)", " ".join(pnlab.write_spice(model, iv)))
    assert said == [gmin] * bool(gmin)


def test_currents_below_a_femtoampere_set_no_gmin(model):
    iv = pnlab.extract_iv(*diode(np.linspace(0.1, 1.3, 40), Is=1e-25), 300)
    assert "gmin=1e-18" in " ".join(pnlab.write_spice(model, iv))


@needs_ngspice
def test_the_stand_in_diode_stays_below_a_small_leakage(model):
    volts = np.linspace(-20, -1, 30)
    written(model, pnlab.extract_iv(volts, -1e-13 * np.sqrt(-volts), 300))
    assert ngspice.currents(model, -1.0, 300) == approx([-1e-13], rel=0.02, abs=0)


def test_a_breakdown_between_two_readings_starts_at_a_percent_of_the_leakage(model):
    volts, amperes = diode(np.r_[np.linspace(-48, 0, 25), np.linspace(0.2, 0.7, 30)], Rsh=1e9)
    written(model, pnlab.extract_iv([-52, -50, *volts], [-0.2, -5e-3, *amperes], 300))
    assert value(model, "IBV") == approx(0.01 * 48e-9, rel=0.05, abs=0)


@needs_ngspice
def test_a_resistance_that_no_parabola_follows_is_a_source(model):
    kelvin, volts, amperes = series()
    result = pnlab.extract_ivt(kelvin, volts + amperes * 30 * np.exp(3000 / kelvin - 10), amperes)
    written(model, result)
    assert ngspice.worst_miss(model, result) < 0.01


def sweep_beside(factor=1.0, **terms):
    """The diode of `series` at 300 K, with `factor` times its currents."""
    terms = {"Is": factor * 1e-14, "Is1": factor * 1e-10, "Rs": 2 / factor} | terms
    return pnlab.extract_iv(*diode(FORWARD, **terms), 300)


@pytest.mark.parametrize(("factor", "missed"), [(1.005, None), (1.03, "series"), (1.08, "sweep")])
def test_a_sweep_is_followed_unless_the_series_is_then_missed_by_5_percent(
    model, two_diode_series, factor, missed
):
    said = " ".join(pnlab.write_spice(model, [sweep_beside(factor), two_diode_series]))
    assert re.findall(r"misses that of the \S+ (\w+)", said) == [missed] * bool(missed)


def test_a_miss_within_the_noise_is_no_disagreement(model):
    kelvin, volts, amperes = series()
    noisy = amperes + np.random.default_rng(0).normal(0, 1e-9, len(amperes))
    iv = sweep_beside(Rsh=1e9)
    assert "spice-departs" not in written(model, iv, pnlab.extract_ivt(kelvin, volts, noisy))


def ideal_voltage(kelvin, gap=1.17):
    """At 10 µA, of the diode whose Is is 1e-14 A at 300 K."""
    logarithm = np.log(1e9) - 3 * np.log(kelvin / 300) - gap / THERMAL * (1 / 300 - 1 / kelvin)
    return THERMAL * kelvin * logarithm


@pytest.mark.parametrize(("offset", "warned"), [(1.5e-3, False), (2.5e-3, True)])
def test_v_of_t_may_be_missed_by_two_millivolts_and_a_short_range_moves_no_xti(
    model, offset, warned
):
    kelvin, iv = np.linspace(290, 310, 11), pnlab.extract_iv(*diode(FORWARD), 300)
    volts = ideal_voltage(kelvin) + offset + 1e-6 * (kelvin - 300) ** 2
    codes = written(model, iv, pnlab.extract_thermometer(kelvin, volts))
    assert ("spice-departs" in codes, value(model, "XTI")) == (warned, approx(3))


def test_a_model_with_an_iv_fit_says_that_it_ends_at_50_kelvin(model):
    cold = pnlab.extract_thermometer(CRYOGENIC, silicon_with_knee(CRYOGENIC), current=1e-5)
    assert "spice-below-50k" in written(model, pnlab.extract_iv(*diode(FORWARD), 300), cold)
    assert re.search(r"Fitted from 5\d", model.read_text(encoding="ascii"))


@needs_ngspice
def test_a_cold_wide_gap_diode_whose_is_would_underflow_is_a_table(model):
    kelvin = np.linspace(52, 60, 9)
    written(model, pnlab.extract_thermometer(kelvin, 4.2 - 3e-3 * kelvin, current=1e-5))
    assert ngspice.voltages(model, 1e-5, 55) == approx([4.035], abs=1e-3)


@needs_ngspice
def test_a_leakage_below_the_first_power_converges_near_zero_bias(model):
    written(model, fit_with(MAIN | {"Ipl": 1e-6, "mpl": 0.4}, np.linspace(-2, 1.2, 90)))
    (volts,) = ngspice.run(model, ["V1 p 0 1e-3", "R1 p a 1e8", "X1 a 0 DUT"], "op", "v(a)")
    assert 0 < volts < 1e-5


@needs_ngspice
@pytest.mark.parametrize("knee", [1e-7, 1.0])
def test_a_low_leakage_model_with_a_knee_works_from_a_current_source_and_in_a_bridge(model, knee):
    written(
        model, fit_with({"Is": 1e-14, "n": 1.1, "Rs": 2, "Ikf": knee}, np.linspace(-20, 1.2, 120))
    )
    found = ngspice.voltages(model, [1e-9, 1e-3, 1.0], 280)[0]
    assert found == approx(1.1 * 280 * THERMAL * np.log(1e5), abs=1e-3)
    bridge = ["V1 p n sin(0 100 50)", "X1 p o DUT", "X2 n o DUT", "X3 0 p DUT", "X4 0 n DUT"]
    load = ["R1 o 0 1k", "C1 o 0 100u"]
    assert 96 < ngspice.run(model, bridge + load, "tran 0.1m 30m", "vecmax(v(o))")[0] < 98
