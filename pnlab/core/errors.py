"""The errors that users see as one message, and the exit status of each."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class PnlabError(Exception):
    """The work failed. The base of pnlab's other errors."""

    exit_status = 1


class InputError(PnlabError, ValueError):
    """A file, option or argument is wrong. The message says where, what, and what to do."""

    exit_status = 2


class InstrumentError(PnlabError):
    """An instrument did not answer, or refused a command."""


class SpecError(PnlabError):
    """A result is outside its spec. Only commands raise it: functions give `passed`."""

    exit_status = 3


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `word`, or else all of them."""
    names = {name.lower(): name for name in known}
    if nearest := get_close_matches(word.lower(), names, n=1):
        return f'Did you mean "{names[nearest[0]]}"?'
    return f"Known: {', '.join(names.values())}."


def printable(text: str) -> str:
    """`text` on one line, with no control character: a user's file must not steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)


def explanation(message: str, error: BaseException) -> str:
    """`message`, then the notes that were added to `error`, such as the state of the outputs."""
    lines = "\n".join([message, *getattr(error, "__notes__", [])]).split("\n")
    return "\n".join(map(printable, lines))
