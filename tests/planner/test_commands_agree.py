"""`plan`, its page, `forecast`, `fit` and `fit_response` work from one history and one set of curves."""

import html
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from buyer import APRIL, LAST_DAY, download

import skott_ray as sr
from skott_ray.support.kernels.compiling import kernel

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
REPORT = EXAMPLES / "google-report.csv"
MARCH = ["--kpi", "conversions", "--budget", 15_000, "--start", "2026-03-01", "--end", "2026-03-31"]
SOCKS_GET_A_THIRD = "media_object,group,group_min_budget\nSocks,worst,30%\n"


def promised_by_page(cli, *options):
    cli("plan", REPORT, *MARCH, "--out", "plan.csv", "--dry-run", *options)
    text = html.unescape(re.sub("<[^>]+>", " ", Path("plan.html").read_text().split("<script")[0]))
    return int(re.search(r"([\d,]+)\s+conversions\s+(?:expected )?by", text)[1].replace(",", ""))


def promised_by_forecast(cli, *options):
    cli("forecast", REPORT, *MARCH, "--out", "forecast.csv", *options)
    return pd.read_csv("forecast.csv")["results"][0]


def test_the_page_and_forecast_promise_the_same_and_that_follows_the_policy(cli, write):
    policies = {
        "dual": [],
        "vnl": ["--algorithm", "vnl"],
        "forced": ["--settings", write(SOCKS_GET_A_THIRD, "groups.csv")],
        "small steps": ["--max-change", 0.02],
    }
    promised = {name: promised_by_page(cli, *options) for name, options in policies.items()}
    for name, options in policies.items():
        assert promised[name] == pytest.approx(promised_by_forecast(cli, *options), abs=0.51)
    assert promised["dual"] > 1.05 * max(promised["vnl"], promised["forced"], promised["small steps"])


def test_a_forecast_of_one_day_is_the_plan(cli):
    download(Budget=100).to_csv("report.csv", index=False)
    one_day = ["report.csv", "--platform", "meta", "--budget", 400, "--start", "2026-03-30", "--end", "2026-03-30"]
    cli("plan", *one_day, "--out", "plan.csv")
    cli("forecast", *one_day, "--out", "forecast.csv")
    plan = pd.read_csv("plan.csv")
    forecast = pd.read_csv("forecast.csv").iloc[0]
    assert forecast["spend"] == pytest.approx(plan["expected_spend"].sum(), abs=0.03)
    assert forecast["results"] == pytest.approx(plan["expected_clicks"].sum(), abs=0.03)


@pytest.mark.parametrize("kpi", ["clicks", "conversions"])
def test_a_plan_expects_what_fit_response_predicts_for_its_spend(kpi):
    report = sr.read_report(download(Budget=100), platform="google-ads")
    plan = sr.make_plan(report, kpi=kpi, budget=28 * 400, **APRIL).table.set_index("name")
    spend = pd.DataFrame(dict(plan["expected_spend"]), index=[LAST_DAY + pd.Timedelta(days=1)])
    predicted = sr.fit_response(report, kpi=kpi).predict(spend)["results"]
    assert plan[f"expected_{kpi}"].tolist() == pytest.approx(predicted[plan.index].tolist(), rel=1e-3, abs=0.006)


def test_fit_writes_the_curves_that_fit_response_gives(cli):
    download(Budget=100).to_csv("report.csv", index=False)
    cli("fit", "report.csv", "--platform", "google-ads", "--out", "spec.toml")
    known = tomllib.loads(Path("spec.toml").read_text())["market"]["known"]
    curves = sr.fit_response(sr.read_report("report.csv", platform="google-ads")).table
    written = {name: entry["elasticity"] for name, entry in known.items()}
    assert written == pytest.approx(curves["elasticity"].to_dict(), rel=1e-3)


def test_a_campaigns_budget_on_its_ad_groups_is_no_sign_of_their_ceilings():
    table = download(level="Ad group", Campaign="Shoes", Budget=400)
    assert sr.fit_response(sr.read_report(table, platform="google-ads")).table["ceiling"].isna().all()
    assert sr.fit_response(sr.read_report(REPORT)).table["ceiling"].isna().all()


def test_but_a_budget_of_its_own_that_is_never_reached_is():
    curves = sr.fit_response(sr.read_report(download(Budget=400), platform="google-ads")).table
    assert curves["ceiling"].between(80, 200).all()


@pytest.fixture
def hourly_download():
    """Two weeks in which two campaigns spend 5 an hour, under daily budgets of 120."""
    hours = pd.date_range(end=LAST_DAY + pd.Timedelta(hours=23), periods=14 * 24, freq="h").repeat(2)
    table = pd.DataFrame({"Day": hours.date, "Hour of day": hours.hour, "Campaign": ["Boots", "Hats"] * 14 * 24})
    clicks = np.random.default_rng(0).poisson([10, 6] * 14 * 24)
    return table.assign(**{"Impr.": 30 * clicks}, Clicks=clicks, Cost=5.0, Budget=120.0)


def test_an_hourly_google_report_is_planned_by_the_day_however_it_is_passed(hourly_download):
    options = {"budget": 28 * 240, **APRIL}
    direct = sr.make_plan(hourly_download, platform="google-ads", **options).table
    read_first = sr.make_plan(sr.read_report(hourly_download, platform="google-ads"), **options).table
    pd.testing.assert_frame_equal(read_first, direct)
    assert set(direct["budget_type"]) == {"daily"}
    assert direct["budget"].sum() == pytest.approx(240, rel=0.1)


def test_an_hours_plan_does_not_take_daily_budgets_for_hourly_ones(hourly_download):
    plan = sr.make_plan(hourly_download, platform="google-ads", period="hour", budget=28 * 240, **APRIL)
    assert set(plan.table["budget_type"]) == {"hourly"}
    assert plan.table["budget"].sum() == pytest.approx(10, rel=0.2)


@kernel
def _is_compiled(numbers):
    numbers[0] += 1
    return numbers[0]


def test_plans_from_threads_are_alike_and_leave_kernels_compiled():
    def plan(_):
        return sr.make_plan(download(Budget=100, Bid=3.0), bidding="cpm", budget=28 * 400, **APRIL).table

    with ThreadPoolExecutor(4) as threads:
        first, *others = threads.map(plan, range(8))
    assert all(first.equals(other) for other in others)
    assert type(_is_compiled(np.zeros(1))) is float  # plain Python would return NumPy's own type


def test_several_budgets_may_follow_an_equals_sign(cli):
    cli("forecast", REPORT, "--budget=13000", 15000, "--start", "2026-03-01", "--end", "2026-03-31", "--out", "f.csv")
    assert pd.read_csv("f.csv")["budget"].tolist() == [13_000, 15_000]


@pytest.mark.parametrize("dry_run", [[], ["--dry-run"]])
@pytest.mark.parametrize("name", ["upload.csv", "upload-undo.csv"])
def test_upload_replaces_only_an_earlier_upload(cli, dry_run, name):
    command = ["plan", REPORT, "--settings", EXAMPLES / "editor-export.csv", *MARCH, *dry_run]
    command += ["--out", "plan.csv", "--upload", "upload.csv"]
    Path(name).write_text("client,fee\nAcme,1200\n")
    assert name in cli(*command, status=2)
    assert [path.name for path in Path().glob("[!.]*")] == [name]
    assert Path(name).read_text() == "client,fee\nAcme,1200\n"

    Path(name).unlink()
    cli(*command)
    first = Path("upload.csv").read_bytes()
    cli(*command, "--max-change", 0.1)
    assert Path("upload.csv").read_bytes() != first
