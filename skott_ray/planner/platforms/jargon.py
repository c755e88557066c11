"""Translating the platforms' words for status, bid strategy and budget type, by `jargon.toml`.

Each `parse_` function returns "" for a blank, and None for a word that it does not know.
"""

import re
import tomllib
import unicodedata
from functools import lru_cache
from importlib.resources import files

_WORDS = tomllib.loads(files(__package__).joinpath("jargon.toml").read_text(encoding="utf-8"))


def word_key(text: str) -> str:
    """Return the form in which words are compared: without case, accents, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text.casefold()))


_MEANINGS = {
    kind: {word_key(word): meaning for meaning, words in table.items() for word in re.split(r"[|\n]", words.strip())}
    for kind, table in _WORDS.items()
}


def parse_status(text: str) -> str | None:
    """Translate a status.

    The result is "active", "limited" (by its budget), "paused", "removed", "ended", "pending" or "blocked" (switched
    on, but unable to serve).
    """
    return _look_up("status", text)


def parse_bidding(strategy: str) -> str | None:
    """Translate a bid strategy.

    The result is "cpc", "cpm", "manual" (in a unit that the word does not say) or "auto" (no bid can be planned).
    """
    return _look_up("bidding", strategy)


def parse_budget_type(text: str) -> str | None:
    """Translate a budget type, or the words that stand in place of a budget.

    The result is "daily", "lifetime", "monthly", "parent" (a level above owns the budget), "child" (the level below
    does) or "none" (it is unlimited, or does not count money).
    """
    return _look_up("budget_type", text)


def says_learning(status: str) -> bool:
    """Tell whether a status, or a list of reasons for one, says that the platform's bidding is still learning."""
    return any(_MEANINGS["learning"].get(word_key(part)) == "learning" for part in re.split(r"[(（)）;；,]", status))


def says_experiment(kind: str) -> bool:
    """Tell whether a campaign's type of experiment makes it the trial, and not the base."""
    return _look_up("experiment", kind) == "trial"


def describe_target(strategy: str, cpa: str = "", roas: str = "") -> str:
    """Return the target that a bid strategy keeps to, such as "target CPA of 10", or "" if it has none.

    The amounts are cells, which are repeated as they are. One counts unless the strategy is known to ignore it.
    """
    remark = strategy.replace("（", "(").partition("(")[2]
    kind = _look_up("target", remark) or _look_up("target", strategy) or ""
    amounts = {"target CPA": cpa, "target ROAS": roas}
    stated = {name: text for name, text in amounts.items() if re.search("[1-9]", text)}
    if not kind and parse_bidding(strategy) not in ("cpc", "cpm", "manual"):
        kind = next(iter(stated), "")
    amount = stated.get("target ROAS" if "ROAS" in kind else "target CPA")
    return f"{kind} of {amount}" if kind and amount else kind


@lru_cache(maxsize=4096)
def _look_up(kind: str, text: str) -> str | None:
    """Look up the whole text, and failing that its part before any remark in brackets or after a colon."""
    if not word_key(text):
        return ""
    known = _MEANINGS[kind]
    without_remark = re.split(r"[(（:;]", text)[0]
    return known.get(word_key(text)) or known.get(word_key(without_remark))
