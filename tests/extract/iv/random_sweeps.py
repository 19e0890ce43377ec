"""Random sweeps of each kind that a bench gives, with the right way to read each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import wrightomega

from tests.extract.iv.sweeps import THERMAL, breakdown


@dataclass(frozen=True)
class Sweep:
    kind: str
    voltage: np.ndarray
    current: np.ndarray
    """Forward is positive."""
    logged: tuple = (1, 1)
    """What the file's voltage and current are multiplied by."""
    limited: np.ndarray | bool = False
    """The readings at the source's limit."""
    flagged: np.ndarray | None = None
    breaks_down: bool = False
    term: str | None = None
    """ "photocurrent" or "tunnelling"."""
    jump: float | None = None


class Bench:
    """One random diode, and one random meter."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.count = int(self.between(12, 300))
        self.floor, self.relative = self.between(1e-13, 1e-9), self.between(1e-5, 1e-2)
        self.width, self.top = self.rng.uniform(1, 2.2) * THERMAL, self.between(1e-4, 0.1)
        self.saturation = self.between(1e-22, 1e-8)
        self.series, self.shunt = self.between(0.01, 1) / self.top, self.between(1e7, 1e13)

    def between(self, low, high):
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def hiss(self, size, like):
        return size * self.rng.standard_normal(len(like))

    def volts(self, current):
        return self.width * np.log1p(current / self.saturation) + self.series * current

    def amperes(self, voltage):
        unit = self.width / self.series
        omega = wrightomega(np.log(self.saturation / unit) + voltage / self.width)
        return unit * omega - self.saturation + voltage / self.shunt

    def up_to_top(self, start):
        return np.linspace(start, self.volts(self.top), self.count)

    def read(self, current):
        return current * (1 + self.hiss(self.relative, current)) + self.hiss(self.floor, current)

    def leads(self):
        return self.one_of((1, 1), (-1, -1))


def forward(bench):
    first = bench.volts(bench.top / bench.between(3, 1e5))
    voltage = bench.up_to_top(bench.one_of(0, first, -bench.between(0.1, 5)))
    offset = bench.one_of(0, 1, -1) * bench.between(1e-11, 3e-7)
    current = bench.read(bench.amperes(voltage)) + offset
    return Sweep("diode", voltage, current, bench.one_of((1, 1), (-1, -1), (1, -1), (-1, 1)))


def few_readings(bench):
    bench.count = int(bench.between(6, 16))
    voltage = bench.up_to_top(bench.volts(bench.top / bench.between(3, 1e5)))
    return Sweep("diode", voltage, bench.read(bench.amperes(voltage)), bench.leads())


def noisy(bench):
    """A meter on one coarse range."""
    bench.count, bench.floor = bench.count + 30, bench.top / bench.between(50, 1e4)
    voltage = bench.up_to_top(bench.one_of(0, -0.3, -3))
    current = bench.read(bench.amperes(voltage)) + bench.one_of(0, 1, -3) * bench.floor
    return Sweep("diode", voltage, current, bench.leads())


def resistive_part(bench):
    bench.series = bench.between(0.5, 3) / bench.top
    voltage = bench.up_to_top(bench.volts(bench.top / bench.between(1.5, 10)))
    return Sweep("diode", voltage, bench.read(bench.amperes(voltage)), bench.leads())


def mostly_reverse(bench):
    """The leakage at the far end may exceed the forward current."""
    bench.top, bench.saturation = bench.between(1e-7, 1e-5), bench.between(1e-14, 1e-10)
    deepest = bench.between(3, 100)
    bench.shunt = deepest / bench.top * bench.between(0.1, 10)
    voltage = np.r_[np.linspace(-deepest, -0.1, bench.count), bench.up_to_top(0)]
    return Sweep("diode", voltage, bench.read(bench.amperes(voltage)), bench.leads())


def with_outliers(bench):
    bench.count += 30
    sweep = forward(bench)
    sweep.current[bench.rng.integers(bench.count, size=3)] *= bench.one_of(-1, 0.1, 10)
    return sweep


def rounded(bench):
    voltage = bench.up_to_top(bench.one_of(0, -1))
    digit = bench.top / bench.between(300, 1e6)
    current = np.round(bench.read(bench.amperes(voltage)) / digit) * digit
    return Sweep("diode", voltage, current, bench.leads())


def unsigned(bench):
    bench.shunt = bench.between(1e2, 1e5) / bench.top
    voltage = bench.up_to_top(-bench.between(0.3, 3))
    current = bench.read(bench.amperes(voltage))
    return Sweep("diode", voltage, current, (bench.one_of(1, -1), np.sign(current)))


def repeated(bench):
    times, bench.count = bench.one_of(2, 3, 6, 10), int(bench.between(12, 40))
    voltage = np.repeat(bench.up_to_top(bench.one_of(0, -1)), times)
    drift = 1 + bench.one_of(0, 0.01) * np.tile(np.arange(times), bench.count)
    read_back = voltage + bench.hiss(bench.one_of(0, 1e-5), voltage)
    flagged = bench.one_of(None, np.zeros(len(voltage), bool))
    current = bench.read(bench.amperes(voltage) * drift)
    return Sweep("diode", read_back, current, bench.leads(), flagged=flagged)


def long(bench):
    bench.count = int(bench.between(1000, 50_000))
    return bench.one_of(forward, current_limit)(bench)


def current_limit(bench):
    bench.count += 10
    voltage, limit = bench.up_to_top(bench.one_of(0, -1)), bench.top / bench.between(1.5, 100)
    current = bench.amperes(voltage)
    read = bench.read(np.minimum(current, limit))
    return Sweep("diode", voltage, read, bench.leads(), current > limit)


def barely_limited(bench):
    """Only the last one or two readings are at the limit."""
    bench.count, bench.relative = bench.count + 40, bench.relative / 10
    voltage = bench.up_to_top(0)
    current = bench.amperes(voltage)
    last = bench.one_of(-1, -2)
    limit = np.interp(bench.rng.uniform(0, 0.45), (0, 1), current[[last - 1, last]])
    read = bench.read(np.minimum(current, limit))
    return Sweep("diode", voltage, read, limited=current > limit)


def current_limit_read_back(bench):
    bench.count += 20
    voltage, limit = bench.up_to_top(0), bench.top / bench.between(5, 1000)
    current, bench.relative = bench.amperes(voltage), bench.between(1e-6, 1e-3)
    voltage = np.minimum(voltage, bench.volts(limit))
    voltage += bench.hiss(bench.between(1e-6, 1e-4), voltage)
    read = bench.read(np.minimum(current, limit))
    return Sweep("diode", voltage, read, bench.leads(), current > limit)


def voltage_limit(bench):
    """A current source, which reaches its limit at the top or in reverse."""
    spaced = bench.one_of(np.linspace, np.geomspace)
    current = spaced(bench.top / bench.between(20, 1e4), bench.top, bench.count + 10)
    limit = bench.volts(current[-int(bench.between(4, len(current) / 2))] * 0.999)
    voltage = np.minimum(bench.volts(current), limit)
    if bench.one_of(True, False):
        reverse = -current[int(bench.between(3, 10)) :: -1]
        voltage, current = np.r_[0 * reverse - 5, bench.volts(current)], np.r_[reverse, current]
    limited = np.isin(voltage, (limit, -5))
    voltage += bench.hiss(bench.one_of(0, 1e-5, 5e-5), voltage)
    return Sweep("diode", voltage, current, bench.leads(), limited)


def leakage(bench):
    bias = np.linspace(bench.one_of(0, 0.05), 1, bench.count)
    shape = bench.one_of(bias**0.5, bias**0.3, np.tanh(8 * bias), bias**0.5 + bias**2)
    current = bench.read(-shape * bench.floor * bench.between(30, 1e4))
    return Sweep("reverse-only", -bias * bench.between(5, 1000), current, bench.leads())


def unsteady_leakage(bench):
    """A meter that is noisier in reverse than near zero bias."""
    voltage = np.r_[np.linspace(-bench.between(2, 20), -0.1, bench.count), bench.up_to_top(0)]
    current = bench.read(bench.amperes(voltage))
    current += bench.hiss(bench.floor * bench.between(3, 100), voltage) * (voltage < voltage[0] / 3)
    return Sweep("diode", voltage, current, bench.leads())


def flat_leakage(bench):
    """Saturated, or ohmic, and so told from an open circuit or a resistor only by its sign."""
    bias = np.linspace(bench.one_of(0.02, 0.1), 1, bench.count)
    current = bench.read(-bench.one_of(bias, bias**0) * bench.floor * bench.between(10, 1e3))
    return Sweep("reverse-only", -bias * bench.between(3, 100), current)


def _breaking_down(bench, end):
    knee = bench.between(5, 12 if end else 500)
    bench.count += 60
    voltage = np.linspace(-knee * (1 + bench.between(0.03, 0.3)), end, bench.count)
    slope = (-voltage[0] - knee) / (bench.top * bench.between(0.01, 3))
    current = bench.amperes(voltage) + breakdown(
        voltage, knee, slope, knee / bench.between(100, 1e4)
    )
    limit = bench.one_of(np.inf, -current[0] / bench.between(2, 30))
    read = bench.read(np.maximum(current, -limit))
    kind, limited = "diode" if end else "reverse-only", current < -limit
    flagged = bench.one_of(None, limited)
    return Sweep(kind, voltage, read, bench.leads(), limited, flagged, breaks_down=True)


def reverse_breakdown(bench):
    bench.shunt *= 100
    return _breaking_down(bench, 0)


def zener(bench):
    bench.saturation = bench.between(1e-15, 1e-9)
    return _breaking_down(bench, bench.volts(bench.top))


def low_zener(bench):
    """Kane's tunnelling, which rises at a voltage at which an LED might."""
    bench.saturation, bench.width = bench.between(1e-14, 1e-11), 1.2 * THERMAL
    end = bench.volts(bench.floor * bench.between(1e2, 1e5))
    voltage = np.linspace(-bench.between(2.4, 4), end, bench.count + 60)
    bias = np.maximum(-voltage, 0)
    tunnelling = bias * np.exp(-bench.between(25, 45) / np.sqrt(1 + bias))
    current = bench.read(bench.amperes(voltage) - bench.top * tunnelling / tunnelling[0])
    return Sweep("diode", voltage, current, bench.leads(), breaks_down=True)


