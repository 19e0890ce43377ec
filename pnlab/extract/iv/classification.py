"""The class of a sweep, and so which terms may be fitted to it."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from pnlab.core.errors import InputError
from pnlab.extract.iv import polarity, straight_sweeps
from pnlab.extract.iv.breakdown import Breakdown, find_breakdown
from pnlab.extract.iv.compliance import stuck_at_limit, without_plateaus
from pnlab.extract.iv.fit_problem import LINE, FitTask, fit_tasks
from pnlab.extract.iv.jumps_and_hysteresis import without_jump
from pnlab.extract.iv.options import Options
from pnlab.extract.iv.readings import FEWEST, LeftOut, Readings
from pnlab.extract.iv.terms import COEFFICIENTS, INDEX, TERMS
from pnlab.fitting.selection import Selection

HIGHEST_USUAL_N = 4.0
_GENTLE_N = 3.0  # breakdown that is fitted as a forward curve has more
_HIGHEST_N = 40.0  # the curve is then all but straight over a volt
_SATURATED = 0.25  # V of reverse bias, past which a diode's exponentials have saturated
_FEWEST_FORWARD = 2
_BY_CHOICE = frozenset(name for name, term in TERMS.items() if term.trials)
_REVERSE = frozenset({"reverse leakage", "forward only"})
_BREAKDOWN = frozenset({"breakdown", "Geiger discharge", "Zener tunnelling"})

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Interpretation:
    """One way to read a sweep, and its fit once that is made."""

    kind: str
    """ "diode", "reverse-only", or one of the things that are no diode."""
    readings: Readings
    task: FitTask | None = None
    breakdown: Breakdown | None = None
    selection: Selection | None = None
    is_zener: bool = False
    """The side that conducts more was taken for breakdown."""

    @property
    def cost(self) -> float:
        """The criterion for each reading, for a choice between two ways to read one sweep."""
        if not (self.selection and self.task):
            return np.inf
        # The deviance is of asinh(I/scale), and the two have different scales.
        span = np.hypot(self.readings.current - self.readings.centre, self.task.scale)
        criterion = self.selection.cost(self.selection.closest.model)
        return criterion / len(span) + 2 * float(np.log(span).mean())

    def value(self, name: str) -> float:
        assert self.selection
        return COEFFICIENTS[name].value(self.selection.best.coefficients.item(INDEX[name]))


def fitted(interpretations: list[Interpretation]) -> list[Interpretation]:
    """Each with its fit. One that no model can be fitted to is "not-a-diode"."""
    selections = iter(fit_tasks([each.task for each in interpretations if each.task]))

    def completed(each: Interpretation) -> Interpretation:
        if not (selection := next(selections)).fits:
            return Interpretation("not-a-diode", each.readings)
        return replace(each, selection=selection)

    return [completed(each) if each.task else each for each in interpretations]


@dataclass(frozen=True)
class Classifier:
    thermal: float
    """kT/q [V], times the cells in series."""
    options: Options

    def interpretations(self, readings: Readings, flags_known: bool) -> list[Interpretation]:
        """One, or more where only a fit can tell the current's sign, or which side is forward."""
        whole = readings
        if flags_known:
            whole = Readings.of(readings.all_voltage, readings.all_current, None)
        whole.require_enough("")
        if self.options.model is None and (stuck := stuck_at_limit(whole.voltage, whole.current)):
            return [Interpretation(stuck, readings)]
        _require_sweep(readings, " that the instrument did not flag")
        readings = without_plateaus(readings, flags_known)
        found = [self._signed(signed) for signed in polarity.sign_readings(readings)]
        return found + [zener for each in found if (zener := self._as_zener(each))]

    def reviewed(self, found: list[Interpretation]) -> Interpretation:
        """The likelier of the fitted interpretations, or another that their fit suggests."""
        first = min(found, key=lambda each: each.cost) if len(found) > 1 else found[0]
        if (zeners := [each for each in found if each.is_zener]) and not first.is_zener:
            # Breakdown fits as a forward curve too, but with an n that no junction has.
            is_junction = first.kind == "diode" and first.value("n") < _GENTLE_N
            first = first if is_junction else zeners[0]
        _log.info("%d readings kept, and taken for: %s", len(first.readings), first.kind)
        if first.kind != "diode":
            return first
        assert first.selection and first.task
        readings, options, random = first.readings, self.options, first.selection.best.random
        inlier = first.selection.best.inlier[: len(readings)]
        if first.selection.widened and (part := without_jump(readings, inlier, self.thermal)):
            (other,) = fitted([self._forward(part[0])])
            # A small step must explain the misfit, and not merely cut it off.
            if other.selection and (part[1] or (other.selection.best.random and not random)):
                return other
        if options.model or options.held or options.excluded or first.task.is_lit:
            return first  # a high n or a misfit may come from the options, or from cells in series
        straight = not random and straight_sweeps.is_nearly_straight(readings)
        if (first.value("n") < _HIGHEST_N or first.breakdown) and not straight:
            return first
        return fitted([self._no_diode(readings)])[0]

    def _signed(self, given: Readings) -> Interpretation:
        model = self.options.model
        if model == "resistor" or (model is None and straight_sweeps.is_straight(given)):
            if model == "resistor" or not _is_reverse_branch(given):
                return self._line(self._windowed(given))
            model = "reverse-only"
        if model != "reverse-only" and (tunnel := polarity.as_tunnel_diode(given)):
            return self._forward(self._windowed(tunnel))
        readings, has_forward = polarity.forward_positive(given, self.options.cells)
        if model == "reverse-only":
            return self._reverse(self._windowed(polarity.as_reverse(readings)))
        if has_forward or model:
            readings = readings if has_forward else polarity.as_forward(readings)
            return self._forward(self._windowed(readings))
        found = self._reverse(self._windowed(polarity.as_reverse(readings)))
        # Much current at a low positive voltage, levelling off, is a transistor or a lamp.
        strong = found.readings.smooth[0] < -1e-4 and found.readings.voltage[0] >= -10
        if strong and polarity.REVERSE_POSITIVE in readings.warnings and not found.breakdown:
            return Interpretation("not-a-diode", given)
        return found

    def _as_zener(self, found: Interpretation) -> Interpretation | None:
        """The sweep turned round, if both sides turn on and the larger current may be breakdown."""
        if found.breakdown or self.options.window or self.options.model:
            return None
        if turned := polarity.as_zener(found.readings):
            other = self._forward(turned)
            return replace(other, is_zener=True) if other.breakdown else None
        return None

    def _windowed(self, readings: Readings) -> Readings:
        if self.options.window is None:
            return readings
        low, high = self.options.window
        outside = (readings.voltage < low) | (readings.voltage > high)
        inside = readings.leaving_out(outside, LeftOut.WINDOW)
        which = f" in the window from {low:g} to {high:g} V (forward bias is positive)"
        _require_sweep(inside, which)
        return inside

    def _forward(self, whole: Readings) -> Interpretation:
        readings, breakdown = self._with_breakdown(whole)
        if np.count_nonzero(np.diff(readings.voltage)) < 2:
            levels = " and ".join(f"{level:g}" for level in np.unique(readings.voltage))
            raise InputError(
                f"the usable readings are all at {levels} V, and a diode's fit needs three "
                "voltages or more. Check which column is the voltage, and that it was saved "
                "with all its digits."
            )
        required, allowed = {"diode", "resistance"}, set(_BY_CHOICE)
        guesses = {}
        if peak := polarity.current_peak(readings):
            required.add("tunnelling")
            allowed.remove("offset")  # it would take up the excess current
            guesses = {"Vtunnel": peak[0], "Itunnel": peak[1]}
        elif self._is_lit(readings):
            required |= {"photocurrent", "shunt"}
            allowed.remove("offset")
        if readings.voltage[0] > -2 * self.thermal:
            allowed -= _REVERSE  # no reading could show them, and trying them takes time
        task = self._task(readings, required, allowed, breakdown, guesses)
        if len(task.branch.level) >= _FEWEST_FORWARD:
            return Interpretation("diode", readings, task, breakdown)
        reverse = breakdown or readings.voltage[-1] <= 0
        return self._reverse(whole) if reverse else self._no_diode(whole)

    def _is_lit(self, readings: Readings) -> bool:
        """An offset and a photocurrent have one shape, and only their size tells them apart."""
        size, excluded = -readings.centre, self.options.excluded
        if "photocurrent" in excluded or "offset" in self.options.held:
            return False
        if size < 5 * readings.floor:
            return False
        # Light is more than any meter's offset, or 1% of the top current, which none is.
        large = size > max(straight_sweeps.LARGEST_OFFSET, 100 * readings.floor)
        return large or size > 0.01 * np.abs(readings.rise[[0, -1]]).max() or "offset" in excluded

    def _reverse(self, readings: Readings) -> Interpretation:
        shallow = readings.voltage > -_SATURATED
        if np.count_nonzero(~shallow) < FEWEST:
            shallow = readings.voltage >= 0
        readings = readings.leaving_out(shallow, LeftOut.NOT_REVERSE)
        _require_sweep(readings, " in reverse bias")
        readings, breakdown = self._with_breakdown(readings)
        allowed = {"shunt", "reverse leakage", "leakage"} | ({"offset"} if breakdown else set())
        task = self._task(readings, set(), allowed, breakdown, {})
        return Interpretation("reverse-only", readings, task, breakdown)

    def _no_diode(self, readings: Readings) -> Interpretation:
        low, high = readings.voltage[0], readings.voltage[-1]
        far = high > 2 * polarity.HIGHEST_TURN_ON
        # A gentle curve on one side only is leakage, if that side is negative or goes far.
        if low > -0.02 * high and (far or polarity.TURNED in readings.warnings):
            return self._reverse(polarity.as_reverse(readings))
        return self._line(polarity.as_logged(readings))

    def _line(self, readings: Readings) -> Interpretation:
        kind = "resistor" if self.options.model == "resistor" else straight_sweeps.name_of(readings)
        if kind == "not-a-diode":
            return Interpretation(kind, readings)
        if kind in ("resistor", "short") and straight_sweeps.line(readings)[0] < 0:
            readings = polarity.negated(readings)
        conductance, intercept = straight_sweeps.line(readings)
        guesses = {"Rsh": 1 / max(conductance, 1e-300), "offset": intercept}
        task = FitTask(readings, self.thermal, LINE, LINE, {}, guesses)
        return Interpretation(kind, readings, task)

    def _with_breakdown(self, readings: Readings) -> tuple[Readings, Breakdown | None]:
        breakdown = None if "breakdown" in self.options.excluded else find_breakdown(readings)
        if breakdown and not breakdown.start and len(readings) - breakdown.count >= FEWEST:
            inside = np.arange(len(readings)) < breakdown.count
            readings = readings.leaving_out(inside, LeftOut.BREAKDOWN)
        return readings, breakdown

    def _task(
        self,
        readings: Readings,
        required: set[str],
        allowed: set[str],
        breakdown: Breakdown | None,
        guesses: dict[str, float],
    ) -> FitTask:
        """The terms that suit the sweep, and those that the options require or exclude."""
        options = self.options
        asked = options.required - _BREAKDOWN if required else options.required & allowed
        required = required | asked
        if breakdown and breakdown.start:
            allowed, guesses = allowed | _BREAKDOWN, guesses | breakdown.start
            required |= options.required & {"breakdown"}
            if guesses["Vknee"] > 0.02 * guesses["BV"]:
                allowed.discard("leakage")  # it would follow a soft breakdown, and bend n
        terms = frozenset(required) - options.excluded
        allowed_terms = frozenset(allowed | required) - options.excluded
        return FitTask(readings, self.thermal, terms, allowed_terms, options.held, guesses)


def _is_reverse_branch(straight: Readings) -> bool:
    """A straight sweep is a diode's if it is a small leakage, or ends in a leap to the limit."""
    leaps = find_breakdown(polarity.as_reverse(straight))
    return bool(leaps) or straight_sweeps.is_leakage(straight)


def _require_sweep(readings: Readings, which: str) -> None:
    readings.require_enough(which)
    if readings.voltage[0] == readings.voltage[-1]:
        raise InputError(
            f"every reading is at {readings.voltage[0]:g} V, so this is not an I-V sweep. "
            "Check which column is the voltage. For a current against time, use the kind it."
        )
