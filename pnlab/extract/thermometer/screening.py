"""From readings as they were logged to clean points and a smooth curve through them."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array, Mask, as_columns, without_overflow
from pnlab.core.instrument_accuracy import WITHIN_LIMITS
from pnlab.core.notice import Notice
from pnlab.extract.thermometer import binning, input_checks, long_log_weighting, notices
from pnlab.extract.thermometer.binning import means, medians
from pnlab.extract.thermometer.curve import Spline, ThermometerCurve, model_curves, voltage_at
from pnlab.extract.thermometer.noisy_stretches import kink, noisy_stretches, wrong_ends
from pnlab.extract.thermometer.smoothing_spline import SplineFit, smooth
from pnlab.extract.thermometer.thermal_lag import (
    ThermalLag,
    directions,
    find_lag,
    remaining_gap,
)
from pnlab.fitting.problem import Index

OUTLIER = "outlier"
MOST_IN_A_TABLE = 200
FEWEST_IN_A_LOG = 60  # with a time for each
_MOST_EXTENSION = 0.02  # of the range of voltage; noise explains no more
_BUILD_UP, _SETTLING = 180.0, 30.0  # s
_FEWEST_IN_A_RAMP = 16
_LEAST_PRECISE = 100.0  # times the usual variance. Such a point's roughness is no kink
_MOST_REVERSED = 0.2  # of a log's points. More are no accident, and the log is refused
_MOST_NEGATIVE = 0.02  # of the temperatures. More are in Celsius
_END_DISTRUST = 3.0  # a wrong end's standard deviation, in its distance from the curve
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScreenedReadings:
    temperature: Array
    voltage: Array
    """Forward positive."""
    is_log: bool
    """Many readings in the order taken, among which bad rows are expected."""
    left_out: dict[str, Mask]
    lag_shift: Array
    """What to take from each temperature for the diode's lag."""
    time_constant: tuple[float, float] | None
    """Of that lag, and its standard error [s]."""
    point: Index
    """For each reading its point in `fit`, or -1 if it is left out."""
    resolution: float
    known_variance: Array
    """Of each point [K²], beside what the spline learns."""
    lag_error: Array | None
    """The standard uncertainty [K] that the lag leaves in each point, if it was measured."""
    extra_error: Array
    """The same for a wrong end, which may yet be right, and for bias in a noisy stretch."""
    fit: SplineFit
    warnings: tuple[str, ...]

    @property
    def used(self) -> Mask:
        return self.point >= 0

    def span(self, curve: ThermometerCurve) -> tuple[float, float]:
        """The voltages between which `curve` covers each used reading's voltage and temperature."""
        voltage, kelvin = self.voltage[self.used], (self.temperature - self.lag_shift)[self.used]
        ends = np.array([voltage.min(), voltage.max()])
        short = np.array([kelvin.max(), kelvin.min()]) - curve.temperature(ends)
        most = _MOST_EXTENSION * np.ptp(ends)
        low, high = ends + np.clip(1.05 * short / curve.slope(ends), [-most, 0], [0, most])
        if np.any(curve.slope(np.linspace(low, high, 2000)) >= 0):  # it turns beyond its points
            low, high = self.fit.voltage.min(), self.fit.voltage.max()
        return float(low), float(high)

    def curves(self, curve: ThermometerCurve) -> dict[str, Any]:
        """The arrays for the plots of `curve` among these readings."""
        span = self.span(curve)
        hot, cold = curve.temperature(np.array(span))
        covered = (self.voltage >= span[0]) & (self.voltage <= span[1])
        reached = self.used | ((self.temperature >= cold) & (self.temperature <= hot))
        settled = self.temperature - self.lag_shift
        residual = settled - curve.temperature(np.where(covered, self.voltage, span[0]))
        return {
            "temperature": self.temperature,
            "voltage": self.voltage,
            "used": self.used,
            "fitted": np.where(reached, voltage_at(curve, settled, span), np.nan),
            "residual_kelvin": np.where(covered, residual, np.nan),
            **model_curves(curve, span),
        }

    def summary(self, curves: dict[str, Any]) -> dict[str, Any]:
        """A result's `fit`, from what `curves` gave."""
        used, voltage = self.used, self.voltage[self.used]
        relative = (voltage - curves["fitted"][used]) / np.abs(voltage).mean()
        return {
            "points": len(used),
            "used": len(voltage),
            "rms_relative": float(np.sqrt(np.mean(relative**2))),
            "rms_kelvin": float(np.sqrt(np.nanmean(curves["residual_kelvin"][used] ** 2))),
            "left_out": {reason: int(mask.sum()) for reason, mask in self.left_out.items()},
        }


