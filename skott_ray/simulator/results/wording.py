"""How the terminal and the page put results into words."""

from typing import NamedTuple


class KpiWords(NamedTuple):
    results: str
    cost: str
    cost_unit: str


KPI_WORDS = {
    "clicks": KpiWords("clicks", "CPC", "currency per click"),
    "conversions": KpiWords("conversions", "CPA", "currency per conversion"),
    "value": KpiWords("value", "Cost/value", "currency per unit of value"),
}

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
