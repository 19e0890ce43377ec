"""A forward two-diode fit as one SPICE diode, whose ISR term carries the second current."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from pnlab.core.arrays import Array
from pnlab.core.constants import thermal_voltage
from pnlab.core.result import Result
from pnlab.files.spice.capacitance import PowerLaw
from pnlab.files.spice.conduction import Conduction, TemperatureLaw

_CLOSE_ENOUGH = 0.003


def as_isr(conduction: Conduction, iv: Result, depletion: PowerLaw | None) -> Conduction | None:
    """With Is, n, Is1 and n1 converted to IS, N, ISR and NR; None if no such card follows `iv`.

    SPICE multiplies the ISR term by ((1 - V/VJ)² + 0.005)^(M/2), and ngspice drops it in reverse.
    """
    laws, curves = conduction.laws, iv.curves
    voltage, fitted = curves["voltage"][curves["used"]], curves["fitted"][curves["used"]]
    if voltage.min() < -1e-3:
        return None
    if depletion is None:
        return conduction
    forward = voltage > 0
    current = fitted[forward]
    junction = voltage[forward] - current * (laws["Rs"].value if "Rs" in laws else 0.0)
    reduced = junction / thermal_voltage(conduction.reference)
    factor = ((1 - junction / depletion.potential) ** 2 + 0.005) ** (depletion.grading / 2)

    def errors(p: Array) -> Array:
        main, second = (np.exp(p[at]) * np.expm1(reduced / p[at + 1]) for at in (0, 2))
        return np.asarray(np.log((main + factor * second) / current))

    start = np.log(laws["Is"].value), conduction.n, np.log(laws["Is1"].value), conduction.n1
    with np.errstate(all="ignore"):
        found = least_squares(errors, start)
    if np.abs(found.fun).max() > _CLOSE_ENOUGH:
        return None
    main, n, second, n1 = found.x.tolist()
    law, scale = laws["Is"], conduction.n / n  # which keeps EG and XTI as they were
    law = TemperatureLaw(math.exp(main), law.energy * scale, law.exponent * scale)
    converted = {"Is": law, "Is1": replace(laws["Is1"], value=math.exp(second))}
    return replace(conduction, laws={**laws, **converted}, n=n, n1=n1)
