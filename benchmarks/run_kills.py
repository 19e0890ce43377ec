"""Runs over sockets whose process group is killed outright at random moments, and then resumed.

    python benchmarks/run_kills.py [RUNS]

One kill in ten comes while the program starts. The others come at a random time between the
run's first writing of data.csv and the end of an undisturbed run. The guardian must have every
output off within 10 s, in steps, and the run must resume to a whole data set.
"""

import contextlib
import io
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import pandas as pd

import pnlab
from pnlab.sim import Server, SimulatedBench
from tests.measure.trials import kill_group, seconds_until_safe, start, wait_for_bytes

SETTLE = "settle = { tolerance = 5, drift = 1000, hold = 0 }"
PROCEDURES = (
    'kind = "iv"\nstart = -20\nstop = 0.7\npoints = 500\nup_and_down = true',
    'kind = "cv"\nstop = -20\npoints = 200\nfrequency = [1e4, 1e6]',
    f'kind = "temperature"\ntemperatures = [300, 302]\n{SETTLE}\n[iv]\nstart = -10\nstop = 0.6',
    f'kind = "thermometer"\ntemperatures = [300, 301, 302]\nreadings = 10\n{SETTLE}',
    f'kind = "thermometer"\nlog = {{ stop = 315, ramp = 2, interval = 0.5 }}\n{SETTLE}',
)
DEADLINE = 10.0


@contextlib.contextmanager
def served(procedure):
    simulation = SimulatedBench(speed=100)
    with tempfile.TemporaryDirectory() as scratch, Server(simulation) as server:
        Path(scratch, "procedure.toml").write_text(procedure, encoding="utf-8")
        server.write_bench(Path(scratch, "bench.toml"))
        yield Path(scratch), simulation


def finish(folder):
    with (
        pnlab.open_bench(folder / "bench.toml") as bench,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        pnlab.run(folder / "procedure.toml", bench, folder / "run", resume=True, analyse=False)
    return pd.read_csv(folder / "run" / "data.csv")


def undisturbed(procedure):
    """The rows that a run must have, and the time of its last [s]."""
    with served(procedure) as (folder, _):
        data = finish(folder)
    return data[["sweep", "point", "flags"]], data["time (s)"].max()


def killed_and_resumed(procedure, whole, duration, rng):
    """What was on at the kill, the seconds until it was off, and whether all else is right."""
    with served(procedure) as (folder, simulation):
        data = folder / "run" / "data.csv"
        with start(folder, "--bench", "bench.toml") as process:
            if rng.random() < 0.1:
                time.sleep(rng.uniform(0, 1))
            else:
                wait_for_bytes(process, data, 1)
                time.sleep(rng.uniform(0, duration))
            kill_group(process)
        time.sleep(0.05)  # for a last command to arrive
        on = ["bias"] * bool(simulation.outputs_on) + ["heater"] * simulation.heater_on
        seconds = 0.05 + seconds_until_safe(simulation, 6 * DEADLINE)
        kept = data.read_bytes().rpartition(b"\n")[0] if data.exists() else b""
        rows = finish(folder)
        if "log" in procedure:  # its number of rows varies
            right = list(rows["point"]) == list(rows.index) and rows["T (K)"].iloc[-1] >= 310
        else:
            right = rows[whole.columns].equals(whole)
        right &= data.read_bytes().startswith(kept)
        return " and ".join(on) or "nothing", seconds, right and simulation.stress.step < 2.01


def main(runs=50):
    rng, states, times, good = random.Random(0), Counter(), [], 0
    references = [undisturbed(procedure) for procedure in PROCEDURES]
    for number in range(runs):
        index = number % len(PROCEDURES)
        state, seconds, right = killed_and_resumed(PROCEDURES[index], *references[index], rng)
        states[state] += 1
        times.append(seconds)
        good += right
    in_time = sum(seconds <= DEADLINE for seconds in times)
    print(f"On at the kill: {dict(states)}")
    print(f"Off within 10 s: {in_time} of {runs} (target: all). Slowest: {max(times):.1f} s")
    print(f"Ramped in steps, and resumed to a whole data set: {good} of {runs} (target: all)")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
