"""Bid landscapes and auction rules, against integrals and worked examples."""

import numpy as np
import pytest
from scipy import integrate, stats

from skott_ray.simulator.markets.prices import Auctions, Histograms, LogNormal, PaperCurve, ctr_lift


def paper_density(price):
    return 1 / (1 + price) ** 2


def outcome(auctions, bid, first_price=False):
    won, paid = auctions.outcome(np.array([[float(bid)]]), np.zeros(1, np.int64), np.array([first_price]))
    return won[0, 0], paid[0, 0]


@pytest.mark.parametrize("bid", [1e-6, 9e-4, 1.1e-3, 0.3, 1, 7, 500])
def test_the_paper_cpm_is_the_integral_of_the_price_density(bid):
    won = integrate.quad(paper_density, 0, bid, epsabs=0)[0]
    paid = integrate.quad(lambda price: price * paper_density(price), 0, bid, epsabs=0)[0]
    assert outcome(Auctions(PaperCurve(1), 0, 0), bid) == pytest.approx((won, paid), rel=1e-8, abs=0)


@pytest.mark.parametrize("bid", [0.2, 0.6, 0.61, 2.5])
def test_log_normal_prices_with_a_floor(bid):
    prices = stats.lognorm(0.7)
    auctions = Auctions(LogNormal(1, 0.7), 0.6, 0)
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
