"""An account as a tree: budgets on their owners, and bids on the media objects under them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skott_ray.errors import counted
from skott_ray.planner.account import status
from skott_ray.planner.account.baseline import measure_baseline
from skott_ray.planner.account.bids import StatedBids, read_bids
from skott_ray.planner.account.budgets import CAMPAIGN, OWN, SHARED, BudgetOwners, find_budget_owners
from skott_ray.planner.account.grouping import Grouping, first_stated, last_positive
from skott_ray.planner.account.panel import BUSY_PERIOD, Panel, is_scheduled
from skott_ray.planner.account.plan_history import PlanRecord
from skott_ray.planner.account.settings import Overrides, SettingsFiles, UserSettings, match_settings
from skott_ray.planner.account.sharing import find_lookalike_shares, join_experiments
from skott_ray.planner.platforms.facts import find_platform
from skott_ray.planner.platforms.jargon import describe_target, says_learning, word_key

_MAX_NAMED = 3
_BID_WORDS = {
    "cpc": "per click",
    "cpm": "per thousand impressions",
    "auto": "none (the platform bids, or no bid is known)",
}
_TYPE_WORDS = {"child": "held by their ad sets", "none": "unlimited"}


@dataclass(frozen=True)
class Account:
    """What a report and the user's settings state of an account."""

    panel: Panel  # with a column for each of `objects`
    settings: UserSettings
    owners: BudgetOwners
    bids: StatedBids
    switched_off: np.ndarray  # each object's status if it is, and otherwise ""
    is_limited: np.ndarray  # the owners whose budget the platform says is too small
    runs: np.ndarray  # by weekday from Monday and object, whether it runs then
    warnings: list[str]

    @property
    def objects(self) -> pd.DataFrame:
        """The report's media objects, and then those that only the settings have. See `UserSettings.objects`."""
        return self.settings.objects

    @property
    def under(self) -> Grouping:
        """The objects under each budget owner."""
        return self.owners.under

    @property
    def first_objects(self) -> pd.DataFrame:
        """The first object under each budget owner, which tells its platform, campaign and currency."""
        return self.objects.iloc[self.under.first]

    @cached_property
    def is_learning(self) -> np.ndarray:
        """Whether the platform says that its bidding is still learning, for anything under each budget owner."""
        words = self.objects["status"] + ";" + self.objects["serving_status"] + ";" + self.objects["status_reasons"]
        is_learning = words.map({text: says_learning(text) for text in words.unique()}).to_numpy(bool)
        return self.under.any((is_learning | self.settings.exported["is_learning"].to_numpy()) & self._is_switched_on)

    @cached_property
    def targets(self) -> np.ndarray:
        """What the bidding under each budget owner keeps to, such as "target CPA of 10", or ""."""
        cells = self.objects[["bid_strategy", "target_cpa", "target_roas"]].to_numpy().tolist()
        described = {each: describe_target(*each) for each in set(map(tuple, cells))}
        reported = np.array([described[tuple(each)] for each in cells], object)
        targets = first_stated(self.settings.exported["target"].to_numpy(), reported)
        return pd.Series(np.where(self._is_switched_on, targets, "")).groupby(self.under.codes).max().to_numpy(object)

    @property
    def _is_switched_on(self) -> np.ndarray:
        return self.switched_off == ""

    @cached_property
    def own_min_budgets(self) -> np.ndarray:
        """The lowest daily budget that the platform takes for each owner, given its type and its bid caps, or 0."""
        exported = self.settings.exported
        types = first_stated(exported["campaign_type"].to_numpy(), self.objects["campaign_type"].to_numpy())
        minimums = exported["min_budget"].fillna(0.0).to_numpy(copy=True)
        for position in np.flatnonzero(types != ""):
            platform, currency, rate = (self.objects[name].iat[position] for name in ("platform", "currency", "rate"))
            by_currency = find_platform(platform).min_budget_by_type.get(word_key(types[position]), {})
            minimums[position] += rate * by_currency.get(currency or "USD", 0.0)
        return self.under.max(minimums)

    def statuses(self, period: pd.Timestamp | None = None) -> np.ndarray:
        """Return each object's status in a period after the report's last, by default the next."""
        period = period or self.panel.periods[-1] + self.panel.report.period_length
        return status.find_statuses(self.panel, self.settings, self.switched_off, self.runs, period)

    def owner_statuses(self, statuses: np.ndarray) -> np.ndarray:
        """Return each budget owner's status, which is that of the liveliest object under it."""
        ranks = pd.Index(status.LIVELIEST_FIRST).get_indexer(statuses)
        return np.array(status.LIVELIEST_FIRST, object)[self.under.min(ranks)]

    @cached_property
    def next_owner_statuses(self) -> np.ndarray:
        """Each budget owner's status just after the report."""
        return self.owner_statuses(self.statuses())

    @cached_property
    def running_spend(self) -> np.ndarray:
        """Each budget owner's baseline spend in a period, or 0 if it is not running."""
        spend = np.nan_to_num(measure_baseline(self.panel, self.under, self.runs).spend)
        return spend * np.isin(self.next_owner_statuses, status.RUNNING)

    @cached_property
    def schedule(self) -> np.ndarray:
        """Whether anything runs, by weekday from Monday and hour of the day."""
        periods = self.panel.periods
        volume = self.panel.volume.sum(axis=1)
        hours = np.ones(24, bool)
        if self.panel.epoch_hours == 1 and volume.sum() >= BUSY_PERIOD * len(periods):
            hours[periods.hour[~is_scheduled(periods, volume, periods.hour)]] = False
        weekdays = (self.under.any(self.runs) @ self.running_spend > 0) | ~self.running_spend.any()
        return np.outer(weekdays, hours)

    def runs_at(self, periods: pd.DatetimeIndex) -> np.ndarray:
        """Tell for each of these periods whether anything runs then."""
        return self.schedule[periods.day_of_week, periods.hour]

    @property
    def running_periods_a_day(self) -> int:
        """1 for a daily report, and otherwise the hours of a day in which anything runs."""
        return 1 if self.panel.epoch_hours == 24 else int(self.schedule.any(axis=0).sum())


