"""The numbers that the manual states for a run, each from both sides where it has two."""

import itertools
from contextlib import nullcontext

import pytest

from pnlab import InputError, PnlabError, drivers
from pnlab.measure.bench_file import BenchFile
from pnlab.measure.plan import RunPlan
from pnlab.measure.procedure import to_procedure
from tests.measure.lab import FULL, SHORT, SMU, Lab, smu, zener

TABLES = {key: {"resource": key} for key in ("smu", "lcr", "temperature")}


def plan(keys, **limits):
    return RunPlan(to_procedure(keys, "p"), BenchFile(**TABLES, limits=limits), "p")


@pytest.mark.parametrize(
    ("keys", "key", "allowed", "refused", "limits"),
    [
        ({"kind": "iv", "pulsed": True}, "start", -20, -20.1, {}),
        ({"kind": "iv", "adaptive": True}, "points", 30, 29, {}),
        ({"kind": "cv"}, "amplitude", 1, 1.01, {}),
        ({"kind": "cv"}, "amplitude", 0.05, 0.051, {"voltage": [-5, 1]}),
        ({"kind": "cv"}, "start", 0.1, 0.11, {"current": 1e-3}),
        ({"kind": "cv"}, "start", 0.6, 0.65, {"power": 1e-3}),
        (
            {"kind": "thermometer"},
            "temperatures",
            {"start": 1, "stop": 10_001, "step": 1},
            {"start": 1, "stop": 10_002, "step": 1},
            {},
        ),
    ],
)
def test_a_value_is_allowed_up_to_its_threshold(keys, key, allowed, refused, limits):
    plan({**keys, key: allowed}, **limits)
    with pytest.raises(InputError):
        plan({**keys, key: refused}, **limits)


def test_default_compliances_are_2_volts_and_20_milliwatts_in_reverse():
    assert plan({"kind": "iv", "source": "current", "values": [1e-3]}).iv.compliance == 2
    assert plan({"kind": "iv", "start": -100}).iv.reverse_compliance == 0.02 / 100


def test_a_sourced_current_is_ramped_down_in_quarters(lab, monkeypatch):
    set_level, levels = drivers.SMUDriver.set_level, []
    monkeypatch.setattr(
        drivers.SMUDriver, "set_level", lambda smu, to: (levels.append(to), set_level(smu, to))
    )
    lab.run({"kind": "iv", "source": "current", "values": [0.004], "check": False})
    assert levels == [0.003, 0.002, 0.001, 0]


@pytest.mark.parametrize("failures", [3, 4])
def test_the_shutdown_is_tried_four_times_with_pauses(lab, monkeypatch, failures):
    switch_off, times = drivers.SMUDriver.switch_off, []

    def refuse_at_first(driver):
        times.append(lab.simulation.clock.now())
        if len(times) <= failures:
            raise drivers.RefusedError("no.")
        switch_off(driver)

    outcome = pytest.raises(PnlabError, match="MAY STILL BE ON") if failures > 3 else nullcontext()
    with outcome, lab.open() as bench:
        bench.smu.configure(drivers.SourceSettings(compliance=1e-3))
        bench.smu.switch_on()
        monkeypatch.setattr(drivers.SMUDriver, "switch_off", refuse_at_first)
    assert lab.is_safe == (failures == 3)
    assert all(0.5 <= later - sooner < 1 for sooner, later in itertools.pairwise(times))


@pytest.mark.parametrize("step", [2, 20])
def test_an_smu_that_cannot_stop_its_list_takes_ten_readings_in_breakdown_at_most(tmp_path, step):
    lab = Lab(tmp_path, smu("keithley-2612b") + f"[limits]\nstep = {step}", device=zener(BV=3.0))
    levels = [-2, *(-3.5 - step / 100 for step in range(30))]
    data = lab.run({"kind": "iv", "values": levels, "compliance": 1e-6})
    # With the large step, the first reading is in the same list.
    assert list(data["flags"]) == ["ok"] + ["compliance"] * (10 if step == 2 else 9)


