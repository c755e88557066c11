import numpy as np
import pytest
from outside_accounts import Accounts, Kind, start_agent

from skott_ray import Campaign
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
