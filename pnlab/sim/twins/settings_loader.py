"""Reads the tables in sims/commands, which declare plain settings, a line each."""

import re
from collections.abc import Iterator
from functools import cache
from string import Template
from typing import NamedTuple

from pnlab.core.disk import data_folder, read_text
from pnlab.sim.twins.base import TwinModel

_BRACES = re.compile(r"\{(?:(\d+)\.\.(\d+)|([^{}]*))\}")


class CommandRow(NamedTuple):
    """`header parameters = default`, of which the last two may be missing."""

    header: str
    parameters: str
    default: str | None


def rows(table: str, definition: TwinModel, **variables: str) -> Iterator[CommandRow]:
    """The rows of `table` that apply to a model. sims/commands/README.md gives the format."""
    for section, row in _read(table, **variables):
        negated = section[0] == "not"
        if any(word in ("all", *definition.facts) for word in section) != negated:
            yield row


def expand(text: str) -> list[str]:
    """Every text that `{a,b}` and `{1..8}` stand for."""
    if not (match := _BRACES.search(text)):
        return [text]
    options = range(int(match[1]), int(match[2]) + 1) if match[1] else match[3].split(",")
    start, end = text[: match.start()], text[match.end() :]
    return list(dict.fromkeys(each for o in options for each in expand(f"{start}{o}{end}")))


@cache
def _read(table: str, **variables: str) -> list[tuple[list[str], CommandRow]]:
    text = Template(read_text(data_folder("sims") / "commands" / f"{table}.txt"))
    found, section = [], ["all"]
    for line in text.substitute(variables).splitlines():
        if line.startswith("--"):
            section = line[2:].split()
        elif line.strip() and not line.startswith("#"):
            declaration, equals, default = line.partition("=")
            header, _, parameters = declaration.partition(" ")
            row = CommandRow(header, parameters.strip(), default.strip() if equals else None)
            found += [(section, row._replace(header=each)) for each in expand(header)]
    return found
