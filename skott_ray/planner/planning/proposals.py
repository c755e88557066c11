"""The simulator's algorithms on a real account: warm-started on its history, and asked period by period.

The campaign that an algorithm runs is the rest of the real one: the planned decision units, with the money that is left
for them, over the time that is left.
"""

import math
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.algorithms.agent import Agent
from skott_ray.algorithms.recipes import choose_algorithm
from skott_ray.algorithms.rules import Batch, Bounds
from skott_ray.campaign import HOURS_A_WEEK, Campaign, Delivery, Limit, Plan, build_terms
from skott_ray.curves.fitting import Fit
from skott_ray.curves.history import ratio
from skott_ray.errors import InputError
from skott_ray.planner.account.history import budget_shares, outages_by_period
from skott_ray.planner.planning.problem import PlanningProblem
from skott_ray.schedule import Epoch
from skott_ray.support.kernels.compiling import kernels_for_job
from skott_ray.support.kernels.randomness import repetition_keys

CARRYING_ON = "vnl"  # the algorithm that keeps today's split and bids
_WARM_START_DAYS = 120
_STEADY = 0.03  # spend that varies less than this is held by its budget
_UNSTEADY_HEADROOM = 1.25  # of an unknown budget over spend that is not steady
_LIMITS_SHARE = 0.1  # of a step's work in kernels, which is all that dual on curves has
# Only commands forecast. Each run of one would start Numba anew, so plain Python is the quicker for longer.
_COMMAND_PATIENCE = 3


class Proposal(NamedTuple):
    """An algorithm's answer, before rounding. Arrays are by decision unit, with 0 or NaN for those not planned."""

    plan: Plan  # a bid is NaN where the platform bids
    bounds: Bounds  # within which it was chosen
    is_at_cost_cap: bool


def kernels_for(problem: PlanningProblem, steps: int, runs: int = 1) -> AbstractContextManager[Any]:
    """Choose plain Python or machine code for a job of so many runs, each of so many steps after a warm start."""
    is_on_curves = problem.request.algorithm == "dual" and (problem.units.bidding[problem.is_planned] != "cpm").any()
    work = _LIMITS_SHARE * steps if is_on_curves else len(_warm_start_periods(problem)) + 2 * steps
    if steps > 1:
        work /= _COMMAND_PATIENCE
    return kernels_for_job(steps=runs * work, objects=int(problem.is_planned.sum()))


class Proposer:
    """An algorithm, by default the requested one, at work on a problem's planned units. It starts when first asked."""

    def __init__(self, problem: PlanningProblem, algorithm: str | None = None) -> None:
        self._problem = problem
        self.algorithm = algorithm or problem.request.algorithm
        self._planned = np.flatnonzero(problem.is_planned)
        self._agents: tuple[Agent, Agent] | None = None

    def propose(self, step: int, money: float, previous: Plan, low: np.ndarray, high: np.ndarray) -> Proposal:
        """Ask for a step's plan, with `money` for it and all later steps.

        Changes are measured from `previous`. `low` and `high` limit each unit's budget.
        """
        if self._agents is None:
            self._agents = _start_agents(self._problem, self.algorithm, self._planned, money)
        agent, _ = self._agents
        factors = self._problem.result_factors
        if (factors != 1).any():  # or a cap on the cost would hold an event back
            fit = _fit_for_campaign(self._problem, self._planned)
            agent.policy.use_fit(fit._replace(curves=fit.curves._replace(cost=fit.curves.cost / factors[step])))
        decision = agent.propose(step, money, self._batched(previous), low[self._planned], high[self._planned])
        budgets, bids = decision.plan
        bids = np.where(self._problem.units.has_bid, self._spread(bids, np.nan), np.nan)
        bounds = Bounds(*(self._spread(values, 0.0) for values in decision.bounds))
        is_at_cost_cap = bool(decision.held_back_by[0] == Limit.MAX_COST_PER_RESULT)
        return Proposal(Plan(self._spread(budgets, 0.0), bids), bounds, is_at_cost_cap)

    def expected_spend(self, step: int, plan: Plan) -> np.ndarray:
        """Return what any plan is expected to spend in a step, whichever algorithm made it. Call `propose` first."""
        assert self._agents
        _, forecaster = self._agents
        spend, _ = forecaster.policy.expect(forecaster.epoch(step), self._batched(plan))
        return np.where(self._problem.units.is_silent | (plan.budgets <= 0), 0.0, self._spread(spend, 0.0))

    def learn(self, step: int, plan: Plan, spend: np.ndarray, results: np.ndarray) -> None:
        """Report to the algorithm that a step went as expected."""
        if self._agents is None:
            return
        agent, _ = self._agents
        delivery = _expected_delivery(self._problem, plan.bids, spend, results)
        reported = (np.where(plan.budgets > 0, values, np.nan)[None, self._planned] for values in delivery)
        agent.observe(agent.epoch(step), self._batched(plan), Delivery(*reported))

    def _batched(self, plan: Plan) -> Plan:
        """Return the planned units' part of a plan, as the one row of a batch."""
        assert self._agents
        bids = plan.bids[self._planned]
        bids = np.where(np.isnan(bids), self._agents[0].batch.terms.initial_bid, bids)
        return Plan(plan.budgets[None, self._planned], bids[None, :])

    def _spread(self, row: np.ndarray, fill: float) -> np.ndarray:
        """Undo `_batched` for one array."""
        values = np.full(len(self._problem.units), fill)
        values[self._planned] = row[0]
        return values


