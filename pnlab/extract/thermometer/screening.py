"""From readings as they were logged to clean points and a smooth curve through them."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import MAD_TO_SIGMA, Array, Mask, as_columns, without_overflow
from pnlab.core.notice import Notice
from pnlab.extract.thermometer import binning, input_checks
from pnlab.extract.thermometer.binning import means, medians, pool
from pnlab.extract.thermometer.curve import ThermometerCurve, model_curves, voltage_at
from pnlab.extract.thermometer.smoothing_spline import SplineFit, smooth
from pnlab.extract.thermometer.thermal_lag import ThermalLag, directions, find_lag
from pnlab.fitting.problem import Index

OUTLIER = "outlier"
_MOST_EXTENSION = 0.02  # of the range of voltage; noise explains no more
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScreenedReadings:
    temperature: Array
    voltage: Array
    """Forward positive."""
    left_out: dict[str, Mask]
    lag_shift: Array
    """What to take from each temperature for the lag between heating and cooling."""
    lag: ThermalLag | None
    point: Index
    """For each reading its point in `fit`, or -1 if it is left out."""
    resolution: float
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
        return float(low), float(high)

    def curves(self, curve: ThermometerCurve) -> dict[str, Any]:
        """The arrays for the plots of `curve` among these readings."""
        span = self.span(curve)
        hot, cold = curve.temperature(np.array(span))
        covered = (self.voltage >= span[0]) & (self.voltage <= span[1])
        reached = self.used | ((self.temperature >= cold) & (self.temperature <= hot))
        residual = self.temperature - curve.temperature(np.where(covered, self.voltage, span[0]))
        return {
            "temperature": self.temperature,
            "voltage": self.voltage,
            "used": self.used,
            "fitted": np.where(reached, voltage_at(curve, self.temperature, span), np.nan),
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
            "rms_kelvin": float(np.sqrt(np.mean(curves["residual_kelvin"][used] ** 2))),
            "left_out": {reason: int(mask.sum()) for reason, mask in self.left_out.items()},
        }


def screen(
    temperature: ArrayLike, voltage: ArrayLike, flagged: ArrayLike | None
) -> ScreenedReadings:
    """Check, pool and smooth the readings. Raises InputError if they are not a diode's V(T)."""
    t, v = map(without_overflow, as_columns(temperature=temperature, voltage=voltage))
    used, left_out, warnings = np.ones(len(v), dtype=bool), dict[str, Mask](), []

    def drop(reason: str, among_used: Mask) -> None:
        if len(dropped := np.flatnonzero(used)[among_used]):
            _log.info("%d readings are left out: %s", len(dropped), reason)
            left_out.setdefault(reason, np.zeros_like(used))[dropped] = True
            used[dropped] = False

    if flagged is not None:
        drop("flagged", as_columns(voltage=v, flagged=flagged)[1] != 0)
    drop("missing or overflowed", np.isnan(t + v)[used])
    if np.all(t[used] >= 0):
        drop("temperature of 0 K", t[used] == 0)  # how a controller reports a faulty sensor
    input_checks.refuse_no_range(t[used], v[used])
    if np.median(v[used]) < 0:
        v, sentence = -v, "The voltage was logged as negative, and has been turned round."
        warnings.append(Notice("negative-voltage", sentence))
    drop("at the voltage limit", _clamped(t[used], v[used]))
    input_checks.refuse_no_range(t[used], v[used])

    point, *points = _median_points(t[used], v[used])
    drop(OUTLIER, np.isin(point, binning.spikes(*points)))
    _, kelvin, volts = _median_points(t[used], v[used])
    step = binning.resolution(v[used])
    input_checks.refuse_no_fall(kelvin, volts, step)
    warnings += filter(None, [input_checks.unit_warning(kelvin, volts)])

    direction, shift = directions(t[used]), np.zeros(len(t))
    lag = find_lag(t[used], v[used], direction, step)
    if lag and lag.significant:
        shift[used] = np.minimum(direction * lag.at(t[used]), t[used] / 2)
        sentence = (
            f"Heating and cooling differ by up to {2 * np.abs(lag.half_gap).max():.2g} K, and the "
            "curve runs midway between them. Ramp more slowly, or wait longer at each step."
        )
        warnings.append(Notice("thermal-lag", sentence))
    point, good, fit = _fit_points((t - shift)[used], v[used], step)
    numbers = np.full(len(v), -1, dtype=np.intp)
    numbers[used] = np.where(good, point, -1)
    drop(OUTLIER, ~good)
    if OUTLIER in left_out:
        warnings.append(_outlier_warning(t[left_out[OUTLIER]]))
    if between := binning.kink(fit.temperature, fit.voltage):
        sentence = (
            "The readings jump or kink between {:.4g} and {:.4g} K, where a diode's curve is "
            "smooth, and the curve follows them. Look there for a wrong reading, or a change of "
            "range, current or reference sensor."
        )
        warnings.append(Notice("thermometer-kink", sentence.format(*between)))
    return ScreenedReadings(
        temperature=t,
        voltage=v,
        left_out=left_out,
        lag_shift=shift,
        lag=lag,
        point=numbers,
        resolution=step,
        fit=fit,
        warnings=tuple(warnings),
    )


