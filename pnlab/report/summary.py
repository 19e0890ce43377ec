"""A result in words and table rows: the content that the terminal and the page share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

from pnlab.core.formatting import error_text, parameter_text, quantity_text
from pnlab.core.result import Comparison, Parameter, Result
from pnlab.report import data_sheet

TITLES = {
    "iv": "I-V",
    "cv": "C-V",
    "ivt": "I-V against temperature",
    "thermometer": "Thermometer",
    "calibration": "Thermometer calibration",
    "predict": "Prediction",
}
SIMULATED = "Simulated: these readings come from the simulated bench, not from a real diode."

# What only some devices have. If the sweep is of such a device, these come first.
_CELL = {
    "Voc": "open-circuit voltage",
    "Isc": "short-circuit current",
    "Vmp": "voltage at maximum power",
    "Imp": "current at maximum power",
    "Pmax": "maximum power",
    "FF": "fill factor",
    "efficiency": "Pmax over the light's power",
}
_TUNNEL = {
    "Vpeak": "peak voltage",
    "Ipeak": "peak current",
    "Vvalley": "valley voltage",
    "Ivalley": "valley current",
}
_REVERSE = ("BV", "Ileak", "Vleak")
# Names that no textbook explains, so that even a narrow terminal gives their meaning.
_UNFAMILIAR = {
    "Ipl": "power-law leakage at 1 V",
    "mpl": "exponent of that leakage",
    "Igen": "reverse-only leakage at 1 V",
    "power": "exponent of the reverse leakage",
    "Ic": "contact barrier's saturation current",
    "nc": "contact barrier's ideality factor",
    "Is2": "second diode's saturation current",
    "n2": "second diode's ideality factor",
    "Rs2": "second diode's series resistance",
    "forward_only": "share of Is1 absent in reverse",
    "Ikane": "Zener tunnelling at -1 V",
    "Bkane": "steepness of that tunnelling",
    "Igeiger": "Geiger current 1 V past BV",
    "mgeiger": "exponent of the Geiger current",
    "Itunnel": "peak of the tunnelling term",
    "Vtunnel": "junction voltage at that peak",
    "Vknee": "softness of the breakdown",
}
_MEANINGS = {
    **_CELL,
    **_TUNNEL,
    **_UNFAMILIAR,
    "Is": "saturation current",
    "n": "ideality factor",
    "Is1": "recombination current",
    "n1": "its ideality factor",
    "Rs": "series resistance",
    "Rsh": "shunt resistance",
    "Ikf": "high-injection knee",
    "BV": "breakdown voltage",
    "Rz": "resistance in breakdown",
    "Iph": "photocurrent",
    "ND": "doping",
    "Vbi": "built-in voltage",
    "Cj0": "capacitance at zero bias",
    "m": "grading coefficient",
    "Cstray": "stray capacitance",
    "gradient": "doping gradient",
    "Vdep": "full-depletion voltage",
    "Eg": "band gap",
    "XTI": "temperature exponent of Is",
    "dVdT": "sensitivity",
    "barrier": "Schottky barrier height",
    "richardson": "Richardson constant",
    "d2VdT2": "change of the sensitivity",
    "offset": "the meter's current offset",
    "Ileak": "leakage current",
    "Vleak": "bias of that leakage",
    "R": "resistance",
    "Tmin": "lowest temperature",
    "Tmax": "highest temperature",
    "Vt": "thermal voltage",
    "wavelength": "light at the band gap",
    "tauT": "transit time",
    "V": "forward voltage",
    "Vcutin": "cut-in voltage",
    "rd": "small-signal resistance",
    "Cd": "diffusion capacitance",
    "I": "current at the bias",
    "C": "capacitance at the bias",
    "G": "conductance at the bias",
    "V_whole": "forward voltage",
    "dVdT_whole": "sensitivity",
    "ni": "intrinsic carrier density",
    "W": "depletion width",
    "xp": "depletion on the p side",
    "xn": "depletion on the n side",
    "Emax": "peak field",
    "Cj": "junction capacitance",
    "Dn": "electron diffusivity",
    "Dp": "hole diffusivity",
    "Ln": "electron diffusion length",
    "Lp": "hole diffusion length",
}
# Each headline parameter, and the kinds of result that give it, best first.
_HEADLINE = {
    **dict.fromkeys(("Is", "n", "Is1", "Rs"), ("iv",)),
    **dict.fromkeys(("ND", "Neff", "Vbi"), ("cv",)),
    "dVdT": ("thermometer", "ivt"),
}
# Terms that most diodes lack: a line says that they were looked for, and the table stays short.
_ONLY_WHERE_SEEN = ("Ikf", "BV", "Rz", "Iph")
_LONGEST_QUALIFIER = 64
_CONDITIONS = {"temperature": "K", "bias": "V", "current": "A", "frequency": "Hz"}
COLUMNS = ("measured", "systematic", "predicted", "textbook", "ratio", "verdict")


@dataclass(frozen=True)
class Row:
    name: str
    meaning: str
    qualifier: str
    measured: str
    systematic: str = ""
    predicted: str = ""
    textbook: str = ""
    ratio: str = ""
    verdict: str = ""
    remark: str = ""


def rows(result: Result) -> list[Row]:
    """A special device's own figures come first, and its empty rows are left out."""
    own, unseen = _own_figures(result), _unseen(result)
    others = [name for name in result if name not in own and name not in unseen]
    if own:
        others = [name for name in others if _is_informative(result, name)]
    return [_row(result, name) for name in (*own, *others)]


