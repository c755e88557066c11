"""A fitted market of auctions as a spec that a person can read and edit."""

import numpy as np

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.planner.backtest.fitting import WIN_RATES, Fit
from skott_ray.planner.backtest.spec_lines import inline_table, number, numbers, opening, quoted
from skott_ray.planner.response.win_rates import USUAL_WIN_RATE

_MOST_REPETITIONS = 20
_MOSTLY = 0.5  # of the spend
_NO_BIDS = "The report cannot tell how delivery answers to a bid, so the gain is mostly the assumption."


def spec_text(fit: Fit) -> str:
    panel, hours = fit.panel, len(fit.panel.periods) * fit.panel.epoch_hours
    span = f"{panel.label(panel.periods[0])} to {panel.label(panel.periods[-1])}"
    doubt = _NO_BIDS * bool(fit.shares @ np.isnan(fit.win_rates) > _MOSTLY)
    notes = [*fit.provenance(), ("check", _check_in_words(fit)), ("doubt", doubt)]
    header = opening(panel, span, notes, hours * len(fit.names), _MOST_REPETITIONS)
    return "\n".join([*header, *_campaign(fit, hours), "", *_market(fit), *_scenarios(fit), ""])


def _check_in_words(fit: Fit) -> str:
    scores = [score for check in fit.checks[:1] for score in check.scores if not np.isnan(score.fitted_error)]
    misses = ", ".join(f"{each.figure} by {each.fitted_error:.0%} ({each.naive_error:.0%})" for each in scores)
    return misses and f"On the report's last third, the fit (and a naive forecast) missed {misses}, at today's bids."


def _campaign(fit: Fit, hours: int) -> list[str]:
    panel, measures, first = fit.panel, fit.measures, fit.panel.periods[0]
    bids = fit.response(USUAL_WIN_RATE).bid
    lines = [
        "[campaign]",
        f"budget = {fit.spend:.12g}  # measured: what these objects spent",
        f"hours = {hours}",
        f"start_weekday = {first.isoweekday()}",
        f"start_hour = {first.hour}",
        f'decisions = "{"hourly" if panel.epoch_hours == 1 else "daily"}"',
        f'kpi = "{fit.kpi}"',
        f'auction = "{fit.auction}"  # assumed',
        f"initial_bid = {number(bids @ fit.shares)}  # each object has its own, below",
    ]
    if measures.hours is not None or measures.weekdays is not None:
        lines.append("# Measured: spend follows the cycles of traffic, from the first hour on.")
    if panel.epoch_hours == 1 and measures.weekdays is not None:
        lines.append(f"profile = {numbers(measures.traffic(panel.periods[:HOURS_A_WEEK]))}")
    elif measures.hours is not None:
        lines.append(f"profile = {numbers(np.roll(measures.hours, -first.hour))}")
    elif measures.weekdays is not None:
        lines.append(f"daily_profile = {numbers(np.roll(measures.weekdays, -first.weekday()))}")
    lines += ["", "# The share is measured. The bid is assumed, unless the line says otherwise.", "[campaign.objects]"]
    for name, share, bid, win_rate in zip(fit.names, fit.shares, bids, fit.win_rates, strict=True):
        note = "" if np.isnan(win_rate) else f"  # measured bid; it wins {win_rate:.0%}"
        lines.append(f"{quoted(name)} = {inline_table(share=share, initial_bid=bid)}{note}")
    return lines


def _market(fit: Fit) -> list[str]:
    measures, response, lines = fit.measures, fit.response(USUAL_WIN_RATE), ["[market]"]
    if measures.hours is not None:
        lines.append(f"daily_cycle = {numbers(measures.hours)}  # measured, from midnight")
    if measures.weekdays is not None:
        lines.append(f"weekly_cycle = {numbers(measures.weekdays)}  # measured, from Monday")
    lines += [
        "",
        f"# Rates are measured. Inventory and price give the measured delivery if bids win {USUAL_WIN_RATE:.0%}.",
        "[market.known]",
    ]
    figures = fit.panel.report.rows
    for i, name in enumerate(fit.names):
        known = {"ctr": measures.ctr[i], "inventory": response.inventory[i], "median_price": response.median_price[i]}
        if "conversions" in figures:
            known["conversion_rate"] = measures.conversion_rate[i]
            known |= {"conversion_value": measures.conversion_value[i]} if "value" in figures else {}
        lines.append(f"{quoted(name)} = {inline_table(**known)}")
    return lines


def _scenarios(fit: Fit) -> list[str]:
    lines = ["", "# The response to a bid is an assumption, so the sweep runs a range of them."]
    usual, assumed = fit.response(USUAL_WIN_RATE), np.flatnonzero(np.isnan(fit.win_rates))
    only = (
        ""
        if len(assumed) == len(fit.names)
        else f", media_objects = [{', '.join(quoted(fit.names[i]) for i in assumed)}]"
    )
    for win_rate in WIN_RATES if len(assumed) else ():
        lines.append(f'[scenarios."win rate {win_rate:.0%}"]')
        if win_rate != USUAL_WIN_RATE:
            other, i = fit.response(win_rate), assumed[0]
            inventory, price = other.inventory[i] / usual.inventory[i], other.median_price[i] / usual.median_price[i]
            lines.append(f"market.changes = [{{ inventory = {number(inventory)}, price = {number(price)}{only} }}]")
            if fit.auction == "second-price":
                lines += [
                    f"campaign.objects.{quoted(fit.names[i])}.initial_bid = {number(other.bid[i])}" for i in assumed
                ]
        lines.append("")
    if not len(assumed):
        lines += ['[scenarios."bids bind"]', ""]
    return [
        *lines,
        "# Today's budgets buy only half of what the bids win, so lower bids could spend them.",
        '[scenarios."budgets bind"]',
        "market.changes = [{ inventory = 2.0 }]",
    ]
