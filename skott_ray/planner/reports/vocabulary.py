"""The headers that the reader knows, from the files in `headers/`, and parsing a report's header to look it up.

Headers are compared by *keys*. A key is a `header_key`, such as "amountspent", perhaps followed by ¤ for any currency
or by % for a rate. A header that names a level of the account also has a key such as "campaign:id".
"""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files
from typing import Any

from skott_ray.support.tables.table import TOP_SCORE
from skott_ray.support.tables.text import fold, header_key, parse_currency

HEADER_FILES = {
    name: tomllib.loads(files(__package__).joinpath("headers", f"{name}.toml").read_text(encoding="utf-8"))
    for name in ("spelling", "levels", "time", "delivery", "settings", "platforms")
}
_SPELLING = HEADER_FILES["spelling"]
_LEVEL_RECORDS = HEADER_FILES["levels"]["levels"]
_ANY_CURRENCY_MARK = "¤"
_MAX_HEADER_LENGTH = 120
# A report's header has one role of each of these groups.
_NEEDED_ROLES = (("date", "start"), ("clicks",), ("spend",))


def split_phrases(text: str) -> list[str]:
    """Split a list from the header files, where phrases are separated by "|" or a line break."""
    return [phrase.strip() for phrase in re.split(r"[|\n]", text) if phrase.strip()]


def phrase_keys(text: str) -> frozenset[str]:
    """Return the key of each phrase in a list from the header files."""
    marks = [mark for mark in (_ANY_CURRENCY_MARK, "%") if mark in text]
    return frozenset(
        header_key(phrase) + "".join(mark for mark in marks if mark in phrase) for phrase in split_phrases(text)
    )


@dataclass(frozen=True)
class Tier:
    """Headers that fit a role equally well. `headers/spelling.toml` explains the fields after `keys`."""

    keys: frozenset[str]
    rivals: frozenset[str] = frozenset()
    only_on: str = ""
    never_on: str = ""
    sign_of: str = ""
    hint_of: str = ""
    remark: str = ""

    def applies_to(self, platform: str) -> bool:
        """Return whether the headers have this role in a report of that platform."""
        return platform in self.only_on.split() if self.only_on else platform not in self.never_on.split()


@dataclass(frozen=True)
class Level:
    """A level of an account's hierarchy, such as the campaign."""

    name: str
    under: tuple[str, ...]
    """The levels above it, outermost first. Its names are unique only within those."""
    is_known: bool
    """False for a header such as "Name", which names something without saying what."""
    is_breakdown: bool
    """Whether it only breaks delivery down, as keywords do, and so is never chosen as the media object."""

    def keys(self, *forms: str) -> frozenset[str]:
        """Return the keys of this level's headers in some forms: "id" for "Campaign ID", "budget", and so on."""
        return frozenset(f"{self.name}:{form}" for form in forms)


@dataclass(frozen=True)
class Header:
    """The keys that a header may be known by, and the currency and the unit of money that it states."""

    keys: frozenset[str]
    currency: str | None = None
    unit: str | None = None


def _build_tier(record: dict[str, Any]) -> Tier:
    others = {name: value for name, value in record.items() if name not in ("headers", "rivals")}
    return Tier(phrase_keys(record["headers"]), phrase_keys(record.get("rivals", "")), **others)


def _build_level(record: dict[str, Any]) -> Level:
    return Level(record["level"], tuple(record["under"]), record.get("known", True), record.get("breakdown", False))


TIERS = {
    role: [_build_tier(record) for record in records]
    for file in HEADER_FILES.values()
    for role, records in file.get("roles", {}).items()
}
"""The tiers of each role, best first."""
LEVELS = {record["level"]: _build_level(record) for record in _LEVEL_RECORDS}
"""The levels by name, in the order in which they are preferred as the media object."""

