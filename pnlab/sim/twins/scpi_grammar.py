"""SCPI's grammar: headers in long or short form, and the kinds of parameter."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, Protocol, TypeVar

from pnlab.sim.twins.base import RefusalError

T = TypeVar("T")

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_SUFFIX = re.compile(r"([PNUMKG]|MA(?=.))?(V|A|S|HZ|OHM)?")
_MULTIPLIERS = {"P": 1e-12, "N": 1e-9, "U": 1e-6, "M": 1e-3, "K": 1e3, "MA": 1e6, "G": 1e9}
_COMMAND = re.compile(r"\s*([:*]*[A-Za-z][\w:]*\??)(?:\s+|(?=[(\"'])|$)(.*)", re.DOTALL)


def commands(message: str) -> Iterator[tuple[str, list[str]]]:
    """Each command's full header, in capitals, and its parameters."""
    path = ""
    for command in split(message, ";"):
        if not command:
            continue
        if not (match := _COMMAND.fullmatch(command)):
            raise RefusalError(-102)
        header = match[1].upper()
        if "*" in header:
            header = header.removeprefix(":")
        else:
            # Without a colon, a header goes on from the branch of the one before it.
            header = header if header.startswith(":") else f"{path}:{header}"
            path = header.rpartition(":")[0]
        yield header, split(match[2], ",") if match[2] else []


def split(text: str, separator: str) -> list[str]:
    """The parts between separators that are outside quotes and brackets."""
    if not re.search(r"[\"'(]", text):
        return [part.strip() for part in text.split(separator)]
    parts = [""]
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|\([^)]*\)|.", text):
        if token == separator:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def matches(pattern: str, header: str) -> bool:
    """Whether `header` spells `pattern`, which is written as manuals do: `[:SENSe]:CURRent`."""
    return _stem(pattern) in header and _compiled(pattern).fullmatch(header) is not None


@cache
def short_form(pattern: str) -> str:
    """`CURRent[:DC]` gives `CURR`."""
    return re.sub(r"\[[^]]*\]+|[a-z]", "", pattern)


@cache
def _stem(pattern: str) -> str:
    """Letters that every spelling has. Testing them first saves compiling most patterns."""
    return re.split(r"[a-z[?]", re.sub(r"\[:[^]]*\]+", "", pattern).rpartition(":")[2])[0]


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    text = pattern.replace("?", r"\?").replace("*", r"\*").replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub("[a-z]+", lambda tail: f"(?:{tail[0].upper()})?", text))


class ByHeader(Generic[T]):
    """Values that are stored by pattern, and found by any spelling of it."""

    def __init__(self) -> None:
        self.patterns: dict[str, T] = {}
        self._found: dict[str, str] = {}
        self._absent: set[str] = set()

    def pattern(self, header: str) -> str:
        if header not in self:
            raise RefusalError(-113)
        return self._found[header]

    def get(self, header: str, default: Any = None) -> Any:
        """The value, or `default` on a model that lacks the header."""
        if header not in self._absent and header in self:
            return self[header]
        self._absent.add(header)
        return default

    def __contains__(self, header: str) -> bool:
        if header not in self._found:
            if not (found := next((p for p in self.patterns if matches(p, header)), None)):
                return False
            self._found[header] = found
        return True

    def __getitem__(self, header: str) -> T:
        return self.patterns[self.pattern(header)]

    def __setitem__(self, header: str, value: T) -> None:
        self.patterns[self.pattern(header)] = value


class ParameterType(Protocol):
    def parse(self, text: str) -> Any: ...


