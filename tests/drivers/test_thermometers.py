"""Diodes on the inputs of each Lake Shore and on a DMM, through a bench file."""

import math
from contextlib import contextmanager

import numpy as np
import pytest

import pnlab
from pnlab import InputError
from pnlab.drivers.roles import RefusedError, UserCurve
from pnlab.measure.doctor import examine

# An input for a diode, and commands that make it useless for one.
INPUTS = {
    "lakeshore-218": ("6", ["INTYPE B,2", "INPUT 6,0"]),
    "lakeshore-224": ("C3", ["INTYPE C3,2,0,0,0,1", "INTYPE C3,0,0,0,0,1"]),
    "lakeshore-331": ("B", ["INTYPE B,2,0"]),
    "lakeshore-335": ("B", ["INTYPE B,3,0,0,0,1"]),
    "lakeshore-336": ("D", ["INTYPE D,2,0,0,0,1"]),
    "lakeshore-340": ("B", ["INTYPE B,8,2", "INSET B,0"]),
    "lakeshore-350": ("D2", ["INTYPE D2,3,0,0,0,1,0"]),
}
CURVE = UserCurve("D1", "1", 2, 400.0, ((0.3, 400.0), (0.56, 300.0), (1.03, 77.0)))


def table(resource, name="D1", **keys):
    lines = "".join(f"{key} = {value!r}\n" for key, value in keys.items())
    return f"[[thermometers]]\nname = {name!r}\nresource = {resource!r}\n{lines}"


@pytest.fixture
def opened(sim, tmp_path):
    @contextmanager
    def opened(*tables, stage=None):
        text = f"[temperature]\nresource = {sim.resources[stage]!r}\n" if stage else ""
        (tmp_path / "bench.toml").write_text(text + "".join(tables), "utf-8")
        with pnlab.open_bench(tmp_path / "bench.toml", simulation=sim) as bench:
            yield bench

    return opened


def send(sim, model, message):
    sim.resource_manager().open_resource(sim.resources[model]).write(message)


@pytest.mark.parametrize("model", INPUTS)
def test_an_input_reads_a_silicon_diode_and_only_asks(sim, opened, model, caplog):
    with opened(table(sim.resources[model], input=INPUTS[model][0]), stage=model) as bench:
        caplog.set_level("DEBUG", "pnlab.drivers.link")
        diode = bench.connect("thermometers.D1")
        for kelvin, volts in ((300, 0.559639), (77.35, 1.027594), (4.2, 1.57848)):  # the DT-670's
            sim.hold_temperature(kelvin)
            reading = diode.read()
            assert reading.voltage == pytest.approx(volts, abs=0.006 if kelvin < 25 else 0.001)
            assert (reading.current, reading.flags) == (1e-5, ())
        assert diode.host is bench.temperature
        assert list(diode.model.accuracy_data()) == ["voltage"]
    sent = [message.split(" <- ")[1] for message in caplog.messages if " <- " in message]
    assert sent
    assert all(message.split()[0].endswith("?") and ";" not in message for message in sent)
    assert sim.errors(model) == []


@pytest.mark.parametrize(
    ("model", "setting"), [(m, s) for m, (_, all_) in INPUTS.items() for s in all_]
)
def test_an_input_that_is_not_for_a_diode_is_refused(sim, opened, model, setting):
    send(sim, model, setting)
    with opened(table(sim.resources[model], input=INPUTS[model][0])) as bench:
        with pytest.raises(RefusedError, match="not set up for a diode"):
            bench.connect("thermometers.D1").read()
        assert any("not set up for a diode" in finding.text for finding in examine(bench))


def test_the_inputs_current_is_reported_and_checked(sim, opened):
    send(sim, "lakeshore-336", "DIOCUR B,1;DIOCUR C,1")
    resource = sim.resources["lakeshore-336"]
    with opened(table(resource, input="B"), table(resource, "D2", input="C", current="10 uA")) as b:
        assert b.connect("thermometers.D1").read().current == 1e-3
        with pytest.raises(RefusedError, match="gives 1 mA, and not 10 µA"):
            b.connect("thermometers.D2").check()
        assert b.connect("thermometers.D1").host is b.connect("thermometers.D2").host


def test_a_voltage_is_good_with_no_curve_or_beyond_it_and_not_with_a_faulty_sensor(sim, opened):
    send(sim, "lakeshore-336", "INCRV B,0")
    resource = sim.resources["lakeshore-336"]
    with opened(table(resource, input="B"), table(resource, "D2", input="C")) as bench:
        bench.curve_store("D2").write_curve(21, CURVE)
        send(sim, "lakeshore-336", "INCRV C,21")
        sim.hold_temperature(10)
        diodes = [bench.connect(f"thermometers.{name}") for name in ("D1", "D2")]
        assert [diode.read().voltage for diode in diodes] == pytest.approx([1.384] * 2, abs=0.01)
        sim.inject("sensor")
        for reading in (diode.read() for diode in diodes):
            assert math.isnan(reading.voltage)
            assert reading.flags == ("sensor-over-range",)


