"""What an LCR meter makes of the diode: strays, noise, and the pairs that it shows."""

import cmath
import math
import random
from collections.abc import Callable

from pnlab.sim.sample_circuit import LEAD_RESISTANCE
from pnlab.sim.twins.base import ratio

STRAY_CAPACITANCE = 0.3e-12
_LEAD_INDUCTANCE = 20e-9
# The rms noise of 0.1 s at a large signal: a part of the admittance, and a floor [S].
_NOISE, _NOISE_FLOOR = 3e-5, 1e-10
# Below this signal [V], noise grows as the signal shrinks.
_AMPLE_SIGNAL = 0.05

# Each takes the impedance, the admittance and the angular frequency.
_Value = Callable[[complex, complex, float], float]
_PRIMARY: dict[str, _Value] = {
    "CP": lambda z, y, w: y.imag / w,
    "CS": lambda z, y, w: ratio(-1, w * z.imag),
    "LP": lambda z, y, w: ratio(-1, w * y.imag),
    "LS": lambda z, y, w: z.imag / w,
    "R": lambda z, y, w: z.real,
    "G": lambda z, y, w: y.real,
    "Z": lambda z, y, w: abs(z),
    "Y": lambda z, y, w: abs(y),
}
FUNCTIONS = (
    *("CPD", "CPQ", "CPG", "CPRP", "CSD", "CSQ", "CSRS", "LPD", "LPQ", "LPG", "LPRP"),
    *("LSD", "LSQ", "LSRS", "RX", "ZTD", "ZTR", "GB", "YTD", "YTR"),
)


def seen_admittance(
    diode: complex, omega: float, open_corrected: bool, short_corrected: bool
) -> complex:
    """The diode's admittance [S] with whichever strays of the fixture are not corrected."""
    admittance = diode if open_corrected else diode + 1j * omega * STRAY_CAPACITANCE
    leads = 0 if short_corrected else LEAD_RESISTANCE + 1j * omega * _LEAD_INDUCTANCE
    return admittance / (1 + admittance * leads)


def noisy(admittance: complex, signal: float, seconds: float, noise: random.Random) -> complex:
    sigma = math.hypot(_NOISE * abs(admittance), _NOISE_FLOOR) * math.sqrt(0.1 / seconds)
    sigma *= math.hypot(1, _AMPLE_SIGNAL / max(signal, 1e-6))
    return admittance + complex(noise.gauss(0, sigma), noise.gauss(0, sigma))


def shown_pair(function: str, admittance: complex, omega: float) -> tuple[float, float]:
    impedance = 1 / admittance
    first = function[:2] if function[0] in "CL" else function[0]
    # D and Q are positive for a lossy part of the kind that was asked for.
    stored = admittance.imag if function[0] == "C" else -admittance.imag
    phase = cmath.phase(admittance if first == "Y" else impedance)
    second = {
        "D": ratio(admittance.real, stored),
        "Q": ratio(stored, admittance.real),
        "G": admittance.real,
        "B": admittance.imag,
        "RP": ratio(1, admittance.real),
        "RS": impedance.real,
        "X": impedance.imag,
        "TD": math.degrees(phase),
        "TR": phase,
    }[function.removeprefix(first)]
    return _PRIMARY[first](impedance, admittance, omega), second


def nearest_4284a_frequency(frequency: float) -> float:
    """The 4284A divides one of three clocks by a whole number, in bands."""
    bands = (
        (60e3, 13, 3750), (120e3, 13, 29), (240e3, 13, 29), (480e3, 2, 29), (960e3, 2, 4),
        (1920e3, 2, 4),
    )  # fmt: skip
    candidates = [
        clock / min(max(round(clock / frequency), least), most)
        for base, least, most in bands
        for clock in (base, base * 25 / 24, base * 5 / 4)
    ]
    return min((f for f in candidates if f <= 1e6), key=lambda f: abs(f - frequency))
