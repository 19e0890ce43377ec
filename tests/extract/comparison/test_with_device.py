import json

import numpy as np
import pytest
from pytest import approx

import pnlab
from pnlab import theory
from pnlab.theory import Device
from tests.theory.junctions import ABRUPT, SOLVED, lecture, tcad_keys, write_device

KEYS = {"area": 1e-3, "NA": 1e19, "ND": 1e16, "tau_n": 1e-6, "tau_p": 1e-6}
KEYS |= {"Wp": 1e-4, "Wn": 1e-3, "Rs": 2.0}
FORWARD = np.linspace(-1, 0.9, 96)
REVERSE = np.linspace(-10, 0, 41)


def diode(**changes):
    return Device(**{**KEYS, **changes})


def noisy(values, relative=1e-3, floor=0.0):
    gain, offset = np.random.default_rng(5).standard_normal((2, len(values)))
    return values * (1 + relative * gain) + floor * offset


def measured_iv(device, voltage=FORWARD, kelvin=300, floor=2e-13, **options):
    current = noisy(theory.current(device, voltage, kelvin), floor=floor)
    return pnlab.extract_iv(voltage, current, 300, **options)


def compared_cv(true, device, stray=0.0):
    capacitance = noisy(theory.capacitance(true, REVERSE), 1e-4) + stray
    fit = pnlab.extract_cv(REVERSE, capacitance, temperature=300, device=device)
    return pnlab.compare(fit, device).theory


def verdicts(found, *names):
    return {found[name].verdict for name in names}


@pytest.fixture(scope="module")
def good_iv():
    return measured_iv(diode())


@pytest.fixture
def extract(cli, tmp_path, tcad_data):
    def theory_of(name, kind, **factors):
        keys = tcad_keys(tcad_data, name)
        keys |= {key: keys[key] * factor for key, factor in factors.items()}
        file = tcad_data / f"{name}-{'vt-10uA' if kind == 'thermometer' else kind}.csv"
        device = write_device(tmp_path / "d.toml", **keys)
        return json.loads(cli("extract", kind, file, "--device", device, "--json").stdout)["theory"]

    return theory_of


@pytest.mark.parametrize("name", ABRUPT)
def test_drift_diffusion_curves_agree_with_their_own_device(extract, name):
    expected = {"iv": ["Is", "n", "Is1"], "cv": ["ND", "Vbi"], "thermometer": ["dVdT"]}
    expected |= {"ivt": ["dVdT", "Eg"]} if name == "one-sided" else {}
    for kind, names in expected.items():
        found = extract(name, kind)
        assert {found[figure]["verdict"] for figure in names} == {"agrees"}
        assert [found[figure]["ratio"] for figure in names] == approx([1] * len(names), abs=0.02)


@pytest.mark.parametrize("factor", [10, 0.1])
@pytest.mark.parametrize("name", ABRUPT)
def test_a_wrong_lifetime_differs_and_the_true_one_is_named(extract, tcad_data, name, factor):
    found = extract(name, "iv", tau_n=factor, tau_p=factor)["Is1"]
    assert found["verdict"] == "differs"
    assert found["implied"]["tau_p"] / tcad_keys(tcad_data, name)["tau_p"] == approx(1, abs=0.03)
    assert "tau_p = " in found["explanation"]


@pytest.mark.parametrize("factor", [3, 1 / 3])
@pytest.mark.parametrize(("name", "key"), [*((name, "ND") for name in ABRUPT), ("long-base", "NA")])
def test_a_wrong_doping_differs_and_the_true_one_is_named(extract, tcad_data, name, key, factor):
    found = extract(name, "cv", **{key: factor})["ND"]
    assert found["verdict"] == "differs"
    assert next(iter(found["implied"])) == key
    assert found["implied"][key] == approx(tcad_keys(tcad_data, name)[key], rel=0.03)


