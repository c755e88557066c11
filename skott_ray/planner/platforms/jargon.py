"""What the platforms' words for status, bid strategy and budget type mean, from `jargon.toml`."""

import re
import tomllib
import unicodedata
from functools import lru_cache
from importlib.resources import files

_WORDS = tomllib.loads(files(__package__).joinpath("jargon.toml").read_text(encoding="utf-8"))


def word_key(text: str) -> str:
    """Without case, accents, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text.casefold()))


_MEANINGS = {
    kind: {word_key(word): meaning for meaning, words in table.items() for word in re.split(r"[|\n]", words.strip())}
    for kind, table in _WORDS.items()
}


@lru_cache(maxsize=4096)
def _meaning(kind: str, text: str) -> str | None:
    """A remark in brackets, or after a colon, counts only if the whole is a known phrase."""
    if not word_key(text):
        return ""
    known = _MEANINGS[kind]
    return known.get(word_key(text)) or known.get(word_key(re.split(r"[(（:;]", text)[0]))


def status_of(text: str) -> str | None:
    """One of active, limited (by its budget), paused, removed, ended, pending and blocked (on, but unable to serve).

    Like the others here, it gives "" for a blank and None for a word that is not known.
    """
    return _meaning("status", text)


def bidding_of(strategy: str) -> str | None:
    """One of cpc, cpm, manual (in a unit that the word does not say) and auto (no bid that could be planned)."""
    return _meaning("bidding", strategy)


def budget_type_of(text: str) -> str | None:
    """One of daily, lifetime, monthly, parent (it is held above), child (below) and none (unlimited, or no money)."""
    return _meaning("budget_type", text)
