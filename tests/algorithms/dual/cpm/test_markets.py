import numpy as np
import pytest
from hard_markets import run_outside, share_of_ceiling
from making import model, simulate
from outside_market import OutsideMarket

import skott_ray as sr

OUTSIDE = {
    "cycles": {"cycle": 0.6, "noise": 0.25, "shape": "gamma"},
    "floors": {"floor": 0.5, "noise": 0.2},
    "ctr rises with price": {"ctr_power": 0.4, "shape": "weibull"},
    "drift and shocks": {"walk": 0.01, "shock": 2},
    "sparse": {"objects": 200, "volume": 500},
    "first price": {"first_price": True, "noise": 0.2},
    "first price with floors": {"first_price": True, "floor": 0.5, "shape": "gamma"},
}


@pytest.fixture(scope="module")
def stress(tmp_path_factory):
    out = tmp_path_factory.mktemp("stress")
    return sr.run_sweep("stress", out, overrides={"repetitions": 6, "seed": 11, "detail": "daily"}, engine="inline")


def test_it_nears_the_ceiling_on_every_stress_market_with_hourly_reports(stress):
    shares = stress.summary.query("algorithm == 'dual'").set_index("scenario")["ceiling_pct"]
    for scenario, share in shares.drop(["late-reports", "lost-reports", "daily", "combined"]).items():
        assert share >= (95 if "first-price" in scenario or scenario == "two-dsps" else 97), scenario


def test_it_beats_every_other_algorithm_on_every_stress_market(stress):
    winners = stress.summary.loc[stress.summary.groupby("scenario")["clicks"].idxmax(), "algorithm"]
    assert set(winners) == {"dual"}


def test_it_spends_the_budget_and_keeps_to_the_profile(stress):
    days = stress.epochs.query("algorithm == 'dual' and scenario != 'lost-reports'")
    budgets = days["case"].map(stress.summary.groupby("case")["budget"].first())
    spent = days.groupby(["case", "repetition"])["spend"].cumsum() / budgets
    assert (spent - (days["hour"] + 24) / 720).abs().max() <= 0.03
    assert spent[days["hour"] == 696].between(0.99, 1).all()


@pytest.mark.parametrize("name", OUTSIDE)
def test_it_nears_the_ceiling_on_a_market_written_apart(name):
    market = OutsideMarket(100, **OUTSIDE[name])
    clicks, spent = run_outside(market)
    assert spent >= 0.99 * market.budget
    # Keeping to the profile, nobody can move money to the better side of a shock.
    ceiling = market.ceiling(slice(360)) + market.ceiling(slice(360, 720)) if "shock" in name else market.ceiling()
    assert clicks / ceiling >= (0.95 if market.first_price else 0.97)


@pytest.mark.parametrize(("first_price", "floor"), [(False, 0.0), (True, 0.4)])
@pytest.mark.parametrize("slowness", [{"late": 24}, {"step": 24}], ids=["a day late", "daily"])
def test_it_nears_the_ceiling_with_slow_reports(first_price, floor, slowness):
    seeds = range(100, 104 if "step" in slowness else 101)
    markets = [OutsideMarket(seed, first_price=first_price, floor=floor, cycle=0.5, noise=0.2) for seed in seeds]
    assert np.mean([share_of_ceiling(market, **slowness) for market in markets]) >= 0.93


@pytest.mark.parametrize("floor", [0.0, 0.5])
def test_it_keeps_to_a_cap_on_cost_and_buys_nearly_all_that_it_allows(floor):
    market = OutsideMarket(100, floor=floor, cycle=0.5, noise=0.2)
    cap = 0.85 * market.budget / market.ceiling()
    clicks, spend = run_outside(market, max_cost_per_result=cap)
    assert spend / clicks <= cap
    assert clicks >= 0.93 * market.ceiling(cap=cap)


@pytest.mark.parametrize("step", [1, 24])
@pytest.mark.parametrize("ctr", [1.0, 0.0], ids=["expensive clicks", "no clicks"])
def test_it_stops_spending_under_a_cap_that_cannot_be_met(step, ctr):
    market = OutsideMarket(100, floor=0.5, hours=336)
    cap = 0.8 * market.cheapest_click()
    market.ctr *= ctr
    assert run_outside(market, step=step, max_cost_per_result=cap)[1] <= 0.03 * market.budget


