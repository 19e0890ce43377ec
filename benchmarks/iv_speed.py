"""The speed of the I-V fit beside lmfit's, and how it grows with the readings.

Each time is of the complete result, `to_dict()` included.

python benchmarks/iv_speed.py
"""

import time
import tracemalloc

import numpy as np
from iv_diodes import measure, random_diodes
from iv_lmfit import fit_with_lmfit

import pnlab

ROUNDS = 3


def seconds(*works):
    """The least processor time of each, run in turn so that a busy spell hits all alike."""
    times = np.empty((ROUNDS, len(works)))
    for turn, column in np.ndindex(times.shape):
        start = time.process_time()
        works[column]()
        times[turn, column] = time.process_time() - start
    return times.min(axis=0)


def beside_lmfit():
    diodes = random_diodes(1000, seed=7)
    curves, kelvins = [(d.voltage, d.current) for d in diodes], [d.temperature for d in diodes]

    def with_lmfit(told_noise):
        for d in diodes:
            noise = d.noise[:2] if told_noise else ()
            fit_with_lmfit(d.voltage, d.current, d.temperature, tuple(d.truth), *noise)

    theirs, informed, single, batch = seconds(
        lambda: with_lmfit(told_noise=False),
        lambda: with_lmfit(told_noise=True),
        lambda: [pnlab.extract_iv(d.voltage, d.current, d.temperature).to_dict() for d in diodes],
        lambda: [result.to_dict() for result in pnlab.extract_iv_many(curves, kelvins)],
    ) * (1e3 / len(diodes))
    print(f"lmfit, told the terms           {theirs:5.2f} ms a curve")
    print(f"lmfit, told the noise as well   {informed:5.2f} ms")
    for name, ours, target in (
        ("extract_iv", single, " (target 2)"),
        ("extract_iv_many", batch, " (target 10)"),
    ):
        ratios = (
            f"{theirs / ours:.1f} times as fast{target}; {informed / ours:.1f} times the second"
        )
        print(f"{name:31} {ours:5.2f} ms: {ratios}")


def growth():
    truth = {"Is": 1e-14, "n": 1.1, "Is1": 1e-10, "Rs": 4.0, "Rsh": 1e9}
    before = None
    for points in (100, 1_000, 10_000, 100_000):
        voltage = np.linspace(-1, 1, points)
        current = measure(truth, voltage, 300, (1e-11, 3e-3, 2e-5), np.random.default_rng(0))
        repeats = max(200_000 // (points + 2000), 1)
        (taken,) = seconds(lambda v=voltage, i=current, count=repeats: fit_again(v, i, count))
        tracemalloc.start()
        pnlab.extract_iv(voltage, current, 300)
        now = np.array([1e3 * taken / repeats, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
        ratios = (
            "" if before is None else "; times {:.2f} and {:.2f} (target 10)".format(*now / before)
        )
        print(f"{points:7} readings: {now[0]:6.1f} ms, {now[1]:5.1f} MB{ratios}")
        before = now


def fit_again(voltage, current, count):
    for _ in range(count):
        pnlab.extract_iv(voltage, current, 300).to_dict()


if __name__ == "__main__":
    beside_lmfit()
    growth()
