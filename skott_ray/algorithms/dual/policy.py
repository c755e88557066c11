"""dual: one price per result sets every bid, and budgets are only guards.

    bid = 1000 price (results per impression) shade / (1 + fee)

`shade` is 1 at second price. At first price it is 1 - 1 / slope, where slope is that of log spend against log bid,
measured by nudging bids up and down. The price is the one at which expected spend meets the aim. This is dual pacing
(Balseiro, Lu and Mirrokni, "Dual Mirror Descent for Online Allocation Problems"), with the price solved from a learned
model in place of a gradient step.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.base import SLIVER, Arrays, Batch, Feedback, Policy, Situation, nest
from skott_ray.algorithms.dual import bidding, guards, rates, supply
from skott_ray.algorithms.dual.bidding import Aims, Demand
from skott_ray.algorithms.dual.pace import Calendar, aim_and_cap, blind_budget
from skott_ray.algorithms.dual.rates import Rates
from skott_ray.algorithms.dual.supply import Supply, season_at
from skott_ray.campaign import Plan, Terms
from skott_ray.compiled import kernel
from skott_ray.elementary import exp, log
from skott_ray.measures import Limit
from skott_ray.schedule import Epoch
from skott_ray.settings import NonNegative, Positive, Section

_COST_CAP_MARGIN = 0.99
# Dearer impressions are often clicked more. Then the last one that a bid wins is better than the average one, the more
# so the further the CPM lies below the bid. This exponent hedges for that, at next to no cost where it is not so.
_DEAR_IS_BETTER = 0.15
_USUAL_PAID = 0.4


class DualSettings(Section):
    budget_multiple: Annotated[Positive, Field(ge=1, le=100)] = Field(
        default=2.0, description="An epoch's budgets add up to at most this times its target."
    )
    optimism: Annotated[NonNegative, Field(le=5)] = Field(
        default=0.3, description="Standard errors added to each rate, so that uncertain objects get tried."
    )
    probe: Annotated[NonNegative, Field(le=0.5)] = Field(
        default=0.15, description="The largest nudge of a first-price bid, which measures its effect."
    )


class _State(NamedTuple):
    """A value for each row."""

    price: np.ndarray
    recent_spend: np.ndarray
    recent_budgets: np.ndarray
    spend: np.ndarray
    results: np.ndarray
    conversions: np.ndarray
    is_capped: np.ndarray  # by the cost per result, in the latest plan


class Dual(Policy):
    Settings = DualSettings
    state: _State

    def __init__(self, batch: Batch, settings: DualSettings) -> None:
        super().__init__(batch, settings)
        self.state = _State(*np.zeros((len(_State._fields), batch.rows)))

        self.supply = Supply.start(batch)
        self.clicks = Rates.start(batch)
        # Conversions are rarer than clicks, so what clicks tell is learned first and they refine it.
        self.per_click = None if batch.campaign.kpi == "clicks" else Rates.start(batch)
        self.calendar = Calendar.of(batch.schedule)
        self._demand = Demand(*np.empty((len(Demand._fields), *self.supply.bid.shape)))  # room to work in

    def learn(self, feedback: Feedback) -> None:
        hours, step_hours = feedback.epoch.hour, self.batch.schedule.epoch_hours
        supply.learn(self.supply, feedback, self.batch.terms.markup, step_hours)
        _tally(self.state, feedback, step_hours)
        rates.learn(self.clicks, feedback.clicks, feedback.impressions, feedback.measured, hours, step_hours)
        if self.per_click is not None:
            events = feedback.results / self._results_per_event()[:, None]
            exposure = feedback.impressions * self.clicks.relative
            rates.learn(self.per_click, events, exposure, feedback.measured, hours, step_hours)

    def _results_per_event(self) -> np.ndarray:
        """Value is counted in conversions of average worth, because those are what comes by chance."""
        results, conversions = self.state.results, self.state.conversions
        return np.divide(results, conversions, out=self.batch.per_row(1.0), where=(conversions > 0) & (results > 0))

    def plan(self, situation: Situation) -> Plan:
        batch, settings, epoch = self.batch, self.settings, situation.epoch
        if not self.supply.reports.any():  # nothing is known, so start as the advertiser did
            shares = np.maximum(batch.terms.share, SLIVER / batch.campaign.size)
            total = blind_budget(self.calendar, epoch, situation.account)
            return Plan(total[:, None] * (shares / math.fsum(shares)), situation.previous.bids.copy())

        demand = self._demand._replace(bid=np.empty_like(self.supply.bid))
        demand.rate.fill(1.0)
        demand.worth.fill(1.0)
        demand.upside.fill(1.0)
        optimism = settings.optimism * min(1.0, 3 * epoch.to_come[0] / self.calendar.budget)
        for learned in filter(None, (self.clicks, self.per_click)):
            rates.weigh(demand.rate, demand.worth, demand.upside, learned, epoch.hour, optimism)
        turn = epoch.hour[0] // 24 + epoch.hour[0] * (batch.schedule.epoch_hours == 1)
        _shade(demand, self.supply, batch.terms, turn, settings.probe)

        if not self.state.price.any():  # start from the price that the reported bids imply
            self.state.price[:] = (self.supply.bid / demand.bid_ratio).mean(axis=1)
        aims = _aims(self.state, self.supply, self.calendar, situation, settings.budget_multiple)
        if cost_cap := batch.campaign.max_cost_per_result:
            to_come = epoch.to_come[0] / self.calendar.budget
            _limit_cost(aims.cost, self.state, 1000 * self._typical_rate(), cost_cap, to_come)
        self.state.is_capped[:] = bidding.solve(self.state.price, demand, self.supply, situation.bounds, aims)
        budgets = np.empty_like(demand.bid)
        guards.guard(budgets, demand, self.supply, situation.bounds, aims)
        return Plan(budgets, demand.bid if epoch.target[0] > 0 else situation.previous.bids.copy())

    def expect(self, epoch: Epoch, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """The spend and the cost per result that any plan can be expected to bring."""
        rate, unused = self.batch.per_object(1.0), np.ones((2, *plan.bids.shape))
        for learned in filter(None, (self.clicks, self.per_click)):
            rates.weigh(rate, unused[0], unused[1], learned, epoch.hour, 0.0)
        with np.errstate(divide="ignore"):
            cost = self.supply.paid * plan.bids / (1000 * rate * self._typical_rate()[:, None])
        return supply.expected_spend(self.supply, epoch.hour, plan.budgets, plan.bids), cost

    def _typical_rate(self) -> np.ndarray:
        """An average object's results per impression."""
        return self.clicks.mean if self.per_click is None else self.per_click.mean * self._results_per_event()

    def held_back_by(self) -> np.ndarray:
        return np.where(self.state.is_capped, Limit.MAX_COST_PER_RESULT.value, Limit.INVENTORY.value)

    def save(self) -> Arrays:
        per_click = {} if self.per_click is None else self.per_click._asdict()
        return nest(own=super().save(), supply=self.supply._asdict(), clicks=self.clicks._asdict(), per_click=per_click)


