import numpy as np
import pytest
from making import ALGORITHMS, TWO_DSPS, model, simulate

from skott_ray import Plan
from skott_ray.simulator.markets.modelled.conditions import Truth
from skott_ray.simulator.markets.modelled.exchange import Market
from skott_ray.simulator.markets.modelled.model import MarketData
from skott_ray.support.kernels.randomness import repetition_keys

ONE_KIND = {"ctr": 0.001, "inventory": 10_000, "median_price": 2}


def deliver(market_model, budgets, bid, hour=0):
    plan = Plan(np.array([budgets], float), np.full((1, len(budgets)), float(bid)))
    return Market(market_model, repetition_keys(0, np.arange(1))).deliver(np.array([hour]), plan)


def conditions(market, hours, repetitions=1, data=None, **settings):
    """Arrays of (hours, repetitions, objects), over the values that were drawn."""
    truth = Truth(model(market, data, **settings), repetition_keys(0, np.arange(repetitions)))
    return np.moveaxis([np.array(truth.at(np.full(repetitions, hour))) / truth.base for hour in hours], 1, 0)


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


def test_traffic_starts_at_the_campaigns_weekday_and_hour():
    week = np.arange(1.0, 169)
    _, inventory, _ = conditions({}, range(170), data=MarketData(traffic=week), start_weekday=7, start_hour=22)
    assert inventory[:, 0, 0] == pytest.approx(np.resize(np.roll(week, -166), 170) / week.mean())


def test_a_change_holds_for_its_hours_and_objects():
    changes = [
        {"hour": 2, "until": 4, "media_objects": [2], "ctr": 3},
        {"hour": 3, "dsp": "a", "inventory": 0, "price": 2},
    ]
    ctr, inventory, price = conditions({"changes": changes}, range(5), media_objects=3, dsps=TWO_DSPS)[:, :, 0]
    assert pytest.approx(np.array([[1] * 5, [1, 1, 3, 3, 1], [1] * 5])) == ctr.T
    assert inventory[2:4].tolist() == [[1, 1, 1], [0, 1, 0]]
    assert price[4].tolist() == [2, 1, 2]


def test_a_shock_strikes_its_share_of_objects_and_stays_with_them():
    _, inventory, _ = conditions({"changes": [{"share": 0.3, "inventory": 0}]}, [0, 9], repetitions=400)
    assert (inventory[0] == inventory[1]).all()
    assert (inventory == 0).mean() == pytest.approx(0.3, abs=0.025)


def test_noise_and_drift_have_the_stated_spread_and_keep_the_mean():
    market = {"volume_noise": 0.4, "price_noise": 0.2, "ctr_drift": 0.3, "drift_hours": 50}
    factors = conditions(market, [0, 1, 130], repetitions=1000)
    assert factors.mean(axis=(1, 2, 3)) == pytest.approx(1, abs=0.01)
    assert np.log(factors).std(axis=(1, 2, 3)) == pytest.approx([0.3, 0.4, 0.2], rel=0.03)
    drift, volume = (np.corrcoef(np.log(each).reshape(3, -1))[0] for each in factors[:2])
    assert drift[1] > 0.99
    assert max(abs(drift[2]), abs(volume[1])) < 0.04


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
