import numpy as np
import pytest
from pytest import approx

from pnlab import InputError
from pnlab.theory import carriers, circuit, depletion, find_material, schottky, transport


@pytest.mark.parametrize(
    ("name", "parameter_set", "gap", "ni", "within"),
    [
        ("Si", "modern", 1.1245, 9.65e9, 1e-3),
        ("silicon", "lecture", 1.1205, 6.406e9, 1e-3),
        ("si", "textbook", 1.12, 1.5e10, 0.01),
        ("Ge", "modern", 0.67, 2.4e13, 1e-3),
        ("GaAs", "textbook", 1.42, 1.79e6, 1e-3),
        ("4H-SiC", "modern", 3.26, 8.6e-9, 0.05),
        ("GaN", "modern", 3.44, 1.3e-10, 0.05),
    ],
)
def test_materials_at_room_temperature(name, parameter_set, gap, ni, within):
    material = find_material(name, parameter_set)
    assert material.band_gap(300) == approx(gap, abs=1e-3)
    assert material.intrinsic_density(300) / ni == approx(1, rel=within)


def test_modern_ni_follows_the_measured_law():
    kelvin = np.array([78.0, 200.0, 340.0])
    measured = 5.29e19 * (kelvin / 300) ** 2.54 * np.exp(-6726 / kelvin)
    np.testing.assert_allclose(find_material().intrinsic_density(kelvin), measured, rtol=0.006)


def test_modern_mobility_falls_with_doping_and_temperature():
    silicon = find_material()
    assert silicon.electron_mobility(np.array([1e13, 1e17]), 300) == approx([1340, 777], rel=2e-3)
    assert silicon.hole_mobility(1e13, 400) == approx(260.4, rel=2e-3)


def test_heavy_doping_narrows_the_gap_in_the_modern_set_alone():
    assert find_material().gap_narrowing(1e19) == approx(0.0605, abs=2e-4)
    assert find_material().gap_narrowing(1e15) < 4e-4
    assert find_material("Si", "lecture").gap_narrowing(1e19) == 0


def test_silicons_gap_extrapolates_to_about_1_2_ev():
    assert find_material().extrapolated_gap(300) == approx(1.201, abs=1e-3)


def test_built_in_voltage_tends_to_the_gap_where_ni_underflows():
    log_ni = find_material("Si", "lecture").log_intrinsic_density(4.0)
    assert depletion.built_in_voltage(1e16, 1e16, log_ni, 4.0) == approx(1.166, abs=2e-3)


def test_unknown_material_names_the_built_in_ones():
    with pytest.raises(InputError, match="4H-SiC"):
        find_material("AlN")


def test_carrier_densities_hold_in_nearly_intrinsic_material():
    assert carriers.carrier_densities(3e13, np.log(2e13)) == approx((4e13, 1e13))


def test_traps_generate_in_a_depleted_layer_and_recombine_in_a_neutral_one():
    assert carriers.recombination_rate(0, 0, 1e10, 1e-6, 1e-6) == approx(-5e15)
    assert carriers.recombination_rate(1e17, 1e12, 1e10, 1e-3, 1e-6) == approx(1e18 / 1.01, 1e-3)


def test_a_one_sided_junction_has_its_light_sides_doping():
    assert depletion.effective_doping(np.inf, 1e16) == approx(1e16)


def test_power_law_and_slope_agree_on_an_abrupt_junction():
    capacitance = depletion.power_law_capacitance(np.array([0, -3.0]), 1e-11, 1.0, 0.5)
    assert capacitance * 1e12 == approx([10, 5])
    slope = (capacitance[0] ** -2 - capacitance[1] ** -2) / 3
    assert depletion.doping_from_slope(slope, 1e-3, 1e-12) == approx(1.2483e15, rel=1e-4)


def test_gradient_voltage():
    found = depletion.gradient_voltage(1e20, np.log(6.406e9), 300, 1.0625e-12)
    assert found == approx(0.59174, abs=2e-5)


def test_base_limits():
    assert transport.diffusion_velocity(10, 1e-5) == approx(1000)
    assert transport.diffusion_velocity(10, 1e-5, 1e-5) == approx(1e6)
    assert transport.transit_time(10, 1e-5) * 1e5 == approx(1)
    assert transport.transit_time(10, 1e-5, 1e-5) * 1e12 == approx(5)
    assert transport.minority_profile(0.25, 1e4, 1.0) == approx(0.75)
    assert transport.knee_current(1e-3, 1e16, 1000) == approx(1.602e-3, rel=1e-3)


def test_light():
    assert transport.emission_wavelength(1.42) == approx(873.1, abs=0.1)
    assert transport.photocurrent(1e-3, 1240, 0.5) == approx(0.5e-3, rel=1e-3)


def test_thermometer_slope_is_near_two_millivolts_at_0_6_volts():
    assert transport.thermometer_slope(0.6, 300, 1.12, -2.55e-4) == approx(-2.247e-3, rel=1e-3)


def test_a_decade_of_current_takes_59_5_millivolts():
    lower, upper = circuit.shockley_voltage(np.array([1e-4, 1e-3]), np.log(1e-15), 1, 300)
    assert upper - lower == approx(0.0595, abs=1e-4)
    assert circuit.shockley_current(upper, 1e-15, 1, 300) == approx(1e-3)


def test_small_signal_and_piecewise_linear_models():
    conductance = circuit.small_signal_conductance(1e-3, 1, 300)
    assert circuit.piecewise_linear(0.7, 1e-3, conductance) == approx((0.67415, 25.852), rel=1e-4)
    assert circuit.diffusion_capacitance(conductance, 1e-8) * 1e12 == approx(386.8, rel=1e-3)


def test_meter_reading_is_that_of_the_complex_circuit():
    omega = 2 * np.pi * 1e6
    admittance = 1 / (500 + 1 / (1e-3 + 1j * omega * 1e-10))
    read = circuit.parallel_capacitance(1e-10, 1e-3, 500, 1e6, stray=1e-12)
    assert read * 1e12 == approx(admittance.imag / omega * 1e12 + 1)


def test_schottky_forms():
    assert schottky.richardson_constant(0.067) == approx(8.04)
    assert schottky.image_force_lowering(1e5, 8.854e-14) == approx(0.12, rel=1e-3)
