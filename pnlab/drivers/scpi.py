"""SCPI exchanges. Each is one message that ends by asking for the error queue."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from pnlab.drivers.link import ErrorQueue, Link, is_refusal
from pnlab.drivers.replies import digits, flag, word
from pnlab.drivers.roles import RefusedError

T = TypeVar("T")

FUNCTIONS = {"voltage": "VOLT", "current": "CURR"}

_REPLY = re.compile(r'(?:(.*?);)?([+-]?\d+),\s*"(.*)"')
ERRORS = ErrorQueue(":SYST:ERR?", lambda reply: _split(reply)[1:])
_COMMAND_SETS = ("SCPI", "TSP", "SCPI2400", "SCPI2000", "SCPI34401")
_SETUP_MESSAGE = 220  # the input buffer of the older models holds 256 characters


def ask(link: Link, commands: Sequence[str], parse: Callable[..., T], *, seconds: float = 0.0) -> T:
    """Send `commands`, and give `parse` the answer to each query among them."""

    def answers(reply: str) -> tuple[int, str, list[T]]:
        body, code, text = _split(reply)
        if is_refusal(code):
            return code, text, []
        parts = body.split(";") if body else []
        if len(parts) != sum("?" in command for command in commands):
            raise ValueError(reply)
        return code, text, [parse(*parts)]

    message = ";".join([*commands, ERRORS.query])
    with ERRORS.checked_on_failure(link, commands):
        code, text, parsed = link.query(message, answers, seconds=seconds)
    if code:
        ERRORS.check(link, commands, (code, text))
    return parsed[0]


def tell(link: Link, commands: Sequence[str]) -> None:
    ask(link, commands, lambda: None)


def set_up(
    link: Link, commands: Sequence[str], queries: Sequence[str], parse: Callable[..., T]
) -> T:
    """Send many settings, in messages that fit the input buffer, and then `queries`."""
    message: list[str] = []
    for command in commands:
        if len(";".join([*message, command])) > _SETUP_MESSAGE:
            tell(link, message)
            message = []
        message.append(command)
    return ask(link, [*message, *queries], parse)


def switch_output(link: Link, node: str, on: bool, first: Sequence[str] = ()) -> bool:
    """Send `first`, switch the output at `node`, and return whether it then reports itself on."""
    return ask(link, [*first, f"{node} {switch(on)}", f"{node}?"], flag)


def require_command_set(link: Link) -> None:
    """For Keithley's touch-screen models, which also speak TSP and older models' SCPI."""
    if (language := link.query("*LANG?", lambda text: word(text, _COMMAND_SETS))) != "SCPI":
        raise RefusedError(
            f"{link.resource} is set to the {language} command set. On its panel choose "
            "MENU, Settings, Command Set, SCPI, and let it restart."
        )


def switch(on: bool) -> str:
    return "ON" if on else "OFF"


def ranging(node: str, fixed: float | None) -> list[str]:
    if fixed is None:
        return [f"{node}:RANG:AUTO ON"]
    return [f"{node}:RANG:AUTO OFF", f"{node}:RANG {digits(fixed)}"]


def _split(reply: str) -> tuple[str, int, str]:
    if not (match := _REPLY.fullmatch(reply)):
        raise ValueError(reply)
    return match[1] or "", int(match[2]), match[3]
