import json

import numpy as np
import pytest

import pnlab
from pnlab.extract.adaptive_sweep import next_levels
from tests.measure.exact import ExactDiode
from tests.measure.lab import SMU, Lab, zener

ADAPTIVE = {"kind": "iv", "start": -1, "stop": 1.5, "points": 150, "adaptive": True}


def fit_of(lab):
    sweep = pnlab.read(lab.out)
    return pnlab.extract_iv(sweep.voltage, sweep.current, 300, flagged=sweep.flagged)


@pytest.fixture
def exact(monkeypatch):
    """Puts a diode that follows the fitted equation on the bench, so that only noise limits it."""
    diode = ExactDiode(Is=1e-14, n=1.05, Is1=2e-11, Rs=8.0)
    monkeypatch.setattr("pnlab.sim.bench.diode_of", lambda _: diode)
    return diode


def test_it_stops_at_the_precision_and_spends_more_for_a_finer_one(tmp_path, exact):
    counts = []
    for goal in (0.01, 2.5e-4):
        lab = Lab(tmp_path / str(goal), SMU + "four_wire = true")
        counts.append(len(lab.run({**ADAPTIVE, "precision": goal})))
        fit = fit_of(lab)
        for name in ("Is", "n", "Is1", "Rs"):
            assert fit[name].stderr <= goal * fit[name].value
            assert fit[name].value == pytest.approx(getattr(exact, name), rel=4 * goal, abs=0)
    assert counts[0] < counts[1] < 150


def test_it_keeps_to_range_and_compliance_and_covers_the_whole_curve(tmp_path):
    lab = Lab(tmp_path, SMU)
    data = lab.run({**ADAPTIVE, "precision": 1e-7})
    assert len(data) == 150
    assert "used all its points" in lab.notes
    assert data["V set (V)"].between(-1, 1.5).all()
    assert (data["flags"] != "ok").sum() <= 5
    assert np.diff(np.sort(data["V (V)"])).max() < 0.15


def test_it_keeps_enough_spread_to_notice_breakdown(tmp_path):
    lab = Lab(tmp_path, SMU, device=zener(BV=3.0))
    lab.run({**ADAPTIVE, "start": -4, "precision": 0.1})
    assert fit_of(lab)["BV"].value == pytest.approx(3.0, abs=0.3)


def test_it_sources_current_too(tmp_path, exact):
    lab = Lab(tmp_path, SMU)
    keys = {"source": "current", "start": 1e-9, "stop": 0.02, "spacing": "log", "precision": 0.05}
    assert lab.run(ADAPTIVE | keys)["I set (A)"].between(1e-9, 0.02).all()
    assert fit_of(lab)["Rs"].value == pytest.approx(exact.Rs + 0.1, rel=0.001)  # with the leads


def test_the_diode_is_unbiased_while_a_round_is_planned(tmp_path, monkeypatch):
    lab, biases = Lab(tmp_path, SMU), []

    def watched(*arrays, **options):
        biases.append(lab.simulation.voltage)
        return next_levels(*arrays, **options)

    monkeypatch.setattr("pnlab.extract.adaptive_sweep.next_levels", watched)
    lab.run({**ADAPTIVE, "precision": 0.1})
    assert len(biases) > 2
    assert max(map(abs, biases)) < 1e-3


def test_it_resumes_in_the_middle(tmp_path):
    lab, procedure = Lab(tmp_path, SMU), {**ADAPTIVE, "points": 60, "precision": 1e-7}
    survey = list(lab.run(procedure)["V set (V)"][:7])
    lines = (lab.out / "data.csv").read_bytes().splitlines(keepends=True)
    for kept in (4, 40):
        (lab.out / "data.csv").write_bytes(b"".join(lines[:kept]))
        record = json.dumps({**lab.record, "status": "running"})
        (lab.out / "run.json").write_text(record, encoding="utf-8")
        data = lab.run(procedure, resume=True)
        assert list(data["point"]) == list(range(60))
        assert list(data["V set (V)"][:7]) == survey


def planned(voltage, current, precision):
    flagged = np.zeros(len(voltage), bool)
    options = {"sources_current": False, "compliance": 1.0, "precision": precision}
    return np.array(next_levels(voltage, voltage, current, flagged, **options))


@pytest.mark.parametrize("polarity", [1, -1])
def test_rs_is_sought_at_high_current_and_is1_at_low(polarity):
    junction = np.linspace(0.05, 0.72, 60)
    current = 1e-14 * np.expm1(junction / 0.02585) + 1e-10 * np.expm1(junction / 0.0517)
    voltage = polarity * (junction + 5 * current)
    noisy = polarity * current * np.random.default_rng(0).normal(1, 0.01, 60)
    # The two currents are equal at 0.476 V.
    assert polarity * np.median(planned(voltage, noisy, {"Rs": 1e-4})) > 0.65
    assert polarity * np.median(planned(voltage, noisy, {"Is1": 1e-4})) < 0.4


def test_a_resistor_is_sampled_evenly():
    voltage = np.linspace(-1, 1, 30)
    levels = planned(
        voltage, voltage / 1e3 + np.random.default_rng(0).normal(0, 1e-8, 30), {"n": 0.01}
    )
    assert len(levels) == 30
    assert abs(np.median(levels)) < 0.2
