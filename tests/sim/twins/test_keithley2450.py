import pytest

from tests.sim.truth import codes, current_at

K2450 = "keithley-2450"


@pytest.fixture(params=[K2450, "keithley-2470"])
def smu(connect, request):
    return connect(request.param, ":SOUR:VOLT:ILIM 1e-3;:SOUR:LIST:VOLT 0.4,0.5,0.7,0.8")


def test_a_ready_made_sweep_stops_at_the_limit_and_switches_off(bench, smu):
    smu.write(":SOUR:SWE:VOLT:LIST 1,0.01;:INIT;*WAI")
    assert smu.query(":TRAC:ACT?;:OUTP?") == "3;0"
    fields = smu.query_ascii_values(':TRAC:DATA? 1,3,"defbuffer1",READ,SOURSTAT')
    assert fields[0:4:2] == current_at(bench, [0.4, 0.5])
    assert [int(status) & 32 for status in fields[1::2]] == [0, 0, 32]


def test_a_model_built_of_blocks_holds_its_last_level(bench, smu):
    smu.write(
        ':TRIG:LOAD "Empty";BLOC:CONF:NEXT 1,"VoltCustomSweepList";:TRIG:BLOC:MEAS 2;'
        "BRAN:COUN 3,2,1;:OUTP ON;:INIT;*WAI"
    )
    assert smu.query_ascii_values(":TRAC:DATA? 1,2") == current_at(bench, [0.4, 0.5])
    assert bench.voltage == pytest.approx(0.5, abs=1e-4)


def test_the_source_is_measured_only_with_read_back(smu):
    smu.write(":SOUR:VOLT 2;:OUTP ON")
    assert float(smu.query(':READ? "defbuffer1",SOUR')) < 0.7
    assert float(smu.query(':SOUR:VOLT:READ:BACK OFF;:READ? "defbuffer1",SOUR')) == 2


def test_a_reading_past_a_fixed_range_overflows(smu):
    assert smu.query(":CURR:RANG 1e-6;:SOUR:VOLT 0.6;:OUTP ON;:READ?") == "9.900000E+37"


def test_an_endless_sweep_runs_until_aborted(bench, smu):
    smu.write(":SOUR:SWE:VOLT:LIN 0,0.3,4,0,0;:INIT")
    bench.clock.sleep(5)
    assert smu.query(":TRIG:STAT?").startswith("RUNNING")
    assert smu.query(":ABOR;:TRIG:STAT?").startswith("ABORTED")


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (":TRAC:FEED SENS", -113),
        (":SENS:CURR:PROT 0.01", -113),
        (":CURR:RANG 0.1;:SOUR:VOLT:ILIM 1e-5", -222),
        (":TRAC:DATA? 1,5", -222),
        (";".join(f':TRAC:MAKE "b{n}",1e6' for n in range(7)), -225),
    ],
)
def test_what_a_2450_refuses(bench, connect, message, code):
    connect(K2450, message)
    assert codes(bench, K2450) == [code]


def test_a_program_may_choose_the_screen(bench, connect):
    screens = ("SWIPE_USER", "HOME_LARG", "home_large_reading", "GRAPh", "WEATHER")
    connect("keithley-2450", *(f":DISP:SCR {screen}" for screen in screens))
    assert codes(bench, "keithley-2450") == [-141]


def test_the_first_message_chooses_the_command_set_until_lang_sets_it(bench, connect):
    smu = connect(K2450, "*RST", "smu.source.level = 0.5")
    assert smu.query("*LANG?") == "TSP"
    smu.write(":OUTP ON")
    smu.write("*LANG SCPI")
    assert (smu.query(":SOUR:VOLT?"), codes(bench, K2450)) == ("5.000000E-01", [-285])


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("print(smu.source.func, smu.source.output)", "smu.FUNC_DC_VOLTAGE\tsmu.OFF"),
        ("smu.measure.func=smu.FUNC_DC_VOLTAGE smu.measure.nplc=2 smu.measure.func="
         "smu.FUNC_DC_CURRENT print(smu.measure.nplc, "
         "smu.measure.getattribute(smu.FUNC_DC_VOLTAGE, smu.ATTR_MEAS_NPLC))", "1\t2"),
        ("smu.source.level=300 print(smu.source.level, (eventlog.next()))", "0\t-222"),
        ("b=buffer.make(10) smu.measure.count=12 smu.measure.read(b) print(b.n)", "10"),
        ("smu.measure.limit[1].enable=1 smu.measure.limit[1].low.value=0.5 smu.measure.read() "
         "print(smu.measure.limit[1].fail)", "smu.FAIL_LOW"),
        ("for i=1,20 do b=buffer.make(1e6) b=nil collectgarbage() end print(eventlog.getcount())",
         "0"),
    ],
)  # fmt: skip
def test_tsp_names_act_as_their_scpi_commands(connect, script, printed):
    assert connect(K2450).query(script) == printed


