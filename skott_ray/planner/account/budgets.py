"""Who owns each budget, and what the report and the settings state of it.

A budget's owner is the media object itself, its campaign, or a budget that several campaigns share.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.errors import InputError, counted
from skott_ray.planner.account.grouping import Grouping, first_stated, last_positive, mean_where, most_recent
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.account.settings import Overrides, UserSettings
from skott_ray.planner.platforms.facts import find_platform
from skott_ray.planner.platforms.jargon import parse_budget_type

OWN = "own"
CAMPAIGN = "campaign"
SHARED = "shared"
DAILY = "daily"
LIFETIME = "lifetime"

_NOT_PER_PERIOD = 10  # a budget this many times the highest spend may be a longer period's
_NOT_PER_HOUR = 4  # likewise in an hourly report, since the busiest hour may have a fifth of a day's spend
_LEVEL_EVIDENCE_PERIODS = 14
_AMOUNT_EVIDENCE_PERIODS = 7
# A campaign's mean spend, over the budget that all of its rows show.
_TOO_MUCH_FOR_ONE_BUDGET = 1.3  # platforms even out what they overspend
_NEAR_ONE_BUDGET = 0.7


class AmbiguousBudgetsError(InputError):
    """The report's budgets can be read in two ways, and only the user knows which is right."""


class TableSettings(NamedTuple):
    """What the settings table says of each budget owner. Amounts are NaN, and texts "", where it says nothing."""

    budget: np.ndarray
    budget_type: np.ndarray
    min_budget: np.ndarray
    max_budget: np.ndarray
    is_frozen: np.ndarray
    group: np.ndarray


@dataclass(frozen=True)
class BudgetOwners:
    """The nodes that own a budget. Each array has a value for each of them, on its last axis."""

    keys: pd.Index
    names: np.ndarray
    level: np.ndarray  # OWN, CAMPAIGN or SHARED
    under: Grouping  # the media objects under each
    budget_type: np.ndarray  # DAILY (for an hourly report, hourly), LIFETIME, "child", "none" or another period's
    is_type_guessed: np.ndarray
    reported: np.ndarray  # the report's amounts by period; NaN where it has none
    exported: np.ndarray  # the amount in a platform's export, or NaN
    table: TableSettings
    flight_budget: np.ndarray  # the total at which a daily budget stops, or NaN
    first_day: np.ndarray  # NaT where none is known
    last_day: np.ndarray

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def is_daily(self) -> np.ndarray:
        return self.budget_type == DAILY

    @property
    def is_lifetime(self) -> np.ndarray:
        return self.budget_type == LIFETIME


