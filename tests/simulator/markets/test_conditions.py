"""Cycles, changes, noise and drift do to the drawn values what their settings say."""

import numpy as np
import pytest
from making import TWO_DSPS, model

from skott_ray.simulator.markets.conditions import GroundTruth
from skott_ray.simulator.markets.settings import MarketData
from skott_ray.support.kernels.randomness import repetition_keys


def conditions(market, hours, repetitions=1, data=None, **settings):
    """Arrays of (hours, repetitions, objects), over the values that were drawn."""
    truth = GroundTruth(model(market, data, **settings), repetition_keys(0, np.arange(repetitions)))
    return np.moveaxis([np.array(truth.at(np.full(repetitions, hour))) / truth.base for hour in hours], 1, 0)


def test_traffic_starts_at_the_campaigns_weekday_and_hour():
    week = np.arange(1.0, 169)
    _, inventory, _ = conditions({}, range(170), data=MarketData(traffic=week[:, None]), start_weekday=7, start_hour=22)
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
