import struct

import pytest

from tests.sim.truth import codes, current_at, times_out

K2612 = "keithley-2612b"


def sweep(smu):
    return (
        f"smu = {smu} smu.source.limiti=1e-3 smu.trigger.source.listv({{0.4,0.5,0.9}}) "
        "smu.trigger.source.action=smu.ENABLE smu.trigger.measure.action=smu.ENABLE "
        "smu.trigger.measure.iv(smu.nvbuffer1,smu.nvbuffer2) smu.trigger.count=3 "
        "smu.source.output=smu.OUTPUT_ON"
    )


@pytest.mark.parametrize("channel", ["smua", "smub"])
@pytest.mark.parametrize("model", ["keithley-2602b", K2612, "keithley-2636b"])
def test_a_list_fills_the_buffers_and_marks_compliance(bench, connect, model, channel):
    smu = connect(model, sweep(channel), "smu.trigger.initiate()")
    assert float(smu.query("print(status.operation.sweeping.condition)")) > 0
    fields = smu.query_ascii_values("printbuffer(1,3,smu.nvbuffer1,smu.nvbuffer1.statuses)")
    assert fields[0:4:2] == current_at(bench, [0.4, 0.5])
    assert fields[1::2] == [0, 0, 0x40]
    assert smu.query("print(errorqueue.next())").split("\t")[:2] == [
        "0.00000e+00",
        "Queue Is Empty",
    ]


@pytest.mark.parametrize(("action", "left"), [(0, 0.0), (1, 0.5)])
def test_a_sweep_ends_at_idle_or_holds(bench, connect, action, left):
    smu = connect(K2612, sweep("smua"), f"smu.trigger.endsweep.action={action} smu.trigger.count=2")
    smu.query("smu.trigger.initiate() waitcomplete() print(1)")
    assert bench.voltage == pytest.approx(left, abs=1e-4)


def test_timers_pace_pulses(bench, connect):
    smu = connect(
        K2612,
        sweep("smua"),
        "t = trigger.timer[1] t.delay=0.1 t.count=2 t.passthrough=true",
        "t.stimulus=smu.trigger.ARMED_EVENT_ID smu.trigger.source.stimulus=t.EVENT_ID",
        "smu.trigger.endpulse.action=smu.SOURCE_IDLE smu.trigger.initiate()",
    )
    bench.clock.sleep(0.05)
    assert bench.voltage == pytest.approx(0, abs=1e-9)
    times = smu.query_ascii_values("printbuffer(1,3,smu.nvbuffer1.timestamps)")
    assert times == pytest.approx([0, 0.1, 0.2], abs=1e-9)


def test_waiting_for_a_sweep_that_is_never_triggered_hangs(connect):
    smu = connect(K2612, sweep("smua"), "smu.trigger.arm.stimulus=trigger.EVENT_ID")
    with times_out():
        smu.query("smu.trigger.initiate() waitcomplete() print(smu.nvbuffer1.n)")
    smu.assert_trigger()
    assert smu.read() == "3.00000e+00"


def test_binary_data_can_hold_a_line_feed(connect):
    value = struct.unpack("<f", b"\x01\n\x80\x3f")[0]
    smu = connect(K2612, f"format.data=format.REAL32 printnumber({value!r})")
    assert smu.read_raw() == b"#0\x01\n"
    assert smu.read_raw() == b"\x80\x3f\n"


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("print(142, 'a', nil, 1 < 2)", "1.42000e+02\ta\tnil\ttrue"),
        ("print(-2^2 + 7/2*2, 2^3^2, 'v'..1 ..'!')", "3.00000e+00\t5.12000e+02\tv1!"),
        ("s=0 for i=10,1,-3 do if i==4 then break end s=s+i end print(s)", "1.70000e+01"),
        ("t={5,6,n=1} s='' for i,v in ipairs(t) do s=s..i..v end print(s)", "1526"),
        ("function f(n) if n<2 then return 1 end return n*f(n-1) end print(f(5))", "1.20000e+02"),
        ("x=1 do local x=2 end repeat x=x*3 until x>5 print(x) -- nine", "9.00000e+00"),
        ("print(nil or string.format('%.2f', math.sqrt(2)), not 0)", "1.41\tfalse"),
        ("format.asciiprecision=3 a,b=1 print(a,b)", "1.00e+00\tnil"),
        ("smua.measure.rangei=1e-7 smua.source.levelv=0.6 smua.source.output=1 "
         "print(smua.measure.i())", "9.91000e+37"),
    ],
)  # fmt: skip
def test_scripts_print_what_lua_prints(connect, script, printed):
    assert connect(K2612).query(script) == printed


