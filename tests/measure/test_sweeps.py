import numpy as np
import pytest

from pnlab import InputError, drivers, read_all
from tests.measure.lab import FAMILIES, FULL, SMU, Lab, smu, zener


@pytest.mark.parametrize(
    ("keys", "levels"),
    [
        ({"start": -0.1, "stop": 0.2, "points": 4}, [-0.1, 0, 0.1, 0.2]),
        ({"start": "-1 mV", "stop": -1, "points": 4, "spacing": "log"}, [-1e-3, -0.01, -0.1, -1]),
        ({"values": [0.3, "-100 mV", 0.2]}, [0.3, -0.1, 0.2]),
        ({"start": 0, "stop": 0.2, "points": 3, "up_and_down": True}, [0, 0.1, 0.2, 0.1, 0]),
        ({"values": [0.1, 0.2], "repeats": 2}, [0.1, 0.2, 0.1, 0.2]),
        ({"values": np.array([0.1, 0.2]), "repeats": np.int64(1)}, [0.1, 0.2]),
        ({"start": 0.4, "points": 1}, [0.4]),
    ],
)
def test_the_diode_gets_the_levels_that_the_procedure_describes(lab, keys, levels):
    data = lab.run({"kind": "iv", **keys})
    assert list(data["V set (V)"]) == levels
    np.testing.assert_allclose(data["V (V)"], levels, atol=1e-4)
    assert data["time (s)"].is_monotonic_increasing


def test_a_current_sourced_sweep_rises_by_about_60_mv_a_decade(lab):
    keys = {"source": "current", "start": "1 uA", "stop": "100 uA", "points": 3, "spacing": "log"}
    data = lab.run({"kind": "iv", **keys})
    np.testing.assert_allclose(data["I (A)"], [1e-6, 1e-5, 1e-4], rtol=1e-3)
    np.testing.assert_allclose(np.diff(data["V (V)"]), 0.063, atol=0.005)


def test_forward_compliance_is_flagged_and_ends_the_sweep_only_if_asked(tmp_path):
    procedure = {"kind": "iv", "start": 0, "stop": 1, "points": 21, "compliance": 1e-3}
    whole = Lab(tmp_path / "whole").run(procedure)
    ended = Lab(tmp_path / "ended").run({**procedure, "stop_at_compliance": True})
    assert len(whole) == 21
    assert list(ended["flags"]) == ["ok"] * (whole["flags"] == "ok").sum() + ["compliance"]


def test_each_polarity_has_its_own_compliance(tmp_path):
    procedure = {"kind": "iv", "values": [-5, 1.2], "compliance": 5e-3, "reverse_compliance": 1e-6}
    data = Lab(tmp_path, device=zener(BV=4.5)).run(procedure)
    np.testing.assert_allclose(data["I (A)"], [-1e-6, 5e-3], rtol=1e-2)


def test_pulses_heat_the_diode_less_than_a_staircase(tmp_path):
    procedure = {"kind": "iv", "source": "current", "values": [0.08] * 60, "compliance": 3}
    steady, pulsed = Lab(tmp_path / "steady"), Lab(tmp_path / "pulsed")
    warmth = {}
    for lab, keys in ((steady, {}), (pulsed, {"pulsed": True, "rest": 1})):
        seen = warmth[lab] = []
        lab.run(
            procedure | keys, on_reading=lambda _, s=seen, x=lab: s.append(x.simulation.temperature)
        )
    assert max(warmth[pulsed]) - 300 < 0.1 * (max(warmth[steady]) - 300)
    assert np.diff(pulsed.data["time (s)"]).min() > 1
    np.testing.assert_allclose(pulsed.data["I (A)"], 0.08, rtol=1e-3)


def test_a_pulse_cannot_jump_to_high_voltage(lab):
    with pytest.raises(InputError, match="in steps only"):
        lab.run({"kind": "iv", "start": -50, "pulsed": True})


