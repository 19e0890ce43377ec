"""The adaptive sweep against a uniform one: instrument time for the same real errors.

    python benchmarks/run_adaptive.py [DIODES] [REPEATS]

Both run on the simulated Keithley 2400, with its noise, ranges and timing. The diode behind it
follows the two-diode equation exactly, so that each parameter has a true value. The adaptive
sweep is asked for the standard errors that the uniform sweep reported for that diode.
"""

import itertools
import math
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np

import pnlab
from pnlab.extract.iv.fitted_curve import fitted_curve
from pnlab.sim import SimulatedBench
from tests.measure.exact import THERMAL, ExactDiode

NAMES = ("Is", "n", "Is1", "Rs")
GROSS = 5
UNIFORM = {"kind": "iv", "start": -1, "stop": 1.2, "points": 201, "compliance": 0.02}
# Half of the range above is reverse bias, and some is in compliance. This one has neither.
FORWARD = {**UNIFORM, "start": 0, "stop_at_compliance": True}
BASELINES = {"-1 to 1.2 V": UNIFORM, "0 V to compliance": FORWARD}


def random_diode(rng):
    n, volts_at_1_ma = rng.uniform(1.0, 1.3), rng.uniform(0.5, 0.8)
    saturation = 1e-3 * math.exp(-volts_at_1_ma / (n * THERMAL))
    crossing = rng.uniform(0.45, 0.7) * volts_at_1_ma
    recombination = saturation * math.exp(crossing / THERMAL * (1 / n - 1 / 2))
    return ExactDiode(saturation, n, recombination, 10 ** rng.uniform(-0.3, 1.5))


def measure(diode, procedure, seed):
    """The fit, and the seconds of the instrument's own measuring and of the whole run."""
    with patch("pnlab.sim.bench.diode_of", return_value=diode):
        simulation = SimulatedBench(seed=seed)
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "bench.toml")
        file.write_text('[smu]\nresource = "GPIB0::24::INSTR"\nfour_wire = true', encoding="utf-8")
        with pnlab.open_bench(file, simulation=simulation) as bench:
            run = pnlab.run(procedure, bench, Path(scratch, "run"), progress=False, analyse=False)
        sweep = pnlab.read(run.path)
    fit = pnlab.extract_iv(sweep.voltage, sweep.current, 300, flagged=sweep.flagged)
    return fit, (simulation.measuring_time, simulation.clock.now())


def scored(fit, diode, goals):
    """For each parameter: its error in units of the goal, and whether its interval covers."""
    errors, covers = [], []
    for name in NAMES:
        truth, found = getattr(diode, name), fit[name]
        errors.append(math.inf if found.value is None else (found.value / truth - 1) / goals[name])
        covers.append(found.value is not None and found.interval[0] <= truth <= found.interval[1])
    return errors, covers


def fewest_readings(fit):
    """The share of a fit's readings that gives its errors, if placed with the answer known.

    An optimal design by multiplicative updates. It spends nothing on a survey or on spread.
    """
    curves, free, used = fit.curves, tuple(fit.fit["free"]), fit.curves["used"]
    volts = curves["voltage"][used]
    rows = fitted_curve(fit).solve(volts, free).jacobian
    rows = rows / curves["sigma"][used]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    wanted = [free.index(name) for name in NAMES]
    goals = np.linalg.inv(rows @ rows.T).diagonal()[wanted]
    weights, urgency = np.ones(len(volts)), np.ones(len(NAMES))
    for _ in range(3000):
        covariance = np.linalg.inv((rows * weights) @ rows.T)
        shares = covariance.diagonal()[wanted] / goals
        urgency *= (shares / shares.max()) ** 0.2
        urgency /= urgency.sum()
        weights *= ((urgency / goals) @ (covariance[wanted] @ rows) ** 2) ** 0.25
        weights = np.maximum(weights / weights.mean(), 1e-6)  # so that the design stays regular
    return shares.max()


def compare(uniform, diodes, repeats):
    """For each way, arrays of seconds, errors and covering; and the mean `fewest_readings`."""
    rng, seeds = np.random.default_rng(7), itertools.count()
    rows, fewest = {"uniform": [], "adaptive": []}, []
    for _ in range(diodes):
        diode = random_diode(rng)
        runs = {"uniform": [measure(diode, uniform, next(seeds)) for _ in range(repeats)]}
        goals = {
            name: np.median([fit[name].stderr / fit[name].value for fit, _ in runs["uniform"]])
            for name in NAMES
        }
        fewest.append(fewest_readings(runs["uniform"][0][0]))
        adaptive = {**uniform, "adaptive": True, "precision": goals}
        runs["adaptive"] = [measure(diode, adaptive, next(seeds)) for _ in range(repeats)]
        for way, outcomes in runs.items():
            rows[way] += [(seconds, *scored(fit, diode, goals)) for fit, seconds in outcomes]
    columns = {way: [np.array(each) for each in zip(*rows[way], strict=True)] for way in rows}
    return columns, np.mean(fewest)


def rms(errors):
    """Of each parameter, without the gross errors, which are counted apart."""
    return np.sqrt(np.mean(errors**2, axis=0, where=np.abs(errors) < GROSS))


def main(diodes=50, repeats=4):
    for title, uniform in BASELINES.items():
        outcome, fewest = compare(uniform, diodes, repeats)
        (slow, plain, _), (fast, errors, _) = outcome["uniform"], outcome["adaptive"]
        ratios = rms(errors) / rms(plain)
        print(f"Uniform sweep from {title}; {diodes} diodes, {repeats} runs of each")
        (own, whole), (uniform_own, uniform_whole) = fast.mean(axis=0), slow.mean(axis=0)
        print(
            f"  instrument time: {own:.2f} s against {uniform_own:.2f} s, "
            f"ratio {own / uniform_own:.3f} (target 0.333); "
            f"with the bus and the set-up {whole / uniform_whole:.2f}"
        )
        print(f"  the best placement, with the answer known: {fewest:.2f} of the usable readings")
        listed = ", ".join(f"{name} {ratio:.2f}" for name, ratio in zip(NAMES, ratios, strict=True))
        print(f"  rms error, adaptive / uniform: {listed} (target 1)")
        for way, (_, errors, covers) in outcome.items():
            gross = (np.abs(errors) >= GROSS).any(axis=1).sum()
            print(
                f"  {way}: 95% intervals cover {covers.mean():.1%}; "
                f"{gross} runs are off by {GROSS} standard errors or more"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
