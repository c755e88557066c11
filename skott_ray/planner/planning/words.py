"""How the terminal and the page put a plan's amounts into words."""

import math
import re
from typing import Any

import pandas as pd

from skott_ray.errors import counted
from skott_ray.planner.account.status import TO_PAUSE
from skott_ray.planner.platforms.facts import currency_decimals
from skott_ray.support.pages.formatting import format_list

EFFICIENCY = {"clicks": "CPC", "conversions": "CPA", "value": "ROAS"}
"""The ratio of spend and results that a buyer goes by, for each KPI."""

_WHOLE_FROM = 1000
_TWO_DECIMALS_FROM = 0.1
_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]+)")
# Patterns of the flags that warnings use as nouns.
_FLAG_WORDS = {
    r"--max-change(?: [\d.]*\d)?": "the largest step",
    "--min-change": "the smallest edit",
    "--max-cost-per-result": "the target",
    "--(?:min|max)-budget, or the settings' limits": "the limits",
    "--(?:min|max)-bid, or the settings' limits": "the limits",
    "--budget": "the budget",
    "--end": "the end",
    " with --settings": "",
}


def format_money(amount: float, currency: str | None) -> str:
    return f"{amount:,.{currency_decimals(currency)}f} {currency or ''}".strip()


def format_efficiency(cost_per_result: float, kpi: str) -> str:
    """Return the figure that `EFFICIENCY` names: the cost of a result, or for value its inverse."""
    amount = 1 / cost_per_result if kpi == "value" else cost_per_result
    if amount >= _WHOLE_FROM:
        return f"{amount:,.0f}"
    return f"{amount:,.2f}" if amount >= _TWO_DECIMALS_FROM else f"{amount:.2g}"


def without_flags(text: str) -> str:
    """Return a warning for a reader who has no command line. A sentence that only says which flag to add is dropped."""
    for flag, words in _FLAG_WORDS.items():
        text = re.sub(rf"{flag}(?![\w-])", words, text)
    first, *others = re.split(r"(?<=\.) (?=[A-Z-])", text)
    first = _FLAG.sub(lambda flag: f"the option “{flag[1].replace('-', ' ')}”", first)
    text = " ".join([first, *(sentence for sentence in others if not _FLAG.search(sentence))])
    return text.replace("`", "")


def format_results(amount: float, kpi: str) -> str:
    """Return an amount of results with its unit, such as "4.5 conversions"."""
    decimals = 2 if 0 < amount < 0.1 else 1 if 0 < amount < 10 else 0
    return f"{amount:,.{decimals}f} {'in value' if kpi == 'value' else kpi}"


def describe_edits(rows: pd.DataFrame) -> str:
    """Return what a plan's rows ask for, such as "Raise 2 budgets and change 1 bid"."""
    budget_changes = rows["budget"] - rows["current_budget"].fillna(0.0)
    edits = [
        ("pause", rows["status"] == TO_PAUSE, "budget"),
        ("raise", budget_changes > 0, "budget"),
        ("lower", budget_changes < 0, "budget"),
        ("change", rows["bid"].notna() & (rows["bid"] != rows["current_bid"]), "bid"),
    ]
    steps = [f"{verb} {counted(flags.sum(), noun)}" for verb, flags, noun in edits if flags.any()]
    return format_list(steps).capitalize() if steps else "Nothing to change today"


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
