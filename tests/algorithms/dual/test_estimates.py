import numpy as np
import pytest

import skott_ray as sr

CTR = np.array([0.002, 0.004, 0.003])
PEAKS = np.array([3, 11, 20])


def run_auctions(auction, *, looks=False, **settings):
    """Prices are even from 0 to 10, and each object has three times its traffic in one hour. "idle" has none."""
    campaign = {"budget": 4800, "hours": 240, "media_objects": ["a", "b", "c", "idle"], "initial_bid": 3}
    optimizer = sr.Optimizer(campaign | {"auction": auction} | settings)
    random = np.random.default_rng(0)
    while not optimizer.is_finished:
        if looks:
            assert len(optimizer.estimates) == 4
        budgets, bids = (values[:3] for values in optimizer.ask())
        cpm = bids if auction == "first-price" else bids / 2
        traffic = np.where((optimizer.hour + settings.get("start_hour", 0)) % 24 == PEAKS, 30_000, 10_000)
        impressions = np.minimum(random.poisson(traffic * bids / 10), 1000 * budgets // cpm).astype(int)
        clicks = random.binomial(impressions, CTR)
        conversions = random.binomial(clicks, 0.5)
        figures = [impressions, clicks, impressions * cpm / 1000, conversions, 8 * conversions]
        impressions, clicks, spend, conversions, value = np.pad(figures, ((0, 0), (0, 1)))
        optimizer.tell(impressions, clicks, spend, conversions=conversions, value=value)
    return optimizer


@pytest.mark.parametrize(("auction", "paid"), [("second-price", 0.5), ("first-price", 1.0)])
def test_they_are_the_markets_own_figures(auction, paid):
    estimates = run_auctions(auction, start_hour=5).estimates
    assert estimates.loc["idle"].isna().all()
    found = {name: column.to_numpy()[:3] for name, column in estimates.items()}
    bids = found["bid"]
    assert found["ctr"] == pytest.approx(CTR, rel=0.1)
    assert found["cost_per_result"] == pytest.approx(paid * bids / 1000 / CTR, rel=0.1)
    assert found["marginal_cost_per_result"] == pytest.approx(2 * paid * bids / 1000 / CTR, rel=0.15)
    assert found["spend"] == pytest.approx(26 / 24 * paid * bids**2, rel=0.1)
    assert found["bid_elasticity"] == pytest.approx(2, abs=0.3)
    assert found["peak_hour"].tolist() == PEAKS.tolist()


def test_results_are_those_of_the_kpi():
    estimates = run_auctions("second-price", kpi="value").estimates.drop("idle")
    assert estimates["conversion_rate"].to_numpy() == pytest.approx(0.5, rel=0.12)
    truth = estimates["bid"].to_numpy() / 2000 / (CTR * 0.5 * 8)
    assert estimates["cost_per_result"].to_numpy() == pytest.approx(truth, rel=0.15)


def test_looking_at_them_changes_nothing():
    assert run_auctions("first-price", looks=True).spent == run_auctions("first-price").spent


def test_on_curves_they_give_the_cost_of_one_more_result():
    campaign = {"budget": 30_000, "hours": 720, "media_objects": 2, "bidding": "auto", "decisions": "daily"}
    optimizer = sr.Optimizer(campaign)
    assert optimizer.estimates.isna().all(axis=None)
    scale = np.array([10, 20])
    while optimizer.hour < 600:
        spend = optimizer.ask().budgets
        optimizer.tell(clicks=scale * spend**0.6, spend=spend)
    estimates = optimizer.estimates
    average = estimates["spend"].to_numpy() ** 0.4 / scale
    assert estimates["cost_per_result"].to_numpy() == pytest.approx(average, rel=0.05)
    assert estimates["marginal_cost_per_result"].to_numpy() == pytest.approx(average / 0.6, rel=0.15)
    assert estimates["bid"].isna().all()


def test_an_algorithm_without_a_model_gives_rows_and_no_columns():
    estimates = sr.Optimizer({"budget": 9, "hours": 48, "media_objects": ["x"], "initial_bid": 1}, "skott").estimates
    assert (estimates.index.tolist(), estimates.columns.tolist()) == (["x"], [])


def test_what_the_reports_cannot_show_is_left_out():
    estimates = run_auctions("second-price", max_budget=0.5, budgets_only=True).estimates.drop("idle")
    assert estimates[["spend", "bid_elasticity", "peak_hour"]].isna().all(axis=None)
    assert estimates["ctr"].to_numpy() == pytest.approx(CTR, rel=0.25)
