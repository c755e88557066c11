"""The rest of a campaign, if every day is planned by `dual` and goes as its curves expect."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.algorithms.dual import Goal, ResponseCurves, allocate, outlook
from skott_ray.algorithms.rules import Bounds
from skott_ray.campaign import Plan
from skott_ray.curves.prediction import forecast
from skott_ray.planner.account import status
from skott_ray.planner.planning.levers import levers_of, why_kept
from skott_ray.planner.planning.next_plan import Position
from skott_ray.planner.planning.request import Request
from skott_ray.planner.response.evidence import day_numbers
from skott_ray.planner.response.fitted_response import Response
from skott_ray.planner.response.tracks import Tracks, curves_of

FURTHEST = 10.0  # times an object's highest day so far; past that, a curve says nothing
FAR = 2.0  # likewise; past this it is mostly assumed
MUCH_BEYOND = 0.1  # of the spend: with more than this that far out, the user is told
_HEADROOM = 1.35  # of a budget over the spend that a bid is to bring
_WEEK = 7
_TINY = 1e-300
_PLANNED_CELLS = 150_000  # days times levers that are planned one by one; then the last week repeats
_PLANNED_DAYS = (_WEEK, 5 * _WEEK)


class Course(NamedTuple):
    """From the planned period to the end."""

    days: pd.DatetimeIndex
    spend: np.ndarray  # by day
    results: float
    low: float  # an 80% interval for the results
    high: float
    beyond: float  # the part of the spend that lies far above what its objects have ever spent in a day


@dataclass(frozen=True)
class Prospects:
    """All that a course depends on but the money. Amounts are by the day."""

    levers: pd.DataFrame
    curves: ResponseCurves
    response: Response
    last_day: int
    by_bid: np.ndarray
    runs: np.ndarray  # by weekday and lever
    ends: np.ndarray  # each lever's last day, as a day number
    peaks: np.ndarray
    weights: pd.Series  # of each day that is left, by date: 1 for a whole one on which all runs
    first_part: float  # of the first day's running hours, those that are left
    kept_spend: float
    kept_results: float
    step: float
    cost_cap: float

    def course(self, left: float) -> Course:
        days, weights = pd.DatetimeIndex(self.weights.index), self.weights.to_numpy()
        kept = np.minimum(np.cumsum(self.kept_spend * weights), left)
        spend = self._spend(max(left - kept[-1], 0.0), weights, day_numbers(days))
        expected = forecast(self.curves.first_row(), spend, day_numbers(days), self.last_day).total()
        planned = float(expected.results[0])
        results = planned + (self.kept_results * kept[-1] / self.kept_spend if self.kept_spend else 0.0)
        low, high = (float(end[0]) * results / planned if planned else results for end in expected.interval())
        beyond = float((spend - FAR * self.peaks).clip(min=0).sum() / spend.sum()) if spend.any() else 0.0
        return Course(days, spend.sum(axis=1) + np.diff(kept, prepend=0.0), results, low, high, beyond)

    def _spend(self, left: float, weights: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """By day and lever."""
        table, curves = self.levers, self.curves
        plan = Plan(table["budget"].to_numpy()[None, :], table["bid"].fillna(1.0).to_numpy()[None, :])
        usual = curves.spend[0] * self.runs
        busy = (usual * curves.spend_weekdays[:, 0]).sum(axis=1) / usual.sum(axis=1).clip(min=_TINY)
        weights = weights * np.where(busy > 0, busy, 1.0)[numbers % _WEEK]
        spend, to_come = np.zeros((len(weights), len(table))), np.cumsum(weights[::-1])[::-1]
        planned_days = int(np.clip(_PLANNED_CELLS // len(table), *_PLANNED_DAYS))
        for day in np.flatnonzero(weights > 0):
            weekday, aim = int(numbers[day] % _WEEK), left * weights[day] / to_come[day]
            runs, part = self.runs[weekday] & (numbers[day] <= self.ends), 1.0 if day else self.first_part
            if day >= planned_days:
                spend[day] = spend[day - _WEEK] * runs / (1.0 if day > _WEEK else self.first_part)
            elif aim > 0:
                goal = Goal(*np.array([aim / part, np.inf, self.cost_cap, _HEADROOM]).reshape(4, 1, 1))
                chosen = allocate(curves, self.by_bid, self._bounds(plan, weekday, runs, aim / part), goal, weekday)[0]
                expected = outlook(curves, self.by_bid, chosen, weekday).spend[0]
                spend[day] = part * np.minimum(expected, FURTHEST * self.peaks)
                plan = Plan(*(np.where(runs, new, old) for new, old in zip(chosen, plan, strict=True)))
            if (total := spend[day].sum()) > left:
                spend[day] *= left / total
            left = max(left - spend[day].sum(), 0.0)
        return spend

    @cached_property
    def _limits(self) -> dict[str, np.ndarray]:
        return {name: self.levers[name].fillna(0.0 if "min" in name else np.inf).to_numpy() for name in Bounds._fields}

    def _bounds(self, plan: Plan, weekday: int, runs: np.ndarray, aim: float) -> Bounds:
        """A step down gives way where the money would not last."""
        limits = self._limits
        least = outlook(self.curves, self.by_bid, plan, weekday).spend[0] @ runs * max(1 - self.step, 0.0)
        down = max(1 - self.step, 1e-3) * (aim / least if least > aim else 1.0)
        furthest = np.maximum(FURTHEST * self.peaks, self.levers["budget"].to_numpy())
        budgets = [
            np.clip(np.minimum(factor * plan.budgets, furthest), limits["min_budget"], limits["max_budget"]) * runs
            for factor in (down, 1 + self.step)
        ]
        bids = [
            np.where(self.by_bid, np.clip(factor * plan.bids, limits["min_bid"], limits["max_bid"]), plan.bids)
            for factor in (down, 1 + self.step)
        ]
        return Bounds(*budgets, *bids)


def prospects_of(position: Position, request: Request) -> Prospects | None:
    """None if nothing that can be planned has spent lately."""
    account, horizon, current = position[:3]
    panel, a_day = account.panel, 24 // horizon.epoch_hours
    statuses = [
        np.where(each == status.OFF_TODAY, status.ACTIVE, each) for each in (current.status, current.holder_status)
    ]
    statuses = [np.where(each == status.SILENT, status.DORMANT, each) for each in statuses]
    current = replace(current, status=statuses[0], holder_status=statuses[1])
    kept = why_kept(account, current, request.kpi, horizon.periods_to_end)
    levers = levers_of(account, current, request, kept)
    stop = len(panel.periods) - horizon.is_partial
    if levers is None or not stop or not (levers.delivery.spend[:stop] > 0).any():
        return None
    table = levers.table.assign(**{name: a_day * levers.table[name] for name in ("budget", "min_budget", "max_budget")})
    by_bid = (table["bid"].notna() & ~(table["min_bid"] == table["max_bid"])).to_numpy()
    bids = np.vstack(
        [
            levers.past_bids[: stop - 1],
            np.where(np.isnan(levers.past_bids[stop - 1]), table["bid"], levers.past_bids[stop - 1]),
        ]
    )
    tracks = Tracks(levers.delivery, levers.is_gap, levers.past_budgets, bids, levers.of_objects)
    curves, last_day = curves_of(panel.report, tracks, request.kpi, by_bid, stop, request.lag)
    is_new = curves.spend <= 0
    curves = curves._replace(
        spend=np.where(is_new, table["budget"].clip(lower=1e-9), curves.spend),
        bid=np.where(is_new, table["bid"].fillna(1.0), curves.bid),
    )

    is_placed = levers.of_objects >= 0
    runs = np.array(
        [np.bincount(levers.of_objects[is_placed], each[is_placed], len(table)) > 0 for each in account.runs]
    )
    starts = np.flatnonzero(np.diff(day_numbers(panel.periods), prepend=-1))
    peaks = np.add.reduceat(np.nan_to_num(levers.delivery.spend), starts).max(axis=0)
    hours = pd.date_range(horizon.period, periods=horizon.hours_left, freq="h")
    hours_a_day = horizon.week.reshape(_WEEK, 24).sum(axis=1).max()
    ends = account.holders["end_date"].iloc[table["holder"]].fillna(hours[-1])
    kept_spend = a_day * current.usual_spend * (kept != "")
    names = np.where(
        table["leaf"] >= 0,
        account.objects["name"].to_numpy()[table["leaf"]],
        account.holders["name"].to_numpy()[table["holder"]],
    )
    return Prospects(
        levers=table,
        curves=curves,
        response=Response(curves, pd.Series(names, table.index), last_day, request.kpi),
        last_day=last_day,
        by_bid=by_bid,
        runs=runs,
        ends=day_numbers(pd.DatetimeIndex(ends)),
        peaks=np.maximum(peaks, curves.spend[0] * is_new[0]),
        weights=pd.Series(horizon.profile).groupby(hours.normalize()).sum() / hours_a_day,
        first_part=float(horizon.runs_at(hours[hours.date == hours[0].date()]).sum() / hours_a_day),
        kept_spend=float(kept_spend.sum()),
        kept_results=float(kept_spend @ current.usual_rate),
        step=min((1 + request.max_change) ** a_day - 1, FURTHEST),
        cost_cap=request.max_cost_per_result or np.inf,
    )
