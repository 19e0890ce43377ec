"""Random noisy diodes with known parameters, and the best precision that any fit could reach.

The equation is solved here by bisection, and shares no code with pnlab.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import wrightomega

BOLTZMANN = 8.617333262e-5  # V/K
FURTHER_TERMS = ("knee", "leakage", "contact", "second diode")
EFFECTS = ("self-heating", "falling Rs")
"""What real diodes do and pnlab's equation lacks."""


@dataclass(frozen=True)
class Diode:
    truth: dict
    temperature: float
    noise: tuple
    """Floor [A], relative, and voltage [V]."""
    voltage: np.ndarray
    current: np.ndarray
    bounds: dict
    """The Cramér-Rao bound of each parameter, relative."""


def _circuit(truth, vj, voltage, temperature):
    """The current [A] at the junction's voltage `vj`, and the voltage [V] at the terminals."""
    thermal = BOLTZMANN * temperature

    def exponential(saturation, n):
        return saturation * np.expm1(np.minimum(vj / (n * thermal), 600))

    current = exponential(truth["Is"], truth["n"])
    if "Ikf" in truth:
        current = current / np.sqrt(1 + np.maximum(current, 0) / truth["Ikf"])
    current = current + exponential(truth.get("Is1", 0.0), truth.get("n1", 2.0))
    current = current + vj / truth.get("Rsh", np.inf) - truth.get("Iph", 0.0)
    if "Ipl" in truth:
        current = current + truth["Ipl"] * np.sign(vj) * np.abs(vj) ** truth["mpl"]
    if "Is2" in truth:
        saturation, width, resistance = truth["Is2"], truth["n2"] * thermal, truth["Rs2"]
        drop = saturation * resistance
        omega = wrightomega(np.log(drop / width) + (vj + drop) / width).real
        current = current + width / resistance * omega - saturation
    resistance = truth.get("Rs", 0.0)
    if "Ifall" in truth:  # injected carriers lower the base's resistance
        resistance = resistance / np.sqrt(1 + np.abs(current) / truth["Ifall"])
    drop = current * resistance
    if "Ic" in truth:
        drop = drop + truth["nc"] * thermal * np.sign(current) * np.log1p(
            abs(current) / truth["Ic"]
        )
    if "Rth" in truth:  # the junction's voltage falls by 2 mV for each kelvin that it warms
        drop = drop - 2e-3 * truth["Rth"] * np.minimum(current, truth["top"]) * voltage
    return current, vj + drop


def _current(truth, voltage, temperature):
    low = np.minimum(voltage, 0.0)
    high = np.maximum(voltage, 0.0) + truth.get("Iph", 0.0) * truth.get("Rs", 0.0)
    high = high + 0.2 * ("Rth" in truth or "Iph" in truth)
    for _ in range(58):
        vj = (low + high) / 2
        above = _circuit(truth, vj, voltage, temperature)[1] > voltage
        low, high = np.where(above, low, vj), np.where(above, vj, high)
    return _circuit(truth, vj, voltage, temperature)[0], vj


def true_current(truth, voltage, temperature):
    """The current [A], dI/dV, and dI/d ln(parameter) for each parameter."""
    current, vj = _current(truth, voltage, temperature)

    def change(above, below, step):
        ends = (_circuit(*each, voltage, temperature) for each in (above, below))
        return np.subtract(*ends) / (2 * step)

    amperes, volts = change((truth, vj + 1e-6), (truth, vj - 1e-6), 1e-6)
    slope, by_log = amperes / volts, {}
    for name, value in truth.items():
        moved = ((truth | {name: value * np.exp(step)}, vj) for step in (1e-5, -1e-5))
        amperes, volts = change(*moved, 1e-5)
        by_log[name] = amperes - slope * volts
    return current, slope, by_log


def cramer_rao(truth, voltage, temperature, noise, offset=False):
    """The least relative error of each parameter. `offset` makes an offset unknown too."""
    current, slope, by_log = true_current(truth, voltage, temperature)
    sigma = np.sqrt(noise[0] ** 2 + (noise[1] * current) ** 2 + (noise[2] * slope) ** 2)
    rows = [by_log[name] for name in truth] + [np.full_like(voltage, noise[0])] * offset
    jacobian = np.array(rows) / sigma
    lengths = np.linalg.norm(jacobian, axis=1) + 1e-150
    _, singular, directions = np.linalg.svd(jacobian.T / lengths, full_matrices=False)
    errors = np.linalg.norm(directions / (singular[:, None] + 1e-150), axis=0) / lengths
    return dict(zip(truth, errors.tolist(), strict=False))