def find_budget_owners(
    panel: Panel,
    settings: UserSettings,
    is_cpm: np.ndarray,
    is_in_experiment: np.ndarray,
    overrides: Overrides,
    lifetime_before: Mapping[str, float],
    warnings: list[str],
) -> BudgetOwners:
    """Find who owns each object's budget, and read the budgets' types, amounts, limits and dates.

    `is_cpm` marks the objects with a CPM bid, and `is_in_experiment` those of an experiment or its base campaign.
    `lifetime_before` has the lifetime budgets of the last plan.
    """
    levels = _budget_levels(panel, settings, overrides)
    levels = np.where(is_in_experiment & (levels == OWN), CAMPAIGN, levels)
    under = _group_by_owner(settings, levels)
    level = levels[under.first]
    keys, names = _name_owners(settings, level, under)
    spend = under.sum(panel.filled.spend)
    table = _read_table_settings(settings, under, level == OWN, spend, warnings)

    daily = _reported_amounts(panel, settings, "budget", levels, under)
    lifetime = _reported_amounts(panel, settings, "lifetime_budget", levels, under)
    has_daily = (daily > 0).any(axis=0)
    has_lifetime = (lifetime > 0).any(axis=0)
    was_lifetime = keys.isin(list(lifetime_before)) & np.isnan(table.budget)
    header_type = parse_budget_type(panel.report.columns.get("budget", "")) if has_daily.any() else None
    stated_type = first_stated(
        np.full(len(keys), overrides.budget_type or ""),
        _types_in_words(settings, under, table),
        np.where(~has_daily & (has_lifetime | was_lifetime), LIFETIME, ""),
        np.full(len(keys), header_type or ""),
    )
    reported = np.where((stated_type == LIFETIME) & has_lifetime, lifetime, daily) if has_lifetime.any() else daily

    is_cpm = under.any(is_cpm)
    platforms = [find_platform(name) for name in settings.objects["platform"].iloc[under.first]]
    with np.errstate(invalid="ignore", divide="ignore"):
        over_peak = np.where(spend.any(axis=0), last_positive(reported) / spend.max(axis=0), np.nan)
    is_by_the_day = np.array([platform.bidding == "auto" for platform in platforms])
    is_unused = _is_for_another_period(panel, stated_type, over_peak, is_cpm, is_by_the_day)
    if is_unused.any():
        way_out = "--period day plans days" if panel.epoch_hours == 1 else "--budget-type says what they are"
        warnings.append(
            f"The report's budgets are not those of one {panel.report.step}, so they are not used. {way_out}."
        )
        reported = np.where(is_unused, np.nan, reported)

    is_mostly_daily = np.array([platform.evened_over == "month" for platform in platforms])
    is_guessed = (stated_type == "") & ~is_mostly_daily & ~is_cpm & ~is_unused & (over_peak > _NOT_PER_PERIOD)
    if is_guessed.any():
        _report_unknown_type(names[is_guessed], spend[:, is_guessed].sum() / spend.sum(), warnings)
    budget_type = first_stated(stated_type, np.where(is_guessed, LIFETIME, DAILY))
    # A line item with no limit of its own can still be given a day's.
    is_exported = settings.exported["budget_owner"].to_numpy()[under.first] != ""
    budget_type = np.where((budget_type == "none") & is_cpm & ~is_exported, DAILY, budget_type)

    exported = settings.exported["budget"].to_numpy()[under.first]
    first_day, last_day = _flights(settings, under)
    flight = settings.exported["flight_budget"].to_numpy()[under.first]
    return BudgetOwners(
        keys, names, level, under, budget_type, is_guessed, reported, exported, table, flight, first_day, last_day
    )


def _budget_levels(panel: Panel, settings: UserSettings, overrides: Overrides) -> np.ndarray:
    """Return OWN, CAMPAIGN or SHARED for each object."""
    objects = settings.objects

    def has_any(*columns: str) -> np.ndarray:
        return np.logical_or.reduce([(panel.setting(column) > 0).any(axis=0) for column in columns])

    has_own = has_any("budget", "lifetime_budget")
    has_parents = has_any("parent_budget", "parent_lifetime_budget")
    reported_types = objects["budget_text"].map(parse_budget_type)
    says_parent = (reported_types == "parent") | (settings.own["budget_type"] == "parent")
    by_platform = objects["platform"].map(lambda name: find_platform(name).budget_level)
    by_platform = by_platform.replace("either", "").to_numpy()
    stated = first_stated(
        settings.exported["owner_level"].replace("insertion order", CAMPAIGN).to_numpy(),
        np.where(objects["campaign_key"] == "", OWN, ""),
        np.full(len(objects), overrides.budget_level or ""),
        np.where(says_parent | (has_parents & ~has_own), CAMPAIGN, ""),
        np.where(has_own & (has_parents | (objects["budget_level"] == OWN) | (by_platform == OWN)), OWN, ""),
        np.where(settings.parent[["budget", "min_budget", "max_budget"]].notna().any(axis=1), CAMPAIGN, ""),
    )
    inferred = np.full(len(objects), "", object)
    for platform in objects["platform"][stated == ""].unique():
        is_open = (stated == "") & (objects["platform"] == platform).to_numpy()
        is_always_campaign = by_platform[is_open][0] == CAMPAIGN
        inferred[is_open] = _infer_level(panel, objects, is_open, is_always_campaign=is_always_campaign)
    levels = first_stated(stated, inferred, by_platform, np.full(len(objects), OWN))
    is_shared = _shares_a_budget(panel, objects, levels) & (settings.exported["budget_owner"] == "").to_numpy()
    return np.where(is_shared, SHARED, levels)


