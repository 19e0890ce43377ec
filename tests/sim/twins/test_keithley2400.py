import pytest

from tests.sim.truth import codes, current_at, times_out

K2400 = "keithley-2400"
LIST = ":SOUR:LIST:VOLT 0.4,0.5,0.7,0.8;:SOUR:VOLT:MODE LIST;:TRIG:COUN 4"


@pytest.fixture
def smu(connect):
    return connect(K2400, ":SENS:CURR:PROT 1e-3;:FORM:ELEM CURR;:OUTP ON")


def test_reading_with_the_output_off_is_an_error_and_gives_nothing(bench, connect):
    with times_out():
        connect(K2400).query(":READ?")
    assert codes(bench, K2400) == [803]


def test_a_reading_has_five_fields_and_nan_for_what_is_not_measured(bench, connect):
    fields = connect(K2400, ":SOUR:VOLT 0.5;:OUTP ON").query(":READ?").split(",")
    assert (fields[0], fields[2], len(fields)) == ("+5.000000E-01", "+9.910000E+37", 5)
    assert float(fields[1]) == current_at(bench, 0.5)


def test_count_and_elements_outlast_a_session(smu, connect):
    smu.write(":TRIG:COUN 3;:FORM:ELEM STAT,VOLT")
    smu.close()
    assert connect(K2400).query_ascii_values(":READ?")[::2] == [0, 0, 0]


def test_a_fixed_range_clamps_below_the_limit_and_sets_bit_16(smu):
    current, status = smu.query_ascii_values(
        ":FORM:ELEM CURR,STAT;:SENS:CURR:RANG 1e-5;:SOUR:VOLT 0.7;:READ?"
    )
    assert current == pytest.approx(1.05e-5, rel=1e-4)
    assert int(status) & (1 << 16 | 1 << 3) == 1 << 16


def test_a_range_above_the_limits_range_is_refused(bench, smu):
    smu.write(":SENS:CURR:RANG 0.1")
    assert codes(bench, K2400) == [824]


def test_a_list_goes_on_through_compliance_unless_told_to_stop(bench, smu):
    currents = smu.query_ascii_values(f"{LIST};:READ?")
    assert currents[:2] == current_at(bench, [0.4, 0.5])
    assert currents[2:] == pytest.approx([1e-3, 1e-3], rel=1e-4)
    assert len(smu.query_ascii_values(":SOUR:SWE:CAB EARL;:READ?")) == 2
    assert len(smu.query_ascii_values(":SOUR:SWE:CAB LATE;:READ?")) == 3


def test_a_staircase_comes_from_start_stop_and_step(bench, smu):
    smu.write(":SOUR:VOLT:MODE SWE;STAR 0.3;STOP 0.6;STEP 0.1;:TRIG:COUN 4")
    assert smu.query(":SOUR:SWE:POIN?") == "4"
    assert smu.query_ascii_values(":READ?") == current_at(bench, [0.3, 0.4, 0.5, 0.6])


def test_binary_readings_are_single_precision(bench, smu):
    smu.write(":SOUR:VOLT 0.5;:FORM:DATA SREAL;BORD SWAP")
    assert smu.query_binary_values(":READ?", data_points=1) == current_at(bench, [0.5])


@pytest.mark.parametrize(
    ("model", "message", "code"),
    [
        (K2400, ":SOUR:LIST:VOLT " + ",".join(["0"] * 101), -223),
        (K2400, ":TRIG:COUN 100;:ARM:COUN 26", -221),
        (K2400, ":SENS:CURR:PROT 0.5;:SOUR:VOLT 22", 826),
        (K2400, ":SOUR:VOLT:RANG 2;:SOUR:VOLT 2.2", -222),
        (K2400, ":TRAC:FEED:CONT NEXT;:TRAC:POIN 5", 800),
        (K2400, ":SOUR:VOLT 211", -222),
        ("keithley-2401", ":SOUR:VOLT 22", -222),
        ("keithley-2410", ":SOUR:VOLT 1100;VOLT 1101", -222),
    ],
)
def test_each_models_bounds_are_kept(bench, connect, model, message, code):
    connect(model, message)
    assert codes(bench, model) == [code]


def test_a_sweep_that_outlasts_the_timeout_goes_on_until_a_device_clear(bench, smu):
    with times_out():
        smu.query(":TRIG:COUN 1000;:READ?")
    smu.write(":OUTP OFF")
    assert bench.outputs_on == [K2400]
    smu.clear()
    smu.write(":OUTP OFF")
    assert bench.outputs_on == []