def _start_agents(problem: PlanningProblem, algorithm: str, planned: np.ndarray, money: float) -> tuple[Agent, Agent]:
    """Return the algorithm, and a `dual` that is never told more, whose model says what plans will spend."""
    # The cap is asked of the requested algorithm, and not of one that it is compared with.
    cost_cap = problem.request.max_cost_per_result if algorithm == problem.request.algorithm else None
    campaign = _rest_of_campaign(problem, planned, money, cost_cap)
    terms = build_terms(campaign)
    fit = _fit_for_campaign(problem, planned)

    def start(name: str) -> Agent:
        chosen = choose_algorithm(campaign, name, {})
        first_row = np.zeros(1, np.int64)
        schedule = chosen.schedule(campaign)
        batch = Batch(campaign, terms, schedule, repetition_keys(0, first_row), partitions=first_row)
        return Agent(chosen, batch, expect_gaps=True)

    agent = start(algorithm)
    if not agent.policy.use_fit(fit):
        _warm_start(agent, problem, planned)
    forecaster = start("dual")
    if not forecaster.policy.use_fit(fit):
        if algorithm == "dual":
            forecaster.restore(agent.save())
        else:
            _warm_start(forecaster, problem, planned)
    return agent, forecaster


def _rest_of_campaign(problem: PlanningProblem, planned: np.ndarray, money: float, cost_cap: float | None) -> Campaign:
    units = problem.units
    horizon = problem.horizon
    request = problem.request
    state = problem.state
    share_of_owner = budget_shares(units.owner, problem.history.recent_spend, problem.is_planned)
    budgets = state.last_budget[units.owner] * share_of_owner
    if not budgets.any() or np.isnan(units.bid[planned][units.has_bid[planned]]).any():
        raise InputError(
            f"{problem.account.panel.report.source} shows no spend to estimate budgets and bids from; give them with "
            "--settings"
        )
    budgets = np.where(units.is_silent, 0.0, budgets)
    shares = budgets / budgets.sum() if budgets.any() else problem.is_planned / len(planned)

    # Each step is proposed under its own limits on budgets. The campaign has them too, for a user's class to read.
    minimum, maximum = problem.budget_limits
    min_budgets = minimum[units.owner] * share_of_owner
    max_budgets = np.where(problem.is_planned, maximum[units.owner], 0.0) * share_of_owner
    weights = horizon.weights * problem.event_weights
    smallest_target = money * weights[weights > 0].min() / weights.sum()
    if min_budgets.sum() > smallest_target:
        min_budgets = np.zeros(len(units))
    min_bids, max_bids = problem.bid_limits
    first = units.under.first
    objects: dict[str, Any] = {}
    dsps: dict[tuple[bool, float], list[str]] = {}
    for unit in planned.tolist():
        limits = {
            "min_budget": min_budgets[unit],
            "max_budget": max_budgets[unit],
            "min_bid": min_bids[unit],
            "max_bid": max_bids[unit],
            "initial_bid": min(max(units.bid[unit], min_bids[unit]), max_bids[unit]),
        }
        stated = {key: float(value) for key, value in limits.items() if 0 < value < math.inf}
        objects[units.keys[unit]] = {"share": float(shares[unit]), "bidding": units.bidding[unit], **stated}
        dsp = (bool(state.is_first_price[first[unit]]), float(problem.account.bids.fee[first[unit]]))
        dsps.setdefault(dsp, []).append(units.keys[unit])

    bids = units.bid[problem.is_planned & units.has_bid]
    settings: dict[str, Any] = {
        "budget": money,
        "hours": len(horizon.profile),
        "media_objects": list(objects),
        "bidding": pd.Series(units.bidding[planned]).mode()[0],
        "initial_bid": float(np.median(bids)) if len(bids) else None,
        "day_parting": False,
        "decisions": "hourly" if horizon.epoch_hours == 1 else "daily",
        "start_weekday": horizon.period.isoweekday(),
        "start_hour": horizon.period.hour,
        "profile": horizon.profile * problem.event_weights.repeat(horizon.epoch_hours)[: len(horizon.profile)],
        "kpi": request.kpi,
        "max_change": request.max_change,
        "max_cost_per_result": cost_cap,
        "objects": objects,
        "dsps": {
            f"dsp {number}": {
                "auction": "first-price" if is_first else "second-price",
                "fee": fee,
                "media_objects": keys,
            }
            for number, ((is_first, fee), keys) in enumerate(dsps.items())
        },
    }
    return Campaign(**settings)


