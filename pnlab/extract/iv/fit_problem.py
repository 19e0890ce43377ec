"""I-V sweeps as a problem for `pnlab.fitting`."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.extract.iv import alternative_starts, starting_values
from pnlab.extract.iv.equation import coefficient_mask, columns, supported
from pnlab.extract.iv.knee_contact_starts import best_bends
from pnlab.extract.iv.priors import BENDS, implausibility, is_unphysical
from pnlab.extract.iv.readings import Readings
from pnlab.extract.iv.residual_function import MISFIT, ModelRows, PaddedSweeps
from pnlab.extract.iv.semilog_forward_branch import ForwardBranch
from pnlab.extract.iv.starting_values import Start
from pnlab.extract.iv.terms import (
    ABSENT,
    COEFFICIENTS,
    INDEX,
    LEAST,
    MOST,
    STRIDES,
    TERMS,
    Landmarks,
    coefficients,
)
from pnlab.fitting.problem import Addition, Candidate, Fit, Model, take
from pnlab.fitting.rounding import rounding_variance
from pnlab.fitting.search import select
from pnlab.fitting.selection import SUGGESTIVE, Selection

LINE = frozenset({"shunt", "offset"})
"""The terms of a sweep that is straight."""

_ROUGHLY = np.array([0.0, 0.01, 3e-4]) ** 2
_FEW_LIT = 40
_SEARCHED_READINGS = 500
"""The terms of a sweep with over twice as many are chosen on a sample of its readings."""


@dataclass(frozen=True, eq=False)
class FitTask:
    """One sweep, and what may be fitted to it."""

    readings: Readings
    thermal: float
    """kT/q [V], times the cells in series."""
    required: Model
    allowed: Model
    held: Mapping[str, float]
    """Parameters that keep these values."""
    guesses: Mapping[str, float]
    """Starting values that the classification of the sweep gave."""
    seeds: Sequence[Fit] = ()
    """Fits of a sample of the readings."""
    bounded: bool = True
    """Whether the readings narrow the coefficients' limits."""
    given_scale: float | None = None

    @property
    def is_lit(self) -> bool:
        return "photocurrent" in self.required

    @property
    def is_line(self) -> bool:
        return self.allowed == LINE

    @cached_property
    def branch(self) -> ForwardBranch:
        return ForwardBranch.of(self.readings, self.thermal, self.is_lit)

    @cached_property
    def scale(self) -> float:
        """The current [A] above which a residual is a ratio, and below which a difference."""
        readings = self.readings
        if self.given_scale:
            return self.given_scale
        smallest = np.partition(np.abs(readings.rise), 2).item(2)
        return max(30 * readings.floor, 0.03 * abs(readings.centre), 0.3 * smallest)

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        if not self.bounded:
            return LEAST, MOST
        least, most = LEAST.copy(), MOST.copy()
        if voltage := self.guesses.get("BV"):
            least[INDEX["BV"]], most[INDEX["BV"]] = voltage / 2, 2 * voltage
            most[INDEX["Vknee"]] = math.log(voltage / 4)
        if "diode" in self.required and len(level := self.branch.level):
            most[INDEX["Rs"]], most[INDEX["Ic"]] = self.branch.top_slope, level[-1]
            # No junction has n below 1, but the temperature may be wrong.
            most[INDEX["n"]] = 1 / min(0.97, 0.92 * self.branch.least_n)
            if "BV" in self.guesses:  # a higher power would stand for breakdown
                most[INDEX["power"]] = 3.0
            # With no readings below a knee, nothing would show n.
            least[INDEX["Ic"]] = least[INDEX["Ikf"]] = level[0] + 0.25 * (level[-1] - level[0])
        return least, most

    def imposed(self, model: Iterable[str], row: Array) -> Start:
        """A start with this task's terms and values, within its limits."""
        terms = supported(self.allowed.intersection(model) | self.required)
        inside = np.minimum(np.maximum(row, self.limits[0]), self.limits[1])
        row = np.where(coefficient_mask(terms), inside, ABSENT)
        return terms, coefficients(self.held, row) if self.held else row


def fit_tasks(tasks: Sequence[FitTask]) -> list[Selection]:
    """Each task's models, ranked. Sweeps of about one length are fitted side by side."""
    found: dict[int, Selection] = {}
    groups: dict[int, list[int]] = {}
    for place, task in enumerate(tasks):
        if len(task.readings) > 2 * _SEARCHED_READINGS:
            found[place] = _fit_long(task)
        else:
            groups.setdefault(padded_length(len(task.readings)), []).append(place)
    for places in groups.values():
        selections = select(IVProblem([tasks[place] for place in places]), len(places))
        found.update(zip(places, selections, strict=True))
    return [found[place] for place in range(len(tasks))]


