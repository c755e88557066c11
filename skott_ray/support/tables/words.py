"""The words that tables use for dates, totals, currencies and absent values, from `words.toml`."""

import re
import tomllib
import unicodedata
from importlib.resources import files

from babel.core import get_global

from skott_ray.support.tables.text import fold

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
SMALL_UNITS = frozenset(WORDS["currency"]["small_units"].split())
CURRENCY_SIGNS: dict[str, str] = WORDS["currency"]["signs"]
SHARED_SIGNS = {sign: codes.split() for sign, codes in WORDS["currency"]["shared"].items()}

_TOTAL = "|".join(re.escape(fold(word)) for word in WORDS["total"])
_WRITTEN_TOTAL = "|".join(map(re.escape, sorted(WORDS["total"], key=len, reverse=True)))
_TOTAL_AFFIX = re.compile(f"(?i)^(?:{_WRITTEN_TOTAL})[ :-]{{1,3}}|[ :(-]{{1,3}}(?:{_WRITTEN_TOTAL})\\)?$")


def currency_of(text: str) -> str | None:
    """The ISO code that a code or sign stands for. A sign that several currencies share, such as $, stays a sign."""
    text = unicodedata.normalize("NFKC", text).strip().removesuffix(".")
    if text.upper() in CURRENCY_CODES:
        return text.upper()
    if (code := text.strip("$ ").upper()) in CURRENCY_CODES:
        return code
    return CURRENCY_SIGNS.get(text.casefold())


def currency_named(text: str) -> str:
    """Like `currency_of`, for a text that is known to name a currency."""
    return currency_of(text) or text.upper()


def is_total(text: str) -> bool:
    """Whether a cell says "Total" and no more."""
    return re.fullmatch(f"(?:{_TOTAL}) ?:?", fold(text)) is not None


def is_named_total(text: str) -> bool:
    """Whether a cell is like "Total: Account"."""
    return re.match(f"(?:{_TOTAL}) ?: ?\\S", fold(text)) is not None


def without_total(text: str) -> str:
    """The name in a cell such as "Boots Total" or "Total: Boots"."""
    return _TOTAL_AFFIX.sub("", text)


def mentions_total(text: str) -> bool:
    """Whether a cell is like "Spring Total" or "Total of 3 campaigns"."""
    return re.search(f"(?<![a-z])(?:{_TOTAL})(?![a-z])", fold(text)) is not None


def is_blank(text: str) -> bool:
    return text in BLANKS
