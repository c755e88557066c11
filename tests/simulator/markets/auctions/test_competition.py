"""Several advertisers in the same auctions."""

import numpy as np
import pandas as pd
import pytest
from auction_logs import MEASURES, NAMES, plain_epoch, random_log, spec_of, world_of
from scipy import stats

import skott_ray as sr
from skott_ray.campaign import Plan
from skott_ray.simulator.markets.auctions.market import AuctionMarket
from skott_ray.support.kernels.randomness import repetition_keys

FREE = pd.DataFrame({"hour": 0, "media_object": "a", "price": [0] * 300, "click_chance": 0.2})


def hold(spec, budgets, bids, hour=0, rows=1):
    """Every advertiser's `MEASURES` in one hour, as (measures, rows, advertisers, media objects)."""
    model, competitors = world_of(spec)
    market = AuctionMarket(model, repetition_keys(0, np.arange(rows)), [each.entrants for each in competitors])
    shape = market.ledger.bids.shape
    market.open_epoch(slice(None), Plan(*(np.broadcast_to(each, shape) for each in (budgets, bids))))
    market.run_hour(np.full(rows, hour))
    return np.array([getattr(market.ledger, name) for name in MEASURES])


def sweep(spec, folder, algorithms, repetitions=1):
    return sr.run_sweep(spec | {"repetitions": repetitions}, folder, algorithms=algorithms, engine="inline")