def build_account(
    panel: Panel, files: SettingsFiles, overrides: Overrides, last_plan: PlanRecord | None = None
) -> Account:
    """Return a panel's account. `last_plan` recalls CPC bids and lifetime budgets that earlier settings stated."""
    settings = match_settings(panel.report.objects, files)
    objects = settings.objects
    objects["platform"] = first_stated(objects["platform"].to_numpy(), settings.exported["platform"].to_numpy())
    warnings = [*panel.warnings, *settings.warnings]
    panel = panel.padded(len(objects))

    settings, is_in_experiment = join_experiments(panel, settings, warnings)
    bids = read_bids(panel, settings, overrides.bidding, last_plan.bid_units if last_plan else {}, warnings)
    lifetime_before = last_plan.lifetime_budget if last_plan else {}
    owners = find_budget_owners(
        panel, settings, bids.unit == "cpm", is_in_experiment, overrides, lifetime_before, warnings
    )
    switched_off, is_limited = status.read_switches(settings, warnings)
    warnings += _tree_warnings(settings, owners, overrides)
    warnings += _sharing_warnings(panel, settings, owners, bids)
    runs = status.find_schedules(panel)
    return Account(panel, settings, owners, bids, switched_off, owners.under.any(is_limited), runs, warnings)


def _tree_warnings(settings: UserSettings, owners: BudgetOwners, overrides: Overrides) -> list[str]:
    objects = settings.objects
    exported = settings.exported
    warnings = []
    is_own = (owners.level == OWN)[owners.under.codes]
    is_orphan = is_own & (objects["level"] == "ad group") & (objects["campaign_key"] == "")
    for platform in map(find_platform, objects["platform"][is_orphan].unique()):
        if platform.budget_level == "campaign":
            warnings.append(
                f"On {platform.title} budgets sit on campaigns, and the report does not name them. Add up each "
                "campaign's ad groups, or download the report again with a campaign column."
            )
    partial = exported["owner_name"][exported["owner_is_partial"]].unique()
    if len(partial):
        warnings.append(
            f"{counted(len(partial), 'budget')}, such as that of {partial[0]!r}, can also be spent by something that "
            "is not in the report. That spend is not counted."
        )
    if overrides.budget_level and (exported["budget_owner"] != "").any():
        warnings.append("The export says who holds each budget, so --budget-level counts only for what it lacks.")
    return warnings


