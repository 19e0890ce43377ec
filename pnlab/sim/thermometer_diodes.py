"""Silicon thermometer diodes: the standard curve, and sensors that differ a little from it."""

import math
import random
from functools import cache
from typing import Any

from pnlab.core.constants import thermal_voltage

EXCITATION = 1e-5
# (V, K) at some points of Lake Shore's standard curve for the DT-670, at 10 µA.
DT670 = (
    (0.090681, 500.0), (0.206758, 450.0), (0.325839, 400.0), (0.443371, 350.0), (0.513361, 320.0),
    (0.559639, 300.0), (0.605528, 280.0), (0.673462, 250.0), (0.740115, 220.0), (0.783720, 200.0),
    (0.826560, 180.0), (0.889114, 150.0), (0.949000, 120.0), (0.986974, 100.0), (1.005244, 90.0),
    (1.027594, 77.35), (1.056862, 60.0), (1.073099, 50.0), (1.089024, 40.0), (1.098930, 34.0),
    (1.106244, 30.0), (1.110421, 28.0), (1.115658, 26.0), (1.119448, 25.0), (1.125923, 24.0),
    (1.140817, 23.0), (1.162797, 22.0), (1.197748, 20.0), (1.228300, 18.0), (1.276450, 15.0),
    (1.334990, 12.0), (1.383730, 10.0), (1.443740, 8.0), (1.515410, 6.0), (1.578480, 4.2),
    (1.612000, 3.0), (1.630670, 2.2), (1.644290, 1.4),
)  # fmt: skip
_KNEE = 25.0  # [K]; below it the carriers freeze out, and the voltage rises steeply
# The most by which one diode differs: about the 0.25 to 0.5 K of the maker's tolerance bands.
_OFFSET, _SLOPE, _KNEE_SHIFT = 3e-4, 1e-6, 0.3  # [V], [V/K], [K]
_IDEALITY = 1.1


class ThermometerDiode:
    """Its differences follow from `name` alone, so a calibration holds on every bench."""

    def __init__(self, name: str, current: float = EXCITATION) -> None:
        draw = random.Random(name).uniform
        self._offset, self._slope = draw(-_OFFSET, _OFFSET), draw(-_SLOPE, _SLOPE)
        self._shift, self._current = draw(-_KNEE_SHIFT, _KNEE_SHIFT), current

    def volts(self, kelvin: float) -> float:
        shift = self._shift * kelvin / _KNEE * math.exp(1 - kelvin / _KNEE)
        thermal = float(thermal_voltage(kelvin))
        at_current = _IDEALITY * thermal * math.log(self._current / EXCITATION)
        return float(_standard()(kelvin + shift)) + self._offset + self._slope * kelvin + at_current


@cache
def _standard() -> Any:
    from scipy.interpolate import CubicSpline

    volts, kelvins = zip(*reversed(DT670), strict=True)
    return CubicSpline(kelvins, volts, bc_type="natural")
