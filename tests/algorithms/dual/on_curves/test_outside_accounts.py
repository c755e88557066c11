import numpy as np
import pytest
from outside_accounts import KINDS, Accounts, Kind, ThreeFromScratch, carry_on, play, start_agent

from skott_ray import Campaign
from skott_ray.campaign import Delivery, Plan
from skott_ray.schedule import Epoch

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("kind", ["shocks", "small", "late", "mixed", "overspending", "ceilings", "nearly-right-alike"])
def test_it_nears_the_ceiling_beats_carrying_on_and_ends_at_the_budget(kind):
    def accounts():
        return Accounts(KINDS[kind], rows=240 // KINDS[kind].objects, seed=7)

    spend, results = play(accounts())
    assert (results / accounts().most_results()).mean() > 0.945
    assert results.sum() > carry_on(accounts())[1].sum()
    assert 0.99 < np.median(spend) / accounts().budget <= 1
    assert np.mean(np.abs(spend / accounts().budget - 0.994) < 0.009) > 0.8  # a wild last day, or a late ceiling


def test_three_campaigns_from_scratch():
    spend, results = play(accounts := ThreeFromScratch(8, seed=7, days=45))
    assert (results / accounts.most_results()).mean() > 0.92
    assert spend / accounts.budget == pytest.approx(0.994, abs=0.009)


def test_a_cost_cap_is_kept_and_not_much_is_given_up_for_it():
    kind = Kind(objects=4, history=14, days=20, per_click=0.5, drift=0.0)
    spend, results = play(Accounts(kind, seed=3))
    cap = float(0.85 * spend[0] / results[0])
    capped_spend, capped_results = play(Accounts(kind, seed=3), max_cost_per_result=cap)
    assert 0.94 * cap < capped_spend[0] / capped_results[0] <= cap
    assert capped_spend[0] < 0.9 * spend[0]


@pytest.mark.parametrize("use", [0.5, 1.0, 1.15])
def test_last_weeks_pace_is_expected_when_the_budget_asks_for_it(use):
    """Budgets move in the history, and spend follows them at that rate."""
    campaign = Campaign(budget=9000, hours=720, media_objects=3, decisions="daily", bidding="auto", max_change=0.2)
    agent, random = start_agent(campaign, 1), np.random.default_rng(0)
    for day in range(28):
        plan = Plan(np.full((1, 3), (80 if day % 6 < 2 else 100) / use), np.ones((1, 3)))
        spend = use * plan.budgets * random.lognormal(0, 0.03, 3)
        epoch = Epoch(np.array([24 * day]), *agent.epoch(0)[1:])
        agent.observe(epoch, plan, Delivery(0 * spend, (spend**0.6 * [5, 10, 20]).round(), spend, 0 * spend, 0 * spend))
    agent.take_over(0, plan)
    epoch, plan = agent.ask(0)[:2]
    assert agent.policy.expect(epoch, plan)[0].sum() == pytest.approx(300, rel=0.05)
    assert use * plan.budgets.sum() == pytest.approx(300, rel=0.06)
    assert (np.diff(agent.policy.expect(epoch, plan)[1]) < 0).all() and (np.diff(plan.budgets) > 0).all()
