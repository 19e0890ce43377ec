"""One passing fault, at each transaction of a session in turn, costs one more try at most."""

import pytest

from pnlab.drivers import LCRSettings, SourceSettings, known_models
from pnlab.drivers.connecting import connect
from pnlab.drivers.roles import TransientError
from pnlab.sim import SimulatedBench

SETTINGS = {"smu": SourceSettings(compliance=1e-3), "lcr": LCRSettings()}
RESOURCE = "GPIB0::1::INSTR"
# The models of a family exchange the same messages, so one stands for all.
FAMILIES = {
    model.family: (role, name)
    for role in ("smu", "lcr", "temperature")
    for name, model in reversed(known_models(role).items())
    if getattr(model, "loops", 1)
}


def twice(call, *args, **options):
    try:
        return call(*args, **options)
    except TransientError:
        return call(*args, **options)


def session(sim, role):
    found = twice(connect, role, sim.resource_manager(), RESOURCE, clock=sim.clock)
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
@pytest.mark.parametrize(("role", "model"), FAMILIES.values())
def test_every_call_can_be_tried_again(role, model, fault):
    session(clean := SimulatedBench(instruments={RESOURCE: model}), role)
    for at in range(1, clean.transactions + 1):
        sim = SimulatedBench(seed=at, instruments={RESOURCE: model})
        sim.inject(fault, at=at)
        session(sim, role)
