import json

import numpy as np
import pytest

from pnlab import InputError, extract_thermometer
from pnlab.extract.thermometer import refit_thermometer
from tests.extract.thermometer.cryostat import diode, follow
from tests.extract.thermometer.sensors import (
    CRYOGENIC,
    measured,
    silicon,
    silicon_with_knee,
    slope,
)

KELVIN = np.linspace(100, 400, 31)


def test_a_parabola_gives_its_slope_curvature_and_tangent_at_300_k():
    result = extract_thermometer(KELVIN, 1.15 - 1.4e-3 * KELVIN - 1e-6 * KELVIN**2)
    assert result.value("dVdT") == pytest.approx(-2e-3)
    assert result.value("d2VdT2") == pytest.approx(-2e-6)
    assert result.value("V0") == pytest.approx(1.24)
    assert result.details["voltage_at_reference"] == pytest.approx(0.64)
    json.dumps(result.to_dict(), allow_nan=False)


def test_the_straight_line_misses_a_parabola_most_at_an_end():
    # Over 31 even points within ±150 K, the mean of x² is 8000 K², and the slope -1.9 mV/K.
    result = extract_thermometer(KELVIN, 1.15 - 1.4e-3 * KELVIN - 1e-6 * KELVIN**2)
    assert result.value("line_error") == pytest.approx(1e-6 * (150**2 - 8000) / 1.9e-3)
    assert result.details["line"]["worst_at"] in (100, 400)


def test_the_straight_line_stops_at_freeze_out():
    result = extract_thermometer(*measured(silicon_with_knee, CRYOGENIC))
    assert result.details["line"]["range"] == pytest.approx((30, 320))


@pytest.mark.parametrize(("low", "high", "at"), [(80, 250, 250), (320, 420, 320), (4, 20, 20)])
def test_the_slope_is_taken_at_the_end_nearest_300_k(low, high, at):
    result = extract_thermometer(*measured(silicon_with_knee, np.linspace(low, high, 25)))
    assert result.details["reference_temperature"] == pytest.approx(at)
    assert result.value("dVdT") == pytest.approx(slope(silicon_with_knee, at), rel=2e-3)
    assert any("freeze out" in warning for warning in result.warnings) == (at < 30)


def test_intervals_cover_the_true_slope_95_times_in_100():
    runs = (measured(silicon, np.linspace(200, 400, 11), 1e-4, 0.02, seed) for seed in range(250))
    intervals = [extract_thermometer(*run)["dVdT"].interval for run in runs]
    assert 0.91 < np.mean([low < slope(silicon, 300) < high for low, high in intervals]) < 0.985


def test_two_temperatures_give_a_slope_and_no_uncertainty():
    result = extract_thermometer([273.15, 373.15], [0.66, 0.45])
    assert result.value("dVdT") == pytest.approx(-2.1e-3)
    assert result["dVdT"].stderr is None
    assert result.value("line_error") is None


def test_order_and_sign_of_the_readings_do_not_matter():
    kelvin, volts = measured(silicon, KELVIN, 1e-4)
    order = np.random.default_rng(0).permutation(len(kelvin))
    turned = extract_thermometer(list(kelvin[order]), list(-volts[order]))
    assert turned.value("dVdT") == pytest.approx(extract_thermometer(kelvin, volts).value("dVdT"))
    assert turned.warnings == ("The voltage was logged as negative, and has been turned round.",)


def test_unusable_readings_are_left_out_and_counted():
    kelvin, volts = measured(silicon, KELVIN, 2e-5)
    volts[[3, 4]] = np.nan, 9.9e37
    volts[[8, 20]] += 0.5, 0.004
    kelvin[12] = 0
    result = extract_thermometer(kelvin, volts, flagged=np.arange(31) == 8)
    assert result.fit["left_out"] == {
        "flagged": 1,
        "missing or overflowed": 2,
        "temperature of 0 K": 1,
        "outlier": 1,
    }
    assert "The reading at 300 K" in result.warnings[0]
    assert result.value("dVdT") == pytest.approx(slope(silicon, 300), rel=3e-4)


def test_readings_held_at_the_voltage_limit_are_left_out():
    result = extract_thermometer(KELVIN, np.minimum(silicon(KELVIN), silicon(145)))
    assert result.fit["left_out"] == {"at the voltage limit": 5}


@pytest.mark.parametrize("every", [1, 2, 3, 5, 7])
def test_the_knee_is_not_taken_for_an_outlier(every):
    for start in range(every):
        readings = measured(silicon_with_knee, CRYOGENIC[start::every], 1e-5)
        assert extract_thermometer(*readings).fit["left_out"] == {}


