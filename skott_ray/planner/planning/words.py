"""How the terminal and the page put a plan's amounts into words."""

import math
from typing import Any

from skott_ray.planner.platforms.facts import currency_decimals


def format_money(amount: float, currency: str | None) -> str:
    return f"{amount:,.{currency_decimals(currency)}f} {currency or ''}".strip()


def one_result(kpi: str) -> str:
    """Return what one result of this KPI is called."""
    return {"clicks": "click", "conversions": "conversion", "value": "unit of value"}[kpi]


def format_results(amount: float, kpi: str) -> str:
    """Return an amount of results with its unit, such as "4.5 conversions"."""
    decimals = 1 if 0 < amount < 10 else 0
    return f"{amount:,.{decimals}f} {'in value' if kpi == 'value' else kpi}"


def format_changes(row: Any, decimals: dict[str, int]) -> tuple[str, str]:
    """Return a row's budget and bid, each as "100.00 to 120.00", or as one amount if it stays.

    `row` is one of `plan_rows`, and `decimals` is by currency.
    """
    currency = row.currency if row.rate != 1 else ""
    span = "in all" if row.budget_type == "lifetime" else ""
    budget = _format_change(row.current_budget, row.budget, decimals[row.currency], currency, span)
    bid = _format_change(row.current_bid, row.bid, decimals[row.currency], currency, row.bid_unit.upper())
    return budget, bid


def _format_change(current: float, new: float, decimals: int, *units: str) -> str:
    if math.isnan(new):
        return ""
    amounts = [amount for amount in dict.fromkeys((current, new)) if not math.isnan(amount)]
    is_finer = any(0 < amount < 1 and round(amount, decimals) != amount for amount in amounts)
    texts = [f"{amount:.3g}" if is_finer else f"{amount:,.{decimals}f}" for amount in amounts]
    return " ".join(filter(None, [" to ".join(texts), *units]))
