"""Who holds each media object's budget: the object itself, its campaign, or a budget that campaigns share."""

import numpy as np
import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.account.given import Given, Overrules
from skott_ray.planner.account.grouping import Grouping, first_of, latest, mean_over, most_recent
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.platforms.facts import platform_named
from skott_ray.planner.platforms.jargon import budget_type_of

OWN, CAMPAIGN, SHARED = "own", "campaign", "shared"
NOT_PER_PERIOD = 10  # a budget this many times the highest spend may be a longer period's

_EVIDENCE_PERIODS = 14
# A campaign's mean spend, over the budget that all of its rows show.
_TOO_MUCH_FOR_ONE = 1.3  # platforms even out what they overspend
_NEAR_ONE = 0.7


def holder_levels(panel: Panel, given: Given, overrules: Overrules) -> np.ndarray:
    """For each object, OWN, CAMPAIGN or SHARED."""
    objects = given.objects
    has_campaign = (objects["campaign_key"] != "").to_numpy()

    def shows(*columns: str) -> np.ndarray:
        return np.logical_or.reduce([(panel.setting(column) > 0).any(axis=0) for column in columns])

    def where(flags: object, level: str) -> np.ndarray:
        return np.where(np.asarray(flags), level, "")

    always = objects["platform"].map(lambda name: platform_named(name).budget_level).replace("either", "").to_numpy()
    has_own, has_parents = shows("budget", "lifetime_budget"), shows("parent_budget", "parent_lifetime_budget")
    says_parent = (objects["budget_text"].map(budget_type_of) == "parent") | (given.own["budget_type"] == "parent")
    stated = first_of(
        given.exported["holder_level"].replace("insertion order", CAMPAIGN).to_numpy(),
        where(~has_campaign, OWN),
        np.full(len(objects), overrules.budget_level or ""),
        where(says_parent | (has_parents & ~has_own), CAMPAIGN),
        where(has_own & (has_parents | (objects["budget_level"] == OWN) | (always == OWN)), OWN),
        where(given.above[["budget", "min_budget", "max_budget"]].notna().any(axis=1), CAMPAIGN),
    )
    shown = np.full(len(objects), "", object)
    for platform in objects["platform"][stated == ""].unique():
        is_open = (stated == "") & (objects["platform"] == platform).to_numpy()
        shown[is_open] = _level_shown(panel, objects, is_open, is_always_campaign=always[is_open][0] == CAMPAIGN)
    levels = first_of(stated, shown, always, np.full(len(objects), OWN))
    is_shared = _shares_a_budget(panel, objects, levels) & (given.exported["holder"] == "").to_numpy()
    return np.where(is_shared, SHARED, levels)


def _level_shown(panel: Panel, objects: pd.DataFrame, is_open: np.ndarray, *, is_always_campaign: bool) -> str:
    """What a column that is only called "Budget" holds, going by the campaigns that have several rows of it."""
    budgets = np.fmax(panel.setting("budget")[:, is_open], panel.setting("lifetime_budget")[:, is_open])
    budgets[budgets <= 0] = np.nan
    campaigns = Grouping(pd.factorize(objects["campaign_key"][is_open])[0])
    is_compared = campaigns.sum(budgets > 0) > 1
    if not (has_several := is_compared.any(axis=0)).any():
        return ""
    highest = campaigns.max(budgets)
    if (2 * (campaigns.min(budgets) < highest).sum(axis=0) > is_compared.sum(axis=0)).any():
        return OWN
    if is_always_campaign:
        return CAMPAIGN
    spend = campaigns.sum(panel.filled.spend[:, is_open])
    use = mean_over(spend / highest, most_recent(is_compared & (spend > 0), _EVIDENCE_PERIODS))[has_several]
    if (use > _TOO_MUCH_FOR_ONE).any():
        return OWN
    if (use > _NEAR_ONE).any() or np.ptp(latest(highest)[has_several]) > 0:
        return CAMPAIGN
    if not (use > 1 / NOT_PER_PERIOD).any():
        return ""
    raise InputError(
        f"{panel.report.source} has the same budget on every row of a campaign, and the spend fits both readings. Add "
        "--budget-level campaign if the campaign holds it once, or --budget-level own if each row has its own"
    )


