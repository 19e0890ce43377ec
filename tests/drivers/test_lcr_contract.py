"""What every LCR driver promises, on the twin of each model, with its own bias or an SMU's."""

from dataclasses import replace

import pytest

from pnlab import theory
from pnlab.core.errors import InputError
from pnlab.drivers import LCRSettings, RefusedError, SourceState
from pnlab.drivers.roles import TransientError
from pnlab.drivers.smu_biased_lcr import SMUBiasedMeter
from tests.drivers.twins import models

SETTINGS = LCRSettings(frequency=1e5, amplitude=0.03)


@pytest.fixture(params=models("lcr"))
def model(request):
    return request.param


@pytest.fixture(params=["own bias", "SMU bias"])
def meter(request, model, attach, sim):
    meter = attach("lcr", model)
    assert meter.model.name == model
    if request.param == "SMU bias":
        meter = SMUBiasedMeter(meter, attach("smu", "keithley-2410"), 1e-4)
    meter.configure(SETTINGS)
    yield meter
    assert sim.errors(model) == []


def test_a_sweep_follows_the_diode_and_holds_its_last_bias(meter, sim):
    levels = [-1, -2, -3, -4]
    meter.switch_on()
    readings = meter.sweep(levels[:1]) + [r for v in levels[1:] for r in meter.sweep([v])]
    assert [r.voltage for r in readings] == pytest.approx(levels, abs=5e-3)
    true = [float(theory.capacitance(sim.device, level, sim.temperature)) for level in levels]
    # Differences, in which the fixture's stray capacitance cancels.
    measured = [readings[0].capacitance - r.capacitance for r in readings[1:]]
    assert measured == pytest.approx([true[0] - value for value in true[1:]], rel=0.03)
    assert all(r.flags == () for r in readings)
    assert meter.state() == SourceState(True, "voltage", pytest.approx(-4))
    assert sim.stress.step < 1.01


def test_a_full_chunk_of_slow_readings_does_not_time_out(meter, sim):
    meter.configure(replace(SETTINGS, integration="long", averages=16, delay=1))
    meter.switch_on()
    count = meter.model.list_points
    readings = meter.sweep([-0.1 * (n + 1) for n in range(count)])
    assert len(readings) == count
    assert sim.voltage == pytest.approx(-0.1 * count, abs=0.02)


def test_each_reading_is_fresh(meter):
    meter.switch_on()
    at_zero = meter.read()
    meter.set_level(-5)
    assert meter.read().capacitance < 0.7 * at_zero.capacitance


def test_a_change_of_frequency_keeps_the_bias(meter, sim):
    meter.switch_on()
    meter.set_level(-2)
    meter.configure(replace(SETTINGS, frequency=1e6))
    assert sim.voltage == pytest.approx(-2, abs=0.01)


def test_open_correction_removes_the_stray_capacitance(meter, sim):
    true = float(theory.capacitance(sim.device, -5, sim.temperature))
    for kind, fault in (("open", "open-lead"), ("short", "short")):
        sim.inject(fault)
        meter.measure_correction(kind)
        sim.mend()
    meter.switch_on()
    (raw,) = meter.sweep([-5])
    meter.configure(replace(SETTINGS, open_correction=True, short_correction=True))
    assert raw.capacitance > 1.02 * true
    assert meter.read().capacitance == pytest.approx(true, rel=0.005)


def test_a_correction_is_refused_while_the_bias_is_on(meter, sim):
    meter.switch_on()
    with pytest.raises(RefusedError, match="bias off"):
        meter.measure_correction("short")
    meter.switch_off()
    assert sim.outputs_on == []


def test_only_an_smu_reaches_past_the_meters_own_bias(meter):
    if isinstance(meter, SMUBiasedMeter):
        meter.switch_on()
        assert meter.sweep([-45])[0].voltage == pytest.approx(-45, abs=0.1)
    else:
        with pytest.raises(InputError, match="-40 to 40 V"):
            meter.sweep([-45])


@pytest.mark.parametrize("fault", ["timeout", "garbled"])
@pytest.mark.parametrize("step", range(1, 7))
def test_the_reading_after_a_fault_is_not_the_stale_one(meter, sim, fault, step):
    meter.switch_on()
    (expected,) = meter.sweep([-5])
    sim.inject(fault, at=sim.transactions + step)
    with pytest.raises(TransientError):
        meter.sweep([-1])
    assert meter.sweep([-5])[0].capacitance == pytest.approx(expected.capacitance, rel=0.01)


def test_a_sweep_with_the_bias_off_is_refused(model, attach):
    meter = attach("lcr", model)
    meter.configure(SETTINGS)
    with pytest.raises(RefusedError, match="output is off"):
        meter.sweep([-1, -2])