def ordered_names(result: Result) -> list[str]:
    return list(dict.fromkeys((*_own_figures(result), *result)))


def value_text(result: Result, name: str) -> str:
    parameter = result[name]
    if name == "efficiency" and parameter.value is not None:
        stderr = parameter.stderr and 100 * parameter.stderr
        parameter = replace(parameter, value=100 * parameter.value, stderr=stderr, unit="%")
    return parameter_text(parameter)


def data_sheet_rows(result: Result) -> list[Row]:
    """The figures at the operating points that were asked for."""
    return [Row(name, meaning, "", value) for name, value, meaning in data_sheet.lines(result)]


def glossary(table: Iterable[Row]) -> str:
    """The meanings of the less usual names, for a table that has no room for them."""
    meanings = _CELL | _TUNNEL | _UNFAMILIAR
    return "; ".join(f"{row.name}: {meanings[row.name]}" for row in table if row.name in meanings)


def headline(results: Sequence[Result]) -> list[Row]:
    """The main parameters of one diode that was measured in several ways; else nothing."""
    by_kind = {result.kind: result for result in results}
    if len(results) < 2 or len(by_kind) < len(results):
        return []
    sources = {
        name: [by_kind[kind] for kind in kinds if name in by_kind.get(kind, ())]
        for name, kinds in _HEADLINE.items()
    }
    if not any(result.value("ND") is None and result.value("Neff") for result in sources["ND"]):
        del sources["Neff"]  # it stands in where the n side is the heavy one, and cannot be seen
    return [_row(found[0], name) for name, found in sources.items() if found]


def filled_columns(table: Sequence[Row]) -> list[str]:
    return [column for column in COLUMNS if any(getattr(row, column) for row in table)]


def value_title(result: Result) -> str:
    return "value" if result.kind in ("predict", "calibration") else "measured"


def grouped(table: Iterable[Row], column: str) -> dict[str, str]:
    """Each text of that column once, with the names of the parameters that it is about."""
    names: dict[str, list[str]] = {}
    for row in table:
        if text := getattr(row, column):
            names.setdefault(text, []).append(row.name)
    return {text: ", ".join(about) for text, about in names.items()}


def is_simulated(results: Sequence[Result]) -> bool:
    return any(result.source.get("simulated") for result in results)


def label(result: Result) -> str:
    """The shortest name that says where a result came from."""
    file = PurePath(result.source.get("file", "")).name
    return ", ".join(part for part in (file, result.source.get("sweep")) if part)


def labels(results: Sequence[Result]) -> list[str]:
    """A name for each result, numbered where the names alone would not tell them apart."""
    names = [label(result) for result in results]
    if len(set(names)) == len(names) and all(names):
        return names
    return [f"{number}: {name}".removesuffix(": ") for number, name in enumerate(names, 1)]


def heading(result: Result) -> str:
    conditions = [
        quantity_text(result.details[name], unit, digits=5)
        for name, unit in _CONDITIONS.items()
        if result.details.get(name) is not None
    ]
    at = f" at {', '.join(conditions)}" if conditions else ""
    cells = result.details.get("cells")
    device = [result.details.get("recognised"), cells and f"{cells} cells in series"]
    known = f" ({', '.join(filter(None, device))})" if any(device) else ""
    return f"{TITLES[result.kind]}{at}: {result.model}{known}"


