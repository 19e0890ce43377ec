"""What labs' own scripts rely on, beyond what pnlab's drivers send."""

import pytest

from tests.sim.truth import codes, current_at, voltage_at

K2400, K6517, B2902 = "keithley-2400", "keithley-6517b", "keysight-b2902"


@pytest.fixture(autouse=True)
def no_refusal(bench):
    yield
    assert bench.refusals == []


@pytest.mark.parametrize(
    ("model", "setting", "query", "save", "recall"),
    [
        (K2400, ":SOUR:FUNC CURR;:SENS:VOLT:PROT 3", ":SOUR:FUNC?;:VOLT:PROT?", "*SAV", "*RCL"),
        (B2902, ":SOUR2:VOLT 0.3;:TRIG2:COUN 7", ":SOUR2:VOLT?;:TRIG2:COUN?", "*SAV", "*RCL"),
        ("keithley-2000", ':FUNC "CURR";:CURR:NPLC 2', ":FUNC?;:CURR:NPLC?", "*SAV", "*RCL"),
        ("keithley-6487", ":SOUR:VOLT 2;VOLT:ILIM 25e-6", ":SOUR:VOLT?;VOLT:ILIM?", "*SAV", "*RCL"),
        ("rigol-dp832", ":APPL CH2,1.5,0.2", ":APPL? CH2;:INST?", "*SAV", "*RCL"),
        ("hp-4284a", ":FREQ 1e5;:APER LONG", ":FREQ?;:APER?", ":MMEM:STOR:STAT", ":MMEM:LOAD:STAT"),
    ],
)
def test_a_saved_setup_outlasts_a_reset(connect, model, setting, query, save, recall):
    instrument = connect(model, setting, f"{save} 1")
    saved = instrument.query(query)
    assert instrument.query(f"*RST;{query}") != saved
    assert instrument.query(f"{recall} 1;{query}") == saved


def test_a_recall_leaves_the_output_off(bench, connect):
    connect(K2400, ":SOUR:VOLT 0.5;:OUTP ON;*SAV 0;*RCL 0")
    assert bench.outputs_on == []


@pytest.mark.parametrize(
    ("model", "header", "value"),
    [
        (K2400, ":SENS:RES:RANG", 200),
        (K2400, ":SOUR:DEL", 0.1),
        ("keithley-2000", ":VOLT:AC:RANG", 10),
        ("keysight-34461a", ":VOLT:RANG", 10),
        ("keysight-e4980a", ":FUNC:IMP:RANG", 1000),
    ],
)
def test_setting_a_number_switches_its_auto_off(connect, model, header, value):
    assert connect(model).query(f"{header}:AUTO?;{header} {value};{header}:AUTO?") == "1;0"


@pytest.mark.parametrize(
    ("ranging", "amperes"), [("RANG 2.05e3", 1e-3), ("RANG 2.2e3", 1e-4), ("RANG:AUTO ON", 1e-6)]
)
def test_auto_ohms_sources_the_test_current_of_its_range(bench, connect, ranging, amperes):
    smu = connect(K2400, f':FUNC "RES";:RES:MODE AUTO;{ranging};:FORM:ELEM RES;:OUTP ON')
    assert float(smu.query(":READ?")) * amperes == voltage_at(bench, amperes)


def test_ohms_beside_a_programmed_level_leave_the_source_alone(bench, connect):
    connect(K2400, ":FUNC:ON:ALL;:SOUR:VOLT 0;:OUTP ON").query(":READ?")
    assert bench.stress.current < 1e-9


def test_a_2400s_measurement_register_shows_compliance_while_it_lasts(connect):
    smu = connect(K2400, ":OUTP ON")
    for volts, bits in ((0.9, 1 << 14), (0.1, 0)):
        smu.query(f":SOUR:VOLT {volts};:READ?")
        assert int(smu.query(":STAT:MEAS:COND?")) == bits


def test_a_2400s_buffer_counts_time_from_its_first_reading(bench, connect):
    bench.clock.sleep(100)
    smu = connect(K2400, ":FORM:ELEM TIME;:TRAC:FEED:CONT NEXT;:ARM:COUN 3;SOUR TIM;TIM 0.5")
    assert smu.query_ascii_values(":OUTP ON;:INIT;:TRAC:DATA?") == pytest.approx([0, 0.5, 1])