@pytest.mark.parametrize(
    ("script", "code"),
    [
        (":SOUR:VOLT 1", -285),
        ("smua.source.levelv", -285),
        ("smuc.source.levelv=1", -286),
        ("smua.source.level=1", -286),
        ("smua.measure.current()", -286),
        ("function f() f() end f()", -286),
        ("smua.source.limiti=0.000000", 1102),
        ("smua.source.levelv=300", 1101),
        ("smua.source.rangev=2 smua.source.output=1 smua.source.levelv=3", 5005),
    ],
)
def test_mistakes_go_in_the_error_queue(bench, connect, script, code):
    connect(K2612, script)
    assert codes(bench, K2612) == [code]


def test_abort_ends_an_endless_script(connect):
    assert (
        connect(K2612, "while true do smua.measure.i() end", "abort").query("print(true)") == "true"
    )


def test_a_script_is_loaded_line_by_line_and_may_wait_inside_pcall(bench, connect):
    lines = ("loadscript slow", "print(pcall(function() delay(1)", "return 7 end))", "endscript")
    smu = connect(K2612, *lines)
    assert [smu.query("slow()"), smu.query("slow.run()")] == ["true\t7.00000e+00"] * 2
    assert bench.clock.now() == pytest.approx(2, abs=0.1)


def test_a_script_that_polls_sees_the_sweep_end(connect):
    smu = connect(K2612, sweep("smua"), "smu.trigger.initiate()")
    poll = "repeat until status.operation.sweeping.condition == 0 print(smu.nvbuffer1.n)"
    assert smu.query(poll) == "3.00000e+00"


def test_a_bad_value_names_its_line(bench, connect):
    connect(K2612, "loadandrunscript", "x = 1", "x = 2", "smua.measure.nplc = y", "endscript")
    assert "at line 3: bad argument" in bench.errors(K2612)[0]


def test_a_runtime_error_names_its_line(bench, connect):
    connect(K2612, "loadandrunscript", "x = 1", "x = x + y", "endscript")
    assert "TSP Runtime error at line 2: attempt to perform arithmetic" in bench.errors(K2612)[0]


@pytest.mark.parametrize(
    ("script", "code"),
    [
        ("while true do end", -286),
        ("while true do pcall(function() for i=1,1e15 do end end) end", -286),
        ("function f() delay(0) return f() end f()", -286),
        ("x = string.rep('x', 1e9)", -225),
        ("local t = {} for i=1,40 do t[i] = string.rep('x', 1e6)..i end print(1)", -225),
    ],
)
def test_a_script_that_passes_a_limit_is_stopped(bench, connect, monkeypatch, script, code):
    monkeypatch.setattr("pnlab.sim.twins.lua_sandbox.MOST_INSTRUCTIONS", 1_000_000)
    assert connect(K2612, script).query("print(true)") == "true"
    assert codes(bench, K2612) == [code]


def test_a_script_has_no_files_no_python_and_no_bytecode(connect):
    names = "python,io,os.execute,debug,require,loadfile,load,getfenv,newproxy,('').dump"
    assert set(connect(K2612).query(f"print({names})").split("\t")) == {"nil"}
    assert connect(K2612).query(r"print(loadstring('\27Lua'))").startswith("nil")


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("print(1|4, 6&3, 5^^1, 1<<3, 0b101, 1 != 2, 'a|b')", "5|2|4|8|5|true|a|b"),
        ("for key, value in arguments do print(key) end", "only"),
        ("print(bit.getfield(13, 2, 3), bit.setfield(15, 2, 3, 5), bit.get(10, 4))", "6|11|8"),
        ("digio.writeport(5) digio.writebit(2, 1) print(digio.readport())", "7"),
        ("print([[a [[b]] c]], [[d]], table.getn({1, n = 3}))", "a [[b]] c|d|3"),
        ("smua.measure.iv(nil, smua.nvbuffer2) print(smua.nvbuffer2.n)", "1"),
        ("print(trigger.wait(0.1)) exit() print(2)", "false"),
        ("print(node[1].smua == smua, makegetter(smua.measure, 'nplc')())", "true|1"),
    ],
)
def test_tsps_own_syntax_and_library(bench, connect, script, printed):
    smu = connect(K2612, "arguments = {only = 1} format.asciiprecision = 2")
    fields = smu.query(script).split("\t")
    assert "|".join(f"{float(f):g}" if "e+" in f else f for f in fields) == printed
    assert codes(bench, K2612) == []