def fit_sentence(result: Result) -> str:
    fit = result.fit
    if "points" not in fit:
        return ""
    sentence = f"{fit.get('used', fit['points'])} of {fit['points']} readings used"
    if left_out := [f"{count} {why}" for why, count in fit.get("left_out", {}).items() if count]:
        sentence += f" (left out: {', '.join(left_out).replace('_', ' ')})"
    if fit.get("rms_kelvin") is not None:
        sentence += f"; rms deviation {quantity_text(fit['rms_kelvin'], 'K', digits=2)}"
    elif fit.get("rms_relative") is not None:
        sentence += f"; rms deviation {quantity_text(100 * fit['rms_relative'], '', digits=2)}%"
    if (unseen := _unseen(result)) and result.value("Is") is not None:
        sentence += f". No sign of {', '.join(unseen)}"
    return sentence + "."


def single_diode_sentence(result: Result) -> str:
    """The textbook's circuit alone, where the fit needed more than that."""
    check = result.details.get("cross_checks", {}).get("single_diode")
    if not check or {*check, "offset"}.issuperset(result.fit.get("terms", ())):
        return ""
    return f"A single diode alone gives {_figures_line(check)}."


def columns_sentence(result: Result) -> str:
    taken = result.source.get("columns", {})
    return "; ".join(f"{quantity}: {origin}" for quantity, origin in taken.items())


def further_figures(result: Result) -> dict[str, str]:
    """Each group of parameters among the details, such as a cross-check, as one line."""
    return dict(_groups(result.details, ()))


def _unseen(result: Result) -> list[str]:
    if result.kind != "iv":
        return []
    return [name for name in _ONLY_WHERE_SEEN if name in result and result.value(name) is None]


def _own_figures(result: Result) -> list[str]:
    if result.kind != "iv":
        return []
    names = (*_CELL, *_TUNNEL, "R", *(_REVERSE if result.model == "reverse-only" else ()))
    return [name for name in names if name in result.parameters]


def _is_informative(result: Result, name: str) -> bool:
    parameter, theory = result[name], result.theory.get(name)
    known = (parameter.value, parameter.lower_bound, parameter.upper_bound)
    return any(each is not None for each in known) or bool(theory and theory.verdict == "differs")


def _figures_line(entries: Mapping[str, Any]) -> str:
    figures = [
        f"{name.replace('_', ' ')} = {parameter_text(entry)}"
        for name, entry in entries.items()
        if isinstance(entry, Parameter)
        and entry.value is not None
        and (name != "Iph" or entry.value)
    ]
    if figures and (rms := entries.get("rms_relative")) is not None:
        figures.append(f"rms deviation {quantity_text(100 * rms, '', digits=2)}%")
    return ", ".join(figures)


def _groups(entries: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    if line := _figures_line(entries):
        title = ": ".join(path).replace("_", " ").replace("cross checks", "cross-check")
        yield title or "also", line
    for name, entry in entries.items():
        if isinstance(entry, Mapping):
            yield from _groups(entry, (*path, name))


def _row(result: Result, name: str) -> Row:
    parameter = result[name]
    systematic, value = parameter.systematic, parameter.value or 0.0
    note, unit = parameter.note or "", parameter.unit
    if name == "efficiency" and systematic:
        systematic, value, unit = 100 * systematic, 100 * value, "%"
    qualifier = note if parameter.value is not None and len(note) <= _LONGEST_QUALIFIER else ""
    theory = result.theory.get(name, Comparison(None, None, None, "undetermined"))

    def text(value: float | None, error: float | None = None, digits: int = 4) -> str:
        return "" if value is None else quantity_text(value, parameter.unit, error, digits)

    return Row(
        name="dV/dT" if name == "dVdT" else name,
        meaning=", ".join(filter(None, (_MEANINGS.get(name), qualifier))),
        qualifier=qualifier,
        measured=value_text(result, name),
        systematic=error_text(systematic, value, unit) if systematic else "",
        predicted=text(theory.predicted, theory.uncertainty),
        textbook=text(theory.textbook, digits=3),
        ratio="" if theory.ratio is None else f"{theory.ratio:#.3g}".removesuffix("."),
        verdict=theory.verdict if name in result.theory else "",
        remark=" ".join(filter(None, ("" if qualifier else note, theory.explanation))),
    )
