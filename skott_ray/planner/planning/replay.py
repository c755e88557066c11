"""Running the simulator's optimizer over a report's history, and asking it for the next plan."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.algorithms.agent import Agent
from skott_ray.algorithms.dual import KEPT_DAYS, CurveDual
from skott_ray.algorithms.recipes import Algorithm, choose_algorithm
from skott_ray.algorithms.rules import Batch, Bounds
from skott_ray.campaign import HOURS_A_WEEK, Campaign, Delivery, Plan, terms_of
from skott_ray.planner.account.tree import Account
from skott_ray.planner.planning.horizon import Horizon
from skott_ray.planner.planning.levers import Levers
from skott_ray.planner.planning.request import Request
from skott_ray.planner.reports.settings_table import LIMITS
from skott_ray.planner.response.evidence import hints_of
from skott_ray.schedule import Epoch
from skott_ray.support.kernels.compiling import running
from skott_ray.support.kernels.randomness import repetition_keys

STUDIED_DAYS = 120
_MOST_INTERPRETED = 30_000  # levers for which one pass through the limits is quicker than starting Numba
_TRICKLE = 0.05  # of an even share: enough for a silent object to show that it is back
_TOO_MUCH_OF_WHAT_IS_LEFT = 0.25
_STEADY = 0.03  # spend that varies less than this is held by its budget
_SLACK = 1.5  # over its usual spend, what is left of a budget that is never reached when money runs short


class Expectation(NamedTuple):
    """For each lever, in the planned period."""

    spend: np.ndarray
    cost_per_result: np.ndarray

    @property
    def results(self) -> np.ndarray:
        return np.divide(
            self.spend, self.cost_per_result, out=np.zeros_like(self.spend), where=self.cost_per_result > 0
        )


class Proposal(NamedTuple):
    """A value for each lever. A bid is NaN where the platform bids."""

    plan: Plan
    bounds: Bounds
    is_braking: bool
    expect: Callable[[Plan], Expectation]


def propose(account: Account, levers: Levers, request: Request, horizon: Horizon, left: float) -> Proposal:
    """The campaign that the optimizer runs is the rest of the real one: what is left, over the time that is left."""
    table, campaign = levers.table, _rest_of_campaign(levers.table, request, horizon, left)

    def studied(name: str) -> Agent:
        return _studied(choose_algorithm(campaign, name, {}), campaign, account, levers, horizon, request.lag)

    agent = studied(request.algorithm)
    before, is_braking = _starting_budgets(table, request.max_change, float(agent.epoch(0).target[0]), left)
    has_bid, terms = table["bid"].notna().to_numpy(), agent.batch.terms

    def batched(budgets: np.ndarray, bids: np.ndarray) -> Plan:
        return Plan(budgets[None, :].copy(), np.where(has_bid, bids, terms.initial_bid)[None, :])

    agent.take_over(0, batched(before, table["bid"].to_numpy()))
    is_one_call = isinstance(agent.policy, CurveDual) and len(table) <= _MOST_INTERPRETED
    with running("interpreted") if is_one_call else nullcontext():
        decision = agent.ask(0)
    forecaster: Any = agent.policy
    if not hasattr(forecaster, "expect"):
        forecaster = studied("dual").policy

    def expect(plan: Plan) -> Expectation:
        spend, cost = (values[0] for values in forecaster.expect(decision.epoch, batched(*plan)))
        return Expectation(np.where(table["is_silent"], 0.0, spend), cost)

    plan = Plan(decision.plan.budgets[0], np.where(has_bid, decision.plan.bids[0], np.nan))
    return Proposal(plan, Bounds(*(values[0] for values in decision.bounds)), is_braking, expect)


def _starting_budgets(table: pd.DataFrame, max_change: float, target: float, left: float) -> tuple[np.ndarray, bool]:
    """What a step is measured from, and whether that is lower than today, since the money would not last."""
    before, usual = table["budget"].to_numpy(), table["usual_spend"].to_numpy()
    is_cap = (table["bidding"] == "cpm").to_numpy() | (usual == 0)
    spendable, counts = np.where(is_cap, before, np.minimum(before, usual)), ~table["is_silent"].to_numpy()
    least = (1 - max_change) * spendable[counts].sum()
    if least > max(2 * target, _TOO_MUCH_OF_WHAT_IS_LEFT * left):
        return spendable * (target / least), True
    # Budgets never add up to more than is left, and what is never spent should be the first to go.
    slack = (before - _SLACK * spendable).clip(min=0)
    if slack.any() and (excess := before[counts].sum() - left) > 0:
        return before - slack * min(excess / slack.sum(), 1.0), True
    return before, False


def _rest_of_campaign(table: pd.DataFrame, request: Request, horizon: Horizon, left: float) -> Campaign:
    budgets = table["budget"].where(~table["is_silent"], 0.0).to_numpy()
    shares = budgets / budgets.sum() if budgets.any() else np.full(len(budgets), 1 / len(budgets))
    own: dict[str, Any] = {}
    dsps: dict[tuple[bool, float], Any] = {}
    for row, share in zip(table.itertuples(), shares.tolist(), strict=True):
        limits = {key: value for key in LIMITS if not math.isnan(value := getattr(row, key))}
        if row.is_silent:
            trickle = min(row.budget, _TRICKLE * left / horizon.periods_left / len(table))
            limits |= dict.fromkeys(("min_budget", "max_budget"), min(trickle, limits.get("max_budget", math.inf)))
        if not math.isnan(row.bid):
            limits["initial_bid"] = min(max(row.bid, limits.get("min_bid", 0.0)), limits.get("max_bid", math.inf))
        own[row.Index] = {"share": share, "bidding": row.bidding, **limits}
        dsp = {"auction": "first-price" if row.first_price else "second-price", "fee": row.fee, "media_objects": []}
        dsps.setdefault((row.first_price, row.fee), dsp)["media_objects"].append(row.Index)
    bids = table["bid"].dropna()
    settings: dict[str, Any] = {
        "budget": left,
        "hours": horizon.hours_left,
        "media_objects": list(table.index),
        "bidding": table["bidding"].mode()[0],
        "initial_bid": float(bids.median()) if len(bids) else None,
        "day_parting": False,
        "decisions": "hourly" if horizon.epoch_hours == 1 else "daily",
        "start_weekday": horizon.period.isoweekday(),
        "start_hour": horizon.period.hour,
        "profile": horizon.profile,
        "objects": own,
        "dsps": {f"dsp {number}": dsp for number, dsp in enumerate(dsps.values())},
    }
    return Campaign(**settings, **request.model_dump(include={"kpi", "max_change", "max_cost_per_result"}))


def _studied(
    algorithm: Algorithm, campaign: Campaign, account: Account, levers: Levers, horizon: Horizon, lag: float | None
) -> Agent:
    keys, partitions = repetition_keys(0, np.zeros(1, np.int64)), np.zeros(1, np.int64)
    batch = Batch(campaign, terms_of(campaign), algorithm.schedule(campaign), keys, partitions)
    agent, periods = Agent(algorithm, batch, expect_gaps=True), account.panel.periods
    stop = len(periods) - horizon.is_partial
    if on_curves := isinstance(agent.policy, CurveDual):
        report = account.panel.report
        agent.policy.take_hints(hints_of(report, lag, levers.of_objects[: len(report.objects)], campaign.size))
    first = max(stop - (KEPT_DAYS if on_curves else STUDIED_DAYS) * 24 // horizon.epoch_hours, 0)
    # Hours count from a whole number of weeks before the planned one, so that hour and weekday keep their meaning.
    hours = ((periods - horizon.period) // pd.Timedelta(hours=1)).to_numpy()
    hours = hours - hours[first] // HOURS_A_WEEK * HOURS_A_WEEK
    budgets, now = levers.past_budgets if on_curves else _past_budgets(levers), agent.epoch(0)
    current_bids = np.where(levers.table["bid"].notna(), levers.table["bid"], batch.terms.initial_bid)
    bids = pd.DataFrame(np.vstack([levers.past_bids, current_bids])).bfill().to_numpy()
    for period in np.flatnonzero(horizon.runs_at(periods)):
        if first <= period < stop:
            epoch = Epoch(hours[period : period + 1].copy(), now.target, now.due, now.to_come)
            plan = Plan(budgets[period][None, :].copy(), bids[period][None, :].copy())
            delivery = Delivery(*(values[period][None, :] for values in levers.delivery))
            agent.study(epoch, plan, delivery, estimated=levers.is_gap[period][None, :])
    return agent


def _past_budgets(levers: Levers) -> np.ndarray:
    """Where a budget is not known, a platform that bids is taken to have spent it. Under a bid, steady spend is taken
    to have been held by the budget, and other spend by the bid. Curves need no such guesses."""
    guessed, has_bid = levers.delivery.spend.copy(), levers.table["bid"].notna().to_numpy()
    if has_bid.any():
        spend = guessed[:, has_bid]
        is_steady = np.zeros(spend.shape, bool)
        if len(spend) >= 3:
            is_middle = np.std([spend[:-2], spend[1:-1], spend[2:]], axis=0, ddof=1) < _STEADY * spend[1:-1]
            for offset in range(3):
                is_steady[offset : len(spend) - 2 + offset] |= is_middle
        guessed[:, has_bid] = np.where(is_steady, spend, np.fmax(1.25 * spend, pd.DataFrame(spend).mean().to_numpy()))
    return np.nan_to_num(np.where(np.isnan(levers.past_budgets), guessed, levers.past_budgets))
