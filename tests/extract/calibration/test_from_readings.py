import re

import numpy as np
import pytest

from pnlab import InputError, calibrate, read
from tests.extract.thermometer.sensors import (
    CRYOGENIC,
    gaalas,
    measured,
    silicon,
    silicon_with_knee,
    slope,
)

WARM = np.linspace(80, 400, 17)


@pytest.fixture(scope="module")
def warm():
    return calibrate(
        *measured(silicon, WARM, 1e-5),
        current="10 uA",
        reference_uncertainty="20 mK",
        voltage_uncertainty="50 uV",
        current_uncertainty="0.1 %",
        thermal_resistance=1000,
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def errors(calibration, sensor, kelvin):
    between = np.linspace(kelvin[:-1], kelvin[1:], 6)[1:-1].ravel()
    return calibration.temperature(sensor(between)) - between, between


@pytest.mark.parametrize(
    ("sensor", "kelvin", "noise", "allowed"),
    [
        (silicon_with_knee, CRYOGENIC, 1e-5, 0.008),
        (silicon_with_knee, CRYOGENIC, 3e-4, 0.2),
        (gaalas, np.geomspace(1.4, 330, 40), 1e-5, 0.008),
        (silicon, np.linspace(200, 400, 6), 1e-5, 0.02),
        (silicon, np.linspace(295, 305, 30), 2e-4, 0.07),
    ],
    ids=["knee", "noisy", "gaalas", "six points", "narrow"],
)
def test_a_calibration_finds_the_true_curve_and_knows_how_well(sensor, kelvin, noise, allowed):
    calibration = calibrate(*measured(sensor, kelvin, noise))
    error, between = errors(calibration, sensor, kelvin)
    assert rms(error) < allowed
    assert np.mean(np.abs(error) < 3 * calibration.uncertainty(between)) > 0.9
    assert np.median(calibration.uncertainty(between)) < 5 * allowed


@pytest.mark.parametrize(
    ("kind", "kelvin"),
    [
        ("spline", [4.2, 20, 77, 150, 220, 300]),
        ("spline", np.arange(5, 300, 15)),
        ("spline", CRYOGENIC),
        ("chebyshev", CRYOGENIC[::4]),
        ("chebyshev", CRYOGENIC),
    ],
)
def test_the_curve_is_monotonic_however_the_knee_is_sampled(kind, kelvin):
    calibration = calibrate(*measured(silicon_with_knee, kelvin, 1e-4), kind=kind)
    volts = np.linspace(*calibration.voltage_range, 100_000)
    assert np.all(np.diff(calibration.temperature(volts)) < 0)


def test_a_knee_with_no_readings_is_warned_of_and_the_points_are_still_met():
    kelvin = np.array([4.2, 20, 77, 150, 220, 300])
    calibration = calibrate(kelvin, silicon_with_knee(kelvin))
    assert "no reading between 20 and 77 K" in calibration.result.warnings[0]
    assert calibration.temperature(silicon_with_knee(kelvin)) == pytest.approx(kelvin, rel=5e-3)


@pytest.mark.parametrize("kelvin", [np.array([7.4, 170, 328]), np.array([5.5, 33, 330])])
def test_three_points_on_a_sharp_bend_are_met_by_a_falling_curve(kelvin):
    calibration = calibrate(kelvin, gaalas(kelvin))
    assert calibration.temperature(gaalas(kelvin)) == pytest.approx(kelvin, rel=0.01)
    assert np.all(calibration.sensitivity(np.linspace(8, 327, 500)) < 0)


def test_a_forced_series_that_misses_the_readings_says_so():
    kelvin = np.linspace(60, 300, 6)
    calibration = calibrate(kelvin, gaalas(kelvin), kind="chebyshev", order=1)
    assert any("misses the reading" in warning for warning in calibration.result.warnings)


def test_chebyshev_series_split_into_ranges_at_the_knee():
    calibration = calibrate(*measured(silicon_with_knee, CRYOGENIC, 1e-5), kind="chebyshev")
    assert len(calibration.curve.ranges) > 1
    assert rms(errors(calibration, silicon_with_knee, CRYOGENIC)[0]) < 0.03


def test_the_users_kind_and_order_are_kept():
    readings = measured(silicon, WARM, 1e-5)
    assert calibrate(*readings, kind="spline", order=3).curve.degree == 3
    series = calibrate(*readings, kind="chebyshev", order=6).curve.ranges
    assert {len(one.coefficients) for one in series} == {7}


def test_cross_validation_picks_the_series_when_the_curve_is_one():
    volts = np.linspace(0.5, 1.1, 14)
    x = (volts - 0.8) / 0.3
    calibration = calibrate(200 - 130 * x - 9 * x**2 + 6 * x**5 - 3 * x**6, volts)
    assert calibration.result.details["candidates"][0]["kind"] == "chebyshev"
    assert calibration.temperature(0.8) == pytest.approx(200, abs=1e-6)


def test_repeats_with_a_noisy_reference_are_one_point():
    kelvin, volts = measured(gaalas, np.repeat([2.2, 6.9], 4), 1e-4, 0.007)
    calibration = calibrate(kelvin, volts)
    assert calibration.temperature(volts.mean()) == pytest.approx(4.55, abs=0.01)
    assert calibration.result.warnings[0].startswith("2 temperatures")


def test_two_points_give_a_line_of_unknown_uncertainty():
    calibration = calibrate([273.15, 373.15], [0.66, 0.46])
    assert calibration.temperature(0.56) == pytest.approx(323.15)
    assert np.isnan(calibration.uncertainty(300))
    assert calibration.result.value("uncertainty") is None


def test_every_reading_that_made_a_calibration_is_within_its_range():
    kelvin, volts = measured(silicon, np.linspace(280, 320, 20), 3e-4, 0.1)
    calibration = calibrate(kelvin, volts)
    assert calibration.temperature(volts) == pytest.approx(kelvin, abs=0.6)
    assert calibration.voltage(kelvin) == pytest.approx(volts, abs=1.2e-3)


def test_numbers_and_arrays_keep_their_shape(warm):
    assert isinstance(warm.temperature(0.8), float)
    assert warm.temperature(np.full((2, 3), silicon(250))) == pytest.approx(
        np.full((2, 3), 250), abs=0.02
    )
    assert warm.temperature([]).shape == (0,)
    assert warm.voltage(warm.temperature(0.8)) == pytest.approx(0.8, abs=1e-12)
    assert warm.sensitivity([200, 300]) == pytest.approx(
        slope(silicon, np.array([200, 300])), rel=1e-3
    )


@pytest.mark.parametrize("method", ["temperature", "voltage", "sensitivity", "uncertainty"])
def test_a_calibration_refuses_to_extrapolate(warm, method):
    inside, outside = (0.8, 1.5) if method == "temperature" else (300, 401)
    convert = getattr(warm, method)
    with pytest.raises(InputError, match=f"{outside} . is outside the calibrated range"):
        convert([inside, outside])
    assert np.isnan(convert([inside, outside, np.nan], outside="nan")).tolist() == [0, 1, 1]


def test_the_budget_is_the_hand_calculation(warm):
    row = next(row for row in warm.result.details["budget"] if row["temperature"] == 300)
    # At 300 K this diode has 0.690 V and -1.962 mV/K, and 2kT/q is 51.7 mV.
    expected = {
        "reference": 0.020,
        "voltmeter": 50e-6 / 1.962e-3,
        "current_source": 1e-3 * 51.7e-3 / 1.962e-3,
        "self_heating": 1000 * 1e-5 * 0.690,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=2e-3)
    assert row["total"] == pytest.approx(np.linalg.norm([row["fit"], *expected.values()]), rel=2e-3)
    assert row["lag"] is None
    assert "leaves out lag" in warm.result.warnings[0]


def test_data_sheet_limits_are_taken_from_the_range_in_use():
    sheet = [{"range": 0.8, "gain": 0, "offset": 1e-4}, {"range": 2, "gain": 1e-3, "offset": 0}]
    budget = calibrate(WARM, silicon(WARM), voltage_uncertainty=sheet).result.details["budget"]
    term = {row["temperature"]: row["voltmeter"] * 3**0.5 for row in budget}
    assert term[300] == pytest.approx(1e-4 / 1.962e-3, rel=2e-3)
    assert term[100] == pytest.approx(-1e-3 * silicon(100) / slope(silicon, 100), rel=2e-3)


def test_lag_enters_the_budget_and_not_the_curve():
    volts = np.concatenate([silicon(WARM - 0.3), silicon(WARM[-2::-1] + 0.3)])
    calibration = calibrate(np.concatenate([WARM, WARM[-2::-1]]), volts)
    assert calibration.budget["lag"] == pytest.approx(0.3 / 3**0.5, rel=0.02)
    assert rms(errors(calibration, silicon, WARM[:-1])[0]) < 0.005


def test_a_row_that_reverses_the_curve_is_named():
    volts = silicon(WARM)
    volts[8] += 0.1
    with pytest.raises(InputError, match=r"not monotonic.* at 240 K"):
        calibrate(WARM, volts)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kind": "chebychev"}, 'Did you mean "chebyshev"'),
        ({"kind": "spline", "order": 9}, "a spline takes 3 to 5"),
        ({"order": 0}, "order of 0"),
        ({"order": 12}, "order 12 can be fitted to 9 temperatures"),
        ({"reference_uncertainty": -1}, "cannot be negative"),
        ({"reference_uncertainty": "0.1 C"}, "in K or mK"),
        ({"voltage_uncertainty": "5 uA"}, "not a multiple of V"),
        ({"thermal_resistance": 100}, "needs the current"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(WARM[::2], silicon(WARM[::2]), **options)


@pytest.mark.parametrize("start", [0, 1])
def test_every_other_dt670_point_predicts_the_rest(real_data, start):
    readings = np.loadtxt(real_data / "dt670-d6068043-raw-calibration.dat", skiprows=3)
    kelvin, volts = readings[start + 1 : -1 - start : 2].T
    error = calibrate(*readings[start::2].T).temperature(volts) - kelvin
    assert rms(error[kelvin > 30]) < 0.004
    assert rms(error[kelvin < 30]) < 0.012


@pytest.mark.parametrize(
    ("rows", "volts"),
    [(slice(0, 1), 0.02), (slice(47, 49), 0.003), (slice(48, None), -0.003)],
    ids=["wrong first row", "two wrong rows", "step"],
)
def test_a_kink_that_the_curve_follows_is_named(rows, volts):
    kelvin, voltage = measured(silicon_with_knee, CRYOGENIC, 5e-6, 1e-3)
    assert calibrate(kelvin, voltage).result.warning_codes == ("budget-incomplete",)
    voltage[rows] += volts
    (warning,) = (w for w in calibrate(kelvin, voltage).result.warnings if "kink" in w)
    low, high = map(float, re.search(r"between (\S+) and (\S+) K", warning).groups())
    assert low - 0.1 <= kelvin[rows][0] <= high + 0.1


def test_a_wrong_last_row_is_named_and_not_followed():
    kelvin, voltage = measured(silicon_with_knee, CRYOGENIC, 5e-6, 1e-3)
    kelvin[-1] -= 5
    calibration = calibrate(kelvin, voltage)
    assert calibration.result.warning_codes[0] == "end-point-off-curve"
    assert calibration.temperature(voltage[-1]) == pytest.approx(320, abs=0.1)
    assert calibration.uncertainty(319.9) == pytest.approx(2.5, abs=0.1)


def test_a_noisy_top_and_a_bad_top_row_are_smoothed_and_their_uncertainty_stated():
    true = np.concatenate([np.arange(2, 88, 0.5), np.linspace(92, 304, 17)])
    kelvin, volts = measured(silicon_with_knee, true, 1e-5, 3e-3, seed=3)
    kelvin[true > 90] += np.random.default_rng(3).normal(0, 0.5, 17)
    kelvin[-1] -= 6
    calibration = calibrate(kelvin, volts)
    assert {"noisy-stretch", "end-point-off-curve"} <= set(calibration.result.warning_codes)
    probes = np.array([10, 50, 100, 150, 200, 250, 290, 300])
    error, stated = (
        calibration.temperature(silicon_with_knee(probes)) - probes,
        calibration.uncertainty(probes),
    )
    assert np.all(np.abs(error) < np.minimum(2 * stated, 1.5))
    assert stated[:2].max() < 0.01 and 0.2 < stated[2:6].min() < stated[2:6].max() < 1


def test_volts_read_as_microvolts_are_refused():
    with pytest.raises(InputError, match=r"far below any diode.*--units"):
        calibrate(WARM, 1e-6 * silicon(WARM))


def test_a_wrong_coldest_row_leaves_the_warm_uncertainty_finite(real_data):
    sweep = read(real_data / "dt670-d6068043-raw-calibration.dat")
    voltage = sweep.voltage + 0.05 * (sweep.temperature < 1.25)
    assert calibrate(sweep.temperature, voltage).uncertainty(300) < 0.05


def test_per_cent_without_its_sign_is_refused():
    kelvin = np.linspace(200, 300, 8)
    with pytest.raises(InputError, match="means 5 %"):
        calibrate(kelvin, silicon(kelvin), current_uncertainty="0.05")


def test_millikelvin_given_as_kelvin_is_doubted():
    kelvin = np.linspace(200, 300, 8)
    assert "in mK" in calibrate(1e3 * kelvin, silicon(kelvin)).result.warnings[0]


@pytest.mark.parametrize(("step", "warned"), [(2.5, False), (4, True)])
def test_the_knee_needs_a_reading_every_3_k(step, warned):
    kelvin = np.arange(10, 60, step)
    result = calibrate(kelvin, silicon_with_knee(kelvin), kind="spline", order=4).result
    assert ("knee-not-sampled" in result.warning_codes) == warned


@pytest.mark.parametrize(("count", "known"), [(4, False), (5, True)])
def test_an_uncertainty_takes_five_temperatures(count, known):
    calibration = calibrate(*measured(silicon, np.linspace(200, 300, count), 1e-5))
    assert np.isfinite(calibration.uncertainty(250)) == known
    assert ("few-calibration-points" in calibration.result.warning_codes) != known