def test_each_frequency_is_a_sweep_of_its_own(lab):
    lab.run({"kind": "cv", "points": 4, "frequency": ["10 kHz", "1 MHz"]})
    low, high = read_all(lab.out)
    assert (set(low.frequency), set(high.frequency)) == ({1e4}, {1e6})
    np.testing.assert_allclose(low.capacitance, high.capacitance, rtol=0.02)


def test_bias_from_the_smu_goes_past_the_meters_range_and_agrees_within_it(tmp_path):
    procedure = {"kind": "cv", "values": [0, -2, -4]}
    own = Lab(tmp_path / "own").run(procedure)
    lab = Lab(tmp_path / "tee", "bias_tee = true\n" + FULL, device=zener(BV=70.0))
    with pytest.raises(InputError, match="the bias is -45 V"):
        lab.run({**procedure, "values": [-45]})
    data = lab.run({**procedure, "values": [0, -2, -4, -45], "bias": "smu"})
    np.testing.assert_allclose(data["C (F)"][:3], own["C (F)"], rtol=0.01)
    assert data["C (F)"][3] < 0.45 * data["C (F)"][2]
    assert lab.simulation.stress.step <= 2.001
    assert lab.is_safe


def test_cv_with_bias_from_the_smu_stops_at_compliance(tmp_path):
    lab = Lab(tmp_path, "bias_tee = true\n" + FULL, device=zener(BV=4.5))
    data = lab.run({"kind": "cv", "stop": -10, "points": 11, "bias": "smu"})
    assert list(data["V set (V)"]) == [0, -1, -2, -3, -4, -5]


def test_open_correction_takes_away_the_fixtures_capacitance(tmp_path):
    procedure, asked = {"kind": "cv", "points": 5, "averages": 50}, []
    plain = Lab(tmp_path / "plain").run(procedure)
    lab = Lab(tmp_path / "corrected")
    corrected = lab.run({**procedure, "correction": "open-short"}, ask=asked.append)
    np.testing.assert_allclose(plain["C (F)"] - corrected["C (F)"], 0.3e-12, rtol=0.1)
    assert ["lift" in asked[0], "join" in asked[1], "again" in asked[2]] == [True] * 3


def test_a_200_point_sweep_takes_few_transactions_and_little_more_than_its_own_time(tmp_path):
    lab = Lab(tmp_path, SMU)
    lab.run({"kind": "iv", "start": -1, "stop": 0.8, "points": 200})
    # Point by point, each reading takes a write and a query: three transactions.
    assert lab.simulation.transactions <= 200 * 3 / 10
    assert lab.simulation.clock.now() <= 1.15 * lab.simulation.measuring_time


@pytest.mark.parametrize("model", FAMILIES)
def test_a_sweep_with_a_ramp_to_its_start_takes_few_transactions_too(tmp_path, model):
    lab = Lab(tmp_path, smu(model))
    lab.run({"kind": "iv", "start": -20, "stop": 0.8, "points": 200, "compliance": 0.01})
    assert lab.simulation.transactions <= 200 * 3 / 10
    assert lab.simulation.stress.step <= 2.001


def test_chunks_are_short_and_on_disk_before_the_next_is_asked_for(lab, monkeypatch):
    sweep, chunks = drivers.SMUDriver.sweep, []

    def watched(driver, levels, **options):
        assert len(lab.data) == sum(chunks)
        chunks.append(len(levels))
        return sweep(driver, levels, **options)

    monkeypatch.setattr(drivers.SMUDriver, "sweep", watched)
    lab.run({"kind": "iv", "start": 0, "stop": 0.5, "points": 50, "nplc": 10, "check": False})
    assert sum(chunks) == 50
    assert 1 < max(chunks) <= 2 / 0.2


def test_the_callback_gets_each_reading_as_it_is_on_disk(lab):
    readings = []
    data = lab.run({"kind": "iv", "points": 7}, on_reading=readings.append)
    seen = [(one.voltage, one.current, one.temperature) for one in readings]
    np.testing.assert_allclose(seen, data[["V (V)", "I (A)", "T (K)"]], rtol=1e-12)
