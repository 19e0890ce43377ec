"""Physical constants in the field's units, and the thermal voltage."""

from typing import TypeVar

from scipy import constants

from pnlab.core.arrays import Array

CHARGE: float = constants.e  # [C]
BOLTZMANN: float = constants.k / constants.e  # [eV/K]
VACUUM_PERMITTIVITY: float = constants.epsilon_0 / 100  # [F/cm]
ROOM_TEMPERATURE = 300.0  # [K]; of material figures, and assumed when no temperature is given

_Kelvin = TypeVar("_Kelvin", float, Array, Array | float)


def thermal_voltage(temperature: _Kelvin) -> _Kelvin:
    """kT/q [V] at `temperature` [K]."""
    return BOLTZMANN * temperature
