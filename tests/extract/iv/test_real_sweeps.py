"""What benches and people do to a sweep."""

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.iv_diodes import cramer_rao
from pnlab import extract_iv
from pnlab.cli import main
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

EXPONENTIAL = {"Is": PLAIN["Is"], "n": PLAIN["n"]}


@pytest.mark.parametrize(
    ("voltage", "current", "words"),
    [
        (-VOLTS, -sweep(LEAKY), "turned round"),
        (VOLTS, -sweep(LEAKY), "sign was changed"),
        (VOLTS, abs(sweep(LEAKY)), "without its sign"),
        (-VOLTS, abs(sweep(LEAKY)), "without its sign"),
    ],
)
def test_signs_are_put_right_and_the_result_says_so(voltage, current, words):
    result = extract_iv(voltage, current, 300)
    assert_recovers(result, LEAKY)
    assert warned(result, words)
    assert result.curves["voltage"] == pytest.approx(VOLTS)


@pytest.mark.parametrize("offset", [4e-7, -4e-7])
def test_an_offset_is_taken_off_and_is_neither_light_nor_a_lost_sign(offset):
    result = extract_iv(VOLTS, sweep() + offset, 300)
    assert_recovers(result, PLAIN | {"offset": offset})
    assert result.value("Iph") is None
    assert np.abs(result.curves["current"][:50]).max() < 1e-10


def test_order_does_not_matter():
    order = np.random.default_rng(0).permutation(len(VOLTS))
    shuffled, plain = extract_iv(VOLTS[order], sweep()[order], 300), extract_iv(VOLTS, sweep(), 300)
    assert shuffled.parameters == plain.parameters
    assert shuffled.details["hysteresis"] is None


def test_overflows_flags_outliers_and_a_plateau_are_counted():
    current, flagged = np.minimum(sweep(), 0.02), np.arange(121) == 30
    limited = np.count_nonzero(current == 0.02)
    current[[5, 6]] = np.nan, 7e22
    current[[85, 100]] *= 3
    result = extract_iv(VOLTS, current, 300, flagged=flagged)
    assert result.fit["left_out"] == {
        "overflow": 2,
        "flagged": 1,
        "compliance": limited,
        "outlier": 2,
    }
    assert result.fit["used"] == result.curves["used"].sum() == 116 - limited
    assert_recovers(result, PLAIN)


def test_compliance_with_the_voltage_read_back_is_left_out():
    current = sweep()
    limited = current > 1e-3
    voltage = np.where(limited, 0.7193, VOLTS) + hiss(1e-5)
    result = extract_iv(voltage, np.where(limited, 1e-3 + hiss(1e-8, seed=2), current), 300)
    assert result.fit["left_out"] == {"compliance": limited.sum()}


def test_repeats_at_each_voltage_are_neither_a_plateau_nor_a_jump():
    voltage = np.repeat(np.linspace(-1, 1, 25), 6)
    assert extract_iv(voltage, sweep(PLAIN, voltage), 300).fit["left_out"] == {}


@pytest.mark.parametrize("current", [np.logspace(-9, -1.5, 50), np.linspace(1e-3, 20e-3, 20)])
def test_a_current_sourced_sweep_is_recovered(current):
    voltage = 1.2 * THERMAL * np.log1p(current / 1e-13) + 5 * current + hiss(1e-4, len(current))
    assert_recovers(extract_iv(voltage, current, 300), PLAIN, precision=0.2)


def test_a_current_source_at_its_voltage_limit_in_reverse_is_left_out():
    current = np.linspace(-5e-3, 20e-3, 51)
    forward = 1.2 * THERMAL * np.log1p(np.abs(current) / 1e-13) + 5 * current
    result = extract_iv(np.where(current < 0, -5, forward) + hiss(5e-5, 51), current, 300)
    assert result.fit["left_out"] == {"compliance": 10}
    assert_recovers(result, {"n": 1.2, "Rs": 5})


def test_one_outlier_among_ten_readings_does_not_add_terms():
    voltage = np.linspace(0.4, 0.85, 10)
    current = sweep(PLAIN, voltage) * np.where(np.arange(10) == 4, 30, 1)
    result = extract_iv(voltage, current, 300)
    assert (result.fit["terms"], result.fit["left_out"]) == (["Is", "Rs", "n"], {"outlier": 1})


def test_a_current_density_is_not_said_to_overheat_the_diode(tmp_path):
    voltage = np.linspace(0, 0.9, 46)
    current = sweep({"Is": 1e-11, "n": 1.2, "Rs": 0.05}, voltage)
    for unit, hot in (("A", True), ("A/cm2", False)):
        path = tmp_path / "cell.csv"
        header = f"V (V),{'I' if hot else 'J'} ({unit})"
        np.savetxt(path, np.c_[voltage, current], delimiter=",", header=header, comments="")
        shown = CliRunner().invoke(main, ["extract", "iv", str(path), "--json"])
        assert shown.exit_code == 0
        assert ("check the current's unit" in shown.output) == hot


def test_hand_typed_digits_set_the_weights():
    voltage = np.linspace(0.4, 0.85, 19)
    result = extract_iv(voltage, np.round(sweep(PLAIN, voltage), 5), 300)
    assert result.curves["sigma"].min() == pytest.approx(1e-5 / 12**0.5, rel=0.2)
    assert_recovers(result, {"n": 1.2, "Rs": 5}, precision=0.1)


@pytest.mark.parametrize("ratio", [1e4, 3, 1.3, 0.5])
def test_a_jump_is_reported_and_not_fitted_through(ratio):
    result = extract_iv(VOLTS, sweep() * np.where(VOLTS > 0.55, ratio, 1), 300)
    assert warned(result, "jumps")
    assert not result.curves["used"][VOLTS > 0.55].any()
    assert_recovers(result, EXPONENTIAL)


