"""Bias in steps, up and down."""

import math

from pnlab.core.clock import Clock
from pnlab.drivers.roles import Source, SourceState
from pnlab.measure.bench_file import Limits

_CURRENT_STEPS = 4


def steps_between(start: float, end: float, step: float) -> list[float]:
    """The levels to pass through, without the two ends, so that no jump exceeds `step`."""
    jumps = math.ceil(abs(end - start) / step - 1e-9)
    return [round(start + (end - start) * jump / jumps, 12) for jump in range(1, jumps)]


def ramp_off(source: Source, limits: Limits, clock: Clock, *, settled: bool) -> SourceState:
    """Takes the output from wherever it is to zero and off. Returns how it was found.

    `settled` says that no list was cut short. Such a list can hold the output a step away from
    the level that the instrument reports.
    """
    found = source.state()
    if found.level:
        if found.on and not getattr(getattr(source, "model", None), "fixed_biases", ()):
            if not settled:
                source.set_level(found.level)
            step = limits.step if found.source == "voltage" else abs(found.level) / _CURRENT_STEPS
            for level in steps_between(found.level, 0.0, step):
                source.set_level(level)
                clock.sleep(limits.step_time)
        source.set_level(0.0)
    if found.on:
        source.switch_off()
    return found