def _infer_level(panel: Panel, objects: pd.DataFrame, is_open: np.ndarray, *, is_always_campaign: bool) -> str:
    """Tell whose a column that is only called "Budget" is, from the campaigns with several rows. "" if none tells."""
    budgets = np.fmax(panel.setting("budget")[:, is_open], panel.setting("lifetime_budget")[:, is_open])
    budgets[budgets <= 0] = np.nan
    campaigns = Grouping(pd.factorize(objects["campaign_key"][is_open])[0])
    is_compared = campaigns.sum(budgets > 0) > 1
    has_several = is_compared.any(axis=0)
    if not has_several.any():
        return ""
    highest = campaigns.max(budgets)
    mostly_differ = 2 * (campaigns.min(budgets) < highest).sum(axis=0) > is_compared.sum(axis=0)
    if mostly_differ.any():
        return OWN
    if is_always_campaign:
        return CAMPAIGN

    spend = campaigns.sum(panel.filled.spend[:, is_open])
    is_recent = most_recent(is_compared & (spend > 0), _LEVEL_EVIDENCE_PERIODS)
    utilization = mean_where(spend / highest, is_recent)[has_several]
    if (utilization > _TOO_MUCH_FOR_ONE_BUDGET).any():
        return OWN
    if (utilization > _NEAR_ONE_BUDGET).any() or np.ptp(last_positive(highest)[has_several]) > 0:
        return CAMPAIGN
    if not (utilization > 1 / _NOT_PER_PERIOD).any():
        return ""
    raise AmbiguousBudgetsError(
        f"{panel.report.source} has the same budget on every row of a campaign, and the spend fits both readings. Add "
        "--budget-level campaign if the campaign holds it once, or --budget-level own if each row has its own"
    )


def _named_budget_keys(objects: pd.DataFrame) -> pd.Series:
    """Return a key for each object's budget, from its id or name and its account. NaN where it has neither."""
    names = pd.Series(first_stated(objects["budget_id"].to_numpy(), objects["budget_name"].to_numpy()), objects.index)
    keys = objects["platform"] + "\0" + objects["account_id"] + objects["account_name"] + "\0" + names
    return keys.where(names != "")


def _shares_a_budget(panel: Panel, objects: pd.DataFrame, levels: np.ndarray) -> np.ndarray:
    """Find the objects under a shared budget: one whose name, and whose amount, several campaigns show."""
    keys = _named_budget_keys(objects).where((levels == CAMPAIGN) | (objects["level"] == CAMPAIGN))
    if keys.isna().all():
        return np.zeros(len(objects), bool)
    campaigns = pd.Series(first_stated(objects["campaign_key"].to_numpy(), objects.index.to_numpy()), objects.index)
    has_several_campaigns = (campaigns.groupby(keys).transform("nunique") > 1).to_numpy()
    by_key = Grouping(pd.factorize(keys.fillna(objects.index.to_series()))[0])
    amounts = np.fmax(panel.setting("budget"), panel.setting("parent_budget"))
    amounts_differ = (by_key.min(amounts) < by_key.max(amounts)).mean(axis=0)[by_key.codes] > 0.5
    return has_several_campaigns & ~(amounts_differ & (objects["budget_id"] == ""))


def _group_by_owner(settings: UserSettings, levels: np.ndarray) -> Grouping:
    objects = settings.objects
    owners = np.select(
        [levels == OWN, levels == CAMPAIGN],
        [objects.index.to_numpy(object), objects["campaign_key"].to_numpy(object)],
        _named_budget_keys(objects).to_numpy(object),
    )
    return Grouping(pd.factorize(first_stated(settings.exported["budget_owner"].to_numpy(), owners))[0])


