"""The modelled market's delivery, against worked examples."""

import numpy as np
import pytest
from making import ALGORITHMS, TWO_DSPS, model, simulate

from skott_ray import Plan
from skott_ray.simulator.markets.modelled.market import ModelledMarket
from skott_ray.support.kernels.randomness import repetition_keys

ONE_KIND = {"ctr": 0.001, "inventory": 10_000, "median_price": 2}


def deliver(market_model, budgets, bid, hour=0):
    plan = Plan(np.array([budgets], float), np.full((1, len(budgets)), float(bid)))
    return ModelledMarket(market_model, repetition_keys(0, np.arange(1))).deliver(np.array([hour]), plan)


def test_a_worked_second_price_example():
    cpm = 2 * (2 * np.log(2) - 1)  # at a bid equal to the median price, which wins half
    delivery = deliver(model(ONE_KIND, media_objects=3), [100, 1, 0], 2)
    assert delivery.impressions[0].tolist() == [5000, np.floor(1000 / cpm), 0]
    assert delivery.spend[0] == pytest.approx(delivery.impressions[0] * cpm / 1000)


def test_each_dsp_has_its_own_auction_and_fee():
    delivery = deliver(model(ONE_KIND, media_objects=2, dsps=TWO_DSPS), [100, 100], 2)
    assert delivery.spend[0] == pytest.approx([1.1 * 5 * 2 * (2 * np.log(2) - 1), 10])


def test_a_trickle_of_inventory_is_not_rounded_away():
    run = simulate("vnl", model(ONE_KIND | {"inventory": 0.4}, initial_bid=2), repetitions=5)
    assert run.impressions.mean() == pytest.approx(10 * 0.2, rel=0.03)


def test_a_daily_budget_is_spread_over_the_day_and_never_passed():
    daily = model(ONE_KIND | {"daily_cycle": 0.9}, media_objects=2, decisions="daily", auction="first-price")
    delivery = deliver(daily, [1000, 100], 2)
    assert delivery.impressions[0] == pytest.approx([24 * 5000, 50_000], abs=12)
    assert delivery.spend[0, 1] <= 100


def test_algorithms_that_plan_alike_have_the_same_luck():
    market = model({"volume_noise": 0.3}, hours=48)
    vnl, skott, skott_hourly = (
        simulate(name, each, 3)
        for name, each in [
            ("vnl", market),
            ("skott", market),
            ("vnl", model({"volume_noise": 0.3}, hours=48, day_parting=False)),
        ]
    )
    assert (vnl.clicks[:, :24] == skott.clicks[:, :24]).all()
    assert (vnl.clicks == skott_hourly.clicks).all()


@pytest.mark.parametrize("auction", ["second-price", "first-price"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_currency_changes_no_click(algorithm, auction):
    def clicks(unit):
        money = {"budget": 4800, "initial_bid": 3.7, "min_bid": 0.05, "max_bid": 37, "cpc_goal": 0.42}
        market = {"median_price": [0.1 * unit, 1.4 * unit]}
        scaled = model(market, hours=240, auction=auction, **{key: value * unit for key, value in money.items()})
        return simulate(algorithm, scaled, 3).clicks.sum(axis=1)

    assert clicks(1000) == pytest.approx(clicks(1), abs=2)
