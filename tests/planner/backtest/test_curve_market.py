import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from buyer import CPCS, LAST_DAY, download, stopped

import skott_ray as sr


def fitted(cli, table, *arguments):
    table.to_csv("report.csv", index=False)
    output = " ".join(cli("fit", "report.csv", "--out", "spec.toml", "--overwrite", *arguments).split())
    return tomllib.loads(Path("spec.toml").read_text("utf-8")), output


def moved_budgets(elasticities, days=84):
    random = np.random.default_rng(1)
    budgets = (100 * random.lognormal(0, 0.4, (days // 4, len(elasticities)))).repeat(4, axis=0).round()
    table = {
        "Day": pd.date_range(end=LAST_DAY, periods=days).repeat(len(elasticities)),
        "Campaign": list(map(str, elasticities)) * days,
        "Clicks": random.poisson(40 * budgets ** np.array(elasticities)).ravel(),
    }
    return pd.DataFrame(table | {"Cost": budgets.ravel(), "Budget": budgets.ravel()})


def test_changes_of_budget_give_the_true_curves_and_beat_the_buyers_rule(cli):
    spec, output = fitted(cli, moved_budgets([0.45, 0.6, 0.85]))
    for name, known in spec["market"]["known"].items():
        assert known["elasticity"] == pytest.approx(float(name), abs=0.06)
    assert "8 held-out weeks" in output
    assert "better than last week's cost per result" in output
    assert "cannot tell" not in output


def test_steady_budgets_cannot_tell_and_it_says_so(cli):
    spec, output = fitted(cli, download(Budget=100))
    assert "cannot tell" in output
    assert min(known["elasticity_sd"] for known in spec["market"]["known"].values()) > 0.1


@pytest.mark.parametrize(
    "bids", [{}, {"Max. CPC": {name: 1.4 * cpc for name, cpc in CPCS.items()}}], ids=["auto", "cpc"]
)
def test_carrying_on_delivers_what_the_live_campaigns_did(cli, bids):
    table = download(
        CPCS | {"Outlet": 0.1}, Campaign_status=dict.fromkeys(CPCS, "Enabled") | {"Outlet": "Paused"}, **bids
    )
    spec, _ = fitted(cli, table)
    assert {own.get("bidding", "auto") for own in spec["campaign"]["objects"].values()} == {"cpc" if bids else "auto"}
    summary = sr.run_sweep(
        "spec.toml", "out", overrides={"repetitions": 6}, algorithms=["vnl", "dual"], engine="inline"
    ).summary
    vnl, live = summary.query("algorithm == 'vnl'"), table[table["Campaign"] != "Outlet"]
    assert vnl["clicks"].tolist() == pytest.approx([live["Clicks"].sum()] * 3, rel=0.03 if bids else 0.01)
    gains = summary.query("algorithm == 'dual'").set_index("scenario")["clicks_pct"]
    assert 100 < gains["returns fall fast"] < gains["returns fall slowly"] < 140


@pytest.mark.parametrize(("options", "days"), [([], 56), (["--bidding", "cpm"], 366), (["--start", "2026-01-01"], 88)])
def test_a_report_of_five_years_is_fitted_from_its_end_or_from_the_start(cli, options, days):
    spec, _ = fitted(cli, download(days=5 * 366 + 50), *options)
    assert spec["campaign"]["hours"] == 24 * days


def test_an_account_that_has_stopped_can_still_be_looked_back_on(cli):
    table = download(Campaign_status="Paused")
    spec, output = fitted(cli, stopped(table, table["Campaign"] == "Socks"))
    assert list(spec["market"]["known"]) == ["Boots", "Brand", "Sandals"]
    assert "Nothing is live" in output


@pytest.mark.parametrize(
    ("table", "headline"),
    [
        (moved_budgets([0.45, 0.6, 0.85]), "Planning would bring +"),
        (download(Budget=100), "Planning may bring +"),
        (download(dict.fromkeys(CPCS, 1.0), Budget=100), "Planning shows no sure gain"),
    ],
    ids=["measured", "assumed", "nothing to gain"],
)
def test_the_page_tells_a_buyer_the_gain_and_what_it_rests_on(cli, table, headline):
    table.to_csv("<b>.csv", index=False)
    cli("fit", "<b>.csv", "--out", "spec.toml", "--platform", "google-ads")
    output = cli("sweep", "spec.toml", "--set", "repetitions=4", "--engine", "inline")
    page = Path("results/report.html").read_text("utf-8")
    gains = sr.Results("results").summary.query("algorithm == 'dual'")["results_pct"] - 100
    assert f"<h1>{headline}" in page
    assert headline in output
    assert f"gets {gains.min():+.0f}%" in page
    assert ("cannot tell" in page) == ("would" not in headline)
    assert all(text in page for text in ("<dt>Measured", "<dt>Assumed", "observational", "&lt;b&gt;.csv"))
    assert not re.search(r"vnl|KL|\s--[a-z]", page.partition("<body>")[2].replace('style="--', ""))
