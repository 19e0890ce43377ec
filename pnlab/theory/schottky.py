"""Metal-semiconductor contacts: thermionic emission over a barrier that the field lowers."""

from __future__ import annotations

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import CHARGE, thermal_voltage
from pnlab.theory.array_types import Values, floats
from pnlab.theory.carriers import fermi_depth


def richardson_constant(relative_mass: Values) -> Array:
    """A* = 120·m*/m [A/cm²K²].

    Parameters
    ----------
    relative_mass : the carriers' effective mass over the electron's
    """
    return floats(120.0 * relative_mass)


def image_force_lowering(field: Values, permittivity: float) -> Array:
    """The lowering of the barrier by the image force, Δφ = √(qE/4πε) [V].

    Parameters
    ----------
    field, permittivity : at the metal [V/cm]; absolute [F/cm]
    """
    return floats(np.sqrt(CHARGE * field / (4 * np.pi * permittivity)))


def schottky_built_in_voltage(
    barrier: Values, doping: Values, states: Values, temperature: Values
) -> Array:
    """Vbi = φB − Vt·ln(Nc/ND) [V].

    Parameters
    ----------
    barrier, doping, states, temperature : [V]; [cm^-3]; Nc, or Nv on p-type material [cm^-3]; [K]
    """
    return floats(barrier - fermi_depth(doping, states, temperature))


def thermionic_density(barrier: Values, richardson: Values, temperature: Values) -> Array:
    """Richardson's law, Js = A*·T²·exp(−φ/Vt) [A/cm²].

    Parameters
    ----------
    barrier, richardson, temperature : [V], [A/cm²K²], [K]
    """
    return floats(richardson * temperature**2 * np.exp(-barrier / thermal_voltage(temperature)))
