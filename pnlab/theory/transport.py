"""The textbook's currents and their temperature laws, in low injection.

Areas are in cm², lengths in cm, densities in cm^-3, diffusivities in cm²/s and lifetimes in s.
"""

import numpy as np
from scipy import constants

from pnlab.core.arrays import Array
from pnlab.core.constants import BOLTZMANN, CHARGE
from pnlab.theory.array_types import Values, floats
from pnlab.theory.carriers import diffusion_length

_EV_NANOMETRES = constants.h * constants.c / constants.e * 1e9


def diffusion_velocity(diffusivity: Values, lifetime: Values, width: Values = np.inf) -> Array:
    """D/(L·tanh(w/L)) [cm/s]: the flux into a neutral region for each excess carrier at its edge.

    It is D/L in a long base (`width` infinite) and D/w in a short one.
    """
    length = diffusion_length(diffusivity, lifetime)
    return floats(diffusivity / (length * np.tanh(width / length)))


def diffusion_saturation_current(
    area: Values, log_ni: Values, doping: Values, velocity: Values
) -> Array:
    """One side's part of Is [A]: qA·ni²/N times its `diffusion_velocity`."""
    return floats(CHARGE * area * np.exp(2 * log_ni) / doping * velocity)


def recombination_saturation_current(
    area: Values, log_ni: Values, width: Values, lifetime: Values
) -> Array:
    """Is1 = qA·ni·W/2τ [A].

    Right for generation in deep reverse bias. About ten times too high in forward bias, where
    only a thin part of the layer recombines at the peak rate.
    """
    return floats(CHARGE * area * np.exp(log_ni) * width / (2 * lifetime))


def minority_profile(depth: Values, length: Values, width: Values = np.inf) -> Array:
    """sinh((w − x)/L)/sinh(w/L): the excess density at `depth`, over that at the base's edge."""
    remaining = np.expm1(-2 * np.maximum(width - depth, 0) / length)
    return floats(np.exp(-depth / length) * remaining / np.expm1(-2 * width / length))


def transit_time(diffusivity: Values, lifetime: Values, width: Values = np.inf) -> Array:
    """Stored charge over current [s]: τ in a long base and w²/2D in a short one."""
    reach = width / diffusion_length(diffusivity, lifetime)
    return floats(lifetime * np.tanh(reach) * np.tanh(reach / 2))


def knee_current(area: Values, doping: Values, velocity: Values) -> Array:
    """The current [A] at which the injected density reaches the `doping`: SPICE's IKF."""
    return floats(CHARGE * area * doping * velocity)


def photocurrent(power: Values, wavelength: Values, efficiency: Values = 1.0) -> Array:
    """Iph [A] from light of `power` [W] and `wavelength` [nm], at this quantum `efficiency`."""
    return floats(efficiency * power * wavelength / _EV_NANOMETRES)


def emission_wavelength(gap: Values) -> Array:
    """hc/Eg [nm]: an LED's colour, and the longest wavelength that a photodiode sees."""
    return floats(_EV_NANOMETRES / gap)


def thermometer_slope(
    voltage: Values, temperature: Values, gap: Values, gap_slope: Values, power: Values = 3.0
) -> Array:
    """dV/dT [V/K] at constant current, where Is ∝ T^power·exp(−Eg(T)/kT).

    `gap` [eV] and `gap_slope` [eV/K] are Eg and dEg/dT at `temperature` [K].
    """
    return floats((voltage - gap) / temperature - power * BOLTZMANN + gap_slope)
