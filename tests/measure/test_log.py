"""Thermometer logs along a ramp or only watching, and several currents."""

import gc
import math
import random

import numpy as np
import pytest

import pnlab
from pnlab import InputError, PnlabError
from pnlab.drivers import known_models
from pnlab.workflow.running import describe_plan
from tests.measure.lab import DIODES, FULL, QUICKLY, SMU, Lab
from tests.measure.test_resuming import crash
from tests.measure.trials import FAULTS, SHORT_LOG, log_with_fault

BENCHES = pytest.mark.parametrize("bench", [FULL, DIODES], ids=["smu", "inputs"])


def log(**keys):
    return {"kind": "thermometer", "settle": QUICKLY | {"tolerance": 0.1}, "log": keys}


RAMP = log(start=300, stop=280, ramp=2, interval="10 s")


def stop_after(rows):
    def on_reading(reading):
        if reading.point >= rows:
            raise KeyboardInterrupt

    return on_reading


@BENCHES
def test_a_ramp_is_logged_at_its_rate_and_interval_to_its_end(tmp_path, bench):
    lab = Lab(tmp_path, bench)
    lab.run(RAMP)
    for sweep in pnlab.read_all(lab.out):
        np.testing.assert_allclose(np.diff(sweep.time), 10, atol=0.5)
        assert (sweep.temperature[0], sweep.temperature[-1]) == pytest.approx((300, 280), abs=0.1)
        middle = (sweep.temperature < 292) & (sweep.temperature > 284)
        rate = np.polyfit(sweep.time[middle], sweep.temperature[middle], 1)[0]
        assert 60 * rate == pytest.approx(-2, rel=0.01)
        assert np.polyfit(sweep.temperature, sweep.voltage, 1)[0] == pytest.approx(-2.3e-3, rel=0.2)
    assert (lab.record["status"], lab.is_safe) == ("complete", True)


def test_each_reading_has_its_own_time_and_the_reference_at_that_time(tmp_path):
    lab = Lab(tmp_path, DIODES, transaction_time=0.2)
    data = lab.run(log(start=300, stop=200, ramp=10, interval=10))
    assert [sweep.name for sweep in pnlab.read_all(lab.out)] == ["DB", "DC", "DD"]
    steady = data[data["T (K)"].between(225, 235)]
    assert steady["time (s)"].diff().min() > 0.5
    # One line through all three diodes' rows: a shared reading would be off by 0.1 K or more.
    line = np.polyfit(steady["time (s)"], steady["T (K)"], 1)
    np.testing.assert_allclose(np.polyval(line, steady["time (s)"]), steady["T (K)"], atol=0.01)
    assert set(data["I (A)"]) == {1e-5}


def test_a_ramp_with_no_start_leaves_from_where_the_stage_is(lab):
    with lab.open() as bench:
        bench.temperature.set_target(350)
    lab.simulation.hold_temperature(250)
    data = lab.run(log(stop=255, ramp=5))
    assert data["T (K)"].between(249.9, 255.1).all()


@BENCHES
@pytest.mark.parametrize("share", [0.01, 0.5, 0.8, 1])
def test_a_log_there_and_back_resumes_from_any_byte_with_no_gap(tmp_path, bench, share):
    lab, procedure = (
        Lab(tmp_path, bench),
        log(start=300, stop=295, ramp=2, interval=20, up_and_down=True),
    )
    lab.run(procedure)
    content = (lab.out / "data.csv").read_bytes()
    kept = content[: int(len(content) * share)]
    crash(lab, kept)
    lab.simulation.hold_temperature(305)
    data = lab.run(procedure, resume=True)
    assert (lab.out / "data.csv").read_bytes().startswith(kept.rpartition(b"\n")[0])
    assert data["time (s)"].is_monotonic_increasing
    assert not data.duplicated(["sweep", "point"]).any()
    assert data["T (K)"].diff().abs().max() < 1.1
    assert list(data.groupby("sweep")["T (K)"].last()) == pytest.approx([295, 300], abs=0.1)
    assert len(lab.run(procedure, resume=True)) == len(data)


@BENCHES
def test_watching_ends_at_its_stop_and_never_touches_the_heater(tmp_path, bench):
    lab = Lab(tmp_path, bench + "[limits]\ntemperature = [290, 295]")
    with lab.open() as opened:
        opened.temperature.set_target(320, ramp=2)
        opened.temperature.set_heater("medium")
    data = lab.run(log(stop=310, interval=10))
    assert 309.9 < data["T (K)"].max() < 311
    assert (lab.simulation.heater_on, lab.simulation.outputs_on) == (True, [])


