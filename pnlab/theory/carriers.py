"""Carriers in uniform material: their densities, resistivity, diffusion and recombination."""

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import CHARGE, thermal_voltage
from pnlab.theory.array_types import Values, floats


def neutral_offset(doping: Values, log_ni: Values) -> Array:
    """ln(majority/ni) = asinh(N/2ni) in neutral material, where ni itself may underflow."""
    half = np.log(doping / 2) - log_ni
    return floats(np.logaddexp(half, np.logaddexp(2 * half, 0) / 2))


def carrier_densities(doping: Values, log_ni: Values) -> tuple[Array, Array]:
    """Majority and minority densities [cm^-3] at a net `doping` [cm^-3], all of it ionised."""
    offset = neutral_offset(doping, log_ni)
    return floats(np.exp(log_ni + offset)), floats(np.exp(log_ni - offset))


def fermi_depth(density: Values, states: Values, temperature: Values) -> Array:
    """Ec − EF [eV] for electrons and Nc, or EF − Ev for holes and Nv: Boltzmann statistics."""
    return floats(thermal_voltage(temperature) * np.log(states / density))


def resistivity(doping: Values, mobility: Values) -> Array:
    """ρ [ohm·cm] from the majority carriers' density [cm^-3] and mobility [cm²/Vs]."""
    return floats(1 / (CHARGE * doping * mobility))


def diffusivity(mobility: Values, temperature: Values) -> Array:
    """D = μ·kT/q [cm²/s]."""
    return floats(mobility * thermal_voltage(temperature))


def diffusion_length(diffusivity: Values, lifetime: Values) -> Array:
    """L = √(Dτ) [cm]."""
    return floats(np.sqrt(diffusivity * lifetime))


def excess_product(log_ni: Values, bias: Values) -> Array:
    """np − ni² [cm^-6] where the quasi-Fermi levels are `bias` [kT] apart."""
    larger = np.exp(2 * log_ni + np.maximum(bias, 0))
    return floats(-np.sign(bias) * larger * np.expm1(-np.abs(bias)))


def recombination_rate(n: Values, p: Values, ni: Values, tau_n: Values, tau_p: Values) -> Array:
    """Shockley-Read-Hall rate [cm^-3/s] through mid-gap traps. Negative is generation."""
    return floats((n * p - ni**2) / trap_delay(n, p, ni, tau_n, tau_p))


def trap_delay(n: Values, p: Values, ni: Values, tau_n: Values, tau_p: Values) -> Array:
    """The denominator [s/cm³] of the Shockley-Read-Hall rate. Symmetric in the two carriers."""
    return floats(tau_p * (n + ni) + tau_n * (p + ni))
