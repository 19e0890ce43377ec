"""From any pair that an LCR meter logs to a capacitance and the loss that goes with it."""

import re
from collections.abc import Collection, Iterable
from itertools import chain

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.errors import InputError
from pnlab.files.reading.table import Column, SweepDraft

# Pairs that hold a capacitance. The first of each is the one that changes most with it.
_PAIRS = (
    ("impedance", "phase"),
    ("admittance", "phase"),
    ("reactance", "resistance"),
    ("susceptance", "conductance"),
)
PARTS = (*dict.fromkeys(chain(*_PAIRS)), "dissipation", "quality", "G/ω")
_FUNCTION = re.compile(r"\bc([ps])[ ,/_-]{0,3}(?:r[ps]|[dgq])\b", re.IGNORECASE)
_SERIES = {"cs", "rs", "s", "series", "cser", "esr"}
_PARALLEL = {"cp", "rp", "p", "parallel", "cpar"}


def pair_among(quantities: Collection[str]) -> tuple[str, str] | None:
    """The first two of these quantities that together hold a capacitance."""
    return next((pair for pair in _PAIRS if pair[0] in quantities and pair[1] in quantities), None)


def circuit_of(column: Column) -> str | None:
    """The circuit that a heading like "Cs" or "Rp" belongs to."""
    name = set(column.label.name.split())
    return "series" if name & _SERIES else "parallel" if name & _PARALLEL else None


def capacitance_and_loss(
    draft: SweepDraft, columns: dict[str, Column], notes: Iterable[str]
) -> str:
    """Leaves a capacitance and its loss in `draft`, and returns their circuit."""
    parts = {p: (draft.arrays.pop(p), draft.origins.pop(p)) for p in PARTS if p in draft.arrays}
    logged = {part: values for part, (values, _) in parts.items()}
    admittance, origin = None, ""
    if pair := pair_among(parts):
        admittance = _admittance(logged, pair, columns[pair[1]])
        origin = " and ".join(parts[part][1] for part in pair)
    if "capacitance" not in draft.arrays:
        if pair is None or admittance is None:
            raise InputError(f"{draft.place}: the unit of the impedance is not clear. Add --units.")
        _from_admittance(draft, admittance, origin, [columns[part] for part in pair])
        return "parallel"

    resistor = circuit_of(columns["resistance"]) if "resistance" in parts else None
    circuit = circuit_of(columns["capacitance"]) or _stated(notes) or resistor or "parallel"
    if "dissipation" in parts:
        draft.put("dissipation", *parts["dissipation"])
    elif "quality" in parts:
        draft.put("dissipation", _inverse(logged["quality"]), parts["quality"][1])
    elif "G/ω" in parts and circuit == "parallel":
        draft.put("dissipation", logged["G/ω"] / draft.arrays["capacitance"], parts["G/ω"][1])
    is_named = circuit_of(columns["capacitance"]) == "series" or _stated(notes)
    resistor = resistor or (circuit if is_named and "reactance" not in parts else None)
    if "resistance" in parts and resistor == circuit == "series":
        draft.put("resistance", *parts["resistance"])
    elif "conductance" in parts:
        draft.put("conductance", *parts["conductance"])
    elif admittance is not None:
        draft.put("conductance", admittance.real, origin)
    elif "resistance" in parts and resistor == "parallel":
        draft.put("conductance", _inverse(logged["resistance"]), parts["resistance"][1])
    return circuit


def _stated(notes: Iterable[str]) -> str | None:
    """The circuit of a setting like "Function: Cs-Rs"."""
    letters = {letter.lower() for note in notes for letter in _FUNCTION.findall(note)}
    return {"s": "series", "p": "parallel"}[letters.pop()] if len(letters) == 1 else None


def _inverse(values: Array) -> Array:
    return np.where(values == 0, np.nan, 1 / values)


def _admittance(logged: dict[str, Array], pair: tuple[str, str], second: Column) -> np.ndarray:
    if pair[1] == "phase":
        angle = logged["phase"]
        # Units have made it radians, if it had any. No angle in radians is past a full turn.
        if not second.label.unit and np.nanmax(abs(angle), initial=0) > 2 * np.pi:
            angle = np.radians(angle)
        number = logged[pair[0]] * np.exp(1j * angle)
    else:
        number = logged[pair[1]] + 1j * logged[pair[0]]
    return np.asarray(1 / number if pair[0] in ("impedance", "reactance") else number)


def _from_admittance(
    draft: SweepDraft, admittance: np.ndarray, origin: str, pair: list[Column]
) -> None:
    if "frequency" not in draft.arrays:
        raise InputError(
            f"{draft.place}: {pair[0]} and {pair[1]} give a capacitance only with the test "
            'frequency, which the file does not state. Add a line like "Frequency: 1 MHz" above '
            "the headings."
        )
    admittance = np.where(np.isfinite(admittance), admittance, complex(np.nan, np.nan))
    capacitance = admittance.imag / (2 * np.pi * draft.arrays["frequency"])
    if (capacitance < 0).sum() > (capacitance > 0).sum():
        capacitance = -capacitance
        if not any(column.heading.startswith(("-", "−")) for column in pair):
            signs = f"The signs in {pair[0]} and {pair[1]} are an inductor's."
            taken = "They were taken to be logged the other way round."
            draft.warn("impedance-sign", f"{signs} {taken}")
    draft.put("capacitance", capacitance, origin)
    draft.put("conductance", admittance.real, "the same columns")
    for source in (draft.origins["frequency"], origin):
        if "(assumed)" in source:
            rests = f"The capacitance depends on an assumed unit: {source}."
            draft.warn("unit-assumed", f"{rests} If that is wrong, add --units.")
