import numpy as np
import pytest
from making import model, simulate

import skott_ray as sr

BUDGET = 14400


def test_money_goes_to_the_hours_with_better_results():
    swing = {"ctr_cycle": 0.7, "daily_cycle": 0.5, "volume_noise": 0.3}
    even, free = (
        simulate("dual", model(swing, pacing=pacing, auction="first-price"), 5) for pacing in ("profile", "free")
    )
    assert (even.spend <= 2 * even.targets).all()
    assert free.spend[:, 16::24].mean() > 2 * BUDGET / 720
    assert free.clicks.sum() > 1.015 * even.clicks.sum()
    assert free.spend.sum(axis=1) == pytest.approx(BUDGET, rel=0.005)
    assert free.spend.sum(axis=1).max() <= BUDGET


def test_money_goes_to_the_days_with_better_results():
    weekends = {"changes": [{"hour": hour, "until": hour + 48, "ctr": 2} for hour in range(120, 720, 168)]}
    run = simulate("dual", model(weekends, pacing="free"), 5)
    days = run.spend.reshape(5, 30, 24).sum(axis=(0, 2))
    is_weekend = np.arange(30) % 7 >= 5
    assert days[is_weekend].mean() > 1.4 * days[~is_weekend].mean()
    assert run.spend.sum(axis=1) == pytest.approx(BUDGET, rel=0.005)


@pytest.mark.parametrize("market", [{}, {"report_delay": 12}, {"changes": [{"hour": 600, "ctr": 0.2}]}])
def test_hours_of_weight_zero_stay_empty_and_the_budget_is_still_spent(market):
    run = simulate("dual", model({"ctr_cycle": 0.7} | market, pacing="free", profile=[1] * 14 + [0] * 4 + [1] * 6), 3)
    assert not run.budget[:, 14::24].any()
    assert run.spend.sum(axis=1) == pytest.approx(BUDGET, rel=0.01)


def test_on_curves_money_goes_to_the_weekdays_with_cheaper_results():
    def run(pacing):
        optimizer = sr.Optimizer(
            {"budget": 56_000, "hours": 56 * 24, "media_objects": 3, "bidding": "auto", "decisions": "daily"}
            | {"pacing": pacing}
        )
        random = np.random.default_rng(0)
        clicks = 0.0
        while not optimizer.is_finished:
            spend = optimizer.ask().budgets
            expected = 20 * spend**0.6 * (1.6 if optimizer.hour // 24 % 7 in (2, 3) else 1.0)
            optimizer.tell(clicks=random.poisson(expected), spend=spend)
            clicks += expected.sum()
        assert optimizer.spent == pytest.approx(56_000, rel=0.005)
        return clicks

    assert run("free") > 1.015 * run("profile")


def test_it_does_not_count_on_hours_to_spend_past_max_budget():
    run = simulate("dual", model({"ctr_cycle": 0.7}, pacing="free", max_budget=2.6, hours=168, budget=3360), 3)
    assert run.spend.sum(axis=1) == pytest.approx(3360, rel=0.01)
