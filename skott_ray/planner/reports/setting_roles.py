"""Which columns hold budgets, bids and switches, and whose they are: the media object's own or a parent's."""

from collections.abc import Iterable

from skott_ray.planner.platforms.jargon import status_of
from skott_ray.planner.reports.casting import Casting
from skott_ray.planner.reports.hierarchy import Hierarchy
from skott_ray.planner.reports.vocabulary import LEVELS, TIERS, Tier

# Nearest first.
_BUDGET_HOLDERS = ("insertion order", "campaign")
_BID_HOLDERS = frozenset({"ad group", "keyword"})


def cast_settings(casting: Casting, hierarchy: Hierarchy) -> None:
    """A plain header such as "Status" belongs to the report's finest level, which may lie below the media object."""
    own = [hierarchy.level or "ad group"]
    parents = [level for level in _BUDGET_HOLDERS if level in LEVELS[own[0]].under]
    is_finest = not hierarchy.below - {"placement"}

    def tiers(form: str, levels: Iterable[str], *, plain: bool = True) -> list[Tier]:
        return [*(Tier(LEVELS[level].keys(form)) for level in levels), *(TIERS[form] if plain else ())]

    # Meta's report of campaigns shows each one's budget under "Ad set budget".
    misnamed = ["ad group"] if hierarchy.level == "campaign" and is_finest else []
    for role in ("budget", "lifetime_budget"):
        casting.cast(role, casting.may_be_figures, tiers(role, own) + tiers(role, misnamed, plain=False))
        casting.cast(f"parent_{role}", casting.may_be_figures, tiers(role, parents, plain=False))
    for role in ("bid", "cpc_bid"):
        casting.cast(role, casting.may_be_figures, tiers(role, own, plain=not hierarchy.below & _BID_HOLDERS))
    if hierarchy.level == "ad group":
        casting.cast("cpc_bid", casting.may_be_figures, TIERS["default_bid"])

    holds_status = casting.holds(status_of)
    casting.cast("status", tiers=tiers("status", own, plain=False))
    if is_finest:
        casting.cast("serving_status" if casting.dialect == "google-ads" else "status", holds_status, TIERS["status"])
    casting.cast("serving_status", tiers=tiers("serving_status", own, plain=False))
    if is_finest:
        casting.cast("serving_status", holds_status, [*TIERS["serving_status"], *TIERS["status"]])
    for level, role in zip(_BUDGET_HOLDERS, ("order_status", "campaign_status"), strict=True):
        if level in parents:
            casting.cast(role, tiers=[Tier(LEVELS[level].keys(form)) for form in ("status", "serving_status")])
    if hierarchy.level == "campaign":
        casting.cast("campaign_status", holds_status, TIERS["group_status"])
    for role in ("status_reasons", "start_date", "end_date"):
        casting.cast(role, tiers=tiers(role, own, plain=is_finest) + tiers(role, parents, plain=False))
    for role in ("bid_strategy", "budget_type"):
        casting.cast(role, tiers=tiers(role, own) + tiers(role, [*parents, *misnamed], plain=False))
    for role in ("bid_type", "optimization_goal", "budget_name", "budget_id", "pacing"):
        casting.cast(role)