_LEVEL_BY_NOUN = {noun: record["level"] for record in _LEVEL_RECORDS for noun in phrase_keys(record["nouns"])}
# The form, such as "id", by what stands before and after a level's noun.
_FORM_BY_AFFIXES = {
    tuple(map(header_key, pattern.split("{}"))): form
    for form, patterns in HEADER_FILES["levels"]["forms"].items()
    for pattern in split_phrases(patterns)
}
_KNOWN_KEYS = frozenset().union(
    *(tier.keys for tiers in TIERS.values() for tier in tiers),
    *(level.keys("id", "name") for level in LEVELS.values()),
)
_PREFIXES = phrase_keys(_SPELLING["prefixes"])
_REMARKS = phrase_keys(_SPELLING["remarks"])
_ANY_CURRENCY = phrase_keys(_SPELLING["any_currency"])
_NOT_CURRENCIES = phrase_keys(_SPELLING["not_currencies"])
_UNITS = {key: unit for unit, words in _SPELLING["units"].items() for key in phrase_keys(words)}


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Return every key that a header may be known by, with the currency and the unit that it states.

    Currencies, units and remarks are taken off its end one at a time, and each shorter form is a key too. The header
    of a rate has only one key, which ends in %.
    """
    text = text[:_MAX_HEADER_LENGTH]
    if "%" in fold(text):
        return Header(frozenset({header_key(text) + "%"}))
    camel_case_split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    words = re.findall(r"[^\W_]+\$?|[$€£¥₹₩₫]", fold(camel_case_split))
    keys = {header_key(text)}
    currency = None
    unit = None
    while start := _find_suffix(words):
        suffix = "".join(words[start:])
        words = words[:start]
        key = header_key("".join(words))
        keys.add(key)
        unit = _UNITS.get(suffix, unit)
        if _is_currency(suffix):
            keys.add(key + _ANY_CURRENCY_MARK)
            currency = parse_currency(suffix) or currency
    keys |= {key.removeprefix(prefix) for key in keys for prefix in _PREFIXES}
    return Header(frozenset(keys.union(*map(_level_keys, keys))), currency, unit)


def columns_with_keys(headers: Sequence[str], keys: frozenset[str]) -> list[int]:
    """Return the positions of the headers that have one of the keys."""
    return [column for column, header in enumerate(headers) if parse_header(header).keys & keys]


def score_header_row(row: Sequence[str], stated_keys: frozenset[str] = frozenset()) -> int:
    """Rate a row as a report's header: the number of its cells that are known, or among the user's `stated_keys`.

    A row with a date, impressions, clicks and spend gets the top score, and one that lacks only impressions one less.
    """
    texts = {cell for cell in row if len(cell) <= _MAX_HEADER_LENGTH and re.search(r"[^\W\d]", cell)}
    all_keys = [parse_header(text).keys for text in texts]
    known = [keys for keys in all_keys if keys & _KNOWN_KEYS or keys & stated_keys]
    present = frozenset().union(*known)

    def has(role: str) -> bool:
        return any(tier.keys & present for tier in TIERS[role])

    if not all(any(map(has, roles)) for roles in _NEEDED_ROLES):
        return len(known)
    return TOP_SCORE if has("impressions") else TOP_SCORE - 1


def _find_suffix(words: list[str]) -> int | None:
    """Return where the longest unit, remark or currency at the end of the words starts. The first word is never one."""
    for start in range(1, len(words)):
        suffix = "".join(words[start:])
        if suffix in _UNITS or suffix in _REMARKS or _is_currency(suffix):
            return start
    return None


def _level_keys(key: str) -> set[str]:
    """Return keys such as "campaign:id", if the key is a level's noun in one of the forms."""
    found = set()
    for noun, level in _LEVEL_BY_NOUN.items():
        if noun in key:
            before, _, after = key.partition(noun)
            if (before, after) in _FORM_BY_AFFIXES:
                found.add(f"{level}:{_FORM_BY_AFFIXES[before, after]}")
    return found


def _is_currency(word: str) -> bool:
    """Return whether the end of a header names a currency, or says "local currency" or the like."""
    if word in _ANY_CURRENCY:
        return True
    # Signs that are also short words, such as "fr", would make false matches.
    return not re.fullmatch("[a-z]{1,2}", word) and word not in _NOT_CURRENCIES and parse_currency(word) is not None
