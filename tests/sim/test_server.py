import json
import socket
import subprocess
import sys
import time

import pytest
import pyvisa

from pnlab import InputError, theory
from pnlab.core.disk import data_folder
from pnlab.sim import Server, SimulatedBench
from tests.sim.truth import current_at, times_out

K2450 = "keithley-2450"
DIODE = data_folder("sims") / "diodes" / "default.toml"
PROCEDURES = {
    "iv": 'kind = "iv"\nstart = -1\nstop = 0.8\npoints = 91\ncompliance = "20 mA"\n',
    "cv": 'kind = "cv"\nstart = 0\nstop = -5\npoints = 26\nfrequency = "100 kHz"\n',
    "thermometer": 'kind = "thermometer"\ncurrent = "10 uA"\ntemperatures = [290, 300, 310]\n'
    '[settle]\ntolerance = "0.1 K"\nhold = "0.1 s"\ndrift = "5 K/min"\n',
}


@pytest.fixture
def server(bench):
    with Server(bench) as server:
        yield server


@pytest.fixture
def dial(server):
    opened = []

    def open_model(model):
        resource = server.resources[model]
        opened.append(pyvisa.ResourceManager("@py").open_resource(resource, read_termination="\n"))
        return opened[-1]

    yield open_model
    for instrument in opened:
        instrument.close()


def port_of(server, model):
    return int(server.resources[model].split("::")[2])


def test_every_model_answers_on_its_own_loopback_port(server, dial):
    assert {resource.split("::")[1] for resource in server.resources.values()} == {"127.0.0.1"}
    assert (
        len({dial(model).query("*IDN?") for model in server.resources})
        == len(server.resources)
        > 30
    )


def test_a_long_sweep_takes_no_real_time_and_comes_whole(bench, dial):
    smu = dial(K2450)
    smu.timeout = 20_000
    smu.write(":SOUR:VOLT:ILIM 0.01;:CURR:NPLC 10;:SOUR:SWE:VOLT:LIN 0,0.6,3000;:INIT;*WAI")
    currents = smu.query_ascii_values(":TRAC:DATA? 1,3000")
    assert (len(currents), currents[-1]) == (3000, current_at(bench, 0.6))
    assert bench.clock.now() > 600


def test_a_message_may_come_in_pieces_and_counts_after_the_client_has_gone(server, dial):
    with socket.create_connection(("127.0.0.1", port_of(server, K2450))) as client:
        client.sendall(b"*LANG?\r\n:READ?\n:OU")
        assert client.recv(5) == b"SCPI\n"
        client.sendall(b"TP ON\n")
        client.shutdown(socket.SHUT_WR)
        while client.recv(100):
            pass
    assert dial(K2450).query(":OUTP?") == "1"


def test_a_client_that_leaves_an_instrument_waiting_does_not_block_the_next(server, dial):
    with socket.create_connection(("127.0.0.1", port_of(server, "keithley-2612b"))) as client:
        client.sendall(b"while true do delay(1) end\n")
        client.shutdown(socket.SHUT_WR)
        assert client.recv(1) == b""
    assert dial("keithley-2612b").query("print(true)") == "true"


def test_a_reply_that_times_out_comes_before_the_next(bench, dial):
    smu = dial(K2450)
    smu.timeout = 100
    bench.inject("timeout", at=2)
    with times_out():
        smu.query("*LANG?")
    smu.timeout = 5000
    assert (smu.query(":OUTP?"), smu.read()) == ("SCPI", "0")


def test_a_dropped_connection_is_closed(bench, server):
    bench.inject("dropped")
    with socket.create_connection(("127.0.0.1", port_of(server, K2450))) as client:
        client.sendall(b"*IDN?\n")
        assert client.recv(100) == b""


def test_the_stage_moves_while_a_client_sleeps():
    with Server(SimulatedBench(speed=5000)) as server:
        resource = server.resources["lakeshore-336"]
        with pyvisa.ResourceManager("@py").open_resource(
            resource, read_termination="\r\n"
        ) as stage:
            stage.query("SETP 1,200;RANGE 1,3;*ESR?")
            time.sleep(0.1)
            assert float(stage.query("KRDG? A")) == pytest.approx(200, abs=0.01)


def test_a_port_in_use_is_named(bench, server):
    with pytest.raises(InputError, match=f"port {port_of(server, K2450)} cannot be used"):
        Server(bench, port=port_of(server, K2450))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--fault", "time-out"], 'Did you mean "timeout"'),
        (["--fault", "timeout@soon"], "timeout@40"),
        (["--port", "70000"], "the port is 70000"),
        (["--resistor", "-1 kohm"], "cannot have -1000 ohm"),
        (["--speed", "-1"], "speed is -1"),
        (["--device", "absent.toml"], "absent.toml: no such file"),
        (["--port", "0", "--write-bench", "mine.toml"], "mine.toml: this file exists"),
    ],
)
def test_bad_options_get_one_message(cli, tmp_path, words, said):
    (tmp_path / "mine.toml").write_text("[smu]\n", encoding="utf-8")
    result = cli("sim", "serve", *words)
    assert (result.exit_code, said in result.output) == (2, True)
    assert (tmp_path / "mine.toml").read_text(encoding="utf-8") == "[smu]\n"


def test_whole_runs_pass_through_pyvisa_py_to_the_command(bench, cli, tmp_path):
    command = [sys.executable, "-m", "pnlab", "sim", "serve", "--port", "0", "--speed", "5000"]
    with subprocess.Popen(
        [*command, "--write-bench", "served.toml"], cwd=tmp_path, stdout=subprocess.PIPE
    ) as serving:
        try:
            assert b"::SOCKET" in serving.stdout.readline()
            for name, text in PROCEDURES.items():
                (tmp_path / f"{name}.toml").write_text(text, encoding="utf-8")
                options = ["--bench", "served.toml", "--device", DIODE, "--out", name]
                done = cli("run", f"{name}.toml", *options)
                assert done.exit_code == 0, done.output
        finally:
            serving.terminate()

    def value(run, name):
        result = json.loads((tmp_path / run / "result.json").read_text(encoding="utf-8"))
        return result["parameters"][name]["value"]

    assert json.loads((tmp_path / "iv" / "run.json").read_text(encoding="utf-8"))["simulated"]
    assert value("iv", "n") == pytest.approx(1, abs=0.03)
    assert value("cv", "ND") == pytest.approx(1e16, rel=0.02)
    slope = theory.voltage_slope(bench.device, 1e-5)
    assert value("thermometer", "dVdT") == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize("loop", ["while true do end", "while true do x = errorqueue.count end"])
def test_an_endless_loop_does_not_freeze_the_server(loop):
    with Server(SimulatedBench(speed=1e6)) as server:
        smu, other = (
            socket.create_connection(("127.0.0.1", port_of(server, model)), timeout=30)
            for model in ("keithley-2612b", K2450)
        )
        with smu, other:
            smu.sendall(f"{loop}\n".encode())
            time.sleep(0.2)
            other.sendall(b"*OPC?\n")
            assert other.recv(9) == b"1\n"
            smu.sendall(b"abort\nprint(true)\n")
            assert smu.recv(9) == b"true\n"
