"""Memory and processor time over a run of a million readings, without the analysis after it.

    python benchmarks/run_million.py [READINGS | log]

Memory is the number of blocks that Python has allocated and, where the system tells it, the
process's peak size. The time includes the simulated instrument's. `log` watches three
thermometers every 10 s for three days.
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import pnlab
from tests.measure.lab import DIODES, FULL, Lab

PARTS = 10


def peak_megabytes():
    try:
        import resource
    except ImportError:
        return float("nan")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def main(what=1_000_000):
    readings = 3 * 3 * 8640 if what == "log" else int(what)
    part, marks = readings // PARTS, [(time.process_time(), 0, 0.0)]

    def mark(reading):
        if (reading.point + 1) % part == 0:
            marks.append((time.process_time(), sys.getallocatedblocks(), peak_megabytes()))

    procedure = {"kind": "iv", "start": 0.2, "stop": 0.6, "points": readings}
    if what == "log":
        procedure = {"kind": "thermometer", "log": {"interval": 10, "duration": "72 h"}}
    tables = DIODES if what == "log" else FULL
    with tempfile.TemporaryDirectory() as scratch, Lab(scratch, tables).open() as bench:
        out = Path(scratch, "run")
        pnlab.run(procedure, bench, out, on_reading=mark, progress=False, analyse=False)

    print("readings   µs a reading   blocks   peak MB")
    costs = [(marks[n][0] - marks[n - 1][0]) / part for n in range(1, PARTS + 1)]
    for number, (cost, (_, blocks, peak)) in enumerate(zip(costs, marks[1:], strict=True), start=1):
        print(f"{number * part:8d}   {cost * 1e6:12.0f}   {blocks:6d}   {peak:7.1f}")
    print(
        f"Last tenth / second tenth: time {costs[-1] / costs[1]:.2f}, "
        f"blocks {marks[-1][1] / marks[2][1]:.3f}, peak {marks[-1][2] / marks[2][2]:.3f} (target 1)"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
