"""Electrostatics in the depletion approximation: no free carriers in the layer.

Lengths are in cm, dopings in cm^-3, gradients in cm^-4 and permittivities in F/cm.
`potential` is what the layer holds, Vbi − V [V].
"""

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import CHARGE, thermal_voltage
from pnlab.theory.array_types import Values, floats
from pnlab.theory.carriers import neutral_offset


def effective_doping(NA: Values, ND: Values) -> Array:
    """NA·ND/(NA+ND): what 1/C² measures. One of them may be infinite, for a one-sided junction."""
    return floats(1 / (1 / NA + 1 / ND))


def built_in_voltage(NA: Values, ND: Values, log_ni: Values, temperature: Values) -> Array:
    """Vbi [V] of an abrupt junction: Vt·ln(NA·ND/ni²) wherever the dopings are well above ni."""
    offsets = neutral_offset(NA, log_ni) + neutral_offset(ND, log_ni)
    return floats(thermal_voltage(temperature) * offsets)


def depletion_width(doping: Values, potential: Values, permittivity: float) -> Array:
    """Width of an abrupt junction whose `doping` is NA·ND/(NA+ND)."""
    return floats(np.sqrt(2 * permittivity * potential / (CHARGE * doping)))


def debye_length(doping: Values, temperature: Values, permittivity: float) -> Array:
    """The length over which free carriers blur the edge of a depletion layer."""
    return floats(np.sqrt(permittivity * thermal_voltage(temperature) / (CHARGE * doping)))


def graded_width(gradient: Values, potential: Values, permittivity: float) -> Array:
    """Width of a linearly graded junction, half of it on each side."""
    return floats(np.cbrt(12 * permittivity * potential / (CHARGE * gradient)))


def graded_built_in_voltage(
    gradient: Values, log_ni: Values, temperature: Values, permittivity: float
) -> Array:
    """Vbi = 2Vt·ln(a·W₀/2ni) [V], solved together with the width W₀."""
    voltage = floats(np.ones_like(log_ni))
    for _ in range(12):  # Each pass gains a factor of 1.5·Vbi/Vt.
        edge = gradient * graded_width(gradient, voltage, permittivity) / 2
        voltage = built_in_voltage(edge, edge, log_ni, temperature)
    return voltage


def gradient_voltage(
    gradient: Values, log_ni: Values, temperature: Values, permittivity: float
) -> Array:
    """Where a graded junction's 1/C³ line meets the axis [V]: ⅔Vt·ln(a²εVt/8q·ni³)."""
    thermal = thermal_voltage(temperature)
    scale = np.log(gradient**2 * permittivity * thermal / (8 * CHARGE))
    return floats(2 / 3 * thermal * (scale - 3 * log_ni))


def hyperabrupt_depth(uniform_depth: Values, plateau: float, exponent: float) -> Array:
    """How far a layer reaches into doping that falls as (x/plateau)^exponent past `plateau`.

    `uniform_depth` is how far the same potential would reach if the doping did not fall.
    """
    excess = np.maximum((uniform_depth / plateau) ** 2 - 1, 0)
    beyond = plateau * (1 + (exponent + 2) * excess / 2) ** (1 / (exponent + 2))
    return np.where(excess > 0, beyond, uniform_depth)


def hyperabrupt_dose(depth: Values, plateau: float, exponent: float) -> Array:
    """The dopants within `depth`, as a length of plateau that would hold as many."""
    log_depth = np.log(np.maximum(depth / plateau, 1))
    power = exponent + 1
    tail = np.expm1(power * log_depth) / power if power else log_depth
    return floats(np.minimum(depth, plateau) + plateau * tail)


def grading_coefficient(exponent: Values) -> Array:
    """m for a doping that goes as x^exponent: ½ abrupt, ⅓ graded, above ½ hyperabrupt."""
    return floats(1 / (exponent + 2))


def power_law_capacitance(voltage: Values, Cj0: Values, Vbi: Values, m: Values) -> Array:
    """Cj0/(1 − V/Vbi)^m, in the unit of `Cj0`, for `voltage` [V] below Vbi."""
    return floats(Cj0 / np.power(1 - voltage / Vbi, m))


def doping_from_slope(slope: Values, area: Values, permittivity: float) -> Array:
    """The doping for which 1/C² has this `slope` [1/F²V] against V; `area` in cm²."""
    return floats(-2 / (CHARGE * permittivity * area**2 * slope))
