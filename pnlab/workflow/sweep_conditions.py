"""A sweep with its temperature, area and device: from the user, the file or the device file."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from pnlab import theory
from pnlab.core.arrays import Array, as_columns
from pnlab.core.errors import InputError, printable
from pnlab.core.notice import Notice, code_of
from pnlab.core.result import Parameter, Result
from pnlab.core.sweep import Sweep
from pnlab.files.reading.header_conditions import temperature_in_name

_SAME_TEMPERATURE_KELVIN = 1.0  # a typed value is rounded to about this
_SAME_AREA_FRACTION = 0.01  # and an area to three digits
PER_AREA_UNITS = {unit: f"{unit}/cm^2" for unit in (*"AFSW", "A/s")} | {"ohm": "ohm*cm^2"}


class SweepConditions:
    """A sweep with the temperature [K], area [cm²] and device that its fit is to use.

    What the user gives comes first, then the file, then the device.
    """

    def __init__(
        self,
        sweep: Sweep,
        temperature: float | None = None,
        area: float | None = None,
        device: "theory.Device | None" = None,
    ) -> None:
        logged, device = typical(sweep.temperature), device or _device_of_run(sweep)
        areas = [known for known in (area, sweep.area, device and device.area) if known]
        self.temperature, self.area = temperature or logged, next(iter(areas), None)
        if device and self.area and device.area != self.area:
            device = device.model_copy(update={"area": self.area})
        if sweep.per_area and self.area:
            sweep = _times_area(sweep, self.area)
        self.sweep, self.device = sweep, device
        self.warnings = [
            *sweep.warnings,
            *_condition_warnings(sweep.path, temperature, logged, areas),
        ]

    def readings(self, *names: str) -> list[Array]:
        return as_columns(**{name: getattr(self.sweep, name) for name in names})

    def input(self, name: str) -> Any:
        """One of a kind's `inputs`: a condition, or else that attribute of the sweep."""
        match name:
            case "temperature" | "device":
                return getattr(self, name)
            case "area":
                return 1.0 if self.sweep.per_area else self.area  # a density is that of 1 cm²
            case "bias":
                return self.sweep.voltage
            case "currents":
                return self.sweep.current
            case "frequency" | "current":
                return typical(getattr(self.sweep, name))
        return getattr(self.sweep, name)

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Extraction sees only arrays, so the file's name is added to its errors here."""
        try:
            yield
        except InputError as error:
            place = ", ".join(filter(None, (self.sweep.path, self.sweep.name)))
            raise InputError(f"{place}: {error}" if place else str(error)) from None

    def describe(self, result: Result, **labels: str) -> Result:
        """`result` with where its data came from, and per cm² if the data is."""
        sweep, run = self.sweep, self.sweep.run or {}
        instruments = run.get("instruments", {})
        source = {
            **labels_of(run.get("sample"), run.get("note")) | labels,
            "file": sweep.path,
            "sweep": sweep.name,
            "columns": sweep.columns,
            "per_area": sweep.per_area,
            "instruments": {role: entry.get("identity") for role, entry in instruments.items()},
            **{key: run.get(key) for key in ("simulated", "status", "started", "finished")},
            "procedure": run.get("procedure"),
            "device": self.device and self.device.model_dump(mode="json", exclude_none=True),
        }
        if sweep.per_area:
            result = _per_area(result)
        return replace(
            result,
            source={key: value for key, value in source.items() if value},
            warnings=tuple(dict.fromkeys((*self.warnings, *result.warnings))),
        )