@pytest.mark.parametrize("first_price", [False, True])
def test_it_is_level_with_vnl_in_a_short_campaign_that_starts_at_the_optimum(first_price):
    clicks = {"dual": 0.0, "vnl": 0.0}
    for seed in range(100, 104):
        for algorithm in clicks:
            market = OutsideMarket(seed, hours=168, first_price=first_price, noise=0.2)
            bids, spend = market.optimum()
            own = [{"initial_bid": bid, "share": share} for bid, share in zip(bids, spend / spend.sum(), strict=True)]
            objects = {str(number): each for number, each in enumerate(own, 1)}
            clicks[algorithm] += run_outside(market, algorithm, step=24, objects=objects)[0]
    assert clicks["dual"] >= clicks["vnl"]


@pytest.mark.parametrize("first_price", [False, True])
def test_first_bids_that_spend_their_share_are_still_left_if_they_are_poor(first_price):
    market = OutsideMarket(100, first_price=first_price)
    bids = 2.5 + np.arange(market.objects) / 100
    spend = market.deliver(0, np.inf, bids, hours=market.hours)[2]
    market.budget = spend.sum()
    own = [{"initial_bid": bid, "share": share} for bid, share in zip(bids, spend / spend.sum(), strict=True)]
    objects = {str(number): each for number, each in enumerate(own, 1)}
    assert share_of_ceiling(market, step=24, objects=objects) >= 0.97


def test_it_follows_an_uneven_profile():
    uneven = model(profile=[0] * 4 + [1] * 8 + [6] * 12, daily_profile=[1, 1, 1, 1, 1, 3, 3], hours=336, budget=6720)
    run = simulate("dual", uneven, 5, settings={"dual": {"budget_multiple": 1.5}})
    assert np.abs(np.cumsum(run.spend - run.targets, axis=1)[:, 23::24]).max() <= 0.03 * 6720
    assert (run.budget <= 1.5 * run.targets).all()
    assert run.spend.sum(axis=1).min() >= 0.99 * 6720


def test_it_spends_up_to_the_cap_on_cost_and_no_further():
    run = simulate("dual", model(max_cost_per_result=0.15), 10)
    costs = run.spend.sum(axis=1) / run.clicks.sum(axis=1)
    assert ((costs > 0.14) & (costs <= 0.15)).all()


def test_with_fixed_bids_it_beats_the_budget_rules():
    fixed = model(budgets_only=True, initial_bid=1.5)
    clicks = {name: simulate(name, fixed, 10).clicks.sum() for name in ("dual", "skott", "lop+skt3")}
    assert clicks["dual"] > 1.05 * max(clicks["skott"], clicks["lop+skt3"])


def test_it_finds_its_way_from_a_bid_under_every_floor():
    run = simulate("dual", model({"price_curve": "log-normal", "price_floor": 0.7}, initial_bid=0.05), 10)
    assert run.spend.sum(axis=1).min() >= 0.99 * 14400


@pytest.mark.parametrize("first_price", [False, True])
def test_it_nears_the_ceiling_where_objects_have_their_own_hours_and_dark_nights(first_price):
    market = OutsideMarket(100, first_price=first_price, noise=0.1)
    own_hours = np.random.default_rng(0).gamma(3, 1 / 3, (24, market.objects))
    own_hours[1:7, ::3] = 0
    market.volume *= np.tile(own_hours, (30, 1))
    assert share_of_ceiling(market) >= 0.965


def test_a_shift_in_supply_on_the_second_day_is_not_taken_for_the_objects_hours():
    shares = []
    for seed in range(100, 104):
        market = OutsideMarket(seed, hours=72, first_price=True)
        market.volume[20:] *= 5
        shares.append(share_of_ceiling(market))
    assert np.mean(shares) >= 0.89


def test_it_spends_as_much_whichever_hour_the_dark_half_of_the_day_begins():
    spent = []
    for shift in (0, 8):
        market = OutsideMarket(100, hours=336)
        market.volume *= (np.arange(336)[:, None] - shift) % 24 < 12
        spent.append(run_outside(market)[1])
    assert spent[1] == pytest.approx(spent[0], rel=0.03)
