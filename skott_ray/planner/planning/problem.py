"""The planning problem: all that a plan or a forecast needs to know of an account, but for the size of the budget."""

import math
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.curves.fitting import Fit
from skott_ray.curves.history import WEEK, ratio
from skott_ray.curves.model import DayCurves, ResponseCurves
from skott_ray.curves.prediction import level_factor
from skott_ray.errors import InputError
from skott_ray.planner.account import status
from skott_ray.planner.account.calibration import Calibration, calibrate
from skott_ray.planner.account.doubts import has_too_few_results, list_doubts
from skott_ray.planner.account.history import (
    AccountHistory,
    DecisionUnits,
    build_history,
    day_numbers,
    decision_units,
    fit_history,
)
from skott_ray.planner.account.named_days import Days, result_factors
from skott_ray.planner.account.plan_history import PlanHistory, PlanRecord
from skott_ray.planner.account.settings import SettingsFiles
from skott_ray.planner.account.state import REACHED, AccountState, build_state
from skott_ray.planner.account.tree import Account, build_account
from skott_ray.planner.planning.amounts import AmountGrid
from skott_ray.planner.planning.events import event_weights
from skott_ray.planner.planning.groups import GroupLimit, read_group_limits
from skott_ray.planner.planning.horizon import Horizon, build_horizon
from skott_ray.planner.planning.money import MoneyGone, count_money_gone
from skott_ray.planner.planning.request import PlanRequest
from skott_ray.planner.platforms.facts import find_platform
from skott_ray.planner.reports import Report

# Why the optimizer may not change a budget.
FROZEN = "frozen"
HELD_BELOW = "held below"
NO_END = "no end"
OUTLASTS = "outlasts"
NOT_DAILY = "not daily"
UNTRACKED = "untracked"

_FAR_OVER_BUDGET = 1.2  # so far past its budget, a report is likelier to begin before the campaign does
_DEFAULT_MIN_CHANGE = 0.1
_RECENT_DAYS = 14
_MIN_HOUR_SHARE = 0.1  # of an even one
_MAX_FLIGHT = 3  # times what is left of the campaign. A change to a longer lifetime budget mostly acts after it


class Expectation(NamedTuple):
    """What each decision unit is expected to do in one period."""

    spend: np.ndarray
    cost_per_result: np.ndarray
    marginal_cost: np.ndarray  # of one more result

    @property
    def results(self) -> np.ndarray:
        return self.spend / self.cost_per_result


class Record(NamedTuple):
    """What each decision unit has done over some days."""

    spend: np.ndarray
    results: np.ndarray
    days: int


