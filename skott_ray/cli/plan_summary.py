"""A plan in the terminal."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from skott_ray.cli.terminal import print_table, say, warn
from skott_ray.planner.account.in_force import ESTIMATE
from skott_ray.planner.planning.plan import NextPlan
from skott_ray.planner.planning.warnings import max_possible_spend, period_factor
from skott_ray.planner.planning.words import describe_edits, format_changes, format_money, format_results
from skott_ray.planner.platforms.facts import currency_decimals

_NOTABLE_CYCLE = 0.05  # a weekday or hour that differs by this much is worth a word
_MAX_ROWS = 20


def show_plan(plan: NextPlan, written: list[Path], notes: list[str]) -> None:
    """Print what the account was taken to be, its money, the largest rows, the warnings and what was written."""
    print_table([], plan.problem.state.describe())
    print_table([], [(label, text) for label, text in _facts(plan) if text])
    _show_rows(plan)
    warn(plan.warnings)
    for note in [*plan.notes, *notes]:
        say(f"Note: {note}")
    completeness = f", with all {len(plan.rows):,} rows" if len(plan.rows) > _MAX_ROWS else ""
    say(f"Wrote {', '.join(map(str, written))}{completeness}.")


def _facts(plan: NextPlan) -> list[tuple[str, str]]:
    """Return labelled lines on the plan's money. One that does not apply has no text."""
    problem = plan.problem
    request = problem.request
    panel = problem.account.panel
    expected = plan.allocation.expected
    set_aside = problem.money.set_aside
    max_spend = max_possible_spend(problem, plan.allocation)

    def money(amount: float) -> str:
        return format_money(amount, panel.report.currency)

    return [
        ("Plan for", f"{panel.label(problem.horizon.period)}, by {request.algorithm}"),
        ("Budget", f"{money(request.budget)}, {problem.horizon.start} to {request.end}"),
        ("Spent", money(problem.money.spent)),
        ("Set aside", f"{money(set_aside)}, for spend that is not reported yet" if set_aside > 0 else ""),
        ("Left", f"{money(plan.left)}; an even pace is {money(plan.even_pace)}{_cycle(plan)}"),
        ("Events", _describe_events(plan)),
        ("Edits", describe_edits(plan.rows)),
        ("Expected spend", f"{money(expected.spend.sum())}, for {format_results(expected.results.sum(), request.kpi)}"),
        ("Planned budgets", money(np.nansum(plan.allocation.budgets[problem.state.is_live]))),
        ("Most it can spend", f"{money(max_spend)}, by the platform's rule for one day" if max_spend else ""),
        ("Current budgets", _count_sources(plan.rows["budget_source"])),
        ("Current bids", _count_sources(plan.rows["bid_source"])),
    ]


def _cycle(plan: NextPlan) -> str:
    """Return a clause on how the planned weekday or hour differs from the others, or "" if it hardly does."""
    horizon = plan.problem.horizon
    difference = period_factor(plan.problem) - 1
    if abs(difference) < _NOTABLE_CYCLE:
        return ""
    when = f"{horizon.period:%A}s usually spend" if horizon.epoch_hours > 1 else "this hour usually spends"
    return f", and {when} {abs(difference):.0%} {'more' if difference > 0 else 'less'}"


def _describe_events(plan: NextPlan) -> str:
    problem = plan.problem
    periods = problem.horizon.periods
    # One that a later one overrides on all its days is left out.
    in_force = [
        event for event in problem.history.events if event.factor in problem.result_factors[event.cover(periods)]
    ]
    coming = [f"{event} at {event.factor:.2g} times" for event in in_force if event.factor != 1]
    if not coming:
        return ""
    step = problem.account.panel.report.step
    return f"{', '.join(coming)}; so this {step} is to spend {problem.event_draw(0):.0%} of an even pace"


def _count_sources(sources: pd.Series) -> str:
    counts = Counter(sources[sources != ""]).most_common()
    return ", ".join(f"{count:,} {'estimated' if source == ESTIMATE else f'from {source}'}" for source, count in counts)


def _show_rows(plan: NextPlan) -> None:
    """Print the budgets that are edited and then the others, each by its spend and with the bids under it."""
    keys = plan.rows.groupby("position")[["is_edit", "expected_spend"]].transform("max")
    shown = plan.rows.iloc[np.lexsort((-keys["expected_spend"], ~keys["is_edit"]))[:_MAX_ROWS]]
    decimals = {currency: currency_decimals(currency) for currency in shown["currency"].unique()}
    rows = []
    for row in shown.itertuples():
        indent = "  " if pd.isna(row.expected_spend) else ""
        rows.append((indent + row.name, *format_changes(row, decimals), row.reason))
    if shown["bid"].notna().any():
        print_table(["Media object", "Budget", "Bid", "Why"], rows, range(1, 3))
    else:
        without_bids = [(name, budget, reason) for name, budget, _, reason in rows]
        print_table(["Media object", "Budget", "Why"], without_bids, range(1, 2))