def test_the_simulated_cryostat_cools_by_itself_for_a_watching_log(tmp_path):
    data = Lab(tmp_path, DIODES).run(log(stop="10 K", interval="2 min"))
    assert data["T (K)"].is_monotonic_decreasing
    assert 9 < data["T (K)"].min() < 10.1


def test_one_wrong_reading_of_the_reference_does_not_end_a_watch(lab):
    def glitch(reading):
        lab.simulation.hold_temperature(
            {3: 320, 4: 300, 9: 320}.get(reading.point, reading.temperature)
        )

    assert len(lab.run(log(stop=310), on_reading=glitch)) == 12


def test_watching_goes_on_until_ctrl_c_or_its_duration_and_resumes(lab):
    with pytest.raises(KeyboardInterrupt):
        lab.run(log(), on_reading=stop_after(20))
    assert (len(lab.data), lab.record["status"], lab.is_safe) == (21, "interrupted", True)
    assert len(lab.run(log(duration="5 min"), resume=True)) == pytest.approx(61, abs=1)


@pytest.mark.parametrize("procedure", [log(duration=100), RAMP])
def test_a_failed_reference_stops_a_ramp_and_flags_a_watch(lab, procedure):
    def fail_for_a_while(reading):
        if reading.point in (5, 10):
            lab.simulation.inject("sensor") if reading.point == 5 else lab.simulation.mend()

    if procedure is RAMP:
        with pytest.raises(PnlabError, match="the sensor of the temperature controller"):
            lab.run(procedure, on_reading=fail_for_a_while)
        assert lab.is_safe
    else:
        data = lab.run(procedure, on_reading=fail_for_a_while)
        assert list(data["flags"]) == ["ok"] * 6 + ["no-reference"] * 5 + ["ok"] * 10
        assert list(data["T (K)"].isna()) == list(data["flags"] != "ok")
        assert lab.notes.count("no-reference") == 1


def test_a_ramp_watches_the_heater_between_distant_readings(lab):
    with pytest.raises(PnlabError, match="no response"):
        detach = lambda _: lab.simulation.inject("detached-sensor")  # noqa: E731
        lab.run(log(stop=350, ramp=2, interval="1 h"), on_reading=detach)
    assert lab.simulation.clock.now() < 400
    assert lab.is_safe


def test_a_ramp_that_gets_no_nearer_to_its_stop_fails(tmp_path):
    lab = Lab(tmp_path, DIODES)
    procedure = {**log(stop=2, ramp=50, interval=30), "settle": {"timeout": "10 min"}}
    with pytest.raises(PnlabError, match=r"no nearer to 2 K in 10 min: it is at 4\.0"):
        lab.run(procedure)
    assert lab.is_safe


@BENCHES
def test_a_fault_at_any_transaction_leaves_a_log_safe_and_resumable(tmp_path, bench):
    lab, rng = Lab(tmp_path, bench), random.Random(0)
    lab.run(SHORT_LOG)
    cases = [(one, rng.randint(1, lab.simulation.transactions)) for one in FAULTS * 3]
    outcomes = {log_with_fault(tmp_path / str(n), bench, *case) for n, case in enumerate(cases)}
    assert outcomes == {"finished", "stopped"}


def test_a_long_log_holds_no_more_objects_than_a_short_one(tmp_path):
    counts = []

    def count(reading):
        if reading.point in (90, 900):
            gc.collect()
            # Not the simulated bench's transcript, which has a limit of its own.
            counts.append(sum(type(one).__name__ != "BusMessage" for one in gc.get_objects()))

    Lab(tmp_path, DIODES).run(log(interval=1, duration=310), on_reading=count)
    assert counts[1] - counts[0] < 100


def test_the_benchs_thermometers_are_read_at_setpoints_too(tmp_path):
    lab = Lab(tmp_path, SMU + DIODES)
    procedure = {"kind": "thermometer", "temperatures": [290, 280], "readings": 2}
    whole = lab.run(procedure)
    assert list(whole["thermometer"]) == ["DB", "DC", "DD"] * 4
    np.testing.assert_allclose(whole["T (K)"], [290] * 6 + [280] * 6, atol=0.1)
    assert (lab.simulation.stress.current, lab.record["device"]) == (0, None)
    crash(lab, b"".join((lab.out / "data.csv").read_bytes().splitlines(True)[:9]))
    assert list(lab.run(procedure, resume=True)["thermometer"]) == list(whole["thermometer"])


