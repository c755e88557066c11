"""dual: one price per result sets every bid, and budgets are only guards.

    bid = 1000 price (results per impression) shading / (1 + fee)

The shading is 1 at second price. At first price it is 1 - 1 / slope, where the slope is that of log spend against log
bid, measured by probing bids up and down. The price is the one at which expected spend meets the epoch's goal. This is
dual pacing (Balseiro, Lu and Mirrokni, "Dual Mirror Descent for Online Allocation Problems"), with the price solved
from a learned model in place of a gradient step.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.bidding import (
    Demand,
    Search,
    draw_probe_signs,
    hedge_values,
    shade_bids,
    solve_prices,
)
from skott_ray.algorithms.dual.cpm.budgets import add_headroom, ration_budgets, start_budgets
from skott_ray.algorithms.dual.cpm.cold_start import (
    cold_start_bids,
    cold_start_budgets,
    score_initial_bids,
    shrink_to_initial_bids,
)
from skott_ray.algorithms.dual.cpm.cost_cap import credited_rate, debt_repayment
from skott_ray.algorithms.dual.cpm.earlier_releases import RENAMED_STATE, upgrade_state
from skott_ray.algorithms.dual.cpm.estimates import describe_beliefs
from skott_ray.algorithms.dual.cpm.kalman import learn_supply
from skott_ray.algorithms.dual.cpm.outlook import (
    Outlook,
    learn_attainment,
    learn_usual_spend,
    update_outlook,
    update_windfall,
)
from skott_ray.algorithms.dual.cpm.own_hours import OwnHours, fit_own_prior
from skott_ray.algorithms.dual.cpm.pacing import Calendar, Goals, pace_epoch
from skott_ray.algorithms.dual.cpm.rates import Rates, learn_rates, predict_rates
from skott_ray.algorithms.dual.cpm.supply import Observation, Supply, expected_spend, fill_seasonality
from skott_ray.algorithms.rules import Batch, Feedback, Policy, Situation
from skott_ray.campaign import HOURS_A_WEEK, Limit, Plan
from skott_ray.schedule import Epoch
from skott_ray.support.kernels.compiling import in_place
from skott_ray.support.settings import NonNegative, Positive, Section
from skott_ray.support.state import Arrays, nest

_DEMAND_ARRAYS = len(Demand._fields) - Demand._fields.index("rate")
_COST_CAP = Limit.MAX_COST_PER_RESULT.value
_NO_LIMIT = Limit.INVENTORY.value


class DualSettings(Section):
    """The settings of dual, which are the keys of a spec's [dual]."""

    budget_multiple: Annotated[Positive, Field(ge=1, le=100)] = Field(
        default=2.0,
        description="An epoch's budgets add up to at most this times its target; with free pacing, times its goal.",
    )
    optimism: Annotated[NonNegative, Field(le=5)] = Field(
        default=0.3, description="Standard errors added to each object's results, so that uncertain ones get tried."
    )
    probe: Annotated[NonNegative, Field(le=0.5)] = Field(
        default=0.15,
        description="The largest nudge of a first-price bid, to measure its effect. On curves, spend gets a third.",
    )


class CampaignState(NamedTuple):
    """What dual keeps about each row's campaign as a whole."""

    price: np.ndarray  # of the latest plan; 0 before the first
    is_capped: np.ndarray  # 1 if the cost cap held the latest plan back
    delay: np.ndarray  # the reports that were awaited when it was made
    trust: np.ndarray  # in the initial bids, from 0 to 1
    spend: np.ndarray  # these three totals leave out gaps, and are kept only for a cost cap or a KPI other than clicks
    results: np.ndarray
    conversions: np.ndarray
    planned: np.ndarray  # a ring buffer, by epoch: what the latest plans were expected to spend

    @classmethod
    def start(cls, batch: Batch) -> "CampaignState":
        zeros = cls(**{name: batch.per_row() for name in cls._fields})
        return zeros._replace(planned=np.full((batch.rows, HOURS_A_WEEK), batch.schedule.targets.mean()))


class _EpochSettings(NamedTuple):
    """What all rows' plans share in one epoch."""

    slot: int  # the epoch's place in `CampaignState.planned`
    budget_multiple: float
    neutral_cpm_ratio: float  # the CPM over bid that is not hedged
    number: int  # of the epoch
    probe: float  # the largest relative probe of a first-price bid
    keys: np.ndarray  # each row's random key
    initial_bids: np.ndarray
    probe_signs: np.ndarray  # to draw the probes' directions in; empty if none bids at first price


