"""Sweeps whose right results are known. Other tests here generate sweeps of the same kinds."""

import pytest

import pnlab
from tests.extract.iv.sweeps import covers


def fit(cases, name, temperature=300, **options):
    sweep = pnlab.read(cases / "iv" / f"{name}.csv")
    return pnlab.extract_iv(sweep.voltage, sweep.current, temperature, **options)


@pytest.mark.parametrize(
    ("name", "temperature", "truth"),
    [
        ("rectifier", 300, {"Is": 19e-12, "n": 1.19, "Is1": 0.41e-9, "n1": 1.55, "Rs": 0.08}),
        ("laser", 300, {"Rs": 10}),
        ("low-currents", 300, {"Rs": 2}),
        ("few-readings", 300, {}),
        ("steep-led", 300, {}),
        ("zener", 300, {"Is": 0.88e-15, "n": 1, "Rs": 0.25}),
    ],
)
def test_every_reading_is_used_and_the_intervals_hold_the_truth(cases, name, temperature, truth):
    result = fit(cases, name, temperature)
    assert result.fit["left_out"] == {}
    assert result.value("n") is not None
    assert {name for name, true in truth.items() if not covers(result[name], true)} == set()


@pytest.mark.parametrize(
    ("name", "temperature", "expected", "tolerance"),
    [
        ("leaky-cell", 303, {"n": 1.4}, 0.15),
        ("flipping-terms", 294.75, {"n": 1.9}, 0.03),
        ("low-zener", 300, {"BV": 2.4}, 0.05),
        ("sipm", 300, {"BV": 52.0}, 1e-3),
        (
            "tunnel",
            300,
            {"Vpeak": 0.065, "Ipeak": 1.01e-3, "Vvalley": 0.35, "Ivalley": 17e-5},
            0.01,
        ),
        ("solar", 300, {"Voc": 0.6531, "Isc": 34.99e-3, "Pmax": 17.74e-3, "FF": 0.776}, 5e-4),
        ("lit-module", 298.15, {"Iph": 0.5, "Is": 1e-9, "n": 182, "Rs": 0.1, "Rsh": 300}, 0.01),
        ("lit-cold-cell", 143, {"Isc": 0.016}, 0.02),
    ],
)
def test_the_figures_are_right(cases, name, temperature, expected, tolerance):
    result = fit(cases, name, temperature)
    found = {name: result.value(name) for name in expected}
    assert found == pytest.approx(expected, rel=tolerance, abs=0)


def test_a_guard_ring_is_a_second_diode(cases):
    result = fit(cases, "guard-ring-schottky")
    assert result.value("Rs2") is not None
    assert result.fit["rms_relative"] < 0.01


def test_the_zener_has_its_rated_voltage_at_its_test_current(cases):
    assert fit(cases, "zener", at="-20 mA").details["at"][0]["voltage"] == pytest.approx(-5.1, 2e-3)
