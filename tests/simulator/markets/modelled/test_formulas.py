import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from skott_ray.curves import auction
from skott_ray.simulator.markets.modelled.prices import Auctions, Histograms, LogNormal, PaperCurve, ctr_lift
from skott_ray.support.kernels.elementary import exp, log, log1p


def paper_density(price):
    return 1 / (1 + price) ** 2


def outcome(auctions, bid, first_price=False):
    won, paid = auctions.outcome(np.array([[float(bid)]]), np.zeros(1, np.int64), np.array([first_price]))
    return won[0, 0], paid[0, 0]


@given(st.floats(1e-300, 1e300))
def test_log_matches_the_c_library(x):
    assert log(x) == pytest.approx(math.log(x), rel=1e-15, abs=1e-300)


@given(st.floats(-700, 700))
def test_exp_matches_the_c_library(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)


@given(st.floats(-0.5, 10))
def test_log1p_matches_the_c_library(x):
    assert log1p(x) == pytest.approx(math.log1p(x), rel=2e-15, abs=1e-300)


@pytest.mark.parametrize("bid", [1e-6, 9e-4, 1.1e-3, 0.3, 1, 7, 500])
def test_the_paper_cpm_is_the_integral_of_the_price_density(bid):
    won = integrate.quad(paper_density, 0, bid, epsabs=0)[0]
    paid = integrate.quad(lambda price: price * paper_density(price), 0, bid, epsabs=0)[0]
    assert outcome(Auctions(PaperCurve(1), 0, 0), bid) == pytest.approx((won, paid), rel=1e-8, abs=0)


@pytest.mark.parametrize("bid", [0.002, 0.05, 1, 30, 3000])
def test_the_median_price_is_recovered_from_the_cpm(bid):
    cpm = integrate.quad(lambda price: price * paper_density(price), 0, bid)[0] / (bid / (1 + bid))
    lose = auction.lose_rate(cpm / bid)
    assert bid * lose / (1 - lose) == pytest.approx(1.0, rel=1e-3)


@pytest.mark.parametrize("paid", [0.5, 0.9, 3.0, math.inf])
def test_a_cpm_past_half_the_bid_is_a_very_expensive_market(paid):
    assert 0.99 < auction.lose_rate(paid) < 1


@pytest.mark.parametrize("bid", [0.2, 0.6, 0.61, 2.5])
def test_log_normal_prices_with_a_floor(bid):
    prices, auctions = stats.lognorm(0.7), Auctions(LogNormal(1, 0.7), 0.6, 0)
    won = prices.cdf(bid) * (bid >= 0.6)
    paid = integrate.quad(lambda x: max(x, 0.6) * prices.pdf(x), 0, bid, points=[0.6])[0] * (bid >= 0.6)
    assert outcome(auctions, bid) == pytest.approx((won, paid))
    assert outcome(auctions, bid, first_price=True) == pytest.approx((won, won * bid))


@pytest.mark.parametrize(("bid", "expected"), [(0.5, (0, 0)), (1, (0.2, 0.2)), (4.9, (0.5, 0.8)), (99, (1, 3.3))])
def test_a_bid_wins_the_histogram_up_to_its_price(bid, expected):
    histograms = Histograms([(np.array([1.0, 2, 5]), np.array([2.0, 3, 5]))], np.zeros(1, np.int64))
    assert outcome(Auctions(histograms, 0, 0), bid) == pytest.approx(expected)


def test_ctr_lift_is_the_mean_over_the_auctions_won():
    mean = integrate.quad(lambda rank: 1 + 0.6 * (2 * rank - 1), 0, 0.3)[0] / 0.3
    assert ctr_lift(0.3, 0.6) == pytest.approx(mean)
