"""An account as a tree: budgets on holders, and bids on the media objects under them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skott_ray.errors import counted
from skott_ray.planner.account import status
from skott_ray.planner.account.bid_units import StatedBids, stated_bids
from skott_ray.planner.account.budgets import stated_budgets
from skott_ray.planner.account.given import Given, Overrules, SettingsFiles, given_of, read_settings
from skott_ray.planner.account.grouping import Grouping, first_of
from skott_ray.planner.account.holders import OWN, holder_levels, holders_of
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.account.plan_history import Issued
from skott_ray.planner.platforms.facts import platform_named


@dataclass(frozen=True)
class Account:
    panel: Panel  # with a column for each of `objects`
    given: Given
    holders: pd.DataFrame
    """By key: `name`, `level`, `budget_type`, the settings' `budget`, `exported_budget`, limits, `group` and dates."""
    under: Grouping  # the objects under each holder
    reported_budgets: np.ndarray  # by period and holder; NaN where the report has none
    bids: StatedBids
    switched_off: np.ndarray  # each object's status if it is, else ""
    is_limited: np.ndarray  # the holders whose budget the platform says is too small
    runs: np.ndarray  # by weekday and object
    warnings: list[str]

    @property
    def objects(self) -> pd.DataFrame:
        """The report's, and then those that only the settings have."""
        return self.given.objects

    @property
    def holder_objects(self) -> pd.DataFrame:
        """The first object under each holder, which tells its platform, campaign and currency."""
        return self.objects.iloc[self.under.first]

    def statuses(self, period: pd.Timestamp | None = None) -> np.ndarray:
        """Of each object, in a period after the report's last: by default the next."""
        period = period or self.panel.periods[-1] + self.panel.report.period_length
        return status.statuses(self.panel, self.given, self.switched_off, self.runs, period)

    def holder_statuses(self, statuses: np.ndarray) -> np.ndarray:
        """A holder is as live as the liveliest object under it."""
        ranks = pd.Index(status.LIVELIEST_FIRST).get_indexer(statuses)
        return np.array(status.LIVELIEST_FIRST, object)[self.under.min(ranks)]


def account_of(
    panel: Panel,
    files: SettingsFiles | None = None,
    overrules: Overrules | None = None,
    last_plan: Issued | None = None,
) -> Account:
    """`last_plan` remembers bids per click and lifetime budgets that only earlier settings stated."""
    overrules, given = overrules or Overrules(), given_of(panel.report.objects, files or read_settings())
    objects, warnings = given.objects, [*panel.warnings, *given.warnings]
    objects["platform"] = first_of(objects["platform"].to_numpy(), given.exported["platform"].to_numpy())
    panel = panel.widened(len(objects))

    bids = stated_bids(panel, given, overrules.bidding, last_plan.bid_units if last_plan else {}, warnings)
    levels = holder_levels(panel, given, overrules)
    holders, under = holders_of(given, levels)
    lifetime_before = last_plan.lifetime_budget if last_plan else {}
    holders, reported = stated_budgets(
        panel, given, holders, under, bids.unit == "cpm", overrules, lifetime_before, warnings
    )
    off, is_limited = status.switches(given, warnings)
    warnings += _tree_warnings(given, levels)
    if overrules.budget_level and (given.exported["holder"] != "").any():
        warnings.append("The export says who holds each budget, so --budget-level counts only for what it lacks.")
    runs = status.weekdays_run(panel)
    return Account(panel, given, holders, under, reported, bids, off, under.any(is_limited), runs, warnings)


def _tree_warnings(given: Given, levels: np.ndarray) -> list[str]:
    objects, warnings = given.objects, []
    is_orphan = (levels == OWN) & (objects["level"] == "ad group") & (objects["campaign_key"] == "")
    for platform in map(platform_named, objects["platform"][is_orphan].unique()):
        if platform.budget_level == "campaign":
            warnings.append(
                f"On {platform.title} budgets sit on campaigns, and the report does not name them. Add up each "
                "campaign's ad groups, or download the report again with a campaign column."
            )
    if len(partial := given.exported["holder_name"][given.exported["holder_is_partial"].eq(True)].unique()):
        warnings.append(
            f"{counted(len(partial), 'budget')}, such as that of {partial[0]!r}, can also be spent by something that "
            "is not in the report. That spend is not counted."
        )
    return warnings