@pytest.mark.parametrize("model", ["keithley-2000", K6517])
def test_a_meter_that_was_just_switched_on_has_a_fresh_reading_to_fetch(connect, model):
    meter = connect(model)
    assert meter.query(":FETC?") != meter.query(":FETC?")


@pytest.mark.parametrize(
    ("model", "idle", "running", "ready"),
    [
        ("keithley-2000", 1024, 0, 32),
        ("keithley-6485", 1024, 0, 64),
        ("keysight-34461a", 0, 16, 64),
    ],
)
def test_a_meters_registers_follow_its_run(connect, model, idle, running, ready):
    meter = connect(model, ":TRIG:COUN 3;:INIT")
    assert meter.query(":STAT:OPER:COND?") == str(running)
    assert meter.query("*WAI;:STAT:OPER:COND?;:STAT:MEAS?") == f"{idle};{ready}"


@pytest.mark.parametrize(
    ("sequence", "levels"),
    [
        ("TYPE STSW;STSW:STAR 0.5;STOP 0.3;STEP 0.1;STIM 0.1", [0.5, 0.4, 0.3]),
        ("TYPE DLE;DLE:STAR 0.3;STOP 0.4;STEP 0.1;MDEL 0.1", [0.3, 0.4]),
        ("TYPE SQSW;SQSW:HLEV 0.5;LLEV 0.3;HTIM 0.1;LTIM 0.1;COUN 2", [0.5, 0.3, 0.5, 0.3]),
    ],
)
def test_a_6517bs_test_sequence_fills_the_buffer_and_switches_off(bench, connect, sequence, levels):
    meter = connect(K6517, f":SOUR:VOLT:MCON ON;:FORM:ELEM READ,VSO;:TSEQ:{sequence}")
    fields = meter.query_ascii_values(":TSEQ:TSO IMM;ARM;*WAI;:TRAC:DATA?")
    assert fields[1::2] == pytest.approx(levels)
    assert fields[::2] == [current_at(bench, volts) for volts in levels]
    assert bench.outputs_on == []


@pytest.mark.parametrize(
    ("model", "setup", "fetch"),
    [
        (K2400, ":FORM:ELEM CURR;:OUTP ON;:ARM:SOUR BUS;COUN 2", ":FETC?"),
        (B2902, ":TRIG:SOUR BUS;COUN 2", ":FETC:ARR:CURR?"),
        ("keysight-34401a", ":TRIG:SOUR BUS;COUN 2", ":FETC?"),
    ],
)
def test_each_bus_trigger_takes_one_reading(bench, connect, model, setup, fetch):
    instrument = connect(model, setup, ":INIT;*OPC")
    for _ in range(2):
        assert int(instrument.query("*ESR?")) == 0
        instrument.assert_trigger()
        bench.clock.sleep(1)
    assert int(instrument.query("*ESR?")) == 1
    assert len(instrument.query_ascii_values(fetch)) == 2


def test_an_endless_run_stops_at_50000_readings(bench, connect):
    dmm = connect("keysight-34461a", ":CONF:FREQ;:TRIG:COUN INF;:SAMP:COUN 30000;:INIT")
    bench.clock.sleep(2000)
    assert dmm.query(":STAT:OPER:COND?;:DATA:POIN?") == "0;50000"


def test_a_6517b_names_the_closed_channel_of_its_scanner_card(connect):
    assert connect(K6517, ":ROUT:CLOS (@5)").query(":ROUT:CLOS:STAT?") == "(@5)"


def test_a_6517b_sums_the_charge_from_the_end_of_zero_check_until_it_overflows(bench, connect):
    connect("keithley-2450", ":SOUR:FUNC CURR;:SOUR:CURR 1e-8;:OUTP ON")
    meter = connect(K6517, ':FUNC "CHAR";:FORM:ELEM READ;:SYST:ZCH OFF')
    for coulombs in (1e-6, 2e-6, 9.9e37):
        bench.clock.sleep(100)
        assert float(meter.query(":READ?")) == pytest.approx(coulombs, rel=1e-3)


def test_a_6517bs_source_can_choose_its_range(connect):
    meter = connect(K6517, ":SOUR:VOLT:RANG:AUTO ON;:SOUR:VOLT -200")
    assert meter.query_ascii_values(":SOUR:VOLT:RANG?") == [1000]


