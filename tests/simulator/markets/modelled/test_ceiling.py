"""The ceiling against a linear program, and its fast estimate against its exact sum."""

import numpy as np
import pytest
from making import ALGORITHMS, HARD_MARKET, TWO_DSPS, model, simulate
from scipy import optimize, sparse

from skott_ray.simulator.markets.modelled.ceiling import Ceiling
from skott_ray.simulator.markets.modelled.market import ModelledMarket
from skott_ray.simulator.markets.prices import Histograms
from skott_ray.simulator.markets.settings import MarketData
from skott_ray.support.kernels.randomness import repetition_keys

KEYS = repetition_keys(3, np.arange(1))
SPIKY = MarketData(
    histograms=Histograms(
        [(np.array([0, 0.3, 0.5, 0.8, 2, 6]), np.array([1.0, 5, 40, 3, 30, 9]))], np.zeros(3, np.int64)
    )
)


def brute_force(market_model, bids=150):
    """A linear program over how much of each hour to spend at each of many bids."""
    campaign = market_model.campaign
    market = ModelledMarket(market_model, KEYS)
    grid = np.geomspace(market_model.terms.min_bid, market_model.terms.max_bid, bids)
    if market_model.has_histograms:
        grid = np.vstack(
            [grid, np.clip(np.tile(SPIKY.histograms.prices[:, None], 3), campaign.min_bid, campaign.max_bid)]
        )
    at_every_bid = ModelledMarket(market_model, KEYS.repeat(len(grid)))
    offers = np.array([at_every_bid.offer(np.full(len(grid), hour), grid) for hour in range(campaign.hours)])
    impressions, unit_cost, ctr = offers.transpose(1, 0, 3, 2)
    if campaign.kpi == "value":
        ctr = ctr * (market.truth.conversion_rate * market.truth.conversion_value)[0][:, None]
    cells = campaign.hours * campaign.size
    limits = sparse.vstack(
        [(impressions * unit_cost).reshape(1, -1), sparse.kron(sparse.eye(cells), np.ones((1, len(grid))))]
    )
    return -optimize.linprog(-(impressions * ctr).ravel(), limits, [campaign.budget, *[1] * cells]).fun


CASES = {
    "second price": ({}, {}),
    "first price": ({}, {"auction": "first-price"}),
    "money to spare": ({}, {"budget": 1e6}),
    "min bid binds": ({}, {"budget": 0.5, "min_bid": 2}),
    "max bid binds": ({}, {"initial_bid": 0.3, "max_bid": 0.4, "budget": 10}),
    "fixed bids": ({}, {"budgets_only": True}),
    "floors": ({"price_curve": "log-normal", "price_floor": 0.8}, {"auction": "first-price"}),
    "ctr rises with price": ({"ctr_price_slope": 1}, {}),
    "cycles and changes": ({"daily_cycle": 0.8, "changes": [{"hour": 2, "share": 0.5, "ctr": 3, "price": 2}]}, {}),
    "everything": (HARD_MARKET, {"dsps": TWO_DSPS, "kpi": "value"}),
    "histogram": ({}, {"data": SPIKY}),
    "histogram at first price": ({}, {"data": SPIKY, "auction": "first-price", "min_bid": 0.4, "max_bid": 5}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_ceiling_is_the_optimum_of_a_linear_program(case):
    market, settings = CASES[case]
    small = model(market, **{"media_objects": 3, "hours": 4, "budget": 25} | settings)
    best = brute_force(small, 600)
    assert best * 0.9999 <= Ceiling(small).of(KEYS)[0] <= best * 1.003


def test_a_sample_of_hours_finds_the_marginal_cost_for_all_of_them():
    long = model(HARD_MARKET | {"price_floor": 0}, media_objects=2, hours=120, budget=500, dsps=TWO_DSPS)
    best = brute_force(long, 120)
    assert best <= Ceiling(long).of(KEYS)[0] <= best * 1.003


NOISY = {"volume_noise": 0.3, "price_noise": 0.2, "ctr_drift": 0.3}
LARGE_AND_NOISY = {
    "noise and drift": (NOISY, {}, True),
    "volume alone": ({"volume_noise": 0.3}, {}, True),
    "all but changes": (HARD_MARKET | {"changes": []}, {"dsps": TWO_DSPS, "kpi": "value"}, True),
    "quick drift": ({"ctr_drift": 0.6, "drift_hours": 5}, {"auction": "first-price"}, True),
    "max bid binds": (NOISY, {"initial_bid": 0.5, "max_bid": 0.9}, False),
    "min bid binds": (NOISY, {"min_bid": 2}, False),
    "money to spare": (NOISY, {"budget": 1e8}, False),
    "ctr at its cap": (NOISY | {"ctr": [0.5, 1]}, {}, False),
    "nothing to buy": (NOISY | {"inventory": 0}, {}, False),
}


@pytest.mark.parametrize("case", LARGE_AND_NOISY)
def test_a_histogram_of_yields_stands_in_only_where_it_agrees_with_a_pass_over_every_hour(case):
    market, settings, is_valid = LARGE_AND_NOISY[case]
    ceiling = Ceiling(model(market, **{"media_objects": 101, "hours": 200, "budget": 40_000} | settings))
    keys = repetition_keys(1, np.arange(3))
    values = ceiling.of(keys)
    assert values == pytest.approx(ceiling._solve_on_all_hours(keys), rel=5e-4)
    assert ceiling._solve_on_histogram(keys)[1].any() == is_valid
    assert ceiling.of(keys[1:2]) == values[1]


def test_a_market_with_nothing_to_buy_has_a_ceiling_of_zero():
    assert Ceiling(model({"inventory": 0})).of(KEYS).tolist() == [0]
    assert Ceiling(model({"ctr": 0, "price_noise": 0.1})).of(KEYS).tolist() == [0]


def test_no_algorithm_passes_it():
    hard = model(HARD_MARKET, dsps=TWO_DSPS, hours=240, budget=4800)
    ceilings = Ceiling(hard).of(repetition_keys(0, np.arange(4)))
    for algorithm in ALGORITHMS:
        assert (simulate(algorithm, hard, 4).clicks.sum(axis=1) < ceilings).all()
