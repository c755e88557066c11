"""A plan in the terminal."""

from collections import Counter
from pathlib import Path

import pandas as pd

from skott_ray.cli.terminal import print_table, say, warn
from skott_ray.planner.account import status
from skott_ray.planner.account.outline import recognized
from skott_ray.planner.planning.cautions import most_it_can_spend, period_factor
from skott_ray.planner.planning.in_force import ESTIMATE
from skott_ray.planner.planning.next_plan import NextPlan
from skott_ray.planner.planning.plan_words import changes_of, money_in, results_text
from skott_ray.planner.platforms.currencies import decimals_of

_CYCLE = 0.05  # a weekday or hour that differs by this much is worth a word
_MOST_ROWS = 20


def show_plan(plan: NextPlan, written: list[Path], notes: list[str]) -> None:
    account, horizon, current, to_date, set_aside, _ = plan.position
    request, table, currency = plan.request, plan.table, account.panel.report.currency
    money = money_in(currency)
    print_table([], recognized(account, current.status, current.bid_unit))
    most = most_it_can_spend(account, current, plan.allotment)
    is_live = pd.Series(current.holder_status).isin(status.LIVE).to_numpy()
    busier = period_factor(account, current, horizon) - 1
    when = f"{horizon.period:%A}s usually spend" if horizon.epoch_hours > 1 else "this hour usually spends"
    cycle = f", and {when} {abs(busier):.0%} {'more' if busier > 0 else 'less'}" * bool(abs(busier) >= _CYCLE)
    facts = [
        ("Plan for", f"{account.panel.label(horizon.period)}, by {request.algorithm}"),
        ("Budget", f"{money(request.budget)}, {horizon.start} to {request.end}"),
        ("Spent", money(to_date.spent)),
        *[("Set aside", f"{money(set_aside)}, for spend that is not reported yet")] * (set_aside > 0),
        ("Left", f"{money(plan.left)}; an even pace is {money(plan.target)}{cycle}"),
        (
            "Expected spend",
            f"{money(plan.allotment.spend.sum())}, for {results_text(plan.allotment.results.sum(), request.kpi)}",
        ),
        ("Planned budgets", money(pd.Series(plan.allotment.budgets)[is_live].sum())),
        *([("Most it can spend", f"{money(most)}, by the platform's rule for one day")] if most else []),
        *((f"Current {what}s", _sources(table[f"{what}_source"])) for what in ("budget", "bid")),
    ]
    print_table([], [(label, text) for label, text in facts if text])
    _show_rows(plan)
    warn(plan.warnings)
    for note in notes:
        say(f"Note: {note}")
    every = f", with all {len(table):,} rows" * (len(table) > _MOST_ROWS)
    say(f"Wrote {', '.join(map(str, written))}{every}.")


def _sources(sources: pd.Series) -> str:
    counts = Counter(sources[sources != ""]).most_common()
    return ", ".join(f"{count:,} {'estimated' if source == ESTIMATE else f'from {source}'}" for source, count in counts)


def _show_rows(plan: NextPlan) -> None:
    """The holders that spend most, each with the bids under it."""
    nodes = plan.nodes
    spend = nodes["expected_spend"].groupby(nodes["position"]).transform("max")
    shown = nodes.loc[spend.sort_values(ascending=False, kind="stable").index[:_MOST_ROWS]]
    decimals = {currency: decimals_of(currency) for currency in shown["currency"].unique()}
    rows = [
        ("  " * pd.isna(row.expected_spend) + row.name, *changes_of(row, decimals), row.reason)
        for row in shown.itertuples()
    ]
    if any(row[2] for row in rows):
        print_table(["Media object", "Budget", "Bid", "Why"], rows, range(1, 3))
    else:
        print_table(
            ["Media object", "Budget", "Why"], [(name, budget, why) for name, budget, _, why in rows], range(1, 2)
        )
