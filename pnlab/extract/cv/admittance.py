"""From what an LCR meter logged to the junction's own capacitance and loss."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar, nnls

from pnlab.core.arrays import Array, Mask
from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.fitting.noise import NOT_RANDOM, smoothness

_NEGLIGIBLE_CORRECTION, _NOTABLE_CORRECTION = 1e-4, 5e-3
"""Parts of C. A smaller correction is not made, and a larger one that is in doubt is warned of."""
_FEWEST = 6  # readings: twice the coefficients of the loss, which are Rs, the leak and a stray
_CLEAR = 5.0  # standard errors of a resistance that counts as shown
_LEAST_GAIN = 20.0  # in deviance, of a stray that only the loss shows
_MOST_OF_LOSS = 0.85  # a resistor that is this part of Re Z leaves no room for a leak to mimic it


class Junction(NamedTuple):
    """The junction as a capacitance [F] with a leak beside it, and any resistor in series gone."""

    capacitance: Array
    dissipation: Array | None = None
    series_resistance: float | None = None
    remark: str | None = None


class Logged(NamedTuple):
    """A capacitance [F] in a parallel or series circuit, with whatever loss was logged."""

    capacitance: Array
    circuit: str
    frequency: Array | None
    conductance: Array | None
    dissipation: Array | None
    resistance: Array | None

    def loss(self) -> Array | None:
        """The dissipation factor D, which is the same in both circuits."""
        if self.dissipation is not None or self.frequency is None:
            return self.dissipation
        susceptance = 2 * np.pi * self.frequency * self.capacitance
        if self.conductance is not None:
            ratio = self.conductance / susceptance
            return ratio if self.circuit == "parallel" else _series_loss(ratio)
        if self.resistance is not None:
            product = self.resistance * susceptance
            return product if self.circuit == "series" else 1 / product
        return None


def corrected(
    logged: Logged, series_resistance: float | None, stray: float | None, reverse: Mask
) -> Junction:
    """Takes out `series_resistance` [ohm], or the one that the loss in `reverse` bias shows."""
    if series_resistance and logged.frequency is None:
        raise InputError("a series resistance can be corrected only with the test frequency.")
    with np.errstate(all="ignore"):
        loss = logged.loss()
        if loss is None or not np.isfinite(loss).any():
            return _without_loss(logged, series_resistance, stray or 0.0)
        # With D alone the frequency cancels, so any value serves.
        omega = 1.0 if logged.frequency is None else 2 * np.pi * logged.frequency
        loss = np.where(np.isfinite(loss), loss, 0.0)
        series = logged.capacitance * (1 + loss**2 if logged.circuit == "parallel" else 1.0)
        # The admittance over jω: a complex capacitance, from which a stray simply subtracts.
        at_meter = np.asarray(series / (1 + 1j * loss), dtype=complex)
        stray = _stray_outside(at_meter[reverse]) if stray is None else stray
        impedance = 1 / (1j * omega * (at_meter - stray))
        resistor = series_resistance
        if resistor is None:
            resistor = _resistance_in_series(impedance.real[reverse], impedance.imag[reverse])
        # The stray goes back in, for the junction's law to find with its uncertainty.
        admittance = 1 / (impedance - (resistor or 0.0)) + 1j * omega * stray
        capacitance, leak = admittance.imag / omega, admittance.real / admittance.imag
    if resistor is None:
        warning = (
            f"The loss (D of about {np.nanmedian(leak[reverse]):.2g}) cannot be split into a "
            "series resistance and a leak, so C is uncorrected. If it is a resistance, Vbi is too "
            "high. Give --series-resistance, or measure at a frequency where D is lower."
        )
        return Junction(capacitance, leak, None, Notice("loss-ambiguous", warning))
    if not resistor:
        return Junction(capacitance, leak)
    if logged.frequency is None:
        return Junction(capacitance, leak, None, "The series resistance in D was taken out.")
    origin = "" if series_resistance else ", which the loss shows,"
    note = f"A series resistance of {quantity_text(resistor, 'ohm')}{origin} was taken out."
    return Junction(capacitance, leak, resistor, note)


def _is_random(misfit: Array) -> bool:
    standardised = misfit[None] / (np.std(misfit) + 1e-300)
    return smoothness(standardised, np.isfinite(standardised), np.array([2])).item() < NOT_RANDOM


def _series_loss(ratio: Array) -> Array:
    """D from G/(ω·Cs) = D/(1 + D²): the root below 1."""
    return np.asarray(2 * ratio / (1 + np.sqrt(1 - 4 * ratio**2)))


def _without_loss(logged: Logged, resistor: float | None, stray: float) -> Junction:
    if not resistor or logged.frequency is None or logged.circuit == "series":
        unusable = logged.conductance is not None or logged.resistance is not None
        note = "With no test frequency the logged loss cannot be used, so C is uncorrected."
        lacking = unusable and logged.frequency is None
        return Junction(logged.capacitance, remark=note if lacking else None)
    # Cp = C/(1 + (ω·Rs·C)²), solved for the root that tends to Cp.
    ratio = 2 * np.pi * logged.frequency * resistor * (logged.capacitance - stray)
    if np.mean(ratio > 0.5) > 0.5:
        raise InputError(
            f"no capacitor behind {resistor:g} ohm reads this high at this frequency. "
            "Check the series resistance and the frequency."
        )
    note = (
        f"A series resistance of {quantity_text(resistor, 'ohm')} was taken out, "
        "assuming that the junction does not leak."
    )
    capacitance = (logged.capacitance - stray) * (1 + _series_loss(ratio) ** 2) + stray
    return Junction(capacitance, None, resistor, note)


def _stray_outside(capacitance: NDArray[np.complex128]) -> float:
    """The fixture's capacitance [F], which Rs does not feed, or 0 unless the loss shows it.

    It is the one that, once taken off, lets Re Z = Rs + G·|Z|² hold with neither term negative.
    """
    capacitance = capacitance[np.isfinite(capacitance) & (capacitance.real > 0)]
    if len(capacitance) < _FEWEST:
        return 0.0
    size = np.abs(capacitance).min()

    def misfit(share: float) -> Array:
        inner = (capacitance - share * size) / size
        design = np.column_stack([np.abs(inner) ** 2, np.ones(len(inner))])
        weight = size / np.abs(capacitance)
        terms = nnls(design * weight[:, None], -inner.imag * weight)[0]
        return np.asarray((design @ terms + inner.imag) * weight)

    best = minimize_scalar(lambda share: np.sum(misfit(share) ** 2), bounds=(0.0, 0.9))
    without = misfit(0.0)
    gain = len(capacitance) * np.log(without @ without / (best.fun + 1e-300))
    holds = _is_random(misfit(best.x)) or best.fun < 1e-3 * without @ without
    return float(best.x * size) if gain > _LEAST_GAIN and holds and np.std(without) > 1e-5 else 0.0


def _resistance_in_series(resistance: Array, reactance: Array) -> float | None:
    """Rs from Re Z = Rs + G·|Z|², or 0. None if one could matter but a leak could mimic it."""
    modulus = resistance**2 + reactance**2
    usable = np.isfinite(modulus) & (reactance < 0)
    if usable.sum() < _FEWEST:
        return 0.0
    # The leakiest readings are those where G is not constant.
    usable &= resistance <= np.quantile(resistance[usable], 0.8)
    resistance, reactance, modulus = resistance[usable], reactance[usable], modulus[usable]
    weight = 1 / np.sqrt(modulus)
    design = np.column_stack([np.ones_like(modulus), modulus / modulus.mean()]) * weight[:, None]
    inverse = np.linalg.pinv(design)
    solution = inverse @ (resistance * weight)
    misfit = resistance * weight - design @ solution
    scatter = np.std(misfit, ddof=2)
    # |Z| holds Rs too, so the line's intercept is Rs·(1 - slope·Rs). A leak only adds to Re Z.
    intercept, slope = solution[0], solution[1] / modulus.mean()
    root = 2 * intercept / (1 + np.sqrt(max(1 - 4 * intercept * slope, 0.0)))
    resistor = float(min(root, np.median(resistance)))
    shown = resistor > _CLEAR * scatter * np.linalg.norm(inverse[0])
    correction = (resistor / np.abs(reactance).min()) ** 2
    varies = np.ptp(reactance) > 0.1 * np.abs(reactance).max()
    # A misfit in D moves the corrected capacitance by about that misfit times D.
    harm = scatter * resistor * weight.max()
    holds = harm < 1e-3 or (harm < 1e-2 and _is_random(misfit))
    # A leak that falls with bias, as at a constant D, mimics a resistor. So the resistor must be
    # nearly all of the loss, or must stay when such a leak is allowed too.
    wider = np.linalg.lstsq(np.column_stack([design, np.ones_like(weight)]), resistance * weight)[0]
    stays = abs(wider[0] - intercept) < 0.1 * resistor
    distinct = stays or resistor > _MOST_OF_LOSS * np.median(resistance)
    if not (shown and varies and correction > _NEGLIGIBLE_CORRECTION):
        return 0.0
    if holds and distinct:
        return resistor
    return None if correction > _NOTABLE_CORRECTION else 0.0
