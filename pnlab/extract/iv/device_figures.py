"""The figures that data sheets quote: of a solar cell, a tunnel diode, breakdown and leakage."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.formatting import quantity_text
from pnlab.core.result import Parameter
from pnlab.extract.iv.breakdown import Breakdown
from pnlab.extract.iv.fit_at_readings import FittedSweep
from pnlab.extract.iv.readings import LeftOut
from pnlab.extract.iv.terms import INDEX

Parameters = dict[str, Parameter]

_CELL = {"Voc": "V", "Isc": "A", "Vmp": "V", "Imp": "A", "Pmax": "W", "FF": "", "efficiency": ""}
_NOT_SWEPT = "the sweep does not reach it"
_GRID = np.linspace(0.0, 1.0, 41)
_MOST_READINGS = 2000


class MeasuredPoint(NamedTuple):
    voltage: float
    current: float
    """Without the instrument's offset."""
    slope: float
    """dI/dV."""
    error: float
    """The standard error of the current."""


class MeasuredCurve:
    """The fit plus a local regression of its residuals, for figures that the terms must not set.

    It bends between the readings as a diode does, and follows them where the equation does not.
    """

    def __init__(self, sweep: FittedSweep) -> None:
        readings, self._fit = sweep.task.readings, sweep.curve
        used = np.flatnonzero(sweep.inlier)
        used = used[:: len(used) // _MOST_READINGS + 1] if len(used) > _MOST_READINGS else used
        self._voltage = readings.voltage[used]
        self._centre, self._scale = readings.centre, sweep.task.scale
        fitted = sweep.curve(self._voltage)
        self._residual = self._level(readings.current[used]) - self._level(fitted)
        self._noise = sweep.noise_sigma[used] / np.hypot(fitted - self._centre, self._scale)
        if not sweep.random:  # between readings, the misfit is known only as well as it is smooth
            self._noise = np.hypot(self._noise, np.gradient(self._residual) / 2)
        # Noise is averaged over many readings, and misfit is followed from one to the next.
        self._width = max(2.0, len(used) / 25) if sweep.random else max(0.7, len(used) / 200)
        whole = readings.voltage[sweep.inlier]
        step = (whole[-1] - whole[0]) / len(whole) / 2
        # A source that met its compliance after the last fitted reading did so within one step.
        limited = np.isin(readings.reason, (LeftOut.FLAGGED, LeftOut.COMPLIANCE))
        beyond, gaps = readings.all_voltage[limited], np.diff(whole)
        below = max(step, gaps[0]) if (beyond < whole[0]).any() else step
        above = max(step, gaps[-1]) if (beyond > whole[-1]).any() else step
        self.span = float(whole[0] - below), float(whole[-1] + above)
        """The voltages [V] within which it may be read."""

    def _level(self, current: Array) -> Array:
        level: Array = np.arcsinh((current - self._centre) / self._scale)
        return level

    def at(self, voltage: Array) -> tuple[Array, Array, Array]:
        """The current [A], its slope [S] and its standard error [A]."""
        rank = np.arange(len(self._voltage))
        distance = (rank - np.interp(voltage, self._voltage, rank)[:, None]) / self._width
        weight = np.exp(-0.5 * distance * distance) / self._noise**2
        weight /= weight.sum(axis=1, keepdims=True)
        mean = weight @ self._voltage
        spread = self._voltage - mean[:, None]
        tilt = weight * spread / (np.vecdot(weight, spread * spread) + 1e-12)[:, None]
        weight = weight + tilt * (voltage - mean)[:, None]
        fit = self._fit.solve(voltage)
        level = self._level(fit.current) + weight @ self._residual
        span = self._scale * np.cosh(level)
        steepness = fit.slope / np.hypot(fit.current - self._centre, self._scale)
        steepness += tilt @ self._residual
        current = self._centre + self._scale * np.sinh(level) - self._fit.offset
        return current, steepness * span, np.linalg.norm(weight * self._noise, axis=1) * span

    def at_voltage(self, voltage: float) -> MeasuredPoint | None:
        if not self.span[0] <= voltage <= self.span[1]:
            return None
        return MeasuredPoint(voltage, *(each.item() for each in self.at(np.array([voltage]))))

    def at_current(self, current: float) -> MeasuredPoint | None:
        """Where the current last rises through that value."""
        low, high = self.span
        for _ in range(3):
            voltage = low + (high - low) * _GRID
            gap = self.at(voltage)[0] - current
            if not len(crossings := np.flatnonzero((gap[:-1] <= 0) & (gap[1:] > 0))):
                return None
            pair = slice(crossings[-1], crossings[-1] + 2)
            low, high = voltage[pair].tolist()
        point = self.at_voltage(float(np.interp(0.0, gap[pair], [low, high])))
        return point and point._replace(current=current)

    def extreme(self, low: float, high: float, sign: float, power: int = 0) -> MeasuredPoint | None:
        """Where sign·I·V^power is greatest, unless that is at `low` or `high`."""
        low, high = ends = max(low, self.span[0]), min(high, self.span[1])
        for _ in range(3):
            voltage = low + (high - low) * _GRID
            best = int(np.argmax(sign * self.at(voltage)[0] * voltage**power))
            low, high = voltage[max(best - 1, 0)], voltage[min(best + 1, len(voltage) - 1)]
        return self.at_voltage(voltage.item(best)) if ends[0] < low < high < ends[1] else None


def _figure(value: float, error: float, unit: str, note: str | None = None) -> Parameter:
    return Parameter(value, error, unit, (value - 2 * error, value + 2 * error), note=note)


def _somewhere_in(low: float, high: float, unit: str, note: str) -> Parameter:
    low, high = sorted((low, high))
    return Parameter((low + high) / 2, (high - low) / math.sqrt(12), unit, (low, high), note=note)


def _position_error(curve: MeasuredCurve, point: MeasuredPoint, power: int) -> float:
    """How far [V] a flat top may lie from `point`: where it has fallen by the current's error."""
    step = 0.03 * point.voltage
    voltage = point.voltage + np.array([-step, step])
    sides = curve.at(voltage)[0] * (voltage / point.voltage) ** power
    fall = abs(float(sides.mean()) - point.current)
    return step * min(math.sqrt(point.error / (fall + 1e-300)), 10.0) / 2


def cell_figures(curve: MeasuredCurve, irradiance: float | None, area: float | None) -> Parameters:
    """With `irradiance` in W/cm² and `area` in cm²."""
    found = {name: Parameter(None, None, unit, note=_NOT_SWEPT) for name, unit in _CELL.items()}
    short, open_circuit = curve.at_voltage(0.0), curve.at_current(0.0)
    best = curve.extreme(0.0, open_circuit.voltage if open_circuit else math.inf, -1.0, power=1)
    if short:
        found["Isc"] = _figure(-short.current, short.error, "A")
    if open_circuit:
        error = open_circuit.error / abs(open_circuit.slope)
        found["Voc"] = _figure(open_circuit.voltage, error, "V")
    if not best:
        return found
    power, share = -best.current * best.voltage, best.error / -best.current
    shift = _position_error(curve, best, power=1)
    found["Vmp"] = _figure(best.voltage, shift, "V")
    found["Pmax"] = _figure(power, power * share, "W")
    found["Imp"] = _figure(-best.current, math.hypot(best.error, best.slope * shift), "A")
    if short and open_circuit:
        fill = power / (-short.current * open_circuit.voltage)
        shares = short.error / short.current, (found["Voc"].stderr or 0.0) / open_circuit.voltage
        found["FF"] = _figure(fill, fill * math.hypot(share, *shares), "")
    found["efficiency"] = Parameter(None, None, "", note="it needs --irradiance and --area")
    if irradiance and area:
        efficiency = power / (irradiance * area)
        found["efficiency"] = _figure(efficiency, efficiency * share, "")
    return found


def tunnel_figures(curve: MeasuredCurve, peak_voltage: float) -> Parameters:
    found = {}
    valley = curve.extreme(1.5 * peak_voltage, math.inf, -1.0)
    peak = curve.extreme(0.0, valley.voltage if valley else 2 * peak_voltage, 1.0)
    for name, point in (("peak", peak), ("valley", valley)):
        found[f"V{name}"] = Parameter(None, None, "V", note=_NOT_SWEPT)
        found[f"I{name}"] = Parameter(None, None, "A", note=_NOT_SWEPT)
        if point:
            found[f"V{name}"] = _figure(point.voltage, _position_error(curve, point, 0), "V")
            found[f"I{name}"] = _figure(point.current, point.error, "A")
    return found


def operating_points(
    curve: MeasuredCurve | None, wanted: Sequence[tuple[str, float]]
) -> list[dict[str, Any]]:
    """V, I and dV/dI at each, and the standard error of the one that was not given.

    Where the sweep does not reach, only the given one has a value.
    """
    found = []
    for given, value in wanted:
        entry: dict[str, Any] = dict.fromkeys(("voltage", "current", "resistance"))
        entry[given] = value
        if point := curve and (curve.at_voltage if given == "voltage" else curve.at_current)(value):
            resistance = 1 / point.slope if point.slope else math.inf
            entry = {"voltage": point.voltage, "current": point.current, "resistance": resistance}
            entry["stderr"] = point.error * (1.0 if given == "voltage" else abs(resistance))
        found.append(entry | {"given": given})
    return found


def breakdown_figures(sweep: FittedSweep, breakdown: Breakdown | None) -> Parameters:
    """BV and Rz, in the cases where the fit does not simply give them."""
    deepest, model = -sweep.task.readings.voltage.item(0), sweep.curve.model
    if breakdown is None:
        deepest = -sweep.task.readings.voltage[sweep.inlier].item(0)  # an outlier may be its start
        return {"BV": Parameter(None, None, "V", lower_bound=deepest)} if deepest > 0 else {}
    if not breakdown.start:
        note = "between two readings: too few are in breakdown to fit it"
        return {"BV": _somewhere_in(*breakdown.between, "V", note)}
    if "Geiger discharge" in model or "BV" in sweep.task.held:
        return {}
    parts, top = sweep.curve.branches(np.array([-deepest])), sweep.fitted[0] - sweep.curve.offset
    width = sweep.curve.values.get("Vknee", math.inf)
    if "breakdown" not in model or parts["breakdown"][0] / top < 0.9 or width > 0.03 * deepest:
        return _tangents(sweep)  # other terms carry part of it, or the knee is too wide to place
    found, stderr = {}, sweep.errors.stderr
    if stderr.get(INDEX["Rz"], 0.0) > 0.5:
        # The current is still rising exponentially. A few decades more would show the slope.
        low, high = deepest - 2 * width, deepest + 10 * width
        note = "the sweep ends before the slope is steady"
        found["Rz"] = Parameter(None, None, "ohm", upper_bound=abs(2 * width / top), note=note)
        found["BV"] = Parameter(None, None, "V", lower_bound=low, note=note)
        if high < 1.15 * low:
            found["BV"] = _somewhere_in(low, high, "V", note)
    if stderr.get(INDEX["Vknee"], 0.0) > 1:
        note = "the knee is sharper than the sweep's step"
        found["Vknee"] = Parameter(width, None, "V", note=note)
    return found


def _tangents(sweep: FittedSweep) -> Parameters:
    """BV and Rz where there is no knee: between the tangents at the top current and at half."""
    curve = MeasuredCurve(sweep)
    top = curve.at_voltage(sweep.task.readings.voltage[sweep.inlier].item(0))
    half = top and curve.at_current(top.current / 2)
    if not (top and half and min(top.slope, half.slope) > 0):
        return {"BV": Parameter(None, None, "V"), "Rz": Parameter(None, None, "ohm")}
    amperes = quantity_text(-top.current, "A", digits=2)
    note = f"soft breakdown: from the tangents at {amperes} and at half"
    low, high = (point.current / point.slope - point.voltage for point in (half, top))
    return {
        "BV": _somewhere_in(low, high, "V", note),
        "Rz": _somewhere_in(1 / top.slope, 1 / half.slope, "ohm", note),
    }


def leakage_figures(
    sweep: FittedSweep, breakdown: Breakdown | None, voltage: float | None
) -> Parameters:
    """The leakage at the deepest bias, or at 80% of the way to the breakdown `voltage`."""
    used = sweep.task.readings.voltage[sweep.inlier]
    bias = -used.item(0)
    if breakdown:
        bias = max(min(bias, breakdown.between[0], 0.8 * (voltage or math.inf)), -used.item(-1))
    current, _, error = (each.item() for each in MeasuredCurve(sweep).at(np.array([-bias])))
    flowing, note = -current - sweep.curve.offset, f"at {-bias:.4g} V"
    leak = _figure(flowing, error, "A", note)
    if not flowing > 2 * error:
        leak = Parameter(None, None, "A", upper_bound=max(-current, 0.0) + 2 * error, note=note)
    return {"Ileak": leak, "Vleak": Parameter(-bias, None, "V", fixed=True)}
