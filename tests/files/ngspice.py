"""Runs an exported model in ngspice, as a user's circuit would."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from pnlab.extract.iv.fitted_curve import fitted_curve
from pnlab.extract.ivt import model_current

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")


def worst_miss(model, result):
    """The model against the fit at the used readings: in volts for V(T), else as a fraction.

    Currents under 10 fA are a simulator's rounding. Where no C-V law holds, the readings stand in.
    """
    curves, kelvin = result.curves, result.details.get("temperature")
    used = curves["used"]
    volts, fitted = curves["voltage"][used], curves["fitted"][used]
    if result.kind == "thermometer":
        every = slice(None, None, len(volts) // 12 + 1)
        amperes, kelvin = result.details["current"] or 1e-5, curves["temperature"][used]
        return np.abs(voltages(model, amperes, kelvin[every]) - fitted[every]).max()
    if result.kind == "cv":
        if not used.any():
            volts, fitted = curves["voltage"], curves["capacitance"]
        elif "cv-misfit" in result.warning_codes:
            fitted = curves["capacitance"][used]
        return np.abs(capacitances(model, volts, kelvin) / fitted - 1).max()
    if result.kind == "ivt":
        kelvin = curves["temperature"][used].round()
        fitted = model_current(result, volts, kelvin)
    else:
        fitted = fitted_curve(result).device(volts)
    resolved = np.abs(fitted) > 1e-14
    return np.abs(currents(model, volts, kelvin)[resolved] / fitted[resolved] - 1).max()


def currents(model, volts, kelvin):
    return -_simulate(model, "V", volts, kelvin, "op", "i(v{})")


def sweep(model, first, last, kelvin, points=60):
    """Voltages and currents of a DC sweep, in which each point starts from the one before.

    By default ngspice accepts such a point once it is within 1 pA, so `abstol` is lowered.
    """
    element, options = _use(model, kelvin)
    volts, step = np.linspace(first, last, points, retstep=True)
    circuit = [f"{options} abstol=1e-15", "V1 a 0 0", f"{element}1 a 0 DUT"]
    readings = (f"i(v1)[{at}]" for at in range(points))
    analysis = f"dc V1 {first} {last + step / 2} {step}"
    return volts, -np.array(run(model, circuit, analysis, *readings))


def voltages(model, amperes, kelvin):
    return _simulate(model, "I", -np.asarray(amperes), kelvin, "op", "v(a{})")


def capacitances(model, volts, kelvin, hertz=100):
    reading = f"imag(i(v{{}}))/{-2 * np.pi * hertz}"
    return _simulate(model, "V", volts, kelvin, f"ac lin 1 {hertz} {hertz}", reading)


def run(model, circuit, analysis, *readings):
    """The value of each reading, from a circuit that must run without a complaint."""
    control = [".control", analysis, *(f"print {reading}" for reading in readings), ".endc"]
    output = subprocess.run(
        ["ngspice", "-b", "-n"],
        input="\n".join(["test", f".include {model.name}", *circuit, *control, ".end", ""]),
        cwd=model.parent,
        capture_output=True,
        encoding="utf-8",
        timeout=30,
    )
    said = output.stdout + output.stderr
    complaint = re.search("error|warning|unrecognized|too small", said, re.IGNORECASE)
    assert not complaint, said + model.read_text(encoding="ascii")
    return [float(value) for value in re.findall(r"^\S*[iv]\(\w+\)\S* = ([^\s,]+)", said, re.M)]


def _simulate(model, source, levels, kelvin, analysis, reading):
    """A copy of the diode for each level."""
    levels, kelvin = np.broadcast_arrays(np.atleast_1d(levels), kelvin)
    values = np.empty(len(levels))
    for temperature in np.unique(kelvin):
        chosen = np.flatnonzero(kelvin == temperature)
        element, *lines = _use(model, temperature)
        for at in chosen:
            lines += [f"{source}{at} a{at} 0 dc {levels[at]} ac 1", f"{element}{at} a{at} 0 DUT"]
        values[chosen] = run(model, lines, analysis, *(reading.format(at) for at in chosen))
    return values


def _use(model, kelvin):
    """The element's letter, and the options: the defaults, unless a card asks for gmin."""
    text = model.read_text(encoding="ascii")
    options = [f".options temp={kelvin - 273.15}", *re.findall(r"gmin=\S+", text)]
    return "X" if ".subckt DUT" in text else "D", " ".join(options)
