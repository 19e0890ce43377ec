import numpy as np
import pytest
from scipy.signal import lfilter

import pnlab
from pnlab import calibrate
from tests.extract.thermometer.cryostat import diode, errors, follow, random_log
from tests.extract.thermometer.sensors import measured

HOUR = 3600
LOOP = [(0, 295), (4 * HOUR, 4), (5 * HOUR, 4), (20 * HOUR, 300)]
ROWS = 3000


def loop(lag=30, corners=LOOP, rows=ROWS, noise=(5e-3, 2e-5), **options):
    return follow(corners, rows, lag, noise=noise, **options)


def checked(log, within, covered=0.9):
    """The log's result, once its rms error is `within` [K] and its uncertainty covers the truth."""
    calibration = calibrate(log.kelvin, log.volts, time=log.time)
    _, error, stated = errors(calibration, log)
    assert np.sqrt(np.nanmean(error**2)) < within
    assert np.mean(np.abs(error) < 2 * stated) >= covered
    assert np.nanmedian(stated) < 3 * within
    return calibration.result


@pytest.mark.parametrize("ramping", [False, True])
def test_the_lag_is_a_time_constant_though_the_two_rates_differ(ramping):
    # Halving the gap would leave (0.606 K - 0.164 K)/2.
    result = checked(loop(ramping=ramping), 0.003)
    assert result.value("lag") == pytest.approx(30, abs=0.2)
    assert result.warning_codes == ("lag-corrected", "budget-incomplete")


@pytest.mark.parametrize("seed", [1, 2, 16])
def test_random_logs_with_bad_rows(seed):
    checked(random_log(seed), 0.01)


@pytest.mark.parametrize("ramping", [False, True])
def test_the_top_is_right_where_only_the_first_readings_reach_it(ramping):
    log = loop(60, [*LOOP[:3], (15 * HOUR, 200)], 8000, ramping=ramping)
    calibration, kelvin = calibrate(log.kelvin, log.volts, time=log.time), np.array([290, 294.0])
    error = calibration.temperature(diode(kelvin)) - kelvin
    assert np.all(np.abs(error) < np.minimum(3 * calibration.uncertainty(kelvin), 0.1))


def test_a_reference_that_is_the_slower_sensor_gives_a_negative_lag():
    log = loop(0)
    log.kelvin = loop(25, truth=lambda kelvin: kelvin, noise=(0, 2e-3)).volts
    assert checked(log, 0.005).value("lag") == pytest.approx(-25, abs=0.3)


def test_a_lag_that_falls_with_the_temperature_is_followed():
    log = loop(0)
    stage = np.interp(log.time, *np.transpose(LOOP))
    log.volts += diode(stage - stage / 5 * np.gradient(stage, log.time)) - diode(stage)
    checked(log, 0.03)


def test_dwells_tell_the_lag_of_a_cool_down_alone():
    levels = [*range(300, 30, -15), *range(30, 3, -1)]
    corners = [(1500 * at + held, level) for at, level in enumerate(levels) for held in (0, 1200)]
    assert checked(loop(30, corners, 12_000), 0.01).value("lag") == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize(("lag", "within"), [(0, 0.003), (30, 0.7), (55, 1.2)])
def test_a_steady_cool_down_cannot_tell_the_lag_and_its_uncertainty_covers_it(lag, within):
    log = loop(lag, LOOP[:2], ramping=True)
    calibration = calibrate(log.kelvin, log.volts, time=log.time)
    _, error, stated = errors(calibration, log)
    assert np.sqrt(np.nanmean(error**2)) < within
    assert np.mean(np.abs(error) < 2 * stated) > 0.98
    # 30 s at 291 K in 4 h.
    assert np.nanmedian(stated) == pytest.approx(0.606, rel=0.02)
    result = calibration.result
    assert "lag" not in result.parameters
    assert "move the curve by 0.61 K" in result.warnings[result.warning_codes.index("lag-unknown")]


def test_a_short_ramp_has_the_same_uncertainty():
    log = follow([(0, 300), (400, 260)], 41, 0)
    assert calibrate(log.kelvin, log.volts, time=log.time).uncertainty(280) == pytest.approx(
        3, 0.01
    )


@pytest.mark.parametrize(("steps", "repeats"), [(35, 2), (60, 10), (20, 1)])
def test_readings_at_set_points_are_not_taken_for_a_ramp(steps, repeats):
    kelvin = np.repeat(np.linspace(80, 300, steps), repeats)
    time = np.add.outer(600 * np.arange(steps), 0.1 * np.arange(repeats)).ravel()
    calibration = calibrate(*measured(diode, kelvin, 1e-5, 3e-3), time=time, kind="spline")
    assert "lag-unknown" not in calibration.result.warning_codes
    assert calibration.uncertainty(200) < 0.01