def screen(
    temperature: ArrayLike,
    voltage: ArrayLike,
    flagged: ArrayLike | None = None,
    time: ArrayLike | None = None,
    skip_start: bool = False,
) -> ScreenedReadings:
    """Check, pool and smooth the readings. Raises InputError if they are not a diode's V(T).

    `skip_start` leaves out a log's first minutes if its lag is unknown: the lag builds up in them,
    which bends the slope.
    """
    work = _Screening(temperature, voltage, time)
    work.drop_unusable(flagged)
    if work.is_log:
        work.drop(OUTLIER, long_log_weighting.jumps(work.t) | long_log_weighting.jumps(work.v))
    work.drop_pinned()
    if work.is_log:
        work.measure_lag()
        if skip_start:
            work.drop_lag_build_up(share=0.1)
    suspects = work.kept
    point, *points = work.median_points()
    bad = np.isin(np.arange(len(points[0])), binning.spikes(*points))
    if work.is_log and len(bad) > 10:
        reversed_points = binning.reversals(*points)
        bad |= reversed_points & (reversed_points.mean() < _MOST_REVERSED)
    work.drop(OUTLIER, bad[point])
    _, kelvin, volts = work.median_points()
    input_checks.refuse_no_fall(kelvin, volts, binning.resolution(work.v))
    work.warnings += filter(None, [input_checks.unit_warning(kelvin, volts)])
    if not work.is_log:
        work.measure_lag()
        if skip_start and work.is_short_ramp():
            work.drop_lag_build_up(share=0.25)
            suspects = work.kept
    return work.finish(suspects)