def test_a_long_log_loses_its_glitches_and_keeps_its_knee():
    kelvin, volts = measured(silicon_with_knee, np.linspace(320, 4, 20_000), 5e-5, 0.005)
    volts[[7, 9000, 19_000]] = 0.0, 2.5, 1.0
    result = extract_thermometer(kelvin, volts)
    assert result.fit["left_out"] == {"outlier": 3}
    model = result.curves["model_temperature"]
    error = (result.curves["model_voltage"] - silicon_with_knee(model)) / result.curves[
        "sensitivity"
    ]
    assert np.abs(error).max() < 0.01


def test_lag_between_heating_and_cooling_is_reported_and_cancelled():
    up, down = np.linspace(200, 350, 30), np.linspace(347, 260, 20)
    volts = np.concatenate([silicon(up - 0.4), silicon(down + 0.4)])
    result = extract_thermometer(np.concatenate([up, down]), volts)
    assert "differ by up to 0.8 K" in result.warnings[0]
    assert result.details["voltage_at_reference"] == pytest.approx(silicon(300), abs=1e-5)


def test_heating_and_cooling_that_agree_raise_no_warning():
    path = np.concatenate([KELVIN, KELVIN[::-1]])
    for seed in range(10):
        assert not extract_thermometer(*measured(silicon, path, 1e-4, 0.02, seed)).warnings


@pytest.mark.parametrize(
    ("kelvin", "volts", "cause"),
    [
        ([300] * 6, np.linspace(0.6, 0.601, 6), "one temperature"),
        ([300.01, 299.99, 300.02], [0.6, 0.6001, 0.5999], "one temperature"),
        ([300], [0.6], "one temperature"),
        ([], [], "no reading is usable"),
        (KELVIN, np.full(31, 2.0), "stays at 2 V"),
        (KELVIN, 0.6 + 1e-5 * (KELVIN - 300) ** 2, "not monotonic"),
        (KELVIN, silicon(KELVIN) + 0.1 * (KELVIN > 250), "not monotonic.* 260 K"),
        (KELVIN[::6], [1.0, 0.9, 0.7, 0.8, 0.6, 0.5], "not monotonic"),
        (KELVIN, np.random.default_rng(1).normal(0.6, 1e-3, 31), "not monotonic"),
        (KELVIN, 3.85e-4 * KELVIN, "rises with temperature"),
        (KELVIN - 273.15, silicon(KELVIN), "Celsius"),
        (np.arange(0, 101, 10), silicon(np.arange(273.15, 374, 10)) - 0.1, "Celsius"),
        (np.arange(25, 126, 20), silicon(np.arange(298.15, 399, 20)) - 0.1, "Celsius"),
        (KELVIN, silicon(KELVIN)[1:], "differ in number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(kelvin, volts, cause):
    with pytest.raises(InputError, match=cause):
        extract_thermometer(kelvin, volts)


def test_doubtful_units_are_named_in_a_warning():
    celsius = np.arange(20.0, 91, 10)
    assert "Celsius" in extract_thermometer(celsius, 1.9 - 1.8e-3 * celsius).warnings[0]
    assert "mV" in extract_thermometer(KELVIN, 1e3 * silicon(KELVIN)).warnings[0]
    assert not extract_thermometer(*measured(silicon, np.linspace(35, 120, 12))).warnings


def test_the_current_is_recorded_and_must_be_constant():
    volts = silicon(KELVIN)
    assert extract_thermometer(KELVIN, volts, current="10 uA").details["current"] == 1e-5
    assert extract_thermometer(KELVIN, volts, current=[-1e-5] * 31).details["current"] == 1e-5
    with pytest.raises(InputError, match="current varies"):
        extract_thermometer(KELVIN, volts, current=np.geomspace(1e-6, 1e-3, 31))


def test_a_refit_follows_replaced_readings():
    result = extract_thermometer(*measured(silicon, KELVIN, 1e-4))
    clean = refit_thermometer(result, voltage=1.2 - 2e-3 * KELVIN)
    stretched = refit_thermometer(clean, temperature=1.01 * KELVIN)
    assert clean.value("dVdT") == pytest.approx(-2e-3)
    assert stretched.value("dVdT") == pytest.approx(-2e-3 / 1.01)


def test_the_slope_of_a_dt670_is_the_makers(real_data):
    readings = np.loadtxt(real_data / "dt670-d6068043-raw-calibration.dat", skiprows=3)
    result = extract_thermometer(*readings.T)
    assert result.value("dVdT") == pytest.approx(-2.313023e-3, rel=2e-4)
    assert not result.warnings


def test_a_lag_that_builds_up_at_the_start_of_one_ramp_does_not_bend_the_slope():
    log = follow([(0, 300), (6000, 100)], 600, 20)
    result = extract_thermometer(log.kelvin, log.volts, time=log.time)
    expected = slope(diode, result.details["reference_temperature"])
    assert result.value("dVdT") == pytest.approx(expected, rel=2e-3)