def test_two_dopings_that_are_wrong_together_are_both_named(extract):
    implied = extract("long-base", "cv", NA=3, ND=3)["ND"]["implied"]
    assert (implied["NA"], implied["ND"]) == approx((1e17, 5e17), rel=0.03)


@pytest.mark.parametrize("name", SOLVED)
def test_no_figure_differs_for_other_solved_junctions(name):
    solved = SOLVED[name]
    fit = pnlab.extract_iv(*np.transpose(solved["iv"]), solved["temperature"])
    found = pnlab.compare(fit, lecture(**solved["device"])).theory
    assert "differs" not in verdicts(found, *found)
    assert found["Is"].ratio == approx(1, abs=max(0.12, fit["Is"].stderr / fit["Is"].value))


def test_the_closed_form_stands_beside_the_prediction(good_iv):
    result = pnlab.compare(good_iv, diode())
    assert verdicts(result.theory, "Is", "n", "Is1", "Rs") == {"agrees"}
    assert 8 < result.theory["Is1"].textbook / result.theory["Is1"].predicted < 20
    np.testing.assert_allclose(result.curves["predicted"], theory.current(diode(), FORWARD))


def test_a_wrong_contact_resistance_is_named_and_spoils_nothing_else():
    found = pnlab.compare(measured_iv(diode(Rs=40.0)), diode()).theory
    assert found["Rs"].verdict == "differs"
    assert found["Rs"].implied["Rs"] == approx(40, rel=0.02)
    assert verdicts(found, "Is", "n", "Is1") == {"agrees"}


def test_a_wrong_contact_resistance_does_not_spoil_a_series():
    kelvin, voltage = (grid.ravel() for grid in np.meshgrid([260, 290, 320, 350], FORWARD[54::2]))
    current = noisy(theory.current(diode(Rs=200.0), voltage, kelvin))
    found = pnlab.compare(pnlab.extract_ivt(kelvin, voltage, current), diode()).theory
    assert verdicts(found, "Eg", "dVdT") == {"agrees"}
    assert found["Eg"].ratio == approx(1, abs=0.005)


def test_a_wrong_temperature_shows_in_n():
    found = pnlab.compare(measured_iv(diode(), kelvin=330), diode()).theory
    assert found["n"].verdict == "differs"
    assert found["n"].implied["temperature"] == approx(330, abs=3)
    assert found["Is"].implied["temperature"] == approx(330, abs=1)


def test_a_wrong_area_is_the_first_cause_named():
    implied = compared_cv(diode(), diode(area=1e-1))["ND"].implied
    assert next(iter(implied.items())) == ("area", approx(1e-3, rel=0.02))


def test_a_tolerance_turns_a_mismatch_into_agreement():
    assert compared_cv(diode(), diode(ND=1.15e16))["ND"].verdict == "differs"
    found = compared_cv(diode(), diode(ND="1.15e16 ± 20%"))["ND"]
    assert found.verdict == "agrees"
    assert found.uncertainty / found.predicted == approx(0.092, abs=0.005)


def test_a_tolerance_too_wide_to_fail_is_undetermined(good_iv):
    loose = diode(tolerance={"tau_n": "9900%", "tau_p": "9900%"})
    assert pnlab.compare(good_iv, loose).theory["Is1"].verdict == "undetermined"


def test_stray_capacitance_is_no_mismatch():
    assert verdicts(compared_cv(diode(), diode(), stray=2e-12), "ND", "Vbi") == {"agrees"}


def test_shunt_light_and_breakdown_that_the_file_leaves_out_spoil_nothing():
    real = diode(Rsh=1e8, BV=6.0, Rz=20.0)
    voltage = np.concatenate([np.linspace(-7, -1.1, 40), FORWARD])
    found = pnlab.compare(measured_iv(real, voltage), diode()).theory
    assert verdicts(found, "Is", "n", "Rs") == {"agrees"}
    assert found["BV"].verdict == "differs"
    lit = pnlab.compare(measured_iv(diode(Iph=1e-5)), diode()).theory
    assert verdicts(lit, "Is", "n") == {"agrees"}