def test_a_6487s_sweep_can_be_given_by_its_centre_and_span(connect):
    meter = connect("keithley-6487", ":SOUR:VOLT:SWE:CENT 1;SPAN 4")
    assert meter.query_ascii_values(":SOUR:VOLT:SWE:STAR?;STOP?", separator=";") == [-1, 3]


@pytest.mark.parametrize("name", ['""res""', "res", '"RES"'])
def test_a_b2900_takes_a_function_with_doubled_quotes_or_none(connect, name):
    assert '"RES"' in connect(B2902, f":SENS:FUNC {name}").query(":SENS:FUNC?")


def test_a_b2900s_buffer_can_store_math_results(bench, connect):
    smu = connect(B2902, ":SOUR:VOLT 0.5;:CALC:MATH:STAT ON;:TRAC:FEED MATH;FEED:CONT NEXT")
    assert float(smu.query(":INIT;*WAI;:TRAC:DATA?")) / 0.5 == current_at(bench, 0.5)


def test_a_34461a_is_configured_for_a_probe_and_for_its_10_ampere_terminal(connect):
    dmm = connect("keysight-34461a", ":CONF:CURR:DC 10", ":VOLT:RANG:AUTO ONCE")
    assert float(dmm.query(":MEAS:TEMP? FRTD,85")) == pytest.approx(26.85, abs=0.01)


def test_an_lcr_meter_keeps_its_averages_when_only_the_speed_is_given(connect):
    assert connect("keysight-e4980a", ":APER LONG,4", ":APER SHOR").query(":APER?") == "SHOR,4"


def test_a_4284a_that_was_just_switched_on_has_its_whole_bias_range(bench, connect):
    connect("hp-4284a", "BIAS:VOLT -10;STAT ON")
    assert bench.voltage == pytest.approx(-10, abs=1e-3)


def test_a_dp832_shows_no_negative_reading(connect):
    supply = connect("rigol-dp832")
    assert "-" not in "".join(supply.query(":MEAS:ALL? CH1") for _ in range(5))


@pytest.mark.parametrize(
    ("model", "query", "same"),
    [
        ("lakeshore-335", "HTR?", "HTR? 1"),
        ("lakeshore-331", "INCRV?", "INCRV? A"),
        ("lakeshore-340", "INCRV B,0;INCRV? 1", "INCRV? B"),
    ],
)
def test_a_lake_shore_takes_a_query_with_its_first_channel_left_out_or_numbered(
    bench, connect, model, query, same
):
    controller = connect(model)
    assert controller.query(query) == controller.query(same)
    assert codes(bench, model) == []


def test_a_350_ramps_as_slowly_as_a_millikelvin_a_minute(bench, connect):
    controller = connect("lakeshore-350", "RAMP 1,1,0.001;SETP 1,310")
    bench.clock.sleep(6000)
    assert float(controller.query("SETP? 1")) == pytest.approx(300.1, abs=0.002)


@pytest.mark.parametrize(
    ("model", "function", "rate"),
    [(K6517, "CURR", 425), ("keithley-6485", "CURR", 950), ("keithley-2000", "VOLT", 1900)],
)
def test_a_meter_reaches_its_fastest_rate_into_the_buffer(bench, connect, model, function, rate):
    meter = connect(model, f":{function}:RANG 0.01;NPLC 0.01;:TRIG:COUN 1000")
    meter.timeout, began = 10_000, bench.clock.now()
    meter.query(":INIT;*OPC?")
    assert 1000 / (bench.clock.now() - began) > rate


@pytest.mark.parametrize(
    ("model", "message", "reply"),
    [
        ("keysight-34401a", ":VOLT:RANG MIN;RANG?", 0.1),
        ("keithley-dmm6500", ":CURR:RANG? MIN", 1e-5),
        (B2902, ":TRAC:POIN 5;POIN DEF;POIN?", 100_000),
        (B2902, ":CALC:OFFS 2;OFFS:ACQ;:CALC:OFFS?", 2),
        ("keithley-2450", ':SOUR:SWE:VOLT:LOG 1,2,5,0,1,BEST,ON,OFF,"defbuffer1",-500;*OPC?', 1),
        ("keithley-dmm6500", "dmm.measure.transducer = dmm.TRANS_FOURRTD print(1)", 1),
    ],
)
def test_a_bound_or_an_unusual_order_is_taken(connect, model, message, reply):
    assert float(connect(model).query(message)) == reply
