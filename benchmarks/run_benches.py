"""One diode on every model of SMU, and on the benches with picoammeters and supplies.

    python benchmarks/run_benches.py [SEEDS]

An ordinary part has a true n, which each bench should find within three standard errors. The
default diode has no exact parameters, so there the SMUs are compared with each other.
"""

import itertools
import math
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import pnlab
from pnlab.drivers import known_models
from tests.drivers.benches import BENCHES, PART, forward, tables
from tests.drivers.twins import models
from tests.measure.lab import Lab

SMUS = {
    name: (tables(smu=name), known_models("smu")[name].usable_compliance(0.01))
    for name in models("smu")
}


def measured(bench, procedure, seed, device=None):
    with tempfile.TemporaryDirectory() as scratch:
        lab = Lab(scratch, bench, device=device, seed=seed)
        lab.run(procedure)
        assert lab.is_safe
        return pnlab.analyse("iv", lab.out)[0]


def true_n(seeds):
    errors = {}
    for name, (bench, compliance) in (BENCHES | SMUS).items():
        for seed in range(seeds):
            n = measured(bench, forward(compliance), seed, PART)["n"]
            errors[name, seed] = (n.value - PART["n"]) / n.stderr
    sizes = np.abs([*errors.values()])
    print(
        f"n on {len(errors) // seeds} benches, {len(errors)} runs, all outputs off: "
        f"{np.mean(sizes < 3):.1%} within 3 standard errors (target 99.7%), "
        f"rms {np.sqrt(np.mean(sizes**2)):.2f}, worst {sizes.max():.1f} on "
        f"{max(errors, key=lambda key: abs(errors[key]))[0]}"
    )


def agreement(seeds):
    """Every pair of SMUs, on the shipped I-V procedure. Rs includes the 0.1 ohm of the leads."""
    sweep = {"start": -1, "stop": 2, "points": 301}
    fits = {
        (name, seed): measured(SMUS[name][0], forward(SMUS[name][1], **sweep), seed)
        for seed, name in enumerate([*SMUS] * seeds)
    }
    for parameter in ("Is", "n", "Is1", "Rs"):
        found = {name: fit.parameters.get(parameter) for name, fit in fits.items()}
        found = {name: one for name, one in found.items() if one and one.value and one.stderr}
        apart = {
            (a, b): abs(found[a].value - found[b].value)
            / math.hypot(found[a].stderr, found[b].stderr)
            for a, b in itertools.combinations(found, 2)
            if a[0] != b[0]
        }
        worst = max(apart, key=apart.get)
        print(
            f"{parameter}: {len(found)} of {len(fits)} runs give a value; "
            f"{np.mean([z < 1.96 for z in apart.values()]):.1%} of pairs agree at 95% "
            f"(target 95%); worst {apart[worst]:.1f} standard errors, "
            f"{worst[0][0]} and {worst[1][0]}"
        )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 5
    agreement(count)
    true_n(count)
