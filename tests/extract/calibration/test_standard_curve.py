import numpy as np
import pytest

from pnlab import InputError, calibrate
from pnlab.extract.calibration import adjust_calibration
from tests.extract.thermometer.sensors import BOLTZMANN, CRYOGENIC, silicon_with_knee

KELVIN = np.linspace(3, 315, 300)


@pytest.fixture(scope="module")
def standard():
    return calibrate(CRYOGENIC, silicon_with_knee(CRYOGENIC), kind="spline", order=4)


def leakier(kelvin):
    """A diode of the same type with 10% more saturation current."""
    return silicon_with_knee(kelvin) - BOLTZMANN * kelvin * np.log(1.1)


def test_one_point_corrects_a_different_saturation_current(standard):
    adjusted = adjust_calibration(standard, [("0 C", leakier(273.15))])
    assert adjusted.temperature(leakier(KELVIN)) == pytest.approx(KELVIN, abs=0.02)
    assert adjusted.result.value("uncertainty") is None


def test_two_points_also_correct_an_offset(standard):
    points = [(kelvin, leakier(kelvin) + 1e-3) for kelvin in (300.0, 77.35)]
    adjusted = adjust_calibration(standard, points)
    assert adjusted.temperature(leakier(KELVIN) + 1e-3) == pytest.approx(KELVIN, abs=0.02)
    assert adjusted.temperature(points[1][1]) == pytest.approx(77.35, abs=1e-9)


def test_a_helium_point_moves_only_the_cold_end(standard):
    adjusted = adjust_calibration(standard, [(4.2, silicon_with_knee(4.2) - 0.008)])
    assert adjusted.voltage(4.2) == pytest.approx(silicon_with_knee(4.2) - 0.008)
    assert adjusted.voltage([40, 300]) == pytest.approx(standard.voltage([40, 300]), abs=1e-6)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([], "one or two points"),
        ([(77, 1.08), (200, 0.88), (300, 0.69)], "one or two points"),
        ([(295, 0.70), (300, 0.69)], "too close"),
        ([(400, 0.5)], "within the standard curve's range"),
        ([(25, 0.69)], "on the knee"),
        ([(300, 690)], "Check the sensor's type"),
    ],
)
def test_points_that_cannot_adjust_a_curve_are_refused(standard, points, cause):
    with pytest.raises(InputError, match=cause):
        adjust_calibration(standard, points)


def test_two_points_bring_the_dt670_standard_curve_close_to_a_real_sensor(real_data):
    table = np.loadtxt(real_data / "dt670-standard-curve.txt")
    readings = np.loadtxt(real_data / "dt670-d6068043-raw-calibration.dat", skiprows=3)
    standard = calibrate(table[:, 0], table[:, 1], kind="spline", order=4)
    kelvin, volts = readings[readings[:, 0] > 30].T
    adjusted = adjust_calibration(standard, readings[[49, 66]])
    assert np.abs(standard.temperature(volts) - kelvin).max() > 0.9
    assert np.abs(adjusted.temperature(volts) - kelvin).max() < 0.25


@pytest.mark.parametrize(("off", "warned"), [(4, False), (6, True), (35, True)])
def test_a_point_over_5_k_from_the_standard_curve_is_doubted(standard, off, warned):
    adjusted = adjust_calibration(standard, [(200, silicon_with_knee(200.0 + off))])
    assert ("far-from-standard" in adjusted.result.warning_codes) == warned


def test_a_point_over_40_k_from_the_standard_curve_is_refused(standard):
    with pytest.raises(InputError, match="K away"):
        adjust_calibration(standard, [(200, silicon_with_knee(245.0))])
