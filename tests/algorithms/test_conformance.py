"""What holds for every algorithm, on every kind of bidding."""

import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from making import HARD_MARKET, TWO_DSPS, campaign, model, simulate

from skott_ray import InputError, Optimizer
from skott_ray.algorithms.recipes import RULES, choose_algorithm
from skott_ray.campaign import BIDDINGS, Limit
from skott_ray.simulator.loop.factory import build_simulation

ALGORITHMS = ["vnl", *RULES, "skott"]
every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
every_bidding = pytest.mark.parametrize("bidding", [*BIDDINGS, "mixed"])
every_kind = pytest.mark.parametrize(
    ("bidding", "decisions"),
    [*((each, "daily") for each in [*BIDDINGS, "mixed"]), ("cpm", "hourly"), ("mixed", "hourly")],
)

CURVE = {"usual_spend": 40, "clicks_at_usual": 60, "elasticity": 0.6, "elasticity_sd": 0.1}
HARD_PLATFORM = HARD_MARKET | {"ctr_price_slope": 0, "known": {"1": CURVE}}
WITH_MEMORY = HARD_PLATFORM | {"day_multiple": 2, "evened_over": "week", "conversion_delay": 1.5, "learning_cost": 0.1}


def account(bidding, market=None, objects=None, **settings):
    """The paper's campaign with that bidding. Objects of a mixed one take the three kinds in turn."""
    names = campaign(media_objects=settings.get("media_objects", 10)).names()
    kinds = BIDDINGS if bidding == "mixed" else [bidding]
    own = {name: {"bidding": kinds[i % len(kinds)], **(objects or {}).get(name, {})} for i, name in enumerate(names)}
    return model(market, objects=own, **settings)


def hard_account(bidding, decisions):
    """Every hardship that such an account can have."""
    market = WITH_MEMORY if decisions == "daily" else HARD_MARKET if bidding == "cpm" else HARD_PLATFORM
    settings = {"hours": 204 if decisions == "daily" else 42, "budget": 1500, "media_objects": 3, "max_change": 0.3}
    return account(bidding, market, decisions=decisions, dsps=TWO_DSPS, kpi="value", **settings)


@every_algorithm
@examples(max_examples=7)
@given(
    bidding=st.sampled_from([*BIDDINGS, "mixed"]),
    seed=st.integers(0, 1000),
    hours=st.integers(1, 110),
    media_objects=st.integers(1, 6),
    budget=st.sampled_from([1e-3, 1, 300, 1e9]),
    day_parting=st.booleans(),
    decisions=st.sampled_from(["daily", "hourly"]),
    kpi=st.sampled_from(["clicks", "conversions", "value"]),
    profile=st.sampled_from([[], [3, 0, 0, 1] * 6]),
    daily_profile=st.sampled_from([[], [1, 0, 2, 1, 1, 1, 1]]),
    max_change=st.sampled_from([None, 0.1]),
    hardship=st.sampled_from([{}, {"ctr": 0}, {"inventory": 0}, {"lost_reports": 1}]),
)
def test_plans_are_sound_and_never_pass_the_budget(algorithm, bidding, seed, hardship, **settings):
    market = (HARD_MARKET if bidding == "cpm" else HARD_PLATFORM) | hardship
    run = simulate(algorithm, account(bidding, market, dsps=TWO_DSPS, **settings), seed=seed)
    spent_before = np.cumsum(run.spend[0]) - run.spend[0]
    assert (spent_before + run.budget[0] <= settings["budget"]).all()
    assert ((run.objects.spend >= 0) & (run.objects.spend <= run.objects.budget)).all()
    assert ((run.objects.bid >= 0.05) & (run.objects.bid <= 37)).all()
    assert ((run.kld >= 0) & (run.kld <= 1)).all()
    assert not run.budget[0, run.targets == 0].any()


@every_algorithm
@every_bidding
def test_what_a_platform_overspends_is_not_planned_again(algorithm, bidding):
    market = {"day_multiple": 2, "weekly_cycle": [4, 1, 1, 1, 1, 1, 1], "inventory": 1e5, "ctr": 0.002}
    run = simulate(algorithm, account(bidding, market, decisions="daily", hours=240, budget=900, media_objects=3))
    assert run.spend[0, 0] > 1.5 * run.budget[0, 0]
    left = 900 - (np.cumsum(run.spend[0]) - run.spend[0])
    assert (run.budget[0] <= np.maximum(left, 0)).all()


