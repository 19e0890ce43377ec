"""A result's parameters and operating points as rows of text, and which of them come first."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from pnlab.core.formatting import error_text, parameter_text, quantity_text
from pnlab.core.kinds import KINDS, MEASURED, QUANTITIES
from pnlab.core.operating_point import OperatingPoint
from pnlab.core.parameters import PARAMETERS, Shown, definition
from pnlab.core.result import Comparison, Parameter, Result

_LONGEST_QUALIFIER = 64  # characters of a note beside the name; a longer one goes below the table
_MOST_MAIN_ROWS = 8  # so that they fit on the first screen
_COLUMNS = ("measured", "systematic", "predicted", "textbook", "ratio", "verdict")
_NOT_REACHED = "outside the sweep"
_DATA_SHEET_NAMES = {
    "Vf": "forward voltage",
    "If": "forward current",
    "Vr": "reverse voltage",
    "Ir": "reverse current",
    "Vz": "voltage in breakdown",
    "Zz": "dynamic resistance in breakdown",
    "rd": "dynamic resistance",
    "V": "voltage",
    "I": "current",
}


@dataclass(frozen=True)
class TableRow:
    """One parameter, with each cell as text. `parts` are those of its `total` uncertainty."""

    name: str
    meaning: str
    measured: str
    total: str
    systematic: str = ""
    parts: str = ""
    qualifier: str = ""
    predicted: str = ""
    textbook: str = ""
    ratio: str = ""
    verdict: str = ""
    remark: str = ""


def rows(result: Result) -> list[TableRow]:
    """A special device's own figures come first, and its empty rows are left out."""
    own, absent = _own_figures(result), unseen(result)
    others = [name for name in result if name not in own and name not in absent]
    if own:
        others = [name for name in others if _is_informative(result, name)]
    return [_row(result, name) for name in (*own, *others)]


def determined_rows(result: Result) -> list[TableRow]:
    """Those of `rows` that have a value."""
    names = dict.fromkeys((*_own_figures(result), *result))
    return [_row(result, name) for name in names if result.value(name) is not None]


def operating_point_rows(result: Result) -> Iterator[TableRow]:
    """The figures of `--at`, under the names that data sheets give them.

    Reverse figures are magnitudes. A lit cell's keep their signs, with forward positive.
    """
    for entry in result.details.get("at", ()):
        point = OperatingPoint(entry["given"], entry[entry["given"]])
        (found, slope), symbol = point.figures(result), _symbol(result, point)
        unit = entry.get("units", {}).get(point.given, QUANTITIES[point.given][1])
        where = " at " + quantity_text(point.value, unit, digits=6).replace("-", "−")
        if found.value is None:
            yield TableRow(symbol + where, _DATA_SHEET_NAMES[symbol], _NOT_REACHED, _NOT_REACHED)
            continue
        found = replace(found, value=-found.value) if symbol in ("Vr", "Vz", "Ir") else found
        yield _valued(symbol + where, _DATA_SHEET_NAMES[symbol], found)
        if symbol not in ("Vr", "Ir") and slope.value is not None:
            symbol = "Zz" if symbol == "Vz" else "rd"
            text = quantity_text(slope.value, slope.unit, digits=3)
            yield TableRow(symbol + where, _DATA_SHEET_NAMES[symbol], text, text)


def headline(results: Sequence[Result]) -> list[TableRow]:
    """The main parameters of one diode that was measured in several ways; else nothing."""
    by_kind = {result.kind: result for result in results}
    samples = {result.source.get("sample") for result in results} - {None}
    is_one_diode = len(by_kind) == len(results) and len(samples) <= 1
    return _headline(by_kind) if is_one_diode and len(results) > 1 else []


def main_rows(results: Sequence[Result]) -> list[TableRow]:
    """The few figures that open a report: of one diode, or else of the first result."""
    if together := headline(results):
        return together
    result = results[0]
    table = [_row(result, name) for name in _own_figures(result) if result.value(name) is not None]
    if not table:
        seen = [_row(result, name) for name in _rare(result) if result.value(name)]
        table = _headline({result.kind: result}) + seen
    return [*table, *operating_point_rows(result)][:_MOST_MAIN_ROWS]


def unseen(result: Result) -> list[str]:
    """The rarer terms that were looked for and not found."""
    return [name for name in _rare(result) if result.value(name) is None]


def shown_name(name: str) -> str:
    """A parameter's name as it is printed."""
    return "dV/dT" if name == "dVdT" else name


def total_text(parameter: Parameter) -> str:
    """The value with its standard error and its systematic uncertainty in quadrature."""
    total = math.hypot(parameter.stderr or 0.0, parameter.systematic or 0.0)
    return parameter_text(replace(parameter, stderr=total))


