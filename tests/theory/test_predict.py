import json

import numpy as np
import pytest
from pytest import approx

from pnlab import theory
from pnlab.theory import Device
from tests.theory.junctions import lecture, write_device

LIGHT = {"NA": 1e15, "ND": 1e15, "tau_n": 1e-10, "tau_p": 1e-10}
SLOW = {"NA": 1e17, "ND": 5e17, "tau_n": 1e-5, "tau_p": 1e-5}
FAST = {**SLOW, "tau_n": 1e-8, "tau_p": 1e-8}
WORKED = [
    (LIGHT, ["--bias", "-0.5"], {
        "Eg": 1.121, "ni": 6.406e9, "Vbi": 0.6183, "W": 1.722e-4, "xp": 0.861e-4, "xn": 0.861e-4,
        "Cj": 6.169e-12, "Emax": 1.299e4, "Dn": 34.9, "Dp": 12.41, "Ln": 0.591e-4, "Lp": 0.352e-4,
        "Is": 6.2e-12,
    }),
    (SLOW, [], {"Vbi": 0.898, "W": 0.1196e-4, "Cj": 88.87e-12, "Emax": 1.502e5}),
    (SLOW, [], {"Is": 1.375e-16, "Is1": 6.135e-13}),
    (FAST, [], {"Is": 4.347e-15, "Is1": 6.135e-10}),
    (FAST, ["--current", "1 uA"], {"V": 0.4977, "dVdT": -2.632e-3}),
    (FAST, ["--current", "1 uA", "--temperature", "400"], {"V": 0.2279}),
]  # fmt: skip


def predicted(cli, tmp_path, keys, *options):
    file = write_device(tmp_path / "d.toml", parameter_set="lecture", area=1e-3, **keys)
    done = cli("predict", file, "--json", *options)
    assert done.exit_code == 0
    return json.loads(done.stdout)


@pytest.mark.parametrize(("keys", "options", "expected"), WORKED)
def test_predict_gives_the_worked_values(cli, tmp_path, keys, options, expected):
    found = predicted(cli, tmp_path, keys, *options)["parameters"]
    assert {name: found[name]["value"] for name in expected} == approx(expected, rel=8e-4, abs=0)
    assert all(entry["stderr"] is None for entry in found.values())


def test_result_says_which_parameter_set_it_used(cli, tmp_path):
    assert predicted(cli, tmp_path, FAST)["parameter_set"] == "lecture"


def test_partial_file_gets_what_it_allows_and_the_missing_keys(cli, tmp_path):
    result = predicted(cli, tmp_path, {"NA": 1e17, "ND": 5e17})
    assert result["parameters"]["Dn"]["value"] == approx(34.9, rel=1e-3)
    assert result["parameters"]["Is"]["value"] is None
    assert "tau_n and tau_p" in result["parameters"]["Is"]["note"]
    assert any("lacks tau_n and tau_p" in warning for warning in result["warnings"])


def test_empty_file_still_gives_the_material():
    result = theory.predict(Device())
    assert result["ni"].value == approx(9.65e9)
    assert result["Vbi"].value is None