def test_each_diode_has_its_own_curve_with_the_knee_as_the_stage_cools_freely(sim, opened):
    tables = [table(sim.resources["lakeshore-218"], f"D{n}", input=n) for n in (2, 3, 4)]
    with opened(*tables, stage="lakeshore-218") as bench:
        sim.run_cooler()
        rows = []
        for _ in range(250):
            volts = [bench.connect(f"thermometers.D{n}").read().voltage for n in (2, 3, 4)]
            rows.append([bench.temperature.read().temperature, *volts])
            sim.clock.sleep(60)
        sim.run_cooler(False)
        sim.clock.sleep(20_000)
        assert bench.temperature.read().temperature == pytest.approx(300, abs=0.1)
    kelvin, *volts = np.array(rows).T
    assert kelvin[-1] < 4
    slopes = np.diff(volts) / np.diff(kelvin)
    assert (slopes < 0).all()
    steep, gentle = (slopes[:, np.searchsorted(-kelvin, -at)] for at in (22, 32))
    assert (steep < 8 * gentle).all()
    assert 1e-4 < np.ptp(volts, axis=0).max() < 0.02


def test_a_dmm_reads_a_diode_that_has_its_own_source(sim, opened):
    with opened(table(sim.resources["keysight-34461a"], current="10 uA")) as bench:
        sim.hold_temperature(77.35)
        reading = bench.connect("thermometers.D1").read()
        assert (reading.voltage, reading.current) == pytest.approx((1.0276, 1e-5), rel=1e-3)
        with pytest.raises(InputError, match="no user curves"):
            bench.curve_store("D1")


def test_a_thermometer_follows_its_controller_to_a_new_connection(sim, opened):
    with opened(table("GPIB0::12::INSTR", input="B"), stage="lakeshore-336") as bench:
        bench.connect("thermometers.D1").read()
        bench.release("temperature")
        assert bench.connect("thermometers.D1").read().voltage == pytest.approx(0.56, abs=0.001)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([{"input": "A"}], "on the input of the reference"),
        ([{"input": "B"}, {"name": "D2", "input": "b"}], 'on the input of "D1"'),
        ([{"input": "B"}, {"name": "d1", "input": "C"}], "two thermometers are named"),
        ([{"name": "../D1", "input": "B"}], "name"),
        ([{"input": "7"}], "has the inputs A, B"),
        ([{}], "needs a Lake Shore and its `input`"),
    ],
)
def test_a_wrong_table_is_refused(opened, tables, message):
    texts = [table("GPIB0::12::INSTR", **keys) for keys in tables]
    with pytest.raises(InputError, match=message), opened(*texts, stage="lakeshore-336") as bench:
        bench.connect("thermometers.D1")


@pytest.mark.parametrize("model", INPUTS)
def test_an_uploaded_curve_outlasts_a_restart(sim, opened, model):
    name = INPUTS[model][0]
    with opened(table(sim.resources[model], input=name)) as bench:
        store = bench.curve_store("D1")
        slot = store.model.slot_for(name) or 22
        store.write_curve(slot, CURVE)
        send(sim, model, f"*RST;INCRV {name},{slot}")
        assert (store.read_curve(slot), store.curve_of(name)) == (CURVE, slot)
    assert sim.errors(model) == []


def test_a_340_loses_a_curve_that_is_not_saved(sim, attach):
    send(sim, "lakeshore-340", "CRVPT 21,1,0.5,300;*RST")
    assert attach("temperature", "lakeshore-340").read_curve(21) is None


@pytest.mark.parametrize(
    ("model", "sensor", "use"),
    [
        ("lakeshore-336", "B", "controls a heater"),
        ("lakeshore-340", "B", "controls a heater"),
        ("lakeshore-224", "A", "is the reference"),
    ],
)
def test_the_curve_of_the_control_or_reference_input_is_kept(sim, attach, model, sensor, use):
    store = attach("temperature", model, sensor=sensor)
    store.write_curve(21, CURVE)
    send(sim, model, "INCRV A,21")
    with pytest.raises(InputError, match=f"input A, which {use}"):
        store.write_curve(21, UserCurve("D2", "2", 2, 400.0, CURVE.points[1:]))
    assert store.read_curve(21) == CURVE


@pytest.mark.parametrize("model", ["lakeshore-218", "lakeshore-224"])
def test_a_monitor_has_no_heater(attach, model):
    monitor = attach("temperature", model)
    monitor.set_heater("off")
    for call in (lambda: monitor.set_heater("low"), lambda: monitor.set_target(300)):
        with pytest.raises(InputError, match="is a monitor"):
            call()


@pytest.mark.parametrize("model", ["lakeshore-340", "lakeshore-350"])
def test_of_five_heater_ranges_high_is_the_highest(sim, attach, model):
    controller, output = attach("temperature", model), "1," * (model == "lakeshore-350")
    for number, heater in enumerate(["off", "low", "low", "low", "medium", "high"]):
        send(sim, model, f"RANGE {output}{number}")
        assert controller.heater() == heater


def test_a_340_limits_its_own_temperature_and_keeps_a_lower_limit(attach):
    controller = attach("temperature", "lakeshore-340")
    assert [controller.limit_temperature(kelvin) for kelvin in (350, 400)] == [350, 350]
    with pytest.raises(RefusedError):
        controller.set_target(360)
