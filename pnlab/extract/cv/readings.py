"""The readings of a C-V sweep: turned so that forward is positive, and the spoiled ones marked."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pnlab.core.arrays import Array, Mask
from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.extract.cv.admittance import Logged, corrected
from pnlab.extract.cv.sample import CvSample
from pnlab.fitting.noise import running_median
from pnlab.fitting.problem import Index
from pnlab.fitting.rounding import rounding_variance

FORWARD = 0.01  # V: a smaller bias counts as zero
FEWEST_FOR_STRAY = 6
"""Readings. With fewer, a third coefficient leaves nothing to test the law with."""
FEWEST_VOLTAGES = 4
CLEAR_TREND = 0.45  # of `trend`: less is noise on a constant capacitance
_LARGEST_CAPACITANCE = 1e-2  # F: a larger number is in another unit
_PILE_WIDTH, _FEWEST_PILED = 0.02, 4  # a part of the largest voltage; readings
_RISE = 0.05  # in ln C: more than the noise of any usable sweep
WIDEST_GAP = 3.5
"""Volts. No junction stays a capacitor past the widest band gap."""


@dataclass(frozen=True, eq=False)
class CvCurve:
    """Some of the readings, from the most forward to the most reverse."""

    voltage: Array
    capacitance: Array
    rounding: Array
    """The relative variance that a display of few digits adds."""
    index: Index
    """Of each among the caller's readings."""

    def __len__(self) -> int:
        return len(self.voltage)

    def __getitem__(self, which: slice | np.ndarray) -> "CvCurve":
        return CvCurve(*(column[which] for column in vars(self).values()))

    @property
    def reverse(self) -> "CvCurve":
        """The readings that are safe from forward conduction, or else the safest few."""
        safe = self[self.voltage <= FORWARD]
        return safe if len(safe) >= FEWEST_FOR_STRAY else self[-2 * FEWEST_FOR_STRAY :]


@dataclass(eq=False)
class CvReadings:
    """Every reading in the caller's order, and what has been decided about them so far."""

    voltage: Array
    capacitance: Array
    rounding: Array
    left_out: NDArray[np.object_]
    """For each reading the reason, or ""."""
    remarks: list[str] = field(default_factory=list)
    """Each `Notice` is a warning, and each plain sentence an assumption."""
    frequency: float | None = None
    series_resistance: float | None = None
    turned: bool = False

    @property
    def usable(self) -> Mask:
        return np.equal(self.left_out, "")

    def leave_out(self, which: Mask | Index, reason: str) -> None:
        """A reading keeps its first reason. It is an error if too few are left."""
        self.left_out[which] = np.where(self.usable[which], reason, self.left_out[which])
        if (count := len(np.unique(self.voltage[self.usable]))) < FEWEST_VOLTAGES:
            causes = ", ".join(f"{n} {why}" for why, n in Counter(self.left_out).items() if why)
            raise InputError(
                f"a C-V sweep needs readings at {FEWEST_VOLTAGES} voltages or more, and this has "
                f"{count}{f' (left out: {causes})' if causes else ''}."
            )

    def curve(self, index: Index | None = None) -> CvCurve:
        """Of those readings, or else of all that are usable."""
        if index is None:
            index = np.flatnonzero(self.usable)
            index = index[np.argsort(-self.voltage[index], kind="stable")]
        return CvCurve(self.voltage[index], self.capacitance[index], self.rounding[index], index)


def prepare(
    voltage: Array,
    logged: Logged,
    sample: CvSample,
    flagged: Array | None,
    window: tuple[float, float] | None,
    series_resistance: float | None,
) -> CvReadings:
    """`window` is in the voltages as logged."""
    valid, reasons = np.isfinite(voltage + logged.capacitance), np.full(len(voltage), "", object)
    capacitance = np.where(valid, logged.capacitance, np.nan)
    readings = CvReadings(voltage + 0.0, capacitance, np.zeros(len(voltage)), reasons)  # no -0 V
    readings.leave_out(~valid, "overflow")
    if flagged is not None:
        readings.leave_out(flagged != 0, "flagged")
    _check_magnitude(float(np.median(capacitance[readings.usable])))
    readings.leave_out(capacitance <= 0, "not capacitive")
    if window is not None:
        readings.leave_out((voltage < window[0]) | (voltage > window[1]), "outside the window")
    if logged.frequency is not None:
        _keep_one_frequency(readings, logged.frequency)
    shown = capacitance[readings.usable]
    readings.rounding[readings.usable] = rounding_variance(shown, may_be_set=False) / shown**2
    _leave_out_pile_up(readings)
    _orient(readings, sample.gap)

    reverse = readings.usable & (readings.voltage <= 0)
    junction = corrected(logged, series_resistance, sample.stray, reverse)
    readings.capacitance = np.where(valid, junction.capacitance, np.nan)
    readings.series_resistance = junction.series_resistance
    readings.remarks += [junction.remark] if junction.remark else []
    readings.leave_out(~(readings.capacitance > 0), "not capacitive")
    if junction.dissipation is not None:
        _leave_out_leaky(readings, junction.dissipation)
    _leave_out_breakdown(readings)
    return readings


