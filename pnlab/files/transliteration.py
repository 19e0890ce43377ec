"""Users' text for the formats and instruments that take only ASCII."""

import unicodedata


def plain_ascii(text: str) -> str:
    """Without accents, with u for µ, and without any other character that ASCII lacks."""
    letters = unicodedata.normalize("NFKD", text).replace("μ", "u")
    return letters.encode("ascii", "ignore").decode("ascii")
