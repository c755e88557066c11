"""The text of cells and headers: tidying it, and recognizing blanks, totals and currencies by `words.toml`."""

import re
import tomllib
import unicodedata
from importlib.resources import files

from babel.core import get_global

from skott_ray.support.files import unguard_text

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\u200b\u200e\u200f\u202a-\u202e\ufeff]")
_ACCENTS = re.compile("[\u0300-\u036f]")
_PUNCTUATION = re.compile(r"[\W_]")
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d\d")


def clean(text: str) -> str:
    """Return the text that a cell shows, without padding or the wrappers that keep a spreadsheet from converting it."""
    if text.isascii() and text.isprintable() and text[:1].isalnum():
        return text.rstrip()
    text = _INVISIBLE.sub("", text).replace("\xa0", " ").strip()
    if len(text) > 2 and text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return unicodedata.normalize("NFC", unguard_text(text))


def fold(text: str) -> str:
    """Return the text in lower case, with accents taken off Latin letters and full-width characters made plain."""
    if text.isascii():
        return text.lower()
    return unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFKD", text))).casefold()


def header_key(header: str) -> str:
    """Return the form in which headers are compared: without case, accents, spacing and punctuation."""
    return _PUNCTUATION.sub("", fold(header))


def is_rounded_id(text: str) -> bool:
    """Return whether a spreadsheet has turned a long id into something like 9E+17, losing its last digits."""
    return "+" in text and _ROUNDED_ID.fullmatch(text) is not None


def shorten(text: str, width: int = 80) -> str:
    """Cut a text to at most `width` characters for a message, marking the cut with dots."""
    return text if len(text) <= width else text[: width - 3] + "..."


WORDS = tomllib.loads(files(__package__).joinpath("words.toml").read_text(encoding="utf-8"))

BLANKS = frozenset(WORDS["blank"])
MISSING = frozenset(WORDS["missing"])

# Reports reach back some years, so a currency that was given up lately still counts.
_OLDEST_YEAR = 2015
CURRENCY_CODES = frozenset(
    code
    for currencies in get_global("territory_currencies").values()
    for code, _, end, is_tender in currencies
    if is_tender and (end is None or end[0] >= _OLDEST_YEAR)
)
SMALL_UNIT_CURRENCIES = frozenset(WORDS["currency"]["small_units"].split())
"""Currencies such as the yen, in which amounts are whole and large."""
SHARED_SIGNS = {sign: codes.split() for sign, codes in WORDS["currency"]["shared"].items()}
"""The codes that each sign such as $ can stand for."""
_CURRENCY_SIGNS: dict[str, str] = WORDS["currency"]["signs"]

_FOLDED_TOTAL = "|".join(re.escape(fold(word)) for word in WORDS["total"])
_WRITTEN_TOTAL = "|".join(map(re.escape, sorted(WORDS["total"], key=len, reverse=True)))
_TOTAL_AFFIX = re.compile(f"(?i)^(?:{_WRITTEN_TOTAL})[ :-]{{1,3}}|[ :(-]{{1,3}}(?:{_WRITTEN_TOTAL})\\)?$")


def is_blank(text: str) -> bool:
    """Return whether a cell is empty or a dash, which platforms print where there is nothing to count."""
    return text in BLANKS


def is_blank_or_missing(text: str) -> bool:
    """Return whether a cell is blank, or has a word such as n/a for a value that is not known."""
    return text in BLANKS or text.casefold() in MISSING


def parse_currency(text: str) -> str | None:
    """Return the ISO code that a code or sign stands for, or None if the text is neither.

    A sign that several currencies share, such as $, stays a sign.
    """
    text = unicodedata.normalize("NFKC", text).strip().removesuffix(".")
    for code in (text.upper(), text.strip("$ ").upper()):
        if code in CURRENCY_CODES:
            return code
    return _CURRENCY_SIGNS.get(text.casefold())


def normalize_currency(text: str) -> str:
    """Return the code of a text that is known to name a currency. One that is not recognized is put in capitals."""
    return parse_currency(text) or text.upper()


def is_total(text: str) -> bool:
    """Return whether a cell says "Total" and no more."""
    return re.fullmatch(f"(?:{_FOLDED_TOTAL}) ?:?", fold(text)) is not None


def is_named_total(text: str) -> bool:
    """Return whether a cell is like "Total: Account"."""
    return re.match(f"(?:{_FOLDED_TOTAL}) ?: ?\\S", fold(text)) is not None


def is_total_label(text: str) -> bool:
    """Return whether a cell is either "Total" or like "Total: Account"."""
    return is_total(text) or is_named_total(text)


def mentions_total(text: str) -> bool:
    """Return whether a cell has the word anywhere, as in "Spring Total" or "Total of 3 campaigns"."""
    return re.search(f"(?<![a-z])(?:{_FOLDED_TOTAL})(?![a-z])", fold(text)) is not None


def strip_total(text: str) -> str:
    """Return the name in a cell such as "Boots Total" or "Total: Boots"."""
    return _TOTAL_AFFIX.sub("", text)
