"""What a result says once the fit is made: bounds, notes, warnings and cross-checks."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.iv_diodes import true_current
from pnlab import extract_iv, extract_iv_many
from pnlab.extract.iv import refit_iv
from pnlab.extract.iv.classic_methods import circuit_models, graphical_checks
from tests.extract.iv.sweeps import (
    FULL,
    LEAKY,
    PLAIN,
    THERMAL,
    VOLTS,
    breakdown,
    covers,
    hiss,
    sweep,
    warned,
)

CELL = {"Is": 1e-11, "n": 1.15, "Rs": 0.8, "Rsh": 2e3, "Iph": 0.035}
ZENER_VOLTS = np.linspace(-6, 1, 141)
TUNNEL_VOLTS = np.linspace(0, 0.55, 111)
CELL_VOLTS = np.linspace(-0.1, 0.7, 81)


def zener(width, slope=10):
    reverse = breakdown(ZENER_VOLTS, 5.12, slope, width) * (1 + hiss(2e-3, 141))
    return sweep(LEAKY, ZENER_VOLTS) + reverse


def tunnel_diode():
    ratio = TUNNEL_VOLTS / 0.065
    return 1e-3 * ratio * np.exp(1 - ratio) + sweep(PLAIN | {"Is": 1e-10}, TUNNEL_VOLTS)


@pytest.mark.parametrize(
    ("voltage", "current", "near", "cause"),
    [
        (VOLTS, VOLTS / 470 + hiss(1e-8), 0.5, "not quite straight"),
        (ZENER_VOLTS, zener(0.05), -5.6, "breakdown sets in"),
        (VOLTS, sweep(LEAKY), -0.6, "follows no power"),
        (TUNNEL_VOLTS, tunnel_diode(), 0.15, "tunnelling follows"),
        (CELL_VOLTS, sweep(CELL, CELL_VOLTS), 0.25, "photocurrent is not constant"),
        (VOLTS, sweep(), 0.9, "series resistance"),
        (VOLTS, sweep(), 0.5, "pure exponentials"),
    ],
)
def test_a_misfit_is_put_down_to_the_part_of_the_curve_that_has_it(voltage, current, near, cause):
    steps = (voltage - near) / (voltage[1] - voltage[0])
    ripple = 0.03 * np.sin(steps / 2.5) * np.exp(-((steps / 9) ** 2))
    assert warned(extract_iv(voltage, current * (1 + ripple), 300), cause)


@pytest.mark.parametrize(("scatter", "said"), [(0.2, True), (0.05, False)])
def test_large_scatter_is_warned_of(scatter, said):
    result = extract_iv(VOLTS, sweep() * (1 + hiss(scatter)), 300)
    assert ("scatter" in result.warning_codes) == said


def test_an_offset_above_the_noise_is_warned_of():
    assert "offset" in extract_iv(VOLTS, sweep() + 1e-9, 300).warning_codes


@pytest.mark.parametrize("light", [0, 4e-12])
def test_a_photocurrent_within_the_noise_has_a_bound_that_holds_it(light):
    assert max(light, 1e-12) < extract_iv(VOLTS, sweep() - light, 300)["Iph"].upper_bound < 2e-11


def test_a_held_offset_is_not_taken_for_light():
    result = extract_iv(VOLTS, sweep() - 1e-5, 300, fixed={"offset": -1e-5})
    assert (result.value("Iph"), result.value("n")) == (None, approx(1.2, rel=0.01))


def test_a_held_photocurrent_counts_even_within_the_noise():
    assert extract_iv(VOLTS, sweep(), 300, fixed={"Iph": 1e-12}).details["recognised"] == "lit cell"


def test_where_rs_hides_the_exponential_only_a_held_n_gives_is():
    voltage = np.linspace(2, 4, 40)
    current = true_current(PLAIN, voltage, 300)[0] * (1 + hiss(1e-6, 40))
    assert extract_iv(voltage, current, 300).value("n") is None
    assert extract_iv(voltage, current, 300, fixed={"n": 1.2}).value("Is") == approx(1e-13, 0.01)


@pytest.mark.parametrize(
    "options", [{"model": "two-diode"}, {"fixed": {"Rs": 50}}, {"fixed": {"Is1": 0}}]
)
def test_an_option_keeps_a_gentle_curve_a_diode(options):
    voltage = np.linspace(-4, 4, 41)
    current = sweep({"Is": 1e-6, "n": 50.0, "Rs": 50.0}, voltage)
    assert extract_iv(voltage, current, 300, **options).value("n") == approx(50, rel=0.02)


def test_a_curve_too_gentle_for_a_junction_is_no_diode():
    voltage = np.linspace(-4, 4, 41)
    current = sweep({"Is": 1e-6, "n": 50.0, "Rs": 50.0}, voltage)
    assert extract_iv(voltage, current, 300).model == "not-a-diode"


def test_a_short_is_named_though_the_instrument_flagged_every_reading():
    assert extract_iv(VOLTS, 0.1 * np.sign(VOLTS), flagged=VOLTS != 0).model == "short"


def test_a_leakage_can_be_fitted_as_a_resistor():
    voltage = np.linspace(-20, -1, 60)
    result = extract_iv(voltage, sweep(LEAKY, voltage), 300, model="resistor")
    assert result.value("R") == approx(1e7, rel=0.01)


def test_noise_has_no_resistance_and_an_open_circuit_only_a_bound():
    assert "R" not in extract_iv(VOLTS, hiss(1e-3))
    resistance = extract_iv(VOLTS, VOLTS / 1e12 + hiss(1e-14))["R"]
    assert (resistance.value, resistance.lower_bound) == (None, approx(1e12, rel=0.01))


def test_what_has_no_fit_keeps_its_readings_and_is_not_refitted():
    current = 1e-3 * np.tanh(4 * VOLTS) + hiss(1e-7)
    result = extract_iv(VOLTS, current)
    assert list(result.curves["current"]) == list(current)
    assert refit_iv(result) is result


def test_each_term_in_parallel_has_its_own_curve():
    curves = extract_iv(VOLTS, sweep(LEAKY), 300).curves
    assert curves["term_shunt"][0] == approx(-1e-7, rel=0.01)


def test_a_tunnel_diode_is_recognised():
    assert extract_iv(TUNNEL_VOLTS, tunnel_diode(), 300).details["recognised"] == "tunnel diode"


def test_readings_too_few_to_fit_breakdown_are_left_out():
    bias = np.arange(1.0, 61)
    current = bias / 1e9 * (1 + hiss(1e-3, 60)) + 1e-4 * np.maximum(bias - 57.4, 0)
    assert extract_iv(-bias, -current).fit["left_out"] == {"breakdown": 3}


def test_a_knee_sharper_than_the_step_has_no_error():
    knee = extract_iv(ZENER_VOLTS, zener(1e-5), 300)["Vknee"]
    assert (knee.stderr, knee.note) == (None, "the knee is sharper than the sweep's step")


def test_a_soft_breakdown_is_read_off_its_tangents_unless_it_is_held():
    free = extract_iv(ZENER_VOLTS, zener(0.3), 300)
    assert "soft breakdown" in free["BV"].note
    assert covers(free["n"], 1.2)
    assert extract_iv(ZENER_VOLTS, zener(0.3), 300, fixed={"BV": 5.12}).value("BV") == 5.12


def test_zener_tunnelling_has_no_knee():
    bias = np.maximum(-ZENER_VOLTS, 0)
    tunnelling = 300 * bias * np.exp(-35 / np.sqrt(bias + 1)) * (1 + hiss(2e-3, 141))
    result = extract_iv(ZENER_VOLTS, zener(0.05, slope=300) - tunnelling, 300)
    assert {"Ikane", "Vknee"} <= set(result.fit["terms"])
    assert "Vknee" not in result
    assert "soft breakdown" in result["BV"].note


def test_a_shunt_beside_misfit_is_called_effective():
    current = sweep(LEAKY) * (1 + 0.05 * np.sin(25 * VOLTS) * (VOLTS > 0.4))
    assert "effective" in extract_iv(VOLTS, current, 300)["Rsh"].note


def test_an_operating_point_beside_misfit_has_an_error_that_covers_it():
    def current(volts):
        return true_current(PLAIN, volts, 300)[0] * (1 + 0.1 * np.sin(60 * volts))

    voltage, between = np.linspace(0.3, 0.8, 41), np.arange(0.405, 0.7, 0.025)
    at = [f"{volts} V" for volts in (*between, 0.9)]
    result = extract_iv(voltage, current(voltage) * (1 + hiss(1e-4, 41)), 300, at=at)
    *inside, beyond = result.details["at"]
    misses = [
        (p["current"] - true) / p["stderr"]
        for p, true in zip(inside, current(between), strict=True)
    ]
    assert np.percentile(np.abs(misses), 75) < 1
    assert beyond["current"] is None


def test_a_batch_takes_one_temperature_as_text_or_as_an_array():
    for temperature in ("26.85 C", np.array(300.0)):
        results = extract_iv_many([(VOLTS, sweep())] * 2, temperature)
        assert [result.details["temperature"] for result in results] == [approx(300)] * 2


def test_a_refit_of_a_module_keeps_n_for_one_cell():
    result = extract_iv(36 * VOLTS, sweep(), 300, cells=36)
    assert refit_iv(result).value("n") == approx(1.2, rel=0.01)


def test_a_refit_moves_the_barrier_with_is():
    result = extract_iv(VOLTS, sweep(FULL), 300, junction="schottky", area=1e-2)
    again = refit_iv(result, current=true_current(FULL | {"Is": 2e-13}, VOLTS, 300)[0])
    assert result.value("barrier") - again.value("barrier") == approx(THERMAL * np.log(2), 0.03)


def test_a_refit_keeps_a_bound_and_has_no_value_for_a_shunt_that_is_gone():
    voltage = VOLTS / 2
    result = extract_iv(voltage, sweep(LEAKY, voltage), 300, model="single-diode")
    current = true_current(PLAIN, voltage, 300)[0] - voltage / 1e13
    again = refit_iv(result, current=current)
    assert (again["Rs"], again.value("Rsh")) == (result["Rs"], None)


def test_a_barrier_needs_the_area_and_is():
    assert "no-area" in extract_iv(VOLTS, sweep(), 300, junction="schottky").warning_codes
    barrier = extract_iv(VOLTS, VOLTS / 470, 300, junction="schottky", area=1e-2)["barrier"]
    assert (barrier.value, barrier.note) == (None, "needs Is")


@np.errstate(all="ignore")
def test_the_classic_methods_give_positive_figures_or_none_for_any_readings():
    rng = np.random.default_rng(0)
    for _ in range(1500):
        voltage = np.linspace(0.1, 0.9, rng.integers(1, 9))
        level = np.round(rng.choice([0, 5, 20]) * np.sqrt(voltage) + rng.normal(size=len(voltage)))
        for check in graphical_checks(voltage, level, THERMAL).values():
            assert all(0 < check[name].value < np.inf for name in ("n", "Rs") if name in check)
    assert circuit_models(-VOLTS[:60], np.zeros(60), np.ones(60)) == {}
