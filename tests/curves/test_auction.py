"""The paper's auction formulas, against integrals."""

import math

import numpy as np
import pytest
from scipy import integrate

from skott_ray.curves import auction
from skott_ray.support.kernels.compiling import on_arrays


@pytest.mark.parametrize("bid", [0.002, 0.05, 1, 30, 3000])
def test_the_median_price_is_recovered_from_the_cpm(bid):
    cpm = integrate.quad(lambda price: price / (1 + price) ** 2, 0, bid)[0] / (bid / (1 + bid))
    lose = auction.lose_rate(cpm / bid)
    assert bid * lose / (1 - lose) == pytest.approx(1.0, rel=1e-3)


@pytest.mark.parametrize("paid", [0.5, 0.9, 3.0, math.inf])
def test_a_cpm_past_half_the_bid_is_a_very_expensive_market(paid):
    assert 0.99 < auction.lose_rate(paid) < 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", [auction.win_rate, auction.cost_below, auction.lose_rate])
@pytest.mark.parametrize("number", [0.0, 1e-300, 1e-4, 0.3, 0.5, 7.0, 1e300])
def test_the_formulas_run_undecorated_on_single_numbers(formula, number):
    undecorated = on_arrays(formula)
    assert undecorated(number) == undecorated(np.float64(number)) == formula(number)
