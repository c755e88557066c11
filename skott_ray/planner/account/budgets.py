"""Each holder's budget as the report and the settings state it: its type, its amount and its limits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from skott_ray.errors import InputError, counted
from skott_ray.planner.account.given import Given, Overrules
from skott_ray.planner.account.grouping import Grouping, first_of, latest, mean_over, most_recent
from skott_ray.planner.account.holders import NOT_PER_PERIOD, OWN
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.platforms.facts import platform_named
from skott_ray.planner.platforms.jargon import budget_type_of

DAILY, LIFETIME = "daily", "lifetime"
_EVIDENCE_PERIODS = 7


def stated_budgets(
    panel: Panel,
    given: Given,
    holders: pd.DataFrame,
    under: Grouping,
    is_cpm: np.ndarray,
    overrules: Overrules,
    lifetime_before: Mapping[str, float],
    warnings: list[str],
) -> tuple[pd.DataFrame, np.ndarray]:
    """The holders with what is said of their budgets, and the report's amounts by period."""
    is_own = (holders["level"] == OWN).to_numpy()
    is_own_campaign = is_own[under.codes] & (given.objects["campaign_key"] != "").to_numpy()

    def amounts(column: str) -> np.ndarray:
        """A budget that is repeated on child rows counts once."""
        values = panel.setting(column)
        if f"parent_{column}" in panel.report.rows:
            parents = panel.setting(f"parent_{column}")
            values = np.where(~is_own_campaign & (parents > 0).any(axis=0), parents, values)
        return under.max(np.where(values > 0, values, np.nan) if (values <= 0).any() else values)

    spend = under.sum(panel.filled.spend)
    holders = holders.assign(**_settings(given, under, is_own, spend, warnings))
    daily, lifetime = amounts("budget"), amounts("lifetime_budget")
    has_daily, objects = (daily > 0).any(axis=0), given.objects.iloc[under.first]
    words = [
        objects[column].map(budget_type_of).fillna("").replace("parent", "")
        for column in ("budget_text", "budget_type")
    ]
    stated = first_of(
        np.full(len(holders), overrules.budget_type or ""),
        given.exported["budget_type"].to_numpy()[under.first],
        holders["budget_type"].replace("parent", "").to_numpy(),
        *(each.to_numpy() for each in words),
        np.where(~has_daily & (lifetime > 0).any(axis=0), LIFETIME, ""),
        np.where(~has_daily & holders.index.isin(list(lifetime_before)) & holders["budget"].isna(), LIFETIME, ""),
        np.full(len(holders), (budget_type_of(panel.report.columns.get("budget", "")) or "") * bool(has_daily.any())),
    )
    reported = np.where((stated == LIFETIME) & (lifetime > 0).any(axis=0), lifetime, daily) if lifetime.any() else daily
    is_cpm = under.any(is_cpm)

    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.where(spend.any(axis=0), latest(reported) / spend.max(axis=0), np.nan)
    is_mostly_daily = objects["platform"].map(lambda name: platform_named(name).evened_over == "month").to_numpy()
    is_doubtful = (stated == "") & ~is_mostly_daily & (ratios > NOT_PER_PERIOD)
    is_unused = (panel.epoch_hours == 1) & (stated == DAILY) & ~np.isnan(ratios)
    if (is_checked := is_cpm & (stated == "") & ~np.isnan(ratios)).any() and np.median(
        ratios[is_checked]
    ) > NOT_PER_PERIOD:
        is_unused |= is_cpm & (stated == "")
    if is_unused.any():
        way = "--period day plans days" if panel.epoch_hours == 1 else "--budget-type says what they are"
        warnings.append(f"The report's budgets are not those of one {panel.report.step}, so they are not used. {way}.")
        reported = np.where(is_unused, np.nan, reported)
    if (is_doubtful := is_doubtful & ~is_cpm).any():
        _doubt(holders["name"][is_doubtful], spend[:, is_doubtful].sum() / spend.sum(), warnings)
    types = first_of(stated, np.where(is_doubtful, LIFETIME, DAILY))
    # A line item with no limit of its own can still be given a day's.
    types = np.where(
        (types == "none") & is_cpm & (given.exported["holder"].to_numpy()[under.first] == ""), DAILY, types
    )
    return holders.assign(budget_type=types, is_type_guessed=is_doubtful), reported


def _doubt(names: pd.Series, share_of_spend: float, warnings: list[str]) -> None:
    what = f"{counted(len(names), 'budget')}, such as that of {names.iloc[0]!r}, {'is' if len(names) == 1 else 'are'}"
    what += " far above any day's spend, and nothing says if for a day or in all"
    if share_of_spend > 0.5:
        raise InputError(f"{what}. Add --budget-type daily or --budget-type lifetime, or download the budget type too")
    warnings.append(f"{what}. Such a budget is left as it is; --budget-type daily plans it.")


def _settings(
    given: Given, under: Grouping, is_own: np.ndarray, spend: np.ndarray, warnings: list[str]
) -> dict[str, np.ndarray]:
    """A row that names a campaign speaks for its budget. Without one, the rows of the objects under it do."""
    own, above = given.own, given.above.iloc[under.first]

    def known(column: str, below: np.ndarray) -> np.ndarray:
        return np.where(~is_own & above[column].notna(), above[column], below)

    budgets = own["budget"].to_numpy()
    once, summed = under.max(budgets), under.sum(np.nan_to_num(budgets))
    usual = mean_over(spend, most_recent(spend > 0, _EVIDENCE_PERIODS))
    is_repeated = (once == under.min(budgets)) & ~(usual * usual > once * summed)  # whichever lies nearer the spend
    least = under.sum(own["min_budget"].fillna(0).to_numpy())
    groups = pd.Series(first_of(own["group"].to_numpy(), given.above["group"].to_numpy()))
    if (is_mixed := groups.groupby(under.codes).transform("nunique") > 1).any():
        raise InputError(
            f"the settings put {given.objects['name'].iloc[is_mixed.argmax()]!r} in another group than others that "
            "spend the same budget. Give the group to their campaign"
        )
    for name, is_set in (("frozen", own["frozen"].to_numpy()), ("max_budget", own["max_budget"].notna().to_numpy())):
        if (is_alone := is_set & ~under.all(is_set)[under.codes]).any():
            warnings.append(
                f"{given.objects['name'].iloc[is_alone.argmax()]!r} spends a budget together with others, so its "
                f"`{name}` does not hold that budget. Name the campaign or the shared budget in the settings instead."
            )
    dates = {
        name: given.exported[name].fillna(given.objects[name]).astype("datetime64[s]")
        for name in ("start_date", "end_date")
    }
    ends = own["end_date"].fillna(given.above["end_date"]).astype("datetime64[s]").fillna(dates["end_date"])
    return {
        "budget": known("budget", np.where(np.isnan(once) | is_repeated, once, summed)),
        "exported_budget": given.exported["budget"].to_numpy()[under.first],
        "min_budget": known("min_budget", np.where(under.any(own["min_budget"].notna().to_numpy()), least, np.nan)),
        "max_budget": known("max_budget", under.sum(own["max_budget"].to_numpy())),
        "frozen": under.all((own["frozen"] | given.above["frozen"]).to_numpy()),
        "group": groups.to_numpy()[under.first],
        "budget_type": first_of(above["budget_type"].to_numpy(), own["budget_type"].to_numpy()[under.first]),
        "start_date": under.min(dates["start_date"].to_numpy()),
        "end_date": np.where(under.any(ends.isna().to_numpy()), np.datetime64("NaT"), under.max(ends.to_numpy())),
    }
