"""What every temperature driver promises, on the twin of each model."""

import math
from dataclasses import replace

import pytest

from pnlab.core.errors import InputError
from pnlab.drivers.roles import TransientError, UserCurve
from tests.drivers.twins import models

CURVE = UserCurve(
    "D1 lot 7", "SN-42", 2, 400.0, ((0.312345, 400.0), (0.56, 300.0), (1.02759, 77.35))
)


@pytest.fixture(params=models("temperature"))
def controller(request, attach, sim):
    controller = attach("temperature", request.param)
    assert controller.model.name == request.param
    yield controller
    assert sim.errors(request.param) == []


def test_the_stage_reaches_its_target(controller, sim):
    controller.set_target(321.123456789)
    controller.set_heater("high")
    sim.clock.sleep(7200)
    assert controller.read().temperature == pytest.approx(321.123, abs=0.05)
    assert sim.temperature == pytest.approx(321.123, abs=0.5)


def test_a_ramp_starts_from_the_stage_and_not_from_an_old_setpoint(controller, sim):
    controller.set_heater("off")
    controller.set_target(390)
    start = controller.read().temperature
    controller.set_target(start + 50, ramp=1)
    controller.set_heater("high")
    sim.clock.sleep(1200)
    assert controller.read().temperature == pytest.approx(start + 20, abs=3)


@pytest.mark.parametrize("heater", ["low", "medium", "high"])
def test_the_heater_takes_each_range_and_goes_off(controller, sim, heater):
    controller.set_heater(heater)
    assert (controller.heater(), sim.heater_on) == (heater, True)
    controller.set_heater("off")
    assert (controller.heater(), sim.heater_on) == ("off", False)


def test_a_faulty_sensor_gives_no_temperature(controller, sim):
    sim.inject("sensor")
    reading = controller.read()
    assert math.isnan(reading.temperature)
    assert reading.flags


@pytest.mark.parametrize("fault", ["timeout", "garbled"])
@pytest.mark.parametrize("step", range(1, 5))
def test_the_reading_after_a_fault_is_a_temperature(controller, sim, fault, step):
    sim.inject(fault, at=sim.transactions + step)
    with pytest.raises(TransientError):
        controller.read()
    assert controller.read().temperature == pytest.approx(sim.temperature, abs=0.5)


def test_a_curve_is_stored_and_replaced(controller):
    assert controller.read_curve(21) is None
    controller.write_curve(21, CURVE)
    stored = controller.read_curve(21)
    assert (stored.name.upper(), stored.serial, stored.format) == ("D1 LOT 7", "SN-42", 2)
    assert sum(stored.points, ()) == pytest.approx(sum(CURVE.points, ()), abs=1e-5)
    controller.write_curve(21, replace(CURVE, points=CURVE.points[1:]))
    assert len(controller.read_curve(21).points) == 2


@pytest.mark.parametrize(
    ("slot", "change", "cause"),
    [
        (20, {}, "user curves 21 to"),
        (21, {"points": CURVE.points[::-1]}, "must rise"),
        (21, {"points": CURVE.points[:1]}, "2 to 200 points"),
        (21, {"points": ((0.3, math.nan), (0.5, 300))}, "finite"),
        (21, {"name": "a;RANGE 1,3"}, "label"),
        (21, {"format": 7}, "format"),
    ],
)
def test_a_bad_curve_leaves_the_stored_one(controller, slot, change, cause):
    controller.write_curve(21, CURVE)
    with pytest.raises(InputError, match=cause):
        controller.write_curve(slot, replace(CURVE, **change))
    assert len(controller.read_curve(21).points) == 3
