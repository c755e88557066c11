"""A log, for one advertiser."""

import numpy as np
import pandas as pd
import pytest
from auction_logs import MEASURES, NAMES, plain_epoch, random_log, spec_of, world_of
from making import TWO_DSPS, simulate
from scipy import stats

import skott_ray as sr
from skott_ray.campaign import Plan
from skott_ray.simulator.loop.factory import build_environment
from skott_ray.support.kernels.randomness import repetition_keys


def buy(model, hour, bid, rows=400):
    """What an unlimited budget buys in one hour of many repetitions."""
    market = build_environment(model, repetition_keys(0, np.arange(rows)))
    shape = (rows, model.campaign.size)
    return market.deliver(np.full(rows, hour), Plan(np.full(shape, 1e9), np.full(shape, float(bid))))


@pytest.mark.parametrize(("algorithm", "decisions"), [("skott", "hourly"), ("dual", "hourly"), ("skott", "daily")])
def test_a_sweep_gets_exactly_what_a_plain_loop_over_the_rows_gets(tmp_path, algorithm, decisions):
    log = random_log(rows=6000)
    spec = spec_of(log, tmp_path, dsps=TWO_DSPS, kpi="value", decisions=decisions) | {"repetitions": 1}
    objects = sr.run_sweep(spec, tmp_path / "out", algorithms=[algorithm], engine="inline").objects
    hours = 24 if decisions == "daily" else 1
    assert objects["hour"].max() == (24 if decisions == "daily" else 29)
    cut_short = 0
    for row in objects.itertuples():
        auctions = log[log["hour"].between(row.hour, row.hour + hours - 1) & (log["media_object"] == row.media_object)]
        terms = ([True], [1.0]) if row.media_object == "b" else ([False], [1.1])
        (expected,) = plain_epoch(auctions, [row.budget], [row.bid], *terms)
        assert [getattr(row, name) for name in MEASURES] == expected.tolist()
        cut_short += row.impressions < (auctions[["price", "floor"]].max(axis=1) <= row.bid).sum()
    assert cut_short


def test_a_bid_wins_at_the_price_and_stops_at_the_first_win_that_it_cannot_pay_for(tmp_path):
    log = pd.DataFrame({"hour": 0, "media_object": "a", "price": [4, 5, 3, 4, 1], "click": [1, 1, 0, 1, 1]})
    run = simulate("vnl", world_of(spec_of(log, tmp_path, budget=0.010))[0])
    assert (run.impressions.item(), run.clicks.item(), run.spend.item()) == (2, 1, 0.007)


def test_chances_are_drawn_and_the_best_slot_scales_them(tmp_path):
    log = pd.DataFrame({"hour": 0, "media_object": "a", "price": 1, "click_chance": [0.1, 0.5] * 300})
    log = log.assign(conversion_chance=[0.9, 0.2] * 300, value=[2, 10] * 300)
    bought = buy(world_of(spec_of(log, tmp_path, {"slots": [0.5, 0.1]}))[0], 0, 1)
    assert bought.clicks.mean() == pytest.approx(90, rel=0.015)
    assert bought.clicks.var() == pytest.approx(300 * (0.05 * 0.95 + 0.25 * 0.75), rel=0.2)
    assert bought.conversions.mean() == pytest.approx(150 * (0.09 + 0.1), rel=0.03)
    assert bought.value.mean() == pytest.approx(150 * (0.09 * 2 + 0.1 * 10), rel=0.04)


@pytest.mark.parametrize("rate", [None, 700])
def test_resampling_keeps_each_objects_hours_and_prices(tmp_path, rate):
    log = random_log(hours=48)
    log["price"] += log["hour"] % 24 == 7
    model, _ = world_of(spec_of(log, tmp_path, {"replay": "resampled", "auctions_per_hour": rate}))
    assert model.campaign.hours == 720
    scale = (rate or len(log) / 48) / (len(log) / 48) / 2
    for hour in (3, 7):
        same_hour = log[log["hour"] % 24 == hour].assign(price=lambda rows: rows[["price", "floor"]].max(axis=1))
        won = same_hour[same_hour["price"] <= 6].groupby("media_object")
        bought = buy(model, 240 + hour, 6)
        assert bought.impressions.mean(axis=0) == pytest.approx(
            scale * won.size().reindex(NAMES, fill_value=0), rel=0.04
        )
        cost = won["price"].sum().reindex(NAMES, fill_value=0) / 1000
        assert bought.spend.mean(axis=0) == pytest.approx(scale * cost, rel=0.05)
        assert bought.impressions[:, 0].std() > 0


def test_a_bid_spread_moves_the_base_bid_log_normally(tmp_path):
    log = pd.DataFrame({"hour": 0, "media_object": "a", "price": [3] * 500, "click": 0})
    bought = buy(world_of(spec_of(log, tmp_path, bid_spread=0.5, auction="first-price"))[0], 0, 2)
    bids = stats.lognorm(0.5, scale=2)
    assert bought.impressions.mean() == pytest.approx(500 * bids.sf(3), rel=0.015)
    assert bought.spend.mean() == pytest.approx(0.5 * bids.expect(lb=3), rel=0.015)


@pytest.mark.parametrize("auction", ["second-price", "first-price"])
def test_the_modelled_market_gives_the_same_means_auction_by_auction(auction):
    market = {"ctr": 0.1, "inventory": 400, "median_price": 2, "price_floor": 0.3, "ctr_price_slope": 0.5}
    spec = {"campaign": {"media_objects": 1, "auction": auction}, "market": market}
    in_bulk = buy(world_of(spec)[0], 0, 3)
    singly = buy(world_of(spec | {"market": market | {"slots": [0.999]}})[0], 0, 3)
    for name in ("impressions", "spend", "clicks"):
        assert getattr(singly, name).mean() == pytest.approx(getattr(in_bulk, name).mean(), rel=0.025)