def finished(simulation):
    while not simulation.is_finished:
        simulation.advance()
    return simulation.recorder.state.epochs


@every_algorithm
@every_kind
def test_results_follow_from_the_seed_however_work_is_divided_or_paused(algorithm, bidding, decisions):
    world = hard_account(bidding, decisions)
    chosen = choose_algorithm(world.campaign, algorithm, {})
    together = finished(build_simulation(chosen, world, 4, range(3)))
    first, last = np.split(together, 3, axis=2)[::2]

    paused, checkpoint = build_simulation(chosen, world, 4, range(2, 3)), io.BytesIO()
    for _ in range(paused.steps * 2 // 3):
        paused.advance()
    np.savez(checkpoint, allow_pickle=False, **paused.save())
    checkpoint.seek(0)
    resumed = build_simulation(pickle.loads(pickle.dumps(chosen)), world, 4, range(2, 3))
    resumed.restore(dict(np.load(checkpoint)))
    assert np.array_equal(finished(resumed), last)
    assert not np.array_equal(first, last)


@every_algorithm
@every_bidding
def test_a_pickled_optimizer_goes_on_as_the_original(algorithm, bidding):
    original = Optimizer(hard_account(bidding, "daily").campaign, algorithm, seed=3)
    reopened, random = pickle.loads(pickle.dumps(original)), np.random.default_rng(0)
    for _ in range(5):
        plan = original.ask()
        assert np.array_equal(reopened.ask(), plan, equal_nan=True)
        spend = plan.budgets * random.choice([0.5, 1], 3)
        clicks = random.poisson(spend * [1, 2, 4])
        for optimizer in (original, reopened):
            optimizer.tell(100 * clicks, clicks, spend, conversions=clicks // 5, value=3 * (clicks // 5))
        reopened = pickle.loads(pickle.dumps(reopened))


@pytest.mark.parametrize("algorithm", ["skott", "dual"])
def test_unreported_budgets_count_as_spent(algorithm):
    run = simulate(algorithm, model({"report_delay": 30, "inventory": 500}, hours=96, budget=1920, day_parting=False))
    for hour in range(96):
        reported = max(hour - 30, 0)
        assert run.spend[0, :reported].sum() + run.budget[0, reported : hour + 1].sum() <= 1920


@every_algorithm
@every_kind
def test_each_objects_limits_hold(algorithm, bidding, decisions):
    own = {"1": {"frozen": True}, "2": {"min_budget": 3, "min_bid": 2}, "3": {"max_budget": 0.5, "max_bid": 3.7}}
    epochs, hours = (12, 24) if decisions == "daily" else (72, 1)
    settings = {"hours": epochs * hours, "budget": 20 * epochs, "decisions": decisions, "max_budget": 6}
    plans = simulate(algorithm, account(bidding, objects=own, **settings)).objects
    budgets = plans.budget[: epochs * 3 // 4]  # the last epochs give way to what is left
    assert budgets[:, 0] == pytest.approx(2)
    assert (plans.bid[:, 0] == 3.7).all()
    assert budgets[:, 1].min() >= 3 - 1e-9
    assert plans.bid[:, 1].min() >= 2
    assert plans.budget[:, 2].max() <= 0.5
    assert plans.bid[:, 2].max() <= 3.7
    assert plans.budget.max() <= 6


def test_what_one_object_cannot_take_goes_to_the_others():
    budgets = simulate(
        "vnl", model(hours=2, budget=40, media_objects=4, objects={"1": {"max_budget": 2}})
    ).objects.budget
    assert budgets[0] == pytest.approx([2, 6, 6, 6])


@every_algorithm
@every_kind
def test_no_step_is_larger_than_max_change(algorithm, bidding, decisions):
    epochs, hours = (12, 24) if decisions == "daily" else (40, 1)
    settings = {"hours": epochs * hours, "budget": 20 * epochs, "decisions": decisions, "day_parting": False}
    run = simulate(algorithm, account(bidding, max_change=0.1, **settings))
    left = 20 * epochs - (np.cumsum(run.spend[0]) - run.spend[0])
    until_money_runs_out = np.argmax([*(run.budget[0] > 0.999 * left), True])
    assert until_money_runs_out > epochs / 2
    for values, first in ((run.objects.budget[:until_money_runs_out], 2), (run.objects.bid, 3.7)):
        steps = values / np.vstack([np.full(10, first), values[:-1]])
        assert np.abs(steps - 1).max() <= 0.1 + 1e-9


@pytest.mark.parametrize("algorithm", ["skott", "dual"])
def test_no_step_is_smaller_than_min_change_until_the_money_runs_out(algorithm):
    settings = {"hours": 24 * 20, "budget": 400, "decisions": "daily", "max_change": 0.2, "min_change": 0.1}
    run = simulate(algorithm, account("mixed", **settings))
    assert 0.97 * 400 < run.spend.sum() <= 400
    for values in (run.objects.budget[:-2], run.objects.bid):
        steps = np.abs(values[1:] / values[:-1] - 1)
        assert (steps == 0).any()
        assert steps[steps > 0].min() >= 0.1 - 1e-9


@every_algorithm
def test_budgets_only_leaves_bids_alone(algorithm):
    assert (simulate(algorithm, model(hours=72, budgets_only=True)).objects.bid == 3.7).all()


@every_algorithm
def test_no_bid_moves_where_the_platform_bids(algorithm):
    assert (simulate(algorithm, account("mixed", hours=192, decisions="daily")).objects.bid[:, 2::3] == 3.7).all()


@pytest.mark.parametrize("algorithm", ["skott", "dual", "pid", "adcomb", "tucb-mae"])
@pytest.mark.parametrize("kpi", ["conversions", "value"])
def test_money_goes_where_the_kpi_is(algorithm, kpi):
    known = {"1": {"ctr": 0.002, "conversion_rate": 0.01}, "2": {"conversion_rate": 0.3}, "3": {"conversion_value": 9}}
    market = {"ctr": 0.001, "inventory": 1e5, "median_price": 1, "conversion_rate": 0.1, "known": known}
    spend = simulate(algorithm, model(market, media_objects=3, kpi=kpi)).objects.spend.sum(axis=0)
    assert spend.argmax() == {"conversions": 1, "value": 2}[kpi]


@pytest.mark.parametrize(
    ("algorithm", "market", "settings", "limit"),
    [
        ("vnl", {"inventory": 100}, {}, Limit.INVENTORY),
        ("dual", {}, {"initial_bid": 0.1, "max_bid": 0.1}, Limit.MAX_BID),
        ("dual", {}, {"initial_bid": 0.1, "budgets_only": True}, Limit.FIXED_BIDS),
        ("dual", {}, {"max_budget": 1}, Limit.MAX_BUDGET),
        ("skott", {}, {"max_budget": 1}, Limit.MAX_BUDGET),
        ("dual", {}, {"initial_bid": 0.05, "max_change": 0.003}, Limit.MAX_CHANGE),
        ("dual", {}, {"max_cost_per_result": 0.1}, Limit.MAX_COST_PER_RESULT),
        ("dual", {"lost_reports": 0.5}, {}, Limit.UNREPORTED_SPEND),
    ],
)
def test_unspent_money_is_blamed_on_the_limit_that_bound(algorithm, market, settings, limit):
    run = simulate(algorithm, model(market, hours=240, budget=4800, **settings), 3)
    assert run.unspent.sum(axis=0).argmax() == limit
    assert run.unspent.sum(axis=1) == pytest.approx(4800 - run.spend.sum(axis=1), rel=0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"min_budget": 3}, "add up to 30 an epoch"),
        ({"min_budget": 2, "max_budget": 1}, "min_budget: 2 is above max_budget"),
        ({"objects": {"1": {"min_bid": 5}}}, "objects.1: its min_bid, 5, is above its initial_bid"),
        ({"objects": {"1": {"frozen": True, "max_budget": 1}}}, "its frozen budget, 2, is above its max_budget"),
        ({"objects": {"11": {"frozen": True}}}, "there is no media object '11'"),
        ({"objects": {"1": {"share": 0.7}, "2": {"share": 0.7}}}, "shares add up to 1.4"),
        ({"dsps": {"a": {"media_objects": [1]}}}, "'2' is in no DSP"),
        ({"profile": [0] * 24}, "a weight of 0"),
        ({"profile": [1] * 30}, "weights by day go in daily_profile"),
    ],
)
def test_contradictions_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        campaign(**settings)