def _median_points(temperature: Array, voltage: Array) -> tuple[Index, Array, Array]:
    point = pool(temperature)
    return point, medians(temperature, point), medians(voltage, point)


def _clamped(temperature: Array, voltage: Array) -> Mask:
    """Readings that stay at the top voltage over a range in which a diode's would have moved."""
    margin = 2e-5 * voltage.max()
    top = voltage >= voltage.max() - margin
    expected = np.ptp(temperature[top]) * np.ptp(voltage) / np.ptp(temperature)
    stuck = expected > 50 * max(margin, binning.resolution(voltage)) and not top.all()
    return np.asarray(top & stuck)


def _fit_points(t: Array, v: Array, step: float) -> tuple[Index, Mask, SplineFit]:
    """Each reading's point, which readings are no outliers within it, and the points' spline."""
    point, kelvin, volts = _median_points(t, v)
    fit = smooth(kelvin, volts, step)
    if len(volts) == len(v):
        return point, np.ones(len(v), dtype=bool), fit
    pilot, inside = fit.spline, np.clip(v, volts.min(), volts.max())
    slope = pilot.slope(inside)
    residual = t - pilot.temperature(inside) - slope * (v - inside)
    good = ~_glitches(residual, np.abs(slope), point, step)
    centre = means(v[good], point[good])
    # The mean of the residuals, since a plain mean would cut the corner of a bend.
    kelvin = pilot.temperature(centre) + means(residual[good], point[good])
    return point, good, smooth(kelvin, centre, step)


def _glitches(residual: Array, slope: Array, point: Index, step: float) -> Mask:
    """Readings far from the others of their point, whether the noise is in volts or kelvin."""
    distance = np.abs(residual - medians(residual, point)[point])
    repeated = (np.bincount(point)[point] >= 3) & (distance > 0)
    if not repeated.any():
        return repeated
    volts = max(float(np.median((distance / slope)[repeated])), step, 1e-7)
    usual = np.maximum(volts * slope, np.median(distance[repeated]))
    usual = np.maximum(usual, medians(distance, point)[point])
    return np.asarray(repeated & (distance > 8 * MAD_TO_SIGMA * usual))


def _outlier_warning(temperature: Array) -> Notice:
    listed = ", ".join(f"{value:.5g}" for value in temperature[:5]) + " K"
    more = f" and {len(temperature) - 5} more" if len(temperature) > 5 else ""
    sentence = f"The reading at {listed}{more} is far off the curve, and was left out."
    if len(temperature) > 1:
        sentence = f"The readings at {listed}{more} are far off the curve, and were left out."
    return Notice("thermometer-outliers", sentence)