def test_a_slow_and_noisy_loop_still_tells_the_lag():
    log = loop(30, [(0, 295), (HOUR, 305), (3 * HOUR, 293)], noise=(0.05, 1e-4))
    assert checked(log, 0.008).value("lag") == pytest.approx(30, abs=2)


def test_long_dwells_with_a_noisy_reference_do_not_bend_the_ends():
    hours = [(0, 295), (10, 295), (13, 4), (50, 4), (58, 295), (80, 295)]
    checked(loop(30, [(h * HOUR, t) for h, t in hours], 20_000, (0.05, 2e-5)), 0.012)


def test_a_noisy_stretch_is_named_and_given_little_weight():
    log = loop()
    log.kelvin[1500:2100] += np.random.default_rng(0).normal(0, 0.5, 600)
    assert "noisy-stretch" in checked(log, 0.005).warning_codes


def test_a_drifting_reference_is_in_the_uncertainty():
    log = loop()
    log.kelvin += lfilter([0.004], [1, -0.98], np.random.default_rng(0).normal(size=ROWS))
    checked(log, 0.025, covered=0.75)


@pytest.mark.parametrize(
    ("column", "rows", "values", "reason"),
    [
        ("volts", slice(30), lambda old: 1e-4 * np.cos(old * 1e6), "no voltage"),
        ("volts", slice(-200, None), lambda old: 2.5 + 1e-3 * np.cos(old * 1e6), "outlier"),
        ("volts", slice(-200, None), lambda old: 2.5, "at the voltage limit"),
        ("kelvin", slice(-1, None), lambda old: old + 2, "outlier"),
        ("kelvin", slice(900, 903), lambda old: 999, "outlier"),
        ("kelvin", slice(900, 1000), lambda old: -1, "temperature of 0 K"),
        ("kelvin", slice(1800, 1950), lambda old: old[0], "outlier"),
        ("kelvin", slice(None), lambda old: np.maximum(old, 6), "at the reference's limit"),
    ],
    ids=["source off", "open", "clamped", "last row", "burst", "fault", "frozen", "end of curve"],
)
def test_bad_rows_and_bad_ends_are_left_out(column, rows, values, reason):
    log = loop()
    getattr(log, column)[rows] = values(getattr(log, column)[rows])
    assert reason in checked(log, 0.004).fit["left_out"]


def test_bursts_of_wrong_temperatures_spoil_neither_the_lag_nor_the_curve():
    log = loop(rows=1500, seed=12)
    log.kelvin[297:300] += 4
    log.kelvin[1417:1423] += 263
    assert checked(log, 0.004).value("lag") == pytest.approx(30, abs=0.3)


@pytest.mark.parametrize("clock", ["none", "newest first", "restarted", "to the minute"])
def test_the_lag_is_corrected_whatever_the_clock(clock):
    log = loop()
    if clock == "newest first":
        log.time, log.kelvin, log.volts = log.time[::-1], log.kelvin[::-1], log.volts[::-1]
    times = {"none": None, "restarted": log.time % (7 * HOUR), "to the minute": log.time // 60 * 60}
    log.time = times.get(clock, log.time)
    checked(log, 0.015 if clock == "to the minute" else 0.003)


def test_rounded_readings_average_out_on_a_ramp():
    log = loop()
    log.kelvin, log.volts = log.kelvin.round(2), log.volts.round(4)
    checked(log, 0.003)


def test_a_corner_between_two_sparse_readings_is_no_kink():
    assert "thermometer-kink" not in checked(loop(rows=300), 0.006).warning_codes


def test_a_fast_ramp_with_little_noise_loses_only_its_bad_rows_and_keeps_its_knee():
    # The knee is 0.7 K wide and the readings are 1.5 K apart. Twelve rows at most are bad.
    result = checked(random_log(1131), 0.004)
    assert result.fit["left_out"]["outlier"] <= 12
    assert "knee-not-sampled" not in result.warning_codes


def test_a_run_that_waits_at_set_points_has_no_unknown_lag(tmp_path):
    procedure = {
        "kind": "thermometer",
        "current": "10 uA",
        "temperatures": {"start": 300, "stop": 303.2, "step": 0.2},
        "settle": {"tolerance": "9 K", "drift": "50 K/min", "hold": "5 s"},
    }
    with pnlab.open_bench() as bench:
        run = pnlab.run(procedure, bench, tmp_path / "run", progress=False, analyse=False)
    (calibration,) = pnlab.calibrate_log(run.path, kind="spline", order=4).values()
    assert "lag" not in calibration.budget
