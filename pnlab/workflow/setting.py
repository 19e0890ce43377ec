"""A sweep with what is known about it: temperature, area and device, from all who say."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.core.notice import code_of
from pnlab.core.result import Parameter, Result
from pnlab.core.sweep import Sweep
from pnlab.core.units import parse_positive
from pnlab.files.reading.header_conditions import temperature_in_name

if TYPE_CHECKING:
    from pnlab.theory import Device

Typed = float | str
Temperatures = Typed | Sequence[Typed] | None

_SAME_TEMPERATURE_KELVIN = 1.0
_SAME_AREA_FRACTION = 0.01
_PER_AREA_UNITS = {unit: f"{unit}/cm^2" for unit in "AFSW"} | {"ohm": "ohm*cm^2"}


@dataclass(frozen=True)
class Setting:
    sweep: Sweep
    temperature: float | None
    area: float | None
    device: "Device | None"

    @property
    def place(self) -> str:
        return ", ".join(part for part in (self.sweep.path, self.sweep.name) if part)

    @property
    def area_of_readings(self) -> float | None:
        """[cm²]. A density is the reading of 1 cm²."""
        return 1.0 if self.sweep.per_area else self.area

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Extraction sees only arrays, so the file's name is added to its complaints here."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.place}: {error}" if self.place else str(error)) from None

    def describe(self, result: Result) -> Result:
        """`result` with where its data came from, and per cm² if the data is."""
        sweep, run = self.sweep, self.sweep.run or {}
        instruments = run.get("instruments", {})
        source = {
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
            warnings=tuple(dict.fromkeys((*sweep.warnings, *result.warnings))),
        )


def settings_of(
    sweeps: Sequence[Sweep], temperature: Temperatures, area: Typed | None, device: "Device | None"
) -> list[Setting]:
    """What the user gives comes first, then the file, then the device."""
    given = np.atleast_1d(np.array(temperature, dtype=object)).tolist() or [None]
    if len(given) not in (1, len(sweeps)):
        raise InputError(
            f"{len(given)} temperatures were given for {len(sweeps)} sweeps. "
            "Give one for all, or one for each."
        )
    kelvin = [parse_positive(typed, "K", "temperature") for typed in given]
    square_cm = parse_positive(area, "cm^2", "area")
    return [
        _setting(sweep, kelvin[index % len(kelvin)], square_cm, device or _device_of_run(sweep))
        for index, sweep in enumerate(sweeps)
    ]


def typical(readings: Array | None) -> float | None:
    """The median of the readings, if there are any."""
    if readings is None or not (finite := readings[np.isfinite(readings)]).size:
        return None
    # A header's value is repeated for each reading, and a batch would wait for its median.
    return float(finite[0] if (finite == finite[0]).all() else np.median(finite))


def _setting(
    sweep: Sweep, temperature: float | None, area: float | None, device: "Device | None"
) -> Setting:
    warnings = list(sweep.warnings)
    logged = typical(sweep.temperature)
    if temperature and logged and abs(temperature - logged) > _SAME_TEMPERATURE_KELVIN:
        warnings.append(f"The given {temperature:g} K was used, but the file says {logged:g} K.")

    if not temperature and not logged and (named := temperature_in_name(PurePath(sweep.path).stem)):
        warnings.append(
            f"The file's name suggests {named.value:g} K, which was not used. "
            f"If that is right, add --temperature {named.value:g}."
        )

    areas = [known for known in (area, sweep.area, device and device.area) if known]
    area = areas[0] if areas else None
    if area and (others := [one for one in areas if abs(one / area - 1) > _SAME_AREA_FRACTION]):
        warnings.append(
            f"An area of {area:g} cm² was used, but the data or device file says {others[0]:g} cm²."
        )
    if device and area and device.area != area:
        device = device.model_copy(update={"area": area})

    changes: dict[str, Any] = {"warnings": tuple(warnings)}
    if sweep.per_area and area:
        changes["per_area"] = False
        for name in ("current", "capacitance", "conductance"):
            if (density := getattr(sweep, name)) is not None:
                changes[name] = density * area
    return Setting(replace(sweep, **changes), temperature or logged, area, device)


def _device_of_run(sweep: Sweep) -> "Device | None":
    if not sweep.run or not sweep.run.get("device"):
        return None
    from pnlab.core.tomlfile import validate
    from pnlab.theory import Device

    return validate(sweep.run["device"], Device, f"{sweep.path}, the device in run.json")


def _per_area(result: Result) -> Result:
    def relabel(item: Any) -> Any:
        if isinstance(item, Parameter):
            return replace(item, unit=_PER_AREA_UNITS.get(item.unit, item.unit))
        if isinstance(item, Mapping):
            return {key: relabel(value) for key, value in item.items()}
        return [relabel(value) for value in item] if isinstance(item, list) else item

    details = relabel(result.details)
    if "at" in details:
        units = {"current": _PER_AREA_UNITS["A"], "resistance": _PER_AREA_UNITS["ohm"]}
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
