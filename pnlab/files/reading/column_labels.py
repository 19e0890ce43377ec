"""What a column's heading says: the quantity, the unit, and how likely it is the one wanted."""

import re
from dataclasses import dataclass
from functools import lru_cache

from pnlab.files.reading import heading_words as words
from pnlab.files.reading.unit_spellings import SI, Unit, normalise, parse_unit, quantity_of


@dataclass(frozen=True)
class Label:
    """The meaning of a heading."""

    name: str = ""  # the heading's words in lower case, without its unit
    quantity: str | None = None
    unit: Unit | None = None
    strange_unit: str = ""  # what looks like a unit or a scale and is not understood
    named: bool = False  # the name gives the quantity, and not the unit alone
    reading: bool = True  # false for an error, an index, a limit or a derived value
    computed: bool = False  # a logarithm, 1/C² or the like
    rank: int = 0  # of several columns of one quantity, the highest is taken
    foreign: bool = False  # it has a unit, like "(W)", of nothing that a sweep holds


_BRACKETS = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}|<([^<>]*)>")
_BEFORE_UNIT = re.compile(r"\s+(?:in|en|em)\s+|\s*[/,:]\s*|[\s_.-]+")
_CONDITION = re.compile(
    r"(?:@|\bat\b|\b[Tf] ?=)? ?(?<![\d^.eE])(?<![\^eE]-)(?<!10-)-?\d+(?:[.,]\d+)? ?"
    r"(?:K|°? ?C|deg ?C|[kM]?Hz)(?![a-z])|(?:@|\bat\b) ?[\d.]+ ?[a-zμ]{1,2}\b",
    re.IGNORECASE,
)
_TOLERANCE = re.compile(r"(?:±|\+/-) ?\d[\d.,]*%? ?")
_SCALE = re.compile(r"10 ?\^|10-\d|(?<![a-z])e[+-]\d|\de\d|[x×*/] ?10|10+ ?[x×*]", re.IGNORECASE)
_FOREIGN_UNIT = re.compile(r"[(\[] ?(?:[^\W\d_]{1,3}|%|°)(?:/\S+)? ?[)\]]|/ ?[^\W\d_]{1,3}$")
_DERIVED = re.compile(
    r"^10* ?/|^c ?\^? ?-?2_|^c ?\^|/ ?d[vtiu]\b|1/f|f(?:\^-?|-)2|v/[k°]", re.IGNORECASE
)
_WORD = re.compile(r"[^\W\d_]+|[±]")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_JOINED_UNIT = re.compile(
    r"(.+?)([mμunp][AVF]|(?<=[a-z]{3})[AVFKC]|(?i:(?:(?<=^.)|(?<=....))[mμunp][avf]))"
)
# V may be in mV, C is no temperature, and U_V and Uf are no microvolts or microfarads.
_LOOKS_LIKE_SYMBOL = re.compile(r"[VvCcFfSs]|U.|[Uu] .+|[a-zA-Z]_.+")
_TRAILING_SYMBOLS = ("v", "i", "j", "u", "t", "cp", "cs")
_NAME_AND_UNIT = re.compile(r"(.+?)(?: ?[(\[]([^()\[\]]+)[)\]]|(?: ?/ ?| in |[ _])([^/ _]+))")
_UNIT_ENDINGS = {"voltage": "v", "current": "a", "capacitance": "f", "temperature": "ck"}


@lru_cache(maxsize=4096)
def parse_label(heading: str) -> Label:
    """The meaning of a heading like "I_d (mA)", "U/V" or "Temperatur in °C"."""
    text = normalise(heading[: words.LONGEST_TEXT]).lstrip("#%!'\" ")
    if part := _impedance_part(_CONDITION.sub(" ", text).strip(" _-−,")):
        return part
    text = text.rstrip("#%!'\" ")
    bare = _TOLERANCE.sub("", _CONDITION.sub(" ", text)).strip(" _-,")
    name, written = _split_unit(bare)
    spaced = " ".join(_WORD.findall(words.fold(_HUMP.sub(" ", name))))
    quantity = _named_quantity(re.sub(r" a u$", "", spaced))
    named = quantity is not None
    if written == "C" and not named and words.CHARGE.search(spaced):
        return Label(spaced, foreign=True)  # coulombs
    if written and not (quantity and parse_unit(written, quantity)):
        by_name, quantity = quantity, _reconcile(quantity, spaced, written)
        # The first letter of "c_rev (mA)" is a device's, and is no symbol.
        named = named and (quantity == by_name or not re.match(r"[^t]\b", spaced))
    unit = parse_unit(written, quantity) if written and quantity else None
    if quantity in SI and not unit and words.ANALYSER_NAME.fullmatch(text.lower()):
        unit = Unit(SI[quantity])
    if quantity == "temperature" and not unit and re.fullmatch("t|t_.+_s", name):
        quantity = "time"
    strange = _strange_unit(name, spaced, quantity, unit)
    if written and not unit and len(spaced) > 1:
        strange = written
    is_other = words.NOT_A_READING.search(spaced) or words.INDEX.search(spaced)
    return Label(
        name=spaced,
        quantity=quantity,
        unit=None if strange else unit,
        strange_unit=strange,
        named=named,
        foreign=bool(not quantity and _FOREIGN_UNIT.search(name)),
        reading=not (is_other or _DERIVED.search(bare)),
        computed=bool(_DERIVED.search(bare) or words.FUNCTION.search(spaced)),
        rank=_rank(spaced, quantity, unit) - 3 * bool(strange or not named) - 4 * ("|" in name),
    )


