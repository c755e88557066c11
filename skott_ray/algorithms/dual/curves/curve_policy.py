"""dual on response curves: one more result is to cost the same everywhere, whatever an object's lever is."""

import math
from typing import Any, NamedTuple

import numpy as np

from skott_ray.algorithms.dual.curves.allocation import Outlook, allocate, outlook
from skott_ray.algorithms.dual.curves.goals import Record, goal_for
from skott_ray.algorithms.dual.curves.ring import Daybook
from skott_ray.algorithms.rules import SHORT_OF, SLIVER, Batch, Bounds, Feedback, Policy, Situation
from skott_ray.campaign import CPC, HOURS_A_WEEK, Limit, Plan
from skott_ray.curves.arrival import SHAPES, growth_evidence
from skott_ray.curves.daybook import TINY, WEEK, over_days, over_objects, ratio
from skott_ray.curves.estimate import Hints, fit_curves
from skott_ray.curves.habits import trusting_the_buyer
from skott_ray.curves.reach import Reach
from skott_ray.curves.response_curves import ResponseCurves
from skott_ray.schedule import Epoch
from skott_ray.support.state import Arrays, nest

_BID_STEP = 1.5  # slopes hold only near the latest bid
_PAID_MEMORY = 0.5  # a day's
_USUAL_PEAK = 2.0  # a large excess over a budget, in mean ones
_LONG_AGO = -(2**40)


class _Running(NamedTuple):
    latest_hour: np.ndarray  # of any report
    first_hour: np.ndarray  # of any plan
    shift: np.ndarray  # whole weeks, in hours, that put the campaign's hours after those that were studied before it
    growth: np.ndarray  # evidence on the lag
    paid: np.ndarray  # recent media cost, and the same at the bids: up to the latest epoch, and to the latest whole day
    spend: np.ndarray  # each row's, since the first plan
    results: np.ndarray
    is_capped: np.ndarray  # by the cost per result, in the latest plan