def photodiode(bench):
    """So little light that only its share of the top current tells it from an offset."""
    bench.top, bench.saturation = bench.between(1e-7, 1e-5), bench.between(1e-14, 1e-10)
    voltage = bench.up_to_top(-0.5)
    current = bench.read(bench.amperes(voltage) - bench.top / bench.between(2, 50))
    return Sweep("diode", voltage, current, bench.leads(), term="photocurrent")


def lit(bench):
    cells, light = bench.one_of(1, 1, 36), bench.top / bench.between(1.2, 30)
    voltage = bench.up_to_top(bench.one_of(0, -0.5))
    current = bench.read(bench.amperes(voltage) - light)
    signs = bench.one_of((1, 1), (1, -1), (-1, -1))
    return Sweep("diode", cells * voltage, current, signs, term="photocurrent")


def tunnel(bench):
    peak = bench.between(0.04, 0.15)
    voltage = np.linspace(bench.one_of(0, -0.5, -1.5), bench.one_of(4, 8), bench.count + 25) * peak
    ratio = voltage / peak
    excess = bench.between(0.03, 0.3) * np.expm1(ratio / 4) / np.e
    current = bench.top * (ratio * np.exp(1 - ratio) + excess + np.exp(2 * (ratio - 8)))
    return Sweep("diode", voltage, bench.read(current), bench.leads(), term="tunnelling")


