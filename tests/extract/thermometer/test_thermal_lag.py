"""The time constant alone, with no curve fitted."""

import numpy as np
import pytest

from pnlab.extract.thermometer.thermal_lag import find_lag, ramp_rate, remaining_gap
from tests.extract.thermometer.cryostat import diode, follow

HOUR = 3600
LOOP = [(0, 295), (4 * HOUR, 4), (5 * HOUR, 4), (20 * HOUR, 300)]
LONG_DWELLS = np.transpose([HOUR * np.array([0, 10, 13, 50, 58, 80]), [295, 295, 4, 4, 295, 295]])


def lag_of(log):
    return find_lag(log.time, log.kelvin, log.volts)


@pytest.mark.parametrize(
    ("corners", "rows", "noise", "most"),
    [
        (LOOP, 3000, (5e-3, 2e-5), 0.05),
        (LOOP, 150, (5e-3, 2e-5), 2),
        ([(0, 295), (HOUR, 305), (3 * HOUR, 293)], 3000, (0.05, 1e-4), 2),
        (LONG_DWELLS, 20_000, (0.05, 2e-5), 0.1),
        (LONG_DWELLS, 20_000, (1e-3, 1e-4), 0.1),
    ],
    ids=["loop", "sparse", "slow and noisy", "dwells, noisy kelvin", "dwells, noisy volts"],
)
def test_the_constant_is_within_its_standard_error_which_is_small(corners, rows, noise, most):
    found = [lag_of(follow(corners, rows, 30, noise=noise, seed=seed)) for seed in range(3)]
    for lag in found:
        assert abs(lag.constant - 30) < 3 * lag.stderr < 3 * most


@pytest.mark.parametrize("noise", [(0, 0), (5e-3, 2e-5), (0.1, 2e-4)])
@pytest.mark.parametrize("bend", [1e-9, 3])
def test_one_smooth_ramp_has_no_measured_lag(bend, noise):
    share = np.linspace(0, 1, 200)
    corners = np.transpose(
        [4 * HOUR * share, 295 - 290 * np.expm1(-bend * share) / np.expm1(-bend)]
    )
    assert not any(lag_of(follow(corners, 2000, 30, noise=noise, seed=seed)) for seed in range(3))


@pytest.mark.parametrize(("count", "is_found"), [(7, False), (9, True)])
def test_a_lag_takes_eight_readings(count, is_found):
    way = np.where(np.arange(count) <= count // 2, 1, -1)
    kelvin = 300 + 10 * np.cumsum(way) + 3 * (way < 0)
    assert bool(find_lag(None, kelvin, diode(kelvin - 0.3 * way))) == is_found


def test_a_constant_that_grows_with_the_temperature_is_followed():
    log = follow(LOOP, 3000, 0)
    stage = np.interp(log.time, *np.transpose(LOOP))
    true = stage / 5 * np.gradient(stage, log.time)
    log.volts += diode(stage - true) - diode(stage)
    assert np.sqrt(np.mean((lag_of(log).shift - true)[20:] ** 2)) < 0.03


def test_the_state_at_the_first_reading_is_told_from_the_readings():
    resting, ramping = (lag_of(follow(LOOP, 8000, 60, ramping=each)) for each in (False, True))
    assert resting.shift[0] == pytest.approx(0, abs=0.03)
    assert ramping.shift[0] == pytest.approx(-60 * 291 / (4 * HOUR), abs=0.03)


def test_a_corner_between_two_readings_is_followed_and_only_it_makes_the_shift_uncertain():
    log = follow(LOOP, 300, 30, noise=(0, 0))
    lag, near = lag_of(log), abs(log.time[8:] - 4.5 * HOUR) < 0.7 * HOUR
    true = log.kelvin - follow(LOOP, 300, 30, lambda kelvin: kelvin, (0, 0)).volts
    assert np.abs(lag.shift - true)[8:].max() < 0.02  # a straight reference would miss by 0.36 K
    assert lag.model_error[8:][near].max() > 0.05 and lag.model_error[8:][~near].max() < 0.01


def test_a_cool_down_in_steps_shows_the_lag_though_it_dwells_most_of_the_time():
    levels = [*range(300, 30, -15), *range(30, 3, -1)]
    corners = [(1500 * at + held, level) for at, level in enumerate(levels) for held in (0, 1200)]
    for seed in range(3):
        lag = lag_of(follow(corners, 12_000, 30, noise=(5e-3, 2e-5), seed=seed))
        assert abs(lag.constant - 30) < 3 * lag.stderr < 0.6


@pytest.mark.parametrize(("noise", "low", "high"), [(0, 0, 1e-9), (0.02, 0.03, 0.15), (9, 8, 45)])
def test_the_rate_is_smoothed_until_it_has_little_noise_but_not_over_the_whole_log(
    noise, low, high
):
    time = np.arange(4000.0)
    rate, _ = ramp_rate(time, 0.01 * time + np.random.default_rng(0).normal(0, noise, 4000))
    assert low <= np.std(rate[100:-100] / 0.01) < high


def test_a_gap_that_remains_between_heating_and_cooling_stays_where_it_is():
    point = np.concatenate([np.arange(200), np.arange(200)[::-1]])
    residual = 0.1 * (point < 50) * (np.arange(400) < 200)
    residual[150] = 1  # one bad reading is no drift
    gap = remaining_gap(100.0 + point, residual, np.full(400, 1e6), point)
    assert gap[:25] == pytest.approx(0.1, rel=0.01)
    assert gap[60] > 0.03 and not gap[75:].round(4).any()
