"""Runs on served instruments that are killed outright, and `pnlab off`."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import pnlab
from pnlab import InstrumentError, drivers
from pnlab.measure.instrument_locks import holding
from pnlab.sim import Server, SimulatedBench
from tests.measure.lab import FULL, Lab
from tests.measure.trials import kill_group, seconds_until_safe, start, wait_for_bytes

SERIES = """
kind = "temperature"
temperatures = [300]
settle = { tolerance = 5, drift = 1000, hold = 0 }
iv = { start = -8, stop = -7, points = 3000, nplc = 10 }
"""


@pytest.fixture
def served(tmp_path):
    simulation = SimulatedBench(speed=100)
    (tmp_path / "procedure.toml").write_text(SERIES, encoding="utf-8")
    with Server(simulation) as server:
        server.write_bench(tmp_path / "bench.toml")
        yield simulation


def kill_in_mid_sweep(folder, simulation):
    with start(folder, "--bench", "bench.toml") as process:
        wait_for_bytes(process, folder / "run" / "data.csv", 1000)
        assert (simulation.outputs_on, simulation.heater_on) == (["keithley-2400"], True)
        kill_group(process)


def test_after_a_kill_the_bias_is_ramped_down_and_the_heater_goes_off(tmp_path, served):
    kill_in_mid_sweep(tmp_path, served)
    assert seconds_until_safe(served, 60) < 60
    assert served.stress.step <= 2.001
    with pnlab.open_bench(tmp_path / "bench.toml") as bench:
        bench.lock(bench.file.smu.resource)  # waits for the guardian to end
    record = json.loads((tmp_path / "run" / "run.json").read_text(encoding="utf-8"))
    assert record["status"] == "interrupted"
    assert record["notes"][-1]["text"] == "The guardian made the bench safe."


def test_a_resume_at_once_waits_for_the_guardian(tmp_path, served):
    kill_in_mid_sweep(tmp_path, served)
    with pnlab.open_bench(tmp_path / "bench.toml") as bench:
        pnlab.run(tmp_path / "procedure.toml", bench, tmp_path / "run", resume=True, analyse=False)
    data = pd.read_csv(tmp_path / "run" / "data.csv")
    assert (list(data["point"]), set(data["flags"])) == (list(range(3000)), {"ok"})
    assert "found on" not in (tmp_path / "run" / "run.json").read_text(encoding="utf-8")
    assert (served.outputs_on, served.heater_on) == ([], False)


def test_a_guardian_leaves_the_bench_alone_after_a_run_that_ended(tmp_path, served):
    with pnlab.open_bench(tmp_path / "bench.toml") as bench:
        pnlab.run({"kind": "iv", "points": 2}, bench, tmp_path / "run", analyse=False)
        bench.smu.configure(drivers.SourceSettings(compliance=1e-3))
        bench.smu.switch_on()
        with pnlab.open_bench(tmp_path / "bench.toml") as other, pytest.raises(InstrumentError):
            other.all_off()
        assert served.outputs_on == ["keithley-2400"]
    with holding(bench.file.smu.resource):
        assert not served.outputs_on


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_does_not_keep_the_guardian_waiting(tmp_path, served):
    script = (
        "import os, sys, pnlab\n"
        "def fork_and_die(reading):\n"
        "    if os.fork() == 0:\n"
        "        sys.stdin.read()\n"
        "    os._exit(0)\n"
        "bench = pnlab.open_bench('bench.toml')\n"
        "pnlab.run('procedure.toml', bench, 'run', on_reading=fork_and_die)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stdin=subprocess.PIPE
    ) as run:
        assert run.wait() == 0
        assert served.stress.reverse_voltage > 7
        assert seconds_until_safe(served, 60) < 60


def test_a_run_goes_on_without_a_guardian_and_says_so(tmp_path, served, monkeypatch, capsys):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with pnlab.open_bench(tmp_path / "bench.toml") as bench:
        run = pnlab.run({"kind": "iv", "points": 2}, bench, tmp_path / "run", analyse=False)
    assert run.status == "complete"
    assert "no guardian could be started" in capsys.readouterr().err


def leave_everything_on(lab):
    bench = lab.open()
    bench.smu.configure(drivers.SourceSettings(compliance=1e-4))
    bench.lcr.configure(drivers.LCRSettings())
    for source in (bench.smu, bench.lcr):
        source.switch_on()
    for level in range(0, -21, -1):
        bench.lcr.set_level(level)
    bench.temperature.set_heater("high")


def test_off_ramps_down_and_turns_the_heater_off_despite_a_safe_setpoint(tmp_path):
    lab, told = Lab(tmp_path, FULL + "safe = 295"), []
    leave_everything_on(lab)
    lab.simulation.inject("unplugged", model="keithley-2400")
    with lab.open() as bench, pytest.raises(InstrumentError, match="24::INSTR MAY STILL BE ON"):
        bench.all_off(told.append)
    assert (lab.simulation.outputs_on, lab.simulation.heater_on) == (["keithley-2400"], False)
    assert ["LCR meter" in told[0], "heater" in told[1], len(told)] == [True, True, 2]
    lab.simulation.mend()
    with lab.open() as bench:
        bench.all_off()
    assert lab.is_safe
    assert lab.simulation.stress.step <= 2.001


def test_the_off_command_needs_only_the_bench_file(cli, tmp_path, served):
    smu = pnlab.open_bench("bench.toml")
    smu.smu.configure(drivers.SourceSettings(compliance=1e-3))
    smu.smu.switch_on()
    smu.release("smu")
    done = cli("off", "--bench", "bench.toml")
    assert (done.exit_code, served.outputs_on, done.output.count("is off")) == (0, [], 3)
    assert "no real instrument" in cli("off").output
