"""What every voltmeter and ammeter promises, on the twin of each model."""

import math

import pytest

from pnlab.drivers import RefusedError, SourceSettings
from pnlab.drivers.roles import TransientError
from tests.drivers.scripted import NO_ERROR, Scripted
from tests.drivers.twins import models

METERS = [(role, model) for role in ("voltmeter", "ammeter") for model in models(role)]


@pytest.fixture
def force(attach):
    """Forces a level on the diode with an SMU, and gives the SMU's own reading."""

    def force(source, level, compliance):
        smu = attach("smu", "keithley-2602b")
        smu.configure(SourceSettings(source=source, compliance=compliance, four_wire=True, nplc=10))
        smu.switch_on()
        return smu.sweep([level])[0]

    return force


@pytest.fixture
def ready(attach, sim):
    def ready(role, model):
        meter = attach(role, model)
        meter.configure()
        assert (meter.model.name, sim.errors(model)) == (model, [])
        return meter

    return ready


def test_the_models_of_each_role_have_twins():
    assert (len(models("voltmeter")), len(models("ammeter"))) == (4, 7)


@pytest.mark.parametrize("model", models("ammeter"))
def test_an_ammeter_follows_the_current_through_its_ranges(ready, force, model):
    ammeter = ready("ammeter", model)
    for amperes in (1e-2, 1e-4, 1e-3):
        force("current", amperes, 2)
        assert ammeter.read().value == pytest.approx(amperes, rel=2e-3)


@pytest.mark.parametrize("model", ["keithley-6485", "keithley-6487", "keithley-6517b"])
def test_a_picoammeter_is_zero_corrected_and_overflows_to_nan(ready, force, model):
    ammeter = ready("ammeter", model)
    assert ammeter.read(nplc=10).value == pytest.approx(0, abs=3e-15 if "17" in model else 5e-14)
    force("current", 0.03, 2)
    assert math.isnan(ammeter.read().value)


@pytest.mark.parametrize("model", models("voltmeter"))
def test_a_voltmeter_takes_no_current_from_a_diode_at_100_nanoamperes(ready, force, model):
    alone = force("current", 1e-7, 2).voltage
    reading = ready("voltmeter", model).read(nplc=10)
    # 10 Mohm would take a third of the current, and 10 mV.
    assert (reading.value, reading.resistance) == (pytest.approx(alone, abs=1e-4), math.inf)


@pytest.mark.parametrize("model", models("voltmeter"))
def test_above_10_volts_a_voltmeter_says_that_it_loads_the_diode(ready, force, model):
    voltmeter = ready("voltmeter", model)
    drawn = force("voltage", -20, 1e-3).current
    assert voltmeter.read() == (pytest.approx(-20, abs=1e-3), 1e7)
    assert drawn == pytest.approx(-2e-6, rel=0.01)


@pytest.mark.parametrize("fault", ["timeout", "garbled"])
@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize(("role", "model"), METERS)
def test_the_reading_after_a_fault_is_not_the_stale_one(
    ready, force, sim, role, model, fault, step
):
    meter = ready(role, model)
    force("current", 1e-4, 2)
    sim.inject(fault, at=sim.transactions + step)
    with pytest.raises(TransientError):
        meter.read()
    own = force("current", 1e-3, 2)
    assert meter.read().value == pytest.approx(getattr(own, meter.quantity), rel=2e-3)


def test_a_34401a_on_rs232_is_put_in_remote_and_takes_the_next_longer_integration():
    bus = Scripted(
        ("*IDN?", "HEWLETT-PACKARD,34401A,0,11-5-2"),
        (":SYST:REM", None),
        ("*CLS", f"+{NO_ERROR}"),
        ("*RST;:CONF:VOLT:DC;:INP:IMP:AUTO ON", f"+{NO_ERROR}"),
        (":SENS:VOLT:DC:NPLC 10;:READ?", f"+5.61234500E-01;+1.00000000E+00;+{NO_ERROR}"),
    )
    meter = bus.connect("voltmeter", "ASRL1::INSTR")
    meter.configure()
    assert meter.read(nplc=5).value == 0.5612345
    assert bus.stop_bits.name == "two"
    assert bus.timeouts[-1] > bus.timeouts[0] + 0.6


def test_a_6517b_reading_has_up_to_three_digits_before_its_point():
    identity = ("*IDN?", "KEITHLEY INSTRUMENTS INC.,MODEL 6517B,1234567,A13/700x")
    reading = (":READ?", f"+198.4891E-12;2.100000E-10;{NO_ERROR}")
    ammeter = Scripted(identity, ("*CLS", NO_ERROR), reading).connect("ammeter")
    assert ammeter.read() == (198.4891e-12, 0)


def test_a_dmm6500_that_imitates_another_model_is_explained():
    bus = Scripted(("*IDN?", "KEITHLEY INSTRUMENTS,MODEL DMM6500,04,1.7.3c"), ("*LANG?", "TSP"))
    with pytest.raises(RefusedError, match="TSP command set"):
        bus.connect("voltmeter")
