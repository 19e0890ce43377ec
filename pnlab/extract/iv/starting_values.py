"""The models to begin with, and their starting values."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pnlab.core.arrays import Array
from pnlab.extract.iv.terms import INDEX, coefficients
from pnlab.fitting.problem import Model

if TYPE_CHECKING:
    from pnlab.extract.iv.fit_problem import FitTask

Start = tuple[Model, Array]

_LOWEST_GEIGER = 15.0  # V. Below it tunnelling competes, and no diode is made to count photons


def changed(base: Array, **changes: float) -> Array:
    """`base` with these coefficients."""
    row = base.copy()
    for name, coefficient in changes.items():
        row[INDEX[name]] = coefficient
    return row


def with_junction(
    task: "FitTask", row: Array, place: int | slice, n: float, resistance: float, less: float = 0.0
) -> Array:
    """`row` with a main junction whose ln I is `less` under that reading's, or under all those."""
    n = task.held.get("n", max(n, 1 / task.limits[1].item(INDEX["n"])))
    resistance = task.held.get("Rs", resistance)
    main = task.branch.log_saturation(place, n, resistance) - less
    return changed(row, Is=main, n=1 / n, Rs=resistance)


def first(task: "FitTask") -> Iterator[Start]:
    base = coefficients(task.guesses)
    if task.is_line:
        usual = [(task.allowed, base)]
    else:
        usual = _diodes(task, base) if "diode" in task.required else _leakage(task, base)
    if "BV" not in task.guesses:
        yield from usual
        return
    deepest, most = -task.readings.voltage[0], math.log(abs(task.readings.rise[0]) + task.scale)
    for model, row in usual:
        yield model | {"breakdown"}, row
        if task.guesses["BV"] > _LOWEST_GEIGER:
            onset = task.guesses["BV"] - task.guesses["Vknee"] * 8
            onset = min(max(onset, _onset(task)), deepest - 1e-3)
            size = most - 1.5 * math.log(deepest - onset)
            yield model | {"Geiger discharge"}, changed(row, BV=onset, Igeiger=size, mgeiger=1.5)
    # Tunnelling has no knee to start from.
    soft = with_tunnelling(row, deepest, most - 0.7, deepest / 2, 6.0)
    yield model | {"Zener tunnelling"}, soft
    yield model | {"Zener tunnelling", "breakdown"}, soft


def with_tunnelling(row: Array, bias: float, level: float, lower_bias: float, drop: float) -> Array:
    """Kane's law with that ln I at `bias`, and a conductance that is e^drop less at the lower."""
    exponent = max(drop / ((1 + lower_bias) ** -0.5 - (1 + bias) ** -0.5), 1.0)
    size = level - math.log(bias) - exponent * (0.5**0.5 - (1 + bias) ** -0.5)
    return changed(row, Ikane=size, Bkane=exponent)


def _onset(task: "FitTask") -> float:
    """The reverse voltage just before the steepest step of ln I."""
    readings = task.readings
    level = np.arcsinh(-readings.rise[readings.voltage < 0] / task.scale)
    place = int(np.argmax(level[:-1] - level[1:]))
    return -float(readings.voltage[place : place + 2] @ [0.2, 0.8])


def _diodes(task: "FitTask", base: Array) -> list[Start]:
    """With n near 2, the top may be recombination's, and the junction's own current beside it."""
    model, row = usual_diode(task, base)
    if abs(row[INDEX["n"]] - 0.5) > 0.02:
        return [(model, row)]
    return [(model - {"recombination"}, row), *as_recombination(task, model, row)]


def as_recombination(task: "FitTask", model: Model, row: Array) -> Iterator[Start]:
    for n in (1.4, 2.4):
        start = with_junction(task, row, task.branch.at(0.7), n, row[INDEX["Rs"]], less=2.0)
        yield model | {"recombination"}, changed(start, Is1=row[INDEX["Is"]])


def usual_diode(task: "FitTask", base: Array) -> Start:
    """The fullest usual model. The terms that the readings do not need are dropped later."""
    readings, branch = task.readings, task.branch
    n, resistance = branch.regression(branch.from_level(branch.level[-1] - 6.0))
    if "Rz" in task.guesses and branch.current[-1] < -0.01 * readings.current[0]:
        n, resistance = branch.least_n, 0.1 * task.guesses["Rz"]  # too little forward shows Rs
    row = with_junction(task, base, branch.from_level(branch.level[-1] - 3.0), n, resistance)
    second = branch.log_saturation(slice(None), task.held.get("n1", 2.0), row[INDEX["Rs"]]) - 1.0
    if readings.voltage[0] < -0.1:
        deepest = int(readings.voltage.searchsorted(-0.5 * task.guesses.get("BV", math.inf)))
        leak = max(-readings.rise[deepest], readings.floor)
        shunt = 0.5 * leak / max(-readings.voltage[deepest], 0.1)
        second = min(second, math.log(leak))
    else:
        chord = (branch.current - readings.centre) / branch.voltage
        shunt = (0.9 if task.is_lit else 0.3) * chord.min()
    model = {"shunt", "recombination"}
    row = changed(row, Is1=second, Rsh=shunt)
    # Forced terms begin small, where they do no harm.
    low, top = branch.level[0] - 2, branch.level[-1]
    row = changed(row, Ikf=top + 1, Ic=top, nc=0.3, Ipl=low, mpl=2.0, Igen=low, power=0.5)
    row = changed(
        row, Is2=second, n2=0.5, Rs2=math.log(task.thermal) - branch.level[branch.at(0.5)]
    )
    if task.is_lit:
        return frozenset(model), changed(row, Iph=-readings.centre)
    if readings.voltage[0] < 0.05 or readings.centre:
        model.add("offset")
    return frozenset(model), changed(row, offset=readings.centre)


def _leakage(task: "FitTask", base: Array) -> list[Start]:
    readings = task.readings
    before = readings.voltage > -0.8 * task.guesses.get("BV", math.inf)
    before[-2:] = True
    bias = float(np.median(-readings.voltage[before]))
    leak = max(float(np.median(-readings.smooth[before])), readings.floor)
    row = coefficients({"Rsh": 2 * bias / leak, "Igen": leak / 2 / bias**0.5, "power": 0.5}, base)
    row = coefficients({"Ipl": leak / 10 / bias**2, "mpl": 2.0}, row)
    return [(frozenset({"reverse leakage"}), row), (frozenset({"shunt"}), row)]
