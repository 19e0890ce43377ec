import numpy as np
import pytest

from pnlab import PnlabError, drivers
from pnlab.drivers.lakeshore import LakeShore
from tests.measure.lab import FULL, QUICKLY, SHORT, SMU, Lab

WARM = {"kind": "thermometer", "temperatures": [320]}


def test_the_measured_temperature_is_recorded_and_not_the_setpoint(lab):
    truth = []
    loose = {"tolerance": 5, "drift": 1000, "hold": 0}
    note = lambda _: truth.append(lab.simulation.temperature)  # noqa: E731
    recorded = lab.run({**WARM, "settle": loose}, on_reading=note)["T (K)"][0]
    assert 315 <= recorded < 317
    assert recorded == pytest.approx(truth[0], abs=1.5)


def test_the_default_settling_leaves_the_diode_at_the_recorded_temperature(lab):
    truth = []
    data = lab.run(WARM, on_reading=lambda _: truth.append(lab.simulation.temperature))
    assert data["T (K)"][0] == pytest.approx(320, abs=0.1)
    assert data["T (K)"][0] == pytest.approx(truth[0], abs=0.01)
    assert lab.is_safe


@pytest.mark.parametrize("stricter", [{"hold": 300}, {"drift": 0.01}, {"tolerance": 0.01}])
def test_offset_drift_and_hold_each_make_the_run_wait(tmp_path, stricter):
    quick = Lab(tmp_path / "quick").run({**WARM, "settle": QUICKLY})
    strict = Lab(tmp_path / "strict").run({**WARM, "settle": QUICKLY | stricter})
    assert strict["time (s)"][0] > quick["time (s)"][0] + 60


def test_a_stage_that_never_settles_fails_clearly_and_can_be_resumed(lab):
    procedure = {**WARM, "temperatures": [305, 310], "settle": {"timeout": "20 min"}}
    with pytest.raises(PnlabError, match="did not settle at 310 K in 20 min"):
        lab.run(procedure, on_reading=lambda _: lab.simulation.inject("unsettled"))
    assert (len(lab.data), lab.record["status"], lab.is_safe) == (1, "failed", True)
    lab.simulation.mend()
    data = lab.run({**procedure, "settle": {"timeout": "1 h"}}, resume=True)
    np.testing.assert_allclose(data["T (K)"], [305, 310], atol=0.1)


def test_a_ramp_slows_the_stage_and_does_not_use_up_the_timeout(lab):
    data = lab.run({**WARM, "ramp": "1 K/min", "settle": {"timeout": "10 min"}})
    assert 20 * 60 < data["time (s)"][0] < 30 * 60
    assert "raised" not in lab.notes


def test_a_stage_that_runs_past_the_limit_stops_the_run(tmp_path):
    lab = Lab(tmp_path, FULL + "[limits]\ntemperature = [77, 350]")
    lab.simulation.inject(lambda: lab.simulation.hold_temperature(380), at=120)
    with pytest.raises(PnlabError, match="past the bench's limit of 350 K"):
        lab.run(WARM)
    assert lab.is_safe


def test_a_safe_setpoint_is_left_in_place_of_a_cold_heater(tmp_path):
    lab = Lab(tmp_path, FULL + 'safe = "10 C"')
    lab.run(SHORT["thermometer"])
    lab.simulation.clock.sleep(3600)
    assert lab.simulation.temperature == pytest.approx(283.15, abs=0.01)


def test_the_safe_setpoint_is_approached_at_the_procedures_ramp(tmp_path):
    lab = Lab(tmp_path, FULL + "safe = 250")
    lab.run({**WARM, "temperatures": [300], "ramp": "1 K/min"})
    lab.simulation.clock.sleep(600)
    assert lab.simulation.temperature == pytest.approx(290, abs=1.5)


@pytest.mark.parametrize("fault", ["sensor", "overheating", "refusal"])
def test_the_heater_goes_off_where_no_setpoint_is_safe(tmp_path, monkeypatch, fault):
    def refuse(*_, **__):
        raise drivers.RefusedError("the loop does not regulate.")

    lab = Lab(tmp_path, FULL + "safe = 295\n[limits]\ntemperature = [77, 350]")
    bring_on = {
        "sensor": lambda _: lab.simulation.inject("sensor"),
        "overheating": lambda _: lab.simulation.hold_temperature(380),
        "refusal": lambda _: monkeypatch.setattr(LakeShore, "set_target", refuse),
    }
    with pytest.raises(PnlabError):
        lab.run(SHORT["thermometer"], on_reading=bring_on[fault])
    assert lab.is_safe


def test_a_sweep_at_one_temperature_leaves_the_heater_as_it_was(lab):
    with lab.open() as bench:
        bench.temperature.set_target(330)
        bench.temperature.set_heater("high")
        bench.clock.sleep(600)
    np.testing.assert_allclose(lab.run({"kind": "iv"})["T (K)"], 330, atol=0.05)
    assert lab.simulation.heater_on


def test_a_failed_sensor_stops_a_series_but_not_a_plain_sweep(tmp_path):
    series, plain = Lab(tmp_path / "series"), Lab(tmp_path / "plain")
    series.simulation.inject("sensor")
    plain.simulation.inject("sensor")
    with pytest.raises(PnlabError, match="the sensor of the temperature controller"):
        series.run(WARM)
    assert series.is_safe
    assert plain.run({"kind": "iv"})["T (K)"].isna().all()
    assert "No temperature is recorded" in plain.notes


@pytest.mark.parametrize("stage", [FULL, SMU + "[temperature]\nmanual = true\n"])
@pytest.mark.parametrize("typed", ["20 mK", "0.02 C"])
def test_the_sensors_own_accuracy_is_recorded(tmp_path, stage, typed):
    lab = Lab(tmp_path, f'{stage}accuracy = "{typed}"')
    lab.run(SHORT["thermometer"], ask=lambda _: "")
    (row,) = lab.record["instruments"]["temperature"]["accuracy"]["temperature"]
    assert (row["gain"], row["offset"]) == (0, pytest.approx(0.02))


def test_a_manual_stage_records_what_was_typed(tmp_path):
    lab = Lab(tmp_path, SMU + "[temperature]\nmanual = true")
    answers = iter(["27 C", "349.5"])
    data = lab.run({**WARM, "temperatures": [300, 350]}, ask=lambda _: next(answers))
    assert list(data["T (K)"]) == [300.15, 349.5]
    assert np.diff(data["V (V)"])[0] / 49.35 == pytest.approx(-2.4e-3, rel=0.1)


def test_a_manual_stage_with_nobody_there_stops_safely(tmp_path):
    def nobody(prompt):
        raise EOFError

    lab = Lab(tmp_path, SMU + "[temperature]\nmanual = true")
    with pytest.raises(PnlabError, match="needs someone at the bench"):
        lab.run(WARM, ask=nobody)
    assert lab.is_safe
