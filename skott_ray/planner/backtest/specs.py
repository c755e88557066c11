"""A fitted market as a spec that a person can read and edit.

It is written a line at a time, since building a TOML document of 20,000 objects would be slow.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import tomlkit

from skott_ray.campaign import CONVERSION_WINDOW, HOURS_A_WEEK
from skott_ray.planner.account.bids import ASSUMED_WIN_RATE
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.backtest.auction_market import WIN_RATES, AuctionMarket
from skott_ray.planner.backtest.curve_market import CurveMarket
from skott_ray.planner.response import CANNOT_TELL, MIN_MEASURED, OBSERVATIONAL

_MAX_WORK = 2e8  # object-hours for each algorithm and scenario, beyond which fewer repetitions are asked for
_AUCTION_REPETITIONS = 20
_CURVE_REPETITIONS = 40
_PLANS_STEP = 0.2
_NO_BIDS = "The report cannot tell how delivery answers to a bid, so the gain is mostly the assumption."


def _quoted(text: str) -> str:
    return tomlkit.string(text).as_string()


def _number(value: float) -> str:
    return repr(float(f"{value:.5g}"))


def _numbers(values: Iterable[float]) -> str:
    return "[" + ", ".join(repr(float(f"{value:.4g}")) for value in values) + "]"


def _object_line(name: str, **values: float | str) -> str:
    """Return the line that gives a media object an inline table."""
    pairs = (f"{key} = {_quoted(value) if isinstance(value, str) else _number(value)}" for key, value in values.items())
    return f"{_quoted(name)} = {{ {', '.join(pairs)} }}"


def _header(panel: Panel, span: str, notes: list[tuple[str, str]], work: float, max_repetitions: int) -> list[str]:
    """Return a spec's first lines. `work` is one campaign's object-hours, and `notes` are for the results page."""
    report = panel.report
    sources = ", ".join(Path(source).name for source in report.source.split(", "))
    about = f"{sources}, {span}. Money is in {report.currency or 'the currency of the report'}."
    return [
        "# Fitted by skott-ray to a report.",
        "format_version = 1",
        "seed = 0",
        f"repetitions = {int(np.clip(_MAX_WORK / work, 3, max_repetitions))}",
        'algorithms = ["vnl", "skott", "dual"]  # vnl is: carry on as now',
        "",
        "[backtest]",
        *(f"{topic.lower()} = {_quoted(text)}" for topic, text in [("report", about), *notes] if text),
        "",
    ]


def curve_spec(market: CurveMarket) -> str:
    """Return the spec of a market of response curves."""
    days = market.days
    check = f"{market.check.describe(market.kpi) if market.check.weeks else ''} {OBSERVATIONAL}".strip()
    notes = [*market.provenance(), ("check", check), ("doubt", CANNOT_TELL if market.measured < MIN_MEASURED else "")]
    span = f"{days[0].date()} to {days[-1].date()}"
    header = _header(market.panel, span, notes, 24 * len(days) * len(market.names), _CURVE_REPETITIONS)
    dual = ["[dual]  # as in `plan`, which does not explore", "optimism = 0", "probe = 0"]
    return "\n".join([*header, *_curve_campaign(market), "", *dual, "", *_curve_market(market), ""])


def _curve_campaign(market: CurveMarket) -> list[str]:
    first_day = market.days[0]
    lines = [
        "[campaign]",
        f"budget = {market.budget:.12g}  # measured: what carrying on spends",
        f"hours = {24 * len(market.days)}",
        f"start_weekday = {first_day.isoweekday()}",
        'decisions = "daily"',
        'bidding = "auto"',
        f'kpi = "{market.kpi}"',
        f"max_change = {_PLANS_STEP}  # as in `plan`",
    ]
    if market.weekdays is not None and not market.has_bids:
        lines.append(f"daily_profile = {_numbers(np.roll(market.weekdays, -first_day.weekday()))}  # measured")
    lines += ["", "# Measured.", "[campaign.objects]"]
    shares = market.known.usual_spend / market.known.usual_spend.sum()
    for name, share, bidding, bid in zip(market.names, shares, market.bidding, market.bids, strict=True):
        bids = {} if bidding == "auto" else {"bidding": bidding, "initial_bid": bid}
        lines.append(_object_line(name, share=share, **bids))
    return lines


def _curve_market(market: CurveMarket) -> list[str]:
    lines = ["[market]"]
    if market.weekdays is not None:
        lines.append(f"weekly_cycle = {_numbers(market.weekdays)}  # measured, from Monday")
    if market.has_bids:
        lines.append("day_multiple = 2  # assumed: the platform lets a busy or lucky day pass its budget")
    if market.lag > 0:
        lines.append(f"conversion_delay = {_number(min(market.lag, CONVERSION_WINDOW))}")

    lines += ["", "# Each repetition draws an elasticity from what the report leaves open.", "[market.known]"]
    known = {key: values for key, values in market.known._asdict().items() if values is not None}
    for position, name in enumerate(market.names):
        lines.append(_object_line(name, **{key: values[position] for key, values in known.items()}))

    lines += ["", "# The other two put every elasticity at an end of its 80% interval.", '[scenarios."best estimate"]']
    for scenario, ends in (
        ("returns fall fast", market.elasticity_low),
        ("returns fall slowly", market.elasticity_high),
    ):
        lines += ["", f'[scenarios."{scenario}".market.known]']
        lines += [
            _object_line(name, elasticity=end, elasticity_sd=0) for name, end in zip(market.names, ends, strict=True)
        ]
    return lines


def auction_spec(market: AuctionMarket) -> str:
    """Return the spec of a market of auctions."""
    panel = market.panel
    hours = len(panel.periods) * panel.epoch_hours
    is_mostly_assumed = market.shares @ np.isnan(market.win_rates) > 0.5
    notes = [*market.provenance(), ("check", _check_in_words(market)), ("doubt", _NO_BIDS if is_mostly_assumed else "")]
    span = f"{panel.label(panel.periods[0])} to {panel.label(panel.periods[-1])}"
    header = _header(panel, span, notes, hours * len(market.names), _AUCTION_REPETITIONS)
    tables = [*_auction_campaign(market, hours), "", *_auction_market(market), *_auction_scenarios(market)]
    return "\n".join([*header, *tables, ""])


def _check_in_words(market: AuctionMarket) -> str:
    scores = [score for check in market.checks[:1] for score in check.scores if not np.isnan(score.fitted_error)]
    if not scores:
        return ""
    misses = ", ".join(f"{score.figure} by {score.fitted_error:.0%} ({score.naive_error:.0%})" for score in scores)
    return f"On the report's last third, the fit (and a naive forecast) missed {misses}, at today's bids."


def _auction_campaign(market: AuctionMarket, hours: int) -> list[str]:
    panel = market.panel
    measures = market.measures
    first = panel.periods[0]
    bids = market.supply(ASSUMED_WIN_RATE).bid
    lines = [
        "[campaign]",
        f"budget = {market.spend:.12g}  # measured: what these objects spent",
        f"hours = {hours}",
        f"start_weekday = {first.isoweekday()}",
        f"start_hour = {first.hour}",
        f'decisions = "{"hourly" if panel.epoch_hours == 1 else "daily"}"',
        f'kpi = "{market.kpi}"',
        f'auction = "{market.auction}"  # assumed',
        f"initial_bid = {_number(bids @ market.shares)}  # each object has its own, below",
    ]
    if measures.hours is not None or measures.weekdays is not None:
        lines.append("# Measured: spend follows the cycles of traffic, from the first hour on.")
    if panel.epoch_hours == 1 and measures.weekdays is not None:
        lines.append(f"profile = {_numbers(measures.traffic(panel.periods[:HOURS_A_WEEK]))}")
    elif measures.hours is not None:
        lines.append(f"profile = {_numbers(np.roll(measures.hours, -first.hour))}")
    elif measures.weekdays is not None:
        lines.append(f"daily_profile = {_numbers(np.roll(measures.weekdays, -first.weekday()))}")
    lines += ["", "# The share is measured. The bid is assumed, unless the line says otherwise.", "[campaign.objects]"]
    for name, share, bid, win_rate in zip(market.names, market.shares, bids, market.win_rates, strict=True):
        note = "" if np.isnan(win_rate) else f"  # measured bid; it wins {win_rate:.0%}"
        lines.append(_object_line(name, share=share, initial_bid=bid) + note)
    return lines


def _auction_market(market: AuctionMarket) -> list[str]:
    measures = market.measures
    supply = market.supply(ASSUMED_WIN_RATE)
    lines = ["[market]"]
    if measures.hours is not None:
        lines.append(f"daily_cycle = {_numbers(measures.hours)}  # measured, from midnight")
    if measures.weekdays is not None:
        lines.append(f"weekly_cycle = {_numbers(measures.weekdays)}  # measured, from Monday")
    lines += [
        "",
        f"# Rates are measured. Inventory and price give the measured delivery if bids win {ASSUMED_WIN_RATE:.0%}.",
        "[market.known]",
    ]
    known = {"ctr": measures.ctr, "inventory": supply.inventory, "median_price": supply.median_price}
    columns = market.panel.report.rows.columns
    if "conversions" in columns:
        known["conversion_rate"] = measures.conversion_rate
        if "value" in columns:
            known["conversion_value"] = measures.conversion_value
    for position, name in enumerate(market.names):
        lines.append(_object_line(name, **{key: values[position] for key, values in known.items()}))
    return lines


def _auction_scenarios(market: AuctionMarket) -> list[str]:
    lines = ["", "# The response to a bid is an assumption, so the sweep runs a range of them."]
    if np.isnan(market.win_rates).any():
        for win_rate in WIN_RATES:
            lines += [f'[scenarios."win rate {win_rate:.0%}"]', *_changes_for_win_rate(market, win_rate), ""]
    else:
        lines += ['[scenarios."bids bind"]', ""]
    return [
        *lines,
        "# Today's budgets buy only half of what the bids win, so lower bids could spend them.",
        '[scenarios."budgets bind"]',
        "market.changes = [{ inventory = 2.0 }]",
    ]


def _changes_for_win_rate(market: AuctionMarket, win_rate: float) -> list[str]:
    """Return the lines that move the objects whose win rate is assumed to this one."""
    if win_rate == ASSUMED_WIN_RATE:
        return []
    assumed = np.flatnonzero(np.isnan(market.win_rates))
    base = market.supply(ASSUMED_WIN_RATE)
    other = market.supply(win_rate)
    inventory = _number(other.inventory[assumed[0]] / base.inventory[assumed[0]])
    price = _number(other.median_price[assumed[0]] / base.median_price[assumed[0]])
    names = [_quoted(market.names[position]) for position in assumed]
    only = "" if len(names) == len(market.names) else f", media_objects = [{', '.join(names)}]"
    lines = [f"market.changes = [{{ inventory = {inventory}, price = {price}{only} }}]"]
    if market.auction == "second-price":
        bids = other.bid[assumed]
        lines += [
            f"campaign.objects.{name}.initial_bid = {_number(bid)}" for name, bid in zip(names, bids, strict=True)
        ]
    return lines
