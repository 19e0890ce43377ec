"""The temperature, area, frequency and units that a file's titles and settings state."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

from pnlab.core.kinds import KINDS
from pnlab.core.units import unit_factor
from pnlab.files.reading import heading_words as words
from pnlab.files.reading.cells import plain_number
from pnlab.files.reading.column_labels import mentions_quantity
from pnlab.files.reading.unit_spellings import Unit, normalise, parse_unit


@dataclass(frozen=True)
class Stated:
    """A value in a line of text. `unit` is None where the line gives none."""

    value: float
    unit: Unit | None
    text: str
    rank: int = 0  # higher for a named setting than a remark, and for the sample than the room

    @property
    def in_si(self) -> float:
        return self.unit.to_si(self.value) if self.unit else self.value


Conditions = dict[str, list[Stated]]

_NUMBER = r"[+-]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
_SETTING = re.compile(
    rf"(?P<key>[^\W\d_][^\d=:,;\t()\[\]]{{0,40}}?)"
    rf"(?:[(\[](?P<before>[^()\[\]]{{1,12}})[)\]]|/ ?(?P<slashed>[^\s=:,;]{{1,6}})(?=[\s=:,;]))?"
    rf"[\s=:,;\"]*(?<![\d.])(?P<number>{_NUMBER})(?![\d/:]|-\d)(?: ?(?:±|\+/-) ?[\d.,]+)?"
    rf"(?=[\s,;\"_(\[]{{0,4}}(?P<after>(?:° ?|(?i:deg)\w* )?[^\s,;\"()\[\]_]*))"
)
_FREE = {
    "temperature": re.compile(
        rf"(?<![^\W_])(?<!\.)(?<!\d[,-])T?({_NUMBER})[ _]?(K|° ?[CF]|deg ?C|C)"
        r"(?![^\W_]|/|-\d+(?![\d.]|[ _]?[KC°]))"
    ),
    "current": re.compile(rf"(?:@|\bat|[(\[]) ?({_NUMBER}) ?([mμun]A)\b"),
    "frequency": re.compile(rf"(?<![\w.,])({_NUMBER}) ?([kKM]?Hz)\b"),
}
_KEYS = {
    "temperature": re.compile(rf"{words.NAMES['temperature'].pattern}|(?:^|\s)t(?: ?amb| set)?$"),
    "frequency": re.compile(rf"{words.NAMES['frequency'].pattern}|(?:^|\s)f$"),
    "current": re.compile(rf"{words.NAMES['current'].pattern}|excitation|(?:^|\s)if?$"),
    "area": re.compile(rf"{words.AREA.pattern}|^a$"),
}
_OTHER_SETTING = re.compile(
    r"coef|limit|toler|start|stop|\bend\b|begin|\bstep\b|\bmin|\bmax|range|\brate|ramp|tnom|offset"
    r"|stabil|delay|wait|time|sensor|channel|points|anneal|growth|deposit|bake|stor|colou?r"
    r"|line freq|power ?line|mains|sampling|resist|ohm|\br ?s? ?=|error|uncert|number|index|unit"
    r"|grown|sinter|oxid[ia]|\brt[ap]\b|diffus|implant|sputter|evapor|alloy|calcin|\bcur(?:ed|ing)"
    r"|\bdr(?:ied|ying)|solder|\bpot\b|potentiom|trimm"
)
# Hotter than this, a temperature that is not plainly the sample's has the lowest rank.
_HOT_KELVIN = 450.0
HOT_IN_PASSING = -1
_MOST_KELVIN = 1500.0  # no diode is measured hotter; a larger number is a colour or a part's
_MOST_IN_A_NAME = 50.0  # in a title, "10K" is as likely a resistor and "4C" a sample
_LONGEST_SYMBOL = 5  # letters. A longer word that is a unit is its name, and no accident
_OF_THE_MEASUREMENT = re.compile(
    rf"^\S+(?: \S)?$|chuck|stage|test|\bset"
    rf"|{words.PREFERRED.pattern}|{words.AT_THE_DEVICE.pattern}"
)
_MAY_GROUP = re.compile(r"[1-9]\d{0,2},\d{3}")
_PUNCTUATION = re.compile(r'[#"]|[,;\t]+(?!\d)|^,')
_ABOUT_UNITS = re.compile("unit|einheit|unidad", re.IGNORECASE)
_UNIT_OF_SETTING = re.compile(r"[)\]][\s:=,;]*[+-]?\.?\d")  # "Compliance (mA): 10"
_UNIT_SYMBOL = re.compile(r"[mμunp][AVF](/.*)?|°[CF]")
_UNIT_WORD = re.compile(
    r"(?<![\w.])(?<![\d] )(?<![\d][,;\t])[^\W\d_]+(?:/c?m\^?2)?|(?<!\d)(?<!\d )°[CF]"
)
_TIMES_TEN = re.compile(r"(\d) ?[x×*·] ?10 ?(?:\^|\*\*|(?=-))\(?([+-]?\d+)\)?")
_GROUPED = re.compile(r"(?<![\w.,])[1-9]\d{0,2}(?:(?: \d{3})+|(?:,\d{3}){2,})(?= ?(?:[cmuμ]m|Hz))")
_SIDES = re.compile(rf"(?<![\d.])({_NUMBER}) ?([cmuμ]m)? ?[x×*] ?({_NUMBER}) ?([cmuμ]m)²?")


def conditions_in(texts: Iterable[str], kind: str) -> Conditions:
    """What these lines state about a sweep of this kind."""
    texts = [text for text in texts if re.search(r"\d", text) and mentions_quantity(text)]
    quantities = KINDS[kind].conditions if texts else ()
    return {quantity: found for quantity in quantities if (found := stated(quantity, texts))}


def stated(quantity: str, texts: Iterable[str]) -> list[Stated]:
    """The different values of `quantity` that these lines give."""
    entries = [
        entry for text in texts for entry in _stated_in(quantity, text[: words.LONGEST_TEXT])
    ]
    entries = [e for e in entries if quantity != "temperature" or e.in_si < _MOST_KELVIN]
    found: dict[tuple[int, float], Stated] = {}
    for entry in entries:
        found.setdefault((entry.rank, float(f"{entry.in_si:.3g}")), entry)
    entries = [entry for entry in found.values() if entry.unit] or list(found.values())
    best = max((entry.rank for entry in entries), default=0)
    return [entry for entry in entries if entry.rank == best]


def stacked_settings(texts: list[str]) -> Iterator[str]:
    """A row of names over a row of values, as lines like "name: value"."""
    for upper, lower in pairwise(texts):
        separator = next((mark for mark in "\t;," if mark in upper), ",")
        names, values = upper.split(separator), lower.split(separator)
        if len(names) == len(values) > 1 and not re.search(r"(?<![\w^])\d", upper):
            yield from (f"{name}: {value}" for name, value in zip(names, values, strict=True))


def temperature_in_name(name: str) -> Stated | None:
    """The temperature in a file name like "d1_300K" or "diode-25c"."""
    cleaned = re.sub(r"(?<=\d)p(?=\d+K)", ".", normalise(name), flags=re.IGNORECASE)
    cleaned = re.sub(r"(?<=[^\W_])-", " ", cleaned).upper().replace("DEG", "deg")
    found = list(_free("temperature", cleaned, name))
    return found[0] if len(found) == 1 else None


def units_mentioned(quantity: str, texts: Iterable[str]) -> list[Unit]:
    """Units that stand with no number, as in "current in mA" or "Units: V, mA"."""
    found: dict[tuple[float, float], Unit] = {}
    for text in texts:
        line = normalise(text[: words.LONGEST_TEXT])
        is_about_units = _ABOUT_UNITS.search(line)
        if not is_about_units and _UNIT_OF_SETTING.search(line):
            continue
        for word in _UNIT_WORD.findall(line):
            is_name = len(word) > _LONGEST_SYMBOL or (is_about_units and len(word) > 1)
            if (is_name or _UNIT_SYMBOL.fullmatch(word)) and (unit := parse_unit(word, quantity)):
                found.setdefault((unit.factor, unit.offset), unit)
    return list(found.values())


@lru_cache(maxsize=1024)
def _settings_in(text: str) -> tuple[str, str, list[tuple[str, re.Match[str]]]]:
    """The line in one spelling, the line for messages, and each "name: number" with its name."""
    # So that "1.5 x 10^-4 cm2", "10 000 um2" and "100 um x 200 um" are each a number and a unit.
    line = _TIMES_TEN.sub(r"\1e\2", re.sub(r"m\^?2", "m²", normalise(text)))
    line = _SIDES.sub(_as_area, _GROUPED.sub(lambda groups: re.sub("[ ,]", "", groups[0]), line))
    shown = " ".join(_PUNCTUATION.sub(" ", text).split())[:60]
    keyed = [(_plain_key(match["key"]), match) for match in _SETTING.finditer(line)]
    return line, shown, [(key, match) for key, match in keyed if key]


def _as_area(sides: re.Match[str]) -> str:
    width, height = plain_number(sides[1]) or 0.0, plain_number(sides[3]) or 0.0
    return f"{width * height:.12g} {sides[4]}²" if sides[2] in (None, sides[4]) else sides[0]


def _plain_key(written: str) -> str:
    """A setting's name in plain words; nothing for a limit, a step or the like."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", written)
    key = re.sub(r"[\W_]+", " ", words.fold(spaced)).strip()
    return "" if _OTHER_SETTING.search(key) else key


