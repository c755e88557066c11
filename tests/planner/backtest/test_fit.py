import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from advertiser import Account

import skott_ray as sr
from skott_ray.planner.account.panel import build_panel
from skott_ray.planner.backtest.holdout import check_last_third
from skott_ray.planner.backtest.measures import shrunk_rates
from skott_ray.planner.reports.reading import load_report

CYCLES = {"daily_cycle": 0.6, "weekly_cycle": 0.2, "volume_noise": 0.1, "inventory": [5000, 40000]}


def fitted(cli, *arguments):
    output = cli("fit", "report.csv", "--out", "spec.toml", *arguments)
    return tomllib.loads(Path("spec.toml").read_text()), output


def known(spec, key):
    return [values[key] for values in spec["market"]["known"].values()]


def test_it_recovers_a_market_from_that_markets_report(cli):
    account = Account(CYCLES, hourly=True).run(1e6, 1.0, 21 * 24)
    account.download(with_bids=True)
    spec, output = fitted(cli)
    truth = account.market.truth.base
    assert known(spec, "ctr") == pytest.approx(truth.ctr[0], rel=0.1)
    assert known(spec, "inventory") == pytest.approx(truth.inventory[0], rel=0.02)
    assert known(spec, "median_price") == pytest.approx(truth.price[0], rel=0.01)
    week = np.outer(spec["market"]["weekly_cycle"], spec["market"]["daily_cycle"]).ravel()
    assert week == pytest.approx(account.model.traffic[:, 0], rel=0.04)
    assert "win rates of 8 objects" in " ".join(output.split())
    assert list(spec["scenarios"]) == ["bids bind", "budgets bind"]


def test_without_bids_it_recovers_the_market_under_the_true_assumption(cli):
    account = Account(CYCLES | {"median_price": 1.4}).run(1e6, 0.6, 21)  # wins 30%
    account.download()
    spec, _ = fitted(cli)
    assert known(spec, "inventory") == pytest.approx(account.market.truth.base.inventory[0], rel=0.02)
    assert known(spec, "median_price") == pytest.approx([1.4] * 8, rel=0.001)


@pytest.mark.parametrize(
    ("hourly", "auction"), [(True, "second-price"), (False, "second-price"), (False, "first-price")]
)
def test_vnl_carries_on_as_now_under_every_assumption(cli, hourly, auction):
    account = Account(CYCLES, hourly=hourly)
    account.hour = 53 if hourly else 48
    table = account.run(np.arange(1, 9) * account.step, 2.0, 360 if hourly else 15).table
    account.download()
    fitted(cli, "--auction", auction)
    results = sr.run_sweep("spec.toml", "out", algorithms=["vnl", "dual"], engine="inline")
    vnl, dual = (results.summary.query("algorithm == @name") for name in ("vnl", "dual"))
    for figure in ("Impressions", "Clicks", "Spend"):
        assert vnl[figure.lower()].tolist() == pytest.approx([table[figure].sum()] * 4, rel=0.01)
    spend = results.objects.query("algorithm == 'vnl' and case == 0").groupby("media_object")["spend"].sum()
    assert spend.tolist() == pytest.approx(table.groupby("Line item")["Spend"].sum().tolist(), rel=0.01)
    assert dual["clicks_pct"].min() > 100
    assert np.ptp(dual["clicks_pct"]) > 5


def test_shrinking_beats_raw_rates_where_data_is_thin():
    random = np.random.default_rng(0)
    truth, trials = random.gamma(4, 0.001 / 4, 300), np.r_[np.full(299, 1500), 1e8]
    events = random.poisson(truth * trials)
    shrunk = shrunk_rates(events.astype(float), trials)
    assert np.square(shrunk - truth).mean() < 0.4 * np.square(events / trials - truth).mean()
    assert shrunk[-1] == pytest.approx(events[-1] / trials[-1], rel=1e-3)


def test_the_check_is_a_worked_forecast_of_the_last_third(tmp_path):
    table = {
        "Date": pd.date_range("2025-09-01", periods=6),
        "Line item": "a",
        "Impressions": [100, 200, 300, 400, 500, 300],
    }
    pd.DataFrame(table).assign(Clicks=1, Spend=1.5).to_csv(tmp_path / "report.csv", index=False)
    (check,) = check_last_third(build_panel(load_report(tmp_path / "report.csv")))
    assert check.scores[0] == ("impressions", 800, 500, 800, (250 + 50) / 800, (100 + 100) / 800)


def test_a_missing_day_is_filled_but_is_no_money_spent(cli):
    table = Account({"inventory": 9000}).run(1e6, 1.0, 14).table.drop(columns="Bid")
    kept = table[table["Date"] != "2025-09-05"]
    kept.to_csv("report.csv", index=False)
    spec, output = fitted(cli)
    assert "taken as missing" in output
    assert spec["campaign"]["budget"] == pytest.approx(kept["Spend"].sum())
    assert sum(known(spec, "inventory")) * 0.3 * 336 == pytest.approx(table["Impressions"].sum(), rel=0.001)
    as_zero, _ = fitted(cli, "--overwrite", "--empty-periods", "zero")
    assert sum(known(as_zero, "inventory")) * 0.3 * 336 == pytest.approx(kept["Impressions"].sum(), rel=0.001)


def test_any_name_survives_and_nothing_is_overwritten(cli):
    names = ['say "hi"', "a.b\\c", "=x\n[campaign]", "日本 😀"]
    rows = pd.DataFrame({"Date": "2025-09-01", "Line item": names, "Impressions": 9000, "Clicks": 9, "Spend": 9.5})
    rows.to_csv("report.csv", index=False)
    assert "cannot be checked" in fitted(cli)[1]
    followed = sr.run_sweep("spec.toml", "out", engine="inline").objects["media_object"]
    assert {" ".join(name.split()) for name in followed} == {" ".join(name.split()) for name in names}
    assert "--overwrite" in cli("fit", "report.csv", "--out", "spec.toml", "--auction", "first-price", status=2)
    assert "cannot write" in cli("fit", "report.csv", "--out", "report.csv", "--overwrite", status=2)
    assert "--column conversions=" in cli("fit", "report.csv", "--out", "x.toml", "--kpi", "conversions", status=2)
    rows.assign(Clicks=0).to_csv("report.csv", index=False)
    assert "has no clicks" in cli("fit", "report.csv", "--out", "x.toml", status=2)