def test_a_term_below_the_noise_is_undetermined_unless_the_file_says_it_should_show():
    fit = measured_iv(diode(tau_n=1e-3, tau_p=1e-3), np.linspace(0, 0.6, 61), floor=1e-10)
    assert fit["Is1"].value is None
    assert pnlab.compare(fit, diode(tau_n=1e-3, tau_p=1e-3)).theory["Is1"].verdict == "undetermined"
    assert pnlab.compare(fit, diode(tau_n=1e-8, tau_p=1e-8)).theory["Is1"].verdict == "differs"


def test_a_fixed_parameter_gets_no_verdict():
    assert "n" not in pnlab.compare(measured_iv(diode(), fixed={"n": 1.0}), diode()).theory


def test_reverse_leakage_gives_the_generation_lifetime():
    fit = measured_iv(diode(tau_n=1e-8, tau_p=1e-8), np.linspace(-20, -1, 40))
    found = pnlab.compare(fit, diode()).theory["Ileak"]
    assert found.verdict == "differs"
    assert found.implied["tau_n"] * 1e8 == approx(1, rel=0.05)


def test_an_n_plus_p_diode_is_judged_by_its_effective_doping():
    true = diode(NA=1e16, ND=1e19, Wp=1e-3, Wn=1e-4)
    assert verdicts(compared_cv(true, true), "Neff", "Vbi") == {"agrees"}
    found = compared_cv(true, true.model_copy(update={"NA": 3e16}))["ND"]
    assert (found.verdict, found.implied["NA"]) == ("differs", approx(1e16, rel=0.03))


def test_a_schottky_diode_agrees_and_a_wrong_barrier_is_named():
    true = Device(area=1e-3, barrier=0.7, ND=1e16, Rs=5.0)
    fit = measured_iv(true, np.linspace(-1, 0.6, 81))
    assert verdicts(pnlab.compare(fit, true).theory, "Is", "n", "Rs") == {"agrees"}
    assert verdicts(compared_cv(true, true), "ND", "Vbi") == {"agrees"}
    found = pnlab.compare(fit, true.model_copy(update={"barrier": 0.8})).theory["Is"]
    assert (found.verdict, found.implied["barrier"]) == ("differs", approx(0.7, abs=0.005))


def test_another_kind_of_junction_is_said_to_be_one():
    found = compared_cv(Device(area=1e-3, gradient=1e20), diode())
    assert verdicts(found, "m", "Cj0") == {"differs"}
    assert "measured as graded" in found["m"].explanation


def test_thermometer_slope_at_a_known_current_shows_a_wrong_area():
    kelvin = np.linspace(250, 350, 11)
    fit = pnlab.extract_thermometer(kelvin, theory.voltage(diode(), 1e-5, kelvin), current=1e-5)
    assert pnlab.compare(fit, diode()).theory["dVdT"].verdict == "agrees"
    found = pnlab.compare(fit, diode(area=2e-2)).theory["dVdT"]
    assert (found.verdict, found.implied["area"]) == ("differs", approx(1e-3, rel=0.05))


def test_nothing_is_judged_in_freeze_out():
    kelvin = np.linspace(5, 20, 11)
    result = pnlab.compare(pnlab.extract_thermometer(kelvin, 1.7 - 0.025 * kelvin), diode())
    assert result.theory["dVdT"].verdict == "undetermined"
    assert any("freeze out" in warning for warning in result.warnings)


def test_a_resistor_is_not_compared():
    fit = pnlab.extract_iv(FORWARD, noisy(FORWARD / 100), 300)
    assert pnlab.compare(fit, diode()).theory == {}


def test_a_partial_file_names_what_is_missing(good_iv):
    found = pnlab.compare(good_iv, Device(area=1e-3, NA=1e19, ND=1e16)).theory
    assert (found["n"].verdict, found["Is"].verdict) == ("agrees", "undetermined")
    assert "lacks tau_n and tau_p" in found["Is"].explanation


