"""dual on response curves: one more result is to cost the same everywhere, whether a budget or a bid buys it."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from skott_ray.algorithms.dual.on_curves.allocation import Exploration, allocate
from skott_ray.algorithms.dual.on_curves.history import HistoryBuffer
from skott_ray.algorithms.dual.on_curves.pacing import TrackRecord, pacing_goal, peak_overspend
from skott_ray.algorithms.rules import SHORT_OF, SLIVER, Batch, Feedback, Policy, Restatement, Situation
from skott_ray.campaign import CPC, HOURS_A_WEEK, Limit, Plan
from skott_ray.curves.clicks import AuctionShares
from skott_ray.curves.fitting import PRICE_DECAY, Evidence, Fit, fit_curves
from skott_ray.curves.history import TINY, WEEK, ratio, sum_days, sum_objects
from skott_ray.curves.lag import DELAY_SHAPES, restatement_evidence
from skott_ray.curves.model import ENOUGH_RESULTS, DayCurves, ResponseCurves
from skott_ray.schedule import Epoch
from skott_ray.support.state import Arrays, nest

_MAX_BID_STEP = 1.5  # slopes hold only near the latest bid
_PROBE_SCALE = 1 / 3  # of `probe`. Larger nudges gained nothing on the test accounts, and unsettle the budgets
_FAR = 2**40  # hours, for a time that has not been seen yet


class _State(NamedTuple):
    latest_hour: np.ndarray  # of any report
    first_hour: np.ndarray  # of any plan
    shift: np.ndarray  # whole weeks, in hours, that put the campaign's hours after those of a warm start
    restatements: np.ndarray  # evidence on the lag
    # Recent media cost, and what it would have been at the bids. One pair is up to the latest epoch, and the other
    # up to the latest whole day.
    prices: np.ndarray
    spend: np.ndarray  # each row's, since the first plan
    results: np.ndarray
    is_capped: np.ndarray  # by the cost per result, in the latest plan


class CurveDual(Policy):
    """Refits response curves after each day, and plans on them."""

    state: _State
    renamed_state: ClassVar[dict[str, str]] = {"own.growth": "own.restatements", "own.paid": "own.prices"}

    def __init__(self, batch: Batch, settings: Any) -> None:
        super().__init__(batch, settings)
        shape = (batch.rows, batch.campaign.size)
        self.state = _State(
            latest_hour=np.array(-_FAR),
            first_hour=np.array(_FAR),
            shift=np.array(0),
            restatements=np.zeros((0 if batch.campaign.kpi == "clicks" else DELAY_SHAPES, *shape)),
            prices=np.zeros((2, 2, *shape)),
            spend=batch.per_row(),
            results=batch.per_row(),
            is_capped=batch.per_row(),
        )
        self._history = HistoryBuffer(batch)
        self._by_bid = batch.terms.min_bid < batch.terms.max_bid
        self._fit: Fit | None = None  # None when it is out of date
        self._is_fit_given = False

    def use_fit(self, fit: Fit) -> bool:
        self._fit = fit
        self._is_fit_given = True
        return True

    def learn(self, feedback: Feedback) -> None:
        if self._is_fit_given:
            return
        hour = int(feedback.epoch.hour[0] + self.state.shift)
        self.state.latest_hour[...] = max(self.state.latest_hour, hour)
        self._history.add(hour // 24, feedback)
        self._count(hour, feedback.spend * feedback.measured, feedback.results * feedback.measured)
        if self._by_bid.any():
            self._learn_prices(hour, feedback)

    def _learn_prices(self, hour: int, feedback: Feedback) -> None:
        """Update the recent means of what was paid and of what was bid."""
        terms = self.batch.terms
        epoch_hours = self.batch.schedule.epoch_hours
        latest, of_whole_days = self.state.prices
        at_bid = feedback.bids * np.where(terms.bidding == CPC, feedback.clicks, feedback.impressions / 1000)
        updated = PRICE_DECAY ** (epoch_hours / 24) * latest + np.array([feedback.spend / terms.markup, at_bid])
        np.copyto(latest, updated, where=feedback.measured & (at_bid > 0))
        if (hour + epoch_hours) % 24 == 0 or hour // 24 == self._history.first_day:
            of_whole_days[...] = latest
            self._fit = None

    def restate(self, epoch: Epoch, restatement: Restatement) -> bool:
        ages, before, after = restatement
        hour = int(epoch.hour[0] + self.state.shift)
        late_conversions, late_results = after - before
        self._history.add_late(hour // 24, late_conversions, late_results)
        self._count(hour, np.zeros_like(late_results), late_results)
        if ages[1] > ages[0]:
            self.state.restatements[...] += restatement_evidence(ages, before[0], after[0])
            self._fit = None
        return True

    def _count(self, hour: int, spend: np.ndarray, results: np.ndarray) -> None:
        """Add to the campaign's totals, and drop a fit that this hour is part of."""
        if self._fit and hour // 24 <= self._fit.last_day:
            self._fit = None
        if hour >= self.state.first_hour:
            self.state.spend[...] += sum_objects(spend)[:, 0]
            self.state.results[...] += sum_objects(results)[:, 0]

    def _current_fit(self) -> Fit:
        """Return the fit to the whole days, or to the first day while there is no whole one."""
        if self._fit and self._is_fit_given:
            return self._fit
        first_day = self._history.first_day
        last_whole_day = (int(self.state.latest_hour) + self.batch.schedule.epoch_hours) // 24 - 1
        last_day = 0 if first_day is None else max(last_whole_day, first_day)
        if self._fit is None or self._fit.last_day != last_day:
            _, (paid, at_bids) = self.state.prices
            shares = AuctionShares.unknown(len(self._by_bid))._replace(price_over_bid=ratio(paid, at_bids, np.nan))
            evidence = Evidence(self._by_bid, shares, self.state.restatements)
            self._fit = fit_curves(self._history.until(last_day), self.batch.campaign.kpi, evidence)
        return self._fit

    def _day_curves(self, epoch: Epoch, plan: Plan) -> DayCurves:
        """Return the epoch's curves. An object of which nothing is known is taken to spend what `plan` gives it."""
        fit = self._current_fit()
        curves = fit.curves
        schedule = self.batch.schedule
        hour = int(epoch.hour[0])
        if schedule.epoch_hours == 1 and schedule.targets[hour] > 0:  # an hour has its profile's share of the day
            day = schedule.targets[hour // 24 * 24 :][:24]
            curves = curves.with_epoch_scaled(schedule.targets[hour] / day[day > 0].mean())
        is_new = curves.spend <= 0
        curves = curves._replace(
            spend=np.where(is_new, np.maximum(plan.budgets, TINY), curves.spend),
            bid=np.where(is_new, plan.bids, curves.bid),
        )
        return DayCurves(curves, fit.by_bid, hour // 24 % WEEK)

    def plan(self, situation: Situation) -> Plan:
        epoch = situation.epoch
        self._start_clock(int(epoch.hour[0]))
        if epoch.target[0] <= 0:
            return Plan(self.batch.per_object(), situation.previous.bids.copy())
        cold_start = self._cold_start(situation)
        if not self._is_fit_given and self._history.first_day is None:
            return cold_start

        day = self._day_curves(epoch, cold_start)
        goal = pacing_goal(
            situation,
            self.batch.schedule,
            day.curves,
            day.by_bid,
            self._track_record(day.curves),
            # A real account's budgets may lie far above its spend, and that is no reason to cut the others.
            budget_multiple=math.inf if self._is_fit_given else self.settings.budget_multiple,
            cost_cap=self.batch.campaign.max_cost_per_result,
            is_free=self.batch.campaign.pacing == "free",
        )
        bounds = situation.bounds
        latest_bids = situation.previous.bids if self._is_fit_given else day.curves.bid
        bounds = bounds._replace(
            min_bid=np.clip(latest_bids * (1 / _MAX_BID_STEP), bounds.min_bid, bounds.max_bid),
            max_bid=np.clip(latest_bids * _MAX_BID_STEP, bounds.min_bid, bounds.max_bid),
        )
        allocation = allocate(day, bounds, goal, self._exploration(epoch, day))
        self.state.is_capped[...] = allocation.is_at_max_cost[:, 0]
        return allocation.plan

    def _start_clock(self, hour: int) -> None:
        """At the first plan, move the campaign's hours past those that a warm start has used."""
        state = self.state
        overlap = int(state.latest_hour - state.shift - hour)
        if overlap >= 0 and state.first_hour == _FAR:
            state.shift[...] += (overlap // HOURS_A_WEEK + 1) * HOURS_A_WEEK
        state.first_hour[...] = min(state.first_hour, hour + state.shift)

    def _cold_start(self, situation: Situation) -> Plan:
        """Return the advertiser's own split and bids, at an even pace."""
        shares = np.maximum(self.batch.terms.share, SLIVER / self.batch.campaign.size)
        total = situation.balance.left * situation.epoch.target / situation.epoch.to_come * SHORT_OF
        return Plan(total[:, None] * shares / math.fsum(shares), situation.previous.bids.copy())

    def _track_record(self, curves: ResponseCurves) -> TrackRecord:
        state = self.state
        campaign_days = max(int(state.latest_hour // 24 - state.first_hour // 24) + 1, 0)
        pending = sum_objects(sum_days(curves.pending[::-1][:campaign_days]))
        days = self._current_fit().days if self._is_fit_given else self._history.ring
        return TrackRecord(state.spend[:, None], state.results[:, None] + pending, peak_overspend(days))

    def _exploration(self, epoch: Epoch, day: DayCurves) -> Exploration:
        """Return the bonus of `optimism` and the nudge of `probe`. Both fade, since late lessons earn little."""
        if self._is_fit_given:  # nothing will be learned
            return Exploration(_caution(day), self.batch.per_object())
        curves = day.curves
        hour = int(epoch.hour[0])
        fraction_to_come = 1.0 - hour / self.batch.schedule.hours
        bonus = self.settings.optimism * fraction_to_come * np.sqrt(curves.level_variance)
        unmeasured = np.clip(curves.elasticity_variance / curves.prior_variance, 0.0, 1.0)
        # Signs alternate between objects and days. A week has an odd number, so that they cannot pass for weekdays.
        signs = (-1.0) ** (np.arange(len(day.by_bid)) + hour // 24)
        nudge = _PROBE_SCALE * self.settings.probe * fraction_to_come * unmeasured * signs
        return Exploration(bonus, nudge)

    def expect(self, epoch: Epoch, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        day = self._day_curves(epoch, plan)
        spend = day.spend(plan)
        return spend, day.cost(spend, plan.bids)

    def estimates(self) -> Arrays:
        curves = self._current_fit().curves
        columns = {
            "cost_per_result": curves.cost,
            "marginal_cost_per_result": curves.cost / curves.elasticity,
            "relative_error": np.sqrt(curves.level_variance),
            "bid": np.where(self._by_bid, curves.bid, np.nan),
            "spend": curves.spend,
            "bid_elasticity": np.where(self._by_bid, curves.bid_slope, np.nan),
        }
        return {name: np.where(curves.spend > 0, values, np.nan) for name, values in columns.items()}

    def held_back_by(self) -> np.ndarray:
        return np.where(self.state.is_capped, Limit.MAX_COST_PER_RESULT.value, Limit.INVENTORY.value)

    def save(self) -> Arrays:
        return nest(own=super().save(), days=self._history.ring._asdict())

    def restore(self, saved: Arrays) -> None:
        super().restore(saved)
        self._fit = None


def _caution(day: DayCurves) -> np.ndarray:
    """Return a bonus that hides most differences in marginal cost, where the account has too few results to tell."""
    curves = day.curves
    trust = np.minimum(sum_objects(curves.evidence) / ENOUGH_RESULTS, 1.0) ** 3
    return (1.0 - trust) * np.log(curves.cost * day.cost_factor / curves.elasticity)