@pytest.mark.parametrize("gap", [0.0, 0.05])
def test_hysteresis_is_measured_in_an_up_and_down_sweep(gap):
    voltage = np.r_[VOLTS, VOLTS[::-1]]
    result = extract_iv(voltage, sweep(PLAIN, voltage) * np.repeat([1, 1 + gap], 121), 300)
    found = result.details["hysteresis"]
    assert found["significant"] == warned(result, "hysteresis") == (gap > 0)
    assert found["relative"] == pytest.approx(gap, abs=0.01)


@pytest.mark.parametrize("width", [1e-5, 0.05])
@pytest.mark.parametrize("sign", [1, -1])
def test_breakdown_is_fitted_whichever_way_round_the_leads_are(width, sign):
    voltage = np.linspace(-6, 1, 141)
    current = sweep(LEAKY, voltage) + breakdown(voltage, 5.12, 10, width) * (1 + hiss(2e-3, 141))
    result = extract_iv(sign * voltage, sign * current, 300)
    assert_recovers(result, LEAKY | {"BV": 5.12, "Rz": 10})


def test_tunnelling_by_kanes_law_beats_a_power_law_and_keeps_n():
    voltage = np.linspace(-3.3, 0.8, 165)
    bias = np.maximum(-voltage, 0)
    tunnelling = 3e5 * bias * np.exp(-35 / np.sqrt(bias + 1)) * (1 + hiss(2e-3, 165))
    current = sweep(PLAIN, voltage) - tunnelling
    result = extract_iv(voltage, current, 300)
    clear = tunnelling > 1e-8
    level, log_bias = np.log(tunnelling[clear]), np.log(bias[clear])
    power = np.polyval(np.polyfit(log_bias, level, 1), log_bias)
    assert np.std(np.log(-result.curves["fitted"][clear]) - level) < np.std(power - level) / 2
    assert_recovers(result, {"n": 1.2})


def test_breakdown_that_leaps_to_compliance_is_bracketed():
    voltage = np.linspace(-8, 1, 91)
    current = np.maximum(sweep(LEAKY, voltage) + breakdown(voltage, 5.13, 10, 1e-4), -1e-4)
    result = extract_iv(voltage, current, 300)
    assert result["BV"].interval == pytest.approx((5.1, 5.2))
    assert result.value("Rz") is None


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reverse_only_sweep_gives_leakage_and_breakdown_but_no_n(sign):
    voltage = np.linspace(-110, 0, 221)
    current = sweep(LEAKY, voltage) + breakdown(voltage, 100, 1e3, 0.3) * (1 + hiss(2e-3, 221))
    result = extract_iv(sign * voltage, sign * current, 300)
    assert (result.model, result.value("n"), result.value("Is")) == ("reverse-only", None, None)
    assert_recovers(result, {"BV": 100, "Rz": 1e3, "Ileak": -result.value("Vleak") / 1e7})


def test_a_saturated_reverse_current_is_leakage_and_no_open_circuit():
    voltage = np.linspace(-20, 0, 81)
    result = extract_iv(voltage, sweep(PLAIN | {"Is": 1e-8}, voltage), 300)
    assert result.model == "reverse-only"
    assert_recovers(result, {"Ileak": 1e-8})


@pytest.mark.parametrize(
    ("model", "voltage", "current"),
    [
        ("open", VOLTS, hiss(1e-12)),
        ("open", VOLTS, 4e-7 + hiss(1e-8)),
        ("open", VOLTS, 0 * VOLTS),
        ("open", 21 + hiss(1e-4), np.logspace(-6, -3, 121)),
        ("short", VOLTS, 0.1 * np.sign(VOLTS)),
        ("short", 4 * VOLTS[::8], 0.1 * np.sign(VOLTS[::8]) + hiss(1e-6, 16)),
        ("short", VOLTS / 100, VOLTS / 5 + hiss(1e-5)),
        ("resistor", VOLTS, VOLTS / 470),
        ("resistor", VOLTS, abs(VOLTS) / 470 + hiss(1e-7)),
        ("resistor", 10 * VOLTS, np.clip(VOLTS / 47, -0.01, 0.01) + hiss(1e-7)),
        ("resistor", VOLTS[::16], VOLTS[::16] / 470 * (1 + hiss(0.01, 8))),
        ("noise", VOLTS, hiss(1e-3)),
        ("not-a-diode", VOLTS + 1, 1e-3 * np.tanh(3 * VOLTS + 3)),
    ],
)
def test_what_is_no_diode_is_named_and_has_no_diode_parameters(model, voltage, current):
    result = extract_iv(voltage, current, 300)
    assert result.model == model
    assert {name for name in result if result.value(name) is not None} <= {"R"}
    assert "diode" in result.warnings[0]
    if model == "resistor":
        assert result.value("R") == pytest.approx(470, rel=0.02)


def test_a_wrong_temperature_shows_as_n_below_one():
    voltage = np.linspace(0, 1.2, 121)
    result = extract_iv(voltage, sweep({"Is": 1e-60, "n": 1.2, "Rs": 3.0}, voltage, 77))
    assert warned(result, "below 1")
    assert "300 K" in result.assumptions[0]


def test_a_long_sweep_with_outliers_is_recovered_at_its_full_precision():
    voltage = np.linspace(-1, 1, 40_000)
    current = sweep(LEAKY, voltage)
    current[25_000::500] *= 1.1
    result = extract_iv(voltage, current, 300)
    assert result.fit["left_out"] == {"outlier": 30}
    assert_recovers(result, LEAKY)
    bounds = cramer_rao(LEAKY, voltage, 300, NOISE)
    assert result["n"].stderr == pytest.approx(1.2 * bounds["n"], rel=0.1)
