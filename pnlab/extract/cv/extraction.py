"""`extract_cv`: from the readings to the knees and the fitted law, and from those to a result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Array, as_columns, without_overflow
from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.result import Result
from pnlab.core.sweep import Sweep
from pnlab.core.units import parse_quantity, parse_window
from pnlab.extract.cv.admittance import Logged
from pnlab.extract.cv.cv_result import CvAnalysis, CvResult, as_result
from pnlab.extract.cv.junction_fit import fit_junction, refit_junction
from pnlab.extract.cv.knees import CLEAR_OF_KNEE, find_knees
from pnlab.extract.cv.readings import CLEAR_TREND, FEWEST_VOLTAGES, CvReadings, prepare, trend
from pnlab.extract.cv.sample import CvSample, describe

if TYPE_CHECKING:
    from pnlab.theory import Device

Quantity = float | str


def extract_cv(
    voltage: ArrayLike,
    capacitance: ArrayLike,
    area: Quantity | None = None,
    temperature: Quantity | None = None,
    *,
    device: Device | None = None,
    material: str | None = None,
    permittivity: float | None = None,
    junction: Literal["pn", "schottky"] | None = None,
    NA: Quantity | None = None,
    stray: Quantity | ArrayLike | Sweep | None = None,
    frequency: ArrayLike | None = None,
    conductance: ArrayLike | None = None,
    dissipation: ArrayLike | None = None,
    resistance: ArrayLike | None = None,
    circuit: Literal["parallel", "series"] = "parallel",
    series_resistance: Quantity | None = None,
    window: Sequence[Quantity | None] | None = None,
    flagged: ArrayLike | None = None,
) -> Result:
    """The doping, its profile and the built-in voltage of a junction, from C against V.

    Parameters
    ----------
    voltage, capacitance : the readings [V], [F], in any order and with either sign of bias
    area : of the junction [cm²]. Without it there is no doping and no profile
    temperature : [K]; 300 K if it is left out
    device : gives the area, material, NA and kind of junction where they are left out
    material : a built-in one, such as "4H-SiC"; silicon if it is left out
    permittivity : relative. It overrides the material's, and alone is enough for ND and Vbi
    junction : with "schottky", the barrier is given too
    NA : the p side's doping [cm^-3], with which ND is solved for
    stray : the fixture's capacitance [F], or its readings with no diode. If it is left out, it is
        fitted where the curve tells it from the doping, and otherwise allowed for
    frequency : of the test signal [Hz]
    conductance, dissipation, resistance : the loss logged with C [S], [1], [ohm]
    circuit : whether `capacitance` is Cp or Cs
    series_resistance : [ohm] to take out, or 0 for none. If it is left out, the loss shows it
    window : the lowest and the highest voltage to use, as logged. None leaves an end open
    flagged : true for each reading to leave out

    Returns
    -------
    ND [cm^-3], Vbi [V], Cj0 [F], m and Cstray [F]; where there are any, Vgl and Vdep [V] and the
    barrier [eV]. `details["profile"]` holds the doping against depth.

    Examples
    --------
    >>> bias = np.linspace(0, -10, 41)
    >>> fit = extract_cv(bias, 33.26e-12 / np.sqrt(1 - bias / 0.75), "0.1 mm^2", 300)
    >>> print(fit.model, f"{fit['ND'].value:.1e}", f"{fit['Vintercept'].value:.2f}")
    abrupt 1.0e+16 0.75
    """
    if circuit not in ("parallel", "series"):
        raise InputError(f'circuit must be "parallel" or "series", but is {circuit!r}.')
    sample = describe(area, temperature, device, material, permittivity, junction, NA, stray)
    bias, farads = map(without_overflow, as_columns(voltage=voltage, capacitance=capacitance))
    if isinstance(frequency, str):
        frequency = parse_quantity(frequency, "Hz")
    losses = {"conductance": conductance, "dissipation": dissipation, "resistance": resistance}
    beside = {name: _beside(bias, name, values) for name, values in losses.items()}
    logged = Logged(farads, circuit, _beside(bias, "frequency", frequency), **beside)
    resistor = None if series_resistance is None else parse_quantity(series_resistance, "ohm")
    if resistor is not None and resistor < 0:
        raise InputError(f"the series resistance cannot be negative, but is {resistor:g} ohm.")
    marks = _beside(bias, "flagged", flagged)
    readings = prepare(bias, logged, sample, marks, parse_window(window), resistor)
    return as_result(_analyse(readings, sample))


def refit_cv(
    result: Result, *, voltage: Array | None = None, capacitance: Array | None = None
) -> Result:
    """The laws, readings and weights of `result`, fitted to other values [V], [F] of its curves."""
    if not isinstance(result, CvResult):
        raise InputError("only a result of extract_cv can be fitted again.")
    _, voltage, capacitance = as_columns(
        readings=result.curves["voltage"],
        voltage=result.curves["voltage"] if voltage is None else voltage,
        capacitance=result.curves["capacitance"] if capacitance is None else capacitance,
    )
    old = result.analysis
    readings = replace(old.readings, voltage=voltage, capacitance=capacitance)
    sample = replace(old.sample, temperature=result.details["temperature"])
    if junction := old.junction:
        junction = refit_junction(junction, readings.curve(junction.problem.curve.index), sample)
    knees = {name: knee for name, knee in find_knees(readings.curve()).items() if name in old.knees}
    return as_result(replace(old, readings=readings, sample=sample, knees=knees, junction=junction))


def _beside(voltage: Array, name: str, values: ArrayLike | None) -> Array | None:
    """One value for each reading, from as many or from one for all."""
    if values is None:
        return None
    if np.isscalar(values):
        values = np.full(len(voltage), values)
    return without_overflow(as_columns(voltage=voltage, **{name: values})[1])


def _analyse(readings: CvReadings, sample: CvSample) -> CvAnalysis:
    curve = readings.curve()
    reverse = curve.reverse
    smallest = float(np.sort(reverse.capacitance)[1])  # the very smallest may be an outlier
    if sample.stray is not None and abs(sample.stray) >= smallest:
        stray, reading = (quantity_text(farads, "F") for farads in (sample.stray, smallest))
        raise InputError(
            f"the stray capacitance, {stray}, is not smaller than the diode's readings, which "
            f'fall to {reading}. Write it with its unit, such as "0.3 pF".'
        )
    if trend(reverse.voltage, reverse.capacitance) < CLEAR_TREND:
        return CvAnalysis(readings, sample, {}, None, responds=False)
    knees = find_knees(curve)
    first_knee = min((knee.bias for knee in knees.values()), default=np.inf)
    growing = curve[-curve.voltage <= CLEAR_OF_KNEE * first_knee]
    enough = len(np.unique(growing.reverse.voltage)) >= FEWEST_VOLTAGES
    junction = fit_junction(growing, sample, smallest) if enough else None
    return CvAnalysis(readings, sample, knees, junction, responds=True)
