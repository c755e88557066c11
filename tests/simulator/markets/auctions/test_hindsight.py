"""The ceiling of a log and the best fixed reply, against linear programs over every bid that makes a difference."""

import numpy as np
import pytest
from auction_logs import random_log, spec_of, world_of
from making import TWO_DSPS
from scipy.optimize import linprog

import skott_ray as sr
from skott_ray.simulator.loop.factory import build_ceiling

MIN_BID = 0.1
MAX_BID = 9


def best_mix(groups, budget):
    """The most results from a mix of each group's (cost, results) options, whose weights add up to at most 1."""
    costs, results = np.concatenate(groups).T
    owners = np.repeat(np.arange(len(groups)), [len(options) for options in groups])
    constraints = np.vstack([costs, owners == np.arange(len(groups))[:, None]])
    return -linprog(-results, A_ub=constraints, b_ub=[budget] + [1] * len(groups)).fun


def options(auctions, rivals=(), slots=(1,)):
    """The cost and the expected results of each bid. A bid that equals a rival's is taken to beat it."""
    is_first_price = auctions["media_object"].iloc[0] == "b"
    prices = auctions[["price", "floor"]].max(axis=1).to_numpy()
    found = []
    for bid in np.unique([*prices, *rivals]).clip(MIN_BID, MAX_BID):
        slot = sum(rival > bid for rival in rivals)
        is_won = (prices <= bid) & (slot < len(slots))
        second_prices = np.maximum(prices, max([rival for rival in rivals if rival <= bid], default=0))
        cost = bid * is_won.sum() if is_first_price else 1.1 * second_prices[is_won].sum()
        found.append((cost / 1000, auctions["worth"][is_won].sum() * [*slots, 0, 0][slot]))
    return found


def with_chances(log):
    return log.drop(columns=["click", "conversion"]).assign(
        click_chance=0.02 + log["price"] / 64, conversion_chance=0.25
    )


def ceiling(spec):
    return build_ceiling(world_of(spec)[0]).of(np.zeros(1, np.uint64)).item()


@pytest.mark.parametrize("budget", [0.1, 1.5, 100])
@pytest.mark.parametrize("has_chances", [False, True])
def test_the_ceiling_is_the_optimum_of_a_bid_for_each_object_and_hour(tmp_path, budget, has_chances):
    log = random_log(rows=900, hours=8)
    if has_chances:
        log = with_chances(log)
        worth = log["click_chance"] * log["conversion_chance"] * log["value"]
    else:
        worth = (log["conversion"] * log["value"]).groupby(log["media_object"]).transform("mean")
    groups = [options(auctions) for _, auctions in log.assign(worth=worth).groupby(["media_object", "hour"])]
    spec = spec_of(log, tmp_path, budget=budget, dsps=TWO_DSPS, kpi="value")
    assert ceiling(spec) == pytest.approx(best_mix(groups, budget), rel=1e-3)


def test_the_ceiling_does_not_know_which_auctions_were_clicked(tmp_path):
    log = random_log()
    before = ceiling(spec_of(log, tmp_path))
    cheapest_first = log.sort_values("price").groupby("media_object")["click"]
    log["click"] = cheapest_first.transform(lambda clicks: np.sort(clicks)[::-1])
    assert ceiling(spec_of(log, tmp_path)) == before


def test_a_resampled_ceiling_is_that_of_the_expected_auctions(tmp_path):
    log = with_chances(random_log(hours=24))
    market = {"replay": "resampled", "auctions_per_hour": 3 * len(log) / 24}
    resampled = ceiling(spec_of(log, tmp_path, market, hours=48, budget=12))
    assert resampled == pytest.approx(6 * ceiling(spec_of(log, tmp_path, budget=2)))


@pytest.mark.parametrize("budget", [0.5, 3])
@pytest.mark.parametrize("slots", [[1], [1, 0.6], [0.9, 0.8, 0.1]])
def test_the_best_fixed_reply_is_the_optimum_of_one_bid_for_each_object(tmp_path, slots, budget):
    log = with_chances(random_log(rows=900, hours=8))
    rivals = (2.1, 5.1)
    competitors = {str(bid): {"algorithm": "vnl", "initial_bid": bid, "budget": 1e6} for bid in rivals}
    spec = spec_of(log, tmp_path, {"slots": slots}, competitors, budget=budget, dsps=TWO_DSPS) | {"repetitions": 1}
    runs = sr.run_sweep(spec, tmp_path / "out", algorithms=["vnl"], engine="inline").runs
    by_object = log.assign(worth=log["click_chance"]).groupby("media_object")
    expected = best_mix([options(auctions, rivals, slots) for _, auctions in by_object], budget)
    assert runs["ceiling"].item() == pytest.approx(expected, rel=2e-3)


def test_with_a_spread_no_fixed_bid_beats_the_best_reply_and_one_comes_near(tmp_path):
    log = with_chances(random_log(rows=9000, hours=2)).assign(media_object="a")
    spec = spec_of(log, tmp_path, competitors={"rival": {"algorithm": "vnl", "initial_bid": 3, "budget": 1e6}})
    spec["campaign"] |= {"bid_spread": 0.4, "auction": "first-price", "budget": 12}
    spec |= {"repetitions": 30, "detail": "totals", "grid": {"campaign.initial_bid": [3, 3.7, 4.4, 6]}}
    shares = sr.run_sweep(spec, tmp_path / "out", algorithms=["vnl"], engine="inline").summary["ceiling_pct"]
    assert 95 < shares.max() < 102