@dataclass(frozen=True)
class PlanningProblem:
    """An account's history, with the advertiser's request. Arrays are by budget owner or by decision unit."""

    request: PlanRequest
    horizon: Horizon
    history: AccountHistory
    money: MoneyGone
    fixed_reason: np.ndarray  # by owner: why its settings stay as they are while it runs, or ""
    groups: list[GroupLimit]
    warnings: list[str]

    @property
    def state(self) -> AccountState:
        return self.history.state

    @property
    def account(self) -> Account:
        return self.history.state.account

    @property
    def units(self) -> DecisionUnits:
        return self.history.units

    @cached_property
    def is_planned(self) -> np.ndarray:
        """Whether the optimizer sets each unit's budget, on the days that it runs."""
        return (self.units.is_running & (self.fixed_reason == "")[self.units.owner]) | self.units.is_silent

    @cached_property
    def fit(self) -> Fit:
        """Every unit's curve. They are fitted once, and all that is expected of the account comes from them."""
        return fit_history(self.history)

    @cached_property
    def curves(self) -> ResponseCurves:
        """The fit's one row."""
        return self.fit.curves.row()

    @cached_property
    def calibration(self) -> Calibration:
        """What the account's own past adds to a prediction for the running units."""
        return calibrate(self.history, self.fit, self.units.is_running)

    @property
    def doubts(self) -> list[str]:
        """The warnings on what was learned."""
        coming = Days(self.horizon.period.date(), self.request.end)
        return list_doubts(self.history, self.fit, self.units.is_running, self.calibration.record, coming)

    @cached_property
    def has_too_few_results(self) -> bool:
        return has_too_few_results(self.fit, self.units.is_running)

    @cached_property
    def is_in_own_outage(self) -> np.ndarray:
        """Whether each unit's tracking looks broken now, while that of others works. It may have stopped converting."""
        is_outage = self.curves.is_outage[-1]
        has_clicks = self.fit.days.clicks[-1, 0] > 0
        return is_outage & (has_clicks & ~is_outage).any()

    @cached_property
    def record(self) -> Record:
        """What each unit has spent and brought on all the days that the curves are fitted to."""
        days = self.fit.days
        is_tracked = ~self.curves.is_outage
        results = (getattr(days, self.request.kpi)[:, 0] + self.curves.pending).sum(axis=0, where=is_tracked)
        return Record(days.spend[:, 0].sum(axis=0, where=is_tracked), results, len(days.number))

    @cached_property
    def recent(self) -> Record:
        """What the report shows for each unit in its last two weeks, as a buyer would see it on the platform."""
        panel = self.account.panel
        stop = max(len(panel.periods) - self.state.is_partial, 1)
        start = max(stop - _RECENT_DAYS * panel.periods_a_day, 0)
        reported = (panel.reported.spend, getattr(panel.reported, self.request.kpi))
        spend, results = (self.units.under.sum(np.nansum(values[start:stop], axis=0)) for values in reported)
        return Record(spend, results, math.ceil((stop - start) / panel.periods_a_day))

    @cached_property
    def result_factors(self) -> np.ndarray:
        """Each step's factor on results, from events."""
        return result_factors(self.history.events, self.horizon.periods)

    @cached_property
    def event_weights(self) -> np.ndarray:
        return event_weights(self.result_factors, self.days, self.request.max_change)

    def event_draw(self, step: int) -> float:
        """Return the money that events leave for a step, over its even part of what is left."""
        weights = self.horizon.weights[step:]
        return float(self.event_weights[step] * weights.sum() / (weights * self.event_weights[step:]).sum())

    @cached_property
    def has_curve(self) -> np.ndarray:
        """Whether each unit is planned, and has spent lately."""
        return self.is_planned & ~self.units.is_silent & (self.curves.spend > 0)

    @cached_property
    def has_measured_curve(self) -> np.ndarray:
        """Whether each unit has had results too. Without any, the height of its curve is only assumed."""
        return self.has_curve & (self.curves.evidence > 0)

    @cached_property
    def days(self) -> np.ndarray:
        """The number of each step's day."""
        return day_numbers(self.horizon.periods)

    @cached_property
    def budget_grid(self) -> AmountGrid:
        grid = AmountGrid.of("budget", self.account.first_objects, self.account.panel.report.currency)
        return grid._replace(minimum=np.maximum(grid.minimum, self.account.own_min_budgets))

    @cached_property
    def min_change(self) -> float:
        """The smallest edit worth making. An hour's plan goes to a program, so by default it has none."""
        if self.request.min_change is not None:
            return self.request.min_change
        return min(_DEFAULT_MIN_CHANGE, self.request.max_change / 2) if self.horizon.epoch_hours > 1 else 0.0

    @cached_property
    def lifetime_floors(self) -> np.ndarray:
        """The lowest part for one period of each lifetime budget, under which its platform would refuse it; or 0."""
        state = self.state
        multiples = self.account.first_objects["platform"].map(lambda name: find_platform(name).min_lifetime_over_spent)
        spent = state.total.current - state.budget.current * state.lifetime_periods
        # The upload may be made when this period's part is spent too.
        floors = (multiples.to_numpy() * (spent + state.budget.current) - spent) / state.lifetime_periods
        return np.nan_to_num(np.minimum(floors, state.budget.current)).clip(min=0) * (multiples.to_numpy() > 0)

    @cached_property
    def bid_grid(self) -> AmountGrid:
        objects = self.account.objects.iloc[self.units.under.first]
        return AmountGrid.of("bid", objects, self.account.panel.report.currency)

    @cached_property
    def budget_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The advertiser's minimum and maximum for each owner's budget. They are 0 and infinity if there are none."""
        table = self.account.owners.table
        request = self.request
        return _limits(table.min_budget, table.max_budget, request.min_budget, request.max_budget)

    @cached_property
    def bid_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for each unit's bid. For a bid that may not move, both are that bid."""
        units = self.units
        bids = self.account.bids
        first = units.under.first
        low, high = _limits(bids.min_bid[first], bids.max_bid[first], self.request.min_bid, self.request.max_bid)
        return np.where(units.by_bid, low, units.bid), np.where(units.by_bid, high, units.bid)

    def runs_in(self, step: int) -> np.ndarray:
        """Tell for each unit whether it runs in a step."""
        units = self.units
        if step == 0:
            return units.under.any(np.isin(self.state.status, status.LIVE))
        return units.is_running & units.runs[self.days[step] % WEEK] & (self.days[step] <= self._last_days)

    @cached_property
    def _last_days(self) -> np.ndarray:
        """The number of each unit's last day. One that is running though its end has passed has none."""
        days = day_numbers(pd.DatetimeIndex(self.account.owners.last_day))
        return np.where(days >= self.days[0], days, np.inf)[self.units.owner]

    def sum_by_owner(self, values: np.ndarray) -> np.ndarray:
        """Add up the values of the units under each budget owner."""
        return np.bincount(self.units.owner, values, len(self.account.owners))

    def expectation(self, step: int, spend: np.ndarray, bids: np.ndarray) -> Expectation:
        """Return what each unit's results are expected to cost in a step, at this spend and these bids."""
        day = self.days[step]
        bids = np.where(self.units.by_bid, bids, self.curves.bid)
        # Under a CPM bid, spend follows the hour's traffic. Other spend is planned evenly over the day.
        hour = self.horizon.periods[step].hour
        share_of_day = np.where(self._is_cpm, self._hour_shares[hour], 1 / self.account.running_periods_a_day)
        curves = self._weekdays[day % WEEK]
        cost = curves.cost(spend / share_of_day, bids)
        cost /= self.result_factors[step] * level_factor(self.curves, day - self.fit.last_day)
        cost = np.where(self.history.is_untracked | self._has_no_results, np.inf, cost)
        return Expectation(spend, cost, cost / curves.elasticity(spend / share_of_day, bids))

    def marginal_costs(self, expected: Expectation) -> np.ndarray:
        """Return the cost of one more result under each budget owner, whose units share further money as they spend."""
        return ratio(
            self.sum_by_owner(expected.spend), self.sum_by_owner(expected.spend / expected.marginal_cost), np.inf
        )

    def typical_marginal_cost(self, expected: Expectation) -> float:
        """Return the account's cost of one more result: a geometric mean over the spend that could grow, or NaN."""
        weights = expected.spend * (self.has_measured_curve & np.isfinite(expected.marginal_cost))
        has_room = self.units.by_bid | (expected.spend < REACHED * self.curves.ceiling)
        weights = weights * has_room if weights @ has_room else weights
        if not weights.any():
            return math.nan
        return math.exp(np.average(np.log(expected.marginal_cost[weights > 0]), weights=weights[weights > 0]))

    @cached_property
    def _is_cpm(self) -> np.ndarray:
        return self.units.bidding == "cpm"

    @cached_property
    def _hour_shares(self) -> np.ndarray:
        """The share of a day's spend that the period starting at each hour typically has."""
        panel = self.account.panel
        even = 1 / self.account.running_periods_a_day
        if len(panel.periods) < panel.periods_a_day:
            return np.full(24, even)
        hours = panel.periods.hour
        mean = ratio(np.bincount(hours, panel.filled.spend.sum(axis=1), 24), np.bincount(hours, minlength=24))
        return np.maximum(ratio(mean, mean.sum(), even), _MIN_HOUR_SHARE * even)

    @cached_property
    def _weekdays(self) -> list[DayCurves]:
        return [DayCurves(self.curves, self.units.by_bid, weekday) for weekday in range(WEEK)]

    @cached_property
    def _has_no_results(self) -> bool:
        """With none at all, the curves are only their prior, and promise nothing."""
        return not getattr(self.fit.days, self.request.kpi).any()