def filled_columns(table: Sequence[TableRow]) -> list[str]:
    return [column for column in _COLUMNS if any(getattr(row, column) for row in table)]


def glossary(table: Iterable[TableRow]) -> str:
    """The meanings of the less usual names, for a table that has no room for them."""
    names = _shown(Shown.EXPLAINED, [row.name for row in table])
    return "; ".join(f"{name}: {PARAMETERS[name].meaning}" for name in names)


def grouped(table: Iterable[TableRow], column: str) -> dict[str, str]:
    """Each text of that column once, with the names of the parameters that it is about."""
    names: dict[str, list[str]] = {}
    for row in table:
        if text := getattr(row, column):
            names.setdefault(text, []).append(row.name)
    return {text: ", ".join(about) for text, about in names.items()}


def _headline(by_kind: Mapping[str, Result]) -> list[TableRow]:
    sources = {
        name: by_kind[kind]
        for kind, row in (MEASURED if by_kind.keys() & MEASURED.keys() else KINDS).items()
        for name in row.headline
        if name in by_kind.get(kind, ())
    }
    if "Neff" in sources and (sources["Neff"].value("ND") or not sources["Neff"].value("Neff")):
        del sources["Neff"]  # shown only in place of an ND that cannot be seen
    table = [_row(result, name) for name, result in sources.items()]
    # Each method gives a Schottky barrier of its own, and their differences are informative.
    for kind, result in by_kind.items():
        method = f" ({KINDS[kind].title})" if len(by_kind) > 1 else ""
        for name in ("barrier", "barrier_mean"):
            if result.value(name) is not None and result.details.get("junction") == "schottky":
                table.append(replace(_row(result, name), name=name + method))
    return table


def _shown(where: Shown, names: Container[str]) -> list[str]:
    return [name for name, row in PARAMETERS.items() if row.shown & where and name in names]


def _rare(result: Result) -> list[str]:
    return _shown(Shown.WHERE_SEEN, result.parameters) if result.kind in MEASURED else []


def _own_figures(result: Result) -> list[str]:
    reverse = Shown.FIRST_IN_REVERSE if result.model == "reverse-only" else Shown.IN_ORDER
    return _shown(Shown.FIRST | reverse, result.parameters)


def _is_informative(result: Result, name: str) -> bool:
    parameter, theory = result[name], result.theory.get(name)
    known = (parameter.value, parameter.lower_bound, parameter.upper_bound)
    return any(each is not None for each in known) or bool(theory and theory.verdict == "differs")


def _symbol(result: Result, point: OperatingPoint) -> str:
    letter = QUANTITIES[point.found][0]
    if "Isc" in result.parameters or not point.value:
        return letter
    if point.value > 0:
        return f"{letter}f"
    return "Vz" if letter == "V" and result.value("BV") else f"{letter}r"


def _row(result: Result, name: str) -> TableRow:
    parameter, note = result[name], result[name].note or ""
    qualifier = note if parameter.value is not None and len(note) <= _LONGEST_QUALIFIER else ""
    if definition(name).scale == "percent" and parameter.value is not None:
        stderr, systematic = (one and 100 * one for one in (parameter.stderr, parameter.systematic))
        parameter = Parameter(100 * parameter.value, stderr, "%", systematic=systematic)
    meaning = ", ".join(filter(None, (definition(name).meaning, qualifier)))
    row = _valued(shown_name(name), meaning, parameter)
    row = replace(row, qualifier=qualifier, remark="" if qualifier else note)
    return _compared(row, result.theory[name], result[name].unit) if name in result.theory else row


def _valued(name: str, meaning: str, parameter: Parameter) -> TableRow:
    row = TableRow(name, meaning, parameter_text(parameter), total_text(parameter))
    if not parameter.systematic:
        return row
    fit, instruments = (
        error_text(error or 0.0, parameter.value or 0.0, parameter.unit)
        for error in (parameter.stderr, parameter.systematic)
    )
    return replace(row, systematic=instruments, parts=f"fit {fit}, instruments {instruments}")


def _compared(row: TableRow, theory: Comparison, unit: str) -> TableRow:
    predicted, verdict = "", str(theory.verdict)
    if theory.range:
        predicted = f"{theory.range[0]:.3g} to {theory.range[1]:.3g} {unit}".strip()
        verdict = {"agrees": "within", "differs": "outside"}.get(verdict, verdict)
    elif theory.predicted is not None:
        predicted = quantity_text(theory.predicted, unit, theory.uncertainty)
    return replace(
        row,
        predicted=predicted,
        textbook="" if theory.textbook is None else quantity_text(theory.textbook, unit, digits=3),
        ratio="" if theory.ratio is None else f"{theory.ratio:#.3g}".removesuffix("."),
        verdict=verdict,
        remark=" ".join(filter(None, (row.remark, theory.explanation))),
    )
