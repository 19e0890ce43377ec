"""The `keithley2600` and `lakeshore` packages, unmodified."""

import inspect

import pytest

from pnlab.sim import Server
from tests.sim.truth import current_at

K2612 = "keithley-2612b"


@pytest.fixture
def keithley(bench, monkeypatch):
    package = pytest.importorskip("keithley2600.keithley_driver")
    monkeypatch.setattr(package.time, "sleep", bench.clock.sleep)
    yield package.Keithley2600(bench.resources[K2612], visa_library=bench.visa_library)
    assert bench.errors(K2612) == []


@pytest.mark.filterwarnings("ignore:.*xdrlib")
def test_keithley2600_walks_the_tables_and_measures(bench, keithley):
    assert {"levelv", "limiti", "output"} <= set(dir(keithley.smua.source))
    keithley.apply_voltage(keithley.smua, 0.5)
    assert keithley.smua.measure.i() == current_at(bench, 0.5)
    assert keithley.read_error_queue() == []


@pytest.mark.filterwarnings("ignore:.*xdrlib")
@pytest.mark.parametrize("points", [3, 60])
def test_keithley2600_sweeps_through_blenders(bench, keithley, points):
    levels = [0.4 + 0.1 * index / points for index in range(points)]
    volts, amperes = keithley.voltage_sweep_single_smu(keithley.smua, levels, 0.02, -1, False)
    assert (volts, amperes) == (pytest.approx(levels, abs=1e-4), current_at(bench, levels))
    both = keithley.voltage_sweep_dual_smu(
        keithley.smua, keithley.smub, levels, levels, 0.02, 0, True
    )
    assert list(map(len, both)) == [points] * 4


@pytest.fixture(params=["335", "336"])
def controller(request, bench):
    lakeshore, model = pytest.importorskip("lakeshore"), f"lakeshore-{request.param}"
    with Server(bench) as server:
        address = {
            "ip_address": "127.0.0.1",
            "tcp_port": int(server.resources[model].split("::")[2]),
        }
        baud = [57600] * (request.param == "335")
        with getattr(lakeshore, f"Model{request.param}")(*baud, timeout=30, **address) as opened:
            yield opened


def test_lakeshore_controls_the_stage(bench, controller):
    controller.set_heater_pid(1, 60, 25, 0)
    controller.set_control_setpoint(1, 320)
    controller.set_heater_range(1, controller.HeaterRange.HIGH)
    controller.set_soft_cal_curve_dt_470(21, "D1")
    controller.turn_relay_on(1)
    assert controller.get_kelvin_reading("A") == pytest.approx(300, abs=0.5)
    bench.clock.sleep(1000)
    extremes = controller.get_min_max_data("A")
    assert list(extremes.values()) == pytest.approx([300, 320], abs=0.5)
    assert controller.get_curve_data_point(21, 1)[1] == 305
    assert controller.get_relay_status(1)
    controller.all_heaters_off()
    assert not bench.heater_on


def test_every_getter_of_lakeshore_is_answered(controller):
    """Each raises if the reply does not parse, or if *ESR? shows an error."""
    # The package gives a 335 no classes for these two registers, so they fail on any instrument.
    unset = ("get_status_byte", "get_service_request") * (controller.status_byte_register is None)
    asked, skipped = 0, ("get_curve", *unset)
    for name, method in inspect.getmembers(controller, inspect.ismethod):
        if name.startswith("get_") and name not in skipped:
            words = inspect.signature(method).parameters
            method(*("A" if "channel" in w and "relay" not in w else 2 for w in words))
            asked += 1
    assert asked > 40
