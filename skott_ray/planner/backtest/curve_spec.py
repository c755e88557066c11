"""A market of measured curves as a spec that a person can read and edit."""

import numpy as np

from skott_ray.campaign import CONVERSION_WINDOW
from skott_ray.planner.backtest.curve_market import CurveMarket
from skott_ray.planner.backtest.spec_lines import inline_table, number, numbers, opening, quoted
from skott_ray.planner.response.provenance import CAN_TELL, CANNOT_TELL, OBSERVATIONAL

_MOST_REPETITIONS = 40
_PLANS_STEP = 0.2
_ENDS = {"returns fall fast": "elasticity_low", "returns fall slowly": "elasticity_high"}


def curve_spec_text(market: CurveMarket) -> str:
    objects, days = market.objects, market.days
    has_bids = objects["bid"].notna().any()
    span, hours = f"{days[0].date()} to {days[-1].date()}", 24 * len(days)
    doubt = CANNOT_TELL * (market.measured < CAN_TELL)
    check = f"{market.check.in_words(market.kpi) if market.check else ''} {OBSERVATIONAL}".strip()
    notes = [*market.provenance(), ("check", check), ("doubt", doubt)]
    lines = opening(market.account.panel, span, notes, hours * len(objects), _MOST_REPETITIONS)
    lines += [
        "[campaign]",
        f"budget = {market.budget:.12g}  # measured: what carrying on spends",
        f"hours = {hours}",
        f"start_weekday = {days[0].isoweekday()}",
        'decisions = "daily"',
        'bidding = "auto"',
        f'kpi = "{market.kpi}"',
        f"max_change = {_PLANS_STEP}  # as in `plan`",
    ]
    if market.weekdays is not None and not has_bids:
        lines.append(f"daily_profile = {numbers(np.roll(market.weekdays, -days[0].weekday()))}  # measured")
    lines += ["", "# Measured.", "[campaign.objects]"]
    shares = objects["usual_spend"] / objects["usual_spend"].sum()
    for name, share, bidding, bid in zip(objects.index, shares, objects["bidding"], objects["bid"], strict=True):
        bids = {} if bidding == "auto" else {"bidding": bidding, "initial_bid": bid}
        lines.append(f"{quoted(name)} = {inline_table(share=share, **bids)}")

    lines += ["", "[market]"]
    if market.weekdays is not None:
        lines.append(f"weekly_cycle = {numbers(market.weekdays)}  # measured, from Monday")
    if has_bids:
        lines.append("day_multiple = 2  # assumed: the platform lets a busy or lucky day pass its budget")
    if market.lag > 0:
        lines.append(f"conversion_delay = {number(min(market.lag, CONVERSION_WINDOW))}")
    lines += ["", "# Each repetition draws an elasticity from what the report leaves open.", "[market.known]"]
    known = objects.drop(columns=["bidding", "bid", *_ENDS.values()])
    lines += [f"{quoted(name)} = {inline_table(**values)}" for name, values in known.to_dict("index").items()]

    lines += ["", "# The other two put every elasticity at an end of its 80% interval.", '[scenarios."best estimate"]']
    for scenario, column in _ENDS.items():
        lines += ["", f'[scenarios."{scenario}".market.known]']
        lines += [
            f"{quoted(name)} = {inline_table(elasticity=end, elasticity_sd=0)}" for name, end in objects[column].items()
        ]
    return "\n".join([*lines, ""])