class Dual(Policy):
    """dual for media objects that all bid per thousand impressions.

    Attributes:
        supply: What each object would spend at a bid.
        own_hours: How each object's traffic departs from the shared daily cycle.
        outlook: How the campaign's spend would move by the hour.
        clicks: The rates of clicks per impression.
        per_click: The rates of conversions per click, or None if the KPI is clicks. Conversions are rarer than clicks,
            so what the clicks say is learned first, and the conversions refine it.
        calendar: The spend profile.
    """

    Settings = DualSettings
    state: CampaignState
    renamed_state = RENAMED_STATE

    def __init__(self, batch: Batch, settings: DualSettings) -> None:
        super().__init__(batch, settings)
        self.state = CampaignState.start(batch)
        self.supply = Supply.start(batch)
        self.own_hours = OwnHours.start(batch)
        self.outlook = Outlook.start(batch)
        self.clicks = Rates.start(batch)
        self.per_click = None if batch.campaign.kpi == "clicks" else Rates.start(batch)
        self.calendar = Calendar.from_schedule(batch.schedule, is_free=batch.campaign.pacing == "free")

        # Learning and planning take turns in one block of scratch memory, which then stays in the processor's cache.
        self._scratch = np.empty((max(_DEMAND_ARRAYS, len(Observation._fields)), *self.supply.bid.shape))
        self._observation = Observation(*self._scratch[: len(Observation._fields)])
        self._demand_scratch = tuple(self._scratch[:_DEMAND_ARRAYS])
        self._search = Search.empty(batch.rows)
        self._goals = Goals(
            spend=batch.per_row(), max_total=batch.per_row(), cost_cap=batch.per_row(np.inf), repayment=batch.per_row()
        )
        signs = batch.per_object()
        self._probe_signs = signs if batch.terms.first_price.any() else signs[:0]

    @property
    def _kpi_rates(self) -> Rates:
        """The rates of the events that the KPI counts."""
        return self.per_click or self.clicks

    @property
    def _has_reports(self) -> bool:
        return self.supply.reports[0] > 0

    @property
    def _is_refit_due(self) -> bool:
        """Whether to redo the sums over all of a day's hours, which take time. On the first day each hour is new."""
        reports = self.supply.reports[0]
        return self.batch.schedule.epoch_hours > 1 or reports < 24 or reports % tuned.CYCLE_REFIT_HOURS == 0

    def learn(self, feedback: Feedback) -> None:
        """Update the supply model and the rates with one report."""
        hours = feedback.epoch.hour
        step_hours = self.batch.schedule.epoch_hours
        measured = feedback.measured
        if step_hours > 1 and not self._has_reports:
            self.state.trust[:] = score_initial_bids(feedback, self.batch.terms.share)
        learn_supply(self.supply, self.own_hours, self._observation, feedback, step_hours, float(self.state.delay[0]))
        if step_hours == 1 and self._is_refit_due:
            fit_own_prior(self.own_hours, bool(self.supply.reports[0] >= tuned.OWN_DISPERSION_HOURS), self._scratch)
        if self.per_click or self.batch.campaign.max_cost_per_result:
            _add_to_totals(self.state, feedback)
        learn_rates(self.clicks, feedback.clicks, feedback.impressions, measured, hours, step_hours, self._scratch)
        if self.per_click:
            events = feedback.results / self._results_per_event()[:, None]
            exposure = feedback.impressions * self.clicks.relative
            learn_rates(self.per_click, events, exposure, measured, hours, step_hours, self._scratch)

    def _results_per_event(self) -> np.ndarray:
        """Return each row's average value of a conversion if the KPI is value, and otherwise 1.

        Value is counted in conversions of average value, because it is conversions that come by chance.
        """
        results = self.state.results
        conversions = self.state.conversions
        is_known = (conversions > 0) & (results > 0) & (self.per_click is not None)
        return np.divide(results, conversions, out=self.batch.per_row(1.0), where=is_known)

    def plan(self, situation: Situation) -> Plan:
        """Return the epoch's budgets and bids. dual is never day-parted, so all rows are at the same epoch."""
        batch = self.batch
        awaited = situation.awaited_reports
        number = int(situation.epoch.hour[0]) // batch.schedule.epoch_hours
        target = float(situation.epoch.target[0])
        slot = number % self.state.planned.shape[1]
        self.state.delay.fill(awaited)
        if target <= 0:
            self.state.planned[:, slot] = 0.0
            return Plan(batch.per_object(), situation.previous.bids.copy())

        # What is paid to learn is earned back only if enough cycles of plan and report are still to come.
        cycles_left = (batch.schedule.epochs - number - 1) / (1 + awaited)
        payback = min(cycles_left / tuned.PAYBACK_CYCLES, 1.0)
        if self._has_reports:
            return self._plan_from_model(situation, number, slot, self.settings.probe * payback)
        budgets = cold_start_budgets(batch, target, awaited, self.settings.budget_multiple)
        self.state.planned[:, slot] = tuned.COLD_START_UTILIZATION * min(budgets[0].sum(), target)
        return Plan(budgets, cold_start_bids(batch, awaited, payback))

    def _plan_from_model(self, situation: Situation, number: int, slot: int, probe: float) -> Plan:
        """Return the plan for an epoch after the first report."""
        self._refresh_outlook()
        plan = Plan(np.empty_like(self.supply.bid), np.empty_like(self.supply.bid))
        rates = self._kpi_rates
        demand = Demand(rates.evidence, rates.fast_events, plan.bids, plan.budgets, *self._demand_scratch)

        fade = min(1.0, tuned.OPTIMISM_FADE * situation.epoch.to_come[0] / self.calendar.budget)
        optimism = self.settings.optimism * fade
        neutral_cpm_ratio = tuned.NEUTRAL_CPM_RATIO
        cost_cap = self.batch.campaign.max_cost_per_result
        if cost_cap:
            self._set_cost_goals(tuned.COST_MARGIN * cost_cap, situation)
            optimism = tuned.CAPPED_OPTIMISM * optimism
            # The price is now compared with the cap, so the hedge must not mark down what is bought at a floor.
            neutral_cpm_ratio = 1.0
        self._predict_rates(demand.rate, demand.value, situation.epoch, optimism)

        settings = _EpochSettings(
            slot=slot,
            budget_multiple=float(self.settings.budget_multiple),
            neutral_cpm_ratio=neutral_cpm_ratio,
            number=number,
            probe=probe,
            keys=self.batch.keys,
            initial_bids=self.batch.terms.initial_bid,
            probe_signs=self._probe_signs,
        )
        _fill_plan(
            self.state,
            demand,
            self._goals,
            self._search,
            self.supply,
            self.own_hours,
            self.outlook,
            self.calendar,
            situation,
            settings,
        )
        return plan

    def _refresh_outlook(self) -> None:
        rates = (self.clicks, self.per_click) if self.per_click else (self.clicks,)
        if self._is_refit_due or self.outlook.noise[0] == 0:
            update_outlook(self.outlook, self.supply, self.own_hours, rates, self._scratch)
        # A first day's results have no usual level yet to be compared with.
        if self.calendar.is_free and self.supply.reports[0] * self.batch.schedule.epoch_hours >= 24:
            update_windfall(self.outlook, self.supply, rates, self._scratch[0])

    def _predict_rates(self, rate: np.ndarray, ucb: np.ndarray, epoch: Epoch, optimism: float) -> None:
        """Fill in each object's results per impression over an average object's, and its upper confidence bound."""
        predict_rates(rate, ucb, self.clicks, epoch.hour, optimism)
        if self.per_click:
            per_click_rate = np.empty_like(rate)
            per_click_ucb = np.empty_like(rate)
            predict_rates(per_click_rate, per_click_ucb, self.per_click, epoch.hour, optimism)
            rate *= per_click_rate
            ucb *= per_click_ucb

    def _set_cost_goals(self, cost_cap: float, situation: Situation) -> None:
        """Fill in the goals' `cost_cap` and `repayment`, which keep the cost per result under `cost_cap`."""
        awaited = situation.awaited_reports
        epochs = self.batch.schedule.epochs
        epoch_fraction = situation.epoch.target[0] / self.calendar.budget
        unreported = min(situation.epoch.to_come[0] / self.calendar.budget + awaited / epochs, 1.0)
        lag = (1 + awaited) / epochs

        results_per_event = self._results_per_event()
        events = self.state.results / results_per_event
        cap_per_event = cost_cap * results_per_event
        # A history that was only learned from is not this campaign's: it leaves neither debt nor credit.
        has_spent = situation.balance.spent > 0
        exposure = self._kpi_rates.slow_exposure.sum(axis=1)
        rate = credited_rate(self._kpi_rates.prior_mean, events, exposure, credit=has_spent * unreported)
        repayment = has_spent * debt_repayment(
            self.state.spend, events, cap_per_event, epoch=epoch_fraction, unreported=unreported, lag=lag
        )
        hour = situation.epoch.hour[0]
        hour_factors = self.outlook.hour_factor
        weekday_factors = self.supply.weekday_factor
        seasonality = hour_factors[:, hour % 24] * weekday_factors[:, hour // 24 % 7]
        mean_seasonality = hour_factors.mean(axis=1) * weekday_factors.mean(axis=1)
        self._goals.cost_cap[:] = 1000 * rate * cap_per_event
        self._goals.repayment[:] = repayment * seasonality / mean_seasonality

    def expect(self, epoch: Epoch, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """Return each object's expected spend and cost per result, under any plan."""
        rate = np.empty(plan.bids.shape)
        self._predict_rates(rate, np.empty_like(rate), epoch, 0.0)
        average_rate = self._kpi_rates.prior_mean * self._results_per_event()
        with np.errstate(divide="ignore"):
            cost = self.supply.cpm_ratio * plan.bids / (1000 * rate * average_rate[:, None])
        return expected_spend(self.supply, self.own_hours, epoch.hour, plan.budgets, plan.bids), cost

    def estimates(self) -> Arrays:
        return describe_beliefs(self.supply, self.own_hours, self.clicks, self.per_click, self._results_per_event())

    def held_back_by(self) -> np.ndarray:
        return np.where(self.state.is_capped, _COST_CAP, _NO_LIMIT)

    def save(self) -> Arrays:
        per_click = {} if self.per_click is None else self.per_click._asdict()
        return nest(
            own=super().save(),
            supply=self.supply._asdict(),
            own_hours=self.own_hours._asdict(),
            outlook=self.outlook._asdict(),
            clicks=self.clicks._asdict(),
            per_click=per_click,
        )

    def restore(self, saved: Arrays) -> None:
        super().restore(upgrade_state(saved, fresh=self.save()))


@in_place
def _add_to_totals(state: CampaignState, feedback: Feedback) -> None:
    """Add a report's measured spend, results and conversions to the campaign's totals."""
    for row in range(feedback.spend.shape[0]):
        spend = 0.0
        results = 0.0
        conversions = 0.0
        for i in range(feedback.spend.shape[1]):
            if feedback.measured[row, i]:
                spend += feedback.spend[row, i]
                results += feedback.results[row, i]
                conversions += feedback.conversions[row, i]
        state.spend[row] += spend
        state.results[row] += results
        state.conversions[row] += conversions


@in_place
def _fill_plan(
    state: CampaignState,
    demand: Demand,
    goals: Goals,
    search: Search,
    supply: Supply,
    own: OwnHours,
    outlook: Outlook,
    calendar: Calendar,
    situation: Situation,
    settings: _EpochSettings,
) -> None:
    """Fill in the bids and budgets of `demand`, given its rates. The price and the expected spend go into `state`."""
    rows, objects = demand.bid.shape
    fill_seasonality(demand.seasonality, demand.own_variance, supply, own, situation.epoch.hour)
    hedge_values(demand, supply, settings.neutral_cpm_ratio)
    if settings.probe_signs.size:
        draw_probe_signs(settings.probe_signs, settings.keys, settings.number)
        shade_bids(demand, supply, settings.probe_signs, settings.probe)
    for row in range(rows):
        has_spent = situation.balance.spent[row] > 0.0  # a history that was only learned from had other initial bids
        if state.trust[row] > 0.0 and has_spent:
            shrink_to_initial_bids(demand, supply, settings.initial_bids, row, state.trust[row])
        in_flight = 0.0
        for ago in range(1, situation.awaited_reports + 1):
            in_flight += state.planned[row, (settings.slot - ago) % state.planned.shape[1]]
        goal, max_total = pace_epoch(calendar, situation, row, supply, outlook, in_flight, settings.budget_multiple)
        goals.spend[row] = goal
        goals.max_total[row] = max_total
    solve_prices(state.price, state.is_capped, search, demand, supply, situation.bounds, goals)
    learn_usual_spend(outlook, demand.spend, demand.seasonality)

    start_budgets(demand, supply)
    for row in range(rows):
        is_capped = state.is_capped[row] > 0.0
        if is_capped:
            # Exploring under a cost cap makes a debt, so it fades as the time to repay it runs out.
            exploration = tuned.CAPPED_EXPLORATION * situation.epoch.to_come[row] / calendar.budget
            max_z = tuned.CAPPED_HEADROOM
        else:
            exploration = tuned.EXPLORATION
            max_z = np.inf
        ration_budgets(demand, supply, situation.bounds, row, exploration * goals.spend[row] / objects, is_capped)
        max_total = goals.max_total[row] if goals.spend[row] > 0.0 else 0.0
        expected = add_headroom(demand.budget, demand.standard_error, situation.bounds, row, max_total, max_z)
        state.planned[row, settings.slot] = expected
        if calendar.is_free and goals.spend[row] > 0.0:
            learn_attainment(outlook, row, situation.epoch.hour[row], expected / goals.spend[row])
