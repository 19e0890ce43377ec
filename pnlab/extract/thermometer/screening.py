"""From readings as they were logged to clean points and a smooth curve through them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import MAD_TO_SIGMA, Array, Mask, as_columns, without_overflow
from pnlab.extract.thermometer import input_checks
from pnlab.extract.thermometer.binning import (
    Index,
    kink,
    means,
    medians,
    pool,
    resolution,
    spikes,
)
from pnlab.extract.thermometer.curve import Curve, model_curves, voltage_at
from pnlab.extract.thermometer.smoothing_spline import Smoothed, smooth
from pnlab.extract.thermometer.thermal_lag import Lag, directions, find_lag

OUTLIER = "outlier"


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    temperature: Array
    voltage: Array
    """Forward positive."""
    left_out: dict[str, Mask]
    lag_shift: Array
    """What to take from each temperature for the lag between heating and cooling."""
    lag: Lag | None
    point: Index
    """For each reading its point, or -1 if it is left out."""
    point_temperature: Array
    point_voltage: Array
    resolution: float
    smoothed: Smoothed
    warnings: tuple[str, ...]

    @property
    def used(self) -> Mask:
        return self.point >= 0

    def span(self, curve: Curve) -> tuple[float, float]:
        """The voltages between which `curve` covers each used reading's voltage and temperature."""
        voltage, temperature = (
            self.voltage[self.used],
            (self.temperature - self.lag_shift)[self.used],
        )
        ends = np.array([voltage.min(), voltage.max()])
        short = np.array([temperature.max(), temperature.min()]) - curve.temperature(ends)
        # Never further than noise could account for: that would be extrapolation.
        most = 0.02 * np.ptp(ends)
        reach = np.clip(1.05 * short / curve.slope(ends), [-most, 0], [0, most])
        return float(ends[0] + reach[0]), float(ends[1] + reach[1])

    def curves(self, curve: Curve) -> dict[str, Any]:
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
        residual = curves["residual_kelvin"][self.used]
        relative = (self.voltage - curves["fitted"])[self.used] / np.abs(
            self.voltage[self.used]
        ).mean()
        return {
            "points": len(self.voltage),
            "used": int(self.used.sum()),
            "rms_relative": float(np.sqrt(np.mean(relative**2))),
            "rms_kelvin": float(np.sqrt(np.mean(residual**2))),
            "left_out": {reason: int(mask.sum()) for reason, mask in self.left_out.items()},
        }


@dataclass
class _Sieve:
    """Keeps count of the readings that are left out, each under its first reason."""

    used: Mask
    left_out: dict[str, Mask] = field(default_factory=dict)

    def drop(self, reason: str, among_used: Mask) -> None:
        if among_used.any():
            dropped = np.flatnonzero(self.used)[among_used]
            self.left_out.setdefault(reason, np.zeros_like(self.used))[dropped] = True
            self.used[dropped] = False


def prepare(temperature: ArrayLike, voltage: ArrayLike, flagged: ArrayLike | None) -> Readings:
    """Screen, pool and smooth the readings. Raises InputError if they are not a diode's V(T)."""
    t, v = as_columns(temperature=temperature, voltage=voltage)
    t, v = without_overflow(t), without_overflow(v)
    sieve = _usable(t, v, flagged)
    used, warnings = sieve.used, []
    if np.median(v[used]) < 0:
        v = -v
        warnings.append("The voltage was logged as negative, and has been turned round.")
    sieve.drop("at the voltage limit", _clamped(t[used], v[used]))
    input_checks.refuse_one_temperature(t[used], v[used])

    point = pool(t[used])
    sieve.drop(OUTLIER, np.isin(point, spikes(medians(t[used], point), medians(v[used], point))))
    point = pool(t[used])
    points = medians(t[used], point), medians(v[used], point)
    step = resolution(v[used])
    input_checks.refuse_no_fall(*points, step)
    warnings += input_checks.unit_warnings(*points)

    direction, shift = directions(t[used]), np.zeros(len(t))
    lag = find_lag(t[used], v[used], direction, step)
    if lag and lag.significant:
        shift[used] = np.minimum(direction * lag.at(t[used]), t[used] / 2)
        warnings.append(
            f"Heating and cooling differ by up to {2 * np.abs(lag.half_gap).max():.2g} K, and the "
            "curve runs midway between them. Ramp more slowly, or wait longer at each step."
        )
    numbers, points, smoothed = _settle(t - shift, v, step, sieve)
    if OUTLIER in sieve.left_out:
        warnings.append(_outlier_warning(t[sieve.left_out[OUTLIER]]))
    if between := kink(*points):
        warnings.append(
            "The readings jump or kink between {:.4g} and {:.4g} K, where a diode's curve is "
            "smooth, and the curve follows them. Look there for a wrong reading, or a change of "
            "range, current or reference sensor.".format(*between)
        )
    return Readings(
        temperature=t,
        voltage=v,
        left_out=sieve.left_out,
        lag_shift=shift,
        lag=lag,
        point=numbers,
        point_temperature=points[0],
        point_voltage=points[1],
        resolution=step,
        smoothed=smoothed,
        warnings=tuple(warnings),
    )


