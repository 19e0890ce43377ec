"""From readings as they were logged to clean points and a smooth curve through them."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array, Mask, as_columns, without_overflow
from pnlab.core.instrument_accuracy import WITHIN_LIMITS
from pnlab.core.notice import Notice
from pnlab.extract.thermometer import bad_readings, binning, input_checks, notices, thermal_lag
from pnlab.extract.thermometer.binning import means, medians
from pnlab.extract.thermometer.curve_interface import (
    Spline,
    ThermometerCurve,
    model_curves,
    voltage_at,
)
from pnlab.extract.thermometer.noisy_stretches import kink, noisy_stretches, wrong_ends
from pnlab.extract.thermometer.reading_noise import ReadingNoise, local_variance, reading_noise
from pnlab.extract.thermometer.smoothing_spline import CurvePoints, SplineFit, smooth
from pnlab.fitting.problem import Index

OUTLIER, _BUILDING_UP = "outlier", "while the lag builds up"
# More readings than these, in the order taken, are a log: with a time for each, with none, and
# with none and sorted, as a maker's table is.
FEWEST_IN_A_LOG, MOST_IN_A_TABLE, _MOST_IN_A_SORTED_TABLE = 60, 200, 1000
_MOST_EXTENSION = 0.02  # of the range of voltage; noise explains no more
_BUILD_UP = 180.0  # s, in which a lag builds up at the start of a ramp
_BUILD_UP_SHARE = {True: 0.1, False: 0.25}  # the most of a log's time, and of a short ramp's
# A short ramp has so many readings over so many kelvin, with no time [s] to settle between them.
_FEWEST_IN_A_RAMP, _SHORTEST_RAMP, _SETTLING = 16, 1.0, 30.0
_log = logging.getLogger(__name__)

# The point and the weight of each reading that is kept, and the points.
_Pooled = tuple[Index, Array, CurvePoints]


@dataclass(frozen=True, eq=False, kw_only=True)
class ScreenedReadings:
    """Every reading [K, V], which of them are used, and the spline through their points."""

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
    lag_error: Array | None
    """The standard uncertainty [K] that the lag leaves in each point, if it can be told."""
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
            low, high = self.fit.points.voltage.min(), self.fit.points.voltage.max()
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
        work.drop(OUTLIER, bad_readings.jumps(work.t) | bad_readings.jumps(work.v))
    work.drop_held()
    suspects = work.kept
    if work.is_log:
        work.drop(OUTLIER, bad_readings.bursts(work.t, work.v))
        work.measure_lag(skip_start)
    judge = bad_readings.reversals if work.is_log else bad_readings.spikes
    while True:  # large faults hide the smaller ones beside them
        point, (kelvin, volts, step, _) = work.median_points()
        if not (bad := judge(kelvin, volts)).any():
            break
        work.drop(OUTLIER, bad[point])
    input_checks.refuse_no_fall(kelvin, volts, step)
    work.warnings += filter(None, [input_checks.unit_warning(kelvin, volts)])
    if not work.is_log:
        work.measure_lag(skip_start)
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
                self.kept, self.time = thermal_lag.time_order(seconds)
        self.left_out: dict[str, Mask] = {}
        self.warnings: list[Notice] = []
        self.lag: thermal_lag.ThermalLag | None = None
        self.rates: Array | None = None  # [K/s], of a ramp that cannot show its lag
        self.lag_errors = np.zeros((2, len(self.voltage)))
        self.is_log = self.in_order = False
        self.step = 0.0  # V, to which the voltages were rounded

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
        if _BUILDING_UP in self.left_out:
            readings = readings[~self.left_out[_BUILDING_UP][readings]]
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
        self.drop("temperature of 0 K", bad_readings.sensor_faults(self.t))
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
        is_sorted = len(set(np.sign(np.diff(self.t)))) == 1
        most = _MOST_IN_A_SORTED_TABLE if is_sorted else MOST_IN_A_TABLE
        self.is_log = self.in_order and len(self.kept) > (
            most if self.time is None else FEWEST_IN_A_LOG
        )

    def drop_held(self) -> None:
        self.drop("at the voltage limit", bad_readings.held_at_limit(self.v, self.t))
        if self.is_log:
            self.drop("no voltage", bad_readings.source_off(self.t, self.v))
            for sign in (1, -1):
                held = bad_readings.held_at_limit(sign * self.t, self.v)
                self.drop("at the reference's limit", held)
        input_checks.refuse_no_range(self.t, self.v)
        self.step = binning.resolution(self.v)

    def measure_lag(self, skip_start: bool = False) -> None:
        time = None if self.time is None else self.time[self.kept]
        if not self.in_order or (time is None and len(set(thermal_lag.directions(self.t))) < 2):
            return
        clock = self.kept.astype(float) if time is None and self.is_log else time
        self.lag, self.rates = thermal_lag.find_lag(clock, self.t, self.v), None
        self.shift[:] = self.lag_errors[:] = 0.0
        if self.lag:
            self.shift[self.kept] = np.minimum(self.lag.shift, self.t / 2)
            self.lag_errors[:, self.kept] = self.lag.error, self.lag.model_error
        elif time is not None and self._is_ramp(time):
            self.rates = thermal_lag.ramp_rate(time, self.t)[0]
            self.lag_errors[0, self.kept] = thermal_lag.UNKNOWN_LAG * self.rates
            longest = min(_BUILD_UP, _BUILD_UP_SHARE[self.is_log] * np.ptp(time))
            self.drop(_BUILDING_UP, (time - time[0] < longest) & skip_start)

    def _is_ramp(self, time: Array) -> bool:
        """Whether the readings were taken while the temperature moved."""
        if self.is_log:
            return not thermal_lag.is_stepped(time, self.t)
        is_long = len(time) >= _FEWEST_IN_A_RAMP and np.ptp(self.t) > _SHORTEST_RAMP
        return bool(is_long and np.diff(time).max() < _SETTLING)

    def median_points(self) -> tuple[Index, CurvePoints]:
        """The number of each reading's point, and the points."""
        t, v = self.t - self.shift[self.kept], self.v
        point = binning.pool_log(t, v) if self.is_log else binning.pool(t)
        known = np.zeros(point.max() + 1)
        return point, CurvePoints(medians(t, point), medians(v, point), self.step, known)

    def _off_curve(self, pilot: Spline, unsure: Array | float = 0.0) -> Mask:
        """The readings that are far from a curve whose own uncertainty is `unsure` [K]."""
        found = reading_noise(self.t, self.v, pilot, self.step)
        found = replace(found, variance=found.variance + unsure**2)
        lag = self.shift[self.kept], self.lag_errors[1, self.kept]
        return bad_readings.off_curve(self.t, found, *lag)

    def _means(self, point: Index, weight: Array, pilot: Spline) -> tuple[Array, Array]:
        """Each point's temperature and voltage. A plain mean would cut the corner of a bend."""
        volts = means(self.v, point, weight)
        residual = self.t - self.shift[self.kept] - pilot.extended(self.v)[0]
        return pilot.extended(volts)[0] + means(residual, point, weight), volts

    def _table_points(self) -> _Pooled:
        """Equal weights. Only repeats at one temperature can outvote a reading."""
        point, points = self.median_points()
        if len(points.voltage) < len(point) >= 2 * binning.WINDOW:
            pilot = smooth(points).spline
            self.kept = self.kept[np.argsort(point, kind="stable")]
            self.drop(OUTLIER, self._off_curve(pilot) & (np.bincount(point)[np.sort(point)] >= 3))
            point, points = self.median_points()
            kelvin, volts = self._means(point, np.ones(len(point)), pilot)
        else:
            kelvin, volts = means(self.t - self.shift[self.kept], point), means(self.v, point)
        return point, np.ones(len(point)), points._replace(temperature=kelvin, voltage=volts)

    def _log_points(self, pilot: Spline) -> tuple[_Pooled, ReadingNoise]:
        """Weights by each reading's noise about the `pilot` curve."""
        self.measure_lag()
        found, point = reading_noise(self.t, self.v, pilot, self.step), self.median_points()[0]
        residual, doubt = found.offset - self.shift[self.kept], self.lag_errors[1, self.kept] ** 2
        # The scatter within a point also holds noise that is too slow for neighbours to show.
        within = residual - medians(residual, point)[point]
        total = local_variance(within, found.slope, found.variance / 4 + doubt) - doubt
        weight = 1 / (np.maximum(found.variance, total) + doubt * np.bincount(point)[point])
        kelvin, volts = self._means(point, weight, pilot)
        # Rounding averages out only where the voltage moves.
        steady = means((self.v - volts[point]) ** 2, point, weight) < self.step**2 / 4
        rounding = steady * (self.step * means(found.slope, point)) ** 2 / 12
        known = 1 / np.bincount(point, weight) + rounding
        return (point, weight, CurvePoints(kelvin, volts, 0.0, known)), found

    def _pooled(self, suspects: Index) -> _Pooled:
        """In a log, the `suspects` are judged again by a second curve."""
        points = self.median_points()[1]
        if not self.is_log or len(points.voltage) == len(self.kept):
            return self._table_points()
        self.drop(OUTLIER, self._off_curve(pilot := smooth(points).spline))
        (*_, points), _ = self._log_points(pilot)
        self.readmit(suspects)
        # Where the first round left no reading, as at a sharp knee, the curve is unsure.
        fit = smooth(points)
        unsure = np.interp(self.v, fit.spline.knots, fit.posterior(fit.spline.knots))
        self.drop(OUTLIER, self._off_curve(fit.spline, unsure))
        pooled, found = self._log_points(fit.spline)
        self.warnings += notices.noisy_rows(self.t, found)
        return pooled

    def finish(self, suspects: Index) -> ScreenedReadings:
        point, weight, points = self._pooled(suspects)
        kelvin, volts, _, known = points
        stretches = noisy_stretches(points)
        scatter = sum(stretches, np.zeros(len(volts)))
        miss = wrong_ends(points._replace(known=known + scatter))
        known = known + scatter + (miss != 0) * kelvin**2  # a wrong end gets next to no weight
        self.warnings += map(notices.wrong_end, kelvin[miss != 0], miss[miss != 0])
        for variance in stretches:
            self.warnings += notices.noisy_stretch(kelvin[variance > 0], variance[variance > 0])
        if not stretches and (between := kink(kelvin[miss == 0], volts[miss == 0])):
            self.warnings.append(notices.kink(*between))
        if OUTLIER in self.left_out:
            self.warnings.append(notices.outliers(self.temperature[self.left_out[OUTLIER]]))
        fit, lag = smooth(points._replace(known=known)), self.lag
        if lag:
            self.warnings[:0] = notices.lag(lag, self.time is not None, self.is_log)
        elif self.rates is not None:
            self.warnings[:0] = notices.unknown_lag(self.rates)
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
            lag_error=self._lag_error(fit.spline, point, weight),
            extra_error=np.sqrt(miss**2 / 4 + scatter * (not self.is_log)),
            fit=fit,
            warnings=tuple(self.warnings),
        )

    def _lag_error(self, spline: Spline, point: Index, weight: Array) -> Array | None:
        if not self.lag and self.rates is None:
            return None
        # An error reaches the curve as the readings do: by weight, among neighbouring points.
        near = np.abs(np.subtract.outer(*[np.arange(point.max() + 1)] * 2)) <= 2 * self.is_log
        sums = [near @ np.bincount(point, weight * each) for each in self.lag_errors[:, self.kept]]
        error, shift = np.hypot(*sums) / (near @ np.bincount(point, weight)), self.shift[self.kept]
        if self.is_log:
            residual = self.t - shift - spline.extended(self.v)[0]
            return np.hypot(error, thermal_lag.remaining_gap(self.t, residual, weight, point))
        # With no time, the two rates are only assumed to be equal.
        return np.hypot(error, (self.time is None) * WITHIN_LIMITS * means(np.abs(shift), point))
