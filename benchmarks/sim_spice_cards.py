"""Random SPICE cards, measured on the simulated bench, against ngspice at 250, 300 and 350 K."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from pnlab import load_device, theory
from tests.theory.test_equivalent_circuit import measured, ngspice

TEMPERATURES = (250, 300, 350)
# Below this the SMU's noise is more than a fifth of the 1% that is asked for [A].
SMALLEST = 5e-12


def random_card(rng):
    def between(low, high):
        return 10 ** rng.uniform(np.log10(low), np.log10(high))

    card = {"IS": between(1e-20, 1e-5), "N": rng.uniform(1, 2.2), "RS": between(0.02, 20)}
    extras = [
        {"EG": rng.uniform(0.6, 2), "XTI": rng.uniform(1, 5)},
        {"IKF": between(1e-3, 3)},
        {"ISR": between(1e-13, 1e-8), "NR": 2, "VJ": rng.uniform(0.5, 1), "M": 0.35},
        {"BV": between(3, 150), "IBV": between(1e-6, 1e-2), "NBV": between(1, 5)},
        {"TRS": 3e-3, "TNOM": 25},
    ]
    for extra in extras:
        card |= extra if rng.random() < 0.5 else {}
    return " ".join(f"{name}={value:.5g}" for name, value in card.items())


def main(count=100):
    rng, errors = np.random.default_rng(0), []
    for _ in range(count):
        card = random_card(rng)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "part.lib")).write_text(f".model X D({card})", encoding="utf-8")
            device = load_device(path)
        for kelvin in TEMPERATURES:
            reverse = -(device.BV or 20) * np.array([1.01, 1, 0.99, 0.9, 0.5, 0.1])
            volts = np.concatenate([reverse, [-0.5], np.arange(0.05, 3, 0.05)])
            size = np.abs(theory.current(device, volts, kelvin))
            volts = volts[(size > SMALLEST) & (size < np.where(volts < -20, 0.09, 0.9))]
            volts = volts[np.abs(volts * theory.current(device, volts, kelvin)) < 15]
            error = np.abs(measured(device, volts, kelvin) / ngspice(card, volts, kelvin) - 1)
            errors += [(e, card, v, kelvin) for e, v in zip(error, volts, strict=True)]
    within = np.mean([each[0] <= 0.01 for each in errors])
    print(f"{count} cards, {len(errors)} readings: {within:.2%} within 1% of ngspice. The worst:")
    for error, card, volts, kelvin in sorted(errors)[-5:]:
        print(f"  {error:.2%} at {volts:.3f} V and {kelvin} K: {card}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
