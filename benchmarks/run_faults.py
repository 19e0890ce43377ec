"""Each kind of fault at every bus transaction of each procedure, in turn.

    python benchmarks/run_faults.py [KIND... | log | families | interlock | benches | BENCH...]

The procedures are short, with two or three temperatures. Each trial checks that the run finished
with the right data, or stopped with every reachable output off and every reading on disk, and
then resumed to the right data. `interlock` drops the output at every transaction, on each model of
SMU and LCR meter, and checks that no false row is marked ok. `families` does both on each family of
SMU, with a ramp into reverse bias. `benches` does both on the benches with picoammeters, supplies
and sibling SMUs, or on those that are named, such as 2400+6485.
"""

import contextlib
import gc
import io
import itertools
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.drivers.benches import BENCHES, forward
from tests.measure.lab import DIODES, FAMILIES, FULL, SHORT, Lab, smu
from tests.measure.trials import (
    DROPPED,
    FAULTS,
    SHORT_LOG,
    bench_of,
    log_with_fault,
    source_models,
    suited,
    with_fault,
    with_output_drop,
)


def tally(name, trials):
    """Each trial is a label, and a function of a scratch folder that asserts its outcome."""
    outcomes = Counter()
    gc.collect()
    gc.freeze()  # or each collection goes through all that the libraries hold
    for label, trial in trials:
        with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
            try:
                outcomes[trial(scratch)] += 1
            except Exception as error:
                outcomes["wrong"] += 1
                print(f"  {label}: {error!r:.200}")
    print(
        f"{name}: {outcomes.total()} trials: {outcomes['finished']} finished, "
        f"{outcomes['stopped']} stopped safely, {outcomes['wrong']} wrong (target 0)",
        flush=True,
    )


def undisturbed(procedure, *bench):
    """The data, and the number of each transaction."""
    with tempfile.TemporaryDirectory() as scratch:
        lab = Lab(scratch, *bench)
        return lab.run(procedure), range(1, lab.simulation.transactions + 1)


def bus_faults(name, procedure, bench=FULL):
    clean, transactions = undisturbed(procedure, bench)
    trial = partial(with_fault, procedure=procedure, clean=clean, bench=bench)
    cases = itertools.product(FAULTS, transactions)
    tally(name, ((f"{fault} at {n}", partial(trial, fault=fault, at=n)) for fault, n in cases))


def drops(name, procedure, bench):
    clean, transactions = undisturbed(procedure, bench)
    trial = partial(with_output_drop, bench=bench, procedure=procedure, clean=clean)
    tally(f"interlock, {name}", ((f"at {n}", partial(trial, at=n)) for n in transactions))


def other_benches(*names):
    """Siblings, picoammeters and supplies, each on a short forward sweep."""
    for name in names or BENCHES:
        bench, compliance = BENCHES[name]
        procedure = forward(compliance, start=0.62, stop=0.66, points=3)
        bus_faults(name, procedure, bench)
        drops(name, procedure, bench)


def families():
    procedure = {"kind": "iv", "start": -5, "stop": 0.7, "points": 20}
    for model in FAMILIES:
        bus_faults(model, procedure, smu(model))
        drops(model, procedure, smu(model))


def log_faults():
    for name, bench in (("the SMU", FULL), ("three inputs", DIODES)):
        cases = itertools.product(FAULTS, undisturbed(SHORT_LOG, bench)[1])
        trial = partial(log_with_fault, bench=bench)
        tally(f"log, {name}", ((f"{f} at {n}", partial(trial, fault=f, at=n)) for f, n in cases))


def output_drops():
    for role, model in source_models():
        drops(model, suited(DROPPED[role], model), bench_of(role, model))


if __name__ == "__main__":
    others = {"log": log_faults, "families": families}
    others |= {"interlock": output_drops, "benches": other_benches}
    parts = {kind: partial(bus_faults, kind, SHORT[kind]) for kind in SHORT} | others
    for name in sys.argv[1:] or parts:
        parts.get(name, partial(other_benches, name))()