@kernel
def _tally(state: _State, feedback: Feedback, step_hours: int) -> None:
    memory = exp(-step_hours / 24)
    for row in range(feedback.spend.shape[0]):
        spend = budgets = results = conversions = 0.0
        for i in range(feedback.spend.shape[1]):
            if feedback.measured[row, i]:
                spend += feedback.spend[row, i]
                budgets += feedback.budgets[row, i]
                results += feedback.results[row, i]
                conversions += feedback.conversions[row, i]
        state.recent_spend[row] = memory * state.recent_spend[row] + spend
        state.recent_budgets[row] = memory * state.recent_budgets[row] + budgets
        state.spend[row] += spend
        state.results[row] += results
        state.conversions[row] += conversions


@kernel
def _shade(demand: Demand, learned: Supply, terms: Terms, turn: int, probe: float) -> None:
    """Nudges alternate between objects and between turns. A day has an odd number, so they cannot pass for season."""
    slope, variance = learned.slope, learned.slope_variance
    for row in range(slope.shape[0]):
        for i in range(slope.shape[1]):
            lift = exp(_DEAR_IS_BETTER * log(_USUAL_PAID * terms.markup[i] / learned.paid[row, i]))
            demand.worth[row, i] *= 1.0 if terms.first_price[i] else lift
        for i in range(slope.shape[1]):
            demand.bid_ratio[row, i] = demand.net_ratio[row, i] = demand.worth[row, i] / terms.markup[i]
            if terms.first_price[i]:
                nudge = 1.0 + probe * min(1.0, 0.3 + 2.0 * math.sqrt(variance[row, i]))
                demand.bid_ratio[row, i] *= (1.0 - 1.0 / slope[row, i]) * (nudge if (turn + i) % 2 else 1.0 / nudge)


@kernel
def _aims(state: _State, learned: Supply, calendar: Calendar, situation: Situation, multiple: float) -> Aims:
    epoch, rows = situation.epoch, len(state.price)
    aims = Aims(np.zeros(rows), np.zeros(rows), np.ones(rows), np.full(rows, np.inf))
    for row in range(rows):
        if epoch.target[row] > 0.0:
            use = state.recent_spend[row] / state.recent_budgets[row] if state.recent_budgets[row] > 0.0 else 1.0
            aims.season[row] = season_at(learned, row, epoch.hour[row])
            aims.spend[row], aims.cap[row] = aim_and_cap(
                calendar,
                epoch,
                situation.account,
                row,
                learned,
                use,
                situation.awaited_reports,
                multiple,
            )
    return aims


@kernel
def _limit_cost(costs: np.ndarray, state: _State, per_mille: np.ndarray, cost_cap: float, to_come: float) -> None:
    """Allow from now on the cost per result that brings the campaign's own to the cap, in half the time left."""
    goal = _COST_CAP_MARGIN * cost_cap
    for row in range(len(costs)):
        if state.results[row] > 0.0 and state.spend[row] > 0.0:
            future_spend = 0.5 * state.spend[row] * to_come / max(1.0 - to_come, 1e-9)
            overrun = (state.spend[row] - goal * state.results[row]) / future_spend
            costs[row] = per_mille[row] * goal / min(max(1.0 + overrun, 0.8), 2.0)
