"""Logs of a made-up cryostat, with a diode whose true curve is known."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter


def diode(kelvin, knee=23.0, width=1.2, climb=0.024):
    bend = climb * width * np.logaddexp(0, (knee - kelvin) / width)
    return 1.155 - 1.55e-3 * kelvin - 1.45e-6 * kelvin**2 + bend


@dataclass
class Log:
    time: np.ndarray
    kelvin: np.ndarray
    volts: np.ndarray
    truth: object
    """The diode's voltage as a function of temperature."""
    span: tuple


def follow(corners, rows, lag, truth=diode, noise=(2e-3, 5e-6), seed=0, ramping=False):
    """The log of a stage that runs straight between (seconds, kelvin) `corners`.

    The lag is integrated in steps much finer than the readings. `ramping` starts the log with the
    diode already behind.
    """
    seconds, levels = np.transpose(corners)
    fine = max(1, min(40, 2_000_000 // rows))
    time = np.linspace(0, seconds[-1], (rows - 1) * fine + 1)
    stage = sensor = np.interp(time, seconds, levels)
    if lag:
        step = time[1] / lag
        decay = np.exp(-step)
        driven = np.append(0, np.diff(stage)) * (1 - decay) / step
        driven[0] = ramping * (stage[1] - stage[0]) / step
        sensor = stage - lfilter([1], [1, -decay], driven)
    scatter = np.random.default_rng(seed).normal(size=(2, rows)) * np.array(noise)[:, None]
    kelvin, volts = stage[::fine] + scatter[0], truth(sensor[::fine]) + scatter[1]
    return Log(time[::fine], kelvin, volts, truth, (sensor.min(), sensor.max()))


def random_log(seed):
    """A cool-down and a warm-up with dwells, a lag of up to 60 s, noise, and 1% bad rows."""
    rng = np.random.default_rng(seed)

    def log_uniform(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    shape = rng.uniform(19, 27), rng.uniform(0.7, 2), rng.uniform(0.015, 0.03)
    bottom, top = rng.choice([rng.uniform(2, 10), rng.uniform(10, 80)], p=[0.8, 0.2]), 295.0
    corners = [(0.0, top)]
    for goal, hours in ((bottom, log_uniform(1.5, 8)), (rng.uniform(250, 320), log_uniform(3, 20))):
        start, bend = corners[-1][1], rng.uniform(-3, 3)
        progress = np.expm1(bend * np.linspace(0, 1, 201)[1:]) / np.expm1(bend)
        dwells = rng.integers(0, 200, rng.integers(0, 4))
        for at, kelvin in enumerate(start + (goal - start) * progress):
            corners.append((corners[-1][0] + 18 * hours, kelvin))
            if at in dwells or (at == 199 and rng.random() < 0.7):
                corners.append((corners[-1][0] + rng.uniform(300, 3600), kelvin))
    rows = int(corners[-1][0] / log_uniform(2, 60))
    # In kelvin above the knee; it is shared between the reference and the voltmeter.
    noise, angle = log_uniform(1e-3, 0.05), rng.uniform(0, np.pi / 2)
    sizes = noise * np.cos(angle), 2e-3 * noise * np.sin(angle)
    lag, ramping = rng.uniform(0, 60), rng.random() < 0.5
    log = follow(corners, rows, lag, lambda t: diode(t, *shape), sizes, seed + 10**6, ramping)
    for row in np.flatnonzero(rng.random(rows) < 0.01):
        column, per_kelvin = (log.kelvin, 1.0) if rng.random() < 0.5 else (log.volts, 2e-3)
        off = column[row] + rng.choice([-1, 1]) * log_uniform(0.3, 30) * per_kelvin
        column[row] = rng.choice([off, 0.0, np.nan, 2.5 * column[row]], p=[0.7, 0.1, 0.1, 0.1])
    return log


def errors(calibration, log, count=200):
    """Temperatures over the range that the diode saw, the error there [K], and the uncertainty."""
    kelvin = np.linspace(*log.span, count + 2)[1:-1]
    found = calibration.temperature(log.truth(kelvin), outside="nan")
    return kelvin, found - kelvin, calibration.uncertainty(found, outside="nan")
