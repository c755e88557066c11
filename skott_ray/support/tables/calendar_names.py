"""The names of months and weekdays, from Babel. A language is loaded only once the earlier ones have failed."""

from functools import cache, lru_cache

from babel import Locale

from skott_ray.support.tables.text import header_key
from skott_ray.support.tables.words import WORDS

_LANGUAGES = WORDS["dates"]["languages"].split()
_OTHER_MONTHS: dict[str, int] = WORDS["dates"]["other_months"]
_SHORTEST_MONTH = 3
_SHORTEST_WEEKDAY = 2


@lru_cache(maxsize=1024)
def month_of(word: str) -> int | None:
    """The month that a folded word names, or begins the name of."""
    if len(word) < _SHORTEST_MONTH or word in _OTHER_MONTHS:
        return _OTHER_MONTHS.get(word)
    for language in _LANGUAGES:
        months = {month for name, month in _names(language, "months").items() if name.startswith(word)}
        if len(months) == 1:
            return months.pop()
    return None


@lru_cache(maxsize=1024)
def is_weekday(word: str) -> bool:
    names = (name for language in _LANGUAGES for name in _names(language, "days"))
    return any(name == word or (len(word) >= _SHORTEST_WEEKDAY and name.startswith(word)) for name in names)


@cache
def _names(language: str, kind: str) -> dict[str, int]:
    forms = getattr(Locale.parse(language), kind)
    return {
        header_key(name): number
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in forms[context][width].items()
    }
