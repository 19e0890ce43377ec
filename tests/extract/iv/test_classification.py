"""Random sweeps are read the right way round, as the right kind, without the limited readings."""

import numpy as np
import pytest

from pnlab.extract.iv.classification import Classifier, fitted
from pnlab.extract.iv.jumps_and_hysteresis import without_jump
from pnlab.extract.iv.options import Options
from pnlab.extract.iv.readings import LeftOut, Readings
from tests.extract.iv import random_sweeps
from tests.extract.iv.sweeps import THERMAL

CLASSIFIER = Classifier(THERMAL, Options.of())


def interpretations(sweep):
    logged = sweep.voltage * sweep.logged[0], sweep.current * sweep.logged[1]
    readings = Readings.of(*logged, sweep.flagged)
    return CLASSIFIER.interpretations(readings, sweep.flagged is not None)


def mistake(sweep, ways):
    """What is wrong with the way that it is read. It is fitted only where the fit decides."""
    found = ways[0]
    if len(ways) > 1 or found.kind == "diode" != sweep.kind:
        found = CLASSIFIER.reviewed(fitted(ways))
    if found.kind != sweep.kind:
        return found.kind
    if sweep.kind not in ("diode", "reverse-only"):
        return None
    readings = found.readings
    if sweep.kind == "diode" and (part := without_jump(readings, readings.trusted, THERMAL)):
        readings = part[0]
    limited = np.isin(readings.reason, (LeftOut.COMPLIANCE, LeftOut.FLAGGED))
    near_the_limit = np.any(sweep.limited) * (1 + len(limited) / 50)
    fitted_voltages = sweep.voltage[readings.reason != LeftOut.JUMP]
    codes = [notice.code for notice in readings.warnings]
    checks = {
        "polarity": (readings.all_voltage == sweep.voltage).all(),
        "sign": (readings.all_current * sweep.current >= 0)[abs(sweep.voltage) > 0.1].all(),
        "unsigned": ("current-unsigned" in codes) == isinstance(sweep.logged[1], np.ndarray),
        "limited readings kept": (sweep.limited > limited).sum() <= np.sum(sweep.limited) / 10,
        "good readings lost": (limited > sweep.limited).sum() <= near_the_limit,
        "breakdown": bool(found.breakdown) == sweep.breaks_down,
        "terms": found.task.required - {"diode", "resistance", "shunt"} == {sweep.term} - {None},
        "false jump": sweep.jump or len(fitted_voltages) == len(limited),
        "missed jump": not sweep.jump or len(set(fitted_voltages > sweep.jump)) == 1,
    }
    return next((name for name, is_right in checks.items() if not is_right), None)


# The limits are the counts as they stand, so that a change of a rule may only lower them.
@pytest.mark.parametrize(
    ("family", "count", "most_wrong", "most_fitted_twice"),
    [
        ("forward", 200, 0, 1),
        ("few_readings", 200, 0, 0),
        ("noisy", 200, 4, 0),
        ("resistive_part", 200, 0, 0),
        ("mostly_reverse", 200, 2, 0),
        ("with_outliers", 200, 7, 1),
        ("rounded", 200, 2, 0),
        ("unsigned", 30, 0, 3),
        ("repeated", 200, 2, 0),
        ("long", 30, 0, 0),
        ("current_limit", 200, 6, 0),
        ("barely_limited", 200, 2, 0),
        ("current_limit_read_back", 200, 2, 0),
        ("voltage_limit", 200, 3, 0),
        ("leakage", 30, 2, 0),
        ("unsteady_leakage", 80, 7, 4),
        ("flat_leakage", 200, 0, 0),
        ("reverse_breakdown", 200, 3, 0),
        ("zener", 200, 1, 0),
        ("low_zener", 12, 3, 3),
        ("photodiode", 200, 6, 0),
        ("lit", 200, 0, 0),
        ("tunnel", 200, 0, 0),
        ("jump", 200, 21, 0),
        ("no_diode", 400, 5, 4),
    ],
)
@np.errstate(all="ignore")
def test_nearly_every_sweep_is_read_rightly(family, count, most_wrong, most_fitted_twice):
    sweeps = [getattr(random_sweeps, family)(random_sweeps.Bench(seed)) for seed in range(count)]
    ways = [interpretations(sweep) for sweep in sweeps]
    assert sum(len(each) > 1 for each in ways) <= most_fitted_twice
    wrong = {seed: what for seed, what in enumerate(map(mistake, sweeps, ways)) if what}
    assert len(wrong) <= most_wrong, wrong
