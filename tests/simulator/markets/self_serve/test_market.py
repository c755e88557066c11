"""A platform's delivery, against worked examples and exact distributions."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from making import model, simulate
from scipy import optimize

from skott_ray import InputError
from skott_ray.campaign import Plan
from skott_ray.simulator.loop.factory import build_environment
from skott_ray.simulator.markets.modelled.market import ModelledMarket
from skott_ray.simulator.sweep.spec.tables import read_spec
from skott_ray.simulator.sweep.spec.validation import check_spec
from skott_ray.support.kernels.randomness import repetition_keys

AUCTIONS = {"ctr": 0.05, "inventory": 1e5, "median_price": 40}
CURVE = {"usual_spend": 1e4, "clicks_at_usual": 4e4, "elasticity": 0.6, "greatest_spend": 3e4}
ON_A_CURVE = {"known": {"1": CURVE}}


def platform(market, rows=50, **settings):
    one = model(market, **{"media_objects": 1, "decisions": "daily", "initial_bid": 0.5} | settings)
    return build_environment(one, repetition_keys(0, np.arange(rows)))


def day(environment, budget, bid=0.5, number=0):
    rows = len(environment.keys)
    plan = Plan(np.full((rows, 1), float(budget)), np.full((rows, 1), float(bid)))
    return environment.deliver(np.full(rows, 24 * number), plan)


def second_price_cost(bid, median=40):
    """Per thousand auctions held, on the paper's curve."""
    return median * (math.log1p(bid / median) - bid / (bid + median))


def test_plain_bids_per_thousand_meet_the_market_itself():
    assert type(platform(AUCTIONS)) is ModelledMarket


def test_a_target_cpa_stops_spend_where_conversions_would_cost_more():
    """The usual spend buys a conversion for 2.5, and 32 times as much would for 10. Here the target binds at half."""
    curve = CURVE | {"conversion_rate": 0.1, "target_cost": 2.5 * 0.5**0.4}
    market = platform({"known": {"1": curve}}, bidding="auto", kpi="conversions")
    assert day(market, 2000).spend == pytest.approx(2000, rel=1e-4)
    bought = day(market, 20_000, number=1)
    assert bought.spend == pytest.approx(5000, rel=1e-4)
    assert bought.spend.sum() / bought.conversions.sum() == pytest.approx(curve["target_cost"], rel=0.01)


def test_an_edit_costs_clicks_while_the_bidding_learns():
    plain = platform(ON_A_CURVE, bidding="auto")
    learning = platform(ON_A_CURVE | {"learning_cost": 0.2, "learning_days": 3}, bidding="auto")
    budgets = [1e4, 1e4, 1.2e4, 1.2e4, 1.2e4, 1.2e4, 1.23e4, 1.27e4]  # the last two add up to an edit
    kept = [
        day(learning, b, number=n).clicks.sum() / day(plain, b, number=n).clicks.sum() for n, b in enumerate(budgets)
    ]
    assert kept == pytest.approx([1, 1, 0.8, 0.8, 0.8, 1, 1, 0.8], abs=0.005)


def test_automatic_bidding_finds_the_bid_that_spends_the_budget():
    bid = optimize.brentq(lambda bid: 2400 * second_price_cost(bid) - 9000, 1, 800)
    bought = day(platform(AUCTIONS, bidding="auto"), 9000, bid=123)
    assert bought.spend == pytest.approx(9000, rel=1e-4)
    assert bought.impressions == pytest.approx(2.4e6 * bid / (bid + 40), rel=1e-4)


def test_automatic_bidding_stops_at_twenty_times_the_median_price():
    assert day(platform(AUCTIONS, bidding="auto"), 1e9).spend == pytest.approx(2400 * second_price_cost(800), rel=1e-4)


