"""C-V curves from first principles, written out here so that they owe nothing to pnlab."""

import numpy as np
from scipy.integrate import cumulative_trapezoid, quad

CHARGE, PERMITTIVITY, THERMAL = 1.602176634e-19, 11.7 * 8.8541878e-14, 0.025852
BIAS = np.linspace(0, -10, 41)


def abrupt(voltage=BIAS, doping=1e16, intercept=0.75, area=1e-3):
    return area * np.sqrt(CHARGE * PERMITTIVITY * doping / (2 * (intercept - voltage)))


def one_sided(voltage, acceptors, donors, built_in, area):
    """With the holes that spill over: dQ/dV of Poisson's first integral on the n side."""

    def depleted(barrier):
        ratio = acceptors / donors
        knee = barrier - np.log(ratio)

        def per_bend(y):
            holes = np.exp(y - knee) - (1 + y) * np.exp(-knee)
            return -np.expm1(-y) / np.sqrt(2 * (y + np.expm1(-y) + holes))

        bending = (barrier * ratio + 1 - ratio) / (1 + ratio)
        return quad(per_bend, 0, bending, points=[2, knee - 5, knee, knee + 4], epsabs=1e-10)[0]

    slopes = [
        (depleted(b + 0.01) - depleted(b - 0.01)) / 0.02 for b in (built_in - voltage) / THERMAL
    ]
    return area * np.sqrt(CHARGE * PERMITTIVITY * donors / THERMAL) * np.array(slopes)


def noisy(values, relative=1e-3, seed=0):
    return values * np.random.default_rng(seed).normal(1, relative, len(values))


def says(sentences, words):
    return any(words in sentence for sentence in sentences)


def layered(voltage, doping, built_in, area, thickness=1e-2):
    """A one-sided junction with any doping against depth, in the depletion approximation."""
    depth = np.geomspace(1e-8, thickness, 200_000)
    potential = cumulative_trapezoid(
        CHARGE * doping(depth) * depth / PERMITTIVITY, depth, initial=0
    )
    return PERMITTIVITY * area / np.interp(built_in - voltage, potential, depth)
