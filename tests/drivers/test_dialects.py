"""Each family against replies written from its manual, and the traps that its users report."""

import math

import pytest

from pnlab.core.errors import InputError
from pnlab.drivers import IVReading, LCRSettings, RefusedError, SourceSettings
from pnlab.drivers.roles import TransientError, UserCurve
from tests.drivers.scripted import (
    CURVE_UNUSED,
    HELLO_2400,
    NO_ERROR,
    RECOVER_2400,
    Scripted,
    configure_2400,
)

MILLIAMPERE = SourceSettings(compliance=1e-3)
NO_EVENT = '0,"No error;0;0 0"'
IDN_2450 = ("*IDN?", "KEITHLEY INSTRUMENTS,MODEL 2450,04412345,1.7.3c")
HELLO_336 = (("*IDN?", "LSCI,MODEL336,1234567/1234567,2.9"), ("*ESR?", "128"))
HELLO_331 = (("*IDN?", "LSCI,MODEL331S,123456,120407"), ("*ESR?", "128"))


def configured(bus, role="smu", settings=MILLIAMPERE, **options):
    instrument = bus.connect(role, **options)
    instrument.configure(settings)
    return instrument


def keithley2400(*script):
    return configured(Scripted(*HELLO_2400, *configure_2400(), *script))


def lcr(*script, identity="Agilent Technologies,E4980A,MY123,A.02.10", options="001,007"):
    kept = f"+1.00000E+05;+2.00000E-02;+{NO_ERROR}"
    setup = [(":VOLT 0.02", NO_ERROR), (":FREQ?;:VOLT?", kept)]
    return Scripted(("*IDN?", identity), ("*OPT?", options), *setup, *script)


@pytest.mark.parametrize(
    ("current", "status", "flags"),
    [
        ("+1.000000E-03", "+2.150800E+04", ()),
        ("+1.000000E-03", "+2.151600E+04", ("compliance",)),
        ("+1.050000E-06", "+8.704400E+04", ("compliance",)),
        ("+9.900000E+37", "+2.150900E+04", ("overflow",)),
    ],
    ids=["good", "bit 3", "bit 16", "overflow"],
)
def test_2400_status_word(current, status, flags):
    smu = keithley2400((":TRIG:COUN 1;:READ?", f"+7.000000E-01,{current},{status};1;{NO_ERROR}"))
    reading = smu.read()
    assert reading.flags == flags
    assert math.isnan(reading.current) == ("overflow" in flags)


@pytest.mark.parametrize(
    "body",
    [
        "+7.000000E-01,+1.000000E-0,+2.150800E+04",
        "+7.000000E-01,+1.000000,+2.150800E+04",
        "+7.000000E-01,+1.000000E-03,+9.910000E+37,+1.2E+01,+2.150800E+04",
        "+7.000000E-01,nan,+2.150800E+04",
    ],
    ids=["exponent cut", "no exponent", "another shape", "a word"],
)
def test_a_damaged_reading_is_never_taken_for_a_number(body):
    smu = keithley2400((":READ?", f"{body};1;{NO_ERROR}"), *RECOVER_2400, (":SYST:ERR?", NO_ERROR))
    with pytest.raises(TransientError, match="garbled"):
        smu.read()


def test_2400_reading_with_the_output_off_is_a_refusal():
    smu = keithley2400((":READ?", '+803,"Not permitted with OUTPUT off"'), ("ERR?", NO_ERROR))
    with pytest.raises(RefusedError, match="OUTPUT off"):
        smu.read()


def test_a_limit_that_was_not_taken_stops_the_output_from_going_on():
    bus = Scripted(*HELLO_2400, *configure_2400(kept="1.050000E-04"))
    smu = bus.connect("smu")
    with pytest.raises(RefusedError, match=r"1e-07 A, and reads back 0\.000105 A"):
        smu.configure(SourceSettings(compliance=1e-7))
    assert ":SENS:CURR:PROT 1e-07;" in "".join(bus.sent)
    with pytest.raises(InputError):
        smu.switch_on()


