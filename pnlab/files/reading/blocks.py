"""Dividing a table at the gaps where a new sweep begins, and what each part's titles state."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from pnlab.core.arrays import Array
from pnlab.files.reading.header_conditions import Stated, stacked_settings, stated
from pnlab.files.reading.sweep_splitting import spans_of
from pnlab.files.reading.table import Note, Table

# What a header may state of each kind of sweep.
_CONDITIONS = {
    "iv": ("temperature", "area"),
    "ivt": ("temperature", "area"),
    "cv": ("temperature", "frequency", "area"),
    "thermometer": ("current", "area"),
}
_DIGIT = re.compile(r"\d")

Conditions = dict[str, list[Stated]]


class Block(NamedTuple):
    start: int
    stop: int
    title: str
    conditions: Conditions


def conditions_in(texts: Iterable[str], kind: str) -> Conditions:
    texts = [text for text in texts if _DIGIT.search(text)]
    if not texts:
        return {}
    return {quantity: found for quantity in _CONDITIONS[kind] if (found := stated(quantity, texts))}


def find_blocks(table: Table, swept: Array, kind: str, above: Conditions) -> list[Block]:
    """The sections, joined wherever one only continues the last."""
    names = [column.heading for column in table.columns if column.heading]
    starts = [section.start for section in table.sections]
    stops = [*starts[1:], len(table.lines)]
    title, own = _described(table.sections[0].notes, names, kind)
    below = conditions_in((note.text for note in table.footer), kind) if len(starts) == 1 else {}
    blocks = [Block(0, stops[0], title, above | below | conditions_in([table.sheet], kind) | own)]
    if len(starts) == 1:
        return blocks
    covered, *spans = spans_of(swept, starts)
    for (start, notes), stop, span in zip(table.sections[1:], stops[1:], spans, strict=True):
        last = blocks[-1]
        title, own = _described(notes, names, kind) if notes else ("", {})
        differs = any(
            [entry.value for entry in entries] != [e.value for e in last.conditions.get(key, [])]
            for key, entries in own.items()
        )
        if differs or span.starts_again(covered, titled=title not in ("", last.title)):
            blocks.append(Block(start, stop, title, last.conditions | own))
            covered = span
        else:
            blocks[-1] = Block(last.start, stop, last.title, last.conditions)
            covered = covered.then(span)
    return blocks


def _described(notes: list[Note], names: list[str], kind: str) -> tuple[str, Conditions]:
    """A section's title, and the conditions in the lines above it."""
    texts = [_without_headings(note.text, names) for note in notes]
    title = next((text for text in reversed(texts) if any(map(str.isalnum, text))), "")
    conditions = conditions_in([*texts, *stacked_settings(texts)], kind)
    return " ".join(title.strip('#%!,;" \t').split()), conditions


def _without_headings(text: str, names: list[str]) -> str:
    if names and all(name in text for name in names):
        for name in sorted(names, key=len, reverse=True):
            text = text.replace(name, "", 1)
    return text