def _limits(
    own_min: np.ndarray, own_max: np.ndarray, common_min: float | None, common_max: float | None
) -> tuple[np.ndarray, np.ndarray]:
    low = np.where(np.isnan(own_min), common_min or 0.0, own_min)
    high = np.where(np.isnan(own_max), np.inf if common_max is None else common_max, own_max)
    return low, high


def build_problem(
    report: Report, request: PlanRequest, files: SettingsFiles, plans: PlanHistory, *, is_forecast: bool = False
) -> PlanningProblem:
    """Return the problem of a report and a request.

    A forecast starts after the report unless it is told otherwise, and may be of days that are past.
    """
    panel = request.panel(report)
    if request.monthly:
        request = request.in_month_of(request.plan_for or panel.periods[-1] + report.period_length)
    if is_forecast and not request.start:
        request = request.model_copy(update={"start": (panel.periods[-1] + pd.Timedelta(days=1)).date()})
    records = _campaigns_plans(plans, report, request.end)
    in_force = [plan for plan in records if plan.period <= (request.plan_for or panel.periods[-1])]
    account = build_account(panel, files, request.overrides, in_force[-1] if in_force else None)
    horizon = build_horizon(account, request, records)
    state = build_state(account, request, horizon.period, horizon.earlier)
    money = count_money_gone(state, horizon, request.budget)
    if not request.start and not horizon.earlier and money.spent > _FAR_OVER_BUDGET * request.budget:
        raise InputError(
            f"the report holds {money.spent:,.2f} of spend since {horizon.start}, far more than the budget of "
            f"{request.budget:,.2f}. Say on which day this budget began, with --start"
        )
    history = build_history(state, decision_units(state))

    warnings = list(account.warnings)
    if not records and any(plan.end == request.end for plan in plans.plans):
        warnings.append(
            "The plan history has plans that end on this day too, for other media objects. If those were renamed, only "
            "what this report shows counts as spent."
        )
    today = date.today()
    if horizon.period.date() < today and not request.plan_for and not is_forecast:
        other_way_out = f", or add --for {today} to set those budgets aside" if today <= request.end else ""
        warnings.append(
            f"This plan is for {panel.label(horizon.period)}, which is past, and what was spent since is not counted. "
            f"Download a newer report{other_way_out}."
        )
    for event in request.events:
        if not event.cover(horizon.periods).any() and not event.cover(panel.periods).any():
            warnings.append(f"--event {event} lies outside both the report and the days to plan, and changes nothing.")
    warnings += [*horizon.warnings, *state.warnings, *money.warnings]
    fixed_reason = _find_fixed_budgets(history, len(horizon.periods))
    return PlanningProblem(request, horizon, history, money, fixed_reason, read_group_limits(account), warnings)