def test_an_output_that_stays_on_is_reported_loudly():
    smu = Scripted(*HELLO_2400, (":OUTP OFF", f"1;{NO_ERROR}")).connect("smu")
    with pytest.raises(RefusedError, match="STILL ON"):
        smu.switch_off()


def test_2400_is_never_set_past_the_level_at_which_its_sweep_stopped():
    rows = "-1.000000E+01,-1.000000E-09,+2.150800E+04,-1.500000E+01,-1.000000E-03,+2.151600E+04"
    script = [(":SOUR:SWE:CAB LATE", f"{rows};1;{NO_ERROR}"), (":SOUR:VOLT -20;", None)]
    silence = [(":ABOR", None), ("*IDN?", None)]
    bus = Scripted(*HELLO_2400, *configure_2400(), *script, *silence)
    assert len(configured(bus).sweep([-10, -20, -30], stop_at_compliance=True)) == 2
    assert ":SOUR:VOLT -30" not in "".join(bus.sent)


def test_2400_rear_terminals_survive_the_reset():
    bus = Scripted(*HELLO_2400, *configure_2400(terminals="REAR"))
    configured(bus)
    assert bus.sent[3].startswith("*RST;:ROUT:TERM REAR;")


def test_2400_messages_fit_its_input_buffer_on_rs232():
    row = "-1.234567E-05,+1.000000E-12,+2.150800E+04"
    sweep = (":SOUR:LIST:VOLT", f"{','.join([row] * 6)};1;{NO_ERROR}")
    bus = Scripted(*HELLO_2400, *configure_2400(), sweep, (":SOUR:VOLT -1.234567e-05", NO_ERROR))
    smu = configured(bus, resource="ASRL1::INSTR")
    smu.sweep([-1.234567e-5] * smu.model.list_points, nplc=0.0123456, stop_at_compliance=True)
    assert max(map(len, bus.sent)) < 256


def test_the_time_out_of_a_sweep_follows_its_length():
    row = "+1.000000E-01,+1.000000E-12,+2.150800E+04"
    reply = f"{','.join([row] * 50)};1;{NO_ERROR}"
    bus = Scripted(*HELLO_2400, *configure_2400(), (":READ?", reply))
    configured(bus).sweep([0.1] * 50, nplc=10)
    # With auto-zero, a reading of 10 cycles at 50 Hz takes 0.6 s.
    assert bus.timeouts[-1] > 50 * 0.6 > bus.timeouts[0]


def test_2450_in_another_command_set_is_explained():
    with pytest.raises(RefusedError, match=r"TSP command set.*MENU"):
        Scripted(IDN_2450, ("*LANG?", "TSP")).connect("smu")


def test_2450_gives_source_before_reading_and_marks_its_limit_in_bit_5():
    bus = Scripted(
        IDN_2450,
        ("*LANG?", "SCPI"),
        (":ABOR;*CLS", None),
        (":ROUT:TERM?", f"0;VOLT;0;0;FRON;{NO_EVENT}"),
        (":SOUR:CURR:VLIM 2;:SOUR:CURR:VLIM?", f"2;{NO_EVENT}"),
        (
            ':INIT;*WAI;:TRAC:DATA? 1,2,"defbuffer1",SOUR,READ,SOURSTAT',
            f"1.000000E-03,7.000000E-01,136,2.000000E-03,2.000000E+00,168;1;{NO_EVENT}",
        ),
    )
    smu = configured(bus, settings=SourceSettings(source="current", compliance=2))
    assert smu.sweep([1e-3, 1e-2]) == [IVReading(0.7, 1e-3), IVReading(2, 2e-3, ("compliance",))]
    assert ":SOUR:SWE" not in bus.sent[-1]
    assert ":TRAC:MAKE" not in bus.sent[-1]