@pytest.mark.parametrize("auction", ["second-price", "first-price"])
def test_a_bid_per_click_wins_what_its_value_per_thousand_would(auction):
    per_click = day(platform(AUCTIONS, bidding="cpc", auction=auction), 1e9, bid=0.5)
    per_thousand = day(platform(AUCTIONS, auction=auction), 1e9, bid=25)
    assert per_click.impressions == pytest.approx(per_thousand.impressions, rel=1e-4)
    assert per_click.spend.mean() == pytest.approx(per_thousand.spend.mean(), rel=3e-3)
    cost = 0.5 if auction == "first-price" else second_price_cost(25) / (50 * 25 / 65)
    assert per_click.spend == pytest.approx(cost * per_click.clicks)


def test_per_click_a_budget_buys_whole_clicks():
    bought = day(platform(AUCTIONS, bidding="cpc", auction="first-price"), 10.4, bid=0.5)
    assert (bought.clicks == 20).all()
    assert bought.spend == pytest.approx(10)
    assert bought.impressions.mean() == pytest.approx(400, rel=0.01)


@pytest.mark.parametrize(("budget", "spend"), [(0, 0), (2500, 2500), (1e4, 1e4), (1e5, 3e4)])
def test_a_curve_gives_its_power_of_spend_up_to_the_greatest(budget, spend):
    bought = day(platform(ON_A_CURVE, bidding="auto"), budget)
    assert bought.spend == pytest.approx(spend, rel=1e-4)
    assert bought.clicks.mean() == pytest.approx(4e4 * (spend / 1e4) ** 0.6, rel=4e-3)


@pytest.mark.parametrize("bidding", ["cpc", "cpm"])
@pytest.mark.parametrize("factor", [0.7, 1, 1.2])
def test_on_a_curve_the_first_bid_reaches_the_usual_spend(bidding, factor):
    bought = day(platform(ON_A_CURVE, bidding=bidding), 1e6, bid=0.5 * factor)
    assert bought.spend.mean() == pytest.approx(1e4 * factor**2.5, rel=4e-3)
    assert bought.spend.sum() / bought.clicks.sum() == pytest.approx(0.25 * factor, rel=4e-3)


def test_the_markets_factors_move_a_curve():
    market = ON_A_CURVE | {"weekly_cycle": [2, 1, 1, 1, 1, 1, 0], "changes": [{"ctr": 1.5, "price": 4}]}
    bought = day(platform(market, bidding="auto"), 2e4)
    assert bought.clicks.mean() == pytest.approx(2 * 1.5 * 4e4 * (2e4 / (2 * 4 * 1e4)) ** 0.6, rel=4e-3)
    assert not day(platform(market, bidding="auto"), 2e4, number=6).spend.any()


def test_a_curves_hours_add_up_to_its_day():
    hourly = model(ON_A_CURVE, media_objects=1, bidding="auto", hours=24, budget=2500)
    assert simulate("vnl", hourly, 20).clicks.sum() / 20 == pytest.approx(4e4 * 0.25**0.6, rel=5e-3)


def test_an_uncertain_elasticity_keeps_the_usual_point():
    uncertain = platform({"known": {"1": CURVE | {"elasticity_sd": 0.1}}}, rows=2000, bidding="auto")
    assert day(uncertain, 1e4).clicks == pytest.approx(4e4, rel=0.025)
    elasticities = np.log(day(uncertain, 2500).clicks / 4e4) / math.log(0.25)
    assert (elasticities.mean(), elasticities.std()) == pytest.approx((0.6, 0.1), abs=0.007)


BUSY_MONDAYS = AUCTIONS | {"weekly_cycle": [3, 1, 1, 1, 1, 1, 1], "day_multiple": 2}


@pytest.mark.parametrize(("period", "days"), [("week", 7), ("month", 30)])
def test_overspending_is_evened_out_over_the_period(period, days):
    overspending = platform(BUSY_MONDAYS | {"evened_over": period}, rows=1, bidding="auto", hours=24 * 70)
    spend = np.array([day(overspending, 100, number=number).spend.item() for number in range(days)])
    assert spend[0] == pytest.approx(200, rel=1e-3)
    assert spend.max() <= 200
    assert 0.999 * 100 * days <= spend.sum() <= 100 * days


