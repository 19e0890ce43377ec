import pytest

from tests.sim.truth import current_at

B2902 = "keysight-b2902"


@pytest.mark.parametrize("channel", [1, 2])
def test_a_list_runs_on_either_channel_and_switches_its_output_on(bench, connect, channel):
    smu = connect(B2902, f":SOUR{channel}:VOLT:MODE LIST;:SOUR{channel}:LIST:VOLT 0.4,0.5,0.9")
    smu.query(f":FORM:ELEM:SENS STAT,CURR;:TRIG{channel}:COUN 3;:INIT (@{channel});*OPC?")
    fields = smu.query_ascii_values(f":FETC:ARR? (@{channel})")
    assert fields[0:4:2] == current_at(bench, [0.4, 0.5])
    assert [bool(int(status) & 6) for status in fields[1::2]] == [False, False, True]
    assert bench.outputs_on == [B2902 + ":2" * (channel == 2)]
    assert smu.query(":SYST:ERR?") == '+0,"No error"'


@pytest.mark.parametrize(("hold", "left"), [("OFF", 0.0), ("ON", 0.3)])
def test_the_last_level_stays_only_if_asked(bench, connect, hold, left):
    smu = connect(B2902, f":FUNC:TRIG:CONT {hold};:VOLT:MODE SWE;STAR 0.1;STOP 0.3;POIN 3")
    assert smu.query_ascii_values(":TRIG:COUN 3;:READ:ARR:SOUR?") == pytest.approx([0.1, 0.2, 0.3])
    assert bench.voltage == pytest.approx(left, abs=1e-6)


def test_protection_switches_off_at_compliance(bench, connect):
    connect(B2902, ":OUTP:PROT ON;:SOUR:VOLT 1").query(":INIT;*OPC?")
    assert bench.outputs_on == []


def test_a_measurement_that_outlasts_its_pulse_reads_the_base(connect):
    smu = connect(B2902, ":FUNC PULS;:PULS:WIDT 1e-3;:VOLT:TRIG 0.5;:SENS:CURR:NPLC 1")
    assert abs(float(smu.query(":READ:CURR?"))) < 1e-10


def test_overflow_sets_bit_13(connect):
    smu = connect(B2902, ":FORM:ELEM:SENS CURR,STAT;:SENS:CURR:RANG 1e-7;:VOLT 0.5")
    assert smu.query_ascii_values(":MEAS?") == [9.9e37, 1 << 13]


def test_the_number_of_readings_is_given_for_each_channel(connect):
    smu = connect(B2902, ":TRIG:COUN 5;:INIT;*WAI")
    assert smu.query(":SYST:DATA:QUAN?;QUAN? (@1,2)") == "5;5,0"
