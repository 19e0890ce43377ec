"""One passing fault, at each transaction of a session in turn, costs one more try at most."""

import pytest

from pnlab.drivers import LCRSettings, SourceSettings
from pnlab.drivers.connecting import connect
from pnlab.drivers.roles import TransientError
from pnlab.sim import SimulatedBench
from tests.drivers.twins import models

SETTINGS = {"smu": SourceSettings(compliance=1e-3), "lcr": LCRSettings()}


def twice(call, *args, **options):
    try:
        return call(*args, **options)
    except TransientError:
        return call(*args, **options)


def session(sim, role, model):
    found = twice(connect, role, sim.resource_manager(), sim.resources[model], clock=sim.clock)
    if role == "temperature":
        twice(found.set_target, 310, ramp=5)
        twice(found.set_heater, "low")
        assert twice(found.read).temperature == pytest.approx(300, abs=1)
        twice(found.set_heater, "off")
    else:
        settings = SETTINGS[role]
        if role == "smu":
            settings = SourceSettings(compliance=found.model.usable_compliance(settings.compliance))
        twice(found.configure, settings)
        twice(found.switch_on)
        for levels in ([-1, -2], [-3, -4]):
            voltages = [reading.voltage for reading in twice(found.sweep, levels)]
            assert voltages == pytest.approx(levels, abs=0.01)
        twice(found.switch_off)
    assert (sim.outputs_on, sim.heater_on) == ([], False)


@pytest.mark.parametrize("fault", ["timeout", "garbled"])
@pytest.mark.parametrize(
    ("role", "model"),
    [(role, model) for role in ("smu", "lcr", "temperature") for model in models(role)],
)
def test_every_call_can_be_tried_again(role, model, fault):
    session(clean := SimulatedBench(), role, model)
    for at in range(1, clean.transactions + 1):
        sim = SimulatedBench(seed=at)
        sim.inject(fault, at=at)
        session(sim, role, model)
