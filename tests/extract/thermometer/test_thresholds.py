"""A case on each side of each threshold that decides how a thermometer's readings are taken."""

import numpy as np
import pytest

from pnlab import InputError, extract_thermometer
from pnlab.extract.thermometer import (
    bad_readings,
    binning,
    input_checks,
    notices,
    sensitivity,
    smoothing_spline,
    thermal_lag,
)
from pnlab.extract.thermometer.clean_and_smooth import screen
from pnlab.extract.thermometer.current_ratio import current_levels
from pnlab.extract.thermometer.curve_interface import Spline, voltage_at
from pnlab.extract.thermometer.noisy_stretches import kink, noisy_stretches, wrong_ends
from pnlab.extract.thermometer.reading_noise import ReadingNoise
from pnlab.extract.thermometer.smoothing_spline import CurvePoints
from tests.extract.thermometer.sensors import measured, silicon


def refusal(function, *arguments):
    try:
        function(*(np.asarray(each, dtype=float) for each in arguments))
    except InputError as error:
        return str(error)
    return ""


def line(low, high, intercept, slope, count=9):
    kelvin = np.linspace(low, high, count)
    return kelvin, intercept + slope * kelvin


def verdict(kelvin, volts):
    try:
        warning = input_checks.unit_warning(kelvin, volts)
    except InputError:
        return "refused"
    return warning and warning.code


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        (line(250, 350, 0.008, -1e-5), None),
        (line(250, 350, 0.007, -1e-5), "refused"),
        (line(250, 350, 24, -0.02), None),
        (line(250, 350, 26, -0.02), "thermometer-units"),
        (line(250, 990, 1.2, -1e-3), None),
        (line(250, 1010, 1.2, -1e-3), "thermometer-units"),
        (line(60, 205, 0.9, -2e-3), None),
        (line(60, 195, 0.9, -2e-3), "looks-like-celsius"),
        (line(60, 195, 0.97, -2e-3), None),
        (line(44, 150, 0.7, -2e-3), "refused"),
        (line(46, 150, 0.7, -2e-3), "looks-like-celsius"),
        (line(44, 150, 0.74, -2e-3), "looks-like-celsius"),
        (line(44, 150, 0.5, -2e-3), "looks-like-celsius"),
        (line(44, 150, 0.7, -3e-3), "looks-like-celsius"),
        (line(24, 52, 1.35, -2e-3), "looks-like-celsius"),
        (line(24, 52, 1.25, -2e-3), None),
        (line(26, 52, 1.35, -2e-3), None),
        (line(24, 48, 1.35, -2e-3), None),
    ],
)
def test_units_are_doubted_where_no_diode_gives_such_readings(readings, expected):
    assert verdict(*readings) == expected


@pytest.mark.parametrize(("share", "expected"), [(0.012, "looks-like-celsius"), (0.02, None)])
def test_a_wide_gap_diode_must_bend_at_its_knee(share, expected):
    kelvin, volts = line(20, 90, 1.9, -2e-3)
    volts[0] += share * 0.14
    assert verdict(kelvin, volts) == expected


@pytest.mark.parametrize(("spread", "refused"), [(0.19, False), (0.21, True)])
def test_a_constant_current_varies_by_a_fifth_at_most(spread, refused):
    amperes = np.repeat([1 - spread / 2, 1, 1 + spread / 2], 5)
    assert ("current varies" in refusal(input_checks.constant_current, amperes)) == refused


@pytest.mark.parametrize(("warmer", "refused"), [(300.25, True), (300.35, False)])
def test_two_temperatures_differ_by_a_thousandth(warmer, refused):
    assert bool(refusal(input_checks.refuse_no_range, [300, warmer], [0.6, 0.599])) == refused


@pytest.mark.parametrize(
    ("gap", "rise", "refused"),
    [(4, 0.09, False), (4, 0.11, True), (6, 0.009, False), (6, 0.011, True)],
)
def test_among_few_points_only_close_neighbours_may_be_reversed(gap, rise, refused):
    kelvin, volts = [200, 250, 250 + gap, 300], 0.6 + 0.2 * np.array([1, 0.5, 0.5 + rise, 0])
    assert bool(refusal(input_checks.refuse_no_fall, kelvin, volts, 0)) == refused


@pytest.mark.parametrize(("count", "refused"), [(11, False), (12, True)])
def test_twelve_points_show_that_a_small_reversal_is_no_noise(count, refused):
    kelvin = np.append(np.linspace(200, 300, count - 1), 301)
    volts = np.append(silicon(kelvin[:-1]), silicon(299))
    assert bool(refusal(input_checks.refuse_no_fall, kelvin, volts, 0)) == refused


