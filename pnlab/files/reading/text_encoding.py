"""Decoding a file. Its code page is inferred from the words in its headings."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pnlab.core.disk import decode
from pnlab.core.errors import InputError
from pnlab.files.reading.heading_words import NAMES, fold
from pnlab.files.reading.unit_spellings import normalise

Lines = Sequence[str]

_CODE_PAGES = ("cp1250", "cp1251", "gbk", "cp932", "cp949", "big5", "cp1253", "cp1254", "cp850")
_SAMPLE_BYTES = 8192
_LONG_TEXT = 4_000_000  # bytes. From here on, pandas saves more time than its import takes
_KNOWN = re.compile("|".join([r"μ[avf]\b|°[cf]\b|cm\^2", *(n.pattern for n in NAMES.values())]))
# Control characters and the overrides of writing direction, which could steer a terminal.
_CONTROL = re.compile(r"[\x01-\x08\x0b\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_PLAIN_BYTES = bytes(range(32, 127)) + b"\t\n\f"
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


class PackedLines(Sequence[str]):
    """The lines of a long text, with no string made for a line until it is asked for."""

    def __init__(self, utf8: bytes) -> None:
        self.bytes = np.frombuffer(utf8, np.uint8)
        self.edges = np.concatenate([[-1], np.flatnonzero(self.bytes == ord("\n")), [len(utf8)]])
        self.edges += 1
        self._utf8, self._indices = utf8, range(len(self.edges) - 1)

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(index := self._indices[key], int):
            return self._text(index, index + 1)
        if index and index.step == 1:
            return self._text(index.start, index.stop).split("\n")
        return [self._text(one, one + 1) for one in index]

    def _text(self, start: int, stop: int) -> str:
        return self._utf8[self.edges[start] : self.edges[stop] - 1].decode().replace("\r", "")


def lines_of(content: bytes, origin: str) -> Lines:
    """The lines of a text file, without their ends."""
    if len(content) <= _LONG_TEXT:
        return text_of(content, origin).split("\n")
    # Plain ASCII needs no decoding, if each carriage return is part of a line's end.
    if not (others := content.translate(None, _PLAIN_BYTES)).strip(b"\r"):
        lines = PackedLines(content)
        if not others or np.sum(lines.bytes[lines.edges[1:-1] - 2] == ord("\r")) == len(others):
            return lines
    return PackedLines(text_of(content, origin).encode(errors="replace"))


def text_of(content: bytes, origin: str) -> str:
    """The decoded text, with control characters made visible. Refuses a binary or empty file."""
    # Crashes and fixed-width exports leave a few zeros; other kinds of file are full of them.
    text = decode(content, _code_page(content)).rstrip("\0\x1a")
    start = text[:_SAMPLE_BYTES]
    controls = len(re.findall(r"[\0-\x08]+", start)) if "\0" in start else 0
    if (controls > 1 + start.count("\n") and "Plotname:" not in start) or start[:5] == "%PDF-":
        raise InputError(
            f"{origin}: this is neither text nor an Excel workbook. Unpack it if it is compressed, "
            "or export the readings as CSV."
        )
    if not text or text.isspace():
        raise InputError(f"{origin}: the file is empty.")
    if not content.translate(None, _PLAIN_BYTES).strip(b"\r"):
        return text
    return _visible(_COLOUR.sub("", text).replace("\0", ""))


def as_cell(value: object) -> str:
    """A value of a workbook or of JSON, as one cell of a tab-separated line."""
    text = "" if value is None else _visible(" ".join(str(value).split()))
    return text.replace('"', "”") if text.startswith('"') and text.count('"') % 2 else text


def _visible(text: str) -> str:
    return _CONTROL.sub(lambda control: ascii(control[0])[1:-1], text)


def _code_page(content: bytes) -> str | None:
    """The code page that gives more known words than UTF-8 and the Western one do, if any."""
    start = content[:_SAMPLE_BYTES]
    if start.isascii() or b"\0" in start[:8]:
        return None
    sample = b"\n".join(line for line in start.splitlines() if not line.isascii())
    if "\ufffd" not in sample.decode(errors="replace")[:-1]:
        return None
    texts = {page: fold(normalise(decode(sample, page))) for page in (None, *_CODE_PAGES)}
    return max(texts, key=lambda page: len(_KNOWN.findall(texts[page])))
