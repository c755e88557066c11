"""Thin data, mixed values, broken tracking, sales and events, each in an account whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import skott_ray as sr

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NAMES = ["Best", "Middling", "Worst"]
RATES = np.array([0.08, 0.05, 0.03])
A_DAY = 300 * RATES.sum()
LAST = pd.Timestamp("2026-03-15")
WEEK = pd.DataFrame(300.0, pd.date_range(LAST, periods=8)[1:], NAMES)
MONTH = {"budget": 900 * 28, "start": "2026-03-16", "end": "2026-04-12", "kpi": "conversions"}


def conversions(days=56, seed=0, factors=1.0):
    return np.random.default_rng(seed).poisson(300 * RATES * factors * np.ones((days, 1))).astype(float)


def report(counts, spend=300.0, **columns):
    days = pd.date_range(end=LAST, periods=len(counts))
    figures = {"Cost": spend, "Budget": 300.0, "Clicks": spend, "Conversions": counts} | columns
    keys = {"Day": days.repeat(3), "Campaign": NAMES * len(days)}
    return pd.DataFrame(keys | {name: np.broadcast_to(each, counts.shape).ravel() for name, each in figures.items()})


def plan(frame, **options):
    return sr.make_plan(frame, platform="google-ads", **MONTH | options)


def changes(planned):
    return planned.table.set_index("name")["budget_change_pct"][NAMES].tolist()


def says(warnings, *phrases):
    return any(all(phrase in warning for phrase in phrases) for warning in warnings)


def sale(days, first, last, factor=3.0):
    """Each day's factor, with a sale on the days that lie from `first` to `last` days before the end."""
    age = np.arange(days)[::-1, None]
    return np.where((age <= first) & (age >= last), factor, 1.0)


def test_ordinary_accounts_get_no_warning_and_four_in_five_weeks_inside():
    inside = []
    for seed in range(25):
        counts = conversions(91, seed)
        response = sr.fit_response(report(counts[:84]), "conversions")
        assert response.warnings == []
        assert response.lag_source is None
        total = response.predict_total(WEEK)
        inside.append(total["low"] <= counts[84:].sum() <= total["high"])
    assert 0.7 <= np.mean(inside) <= 0.96


@pytest.mark.parametrize("bunch", [4, 25])
def test_a_bunch_of_conversions_is_no_trend_and_moves_little_money(bunch):
    counts = np.zeros((56, 3))
    counts[9, 1] = 1
    counts[-3, 0] = bunch
    assert sr.fit_response(report(counts), "conversions").predict_total(WEEK)["results"] < 3 * (bunch + 1) / 8
    planned = plan(report(counts))
    assert says(planned.warnings, "too few conversions to plan on")
    assert not says(planned.warnings, "tracking")
    assert max(map(abs, changes(planned))) < 5
    assert not planned.table["reason"].str.contains("cost per").any()


def test_a_campaign_with_no_conversion_has_no_cost_of_one_however_cheap_its_clicks():
    counts = conversions() * [1, 1, 0]
    frame = report(counts, Clicks=np.array([300, 300, 30_000]))
    assert sr.fit_response(frame, "conversions").table["cost_per_result"].isna().tolist() == [False, False, True]
    worst = plan(frame).table.set_index("name").loc["Worst"]
    assert worst["reason"].startswith("no conversions for 4,200.00")
    assert worst["budget"] < 300


def test_large_orders_beside_small_conversions_count_and_a_lone_huge_one_does_not():
    counts = conversions()
    orders = np.random.default_rng(1).poisson(0.3, counts.shape)
    value = counts + 600 * orders
    mixed = sr.fit_response(report(counts + orders, **{"Conv. value": value}), "value")
    assert mixed.predict_total(WEEK)["results"] == pytest.approx(value.sum() / 8, rel=0.15)
    assert not says(mixed.warnings, "outlier")
    value[-2, 2] = 90_000
    lone = sr.fit_response(report(counts + orders, **{"Conv. value": value}), "value")
    assert lone.predict_total(WEEK)["results"] == pytest.approx(mixed.predict_total(WEEK)["results"], rel=0.1)
    assert says(lone.warnings, "outlier", "Worst")


@pytest.mark.parametrize("broken", [[0], [0, 1, 2]])
@pytest.mark.parametrize("days", [slice(-5, None), slice(-12, -3), slice(-20, None)])
def test_broken_tracking_is_named_and_not_learned_from(broken, days):
    counts = conversions()
    counts[days, broken] = 0
    counts[-4, 0] = 1  # one still comes through
    response = sr.fit_response(report(counts), "conversions")
    assert says(response.warnings, "broken tracking", "Best")
    assert says(response.warnings, "Worst") == (2 in broken)
    assert response.lag_source is None
    assert response.table["results"].tolist() == pytest.approx(300 * RATES, rel=0.2)
    best, _, worst = changes(plan(report(counts)))
    is_held = broken == [0] and days.stop is None
    assert best == 0 if is_held else best > 0
    assert worst < 0