def _stated_in(quantity: str, text: str) -> tuple[Stated, ...]:
    line, shown, settings = _settings_in(text)
    if found := tuple(_settings(quantity, settings, shown)):
        return found
    if quantity not in _FREE or not _FREE[quantity].search(line):
        return ()
    return tuple(
        entry if quantity != "temperature" or _is_only(clause) else _in_passing(entry)
        for clause in re.split(r"[,;] (?=measured)", line)
        if not _OTHER_SETTING.search(words.fold(clause))
        for entry in _free(quantity, clause, shown)
        if quantity != "temperature" or not _may_be_a_name(entry, clause)
    )


def _may_be_a_name(entry: Stated, clause: str) -> bool:
    return entry.value <= _MOST_IN_A_NAME and "°" not in clause and not _is_only(clause)


def _in_passing(entry: Stated) -> Stated:
    return replace(entry, rank=HOT_IN_PASSING) if entry.in_si > _HOT_KELVIN else entry


def _is_only(line: str) -> bool:
    rest = _FREE["temperature"].sub("", line)
    return bool(re.fullmatch(r"[\W_]*(?:[IVJC][\W_]*(?:\(\w+\))?[\W_]*)?|.*(?:\bat|@)\W*", rest))


def _free(quantity: str, line: str, shown: str) -> Iterator[Stated]:
    for number, written in _FREE[quantity].findall(line):
        if (value := plain_number(number)) is not None:
            yield Stated(value, parse_unit(written, quantity), shown)


