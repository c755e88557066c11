import numpy as np
import pytest
from scipy import optimize

from skott_ray.algorithms.agent import Agent
from skott_ray.algorithms.dual.cpm.cold_start import cold_start_bids
from skott_ray.algorithms.dual.cpm.cost_cap import debt_repayment
from skott_ray.algorithms.dual.cpm.pacing import solve_spend_rate
from skott_ray.algorithms.dual.cpm.policy import Dual, DualSettings
from skott_ray.algorithms.recipes import choose_algorithm
from skott_ray.campaign import Delivery, Plan


@pytest.mark.parametrize("seed", range(20))
def test_the_rate_spends_the_money_under_each_hours_cap(seed):
    random = np.random.default_rng(seed)
    hour_factors = random.lognormal(0, 0.7, 24)
    targets = random.choice([0.0, 1.0, 3.0], 24)
    now = int(random.integers(24))
    days = random.uniform(0.2, 6)

    def spend(rate):
        hourly = np.minimum(rate * hour_factors, 1.5 * targets)
        return hourly[now:].sum() + days * hourly.sum(), hourly[now:].sum()

    money = random.uniform(0.1, 0.99) * spend(1e9)[0]
    root = optimize.brentq(lambda rate: spend(rate)[0] - money, 0, 1e4)
    assert solve_spend_rate(money, hour_factors, targets, 1.5, now, days) == pytest.approx((root, spend(root)[1]))


def test_a_debt_is_repaid_by_the_end_despite_a_forecast_that_is_always_wrong():
    spend = np.array([300.0])
    events = np.array([100.0])
    cap = np.array([1.0])
    for epoch in range(1, 200):
        asked = debt_repayment(spend, events, cap, epoch=1 / 200, unreported=1 - epoch / 200, lag=1 / 200)
        spend = spend + 100 - asked + 3
        events = events + 100
    assert 0.995 < (spend / events).item() <= 1


def test_a_checkpoint_without_the_plans_in_flight_takes_them_to_spend_their_target(start):
    batch = start(3).batch
    saved = {name: 0 * array + 7 for name, array in Dual(batch, DualSettings()).save().items()}
    del saved["own.planned"], saved["own.delay"], saved["own.trust"]
    dual = Dual(batch, DualSettings())
    dual.restore(saved)
    assert dual.state.price == 7
    assert dual.state.planned == pytest.approx(14400 / 720)


def test_the_first_plan_is_the_advertisers_unless_the_campaign_can_profit_from_lower_bids(start):
    batch = start(4, auction="first-price").batch
    assert (cold_start_bids(batch, 0, 1.0) == 3.7).all()
    assert (cold_start_bids(batch, 5, 0.0) == 3.7).all()
    tried = np.concatenate([cold_start_bids(batch, awaited, 1.0) for awaited in range(1, 5)])
    assert (tried < 3.7).all()
    assert [len(set(bids)) for bids in (*tried, *tried.T)] == [
        4
    ] * 8  # every object and every hour sees every bid of the ladder


@pytest.mark.parametrize("past_cost", [0.6, 3.0])
def test_a_history_that_was_only_studied_leaves_neither_debt_nor_credit(start, past_cost):
    """`plan` studies a report, and then asks for the first epoch of what is left of the campaign."""
    batch = start(3, max_cost_per_result=1.0, decisions="daily", budget=1e6).batch
    agent = Agent(choose_algorithm(batch.campaign, "dual", {}), batch, expect_gaps=False)
    impressions = batch.per_object(1000.0)
    none = batch.per_object()
    for day in range(10):
        delivery = Delivery(impressions, impressions / 250, 4 * past_cost + none, none, none)
        agent.observe(agent.epoch(day), Plan(none + 1000, none + 8 * past_cost), delivery)
    decision = agent.ask(0)
    assert agent.policy.expect(decision.epoch, decision.plan)[1] == pytest.approx(1.0, rel=0.02)


def test_the_hours_of_an_earlier_release_lose_the_prior_that_was_stored_in_them(start):
    batch = start(3).batch
    saved = {name: array for name, array in Dual(batch, DualSettings()).save().items() if "hour_strength" not in name}
    saved |= {"clicks.hour_events": np.full((1, 24), 130.0), "clicks.hour_expected": np.full((1, 24), 120.0)}
    dual = Dual(batch, DualSettings())
    dual.restore(saved)
    assert (dual.clicks.hour_events[0, 0], dual.clicks.hour_expected[0, 0]) == (30, 20)