def test_2600_gives_current_first_and_marks_its_limit_in_bit_6():
    bus = Scripted(
        ("*IDN?", "Keithley Instruments Inc., Model 2636B, 4001234, 3.0.0"),
        ("localnode.prompts=0", None),
        ("smub.abort()", "0.00000e+00"),
        ("smub.source.limiti=0.001", "1.000000e-03\t0.000000e+00"),
        (
            "smub.trigger.source.listv({0.5,0.9})",
            "1.000000e-06, 5.000000e-01, 1.200000e+01, 1.000000e-03, 7.000000e-01, 7.600000e+01",
        ),
    )
    readings = configured(bus, channel="b").sweep([0.5, 0.9])
    assert readings == [IVReading(0.5, 1e-6), IVReading(0.7, 1e-3, ("compliance",))]
    assert "format.data=format.ASCII" in bus.sent[-2]
    assert not any("smua" in message for message in bus.sent)


@pytest.mark.parametrize("model", ["keithley-2636b", "keysight-b2902"])
def test_one_channel_leaves_the_other_as_it_is(model, attach, sim):
    first = attach("smu", model)
    first.configure(MILLIAMPERE)
    first.switch_on()
    first.set_level(-1)
    attach("smu", model, channel=2).configure(MILLIAMPERE)
    assert sim.outputs_on == [model]
    assert sim.voltage == pytest.approx(-1, abs=1e-2)


@pytest.mark.parametrize(
    ("reply", "flags"),
    [
        ("+1.23456E-11,+1.00000E-08,+0", ()),
        ("+1.23456E-11,+1.00000E-08,+0,+1", ()),
        ("+1.23456E-11,+1.00000E-08,+3", ("source-overload",)),
        ("+1.23456E-11,+1.00000E-08,+4", ("level-unregulated",)),
        ("+9.90000E+37,+9.90000E+37,+1", ("overload",)),
        ("+9.90000E+37,+9.90000E+37,-1", ("no-data",)),
    ],
)
def test_lcr_status_flags_even_a_plausible_reading(reply, flags):
    bus = lcr(
        (":BIAS:STAT?", f"1;-2.00000E+00;{NO_ERROR}"),
        (":TRIG:IMM;*OPC?", f"1;{NO_ERROR}"),
        (":FETC?", f"{reply};{NO_ERROR}"),
    )
    reading = configured(bus, "lcr", LCRSettings()).read()
    assert (reading.voltage, reading.flags) == (-2, flags)
    assert math.isnan(reading.capacitance) == ("E+37" in reply)


def test_4284a_is_never_reset_to_its_1_volt_signal_and_has_its_amplifier_switched_in():
    bus = lcr(identity="HEWLETT-PACKARD,4284A,0,REV01.20", options="001,0,0,0,0")
    configured(bus, "lcr", LCRSettings())
    assert "*RST" not in "".join(bus.sent)
    assert ":VOLT 0.02;:OUTP:HPOW ON" in bus.sent[2]


def test_a_meter_without_option_001_has_three_biases():
    meter = configured(lcr(options="0"), "lcr", LCRSettings())
    with pytest.raises(InputError, match=r"option 001, gives 0, 1\.5, 2 V only"):
        meter.sweep([-1])


def test_a_frequency_that_the_meter_moved_is_refused():
    with pytest.raises(RefusedError, match="110000 Hz, and reads back 100000 Hz"):
        configured(lcr(), "lcr", LCRSettings(frequency=1.1e5))


def test_331_heater_goes_off_with_its_own_syntax_and_50_ms_between_messages():
    bus = Scripted(*HELLO_331, ("RANGE", None), ("*ESR?", "000"), ("RANGE?", "0"))
    bus.connect("temperature").set_heater("off")
    assert bus.sent[2:] == ["RANGE 0", "*ESR?", "RANGE?"]
    gaps = [later - sooner for sooner, later in zip(bus.sent_at, bus.sent_at[1:], strict=False)]
    assert min(gaps) > 0.0499