def test_a_file_with_only_nd_and_the_area_still_judges_nd():
    assert compared_cv(diode(), Device(area=1e-3, ND=1e16))["ND"].verdict == "agrees"
    found = compared_cv(diode(), Device(area=1e-3, ND=4e16))
    assert found["ND"].verdict == "differs"
    assert found["ND"].implied == approx({"ND": 1e16, "area": 5e-4, "NA": 1.333e16}, rel=0.02)
    assert "lacks NA" in found["Vbi"].explanation


def test_a_file_with_no_area_judges_vbi_and_names_the_area():
    found = compared_cv(diode(), Device(NA=1e19, ND=1e16))
    assert found["Vbi"].verdict == "agrees"
    assert found["Cj0"].implied["area"] == approx(1e-3, rel=0.01)


def test_a_file_with_no_resistance_leaves_rs_undetermined_and_the_rest_intact():
    true = diode(Wp=None, Wn=None, Rs=10.0)
    found = pnlab.compare(measured_iv(true), diode(Wp=None, Wn=None, Rs=0.0)).theory
    assert found["Rs"].verdict == "undetermined"
    assert verdicts(found, "Is", "n", "Is1") == {"agrees"}


def test_a_file_with_only_the_material_names_every_missing_key(good_iv):
    said = pnlab.compare(good_iv, Device(material="Si")).theory["Is"].explanation
    assert "lacks area, NA, ND, tau_n and tau_p" in said


def test_a_light_p_side_that_the_file_leaves_out_is_named():
    found = compared_cv(diode(NA=1e17, ND=5e17), Device(area=1e-3, ND=5e17))["ND"]
    assert found.implied["NA"] == approx(1e17, rel=0.03)


@pytest.mark.parametrize("factor", [10, 0.1])
def test_one_wrong_key_is_named_by_every_figure_that_it_spoils(extract, factor):
    found = extract("one-sided", "iv", tau_n=factor, tau_p=factor)
    differing = [figure for figure in found.values() if figure["verdict"] == "differs"]
    assert found["Is"] in differing
    assert found["Is1"] in differing
    assert {next(iter(figure["implied"])) for figure in differing} == {"tau_n"}


def test_a_varactor_in_a_fixture_agrees_and_a_wrong_exponent_does_not():
    true = diode(junction="hyperabrupt", ND=5e16, plateau=1.5e-5, exponent=-1.2)
    assert compared_cv(true, true, stray=3e-13)["m"].verdict == "agrees"
    wrong = true.model_copy(update={"exponent": -1.0})
    assert compared_cv(true, wrong, stray=3e-13)["m"].verdict == "differs"


def test_recombination_that_diffusion_hides_is_no_mismatch():
    true = Device(material="Ge", area=2e-4, NA=1e18, ND=3e15, tau_n=6e-8, tau_p=7e-6, Rs=0.15)
    for floor in (1e-11, 1e-10, 1e-9):
        fit = measured_iv(true, np.linspace(-1, 0.45, 60), floor=floor)
        assert pnlab.compare(fit, true).theory["Is1"].verdict != "differs"


def test_an_abrupt_wide_gap_junction_with_a_stray_is_predicted_a_grading_of_one_half():
    device = theory.Device(material="4H-SiC", area=1.46e-3, NA=1.73e18, ND=1.07e16)
    bias = np.linspace(-5, 0, 51)
    noise = 1 + 3e-4 * np.random.default_rng(0).standard_normal(len(bias))
    readings = theory.capacitance(device, bias, 400) * noise + 3e-13
    fit = pnlab.extract_cv(bias, readings, temperature=400, device=device)
    grading = pnlab.compare(fit, device).theory["m"]
    assert (grading.predicted, grading.verdict) == (approx(0.5, abs=0.005), "agrees")
