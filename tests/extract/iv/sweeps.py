"""Sweeps with known parameters, from the benchmark's own solver, and checks on their fits."""

import numpy as np

from benchmarks.iv_diodes import measure

THERMAL = 0.025852  # V, at 300 K
PLAIN = {"Is": 1e-13, "n": 1.2, "Rs": 5.0}
LEAKY = PLAIN | {"Rsh": 1e7}
FULL = LEAKY | {"Is1": 1e-9}
NOISE = (1e-11, 2e-3, 2e-5)
VOLTS = np.linspace(-1, 1, 121)


def sweep(truth=PLAIN, voltage=VOLTS, temperature=300, seed=0):
    return measure(truth, voltage, temperature, NOISE, np.random.default_rng(seed))


def hiss(size, count=121, seed=1):
    return size * np.random.default_rng(seed).standard_normal(count)


def breakdown(voltage, knee, slope, width):
    return -width / slope * np.logaddexp(0, (-voltage - knee) / width)


def assert_recovers(result, truth, precision=0.05):
    """Each true value is within four standard errors, and those are within `precision`."""
    for name, true in truth.items():
        found = result[name]
        assert found.value is not None, name
        assert abs(found.value - true) < 4 * found.stderr < 4 * precision * abs(true), (name, found)


def covers(parameter, true):
    """Whether the interval, or else the bound, holds the true value."""
    low, high = parameter.interval or (parameter.lower_bound or 0, parameter.upper_bound or np.inf)
    return low <= true <= high


def warned(result, words):
    return any(words in warning for warning in result.warnings)
