"""Which keys of a device file each prediction needs. Importing this does not load pydantic."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pnlab.core.errors import InputError

if TYPE_CHECKING:
    from pnlab.theory.device import Device

UNITS = {
    "area": "cm^2", "NA": "cm^-3", "ND": "cm^-3", "gradient": "cm^-4", "plateau": "cm",
    "exponent": "", "barrier": "eV", "richardson": "", "tau_n": "s", "tau_p": "s", "Wp": "cm",
    "Wn": "cm", "Rs": "ohm", "Rsh": "ohm", "BV": "V", "Rz": "ohm", "Iph": "A",
    "Is": "A", "n": "", "Is1": "A", "n1": "", "Ikf": "A", "Cj0": "F", "Vj": "V", "m": "",
    "Eg": "eV", "XTI": "", "tauT": "s",
}  # fmt: skip
"""The numeric keys."""

JUNCTION_KEYS = {
    "abrupt": ("NA", "ND"),
    "graded": ("gradient",),
    "hyperabrupt": ("exponent", "plateau", "NA", "ND"),
    "schottky": ("barrier", "ND"),
}


class MissingKeysError(InputError):
    """The device file lacks what a prediction needs."""

    def __init__(self, keys: Sequence[str]) -> None:
        self.keys = tuple(keys)
        self.listed = " and ".join(filter(None, [", ".join(keys[:-1]), keys[-1]]))
        super().__init__(f"this prediction needs {self.listed} in the device file.")

    def __reduce__(self) -> tuple[type, tuple[tuple[str, ...]]]:
        return type(self), (self.keys,)


def given(device: "Device", key: str) -> float:
    """The value of a numeric key."""
    value: float | None = getattr(device, key)
    if value is None:
        raise MissingKeysError([key])
    return value


def require(device: "Device", keys: Sequence[str]) -> None:
    """Name all of `keys` that are missing, at once."""
    if missing := [key for key in keys if getattr(device, key) is None]:
        raise MissingKeysError(missing)


def light_side(device: "Device") -> str:
    """ "NA" or "ND": the side that holds most of the depletion layer."""
    if device.junction == "hyperabrupt" or device.NA is None:
        return "ND"
    if device.ND is None:
        return "NA"
    return "NA" if device.junction == "abrupt" and device.NA < device.ND else "ND"


def doping_keys(device: "Device") -> tuple[str, ...]:
    """The keys that fix the electrostatics."""
    if device.junction == "schottky":
        return ("barrier", light_side(device))
    return JUNCTION_KEYS[device.junction]


def capacitance_keys(device: "Device") -> tuple[str, ...]:
    """The keys that fix the capacitance."""
    return ("Cj0",) if device.is_circuit else ("area", *doping_keys(device))


def current_keys(device: "Device") -> tuple[str, ...]:
    """The keys that fix the current. One lifetime stands for both."""
    if device.is_circuit:
        return ("Is",)
    has_lifetime = device.junction == "schottky" or device.tau_n or device.tau_p
    return ("area", *doping_keys(device), *(() if has_lifetime else ("tau_n", "tau_p")))


def lifetimes(device: "Device") -> tuple[float, float]:
    """τn and τp [s]. One stands for both."""
    either = device.tau_n or device.tau_p
    if either is None:
        raise MissingKeysError(["tau_n", "tau_p"])
    return device.tau_n or either, device.tau_p or either
