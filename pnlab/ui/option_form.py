"""A form made from a command's options, and read by that command's own parser."""

import os
import re
from collections.abc import Callable, Container
from typing import Any

import click
from nicegui import ui

from pnlab.core.errors import InputError
from pnlab.ui.widgets import choice_field, text_field
from pnlab.ui.workspace import Workspace


class OptionForm:
    """A field for each option that takes a value, other than a path: a page names no file."""

    def __init__(
        self, workspace: Workspace, name: str, changed: Callable[[], Any], omit: Container[str] = ()
    ) -> None:
        self._command, self._typed = workspace.commands[name], workspace.typed[name]
        self._options = {
            str(option.name): option
            for option in self._command.params
            if isinstance(option, click.Option)
            and option.expose_value
            and not (option.is_flag or option.name in omit or isinstance(option.type, click.Path))
        }
        with ui.element().classes("fields"):
            self.fields = {
                key: self._field(key, option, changed) for key, option in self._options.items()
            }

    def _field(
        self, key: str, option: click.Option, changed: Callable[[], Any]
    ) -> ui.input | ui.select:
        label = option.opts[0].removeprefix("--").replace("-", " ")
        field: ui.input | ui.select
        if isinstance(option.type, click.Choice):
            choices = {"": "automatic"} | {choice: choice for choice in option.type.choices}
            field = choice_field(label, choices, self._typed.get(key, "")).on_value_change(changed)
        else:
            repeats = " Separate several with commas." * option.multiple
            field = text_field(label, f"{option.help}{repeats}").on("change", changed)
            words = " ".join(["[^ ]*[^ .,]"] * option.nargs)
            example = re.search(f'like ("[^"]*"|{words})', option.help or "")
            shape = "like " + example[1].strip('"') if example else option.metavar
            field.props["placeholder"] = "" if shape in (None, "TEXT", "NAME") else shape
            field.value = self._typed.get(key, "")
        return field.on_value_change(lambda event: self._typed.update({key: event.value}))

    def clear(self) -> None:
        for field in self.fields.values():
            field.value = ""

    def words(self) -> list[str]:
        """The options as they would be typed in a terminal."""
        words = []
        for key, text in self._given().items():
            option = self._options[key]
            for value in re.split(r"\s*(?:;|,(?!\d))\s*", text) if option.multiple else [text]:
                # "0.3 V 0.6 V" is two values.
                parts = re.split(r",?\s+(?=[-+−.\d])", value) if option.nargs > 1 else [value]
                if len(parts) != option.nargs:
                    raise InputError(f"{option.opts[0]} takes {option.nargs} values: {value}")
                if "FILE" in (option.metavar or "") and _may_be_a_path(value):
                    raise InputError(f"{option.opts[0]}: a page cannot name a file. Give a value.")
                words += [option.opts[0], *parts]
        return words

    def keywords(self, *arguments: Any) -> dict[str, Any]:
        """The options as keywords of the command's Python function."""
        words = [*self.words(), "--", *map(str, arguments)]
        parsed = self._command.make_context(self._command.name, words).params
        return {key: parsed[key] for key in self._given()}

    def _given(self) -> dict[str, str]:
        texts = {key: (field.value or "").strip() for key, field in self.fields.items()}
        return {key: text for key, text in texts.items() if text}


def _may_be_a_path(text: str) -> bool:
    return not re.fullmatch(r"[-+]?\.?\d[^\\/:]*", text) or os.path.lexists(text)
