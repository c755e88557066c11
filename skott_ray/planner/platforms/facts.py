"""What is known of each platform, from `facts.toml`."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Literal

from skott_ray.planner.platforms.jargon import word_key


@dataclass(frozen=True)
class Platform:
    key: str = ""
    title: str = ""
    aliases: str = ""
    budget_level: Literal["campaign", "own", "either"] = "either"
    """Who holds the budget of an ad group or line item: always its campaign, always itself, or either."""
    bidding: Literal["auto", "cpm", ""] = ""
    """What to take where nothing shows how an object bids. Search and social platforms get budgets only."""
    bid_unit: Literal["cpc", "cpm", "result", ""] = ""
    """What a bid is a price for, where nothing else says."""
    day_multiple: float | None = None
    """The most that one day spends, over a daily budget."""
    is_day_multiple_firm: bool = True
    evened_over: Literal["week", "month", ""] = ""
    """The time over which spend is kept to the daily budgets' sum."""
    conversion_window: int | None = None
    """The days after a click in which a conversion counts, by default."""
    least_budget: Mapping[str, float] = field(default_factory=dict)
    """By currency, as are the limits of a bid."""
    least_bid: Mapping[str, float] = field(default_factory=dict)
    greatest_bid: Mapping[str, float] = field(default_factory=dict)


_RECORDS = tomllib.loads(files(__package__).joinpath("facts.toml").read_text(encoding="utf-8"))
PLATFORMS = {key: Platform(key, **record) for key, record in _RECORDS.items()}
_BY_ALIAS = {
    word_key(alias): platform
    for platform in PLATFORMS.values()
    for alias in (platform.key, platform.title, *platform.aliases.split("|"))
}


def platform_named(name: str) -> Platform:
    """By key or alias, such as "Bing". One that is not known has the name for a title, and no facts."""
    return _BY_ALIAS.get(word_key(name)) or Platform(title=name)
