"""Junction theory: materials, the device file, whole curves and closed forms.

The names in `__all__` load on first use. The closed forms are plain functions of arrays in the
modules `carriers`, `depletion`, `transport`, `circuit`, `schottky` and `breakdown`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pnlab.theory.band_diagram import profile
    from pnlab.theory.device import Device, load_device
    from pnlab.theory.materials import Material, find_material
    from pnlab.theory.prediction import predict
    from pnlab.theory.terminal_curves import (
        capacitance,
        conductance,
        current,
        voltage,
        voltage_slope,
    )

__all__ = [
    "Device",
    "Material",
    "capacitance",
    "conductance",
    "current",
    "find_material",
    "load_device",
    "predict",
    "profile",
    "voltage",
    "voltage_slope",
]

_HOMES = {
    "terminal_curves": ("capacitance", "conductance", "current", "voltage", "voltage_slope"),
    "device": ("Device", "load_device"),
    "materials": ("Material", "find_material"),
    "prediction": ("predict",),
    "band_diagram": ("profile",),
}
_CLOSED_FORMS = ("breakdown", "carriers", "circuit", "depletion", "schottky", "transport")


def __getattr__(name: str) -> Any:
    if name in _CLOSED_FORMS:
        return import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_CLOSED_FORMS]