def _settings(
    quantity: str, settings: list[tuple[str, re.Match[str]]], shown: str
) -> Iterator[Stated]:
    for key, match in settings:
        # The name may end in a unit.
        may_name = any(map(_KEYS[quantity].search, (key, key.rpartition(" ")[0])))
        if not may_name or (value := plain_number(match["number"])) is None:
            continue
        ending = match["key"].replace("_", " ").split()[-1]
        written = [match["after"].rstrip("."), match["before"], match["slashed"], ending]
        unit = next(filter(None, (_unit(text, quantity) for text in written if text)), None)
        if unit and unit.written == ending:
            key = " ".join(key.split()[:-1]) or key
        # "8T_C6888" is part of a code.
        is_code = match.string[: match.start()][-1:].isdigit()
        if is_code and match.start("number") == match.end("key"):
            continue
        is_numbered = re.match(r"\d ?[(\[]", match.string[match.end("key") :].lstrip())
        if is_numbered or not _KEYS[quantity].search(key):
            continue  # "T1 (K)" names a sensor.
        # "t = 5 s" and "T1" state no temperature, nor "f1" a frequency.
        is_symbol = len(key.split()[-1]) == 1
        is_bare = not (match["after"] or match["before"]) and "=" in match[0] and "t" not in ending
        if quantity == "current" and not unit:
            continue
        if unit or (is_bare if is_symbol else match.start("number") > match.end("key")):
            rank = 3 - 2 * bool(words.SECONDARY.search(key)) - bool(words.SET_POINT.search(key))
            entries = [Stated(one, unit, shown, rank) for one in _meanings(quantity, match, value)]
            if quantity == "temperature" and not _OF_THE_MEASUREMENT.search(key):
                entries = list(map(_in_passing, entries))
            yield from (e for e in entries if not (unit and e.in_si < 0))


def _meanings(quantity: str, match: re.Match[str], value: float) -> list[float]:
    """ "10,000 um²" may group thousands, and the minus of "Temperature-25 C" may be a dash."""
    if quantity in ("area", "frequency") and _MAY_GROUP.fullmatch(match["number"]):
        return [value, value * 1000]
    is_joined = value < 0 and match.string[match.start("number") - 1].isalpha()
    return [value, -value] if is_joined else [value]


def _unit(written: str, quantity: str) -> Unit | None:
    if quantity != "area":
        return parse_unit(written, quantity)
    factor = unit_factor(written.lower(), "cm^2")
    return None if factor is None else Unit(written, factor)