def _campaigns_plans(plans: PlanHistory, report: Report, end: date) -> list[PlanRecord]:
    """Return this campaign's earlier plans, under today's keys."""
    # A key gains its platform when there are several, and earlier plans may have it without.
    local = report.objects["local_key"][~report.objects["local_key"].isin(report.objects.index)]
    former_keys = {former: key for key, former in local.drop_duplicates(keep=False).items()}
    return plans.of_campaign({*report.objects.index, *local[local.duplicated()]}, end, former_keys)


def _find_fixed_budgets(history: AccountHistory, periods_to_end: int) -> np.ndarray:
    """Return, for each running budget owner whose settings must stay as they are, the reason; for the others, ""."""
    state = history.state
    owners = state.account.owners
    # The first that holds is the reason.
    reasons = {
        FROZEN: owners.table.is_frozen,
        HELD_BELOW: owners.budget_type == "child",
        NO_END: owners.is_lifetime & np.isnan(state.lifetime_periods),
        OUTLASTS: state.lifetime_periods > _MAX_FLIGHT * periods_to_end,
        NOT_DAILY: ~(owners.is_daily | owners.is_lifetime),
        UNTRACKED: np.bincount(history.units.owner, history.is_untracked) > 0,
    }
    reason = np.select(list(reasons.values()), list(reasons), "")
    if state.is_live.any() and (reason[state.is_live] == HELD_BELOW).all():
        raise InputError(
            f"{state.account.panel.report.source} is by campaign, but the budgets sit on the ad sets. Download it by "
            "ad set"
        )
    return np.where(np.isin(state.owner_status, status.RUNNING), reason, "")