@pytest.mark.parametrize(("second", "points"), [(300.04, 4), (300.06, 5)])
def test_readings_within_50_mk_between_larger_steps_are_one_point(second, points):
    assert binning.pool(np.array([299, 299.5, 300, second, 300.5])).max() + 1 == points


@pytest.mark.parametrize(
    ("kelvin", "points"),
    [
        ([1, 1.5, 2, 2.018, 2.5], 4),
        ([1, 1.5, 2, 2.022, 2.5], 5),
        ([299.56, 299.78, 300, 300.04, 300.26], 4),
        ([299.64, 299.82, 300, 300.04, 300.22], 5),
        ([100, 200, 200.2, 300], 3),
        ([100, 200, 200.25, 300], 4),
    ],
)
def test_repeats_are_told_from_steps_by_their_distance(kelvin, points):
    assert binning.pool(np.array(kelvin, dtype=float)).max() + 1 == points


@pytest.mark.parametrize(("sigmas", "found"), [(12, []), (60, [15])])
def test_a_spike_is_far_beyond_the_scatter_of_its_neighbours(sigmas, found):
    kelvin, volts = measured(silicon, np.linspace(100, 400, 31), 2e-5)
    volts[15] += sigmas * 2e-5
    assert np.flatnonzero(bad_readings.spikes(kelvin, volts)).tolist() == found


@pytest.mark.parametrize(("rows", "found"), [(15, 15), (25, 0)])
def test_a_fifth_of_the_points_at_most_are_left_out_as_reversed(rows, found):
    kelvin, volts = measured(silicon, np.linspace(100, 400, 100), 2e-5)
    volts[-rows:] += 1
    assert bad_readings.reversals(kelvin, volts).sum() == found


@pytest.mark.parametrize(
    ("count", "noise", "step", "held"),
    [(13, 1e-5, 0, True), (8, 1e-5, 0, False), (13, 4e-5, 0, False), (60, 0, 1e-3, False)],
)
def test_a_reading_is_held_if_it_stays_while_it_should_have_moved(count, noise, step, held):
    kelvin = np.linspace(100, 400, 1001)
    volts = np.minimum(1.2 - 2e-3 * kelvin, 1.2 - 2e-3 * kelvin[count - 1])
    volts = np.round(volts / step) * step if step else volts * (1 + np.pi * 1e-9)
    volts[1 : count + 1] -= noise
    assert bad_readings.held_at_limit(volts, kelvin).any() == held


@pytest.mark.parametrize(("back", "directions"), [(9, {1}), (11, {-1, 1})])
def test_a_return_by_a_tenth_of_the_range_is_a_change_of_direction(back, directions):
    assert set(thermal_lag.directions(np.array([0, 50, 100, 100 - back], float))) == directions


@pytest.mark.parametrize(("length", "is_sorted"), [(15, False), (6, True)])
def test_a_clock_that_often_steps_back_is_of_rows_out_of_order(length, is_sorted):
    order, _ = thermal_lag.time_order(np.arange(60.0) % length)
    assert (order.tolist() != list(range(60))) == is_sorted


@pytest.mark.parametrize(("pause", "stepped"), [(9, False), (11, True)])
def test_set_points_are_ten_intervals_apart(pause, stepped):
    time = np.cumsum(np.tile([pause, 1, 1], 9), dtype=float)
    assert thermal_lag.is_stepped(time, np.repeat(np.arange(9.0), 3)) == stepped


@pytest.mark.parametrize(
    ("count", "interval", "span", "ramp"),
    [(16, 29, 1.1, True), (15, 29, 1.1, False), (16, 31, 1.1, False), (16, 29, 0.9, False)],
)
def test_a_few_quick_readings_are_a_ramp(count, interval, span, ramp):
    kelvin = np.linspace(300, 300 + span, count)
    readings = screen(kelvin, silicon(kelvin), time=interval * np.arange(count))
    assert (readings.lag_error is not None) == ramp


@pytest.mark.parametrize(("count", "interval", "skipped"), [(41, 5, 10), (61, 5, 6), (61, 60, 3)])
def test_the_slope_skips_three_minutes_of_a_ramp_or_a_share_of_it(count, interval, skipped):
    kelvin = np.linspace(300, 280, count)
    result = extract_thermometer(kelvin, silicon(kelvin), time=interval * np.arange(count))
    assert result.fit["left_out"] == {"while the lag builds up": skipped}