@pytest.mark.parametrize("keys", [{"temperatures": [300]}, {"log": {"duration": 10}}])
def test_three_currents_give_the_temperature_with_no_calibration(tmp_path, keys):
    lab = Lab(tmp_path, SMU + DIODES)
    data = lab.run({"kind": "thermometer", "currents": ["100 uA", "300 uA", "900 uA"], **keys})
    assert list(data["I set (A)"][:3]) == [1e-4, 3e-4, 9e-4]
    low, middle, high = data["V (V)"][:3]
    # V = a + (kT/q)·ln(I) + Rs·I, and the second step of I is three times the first.
    thermal = (3 * (middle - low) - (high - middle)) / (2 * math.log(3))
    assert thermal / 8.617e-5 == pytest.approx(300, rel=0.04)


def test_the_largest_current_is_not_left_on_between_cycles(lab):
    volts = []
    sleep = lab.simulation.clock.sleep
    lab.simulation.clock.sleep = lambda s: (
        s == 1 and volts.append(lab.simulation.voltage),
        sleep(s),
    )
    data = lab.run({**log(duration=20), "currents": [1e-5, 1e-3]})
    assert max(volts) == pytest.approx(data["V (V)"].min(), abs=0.002)


@pytest.mark.parametrize(
    ("bench", "procedure", "message"),
    [
        (FULL, log(start=300, stop=10), "needs both ramp and stop"),
        (FULL, log(ramp=1), "needs both ramp and stop"),
        (FULL, log(stop=10, up_and_down=True), "needs a start"),
        (FULL, log(interval=0), "log.interval"),
        (FULL, log(stop=10, ramp=500), "the ramp is 500 K/min"),
        (FULL, {**log(), "temperatures": [300]}, "either temperatures or log"),
        (FULL, {**log(), "currents": [1e-5]}, "two or three different"),
        (FULL, {**log(), "currents": [1e-5, 1e-5]}, "two or three different"),
        (FULL, {**log(), "current": 1e-5, "currents": [1e-5, 1e-4]}, "either current or currents"),
        (FULL + "[limits]\ncurrent = 1e-3", {**log(), "currents": [1e-5, 2e-3]}, "goes to 2 mA"),
        (FULL + "[limits]\ntemperature = [77, 400]", log(stop=10, ramp=2), "log: 10 K is past"),
        (SMU, log(), r"needs a \[temperature\] table"),
        (SMU + "[temperature]\nmanual = true", log(), "is manual"),
        (DIODES, {**log(), "currents": [1e-5, 1e-4]}, r"needs a \[smu\] table"),
    ],
)
def test_a_log_that_cannot_be_run_says_why(tmp_path, bench, procedure, message):
    lab = Lab(tmp_path, bench)
    with pytest.raises(InputError, match=message):
        lab.run(procedure)
    assert not lab.out.exists()


def test_the_dry_run_describes_a_log(tmp_path):
    with Lab(tmp_path, DIODES).open() as bench:
        ramp, watch = describe_plan(RAMP, bench), describe_plan(log(stop=10), bench)
    assert "every 10 s, from 300 K to 280 K at 2 K/min" in ramp
    assert ["DB, DC, DD" in ramp, "10 min" in ramp, "not known" in watch] == [True] * 3


@pytest.mark.parametrize("model", known_models("temperature"))
def test_each_lake_shore_ramps_a_log_or_says_that_it_can_only_watch(tmp_path, model):
    resource = Lab(tmp_path).simulation.resources[model]
    limits = "[limits]\ntemperature = [77, 350]"
    lab = Lab(tmp_path, f'{SMU}[temperature]\nresource = "{resource}"\n{limits}')
    if known_models("temperature")[model].loops:
        assert lab.run(log(stop=303, ramp=10))["T (K)"].max() == pytest.approx(303, abs=0.1)
    else:
        with pytest.raises(InputError, match="has no heater"):
            lab.run(log(stop=303, ramp=10))
        assert len(lab.run(log(duration=20))) == 5
    assert (lab.is_safe, lab.simulation.errors(model)) == (True, [])
    with lab.open() as bench:
        bench.all_off()