@dataclass(frozen=True)
class Number:
    """A number from `low` to `high`, with any suffix; or MINimum, MAXimum or DEFault."""

    low: float
    high: float
    default: float | None = None
    whole: bool = False
    # The words that it takes beside numbers. INF is infinity.
    words: tuple[str, ...] = ()
    # A unit that would otherwise be taken for a multiplier.
    unit: str = ""
    # Gives the value one step UP (+1) or DOWN (-1), where those words are taken.
    step: Callable[[int], float] | None = None
    # Gives the value that is kept, where only some are possible.
    rounding: Callable[[float], float] = float
    # What MINimum stands for, if that is not `low`.
    least: float | None = None

    def parse(self, text: str) -> Any:
        if text.upper() in self.words and text.upper() != "INF":
            return text.upper()
        value = self.rounding(self._value(text.upper().removesuffix(self.unit).strip()))
        return round(value) if self.whole and value <= self.high else value

    def _value(self, text: str) -> float:
        if self.whole and re.fullmatch(r"#(B[01]{1,32}|Q[0-7]{1,11}|H[\dA-F]{1,8})", text):
            text = str(int(text[2:], {"B": 2, "Q": 8, "H": 16}[text[1]]))
        if self.step and text in ("UP", "DOWN"):
            text = repr(float(self.step(1 if text == "UP" else -1))).upper()
        if not (match := _NUMBER.fullmatch(text)):
            return self._named(text)
        value = float(match[1]) * (_multiplier(match[2]) if match[2] else 1.0)
        # The slack keeps a bound such as 1.05 * 0.1 from refusing its own printed value.
        slack = 1e-9 * abs(value)
        if not self.low - slack <= value <= self.high + slack or abs(value) > 1e38:
            raise RefusalError(-222)
        return min(max(value, self.low), self.high)

    def _named(self, text: str) -> float:
        names = {
            "MINimum": self.low if self.least is None else self.least,
            "MAXimum": self.high,
            "DEFault": self.default,
            **dict.fromkeys(("INFinity", "INFinite"), math.inf if "INF" in self.words else None),
        }
        for name, value in names.items():
            if value is not None and matches(name, text):
                return value
        raise RefusalError(-104)


def whole(low: int, high: int) -> Number:
    return Number(low, high, whole=True)


def neighbour(values: Sequence[float], present: float, direction: int) -> float:
    """The one of `values` after (+1) or before (-1) `present`, which stays at either end."""
    return values[min(max(values.index(present) + direction, 0), len(values) - 1)]


def _multiplier(suffix: str) -> float:
    """M is milli, and MA before a unit is mega. IEEE 488.2 makes two exceptions."""
    if suffix in ("MHZ", "MOHM"):
        return 1e6
    if not (match := _SUFFIX.fullmatch(suffix)):
        raise RefusalError(-131)
    return _MULTIPLIERS.get(match[1], 1.0)


class OneOf:
    """One of some words, which parses to its short form."""

    def __init__(self, *words: str) -> None:
        self.words = words

    def parse(self, text: str) -> str:
        for word in self.words:
            if matches(word, text.upper()):
                return short_form(word)
        raise RefusalError(-141)

    def ordered(self, chosen: Collection[str]) -> tuple[str, ...]:
        """The short forms `chosen`, in the order of the words."""
        return tuple(word for word in map(short_form, self.words) if word in chosen)


@dataclass(frozen=True)
class Quoted:
    """A string in quotes, which may have to be one of some words."""

    choice: OneOf | None = None

    def parse(self, text: str) -> str:
        if len(text) < 2 or text[0] not in "\"'" or text[-1] != text[0]:
            raise RefusalError(-104)
        return self.choice.parse(text[1:-1]) if self.choice else text[1:-1]


@dataclass(frozen=True)
class ChannelList:
    """Such as `(@1,3)` or `(@1:3)`, which parses to the channels' numbers."""

    highest: int

    def parse(self, text: str) -> list[int]:
        if not re.fullmatch(r"\(@\s*\d(\s*[,:]\s*\d)*\s*\)", text):
            raise RefusalError(-104)
        spans = re.findall(r"(\d)(?:\s*:\s*(\d))?", text)
        numbers = [n for first, last in spans for n in range(int(first), int(last or first) + 1)]
        if not (numbers and 1 <= min(numbers) <= max(numbers) <= self.highest):
            raise RefusalError(-222)
        return list(dict.fromkeys(numbers))


class Verbatim:
    """A parameter whose type depends on the others, so that its command parses it."""

    def parse(self, text: str) -> str:
        return text


class Switch:
    """ON or OFF, or one of some further words, which count as off."""

    def __init__(self, *others: str) -> None:
        self._words = OneOf("ON", "OFF", *others)

    def parse(self, text: str) -> bool:
        if _NUMBER.fullmatch(text.upper()):
            return bool(whole(-255, 255).parse(text))
        return self._words.parse(text) == "ON"


SWITCH = Switch()


@cache
def parameter_type(text: str) -> ParameterType:
    """The type that a command table writes as `0..1`, `1:9`, `switch`, `text` or `A|B`."""
    first, *others = text.split("|")
    if span := re.fullmatch(r"(.+)(\.\.|:)(.+)", first):
        return Number(float(span[1]), float(span[3]), whole=span[2] == ":", words=tuple(others))
    if first == "switch":
        return Switch(*others)
    named: dict[str, ParameterType] = {"text": Quoted(), "any": Verbatim()}
    return named.get(text) or OneOf(first, *others)
