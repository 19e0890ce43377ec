"""Instruments that are never reset, or not wholly, as their last user may have left them."""

import pytest

from pnlab.core.errors import InputError
from pnlab.drivers.roles import LCRSettings, SourceSettings, SourceState
from tests.drivers.scripted import HELLO_2400, NO_ERROR, Scripted
from tests.drivers.twins import models

MILLIAMPERE = SourceSettings(compliance=1e-3)


@pytest.fixture
def panel(sim):
    """The last user's own connection to a model."""

    def panel(model):
        return sim.resource_manager().open_resource(
            sim.resources[model], read_termination="\n", write_termination="\n"
        )

    return panel


@pytest.mark.parametrize(
    ("model", "node", "left", "wanted"),
    [
        ("keysight-b2902", ":SENS:CURR:RANG:AUTO:LLIM", "1e-3", 1e-7),
        ("keysight-b2902", ":SENS:WAIT", "OFF", 1),
        ("keysight-b2902", ":SENS:WAIT:AUTO", "OFF", 1),
        ("keysight-b2902", ":SENS:WAIT:OFFS", "1", 0),
        ("keysight-b2902", ":OUTP:HCAP", "ON", 0),
        ("keysight-e4980a", ":BIAS:POL:AUTO", "ON", 0),
        ("keysight-e4980a", ":TRIG:TDEL", "100", 0),
        ("keysight-e4980a", ":CORR:LOAD:STAT", "ON", 0),
        ("hp-4284a", ":CORR:LOAD:STAT", "ON", 0),
    ],
)
def test_a_setting_that_would_spoil_readings_is_replaced(attach, panel, model, node, left, wanted):
    panel(model).write(f"{node} {left}")
    role, settings = ("lcr", LCRSettings()) if model in models("lcr") else ("smu", MILLIAMPERE)
    attach(role, model).configure(settings)
    assert float(panel(model).query(f"{node}?")) == pytest.approx(wanted)


def test_2600_waits_for_its_ranges_and_its_buffers_do_not_wrap(attach, panel):
    panel("keithley-2612b").write("smua.nvbuffer1.fillmode=smua.FILL_WINDOW")
    attach("smu", "keithley-2612b").configure(MILLIAMPERE)
    asked = "print(smua.nvbuffer1.fillmode==0,smua.measure.delay==smua.DELAY_AUTO)"
    assert panel("keithley-2612b").query(asked).split() == ["true", "true"]


@pytest.mark.parametrize(("model", "least"), [("keysight-e4980a", 0), ("hp-4284a", 0.005)])
def test_a_meter_is_silenced_from_its_1_volt_signal(attach, panel, model, least):
    meter = attach("lcr", model)
    meter.configure(LCRSettings())
    panel(model).write("*RST")
    meter.silence()
    assert float(panel(model).query(":VOLT?")) == least
    with pytest.raises(InputError, match="configure"):
        meter.read()


@pytest.mark.parametrize(("model", "spot"), [("keysight-e4980a", 201), ("hp-4284a", 3)])
def test_a_new_correction_displaces_an_old_spot_correction(attach, panel, model, spot):
    assert panel(model).query(f":CORR:SPOT{spot}:STAT 1;:CORR:SPOT{spot}:STAT?") == "1"
    attach("lcr", model).measure_correction("open")
    assert int(panel(model).query(f":CORR:SPOT{spot}:STAT?")) == 0


def test_a_meter_left_with_a_bias_current_is_found_on():
    bus = Scripted(
        ("*IDN?", "HEWLETT-PACKARD,4284A,0,REV01.20"),
        ("*OPT?", "001,0,0,0,0"),
        (":BIAS:VOLT?", '1;-230,"Data corrupt or stale"'),
        (":SYST:ERR?", NO_ERROR),
        (":BIAS:CURR?", f"1;+1.00000E-02;{NO_ERROR}"),
    )
    assert bus.connect("lcr").state() == SourceState(True, "current", 0.01)


def test_2400_left_in_a_memory_sweep_is_found_on():
    state = f"1;MEM;+2.000000E+00;+0.000000E+00;FRON;{NO_ERROR}"
    bus = Scripted(*HELLO_2400, (":SOUR:FUNC?", state))
    assert bus.connect("smu").state().on


def test_2600_left_with_its_prompts_on_connects_at_the_first_try():
    identity = "Keithley Instruments Inc., Model 2636B, 4001234, 3.0.0"
    bus = Scripted(
        ("*IDN?", identity, "TSP>"),
        ("localnode.prompts=0", None),
        ("errorqueue.clear()", "0.00000e+00"),
        ("smua.abort()", None),
        ("*IDN?", identity),
        ("errorqueue.next()", "0.00000e+00\tQueue Is Empty\t0.00000e+00\t0.00000e+00"),
        ("errorqueue.clear()", "0.00000e+00"),
    )
    assert bus.connect("smu").model.name == "keithley-2636b"
