"""The tables that some results have beside their parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pnlab.core.formatting import parameter_text, quantity_text
from pnlab.core.kinds import KINDS
from pnlab.core.result import Parameter, Result
from pnlab.report.parameter_rows import (
    determined_rows,
    operating_point_rows,
    shown_name,
    total_text,
)
from pnlab.report.result_text import labels


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]
    rows: list[list[str]]


def _budget_cell(_: str, kelvin: float) -> str:
    return quantity_text(1e3 * kelvin, "", digits=2) if kelvin >= 1e-5 else "< 0.01"


def _sensitivity_cell(name: str, value: float) -> str:
    return quantity_text(value, "V", digits=6) if name == "voltage" else quantity_text(value, "V/K")


_TABLES: dict[str, tuple[str, Callable[[str, float], str]]] = {
    "budget": ("Standard uncertainty (mK)", _budget_cell),
    "sensitivity": ("Sensitivity", _sensitivity_cell),
    "series": ("At each temperature", lambda _, volts: quantity_text(volts, "V")),
}


def tables(result: Result) -> dict[str, TextTable]:
    """The result's tables that have a row for each temperature, by their keys in its details."""
    found = {}
    for key, (title, cell) in _TABLES.items():
        if entries := result.details.get(key):
            known = (name for entry in entries for name in entry if entry[name] is not None)
            names = [name for name in dict.fromkeys(known) if name != "temperature"]
            header = ["T (K)", *(shown_name(name).replace("_", " ") for name in names)]
            found[key] = TextTable(title, header, [_row(entry, names, cell) for entry in entries])
    return found


def spec_table(result: Result) -> TextTable | None:
    """A row for each limit, if the result was held against a spec."""
    if not (spec := result.details.get("spec")):
        return None
    rows = [
        [
            limit["name"],
            limit["verdict"],
            total_text(limit["measured"]),
            *(
                "" if limit[end] is None else quantity_text(limit[end], limit["unit"], digits=6)
                for end in ("min", "max")
            ),
            limit["note"] or "",
        ]
        for limit in spec["limits"]
    ]
    return TextTable(
        f"Limits of {spec['file']}", ["", "verdict", "measured", "min", "max", ""], rows
    )


def side_by_side(results: Sequence[Result], only: Sequence[str] = ()) -> TextTable:
    """A row for each of several results of one kind, with all its figures or `only` those."""
    texts = [
        ({} if result.passed is None else {"spec": "pass" if result.passed else "fail"})
        | {row.name: row.total for row in (*operating_point_rows(result), *determined_rows(result))}
        for result in results
    ]
    names = list(dict.fromkeys(name for known in texts for name in known))
    if only:
        names = [name for name in names if name in ("spec", *map(shown_name, only))]
    rows = [
        [label, *(known.get(name, "–") for name in names)]
        for label, known in zip(labels(results), texts, strict=True)
    ]
    return TextTable(f"{KINDS[results[0].kind].title}, side by side", ["", *names], rows)


def _row(
    entry: Mapping[str, Any], names: list[str], cell: Callable[[str, float], str]
) -> list[str]:
    def text(name: str) -> str:
        value = entry.get(name)
        if isinstance(value, Parameter):
            return parameter_text(value)
        return "unknown" if value is None else cell(name, value)

    return [f"{entry['temperature']:.5g}", *map(text, names)]
