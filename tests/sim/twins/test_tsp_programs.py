"""What other people's programs use beyond one instrument's sweeps: links, scans and prompts."""

import pytest

from pnlab.sim import SimulatedBench


def lab(*models):
    """A bench of these Keithleys, and a function that queries the first."""
    bench = SimulatedBench(
        instruments={f"GPIB0::{n}::INSTR": f"keithley-{m}" for n, m in enumerate(models, 1)}
    )
    manager = bench.resource_manager()
    first = manager.open_resource("GPIB0::1::INSTR", read_termination="\n", timeout=1e6)
    return bench, first.query


def test_a_master_drives_and_resets_a_node_of_another_family():
    bench, ask = lab("2450", "2400", "2636b")
    assert ask("print(node[2], tsplink.initialize(), tsplink.state)") == "nil\t2\tonline"
    ask("a = node[2].smua a.source.levelv = 0.5 a.source.output = a.OUTPUT_ON print(1)")
    assert (bench.outputs_on, round(bench.voltage, 3)) == (["keithley-2636b"], 0.5)
    assert ask("localnode.reset() print(node[2].model, a.source.output)") == "2636B\t1"
    assert ask("reset() print(a.source.output, node[3], node[1] == localnode)") == "0\tnil\ttrue"
    assert bench.refusals == []


def test_a_link_line_triggers_the_other_node_and_the_master_waits_for_it():
    _, ask = lab("2450", "dmm6500")
    script = """tsplink.initialize() m = node[2].trigger.model
        m.setblock(1, trigger.BLOCK_WAIT, trigger.EVENT_TSPLINK2)
        m.setblock(2, trigger.BLOCK_MEASURE, node[2].defbuffer1, 3) m.initiate() delay(5)
        before = node[2].defbuffer1.n trigger.tsplinkout[2].stimulus = trigger.EVENT_NOTIFY1
        trigger.model.setblock(1, trigger.BLOCK_NOTIFY, trigger.EVENT_NOTIFY1)
        trigger.model.initiate() waitcomplete() print(before, node[2].defbuffer1.n)"""
    assert ask(script.replace("\n", " ")) == "0\t3"


def test_a_node_runs_a_script_beside_the_master_and_hands_data_back():
    _, ask = lab("2602b", "2602b")
    script = """tsplink.reset() other = node[2] other.setglobal("x", 20)
        other.execute("delay(1) y = x + 1 dataqueue.add(y * 2)") early = other.getglobal("y")
        waitcomplete(0) print(early, other.getglobal("y"), other.dataqueue.next(), y)"""
    assert ask(script.replace("\n", " ")) == "nil\t2.10000e+01\t4.20000e+01\tnil"


def test_another_node_cannot_be_used_to_pass_the_memory_limit():
    _, ask = lab("2602b", "2602b")
    fill = 'for i = 1, 90 do node[2].setglobal("g"..i, string.rep("x", 1e6)..i) end'
    reply = ask(f'tsplink.reset() {fill} print(node[2].getglobal("g90"))')
    assert reply == "nil"


def test_the_default_bench_is_not_linked_and_a_2634b_has_no_link(connect):
    assert connect("keithley-2450").query("print(tsplink.initialize())") == "1"
    assert lab("2634b")[1]("print(tsplink, digio)") == "nil\tnil"


def test_a_scan_reads_each_channel_with_its_own_function_at_its_interval():
    bench, ask = lab("dmm6500")
    ask(':FUNC "TEMP", (@2:3);:TEMP:UNIT KELV, (@3);:ROUT:SCAN (@2:3);:ROUT:SCAN:COUN:SCAN 2;*OPC?')
    assert ask(":FUNC?;:TEMP:UNIT? (@2,3)") == "VOLT:DC;CELS,KELV"
    reply = ask(':ROUT:SCAN:INT 60;:INIT;*WAI;:TRAC:DATA? 1,4,"defbuffer1",CHAN,READ,REL')
    expected = [2, 26.85, 0, 3, 300, 0, 2, 26.85, 60, 3, 300, 60]
    assert [float(field) for field in reply.split(",")] == pytest.approx(expected, abs=0.1)
    assert (ask(":ROUT:SCAN:STAT?"), bench.refusals) == ("SUCCESS;2;4", [])
    assert ask(":ROUT:CLOS (@11);:SYST:ERR:CODE?") == "-222"


@pytest.mark.parametrize(
    ("model", "script", "printed"),
    [
        ("2450", "display.prompt(display.BUTTONS_YESNO, '?') print(display.waitevent())",
         "1|display.BUTTON_YES"),
        ("2450", "display.prompt(display.BUTTONS_CANCEL, '?') print((display.waitevent(2)))",
         "nil"),
        ("2450", "print(display.input.prompt(display.BUTTONS_OKCANCEL, '?'))", "display.BUTTON_OK"),
        ("2450", "print(os.date('%Y-%m-%d', os.time{year=2020, month=2, day=29}))", "2020-02-29"),
        ("2450", "f = smu.FUNC_DC_CURRENT smu.source.setattribute(f, smu.ATTR_SRC_LIMIT_LEVEL, 3) "
         "print(smu.source.vlimit.level, smu.source.func)", "3|smu.FUNC_DC_VOLTAGE"),
        ("2450", "loadimage icon app\niVBORw0KGgo=\nendimage\nprint(1)", "1"),
        ("2470", "abort\n:SYST:ERR:COUN?", "0"),
        ("dmm6500", "channel.setdmm('1:2', dmm.ATTR_MEAS_FUNCTION, dmm.FUNC_TEMPERATURE, "
         "dmm.ATTR_MEAS_THERMOCOUPLE, dmm.THERMOCOUPLE_J) channel.close('2') "
         "print(dmm.measure.thermocouple, channel.getdmm('3', dmm.ATTR_MEAS_NPLC)[1])",
         "dmm.THERMOCOUPLE_J|1"),
        ("2450", ":TRIG:BLOC:MEAS 1;BRAN:ALW 2, 0;:TRIG:BLOC:MEAS 3;:INIT;*WAI;:TRAC:ACT?", "1"),
        ("dmm6500", "dmm.measure.configlist.set('active', 1, dmm.FUNC_DIODE, dmm.ATTR_MEAS_NPLC, 5)"
         " print(dmm.measure.nplc, dmm.measure.getattribute(dmm.FUNC_DIODE, dmm.ATTR_MEAS_NPLC))",
         "1|5"),
        ("2450", ":CURR:NPLC 3;*SAV 1;*RST;*RCL 1;:CURR:NPLC?", "3.000000E+00"),
        ("2450", "t=trigger.timer[1] t.delaylist={1,2} t.delay=3 print(t.delaylist[1])", "3"),
        ("dmm6500", ":SENS:FRES:RANG: AUTO OFF;AUTO?", "0"),
        ("dmm6500", ":NPLC 2;:CURR:NPLC?", "2.000000E+00"),
    ],
)  # fmt: skip
def test_a_program_is_answered(model, script, printed):
    bench, ask = lab(model)
    assert (ask(script).replace("\t", "|"), bench.refusals) == (printed, [])


def test_a_voltage_is_given_in_decibels(connect):
    connect("keithley-2450", ":SOUR:VOLT 0.1;:OUTP ON")
    dmm = connect("keithley-dmm6500", ":VOLT:DBM:REF 10")
    levels = [float(dmm.query(f":VOLT:UNIT {unit};:READ?")) for unit in ("DB", "DBM")]
    assert levels == pytest.approx([-20, 0], abs=0.01)