def measure(truth, voltage, temperature, noise, rng):
    floor, relative, jitter = noise
    actual = voltage + jitter * rng.standard_normal(len(voltage))
    current = _current(truth, actual, temperature)[0]
    current = current * (1 + relative * rng.standard_normal(len(voltage)))
    return current + floor * rng.standard_normal(len(voltage))


def random_diodes(count, seed=0, points=121, further=0.0, effect=None):
    """`count` diodes whose every term has a Cramér-Rao bound under 10%.

    Each of FURTHER_TERMS is drawn with the chance `further`. With an `effect` of EFFECTS, the
    readings have it, and the truth and the bounds do not.
    """
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    diodes = []
    while len(diodes) < count:
        temperature, top = rng.uniform(200, 400), spread(5e-3, 0.2)
        truth = {"Is": spread(1e-22, 1e-7), "n": rng.uniform(1, 2.6)}
        drop = spread(0.05, 1.5)
        truth["Rs"] = drop / top
        if rng.random() < 0.6:
            truth["Is1"] = spread(1e-15, 1e-7)
        if rng.random() < 0.5:
            truth["Rsh"] = spread(1e4, 1e12)
        thermal = BOLTZMANN * temperature
        ideal = top
        drawn = [term for term in FURTHER_TERMS if further and rng.random() < further]
        if "knee" in drawn:
            truth["Ikf"] = top * spread(1e-3, 0.5)
            ideal = top * (1 + top / truth["Ikf"])
        if "leakage" in drawn:
            truth |= {"Ipl": spread(1e-10, 1e-5), "mpl": rng.uniform(1.4, 3)}
        if "contact" in drawn:
            truth |= {"Ic": top * spread(1e-3, 0.1), "nc": rng.uniform(1, 3)}
            drop += truth["nc"] * thermal * np.log1p(top / truth["Ic"])
        if "second diode" in drawn:
            truth |= {"Is2": spread(1e-12, 1e-7), "n2": rng.uniform(1, 2), "Rs2": spread(1e3, 1e6)}
        vj = truth["n"] * thermal * np.log(ideal / truth["Is"])
        if "Is1" in truth:
            if drawn and truth["Is1"] * np.exp(vj / (2 * thermal)) > top:
                continue  # Is and n are by definition those of the main junction
            vj = min(vj, 2 * thermal * np.log(top / truth["Is1"]))
        voltage = np.linspace(-1, vj + drop, points)
        noise = (spread(1e-13, 1e-10), spread(3e-4, 1e-2), spread(5e-6, 1e-4))
        bounds = cramer_rao(truth, voltage, temperature, noise)
        if max(bounds.values()) < 0.1:
            real = truth
            if effect == "self-heating":  # by 0.3 to 20 K at the top
                real = truth | {"Rth": spread(0.3, 20) / (top * voltage[-1]), "top": 2 * top}
            elif effect == "falling Rs":
                real = truth | {"Ifall": top * spread(0.1, 10)}
            current = measure(real, voltage, temperature, noise, rng)
            diodes.append(Diode(truth, temperature, noise, voltage, current, bounds))
    return diodes


def spoiled(diode, rng):
    """With a compliance plateau, an offset and 3% gross outliers, and the bounds that remain."""
    limit = diode.current[-1] * rng.uniform(0.5, 0.9)
    kept = diode.current < limit
    plateau = limit * (1 + rng.choice([0, diode.noise[1]]) * rng.standard_normal(len(kept)))
    current = np.where(kept, diode.current, plateau)
    current += rng.choice([-1, 1]) * diode.noise[0] * 10 ** rng.uniform(0.5, 4)
    hit = rng.choice(len(current), round(0.03 * len(current)), replace=False)
    current[hit] *= rng.choice([-1, 0, 0.1, 0.3, 0.7, 1.5, 3, 10, 100], len(hit))
    kept[hit] = False
    bounds = cramer_rao(diode.truth, diode.voltage[kept], diode.temperature, diode.noise, True)
    return replace(diode, current=current, bounds=bounds)


def errors_in_bounds(diode, values):
    """Each parameter's error in units of its bound: infinite where it has no value."""
    return {
        name: abs(np.log(values[name] / true)) / diode.bounds[name] if values.get(name) else np.inf
        for name, true in diode.truth.items()
    }
