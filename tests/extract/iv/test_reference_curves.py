"""Other people's measurements, drift-diffusion curves and the simulated bench's kind of diode."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

import pnlab
from pnlab.core.disk import data_folder
from tests.extract.iv.sweeps import THERMAL, covers, hiss, warned


def fit(folder, name, temperature=300, **options):
    sweep = pnlab.read(folder / name, **options)
    return pnlab.extract_iv(sweep.voltage, sweep.current, temperature)


def relative_errors(result, above=0.0):
    chosen = result.curves["current"] > above
    return result.curves["fitted"][chosen] / result.curves["current"][chosen] - 1


def test_the_1n4148_fits_better_than_its_authors_model(real_data):
    result = fit(real_data, "1n4148-forward.csv")
    assert np.abs(relative_errors(result)).mean() < 0.041
    assert result.value("n") == pytest.approx(1.96, abs=0.07)
    assert result["Rs"].interval[0] < 2.14 < result["Rs"].interval[1]


def test_the_rtc_france_cell_matches_the_published_optimum(real_data):
    result = fit(real_data, "rtc-france-cell-33c.csv", "33 C")
    published = {"Iph": 0.76079, "Is": 0.3107e-6, "n": 1.4773, "Rs": 0.03655, "Rsh": 52.89}
    single = result.details["cross_checks"]["single_diode"]
    assert {name: single[name].value for name in published} == pytest.approx(
        published, rel=2e-3, abs=0
    )
    assert all(covers(result[name], value) for name, value in published.items())
    assert result.fit["rms"] < 7.74e-4


def test_the_2450_sweep_matches_its_reference_and_shows_its_offset(real_data):
    result = fit(real_data, "keithley2450-buffer-si-diode.csv")
    for name, reference in {"Is": 11e-9, "n": 1.98, "Rs": 99.5}.items():
        assert abs(result.value(name) - reference) < result[name].stderr
    assert np.sqrt(np.mean(relative_errors(result, above=20e-6) ** 2)) < 0.007
    assert result.value("offset") == pytest.approx(0.41e-6, rel=0.15)


@pytest.mark.parametrize(
    ("name", "temperature", "n", "words"),
    [
        ("dark-solar-cell-ma-per-cm2.csv", 300, (1.9, 2.2), "not random"),
        ("red-led-hand-typed-odd-units.csv", 300, (1.8, 2.5), "check the current's unit"),
        ("sipm-forward-tab.txt", 300, (1, 2), "jumps"),
        ("sipm-forward-tab.txt", 300, (1, 2), "their own scatter"),
        ("sky130-n-diode.mdm", 300, (0.95, 1.05), "turned round"),
        ("kickstart-chinese-si-diode-121k.csv", 121, (1.2, 2), "offset"),
        ("zener-2v7-breakdown-301k.csv", 301.5, (1.5, 3.2), "turned round"),
    ],
)
def test_awkward_real_diodes_get_a_plausible_n_and_the_warning_they_need(
    real_data, name, temperature, n, words
):
    result = fit(real_data, name, temperature)
    assert n[0] < result.value("n") < n[1]
    assert warned(result, words)


def test_the_soft_zener_breaks_down_a_little_below_its_rated_voltage(real_data):
    result = fit(real_data, "zener-2v7-breakdown-301k.csv")
    assert 2.0 < result.value("BV") < 2.7
    assert 4 < result.value("Rz") < 12
    strong = np.abs(result.curves["current"]) > 1e-6
    assert result.curves["fitted"][strong] == pytest.approx(
        result.curves["current"][strong], rel=0.08
    )


def test_a_leaky_diode_with_a_shoulder_keeps_every_reading_and_owns_up_to_misfit(real_data):
    result = fit(real_data, "diode-279k-tab.txt", 279)
    assert result.curves["used"].all()
    assert 1.2 < result.value("n") < 2
    assert np.abs(relative_errors(result, above=1e-7)).max() < 0.05
    assert "misfit" in result.warning_codes


def test_each_of_ten_hand_logged_temperatures_gives_a_near_ideal_diode(real_data):
    sweeps = pnlab.read_all(real_data / "pn-diode-ten-temperatures-wide.dat")
    kelvins = 273.15 + np.array([4, *range(10, 100, 10)])
    results = pnlab.extract_iv_many([(s.voltage, s.current) for s in sweeps], kelvins)
    assert [result.value("n") for result in results] == pytest.approx([1.03] * 10, abs=0.06)


def test_real_files_that_hold_no_forward_diode_are_named(real_data):
    graphene = fit(real_data, "b1500-easyexpert-graphene-not-a-diode.csv", columns="DrainV,DrainI")
    assert (graphene.model, warned(graphene, "turned")) == ("resistor", False)
    transistor = fit(real_data, "keithley4200-mos2-fet-not-a-diode.xls", columns="GateV,DrainI")
    assert transistor.model == "not-a-diode"
    detector = fit(real_data, "hephy-hpk-irradiated-reverse-iv.dat")
    assert detector.model == "reverse-only"
    assert detector.value("Ileak") == pytest.approx(7.327e-5, rel=0.02)


@pytest.mark.parametrize("name", ["long-base", "one-sided", "short-base"])
def test_drift_diffusion_curves_give_shockleys_current_and_own_up_to_misfit(tcad_data, name):
    device = json.loads((tcad_data / f"{name}.json").read_text("utf-8"))
    shockley = 0.0
    for mobility, doping, width in ((480, "ND", "Wn"), (1350, "NA", "Wp")):
        length = np.sqrt(mobility * THERMAL * device["tau"])
        shockley += mobility * THERMAL / (length * device[doping] * np.tanh(device[width] / length))
    shockley *= 1.602e-19 * 1e-3 * 6.406e9**2
    result = fit(tcad_data, f"{name}-iv.csv")
    assert (result.model, warned(result, "not random")) == ("two-diode", True)
    assert result.value("n") == pytest.approx(1, abs=0.01)
    assert result.value("Is") == pytest.approx(shockley, rel=0.2, abs=0)
    assert result["n"].stderr > 1e-3


def test_repeated_sweeps_of_a_physical_diode_keep_one_set_of_terms():
    device = pnlab.load_device(data_folder("sims") / "diodes" / "default.toml")
    top = brentq(lambda volts: pnlab.theory.current(device, volts, 300) - 0.019, 0.5, 1.5)
    voltage = np.linspace(-1, top, 177)
    clean = pnlab.theory.current(device, voltage, 300)
    curves = [
        (voltage, clean * (1 + hiss(2e-4, 177, seed)) + hiss(3e-12, 177, 100 + seed))
        for seed in range(12)
    ]
    results = pnlab.extract_iv_many(curves, 300)
    for name in ("Is", "n", "Is1", "Rs"):
        values = [result.value(name) for result in results]
        assert np.ptp(values) < 4 * np.mean([result[name].stderr for result in results]), name
