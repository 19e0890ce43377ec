"""A procedure as a flat form of texts, made from the procedures' schema, and back to TOML."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pnlab.core.disk import data_folder, read_text
from pnlab.core.tomlfile import Table, parse_toml
from pnlab.measure.procedure import KINDS

PROCEDURE_KINDS = tuple(KINDS)


class FormField(NamedTuple):
    """One key of a procedure, with its values as text."""

    key: str
    """Dotted within a table, like "settle.hold"."""
    shipped: str
    """Its text in the shipped procedure, or "" where that leaves it out."""
    default: str
    choices: tuple[str, ...]
    description: str


def form_fields(kind: str) -> list[FormField]:
    """A field for each key of this kind of procedure that has a choice of values."""
    file = data_folder("procedures") / f"{kind}.toml"
    shipped = parse_toml(read_text(file), str(file)) if file.exists() else {}
    fields = _fields(KINDS[kind], shipped, "")
    return [field for field in fields if field.key != "kind" and len(field.choices) != 1]


def procedure_text(kind: str, typed: Mapping[str, str]) -> str:
    """The TOML for texts by their keys. An empty text leaves its key out; units need no quotes."""
    lines = [f"{key} = {_literal(text.strip())}" for key, text in typed.items() if text.strip()]
    return "\n".join([f'kind = "{kind}"', *lines, ""])


def _fields(table: type[Table], shipped: Mapping[str, Any], prefix: str) -> Iterator[FormField]:
    for name, field in table.model_fields.items():
        types = get_args(field.annotation) or (field.annotation,)
        inner = [each for each in types if isinstance(each, type) and issubclass(each, Table)]
        if inner:
            yield from _fields(inner[0], shipped.get(name, {}), f"{prefix}{name}.")
            continue
        literal = get_origin(field.annotation) is Literal
        choices = types if literal else (True, False) if bool in types else ()
        default = None if field.is_required() else field.default
        texts = _text(shipped.get(name)), _text(default), tuple(map(_text, choices))
        yield FormField(prefix + name, *texts, field.description or "")


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{key} = {json.dumps(inner)}" for key, inner in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def _literal(text: str) -> str:
    try:
        is_one_value = len(tomllib.loads(f"value = {text}")) == 1
    except tomllib.TOMLDecodeError:
        is_one_value = False
    return text if is_one_value else json.dumps(text, ensure_ascii=False)