@lru_cache(maxsize=4096)
def mentions_quantity(text: str) -> bool:
    """Whether any word is a quantity's name, symbol or unit. If not, the text needs no study."""
    return any(map(_is_quantity_word, _WORD.findall(text)))


@lru_cache(maxsize=4096)
def _is_quantity_word(word: str) -> bool:
    return bool(
        parse_label(word).quantity or quantity_of(word) or words.AREA.search(words.fold(word))
    )


def _impedance_part(text: str) -> Label | None:
    """The label of "|Z| (kΩ)", "Theta_AB" or "tan δ". "θ (°C)" and "Z (mm)" have none."""
    split = _NAME_AND_UNIT.fullmatch(text)
    for name, written in [(text, ""), *([(split[1], split[2] or split[3])] if split else [])]:
        name = re.sub(r"_ab$|[ _]", "", words.fold(name).replace("′", "'"))
        for quantity, pattern in words.IMPEDANCE_PARTS.items():
            if not pattern.fullmatch(name):
                continue
            unit = parse_unit(written, quantity) or (
                parse_unit(f"{written}Ω", quantity) if written in ("k", "M") else None
            )
            # ZPlot writes Z'(a) and Z''(b).
            written = "" if "'" in name and written in ("a", "b") else written
            # Alone, these are as likely the names of axes or devices.
            if unit or not (written.strip("-") or name in ("y", "b")):
                return Label(name, quantity, unit, named=True)
    return None


def _split_unit(text: str) -> tuple[str, str]:
    """The name and the unit, which is empty if none is found."""
    for match in reversed(list(_BRACKETS.finditer(text))):
        inside = re.sub(r"^(?:in|en|em) ", "", match[match.lastindex or 0].strip())
        for part in (inside, *re.split("[,;]", inside)):
            if quantity_of(part) and not re.fullmatch(r"[Vv]\([ack]\)", text):
                return f"{text[: match.start()]} {text[match.end() :]}".strip(), part.strip()
    if not _LOOKS_LIKE_SYMBOL.fullmatch(text) and quantity_of(text):
        return (text if words.SYMBOLS["voltage"].fullmatch(text.lower()) else ""), text
    for gap in _BEFORE_UNIT.finditer(text):
        name, written = text[: gap.start()], text[gap.end() :]
        if name and quantity_of(written) and ("/" in gap[0] or not _is_subscript(name, written)):
            return name, written
    joined = _JOINED_UNIT.fullmatch(text)
    if joined and (quantity := _named_quantity(words.fold(joined[1]))):
        return (joined[1], joined[2]) if parse_unit(joined[2], quantity) else (text, "")
    # The unit may come before a remark: "I_mA_dark".
    parts = re.split(r"[\s_/]+", text)
    for index, part in enumerate(parts[1:], 1):
        if re.fullmatch("[mμunp][avf]", part.casefold()):
            return " ".join(parts[:index] + parts[index + 1 :]), part
    return text, ""


def _is_subscript(name: str, ending: str) -> bool:
    """Whether the last letter of "V_F", "Channel A" or "C_s" is part of the name."""
    quantity = _named_quantity(" ".join(_WORD.findall(words.fold(name))))
    if len(ending) > 1 or (quantity and parse_unit(ending, quantity)):
        return False
    return not (words.fold(name) == "t" and ending == "s")


def _named_quantity(spaced: str) -> str | None:
    for quantity, pattern in words.NAMES.items():
        if pattern.search(spaced):
            return quantity
    parts = spaced.split()
    # "SMU1 V", "Diode I", "Set V": a symbol leads or ends a name.
    for part in parts[:1] + parts[-1:]:
        for quantity, pattern in words.SYMBOLS.items():
            if pattern.fullmatch(part) and (part == parts[0] or part in _TRAILING_SYMBOLS):
                return quantity
    return None


def _reconcile(named: str | None, spaced: str, written: str) -> str | None:
    """The quantity of a column whose unit is not that of its name."""
    measured = quantity_of(written)
    if named is None or (measured in words.NAMES and words.NAMES[measured].search(spaced)):
        return measured
    if spaced == "t" and parse_unit(written, "time"):
        return "time"
    # "I(V)" is a function of voltage, and "Current (V)" was read across a shunt.
    return named if len(spaced) == 1 or named == "current" else measured


def _strange_unit(name: str, spaced: str, quantity: str | None, unit: Unit | None) -> str:
    if _SCALE.search(name):
        return name
    if unit or quantity not in _UNIT_ENDINGS:
        return ""
    if words.DENSITY.search(spaced) or re.search(r"\b(?:mill?i|mi[ck]ro|nano|pi[ck]o)", spaced):
        return name
    endings = [match[match.lastindex or 0] for match in _BRACKETS.finditer(name)]
    for ending in endings or re.split(r"[/_\s]", name)[1:]:
        ends_alike = 1 < len(ending) <= 4 and ending[-1].lower() in _UNIT_ENDINGS[quantity]
        is_word = not endings and ending.isascii() and ending.isalpha()
        if (ends_alike and not is_word) or re.search(r"[/\ufffd?]|^a\.?u\.?$|^[mμunp]$", ending):
            return ending
    return ""


def _rank(spaced: str, quantity: str | None, unit: Unit | None) -> int:
    at_the_device = quantity in ("voltage", "temperature") and words.AT_THE_DEVICE.search(spaced)
    return (
        2 * bool(at_the_device or words.PREFERRED.search(spaced))
        - bool(words.SET_POINT.search(spaced))
        - 4 * bool(words.SECONDARY.search(spaced))
        - 3 * bool(unit and unit.per_area)
    )
