"""A series cut into its sweeps, each fitted on its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pnlab.core.arrays import Array, Mask
from pnlab.core.constants import ROOM_TEMPERATURE, thermal_voltage
from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.extract.iv import extract_iv_many
from pnlab.extract.iv.fit_problem import FitTask, curves_of
from pnlab.extract.iv.fitted_curve import fitted_curve
from pnlab.extract.iv.readings import Readings
from pnlab.extract.iv.residual_function import PaddedSweeps
from pnlab.extract.ivt.joint_residual_function import SeriesReadings
from pnlab.fitting.problem import Index
from pnlab.fitting.rounding import rounding_variance

_NARROWEST_SERIES = 2.0
"""Kelvin. Less is one temperature that wandered."""
_WIDEST_SWEEP = 5.0  # K: readings that span more were taken on a ramp
_FEWEST_READINGS = 4  # Is, n and Rs, and one to spare
CLEAR_OF_BREAKDOWN = 0.7  # of BV: a soft knee starts well before it
_COLUMNS = ("temperature", "voltage", "current")
CELSIUS_ADVICE = "Add 273.15, or give the unit: in a file's header as T (C), or with --units C,V,A."


@dataclass(frozen=True, eq=False)
class SeriesSweep:
    """The readings at one mean `temperature` [K], and their own I-V result."""

    temperature: float
    index: Index
    """Of its readings among those of the series."""
    kelvin: Array
    """The temperature that was logged with each."""
    result: Result

    @cached_property
    def is_diode(self) -> bool:
        named = self.result.model in ("single-diode", "two-diode")
        return named and self.result.value("n") is not None and len(self.forward()[0]) > 2

    @property
    def terms(self) -> frozenset[str]:
        return frozenset(self.result.fit["terms"])

    @cached_property
    def in_joint_fit(self) -> Index:
        """By rising voltage. Breakdown has a law of its own, and says nothing of the gap."""
        voltage, used = self.result.curves["voltage"], self.result.curves["used"]
        deepest = -CLEAR_OF_BREAKDOWN * (self.result.value("BV") or np.inf)
        taken = np.flatnonzero(used & (voltage > deepest))
        return taken[np.argsort(voltage[taken], kind="stable")]

    def forward(self) -> tuple[Array, Array]:
        """The used readings that stand clear of the noise, by rising voltage."""
        curves = self.result.curves
        clear = curves["used"] & (curves["voltage"] > 0) & (curves["current"] > 5 * curves["sigma"])
        order = np.argsort(curves["voltage"][clear])
        return curves["voltage"][clear][order], curves["current"][clear][order]

    def voltage_at(self, current: float) -> float:
        """From the readings alone, and no further than their ends."""
        voltage, flowing = self.forward()
        return float(np.interp(np.log(current), np.log(np.maximum.accumulate(flowing)), voltage))


def fit_sweeps(
    temperature: Array, voltage: Array, current: Array, valid: Mask
) -> list[SeriesSweep]:
    """The `valid` readings [K], [V], [A] at each temperature, from the coldest up."""
    if not valid.any():
        raise InputError("the series has no usable readings.")
    index = np.flatnonzero(valid)
    index = index[np.argsort(temperature[index], kind="stable")]
    kelvin = temperature[index]
    _check_range(kelvin)
    gap = np.clip(np.ptp(kelvin) / 100, 0.1, 0.8)
    clusters = np.split(index, np.flatnonzero(np.diff(kelvin) > gap) + 1)
    groups = [
        np.sort(part)
        for cluster in _without_strays(clusters, temperature)
        for part in _sweeps_of_ramp(cluster, temperature, voltage)
    ]
    if len(groups) < 2:
        raise InputError(
            f"the readings from {kelvin[0]:.4g} to {kelvin[-1]:.4g} K do not form sweeps of "
            f"{_FEWEST_READINGS} voltages or more at two temperatures. For one sweep use extract "
            "iv, and for voltage against temperature at one current use extract thermometer."
        )
    means = [float(temperature[group].mean()) for group in groups]
    results = extract_iv_many([(voltage[group], current[group]) for group in groups], means)
    return list(map(SeriesSweep, means, groups, (temperature[group] for group in groups), results))


def _check_range(kelvin: Array) -> None:
    if kelvin[0] <= 0:
        raise InputError(
            f"a temperature of {kelvin[0]:g} K is impossible, so these look like Celsius. "
            + CELSIUS_ADVICE
        )
    if kelvin[-1] > 2000:
        raise InputError(f"a temperature of {kelvin[-1]:g} K is not a diode's. Check the column.")
    if np.ptp(kelvin) < _NARROWEST_SERIES:
        raise InputError(
            f"all the readings are at one temperature, {kelvin.mean():.4g} K, and a series needs "
            f"two or more, at least {_NARROWEST_SERIES:g} K apart. For one sweep use extract iv."
        )


def _without_strays(clusters: list[np.ndarray], temperature: Array) -> list[np.ndarray]:
    """A few readings a little apart join the nearest sweep. Those far from any are dropped."""
    sweeps = [cluster for cluster in clusters if len(cluster) >= _FEWEST_READINGS]
    centres = np.array([temperature[cluster].mean() for cluster in sweeps])
    for cluster in clusters:
        if sweeps and len(cluster) < _FEWEST_READINGS:
            distance = np.abs(centres - temperature[cluster].mean())
            if distance.min() < _WIDEST_SWEEP:
                sweeps[distance.argmin()] = np.append(sweeps[distance.argmin()], cluster)
    return sweeps


def _sweeps_of_ramp(cluster: np.ndarray, temperature: Array, voltage: Array) -> list[np.ndarray]:
    """Sweeps repeated while the temperature ran on, told apart by where the voltage starts anew."""
    if np.ptp(temperature[cluster]) < _WIDEST_SWEEP:
        return [cluster]
    taken = np.sort(cluster)
    restarts = np.flatnonzero(np.abs(np.diff(voltage[taken])) > 0.6 * np.ptp(voltage[taken])) + 1
    parts = [part for part in np.split(taken, restarts) if len(part) >= _FEWEST_READINGS]
    return sorted(parts, key=lambda part: temperature[part].mean())


def joined(diodes: list[SeriesSweep], other: Mapping[str, Array] | None = None) -> SeriesReadings:
    """The readings of the joint fit; or in their place, those of the series' `other` curves."""
    rows, columns = [], []
    for sweep in diodes:
        own, taken = sweep.result.curves, sweep.in_joint_fit
        curve, thermal = fitted_curve(sweep.result), float(thermal_voltage(sweep.temperature))
        voltage, current = own["voltage"][taken], own["current"][taken]
        kelvin, rounding = sweep.kelvin[taken], rounding_variance(current + curve.offset)
        if other:
            kelvin, voltage, current = (other[name][sweep.index[taken]] for name in _COLUMNS)
        centre, scale = curve.device(np.zeros(1)).item(), 30 * float(own["noise"][taken].min())
        kept = np.arange(len(taken))
        readings = Readings(voltage, current, kept.astype(np.int8) * 0, kept, given_centre=centre)
        terms = curve.device.model
        task = FitTask(readings, thermal, terms, terms, {}, {}, (), False, scale)
        rows.append(curves_of([task], len(taken)))
        columns.append((kelvin, own["sigma"][taken], rounding))
    kelvin, sigma, rounding = map(np.concatenate, zip(*columns, strict=True))
    counts = np.array([len(sweep.in_joint_fit) for sweep in diodes])
    # A sweep's constants become those of its readings, but the noise is learnt for all at once.
    whole = (np.concatenate(parts, axis=-1) for parts in zip(*rows, strict=True))
    row = PaddedSweeps(*(a.repeat(counts, axis=-1) if a.size == len(rows) else a for a in whole))
    least_noise = np.min([each.least_noise for each in rows], axis=0)
    limits = {name: getattr(rows[0], name) for name in ("least", "most", "held", "lit")}
    row = row._replace(rounding=rounding / row.span**2, least_noise=least_noise, **limits)
    reference = float(np.clip(ROOM_TEMPERATURE, diodes[0].temperature, diodes[-1].temperature))
    return SeriesReadings(row, kelvin, counts, reference, (row.span[0] / sigma) ** 2, 0.0)


def as_two_diodes(sweeps: list[SeriesSweep]) -> list[SeriesSweep]:
    """With a second diode forced where it did not show, so that Is means one thing throughout."""
    single = [sweep for sweep in sweeps if "Is1" not in sweep.terms]
    curves = [sweep.result.curves for sweep in single]
    results = extract_iv_many(
        [(each["voltage"], each["current"]) for each in curves],
        [sweep.temperature for sweep in single],
        model="two-diode",
        flagged=[~each["used"] for each in curves],
    )
    forced = dict(zip(single, results, strict=True))
    return [replace(s, result=forced[s]) if s in forced else s for s in sweeps]


def common_currents(diodes: list[SeriesSweep]) -> tuple[float, float]:
    """The range of forward current [A] that every sweep passes through. It may be empty."""
    currents = [sweep.forward()[1] for sweep in diodes]
    return max(float(each.min()) for each in currents), min(float(each.max()) for each in currents)
