"""What an account was taken to be, in a few plain lines."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from skott_ray.errors import counted
from skott_ray.planner.account import status
from skott_ray.planner.account.holders import CAMPAIGN, OWN, SHARED
from skott_ray.planner.account.tree import Account
from skott_ray.planner.platforms.facts import platform_named

_MOST_NAMED = 3
_BIDS = {"cpc": "per click", "cpm": "per thousand impressions", "auto": "none (the platform bids, or no bid is known)"}
_TYPES = {"child": "held by their ad sets", "none": "unlimited"}


def some_of(names: Iterable[str]) -> str:
    listed = list(names)
    more = f" and {len(listed) - _MOST_NAMED:,} more" if len(listed) > _MOST_NAMED else ""
    return ", ".join(listed[:_MOST_NAMED]) + more


def recognized(account: Account, statuses: np.ndarray, bid_units: np.ndarray) -> list[tuple[str, str]]:
    """Each line ends with the flag that overrules it."""
    objects, holders = account.objects, account.holders
    titles = [platform_named(name).title or "not recognized" for name in objects["platform"].unique()]
    own_levels = account.holder_objects["level"].where(lambda levels: levels.isin(["campaign", "insertion order"]))
    kinds = own_levels.fillna("media object").where(holders["level"].to_numpy() == OWN, holders["level"].to_numpy())
    kinds = kinds.replace({SHARED: "shared budget"})
    held = [counted(count, kind) for kind, count in Counter(kinds).most_common()]
    types = [f"{count:,} {_TYPES.get(kind, kind)}" for kind, count in Counter(holders["budget_type"]).most_common()]
    step = account.panel.report.step
    budgets = " and ".join(held) + ("" if step == "hour" else f": {', '.join(types)}")
    has_campaigns = (objects["campaign_key"] != "").any() or (holders["level"] == CAMPAIGN).any()
    is_live = np.isin(statuses, (*status.LIVE, status.OFF_TODAY))
    units = Counter(bid_units[is_live] if is_live.any() else bid_units)
    bids = [_BIDS[unit] + (f" for {count:,}" if len(units) > 1 else "") for unit, count in units.most_common()]
    # What is out together with all that shares its budget goes by that budget's name.
    is_whole = account.holder_statuses(statuses)[account.under.codes] == statuses
    names = np.where(is_whole, holders["name"].to_numpy()[account.under.codes], objects["name"])
    left_out = [
        f"{word}: {some_of(dict.fromkeys(names[statuses == word]))}"
        for word in (*status.IDLE, *status.SWITCHED_OFF)
        if (statuses == word).any()
    ]
    return [
        ("Platform", f"{', '.join(titles)} [--platform]"),
        ("Budgets", f"on {budgets} [{'--budget-level, ' * bool(has_campaigns)}--budget-type]"),
        ("Bids", f"{'; '.join(bids)} [--bidding]"),
        *[("Left out", "; ".join(left_out))] * bool(left_out),
    ]
