import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pnlab import InputError, theory
from pnlab.theory import Device
from pnlab.theory.terminal_curves import at_junction
from tests.theory.junctions import ABRUPT, SOLVED, columns, lecture, low_injection, tcad_keys

EVERY_TCAD = (*ABRUPT, "graded")
DIODE = lecture(NA=1e19, ND=1e16, tau_n=1e-6, tau_p=1e-6, Wp=1e-4, Wn=0.02)
SCHOTTKY = lecture(barrier=0.7, ND=1e16)


def changed(device, **keys):
    return device.model_copy(update=keys)


@pytest.mark.parametrize("name", EVERY_TCAD)
def test_capacitance_follows_drift_diffusion(tcad_data, name):
    voltage, expected = columns(tcad_data, f"{name}-cv")
    found = theory.capacitance(Device(**tcad_keys(tcad_data, name)), voltage, 300)
    np.testing.assert_allclose(found, expected, rtol=2e-3 if name == "graded" else 2e-4)


@pytest.mark.parametrize("name", EVERY_TCAD)
def test_current_follows_drift_diffusion_at_every_temperature(tcad_data, name):
    device = Device(**tcad_keys(tcad_data, name))
    kelvin, voltage, expected = columns(tcad_data, f"{name}-ivt")
    error = np.abs(theory.current(device, voltage, kelvin) / expected - 1)
    assert error[low_injection(device, voltage, kelvin)].max() < (
        0.02 if name == "graded" else 1e-3
    )
    assert error.max() < 0.17


@pytest.mark.parametrize("name", EVERY_TCAD)
def test_thermometer_voltage_follows_drift_diffusion(tcad_data, name):
    device = Device(**tcad_keys(tcad_data, name))
    kelvin, expected = columns(tcad_data, f"{name}-vt-10uA")
    np.testing.assert_allclose(theory.voltage(device, 1e-5, kelvin), expected, atol=5e-4)
    slope = theory.voltage_slope(device, 1e-5, (kelvin[1:] + kelvin[:-1]) / 2)
    np.testing.assert_allclose(slope, np.diff(expected) / np.diff(kelvin), rtol=2e-3)


@pytest.mark.parametrize("name", SOLVED)
def test_other_junctions_follow_drift_diffusion(name):
    solved = SOLVED[name]
    device, kelvin = lecture(**solved["device"]), solved["temperature"]
    voltage, expected = np.transpose(solved["iv"])
    error = np.abs(theory.current(device, voltage, kelvin) / expected - 1)
    assert error[low_injection(device, voltage, kelvin)].max() < 0.04
    assert error.max() < 0.36
    voltage, expected = np.transpose(solved["cv"])
    np.testing.assert_allclose(theory.capacitance(device, voltage, kelvin), expected, rtol=2e-3)


@pytest.mark.parametrize("device", [changed(DIODE, Rs=5.0, Rsh=1e8, Iph=1e-9), SCHOTTKY])
def test_voltage_is_the_inverse_of_current(device):
    current = np.array([-1e-3, 1e-12, 1e-9, 1e-6, 1e-3, 0.1])
    back = theory.current(device, theory.voltage(device, current, 250), 250)
    np.testing.assert_allclose(back, current, rtol=1e-4)


def test_no_bias_gives_no_current():
    assert theory.current(DIODE, 0.0) == 0
    assert theory.voltage(DIODE, 0.0) == 0


def test_contact_resistance_adds_its_voltage():
    extra = theory.voltage(changed(DIODE, Rs=5.0), 0.02) - theory.voltage(DIODE, 0.02)
    assert extra == approx(0.1, rel=1e-5)


def test_shunt_and_light_add_their_currents():
    dark = theory.current(DIODE, -1.0)
    assert theory.current(changed(DIODE, Rsh=1e6), -1.0) - dark == approx(-1e-6, rel=1e-6)
    assert theory.current(changed(DIODE, Iph=1e-4), -1.0) - dark == approx(-1e-4, rel=1e-6)


def test_slope_past_breakdown_is_rz_with_the_contacts():
    zener = changed(DIODE, BV=6.8, Rz=8.0, Rs=2.0)
    assert abs(theory.current(zener, -6.0)) < 1e-9
    assert theory.current(zener, -7.8) == approx(-0.1, rel=1e-3)
    assert theory.conductance(zener, -8.0) == approx(0.1, rel=1e-3)


def test_conductance_of_a_diffusion_current_is_i_over_vt():
    device = changed(DIODE, tau_n=1e-2, tau_p=1e-2)
    assert theory.conductance(device, 0.5) == approx(theory.current(device, 0.5) / 0.025852, 3e-3)


def test_high_injection_doubles_the_ideality_at_the_terminals():
    long_base = lecture(NA=1e20, ND=1e14, tau_n=1e-3, tau_p=1e-3)
    lower, upper = theory.current(long_base, [0.70, 0.71])
    assert 0.01 / 0.025852 / np.log(upper / lower) == approx(2, abs=0.1)


def test_a_meter_reads_half_of_g_tau_in_a_long_base():
    device = lecture(NA=1e19, ND=1e16, tau_n=1e-5, tau_p=1e-5)
    stored = theory.capacitance(device, 0.55) - theory.capacitance(
        changed(device, tau_n=None, tau_p=None), 0.55
    )
    assert stored == approx(theory.conductance(device, 0.55) * 1e-5 / 2, rel=0.02)


