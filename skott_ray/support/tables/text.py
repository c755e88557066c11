"""Tidying the text of cells and headers."""

import re
import unicodedata

from skott_ray.support.files import unguard_text

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\u200b\u200e\u200f\u202a-\u202e\ufeff]")
_ACCENTS = re.compile("[\u0300-\u036f]")
_PUNCTUATION = re.compile(r"[\W_]")
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d\d")


def clean(text: str) -> str:
    """The text that a cell shows, without padding or the wrappers that keep a spreadsheet from converting it."""
    if text.isascii() and text.isprintable() and text[:1].isalnum():
        return text.rstrip()
    text = _INVISIBLE.sub("", text).replace("\xa0", " ").strip()
    if len(text) > 2 and text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return unicodedata.normalize("NFC", unguard_text(text))


def fold(text: str) -> str:
    """Lower case, with accents taken off Latin letters and full-width characters made plain."""
    if text.isascii():
        return text.lower()
    return unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFKD", text))).casefold()


def header_key(header: str) -> str:
    """What is left of a header without case, accents, spacing and punctuation."""
    return _PUNCTUATION.sub("", fold(header))


def is_rounded_id(text: str) -> bool:
    """Whether a spreadsheet has turned a long id into something like 9E+17, losing its last digits."""
    return "+" in text and _ROUNDED_ID.fullmatch(text) is not None


def shorten(text: str, width: int = 80) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."
