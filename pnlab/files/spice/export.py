"""Which results go into the model, how they combine, and what it then leaves out."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import cast

import numpy as np

from pnlab import __version__
from pnlab.core.constants import ROOM_TEMPERATURE
from pnlab.core.disk import PathLike, write_text
from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.kinds import KINDS
from pnlab.core.notice import Notice
from pnlab.core.result import Result, listed
from pnlab.extract.ivt.series_result import SeriesResult
from pnlab.files.spice import thermometry
from pnlab.files.spice.capacitance import CapacitanceTable, PowerLaw, from_cv, power_law
from pnlab.files.spice.conduction import (
    SILICON_GAP,
    USUAL_XTI,
    Conduction,
    TemperatureLaw,
    from_iv,
    from_series,
    guessed_gap,
)
from pnlab.files.spice.elements import SMALLEST_RESISTOR, Card
from pnlab.files.spice.gmin import RESOLVED, negligible_gmin
from pnlab.files.spice.netlist import NAME, is_one_diode, one_card, renamed, subcircuit, tabulated
from pnlab.files.spice.recombination import as_isr
from pnlab.files.spice.temperature_scaling import departure_from, following_series
from pnlab.files.transliteration import plain_ascii

_EXPORTED = ("iv", "cv", "ivt", "thermometer")
_STAND_IN = TemperatureLaw(1e-14, SILICON_GAP, USUAL_XTI)


def write_spice(path: PathLike, results: Result | Iterable[Result]) -> tuple[str, ...]:
    """Write one diode's results as a SPICE model named after its sample, or DUT. Anode first.

    It is a `.model` card if one diode can hold the fits, and else a subcircuit.

    Parameters
    ----------
    path : the file to write
    results : of the kinds iv, cv, ivt and thermometer. Of several of one kind, the one nearest
        room temperature is used

    Returns
    -------
    The warnings, which the file also holds: what was assumed, and where it departs from a fit.
    """
    warnings: list[str] = []
    chosen = _choose(path, listed(results), warnings)
    capacitance = from_cv(chosen["cv"]) if "cv" in chosen else None
    conduction = _conduction(chosen, warnings)
    if isinstance(conduction, Conduction):
        warnings += _departures(conduction, chosen)
        lines = _lines(conduction, capacitance, chosen, warnings)
        span = conduction.span
    else:
        lines = tabulated(conduction, capacitance)
        span = conduction.temperature[0], conduction.temperature[-1]
    element = "X1" if lines[0].startswith(".subckt") else "D1"
    name = _name(chosen.values())
    header = [
        f"Diode model by pnlab {__version__}. Use it as: {element} anode cathode {name}",
        *(f"{KINDS[kind].title}: {_origin(result)}" for kind, result in chosen.items()),
        *(["Fitted from {:.5g} to {:.5g} K.".format(*span)] if span else []),
        *warnings,
    ]
    write_text(path, "\n".join([*_comments(header), *renamed(lines, name), ""]))
    return tuple(warnings)


def _choose(path: PathLike, results: list[Result], warnings: list[str]) -> dict[str, Result]:
    """One result of each kind: of several, that nearest room temperature."""
    chosen = {}
    for kind in _EXPORTED:
        title, given = KINDS[kind].title, [result for result in results if result.kind == kind]
        if usable := [result for result in given if _is_a_diode(result)]:
            chosen[kind] = min(usable, key=lambda one: abs(_temperature(one) - ROOM_TEMPERATURE))
        if len(usable) > 1:
            said = f"The model holds one {title} fit of the {len(usable)} given"
            warnings.append(Notice("spice-one-of-several", f"{said}: {_origin(chosen[kind])}."))
        elif given and not usable:
            said = f'The {title} data gave no diode ("{given[0].model}").'
            warnings.append(Notice("spice-no-diode", said))
    if not chosen:
        causes = " ".join(warnings) or "It takes results of kind iv, cv, ivt or thermometer."
        raise InputError(f"{path}: no SPICE model can be written. {causes}")
    return chosen


def _is_a_diode(result: Result) -> bool:
    if result.kind == "iv":
        return result.model in ("single-diode", "two-diode", "tunnel", "reverse-only")
    if result.kind == "cv":
        voltage = result.curves["voltage"]
        return len(np.unique(voltage[(voltage <= 0) | result.curves["used"]])) > 2
    return result.kind != "ivt" or isinstance(result, SeriesResult)


def _temperature(result: Result) -> float:
    temperature = result.details.get("temperature")
    return temperature if isinstance(temperature, float | int) else ROOM_TEMPERATURE


def _conduction(
    chosen: dict[str, Result], warnings: list[str]
) -> Conduction | thermometry.VoltageCurve:
    """A series comes first, and is followed within 5%; then the I-V sweep; then V(T)."""
    series = from_series(cast(SeriesResult, chosen["ivt"])) if "ivt" in chosen else None
    target = None
    if thermometer := chosen.get("thermometer"):
        target = thermometry.from_thermometer(thermometer)
        if not thermometer.details["current"]:
            said = f"V(T) is taken to be at {quantity_text(target.current, 'A')}."
            warnings.append(Notice("spice-current-assumed", f"{said} If it is not, add --current."))
    conduction = from_iv(chosen["iv"]) if "iv" in chosen else series
    if conduction is None:
        said = "There is no I-V fit, so the ideality and the resistance are not measured."
        warnings.append(Notice("spice-not-measured", said))
        if thermometer and target:
            reference = thermometer.details["reference_temperature"]
            return thermometry.ideal_diode(target, reference) or target
        return Conduction(reference=_temperature(chosen["cv"]), laws={"Is": _STAND_IN})
    if "iv" in chosen and chosen["iv"].model == "reverse-only":
        said = "The sweep has no forward branch, so the model's is only a stand-in."
        warnings.append(Notice("spice-not-measured", said))
    if "Is" not in conduction.laws:
        curves = chosen["iv"].curves
        least = np.abs(curves["fitted"][curves["used"] & (curves["voltage"] < 0)]).min(initial=1.0)
        law = replace(_STAND_IN, value=float(np.clip(1e-3 * least, 1e-20, _STAND_IN.value)))
        return replace(conduction, laws={**conduction.laws, "Is": law}, n=1.0)

    target = target and target.warm()
    if series:
        sweep = conduction if "iv" in chosen else None
        return following_series(series, chosen["ivt"], sweep, target)
    gap, cells = guessed_gap(conduction), conduction.cells
    conduction = conduction.with_gap(cells * gap, cells * USUAL_XTI)
    if target:
        return thermometry.following(conduction, target)
    said = (
        f"The model is measured at {conduction.reference:.5g} K alone. For other "
        f"temperatures it guesses EG = {gap:g} eV and XTI = {USUAL_XTI:g}"
    )
    said += f" for each of the {cells} cells." if cells > 1 else "."
    warnings.append(Notice("spice-one-temperature", said))
    return conduction


def _lines(
    conduction: Conduction,
    capacitance: PowerLaw | CapacitanceTable | None,
    chosen: dict[str, Result],
    warnings: list[str],
) -> list[str]:
    """One card if a diode can hold the fits, and else a subcircuit."""
    breakdown, gmin = _bracketed_breakdown(chosen.get("iv")), negligible_gmin(chosen.values())
    depletion = capacitance
    if isinstance(depletion, PowerLaw) and depletion.stray:
        depletion = power_law(chosen["cv"], stray=0.0) or depletion
    resistance = conduction.laws.get("Rs")
    ill_conditioned = gmin and resistance and resistance.value < SMALLEST_RESISTOR
    if (
        not ill_conditioned
        and not isinstance(depletion, CapacitanceTable)
        and is_one_diode(conduction, depletion)
    ):
        if "Is1" not in conduction.laws:
            if gmin:
                said = (
                    "By default SPICE adds 1 pA per volt across a diode, which shows at this "
                    f"one's smallest currents. To reproduce those, set: .options gmin={gmin:g}"
                )
                warnings.append(Notice("spice-gmin", said))
            return one_card(conduction, depletion, breakdown)
        # A card has one EG and one XTI, so measured laws of temperature take two diodes.
        if not (gmin or conduction.span) and (one := as_isr(conduction, chosen["iv"], depletion)):
            return one_card(one, depletion, breakdown)
    return subcircuit(conduction, capacitance, breakdown, gmin)


def _bracketed_breakdown(result: Result | None) -> Card:
    """A BV that lies between two readings has no fitted curve, and takes SPICE's own."""
    if result is None or not (voltage := result.value("BV")) or "BV" in result.fit["terms"]:
        return {}
    # One within the fitted readings was read off a curve that other terms already follow.
    if voltage < -result.curves["model_voltage"][0]:
        return {}
    return {"BV": voltage, "IBV": max(0.01 * abs(result.curves["model_current"][0]), RESOLVED)}


