from dataclasses import replace

import numpy as np
import pytest

import pnlab
from pnlab.drivers.roles import UserCurve
from pnlab.sim import SimulatedBench
from pnlab.workflow.calibrating import upload_calibration
from tests.extract.thermometer.sensors import silicon

KELVIN = np.linspace(290, 310, 6)
PLATINUM = UserCurve("PT-100", "P1", 3, 800.0, ((20.0, 77.0), (100.0, 273.15), (280.0, 770.0)))


@pytest.fixture(scope="module")
def calibration():
    return pnlab.calibrate(KELVIN, silicon(KELVIN), sensor='D1,"x";*RST', serial="42")


@pytest.fixture
def simulation():
    return SimulatedBench()


@pytest.fixture(params=["lakeshore-331", "lakeshore-336"])
def bench(request, simulation, tmp_path):
    resource = simulation.resources[request.param]
    (tmp_path / "bench.toml").write_text(
        f'[temperature]\nresource = "{resource}"', encoding="utf-8"
    )
    with pnlab.open_bench(tmp_path / "bench.toml", simulation=simulation) as opened:
        yield opened


def test_the_controller_then_holds_the_curve_under_a_plain_name(calibration, bench):
    upload_calibration(calibration, bench, 21)
    held = bench.temperature.read_curve(21)
    assert (held.name.upper(), held.serial, held.format) == ("D1_X_RST", "42", 2)
    assert np.interp(silicon(KELVIN), *np.transpose(held.points)) == pytest.approx(KELVIN, abs=2e-3)


def test_an_occupied_slot_is_left_alone_unless_asked(calibration, bench):
    bench.temperature.write_curve(22, PLATINUM)
    with pytest.raises(pnlab.InputError, match=r'holds the curve "PT-100".*--overwrite'):
        upload_calibration(calibration, bench, 22)
    assert bench.temperature.read_curve(22) == PLATINUM


def test_each_curve_that_is_overwritten_is_kept_in_a_file(calibration, bench, tmp_path):
    bench.temperature.write_curve(22, PLATINUM)
    first, second = (
        upload_calibration(one, bench, 22, overwrite=True, backup_folder=tmp_path)
        for one in (calibration, replace(calibration, serial="43"))
    )
    assert np.loadtxt(first, skiprows=9)[:, 1:].tolist() == [list(row) for row in PLATINUM.points]
    assert "3      (Ohms/Kelvin)" in first.read_text(encoding="utf-8")
    assert pnlab.load_calibration(second).serial == "42"
    assert bench.temperature.read_curve(22).serial == "43"


def test_uploading_the_same_curve_again_needs_no_permission(calibration, bench):
    upload_calibration(calibration, bench, 21)
    assert upload_calibration(calibration, bench, 21) is None


def test_the_makers_own_slots_are_refused(calibration, bench):
    with pytest.raises(pnlab.InputError, match="slots 21 to"):
        upload_calibration(calibration, bench, 2, overwrite=True)


def test_an_upload_that_is_cut_short_says_so(calibration, bench, simulation):
    assert bench.temperature.read_curve(21) is None
    simulation.inject("unplugged", at=simulation.transactions + 20)
    with pytest.raises(pnlab.InstrumentError) as raised:
        upload_calibration(calibration, bench, 21)
    assert "may hold part of a curve" in raised.value.__notes__[0]


def test_a_run_brings_its_current_and_its_instruments_accuracy(tmp_path):
    procedure = {
        "kind": "thermometer",
        "current": "10 uA",
        "temperatures": list(range(260, 341, 10)),
    }
    with pnlab.open_bench() as bench:
        run = pnlab.run(procedure, bench, tmp_path / "run", progress=False, analyse=False)
        truth = pnlab.theory.voltage(bench.simulation.device, 1e-5, 305.0)
    (calibration,) = pnlab.calibrate_log(run.path).values()
    assert calibration.temperature(truth) == pytest.approx(305, abs=0.2)
    assert calibration.current == pytest.approx(1e-5, rel=1e-3)
    assert {"reference", "voltmeter", "current_source"} <= calibration.budget.keys()
    assert calibration.result.source["simulated"]
