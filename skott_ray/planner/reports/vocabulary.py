"""Matching headers against those in `headers/`."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files

from skott_ray.support.tables.table import TOP_SCORE
from skott_ray.support.tables.text import fold, header_key
from skott_ray.support.tables.words import currency_of

HEADERS = {
    part: tomllib.loads(files(__package__).joinpath("headers", f"{part}.toml").read_text(encoding="utf-8"))
    for part in ("spelling", "levels", "time", "delivery", "settings", "platforms")
}
_DATA = HEADERS["spelling"] | HEADERS["levels"]
_ANY_CURRENCY_MARK = "¤"
_LONGEST_HEADER = 120
_NEEDED = (("date", "start"), ("clicks",), ("spend",))


def phrases_of(text: str) -> list[str]:
    return [phrase.strip() for phrase in re.split(r"[|\n]", text) if phrase.strip()]


def keys_of(text: str) -> frozenset[str]:
    """The keys of some phrases. They keep the marks that stand for a currency and for a percentage."""
    marks = [mark for mark in (_ANY_CURRENCY_MARK, "%") if mark in text]
    return frozenset(
        header_key(phrase) + "".join(mark for mark in marks if mark in phrase) for phrase in phrases_of(text)
    )


@dataclass(frozen=True)
class Tier:
    """Headers that fit a role equally well. `headers/spelling.toml` says what the other fields mean."""

    keys: frozenset[str]
    rivals: frozenset[str] = frozenset()
    only_on: str = ""
    never_on: str = ""
    sign_of: str = ""
    hint_of: str = ""
    remark: str = ""

    def counts_on(self, platform: str) -> bool:
        return platform in self.only_on.split() if self.only_on else platform not in self.never_on.split()


@dataclass(frozen=True)
class Level:
    """A level of an account's hierarchy, such as the campaign."""

    name: str
    under: tuple[str, ...]
    is_known: bool
    is_breakdown: bool

    def keys(self, *forms: str) -> frozenset[str]:
        """The keys that headers such as "Campaign ID" and "Campaign budget" have, by the name of their form."""
        return frozenset(f"{self.name}:{form}" for form in forms)


@dataclass(frozen=True)
class Header:
    """The keys that a header may be known by, and the currency and unit that it states."""

    keys: frozenset[str]
    currency: str | None = None
    unit: str | None = None


TIERS = {
    role: [Tier(keys_of(tier.pop("headers")), keys_of(tier.pop("rivals", "")), **tier) for tier in map(dict, tiers)]
    for part in HEADERS.values()
    for role, tiers in part.get("roles", {}).items()
}
LEVELS = {
    level["level"]: Level(
        level["level"], tuple(level["under"]), level.get("known", True), level.get("breakdown", False)
    )
    for level in _DATA["levels"]
}

_NOUNS = {noun: level["level"] for level in _DATA["levels"] for noun in keys_of(level["nouns"])}
_FORMS = {
    tuple(map(header_key, pattern.split("{}"))): form
    for form, patterns in _DATA["forms"].items()
    for pattern in phrases_of(patterns)
}
_KNOWN = frozenset().union(
    *(tier.keys for tiers in TIERS.values() for tier in tiers), *(level.keys("id", "name") for level in LEVELS.values())
)
_PREFIXES = keys_of(_DATA["prefixes"])
_REMARKS = keys_of(_DATA["remarks"])
_ANY_CURRENCY = keys_of(_DATA["any_currency"])
_NOT_CURRENCIES = keys_of(_DATA["not_currencies"])
_UNITS = {key: unit for unit, words in _DATA["units"].items() for key in keys_of(words)}


@lru_cache(maxsize=4096)
def read_header(text: str) -> Header:
    """Peel currencies, units and remarks off the end of a header, keeping each key on the way. A rate keeps its %."""
    text = text[:_LONGEST_HEADER]
    if "%" in fold(text):
        return Header(frozenset({header_key(text) + "%"}))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    words = re.findall(r"[^\W_]+\$?|[$€£¥₹₩₫]", fold(spaced))
    keys = {header_key(text)}
    currency = unit = None
    while len(words) > 1:
        for start in range(1, len(words)):
            tail = "".join(words[start:])
            if tail in _UNITS or tail in _REMARKS or tail in _ANY_CURRENCY or _is_currency(tail):
                break
        else:
            break
        words = words[:start]
        keys.add(key := header_key("".join(words)))
        unit = _UNITS.get(tail, unit)
        if tail in _ANY_CURRENCY or _is_currency(tail):
            keys.add(key + _ANY_CURRENCY_MARK)
            currency = currency_of(tail) or currency
    keys |= {key.removeprefix(prefix) for key in keys for prefix in _PREFIXES}
    return Header(frozenset(keys.union(*map(_level_keys, keys))), currency, unit)


def _level_keys(key: str) -> set[str]:
    """Such as "campaign:id", for a key that is a level's noun in one of the forms."""
    splits = ((_NOUNS[noun], key.partition(noun)) for noun in _NOUNS if noun in key)
    return {f"{level}:{form}" for level, (before, _, after) in splits if (form := _FORMS.get((before, after)))}


def header_score(row: Sequence[str], named: frozenset[str] = frozenset()) -> int:
    """How many headers of a row are known or `named`. Rows that have dates and all delivery have the top score."""
    words = {cell for cell in row if len(cell) <= _LONGEST_HEADER and re.search(r"[^\W\d]", cell)}
    known = [keys for cell in words if (keys := read_header(cell).keys) & _KNOWN or keys & named]
    present = frozenset().union(*known)
    has_all = all(any(tier.keys & present for role in roles for tier in TIERS[role]) for roles in _NEEDED)
    has_impressions = any(tier.keys & present for tier in TIERS["impressions"])
    return TOP_SCORE - (not has_impressions) if has_all else len(known)


def _is_currency(word: str) -> bool:
    """Signs that are also short words, such as "fr", would make false matches in a header."""
    return not re.fullmatch("[a-z]{1,2}", word) and word not in _NOT_CURRENCIES and currency_of(word) is not None
