"""Results in words, for the terminal, the report, the notebook and the pages."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import PurePath
from typing import Any

from pnlab.core.formatting import parameter_text, quantity_text
from pnlab.core.kinds import KINDS, MEASURED
from pnlab.core.result import Parameter, Result
from pnlab.report import parameter_rows

SIMULATED = "Simulated: these readings come from the simulated bench, not from a real diode."
_CONDITIONS = {"temperature": "K", "bias": "V", "current": "A", "frequency": "Hz"}


def sources_of(results: Sequence[Result], key: str) -> list[str]:
    """Each different value that the results' sources have for `key`."""
    return list(dict.fromkeys(str(one.source[key]) for one in results if one.source.get(key)))


def date_text(stamp: object) -> str:
    """A time from run.json, to the minute, on the clock of the bench."""
    try:
        return f"{datetime.fromisoformat(str(stamp)):%Y-%m-%d %H:%M}"
    except ValueError:
        return ""


def spec_sentence(results: Sequence[Result]) -> str:
    """The verdict of the spec over all the results, if there was one."""
    judged = [result.details["spec"] for result in results if result.passed is not None]
    limits = [limit for spec in judged for limit in spec["limits"]]
    failed = list(dict.fromkeys(each["name"] for each in limits if each["verdict"] == "fail"))
    if not judged:
        return ""
    verdict = f"FAIL: {', '.join(failed)}" if failed else "PASS"
    if len(judged) > len({result.kind for result in results if result.passed is not None}):
        passed = sum(spec["passed"] for spec in judged)
        verdict += f". Yield: {passed} of {len(judged)} ({passed / len(judged):.0%})"
    if unchecked := judged[0]["unchecked"]:
        verdict += f". Not checked: {', '.join(unchecked)}"
    return f"Spec {verdict}"


def value_title(result: Result) -> str:
    return "measured" if result.kind in MEASURED else "value"


def is_simulated(results: Sequence[Result]) -> bool:
    return any(result.source.get("simulated") for result in results)


def label(result: Result) -> str:
    """The shortest name that says where a result came from."""
    file = PurePath(result.source.get("file", "")).name
    parts = (result.source.get("sample"), file, result.source.get("sweep"))
    return ", ".join(dict.fromkeys(filter(None, parts)))


def labels(results: Sequence[Result]) -> list[str]:
    """A name for each result, numbered where the names alone would not tell them apart."""
    names = [label(result) for result in results]
    if len(set(names)) == len(names) and all(names):
        return names
    return [f"{number}: {name}".removesuffix(": ") for number, name in enumerate(names, 1)]


def heading(result: Result) -> str:
    """Like "I-V at 300 K: single-diode (lit cell)"."""
    conditions = [
        quantity_text(result.details[name], unit, digits=5)
        for name, unit in _CONDITIONS.items()
        if result.details.get(name) is not None
    ]
    at = f" at {', '.join(conditions)}" if conditions else ""
    cells = result.details.get("cells")
    device = [result.details.get("recognised"), cells and f"{cells} cells in series"]
    known = f" ({', '.join(filter(None, device))})" if any(device) else ""
    return f"{KINDS[result.kind].title}{at}: {result.model}{known}"


def fit_sentence(result: Result) -> str:
    """How many readings were used, how well they fit, and which rarer terms were not seen."""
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
    if (unseen := parameter_rows.unseen(result)) and result.value("Is") is not None:
        sentence += f". No sign of {', '.join(unseen)}"
    return sentence + "."


def single_diode_sentence(result: Result) -> str:
    """The textbook's circuit alone, where the fit needed more than that."""
    check = result.details.get("cross_checks", {}).get("single_diode")
    if not check or {*check, "offset"}.issuperset(result.fit.get("terms", ())):
        return ""
    return f"A single diode alone gives {_figures_line(check)}."


def columns_sentence(result: Result) -> str:
    """The column of the file that each quantity was read from."""
    taken = result.source.get("columns", {})
    return "; ".join(f"{quantity}: {origin}" for quantity, origin in taken.items())


def further_figures(result: Result) -> dict[str, str]:
    """Each group of parameters among the details, such as a cross-check, as one line."""
    return dict(_groups(result.details, ()))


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
        yield title or "other figures", line
    for name, entry in entries.items():
        if isinstance(entry, Mapping):
            yield from _groups(entry, (*path, name))