def test_a_tsp_sweep_follows_a_configuration_list(bench, connect):
    smu = connect(
        K2450,
        "smu.source.ilimit.level=0.01 smu.source.configlist.create('mine')",
        "for _, v in ipairs({0.5, 0.4}) do smu.source.level=v "
        "smu.source.configlist.store('mine') end",
        "smu.source.sweeplist('mine', 1, 0.01, 2) trigger.model.initiate() waitcomplete()",
    )
    found = smu.query_ascii_values("printbuffer(1, defbuffer1.n, defbuffer1.readings)")
    assert (found, bench.outputs_on) == (current_at(bench, [0.5, 0.4] * 2), [])


@pytest.mark.parametrize(
    ("model", "readings"),
    [
        ('LOAD "SimpleLoop",7', 7),
        ('LOAD "DurationLoop",1,0.2', 5),
        ('CONT OFF;:TRAC:POIN 10;:TRIG:LOAD "LoopUntilEvent",COMM,60', 1 + 4),
        ("BLOC:MEAS 1;:TRIG:BLOC:BRAN:COUN 2,5,1;:TRIG:BLOC:BRAN:COUN 3,3,1", 15),
        ("BLOC:MEAS 1;:TRIG:BLOC:BRAN:LIM:CONS 2,BEL,1,2,4;:TRIG:BLOC:MEAS 3;:TRIG:BLOC:NOP 4", 1),
        ("BLOC:MEAS 1;:TRIG:BLOC:BRAN:ONCE 2,1", 2),
        ("TIM1:DEL 0.1;COUN 3;STAR:STIM NOT1;:TRIG:TIM1:STAT ON;:TRIG:BLOC:NOT 1,1;WAIT 2,TIM1;"
         "MEAS 3;BRAN:COUN 4,3,2", 3),
    ],
)  # fmt: skip
def test_a_trigger_model_takes_its_readings(bench, connect, model, readings):
    smu = connect(K2450, f":TRIG:{model};:OUTP ON;:INIT", "*TRG")
    bench.clock.sleep(0.5)
    assert (int(smu.query("*WAI;:TRAC:ACT?")), codes(bench, K2450)) == (readings, [])


def test_a_mapped_event_requests_service(connect):
    smu = connect(
        K2450, ":STAT:OPER:MAP 0,2732,2731;ENAB 1;*SRE 128", ':TRIG:LOAD "SimpleLoop",9;:INIT'
    )
    assert smu.read_stb() == 0
    smu.wait_for_srq(5000)
    assert smu.query(":TRAC:ACT?") == "9"


def test_buffer_math_fills_the_extra_column_of_a_full_buffer_only(bench, connect):
    smu = connect(K2450, ':TRAC:MAKE "b",10,FULL;:TRAC:MATH "b",VOLT,POLY,1,0,2e12')
    smu.query(':SOUR:VOLT 0.4;:OUTP ON;:READ? "b"')
    reading, extra = smu.query_ascii_values(':TRAC:DATA? 1,1,"b",READ,EXTR')
    assert extra == pytest.approx(1 + 2e12 * reading**2, rel=1e-5)
    smu.write(':TRAC:MATH "defbuffer1",VOLT,ADD')
    assert codes(bench, K2450) == [-221]


def test_buffer_math_in_tsp_leaves_the_first_reading_as_it_is(connect):
    smu = connect(K2450, "b = buffer.make(9, buffer.STYLE_FULL) smu.source.output = smu.ON")
    smu.write("buffer.math(b, buffer.UNIT_NONE, buffer.EXPR_DIVIDE)")
    smu.write("for v = 4, 5 do smu.source.level = v / 10 smu.measure.read(b) end")
    reply = smu.query("print(b[1], b[2], b.extravalues[1], b.extravalues[2])")
    first, second, *extras = map(float, reply.split())
    assert extras == pytest.approx([first, second / first])