@pytest.mark.parametrize("slots", [1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_slots_go_as_in_a_plain_loop_and_the_next_takes_over_within_the_hour(tmp_path, slots, seed):
    rng = np.random.default_rng(seed)
    log = random_log(seed, rows=600, hours=1).assign(media_object=lambda rows: rng.choice(NAMES, len(rows)))
    competitors = {"plain": {"count": 3}, "first": {"count": 2, "auction": "first-price", "dsps": {"x": {"fee": 0.2}}}}
    budgets = rng.uniform(0, 0.4, (6, 3)) * (rng.random((6, 3)) > 0.1)
    bids = rng.uniform(1, 9, (6, 3))
    totals = hold(spec_of(log, tmp_path, {"slots": [1] * slots}, competitors), budgets, bids)
    for i, name in enumerate(NAMES):
        terms = ([False] * 4 + [True] * 2, [1] * 4 + [1.2] * 2)
        expected = plain_epoch(log[log["media_object"] == name], budgets[:, i], bids[:, i], *terms, slots)
        assert totals[:, 0, :, i].T.tolist() == expected.tolist()
        assert (expected[:, 0] > 0).sum() > slots


def test_a_lower_slot_gets_fewer_clicks_and_pays_the_next_bid(tmp_path):
    spec = spec_of(FREE, tmp_path, {"slots": [1, 0.6]}, {"others": {"count": 2}})
    impressions, clicks, spend, *_ = hold(spec, 9.0, [[3], [5], [2]], rows=300)[..., 0].mean(axis=1)
    assert impressions.tolist() == [300, 300, 0]
    assert spend == pytest.approx([0.6, 0.9, 0])
    assert clicks == pytest.approx([36, 60, 0], rel=0.03)


def test_equal_bids_share_the_auctions_evenly_and_independently(tmp_path):
    wins = hold(spec_of(FREE, tmp_path, competitors={"others": {"count": 6}}), 9.0, 2.0, rows=400)[0, :, :, 0]
    assert (wins.sum(axis=1) == 300).all()
    assert stats.chisquare(wins.sum(axis=0)).pvalue > 0.01
    assert wins.var() == pytest.approx(300 / 7 * 6 / 7, rel=0.1)


def test_with_a_spread_the_highest_base_bid_does_not_take_everything(tmp_path):
    spec = spec_of(FREE, tmp_path, competitors={"other": {"bid_spread": 0.4, "overlap": 0.5}}, bid_spread=0.3)
    ours, theirs = hold(spec, 9.0, [[2], [3]], rows=400)[0, :, :, 0].mean(axis=0) / 300
    assert theirs == pytest.approx(0.5 * stats.norm.cdf(np.log(1.5) / 0.5), rel=0.015)
    assert ours + theirs == pytest.approx(1)


@pytest.mark.parametrize("outcomes", [{}, {"click_chance": None, "click": [1, 0, 0, 0, 0] * 60}])
def test_a_competitors_ctrs_differ_from_ours_and_keep_their_mean(tmp_path, outcomes):
    log = FREE.assign(**outcomes).dropna(axis=1)
    clicks = hold(spec_of(log, tmp_path, competitors={"other": {"ctr_spread": 0.4}}), 9.0, [[1], [2]], rows=900)[
        1, :, 1
    ]
    assert clicks.mean() == pytest.approx(60, rel=0.04)
    assert np.log(clicks).std() == pytest.approx(0.42, abs=0.04)


@pytest.mark.parametrize("replay", ["in-order", "resampled"])
def test_competitors_who_never_enter_change_nothing_even_for_day_parting(tmp_path, replay):
    market = {"replay": replay, "report_delay": 2, "lost_reports": 0.1}
    spec = spec_of(random_log(hours=60), tmp_path, market, {"absent": {"overlap": 0, "algorithm": "vnl"}}, hours=60)
    results = sweep(spec | {"grid": {"competitors.absent.count": [0, 2]}}, tmp_path / "out", ["skott", "dual"], 2)
    alone, beside = (rows[MEASURES].to_numpy() for _, rows in results.epochs.groupby("case"))
    assert alone.tolist() == beside.tolist()
    assert results.summary["yardstick"].tolist() == ["ceiling"] * 2 + ["best fixed reply"] * 2
    assert results.advertisers["advertiser"].tolist() == ["ours"] * 2 + ["ours", "absent-1", "absent-2"] * 2


def test_a_competitor_sees_only_its_own_reports_on_its_own_clock(tmp_path):
    seen = []

    class Spy:
        def bid(self, step):
            return step.bids * 1.2

        def learn(self, outcome):
            seen.append(outcome.spend.sum())

    competitors = {"=spy": {"algorithm": Spy, "decisions": "daily", "budget": 2}, "parted": {"algorithm": "skott"}}
    results = sweep(spec_of(random_log(), tmp_path, competitors=competitors), tmp_path / "out", ["vnl"])
    advertisers = results.advertisers.set_index("advertiser")
    assert len(seen) == 2
    assert sum(seen) == pytest.approx(advertisers.loc["=spy", "spend"])
    assert advertisers["budget"].tolist() == [4, 2, 4]
    assert advertisers["spent_pct"].between(10, 100).all()
    assert advertisers["impression_share_pct"].sum() == pytest.approx(100)
    assert advertisers.loc["ours", "clicks"] == results.summary["clicks"].item()
    for table in (results.prices, results.wins):
        assert table.groupby("group")["impressions"].sum().to_dict() == advertisers["impressions"].to_dict()
    assert "'=spy" in (results.folder / "advertisers.csv").read_text()


def test_a_competitor_that_fails_is_named(tmp_path):
    class Broken:
        def bid(self, step):
            return -step.bids

    spec = spec_of(random_log(), tmp_path, competitors={"rival": {"algorithm": Broken, "count": 2}})
    with pytest.raises(sr.RunError, match=r"repetition 0: competitor 'rival': Broken.bid at hour 0 gave negative"):
        sweep(spec, tmp_path / "out", ["vnl"], 3)


@pytest.mark.parametrize(
    ("competitors", "message"),
    [
        ({"algorithm": "dual"}, "competitors.algorithm: must be a table"),
        ({"x": {"budgit": 1}}, "competitors.x.budgit: unknown key; did you mean 'budget'"),
        ({"x": {"budget": -1}}, "competitors.x.budget: must be greater than 0"),
        ({"x": {"overlap": 2}}, "competitors.x.overlap: must be at most 1"),
        ({"x": {"algorithm": "duel"}}, "competitors.x.algorithm: unknown algorithm 'duel'"),
        ({"x": {"hours": 5}}, "competitors.x.hours: is the same for all"),
        ({"x": {"bidding": "cpc"}}, 'competitors.x.bidding: must be "cpm"'),
        ({"x": {"kpi": "value"}}, "competitors.x.kpi: the market has no conversions"),
        ({"x": {"algorithm": "pid", "max_cost_per_result": 1}}, "pid does not obey it"),
        ({"ours": {}}, "cannot be empty or 'ours'"),
        ({"x": {"count": 2}, "x-1": {}}, "two advertisers would be called 'x-1'"),
        ({"x": {"count": 600}, "y": {"count": 600}}, "past the limit of 1,000"),
    ],
)
def test_bad_competitors_are_refused_by_name(competitors, message):
    with pytest.raises(sr.InputError, match=message):
        world_of({"competitors": competitors})