def _fit_for_campaign(problem: PlanningProblem, planned: np.ndarray) -> Fit:
    """Return the planned units' curves by the period, with weekdays counted from the planned one."""
    fit = problem.fit.select(planned)
    curves = fit.curves.with_epoch_scaled(1 / problem.account.running_periods_a_day)
    weekday = problem.horizon.period.weekday()
    curves = curves._replace(
        spend_weekdays=np.roll(curves.spend_weekdays, -weekday, axis=0),
        cost_weekdays=np.roll(curves.cost_weekdays, -weekday, axis=0),
    )
    return fit._replace(curves=curves)


def _warm_start_periods(problem: PlanningProblem) -> np.ndarray:
    """Return the positions of the history's periods that a warm start learns from."""
    is_learned = problem.history.is_learned & ~problem.history.is_left_out
    stop = len(is_learned) - problem.state.is_partial
    first = max(stop - _WARM_START_DAYS * problem.account.panel.periods_a_day, 0)
    return first + np.flatnonzero(is_learned[first:])


def _warm_start(agent: Agent, problem: PlanningProblem, planned: np.ndarray) -> None:
    """Replay the account's history to an agent, as if it had made those plans."""
    history = problem.history
    periods = _warm_start_periods(problem)
    if not len(periods):
        return
    # Hours count from a whole number of weeks before the planned one, so that hour and weekday keep their meaning.
    hours = ((history.periods - problem.horizon.period) // pd.Timedelta(hours=1)).to_numpy()
    hours = hours - hours[periods[0]] // HOURS_A_WEEK * HOURS_A_WEEK
    budgets = _guess_past_budgets(history.budgets, history.delivery.spend, history.units.has_bid)
    is_outage = outages_by_period(history, problem.fit)
    now = agent.epoch(0)
    for period in periods:
        epoch = Epoch(hours[period : period + 1].copy(), now.target, now.due, now.to_come)
        bids = history.bids[period, planned]
        bids = np.where(np.isnan(bids), agent.batch.terms.initial_bid, bids)
        plan = Plan(budgets[None, period, planned], bids[None, :])
        delivery = Delivery(*(values[None, period, planned] for values in history.delivery))
        for values in (delivery.conversions, delivery.value):  # as a gap, which the agent fills
            values[is_outage[None, period, planned]] = np.nan
        agent.observe(epoch, plan, delivery, estimated=history.is_gap[None, period, planned])


def _guess_past_budgets(budgets: np.ndarray, spend: np.ndarray, has_bid: np.ndarray) -> np.ndarray:
    """Return the past budgets with a guess for those that are not known, since an algorithm needs them all.

    A platform that bids is taken to have spent its budget. Under a bid, steady spend is taken to have been held by the
    budget, and other spend by the bid.
    """
    guesses = spend.copy()
    if has_bid.any():
        spend = spend[:, has_bid]
        is_steady = np.zeros(spend.shape, bool)
        if len(spend) >= 3:
            is_steady_trio = np.std([spend[:-2], spend[1:-1], spend[2:]], axis=0, ddof=1) < _STEADY * spend[1:-1]
            for offset in range(3):
                is_steady[offset : len(spend) - 2 + offset] |= is_steady_trio
        with_headroom = np.fmax(_UNSTEADY_HEADROOM * spend, pd.DataFrame(spend).mean().to_numpy())
        guesses[:, has_bid] = np.where(is_steady, spend, with_headroom)
    return np.nan_to_num(np.where(np.isnan(budgets), guesses, budgets))


def _expected_delivery(problem: PlanningProblem, bids: np.ndarray, spend: np.ndarray, results: np.ndarray) -> Delivery:
    """Return the report that goes with expected spend and results. Its other figures keep their past proportions."""
    totals = problem.history.totals
    past_results = getattr(totals, problem.request.kpi)

    def in_proportion(figure: np.ndarray) -> np.ndarray:
        return results * ratio(figure, past_results, ratio(figure.sum(), past_results.sum()))

    impressions, clicks, _, conversions, value = map(in_proportion, totals)
    units = problem.units
    stated = problem.account.bids
    first = units.under.first
    # A CPM follows its bid.
    price_over_bid = np.nan_to_num(stated.recent_price[first] / units.bid, nan=1.0).clip(max=1.0)
    cpm = price_over_bid * bids * (1 + stated.fee[first])
    impressions = np.where(units.bidding == "cpm", 1000 * ratio(spend, cpm), impressions)
    return Delivery(impressions, clicks, spend, conversions, value)
