"""Text from bytes whose code page only the headings can tell."""

import re

from pnlab.core.disk import decode
from pnlab.core.errors import InputError
from pnlab.files.reading.heading_words import NAMES, fold
from pnlab.files.reading.unit_spellings import normalise

_CODE_PAGES = ("cp1250", "cp1251", "gbk", "cp932", "cp949", "big5", "cp1253", "cp1254", "cp850")
_SAMPLE_BYTES = 8192
_KNOWN = re.compile(
    "|".join([r"μ[avf]\b|°[cf]\b|cm\^2", *(name.pattern for name in NAMES.values())])
)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def text_of(content: bytes, origin: str) -> str:
    text = decode(content, _code_page(content))
    # Crashes and fixed-width exports leave a few zeros; other kinds of file are full of them.
    text = text.rstrip("\0\x1a")
    start = text[:_SAMPLE_BYTES]
    controls = len(re.findall(r"[\0-\x08]+", start)) if "\0" in start else 0
    if controls > 1 + start.count("\n") and "Plotname:" not in start:
        raise InputError(
            f"{origin}: this is neither text nor an Excel workbook. Unpack it if it is compressed, "
            "or export the readings as CSV."
        )
    if not text or text.isspace():
        raise InputError(f"{origin}: the file is empty.")
    return _COLOUR.sub("", text) if "\x1b" in text else text.replace("\0", "")


def _code_page(content: bytes) -> str | None:
    """The code page that gives more known words than UTF-8 and the Western one do, if any."""
    start = content[:_SAMPLE_BYTES]
    if start.isascii() or b"\0" in start[:8]:
        return None
    sample = b"\n".join(line for line in start.splitlines() if not line.isascii())
    if "\ufffd" not in sample.decode(errors="replace")[:-1]:
        return None
    return max((None, *_CODE_PAGES), key=lambda page: _score(decode(sample, page)))


def _score(text: str) -> int:
    return len(_KNOWN.findall(fold(normalise(text))))