@pytest.mark.parametrize(
    ("count", "timed", "returns", "is_log"),
    [
        (60, True, False, False),
        (61, True, False, True),
        (200, False, True, False),
        (201, False, True, True),
        (1000, False, False, False),
        (1001, False, False, True),
    ],
)
def test_many_readings_in_order_are_a_log(count, timed, returns, is_log, monkeypatch):
    monkeypatch.setattr(binning, "_LOG_POINTS", 12)
    monkeypatch.setattr(binning.pool, "__defaults__", (12,))
    kelvin = np.linspace(200, 300, count)
    kelvin[-1] -= 2 * returns
    time = np.arange(count) if timed else None
    assert screen(kelvin, silicon(kelvin), time=time).is_log == is_log


@pytest.mark.parametrize(("count", "refused"), [(45, True), (55, False)])
def test_one_negative_temperature_in_fifty_is_a_fault_and_more_are_celsius(count, refused):
    kelvin = np.linspace(200, 300, count)
    assert ("Celsius" in refusal(screen, [-1, *kelvin[1:]], silicon(kelvin))) == refused


@pytest.mark.parametrize(
    ("currents", "levels"),
    [
        ([1, 1.15] * 10, 1),
        ([1, 1.25] * 10, 2),
        ([1] * 23 + [2] * 2, 1),
        ([1] * 22 + [2] * 3, 2),
        ([1, 2, 4, 8, 16], 5),
        ([1, 2, 4, 8, 16, 32], 0),
    ],
)
def test_currents_are_levels_if_distinct_common_and_few(currents, levels):
    assert len(current_levels(np.array(currents, dtype=float))[0]) == levels


@pytest.mark.parametrize(("sigmas", "found"), [(7, False), (16, True)])
def test_a_point_turns_back_only_beyond_its_noise(sigmas, found):
    kelvin, volts = measured(silicon, np.linspace(300, 301, 100), 1e-4)
    volts[50] += sigmas * 1e-4
    assert bad_readings.reversals(kelvin, volts)[50] == found


def test_two_rows_in_succession_are_a_jump():
    kelvin = np.linspace(300, 200, 200)
    kelvin[[80, 81]] += 50
    assert np.flatnonzero(bad_readings.jumps(kelvin)).tolist() == [80, 81]


@pytest.mark.parametrize(("off", "found"), [(1, []), (2, [80])])
def test_a_jump_is_half_a_percent_at_least_even_where_the_readings_are_still(off, found):
    kelvin = np.full(200, 300.0) + off * (np.arange(200) == 80)
    assert np.flatnonzero(bad_readings.jumps(kelvin)).tolist() == found


@pytest.mark.parametrize(("sigmas", "found"), [(20, False), (90, True)])
def test_the_cold_end_may_bend_further_than_the_hot_one(sigmas, found):
    kelvin, volts = measured(silicon, np.linspace(100, 300, 40), 0, 0.01)
    kelvin[[0, -1]] += 0.01 * np.array([-sigmas, 20])
    miss = wrong_ends(CurvePoints(kelvin, volts, 0, np.zeros(40)))
    assert (bool(miss[0]), bool(miss[-1])) == (found, True)


@pytest.mark.parametrize("repeats", [2, 4, 5])
def test_repeats_outvote_a_reading_only_among_ten_or_more(repeats):
    kelvin, volts = measured(silicon, np.repeat([200, 300], repeats), 1e-5)
    volts[1] += 0.05
    assert ("outlier" in screen(kelvin, volts).left_out) == (repeats == 5)


def test_the_inverse_of_a_curve_is_exact_across_a_sharp_corner():
    knots = np.array([0, 0, 0.5, 0.5005, 0.501, 1, 1])
    curve = Spline(knots, np.array([300, 30, 29.999, 28, 4]), 1)
    volts = np.linspace(0.5001, 0.5009, 5)[[0, 1, 3, 4]]
    assert voltage_at(curve, curve.temperature(volts), (0, 1)) == pytest.approx(volts, abs=1e-9)


def test_the_spline_stops_learning_early_where_more_rounds_change_little(monkeypatch):
    points = CurvePoints(*measured(silicon, np.linspace(200, 400, 30), 1e-4), 0, np.zeros(30))
    early = smoothing_spline.learn_variances(points, np.empty((0, 30)))[1].cost
    monkeypatch.setattr(smoothing_spline, "_CONVERGED", 0)
    assert (
        0 < abs(early - smoothing_spline.learn_variances(points, np.empty((0, 30)))[1].cost) < 0.2
    )