def _shared_names(objects: pd.DataFrame) -> pd.Series:
    names = pd.Series(first_of(objects["budget_id"].to_numpy(), objects["budget_name"].to_numpy()), objects.index)
    return (objects["platform"] + "\0" + objects["account_id"] + objects["account_name"] + "\0" + names).where(
        names != ""
    )


def _shares_a_budget(panel: Panel, objects: pd.DataFrame, levels: np.ndarray) -> np.ndarray:
    """Every campaign's budget may have a name. It is shared if several campaigns show that name and one amount."""
    names = _shared_names(objects).where((levels == CAMPAIGN) | (objects["level"] == CAMPAIGN))
    if names.isna().all():
        return np.zeros(len(objects), bool)
    campaigns = pd.Series(first_of(objects["campaign_key"].to_numpy(), objects.index.to_numpy()), objects.index)
    codes = pd.factorize(names.fillna(objects.index.to_series()))[0]
    amounts, budgets = np.fmax(panel.setting("budget"), panel.setting("parent_budget")), Grouping(codes)
    differs = (budgets.min(amounts) < budgets.max(amounts)).mean(axis=0)[codes] > 0.5
    return (campaigns.groupby(names).transform("nunique") > 1).to_numpy() & ~(differs & (objects["budget_id"] == ""))


def holders_of(given: Given, levels: np.ndarray) -> tuple[pd.DataFrame, Grouping]:
    """A row for each holder, by key, with its `name` and `level`; and the objects under each."""
    objects, exported = given.objects, given.exported
    keys, by_level = objects.index.to_numpy(object), [levels == OWN, levels == CAMPAIGN]
    nodes = np.select(
        by_level, [keys, objects["campaign_key"].to_numpy(object)], _shared_names(objects).to_numpy(object)
    )
    grouping = Grouping(pd.factorize(first_of(exported["holder"].to_numpy(), nodes))[0])

    def of_first(*columns: pd.Series) -> np.ndarray:
        return first_of(*(column.to_numpy(object)[grouping.first] for column in columns))

    level = levels[grouping.first]
    above = np.where(
        level == SHARED,
        of_first(exported["holder_name"], objects["budget_name"], objects["budget_id"]),
        of_first(exported["holder_name"], objects["order_name"], objects["campaign_name"], objects["campaign_key"]),
    )
    names = pd.Series(np.where(level == OWN, of_first(objects["name"]), above), dtype=object)
    key = pd.Series(np.where(level == OWN, keys[grouping.first], of_first(objects["campaign_key"])), dtype=object)
    key = key.where((level != SHARED) & (key != ""), np.where(level == SHARED, "shared budget ", "campaign ") + names)
    platforms = pd.Series(of_first(objects["platform_name"]), dtype=object)
    paths = [platforms, pd.Series(of_first(objects["account_name"], objects["account_id"]), dtype=object)]
    is_on_several = objects["platform"].groupby(objects["campaign_name"]).transform("nunique").to_numpy() > 1
    names = names.mask(
        (level == CAMPAIGN) & is_on_several[grouping.first] & (platforms != ""), platforms + " / " + names
    )
    key, names = (_told_apart(texts, paths, level != OWN) for texts in (key, names))
    return pd.DataFrame({"name": names.to_numpy(), "level": level}, index=pd.Index(key, name="media_object")), grouping


def _told_apart(texts: pd.Series, paths: list[pd.Series], may_change: np.ndarray) -> pd.Series:
    """Equal texts get as much of their path as differs, and failing that a number."""
    if not texts.duplicated().any():
        return texts
    for path in paths:
        differs = path.groupby(texts).transform("nunique") > 1
        texts = texts.where(~(differs & may_change & (path != "")), path + " / " + texts)
    number = texts.groupby(texts).cumcount() + 1
    return texts.where(number == 1, texts + " (" + number.astype(str) + ")")
