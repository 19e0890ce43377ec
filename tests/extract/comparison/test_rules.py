"""Each threshold of the comparison, from both sides. Typed-in results stand in where they can."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import pnlab
from pnlab import theory
from pnlab.core.result import Parameter, Result
from pnlab.extract.comparison.mismatch_causes import explain
from pnlab.extract.comparison.simulated_fit import simulate
from pnlab.theory import Device
from tests.extract.comparison.test_with_device import REVERSE, compared_cv, diode, measured_iv

K = 8.617333e-5
SILICON_GAP = 1.1245  # eV at 300 K


def typed(kind, device=None, details=(), **values):
    """The comparison of a result that holds these values, with no error."""
    curves = {"voltage": np.zeros(1), "temperature": np.full(1, 300.0), "used": np.ones(1, bool)}
    result = Result(
        kind=kind,
        model="abrupt",
        parameters={name: Parameter(value, 0.0, "") for name, value in values.items()},
        details={"temperature": 300.0, "reference_temperature": 300.0, **dict(details)},
        curves=curves,
    )
    return pnlab.compare(result, device).theory


@pytest.mark.parametrize(
    ("kind", "junction", "name", "inside", "outside"),
    [
        ("iv", "pn", "n", 0.975, 0.965),
        ("iv", "pn", "n", 2.055, 2.065),
        ("iv", "schottky", "n", 1.225, 1.235),
        ("iv", "schottky", "barrier", SILICON_GAP + 0.045, SILICON_GAP + 0.055),
        ("cv", "pn", "Vbi", SILICON_GAP + 0.045, SILICON_GAP + 0.055),
        ("cv", "pn", "Vbi", SILICON_GAP / 4 - 0.045, SILICON_GAP / 4 - 0.055),
    ],
)
def test_a_range_reaches_as_far_as_its_ends_are_known(kind, junction, name, inside, outside):
    found = [typed(kind, None, {"junction": junction}, **{name: v}) for v in (inside, outside)]
    assert [each[name].verdict for each in found] == ["agrees", "differs"]


@pytest.mark.parametrize(
    ("n", "words"), [(1.14, "Near 1"), (1.16, "Between"), (1.84, "Between"), (1.86, "Near 2")]
)
def test_an_ideality_near_one_or_two_names_a_mechanism(n, words):
    assert typed("iv", n=n)["n"].explanation.startswith(words)


@pytest.mark.parametrize(("powers", "verdict"), [(1.9, "agrees"), (2.1, "differs")])
def test_the_power_of_t_in_is_may_be_two_from_three(powers, verdict):
    slope = (0.6 - 1.2009) / 300 - (3 + powers) * K  # the tangent to Eg(T) meets 0 K at 1.2009 eV
    assert (
        typed("thermometer", None, {"voltage_at_reference": 0.6}, dVdT=slope)["dVdT"].verdict
        == verdict
    )


@pytest.mark.parametrize(
    ("gap", "ending"),
    [(1.6, "near that of GaAs."), (1.7, "at 0 K."), (1.0, "also gives a low figure.")],
)
def test_a_wrong_gap_names_a_material_only_if_that_is_near(gap, ending):
    assert typed("ivt", Eg=gap)["Eg"].explanation.endswith(ending)


@pytest.mark.parametrize(
    ("name", "keys", "inside", "outside"),
    [
        ("ND", {"ND": 1e16}, 1.045e16, 1.06e16),
        ("m", {"ND": 1e16}, 0.525, 0.535),
        ("Vbi", {"NA": 1e17, "ND": 1e17}, 0.835 + 0.025, 0.835 + 0.035),
    ],
)
def test_a_closed_form_stands_in_to_its_own_accuracy(name, keys, inside, outside):
    others = {"Vbi": None, "Vintercept": None}
    details = {"area": None if "NA" in keys else 1e-3}
    found = [typed("cv", Device(**keys), details, **others | {name: v}) for v in (inside, outside)]
    assert [each[name].verdict for each in found] == ["agrees", "differs"]


def test_a_percent_of_capacitance_is_allowed_for_where_it_moves_nd_much():
    true = diode(NA=1e17, ND=5e17)  # 2% in Neff is 12% in ND
    assert 2 * compared_cv(true, true)["ND"].uncertainty / 5e17 == approx(0.125, abs=0.015)


def test_only_a_usual_fixture_is_taken_to_hide_in_a_varactors_curve():
    true = diode(junction="hyperabrupt", ND=5e16, plateau=1.5e-5, exponent=-1.2)
    fit = pnlab.extract_cv(REVERSE, theory.capacitance(true, REVERSE) + 3e-12, device=true)
    added = pnlab.compare(fit, true).curves["predicted"] - theory.capacitance(true, REVERSE)
    assert added == approx(1e-12, rel=1e-6, abs=0)


def uncertainties(device, fit, *names):
    found = pnlab.compare(fit, device).theory
    return [2 * found[name].uncertainty / abs(found[name].predicted) for name in names]


def test_other_materials_and_schottky_contacts_are_less_well_known():
    contact = Device(area=1e-3, barrier=0.7, ND=1e16)
    fit = measured_iv(contact, np.linspace(0.1, 0.3, 20), model="single-diode")
    assert uncertainties(contact, fit, "Is", "n") == approx([0.5, 0.03], rel=0.02)
    kelvin = np.linspace(280, 320, 9)
    fit = pnlab.extract_thermometer(kelvin, theory.voltage(contact, 1e-5, kelvin), current=1e-5)
    assert uncertainties(contact, fit, "dVdT") == approx([0.04])
    part = Device(material="Ge", Is=1e-12, Is1=1e-8, Rsh=1e6)
    assert uncertainties(part, measured_iv(part, np.linspace(0, 0.6, 40)), "Is1") == approx([0.3])
    fit = measured_iv(part, np.linspace(-20, -1, 20))
    assert uncertainties(part, fit, "Ileak") == approx([0.3])


def test_a_stated_breakdown_voltage_is_held_to_five_percent():
    part = Device(Is=1e-12, BV=6.0, Rz=20.0, Rsh=1e8)
    assert uncertainties(part, measured_iv(part, np.linspace(-7, -1, 60)), "BV") == approx([0.05])


def test_the_bulks_resistance_is_known_to_a_fifth():
    true = diode(ND=1e17, Wn=0.1, Rs=0.0, tau_n=1e-8, tau_p=1e-8)
    fit = measured_iv(true, np.linspace(0.6, 1.0, 30), model="single-diode")
    assert uncertainties(true, fit, "Rs") == approx([np.hypot(0.05, 0.2)], rel=0.05)


def test_the_voltage_is_known_to_half_a_thermal_voltage_in_high_injection():
    true, voltage = diode(ND=1e14, Wp=None, Wn=None, Rs=0.0), np.linspace(0.2, 0.8, 30)
    shift = simulate(measured_iv(true, voltage), true).doubted["voltage"] - voltage
    assert shift[[0, -1]] == approx([0, 300 * K / 2], abs=3e-4)


def test_a_saturation_current_that_is_far_off_leaves_the_resistance_in_agreement():
    fit = measured_iv(Device(Is=1e-14, Rs=1.0), np.linspace(0.4, 0.66, 30))
    found = pnlab.compare(fit, Device(Is=1e-8, Rs=1.0)).theory
    assert (found["Is"].ratio, found["Rs"].verdict) == (approx(1e-6, rel=0.01, abs=0), "agrees")
    assert simulate(fit, Device(Is=1e-8)).extra_resistance == approx(1.5, rel=0.05)


@pytest.mark.parametrize(("times", "verdict"), [(2.8, "undetermined"), (3.2, "differs")])
def test_an_unseen_term_differs_at_three_times_its_bound(times, verdict):
    fit = measured_iv(Device(Is=1e-14), np.linspace(0.2, 0.5, 30), fixed={"n": 1.0})
    assert fit.value("Rs") is None
    claimed = Device(Is=1e-14, Rs=times * fit["Rs"].upper_bound)
    assert pnlab.compare(fit, claimed).theory["Rs"].verdict == verdict


PART = {"Is": 1e-12, "n": 1.3}


def causes(name, true, **claimed):
    fit = measured_iv(Device(**PART | true), np.linspace(0.3, 0.6, 20), model="single-diode")
    return pnlab.compare(fit, Device(**PART | claimed)).theory[name].implied or {}


@pytest.mark.parametrize(
    ("name", "true", "key", "named"),
    [
        ("Is", {"Is": 5e-10}, "Is", True),
        ("Is", {"Is": 5e-9}, "Is", False),
        ("Is", {"Is": 5e-10}, "temperature", True),
        ("Is", {"Is": 1e-18}, "temperature", False),
        ("n", {"n": 5.0}, "n", True),
        ("n", {"n": 7.0}, "n", False),
    ],
)
def test_a_cause_is_followed_only_as_far_as_it_is_likely(name, true, key, named):
    assert (key in causes(name, true)) == named


@pytest.mark.parametrize(("claimed", "times", "named"), [(1e-6, 1e5, True), (0.1, 0.1, False)])
def test_a_lifetime_may_be_wrong_by_five_decades_but_not_impossibly_long(claimed, times, named):
    device = diode(tau_n=claimed, tau_p=claimed, ND=1e15, Wn=None, Wp=None, material="GaAs")
    fit = measured_iv(diode(), np.linspace(-20, -1, 20), floor=0)
    leak = -times * theory.current(device, fit.value("Vleak"))
    fit = replace(fit, parameters={**fit.parameters, "Ileak": Parameter(leak, leak / 100, "A")})
    assert ("tau_p" in (pnlab.compare(fit, device).theory["Ileak"].implied or {})) == named


def test_a_figure_that_jumps_past_its_measurement_names_no_cause():
    sensitivity = SimpleNamespace(
        result=SimpleNamespace(value=lambda name: 2.0),
        device=Device(Is=1e-12, Ikf=1.0),
        predicted={"Ikf": 1.0},
        scaled=lambda keys, log_factor: {"Ikf": 1.0 if log_factor < 1 else 9.0},
    )
    assert explain(sensitivity, ["Ikf"], {"Ikf": 0.4})["Ikf"][1] is None


def test_a_knee_gets_no_verdict_beside_a_contact():
    part = Device(Is=1e-14, Ikf=1e-4)
    fit = measured_iv(part, np.linspace(0.3, 0.9, 40), fixed={"Ic": 1.0, "nc": 1.0})
    assert fit.value("Ikf") == approx(1e-4, rel=0.1)
    assert "Ikf" not in pnlab.compare(fit, part).theory


def test_a_wide_interval_that_lies_inside_a_range_agrees():
    found = {"n": Parameter(1.5, 0.2, "", (1.1, 1.9))}
    result = Result(kind="iv", model="single-diode", parameters=found)
    assert pnlab.compare(result).theory["n"].verdict == "agrees"


def test_at_most_three_causes_are_named():
    keys = {"NA": 1e17, "tau_n": 1e-7, "tau_p": 1e-7, "Wp": None, "Wn": None}
    fit = measured_iv(diode(area=1.3e-3, **keys), np.linspace(0.5, 0.6, 20), model="single-diode")
    found = pnlab.compare(fit, diode(**keys)).theory["Is"]
    assert (len(found.implied), found.explanation.count(", or ")) == (6, 2)


def test_of_two_causes_that_both_fit_the_likelier_comes_first():
    kelvin = np.linspace(280, 320, 9)
    fit = pnlab.extract_thermometer(kelvin, theory.voltage(diode(), 1e-4, kelvin), current=1e-5)
    assert [*pnlab.compare(fit, diode()).theory["dVdT"].implied] == ["ND", "area"]