def test_zeros_that_last_are_believed_and_other_kinds_of_broken_tracking_are_named():
    counts = conversions()
    counts[-40:, 0] = 0
    assert changes(plan(report(counts)))[0] == -20
    mostly_lost = sr.fit_response(report(conversions(factors=sale(56, 5, 0, 0.3))), "conversions")
    assert says(mostly_lost.warnings, "--ignore 2026-03-10..2026-03-15")
    counts = conversions()
    worthless = sr.fit_response(report(counts, **{"Conv. value": 80 * counts * sale(56, 13, 0, 0)}), "value")
    assert says(worthless.warnings, "Since 2026-03-02", "no value")
    assert worthless.predict_total(WEEK)["results"] == pytest.approx(80 * 7 * A_DAY, rel=0.1)


@pytest.mark.parametrize(("days", "factor"), [(10, 3), (14, 2), (18, 3)])
def test_a_long_sale_is_told_whole_whether_or_not_it_has_ended(days, factor):
    for seed in range(3):
        ended = sr.fit_response(report(conversions(56, seed, sale(56, days + 2, 3, factor))), "conversions")
        assert ended.predict_total(WEEK)["results"] == pytest.approx(7 * A_DAY, rel=0.12)
        ongoing = sr.fit_response(report(conversions(56, seed, sale(56, days - 1, 0, factor))), "conversions")
        assert says(ongoing.warnings, "--ignore", "..2026-03-15")
        assert ongoing.predict_total(WEEK)["low"] < 7 * A_DAY


def test_a_cap_on_the_cost_allows_for_an_event():
    capped = {"max_cost_per_result": 0.6 * 900 / A_DAY}
    assert plan(report(conversions()), **capped).table["expected_spend"].sum() < 750
    assert plan(report(conversions()), **capped, events="2026-03-16..2026-04-12=2").table["expected_spend"].sum() > 880


def test_todays_spend_buys_at_todays_cost_where_a_budget_holds_a_bid_back():
    response = sr.fit_response(report(conversions(), **{"Max. CPC": 1.3}), bidding="cpc")
    assert response.predict_total(WEEK)["results"] == pytest.approx(7 * 900, rel=0.03)


def test_weekends_without_conversions_are_a_habit_and_a_fall_is_no_lag():
    weekdays = (pd.date_range(end=LAST, periods=56).day_of_week < 5)[:, None]
    response = sr.fit_response(report(conversions(factors=weekdays)), "conversions")
    assert not says(response.warnings, "tracking")
    assert response.predict_total(WEEK)["results"] == pytest.approx(5 * A_DAY, rel=0.1)
    after_a_season = conversions(factors=np.interp(range(56), [20, 45], [5, 1])[:, None])
    assert sr.fit_response(report(after_a_season), "conversions").lag_source is None


def test_a_sale_is_no_new_normal():
    ended = sr.fit_response(report(conversions(factors=sale(56, 6, 3))), "conversions")
    assert says(ended.warnings, "2026-03-09..2026-03-12", "not learned from")
    for day in range(7):
        assert ended.predict_total(WEEK.iloc[[day]])["results"] == pytest.approx(A_DAY, rel=0.1)

    frame = report(conversions(factors=sale(56, 4, 0)))
    ongoing = sr.fit_response(frame, "conversions")
    assert says(ongoing.warnings, "--ignore 2026-03-11..2026-03-15")
    assert ongoing.predict_total(WEEK)["low"] < 7 * A_DAY
    later = ongoing.predict_total(WEEK.shift(21, "D"))
    assert later["results"] == pytest.approx(7 * A_DAY, rel=0.1)
    named = sr.fit_response(frame, "conversions", ignore="2026-03-11..2026-03-15")
    assert named.predict_total(WEEK)["results"] == pytest.approx(7 * A_DAY, rel=0.1)
    assert named.warnings == []


def test_ignored_days_still_count_as_spent_and_teach_nothing():
    factors = sale(56, 4, 0, 5.0)
    frame = report(conversions(factors=factors * [1, 1, 1] + (factors > 1) * [0, 0, 50]), spend=300 * factors)
    frame = frame.drop(columns="Budget")
    planned = plan(frame, start="2026-03-01", budget=900 * (10 + 25 + 28), ignore=["2026-03-11..2026-03-15"])
    assert planned.spent == 900 * (10 + 25)
    assert planned.table["current_budget"].tolist() == [300] * 3
    best, _, worst = changes(planned)
    assert best > 0 > worst