def test_the_faster_of_two_ramps_is_no_burst():
    true = np.concatenate([np.linspace(20, 4, 100), np.linspace(4, 20, 900)])
    kelvin = true - (np.arange(1000) < 100)
    kelvin[500:505] += 6
    found = bad_readings.bursts(kelvin, 1.6 - 0.02 * true)
    assert np.flatnonzero(found).tolist() == [*range(500, 505)]


@pytest.mark.parametrize(("kelvin", "off", "found"), [(4, 1.4, 0), (4, 1.6, 9), (40, 1.6, 0)])
def test_a_run_of_readings_is_off_the_curve_only_if_grossly(kelvin, off, found):
    offset, nothing = np.zeros(100), np.zeros(100)
    offset[40:49] = off
    noise = ReadingNoise(offset, nothing - 500, nothing + 0.05**2)
    assert bad_readings.off_curve(nothing + kelvin, noise, nothing, nothing).sum() == found


def test_a_dense_table_has_300_points_and_a_log_200_with_half_a_kelvin_at_the_knee():
    kelvin = np.linspace(4, 300, 30_000)
    assert binning.pool(kelvin).max() == pytest.approx(300, abs=12)
    centres = binning.means(kelvin, binning.pool_log(kelvin, silicon(kelvin)))
    assert len(centres) == pytest.approx(200, abs=5)
    assert np.interp(23, centres[1:], np.diff(centres)) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(("asked", "refused"), [(10.9e-6, False), (11.3e-6, True)])
def test_the_current_that_is_asked_for_is_a_level_within_a_tenth(asked, refused):
    kelvin, currents = np.repeat([250, 300, 350], 2), [1e-5, 1e-4] * 3
    options = {"current": asked, "currents": currents}
    message = refusal(lambda: extract_thermometer(kelvin, silicon(kelvin), **options))
    assert ("Give --current one of those" in message) == refused


@pytest.mark.parametrize(
    ("rows", "usual", "noisy", "warned"),
    [(3, 4e-3, 0.021, True), (3, 3e-3, 0.019, False), (3, 5e-3, 0.021, False), (1, 1e-3, 1, False)],
)
def test_noisy_rows_are_named_if_notable_unusual_and_many(rows, usual, noisy, warned):
    variance = np.where(np.arange(100) < rows, noisy, usual) ** 2
    noise = ReadingNoise(np.zeros(100), np.full(100, -500.0), variance)
    assert bool([*notices.noisy_rows(np.linspace(200, 300, 100), noise)]) == warned


@pytest.mark.parametrize(("repeats", "pooled"), [(6, True), (9, False)])
def test_six_readings_at_a_set_point_are_told_from_a_ramp(repeats, pooled):
    kelvin = np.array([299, *(300 + 0.01 * np.arange(repeats)), 301])
    assert (binning.pool(kelvin).max() == 2) == pooled


@pytest.mark.parametrize(
    ("step", "noise", "level", "found"),
    [(2e-3, 1e-6, 0, True), (2e-3, 5e-5, 0, False), (3e-5, 0, 0, False), (2e-3, 1e-6, 0.6, False)],
)
def test_a_kink_is_large_rough_and_where_a_diode_is_smooth(step, noise, level, found):
    kelvin, volts = measured(lambda t: 1.1 - 2e-3 * t, np.linspace(200, 300, 40), noise)
    volts = volts + step * (kelvin > 250) - level + 1e-7 / np.pi
    assert bool(kink(kelvin, volts)) == found


@pytest.mark.parametrize(
    ("last", "off", "found"),
    [(305, 0.03, True), (305, 0.015, False), (380, 9, True), (390, 9, False)],
)
def test_an_end_is_wrong_by_20_mk_at_least_and_near_its_neighbour(last, off, found):
    kelvin = np.append(np.linspace(200, 300, 20), last)
    volts = 1.1 - 2e-3 * kelvin
    volts[-1] -= 2e-3 * off
    assert bool(wrong_ends(CurvePoints(kelvin, volts, 1e-6, np.zeros(21)))[-1]) == found


@pytest.mark.parametrize(("factor", "found"), [(2, False), (6, True)])
def test_a_stretch_is_noisy_at_ten_times_the_usual_variance(factor, found):
    kelvin, volts = measured(silicon, np.linspace(100, 300, 60), 0, 0.01)
    kelvin[24:42] += np.random.default_rng(1).normal(0, 0.01 * factor, 18)
    assert bool(noisy_stretches(CurvePoints(kelvin, volts, 0, np.zeros(60)))) == found