def _name_owners(settings: UserSettings, level: np.ndarray, under: Grouping) -> tuple[pd.Index, np.ndarray]:
    """Return a unique key and a unique name for each owner."""
    objects = settings.objects
    exported_name = settings.exported["owner_name"]

    def of_first(*columns: pd.Series | pd.Index) -> pd.Series:
        return pd.Series(first_stated(*(column.to_numpy(object)[under.first] for column in columns)), dtype=object)

    names = of_first(exported_name, objects["order_name"], objects["campaign_name"], objects["campaign_key"])
    names = names.mask(level == SHARED, of_first(exported_name, objects["budget_name"], objects["budget_id"]))
    names = names.mask(level == OWN, of_first(objects["name"]))
    keys = of_first(objects["campaign_key"]).mask(level == OWN, of_first(objects.index))
    keys = keys.mask((level == SHARED) | (keys == ""), np.where(level == SHARED, "shared budget ", "campaign ") + names)

    platforms = of_first(objects["platform_name"])
    is_on_several = objects["platform"].groupby(objects["campaign_name"]).transform("nunique").to_numpy() > 1
    needs_platform = (level == CAMPAIGN) & is_on_several[under.first] & (platforms != "")
    names = names.mask(needs_platform, platforms + " / " + names)
    prefixes = [platforms, of_first(objects["account_name"], objects["account_id"])]
    keys = _make_unique(keys, prefixes, level != OWN)
    return pd.Index(keys, name="media_object"), _make_unique(names, prefixes, level != OWN).to_numpy(object)


def _make_unique(texts: pd.Series, prefixes: list[pd.Series], may_change: np.ndarray) -> pd.Series:
    """Tell equal texts apart by those of their prefixes that differ, and failing that by a number."""
    if not texts.duplicated().any():
        return texts
    for prefix in prefixes:
        differs = prefix.groupby(texts).transform("nunique") > 1
        texts = texts.mask(differs & may_change & (prefix != ""), prefix + " / " + texts)
    number = texts.groupby(texts).cumcount() + 1
    return texts.where(number == 1, texts + " (" + number.astype(str) + ")")


def _reported_amounts(
    panel: Panel, settings: UserSettings, column: str, levels: np.ndarray, under: Grouping
) -> np.ndarray:
    """Return a column of the report by period and owner. A budget that is repeated on child rows counts once."""
    amounts = panel.setting(column)
    if f"parent_{column}" in panel.report.rows:
        parents = panel.setting(f"parent_{column}")
        owns_below_a_campaign = (levels == OWN) & (settings.objects["campaign_key"] != "").to_numpy()
        amounts = np.where(~owns_below_a_campaign & (parents > 0).any(axis=0), parents, amounts)
    return under.max(np.where(amounts > 0, amounts, np.nan) if (amounts <= 0).any() else amounts)


def _types_in_words(settings: UserSettings, under: Grouping, table: TableSettings) -> np.ndarray:
    """Return each owner's budget type as an export, the table or the report names it, or ""."""
    objects = settings.objects.iloc[under.first]
    sources = [
        table.budget_type,
        objects["budget_text"].map(parse_budget_type).fillna("").to_numpy(object),
        objects["budget_type"].map(parse_budget_type).fillna("").to_numpy(object),
    ]
    exported = settings.exported["budget_type"].to_numpy()[under.first]
    return first_stated(exported, *(np.where(words == "parent", "", words) for words in sources))


def _is_for_another_period(
    panel: Panel, stated_type: np.ndarray, over_peak: np.ndarray, is_cpm: np.ndarray, is_by_the_day: np.ndarray
) -> np.ndarray:
    """Find the owners whose reported budget is not one period's. `over_peak` is that budget over their highest spend.

    `is_by_the_day` marks those on a platform that has no hourly budgets.
    """
    has_budget = ~np.isnan(over_peak)
    is_unstated = stated_type == ""
    is_other = np.zeros(len(over_peak), bool)
    if panel.epoch_hours == 1:
        is_other = has_budget & ((stated_type == DAILY) | (is_unstated & is_by_the_day))
    # An hourly report shows a day's budget, and a DSP's report a flight's, more often than not.
    is_suspect = is_unstated if panel.epoch_hours == 1 else is_unstated & is_cpm
    threshold = _NOT_PER_HOUR if panel.epoch_hours == 1 else _NOT_PER_PERIOD
    if (is_suspect & has_budget).any() and np.median(over_peak[is_suspect & has_budget]) > threshold:
        is_other |= is_suspect
    return is_other