@pytest.mark.parametrize(
    ("call", "levels"),
    [
        ("SweepVLinMeasureI(smua, 0.4, 0.5, 1e-3, 3)", [0.4, 0.45, 0.5]),
        ("SweepVLogMeasureI(smua, 0.32, 0.5, 0, 3)", [0.32, 0.4, 0.5]),
        ("SweepVListMeasureI(smua, {0.5, 0.4, 0.45}, 0, 3)", [0.5, 0.4, 0.45]),
        ("PulseVMeasureI(smua, 0, 0.5, 0.03, 0.1, 3)", [0.5] * 3),
        ("b=smua.nvbuffer1 b.appendmode=1 smua.source.output=1 "
         "ConfigPulseVMeasureISweepLin(smua, 0, 0.4, 0.5, 0.1, 0.03, 0.1, 3, b, 7) "
         "InitiatePulseTest(7) smua.source.output=0", [0.4, 0.45, 0.5]),
    ],
)  # fmt: skip
def test_a_factory_script_fills_the_buffer(bench, connect, call, levels):
    smu = connect(K2612, call)
    assert smu.query_ascii_values("printbuffer(1,3,smua.nvbuffer1)") == current_at(bench, levels)
    assert (bench.outputs_on, codes(bench, K2612)) == ([], [])


def test_the_end_of_a_sweep_requests_service(connect):
    smu = connect(
        K2612,
        sweep("smua"),
        "s = status.operation s.sweeping.enable = s.sweeping.SMUA s.sweeping.ptr = 0",
        "s.sweeping.ntr = s.sweeping.SMUA s.enable = s.SWEEPING status.request_enable = status.OSB",
        "smua.trigger.initiate()",
    )
    assert smu.read_stb() == 0
    smu.wait_for_srq(5000)
    limit = "status.measurement.current_limit"
    assert smu.query_ascii_values(f"printnumber({limit}.event, {limit}.event)") == [2, 0]


def test_a_power_limit_holds(bench, connect):
    connect(K2612, "smua.source.limitp=0.01 smua.source.levelv=1 smua.source.output=1")
    assert bench.stress.current == pytest.approx(0.01)


def test_an_operator_presses_the_trigger_key(connect):
    smu = connect(K2612, sweep("smua"), "smu.trigger.arm.stimulus=display.trigger.EVENT_ID")
    assert float(smu.query("smu.trigger.initiate() waitcomplete() print(smu.nvbuffer1.n)")) == 3


def test_the_factory_conductance_sweep_gives_the_diodes_slope(connect):
    smu = connect(K2612, "slopes, amperes = gm_vsweep(smua, 0.55, 0.56, 3)")
    slope, current = smu.query_ascii_values("printnumber(slopes[2], amperes[2])")
    assert slope == pytest.approx(current / 0.02585, rel=0.05)


def test_a_number_too_large_for_32_bits_is_sent_as_an_overflow(connect):
    smu = connect("keithley-2612b", "format.data = format.REAL32")
    sent = smu.query_binary_values("printnumber(-1e300)", data_points=1)
    assert sent == pytest.approx([-9.9e37])


def test_a_script_cannot_catch_a_python_exception(connect):
    not_text = "setmetatable({}, {__concat = function() return {} end})"
    script = f"ok, problem = pcall(loadstring, {not_text}) print(ok, type(problem))"
    assert connect("keithley-2602b").query(script).split() == ["false", "string"]