def joined(all_conditions: Sequence[SweepConditions]) -> SweepConditions:
    """The sweeps of a temperature series as one."""
    parts = []
    for conditions in all_conditions:
        sweep = conditions.sweep
        with conditions.named_in_errors():
            voltage, current = conditions.readings("voltage", "current")
            if conditions.temperature is None:
                raise InputError(
                    "the file gives no temperature. Give --temperature once for each sweep, "
                    "in the order of the files."
                )
        as_logged = sweep.temperature is not None and conditions.temperature == typical(
            sweep.temperature
        )
        kelvin = sweep.temperature if as_logged else np.full(len(voltage), conditions.temperature)
        flagged = np.zeros(len(voltage), bool) if sweep.flagged is None else sweep.flagged
        parts.append((kelvin, voltage, current, flagged))

    sweeps = [conditions.sweep for conditions in all_conditions]
    paths = list(dict.fromkeys(sweep.path for sweep in sweeps))
    if len({sweep.per_area for sweep in sweeps}) > 1:
        raise InputError(f"{paths[0]}: some sweeps hold current and some its density. Give --area.")
    warnings = [warning for conditions in all_conditions for warning in conditions.warnings]
    samples = sorted({str(name) for one in sweeps if (name := (one.run or {}).get("sample"))})
    if len(samples) > 1:
        text = (
            f"The sweeps of {', '.join(samples)} were fitted as one diode. Give one sample's runs."
        )
        warnings.append(Notice("several-samples", text))
    kelvin, voltage, current, flagged = (np.concatenate(part) for part in zip(*parts, strict=True))
    series = copy(all_conditions[0])
    series.warnings = warnings
    series.sweep = replace(
        sweeps[0],
        temperature=kelvin,
        voltage=voltage,
        current=current,
        flagged=flagged,
        path=paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more",
        name="",
    )
    return series


def typical(readings: Array | None) -> float | None:
    """The median of the readings, if there are any."""
    if readings is None or not (finite := readings[np.isfinite(readings)]).size:
        return None
    # A header's value is repeated for each reading, and a batch would wait for its median.
    return float(finite[0] if (finite == finite[0]).all() else np.median(finite))


def labels_of(sample: object, note: object) -> dict[str, str]:
    """Those that are given, each as one line of text."""
    given = {"sample": sample, "note": note}
    texts = {key: printable(str(text)).strip() for key, text in given.items() if text is not None}
    return {key: text for key, text in texts.items() if text}


def _condition_warnings(
    path: str, given: float | None, logged: float | None, areas: list[float]
) -> Iterator[Notice]:
    """Warnings about a temperature [K] or an area [cm²] that is known and is not used."""
    if given and logged and abs(given - logged) > _SAME_TEMPERATURE_KELVIN:
        text = f"The given {given:g} K was used, but the file says {logged:g} K."
        yield Notice("temperature-conflict", text)
    if not given and not logged and (named := temperature_in_name(PurePath(path).stem)):
        text = f"The file's name suggests {named.value:g} K, which was not used. "
        text += f"If that is right, add --temperature {named.value:g}."
        yield Notice("temperature-in-name", text)
    if others := [one for one in areas if abs(one / areas[0] - 1) > _SAME_AREA_FRACTION]:
        text = f"An area of {areas[0]:g} cm² was used, but the data or device file says"
        yield Notice("area-conflict", f"{text} {others[0]:g} cm².")


def _times_area(sweep: Sweep, area: float) -> Sweep:
    densities = {name: getattr(sweep, name) for name in ("current", "capacitance", "conductance")}
    totals = {name: values * area for name, values in densities.items() if values is not None}
    return replace(sweep, per_area=False, **totals)


def _device_of_run(sweep: Sweep) -> "theory.Device | None":
    if not sweep.run or not sweep.run.get("device"):
        return None
    if f"thermometers.{sweep.name}" in sweep.run.get("instruments", {}):
        return None  # the device is the diode on the SMU
    from pnlab.core.tomlfile import validate

    return validate(sweep.run["device"], theory.Device, f"{sweep.path}, the device in run.json")


def _per_area(result: Result) -> Result:
    def relabel(item: Any) -> Any:
        if isinstance(item, Parameter):
            return replace(item, unit=PER_AREA_UNITS.get(item.unit, item.unit))
        if isinstance(item, Mapping):
            return {key: relabel(value) for key, value in item.items()}
        return [relabel(value) for value in item] if isinstance(item, list) else item

    details = relabel(result.details)
    if "at" in details:
        units = {"current": PER_AREA_UNITS["A"], "resistance": PER_AREA_UNITS["ohm"]}
        details["at"] = [{**point, "units": units} for point in details["at"]]
    note = "The file holds a density and no area is known, so the results are per cm²."
    return replace(
        result,
        parameters=relabel(result.parameters),
        details=details,
        # The power in the junction is not known without the area.
        warnings=tuple(each for each in result.warnings if code_of(each) != "high-power"),
        assumptions=(*result.assumptions, note),
    )