def jump(bench):
    bench.count, bench.saturation = bench.count + 100, bench.between(1e-14, 1e-9)
    voltage = bench.up_to_top(0)
    at = bench.volts(bench.top / bench.between(10, 1000))
    factor = bench.between(1.3, 30) ** bench.one_of(1, -1)
    current = bench.read(bench.amperes(voltage) * np.where(voltage > at, factor, 1))
    return Sweep("diode", voltage, current, jump=at)


def no_diode(bench):
    voltage = np.linspace(bench.one_of(0, -1), 1, bench.count) * bench.between(0.3, 200)
    offset = bench.one_of(0, 1, -1) * bench.between(1e-11, 1.5e-6)
    both_ways = np.linspace(-1, 1, bench.count) * voltage[-1]
    ramp = np.linspace(0.01, 1, bench.count) * bench.top
    resistor = Sweep("resistor", voltage, bench.read(voltage / bench.between(3, 1e7)) + offset)
    return bench.one_of(
        resistor,
        replace(resistor, current=resistor.current + bench.hiss(resistor.current[-1] / 50, ramp)),
        Sweep("short", voltage / 1e3, bench.read(voltage / bench.between(1, 500))),
        Sweep("short", both_ways, np.sign(both_ways) * bench.top * (1 + bench.hiss(1e-4, ramp))),
        Sweep("short", bench.hiss(1e-5, ramp), bench.one_of(ramp, 0 * ramp + bench.top)),
        Sweep("open", voltage, bench.read(0 * voltage) + offset),
        Sweep("open", voltage, bench.read(voltage / bench.between(2e11, 1e14))),
        Sweep("open", bench.between(2, 200) * (1 + bench.hiss(1e-5, ramp)), ramp),
        Sweep("noise", voltage, bench.hiss(bench.between(1e-7, 1), ramp)),
        Sweep(
            "not-a-diode",
            ramp / ramp[-1] * 5,
            bench.read(3 * bench.top * np.tanh(4 * ramp / ramp[-1])),
        ),
    )
