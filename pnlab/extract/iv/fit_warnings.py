"""The warnings of an I-V fit."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter
from pnlab.extract.iv.classification import HIGHEST_USUAL_N
from pnlab.extract.iv.device_figures import MeasuredCurve
from pnlab.extract.iv.fit_at_readings import FittedSweep
from pnlab.extract.iv.polarity import TURNED

_NO_FORWARD_DIODE = {
    "open": "This is an open circuit, not a diode: no current follows the voltage. "
    "Check the contacts and the leads, or sweep to a higher forward voltage.",
    "short": "This is a short circuit, not a diode. Check the leads and the probes.",
    "resistor": "This is a resistor or an ohmic contact, not a diode: the curve is straight.",
    "noise": "This is noise, not a diode's curve: the current does not depend on the voltage. "
    "Check the contacts, and which columns were taken.",
    "not-a-diode": "This is not a diode's curve: the current does not rise exponentially in "
    "either direction. Check which columns were taken, and their units.",
    "reverse-only": "The sweep shows reverse bias only, so it gives the leakage and any "
    "breakdown, but not Is or n.",
}
_LEFT_OUT = {
    "overflow": "overflowed or missing",
    "compliance": "at the source's compliance limit",
    "outlier": "far off the curve (outliers)",
}
_LARGE_SCATTER = 0.1  # rms, of the current
_LOWEST_N = 0.95  # allows for a temperature that is 15 K out
_LEAST_MISFIT = 0.003  # less is within a meter's accuracy
_HOT_POWER = 0.5  # W
_AS_ZENER = "If it is a Zener diode in breakdown, add --model reverse-only."


def about_kind(kind: str) -> Iterator[Notice]:
    if kind in _NO_FORWARD_DIODE:
        yield Notice(kind, _NO_FORWARD_DIODE[kind])


def about_left_out(left_out: Mapping[str, int], points: int) -> Iterator[Notice]:
    counts = [f"{left_out[key]} {words}" for key, words in _LEFT_OUT.items() if key in left_out]
    if left_out.get("flagged", 0) > 0.2 * points:  # a few are usual
        counts.append(f"{left_out['flagged']} flagged by the instrument")
    if counts:
        yield Notice("readings-left-out", f"Readings left out of the fit: {'; '.join(counts)}.")


def about_diode(
    parameters: Mapping[str, Parameter], sweep: FittedSweep, assumed_temperature: bool
) -> Iterator[Notice]:
    n, n1, readings = parameters["n"], parameters["n1"], sweep.task.readings
    temperature = "the temperature, which was assumed" if assumed_temperature else "the temperature"
    ordinary = not sweep.task.is_lit and "tunnelling" not in sweep.curve.model
    if n.value is None:
        yield Notice(
            "exponential-not-seen",
            "The sweep shows too little of the exponential rise to give Is and n. "
            "Take more readings at low forward current.",
        )
    elif n.interval and n.interval[1] < _LOWEST_N:
        yield Notice(
            "n-too-low",
            f"n = {n.value:.3g} is below 1, which no junction gives: check {temperature}.",
        )
    elif sweep.task.is_lit and n.value > HIGHEST_USUAL_N:
        yield Notice(
            "n-too-high",
            f"n = {n.value:.3g} is more than one junction gives. If this is a module, give its "
            "cells in series with --cells.",
        )
    elif ordinary and (highest := max(n.value, sweep.task.branch.least_n)) > HIGHEST_USUAL_N:
        yield Notice(
            "n-too-high",
            f"An ideality of {highest:.3g} is more than diffusion or recombination gives. Suspect "
            f"tunnelling or junctions in series, and check the units and {temperature}. "
            + _AS_ZENER,
        )
    elif readings.voltage[0] > -0.1 and TURNED in readings.warnings and readings.voltage[-1] > 2:
        yield Notice(
            "negative-only",
            f"The sweep has negative voltages only, and was read as a forward curve. {_AS_ZENER}",
        )
    if n1.interval and n1.interval[0] > HIGHEST_USUAL_N and ordinary:
        yield Notice(
            "n1-is-leakage",
            f"n1 = {n1.value:.3g} is more than recombination gives: Is1 and n1 stand for a "
            "leakage that is not ohmic.",
        )
    offset = parameters.get("offset")
    if offset and offset.value and not offset.fixed and abs(offset.value) > sweep.noise_sigma.min():
        cause = "the instrument's offset" + (", or weak light" if offset.value < 0 else "")
        size = quantity_text(offset.value, "A", digits=3)
        yield Notice("offset", f"A steady {size} ({cause}) was fitted and taken off the readings.")
    current = readings.current.item(-1)
    power = current * (readings.voltage.item(-1) - current * sweep.curve.values["Rs"])
    if power > _HOT_POWER and not sweep.task.is_lit:
        yield Notice(
            "high-power",
            f"The sweep reaches {current:.3g} A and {power:.2g} W in the junction, which would "
            "heat or destroy a small diode. If this is one, check the current's unit.",
        )


def about_residuals(sweep: FittedSweep, rms: float | None) -> Iterator[Notice]:
    """Misfit that stands clear of the noise, or else noise that is large."""
    used = np.flatnonzero(sweep.clear)
    width = max(3, len(used) // 20)
    if not sweep.random and len(used) >= width:
        error, ones = sweep.error[used], np.ones(width) / width
        smooth = np.abs(np.convolve(error / sweep.noise_sigma[used], ones, "valid"))
        relative = np.abs(np.convolve(error / sweep.size[used], ones, "valid")) * (smooth > 3)
        if relative.max() > _LEAST_MISFIT:
            near = used[(first := int(relative.argmax())) : first + width]
            yield _misfit(sweep, near[np.abs(sweep.error[near] / sweep.size[near]).argmax()])
            return
    if rms and rms > _LARGE_SCATTER:
        yield Notice(
            "scatter",
            f"The fit misses the readings by {100 * rms:.0f}% rms, and most of that is their own "
            "scatter from one to the next. Take more readings, integrate for longer, or shield "
            "the sample.",
        )


def _misfit(sweep: FittedSweep, worst: int) -> Notice:
    voltage, model = sweep.task.readings.voltage.item(worst), sweep.curve.model
    percent = 100 * max(abs(sweep.error[worst] / sweep.size[worst]), 1e-6)
    if sweep.task.is_line:
        cause = "so the line is not quite straight"
    elif voltage < -0.5 * sweep.task.guesses.get("BV", math.inf):
        cause = "where breakdown sets in otherwise than the equation's does"
    elif voltage < 0:
        cause = "where the leakage follows no power of the voltage (generation, or tunnelling)"
    elif "tunnelling" in model:
        cause = "where tunnelling follows the usual form only roughly"
    elif sweep.task.is_lit and sweep.fitted[worst] < 0:
        cause = (
            "where the photocurrent is not constant (the lamp, or collection that needs a field)"
        )
    elif sweep.fitted[worst] > 0.02 * sweep.fitted.max():
        cause = "where the series resistance is not constant (high injection, heating or a contact)"
    else:
        cause = "where the current is not a sum of pure exponentials (leakage or recombination)"
    digits = max(0, 1 - math.floor(math.log10(percent)))
    return Notice(
        "misfit",
        "The residuals are not random: the equation misses the readings by "
        f"{percent:.{digits}f}% near {voltage:.3g} V, {cause}. "
        "The parameters are effective values, and their errors allow for that.",
    )


def about_kink(curve: MeasuredCurve, peak_power: float) -> Iterator[Notice]:
    """A diode's curve only ever steepens. `peak_power` is the voltage of that point."""
    voltage = np.linspace(peak_power, curve.span[1], 40)[:-2]
    slope = curve.at(voltage)[1]
    # A quarter of the slope is more than noise takes from it.
    if (lost := 1 - slope / np.maximum.accumulate(np.abs(slope))).max() > 0.25:
        yield Notice(
            "kink",
            f"The curve has a kink: it flattens again near {voltage[lost.argmax()]:.3g} V. Suspect "
            "a barrier at a contact. Voc, Isc and Pmax are read off the readings, and still hold.",
        )


def about_hysteresis(gap: Mapping[str, float | bool]) -> Notice:
    return Notice(
        "hysteresis",
        f"The sweep shows hysteresis: at {gap['voltage']:.3g} V the way down differs from the way "
        f"up by {quantity_text(gap['current'], 'A', digits=2)} ({100 * gap['relative']:.2g}%). "
        "Suspect heating, traps or too short a delay. The fit runs between the two.",
    )


def about_operating_points(points: list[dict[str, Any]]) -> Iterator[Notice]:
    for point in points:
        if point["resistance"] is None:
            voltage, current = point["voltage"], point["current"] or 0.0
            asked = quantity_text(current, "A") if voltage is None else quantity_text(voltage, "V")
            yield Notice(
                "not-swept", f"The fitted readings do not reach {asked}, so nothing is given there."
            )