def test_abort_keeps_the_readings_so_far(bench, smu):
    smu.write(":SOUR:DEL 0.08;:TRIG:COUN 100;:INIT")
    bench.clock.sleep(1.05)
    assert len(smu.query_ascii_values(":ABOR;:FETC?")) == 10


def test_a_buffer_larger_than_the_count_never_reports_full(bench, smu):
    smu.write(":STAT:MEAS:ENAB 512;*SRE 1;:TRAC:POIN 6;FEED:CONT NEXT;:TRIG:COUN 3;:INIT")
    with times_out():
        smu.wait_for_srq(60_000)
    smu.write(":INIT")
    smu.wait_for_srq(1000)
    assert smu.query("*STB?;:TRAC:POIN:ACT?") == "65;6"


def test_auto_off_gives_pulses(bench, connect):
    smu = connect(K2400, ":SOUR:CLE:AUTO ON;:FORM:ELEM CURR;:SOUR:VOLT 0.5")
    assert float(smu.query(":READ?")) == current_at(bench, 0.5)
    assert bench.outputs_on == []


def test_math_gives_power_and_a_users_formula_of_two_readings(bench, smu):
    smu.write(":SOUR:LIST:VOLT 0.4,0.5;:SOUR:VOLT:MODE LIST;:TRIG:COUN 2;:CALC:STAT ON")
    low, high = smu.query_ascii_values(":READ?")
    assert smu.query_ascii_values(":CALC:DATA?") == pytest.approx([0.4 * low, 0.5 * high])
    smu.write(':CALC:MATH:NAME "RATIO";:CALC:MATH ((CURR[1] / curr[0])^2 - ln(1))')
    low, high = smu.query_ascii_values(":TRAC:FEED CALC1;FEED:CONT NEXT;:READ?")
    assert smu.query_ascii_values(":TRAC:DATA?") == pytest.approx([(high / low) ** 2], rel=1e-5)
    assert float(smu.query(":CALC:MATH (RES*0);:INIT;:CALC:DATA:LAT?")) == 9.91e37
    assert codes(bench, K2400) == []


def test_a_bad_formula_and_a_change_to_a_built_in_one_are_refused(bench, smu):
    smu.write(':CALC:MATH (VOLT);:CALC:MATH:DEL "POWER";NAME "MINE"')
    for formula in ("(VOLT +)", "(VOLT.real)", "(root(VOLT))"):
        smu.write(f":CALC:MATH {formula}")
    assert codes(bench, K2400) == [807, 808, 816, 816, 816]


@pytest.mark.parametrize(
    ("mode", "volts", "reply"),
    [
        ("GRAD", 0.3, "0;1;2"),
        ("GRAD", 0.5, "0;0;4"),
        ("GRAD", 0.9, "1;1;1"),
        ("SORT", 0.5, "0;0;5"),
    ],
)
def test_limit_tests_put_their_bin_on_the_digital_lines(smu, mode, volts, reply):
    smu.write(f":CALC2:CLIM:MODE {mode};PASS:SOUR2 #b100;:CALC2:LIM:STAT ON;COMP:SOUR2 1")
    smu.write(":CALC2:LIM2:STAT ON;LOW 0.4;UPP 0.6;LOW:SOUR2 2;:CALC2:LIM2:PASS:SOUR2 5")
    smu.write(f":SOUR:VOLT {volts};:INIT")
    assert smu.query(":CALC2:LIM:FAIL?;:CALC2:LIM2:FAIL?;:SOUR2:TTL:ACT?") == reply


def test_an_acquired_offset_is_taken_from_later_readings(smu):
    smu.write(":SOUR:VOLT 0.2;:INIT;:CALC2:NULL:ACQ;STAT ON;:SOUR:VOLT 0.5;:INIT")
    assert float(smu.query(":CALC2:DATA?")) == pytest.approx(0.3)


def test_a_memory_sweep_recalls_whole_setups_and_branches_on_a_test(bench, smu):
    smu.write(":SOUR:VOLT 0.4;:CALC2:LIM2:STAT ON;:CALC2:CLIM:PASS:SML 7;:SOUR:MEM:SAVE 1")
    smu.write(":SOUR:FUNC CURR;:SOUR:CURR 1e-4;:CALC2:LIM2:STAT OFF;:SOUR:MEM:SAVE 7")
    smu.write("*RST;:FORM:ELEM CURR;:SOUR:FUNC MEM;:SOUR:MEM:POIN 2;:TRIG:COUN 2;:OUTP ON")
    first, second = smu.query_ascii_values(":READ?")
    assert (first, second) == (current_at(bench, 0.4), pytest.approx(1e-4, rel=1e-3))
    assert (smu.query(":SOUR:FUNC?"), codes(bench, K2400)) == ("MEM", [])