def _report_unknown_type(names: np.ndarray, share_of_spend: float, warnings: list[str]) -> None:
    """Warn of budgets that may be daily or lifetime, or refuse the report if they have most of the spend."""
    what = (
        f"{counted(len(names), 'budget')}, such as that of {names[0]!r}, {'is' if len(names) == 1 else 'are'} "
        "far above any day's spend, and nothing says if for a day or in all"
    )
    if share_of_spend > 0.5:
        raise AmbiguousBudgetsError(
            f"{what}. Add --budget-type daily or --budget-type lifetime, or download the budget type too"
        )
    warnings.append(f"{what}. Such a budget is left as it is; --budget-type daily plans it.")


def _read_table_settings(
    settings: UserSettings, under: Grouping, is_own: np.ndarray, spend: np.ndarray, warnings: list[str]
) -> TableSettings:
    """Gather the settings table by owner.

    A row that names a campaign speaks for its budget. Without one, the rows of the objects under it do.
    """
    own = settings.own
    parent = settings.parent.iloc[under.first]
    names = settings.objects["name"]

    def parents_or(column: str, from_children: np.ndarray) -> np.ndarray:
        return np.where(~is_own & parent[column].notna(), parent[column], from_children)

    # Equal amounts on the rows under one budget are that budget or parts of it, whichever lies nearer the spend.
    budgets = own["budget"].to_numpy()
    if_repeated = under.max(budgets)
    if_parts = under.sum(np.nan_to_num(budgets))
    recent_spend = mean_where(spend, most_recent(spend > 0, _AMOUNT_EVIDENCE_PERIODS))
    is_repeated = (if_repeated == under.min(budgets)) & ~(recent_spend * recent_spend > if_repeated * if_parts)

    groups = pd.Series(first_stated(own["group"].to_numpy(), settings.parent["group"].to_numpy()))
    is_mixed = groups.groupby(under.codes).transform("nunique") > 1
    if is_mixed.any():
        raise InputError(
            f"the settings put {names.iloc[is_mixed.argmax()]!r} in another group than others that spend the same "
            "budget. Give the group to their campaign"
        )
    for key, is_set in (("frozen", own["frozen"].to_numpy()), ("max_budget", own["max_budget"].notna().to_numpy())):
        is_alone = is_set & ~under.all(is_set)[under.codes]
        if is_alone.any():
            warnings.append(
                f"{names.iloc[is_alone.argmax()]!r} spends a budget together with others, so its `{key}` does not "
                "hold that budget. Name the campaign or the shared budget in the settings instead."
            )

    has_minimum = under.any(own["min_budget"].notna().to_numpy())
    minimums = np.where(has_minimum, under.sum(own["min_budget"].fillna(0).to_numpy()), np.nan)
    return TableSettings(
        budget=parents_or("budget", np.where(np.isnan(if_repeated) | is_repeated, if_repeated, if_parts)),
        budget_type=first_stated(parent["budget_type"].to_numpy(), own["budget_type"].to_numpy()[under.first]),
        min_budget=parents_or("min_budget", minimums),
        max_budget=parents_or("max_budget", under.sum(own["max_budget"].to_numpy())),
        is_frozen=under.all((own["frozen"] | settings.parent["frozen"]).to_numpy()),
        group=groups.to_numpy(object)[under.first],
    )


def _flights(settings: UserSettings, under: Grouping) -> tuple[np.ndarray, np.ndarray]:
    """Return each owner's first day and last day. It has a last one only if every object under it has."""

    def on_platform(column: str) -> pd.Series:
        return settings.exported[column].fillna(settings.objects[column]).astype("datetime64[s]")

    ends = settings.own["end_date"].fillna(settings.parent["end_date"]).astype("datetime64[s]")
    ends = ends.fillna(on_platform("end_date")).dt.normalize()
    is_open_ended = under.any(ends.isna().to_numpy())
    first_day = under.min(on_platform("start_date").dt.normalize().to_numpy())
    return first_day, np.where(is_open_ended, np.datetime64("NaT"), under.max(ends.to_numpy()))
