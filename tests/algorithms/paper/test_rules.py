"""Each of the paper's rules against a worked example or an independent method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from making import campaign, model, simulate
from scipy import integrate, optimize, stats

from skott_ray import Optimizer
from skott_ray.algorithms.paper.lop import fill_in_order
from skott_ray.algorithms.paper.skt2 import estimate_lose_rate, first_price_gradient, second_price_gradient
from skott_ray.curves import auction


def hourly(algorithm, settings=None, **campaign_settings):
    small = {"budget": 300, "hours": 10, "media_objects": 3, "day_parting": False} | campaign_settings
    return Optimizer(campaign(**small), algorithm, settings=settings)


def test_skt1_takes_the_papers_steps():
    optimizer = hourly("skt1")
    weights = np.full(3, 1 / 3)
    clicks = 0
    budgets = 0
    discount = 0.87 ** (1 / 24)
    for new_clicks in ([8, 2, 0], [1, 6, 3], [0, 0, 4]):
        plan = optimizer.ask()
        assert plan.budgets == pytest.approx(30 * weights)
        optimizer.tell([1000] * 3, new_clicks, plan.budgets)
        clicks = discount * clicks + np.array(new_clicks)
        budgets = discount * budgets + plan.budgets
        gradient = -(clicks / budgets) / (clicks / budgets).max() + 3 * (weights - 1 / 3)
        weights = weights * np.exp(-1.5 * gradient) / (weights * np.exp(-1.5 * gradient)).sum()


@pytest.mark.parametrize("algorithm", ["skt1", "lop", "dual"])
def test_a_starved_object_recovers_when_it_becomes_the_best(algorithm):
    changes = [{"until": 240, "media_objects": [1], "inventory": 0}]
    market = {"ctr": 0.0005, "inventory": 1e5, "median_price": 1, "known": {"1": {"ctr": 0.01}}, "changes": changes}
    settings = {"skt1": {"exploration": 0}} if algorithm == "skt1" else {}
    spend = simulate(algorithm, model(market, media_objects=4, day_parting=False), settings=settings).objects.spend
    assert spend[-24:, 0].sum() > 0.5 * spend[-24:].sum()


def test_exp3_rewards_only_the_object_that_it_drew():
    optimizer = hourly("mab", cpc_goal=0.5)
    optimizer.tell([1000] * 3, [30] * 3, optimizer.ask().budgets)
    score = (30 / (10 / 0.5)) * (0.5 / (10 / 30))
    grown = np.exp(0.25 * score / (1 + score) / (1 / 3) / 3)
    expected = 30 * (0.75 * np.array([1, 1, grown]) / (2 + grown) + 0.25 / 3)
    assert np.sort(optimizer.ask().budgets) == pytest.approx(expected)


@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(0, 1.3))
def test_lop_fills_as_an_lp_solver_does(seed, objects, fullness):
    random = np.random.default_rng(seed)
    yields = random.uniform(0.1, 5, objects)
    spend = random.uniform(0, 10, objects)
    lower = 0.89 * spend
    upper = 2 * spend
    total = lower.sum() + fullness * (upper - lower).sum()
    budgets = fill_in_order(np.argsort(-yields)[None, :], lower[None, :], upper[None, :], np.array([total]))[0]
    solved = optimize.linprog(-yields, np.ones((1, objects)), [total], bounds=np.column_stack([lower, upper]))
    assert budgets == pytest.approx(solved.x, abs=1e-6)


def test_lop_funds_the_cheapest_clicks_first():
    optimizer = hourly("lop")
    optimizer.tell([1000] * 3, [1, 9, 3], optimizer.ask().budgets)
    assert optimizer.ask().budgets == pytest.approx([8.9, 12.2, 8.9])


def test_pst_raises_cuts_and_keeps():
    optimizer = hourly("pst", cpc_goal=1)
    optimizer.ask()
    optimizer.tell([1000] * 3, [1, 1, 20], [5, 10, 10])
    assert optimizer.ask().bids == pytest.approx(3.7 * np.array([1.025, 0.94, 1]))


@pytest.mark.parametrize("first_price", [False, True])
@pytest.mark.parametrize("under_delivering", [False, True])
@pytest.mark.parametrize(("bid", "median"), [(0.2, 1.4), (1, 1), (3.7, 0.1)])
def test_the_bid_gradient_is_the_finite_difference_of_clicks(bid, median, under_delivering, first_price):
    def cpm(bid):
        paid = integrate.quad(lambda price: price * median / (price + median) ** 2, 0, bid)[0]
        return bid if first_price else paid / (bid / (bid + median))

    def clicks(bid):
        return 0.001 * (50_000 * bid / (bid + median) if under_delivering else 1000 * 2.0 / cpm(bid))

    slope = -(clicks(bid * 1.0001) - clicks(bid * 0.9999)) / (bid * 0.0002)
    if first_price:
        gradient = first_price_gradient(clicks(bid), bid, median / (bid + median), under_delivering)
    else:
        paid = cpm(bid) / bid
        gradient = second_price_gradient(clicks(bid), cpm(bid), paid, auction.lose_rate(paid), under_delivering)
    assert gradient == pytest.approx(slope, rel=1e-4)


def test_at_first_price_the_median_comes_from_volumes():
    bids = np.tile([0.8, 1.0, 1.25], 50)
    x = np.log(bids)
    y = np.log(9000 * bids / (bids + 3))
    lose_rate = estimate_lose_rate(np.array([len(x), x.sum(), y.sum(), x @ x, x @ y]), np.log(2))
    assert lose_rate == pytest.approx(3 / (2 + 3), abs=0.005)


def test_nadam_follows_dozat():
    optimizer = hourly("skt2", media_objects=1, auction="first-price")
    bid = 3.7
    mean = 0
    square = 0
    for step, clicks in enumerate([5, 9, 0, 2], 1):
        plan = optimizer.ask()
        assert plan.bids[0] == pytest.approx(bid)
        optimizer.tell(1000 * plan.budgets / bid, [clicks], plan.budgets)
        gradient = clicks / bid
        mean = 0.9 * mean + 0.1 * gradient
        square = 0.999 * square + 0.001 * gradient**2
        ahead = 0.9 * mean / (1 - 0.9 ** (step + 1)) + 0.1 * gradient / (1 - 0.9**step)
        bid -= 0.15 * 3.7 * ahead / np.sqrt(square / (1 - 0.999**step))


def test_skt2_raises_a_bid_that_wins_nothing_and_survives_a_cpm_over_the_bid():
    optimizer = hourly("skt2")
    optimizer.ask()
    optimizer.tell([0, 1000, 1000], [0, 3, 3], [0, 5, 10])
    nothing, expensive_and_short, expensive = optimizer.ask().bids
    assert min(nothing, expensive_and_short) > 3.7 > expensive


@pytest.mark.parametrize(("spend", "expected"), [(12, 30 + 3 * 18 / 9), (30, 30), (60, 30 - 3 * 30 / 9), (290, 0)])
def test_skt3_spreads_the_gap(spend, expected):
    optimizer = hourly("skt3", media_objects=1)
    optimizer.ask()
    optimizer.tell([1000], [1], [spend])
    assert optimizer.ask().budgets[0] == pytest.approx(expected)


def test_skt3_asks_for_no_more_than_is_left_when_few_epochs_remain():
    optimizer = hourly("skt3", {"skt3": {"aggressiveness": 20}}, media_objects=1, hours=3)
    for _ in range(3):
        total = optimizer.ask().budgets[0]
        optimizer.tell([0], [0], [0])
    assert 299.999 < total <= 300


def test_kl_is_the_divergence_from_an_even_split_over_log_k():
    run = simulate("skt1", model(hours=96))
    expected = stats.entropy(run.objects.budget, np.full(10, 0.1), axis=1) / np.log(10)
    assert run.kld[0] == pytest.approx(expected, abs=1e-9)
    assert expected.max() > 0.01


def test_day_parting_gives_each_hour_its_own_learner():
    budgets = simulate("skt1", model(hours=50, start_hour=7)).objects.budget
    assert np.ptp(budgets[:24]) < 1e-9
    assert len({tuple(row) for row in budgets[24:]}) == 26