def test_an_event_multiplies_results_and_draws_money_within_the_steps(cli, write):
    frame = report(conversions())
    event = "2026-03-28..2026-03-31=2"
    week = WEEK.shift(10, "D")
    usual, with_event = (
        sr.fit_response(frame, "conversions", events=each).predict_total(week) for each in (None, event)
    )
    assert with_event["results"] / usual["results"] == pytest.approx(11 / 7, rel=0.02)

    def spend(**options):
        return plan(frame, **options).table["expected_spend"].sum()

    assert spend(events=event, max_change=5) == pytest.approx(900 * 28 / 32, rel=0.02)
    assert spend(events="2026-03-16..2026-03-19=2", max_change=5) == pytest.approx(2 * 900 * 28 / 32, rel=0.03)
    assert max(changes(plan(frame, events="2026-03-16=3"))) <= 20

    path = write(frame.to_csv(index=False))
    options = [f"--{name}={value}" for name, value in MONTH.items()]
    forecasts = []
    for named in ([], ["--event", event], ["--event", "2026-04-09..2026-04-12=2"]):
        cli("forecast", path, *options, *named, "--platform", "google-ads", "--out", "forecast.csv")
        forecasts.append(pd.read_csv("forecast.csv").iloc[0])
    for forecast in forecasts[1:]:
        assert 0.985 * MONTH["budget"] < forecast["spend"] <= MONTH["budget"]
        assert forecast["results"] > forecasts[0]["results"] * 32 / 28  # more than an even pace would bring


def test_last_years_sale_is_expected_in_part_unless_the_buyer_says_otherwise():
    frame = report(conversions(400, factors=sale(400, 362, 359, 4.0)))
    response = sr.fit_response(frame, "conversions")
    assert says(response.warnings, "A year ago", "--event 2026-03-17..2026-03-20=1")
    assert response.predict_total(WEEK)["results"] == pytest.approx((3 + 4 * 2) * A_DAY, rel=0.1)
    cancelled = sr.fit_response(frame, "conversions", events="2026-03-17..2026-03-20=1")
    assert cancelled.predict_total(WEEK)["results"] == pytest.approx(7 * A_DAY, rel=0.1)
    assert cancelled.warnings == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ignore": "11/27/2026"}, "FROM..TO, such as"),
        ({"ignore": "2026-03-02..2026-03-01"}, "ends before it begins"),
        ({"ignore": "2020-01-01..2030-01-01"}, "no day"),
        ({"events": "2026-03-20"}, "FROM..TO=FACTOR"),
        ({"events": "2026-03-20=0"}, "must lie between"),
        ({"events": "2026-03-20=nan"}, "FROM..TO=FACTOR"),
    ],
)
def test_days_that_cannot_be_meant_are_refused(options, message):
    with pytest.raises(sr.InputError, match=message):
        plan(report(conversions()), **options)


def test_the_record_is_that_of_real_forecasts_and_sets_the_interval():
    def width(counts):
        total = sr.fit_response(report(counts), "conversions").predict_total(WEEK)
        return (total["high"] - total["low"]) / total["results"]

    swings = np.random.default_rng(2).lognormal(0, 0.25, 17).repeat(7)[:, None]
    counts = conversions(119, factors=swings)
    assert width(counts) > 1.5 * width(conversions(119))

    frame = report(counts)
    last_week = sr.fit_response(frame, "conversions").track_record.iloc[-1]
    week = WEEK.shift(-7, "D")
    then = sr.fit_response(frame[frame["Day"] < week.index[0]], "conversions").predict_total(week)
    assert last_week.name == week.index[0]
    assert last_week.tolist() == pytest.approx([counts[-7:].sum(), then["results"], counts[-14:-7].sum()], rel=0.02)


def test_a_record_worse_than_the_spreadsheets_is_said_on_the_page_and_carrying_on_stands_apart(cli, write, tmp_path):
    growing = 30 * RATES * 1.03 ** np.arange(112)[:, None]  # a rule of one week follows this better
    path = write(report(np.minimum(growing, 300).round()).to_csv(index=False))
    options = [*(f"--{name}={value}" for name, value in MONTH.items()), "--platform=google-ads"]
    assert "did worse than last week's cost" in cli("plan", path, *options, "--out", "plan.csv")
    page = (tmp_path / "plan.html").read_text()
    assert "worse than last week" in page
    assert f"<td>{np.minimum(growing, 300).round()[-7:].sum():,.0f}</td>" in page

    cli("forecast", path, *options, "--algorithm", "vnl", "--out", "vnl.csv")
    assert f"{pd.read_csv('vnl.csv')['results'][0]:,.0f}" in cli("forecast", path, *options)