def _usable(temperature: Array, voltage: Array, flagged: ArrayLike | None) -> _Sieve:
    sieve = _Sieve(np.ones(len(voltage), dtype=bool))
    if flagged is not None:
        sieve.drop("flagged", as_columns(voltage=voltage, flagged=flagged)[1] != 0)
    sieve.drop("missing or overflowed", np.isnan(temperature + voltage)[sieve.used])
    input_checks.refuse_negative_kelvin(temperature[sieve.used])
    # What a controller reports when its sensor has a fault.
    sieve.drop("temperature of 0 K", temperature[sieve.used] == 0)
    input_checks.refuse_one_temperature(temperature[sieve.used], voltage[sieve.used])
    return sieve


def _clamped(temperature: Array, voltage: Array) -> Mask:
    """Readings that stay at the top voltage over a range in which a diode's would have moved."""
    margin = 2e-5 * voltage.max()
    top = voltage >= voltage.max() - margin
    expected = np.ptp(temperature[top]) * np.ptp(voltage) / np.ptp(temperature)
    stuck = expected > 50 * max(margin, resolution(voltage)) and not top.all()
    return np.asarray(top & stuck)


def _settle(
    temperature: Array, voltage: Array, step: float, sieve: _Sieve
) -> tuple[Index, tuple[Array, Array], Smoothed]:
    """Each reading's point, the points, and their spline; glitches among repeats are dropped."""
    t, v = temperature[sieve.used], voltage[sieve.used]
    point = pool(t)
    points = medians(t, point), medians(v, point)
    smoothed = smooth(*points, step)
    if len(points[0]) < len(t):
        pilot, inside = smoothed.spline, np.clip(v, points[1].min(), points[1].max())
        slope = pilot.slope(inside)
        residual = t - pilot.temperature(inside) - slope * (v - inside)
        good = ~_glitches(residual, np.abs(slope), point, step)
        sieve.drop(OUTLIER, ~good)
        point, residual, centre = point[good], residual[good], means(v[good], point[good])
        # The mean of the residuals, since a plain mean would cut the corner of a bend.
        points = pilot.temperature(centre) + means(residual, point), centre
        smoothed = smooth(*points, step)
    numbers = np.full(len(voltage), -1, dtype=np.intp)
    numbers[sieve.used] = point
    return numbers, points, smoothed


def _glitches(residual: Array, slope: Array, point: Index, step: float) -> Mask:
    """Readings far from the others of their point, whether the noise is in volts or kelvin."""
    distance = np.abs(residual - medians(residual, point)[point])
    outvoted = np.bincount(point)[point] >= 3
    telling = outvoted & (distance > 0)
    if not telling.any():
        return telling
    typical_slope = medians(slope, point)[point]
    volts = max(float(np.median((distance / typical_slope)[telling])), step, 1e-7)
    usual = np.maximum(volts * typical_slope, np.median(distance[telling]))
    usual = np.maximum(usual, medians(distance, point)[point])
    return np.asarray(outvoted & (distance > 8 * MAD_TO_SIGMA * usual))


def _outlier_warning(temperature: Array) -> str:
    listed = ", ".join(f"{value:.5g}" for value in temperature[:5]) + " K"
    if len(temperature) == 1:
        return f"The reading at {listed} lies far off the curve, and was left out."
    more = f" and {len(temperature) - 5} more" if len(temperature) > 5 else ""
    return f"The readings at {listed}{more} lie far off the curve, and were left out."