def test_a_forward_sweep_that_is_to_stop_at_compliance_overruns_it_no_more(tmp_path):
    procedure = {"kind": "iv", "start": 0, "stop": 2, "points": 201, "compliance": 1e-6}
    data = Lab(tmp_path, smu("keysight-b2902")).run(procedure | {"stop_at_compliance": True})
    assert 1 <= (data["flags"] == "compliance").sum() <= 10


@pytest.mark.parametrize(("kelvin", "stops"), [(301.5, False), (302.5, True)])
def test_a_series_stops_two_kelvin_past_the_limit(tmp_path, monkeypatch, kelvin, stops):
    lab = Lab(tmp_path, FULL + "[limits]\ntemperature = [77, 300]")
    procedure = {**SHORT["thermometer"], "temperatures": [300, 299]}

    def overshoot_once(reading):
        if reading.sweep == 0:
            lab.simulation.hold_temperature(kelvin)

    with pytest.raises(PnlabError, match="past the bench's limit") if stops else nullcontext():
        lab.run(procedure, on_reading=overshoot_once)


@pytest.mark.parametrize(("kind", "seconds"), [("iv", (10, 13)), ("temperature", (1, 2.1))])
def test_the_temperature_of_a_reading_is_recent(lab, monkeypatch, kind, seconds):
    ticks = itertools.count()
    reading = lambda _: drivers.TemperatureReading(301 + 1e-4 * next(ticks))  # noqa: E731
    monkeypatch.setattr("pnlab.drivers.lakeshore.LakeShore.read", reading)
    sweep = {"start": 0, "stop": 0.5, "points": 60, "nplc": 10, "delay": 0.9}
    series = {**SHORT["temperature"], "temperatures": [301], "iv": sweep}
    data = lab.run(series if kind == "temperature" else {"kind": "iv", **sweep})
    gaps = data.groupby("T (K)")["time (s)"].min().diff().dropna()
    assert len(gaps) > 2
    assert gaps.between(*seconds).all()


def test_a_long_wait_is_made_of_short_sleeps(tmp_path, monkeypatch):
    lab, sleeps = Lab(tmp_path, SMU + "[limits]\nstep_time = 30"), []
    sleep = lab.simulation.clock.sleep
    monkeypatch.setattr(lab.simulation.clock, "sleep", lambda s: (sleeps.append(s), sleep(s)))
    lab.run({"kind": "iv", "values": [-3, -1], "check": False})
    assert sum(sleeps) > 30
    assert max(sleeps) <= 1


def test_the_dry_run_shortens_a_long_list_and_guesses_at_the_stage():
    few, many = (
        plan({"kind": "thermometer", "temperatures": range(300, top)}) for top in (308, 309)
    )
    assert "..." not in dict(few.describe())["Temperatures"]
    assert dict(many.describe())["Temperatures"] == "300, 301, 302, ..., 308 K (9 in all)"
    # 8 K at 5 K/min, and at each of 9 temperatures 3 min to get there and 1 min to hold.
    assert many.settling_seconds() == 96 + 9 * 240


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "iv", "start": -30, "stop": 0, "points": 31, "delay": 3},
        {"kind": "iv", "start": 0, "stop": -30, "points": 31},
        {"kind": "it", "voltage": -30, "duration": 100, "interval": 2},
    ],
)
def test_the_dry_run_expects_the_time_that_a_sweep_and_its_ramps_take(tmp_path, keys):
    lab = Lab(tmp_path, SMU, transaction_time=0)
    lab.run(keys | {"check": False})
    assert plan(keys).measuring_seconds({}) == pytest.approx(lab.simulation.clock.now(), rel=0.1)


def test_an_adaptive_sweep_begins_with_ten_even_levels(lab):
    data = lab.run({"kind": "iv", "start": -0.2, "stop": 0.7, "points": 37, "adaptive": True})
    assert list(data["V set (V)"][:10]) == [step / 10 for step in range(-2, 8)]