def _departures(conduction: Conduction, chosen: dict[str, Result]) -> Iterator[str]:
    if "iv" not in chosen and "ivt" in chosen and "breakdown" in chosen["ivt"].fit["left_out"]:
        yield Notice(
            "spice-not-measured",
            "A temperature series gives no breakdown. Export one of its sweeps as well.",
        )
    if "thermometer" in chosen:
        whole = thermometry.from_thermometer(chosen["thermometer"])
        warm = whole.warm()
        if not warm or len(warm.voltage) < len(whole.voltage):
            yield Notice(
                "spice-below-50k",
                "The model does not hold below 50 K. Export V(T) alone to get one that does.",
            )
        worst = np.abs(warm.misses(conduction)).max() if warm else 0.0
        if worst > 2 * thermometry.CLOSE_ENOUGH:
            yield Notice(
                "spice-departs",
                f"The model misses V(T) by up to {1e3 * worst:.3g} mV, because the other "
                "fits come first. Check that both are of one diode, and the sweep's temperature.",
            )
    if "ivt" in chosen and chosen.keys() & {"iv", "thermometer"}:
        for kind in sorted(chosen.keys() & {"iv", "ivt"}):
            yield from departure_from(chosen[kind], conduction)


def _name(results: Iterable[Result]) -> str:
    """The sample's, in letters, digits and underscores. Some simulators need a letter first."""
    samples = (plain_ascii(result.source.get("sample", "")) for result in results)
    name = "_".join(re.findall("[A-Za-z0-9]+", next(filter(None, samples), "")))
    return f"D{name}" if name[:1].isdigit() else name or NAME


def _origin(result: Result) -> str:
    source = result.source
    parts = [
        source.get("sample"),
        source.get("note"),
        PurePath(source.get("file", "")).name,
        source.get("sweep"),
        result.model,
        f"{_temperature(result):.5g} K" if result.kind in ("iv", "cv") else "",
        "simulated" if source.get("simulated") else "",
        "for 1 cm^2" if source.get("per_area") else "",
    ]
    return ", ".join(filter(None, parts))


def _comments(sentences: Iterable[str]) -> Iterator[str]:
    """Only characters that no simulator acts on: a name must not end a comment or continue it."""
    for sentence in sentences:
        plain = re.sub(r"[^\w .,:()=%^/+'-]", " ", plain_ascii(sentence))
        yield from textwrap.wrap(plain, 120, initial_indent="* ", subsequent_indent="*   ")
