import numpy as np
import pytest
from outside_accounts import Accounts, Kind, start_agent

from skott_ray import Campaign, Optimizer
from skott_ray.campaign import Delivery, Plan

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize(("objects", "kpi"), [(1, "clicks"), (2, "conversions"), (11, "value")])
def test_a_row_plans_the_same_alone_in_a_batch_and_after_a_checkpoint(objects, kpi):
    accounts = Accounts(Kind(objects, 0, 12, per_click=0.4 * (objects > 1), conversion_rate=0.1, lag=4.0), rows=3)
    campaign = accounts.campaign(kpi=kpi, max_cost_per_result=12.0)
    batch, alone = start_agent(campaign, 3), start_agent(campaign, 1)
    for day in range(12):
        plan, own = batch.ask(day).plan, alone.ask(day).plan
        assert np.array(own).tolist() == np.array(plan)[:, 1:2].tolist()
        spend, _, clicks = accounts.run(day, plan)
        for agent, rows in ((batch, slice(None)), (alone, slice(1, 2))):
            told = [accounts.conversions(earlier, day)[rows] for earlier in range(day + 1)]
            delivery = Delivery(0 * spend[rows], clicks[rows], spend[rows], told[day], 3 * told[day])
            agent.tell(day, Plan(plan.budgets[rows], plan.bids[rows]), delivery)
            for earlier in range(day):
                agent.restate(earlier, told[earlier], 3 * told[earlier])
        saved, alone = alone.save(), start_agent(campaign, 1)
        alone.restore(saved)


def test_hourly_steps_find_the_best_split_and_spend_the_budget():
    agent = start_agent(Campaign(budget=2400, hours=240, media_objects=2, bidding="auto"), 1)
    level, random, spent = np.array([[20.0, 30.0]]), np.random.default_rng(0), 0.0
    for hour in range(240):
        plan = agent.ask(hour).plan
        clicks = random.poisson(level * plan.budgets**0.6).astype(float)
        agent.tell(hour, plan, Delivery(0 * clicks, clicks, plan.budgets, 0 * clicks, 0 * clicks))
        spent += plan.budgets.sum()
    assert plan.budgets[0, 1] / plan.budgets[0, 0] == pytest.approx(1.5 ** (1 / 0.4), rel=0.3)
    assert 2390 < spent <= 2400


def test_one_low_first_day_is_not_taken_for_a_ceiling():
    agent = start_agent(Campaign(budget=9000, hours=720, media_objects=3, bidding="auto", decisions="daily"), 1)
    plan = agent.ask(0).plan
    spend = plan.budgets * [0.5, 1.1, 0.9]
    agent.tell(0, plan, Delivery(0 * spend, spend * [3, 1, 1], spend, 0 * spend, 0 * spend))
    assert agent.ask(1).plan.budgets[0, 0] > 1.5 * plan.budgets[0, 0]


def play_days(settings, utilization=1.0, days=12):
    """Return each day's budgets, on four power curves. The platform spends `utilization` of them for the first week."""
    campaign = Campaign(budget=12_000, hours=720, media_objects=4, bidding="auto", decisions="daily")
    optimizer = Optimizer(campaign, settings={"dual": settings})
    budgets = []
    for day in range(days):
        budgets.append(optimizer.ask().budgets)
        spend = budgets[-1] * (utilization if day < 7 else 1.0)
        optimizer.tell(clicks=(spend**0.6 * [0.5, 2, 2, 6]).round(), spend=spend)
    return np.array(budgets)


def test_optimism_gives_more_to_the_object_that_is_known_least():
    cautious, optimistic = (play_days({"optimism": optimism, "probe": 0}) for optimism in (0, 3))
    assert optimistic[1:, 0].sum() > 1.1 * cautious[1:, 0].sum()


def test_probing_moves_budgets_that_would_stand_still():
    def movement(probe):
        return np.abs(np.diff(np.log(play_days({"optimism": 0, "probe": probe})[5:]), axis=0)).mean()

    assert movement(0.5) > 3 * movement(0)


@pytest.mark.parametrize("multiple", [1.0, 1.3, 2.0])
def test_budgets_add_up_to_no_more_than_the_multiple_of_the_target(multiple):
    totals = play_days({"budget_multiple": multiple}, utilization=0.3).sum(axis=1)
    assert 0.97 * multiple * 400 < totals.max() <= multiple * 400 * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_clicks_on_days_with_next_to_no_spend_leave_the_plans_finite(seed):
    campaign = Campaign(budget=3000, hours=288, media_objects=10, initial_bid=3, decisions="daily", bidding="cpc")
    optimizer = Optimizer(campaign)
    random = np.random.default_rng(seed)
    while not optimizer.is_finished:
        plan = optimizer.ask()
        assert np.isfinite(plan).all()
        spend = plan.budgets * random.choice([0, 1e-6, 0.3, 1], 10)
        optimizer.tell(clicks=random.poisson(spend + 0.2), spend=spend)