class _Screening:
    """The readings that are still in use, in the order taken, and what was found so far."""

    def __init__(self, temperature: ArrayLike, voltage: ArrayLike, time: ArrayLike | None) -> None:
        columns = as_columns(temperature=temperature, voltage=voltage)
        self.temperature, self.voltage = map(without_overflow, columns)
        self.kept, self.shift = np.arange(len(self.voltage)), np.zeros(len(self.voltage))
        self.time: Array | None = None
        if time is not None:
            seconds = without_overflow(as_columns(voltage=voltage, time=time)[1])
            if len(np.unique(seconds[np.isfinite(seconds)])) > 2:
                self.kept, self.time = long_log_weighting.time_order(seconds)
        self.left_out: dict[str, Mask] = {}
        self.warnings: list[Notice] = []
        self.lag: ThermalLag | None = None
        self.lag_errors = np.zeros((2, len(self.voltage)))
        self.is_log = self.in_order = False

    @property
    def t(self) -> Array:
        return self.temperature[self.kept]

    @property
    def v(self) -> Array:
        return self.voltage[self.kept]

    def drop(self, reason: str, among_kept: Mask) -> None:
        if len(dropped := self.kept[among_kept]):
            _log.info("%d readings are left out: %s", len(dropped), reason)
            self.left_out.setdefault(reason, np.zeros(len(self.voltage), bool))[dropped] = True
            self.kept = self.kept[~among_kept]

    def readmit(self, readings: Index) -> None:
        """Take back `readings`, which were judged against a rougher curve than there is now."""
        clock = np.arange(len(self.voltage)) if self.time is None else self.time
        self.shift[readings] = np.interp(clock[readings], clock[self.kept], self.shift[self.kept])
        self.kept = readings
        if OUTLIER in self.left_out:
            self.left_out[OUTLIER][readings] = False
            if not self.left_out[OUTLIER].any():
                del self.left_out[OUTLIER]

    def drop_unusable(self, flagged: ArrayLike | None) -> None:
        if flagged is not None:
            self.drop(
                "flagged", as_columns(voltage=self.voltage, flagged=flagged)[1][self.kept] != 0
            )
        self.drop("missing or overflowed", np.isnan(self.t + self.v))
        # A controller reports a faulty sensor as 0 K, and a logger as -1 or -999.
        faulty = self.t <= 0
        if np.sum(self.t < 0) <= _MOST_NEGATIVE * len(faulty) or (
            len(faulty) > FEWEST_IN_A_LOG and len(np.unique(self.t[faulty])) <= 2
        ):
            self.drop("temperature of 0 K", faulty)
        input_checks.refuse_no_range(self.t, self.v)
        if np.median(self.v) < 0:
            self.voltage = -self.voltage
            sentence = "The voltage was logged as negative, and has been turned round."
            self.warnings.append(Notice("negative-voltage", sentence))
        # Rows in random order step by a third of the range on average.
        steps, (low, high) = np.abs(np.diff(self.t)), np.percentile(self.t, [2, 98])
        self.in_order = bool(
            np.minimum(steps, high - low).sum() < (high - low) * len(self.kept) / 4
        )
        fewest = MOST_IN_A_TABLE if self.time is None else FEWEST_IN_A_LOG
        sorted_table = self.time is None and len(set(np.sign(np.diff(self.t)))) == 1
        self.is_log = self.in_order and len(self.kept) > fewest * (5 if sorted_table else 1)

    def drop_pinned(self) -> None:
        self.drop("at the voltage limit", _pinned(self.v, self.t))
        if self.is_log:
            self.drop("no voltage", self.v < 0.02 * np.median(self.v))
            for sign in (1, -1):
                self.drop("at the reference's limit", _pinned(sign * self.t, self.v))
        input_checks.refuse_no_range(self.t, self.v)

    def is_short_ramp(self) -> bool:
        """Whether the readings, though too few for a log, leave the stage no time to settle."""
        if self.time is None or len(self.kept) < _FEWEST_IN_A_RAMP:
            return False
        steps = np.diff(self.time[self.kept])
        return bool(steps.min() > 0 and steps.max() < _SETTLING and np.ptp(self.t) > 1.0)

    def drop_lag_build_up(self, share: float) -> None:
        """Leave out the first minutes, or at most that share of the time, if the lag is unknown."""
        if not self.lag and self.time is not None:
            elapsed = self.time[self.kept] - self.time[self.kept[0]]
            self.drop("while the lag builds up", elapsed < min(_BUILD_UP, share * elapsed[-1]))

    def measure_lag(self) -> None:
        time = None if self.time is None else self.time[self.kept]
        if not self.in_order or (time is None and len(set(directions(self.t))) < 2):
            return
        if time is None and self.is_log:
            time = self.kept.astype(float)
        self.lag, self.shift[:] = find_lag(time, self.t, self.v), 0.0
        if self.lag:
            self.shift[self.kept] = np.minimum(self.lag.shift, self.t / 2)
            self.lag_errors[:, self.kept] = self.lag.error, self.lag.model_error

    def median_points(self) -> tuple[Index, Array, Array]:
        t, v = self.t - self.shift[self.kept], self.v
        point = long_log_weighting.pool_log(t, v) if self.is_log else binning.pool(t)
        return point, medians(t, point), medians(v, point)

    def noise_about(self, pilot: Spline, step: float) -> long_log_weighting.ReadingNoise:
        shift, error = self.shift[self.kept], self.lag_errors[1, self.kept]
        return long_log_weighting.reading_noise(self.t, self.v, shift, error, pilot, step)

    def weighted_points(
        self, step: float, suspects: Index
    ) -> tuple[Index, Array, Array, Array, Array]:
        """Each reading's point and weight, and the points' temperature, voltage and variance."""
        point, kelvin, volts = self.median_points()
        weight, known = np.ones(len(point)), np.zeros(len(volts))
        if len(volts) == len(point) or len(point) < 8:
            kelvin, volts = means(self.t - self.shift[self.kept], point), means(self.v, point)
            return point, weight, kelvin, volts, known
        rounded = step
        if not self.is_log:
            self.kept = self.kept[np.argsort(point, kind="stable")]
        for first in (True, False)[: 1 + self.is_log]:
            pilot = smooth(kelvin, volts, rounded, known=known).spline
            if self.is_log and not first:
                self.readmit(suspects)
            found = self.noise_about(pilot, step)
            # In a table, only repeats at one temperature can outvote a reading.
            repeated = self.is_log or np.bincount(point)[np.sort(point)] >= 3
            self.drop(OUTLIER, found.outlier & repeated)
            if self.is_log:
                self.measure_lag()
            found = self.noise_about(pilot, step)
            point, weight = self.median_points()[0], np.ones(len(self.kept))
            if self.is_log:
                doubt = self.lag_errors[1, self.kept] ** 2
                within = found.residual - medians(found.residual, point)[point]
                total = (
                    long_log_weighting.local_variance(
                        within, found.slope, found.variance / 4 + doubt
                    )
                    - doubt
                )
                weight = 1 / (np.maximum(found.variance, total) + doubt * np.bincount(point)[point])
            volts = means(self.v, point, weight)
            # The mean of the residuals, since a plain mean would cut the corner of a bend.
            kelvin = long_log_weighting.extended(pilot, volts)[0] + means(
                found.residual, point, weight
            )
            known = np.zeros(len(volts))
            if self.is_log:
                # Rounding averages out only where the voltage moves.
                steady = means((self.v - volts[point]) ** 2, point, weight) < step**2 / 4
                rounding = steady * (step * means(found.slope, point)) ** 2 / 12
                known, rounded = 1 / np.bincount(point, weight) + rounding, 0.0
        if self.is_log:
            self.warnings += notices.noisy_rows(self.t, found)
        return point, weight, kelvin, volts, known

    def finish(self, suspects: Index) -> ScreenedReadings:
        step = binning.resolution(self.v)
        point, weight, kelvin, volts, known = self.weighted_points(step, suspects)
        step *= not known.any()  # the rounding is then part of what is known
        stretches = noisy_stretches(kelvin, volts, step, known)
        miss = wrong_ends(kelvin, volts, step, sum((each.variance for each in stretches), known))
        known = known + (_END_DISTRUST * miss) ** 2
        scatter = sum((each.variance for each in stretches), np.zeros(len(volts)))
        known = known + scatter
        self.warnings += map(notices.wrong_end, kelvin[miss != 0], miss[miss != 0])
        for each in stretches:
            self.warnings += notices.noisy_stretch(
                kelvin[each.members], each.variance[each.members]
            )
        sound = known <= np.median(known) * _LEAST_PRECISE
        if not stretches and (between := kink(kelvin[sound], volts[sound])):
            self.warnings.append(notices.kink(*between))
        if OUTLIER in self.left_out:
            self.warnings.append(notices.outliers(self.temperature[self.left_out[OUTLIER]]))
        fit, lag = smooth(kelvin, volts, step, known=known), self.lag
        time = None if self.time is None else self.time[self.kept]
        self.warnings[:0] = notices.lag(lag, time, self.t, self.is_log)
        numbers = np.full(len(self.voltage), -1, dtype=np.intp)
        numbers[self.kept] = point
        return ScreenedReadings(
            temperature=self.temperature,
            voltage=self.voltage,
            is_log=self.is_log,
            left_out=self.left_out,
            lag_shift=self.shift,
            time_constant=(lag.constant, lag.stderr) if lag and self.time is not None else None,
            point=numbers,
            resolution=step,
            known_variance=known,
            lag_error=self._lag_error(fit.spline, point, weight),
            extra_error=np.sqrt(miss**2 / 4 + scatter * (not self.is_log)),
            fit=fit,
            warnings=tuple(self.warnings),
        )

    def _lag_error(self, spline: Spline, point: Index, weight: Array) -> Array | None:
        if not self.lag:
            return None
        # An error reaches the curve as the readings do: by weight, among neighbouring points.
        near = np.abs(np.subtract.outer(*[np.arange(point.max() + 1)] * 2)) <= 2 * self.is_log
        sums = [near @ np.bincount(point, weight * each) for each in self.lag_errors[:, self.kept]]
        error, shift = np.hypot(*sums) / (near @ np.bincount(point, weight)), self.shift[self.kept]
        if self.is_log:
            residual = self.t - shift - long_log_weighting.extended(spline, self.v)[0]
            return np.hypot(error, remaining_gap(self.t, residual, weight, point))
        # With no time, the two rates are only assumed to be equal.
        return np.hypot(error, (self.time is None) * WITHIN_LIMITS * means(np.abs(shift), point))


def _pinned(values: Array, other: Array) -> Mask:
    """Readings that stay at the highest of `values` while the `other` sensor moves on."""
    margin = 2e-5 * abs(values.max())
    top = values >= values.max() - margin
    low, high = np.percentile(other[top], [0, 100] if top.sum() < 20 else [5, 95])
    expected = (high - low) * np.ptp(values) / np.ptp(other)
    stuck = expected > 50 * max(margin, binning.resolution(values)) and not top.all()
    return np.asarray(top & stuck & (expected > 0.01 * np.ptp(values)))
