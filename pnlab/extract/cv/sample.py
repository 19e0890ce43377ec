"""What is known or assumed about the diode, apart from its readings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pnlab.core.constants import ROOM_TEMPERATURE, VACUUM_PERMITTIVITY, thermal_voltage
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.units import parse_quantity
from pnlab.theory.depletion import doping_from_slope
from pnlab.theory.materials import Material, find_material

if TYPE_CHECKING:
    from pnlab.theory import Device


@dataclass(frozen=True)
class CvSample:
    area: float | None
    temperature: float
    material: Material
    NA: float | None
    schottky: bool
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def thermal(self) -> float:
        return thermal_voltage(self.temperature)

    @property
    def permittivity(self) -> float:
        return self.material.permittivity

    @property
    def gap(self) -> float:
        return float(self.material.band_gap(self.temperature))

    @property
    def doping_factor(self) -> float:
        """The doping [cm^-3] at which 1/C² has unit slope; with no area, that of 1 cm²."""
        return float(doping_from_slope(-1.0, self.area or 1.0, self.permittivity))


def describe(
    area: float | str | None,
    temperature: float | str | None,
    device: "Device | None",
    material: str | None,
    acceptors: float | str | None,
) -> CvSample:
    """The arguments, with `device` filling in those that are None."""
    if device is not None:
        area = device.area if area is None else area
        acceptors = device.NA if acceptors is None else acceptors
    if material is not None:
        found = find_material(material, "modern" if device is None else device.parameter_set)
    else:
        found = find_material() if device is None else device.semiconductor
    relative = found.permittivity / VACUUM_PERMITTIVITY
    verb = "was taken to be" if material is None and device is None else "is"
    assumptions = [f"The material {verb} {found.label}, of relative permittivity {relative:.4g}."]
    if temperature is None:
        assumptions.append(f"No temperature was given: {ROOM_TEMPERATURE:g} K assumed.")
    kelvin = _within(temperature, "temperature", "K", 1.0, 2000.0) or ROOM_TEMPERATURE
    warnings = []
    if kelvin < found.freeze_out:
        said = (
            f"At {kelvin:g} K the dopants of {found.name} freeze out, and C-V theory fails. "
            f'If the temperature is in Celsius, give it as "{kelvin:g} C".'
        )
        warnings.append(Notice("freeze-out", said))
    return CvSample(
        area=_within(area, "area", "cm^2", 1e-14, 1e4),
        temperature=kelvin,
        material=found,
        NA=_within(acceptors, "NA", "cm^-3", 1e8, 1e23),
        schottky=device is not None and device.junction == "schottky",
        assumptions=tuple(assumptions),
        warnings=tuple(warnings),
    )


def _within(
    typed: float | str | None, name: str, unit: str, low: float, high: float
) -> float | None:
    if typed is None:
        return None
    value = parse_quantity(typed, unit)
    if not low <= value <= high:
        raise InputError(
            f"the {name} must be between {low:g} and {high:g} {unit}, but is {value:g} {unit}. "
            "Write it with its unit if that is another."
        )
    return value
