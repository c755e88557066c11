"""What is known of each platform, from `facts.toml`, and how the platforms round each currency."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, Literal

from babel.numbers import get_currency_precision

from skott_ray.planner.platforms.jargon import word_key

# The platforms bill these in whole units, though ISO 4217 gives them cents.
_BILLED_IN_WHOLE_UNITS = frozenset({"COP", "CRC", "HUF", "IDR", "TWD", "¥"})


@dataclass(frozen=True)
class Platform:
    """The facts of one advertising platform. A field that has its default is not known."""

    key: str = ""
    """Its name in options and tables, such as "google-ads". It is "" for a platform that has no record."""
    title: str = ""
    """Its name in messages."""
    aliases: str = ""
    """Other names for it, separated by "|"."""
    budget_level: Literal["campaign", "own", "either"] = "either"
    """Who owns the budget of an ad group or line item: always its campaign, always itself, or either."""
    bidding: Literal["auto", "cpm", ""] = ""
    """What to assume where nothing shows how an object bids. Search and social platforms get budgets only."""
    bid_unit: Literal["cpc", "cpm", "result", ""] = ""
    """What a bid is a price for, where nothing else says."""
    day_multiple: float | None = None
    """The maximum that one day can spend, as a multiple of the daily budget."""
    is_day_multiple_firm: bool = True
    """Whether the platform promises that maximum, or only says that it usually holds."""
    evened_over: Literal["week", "month", ""] = ""
    """The time over which spend is kept to the sum of the daily budgets."""
    conversion_window: int | None = None
    """The days after a click in which a conversion counts, by default."""
    min_budget: Mapping[str, float] = field(default_factory=dict)
    """The minimum daily budget, by currency."""
    min_budget_by_type: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The same for the types of campaign that have a higher one, by the `word_key` of the type."""
    min_lifetime_over_spent: float = 0.0
    """The multiple of what it has spent, under which a lifetime budget cannot be lowered."""
    min_bid: Mapping[str, float] = field(default_factory=dict)
    """The minimum bid, by currency."""
    max_bid: Mapping[str, float] = field(default_factory=dict)
    """The maximum bid, by currency."""


def _build_platform(key: str, record: dict[str, Any]) -> Platform:
    for currency, limits in record.pop("by_currency", {}).items():
        for name, amount in limits.items():
            record.setdefault(name, {})[currency] = amount
    return Platform(key, **record)


_RECORDS = tomllib.loads(files(__package__).joinpath("facts.toml").read_text(encoding="utf-8"))
PLATFORMS = {key: _build_platform(key, record) for key, record in _RECORDS.items()}
_BY_ALIAS = {
    word_key(alias): platform
    for platform in PLATFORMS.values()
    for alias in (platform.key, platform.title, *platform.aliases.split("|"))
}


def find_platform(name: str) -> Platform:
    """Return the platform with this key, title or alias, such as "Bing".

    For a name that is not known, the result has that name as its title, no key and no facts.
    """
    return _BY_ALIAS.get(word_key(name)) or Platform(title=name)


def currency_decimals(currency: str | None) -> int:
    """Return the decimals of an amount that can be typed in: two, unless the currency is known to have none."""
    if currency in _BILLED_IN_WHOLE_UNITS:
        return 0
    return min(get_currency_precision(currency or "USD"), 2)