def _fit_long(task: FitTask) -> Selection:
    readings = task.readings
    sample = np.linspace(0, len(readings) - 1, _SEARCHED_READINGS).astype(np.intp)
    part = replace(task, readings=replace(readings, kept=readings.kept[sample]))
    ranking = (
        select(IVProblem([part]), 1)[0].ranking
        if len(part.branch.level) > 1 or "diode" not in task.required
        else []
    )
    seeds = [fit for _, fit in ranking[: 1 if ranking and ranking[0][1].random else 4]]
    return select(IVProblem([replace(task, seeds=seeds)]), 1, thorough=not seeds)[0]


def padded_length(count: int) -> int:
    step = 8 if count <= 64 else 32
    return -(-count // step) * step


class IVProblem:
    """Tasks of one padded length. `fitting.problem.Problem` describes the methods."""

    strides = STRIDES
    linear = frozenset({"recombination", "shunt", "offset"})
    inverted = np.array([kind.scale == "inverse" for kind in COEFFICIENTS.values()])

    def __init__(self, tasks: Sequence[FitTask]) -> None:
        self.tasks, self.length = tasks, padded_length(len(tasks[0].readings))
        self.curves = curves_of(tasks, self.length)

    def bind(self, curves: Sequence[int], models: Sequence[Model]) -> ModelRows:
        return ModelRows.of(take(self.curves, np.array(curves)), models)

    def starts(self, curve: int) -> list[Candidate]:
        task, inlier = self.tasks[curve], np.zeros(self.length, bool)
        inlier[: len(task.readings)] = task.readings.trusted
        noise, misfit = np.array([task.readings.floor, 3e-3, 5e-5]) ** 2, np.zeros(len(MISFIT))
        if not task.seeds:
            starts = (task.imposed(*each) for each in starting_values.first(task))
            return [Candidate.first(curve, *each, noise, misfit, inlier) for each in starts]
        # A seed is so near its minimum that the residuals must be exact from the first step.
        models, rows = [fit.model for fit in task.seeds], [fit.coefficients for fit in task.seeds]
        blank = np.zeros(self.length)
        at = self.bind([curve] * len(models), models).evaluate(np.array(rows), blank)
        return [
            fit.restart(fit.model, fit.coefficients)._replace(
                inlier=inlier, residual=residual, precision=blank
            )
            for fit, residual in zip(task.seeds, at.residual, strict=True)
        ]

    def alternatives(self, fit: Fit) -> list[Candidate]:
        task = self.tasks[fit.curve]
        found = alternative_starts.alternatives(task, fit.model, fit.coefficients)
        # The fit's own weights would discount whichever part of the curve it misses.
        most = np.array([3 * task.readings.floor, 0.1, 0.01]) ** 2
        noise = np.clip(fit.noise, _ROUGHLY, most)
        return [
            Candidate.first(fit.curve, *task.imposed(*start), noise, fit.misfit, fit.inlier)
            for start in found
        ]

    def exchanges(self, fit: Fit) -> list[tuple[float, Candidate]]:
        task = self.tasks[fit.curve]
        found = alternative_starts.exchanges(task, fit.model, fit.coefficients)
        gains = [(0.0, start) for start in found]
        if "diode" in fit.model and len(task.branch.level) > 4 and task.allowed >= {*BENDS}:
            rows = self.bind([fit.curve], [fit.model])
            _, at = rows.operate(rows.named(fit.coefficients[None]), fit.residual[None])
            for gain, (model, row) in best_bends(task, fit, at):
                # A further bend that gains nothing would only trade with Rs, and widen its error.
                if gain > SUGGESTIVE or not model > fit.model:
                    gains.append((gain, (model, row)))
        return [(gain, fit.restart(*task.imposed(*start))) for gain, start in gains]

    def additions(self, fits: Sequence[Fit]) -> Iterator[Addition]:
        model, tasks = fits[0].model, [self.tasks[fit.curve] for fit in fits]
        rows = self.bind([fit.curve for fit in fits], [model] * len(fits))
        table, curves = np.array([fit.coefficients for fit in fits]), rows.curves
        _, at = rows.operate(rows.named(table), np.array([fit.residual for fit in fits]))
        marks = np.arange(len(fits))[:, None], np.array([task.branch.marks for task in tasks])
        depth = np.maximum(-curves.voltage[:, :1], 0.0)
        landmarks = Landmarks(
            at.inputs["junction"][marks], curves.span[marks], depth, curves.scale, curves.thermal
        )
        c = dict(zip(INDEX, table.T[:, :, None, None], strict=True), Vt=curves.thermal[:, None])
        if len(fits) == 1:
            c = dict(columns(table[0], tasks[0].thermal))
        for name, term in TERMS.items():
            if name in model or not term.trials or term.needs not in {None, *model}:
                continue
            if not (wanted := [row for row, task in enumerate(tasks) if name in task.allowed]):
                continue
            trial = term.trials(landmarks)
            blank = sum(trial.values(), curves.scale) * 0.0
            trial = {key: each + blank for key, each in trial.items()}
            x = at.inputs[term.place][:, None]
            change = term.function(c | {key: each[:, :, None] for key, each in trial.items()}, x)[0]
            if term.replaces and term.needs:
                change = change - TERMS[term.needs].function(c, x)[0]
            values = {INDEX[key]: each for key, each in trial.items()}
            yield Addition(name, wanted, change * at.effects[term.place][:, None], values)

    def adding(self, fit: Fit, term: str, coefficients: Array, size: float) -> Start:
        for name, power in TERMS[term].size.items():
            place = INDEX[name]
            if COEFFICIENTS[name].scale == "log":
                coefficients[place] += power * math.log(size + 1e-300)
            else:
                coefficients[place] = ABSENT[place] + size * (coefficients[place] - ABSENT[place])
        return self.tasks[fit.curve].imposed(fit.model | {term}, coefficients)

    def optional(self, fit: Fit) -> dict[str, tuple[int, float]]:
        needed = {TERMS[name].needs for name in fit.model} | self.tasks[fit.curve].required
        found = {}
        for term in sorted(fit.model - needed) if len(fit.model) > 1 else ():
            for name, power in list(TERMS[term].size.items())[:1]:
                place = INDEX[name]
                linear = fit.coefficients.item(place) - ABSENT.item(place)
                found[term] = place, power if COEFFICIENTS[name].scale == "log" else linear
        return found

    def without(self, fit: Fit, terms: Sequence[str], shift: Array | float) -> Start:
        row = fit.coefficients.copy()
        row[fit.free] += shift
        return self.tasks[fit.curve].imposed(fit.model.difference(terms), row)

    def has(self, model: Model) -> Mask:
        return coefficient_mask(model)

    def implausibility(self, fit: Fit) -> float:
        return implausibility(self.tasks[fit.curve], fit)

    def is_unphysical(self, fit: Fit) -> bool:
        return is_unphysical(self.tasks[fit.curve], fit)

    def unseen(self, fit: Fit) -> dict[str, float]:
        if not fit.random:  # where the equation is missed, n1 is unlikely to be just 2
            return {"free n1": 1.0}
        # A resistance that is known not to be constant is unlikely to follow one term exactly.
        bent = not fit.model.isdisjoint(BENDS)
        return dict.fromkeys(BENDS, 0.1 if bent else 5e-4)


def curves_of(tasks: Sequence[FitTask], length: int) -> PaddedSweeps:
    """The tasks' readings as rows of that length."""
    voltage, current, rounding, smooth = whole = np.empty((4, len(tasks), length))
    held, figures = np.zeros((len(tasks), len(INDEX)), bool), []
    for row, task in enumerate(tasks):
        readings, count = task.readings, len(task.readings)
        own = readings.voltage, readings.current, rounding_variance(readings.current), readings.rise
        whole[:, row, :count] = own
        whole[:, row, count:] = whole[:, row, count - 1 : count]
        constants = task.thermal, readings.centre, task.scale, task.is_lit, readings.floor
        figures.append((count, *constants, task.guesses.get("BV", math.inf)))
        held[row, [INDEX[name] for name in task.held]] = True
    counts, thermal, centre, scale, lit, noise, breakdown = np.array(figures).T[:, :, None]
    # From the neighbours, so that no reading's own error sets its weight.
    clear = np.maximum(smooth * np.sign(voltage) - 3 * noise, 0.0)
    rise, usable = current - centre, np.arange(length) < counts
    span = np.sqrt(rise * rise + scale * scale)
    floor, dark = span**-2, clear * clear / (clear * clear + scale * scale)
    light = current * current * floor
    # A cell's currents are all of a size, so a few readings cannot tell the sources of noise apart.
    graded = 1.0 - lit * (counts <= _FEW_LIT)
    shapes = [
        floor,
        np.where(lit, light, dark) * graded,
        dark * (voltage > 0),
        dark * (voltage < 0),
    ]
    shapes.append(np.where(lit, light, scale * scale * floor))
    least, most = np.array([task.limits for task in tasks]).swapaxes(0, 1)
    signal = usable & ((clear > 0.1 * scale) | (lit > 0))
    # A curve through a handful of readings leaves nothing to learn their noise from.
    relative = np.where(signal.sum(axis=1, keepdims=True) > 6, 1e-7, 0.003)
    # Mostly by the height on the semilog plot, and a little by the voltage.
    height = np.maximum.accumulate(np.arcsinh(smooth / scale), axis=1)
    along, across = height - height[:, :1], voltage - voltage[:, :1]
    along = along / (along[:, -1:] + 1.0) + 0.3 * across / across[:, -1:]
    return PaddedSweeps(
        position=np.where(usable, along / along[:, -1:], np.inf),
        voltage=voltage,
        usable=usable,
        signal=signal,
        target=np.arcsinh(rise / scale),
        span=span,
        rounding=rounding * floor,
        steady=np.stack(shapes, axis=1),
        through=voltage > -0.2 * breakdown,
        lit=lit,
        graded=graded,
        thermal=thermal,
        centre=centre,
        scale=scale,
        least_noise=np.concatenate([0.003 * noise, relative, 0 * noise + 1e-9], axis=1) ** 2,
        least=least,
        most=most,
        held=held,
    )