class CurveDual(Policy):
    state: _Running

    def __init__(self, batch: Batch, settings: Any) -> None:
        super().__init__(batch, settings)
        growth = np.zeros((SHAPES if batch.campaign.kpi != "clicks" else 0, batch.rows, batch.campaign.size))
        hours = np.array(_LONG_AGO), np.array(-_LONG_AGO), np.array(0)
        self.state = _Running(*hours, growth, np.zeros((2, 2, *growth.shape[1:])), *np.zeros((3, batch.rows)))
        self.daybook = Daybook(batch)
        self.by_bid = batch.terms.min_bid < batch.terms.max_bid
        self._hints = Hints()
        self._fitted: tuple[int, ResponseCurves] | None = None  # with its last day

    def learn(self, feedback: Feedback) -> None:
        state, hour = self.state, int(feedback.epoch.hour[0] + self.state.shift)
        state.latest_hour[...] = max(state.latest_hour, hour)
        self.daybook.enter(hour // 24, feedback)
        self._note(hour, feedback.spend * feedback.measured, feedback.results * feedback.measured)
        if self.by_bid.any():
            self._note_prices(hour, feedback)

    def _note_prices(self, hour: int, feedback: Feedback) -> None:
        terms, epoch_hours, (latest, by_day) = self.batch.terms, self.batch.schedule.epoch_hours, self.state.paid
        at_bid = feedback.bids * np.where(terms.bidding == CPC, feedback.clicks, feedback.impressions / 1000)
        kept = _PAID_MEMORY ** (epoch_hours / 24) * latest
        np.copyto(
            latest, kept + np.array([feedback.spend / terms.markup, at_bid]), where=feedback.measured & (at_bid > 0)
        )
        if (hour + epoch_hours) % 24 == 0 or hour // 24 == self.daybook.first_day:
            by_day[...], self._fitted = latest, None

    def restate(self, epoch: Epoch, ages: tuple[float, float], before: np.ndarray, after: np.ndarray) -> None:
        """An epoch's conversions and results, stacked, as they stood at two ages: days since the epoch's own report."""
        hour, late = int(epoch.hour[0] + self.state.shift), after - before
        self.daybook.add_late(hour // 24, *late)
        self._note(hour, np.zeros_like(late[1]), late[1])
        if ages[1] > ages[0]:
            self.state.growth[...] += growth_evidence(ages, before[0], after[0])
            self._fitted = None

    def take_hints(self, hints: Hints) -> None:
        """What a report knows beside its delivery."""
        if self.batch.campaign.kpi != "clicks":
            self.state.growth[...] += hints.growth
        self._hints, self._fitted = hints, None

    def _note(self, hour: int, spend: np.ndarray, results: np.ndarray) -> None:
        if self._fitted and hour // 24 <= self._fitted[0]:
            self._fitted = None
        if hour >= self.state.first_hour:
            self.state.spend[...] += over_objects(spend)[:, 0]
            self.state.results[...] += over_objects(results)[:, 0]

    def curves(self) -> ResponseCurves:
        """From whole days, once there is one."""
        first, hour = self.daybook.first_day, int(self.state.latest_hour)
        last = 0 if first is None else max((hour + self.batch.schedule.epoch_hours) // 24 - 1, first)
        if self._fitted is None or self._fitted[0] != last:
            days, kpi = self.daybook.until(last), self.batch.campaign.kpi
            reach = self._hints.reach or Reach.unknown(len(self.by_bid))
            reach = reach._replace(paid=ratio(self.state.paid[1, 0], self.state.paid[1, 1], np.nan))
            curves = fit_curves(days, kpi, self.by_bid, Hints(self.state.growth, self._hints.lag, reach))
            self._fitted = last, trusting_the_buyer(curves, days, kpi)
        return self._fitted[1]

    def _curves_from(self, plan: Plan, epoch: Epoch) -> ResponseCurves:
        """An object of which nothing is known is taken to spend what this plan gives it."""
        curves, schedule, scale = self.curves(), self.batch.schedule, 1.0
        if schedule.epoch_hours == 1 and epoch.target[0] > 0:  # an hour is taken to have its profile's part of the day
            day = schedule.targets[epoch.hour[0] // 24 * 24 :][:24]
            scale = epoch.target[0] / day[day > 0].mean()
        is_new = curves.spend <= 0
        return curves._replace(
            spend=np.where(is_new, np.maximum(plan.budgets, TINY), scale * curves.spend),
            knee=scale * curves.knee,
            bid=np.where(is_new, plan.bids, curves.bid),
        )

    def plan(self, situation: Situation) -> Plan:
        batch, state, epoch, previous = self.batch, self.state, situation.epoch, situation.previous
        behind = int(state.latest_hour - state.shift - epoch.hour[0])
        if behind >= 0 and state.first_hour == -_LONG_AGO:
            state.shift[...] += (behind // HOURS_A_WEEK + 1) * HOURS_A_WEEK
        state.first_hour[...] = min(state.first_hour, epoch.hour[0] + state.shift)
        if epoch.target[0] <= 0:
            return Plan(batch.per_object(), previous.bids.copy())
        shares = np.maximum(batch.terms.share, SLIVER / batch.campaign.size)
        even = situation.balance.left * epoch.target / epoch.to_come * SHORT_OF
        first = Plan(even[:, None] * shares / math.fsum(shares), previous.bids.copy())
        if self.daybook.first_day is None:  # nothing is known, so start as the advertiser did
            return first
        curves = self._curves_from(first, epoch)
        multiple, cost_cap = self.settings.budget_multiple, batch.campaign.max_cost_per_result
        goal = goal_for(situation, batch.schedule, curves, self.by_bid, self._record(curves), multiple, cost_cap)
        bounds = situation.bounds
        near = (np.clip(curves.bid * factor, bounds.min_bid, bounds.max_bid) for factor in (1 / _BID_STEP, _BID_STEP))
        bounds = Bounds(bounds.min_budget, bounds.max_budget, *near)
        plan, state.is_capped[...] = allocate(curves, self.by_bid, bounds, goal, _weekday(epoch))
        return plan

    def _record(self, curves: ResponseCurves) -> Record:
        state, ring = self.state, self.daybook.ring
        days = max(int(state.latest_hour // 24 - state.first_hour // 24) + 1, 0)
        results = state.results[:, None] + over_objects(over_days(curves.pending[::-1][:days]))
        is_known = ring.budget > 0
        is_passed = is_known & (ring.spend > ring.budget)
        over, passed = (over_objects(over_days(np.where(is_passed, each, 0))) for each in (ring.spend, ring.budget))
        excess = np.where(over_objects(over_days(is_known)) > 0, _USUAL_PEAK * ratio(over - passed, passed), np.inf)
        return Record(state.spend[:, None], results, excess)

    def _outlook(self, epoch: Epoch, plan: Plan) -> Outlook:
        return outlook(self._curves_from(plan, epoch), self.by_bid, plan, _weekday(epoch))

    def expect(self, epoch: Epoch, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """The spend and the cost per result that any plan can be expected to bring."""
        return self._outlook(epoch, plan)[:2]

    def marginal_cost(self, epoch: Epoch, plan: Plan) -> np.ndarray:
        """What one more result would cost, at that plan."""
        return self._outlook(epoch, plan).marginal_cost

    def held_back_by(self) -> np.ndarray:
        return np.where(self.state.is_capped, Limit.MAX_COST_PER_RESULT.value, Limit.INVENTORY.value)

    def save(self) -> Arrays:
        return nest(own=super().save(), days=self.daybook.ring._asdict())

    def restore(self, saved: Arrays) -> None:
        super().restore(saved)
        self._fitted = None


def _weekday(epoch: Epoch) -> int:
    return int(epoch.hour[0]) // 24 % WEEK
