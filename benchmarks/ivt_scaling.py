"""The time and memory of a series of 600 temperatures, against those of 60.

python benchmarks/ivt_scaling.py
"""

import time
import tracemalloc

import numpy as np
from ivt_coverage import SpiceDiode

import pnlab

TARGET = 12


def series(count):
    rng = np.random.default_rng(1)
    kelvin, voltage = np.repeat(np.linspace(200, 400, count), 80), np.linspace(-0.5, 1.0, 80)
    voltage = np.tile(voltage, count)
    current = SpiceDiode(rng).current(voltage, kelvin)
    return kelvin, voltage, rng.normal(current, np.hypot(2e-3 * current, 1e-12))


def cost(count):
    readings, start = series(count), time.process_time()
    pnlab.extract_ivt(*readings).to_dict()
    seconds = time.process_time() - start
    tracemalloc.start()
    result = pnlab.extract_ivt(*readings)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{result.fit['temperatures']} temperatures: {seconds:.2f} s, {megabytes:.0f} MB at most")
    return np.array([seconds, megabytes])


if __name__ == "__main__":
    pnlab.extract_ivt(*series(5))
    print(
        "time {:.1f} times, memory {:.1f} times".format(*cost(600) / cost(60)), f"(target {TARGET})"
    )