def test_an_edit_resets_the_allowance():
    overspending = platform(BUSY_MONDAYS | {"evened_over": "week"}, rows=1, bidding="auto")
    spend = [day(overspending, 110 if number else 100, number=number).spend.item() for number in range(7)]
    assert sum(spend) == pytest.approx(200 + 6 * 110, rel=1e-3)


def test_conversions_arrive_late_under_the_date_of_their_click():
    market = ON_A_CURVE | {"conversion_rate": 0.5, "conversion_value": 7, "conversion_delay": 3, "lost_reports": 0.3}
    late = platform(market, bidding="auto", hours=24 * 40)
    totals = []
    for number in range(32):
        hours = np.full(50, 24 * number)
        bought = day(late, 1e4, number=number)
        report = late.report(hours, bought)
        if number == 0:
            truth = bought.conversions
            totals = [report.conversions]
        for age, conversions, value in late.restatements(hours):
            assert np.array_equal(value, 7 * conversions, equal_nan=True)
            if age == number:
                totals.append(conversions)
    came = ~np.isnan(totals[0])
    assert 20 < came.sum() < 45
    assert np.isnan(totals[-1][~came]).all()
    shares = [total[came].sum() / truth[came].sum() for total in totals]
    assert shares == pytest.approx(1 - 0.75 ** np.arange(1, len(shares) + 1), abs=3e-3)
    assert np.array_equal(totals[-1][came], truth[came])


def test_results_are_scored_on_all_conversions():
    def conversions(delay):
        market = AUCTIONS | {"conversion_rate": 0.1, "conversion_delay": delay}
        return simulate("vnl", model(market, bidding="auto", decisions="daily", hours=96)).conversions

    assert np.array_equal(conversions(10), conversions(0))


@pytest.mark.parametrize("rule", ["skt2", "pst"])
def test_bid_rules_find_their_way_per_click(rule):
    def run(algorithm, initial_bid):
        account = {"bidding": "cpc", "decisions": "daily", "budget": 3e5, "media_objects": 2, "cpc_goal": 0.1}
        return simulate(algorithm, model(AUCTIONS, initial_bid=initial_bid, **account))

    for first_bid in (0.2, 3):
        assert run(rule, first_bid).clicks.sum() > 1.2 * run("vnl", first_bid).clicks.sum()


@pytest.mark.parametrize(
    ("campaign", "market", "message"),
    [
        ({}, {"day_multiple": 2}, "day_multiple: counts in days"),
        ({}, {"conversion_delay": 2, "conversion_rate": 0.1}, "conversion_delay: counts in days"),
        ({"decisions": "daily"}, {"conversion_delay": 2}, "has no conversions"),
        ({"bidding": "cpc"}, {"ctr_price_slope": 0.5}, "not simulated for bids per click"),
        ({}, {"known": {"a": {"usual_spend": 5, "elasticity": 0.5}}}, "known.a.clicks_at_usual: is missing"),
        ({}, {"known": {"a": CURVE | {"inventory": 5}}}, "known.a.inventory: is for auctions"),
        ({}, {"known": {"a": CURVE | {"ctr": 0}}}, "known.a.ctr: must be above 0"),
        ({}, {"objects": "curves.csv"}, "known.b.elasticity: must be from 0.05 to 0.95"),
    ],
)
def test_what_cannot_be_simulated_is_refused(write, campaign, market, message):
    folder = write("media_object,usual_spend,clicks_at_usual,elasticity\na,10,20,0.5\nb,10,20,1\n", "curves.csv").parent
    with pytest.raises(InputError, match=message):
        check_spec({"campaign": campaign, "market": market}, folder)


def test_init_prints_the_accounts_preset(cli):
    printed = check_spec(tomllib.loads(cli("init", "accounts")), Path())
    assert printed.resolved == check_spec(*read_spec("accounts")).resolved
