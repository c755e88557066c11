import numpy as np
import pytest
from scipy import optimize, stats

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.bidding import Search, draw_probe_signs, hedge_values, shade_bids, solve_prices
from skott_ray.algorithms.dual.cpm.budgets import add_headroom, probability_of_gain
from skott_ray.algorithms.dual.cpm.cold_start import shrink_to_initial_bids
from skott_ray.algorithms.dual.cpm.pacing import Goals


def solved(made, spend, cost_cap=np.inf, repayment=0.0):
    prices = np.array([3.7])
    goals = Goals(*np.array([[spend], [2 * spend], [cost_cap], [repayment]]))
    solve_prices(prices, np.zeros(1), Search.empty(1), made.demand, made.supply, made.bounds, goals)
    return prices[0]


@pytest.mark.parametrize("slope", [1.2, 2.0, 4.0])
def test_a_first_price_bid_gives_the_greatest_surplus(start, slope):
    made = start(1, auction="first-price")
    made.supply.slope[:] = slope
    made.supply.markup[:] = 1.1
    hedge_values(made.demand, made.supply, 1.0)
    shade_bids(made.demand, made.supply, np.ones((1, 1)), 0.0)
    best = optimize.minimize_scalar(lambda bid: (1.1 * bid - 1) * bid ** (slope - 1), bounds=(0, 1))
    assert made.demand.bid_ratio.item() == pytest.approx(best.x, abs=1e-4)


def test_probes_cancel_in_pairs_and_follow_neither_the_hour_nor_another_advertiser():
    signs = np.empty((960, 2, 3))
    for number, epoch in enumerate(signs):
        draw_probe_signs(epoch, np.array([7, 8], np.uint64), number)
    assert (signs[::2] == -signs[1::2]).all()
    assert (signs[..., 0] == -signs[..., 1]).all()
    assert abs(np.mean(signs[:, 0] * signs[:, 1])) < 0.15
    assert np.abs(signs.reshape(40, 24, -1).mean(axis=0)).max() < 0.6


@pytest.mark.parametrize("goal", [3.0, 12.0, 30.0])
def test_the_price_is_the_root_of_spend_less_the_goal(start, goal):
    made = start(8)
    random = np.random.default_rng(0)
    ratios = random.uniform(0.7, 1.3, 8)
    slopes = random.uniform(0.8, 2, 8)
    made.demand.bid_ratio[:] = ratios
    made.supply.slope[:] = slopes
    made.supply.level[:] = 0.5
    made.supply.noise_variance[:] = 0
    root = optimize.brentq(lambda price: np.exp(0.5) * ((price * ratios / 3.7) ** slopes).sum() - goal, 0.1, 100)
    assert solved(made, goal) == pytest.approx(root, rel=tuned.TOLERANCE)


@pytest.mark.parametrize("repayment", [-2.0, 0.0, 1.0])
def test_under_a_cap_the_price_is_the_root_of_the_surplus_less_the_repayment(start, repayment):
    made = start(1)
    made.supply.slope[:] = 1.5
    made.supply.level[:] = np.log(10)
    made.supply.noise_variance[:] = 0.0

    def surplus(price):  # an impression costs half the bid
        return 10 * (price / 3.7) ** 1.5 * (2.0 / (price / 2) - 1)

    root = optimize.brentq(lambda price: surplus(price) - repayment, 2.0, 20)
    assert solved(made, 1000.0, 2.0, repayment) == pytest.approx(root, rel=0.02)
    assert solved(made, 1000.0, 2.0, 50.0) == pytest.approx(2.0, rel=0.02)  # a lower price would repay less


def test_the_hedge_is_a_power_of_the_bid_over_the_cpm(start):
    made = start(5)
    paid = np.linspace(0.2, 1, 5)
    made.supply.cpm_ratio[:] = paid
    hedge_values(made.demand, made.supply, 0.4)
    assert made.demand.bid_ratio[0] == pytest.approx((0.4 / paid) ** tuned.HEDGE_EXPONENT, rel=0.015)


@pytest.mark.parametrize(("relative_cost", "events"), [(1.0, 50), (1.1, 100), (0.9, 100), (1.03, 3000), (2.0, 30)])
def test_the_probability_of_a_gain_leans_the_way_of_the_gamma_posterior(relative_cost, events):
    truth = stats.gamma(events, scale=1 / events).sf(relative_cost)
    assert probability_of_gain(relative_cost, float(events)) == pytest.approx(truth, abs=0.1)


def test_with_fixed_bids_it_buys_what_a_linear_program_would(start):
    made = start(30)
    random = np.random.default_rng(1)
    rates = random.lognormal(0, 0.6, 30)
    offered = random.uniform(1, 3, 30)
    made.bounds.min_bid[:] = made.bounds.max_bid[:] = made.supply.bid
    made.demand.value[:] = made.demand.bid_ratio[:] = rates
    made.supply.level[:] = np.log(offered)
    made.supply.noise_variance[:] = 0.0
    solved(made, 20.0)
    spend = made.demand.spend[0]
    best = optimize.linprog(-rates, np.ones((1, 30)), [spend.sum()], bounds=np.c_[0 * offered, offered])
    assert spend.sum() == pytest.approx(20, rel=tuned.TOLERANCE)
    assert rates @ spend >= -0.98 * best.fun  # the turn from buying to not buying is smooth


def test_spare_money_goes_where_it_saves_the_most_spend(start):
    expected = np.array([10.0, 4.0, 1.0])
    errors = np.array([1.0, 2.0, 0.5])

    def cut_off(budgets):
        score = (budgets - expected) / errors
        return errors @ (stats.norm.pdf(score) - score * stats.norm.sf(score))

    best = optimize.minimize(cut_off, expected, constraints=optimize.LinearConstraint(np.ones(3), 18, 18), tol=1e-12)
    budgets = expected[None].copy()
    add_headroom(budgets, errors[None], start(3).bounds, 0, 18.0, np.inf)
    assert budgets[0] == pytest.approx(best.x, rel=1e-4)
    assert budgets.sum() <= 18


@pytest.mark.parametrize(("spread", "kept"), [(0.0, 0.0), (1.0, 1.0)], ids=["by chance", "real"])
def test_only_differences_beyond_chance_move_bids_from_a_good_start(start, spread, kept):
    made = start(200)
    random = np.random.default_rng(2)
    initial_bids = random.lognormal(0, 0.5, 200)
    gaps = np.log(random.poisson(50 * random.lognormal(0, spread, 200)) + 1.0)
    made.demand.evidence[:] = 50.0
    made.demand.bid_ratio[:] = initial_bids * np.exp(gaps)
    shrink_to_initial_bids(made.demand, made.supply, initial_bids, 0, 1.0)
    assert np.log(made.demand.bid_ratio / initial_bids).std() / gaps.std() == pytest.approx(kept, abs=0.01)
