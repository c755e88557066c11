"""The words that the terminal and the page use for KPIs, yardsticks, limits and grid values."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from skott_ray.support.pages.formatting import shorten_name


class KpiWords(NamedTuple):
    """How one KPI is named. The page's scripts read these fields too.

    Attributes:
        results: What is counted.
        cost: The short name of its cost.
        cost_unit: The unit of that cost, for an axis.
    """

    results: str
    cost: str
    cost_unit: str


KPI_WORDS = {
    "clicks": KpiWords("clicks", "CPC", "currency per click"),
    "conversions": KpiWords("conversions", "CPA", "currency per conversion"),
    "value": KpiWords("value", "Cost/value", "currency per unit of value"),
}

# The values of the summary's `yardstick`, which says what its `ceiling` is.
CEILING = "ceiling"
BEST_REPLY = "best fixed reply"
NO_YARDSTICK = "none"
YARDSTICK_MEANINGS = {
    CEILING: (
        "The ceiling is the most expected results that the budget could buy with perfect knowledge; only luck "
        "passes it."
    ),
    BEST_REPLY: (
        "The best fixed reply is the most expected results that one bid for each media object could have bought, "
        "against the competitors' bids as they were. It differs by algorithm, and bids that follow the hours can "
        "pass it."
    ),
}

# Why money was left unspent, for each value of the summary's `unspent_limit`.
UNSPENT_REASONS = {
    "inventory": "the inventory ran out at the bids made",
    "algorithm": "its own rule planned less than the profile allows",
    "max_bid": "bids reached max_bid",
    "fixed_bids": "inventory ran out, and bids are the platform's or fixed (budgets_only, frozen, min_bid = max_bid)",
    "max_budget": "budgets reached max_budget",
    "max_change": "max_change held budgets or bids back",
    "max_cost_per_result": "more would have broken max_cost_per_result",
    "unreported_spend": "money stayed set aside for late or lost reports",
}


def common_kpi_words(kpis: Iterable[str]) -> KpiWords:
    """Return the words for a column that holds the results of several campaigns, whose KPIs may differ."""
    first, *others = set(kpis)
    return KpiWords("results", "Cost per result", "currency per result") if others else KPI_WORDS[first]


def format_grid_value(value: Any) -> str:
    """Format the value of a grid key as a spec would have it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return shorten_name(str(value))


def format_grid_point(point: dict[str, Any]) -> str:
    """Return a case's label, such as "rough, budget = 7200". A scenario is shown by its name alone."""
    settings = []
    for key, value in point.items():
        text = format_grid_value(value)
        if key != "scenario":
            name = shorten_name(key.removeprefix("campaign.").removeprefix("market."))
            text = f"{name} = {text}"
        settings.append(text)
    return ", ".join(settings)