def test_one_sided_intercept_is_67_mv_below_a_symmetric_junctions():
    voltage = np.linspace(-10, 0, 41)
    slope, offset = np.polyfit(voltage, theory.capacitance(DIODE, voltage) ** -2, 1)
    Vbi = 0.025852 * np.log(1e35 / 6.406e9**2)
    assert 0.06 < Vbi - 2 * 0.025852 + offset / slope < 0.09


def test_capacitance_levels_off_at_punch_through():
    pin = lecture(NA=1e19, ND=1e12, Wn=0.03)
    plate = 12 * 8.854e-14 * 1e-3 / 0.03
    assert theory.capacitance(pin, [-200, -500]) / plate == approx([1, 1], rel=1e-3)


def test_schottky_intercept_is_kt_below_vbi():
    voltage = np.linspace(-5, 0, 11)
    slope, offset = np.polyfit(voltage, theory.capacitance(SCHOTTKY, voltage) ** -2, 1)
    assert -offset / slope == approx(0.7 - 0.025852 * (np.log(2780) + 1), abs=1e-4)


def test_schottky_leakage_grows_by_image_force_lowering():
    # At -5 V: Vbi 0.495 V, E 1.287e5 V/cm, and so a lowering of 39.3 mV.
    unlowered = 1e-3 * 112 * 300**2 * np.exp(-0.7 / 0.025852)
    assert theory.current(SCHOTTKY, -5) / -unlowered == approx(np.exp(39.3 / 25.852), rel=5e-3)


def test_hyperabrupt_capacitance_tends_to_its_power_law():
    varactor = lecture(NA=1e20, ND=1e17, plateau="0.1 um", exponent=-1.0)
    near, far = theory.capacitance(varactor, [-100, -200])
    # C goes as 1/(V₀ − V), where V₀ is Vbi (1.0 V) and the 0.75 V that fills the plateau.
    assert near / far == approx(201.7 / 101.7, rel=1e-3)


def test_hyperabrupt_with_a_deep_plateau_is_the_abrupt_junction():
    varactor = changed(DIODE, junction="hyperabrupt", plateau=0.05, exponent=-1.5)
    voltage = [-5, 0.3, 0.6]
    for curve in (theory.current, theory.capacitance):
        np.testing.assert_allclose(curve(varactor, voltage), curve(DIODE, voltage), rtol=0.01)


def test_tabulating_by_junction_voltage_gives_the_same_curve():
    voltage, current = at_junction(DIODE, np.linspace(-1, 0.85, 20))
    np.testing.assert_allclose(theory.current(DIODE, voltage), current, rtol=1e-5)


def test_arguments_broadcast_and_long_arrays_keep_their_order():
    voltage, kelvin = np.linspace(0.1, 0.5, 700)[:, None], [250, 350]
    grid = theory.current(DIODE, voltage, kelvin)
    assert grid.shape == (700, 2)
    assert grid[-1, 1] / theory.current(DIODE, 0.5, 350) == approx(1)
    assert isinstance(theory.current(DIODE, 0.5), float)
    assert theory.current(DIODE, []).shape == (0,)


@pytest.mark.parametrize(
    ("voltage", "kelvin", "cause"),
    [
        (np.nan, 300, "voltage"),
        (0.5, -20, "-20 K"),
        ("high", 300, "numbers"),
        ([1, 2], [1] * 3, "shapes"),
    ],
)
def test_bad_arguments_are_named(voltage, kelvin, cause):
    with pytest.raises(InputError, match=cause):
        theory.current(DIODE, voltage, kelvin)


def test_all_missing_keys_are_named_at_once():
    with pytest.raises(InputError, match="area, NA, tau_n and tau_p"):
        theory.current(Device(ND=1e16), 0.5)


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


JUNCTIONS = st.one_of(
    st.fixed_dictionaries({"NA": decades(12, 21), "ND": decades(12, 21)}),
    st.fixed_dictionaries({"gradient": decades(16, 24)}),
    st.fixed_dictionaries({"barrier": st.floats(0.2, 0.65), "NA": decades(13, 19)}),
    st.fixed_dictionaries(
        {"NA": st.just(1e20), "ND": decades(15, 18), "plateau": decades(-5.5, -4)}
        | {"exponent": st.floats(-1.9, 0)}
    ),
)
OTHER_KEYS = st.fixed_dictionaries(
    {"material": st.sampled_from(["Si", "Ge", "GaAs", "4H-SiC", "GaN"]), "tau_p": decades(-11, -3)},
    optional={"Wp": decades(-5, -1), "Wn": decades(-5, -1), "Rs": decades(-2, 3)},
)


def test_reverse_bias_does_not_empty_an_intrinsic_base():
    device = Device(
        material="Ge", area=1, tau_p=1e-6, NA=1e20, ND=1e12, plateau=1e-6, exponent=-1.9
    )
    assert np.all(theory.current(device, [-1100, -10], 700) < 0)


@settings(max_examples=15)
@given(JUNCTIONS, OTHER_KEYS, st.sampled_from([1.4, 10, 77, 300, 700]))
def test_every_figure_is_finite_for_any_device_and_temperature(junction, others, kelvin):
    device = Device(area=1e-3, **junction, **others)
    voltage = np.array([-1100, -1, 0, 0.3, 1, 3, 200])
    current = theory.current(device, voltage, kelvin)
    assert np.all(np.isfinite(current) & (current * voltage >= 0))
    assert np.all(np.isfinite(np.log(theory.capacitance(device, voltage, kelvin))))
    result = theory.predict(device, kelvin, bias=0.5)
    assert all(np.isfinite(result[name].value) for name in result)
    assert all(np.isfinite(curve).all() for curve in result.curves.values())