def test_report_draws_five_plots(cli, tmp_path):
    write_device(tmp_path / "d.toml", area=1e-3, **FAST)
    assert cli("predict", "d.toml", "--bias", "-1", "--report", "d.html").exit_code == 0
    page = (tmp_path / "d.html").read_text("utf-8")
    for caption in ("Band diagram", "Electric field", "Predicted I-V", "Predicted C-V", "V(T)"):
        assert caption in page


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--temperature", "-5"], "-5 K"),
        (["--current", "0"], "forward"),
        (["--bias", "1e300"], "voltage"),
        (["--report", "d.toml"], "overwritten"),
    ],
)
def test_bad_options_are_refused(cli, tmp_path, options, cause):
    write_device(tmp_path / "d.toml", area=1e-3, **FAST)
    done = cli("predict", "d.toml", *options)
    assert (done.exit_code, cause in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("keys", "kelvin", "bias", "code"),
    [
        ({}, 10, 0, "freeze-out"),
        ({"NA": 1e20}, 300, 0, "degenerate-doping"),
        ({"ND": 1e13, "Wn": 1e-3}, 300, -5, "punch-through"),
        ({}, 300, -30, "past-breakdown"),
        ({}, 300, 1.0, "flat-bands"),
        ({"ND": 1e12, "tau_p": 1e-4}, 300, 0, "high-injection"),
        ({"barrier": 0.15, "ND": 1e14}, 300, 0, "ohmic-contact"),
        ({"barrier": 0.7, "NA": None, "Wp": 0.02}, 300, 0, "unused-keys"),
        ({"ND": 1e14}, 600, 0, "nearly-intrinsic"),
        ({"junction": "abrupt", "gradient": 1e20}, 300, 0, "unused-keys"),
    ],
)
def test_leaving_the_theorys_range_gives_a_warning(keys, kelvin, bias, code):
    assert theory.predict(lecture(**FAST)).warnings == ()
    assert code in theory.predict(lecture(**{**FAST, **keys}), kelvin, bias).warning_codes


def test_graded_junction_solves_vbi_with_its_width():
    # By hand: W = (12·ε·Vbi/qa)^(1/3) and Vbi = 2Vt·ln(aW/2ni) meet at 0.6912 V and 0.8194 µm.
    result = theory.predict(lecture(gradient=1e20))
    found = [result.value(name) for name in ("Vbi", "W", "Emax", "m")]
    assert found == approx([0.6912, 0.8194e-4, 1.2653e4, 1 / 3], rel=5e-4)


def test_schottky_vbi_and_saturation_current():
    # E is 3.864e4 V/cm at zero bias, which lowers the barrier by 21.53 mV.
    result = theory.predict(lecture(barrier=0.7, ND=1e16))
    assert result.value("Vbi") == approx(0.4950, abs=1e-4)
    assert result.value("barrier") == approx(0.67847, abs=1e-4)
    assert result.value("Is") == approx(10080 * np.exp(-0.67847 / 0.025852), rel=2e-3)


def test_bulk_resistance_adds_to_the_contacts():
    # 0.4623 ohm·cm over 200 µm less the layer's 0.349 µm, and 1.3e-3 ohm·cm over 1 µm.
    device = lecture(NA=1e19, ND=1e16, Wp=1e-4, Wn=0.02, Rs=0.5)
    assert theory.predict(device).value("Rs") == approx(0.5 + 9.2305, rel=2e-4)


def test_short_base_current_does_not_depend_on_lifetime():
    # qA·ni²·Dp/(ND·w), with w = 5 µm − 0.349 µm, and the p side's Dn/(NA·1 µm).
    device = lecture(NA=1e19, ND=1e16, Wp=1e-4, Wn=5e-4, tau_p=1e-2)
    result = theory.predict(device)
    assert result.value("Is") == approx(1.7772e-14, rel=1e-3, abs=0)
    assert any("one lifetime" in said for said in result.assumptions)


@pytest.mark.parametrize(("doping", "published"), [(1e15, 300), (1e16, 55), (1e17, 12)])
def test_avalanche_voltage_is_near_the_textbook_chart_and_rises_with_temperature(doping, published):
    cool, warm = (theory.predict(Device(NA=1e20, ND=doping), kelvin)["BV"] for kelvin in (300, 400))
    assert cool.value == approx(published, rel=0.15)
    assert warm.value > cool.value
    assert "avalanche" in cool.note


def test_zener_voltage_is_below_five_volts_and_falls_with_temperature():
    cool, warm = (theory.predict(Device(NA=1e20, ND=9e17), kelvin)["BV"] for kelvin in (300, 400))
    assert warm.value < cool.value < 5
    assert "Zener" in cool.note


def test_figures_at_the_forward_current_do_not_depend_on_the_bias():
    device = lecture(NA=1e19, ND=1e16, Wp=1e-4, Wn=5e-4, tau_p=1e-2)
    # Vt·ln(10 µA / Is), with the Is of the short base above.
    assert theory.predict(device, bias=-40).value("V") == approx(0.52087, abs=1e-4)