def _sharing_warnings(panel: Panel, settings: UserSettings, owners: BudgetOwners, bids: StatedBids) -> list[str]:
    """Warn of campaigns that look as if they shared a budget, unless a column or an export could have said so."""
    under = owners.under
    first = settings.objects.iloc[under.first]
    is_told = (settings.exported["budget_owner"] != "").to_numpy()[under.first] | (
        "budget_name" in panel.report.columns
    )
    is_campaign = (owners.level == CAMPAIGN) | (first["level"] == CAMPAIGN).to_numpy()
    is_open = is_campaign & owners.is_daily & ~is_told & ~under.any(bids.unit == "cpm") & (panel.epoch_hours > 1)
    budgets = np.where(is_open, last_positive(owners.reported), np.nan)
    return [
        f"The budget of {name_some(owners.names[members])} may be shared: each shows {budgets[members[0]]:,.2f}, and "
        "together they spend about that. If so, do not apply their rows. Download the report with the column Budget "
        "name, or give the platform's export with --settings."
        for members in find_lookalike_shares(budgets, under.sum(panel.filled.spend))[:_MAX_NAMED]
    ]


def name_some(names: Iterable[str]) -> str:
    """Return the first few names, and how many more there are."""
    listed = list(names)
    more = f" and {len(listed) - _MAX_NAMED:,} more" if len(listed) > _MAX_NAMED else ""
    return ", ".join(listed[:_MAX_NAMED]) + more


def describe_account(account: Account, statuses: np.ndarray, bid_units: np.ndarray) -> list[tuple[str, str]]:
    """Return what the account was taken to be, as labelled lines. Each ends with the flag that overrides it."""
    titles = [find_platform(name).title or "not recognized" for name in account.objects["platform"].unique()]
    is_running = np.isin(statuses, status.RUNNING)
    units = Counter(bid_units[is_running] if is_running.any() else bid_units)
    bids = [_BID_WORDS[unit] + (f" for {count:,}" if len(units) > 1 else "") for unit, count in units.most_common()]
    lines = [
        ("Platform", f"{', '.join(titles)} [--platform]"),
        ("Budgets", _describe_budgets(account)),
        ("Bids", f"{'; '.join(bids)} [--bidding]"),
    ]

    # What is out together with all that shares its budget goes by that budget's name.
    owner = account.under.codes
    is_out_with_owner = account.owner_statuses(statuses)[owner] == statuses
    names = np.where(is_out_with_owner, account.owners.names[owner], account.objects["name"])
    left_out = [
        f"{word}: {name_some(dict.fromkeys(names[statuses == word]))}"
        for word in (*status.IDLE, *status.SWITCHED_OFF)
        if (statuses == word).any()
    ]
    if left_out:
        lines.append(("Left out", "; ".join(left_out)))
    return lines


def _describe_budgets(account: Account) -> str:
    owners = account.owners
    object_level = account.first_objects["level"].to_numpy(object)
    own_kind = np.where(np.isin(object_level, ["campaign", "insertion order"]), object_level, "media object")
    kinds = np.select([owners.level == OWN, owners.level == SHARED], [own_kind, "shared budget"], owners.level)
    text = " and ".join(counted(count, kind) for kind, count in Counter(kinds).most_common())
    if account.panel.report.step == "day":
        types = Counter(owners.budget_type).most_common()
        text += ": " + ", ".join(f"{count:,} {_TYPE_WORDS.get(kind, kind)}" for kind, count in types)
    has_campaigns = (account.objects["campaign_key"] != "").any() or (owners.level == CAMPAIGN).any()
    flags = "--budget-level, --budget-type" if has_campaigns else "--budget-type"
    return f"on {text} [{flags}]"