@pytest.mark.parametrize(
    ("share", "hotter", "rows"),
    [(0, 0, 8), (0.03, 0, 8), (0.45, 0, 8), (0.55, 0, 0), (0.2, 200, 0)],
)
def test_under_half_the_voltage_at_one_temperature_means_that_the_source_was_off(
    share, hotter, rows
):
    kelvin, volts = measured(silicon, np.linspace(300, 290, 70), 1e-5)
    volts[:8] *= share
    kelvin[:8] += hotter
    readings = screen(kelvin, volts, time=np.arange(70))
    assert np.sum(readings.left_out.get("no voltage", 0)) == rows


def test_the_range_is_extended_to_the_last_reading_by_two_percent_at_most():
    kelvin = np.linspace(200, 300, 5)
    readings = screen(kelvin, 1.1 - 2e-3 * kelvin)
    for short, low in ((1, 0.5 - 1.05 * 2e-3), (5, 0.5 - 0.02 * 0.2)):
        curve = Spline(np.array([0.5, 0.5, 0.7, 0.7]), np.array([300.0, 200.0]) - short, 1)
        assert readings.span(curve)[0] == pytest.approx(low)


def test_the_slopes_interval_allows_for_the_terms_that_the_polynomial_lacks():
    # The residuals are tiny here, so the interval is 80% of what the last degree changed.
    kelvin = np.linspace(200, 300, 6)
    x = (kelvin - 250) / 50
    volts = 0.7 - 0.1 * x + 1e-3 * x**3 + 2e-5 * x**4
    window = sensitivity.SlopeWindow(0, 5, 3)
    low, high = sensitivity.tangent(kelvin, volts, np.arange(6), window, 300)["dVdT"].interval
    fits = (np.polyval(np.polyder(np.polyfit(kelvin, volts, degree)), 300) for degree in (2, 3))
    assert (high - low) / 2 == pytest.approx(0.8 * np.ptp(list(fits)), rel=0.02)


def rough(count):
    """Noise of unit size with nothing of a low polynomial in it, and orthonormal polynomials."""
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), 9)).Q
    noise = np.random.default_rng(0).normal(size=count)
    return noise - basis @ (basis.T @ noise), basis.T


@pytest.mark.parametrize(("chance", "degree"), [(0.25, 2), (0.15, 3)])
def test_a_term_that_chance_gives_once_in_five_raises_the_slopes_degree(chance, degree):
    # Two more terms, with 17 degrees of freedom left, have the chance (1 + gain/rest)^-8.5.
    (noise, polynomials), kelvin = rough(21), np.linspace(250, 350, 21)
    bend = np.linalg.norm(noise) * (chance ** (-1 / 8.5) - 1) ** 0.5 * polynomials[2]
    volts = 1.2 - 2e-3 * kelvin + 1e-4 * (noise + bend)
    assert sensitivity.choose_window(kelvin, volts, 300).degree == degree


@pytest.mark.parametrize(("misfit", "is_whole"), [(2, True), (6, False)])
def test_the_slopes_window_narrows_where_the_misfit_is_four_times_the_noise(misfit, is_whole):
    (noise, polynomials), kelvin = rough(100), np.linspace(250, 350, 100)
    volts = 1.2 - 2e-3 * kelvin + 1e-5 * (noise + 10 * misfit * polynomials[9])
    assert (sensitivity.choose_window(kelvin, volts, 300).first == 0) == is_whole


def test_the_uncertainty_allows_for_as_much_noise_as_the_points_do_not_rule_out():
    # With 27 degrees of freedom, 1.5 times the variance raises -2·log(likelihood) by 2.
    readings = measured(lambda kelvin: 1.2 - 2e-3 * kelvin, np.linspace(200, 300, 30), 1e-4)
    fit, volts = smoothing_spline.smooth(CurvePoints(*readings, 0, np.zeros(30))), np.array([0.7])
    assert fit.uncertainty(volts) / fit.posterior(volts) == pytest.approx(1.5**0.5, abs=0.08)


def test_a_spline_has_200_intervals_at_most():
    assert len(np.unique(smoothing_spline._knots(np.linspace(0.5, 1, 300), 4))) == 201


@pytest.mark.parametrize("count", [2, 3])
def test_the_check_by_two_currents_takes_three_temperatures(count):
    kelvin, currents = np.repeat([250, 300, 350][:count], 2), np.array([1e-5, 1e-4] * count)
    volts = silicon(kelvin) + 8.617e-5 * kelvin * np.log(currents / 1e-5)
    assert ("n" in extract_thermometer(kelvin, volts, currents=currents).parameters) == (count == 3)
