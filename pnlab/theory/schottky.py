"""Metal-semiconductor contacts: thermionic emission over a barrier that the field lowers."""

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import CHARGE, thermal_voltage
from pnlab.theory.array_types import Values, floats
from pnlab.theory.carriers import fermi_depth


def richardson_constant(relative_mass: Values) -> Array:
    """A* [A/cm²K²] for carriers of effective mass m*/m."""
    return floats(120.0 * relative_mass)


def image_force_lowering(field: Values, permittivity: float) -> Array:
    """Δφ = √(qE/4πε) [V], for the `field` [V/cm] at the metal and `permittivity` in F/cm."""
    return floats(np.sqrt(CHARGE * field / (4 * np.pi * permittivity)))


def schottky_built_in_voltage(
    barrier: Values, doping: Values, states: Values, temperature: Values
) -> Array:
    """Vbi = φB − Vt·ln(Nc/ND) [V]. `states` is Nc on n-type material and Nv on p-type."""
    return floats(barrier - fermi_depth(doping, states, temperature))


def thermionic_density(barrier: Values, richardson: Values, temperature: Values) -> Array:
    """A*·T²·exp(−φ/Vt) [A/cm²]: the current that is emitted over a `barrier` [V]."""
    return floats(richardson * temperature**2 * np.exp(-barrier / thermal_voltage(temperature)))
