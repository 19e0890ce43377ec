"""Hands each kind of sweep to its extraction. Each loads only when its kind is asked for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pnlab.core.arrays import Array, as_columns
from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.core.sweep import Sweep
from pnlab.workflow.setting import Setting, typical

Extracted = Iterator[tuple[Setting, Result]]


@dataclass(frozen=True)
class Extraction:
    extract: Callable[..., Extracted]
    options: tuple[str, ...]


def _iv(settings: Sequence[Setting], **options: Any) -> Extracted:
    from pnlab.extract.iv import extract_iv, extract_iv_many

    if len(settings) == 1:
        (setting,) = settings
        with setting.named_in_errors():
            voltage, current = _readings(setting.sweep, "voltage", "current")
            options |= {"flagged": setting.sweep.flagged, "area": setting.area_of_readings}
            result = extract_iv(voltage, current, setting.temperature, **options)
        yield setting, result
        return
    curves = []
    for setting in settings:
        with setting.named_in_errors():
            voltage, current = _readings(setting.sweep, "voltage", "current")
        curves.append((voltage, current))
    temperatures = [setting.temperature for setting in settings]
    flags = [setting.sweep.flagged for setting in settings]
    areas = [setting.area_of_readings for setting in settings]
    results = extract_iv_many(curves, temperatures, flagged=flags, area=areas, **options)
    yield from zip(settings, results, strict=True)


def _cv(settings: Sequence[Setting], **options: Any) -> Extracted:
    from pnlab.extract.cv import extract_cv

    for setting in settings:
        sweep = setting.sweep
        with setting.named_in_errors():
            voltage, capacitance = _readings(sweep, "voltage", "capacitance")
            result = extract_cv(
                voltage,
                capacitance,
                setting.area_of_readings,
                setting.temperature,
                device=setting.device,
                frequency=typical(sweep.frequency),
                conductance=sweep.conductance,
                dissipation=sweep.dissipation,
                resistance=sweep.resistance,
                circuit=sweep.circuit,
                flagged=sweep.flagged,
                **options,
            )
        yield setting, result


def _ivt(settings: Sequence[Setting], current: float | None = None) -> Extracted:
    from pnlab.extract.ivt import extract_ivt

    series = _joined(settings)
    sweep, device = series.sweep, series.device
    with series.named_in_errors():
        kelvin, volts, amperes = _readings(sweep, "temperature", "voltage", "current")
        result = extract_ivt(
            kelvin,
            volts,
            amperes,
            at_current=current,
            area=series.area_of_readings,
            junction=device.junction if device else None,
            flagged=sweep.flagged,
        )
    yield series, result


def _thermometer(settings: Sequence[Setting], current: float | None = None) -> Extracted:
    from pnlab.extract.thermometer import extract_thermometer

    for setting in settings:
        sweep = setting.sweep
        with setting.named_in_errors():
            kelvin, volts = _readings(sweep, "temperature", "voltage")
            driven = current or typical(sweep.current)
            result = extract_thermometer(kelvin, volts, current=driven, flagged=sweep.flagged)
        yield setting, result


def _readings(sweep: Sweep, *names: str) -> list[Array]:
    return as_columns(**{name: getattr(sweep, name) for name in names})


def _joined(settings: Sequence[Setting]) -> Setting:
    """The sweeps of a temperature series as one."""
    parts = []
    for setting in settings:
        sweep = setting.sweep
        with setting.named_in_errors():
            voltage, current = _readings(sweep, "voltage", "current")
            if setting.temperature is None:
                raise InputError(
                    "the file gives no temperature. Give --temperature once for each sweep, "
                    "in the order of the files."
                )
        as_logged = sweep.temperature is not None and setting.temperature == typical(
            sweep.temperature
        )
        kelvin = sweep.temperature if as_logged else np.full(len(voltage), setting.temperature)
        flagged = np.zeros(len(voltage), bool) if sweep.flagged is None else sweep.flagged
        parts.append((kelvin, voltage, current, flagged))

    sweeps = [setting.sweep for setting in settings]
    paths = list(dict.fromkeys(sweep.path for sweep in sweeps))
    if len({sweep.per_area for sweep in sweeps}) > 1:
        raise InputError(f"{paths[0]}: some sweeps hold current and some its density. Give --area.")
    kelvin, voltage, current, flagged = (np.concatenate(part) for part in zip(*parts, strict=True))
    series = replace(
        sweeps[0],
        temperature=kelvin,
        voltage=voltage,
        current=current,
        flagged=flagged,
        path=paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more",
        name="",
        warnings=tuple(warning for sweep in sweeps for warning in sweep.warnings),
    )
    return replace(settings[0], sweep=series)


EXTRACTIONS = {
    "iv": Extraction(_iv, ("model", "fixed", "window", "at", "cells", "irradiance")),
    "cv": Extraction(_cv, ("material", "series_resistance", "window")),
    "ivt": Extraction(_ivt, ("current",)),
    "thermometer": Extraction(_thermometer, ("current",)),
}
