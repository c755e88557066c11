"""`skott-ray forecast`, against accounts whose true curves are known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from buyer import LAST_DAY, download
from scipy import optimize

APRIL = ["--start", "2026-03-30", "--end", "2026-04-26"]
LEVELS, ELASTICITIES = np.array([30.0, 12.0, 5.0]), np.array([0.55, 0.65, 0.75])


@pytest.fixture
def forecast(cli):
    """Eight weeks in which the budgets changed every few days."""
    random, days = np.random.default_rng(0), pd.date_range(end=LAST_DAY, periods=56)
    budgets = (100 * random.lognormal(0, 0.3, (14, 3))).repeat(4, axis=0).round()
    clicks = random.poisson(LEVELS * budgets**ELASTICITIES)
    table = {"Day": days.repeat(3), "Campaign": ["a", "b", "c"] * 56, "Clicks": clicks.ravel(), "Cost": budgets.ravel()}
    pd.DataFrame(table | {"Budget": budgets.ravel()}).to_csv("report.csv", index=False)

    def run(*arguments):
        run.output = " ".join(cli("forecast", "report.csv", "--out", "forecast.csv", *arguments).split())
        return pd.read_csv("forecast.csv")

    return run


def best_results(budget):
    def results(spend):
        return (LEVELS * spend**ELASTICITIES).sum()

    total = {"type": "eq", "fun": lambda spend: spend.sum() - budget / 28}
    best = optimize.minimize(lambda x: -results(x), np.full(3, budget / 84), bounds=[(1, None)] * 3, constraints=total)
    return -28 * best.fun


def test_budgets_buy_about_what_the_best_split_of_the_true_curves_does(forecast):
    table = forecast("--budget", 6000, 8400, "--budget", 14_000, *APRIL)
    assert list(table) == ["budget", "spend", "results", "low", "high"]
    assert table["spend"].tolist() == pytest.approx([6000, 8400, 14_000], rel=0.005)
    assert (table["spend"] <= table["budget"]).all()
    truth = table["budget"].map(best_results)
    assert table["results"].tolist() == pytest.approx(truth.tolist(), rel=0.04)
    assert truth.between(table["low"], table["high"]).all()
    assert sorted(path.name for path in Path().iterdir()) == ["forecast.csv", "report.csv"]


def test_a_target_gets_the_budget_that_buys_it(forecast):
    ((budget, _, results, *_),) = forecast("--target", 30_000, *APRIL).to_numpy()
    assert 30_000 <= results < 30_030
    assert forecast("--budget", budget, *APRIL)["results"][0] == results


def test_what_is_spent_and_bought_since_the_start_counts(forecast):
    done = pd.read_csv("report.csv").query("Day >= '2026-03-23'")[["Cost", "Clicks"]].sum()
    whole = forecast("--budget", 8400 + done["Cost"], "--start", "2026-03-23", "--end", "2026-04-26")
    assert whole["results"][0] == pytest.approx(forecast("--budget", 8400, *APRIL)["results"][0] + done["Clicks"])


def test_a_target_out_of_reach_is_refused_with_the_most_that_can_be_had(cli, forecast):
    most = forecast("--budget", 1e9, *APRIL)
    assert "can be spent" in forecast.output
    assert f"about {most['results'][0]:,.0f}" in cli("forecast", "report.csv", "--target", 1e7, *APRIL, status=2)


def test_an_account_that_never_reaches_its_budgets_cannot_spend_much_more(cli):
    download(Budget=300).to_csv("report.csv", index=False)
    cli("forecast", "report.csv", "--budget", 30_000, *APRIL, "--out", "forecast.csv")
    assert pd.read_csv("forecast.csv")["spend"][0] < 1.2 * 11_200


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either --budget"),
        (["--budget", 5, "--target", 5], "either --budget"),
        (["--target", "nan"], "--target"),
        (["--budget", 5, "--budget", -1], "--budget: must be greater than 0"),
        (["--budget", 5, "--out", "report.csv"], "is not a forecast"),
    ],
)
def test_bad_requests_are_refused(cli, forecast, arguments, message):
    assert message in cli("forecast", "report.csv", *APRIL, *arguments, status=2)


def test_a_cost_cap_that_holds_money_back_is_named(forecast):
    capped = forecast("--budget", 8400, *APRIL, "--max-cost-per-result", 0.25)
    assert capped["spend"][0] < 0.9 * 8400
    assert "--max-cost-per-result or other limits hold the rest back" in forecast.output


def test_a_budget_that_takes_weeks_to_reach_is_spent_over_a_quarter(forecast):
    quarter = forecast("--budget", 135_000, "--start", "2026-03-30", "--end", "2026-06-27", "--max-change", 0.04)
    assert quarter["spend"][0] == pytest.approx(135_000, rel=0.02)
