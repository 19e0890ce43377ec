"""What is known or assumed about the diode and its fixture, apart from the readings."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import as_columns, without_overflow
from pnlab.core.constants import ROOM_TEMPERATURE, VACUUM_PERMITTIVITY, thermal_voltage
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.sweep import Sweep
from pnlab.core.units import parse_quantity
from pnlab.theory.depletion import doping_from_slope
from pnlab.theory.materials import Material, find_material

if TYPE_CHECKING:
    from pnlab.theory import Device

_UNKNOWN_GAP = 6.2  # eV: that of AlN, the widest in use


@dataclass(frozen=True, kw_only=True)
class CvSample:
    """In cm, K and F. `material` is None where only a permittivity was given."""

    area: float | None
    temperature: float
    material: Material | None
    permittivity: float
    NA: float | None
    schottky: bool
    p_type: bool
    stray: float | None
    stray_error: float
    remarks: tuple[str, ...]
    """Each `Notice` is a warning, and each plain sentence an assumption."""

    @cached_property
    def thermal(self) -> float:
        return thermal_voltage(self.temperature)

    @property
    def gap(self) -> float:
        return float(self.material.band_gap(self.temperature)) if self.material else _UNKNOWN_GAP

    @cached_property
    def doping_factor(self) -> float:
        """The doping [cm^-3] at which 1/C² has unit slope; with no area, that of 1 cm²."""
        return float(doping_from_slope(-1.0, self.area or 1.0, self.permittivity))


def describe(
    area: float | str | None,
    temperature: float | str | None,
    device: "Device | None",
    material: str | None,
    permittivity: float | str | None,
    junction: str | None,
    acceptors: float | str | None,
    stray: ArrayLike | Sweep | None,
) -> CvSample:
    """The arguments of `extract_cv`, with `device` filling in those that are None."""
    if junction not in (None, "pn", "schottky"):
        raise InputError(f'junction must be "pn" or "schottky", but is {junction!r}.')
    if device is not None:
        area = device.area if area is None else area
        acceptors = device.NA if acceptors is None else acceptors
        junction = junction or device.junction
    relative = _within(permittivity, "relative permittivity", "", 1.0, 1e4)
    found: Material | None = None if relative else find_material()
    if material is not None:
        found = find_material(material, "modern" if device is None else device.parameter_set)
    elif device is not None and (not relative or "material" in device.model_fields_set):
        found = device.semiconductor
    relative = relative or (found.relative_permittivity if found else 1.0)
    verb = "was taken to be" if material is None and device is None else "is"
    named = f"{verb} {found.label}" if found else "is unnamed"
    remarks = [f"The material {named}, of relative permittivity {relative:.4g}."]
    if temperature is None:
        remarks.append(f"No temperature was given: {ROOM_TEMPERATURE:g} K assumed.")
    kelvin = _within(temperature, "temperature", "K", 1.0, 2000.0) or ROOM_TEMPERATURE
    if found and kelvin < found.freeze_out:
        said = (
            f"At {kelvin:g} K the dopants of {found.name} freeze out, and C-V theory fails. "
            f'If the temperature is in Celsius, give it as "{kelvin:g} C".'
        )
        remarks.append(Notice("freeze-out", said))
    farads, error = (None, 0.0) if stray is None else _stray(stray)
    return CvSample(
        area=_within(area, "area", "cm^2", 1e-14, 1e4),
        temperature=kelvin,
        material=found,
        permittivity=relative * VACUUM_PERMITTIVITY,
        NA=_within(acceptors, "NA", "cm^-3", 1e8, 1e23),
        schottky=junction == "schottky",
        p_type=acceptors is not None and (device is None or device.ND is None),
        stray=farads,
        stray_error=error,
        remarks=tuple(remarks),
    )


def _stray(given: ArrayLike | Sweep) -> tuple[float, float]:
    """A value [F], or the mean of an open fixture's readings with its standard error."""
    if np.isscalar(given):
        return parse_quantity(given, "F"), 0.0
    logged = given.capacitance if isinstance(given, Sweep) else given
    readings = without_overflow(as_columns(**{"open capacitance": logged})[0])
    if not len(readings := readings[np.isfinite(readings)]):
        raise InputError("the open sweep has no valid capacitance reading.")
    return float(readings.mean()), float(readings.std() / max(len(readings) - 1, 1) ** 0.5)


def _within(
    typed: float | str | None, name: str, unit: str, low: float, high: float
) -> float | None:
    if typed is None:
        return None
    value = parse_quantity(typed, unit)
    if not low <= value <= high:
        high_end, found = (f"{number:g} {unit}".strip() for number in (high, value))
        hint = " Write it with its unit if that is another." if unit else ""
        raise InputError(
            f"the {name} must be between {low:g} and {high_end}, but is {found}.{hint}"
        )
    return value