def _check_magnitude(typical: float) -> None:
    if typical <= 0:
        raise InputError(
            "most capacitance readings are zero or negative, so the meter saw no capacitor. "
            "Check the column, the contacts and the meter's open correction."
        )
    if typical > _LARGEST_CAPACITANCE:
        raise InputError(
            f"a capacitance of {typical:.3g} F is implausible for a junction. "
            "Give it in farads, or add --units V,pF if it is in pF."
        )


def _keep_one_frequency(readings: CvReadings, frequency: Array) -> None:
    known = frequency[readings.usable & (frequency > 0)]
    if not len(known):
        return
    readings.frequency = highest = float(known.max())
    if known.min() < 0.99 * highest:
        readings.leave_out(~(frequency >= 0.99 * highest), "other frequency")
        said = (
            f"The readings were taken at several frequencies, and only those at "
            f"{quantity_text(highest, 'Hz')}, the highest, were used."
        )
        readings.remarks.append(Notice("several-frequencies", said))


def _orient(readings: CvReadings, gap: float) -> None:
    """Makes forward bias positive: the side towards which the capacitance rises."""
    voltage, capacitance = readings.voltage[readings.usable], readings.capacitance[readings.usable]
    direction = trend(voltage, capacitance)
    if abs(direction) < CLEAR_TREND:
        # The capacitance does not tell, so the longer side is taken to be reverse.
        direction = -float(voltage.max() + voltage.min())
    forward = voltage if direction >= 0 else -voltage
    top, reverse = forward.max(), -forward.min()
    if top > max(WIDEST_GAP, reverse) or top > max(gap, 10 * reverse):
        far = voltage[np.argmax(forward)]
        raise InputError(
            f"the capacitance rises with reverse bias, out to {far:g} V, and a junction's falls. "
            "Check that the column holds C, not 1/C², that the sample is not a MOS capacitor, "
            "and that leakage does not swamp the reading (measure Cp, at a higher frequency)."
        )
    if reverse < 0.1 * top:
        said = (
            f"The capacitance rises from 0 towards {voltage[np.argmax(forward)]:g} V, so the whole "
            "sweep was taken as forward bias. If it is reverse bias, the results are void: a "
            "junction's capacitance does not rise with reverse bias."
        )
        readings.remarks.append(Notice("forward-sweep", said))
    if direction < 0:
        readings.voltage, readings.turned = 0.0 - readings.voltage, True
        readings.remarks.append(
            "Reverse bias was logged as positive, so the sweep was turned round."
        )


def trend(voltage: Array, capacitance: Array) -> float:
    """From -1 to 1: how steadily C rises with V. It is 0 if C keeps within 2% throughout."""
    level = np.log(capacitance[np.argsort(voltage, kind="stable")])
    ranked = np.sort(level)
    if ranked[-2] - ranked[1] < 0.02 and (len(level) > 8 or np.ptp(level) < 0.02):
        return 0.0
    gaps = {max(len(level) // parts, 1) for parts in (3, 6)}
    # Clipped, so that a collapse in forward conduction cannot outweigh the rest.
    steps = np.concatenate([np.clip(level[gap:] - level[:-gap], -0.2, 0.2) for gap in gaps])
    return float(steps.sum() / (np.abs(steps).sum() + 1e-300))


def _leave_out_leaky(readings: CvReadings, dissipation: Array) -> None:
    leaky = readings.usable & (np.abs(dissipation) > 1)
    if leaky.sum() < readings.usable.sum() / 2:
        readings.leave_out(leaky, "leakage")
    else:
        said = (
            "The junction conducts more than it stores at most biases (D above 1), so its "
            "capacitance is doubtful. Measure at a higher frequency."
        )
        readings.remarks.append(Notice("high-loss", said))


def _leave_out_pile_up(readings: CvReadings) -> None:
    """At its compliance the source stays at one voltage, and the meter reads at random."""
    size = np.where(readings.usable, np.abs(readings.voltage), 0.0)
    piled = size > (1 - _PILE_WIDTH) * size.max()
    if _FEWEST_PILED <= piled.sum() <= readings.usable.sum() - FEWEST_VOLTAGES:
        order = np.argsort(size[piled], kind="stable")
        steps = np.diff(np.log(readings.capacitance[piled][order]))
        # Fine steps through a steep knee are large too, but never upward.
        if np.quantile(np.abs(steps), 0.75) > _RISE and steps.max() > _RISE:
            before = readings.capacitance[np.argmax(size * ~piled)]
            piled &= np.abs(readings.capacitance / before - 1) > _RISE
            readings.leave_out(piled, "piled up")
            said = (
                f"{piled.sum()} erratic readings pile up near {size.max():.4g} V, as they do where "
                "the source meets its compliance. They were left out."
            )
            readings.remarks.append(Notice("piled-up", said))


def _leave_out_breakdown(readings: CvReadings) -> None:
    """A depletion layer never shrinks with reverse bias: a rise at the far end is leakage."""
    curve = readings.curve()
    if len(curve) > 2 * FEWEST_VOLTAGES:
        level, half = np.log(curve.capacitance), len(curve) // 2
        smooth = running_median(level)
        last = np.flatnonzero(level <= smooth[half:].min() + _RISE)[-1]
        if smooth[:half].max() > level[last] + 2 * _RISE:
            readings.leave_out(curve.index[last + 1 :], "leakage")