@pytest.mark.parametrize(("target", "text"), [(77.123456789, "77.1235"), (300 + 1e-13, "300.000")])
def test_lake_shore_setpoint_has_six_digits(target, text):
    bus = Scripted(
        *HELLO_336,
        ("OUTMODE? 2", "1,2,0"),
        ("INTYPE? B", "1,0,0,0,1"),
        ("RAMP 2,0,", "000"),
        (f"SETP 2,{text};*ESR?", "000"),
        ("SETP? 2", f"+{text}"),
    )
    bus.connect("temperature", loop=2).set_target(target)
    assert not bus.script


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ([*HELLO_336, ("OUTMODE? 1", "1,1,0"), ("INTYPE? A", "1,0,0,0,2")], "Celsius"),
        ([*HELLO_336, ("OUTMODE? 1", "3,1,0")], "does not regulate"),
        ([*HELLO_331, ("CSET? 1", "A,2,0,1"), ("CMODE? 1", "1")], "Celsius"),
        ([*HELLO_331, ("CSET? 1", "A,1,0,1"), ("CMODE? 1", "3")], "does not regulate"),
    ],
)
def test_no_setpoint_is_sent_to_a_loop_that_would_misread_it(script, cause):
    with pytest.raises(RefusedError, match=cause):
        Scripted(*script).connect("temperature").set_target(300)


def test_lake_shore_lone_semicolon_is_garbled():
    with pytest.raises(TransientError, match="garbled"):
        Scripted(*HELLO_336, ("KRDG? A", ";")).connect("temperature").read()


@pytest.mark.parametrize(
    ("kelvin", "status", "flags"),
    [("+000.000", "000", ("invalid",)), ("+500.000", "160", ("over-range", "sensor-over-range"))],
)
def test_lake_shore_faulty_sensor_is_not_a_temperature(kelvin, status, flags):
    bus = Scripted(*HELLO_336, ("KRDG? C", kelvin), ("RDGST? C", status))
    reading = bus.connect("temperature", sensor="c").read()
    assert math.isnan(reading.temperature)
    assert reading.flags == flags


def test_lake_shore_execution_error_is_a_refusal():
    controller = Scripted(*HELLO_336, ("RANGE 1,3;*ESR?", "016")).connect("temperature")
    with pytest.raises(RefusedError, match="out of range"):
        controller.set_heater("high")


def test_a_curve_point_that_reads_back_wrong_is_named():
    bus = Scripted(
        *HELLO_336,
        *CURVE_UNUSED,
        ("CRVDEL 21", "000"),
        ('CRVHDR 21,"D1","7",2,325.000,1', "000"),
        ("CRVPT 21,1,0.50000,325.000", "000"),
        ("CRVPT 21,2,1.00000,90.0000", "000"),
        ("CRVHDR? 21", "D1             ,7         ,2,+325.000,1"),
        ("CRVPT? 21,1", "+0.50000,+325.000"),
        ("CRVPT? 21,2", "+1.00000,+9.00000"),
        ("CRVPT? 21,3", "+0.00000,+0.00000"),
    )
    with pytest.raises(RefusedError, match="9 in place of 90 at point 2"):
        bus.connect("temperature").write_curve(
            21, UserCurve("D1", "7", 2, 325, ((0.5, 325), (1, 90)))
        )


def test_a_6487_with_an_open_interlock_gives_no_good_reading_above_10_volts():
    """Reference manual, page 3-18: neither the status registers nor the panel show it."""
    bus = Scripted(
        ("*IDN?", "KEITHLEY INSTRUMENTS INC.,MODEL 6487,1234567,A06"),
        ("*CLS", NO_ERROR),
        (":SOUR:VOLT:STAT OFF", f"0;{NO_ERROR}"),
        ("*RST", NO_ERROR),
        (":SOUR:VOLT:ILIM?", f"2.5E-05;{NO_ERROR}"),
        (":SOUR:VOLT:RANG 50", NO_ERROR),
        (":READ?", f"+1.000000E-13,-1.200000E+01;-12;1;{NO_ERROR}"),
        (":SOUR:VOLT:INT:FAIL?", f"1;{NO_ERROR}"),
    )
    smu = configured(bus, settings=SourceSettings(compliance=2.5e-5))
    smu.set_level(-12)
    with pytest.raises(RefusedError, match="Check its interlock"):
        smu.read()
