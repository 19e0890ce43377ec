"""Each tolerance and allowance of the drivers, from both sides."""

import logging
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from pnlab.drivers import AdaptedSMU, LCRSettings, RefusedError, SourceSettings, known_models
from pnlab.drivers.roles import TransientError, UserCurve
from tests.drivers.scripted import (
    CURVE_UNUSED,
    HELLO_2400,
    IDN_2400,
    NO_ERROR,
    Scripted,
    configure_2400,
)

E4980A = (("*IDN?", "Keysight Technologies,E4980A,MY123,A.02.10"), ("*OPT?", "001"))
LAKE_SHORE = (("*IDN?", "LSCI,MODEL336,1234567/1234567,2.9"), ("*ESR?", "0"))


def refused_unless(accepted):
    return nullcontext() if accepted else pytest.raises(RefusedError, match="reads back")


def meter(*script, kept="+1.00000E+05;+2.00000E-02"):
    return Scripted(*E4980A, (":VOLT", NO_ERROR), (":FREQ?", f"{kept};{NO_ERROR}"), *script)


@pytest.mark.parametrize(("kept", "accepted"), [("1.235E-03", True), ("1.24E-03", False)])
def test_a_compliance_may_be_rounded_to_four_digits_and_no_further(kept, accepted):
    smu = Scripted(*HELLO_2400, *configure_2400(kept)).connect("smu")
    with refused_unless(accepted):
        smu.configure(SourceSettings(compliance=1.2345e-3))


@pytest.mark.parametrize(
    ("kept", "accepted"),
    [
        ("1.008E5;0.0054", True),
        ("1.02E5;0.0054", False),
        ("1E5;0.005", True),
        ("1E5;0.0062", False),
    ],
)
def test_a_test_signal_may_move_to_the_meters_grid_and_no_further(kept, accepted):
    with refused_unless(accepted):
        meter(kept=kept).connect("lcr").configure(LCRSettings(amplitude=0.0054))


@pytest.mark.parametrize(("kept", "accepted"), [("+4.2300", True), ("+4.2400", False)])
def test_a_setpoint_may_be_rounded_and_no_further(kept, accepted):
    loop = [("OUTMODE?", "1,1,0"), ("INTYPE?", "1,0,0,0,1"), ("RAMP", "0"), ("SETP", "0")]
    controller = Scripted(*LAKE_SHORE, *loop, ("SETP?", kept)).connect("temperature")
    with refused_unless(accepted):
        controller.set_target(4.2325)


@pytest.mark.parametrize(("kept", "accepted"), [("1.23457", True), ("1.23460", False)])
def test_a_curve_is_checked_to_six_digits_and_its_erasure_is_given_time(kept, accepted):
    written = [("CRVDEL", "0"), ("CRVHDR", "0"), ("CRVPT", "0"), ("CRVPT", "0")]
    points = [("CRVPT?", text) for text in ("0.5,300", f"{kept},20", "0,0")]
    bus = Scripted(*LAKE_SHORE, *CURVE_UNUSED, *written, ("CRVHDR?", "a,b,2,+325.000,1"), *points)
    curve = UserCurve("a", "b", 2, 325, ((0.5, 300), (1.234567, 20)))
    with refused_unless(accepted):
        bus.connect("temperature").write_curve(21, curve)
    assert bus.timeouts[5] >= bus.timeouts[1] + 10


@pytest.mark.parametrize(("nplc", "seconds"), [(0.01, 0.5), (10, 1.2)])
def test_a_readings_time_out_allows_for_ranging_auto_zero_and_read_back(nplc, seconds):
    reading = (":READ?", f"+1.0E-01,+1.0E-12,+0;1;{NO_ERROR}")
    bus = Scripted(*HELLO_2400, *configure_2400(), reading)
    smu = bus.connect("smu", timeout=0.001)
    smu.configure(SourceSettings(compliance=1e-3, nplc=nplc))
    smu.read()
    assert bus.timeouts[-1] > seconds


def test_a_slow_meter_and_a_correction_do_not_time_out():
    off = (":BIAS:STAT?", f"0;+0.0;{NO_ERROR}")
    reading = [off, (":TRIG:IMM", f"1;{NO_ERROR}"), (":FETC?", f"+1.0E-12,+1.0E-09,+0;{NO_ERROR}")]
    bus = meter(*reading, off, *[(":CORR:SPOT", NO_ERROR)] * 20, (":CORR:OPEN", f"1;{NO_ERROR}"))
    lcr = bus.connect("lcr", timeout=0.001)
    lcr.configure(LCRSettings(integration="long"))
    lcr.read()
    # Four times the 0.22 s of a long reading, as on an E4980AL, and a change of range.
    assert bus.timeouts[-1] > 1.2
    lcr.measure_correction("open")
    assert bus.timeouts[-1] > 120


@pytest.mark.parametrize(("current", "flags"), [(0.997e-3, ("compliance",)), (0.99e-3, ())])
def test_an_adapted_smu_is_in_compliance_within_half_a_percent_of_its_limit(current, flags):
    other = SimpleNamespace(on=False, level=0, limit=0, volts=0.6, amperes=current)
    names = {"output": "on", "voltage_level": "level", "current_limit": "limit"}
    model = known_models("smu")["keithley-2400"]
    smu = AdaptedSMU(other, model, **names, voltage="volts", current="amperes")
    smu.configure(SourceSettings(compliance=1e-3))
    assert smu.read().flags == flags


def test_an_instrument_that_sends_without_end_is_given_up():
    with pytest.raises(TransientError, match="keeps sending"):
        Scripted(("*IDN?", IDN_2400), waiting=["+1.0E+00"] * 1000).connect("smu")


def test_bus_traffic_is_logged_in_both_directions_with_its_faults(caplog):
    with caplog.at_level(logging.DEBUG, "pnlab"), pytest.raises(TransientError):
        Scripted(("*IDN?", "+1.0E+00")).connect("smu")
    cleared, sent, received, failed = caplog.messages
    assert cleared == "GPIB0::1::INSTR device clear"
    assert (sent, received) == ("GPIB0::1::INSTR <- *IDN?", "GPIB0::1::INSTR -> '+1.0E+00'")
    assert "VI_ERROR_TMO" in failed
    assert {record.levelname for record in caplog.records} == {"DEBUG"}
