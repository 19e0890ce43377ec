"""Starts for other models of a sweep, where its first fit leaves doubt."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.iv.equation import columns
from pnlab.extract.iv.priors import BENDS
from pnlab.extract.iv.starting_values import (
    Start,
    as_recombination,
    changed,
    usual_diode,
    with_junction,
    with_tunnelling,
)
from pnlab.extract.iv.terms import INDEX, TERMS, Columns, coefficients
from pnlab.fitting.problem import Model

if TYPE_CHECKING:
    from pnlab.extract.iv.fit_problem import FitTask

_FORWARD = {"knee", "recombination", "free n1", "forward only", "second diode", "contact"}


def alternatives(task: "FitTask", model: Model, row: Array) -> Iterator[Start]:
    """Other models of one branch. Those of the forward one keep the rest of a fitted model."""
    branch = task.branch
    if "diode" not in task.required or len(branch.level) < 5:
        return
    if "BV" in task.guesses:
        yield from _tunnelling_alone(task)
    rest, top = model - _FORWARD, branch.level[-1]
    row = changed(row, offset=task.readings.centre)  # the fit's may only cancel a wrong Is
    low, (place, n) = branch.at(0.1), branch.steepest(branch.past_onset)
    slope = min(branch.top_slope, branch.voltage[-1] / math.exp(top))
    resistance = max(slope - 2 * n * branch.thermal / math.exp(top), 0.0)
    one = with_junction(task, row, place, n, resistance)
    n_high, n_low = max(min(0.7 * n, 1.3), 0.5 * n), max(3.0, 2 * n)
    two = with_junction(task, row, slice(low, None), n_high, resistance, less=0.3)
    two = changed(two, Is1=branch.log_saturation(low, 2.0, 0.0) - 0.5, n1=0.5)
    free = changed(one, Is1=branch.log_saturation(low, n_low, 0.0) - 0.5, n1=1 / n_low)
    leaky = changed(one, Ipl=branch.level[low] - 2 * math.log(branch.voltage[low]) - 1, mpl=2.0)
    bend = max(branch.level[place] + 1, branch.level[branch.at(0.6)])
    for terms, start in (
        ((), one),
        (("recombination",), two),
        (("recombination", "free n1"), free),
        (("leakage",), leaky),
    ):
        yield rest.union(terms), start
        yield rest.union(terms, ["knee"]), changed(start, Ikf=bend)
        yield rest.union(terms, ["contact"]), changed(start, Ic=bend, nc=n)
    if "forward only" in task.allowed:
        yield rest | {"recombination", "forward only"}, changed(two, forward_only=0.9)
    if branch.shoulder is not None:
        yield from _from_shoulder(task, model, row, branch.shoulder)


def _tunnelling_alone(task: "FitTask") -> Iterator[Start]:
    """All the reverse current as tunnelling, through the deepest reading and one far weaker."""
    rise, bias = -task.readings.rise, -task.readings.voltage
    weak = max(int(np.argmax(rise < max(1e-3 * rise[0], task.scale))) - 1, 1)
    if rise[0] > rise[weak] > 0 < bias[weak] < bias[0]:
        model, row = usual_diode(task, coefficients(task.guesses))
        drop = math.log(rise[0] / rise[weak] * bias[weak] / bias[0])
        row = with_tunnelling(row, bias[0], math.log(rise[0]), bias[weak], drop)
        yield model - {"shunt", "recombination"} | {"Zener tunnelling"}, row


def _from_shoulder(task: "FitTask", model: Model, row: Array, shoulder: int) -> Iterator[Start]:
    """A second diode carries the lower part, and its resistance makes the shoulder."""
    branch, top = task.branch, task.branch.level[-1]
    n, resistance = branch.regression((shoulder + len(branch.level)) // 2)
    place, n2 = branch.steepest(max(min(branch.past_onset, shoulder - 4), 0), max(shoulder, 2))
    n, n2 = min(n, 2.0, branch.steepest(min(shoulder, len(branch.level) - 2))[1]), min(n2, 3.0)
    drop = branch.voltage[shoulder] - branch.voltage[place]
    drop -= n2 * branch.thermal * (branch.level[shoulder] - branch.level[place])
    second = with_junction(task, row, branch.from_level(top - 0.5), n, resistance, less=0.3)
    second = changed(second, Is2=branch.log_saturation(place, n2, 0.0), n2=1 / n2, Ikf=top - 1)
    second = changed(second, Rs2=math.log(max(drop, branch.thermal)) - branch.level[shoulder])
    # A fit without it was far off, and its shunt and offset may be too.
    usual, fresh = usual_diode(task, row)
    second = changed(second, Rsh=fresh[INDEX["Rsh"]], offset=fresh[INDEX["offset"]])
    rest = (model | usual) - _FORWARD
    yield rest | {"second diode"}, second
    yield rest | {"second diode", "knee"}, second


def exchanges(task: "FitTask", model: Model, row: Array) -> Iterator[Start]:
    """The fitted model with a term in place of one that has much the same shape."""
    if "diode" in model:
        c = columns(row, task.thermal)
        yield from _recombination(task, model, row, c)
        yield from _second_diode(task, model, row, c)
        yield from _leakage(model, row, c)


def _recombination(task: "FitTask", model: Model, row: Array, c: Columns) -> Iterator[Start]:
    branch = task.branch
    reduced = (branch.voltage[-1] - c["Rs"] * branch.current[-1]) / task.thermal
    if abs(c["n"] - 0.5) < 0.04 and "knee" not in model:
        # The fitted main current may be recombination, with the junction's own beside it.
        if "free n1" in model:
            yield model - {"free n1"}, changed(row, Is=c["Is1"], n=c["n1"], Is1=c["Is"])
        if "recombination" not in model:
            yield from as_recombination(task, model - {"second diode"}, row)
    if "recombination" in model and c["Is1"] + c["n1"] * reduced > c["Is"] + c["n"] * reduced:
        alone = model - {"recombination", "free n1", "forward only"}
        yield alone, changed(row, Is=c["Is1"], n=c["n1"])  # it was the junction's current all along
    if "knee" in model and "recombination" not in model and c["n"] < 0.55:
        # Past the knee, recombination is the steeper current and passes for a smaller Rs.
        resistance = (c["Rs"] + min(branch.top_slope, 3 * c["Rs"])) / 2
        size = branch.log_saturation(-1, 2.0, resistance) - 2
        yield model | {"recombination"}, changed(row, Is1=size, Rs=resistance)


def _second_diode(task: "FitTask", model: Model, row: Array, c: Columns) -> Iterator[Start]:
    branch, top = task.branch, task.branch.level[-1]
    bend = min([top, *(c[TERMS[term].coefficients[0]] for term in BENDS if term in model)])
    if "second diode" not in model and bend < top - 5:
        # So early a bend may be a second diode's resistance, with the main junction above it.
        n, resistance = branch.regression(branch.from_level((bend + top) / 2))
        second = changed(row, Is2=c["Is"] - 0.3, n2=c["n"], Ikf=top - 2, Ic=top - 2, nc=1.5)
        second = changed(second, Rs2=math.log(task.thermal / c["n"]) - bend - 1)
        for terms, own_n in (((), n), (("knee",), 0.65 * n), (("contact",), 0.65 * n)):
            start = with_junction(task, second, branch.from_level(top - 2), own_n, resistance)
            yield model.difference(BENDS).union(terms, ["second diode"]), start
    if "second diode" in model and "recombination" not in model:
        plain = model - {"second diode"} | {"recombination"}
        yield plain, changed(row, Is1=c["Is2"])
        yield plain | {"free n1"}, changed(row, Is1=c["Is2"], n1=c["n2"])
    if "recombination" in model and "second diode" not in model:
        resistance = math.log(2 * task.thermal) - branch.level[branch.at(0.4)]
        second = changed(row, Is2=c["Is1"], n2=c["n1"], Rs2=resistance)
        yield model - {"recombination"} | {"second diode"}, second


def _leakage(model: Model, row: Array, c: Columns) -> Iterator[Start]:
    if "reverse leakage" in model and "leakage" not in model:
        yield model - {"reverse leakage"} | {"leakage"}, changed(row, Ipl=c["Igen"], mpl=c["power"])
    if "leakage" in model and "shunt" not in model:
        yield model - {"leakage"} | {"shunt"}, changed(row, Rsh=math.exp(c["Ipl"]))
    if "free n1" in model and "shunt" not in model and c["n1"] < 0.1:  # so gentle that it is ohmic
        conductance = math.exp(c["Is1"]) * c["n1"] / c["Vt"]
        yield model - {"recombination"} | {"shunt"}, changed(row, Rsh=conductance)
