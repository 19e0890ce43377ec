"""The apparent barrier of a Schottky contact, from the saturation current of one sweep."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from pnlab.core.constants import thermal_voltage
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.theory.materials import Material, find_material

if TYPE_CHECKING:
    from pnlab.theory import Device


def emitter(material: str | None, device: "Device | None") -> tuple[Material, bool, float]:
    """The semiconductor under the contact, whether it is p-type, and its A* [A/cm²K²]."""
    found = device.semiconductor if device and not material else find_material(material or "Si")
    p_type = device is not None and device.ND is None and device.NA is not None
    return found, p_type, (device and device.richardson) or found.richardson[p_type]


def with_barrier(
    result: Result,
    area: float | None,
    junction: str | None,
    material: str | None,
    device: "Device | None",
) -> Result:
    """`result` with φB = Vt·ln(A·A*·T²/Is), if the options or the device say Schottky."""
    if junction not in (None, "pn", "schottky"):
        raise InputError(f'junction must be "pn" or "schottky", but is {junction!r}.')
    if (junction or (device and device.junction)) != "schottky":
        details = {**result.details, "material": find_material(material).label} if material else {}
        return replace(result, details=details) if details else result
    found, p_type, richardson = emitter(material, device)
    area, current = area or (device.area if device else None), result["Is"]
    warnings, assumptions = result.warnings, result.assumptions
    if area is None:
        barrier = Parameter(None, None, "eV", note="needs the junction area")
        said = "The junction area is not known, so the barrier cannot be given. Add --area."
        warnings += (Notice("no-area", said),)
    elif not current.value:
        barrier = Parameter(None, None, "eV", note="needs Is")
    else:
        kelvin = result.details["temperature"]
        thermal, emitted = thermal_voltage(kelvin), area * richardson * kelvin**2
        value, high, low = (
            thermal * (math.log(emitted) - math.log(amperes))
            for amperes in (current.value, *(current.interval or [current.value] * 2))
        )
        stderr = current.stderr and thermal * current.stderr / current.value
        note = "apparent: lowered by the image force, and by any low patches"
        barrier = Parameter(value, stderr, "eV", (low, high), note=note)
        origin = f"that of {'p' if p_type else 'n'}-type {found.name}"
        assumptions += (
            f"The barrier takes A* = {richardson:g} A/cm²K², "
            f"{'from the device file' if device and device.richardson else origin}. "
            f"Twice that would add {1e3 * thermal * math.log(2):.0f} meV.",
        )
    return replace(
        result,
        parameters={**result.parameters, "barrier": barrier},
        details={**result.details, "junction": "schottky", "material": found.label},
        warnings=warnings,
        assumptions=assumptions,
    )
