"""The diode as a circuit sees it, in V, A, ohm, S, F, s, Hz and K."""

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import thermal_voltage
from pnlab.theory.array_types import Values, floats


def shockley_current(voltage: Values, Is: Values, n: Values, temperature: Values) -> Array:
    """Is·(exp(V/nVt) − 1). The exponent is capped where it would overflow."""
    return floats(Is * np.expm1(np.minimum(voltage / (n * thermal_voltage(temperature)), 600)))


def shockley_voltage(current: Values, log_Is: Values, n: Values, temperature: Values) -> Array:
    """nVt·ln(1 + I/Is) at a forward `current`. It takes ln Is, as Is underflows in the cold."""
    return floats(n * thermal_voltage(temperature) * np.logaddexp(np.log(current) - log_Is, 0))


def small_signal_conductance(current: Values, n: Values, temperature: Values) -> Array:
    """g = I/nVt, in forward bias."""
    return floats(current / (n * thermal_voltage(temperature)))


def diffusion_capacitance(conductance: Values, transit_time: Values) -> Array:
    """g·τT: the change of the stored minority charge with voltage."""
    return floats(conductance * transit_time)


def piecewise_linear(voltage: Values, current: Values, conductance: Values) -> tuple[Array, Array]:
    """V₀ and r of the tangent V = V₀ + r·I at an operating point.

    V₀ is the cut-in voltage, and `voltage` itself is the constant-drop model.
    """
    return floats(voltage - current / conductance), floats(1 / conductance)


def parallel_capacitance(
    capacitance: Values, conductance: Values, Rs: Values, frequency: Values, stray: Values = 0.0
) -> Array:
    """The Cp that an LCR meter reads of a junction behind `Rs`, beside a `stray` capacitance."""
    omega = 2 * np.pi * frequency
    divisor = (1 + Rs * conductance) ** 2 + (omega * Rs * capacitance) ** 2
    return floats(stray + capacitance / divisor)
