"""How the terminal and the page put a plan's amounts into words."""

from collections.abc import Callable
from typing import Any

from skott_ray.planner.platforms.currencies import decimals_of


def money_in(currency: str | None) -> Callable[[float], str]:
    decimals = decimals_of(currency)
    return lambda amount: f"{amount:,.{decimals}f} {currency or ''}".strip()


def one_result(kpi: str) -> str:
    return {"clicks": "click", "conversions": "conversion", "value": "unit of value"}[kpi]


def results_text(amount: float, kpi: str) -> str:
    return f"{amount:,.{int(0 < amount < 10)}f} {'in value' if kpi == 'value' else kpi}"


def changes_of(row: Any, decimals: dict[str, int]) -> tuple[str, str]:
    """A node's budget and bid, each as "100.00 to 120.00", or as one amount if it stays. `decimals` is by currency."""
    own, places = row.currency if row.rate != 1 else "", decimals[row.currency]
    budget = _change(row.current_budget, row.budget, places, own, "in all" * (row.budget_type == "lifetime"))
    return budget, _change(row.current_bid, row.bid, places, own, row.bid_unit.upper())


def _change(now: float, new: float, decimals: int, *units: str) -> str:
    if new != new:
        return ""
    amounts = [amount for amount in dict.fromkeys((now, new)) if amount == amount]
    is_finer = any(0 < amount < 1 and round(amount, decimals) != amount for amount in amounts)
    texts = [f"{amount:.3g}" if is_finer else f"{amount:,.{decimals}f}" for amount in amounts]
    return " ".join(filter(None, [" to ".join(texts), *units]))
