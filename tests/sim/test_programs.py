"""`pnlab sim run`, and the service requests that a program can wait for."""

import multiprocessing
import queue
import signal
import sys

import pytest
from click.testing import CliRunner
from pyvisa.constants import EventMechanism, EventType

from pnlab import theory
from pnlab.cli.sim import sim
from pnlab.sim import SimulatedBench

SRQ = EventType.service_request
# No back end of this name exists, so a process that is not redirected opens nothing.
HEAD = """\
import atexit, multiprocessing, os, signal, subprocess, sys, threading, time, pyvisa, settings
def connect():
    return pyvisa.ResourceManager("@absent").open_resource(settings.ADDRESS)
def send(message):
    connect().write(message)
if __name__ == "__main__":
"""
LEFT_ON = "Left on: keithley-2450\n"
ON = "(':OUTP ON',)"


@pytest.fixture
def run(tmp_path, capfd):
    """Runs these lines. Gives the exit status, pnlab's report, and what the program printed."""

    def run(lines, *arguments):
        (tmp_path / "settings.py").write_text("ADDRESS = 'GPIB::5'")
        body = "".join(f"    {line}\n" for line in lines.splitlines())
        (program := tmp_path / "lab.py").write_text(HEAD + body)
        at = "--instrument=GPIB0::5::INSTR=keithley-2450"
        result = CliRunner().invoke(sim, ["run", at, str(program), *arguments])
        return result.exit_code, result.stderr, "".join(capfd.readouterr())

    return run


def test_an_unchanged_program_runs_at_its_own_address_with_its_arguments(run):
    status, report, printed = run("print(connect().query(sys.argv[2]))", "--seed", "*IDN?")
    assert (status, report, "MODEL 2450" in printed) == (0, "", True)


@pytest.mark.parametrize(("own", "status"), [(0, 1), (3, 3)])
def test_a_refusal_is_reported_even_if_the_program_clears_it(run, own, status):
    refused = "Refused by keithley-2450: -113, Undefined header, at ':NOPE'\n"
    assert run(f"send(':NOPE'); send('*CLS'); sys.exit({own})") == (status, refused, "")


def test_a_program_that_fails_shows_its_traceback_and_what_it_left_on(run):
    status, report, printed = run("send(':OUTP ON'); settings.ADDRESS = 'GPIB::6'; connect()")
    assert (status, report) == (1, LEFT_ON)
    assert printed.endswith("No simulated instrument is at GPIB0::6::INSTR.\n")


def test_a_destroyed_diode_is_reported(run):
    report = run("send(':SOUR:VOLT:ILIM 1;:SOUR:VOLT 20;:OUTP ON'); time.sleep(0.05)")[1]
    assert "The diode was destroyed" in report


@pytest.mark.parametrize(
    ("lines", "report"),
    [
        (f"threading.Timer(0.1, send, {ON}).start()", LEFT_ON),
        ("smu = connect(); smu.write(':OUTP ON'); atexit.register(smu.write, ':OUTP OFF')", ""),
        (
            "os.chdir(sys.path[0])\n"
            "subprocess.run([sys.executable, '-c', 'import lab; lab.send(\":OUTP ON\")'])",
            LEFT_ON,
        ),
        *(
            (f"multiprocessing.get_context('{how}').Process(None, send, '', {ON}).start()", LEFT_ON)
            for how in multiprocessing.get_all_start_methods()
        ),
    ],
)
def test_threads_exit_handlers_and_child_processes_use_the_same_bench(run, lines, report):
    assert run(lines) == (0, report, "")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork")
def test_a_forked_process_does_not_close_its_parents_sessions(run):
    lines = "smu = connect()\nif not os.fork(): smu.close(); os._exit(0)\nos.wait(); smu.clear()"
    assert run(lines) == (0, "", "")


@pytest.mark.skipif(sys.platform == "win32", reason="there, a signal ends a process at once")
def test_after_ctrl_c_the_program_can_still_switch_off(run):
    interrupt = "os.kill(os.getppid(), signal.SIGINT); signal.raise_signal(signal.SIGINT)"
    lines = f"send(':OUTP ON')\ntry: {interrupt}\nfinally: time.sleep(0.1); send(':OUTP OFF')"
    assert run(lines)[:2] == (128 + signal.SIGINT, "")


def test_a_handler_is_called_in_the_program(run):
    lines = (
        f"smu, done, srq = connect(), threading.Event(), {SRQ:d}\n"
        "smu.install_handler(srq, lambda *_: done.set())\n"
        "smu.enable_event(srq, pyvisa.constants.EventMechanism.handler)\n"
        "smu.write('*ESE 1;*SRE 32;*OPC'); print(done.wait(30))"
    )
    assert run(lines)[2].split() == ["True"]


@pytest.fixture
def meter():
    """A Keithley 2000 across a diode at 1 mA, which requests service when it has five readings."""
    bench = SimulatedBench(speed=100)
    manager = bench.resource_manager()
    smu = manager.open_resource(bench.resources["keithley-2450"])
    smu.write(":SOUR:FUNC CURR;:SOUR:CURR 1e-3;:OUTP ON")
    with manager.open_resource(bench.resources["keithley-2000"]) as meter:
        meter.write("*RST;:STAT:MEAS:ENAB 512;*SRE 1;:SAMP:COUN 5;:TRIG:SOUR BUS;DEL 0.2")
        meter.write("trace:points 5; trace:feed:control next")
        meter.volts = pytest.approx([float(theory.voltage(bench.device, 1e-3))] * 5, abs=1e-3)
        yield meter
    assert bench.refusals == []


def test_a_full_buffer_ends_the_wait_and_is_read_as_text_or_binary(meter):
    meter.write(":INIT")
    meter.assert_trigger()
    assert meter.wait_on_event(SRQ, 100, capture_timeout=True).timed_out
    meter.wait_for_srq()
    assert meter.query_ascii_values(":TRAC:DATA?") == meter.volts
    meter.write(":FORM SREAL;:FORM:BORD SWAP")
    assert meter.query_binary_values(":TRAC:DATA?", data_points=5) == meter.volts


def test_a_handler_is_called_once_for_each_request(meter):
    calls = queue.Queue()
    handler = meter.wrap_handler(lambda _, event, handle: calls.put((event.event_type, handle)))
    handle = meter.install_handler(SRQ, handler, 7)
    meter.enable_event(SRQ, EventMechanism.handler)
    for _ in range(2):
        meter.write(":TRAC:FEED:CONT NEXT;*CLS;:INIT;*TRG")
        assert calls.get(timeout=30) == (SRQ, 7)
        with pytest.raises(queue.Empty):
            calls.get(timeout=0.05)
    meter.disable_event(SRQ, EventMechanism.handler)
    meter.write(":TRAC:FEED:CONT NEXT;*CLS;:INIT;*TRG")
    with pytest.raises(queue.Empty):
        calls.get(timeout=0.1)
    meter.uninstall_handler(SRQ, handler, handle)


def test_a_reply_that_is_ready_can_request_service(meter):
    meter.write("*SRE 16;:TRIG:SOUR IMM;:READ?")
    meter.wait_for_srq()
    assert meter.read_ascii_values() == meter.volts
    assert not meter.stb & 0x40
